"""The channel selector against one stock Frequency Xlating FIR Filter for each channel."""

import time
from collections.abc import Iterator
from functools import partial

from gnuradio import blocks, directloc, filter, gr
from timing import median_seconds, print_table, processor

CHANNELS, RATE, OFFSET, SECONDS = 20, 2.4e6, 300e3, 0.5


def run(decimation: int, ours: bool) -> None:
    top, head = gr.top_block(), blocks.head(gr.sizeof_gr_complex, int(RATE * SECONDS))
    top.connect(blocks.null_source(gr.sizeof_gr_complex), head)
    if ours:
        selector = directloc.channel_selector(CHANNELS, RATE, decimation, offset=OFFSET)
        ports = [(selector, channel) for channel in range(CHANNELS)]
    else:
        bandwidth = 0.8 * RATE / decimation
        taps = filter.firdes.low_pass_2(1, RATE, bandwidth / 2, bandwidth / 4, 60)
        ports = [
            (filter.freq_xlating_fir_filter_ccf(decimation, taps, OFFSET, RATE), 0)
            for _ in range(CHANNELS)
        ]
    for port in ports:
        top.connect(head, port, blocks.null_sink(gr.sizeof_gr_complex))
    top.run()


def rows() -> Iterator[list[object]]:
    for decimation in (8, 48, 96):
        candidates = {name: partial(run, decimation, name == "ours") for name in ("ours", "stock")}
        seconds = median_seconds(candidates, rounds=5, clock=time.process_time)
        ratio = seconds["stock"] / seconds["ours"]
        yield [decimation, f"{seconds['ours'] / SECONDS:.2f}", f"{ratio:.1f}x"]


if __name__ == "__main__":
    print(f"{CHANNELS} channels at {RATE / 1e6} MS/s on {processor()}\n")
    print_table(["Decimation", "Cores used", "Speed over the stock filters"], rows())
