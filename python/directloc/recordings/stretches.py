"""One recording's captures as stretches of unbroken samples, each with its place in time."""

from dataclasses import dataclass, replace
from fractions import Fraction
from math import ceil

from ..model.frequencies import same_frequency
from .recording import Recording

# A host that stamps samples as they arrive over USB is off by far less than this.
HOST_JITTER_SECONDS = Fraction(1, 4)


@dataclass(frozen=True)
class Stretch:
    start: int
    """In the recording."""
    length: int
    index: Fraction
    """Of its first sample in the radio's own stream, which counts lost samples too."""
    frequency: float | None
    is_calibration: bool
    absence: str | None = None
    """Why there are no samples, if this only stands for a time that the recording lacks."""


@dataclass(frozen=True)
class Stretches:
    stretches: list[Stretch]
    epoch: Fraction | None
    """The time of the stream's index 0, in seconds, if known."""
    resolution: Fraction
    """Of the time stamps, in seconds."""

    def gaps(self) -> list[int]:
        """Samples lost between one stretch and the next."""
        pairs = zip(self.stretches, self.stretches[1:], strict=False)
        lost = (round(after.index - before.index) - before.length for before, after in pairs)
        return [count for count in lost if count > 0]


def stretches_of(recording: Recording, sample_rate: float | None) -> Stretches:
    rate = Fraction(sample_rate or 0)
    captures = recording.captures
    # Writers drop trailing zeros, so the longest stamp shows what the clock resolves.
    resolution = min((c.stamp.resolution for c in captures if c.stamp), default=Fraction(1))
    stretches: list[Stretch] = []
    epoch = None
    # Both are what to add to a count to get the index: to `start`, and to `global_index`.
    ahead_of_file = ahead_of_counter = Fraction(0)
    for capture, stop in zip(captures, recording.capture_stops, strict=True):
        counter = capture.global_index
        index = capture.start + ahead_of_file if counter is None else counter + ahead_of_counter
        if capture.stamp and rate:
            epoch = capture.stamp.seconds - index / rate if epoch is None else epoch
            stamped = (capture.stamp.seconds - epoch) * rate
            if abs(stamped - index) >= _tolerance(resolution, rate, counter is not None):
                index = stamped
        ahead_of_file = index - capture.start
        if counter is not None:
            ahead_of_counter = index - counter
        length = min(stop, recording.samples) - capture.start
        if length > 0:
            _extend(
                stretches,
                Stretch(capture.start, length, index, capture.frequency, capture.is_calibration),
            )
    return Stretches(stretches, epoch, resolution)


def with_absences(
    stretches: list[Stretch], begin: Fraction, end: Fraction, shortest: int
) -> list[Stretch]:
    """Adds a stand-in for each time from `begin` to `end` that is lacking, and not too short."""
    filled, reached = [], begin
    reason = "its recording starts later" if stretches else "its recording is empty"
    for stretch in stretches:
        if stretch.index - reached >= shortest:
            filled.append(Stretch(0, int(stretch.index - reached), reached, None, False, reason))
        filled.append(stretch)
        reached = max(reached, stretch.index + stretch.length)
        reason = "its recording has a gap, or calibration signal, here"
    if end - reached >= shortest or not stretches:
        reason = "its recording has ended" if stretches else reason
        filled.append(Stretch(0, ceil(end - reached), reached, None, False, reason))
    return filled


def _tolerance(resolution: Fraction, rate: Fraction, is_counted: bool) -> Fraction:
    """Samples by which a stamp must differ from the count before it is believed."""
    if is_counted and resolution * rate > 1:
        return max(resolution, HOST_JITTER_SECONDS) * rate
    return max(resolution * rate, Fraction(1, 2))


def _extend(stretches: list[Stretch], new: Stretch) -> None:
    last = stretches[-1] if stretches else None
    if (
        last
        and last.index + last.length == new.index
        and last.is_calibration == new.is_calibration
        and (last.frequency is None) == (new.frequency is None)
        and same_frequency(last.frequency, new.frequency)
    ):
        stretches[-1] = replace(last, length=last.length + new.length)
    else:
        stretches.append(new)
