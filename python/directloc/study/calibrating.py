"""Calibrates simulated sites before a study's trials, as `directloc calibrate` would."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..calibration.learning import learn
from ..calibration.places import Places
from ..calibration.signatures import places_from_fixes, window_signatures
from ..estimation.grid import RecentGrids
from ..estimation.localizer import Localizer
from ..estimation.methods import Settings
from ..model.errors import DirectlocError
from ..model.scenario import Scenario
from ..simulation.placement import random_points
from ..simulation.simulator import Simulator
from ..simulation.transmitters import simulation_of, with_points
from ..windows.accumulating import WindowAccumulator
from ..windows.window import Window

TRIALS_OF_ONE_INSTALLATION = 20
"""Calibrating costs as much as hundreds of trials, so this many trials share one installation."""


class Installation:
    """One random draw of the sites' hardware errors, with the data to calibrate them.

    The data are one window from a transmitter at each of `places` random points.
    """

    def __init__(
        self, scenario: Scenario, places: int, snapshots: int, seed: Sequence[int]
    ) -> None:
        self._scenario, self._snapshots, self._seed = scenario, snapshots, seed
        self._known = replace(scenario, simulation=None)
        self.receivers = Simulator(scenario, seed).channel.impairments
        rng = np.random.default_rng([*seed, 1])
        self._points = [random_points(scenario.search, 1, None, rng)[0] for _ in range(places)]
        self._calibrated: dict[str, Scenario] = {}

    def calibrated(self, how: str) -> Scenario:
        """The scenario with its sites calibrated. A site whose calibration fails is unchanged.

        `how` is "route" if the transmitter's points are known, and "self" if they are estimated.
        """
        if how not in self._calibrated:
            known = self._calibrated[how] = self._known
            with suppress(DirectlocError):
                result = learn(known, self._places(how), known=how == "route")
                sites = tuple(
                    replace(site, calibration=site_result.calibration or site.calibration)
                    for site, site_result in zip(known.sites, result.sites, strict=True)
                )
                self._calibrated[how] = replace(known, sites=sites)
        return self._calibrated[how]

    def _places(self, how: str) -> Places:
        known = self._known
        if how == "route":
            return Places.of(
                self._points, [window_signatures(known, each) for each in self._windows]
            )
        localizer = Localizer(known, Settings.of(known, sync="none"), RecentGrids(threads=1))
        return places_from_fixes(known, self._windows, localizer.locate)

    @cached_property
    def _windows(self) -> list[Window]:
        windows, sums = [], WindowAccumulator(self._known, 1, None)
        for number, point in enumerate(self._points):
            scene = with_points(self._scenario, [point])
            simulator = Simulator(scene, [*self._seed, 2, number], self.receivers)
            for chunk in simulator.chunks(self._snapshots):
                sums.add(chunk)
            windows.append(sums.take(oversampling=simulation_of(scene).oversampling))
        return windows
