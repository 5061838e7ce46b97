"""Chooses the timing by which the centre pairs windows: that of the most sites that agree."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple


class Timing(NamedTuple):
    """A site's window length and clock offset."""

    duration: float
    """The length of a window, in seconds."""
    offset: float | None
    """The centre's monotonic clock minus the site's clock, in seconds.

    It is None for recordings, which agree with any offset.
    """

    def agrees(self, other: Timing, tolerance: float) -> bool:
        if self.duration != other.duration:
            return False
        if self.offset is None or other.offset is None:
            return True
        return abs(self.offset - other.offset) <= tolerance


class Vote(NamedTuple):
    """One site's timing, and whether a message has come from that site lately."""

    timing: Timing
    is_sending: bool


def elect(
    votes: Sequence[Vote], tolerance: float, incumbent: Timing | None, own_offset: float | None
) -> Timing:
    """A timing from the middle of the largest group whose offsets span at most `tolerance` seconds.

    `incumbent` is the previous choice. `own_offset` is the offset of a site whose clock equals the
    centre's. The centre's clock may be as wrong as any other, so it only breaks ties.
    """
    timings = [vote.timing for vote in votes]
    group_size = [1] * len(votes)
    for first in timings:
        group = [
            index
            for index, other in enumerate(timings)
            if first.agrees(other, tolerance) and (other.offset or 0) >= (first.offset or 0)
        ]
        for index in group:
            group_size[index] = max(group_size[index], len(group))

    def rank(index: int) -> tuple[float, ...]:
        timing, is_sending = votes[index]
        own = Timing(timing.duration, own_offset)
        return (
            group_size[index],
            is_sending,
            # Prefer the middle of the group. Seen from its edge, network jitter would push the
            # sites at the other edge out of tolerance.
            sum(timing.agrees(other, tolerance / 2) for other in timings),
            timing.agrees(own, tolerance / 2),
            incumbent is not None and timing.agrees(incumbent, tolerance / 2),
            # Prefer the later clock, since a computer with no clock battery boots in the past.
            -(timing.offset or 0),
        )

    return timings[max(range(len(votes)), key=rank)]
