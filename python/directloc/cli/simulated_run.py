"""A simulated run on disk: one SigMF recording for each site, and the truth."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from ..model.errors import DirectlocError, warn
from ..model.scenario import Scenario
from ..model.times import split_time
from ..model.whole_files import write_whole
from ..recordings.naming import recording_paths
from ..recordings.sigmf_writer import SigmfWriter, sigmf_paths
from ..simulation.impairments import Impairments
from ..simulation.simulator import Simulator
from ..simulation.transmitters import simulation_of, snr_table
from .stopping import stop

TRUTH_VERSION = 1
TRUTH_NAME = "truth.json"
ROUTE_NAME = "route.csv"


def write_run(
    scenario: Scenario,
    folder: Path,
    samples: int,
    seed: int,
    overwrite: bool = False,
    advance: Callable[[int], Any] = lambda count: None,
    moves: Sequence[Scenario] = (),
) -> None:
    """Simulates `samples` samples into the folder. If interrupted, it leaves shorter, valid files.

    advance: is told the number of samples in each piece that is written.
    moves: copies of the scenario with the transmitters at other places. Each is simulated in turn,
        for another `samples` samples.
    """
    simulator = Simulator(scenario, seed)
    paths = recording_paths(scenario, folder)
    scenes, rate = [scenario, *moves], simulator.channel.sample_rate
    route = _route_table(scenes, samples, rate) if moves and rate else None
    other_files = [folder / TRUTH_NAME, *([folder / ROUTE_NAME] if route else [])]
    for path in [*(each for meta in paths for each in sigmf_paths(meta)), *other_files]:
        if path.exists() and not overwrite:
            raise DirectlocError(f"{path} exists; choose another folder, or give --overwrite")
    folder.mkdir(parents=True, exist_ok=True)
    truth = _truth_record(scenario, simulator.channel.impairments, seed)
    if moves:
        truth["transmitters"] = [
            record | {"first_sample": number * samples, "samples": samples}
            for number, scene in enumerate(scenes)
            for record in _transmitter_records(scene, simulator.channel.impairments)
        ]

    start = split_time(Fraction(simulator.channel.start_time))
    with stop.deferred(), ExitStack() as stack:
        writers = []
        for site, path in zip(scenario.sites, paths, strict=True):
            writer = SigmfWriter(
                path,
                site.channels,
                sample_rate=simulator.channel.sample_rate,
                oversampling=simulation_of(scenario).oversampling,
                site=site,
                origin=scenario.origin,
                description=f"Simulated samples of site {site.name}, seed {seed}",
                overwrite=overwrite,
            )
            writers.append(stack.enter_context(writer))
            writer.start_capture(frequency=scenario.frequency, time=start, global_index=0)
        for number, chunk in enumerate(_chunks(simulator, moves, samples)):
            stop.check()
            for writer, channels in zip(writers, scenario.site_slices, strict=True):
                writer.write(chunk[channels])
            # Writing the first chunk replaces any old recordings, so replace their truth file now.
            if not number:
                write_whole(folder / TRUTH_NAME, (json.dumps(truth, indent=1) + "\n").encode())
                if route:
                    write_whole(folder / ROUTE_NAME, route.encode())
            advance(chunk.shape[1])


def _chunks(simulator: Simulator, moves: Sequence[Scenario], samples: int) -> Iterator[np.ndarray]:
    yield from simulator.chunks(samples)
    for moved in moves:
        simulator.channel.update(moved)
        yield from simulator.chunks(samples)


def _route_table(scenes: Sequence[Scenario], samples: int, rate: float) -> str | None:
    """The route as CSV, with a row for each arrival and departure of the transmitter.

    There is none unless the scene has exactly one transmitter, given by its position.
    """
    rows = ["time,east,north,up"]
    for number, scene in enumerate(scenes):
        transmitter, *others = simulation_of(scene).transmitters
        if others or transmitter.position is None:
            return None
        place = ",".join(f"{metres:.3f}" for metres in transmitter.position)
        rows += [f"{(number * samples + at) / rate:.9f},{place}" for at in (0, samples - 1)]
    return "\n".join([*rows, ""])


def _transmitter_records(scenario: Scenario, impairments: Impairments) -> list[dict[str, Any]]:
    transmitters = []
    simulation, levels = simulation_of(scenario), snr_table(scenario, impairments.snr_draws)
    for transmitter, by_site in zip(simulation.transmitters, levels.T, strict=True):
        record = {key: value for key, value in vars(transmitter).items() if value is not None}
        if simulation.snr_range_db:
            record["snr_db"] = by_site.tolist()
        if transmitter.echo_of is None:
            del record["correlation"]
        if transmitter.position is not None:
            del record["elevation"]
            if scenario.origin:
                lat, lon, alt = scenario.origin.to_geodetic(transmitter.position)
                record |= {"lat": lat, "lon": lon, "alt": alt}
        transmitters.append(record)
    return transmitters


def _truth_record(scenario: Scenario, impairments: Impairments, seed: int) -> dict[str, Any]:
    """The content of truth.json: the transmitters, and the errors that were drawn for each site."""
    transmitters = _transmitter_records(scenario, impairments)
    gains_db = 20 * np.log10(abs(impairments.channel_gains))
    sites = [
        {
            "name": site.name,
            "position": site.position.tolist(),
            "heading": float(site.heading),
            "gain_db": float(impairments.site_gains_db[number]),
            "clock_offset": float(impairments.clock_offsets[number]),
            "frequency_offset": float(impairments.frequency_offsets[number]),
            "channel_gains_db": (gains_db[own] - impairments.site_gains_db[number]).tolist(),
            "channel_phases": np.degrees(np.angle(impairments.channel_gains[own])).tolist(),
            "coupling_real": impairments.couplings[number].real.tolist(),
            "coupling_imag": impairments.couplings[number].imag.tolist(),
        }
        for number, (site, own) in enumerate(
            zip(impairments.sites, scenario.site_slices, strict=True)
        )
    ]
    return {"version": TRUTH_VERSION, "seed": seed, "transmitters": transmitters, "sites": sites}


def true_points(recordings: Sequence[Path], scenario: Scenario) -> list[list[float]] | None:
    """Where the transmitters were, if `simulate` left that beside these recordings."""
    path = (recordings[0] if recordings[0].is_dir() else recordings[0].parent) / TRUTH_NAME
    if not path.is_file():
        return None
    try:
        truth = json.loads(path.read_text(encoding="utf-8"))
        names = [site["name"] for site in truth["sites"]]
        points = [
            [float(x) for x in each.get("position") or (each["azimuth"], each["elevation"])]
            for each in truth["transmitters"]
        ]
        is_finite = all(np.isfinite(point).all() for point in points)
        is_known = is_finite and truth["version"] <= TRUTH_VERSION
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        is_known = False
    if not is_known:
        warn(f"{path} is no truth that this release can read, so the map does not show it")
        return None
    if names != [site.name for site in scenario.sites]:
        return None
    return [point for point in points if len(point) == len(scenario.search.axes)]
