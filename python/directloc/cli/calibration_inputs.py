"""Reads the recordings of `directloc calibrate`, and measures each site's covariances."""

import warnings
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from tqdm import tqdm

from ..calibration.gains import Measurement, chosen_sites
from ..chain.aligning import line_up, load_inputs
from ..chain.choices import Tuning
from ..chain.choosing import Samples, choose
from ..model.errors import DirectlocError, warn
from ..model.frequencies import format_hertz, same_frequency
from ..model.scenario import Scenario
from ..model.site import Site
from ..recordings.matching import fit_channels, join_consecutive_files, surveys_of
from ..recordings.naming import in_order_of_sites, warn_of_other_sites
from ..recordings.opening import open_recordings
from ..recordings.timeline import Run
from ..scenario.known_place import known_place
from ..scenario.loading import load_scenario
from ..text.decoding import MissingFileError


def measure_sites(
    scenario_path: Path,
    paths: Sequence[Path],
    places: Sequence[str],
    names: Sequence[str],
    tuning: Tuning,
) -> tuple[Scenario, dict[Site, list[Measurement]]]:
    """Each chosen site's covariance at each of the transmitter's places.

    With no places, the recordings are of a splitter, and give one covariance. The scenario is
    returned with the frequency of the measurements.
    """
    per_place, remainder = divmod(len(paths), len(places) or 1)
    if remainder:
        raise DirectlocError(
            f"{len(paths)} recording(s) cannot be shared among {len(places)} places; "
            "give as many for each place, in the order of the places"
        )
    measured: dict[str, list[Measurement]] = {}
    first: Scenario | None = None
    for index, place in enumerate(list[str | None](places) or [None]):
        own = paths[index * per_place : (index + 1) * per_place]
        scenario, timeline = _inputs(scenario_path, own, names, tuning)
        point = None if place is None else known_place(place, scenario)
        runs = _runs_to_use(timeline, from_splitter=place is None)
        frequency = tuning.frequency or runs[0].frequency or scenario.frequency
        scenario = replace(scenario, frequency=frequency)
        first = first or scenario
        if not same_frequency(first.frequency, scenario.frequency):
            raise DirectlocError("the places were recorded at different frequencies; use one")
        chosen = chosen_sites(scenario, names)
        covariances = _covariances(timeline, runs, [scenario.site_slices[at] for at in chosen])
        snapshots = sum(run.length for run in runs) / timeline.oversampling
        for at, covariance in zip(chosen, covariances, strict=True):
            measurement = Measurement(covariance, snapshots, point)
            measured.setdefault(scenario.sites[at].name, []).append(measurement)
    assert first is not None
    sites = _with_current_calibrations(first.sites, scenario_path, timeline)
    return first, {site: measured[site.name] for site in sites if site.name in measured}


def inputs_to_learn_from(
    scenario_path: Path, paths: Sequence[Path], names: Sequence[str], tuning: Tuning
) -> tuple[Scenario, Samples]:
    """For --route and --self: the scenario with its current calibrations, and the samples.

    Samples of a noise source, or of another frequency than the main one, are left out.
    """
    scenario, timeline = _inputs(scenario_path, paths, names, tuning)
    timeline.runs = _runs_to_use(timeline, from_splitter=False)
    frequency = tuning.frequency or timeline.runs[0].frequency or scenario.frequency
    if frequency is None:
        raise DirectlocError("the frequency is not known; give the scenario one, or --frequency")
    sites = _with_current_calibrations(scenario.sites, scenario_path, timeline)
    return replace(scenario, sites=sites, frequency=frequency), timeline


def _inputs(
    scenario_path: Path,
    paths: Sequence[Path],
    names: Sequence[str],
    tuning: Tuning,
) -> tuple[Scenario, Samples]:
    """The scenario and its aligned samples. It keeps only the sites that the recordings hold."""
    if names:
        recordings = open_recordings(paths)
        whole = load_scenario(scenario_path, surveys_of(recordings), calibrated=False)
        recordings = join_consecutive_files(recordings, whole.channels, whole.sample_rate)
        if sum(recording.channels for recording in recordings) != whole.channels:
            part = replace(whole, sites=tuple(whole.sites[at] for at in chosen_sites(whole, names)))
            recordings = join_consecutive_files(recordings, part.channels, part.sample_rate)
            recordings = in_order_of_sites(recordings, part)
            warn_of_other_sites(recordings, part.sites, whole)
            timeline = line_up(fit_channels(recordings, part), part, tuning, calibrating=True)
            return part, choose(timeline, part, tuning)
    return load_inputs(scenario_path, paths, tuning, calibrating=True)


def _runs_to_use(timeline: Samples, from_splitter: bool) -> list[Run]:
    """The unbroken runs of samples that suit the calibration, all at one frequency.

    A recording may flag the captures in which the radio's noise source was on. Those serve as a
    splitter's signal, and the others as a transmitter's.
    """

    def calibration_flags(run: Run) -> set[bool]:
        return {
            recording.captures[bisect_right(recording.capture_stops, start)].is_calibration
            for recording, start in zip(timeline.recordings, run.starts, strict=True)
        }

    runs = [
        run for run in timeline.runs if calibration_flags(run) == {from_splitter}
    ] or timeline.runs
    main_frequency = max(runs, key=lambda run: run.length).frequency
    at_one_frequency = [run for run in runs if same_frequency(run.frequency, main_frequency)]
    if main_frequency and len(at_one_frequency) < len(runs):
        warn(f"the recordings retune, so only their part at {format_hertz(main_frequency)} is used")
    return at_one_frequency


def _covariances(timeline: Samples, runs: list[Run], sites: list[slice]) -> list[np.ndarray]:
    """R = X X^H / N for each site's channels X, over all N samples of the runs."""
    sums = [np.zeros((site.stop - site.start,) * 2, complex) for site in sites]
    samples = sum(run.length for run in runs)
    with (
        tqdm(total=samples, unit="S", unit_scale=True, leave=False, disable=None) as bar,
        np.errstate(all="ignore"),
    ):
        for block in (block for run in runs for block in timeline.blocks(run)):
            for total, site in zip(sums, sites, strict=True):
                channels = block[site].astype(complex)
                total += channels @ channels.conj().T
            bar.update(block.shape[1])
        return [total / samples for total in sums]


def _with_current_calibrations(
    sites: Sequence[Site], path: Path, timeline: Samples
) -> tuple[Site, ...]:
    """The sites with the calibrations that the scenario names, if those files exist yet."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            scenario = load_scenario(path, surveys_of(timeline.recordings))
    except DirectlocError as error:
        if not isinstance(error.__cause__, MissingFileError):
            warn(f"the present calibration is not used: {error}")
        return tuple(sites)
    current = {site.name: site.calibration for site in scenario.sites}
    return tuple(replace(site, calibration=current.get(site.name)) for site in sites)
