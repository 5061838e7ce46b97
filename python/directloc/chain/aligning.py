"""Loads a scenario and its recordings, aligns them in time, and warns where they disagree."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from ..model.errors import DirectlocError, warn
from ..model.frequencies import format_hertz, is_too_low, same_frequency
from ..model.scenario import Scenario
from ..model.site import Survey
from ..recordings.matching import (
    absent_sites,
    first_channels,
    fit_channels,
    join_consecutive_files,
    surveys_of,
)
from ..recordings.naming import in_order_of_sites, is_named_after
from ..recordings.opening import RECORDING_SUFFIXES, open_recordings
from ..recordings.ordering import natural_order
from ..recordings.recording import Recording
from ..recordings.timeline import Timeline
from ..scenario.loading import load_scenario
from .choices import AS_RECORDED, Tuning
from .choosing import Samples, choose

_ORDER_REMEDY = "check that the recordings are in the order of the channels"
# A recording made further than this from its site draws a warning. No GPS receiver errs by as much.
_MISPLACED_METRES = 100.0


def load_inputs(
    scenario_path: Path,
    paths: Sequence[Path],
    tuning: Tuning = AS_RECORDED,
    *,
    calibrating: bool = False,
) -> tuple[Scenario, Samples]:
    """The scenario, with the recordings' frequency and sample rate, and the aligned samples.

    If `tuning` names a frequency, all samples are taken to be at it. With `calibrating`, no
    calibration file is read, and the captures that are marked as calibration are kept.
    """
    if scenario_path.name.lower().endswith(RECORDING_SUFFIXES):
        raise DirectlocError(f"{scenario_path} is a recording; the scenario file comes first")
    recordings = _arranged(open_recordings(paths), scenario_path, tuning)
    surveys = surveys_of(recordings)
    scenario = load_scenario(scenario_path, surveys, calibrated=not calibrating)
    recordings = fit_channels(recordings, scenario)

    def can_spare(absent: Mapping[int, str]) -> bool:
        left = len(scenario.sites) - len(absent_sites(scenario, recordings, absent))
        # A position needs two fixed sites. One is enough for a direction, or if it moves.
        return not calibrating and left >= (
            1 if scenario.search.finds_direction or scenario.moves else 2
        )

    timeline = line_up(recordings, scenario, tuning, calibrating=calibrating, can_spare=can_spare)
    if not tuning.bandwidth:
        _settle_frequencies(timeline, scenario, tuning)
    if problem := _order_problem(recordings, scenario) or _position_problem(surveys, scenario):
        warn(f"{problem}; {_ORDER_REMEDY}")
    _warn_of_split_sites(timeline, scenario)
    for line in timeline.losses():
        warn(line)
    samples = choose(timeline, scenario, tuning)
    if not calibrating:
        _check_routes(scenario, samples)
    lowest = min(run.frequency or 0 for run in samples.runs)
    if is_too_low(lowest, scenario.speed):
        raise DirectlocError(
            f"a frequency of {lowest:g} Hz is too low for radio; give --frequency with its unit, "
            "as in 433.92MHz"
        )
    first = samples.runs[0].frequency
    return replace(scenario, frequency=first, sample_rate=samples.sample_rate), samples


def _check_routes(scenario: Scenario, samples: Samples) -> None:
    rate = samples.sample_rate
    for site in (site for site in scenario.sites if site.moves):
        if site.route is None:
            raise DirectlocError(
                f"site {site.name} moves, but its recording has no route; name one under route:"
            )
        if rate:
            starts = [float(run.time or 0) for run in samples.runs]
            ends = [at + run.length / rate for at, run in zip(starts, samples.runs, strict=True)]
            covered = site.route.covers(np.linspace(starts, ends, 102)[1:-1]).mean()
            why = site.route.why_it_misses(min(starts), max(ends))
            if not covered:
                raise DirectlocError(f"site {site.name} is never on its route: {why}")
            if covered < 0.5:
                warn(f"site {site.name} is on its route for only {covered:.0%} of the time: {why}")


def line_up(
    recordings: Sequence[Recording],
    scenario: Scenario,
    tuning: Tuning,
    *,
    calibrating: bool = False,
    can_spare: Callable[[Mapping[int, str]], bool] = lambda absent: False,
) -> Timeline:
    timeline = Timeline(
        recordings,
        tuning.sample_rate or scenario.sample_rate,
        ignore_times=tuning.ignore_times,
        ignore_tuning=bool(tuning.frequency or tuning.bandwidth),
        keep_calibration=calibrating,
        can_spare=can_spare,
    )
    if tuning.sample_rate and timeline.sample_rate and timeline.sample_rate != tuning.sample_rate:
        warn(f"--sample-rate is ignored: the recordings state {format_hertz(timeline.sample_rate)}")
    return timeline


def _arranged(recordings: list[Recording], scenario_path: Path, tuning: Tuning) -> list[Recording]:
    """Joins consecutive files, and sorts the recordings by site if the user gave no order."""
    if len(recordings) == 1:
        return recordings
    provisional = _provisional_scenario(scenario_path, recordings)
    # If the sites are taken from the recordings, consecutive files repeat the same site, so also
    # try the channel count of the distinct sites.
    distinct_sites = {
        (*site.position.round(-1), round(site.heading), site.channels) for site in provisional.sites
    }
    for channels in dict.fromkeys(
        (provisional.channels, sum(place[-1] for place in distinct_sites))
    ):
        fewer = join_consecutive_files(
            recordings, channels, tuning.sample_rate or provisional.sample_rate
        )
        if len(fewer) < len(recordings) and (
            (smaller := _provisional_scenario(scenario_path, fewer)).channels == channels
        ):
            return in_order_of_sites(fewer, smaller)
    return in_order_of_sites(recordings, provisional)


def _provisional_scenario(scenario_path: Path, recordings: Sequence[Recording]) -> Scenario:
    """A provisional scenario, for its sites' names and sizes.

    The sites' other values may come from the wrong recordings, whose order is not yet settled.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return load_scenario(scenario_path, surveys_of(recordings), calibrated=False)


