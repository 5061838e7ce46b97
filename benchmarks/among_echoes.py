"""The time to locate in one window with multipath, against NumPy's covariance and MUSIC.

./run python benchmarks/among_echoes.py
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import statistics
import time
from dataclasses import replace
from itertools import cycle
from pathlib import Path

import numpy as np
from gnuradio import blocks, directloc, gr
from gnuradio.directloc.model.search import DIRECTION_AXES, Search
from gnuradio.directloc.model.steering import site_response
from gnuradio.directloc.simulation.simulator import Simulator
from gnuradio.directloc.simulation.transmitters import with_points
from timing import median_seconds, print_table, processor

FIELD = directloc.Scenario.load(Path(__file__).resolve().parents[1] / "docs/scenes/field4.yaml")
SNAPSHOTS, SCENES, REPEATS = 8192, 16, 40


def windows(sources: int) -> list[np.ndarray]:
    rng = np.random.default_rng(sources)
    places = (rng.uniform(-2000, 2000, (sources, 2)) for _ in range(SCENES))
    return [
        Simulator(with_points(FIELD, each), seed).samples(SNAPSHOTS)
        for seed, each in enumerate(places)
    ]


def flowgraph_seconds(ring: directloc.Scenario, samples: np.ndarray) -> float:
    """The CPU time per window that the locator adds to a flowgraph of only sources and sinks."""

    def run(locates: bool) -> float:
        top, count = gr.top_block(), SNAPSHOTS * SCENES * REPEATS
        fixes = blocks.message_debug()
        sink = (
            directloc.direct_locator(ring, snapshots=SNAPSHOTS) if locates else blocks.null_sink(8)
        )
        if locates:
            top.msg_connect(sink, "fixes", fixes, "store")
        for channel, row in enumerate(samples):
            top.connect(blocks.vector_source_c(row, True), blocks.head(8, count), (sink, channel))
        began = time.process_time()
        top.run()
        assert fixes.num_messages() == locates * SCENES * REPEATS
        return (time.process_time() - began) / (SCENES * REPEATS)

    return run(True) - run(False)


def main() -> None:
    print(processor())
    one_source = windows(1)
    ring = replace(FIELD, sites=FIELD.sites[:1], search=Search(DIRECTION_AXES, (0, 0), (360, 0)))
    angles = np.column_stack([np.arange(360), np.zeros(360)])
    beams = site_response(ring.sites[0], angles, ring.speed / ring.frequency).conj()
    one_ring = cycle([np.ascontiguousarray(each[:5]) for each in one_source])

    def music() -> None:
        samples = next(one_ring)
        noise = np.linalg.eigh(samples @ samples.conj().T / SNAPSHOTS)[1][:, :-1]
        (1 / (np.abs(beams @ noise) ** 2).sum(axis=1)).argmax()

    def locate_call(
        scenario: directloc.Scenario, samples: list[np.ndarray], **settings: object
    ) -> object:
        estimator = directloc.Estimator(scenario, threads=1, **settings)
        rows = (each[: scenario.channels].astype(complex) for each in samples)
        covariances = cycle([each @ each.conj().T / SNAPSHOTS for each in rows])
        return lambda: estimator.locate(next(covariances), SNAPSHOTS)

    rounds = []
    stream = np.hstack(one_source)[:5]
    for _ in range(5):
        seconds = median_seconds({"numpy": music}, rounds=5)["numpy"]
        rounds.append((flowgraph_seconds(ring, stream), seconds))
    ratio = statistics.median(ours / numpy for ours, numpy in rounds)
    times = median_seconds(
        {
            "NumPy, one ring: covariance, `eigh` and MUSIC": music,
            "`Estimator.locate`, one ring": locate_call(ring, one_source),
            "Four sites, one source": locate_call(FIELD, one_source),
            "The same, with memory": locate_call(FIELD, one_source[:1], memory="all"),
            "Four sites, two sources": locate_call(FIELD, windows(2), sources=2),
        },
        rounds=9,
        burst=0.1,
    )
    numpy = next(iter(times.values()))
    times["Direct Locator, one ring, from samples to a message"] = ratio * numpy
    rows = ((name, f"{1e3 * each:.2f}", f"{each / numpy:.1f}x") for name, each in times.items())
    print_table(("A window of 8192 samples among echoes", "ms", "Over NumPy"), rows)


if __name__ == "__main__":
    main()
