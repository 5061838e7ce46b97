"""Cuts a site's stream into windows that begin at the same instants at every site."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

_HALF_TAPS = 16
_KAISER_BETA = 5.0
_NEGLIGIBLE_SHIFT = 1e-3


@dataclass(frozen=True, eq=False)
class Piece:
    """Consecutive samples (channels, n) of one window. Its pieces come in order, with no gap.

    `window_time` is the time of the window's first sample, and `window_length` is in samples.
    `opens` and `closes` mark the window's first and last piece.
    """

    samples: np.ndarray
    window_time: Fraction
    window_length: int
    opens: bool
    closes: bool


class WindowGrid:
    """Window k holds the samples from time k * duration on. Make a new grid after a gap.

    Each site's decimator starts when its radio does, so the sites' samples lie up to half a sample
    period apart even on a common clock. With `interpolate`, a fractional delay filter moves the
    samples to whole multiples of the sample period.
    """

    def __init__(
        self, start: Fraction, sample_rate: float, duration: Fraction, interpolate: bool
    ) -> None:
        self._rate = Fraction(sample_rate)
        self._samples_per_window = duration * self._rate
        self._index = round(start * self._rate)
        shift = float(self._index - start * self._rate)
        self._taps = (
            _fractional_delay_taps(shift)
            if interpolate and abs(shift) > _NEGLIGIBLE_SHIFT
            else None
        )
        self._history: np.ndarray | None = None
        if self._taps is not None:
            self._index += _HALF_TAPS
        self._window = math.floor((self._index - 1) / self._samples_per_window)
        self._stop = self._first_index(self._window + 1)
        self._advance()

    def cut(self, samples: np.ndarray) -> Iterator[Piece]:
        """Take the next (channels, n) samples. Those before the first whole window are dropped."""
        if self._taps is not None:
            samples = self._shifted(samples, self._taps)
        while samples.shape[1]:
            early = self._index < self._start
            count = min((self._start if early else self._stop) - self._index, samples.shape[1])
            opens, self._index = self._index == self._start, self._index + count
            if not early:
                closes = self._index == self._stop
                length = self._stop - self._start
                yield Piece(samples[:, :count], self._time, length, opens, closes)
                if closes:
                    self._advance()
            samples = samples[:, count:]

    def _advance(self) -> None:
        self._window += 1
        self._start, self._stop = self._stop, self._first_index(self._window + 1)
        self._time = self._start / self._rate

    def _first_index(self, window: int) -> int:
        return math.ceil(window * self._samples_per_window)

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
