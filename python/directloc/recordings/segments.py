"""Splits a recording into segments of contiguous samples, and places each in time.

A segment's stream index counts samples in the radio's own stream, including any that were lost.
"""

from dataclasses import dataclass, replace
from fractions import Fraction
from math import ceil

from ..model.frequencies import same_frequency
from .recording import Recording

# A host that stamps samples as they arrive over USB is wrong by far less than this.
HOST_JITTER_SECONDS = Fraction(1, 4)


@dataclass(frozen=True)
class Segment:
    """Contiguous samples at one frequency, or a placeholder for missing ones."""

    start: int
    """The index of the first sample in the recording."""
    length: int
    index: Fraction
    """The stream index of the first sample."""
    frequency: float | None
    is_calibration: bool
    absence: str | None = None
    """In a placeholder, the reason why the samples are missing. Otherwise None."""


@dataclass(frozen=True)
class Segmentation:
    """All the segments of one recording, with the time base of their stream indices."""

    segments: list[Segment]
    epoch: Fraction | None
    """The time of stream index 0, in seconds, if known."""
    resolution: Fraction
    """The resolution of the time stamps, in seconds."""

    def gaps(self) -> list[int]:
        """The number of samples lost in each gap between segments."""
        pairs = zip(self.segments, self.segments[1:], strict=False)
        lost = (round(after.index - before.index) - before.length for before, after in pairs)
        return [count for count in lost if count > 0]


def segments_of(recording: Recording, sample_rate: float | None) -> Segmentation:
    rate = Fraction(sample_rate or 0)
    captures = recording.captures
    # Writers drop trailing zeros, so the stamp with the most digits shows the clock's resolution.
    resolution = min((c.stamp.resolution for c in captures if c.stamp), default=Fraction(1))
    segments: list[Segment] = []
    epoch = None
    # stream index = capture.start + file_offset = capture.global_index + counter_offset
    file_offset = counter_offset = Fraction(0)
    for capture, stop in zip(captures, recording.capture_stops, strict=True):
        counter = capture.global_index
        index = capture.start + file_offset if counter is None else counter + counter_offset
        if capture.stamp and rate:
            epoch = capture.stamp.seconds - index / rate if epoch is None else epoch
            stamped = (capture.stamp.seconds - epoch) * rate
            if abs(stamped - index) >= _tolerance(resolution, rate, counter is not None):
                index = stamped
        file_offset = index - capture.start
        if counter is not None:
            counter_offset = index - counter
        length = min(stop, recording.samples) - capture.start
        if length > 0:
            _extend(
                segments,
                Segment(capture.start, length, index, capture.frequency, capture.is_calibration),
            )
    return Segmentation(segments, epoch, resolution)


def with_placeholders(
    segments: list[Segment], begin: Fraction, end: Fraction, shortest: int
) -> list[Segment]:
    """Adds a placeholder for each gap of `shortest` samples or more from index `begin` to `end`."""
    filled, covered_to = [], begin
    reason = "its recording starts later" if segments else "its recording is empty"
    for segment in segments:
        if segment.index - covered_to >= shortest:
            filled.append(
                Segment(0, int(segment.index - covered_to), covered_to, None, False, reason)
            )
        filled.append(segment)
        covered_to = max(covered_to, segment.index + segment.length)
        reason = "its recording has a gap, or calibration signal, here"
    if end - covered_to >= shortest or not segments:
        reason = "its recording has ended" if segments else reason
        filled.append(Segment(0, ceil(end - covered_to), covered_to, None, False, reason))
    return filled


def _tolerance(resolution: Fraction, rate: Fraction, is_counted: bool) -> Fraction:
    """The samples by which a stamp must differ from the count before it overrides the count."""
    if is_counted and resolution * rate > 1:
        return max(resolution, HOST_JITTER_SECONDS) * rate
    return max(resolution * rate, Fraction(1, 2))


def _extend(segments: list[Segment], new: Segment) -> None:
    last = segments[-1] if segments else None
    if (
        last
        and last.index + last.length == new.index
        and last.is_calibration == new.is_calibration
        and (last.frequency is None) == (new.frequency is None)
        and same_frequency(last.frequency, new.frequency)
    ):
        segments[-1] = replace(last, length=last.length + new.length)
    else:
        segments.append(new)
