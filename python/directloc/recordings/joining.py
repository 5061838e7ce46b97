"""Joins consecutive files of one array into one recording."""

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
from .segments import HOST_JITTER_SECONDS
from .sigmf_spatial import has_moved, movement_warning

# The sample rates that time stamps give for one receiver's files differ by less than this fraction.
_RATE_TOLERANCE = 1e-6
# A joined recording keeps _MAX_NOTES warnings. Up to _MAX_WORDS labels from paths are paired.
_MAX_NOTES, _MAX_WORDS = 3, 12

Series = list[Recording]
"""The files of one array, which follow each other in time."""


@dataclass(frozen=True, eq=False, kw_only=True)
class JoinedRecording(Recording):
    """Consecutive files, read as one."""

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
    """Joins the files if exactly one grouping gives `channels` in all, and otherwise leaves them.

    When several arrays record at once, times alone cannot tell which file continues which. So the
    files of one array must also share a word or number in their paths that the others lack.
    """
    if sum(recording.channels for recording in recordings) <= channels:
        return list(recordings)
    nonempty = [recording for recording in recordings if recording.samples]
    groupings: dict[frozenset[Hashable], list[Series]] = {}
    for labels in _labellings(nonempty):
        groups: dict[Hashable, Series] = {}
        for recording, label in zip(nonempty, labels, strict=True):
            key = (label, recording.channels, recording.channel_index)
            groups.setdefault(key, []).append(recording)
        grouping = frozenset(map(tuple, groups.values()))
        if (
            grouping not in groupings
            and sum(group[0].channels for group in groups.values()) == channels
        ):
            groupings[grouping] = [_in_time_order(group, sample_rate) for group in groups.values()]
    possible = [grouping for grouping in groupings.values() if all(grouping)]
    empty = [recording for recording in recordings if not recording.samples]
    # Empty .iqf files are normal, since Heimdall's calibration frames have no usable samples.
    # Unless something was joined, any other empty file is a surplus that the caller must report.
    has_series = any(series[1:] for grouping in possible for series in grouping)
    if len(possible) != 1 or not (has_series or all(r.name.endswith(".iqf") for r in empty)):
        return list(recordings)
    first, *others = map(_join, possible[0])
    if empty:
        why = empty[0].notes[0] if empty[0].notes else f"{empty[0].name} is empty"
        more = f"; {len(empty) - 1} more file(s) give no samples either" if empty[1:] else ""
        first = replace(first, notes=(*first.notes, why + more))
    return [first, *others]


def _labellings(recordings: Sequence[Recording]) -> Iterator[Sequence[Hashable]]:
    """Candidate labels that tell the arrays apart, each as a list with a label for each file.

    The candidates are no label, the path without its numbers, each word of the path, and pairs of
    these.
    """
    yield [None] * len(recordings)
    words = [re.findall(r"\d+|[^\W\d_]+", recording.name) for recording in recordings]
    columns: list[Sequence[Hashable]] = [[re.sub(r"\d+", "", r.name) for r in recordings]]
    for at in range(max(map(len, words), default=0)):
        columns.append([own[at] if at < len(own) else "" for own in words])
    columns = [column for column in columns if 1 < len(set(column)) < len(recordings)]
    yield from columns
    for one, other in combinations(columns[:_MAX_WORDS], 2):
        yield list(zip(one, other, strict=True))


def _in_time_order(group: Series, sample_rate: float | None) -> Series:
    """The files sorted by their start, or an empty list if they overlap or differ in rate."""
    rates = [recording.sample_rate or sample_rate or 0 for recording in group]
    if not isclose(min(rates), max(rates), rel_tol=_RATE_TOLERANCE):
        return []
    stamps = [recording.captures[0].stamp for recording in group]
    if rates[0] and all(stamps):
        rate = Fraction(rates[0])
        starts = [stamp.seconds * rate for stamp in stamps if stamp]
        tolerance = (
            max(HOST_JITTER_SECONDS, *(stamp.resolution for stamp in stamps if stamp)) * rate
        )
    elif any(recording.stream_offset for recording in group):
        starts, tolerance = [Fraction(recording.stream_offset) for recording in group], Fraction(0)
    else:
        starts, tolerance = [Fraction(r.captures[0].global_index or 0) for r in group], Fraction(0)
    ordered = sorted(zip(starts, group, strict=True), key=lambda pair: pair[0])
    for (start, recording), (following, _) in pairwise(ordered):
        if start + recording.samples - following > min(tolerance, Fraction(recording.samples, 2)):
            return []
    return [recording for _, recording in ordered]


def _join(parts: Series) -> Recording:
    first = parts[0]
    counters = [part.captures[0].global_index for part in parts]
    # Use core:global_index only if it rises from file to file, since some writers restart it.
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
        drift += [(samples + at, delay) for at, delay in part.drift]
        samples += part.samples
    notes = [note for part in parts for note in part.notes][:_MAX_NOTES]
    surveys, survey = [part.survey for part in parts if part.survey], first.survey
    if survey and any(each.track for each in surveys):
        survey = replace(survey, track=tuple(point for each in surveys for point in each.track))
    elif has_moved(surveys):
        notes.append(movement_warning(f"{first.name} and the files that follow it"))
    return JoinedRecording(
        **first.description(
            samples=samples,
            captures=tuple(captures),
            drift=tuple(drift),
            notes=tuple(notes),
            survey=survey,
            has_given_order=False,
        ),
        parts=tuple(parts),
    )
