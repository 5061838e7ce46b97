"""`directloc check`: is the scenario what its writer meant?"""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from ...chain.choices import Tuning
from ...model.errors import warn
from ...model.frequencies import format_hertz
from ..destinations import check_picture_path
from ..options import FILE, frequency_option, recordings_argument, scenario_argument
from ..stopping import stop

if TYPE_CHECKING:
    from ...chain.choosing import Samples
    from ...model.scenario import Scenario
    from ...model.site import Site


@click.command("check")
@scenario_argument
@recordings_argument(required=False)
@frequency_option
@click.option("--plot", type=FILE, help="Where to draw the sites.  [default: NAME-sites.png]")
@click.option("--no-plot", is_flag=True, help="Draw nothing.")
def command(
    scenario_path: Path,
    recordings: tuple[Path, ...],
    frequency: float | None,
    plot: Path | None,
    no_plot: bool,
) -> None:
    """Validate a scenario, and draw its sites.

    Says how the file was understood, and draws each site's numbered antennas and heading. It warns
    of likely slips, of spacing that aliases, of mirror images and of a signal too wide for the
    distances. With recordings, it also checks that they fit the scenario and each other.
    """
    from ...chain.aligning import load_inputs
    from ...estimation.grid import check_grid_size
    from ...estimation.methods import check_locatable
    from ...model.suitability import scenario_warnings
    from ...scenario.loading import load_scenario

    if plot:
        check_picture_path(plot)
    timeline = None
    if recordings:
        scenario, timeline = load_inputs(scenario_path, recordings, Tuning(frequency=frequency))
    else:
        scenario = load_scenario(scenario_path)
        scenario = replace(scenario, frequency=frequency or scenario.frequency)
    check_grid_size(scenario)
    check_locatable(scenario)
    click.echo("\n".join([*_summary(scenario), *(_recording_lines(timeline) if timeline else [])]))
    if not scenario.frequency:
        warn("the scenario has no frequency, so spacing is not checked; give --frequency")
    for warning in scenario_warnings(scenario):
        warn(warning)
    if not no_plot:
        _draw(scenario, plot or Path(f"{scenario_path.stem}-sites.png"), was_requested=bool(plot))


def _draw(scenario: Scenario, path: Path, was_requested: bool) -> None:
    """A picture that cannot be saved is an error only if the user named it with --plot."""
    from ...views.pictures import save_sites

    try:
        with stop.deferred(path):
            save_sites(path, scenario)
    except OSError as error:
        if was_requested:
            raise
        warn(f"cannot draw into {path}: {error.strerror}; name another file with --plot")
    else:
        click.echo(f"directloc: the sites are drawn in {path}", err=True)


def _summary(scenario: Scenario) -> list[str]:
    from ...model.suitability import widest_narrow_band

    lines = [f"{len(scenario.sites)} site(s), {scenario.channels} channels, sync {scenario.sync}"]
    if scenario.frequency:
        wavelength = scenario.speed / scenario.frequency
        lines.append(f"frequency {format_hertz(scenario.frequency)}, wavelength {wavelength:.4g} m")
    if origin := scenario.origin:
        lines.append(
            f"origin at lat {origin.lat:.7f}, lon {origin.lon:.7f}, alt {origin.alt:.1f} m"
        )
    for site, channels in zip(scenario.sites, scenario.site_slices, strict=True):
        lines.append(f"site {site.name}: channels {channels.start} to {channels.stop - 1}")
        lines += [f"  {line}" for line in _site_lines(site, scenario)]
    search = scenario.search
    ranges = [
        f"{axis} {_rounded(low)}" + (f" to {_rounded(high)}" if high > low else "")
        for axis, low, high in zip(search.axes, search.low, search.high, strict=True)
    ]
    step = f", in steps of {search.step:g}" if search.step else ""
    area = f"{', '.join(ranges)} {'deg' if search.finds_direction else 'm'}{step}"
    lines.append(f"search {'follows the evidence' if search.follows else area}")
    if scenario.sites[0].earth_radius and origin:
        low, high = (_rounded(origin.alt + end[2]) for end in (search.low, search.high))
        alts = low if low == high else f"{low} to {high}"
        lines.append(f"the earth is round: east and north are a map, searched at alt {alts} m")
    if scenario.moves:
        return lines
    if scenario.sync != "none" and any(site.channels == 1 for site in scenario.sites):
        lines.append("single antennas count by their delays, which need --bands")
    elif scenario.sync != "none" and (width := widest_narrow_band(scenario)) < 1e12:
        lines.append(f"signals up to {format_hertz(float(f'{width:.2g}'))} wide need no --bands")
    return lines


def _site_lines(site: Site, scenario: Scenario) -> list[str]:
    from ...model.suitability import spacing
    from ...model.times import format_time

    east, north, up = map(_rounded, site.position)
    place = f"east {east}, north {north}, up {up} m"
    if scenario.origin:
        lat, lon, alt = scenario.origin.to_geodetic(site.position)
        place += f" (lat {lat:.7f}, lon {lon:.7f}, alt {alt:.1f} m)"
    array = (
        f"heading {site.heading:g} deg, {site.aperture:.3g} m across, spacing {spacing(site):.3g} m"
    )
    if scenario.frequency:
        array += f" ({spacing(site) * scenario.frequency / scenario.speed:.2f} wavelengths)"
    if site.channels == 1:
        array = "a single antenna"
    if site.moves:
        place = "moves" + (f", by gpsd at {site.gpsd}" if site.gpsd else "")
    if site.route:
        first, last = map(format_time, site.route.times[[0, -1]].tolist())
        place = f"moves, through {len(site.route.times)} points from {first} to {last}"
    extras = (
        site.position_error and f"position error {site.position_error:g} m",
        site.heading_error and f"heading error {site.heading_error:g} deg",
        site.clock_error and f"clock error {site.clock_error * 1e9:g} ns",
        site.calibration and "calibrated",
        site.pattern and "measured pattern",
        site.kraken and f"Kraken {site.kraken.protocol} at {site.kraken}",
    )
    return [line for line in (place, array, ", ".join(str(x) for x in extras if x)) if line]


def _recording_lines(timeline: Samples) -> list[str]:
    from ...model.times import format_time

    lines = [
        f"recording {recording.name}: {recording.channels} channel(s), {recording.samples} samples"
        + (f", in {len(recording.files)} consecutive files" if recording.files[1:] else "")
        for recording in timeline.recordings
    ]
    runs = timeline.runs
    shared = f"{sum(run.length for run in runs)} samples in common, in {len(runs)} unbroken run(s)"
    if lacking := sum(run.length for run in runs if run.absent):
        shared += f", {lacking} of them with a site left out"
    if timeline.sample_rate:
        shared += f", at {timeline.sample_rate:.10g} samples a second"
    if runs[0].time is not None:
        shared += f", from {format_time(float(runs[0].time))}"
    return [*lines, shared]


def _rounded(value: float) -> str:
    """To three decimals, without trailing zeros or a negative zero."""
    return f"{round(value, 3) + 0.0:.10g}"
