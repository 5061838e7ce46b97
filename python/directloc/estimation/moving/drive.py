"""The estimator's work where a site moves: each window adds its evidence to the fix so far."""

import math
from dataclasses import replace

import numpy as np

from ...directloc_python import kernels
from ...model.errors import DirectlocError
from ...model.fix import CONFIDENT_SQUARED_RADIUS, Ellipse
from ...model.route import Pose
from ...model.scenario import Scenario
from ...model.site import Site
from ...windows.window import Window
from ..diagnoses.screening import Screening
from ..estimate import Estimate, SiteEstimate, SourceEstimate
from ..methods import Settings
from .advice import best_course, course_across
from .evidence import Evidence
from .hearing import LEVEL, STEEP, Ear, bearing_of
from .looks import LOOK_METRES, MOST_LOOKS, MOST_STEEP_LOOKS, Gatherer, Looks

# Degrees, one sigma: a mast's undeclared error of pointing.
_MAST_ERROR = 1.5
# Degrees, one sigma, of each look's error however clean it is: the vehicle sways, and a GPS errs.
_LOOK_ERROR = 1.5
# A site that sees the middle of a search more steeply than this also measures elevation.
_STEEP_SLOPE = 0.15
_MOST_COUNTED = 2
_EARS_FOR_A_SITE = 4
_ROUNDS_TO_CATCH_UP = 4
# A turn this many sigmas from the declared one is worth mending.
_TURNED_SIGMAS = 3.0


def check_drive(scenario: Scenario, settings: Settings) -> None:
    if settings.method != "ml" or settings.coherent:
        raise DirectlocError(
            "a site that moves needs method ml, which allows for reflections by itself; "
            "leave out the method and coherent"
        )
    if scenario.search.finds_direction or 2 in scenario.search.free:
        raise DirectlocError(
            "a site that moves finds east and north; leave out the search, or give it one height"
        )
    replace(settings, sync="none").check_sites(scenario)


