"""The channel selector against one stock Frequency Xlating FIR Filter for each channel."""

import time
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from gnuradio import blocks, directloc, fft, filter, gr
from timing import median_seconds, print_table, processor

RATE, OFFSET, SAMPLES = 2.4e6, 300e3, 72_000_000
# Channels and decimation. --bandwidth gives 76 for 25 kHz and 153 for 12.5 kHz. 47 and 307 are
# prime.
CASES = [(20, 8), (20, 48), (20, 96), (20, 76), (20, 153), (20, 47), (20, 307), (5, 8), (5, 48)]


def equal_taps(decimation: int) -> Sequence[float]:
    """The shortest Kaiser filter with the selector's passband and its 60 dB of rejection."""
    width = 0.8 / decimation
    for length in range(60, 100):
        taps: Sequence[float] = filter.firdes.low_pass_2(
            1, 1, width / 2, width / 4, length, fft.window.WIN_KAISER, 5.7
        )
        points = 16 * len(taps)
        if abs(np.fft.rfft(taps, points))[np.fft.rfftfreq(points) >= 0.625 * width].max() < 1e-3:
            return taps
    raise AssertionError("no filter reaches 60 dB")


def usual_taps(decimation: int) -> Sequence[float]:
    """The default firdes design for that specification: a quarter shorter, and under 60 dB."""
    width = 0.8 / decimation
    taps: Sequence[float] = filter.firdes.low_pass_2(1, 1, width / 2, width / 4, 60)
    return taps


def run(channels: int, decimation: int, stock_taps: Sequence[float] | None) -> None:
    top, head = gr.top_block(), blocks.head(gr.sizeof_gr_complex, SAMPLES // channels)
    top.connect(blocks.null_source(gr.sizeof_gr_complex), head)
    if stock_taps is None:
        selector = directloc.channel_selector(channels, RATE, decimation, offset=OFFSET)
        ports = [(selector, channel) for channel in range(channels)]
    else:
        ports = [
            (filter.freq_xlating_fir_filter_ccf(decimation, stock_taps, OFFSET, RATE), 0)
            for _ in range(channels)
        ]
    for port in ports:
        top.connect(head, port, blocks.null_sink(gr.sizeof_gr_complex))
    top.run()


def rows() -> Iterator[list[object]]:
    for channels, decimation in CASES:
        taps = {"ours": None, "equal": equal_taps(decimation), "usual": usual_taps(decimation)}
        candidates = {name: partial(run, channels, decimation, each) for name, each in taps.items()}
        seconds = median_seconds(candidates, rounds=3, clock=time.process_time)
        cores = seconds["ours"] * RATE * channels / SAMPLES
        ratios = (f"{seconds[name] / seconds['ours']:.1f}x" for name in ("equal", "usual"))
        yield [channels, decimation, f"{cores:.3f}", *ratios]


if __name__ == "__main__":
    print(f"{RATE / 1e6} MS/s on {processor()}\n")
    header = ["Channels", "Decimation", "Cores used", "Over equal filters", "Over usual filters"]
    print_table(header, rows())
