"""`directloc calibrate`: each channel's gain and phase, from recordings."""

from pathlib import Path

import click

from ...chain.choices import Tuning
from ...model.errors import DirectlocError
from ..options import (
    FILE,
    recording_options,
    recordings_argument,
    scenario_argument,
)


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
    "--site",
    "names",
    metavar="NAME",
    multiple=True,
    help="Calibrate only this site; the recordings need hold no other.",
)
@recording_options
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
    names: tuple[str, ...],
    tuning: Tuning,
    report_format: str,
    output: Path | None,
    overwrite: bool,
) -> None:
    """Find each channel's gain and phase; check headings and wiring.

    The recordings are as for 'locate', of one signal: from a splitter or noise source, or from a
    transmitter at a known place. For several places, give each one's recordings in turn.
    """
    from ...calibration.gains import calibrate_site
    from ...scenario.calibration_file import calibrations_at, save_calibration
    from ..calibration_report import report
    from ..measuring import measure_sites

    # Either taken for the other gives gains that look fine, so neither is a default.
    if splitter == bool(places):
        raise DirectlocError("say what was recorded: either --splitter or --transmitter PLACE")
    kept = calibrations_at(output) if output else {}
    scenario, measured = measure_sites(scenario_path, recordings, places, names, tuning)
    if not overwrite and (name := next((s.name for s in measured if s.name in kept), None)):
        raise DirectlocError(f"{output} has site {name} already; give --overwrite to renew it")
    outcomes = [
        calibrate_site(site, measurements, scenario.frequency, scenario.speed)
        for site, measurements in measured.items()
    ]
    click.echo(report(outcomes, report_format))
    fresh = {outcome.name: outcome.calibration for outcome in outcomes if outcome.calibration}
    if fresh and output:
        save_calibration(output, kept | fresh)
        click.echo(f"wrote {output}; name it in the scenario under 'calibration:'", err=True)
    elif fresh:
        click.echo("nothing was written; give --output FILE.csv to keep the gains", err=True)
    if refused := [outcome for outcome in outcomes if outcome.refusal]:
        others = ", ".join(outcome.name for outcome in refused[1:])
        raise DirectlocError(
            f"site {refused[0].name} is not calibrated: {refused[0].refusal}"
            + (f" (also not calibrated: {others})" if others else "")
        )