def _settle_frequencies(timeline: Timeline, scenario: Scenario, tuning: Tuning) -> None:
    override = tuning.frequency
    recorded = sorted({run.frequency for run in timeline.runs if run.frequency})
    expected = override or scenario.frequency
    others = [hertz for hertz in recorded if not same_frequency(hertz, expected)]
    if others and expected and (override or not tuning.is_scan):
        is_in_band = abs(others[0] - expected) < (timeline.sample_rate or 0) / 2
        listed = ", ".join(map(format_hertz, others[:4])) + (" and more" if others[4:] else "")
        warn(
            f"the recordings have a frequency of {listed}, but "
            f"{'--frequency' if override else 'the scenario'} says {format_hertz(expected)}; "
            + (
                "that is used"
                if override
                else "the recordings' is used, unless you give --frequency"
            )
            + (". To pick that channel out of the band, give --bandwidth" if is_in_band else "")
        )
    timeline.runs = [
        replace(run, frequency=override or run.frequency or expected) for run in timeline.runs
    ]
    if not all(run.frequency for run in timeline.runs):
        raise DirectlocError(
            "neither the scenario nor the recording has a frequency; add one, or give --frequency"
        )


def _order_problem(recordings: Sequence[Recording], scenario: Scenario) -> str | None:
    """A sign that the recordings are in the wrong order, as a shell pattern can leave them."""
    names = [Path(recording.name).stem.lower() for recording in recordings]
    if len(recordings) == len(scenario.sites) > 1:
        for site, recording, name in zip(scenario.sites, recordings, names, strict=True):
            others = (Path(other.name).stem for other in recordings if is_named_after(other, site))
            if not is_named_after(recording, site) and (other := next(others, None)):
                return f"site {site.name} gets the recording {name}, and not {other}"
    for before, after in pairwise(recordings):
        expected = None if before.channel_index is None else before.channel_index + before.channels
        if expected and after.channel_index not in (None, 0, expected):
            return f"{after.name} has channel {after.channel_index}, but follows {before.name}"
    if names == sorted(names) != sorted(names, key=natural_order):
        return "the names are in alphabetical order, which puts 10 before 2"
    return None


def _position_problem(surveys: dict[int, Survey], scenario: Scenario) -> str | None:
    for site, channels in zip(scenario.sites, scenario.site_slices, strict=True):
        survey = surveys.get(channels.start)
        # A recording states only one position, so check it only if each site has its own recording.
        is_own = len(surveys) == len(scenario.sites) and not site.moves
        if scenario.origin and survey and survey.position and is_own:
            alt = scenario.origin.to_geodetic(site.position)[2]
            place = scenario.origin.to_local(survey.position["lat"], survey.position["lon"], alt)
            distance = np.linalg.norm(place - site.position)
            if distance > _MISPLACED_METRES + 3 * site.position_error:
                return f"{survey.name} was recorded {distance:.0f} m from site {site.name}"
    return None


def _warn_of_split_sites(timeline: Timeline, scenario: Scenario) -> None:
    site_starts = {channels.start for channels in scenario.site_slices}
    for at, first in enumerate(first_channels(timeline.recordings)):
        if first not in site_starts and not timeline.starts_together(at - 1, at):
            one, other = (recording.name for recording in timeline.recordings[at - 1 : at + 1])
            warn(
                f"{one} and {other} are of one site but start at different times, and are shifted "
                "to match; if one radio took them together, give --ignore-times"
            )
            return
