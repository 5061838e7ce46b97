"""The spectrum of a radio's whole band, for the page's waterfall when there is no scan."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from gnuradio import blocks, fft, gr

from ...model.surface import Spectrum

# Bins about this wide show the shape of a 12.5 kHz channel.
_BIN_HZ, _FEWEST_BINS, _MOST_BINS = 1200, 256, 2048
# A row averages so many FFTs. They are spread over its whole time, so that a burst of a few
# milliseconds shows.
_ROW_SECONDS, _FFTS_IN_A_ROW = 0.2, 48


class SpectrumProbe:
    """Connects itself to the first antenna of `source` in `top`. `rate` is the expected one."""

    def __init__(self, top: Any, source: Any, rate: float) -> None:
        self._source = source
        size = self._size = min(
            max(2 ** round(math.log2(rate / _BIN_HZ)), _FEWEST_BINS), _MOST_BINS
        )
        ffts = max(round(_ROW_SECONDS * rate / size), 1)
        stride = math.ceil(ffts / _FFTS_IN_A_ROW)
        self._rows = blocks.vector_sink_f(size)
        top.connect(
            (source, 0),
            blocks.keep_m_in_n(gr.sizeof_gr_complex, size, size * stride, 0),
            blocks.stream_to_vector(gr.sizeof_gr_complex, size),
            fft.fft_vcc(size, True, fft.window.blackmanharris(size), True),
            blocks.complex_to_mag_squared(size),
            blocks.integrate_ff(ffts // stride, size),
            self._rows,
        )

    def take(self) -> Spectrum | None:
        """The peaks of the rows since the last call, in dB over their median. Call it often."""
        if not (values := self._rows.data()):
            return None
        self._rows.reset()
        power, band = np.reshape(values, (-1, self._size)).max(axis=0), self._source.band()
        if not band or not np.min(power) > 0:
            return None
        rate, centre = band
        levels = 10 * np.log10(power / np.median(power))
        return Spectrum(centre - rate / 2, rate / self._size, levels.astype(np.float32))
