"""Chooses whose time the centre follows: that of the largest group of sites that agree."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple


class Timing(NamedTuple):
    duration: float
    """Of a window."""
    offset: float | None
    """As `SiteClock.offset`. Recordings have none, and agree with any."""

    def agrees(self, other: Timing, tolerance: float) -> bool:
        if self.duration != other.duration:
            return False
        if self.offset is None or other.offset is None:
            return True
        return abs(self.offset - other.offset) <= tolerance


class Vote(NamedTuple):
    timing: Timing
    is_sending: bool


def elect(
    votes: Sequence[Vote], tolerance: float, incumbent: Timing | None, own_offset: float | None
) -> Timing:
    """A timing from the heart of the largest group whose offsets span at most `tolerance`.

    `own_offset` is what a site would have if its clock were the centre's. That clock may be as
    wrong as any, so it only breaks ties.
    """
    timings = [vote.timing for vote in votes]
    largest = [1] * len(votes)
    for first in timings:
        group = [
            index
            for index, other in enumerate(timings)
            if first.agrees(other, tolerance) and (other.offset or 0) >= (first.offset or 0)
        ]
        for index in group:
            largest[index] = max(largest[index], len(group))

    def merit(index: int) -> tuple[float, ...]:
        timing, is_sending = votes[index]
        own = Timing(timing.duration, own_offset)
        return (
            largest[index],
            is_sending,
            # From the edge of a group, the jitter of a link would put its far side out of reach.
            sum(timing.agrees(other, tolerance / 2) for other in timings),
            timing.agrees(own, tolerance / 2),
            incumbent is not None and timing.agrees(incumbent, tolerance / 2),
            # A computer with no clock battery starts in the past.
            -(timing.offset or 0),
        )

    return timings[max(range(len(votes)), key=merit)]
