"""`directloc calibrate`: each site's gains, coupling and heading, from recordings."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import click

from ...chain.choices import Tuning, WindowLength
from ...model.errors import DirectlocError
from ...model.names import as_spelt_in
from ..options import (
    FILE,
    recording_options,
    recordings_argument,
    remove_mean_option,
    scenario_argument,
    window_options,
)
from ..stopping import stop

if TYPE_CHECKING:
    from ...model.calibration import SiteCalibration


@click.command("calibrate")
@scenario_argument
@recordings_argument()
@click.option("--splitter", is_flag=True, help="One source fed all channels of a site alike.")
@click.option(
    "--transmitter",
    "places",
    metavar="PLACE",
    multiple=True,
    help="Where the transmitter stood: EAST,NORTH[,UP], or lat=..,lon=..[,alt=..], or azimuth=..; "
    "once for each place.",
)
@click.option(
    "--route",
    type=FILE,
    help="Learn from a transmitter that followed this route: GPX, NMEA or a table.",
)
@click.option("--self", "blind", is_flag=True, help="Learn from transmitters at unknown places.")
@click.option(
    "--site",
    "names",
    metavar="NAME",
    multiple=True,
    help="Calibrate only this site; the recordings need hold no other.",
)
@recording_options
@window_options(None, shown="as for locate; only with --route or --self")
@remove_mean_option
@click.option(
    "--format",
    "report_format",
    type=click.Choice(("table", "jsonl"), case_sensitive=False),
    default="table",
    help="How to report.",
)
@click.option("--output", "-o", type=FILE, help="Write the calibration to this CSV file.")
@click.option("--overwrite", is_flag=True, help="Renew sites that --output has already.")
def command(
    scenario_path: Path,
    recordings: tuple[Path, ...],
    splitter: bool,
    places: tuple[str, ...],
    route: Path | None,
    blind: bool,
    names: tuple[str, ...],
    tuning: Tuning,
    window: WindowLength,
    remove_mean: bool,
    report_format: str,
    output: Path | None,
    overwrite: bool,
) -> None:
    """Measure each site's gains, and learn its heading and coupling.

    The recordings are as for 'locate'. With --splitter or --transmitter they hold one signal; for
    several places, give each one's recordings in turn. With --route or --self they hold
    transmitters at many places, one at a time, and only what helps is kept.
    """
    import numpy as np

    from ...calibration.gains import calibrate_site, chosen_sites, with_stored_calibration
    from ...calibration.learning import learn
    from ...calibration.signatures import places_from_fixes
    from ...estimation.localizer import Localizer
    from ...estimation.methods import Settings
    from ...model.calibration import SiteCalibration
    from ...model.scenario import refuse_moving
    from ...scenario.calibration_file import calibrations_at
    from ..calibration_inputs import inputs_to_learn_from, measure_sites
    from ..calibration_report import report, report_result
    from ..calibration_windows import along_route, windows_of

    # There is no default, since the wrong kind of source gives wrong gains that look fine.
    if sum(map(bool, (splitter, places, route, blind))) != 1:
        raise DirectlocError(
            "say what was recorded: either --splitter or --transmitter PLACE, or else "
            "--route FILE or --self"
        )
    stored = calibrations_at(output) if output else {}
    if splitter or places:
        if window != WindowLength() or remove_mean:
            raise DirectlocError(
                "--window, --snapshots and --remove-mean are for --route and --self; leave them out"
            )
        scenario, measured = measure_sites(scenario_path, recordings, places, names, tuning)
        if places:
            refuse_moving(scenario, "--transmitter")
        _refuse_to_overwrite(output, [site.name for site in measured], {} if overwrite else stored)
        outcomes = [
            calibrate_site(
                with_stored_calibration(site, stored), each, scenario.frequency, scenario.speed
            )
            for site, each in measured.items()
        ]
        click.echo(report(outcomes, report_format))
        _write(
            output, stored, {each.name: each.calibration for each in outcomes if each.calibration}
        )
        _raise_for_uncalibrated({each.name: each.refusal for each in outcomes if each.refusal})
        return

    scenario, timeline = inputs_to_learn_from(scenario_path, recordings, names, tuning)
    refuse_moving(scenario, "learning from many places")
    chosen = [scenario.sites[at].name for at in chosen_sites(scenario, names)]
    _refuse_to_overwrite(output, chosen, {} if overwrite else stored)
    windows = windows_of(scenario, timeline, window, remove_mean)
    if route:
        heard = along_route(scenario, route, windows)
    else:
        heard = places_from_fixes(
            scenario, windows, Localizer(scenario, Settings.of(scenario, sync="none")).locate
        )
    result = learn(scenario, heard, known=not blind, names=chosen)
    click.echo(report_result(result, report_format))
    # The output is to replace the scenario's calibration file, so it holds unchanged sites too.
    accepted = {each.name for each in result.sites if not each.refusal}
    unchanged = {
        site.name: site.calibration or SiteCalibration(np.ones(site.channels))
        for site in scenario.sites
        if site.calibration or site.name in accepted or site.channels == 1
    }
    new = {each.name: each.calibration for each in result.sites if each.calibration}
    _write(output, unchanged | stored, new)
    if output and accepted and not new:
        click.echo(f"nothing was written to {output}; go on with the scenario as it is", err=True)
    _raise_for_uncalibrated({each.name: each.refusal for each in result.sites if each.refusal})


def _refuse_to_overwrite(
    output: Path | None, names: Collection[str], stored: Collection[str]
) -> None:
    if name := next((name for name in names if as_spelt_in(stored, name) in stored), None):
        raise DirectlocError(f"{output} has site {name} already; give --overwrite to renew it")


def _write(
    output: Path | None, stored: dict[str, SiteCalibration], new: dict[str, SiteCalibration]
) -> None:
    from ...scenario.calibration_file import save_calibration

    if new and output:
        with stop.deferred(output):
            save_calibration(output, stored | new)
        click.echo(f"wrote {output}; name it in the scenario under 'calibration:'", err=True)
    elif new:
        click.echo("nothing was written; give --output FILE.csv to keep the gains", err=True)


def _raise_for_uncalibrated(reasons: Mapping[str, str]) -> None:
    if reasons:
        first, *others = reasons
        raise DirectlocError(
            f"site {first} is not calibrated: {reasons[first]}"
            + (f" (also not calibrated: {', '.join(others)})" if others else "")
        )
