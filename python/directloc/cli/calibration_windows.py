"""Reads the windows of `calibrate --self` or `--route`, and places them along a route."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
from tqdm import tqdm

from ..calibration.first_guess import current_guess, guess_from_places, typical_misfit
from ..calibration.places import Places
from ..calibration.signatures import window_signatures
from ..chain.accumulating import Windows, warn_of_dc, window_length
from ..chain.choices import WindowLength
from ..chain.choosing import Samples
from ..model.errors import DirectlocError, warn
from ..model.route import Route
from ..model.scenario import Scenario
from ..model.times import is_calendar_time
from ..scenario.route_file import load_route
from ..windows.window import Window

# The transmitter is put at the route's heights or at one constant height. One choice is clearly
# better if its `_misfit` is at most this share of the other's.
_CLEARLY_BETTER = 0.8


def windows_of(
    scenario: Scenario, timeline: Samples, asked: WindowLength, remove_mean: bool
) -> Iterator[Window]:
    """The windows, without sub-bands. With no time stamps, time counts from the start."""
    length = window_length(timeline, asked)
    windows = Windows(scenario, timeline, length, 1, remove_mean)
    if not remove_mean:
        warn_of_dc(scenario, timeline)
    with tqdm(total=windows.samples, unit="S", unit_scale=True, leave=False, disable=None) as bar:
        for window in windows.each(bar.update):
            if window.time is None and timeline.sample_rate and len(timeline.runs) == 1:
                window.time = (window.number + 0.5) * length / timeline.sample_rate
            yield window


def along_route(scenario: Scenario, path: Path, windows: Iterator[Window]) -> Places:
    """The windows that hold one signal, each with the route's position at its middle time."""
    search = scenario.search
    level = scenario.sites[0].position[2] if search.finds_direction else search.centre[2]
    route = load_route(path, scenario.origin, level)
    stamps, heard = [], []
    for window in windows:
        if window.time is None:
            raise DirectlocError(
                "the recordings have no times by which to follow the route; record them with "
                "time stamps, or give --sample-rate and count the route's seconds from their start"
            )
        stamps.append(window.time)
        heard.append(window_signatures(scenario, window))
    times = np.array(stamps)
    _check_cover(route, path, times)
    places = Places.of(route.position_at(times), heard, route.velocity_at(times))
    places = places[route.covers(times) & places.detected.any(axis=1)]
    if not len(places):
        raise DirectlocError(
            "no window along the route holds one lone signal; choose its channel with "
            "--frequency and --bandwidth, or a shorter --window if it moves fast"
        )
    return _at_likelier_heights(scenario, places, level)


def _check_cover(route: Route, path: Path, times: np.ndarray) -> None:
    covered = route.covers(times)
    if not covered.any():
        raise DirectlocError(f"{path}: {route.why_it_misses(times.min(), times.max())}")
    start, end = route.times[[0, -1]] + route.rollover_to(times[0])
    shorter = min(np.ptp(times), end - start)
    shared = min(times.max(), end) - max(times.min(), start)
    if shared < shorter / 2 and is_calendar_time(times[0]):
        warn(
            f"{path} covers only {covered.mean():.0%} of the windows: "
            + route.why_it_misses(times.min(), times.max())
        )


def _at_likelier_heights(scenario: Scenario, places: Places, level: float) -> Places:
    """The places at their logged heights or all at the height `level`, whichever fits better.

    A GPS height is rough, and seldom counts from the same zero as the scenario's.
    """
    if (places.points[:, 2] == level).all():
        return places
    flat = [1, 1, 0]
    levelled = replace(
        places, points=places.points * flat + [0, 0, level], velocities=places.velocities * flat
    )
    logged, even = (_misfit(scenario, each) for each in (places, levelled))
    height_is_sought = len(scenario.search.axes) - 1 in scenario.search.free
    return (
        places
        if logged < even * (1 / _CLEARLY_BETTER if height_is_sought else _CLEARLY_BETTER)
        else levelled
    )


def _misfit(scenario: Scenario, places: Places) -> float:
    """The median share of power that a site's array model leaves unexplained, summed over sites."""

    assert scenario.frequency
    total = 0.0
    for site, responses, heard in zip(
        scenario.sites, places.responses, places.detected.T, strict=True
    ):
        if heard.any():
            own = places.points[heard], responses[heard]
            guess = current_guess(site, scenario.frequency, scenario.speed)
            with suppress(DirectlocError):
                guess = guess_from_places(guess, *own)
            total += typical_misfit(guess, *own)
    return total
