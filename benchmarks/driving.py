"""The figures of docs/car.md that `directloc evaluate` does not give. Linux only.

./run python benchmarks/driving.py [--hours 8] [--sources 1] [--pairs 200] [--measured FOLDER]
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
import csv
import time
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np
from endurance import resident_megabytes
from gnuradio.directloc import Estimator, Scenario
from gnuradio.directloc.model.scores import DRIVE_BASELINE
from gnuradio.directloc.recordings.opening import open_recordings
from gnuradio.directloc.simulation.driving import street_drive, with_gps_errors
from gnuradio.directloc.simulation.transmitters import with_points
from gnuradio.directloc.study.drives import DriveTrials, drawn_windows
from gnuradio.directloc.study.scoring import Outcome, judge, score
from gnuradio.directloc.study.trials import Case, Contender
from timing import print_table, processor

CAR = Scenario.load(Path(__file__).resolve().parents[1] / "examples/car.yaml")
SNAPSHOTS, PLACES = 1024, np.array([[330.0, 290, 0], [-470, -310, 0]])
SCORES = "median (m)", "90% (m)", "in ellipse"


def with_sources(count: int) -> Scenario:
    simulation = replace(CAR.simulation, transmitters=CAR.simulation.transmitters * count)
    return with_points(replace(CAR, simulation=simulation), PLACES[:count])


def long_drive(hours: int, sources: int) -> Iterator[list[object]]:
    """For each hour of a drive: the CPU time of `Estimator.locate`, the memory and the error."""
    rng, scene = np.random.default_rng(0), with_sources(sources)
    route, (site,) = street_drive(np.zeros(3), 3600 * hours, rng), scene.sites
    windows = drawn_windows(replace(scene, sites=(replace(site, route=route),)), SNAPSHOTS, rng)
    known = replace(scene, sites=(replace(site, route=with_gps_errors(route, rng)),))
    estimator = Estimator(known, sources=sources)
    for hour in range(1, hours + 1):
        seconds = []
        # Simulate the hour first, so that the simulator does not evict the CPU's caches.
        for now, covariance in list(islice(windows, 3600)):
            began = time.thread_time()
            fix = estimator.locate(covariance, SNAPSHOTS, time=now)
            seconds.append(time.thread_time() - began)
        times = 1e3 * np.array([np.mean(seconds), *np.percentile(seconds, [99, 100])])
        error = judge(known.search, PLACES[:sources], fix).errors.max()
        yield [hour, *(f"{each:.1f}" for each in (*times, resident_megabytes(), error))]


def pairs(drives: int) -> Iterator[list[object]]:
    """Scores two transmitters on the drives of `evaluate --streets 400 --separation 1000`."""
    case = Case(with_sources(2), SNAPSHOTS, separation=1000, streets=400)
    methods = "ml", DRIVE_BASELINE
    trials = DriveTrials(case, [Contender(method) for method in methods], seed=0)
    results = [trials.run(trial)[1] for trial in range(drives)]
    for method, outcomes in zip(methods, zip(*results, strict=True), strict=True):
        worse = np.array([each.errors.max() for each in outcomes])
        found = (f"{np.mean(worse < metres):.1%}" for metres in (100, 250))
        yield [method, *_scores(outcomes), *found]


def stops(folder: Path, snapshots: int) -> Iterator[list[object]]:
    """Scores a recording of identical arrays: as fixed sites, and as one array that visits each."""
    fixed = Scenario.load(folder / "scenario.yaml")
    first, recordings = fixed.sites[0], open_recordings(sorted(folder.glob("*.sigmf-meta")))
    elements = np.mean([site.elements for site in fixed.sites], axis=0)
    car = replace(first, elements=elements, heading=0.0, moves=True)
    moving, still = Estimator(replace(fixed, sites=(car,))), Estimator(fixed)
    outcomes: dict[str, list[Outcome]] = {"one array that stops": [], "fixed sites": []}
    for row in csv.DictReader((folder / "truth.csv").read_text().splitlines()):
        truth = np.array([[float(row[axis]) for axis in fixed.search.axes]])
        samples = [each.read(int(row["window"]) * snapshots, snapshots) for each in recordings]
        covariance = np.vstack(samples) @ np.vstack(samples).conj().T / snapshots
        moving.forget()
        for site, channels in zip(fixed.sites, fixed.site_slices, strict=True):
            poses = {car.name: (site.position, site.heading)}
            fix = moving.locate(covariance[channels, channels], snapshots, poses=poses)
        fixes = fix, still.locate(covariance, snapshots)
        for results, each in zip(outcomes.values(), fixes, strict=True):
            results.append(judge(fixed.search, truth, each))
    for name, results in outcomes.items():
        yield [name, *_scores(results)]


def _scores(outcomes: list[Outcome]) -> list[str]:
    result = score("", outcomes, np.full((len(outcomes), len(outcomes[0].errors)), np.inf))
    coverage = "-" if result.coverage is None else f"{result.coverage:.1%}"
    return [f"{result.median_error:.3g}", f"{result.p90_error:.3g}", coverage]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=int, default=8, help="of the long drive")
    parser.add_argument("--sources", type=int, choices=(1, 2), default=1, help="on the long drive")
    parser.add_argument("--pairs", type=int, default=200, help="drives with two transmitters")
    parser.add_argument("--measured", type=Path, help="a folder as accuracy.py takes it")
    parser.add_argument("--snapshots", type=int, default=148, help="in a measured window")
    given = parser.parse_args()
    print(processor())
    if given.hours:
        headings = "hour", "mean (ms)", "99% (ms)", "longest (ms)", "memory (MB)", "error (m)"
        print_table(headings, long_drive(given.hours, given.sources))
    if given.pairs:
        headings = "method", *SCORES, "both within 100 m", "both within 250 m"
        print_table(headings, pairs(given.pairs))
    if given.measured:
        print_table(("taken as", *SCORES), stops(given.measured, given.snapshots))


if __name__ == "__main__":
    main()
