"""The estimator's work where a site moves: each window adds its evidence to the fix so far."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...directloc_python import kernels
from ...model.errors import DirectlocError
from ...model.fix import CONFIDENT_SQUARED_RADIUS, Ellipse, Fix, SiteReport, Source
from ...model.frequencies import same_frequency
from ...model.geodesy import Origin
from ...model.route import Pose
from ...model.scenario import Scenario, site_named
from ...model.site import Site
from ...model.surface import Surface
from ..methods import Settings
from ..screening import Screening
from ..window import Window
from .advice import best_course, course_across
from .evidence import Evidence
from .hearing import LEVEL, STEEP, Ear, bearing_of
from .hunt import Placed
from .looks import LOOK_METRES, MOST_LOOKS, MOST_STEEP_LOOKS, Gatherer, Looks

# Degrees, one sigma: a heading that is worse says nothing; a mast's undeclared error of pointing.
_USELESS_HEADING, _MAST_ERROR = 20.0, 1.5
# Degrees, one sigma, of each look's error however clean it is: the vehicle sways, and a GPS errs.
_LOOK_ERROR = 1.5
# A site that sees the middle of a search more steeply than this also measures elevation.
_STEEP_SLOPE = 0.15
_MOST_COUNTED = 2
_EARS_FOR_A_SITE = 4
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
    def __init__(self, scenario: Scenario, settings: Settings, memory: float) -> None:
        check_drive(scenario, settings)
        self._scenario, self._origin, self._memory = scenario, scenario.origin, memory
        spare = max(site.channels for site in scenario.sites) // 2
        self._sources = settings.sources or min(_MOST_COUNTED, spare)
        self._counts = settings.sources is None
        search = scenario.search
        size = math.inf if search.follows else math.dist(search.low, search.high)
        self._metres = min(LOOK_METRES, size / 100)
        heights = (abs(site.position[2] - search.low[2]) for site in scenario.sites)
        self._elevations = STEEP if max(heights) > _STEEP_SLOPE * size / 2 else LEVEL
        self._frequency, self._now = 0.0, -math.inf
        self.forget()

    def forget(self) -> None:
        sites, rows = self._scenario.sites, len(self._elevations)
        slots = (MOST_LOOKS if rows == 1 else MOST_STEEP_LOOKS) + len(sites)
        elements = max(site.channels for site in sites)
        self._looks = looks = Looks(slots, self._sources, elements, self._metres)
        self._evidence = Evidence(self._scenario, looks, rows, self._sources, self._counts)
        self._gatherers = []
        for number, site in enumerate(sites):
            pointing = () if site.moves else (site.as_calibrated().heading_error, _MAST_ERROR)
            doubt = math.hypot(_LOOK_ERROR, *pointing)
            self._gatherers.append(Gatherer(looks, number, site.moves, doubt))
        self._ears: dict[tuple[Site, tuple[int, ...]], Ear] = {}
        self._snr_db = 0.0

    def surface(self) -> Surface | None:
        return self._evidence.surface()

    def locate(
        self, scenario: Scenario, window: Window, frequency: float,
        span: float, screening: Screening, poses: Mapping[str, Any] | None, fix: Fix,
    ) -> Fix:  # fmt: skip
        """Fills in `fix`, which has the window's time. `span` is its length in seconds."""
        self._advance(frequency, fix.time, span)
        given = {site_named(scenario, name).name: pose for name, pose in (poses or {}).items()}
        covariance, counts = window.whole, window.site_snapshots
        fix.sync, fix.sites, heard = "none", [], {}
        for number, site in enumerate(scenario.sites):
            report = SiteReport(name=site.name, reason=screening.reasons.get(site.name))
            pose = self._pose_of(site, given, report)
            elements = screening.channels[number]
            if pose and report.reason is None and screening.fault is None and len(elements) > 1:
                rows = scenario.site_slices[number].start + np.array(elements)
                snapshots = window.snapshots if counts is None else float(counts[number])
                ear, own = self._ear(site, elements), covariance[rows[:, None], rows]
                if (density := self._hear(number, ear, own, snapshots, pose, report)) is not None:
                    heard[number] = density
            report.used = report.reason is None
            fix.sites.append(report)
        if heard:
            self._snr_db = sum(fix.sites[number].snr_db or 0.0 for number in heard) / len(heard)
        self._evidence.work()
        placed = self._evidence.placed
        fix.sources = [self._source(each) for each in placed if each.has_range]
        for number, site in enumerate(scenario.sites):
            self._complete(number, site, heard.get(number), fix)
        if not fix.sources:
            is_waiting = len(self._looks) or not any(report.used for report in fix.sites)
            fix.status = "no-range" if is_waiting else "no-signal"
            if screening.fault and not len(self._looks):
                fix.status = "bad-input"
                fix.warnings.append(screening.fault)
        elif not self._counts and len(fix.sources) < self._sources:
            fix.warnings.append("fewer sources than asked for have a range so far; drive on")
        if not scenario.search.follows and any(self._is_outside(each) for each in fix.sources):
            fix.warnings.append("a source lies outside the search area; widen it, or leave it out")
        return fix

    def _advance(self, frequency: float, time: float | None, span: float) -> None:
        """A retune, or a clock that is set back, forgets. Windows with no time count from 0."""
        counted = max(self._now + span, span / 2)
        now = counted if time is None or not math.isfinite(time) else time
        if not same_frequency(self._frequency, frequency):
            self._frequency = frequency
            self.forget()
        elif now < self._now:
            self.forget()
        self._now, oldest = now, now - max(self._memory - span / 2, 0)
        self._evidence.forget_before(oldest)
        for gatherer in self._gatherers:
            gatherer.forget_before(oldest)

    def _pose_of(self, site: Site, given: Mapping[str, Any], report: SiteReport) -> Pose | None:
        """Puts it in the report, or else the reason why the site cannot be used."""
        if not site.moves:
            return Pose(site.position.tolist(), 0.0)
        pose = given.get(site.name)
        if pose is None and site.route:
            pose = site.route.pose_at(self._now)
        if pose is None:
            report.reason = report.reason or "it has no GPS fix for this time"
            return None
        pose = self._local(Pose.checked(pose))
        report.position = list(pose.position)
        if self._origin:
            report.lat, report.lon, _ = self._origin.to_geodetic(pose.position)
        if math.isnan(pose.heading):
            report.reason = report.reason or "its heading is unknown until it moves"
            return None
        report.heading = pose.heading % 360
        if pose.heading_error > _USELESS_HEADING:
            report.reason = report.reason or "it is turning too sharply for its GPS"
        return pose

    def _local(self, pose: Pose) -> Pose:
        if not pose.geodetic:
            return pose
        if self._origin is None and not all(site.moves for site in self._scenario.sites):
            raise DirectlocError("a GPS gives lat and lon, but the scenario has no origin; add one")
        self._origin = self._origin or Origin(*pose.position)
        east, north, _ = self._origin.level_axes_at(*pose.position[:2])[:, 1]
        heading = pose.heading + math.degrees(math.atan2(east, north))
        return Pose(self._origin.to_local(*pose.position).tolist(), heading, pose.heading_error)

    def _ear(self, site: Site, elements: tuple[int, ...]) -> Ear:
        """Each keeps what it has learnt, for when a faulty channel comes back."""
        if (site, elements) not in self._ears:
            if len(self._ears) >= _EARS_FOR_A_SITE * len(self._gatherers):
                del self._ears[next(iter(self._ears))]
            wavelength = self._scenario.speed / self._frequency
            ear = Ear(site.as_calibrated(), elements, wavelength, self._elevations, self._sources)
            self._ears[site, elements] = ear
        return self._ears[site, elements]

    def _hear(
        self, number: int, ear: Ear, covariance: np.ndarray, snapshots: float, pose: Pose,
        report: SiteReport,
    ) -> np.ndarray | None:  # fmt: skip
        """If the window holds a signal, the density over bearings of the look that it joins."""
        edges = [0, len(covariance)]
        covariance = kernels.at_unit_power(covariance, edges)
        parts = kernels.signals_by_site(covariance, edges, snapshots, 0, len(covariance) - 1, [])
        snr = float((abs(parts.strengths) ** 2).sum())
        if not snr:
            return None
        report.snr_db = 10 * math.log10(snr / len(covariance))
        found = [each.point for each in self._evidence.placed]
        slot, is_new = self._gatherers[number].add(
            ear, covariance, snapshots, snr / (1 + snr), pose, self._now, self._memory, found
        )
        return self._evidence.take(slot, is_new)

    def _source(self, placed: Placed) -> Source:
        source = Source(
            position=placed.point.copy(),
            snr_db=self._snr_db,
            covariance=placed.covariance.copy(),
            ellipse=Ellipse.of(placed.covariance),
        )
        if self._origin:
            source.lat, source.lon, source.alt = self._origin.to_geodetic(placed.point)
        return source

    def _is_outside(self, source: Source) -> bool:
        search, level = self._scenario.search, source.point[:2]
        beyond = math.dist(level, np.clip(level, search.low[:2], search.high[:2]))
        return source.ellipse is not None and beyond > source.ellipse.semi_minor

    def _complete(self, number: int, site: Site, density: np.ndarray | None, fix: Fix) -> None:
        """The site's bearing, and for one that moves its turn and the way to drive."""
        report, (turn, turn_doubt) = fix.sites[number], self._evidence.turn(number)
        here = np.array(report.position or site.position)
        expected = [math.degrees(math.atan2(*(each.point - here)[:2])) for each in fix.sources]
        if density is not None:
            bearing, error = bearing_of(density, expected[0] - turn if expected else None)
            doubt = math.sqrt(CONFIDENT_SQUARED_RADIUS[1]) * turn_doubt
            report.bearing = (bearing + turn) % 360
            report.bearing_error = min(math.hypot(error, doubt), 180.0)
            report.bearing_residuals = [math.remainder(report.bearing - at, 360) for at in expected]
            report.trust = self._evidence.chance_clear(number) if expected else None
        if not site.moves:
            return
        report.turn = math.remainder(site.as_calibrated().heading + turn, 360)
        if expected and abs(turn) > max(_TURNED_SIGMAS * turn_doubt, 5):
            fix.warnings.append(
                f"the array of site {site.name} is not turned as its heading says; set that to "
                "the fix's turn"
            )
        if report.heading is not None and fix.sources:
            first = fix.sources[0]
            report.drive_towards = best_course(here, report.heading, first.point, first.covariance)
        elif report.heading is not None and report.bearing is not None:
            report.drive_towards = course_across(report.bearing, report.heading)
