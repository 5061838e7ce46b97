"""Files of one array that follow each other in time, as one recording."""

import re
from bisect import bisect_right
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from itertools import accumulate, combinations, pairwise
from math import isclose

import numpy as np

from .recording import Capture, Recording
from .sigmf_spatial import has_moved, moves_or_turns
from .stretches import HOST_JITTER_SECONDS

# Rates that are fitted to each file's own stamps differ by less than this.
_SAME_RATE = 1e-6
_MOST_NOTES, _MOST_WORDS = 3, 12

Series = list[Recording]


@dataclass(frozen=True, eq=False, kw_only=True)
class JoinedRecording(Recording):
    parts: tuple[Recording, ...]

    @property
    def files(self) -> tuple[Recording, ...]:
        return self.parts

    @cached_property
    def _starts(self) -> list[int]:
        return list(accumulate((part.samples for part in self.parts[:-1]), initial=0))

    def _read_in(self, capture: Capture, start: int, count: int) -> np.ndarray:
        at = bisect_right(self._starts, start) - 1
        return self.parts[at].read(start - self._starts[at], count)


def joined(
    recordings: Sequence[Recording], channels: int, sample_rate: float | None = None
) -> list[Recording]:
    """Joins them if in just one way that leaves so many channels, and else changes nothing.

    Times cannot tell whose file comes next where several arrays record at once. So the files of
    one array must also share some word or number of their paths, which the others lack.
    """
    if sum(recording.channels for recording in recordings) <= channels:
        return list(recordings)
    filled = [recording for recording in recordings if recording.samples]
    ways: dict[frozenset[Hashable], list[Series]] = {}
    for labels in _labellings(filled):
        groups: dict[Hashable, Series] = {}
        for recording, label in zip(filled, labels, strict=True):
            key = (label, recording.channels, recording.channel_index)
            groups.setdefault(key, []).append(recording)
        way = frozenset(map(tuple, groups.values()))
        if way not in ways and sum(group[0].channels for group in groups.values()) == channels:
            ways[way] = [_in_time_order(group, sample_rate) for group in groups.values()]
    possible = [way for way in ways.values() if all(way)]
    empty = [recording for recording in recordings if not recording.samples]
    # Heimdall's calibration leaves frames with nothing to use. Other files are one too many.
    has_series = any(series[1:] for way in possible for series in way)
    if len(possible) != 1 or not (has_series or all(r.name.endswith(".iqf") for r in empty)):
        return list(recordings)
    first, *others = map(_join, possible[0])
    if empty:
        why = empty[0].notes[0] if empty[0].notes else f"{empty[0].name} is empty"
        more = f"; {len(empty) - 1} more file(s) give no samples either" if empty[1:] else ""
        first = replace(first, notes=(*first.notes, why + more))
    return [first, *others]


def _labellings(recordings: Sequence[Recording]) -> Iterator[Sequence[Hashable]]:
    """What may tell arrays apart: nothing, the paths without numbers, or up to two words."""
    yield [None] * len(recordings)
    words = [re.findall(r"\d+|[^\W\d_]+", recording.name) for recording in recordings]
    columns: list[Sequence[Hashable]] = [[re.sub(r"\d+", "", r.name) for r in recordings]]
    for at in range(max(map(len, words), default=0)):
        columns.append([own[at] if at < len(own) else "" for own in words])
    columns = [column for column in columns if 1 < len(set(column)) < len(recordings)]
    yield from columns
    for one, other in combinations(columns[:_MOST_WORDS], 2):
        yield list(zip(one, other, strict=True))


def _in_time_order(group: Series, sample_rate: float | None) -> Series:
    """Empty unless each begins after the one before has ended."""
    rates = [recording.sample_rate or sample_rate or 0 for recording in group]
    if not isclose(min(rates), max(rates), rel_tol=_SAME_RATE):
        return []
    stamps = [recording.captures[0].stamp for recording in group]
    if rates[0] and all(stamps):
        rate = Fraction(rates[0])
        starts = [stamp.seconds * rate for stamp in stamps if stamp]
        slack = max(HOST_JITTER_SECONDS, *(stamp.resolution for stamp in stamps if stamp)) * rate
    elif any(recording.stream_offset for recording in group):
        starts, slack = [Fraction(recording.stream_offset) for recording in group], Fraction(0)
    else:
        starts, slack = [Fraction(r.captures[0].global_index or 0) for r in group], Fraction(0)
    ordered = sorted(zip(starts, group, strict=True), key=lambda pair: pair[0])
    for (start, recording), (following, _) in pairwise(ordered):
        if start + recording.samples - following > min(slack, Fraction(recording.samples, 2)):
            return []
    return [recording for _, recording in ordered]


def _join(parts: Series) -> Recording:
    first = parts[0]
    counters = [part.captures[0].global_index for part in parts]
    # Some writers count afresh in each file.
    is_counted = all(a is not None and b is not None and a < b for a, b in pairwise(counters))
    is_split = any(part.stream_offset for part in parts)
    captures: list[Capture] = []
    drift: list[tuple[float, float]] = []
    samples = 0
    for part in parts:
        for capture in part.captures:
            counter = part.stream_offset + capture.start if is_split else None
            captures.append(
                replace(
                    capture,
                    start=samples + capture.start,
                    global_index=capture.global_index if is_counted else counter,
                    frequency=capture.frequency or (captures[-1].frequency if captures else None),
                )
            )
        drift += [(samples + at, lateness) for at, lateness in part.drift]
        samples += part.samples
    notes = [note for part in parts for note in part.notes][:_MOST_NOTES]
    surveys, survey = [part.survey for part in parts if part.survey], first.survey
    if survey and any(each.track for each in surveys):
        survey = replace(survey, track=tuple(point for each in surveys for point in each.track))
    elif has_moved(surveys):
        notes.append(moves_or_turns(f"{first.name} and the files that follow it"))
    return JoinedRecording(
        **first.description(
            samples=samples,
            captures=tuple(captures),
            drift=tuple(drift),
            notes=tuple(notes),
            survey=survey,
            is_placed=False,
        ),
        parts=tuple(parts),
    )
