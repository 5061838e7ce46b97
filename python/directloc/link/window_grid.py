"""Cuts a site's stream into windows that begin at the same instants at every site."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from fractions import Fraction

import numpy as np

from ..windows.cutting import WindowCutter

_HALF_TAPS = 16
_KAISER_BETA = 5.0
_NEGLIGIBLE_SHIFT = 1e-3


class WindowGrid:
    """Cuts samples into windows by their time, and passes each window's samples to `accumulate`.

    Window k holds the samples from time k * duration on. Make a new grid after a gap.

    Each site's decimator starts when its radio does, so the sites' samples lie up to half a sample
    period apart even on a common clock. With `interpolate`, a fractional delay filter moves the
    samples to whole multiples of the sample period.
    """

    def __init__(
        self,
        accumulate: Callable[[np.ndarray], object],
        start: Fraction,
        sample_rate: float,
        duration: Fraction,
        interpolate: bool,
    ) -> None:
        self._rate = Fraction(sample_rate)
        first = round(start * self._rate)
        shift = float(first - start * self._rate)
        self._taps = (
            _fractional_delay_taps(shift)
            if interpolate and abs(shift) > _NEGLIGIBLE_SHIFT
            else None
        )
        self._history: np.ndarray | None = None
        first += 0 if self._taps is None else _HALF_TAPS
        self._cutter = WindowCutter(accumulate, duration * self._rate, first)

    def add(self, samples: np.ndarray) -> Iterator[tuple[Fraction, int]]:
        """Passes (channels, n) samples on, and yields the start and length of each ended window."""
        if self._taps is not None:
            samples = self._shifted(samples, self._taps)
        for span in self._cutter.add(samples):
            yield span.start / self._rate, len(span)

    def _shifted(self, samples: np.ndarray, taps: np.ndarray) -> np.ndarray:
        joined = samples if self._history is None else np.hstack([self._history, samples])
        self._history = joined[:, -2 * _HALF_TAPS :].copy()
        if joined.shape[1] < len(taps):
            return joined[:, :0]
        return np.array([np.correlate(channel, taps, "valid") for channel in joined])


def _fractional_delay_taps(shift: float) -> np.ndarray:
    """Kaiser-windowed sinc taps that interpolate `shift` samples after the middle tap."""
    distance = np.arange(-_HALF_TAPS, _HALF_TAPS + 1) - shift
    taper = np.i0(_KAISER_BETA * np.sqrt(1 - (distance / (_HALF_TAPS + 1)) ** 2))
    taps = np.sinc(distance) * taper
    return (taps / taps.sum()).astype(np.complex64)