class Drive:
    """The history of one signal along the routes, and the solver that works on it."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._sources, self._counts = scenario, 1, False
        search = scenario.search
        size = math.inf if search.follows else math.dist(search.low, search.high)
        self._metres = min(LOOK_METRES, size / 100)
        heights = (abs(site.position[2] - search.low[2]) for site in scenario.sites)
        self._elevations = STEEP if max(heights) > _STEEP_SLOPE * size / 2 else LEVEL
        self.forget()

    def forget(self) -> None:
        sites, rows = self._scenario.sites, len(self._elevations)
        slots = (MOST_LOOKS if rows == 1 else MOST_STEEP_LOOKS) + len(sites)
        elements = max(site.channels for site in sites)
        self._looks = Looks(slots, self._sources, elements, self._metres)
        self._ears: dict[tuple[Site, tuple[int, ...]], Ear] = {}
        self._gatherers: list[Gatherer] = []
        self._evidence: Evidence | None = None
        self._snr = 0.0

    def forget_before(self, time: float) -> None:
        (self._evidence or self._looks).forget_before(time)
        for gatherer in self._gatherers:
            gatherer.forget_before(time)

    def forget_site(self, site: int) -> None:
        self._looks.forget_site(site)
        self._evidence = None

    def solve(
        self, scenario: Scenario, settings: Settings, window: Window, screening: Screening,
        time: float,
    ) -> Estimate:  # fmt: skip
        """Adds the window, and gives the estimate so far. `scenario` has the latest calibration."""
        evidence = self._evidence_for(scenario, settings)
        estimate, densities = Estimate(surface=evidence.surface), {}
        covariance, counts = window.whole, window.site_snapshots
        for number, (site, elements) in enumerate(
            zip(scenario.sites, screening.channels, strict=True)
        ):
            found = estimate.sites[number] = SiteEstimate()
            if screening.fault or not elements:
                continue
            rows = scenario.site_slices[number].start + np.array(elements)
            snapshots = window.snapshots if counts is None else float(counts[number])
            own = kernels.at_unit_power(covariance[rows[:, None], rows], [0, len(rows)])
            parts = kernels.signals_by_site(own, [0, len(rows)], snapshots, 0, len(rows) - 1, [])
            if snr := float((abs(parts.strengths) ** 2).sum()):
                assert window.frequency
                found.snr = snr / len(rows)
                pose = screening.poses.get(number) or Pose(site.position.tolist(), 0.0)
                slot, is_new = self._gatherers[number].add(
                    self._ear(site, elements, window.frequency), own, snapshots, snr / (1 + snr),
                    pose, time, settings.memory, [each.point for each in evidence.placed],
                )  # fmt: skip
                densities[number] = evidence.take(slot, is_new)
        if snrs := [each.snr for each in estimate.sites.values() if each.snr]:
            self._snr = math.prod(snrs) ** (1 / len(snrs))
        evidence.work()
        estimate.sources = [
            SourceEstimate(each.point.copy(), each.covariance.copy(), self._snr)
            for each in evidence.placed
            if each.has_range
        ]
        for number in range(len(scenario.sites)):
            self._complete(number, screening.poses.get(number), densities.get(number), estimate)
        if not estimate.sources:
            is_waiting = len(self._looks) or not any(screening.channels)
            estimate.status = "no-range" if is_waiting else "no-signal"
            if screening.fault and not len(self._looks):
                estimate.status = "bad-input"
        elif not self._counts and len(estimate.sources) < self._sources:
            estimate.warnings.append("fewer sources than asked for have a range so far; drive on")
        if not scenario.search.follows and any(map(self._is_outside, estimate.sources)):
            estimate.warnings.append(
                "a source lies outside the search area; widen it, or leave it out"
            )
        return estimate

    def _evidence_for(self, scenario: Scenario, settings: Settings) -> Evidence:
        """It is worked out afresh from the looks after a new calibration or count of sources."""
        spare = max(site.channels for site in scenario.sites) // 2
        asked = settings.sources or min(_MOST_COUNTED, spare), settings.sources is None
        if self._evidence and asked == (self._sources, self._counts):
            return self._evidence
        self._scenario, (self._sources, self._counts), looks = scenario, asked, self._looks
        looks.set_rank(self._sources)
        self._evidence = evidence = Evidence(scenario, looks, len(self._elevations), *asked)
        self._gatherers = []
        for number, site in enumerate(scenario.sites):
            pointing = () if site.moves else (site.as_calibrated().heading_error, _MAST_ERROR)
            doubt = math.hypot(_LOOK_ERROR, *pointing)
            self._gatherers.append(Gatherer(looks, number, site.moves, doubt))
            if not site.moves:
                looks.forget_site(number)  # its one look is made anew by its next window
        for slot in looks.order.tolist():
            evidence.take(slot, True)
        for _ in range(_ROUNDS_TO_CATCH_UP):
            evidence.catch_up()
        return evidence

    def _ear(self, site: Site, elements: tuple[int, ...], frequency: float) -> Ear:
        """Each keeps what it has learnt, for when a faulty channel comes back."""
        if (site, elements) not in self._ears:
            if len(self._ears) >= _EARS_FOR_A_SITE * len(self._gatherers):
                del self._ears[next(iter(self._ears))]
            wavelength = self._scenario.speed / frequency
            ear = Ear(site.as_calibrated(), elements, wavelength, self._elevations, len(elements))
            self._ears[site, elements] = ear
        return self._ears[site, elements]

    def _is_outside(self, source: SourceEstimate) -> bool:
        search, level = self._scenario.search, source.point[:2]
        beyond = math.dist(level, np.clip(level, search.low[:2], search.high[:2]))
        return beyond > Ellipse.of(source.covariance).semi_minor

    def _complete(
        self, number: int, pose: Pose | None, density: np.ndarray | None, estimate: Estimate
    ) -> None:
        """The site's bearing, and for one that moves its turn and the way to drive."""
        assert self._evidence
        site, found = self._scenario.sites[number], estimate.sites[number]
        turn, turn_doubt = self._evidence.turn(number)
        here = np.array(pose.position if pose else site.position)
        expected = [math.degrees(math.atan2(*(each.point - here)[:2])) for each in estimate.sources]
        if density is not None:
            bearing, error = bearing_of(density, expected[0] - turn if expected else None)
            doubt = math.sqrt(CONFIDENT_SQUARED_RADIUS[1]) * turn_doubt
            found.bearing = (bearing + turn) % 360
            found.bearing_error = min(math.hypot(error, doubt), 180.0)
            found.bearing_residuals = [math.remainder(found.bearing - at, 360) for at in expected]
            found.trust = self._evidence.chance_clear(number) if expected else None
        if not site.moves:
            return
        found.turn = math.remainder(site.as_calibrated().heading + turn, 360)
        if expected and abs(turn) > max(_TURNED_SIGMAS * turn_doubt, 5):
            estimate.warnings.append(
                f"the array of site {site.name} is not turned as its heading says; set that to "
                "the fix's turn"
            )
        if pose is None or math.isnan(pose.heading):
            return
        if estimate.sources:
            first = estimate.sources[0]
            found.drive_towards = best_course(
                here, pose.heading % 360, first.point, first.covariance
            )
        elif found.bearing is not None:
            found.drive_towards = course_across(found.bearing, pose.heading)
