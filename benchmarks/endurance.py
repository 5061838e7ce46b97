"""Memory over an hour of stream, and time and memory against a recording's length. Linux only.

./run python benchmarks/endurance.py [--rate 240e3] [--minutes 60]
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

os.environ["GR_CONF_LOG_LOG_FILE"] = "stderr"
os.environ["GR_CONF_LOG_LOG_LEVEL"] = "warn"

import pmt
import scene
from gnuradio import blocks, directloc, gr
from gnuradio.directloc.blocks.fix_callback import FixCallback
from timing import print_table, processor


def resident_megabytes() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGESIZE") / 1e6


def long_stream(rate: float, minutes: int) -> Iterator[list[object]]:
    """The memory of an unthrottled flowgraph over time.

    The time tags restart with each window, so the handling of gaps is exercised throughout.
    """
    scenario = scene.scenario(rate, bandwidth=25e3)
    samples = scene.one_window(scenario)
    values = {"rx_time": (0, 0.0), "rx_rate": rate, "rx_freq": scenario.frequency}
    tags = [
        gr.python_to_tag({"offset": 0, "key": pmt.intern(key), "value": pmt.to_pmt(value)})
        for key, value in values.items()
    ]
    graph = gr.top_block()
    locator = directloc.direct_locator(scenario, sources=2, snapshots=samples.shape[1])
    for channel, row in enumerate(samples):
        graph.connect(blocks.vector_source_c(row.tolist(), True, 1, tags), (locator, channel))
    correct_counts: Counter[bool] = Counter()
    sink = FixCallback(lambda fix: correct_counts.update([scene.is_right(fix)]))
    graph.msg_connect(locator, "fixes", sink, "fixes")
    graph.start()
    for minute in (minutes / 60, minutes / 6, minutes / 2, minutes):
        while correct_counts.total() < minute * 60 * scene.FIXES_A_SECOND:
            time.sleep(0.05)
        yield [
            f"{minute:g}",
            correct_counts.total(),
            correct_counts[False],
            f"{resident_megabytes():.1f}",
        ]
    graph.stop()
    graph.wait()


def recordings(directory: str) -> Iterator[list[object]]:
    window = scene.one_window(scene.scenario(240e3, bandwidth=25e3)).T.astype("complex64")
    path = Path(directory, "all.cf32")
    for windows in (1, 30, 300):
        with path.open("wb") as recording:
            for _ in range(windows):
                recording.write(window.tobytes())
        locate = [sys.executable, "-m", "gnuradio.directloc", "locate", str(scene.SCENARIO_FILE)]
        locate += [str(path), "--sources=2", f"--snapshots={len(window)}", "--format=jsonl"]
        done = subprocess.run(
            [sys.executable, "-c", MEASURE, *locate], capture_output=True, text=True, check=True
        )
        *fixes, usage = done.stdout.splitlines()
        seconds, kibibytes = map(float, usage.split())
        size = path.stat().st_size / 1e6
        yield [f"{size:.0f}", len(fixes), f"{seconds:.2f}", f"{kibibytes * 1024 / 1e6:.0f}"]


# A small process starts the command, because a child inherits its parent's peak memory figure.
MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss)
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rate", type=float, default=240e3, help="samples a second")
    parser.add_argument("--minutes", type=int, default=60, help="of stream")
    options = parser.parse_args()
    print(f"{processor()}\n")
    with tempfile.TemporaryDirectory() as directory:
        header = ["Recording (MB)", "Fixes", "CPU time (s)", "Peak memory (MB)"]
        print_table(header, recordings(directory))
    print_table(
        ["Minutes of stream", "Fixes", "Wrong fixes", "Resident memory (MB)"],
        long_stream(options.rate, options.minutes),
    )


if __name__ == "__main__":
    main()
