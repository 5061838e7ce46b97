"""Resamples recordings whose true rates differ slightly onto a common grid of sample times."""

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
from .segments import Segmentation, segments_of

# Crystals differ by less than this fraction. A larger difference is probably a wrong setting,
# unless GPS stamps measured the rates: KiwiSDRs run at 12 or 20.25 kHz as their owners choose.
_RATE_TOLERANCE = 1e-3
# The interpolator is a Kaiser-windowed sinc, whose error is 70 dB down over nine tenths of the
# band.
_HALF_TAPS, _KAISER_BETA = 24, 7.4
# The filter bank has this many fractional delays. _BLOCK samples are interpolated at a time.
_PHASES = 256
_BLOCK = 2048


@dataclass(frozen=True, eq=False, kw_only=True)
class _Resampled(Recording):
    """A recording that interpolates `source` as it is read."""

    source: Recording
    positions: tuple[float, ...]
    """The fractional index in the source of each capture's first sample."""
    step: float
    """Source samples for each output sample."""

    @property
    def files(self) -> tuple[Recording, ...]:
        return self.source.files

    @cached_property
    def _drift_table(self) -> np.ndarray:
        # Rows are the sample index and the delay. A delay is limited to one sample, since more
        # would be a gap and would read past the margins.
        return np.clip(np.array(self.source.drift or [(0, 0)]), [0, -1], [np.inf, 1]).T

    def _read_in(self, capture: Capture, start: int, count: int) -> np.ndarray:
        first = self.positions[bisect_right(self.capture_stops, start)]
        positions = first + (start - capture.start + np.arange(count)) * self.step
        positions -= np.interp(positions, self._drift_table[0], self._drift_table[1])
        blocks = (positions[at : at + _BLOCK] for at in range(0, count, _BLOCK))
        return np.hstack([_interpolated(self.source, block, self.step) for block in blocks])


def on_common_grid(recordings: Sequence[Recording], ignore_times: bool) -> Sequence[Recording]:
    """Returns the recordings at one sample rate.

    With `ignore_times`, each recording's new sample times count from its own first sample.
    """
    rated = [(r, r.sample_rate) for r in recordings if r.sample_rate and r.samples]
    for recording, rate in rated:
        is_measured = recording.drift and rated[0][0].drift
        if not (is_measured or isclose(rate, rated[0][1], rel_tol=_RATE_TOLERANCE)):
            raise DirectlocError(
                f"the sample rates differ: {rated[0][0].name} has {rated[0][1]:.12g} and "
                f"{recording.name} has {rate:.12g} samples a second; record or resample them at "
                "one rate"
            )
    is_steady = all(isclose(rate, rated[0][1], rel_tol=1e-10) and not r.drift for r, rate in rated)
    if is_steady or len(rated) == 1:
        return recordings
    lowest = min(rate for _, rate in rated)
    common = median_low(rate for _, rate in rated if _cutoff_divisor(rate / lowest) == 1)
    segments = {r: segments_of(r, r.sample_rate or common) for r in recordings if r.samples}
    epochs = [own.epoch for own in segments.values() if own.epoch is not None]
    grid_epoch = min(epochs) if len(epochs) == len(segments) and not ignore_times else None
    return [
        _resampled(recording, segments[recording], common, grid_epoch)
        if recording.samples
        else recording
        for recording in recordings
    ]


def _resampled(
    source: Recording, own: Segmentation, rate: float, grid_epoch: Fraction | None
) -> Recording:
    """`source`, whose segments are `own`, resampled to `rate`.

    `grid_epoch` is the time of the grid's sample 0. None puts it at the source's first sample.
    """
    own_rate = Fraction(source.sample_rate or rate)
    step = own_rate / Fraction(rate)
    # The index of the grid's sample 0 in the source's stream.
    origin = (
        own.segments[0].index if grid_epoch is None else (grid_epoch - (own.epoch or 0)) * own_rate
    )
    margin = _filter_bank(_cutoff_divisor(float(step))).shape[1] // 2 + 2
    captures, positions, samples = [], [], 0
    for segment in own.segments:
        first = ceil((segment.index + margin - origin) / step)
        stop = floor((segment.index + segment.length - margin - origin) / step)
        if stop <= first:
            continue
        index = origin + first * step
        stamp = None if own.epoch is None else Stamp(own.epoch + index / own_rate, own.resolution)
        captures.append(
            Capture(
                start=samples,
                frequency=segment.frequency,
                stamp=stamp,
                global_index=first if stamp or len(own.segments) > 1 else None,
                is_calibration=segment.is_calibration,
            )
        )
        positions.append(float(segment.start + index - segment.index))
        samples += stop - first
    return _Resampled(
        **source.description(
            samples=samples, captures=tuple(captures) or (Capture(),), sample_rate=rate, drift=()
        ),
        source=source,
        positions=tuple(positions),
        step=float(step),
    )


def _cutoff_divisor(step: float) -> float:
    """The factor by which the filter's passband must shrink to prevent aliasing."""
    return step if step > 1 + 2 * _RATE_TOLERANCE else 1


def _interpolated(source: Recording, positions: np.ndarray, step: float) -> np.ndarray:
    table = _filter_bank(_cutoff_divisor(step))
    half_taps = table.shape[1] // 2
    whole, phases = np.divmod(positions * _PHASES, _PHASES)
    before = whole.astype(np.int64)
    rows = np.minimum(phases.astype(np.intp), _PHASES - 1)
    fraction = (phases - rows).astype(np.float32)[:, None]
    taps = table[rows] * (1 - fraction) + table[rows + 1] * fraction
    low = int(before.min())
    samples = source.read(low + 1 - half_taps, int(before.max()) - low + 2 * half_taps)
    windows = (sliding_window_view(row, 2 * half_taps)[before - low] for row in samples)
    with np.errstate(all="ignore"):
        return np.stack([np.einsum("nk,nk->n", own, taps) for own in windows])


@lru_cache(maxsize=16)
def _filter_bank(cutoff_divisor: float) -> np.ndarray:
    """A polyphase filter bank (_PHASES + 1, taps), with rows for delays from 0 to 1 sample."""
    half_taps = ceil(_HALF_TAPS * cutoff_divisor)
    distances = np.arange(1 - half_taps, half_taps + 1) - np.linspace(0, 1, _PHASES + 1)[:, None]
    window = np.i0(_KAISER_BETA * np.sqrt(1 - (distances / half_taps) ** 2)) / np.i0(_KAISER_BETA)
    return (np.sinc(distances / cutoff_divisor) / cutoff_divisor * window).astype(np.float32)
