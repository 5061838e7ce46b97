"""Sorts recordings whose order the user did not give."""

import re
from collections.abc import Sequence
from itertools import accumulate

from .recording import Recording


def natural_order(name: object) -> list[str | int]:
    """A sort key that puts ch2 before ch10."""
    return [int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", str(name))]


def in_order_of_channels(recordings: Sequence[Recording]) -> list[Recording]:
    """Sorts each run of files that makes up one array by `spatial:channel_index`."""
    ordered: list[Recording] = []
    while len(ordered) < len(recordings):
        first, *following = recordings[len(ordered) :]
        parts = [first]
        for recording in following:
            is_full = sum(part.channels for part in parts) == first.array_channels
            if is_full or recording.channel_index in (None, *(p.channel_index for p in parts)):
                break
            parts.append(recording)
        by_index = sorted(parts, key=lambda part: part.channel_index or 0)
        starts = list(accumulate((part.channels for part in by_index[:-1]), initial=0))
        # Some writers count from 1.
        lowest = by_index[0].channel_index
        fits = lowest in (0, 1) and all(
            part.channel_index == start + lowest
            for part, start in zip(by_index, starts, strict=True)
        )
        ordered += by_index if fits else [first]
    return ordered
