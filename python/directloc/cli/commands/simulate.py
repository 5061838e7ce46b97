"""`directloc simulate`: simulated SigMF recordings of a scenario, with their truth."""

import shlex
from dataclasses import replace
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from ...text.quantities import DECIBELS, HERTZ
from ..options import Quantity, scenario_argument
from ..scene_options import Numbers, load_scene, scene_options, seed_option


@click.command()
@scenario_argument
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path))
@click.option(
    "--samples",
    type=click.IntRange(1),
    metavar="N",
    default=40_960,
    show_default=True,
    help="The samples to write for each channel. With --places they count for each place, and "
    "are 1024 by default. A route is simulated whole by default.",
)
@click.option(
    "--places",
    type=click.IntRange(2, 100_000),
    metavar="N",
    help="Move the transmitters through this many random places, as 'calibrate' can learn from.",
)
@click.option(
    "--sources",
    type=click.IntRange(0),
    metavar="N",
    help="Put this many transmitters at random places; 0 gives noise alone.",
)
@click.option(
    "--snr",
    type=Numbers(DECIBELS),
    metavar="DB[,DB...]",
    help="The SNR at one antenna, for all transmitters or for each.  "
    "[default: the scenario's, or 10]",
)
@click.option("--bandwidth", type=Quantity(HERTZ), metavar="HZ", help="The width of the signals.")
@scene_options
@seed_option
@click.option("--overwrite", is_flag=True, help="Replace the files if they exist.")
def command(
    scenario_path: Path,
    folder: Path,
    samples: int,
    places: int | None,
    sources: int | None,
    snr: tuple[float, ...] | None,
    bandwidth: float | None,
    min_separation: float | None,
    seed: int,
    overwrite: bool,
    **scene: Any,
) -> None:
    """Write simulated recordings, and the truth.

    FOLDER gets one SigMF recording for each site, and truth.json. The transmitters are those of
    the options, or else of the scenario's `simulation` section, or else one at a random place.
    """
    import numpy as np
    from tqdm import tqdm

    from ...model.scenario import Scenario
    from ...simulation.channel_model import sample_rate_of
    from ...simulation.driving import route_time_span
    from ...simulation.placement import random_points
    from ...simulation.transmitters import is_coherent, simulation_of, with_points, with_snr
    from ..simulated_run import write_run

    for flag, key in (("--site-snr", "site_snr"), ("--snr-range", "snr_range_db")):
        if snr and scene[key]:
            raise click.UsageError(f"--snr and {flag} both set the SNR; give one.")
    scenario, at_random = load_scene(scenario_path, sources, calibrated=True, **scene)
    scenario = replace(scenario, bandwidth=bandwidth or scenario.bandwidth)
    count = len(simulation_of(scenario).transmitters)
    if places and (scene["transmitters"] or not count):
        raise click.UsageError("--places draws the places; leave out --transmitter or --sources 0.")
    if snr:
        scenario = with_snr(scenario, snr)
    moves: list[Scenario] = []
    if at_random or places:
        rng = np.random.default_rng([seed, 1])
        scenario, *moves = (
            with_points(scenario, random_points(scenario.search, count, min_separation, rng))
            for _ in range(places or 1)
        )
    source = click.get_current_context().get_parameter_source("samples")
    if places and source is ParameterSource.DEFAULT:
        samples = 1024
    if scenario.moves and source is ParameterSource.DEFAULT:
        first, last = route_time_span(scenario)
        samples = max(round((last - first) * (sample_rate_of(scenario) or 0)), 1)
    total = samples * (places or 1)
    with tqdm(total=total, unit="S", unit_scale=True, disable=None, leave=False, delay=1) as bar:
        write_run(scenario, folder, samples, seed, overwrite, bar.update, moves)

    files = f"{shlex.quote(str(scenario_path))} {shlex.quote(str(folder))}"
    if places:
        click.echo(f"{count} transmitter(s) at {places} places, for {samples} samples at each")
        click.echo(f"Next: directloc calibrate {files} --self --snapshots {samples}", err=True)
        return
    for number, transmitter in enumerate(simulation_of(scenario).transmitters):
        axes = ("east", "north", "up") if transmitter.position else ("azimuth", "elevation")
        place = ", ".join(f"{a} {v:.2f}" for a, v in zip(axes, transmitter.point, strict=True))
        if transmitter.position and scenario.origin:
            lat, lon, _ = scenario.origin.to_geodetic(np.array(transmitter.position))
            place += f" (lat {lat:.7f}, lon {lon:.7f})"
        click.echo(f"transmitter {number}: {place}")
    hint = f"directloc locate {files}"
    if any(each.has_waveform for each in simulation_of(scenario).transmitters):
        hint += " --scan"
    else:
        hint += " --window 0.5" * scenario.moves
        hint += f" --sources {count}" if count > 1 else ""
        hint += " --coherent" * is_coherent(scenario)
    click.echo(f"Next: {hint}", err=True)
