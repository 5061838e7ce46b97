"""Turns a Kraken's jittery frame timestamps into a time for each sample."""

from __future__ import annotations

from fractions import Fraction

TOLERANCE = Fraction(1, 20)
"""Seconds by which USB, scheduling and network delay can move a timestamp with no sample lost."""
SETTLING_SECONDS = 1.0
"""How long the timestamps must disagree with the count of samples before they are believed."""


class FrameClock:
    """Keeps time by counting samples, and returns to the timestamps only when the count is wrong.

    Timestamps jitter by thousands of samples. Following each would break the stream at every frame.
    """

    def __init__(self) -> None:
        self._next_start: Fraction | None = None
        self._error_since = 0.0
        self._min_error = Fraction(0)

    def reset(self) -> None:
        """Call this when an unknown number of samples has been missed."""
        self._next_start = None

    def timestamp(
        self, stamp: Fraction, duration: Fraction, missed: int, now: float
    ) -> tuple[Fraction, bool]:
        """The time of a frame's first sample, and whether the frame is contiguous with the last.

        `stamp` is the rough time of that sample, `missed` counts the frames skipped since the last
        call, and `now` is any monotonic clock. Times are in seconds.
        """
        start = stamp
        if self._next_start is not None:
            counted = self._next_start + missed * duration
            if not missed:
                start = counted + self._correction(stamp - counted, now)
            elif (
                abs(stamp - counted) <= TOLERANCE or 0 < self._next_start - stamp < SETTLING_SECONDS
            ):
                start = counted
        is_contiguous = start == self._next_start
        if not is_contiguous:
            self._min_error = Fraction(0)
        self._next_start = start + duration
        return start, is_contiguous

    def _correction(self, error: Fraction, now: float) -> Fraction:
        """The smallest error seen, once errors of one sign have lasted SETTLING_SECONDS, or else 0.

        A delay is transient, whereas drift, a step of the host's clock and unreported losses
        persist.
        """
        if abs(error) <= TOLERANCE:
            self._min_error = Fraction(0)
        elif error * self._min_error <= 0:
            self._error_since, self._min_error = now, error
        else:
            self._min_error = min(self._min_error, error, key=abs)
            if now - self._error_since >= SETTLING_SECONDS:
                return self._min_error
        return Fraction(0)
