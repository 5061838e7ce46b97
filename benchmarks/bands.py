"""The share of one core that 64 sub-bands of 20 channels take at 2.4 MS/s, without the locator.

./run python benchmarks/bands.py
"""

from functools import partial

import numpy as np
import scene
from gnuradio.directloc.directloc_python import BandAccumulator
from timing import median_seconds, print_table, processor

RATE = 2.4e6
WINDOWS = (8192, 240_000)


def feed(accumulator: BandAccumulator, samples: np.ndarray) -> None:
    accumulator.add(samples)
    accumulator.take()


def row(label: str, samples: np.ndarray, remove_offsets: bool = True) -> list[str]:
    candidates = {
        str(window): partial(
            feed,
            BandAccumulator([5] * 4, 64, RATE, remove_offsets=remove_offsets),
            samples[:, :window].astype(np.complex64),
        )
        for window in WINDOWS
    }
    seconds = median_seconds(candidates, rounds=9)
    return [label, *(f"{seconds[str(window)] * RATE / window:.2f}" for window in WINDOWS)]


def main() -> None:
    wide, narrow = (
        scene.one_window(scene.scenario(RATE, bandwidth, frequency_offsets=scene.OFFSETS))
        for bandwidth in (RATE, 25e3)
    )
    noise = np.random.default_rng(0).standard_normal((20, 2 * max(WINDOWS))).view(complex)
    cases = [
        ("Two 2.4 MHz signals", wide),
        ("Two 25 kHz signals", narrow),
        ("Noise alone", noise),
        ("Two 2.4 MHz signals, offsets not measured", wide, False),
    ]
    print(f"{processor()}\n")
    print_table(
        ["Input", *(f"Windows of {window:,}" for window in WINDOWS)],
        (row(*case) for case in cases),
    )


if __name__ == "__main__":
    main()
