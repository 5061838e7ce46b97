"""Runs every diagnosis on a window, whichever solver is to follow."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ...directloc_python import kernels
from ...model.scenario import Scenario
from ...windows.window import Window
from ..estimate import Estimate
from ..methods import Settings
from .clipping import ClippingWarnings
from .poses import PoseResolver
from .screening import Screening, screen
from .wiring import WiringCheck

# The squared coherence of two channels of noise is about 1 / snapshots. It passes the first of
# these multiples in one pair of 20,000, and the second in practice never.
_NOISE_COHERENCE, _SIGNAL_COHERENCE = 10, 25
# A channel with only noise is suspect if its site's median coherence c makes c / (1 - c) this many
# times the first of those thresholds. Echoes often leave one antenna a tenth of the others' power.
_CLEAR_SIGNAL = 30
# Wiring seldom changes, so after _FIRST_WINDOWS it is tested only in one of _TESTED_EVERY. That is
# a prime, so that the signals of a scan take turns.
_FIRST_WINDOWS, _TESTED_EVERY = 8, 7

_ANGLES_ONLY = (
    "a site moves, so only angles were used; sub-bands and sync time add nothing, so leave them out"
)


class Diagnoses:
    """It keeps what is known of each site's wiring, which all signals share."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self.poses = scenario, PoseResolver(scenario)
        self.latest = Screening(((),) * len(scenario.sites))
        """The last window's sound channels, before any site is left out for its pose."""
        self._checks = [WiringCheck(site, scenario) for site in scenario.sites]
        self._clipping = ClippingWarnings()
        self.forget()

    def forget(self) -> None:
        for check in self._checks:
            check.forget()
        self._disconnected: set[int] = set()
        self._windows = 0

    def set_scenario(self, scenario: Scenario, recalibrated: Iterable[int] = ()) -> None:
        """The test of the antennas' order starts afresh at the `recalibrated` sites."""
        if scenario is not self._scenario:
            self._scenario = scenario
            for check, site in zip(self._checks, scenario.sites, strict=True):
                check.site = site
        for index in recalibrated:
            self._checks[index] = WiringCheck(scenario.sites[index], scenario)
            self._windows = 0

    def screen(self, window: Window, settings: Settings, time: float | None) -> Screening:
        scenario, covariance = self._scenario, window.whole
        uses_delays = len(window.bands) > 1 and settings.sync != "none" and not scenario.moves
        former = set(self._disconnected)
        screening = screen(scenario, covariance, window.absent, former, uses_delays)
        self._test_connections(window, covariance, screening)
        if self._disconnected != former:
            screening = screen(scenario, covariance, window.absent, self._disconnected, uses_delays)
        self._windows += 1
        is_due = self._windows <= _FIRST_WINDOWS or self._windows % _TESTED_EVERY == 0
        for index in self._whole_arrays(screening) if is_due else ():
            own = scenario.site_slices[index]
            self._checks[index].add(covariance[own, own], window)
        self.latest = screening
        if clipping := self._clipping.after(window):
            screening = replace(screening, warnings=[*screening.warnings, *clipping])
        if scenario.moves:
            screening = self.poses.applied(screening, window.poses, time)
            if len(window.bands) > 1 or settings.sync == "time":
                screening = replace(screening, warnings=[*screening.warnings, _ANGLES_ONLY])
        return screening

    def wiring_warnings(self, window: Window, estimate: Estimate) -> list[str]:
        """Of sites that are miswired, or that disagree with the others."""
        warnings = []
        for index, check in enumerate(self._checks):
            point = _placed_by_others(estimate, index) if check.has_new_wave else None
            disagrees = index in estimate.sites and estimate.sites[index].disagrees
            warnings.append(check.warning(point, disagrees, window))
        return [warning for warning in warnings if warning]

    def _whole_arrays(self, screening: Screening) -> list[int]:
        """The sites that have all their channels, and enough of them for an order to show."""
        sizes = zip(self._scenario.site_sizes, screening.channels, strict=True)
        whole = [index for index, (size, live) in enumerate(sizes) if len(live) == size > 2]
        return [] if screening.fault else whole

    def _test_connections(
        self, window: Window, covariance: np.ndarray, screening: Screening
    ) -> None:
        """A channel with only noise stays disconnected until it shares a signal with another."""
        coherences = kernels.highest_coherences(covariance)
        noise = _NOISE_COHERENCE / window.snapshots
        if min(coherences) >= noise and not self._disconnected:
            return
        signal = _SIGNAL_COHERENCE / window.snapshots
        self._disconnected = {at for at in self._disconnected if coherences[at] < signal}
        for index, live in enumerate(() if screening.fault else screening.channels):
            rows = [self._scenario.site_slices[index].start + element for element in live]
            own = sorted(coherences[row] for row in rows)
            if len(own) < 3 or own[0] >= noise:
                continue
            if (median := own[len(own) // 2]) < _CLEAR_SIGNAL * noise * (1 - median):
                continue
            is_quiet = np.array([coherences[row] < noise for row in rows])
            block = covariance[np.ix_(rows, rows)]
            if self._checks[index].fits_better_without(block, window, live, is_quiet):
                self._disconnected.update(np.compress(is_quiet, rows).tolist())


def _placed_by_others(estimate: Estimate, index: int) -> np.ndarray | None:
    """The one source's point, if the bearings of two or more other sites all pass through it."""
    others = [
        site for at, site in estimate.sites.items() if at != index and (site.trust or 0) > 0.5
    ]
    if len(estimate.sources) != 1 or len(others) < 2:
        return None
    misses = (abs(sum(site.bearing_residuals)) - (site.bearing_error or 0) for site in others)
    return None if max(misses) > 0 else estimate.sources[0].point
