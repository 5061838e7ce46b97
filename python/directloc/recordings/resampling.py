"""Recordings whose true rates differ, brought onto one grid of times."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, lru_cache
from math import ceil, floor, isclose
from statistics import median_low

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..model.errors import DirectlocError
from ..text.datetimes import Stamp
from .recording import Capture, Recording
from .stretches import Stretches, stretches_of

# Crystals differ by less than this. More is another setting, and so likely a mistake, unless GPS
# stamps have measured the rates: KiwiSDRs run at 12 or 20.25 kHz as their owners choose.
_SLIGHTLY = 1e-3
# A Kaiser-windowed sinc, whose error is 70 dB down over nine tenths of the band.
_REACH, _KAISER_BETA = 24, 7.4
_PHASES = 256
_BLOCK = 2048


@dataclass(frozen=True, eq=False, kw_only=True)
class _Resampled(Recording):
    source: Recording
    positions: tuple[float, ...]
    """Of each capture's first sample, in the source."""
    step: float
    """The source's samples for each of these."""

    @property
    def files(self) -> tuple[Recording, ...]:
        return self.source.files

    @cached_property
    def _lateness(self) -> np.ndarray:
        # More than a sample would be a gap, and would reach past the margins.
        return np.clip(np.array(self.source.drift or [(0, 0)]), [0, -1], [np.inf, 1]).T

    def _read_in(self, capture: Capture, start: int, count: int) -> np.ndarray:
        first = self.positions[bisect_right(self.capture_stops, start)]
        positions = first + (start - capture.start + np.arange(count)) * self.step
        positions -= np.interp(positions, self._lateness[0], self._lateness[1])
        blocks = (positions[at : at + _BLOCK] for at in range(0, count, _BLOCK))
        return np.hstack([_interpolated(self.source, block, self.step) for block in blocks])


def on_one_grid(recordings: Sequence[Recording], ignore_times: bool) -> Sequence[Recording]:
    """Unchanged if they have one rate already. With `ignore_times` the grids start together."""
    rated = [(r, r.sample_rate) for r in recordings if r.sample_rate and r.samples]
    for recording, rate in rated:
        is_measured = recording.drift and rated[0][0].drift
        if not (is_measured or isclose(rate, rated[0][1], rel_tol=_SLIGHTLY)):
            raise DirectlocError(
                f"the sample rates differ: {rated[0][0].name} has {rated[0][1]:.12g} and "
                f"{recording.name} has {rate:.12g} samples a second; record or resample them at "
                "one rate"
            )
    is_steady = all(isclose(rate, rated[0][1], rel_tol=1e-10) and not r.drift for r, rate in rated)
    if is_steady or len(rated) == 1:
        return recordings
    lowest = min(rate for _, rate in rated)
    common = median_low(rate for _, rate in rated if _narrowing(rate / lowest) == 1)
    stretches = {r: stretches_of(r, r.sample_rate or common) for r in recordings if r.samples}
    epochs = [own.epoch for own in stretches.values() if own.epoch is not None]
    zero = min(epochs) if len(epochs) == len(stretches) and not ignore_times else None
    return [
        _resampled(recording, stretches[recording], common, zero)
        if recording.samples
        else recording
        for recording in recordings
    ]


def _resampled(source: Recording, own: Stretches, rate: float, zero: Fraction | None) -> Recording:
    """`zero` is the time of the grid's sample 0, if that is not just the source's first."""
    own_rate = Fraction(source.sample_rate or rate)
    step = own_rate / Fraction(rate)
    # The index in the source's own stream of the grid's sample 0.
    origin = own.stretches[0].index if zero is None else (zero - (own.epoch or 0)) * own_rate
    margin = _taps(_narrowing(float(step))).shape[1] // 2 + 2
    captures, positions, samples = [], [], 0
    for stretch in own.stretches:
        first = ceil((stretch.index + margin - origin) / step)
        stop = floor((stretch.index + stretch.length - margin - origin) / step)
        if stop <= first:
            continue
        index = origin + first * step
        stamp = None if own.epoch is None else Stamp(own.epoch + index / own_rate, own.resolution)
        captures.append(
            Capture(
                start=samples,
                frequency=stretch.frequency,
                stamp=stamp,
                global_index=first if stamp or len(own.stretches) > 1 else None,
                is_calibration=stretch.is_calibration,
            )
        )
        positions.append(float(stretch.start + index - stretch.index))
        samples += stop - first
    return _Resampled(
        **source.description(
            samples=samples, captures=tuple(captures) or (Capture(),), sample_rate=rate, drift=()
        ),
        source=source,
        positions=tuple(positions),
        step=float(step),
    )


def _narrowing(step: float) -> float:
    """How many times narrower the band must be made, so that nothing aliases."""
    return step if step > 1 + 2 * _SLIGHTLY else 1


def _interpolated(source: Recording, positions: np.ndarray, step: float) -> np.ndarray:
    table = _taps(_narrowing(step))
    reach = table.shape[1] // 2
    whole, phases = np.divmod(positions * _PHASES, _PHASES)
    before = whole.astype(np.int64)
    rows = np.minimum(phases.astype(np.intp), _PHASES - 1)
    between = (phases - rows).astype(np.float32)[:, None]
    taps = table[rows] * (1 - between) + table[rows + 1] * between
    low = int(before.min())
    samples = source.read(low + 1 - reach, int(before.max()) - low + 2 * reach)
    windows = (sliding_window_view(row, 2 * reach)[before - low] for row in samples)
    with np.errstate(all="ignore"):
        return np.stack([np.einsum("nk,nk->n", own, taps) for own in windows])


@lru_cache(maxsize=16)
def _taps(narrowing: float) -> np.ndarray:
    """A row for each fraction of a sample from 0 to 1."""
    reach = ceil(_REACH * narrowing)
    distances = np.arange(1 - reach, reach + 1) - np.linspace(0, 1, _PHASES + 1)[:, None]
    window = np.i0(_KAISER_BETA * np.sqrt(1 - (distances / reach) ** 2)) / np.i0(_KAISER_BETA)
    return (np.sinc(distances / narrowing) / narrowing * window).astype(np.float32)
