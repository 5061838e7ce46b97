from fractions import Fraction

import numpy as np
import pytest
from gnuradio.directloc.windows.cutting import WindowCutter


@pytest.mark.parametrize("length", [1, 7, Fraction(22, 7)])
@pytest.mark.parametrize("first", [0, 5, 22, -3])
def test_each_window_holds_its_own_indices_however_the_stream_arrives(length, first):
    indices, pieces, windows = np.arange(first, first + 100), [], []
    cutter = WindowCutter(lambda samples: pieces.extend(samples[0]), length, first)
    for block in np.split(indices, np.sort(np.random.default_rng(0).integers(0, 100, 12))):
        for span in cutter.add(block[None]):
            assert pieces == list(span)
            windows.append(pieces.copy())
            pieces.clear()
    everything = range(first - 20, first + 120)
    groups = ([at for at in everything if at // length == k] for k in range(-30, 150))
    assert windows == [own for own in groups if own and set(own) <= set(indices)]
