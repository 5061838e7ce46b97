"""Matching the channels of recordings to the sites."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import accumulate

import numpy as np

from ..model.errors import DirectlocError, warn
from ..model.scenario import Scenario
from ..model.site import Site, Survey
from .joining import joined
from .naming import in_order_of_sites, is_named_after, warn_of_other_sites
from .ordering import in_order_of_channels
from .other_formats.raw_and_npy import RawRecording
from .plausibility.checking import check_plausibility
from .recording import Recording


def surveys_of(recordings: Sequence[Recording]) -> dict[int, Survey]:
    """The position, heading and geometry that recordings state, by each array's first channel."""
    surveys = {}
    channel = index = 0
    while index < len(recordings) and (survey := recordings[index].survey):
        listed = 0 if survey.array is None else len(survey.array)
        wanted = recordings[index].array_channels or listed
        parts = [recordings[index]]
        while sum(part.channels for part in parts) < wanted and recordings[index + len(parts) :]:
            parts.append(recordings[index + len(parts)])
        channels = sum(part.channels for part in parts)
        if listed != channels:
            survey = replace(survey, array=_joined_geometry(parts))
        surveys[channel] = survey
        channel, index = channel + channels, index + len(parts)
    return surveys


def _joined_geometry(parts: list[Recording]) -> np.ndarray | None:
    """The elements (n, 3) of an array whose files each list only their own, or None."""
    arrays = []
    for part in parts:
        array = part.survey.array if part.survey else None
        if array is None or len(array) != part.channels:
            return None
        arrays.append(array)
    return np.vstack(arrays)


def join_consecutive_files(
    recordings: Sequence[Recording], channels: int, sample_rate: float | None
) -> list[Recording]:
    """Joins consecutive files, if that is how the recordings come to `channels` in all."""
    fewer = joined(recordings, channels, sample_rate)
    return fewer if len(fewer) == len(recordings) else in_order_of_channels(fewer)


def fit_channels(recordings: Sequence[Recording], scenario: Scenario) -> list[Recording]:
    """The recordings, shaped to the scenario: one file for all, one a site or one a channel."""
    stated = [recording.channels for recording in recordings]
    for counts in (stated, [scenario.channels], [site.channels for site in scenario.sites]):
        if len(counts) == len(recordings) and sum(counts) == scenario.channels:
            shaped = [r.with_channels(count) for r, count in zip(recordings, counts, strict=True)]
            if all(shaped):
                fitted = [recording for recording in shaped if recording]
                _check_fitted(fitted, scenario)
                return fitted
    raise DirectlocError(_mismatch(recordings, scenario))


def recordings_of_site(
    recordings: Sequence[Recording], scenario: Scenario, site: Site
) -> list[Recording]:
    """The recordings of `site`, picked from either its own or those of all the sites."""
    others = [other for other in scenario.sites if other is not site]
    if not any(is_named_after(recording, other) for recording in recordings for other in others):
        recordings = join_consecutive_files(recordings, site.channels, scenario.sample_rate)
    recordings = join_consecutive_files(recordings, scenario.channels, scenario.sample_rate)
    recordings = in_order_of_sites(recordings, scenario)
    counts = [recording.channels for recording in recordings]
    if counts == [each.channels for each in scenario.sites] and sum(counts) > site.channels:
        recordings = [recordings[scenario.sites.index(site)]]
    warn_of_other_sites(recordings, [site], scenario)
    return fit_channels(recordings, replace(scenario, sites=(site,)))


def first_channels(recordings: Sequence[Recording]) -> list[int]:
    return list(accumulate((recording.channels for recording in recordings[:-1]), initial=0))


def absent_sites(
    scenario: Scenario, recordings: Sequence[Recording], absent: Mapping[int, str]
) -> dict[str, str]:
    """Converts reasons for absence, keyed by recording index, into reasons keyed by site name."""
    firsts = first_channels(recordings)
    return {
        site.name: reason
        for at, reason in absent.items()
        for site, own in zip(scenario.sites, scenario.site_slices, strict=True)
        if own.start < firsts[at] + recordings[at].channels and firsts[at] < own.stop
    }


def _check_fitted(recordings: list[Recording], scenario: Scenario) -> None:
    check_plausibility(recordings)
    site_edges = {sites.start for sites in scenario.site_slices} | {scenario.channels}
    for recording, first in zip(recordings, first_channels(recordings), strict=True):
        stop = first + recording.channels
        if site_edges & {*range(first + 1, stop)} and not site_edges >= {first, stop}:
            sizes = ", ".join(f"{site.name} {site.channels}" for site in scenario.sites[:12])
            warn(
                f"the {recording.channels} channels of {recording.name} straddle two sites "
                f"({sizes}); check that the recordings are in the order of the sites"
            )
            break
    for note in dict.fromkeys(note for recording in recordings for note in recording.notes):
        warn(note)


def _mismatch(recordings: Sequence[Recording], scenario: Scenario) -> str:
    needed = f"the scenario has {scenario.channels} channels in {len(scenario.sites)} site(s)"
    if len(scenario.sites) == 1:
        needed = f"site {scenario.sites[0].name} has {scenario.channels} channels"
    remedy = "give one file for all, one a site or one a channel"
    if any(isinstance(recording, RawRecording) for recording in recordings):
        return f"there are {len(recordings)} recordings, but {needed}; {remedy}"
    counts = [recording.channels for recording in recordings]
    subject = f"{recordings[0].name} has" if len(counts) == 1 else "the recordings have"
    each = f" ({' + '.join(map(str, counts))})" if 1 < len(counts) <= 12 else ""
    if 2 * sum(counts) == scenario.channels and recordings[0].name.lower().endswith(".wav"):
        remedy = "a WAV file needs an I and a Q for each antenna, so real-valued data will not do"
    elif len(counts) > 1 and not sum(counts) % scenario.channels:
        remedy += (
            ". Files that follow each other need time stamps that do not overlap, one sample rate, "
            "and names that tell the arrays apart"
        )
    return f"{subject} {sum(counts)} channels{each}, but {needed}; {remedy}"
