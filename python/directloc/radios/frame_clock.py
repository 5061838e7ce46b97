"""Turns a Kraken's rough frame times into a time for each sample."""

from __future__ import annotations

from fractions import Fraction

TOLERANCE = Fraction(1, 20)
"""Seconds of USB, scheduling and network delay that prove nothing about the sample count."""
SETTLING_SECONDS = 1.0


class FrameClock:
    """Counts samples from one stamp, and takes a new stamp only when the count is clearly wrong.

    Stamps jitter by thousands of samples. Following each would break the stream at every frame.
    """

    def __init__(self) -> None:
        self._next: Fraction | None = None
        self._astray_since = 0.0
        self._least_error = Fraction(0)

    def forget(self) -> None:
        """An unknown number of samples has gone by."""
        self._next = None

    def place(
        self, stamp: Fraction, duration: Fraction, missed: int, now: float
    ) -> tuple[Fraction, bool]:
        """The time of a frame's first sample, and whether it follows on from the last frame.

        `stamp` is the rough time of that sample, `missed` counts the frames since the last that
        was placed, and `now` is any steady clock.
        """
        start = stamp
        if self._next is not None:
            counted = self._next + missed * duration
            if not missed:
                start = counted + self._correction(stamp - counted, now)
            elif abs(stamp - counted) <= TOLERANCE or 0 < self._next - stamp < SETTLING_SECONDS:
                start = counted
        follows = start == self._next
        if not follows:
            self._least_error = Fraction(0)
        self._next = start + duration
        return start, follows

    def _correction(self, error: Fraction, now: float) -> Fraction:
        """A delay passes, while drift, a step of the host's clock and unreported losses stay."""
        if abs(error) <= TOLERANCE:
            self._least_error = Fraction(0)
        elif error * self._least_error <= 0:
            self._astray_since, self._least_error = now, error
        else:
            self._least_error = min(self._least_error, error, key=abs)
            if now - self._astray_since >= SETTLING_SECONDS:
                return self._least_error
        return Fraction(0)
