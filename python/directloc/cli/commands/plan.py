"""`directloc plan`: a map of the Cramer-Rao bound over the search area."""

from contextlib import closing
from pathlib import Path
from typing import Any

import click

from ...chain.choices import WindowLength
from ...model.errors import DirectlocError
from ...model.frequencies import format_hertz
from ...text.quantities import DECIBELS, HERTZ, METRES
from ..options import (
    FILE,
    Quantity,
    scenario_argument,
    sync_option,
    window_options,
)
from ..scene_options import check_results_paths, csv_options, load_sites, simulated_radio_options
from ..stopping import stop

PLAN_VERSION = 1
_QUANTILES = {"best": 0, "median": 0.5, "95% of it": 0.95, "worst": 1}


@click.command()
@scenario_argument
@click.option(
    "--snr",
    type=Quantity(DECIBELS, positive=False),
    default="0",
    metavar="DB",
    show_default=True,
    help="The SNR at one antenna.",
)
@click.option(
    "--snr-distance",
    type=Quantity(METRES),
    metavar="M",
    help="The distance at which --snr holds; it then falls as in free space.",
)
@window_options(1024)
@sync_option
@click.option(
    "--bandwidth",
    type=Quantity(HERTZ),
    metavar="HZ",
    help="Use the delays of a signal this wide too, as `locate --bands` does.  "
    "[default: for single antennas alone, the scenario's]",
)
@simulated_radio_options
@click.option(
    "--height",
    type=Quantity(METRES, positive=False),
    metavar="M",
    help="The transmitter's height.  [default: the middle of the search]",
)
@click.option(
    "--plot", type=FILE, default="directloc-plan.png", show_default=True, help="Save the map here."
)
@csv_options
def command(
    scenario_path: Path,
    snr: float,
    snr_distance: float | None,
    window: WindowLength,
    sync: str | None,
    bandwidth: float | None,
    height: float | None,
    plot: Path,
    output: Path | None,
    overwrite: bool,
    **radio: Any,
) -> None:
    """Map the best accuracy that the sites can give.

    It shows the Cramer-Rao bound for one transmitter at each point of the search, with the errors
    that the sites declare. Move a site in the scenario and run it again to compare.
    """
    import numpy as np
    from tqdm import tqdm

    from ...estimation.methods import check_locatable
    from ...model.scenario import refuse_moving
    from ...model.simulation_settings import MAX_LEVEL_DB
    from ...outputs.csv_table import CsvTable
    from ...study.bound_map import bound_map, map_points
    from ...views.study_plots import save_bound_map

    if abs(snr) > MAX_LEVEL_DB:
        raise DirectlocError(f"--snr is {snr:g}; give one within {MAX_LEVEL_DB:g} dB of 0")
    check_results_paths(output, plot, overwrite)
    scenario = load_sites(scenario_path, **radio)
    refuse_moving(scenario, "a plan")
    if not scenario.has_arrays:
        check_locatable(scenario, sync)
        bandwidth = bandwidth or scenario.bandwidth or scenario.sample_rate
        if not bandwidth:
            raise DirectlocError("single antennas locate by delays alone; give --bandwidth")
    snapshots = window.at(scenario.sample_rate or bandwidth)
    assert snapshots
    search, sync = scenario.search, sync or scenario.sync
    points = map_points(scenario, height)
    band = {"bandwidth": bandwidth, "sample_rate": scenario.sample_rate}
    strips = tqdm(np.array_split(points, 20), disable=None, leave=False, delay=1)
    bounds = np.concatenate(
        [bound_map(scenario, s, snr, snapshots, snr_distance, sync=sync, **band) for s in strips]
    )
    if not np.isfinite(bounds).any():
        raise DirectlocError(
            f"these sites cannot tell {' and '.join(search.axes[axis] for axis in search.free)} "
            "anywhere on the map; add a site off their line or plane, or fix an axis of the search"
        )

    title = f"One transmitter at {snr:g} dB" + (f" at {snr_distance:g} m" if snr_distance else "")
    title += f", {snapshots} snapshots, {'no' if sync == 'none' else 'a'} common clock"
    title += f", {format_hertz(bandwidth)} wide" if bandwidth else ""
    title += f", {points[0, 0, 2]:g} m up" if len(search.free) == 3 or height is not None else ""
    places, figures = points.reshape(-1, len(search.axes)), bounds.ravel()
    ranked = np.argsort(figures)
    unit = "degrees" if search.finds_direction else "m"
    click.echo(f"{title}. Least RMS error over the search:")
    for name, quantile in _QUANTILES.items():
        at = ranked[round(quantile * (len(ranked) - 1))]
        place = ", ".join(f"{search.axes[axis]} {places[at, axis]:.5g}" for axis in search.free)
        figure = f"{figures[at]:.3g} {unit}" if np.isfinite(figures[at]) else "no fix"
        click.echo(f"  {name:<10} {figure}" + (f"  at {place}" if quantile in (0, 1) else ""))

    if output:
        rows = [
            {"version": PLAN_VERSION, **dict(zip(search.axes, place, strict=True)), "bound": figure}
            for place, figure in zip(places, figures, strict=True)
        ]
        with stop.deferred(output), closing(CsvTable(output)) as table:
            table.write(rows)
    with stop.deferred(plot):
        save_bound_map(plot, title, scenario, points, bounds)
    if scenario.simulation and not scenario.simulation.is_clean:
        click.echo("The map leaves out echoes and array errors; `evaluate` shows them.", err=True)
    click.echo(f"The map is in {plot}", err=True)
