"""Keeps what every site has learnt, and gives it to the solvers as the sites' calibrations.

Learnt gains are folded into the coupling matrix, so no window is rescaled, and covariances that
were stored earlier stay valid.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from ...model.calibration import SiteCalibration
from ...model.scenario import Scenario
from ...model.site import Site
from ...windows.window import Window
from ..diagnoses.screening import Screening
from ..estimate import Estimate
from .arrays import ArrayLearner, can_learn
from .headings import HeadingLearner

# Frequencies within this ratio of a band's first share what was learnt. Antennas are resonant over
# several times as much.
_BAND_WIDTH, _MOST_BANDS = 0.01, 32


class LearntSites:
    """For one band of frequencies. `on_change` is called whenever `scenario` is replaced."""

    def __init__(self, declared: Scenario, frequency: float, on_change: Callable[[], None]) -> None:
        self.scenario = self._declared = declared
        """The declared one itself until something is learnt. So is each of its sites."""
        self.has_learnt = False
        self._wavelength, self._on_change = declared.speed / frequency, on_change
        self._arrays: dict[int, ArrayLearner] = {}
        self.set_scenario(declared, range(len(declared.sites)))

    def set_scenario(self, declared: Scenario, recalibrated: Iterable[int]) -> None:
        self._declared = declared
        for index in recalibrated:
            if can_learn(site := declared.sites[index], self._wavelength):
                self._arrays[index] = ArrayLearner(site, declared.search, self._wavelength)
            self._headings = HeadingLearner(declared)
        self._update(range(len(declared.sites)))

    def add_window(self, window: Window, screening: Screening) -> list[int]:
        """The sites whose arrays have just gained a learnt model, or lost it."""
        scenario, refitted, switched = self._declared, [], []
        for index, array in () if screening.fault else self._arrays.items():
            is_whole = len(screening.channels[index]) == scenario.site_sizes[index]
            if is_whole and array.schedule.takes_window():
                own, old = scenario.site_slices[index], array.fit
                if array.add(window.whole[own, own], window.snapshots_at(index)):
                    refitted.append(index)
                    switched += [] if old and array.fit else [index]
        if refitted:
            self._update(refitted)
        return switched

    def add_estimate(self, estimate: Estimate) -> None:
        """Of sites that stand still."""
        search = self._declared.search
        if estimate.sources and not (search.finds_direction or 2 in search.free):
            for array in self._arrays.values():
                array.add_fix(estimate.sources)
        if self._headings.takes(estimate):
            sigmas = np.array([self._heading_sigma(at) for at in range(len(self.scenario.sites))])
            if self._headings.add(estimate, sigmas):
                self._update(range(len(sigmas)))

    def _update(self, changed: Iterable[int]) -> None:
        had_learnt, sites = self.has_learnt, list(self.scenario.sites)
        for index in changed:
            sites[index] = self._site(index)
        self.has_learnt = tuple(sites) != self._declared.sites
        self.scenario = self._declared
        if self.has_learnt:
            self.scenario = replace(self._declared, sites=tuple(sites))
        if had_learnt or self.has_learnt:
            self._on_change()

    def _site(self, index: int) -> Site:
        site = self._declared.sites[index]
        fit = self._arrays[index].fit if index in self._arrays else None
        offset, sigma = self._headings.offsets[index], self._headings.sigmas[index]
        if not (fit or offset):
            return site
        calibration = site.calibration or SiteCalibration(np.ones(site.channels, complex))
        calibration = replace(
            calibration,
            coupling=fit.mixing if fit else calibration.coupling,
            heading=site.as_calibrated().heading + offset,
            heading_error=min(sigma, self._heading_sigma(index)),
        )
        return replace(site, calibration=calibration)

    def _heading_sigma(self, index: int) -> float:
        """Degrees, before any fix: as declared, and what the array's own fit may have turned."""
        fit = self._arrays[index].fit if index in self._arrays else None
        declared = self._declared.sites[index].as_calibrated().heading_error
        return math.hypot(declared, fit.bearing_sigma if fit else 0)


class SelfCalibration:
    """What is learnt belongs to the sites, so all signals of one band share it."""

    def __init__(self, declared: Scenario, on_change: Callable[[], None]) -> None:
        self._declared, self._on_change = declared, on_change
        self._bands: dict[float, LearntSites] = {}

    def at(self, frequency: float) -> LearntSites:
        for first, band in self._bands.items():
            if abs(frequency - first) <= _BAND_WIDTH * first:
                return band
        if len(self._bands) == _MOST_BANDS:
            self._drop(next(iter(self._bands)))
        self._bands[frequency] = LearntSites(self._declared, frequency, self._on_change)
        return self._bands[frequency]

    def set_scenario(self, declared: Scenario, recalibrated: list[int]) -> None:
        """The `recalibrated` sites start afresh, and so do all headings."""
        self._declared = declared
        for band in self._bands.values():
            band.set_scenario(declared, recalibrated)

    def forget(self) -> None:
        for first in list(self._bands):
            self._drop(first)

    def _drop(self, first: float) -> None:
        if self._bands.pop(first).has_learnt:
            self._on_change()
