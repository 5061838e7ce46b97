"""What the blocks cost inside a flowgraph, by the CPU time of their threads. Linux only.

./run python benchmarks/flowgraph.py
"""

import os
import statistics
import time
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path

os.environ["GR_CONF_LOG_LOG_FILE"] = "stderr"
os.environ["GR_CONF_LOG_LOG_LEVEL"] = "warn"

import numpy as np
import scene
from gnuradio import blocks, directloc, gr
from gnuradio.directloc.blocks.fix_callback import FixCallback
from gnuradio.directloc.directloc_python import CovarianceAccumulator
from timing import median_seconds, print_table, processor

RATE = 2.4e6
SOURCE_THREADS = ("vector_source", "null_source", "throttle")


def thread_seconds() -> Counter[str]:
    """The CPU time so far of each block's thread, by its name. Sources are left out."""
    seconds: Counter[str] = Counter()
    for thread in Path("/proc/self/task").iterdir():
        name = (thread / "comm").read_text().strip().rstrip("0123456789")
        if int(thread.name) != os.getpid() and not name.startswith(SOURCE_THREADS):
            seconds[name] += int((thread / "schedstat").read_text().split()[0]) / 1e9
    return seconds


def seconds_a_sample(graph: gr.top_block, read: Callable[[], int], span: float) -> Counter[str]:
    """Each block's CPU time per sample, over `span` seconds after a warm-up.

    `read` returns the number of samples processed so far.
    """
    graph.start()
    time.sleep(span / 3)
    first, before = read(), thread_seconds()
    time.sleep(span)
    samples, spent = read() - first, thread_seconds() - before
    graph.stop()
    graph.wait()
    return Counter({name: seconds / samples for name, seconds in spent.items()})


def block_against_kernel(
    label: str, source: Callable[[], gr.basic_block], outputs: int
) -> list[str]:
    channels, snapshots = 20, 8192
    samples = np.ones((channels, snapshots), np.complex64)
    accumulator = CovarianceAccumulator(channels)
    kernel_times, block_times = [], []
    for _ in range(7):
        seconds = median_seconds({"": lambda: (accumulator.add(samples), accumulator.take())}, 9)
        kernel_times.append(seconds[""] / snapshots)
        graph, block = gr.top_block(), directloc.covariance(channels, snapshots)
        for first in range(0, channels, outputs):
            radio = source()
            for port in range(outputs):
                graph.connect((radio, port), (block, first + port))
        graph.connect(block, blocks.null_sink(8 * channels**2))
        block_times.append(
            seconds_a_sample(graph, partial(block.nitems_read, 0), 0.4)["covariance"]
        )
    kernel, block = statistics.median(kernel_times), statistics.median(block_times)
    return [label, f"{1e-6 / kernel:.1f}", f"{1e-6 / block:.1f}", f"{kernel / block:.0%}"]


def live_flowgraph(label: str, bands: int, bandwidth: float) -> list[str]:
    scenario = scene.scenario(RATE, bandwidth, frequency_offsets=scene.OFFSETS if bands > 1 else ())
    window = round(RATE / scene.FIXES_A_SECOND)
    locator = directloc.direct_locator(
        scenario, sources=2, snapshots=window, bands=bands, sample_rate=RATE
    )
    graph, fixes = gr.top_block(), []
    for channel, samples in enumerate(scene.one_window(scenario)):
        source = blocks.vector_source_c(samples.tolist(), repeat=True)
        graph.connect(source, blocks.throttle(8, RATE), (locator, channel))
    sink = FixCallback(fixes.append)
    graph.msg_connect(locator, "fixes", sink, "fixes")
    cost = seconds_a_sample(graph, partial(locator.covariance.nitems_read, 0), 6)
    assert fixes and all(map(scene.is_right, fixes)), f"{label}: wrong fixes"
    covariance = sum(seconds for name, seconds in cost.items() if "covarian" in name)
    parts = (cost["align"], covariance, cost["locator"])
    return [label, *(f"{seconds * RATE:.3f}" for seconds in (*parts, cost.total()))]


def main() -> None:
    print(f"{processor()}\n")
    noise = np.random.default_rng(0).standard_normal(4096).tolist()
    sources = [
        ("20 vector sources", partial(blocks.vector_source_c, noise, repeat=True), 1),
        ("20 null sources", partial(blocks.null_source, 8), 1),
        ("4 null sources of 5, as radios are", partial(blocks.null_source, 8), 5),
    ]
    print_table(
        ["20 channels from", "Kernel (MS/s)", "Block (MS/s)", "Kept"],
        (block_against_kernel(*each) for each in sources),
    )
    print("Cores for 4 sites of 5 channels at 2.4 MS/s, two sources, 10 fixes a second\n")
    cases = [("25 kHz signals, one band", 1, 25e3), ("2.4 MHz signals, 64 bands", 64, RATE)]
    print_table(
        ["Case", "Align", "Covariance", "Locator", "All but the sources"],
        (live_flowgraph(*case) for case in cases),
    )


if __name__ == "__main__":
    main()
