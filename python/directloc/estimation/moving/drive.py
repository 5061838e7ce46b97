"""The solver where a site moves: each window adds its evidence to the fix so far."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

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
from .advice import CourseAdvice
from .bearings import AZIMUTHS, BearingLikelihood, Signals, peak_bearing
from .segments import RoadSegment, SegmentStore
from .solver import DriveSolver

# Metres of a segment, or a hundredth of a smaller search.
_SEGMENT_LENGTH = 10.0
# The segments that are kept, if their tables have one row and if they have all elevations.
MOST_SEGMENTS, _MOST_STEEP_SEGMENTS = 768, 128
# A site that sees the middle of a search more steeply than this also measures elevation.
_STEEP_SLOPE = 0.15
# Degrees, one sigma: of each segment's heading, as the vehicle sways, and of a mast's pointing.
_SWAY, _MAST_ERROR = 1.5, 1.5
# A round is due when the segments have grown by this share, or by this many. A window that only
# adds to a segment counts as a part of one.
_GROWTH, _MOST_NEWS, _PART = 0.12, 14, 0.1
# A window does so many jobs for each length of a segment that it has come, within these limits.
_JOBS_PER_LENGTH, _JOBS = 1.2, (1, 6)
# With so few segments each one matters, and a window does a whole round.
_FEW_SEGMENTS = 12
_MOST_COUNTED = 2
_ARRAYS_PER_SITE = 4
# A heading bias of so many sigmas, and at least so many degrees, is worth mending.
_BIAS_SIGMAS, _LEAST_BIAS = 3.0, 5.0
# Nothing fits if the channels seem out of phase by so many sigmas, and even so no place has this
# log evidence. Arrays that are in phase stay under 1.5 sigmas.
_WORST_CHANNELS, _FITTING_EVIDENCE = 2.0, 8.0
_COLUMN_DIRECTIONS = np.exp(1j * np.radians(np.arange(AZIMUTHS))) / AZIMUTHS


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
        search = scenario.search
        size = math.inf if search.follows else math.dist(search.low, search.high)
        self._length = min(_SEGMENT_LENGTH, size / 100)
        height = max(abs(site.position[2] - search.low[2]) for site in scenario.sites)
        self._is_steep = bool(height > _STEEP_SLOPE * size / 2)
        self._site_count = len(scenario.sites)
        self.forget()

    def forget(self) -> None:
        most = _MOST_STEEP_SEGMENTS if self._is_steep else MOST_SEGMENTS
        self._store = SegmentStore(self._length, most + self._site_count)
        self._arrays: dict[tuple[int, tuple[int, ...]], BearingLikelihood] = {}
        self._advice = [CourseAdvice(self._length) for _ in range(self._site_count)]
        self._solver: DriveSolver | None = None
        self._jobs: Iterator[None] = iter(())
        self._news = self._snr = 0.0
        """The segments that no round has seen yet, and the SNR when a signal was last heard."""
        self._positions: dict[int, np.ndarray] = {}

    def forget_before(self, time: float) -> None:
        if time > -math.inf and self._store.forget_before(time):
            self._news += 1
            self._solver = self._solver if self._store.segments else None

    def forget_site(self, site: int) -> None:
        self._store.forget_site(site)
        self._solver = None

    def solve(
        self, scenario: Scenario, settings: Settings, window: Window, screening: Screening,
        time: float,
    ) -> Estimate:  # fmt: skip
        """Adds the window, and gives the estimate so far. `scenario` has the latest calibration."""
        solver = self._solver_for(scenario, settings)
        estimate, newest, way = Estimate(surface=solver.surface), {}, 0.0
        for number, site in enumerate(scenario.sites):
            found = estimate.sites[number] = SiteEstimate()
            if heard := self._segment_of(scenario, number, window, screening, time, found):
                points = [each.point for each in solver.sources]
                newest[number], is_new = self._store.add(heard, site.moves, settings.memory, points)
                self._news += 1 if is_new else _PART
                before = self._positions.get(number, heard.position)
                way, self._positions[number] = (
                    way + math.dist(before, heard.position),
                    heard.position,
                )
        if snrs := [each.snr for each in estimate.sites.values() if each.snr]:
            self._snr = math.prod(snrs) ** (1 / len(snrs))
        self._work(solver, way)
        self._report_sources(scenario, solver, screening, estimate)
        for number in range(len(scenario.sites)):
            pose = screening.poses.get(number)
            self._report_site(scenario, solver, number, pose, newest.get(number), estimate)
        return estimate

    def _solver_for(self, scenario: Scenario, settings: Settings) -> DriveSolver:
        """A new one, as for another count of sources, first catches up with the segments."""
        spare = max(site.channels for site in scenario.sites) // 2
        asked = settings.sources or min(_MOST_COUNTED, spare), settings.sources is None
        if self._solver is None or asked != (self._solver.count, self._solver.counts):
            self._solver, self._jobs = DriveSolver(scenario, self._length, *asked), iter(())
            if self._store.segments:
                list(self._solver.round(self._store.segments))
        return self._solver

    def _segment_of(
        self, scenario: Scenario, number: int, window: Window, screening: Screening, time: float,
        found: SiteEstimate,
    ) -> RoadSegment | None:  # fmt: skip
        """The site's part of this window, if it holds a signal. Its SNR goes into `found`."""
        site, channels = scenario.sites[number], screening.channels[number]
        if screening.fault or not channels:
            return None
        rows = scenario.site_slices[number].start + np.array(channels)
        covariance, counts = window.whole[rows[:, None], rows], window.site_snapshots
        snapshots = window.snapshots if counts is None else float(counts[number])
        power, edges = float(covariance.trace().real), [0, len(rows)]
        unit = kernels.at_unit_power(covariance, edges)
        parts = kernels.signals_by_site(unit, edges, snapshots, 0, len(rows) - 1, [])
        if not (snr := float((abs(parts.strengths) ** 2).sum())):
            return None
        found.snr = snr / len(rows)
        pose = screening.poses.get(number) or Pose(site.position.tolist(), 0.0)
        pointing = () if site.moves else (site.as_calibrated().heading_error, _MAST_ERROR)
        assert window.frequency
        return RoadSegment(
            site=number,
            array=self._array(number, site, channels, scenario.speed / window.frequency),
            covariance=covariance / power,
            snapshots=snapshots,
            power_db=10 * math.log10(power / len(rows)),
            weight=snr / (1 + snr),
            position=np.array(pose.position, float),
            heading=pose.heading,
            heading_error=math.hypot(pose.heading_error, _SWAY, *pointing),
            time=time,
        )

    def _array(
        self, number: int, site: Site, channels: tuple[int, ...], wavelength: float
    ) -> BearingLikelihood:
        """Each keeps what it has learnt, for when a faulty channel comes back."""
        key = number, channels
        if key not in self._arrays:
            if len(self._arrays) >= _ARRAYS_PER_SITE * self._site_count:
                del self._arrays[next(iter(self._arrays))]
            self._arrays[key] = BearingLikelihood(site, channels, wavelength, self._is_steep)
        elif self._arrays[key].site is not site:
            self._arrays[key].set_site(site)
        return self._arrays[key]

    def _work(self, solver: DriveSolver, way: float) -> None:
        """This window's share of the rounds, after so many metres."""
        count = len(self._store.segments)
        jobs = min(max(round(_JOBS_PER_LENGTH * way / self._length), _JOBS[0]), _JOBS[1])
        jobs -= len(list(islice(self._jobs, jobs)))
        if jobs and count and self._news >= min(max(_GROWTH * count, 0.99), _MOST_NEWS):
            self._news, self._jobs = 0, solver.round(list(self._store.segments))
            list(islice(self._jobs, None if count <= _FEW_SEGMENTS else jobs))

    def _report_sources(
        self, scenario: Scenario, solver: DriveSolver, screening: Screening, estimate: Estimate
    ) -> None:
        segments, search = self._store.segments, scenario.search
        errors = [each.errors.channel_error() for each in self._arrays.values()]
        fits = any(each.log_evidence > _FITTING_EVIDENCE for each in solver.sources)
        if segments and not fits and min(errors) > _WORST_CHANNELS:
            estimate.status = "no-fit"
            return
        for each in solver.sources:
            estimate.sources.append(
                SourceEstimate(each.point.copy(), each.covariance.copy(), self._snr)
            )
        if not estimate.sources:
            is_waiting = segments or not any(screening.channels)
            estimate.status = "no-range" if is_waiting else "no-signal"
            if screening.fault and not segments:
                estimate.status = "bad-input"
        elif not solver.counts and len(estimate.sources) < solver.count:
            estimate.warnings.append("fewer sources than asked for have a range so far; drive on")
        if not search.follows and any(
            math.dist(each.point[:2], np.clip(each.point, search.low, search.high)[:2])
            > Ellipse.of(each.covariance).semi_minor
            for each in estimate.sources
        ):
            estimate.warnings.append(
                "a source lies outside the search area; widen it, or leave it out"
            )

    def _report_site(
        self, scenario: Scenario, solver: DriveSolver, number: int, pose: Pose | None,
        segment: RoadSegment | None, estimate: Estimate,
    ) -> None:  # fmt: skip
        """The site's bearing, and for one that moves its heading bias and the way to drive."""
        site, found, advice = scenario.sites[number], estimate.sites[number], self._advice[number]
        here = np.array(pose.position if pose else site.position, float)
        bias = sigma = 0.0
        if site.moves:
            vehicle = sum(each.moves for each in scenario.sites[:number])
            sigma = float(solver.bias_sigmas[vehicle])
            bias = float(solver.sources[0].biases[vehicle]) if estimate.sources else 0.0
            found.turn = math.remainder(site.as_calibrated().heading + bias, 360)
        if abs(bias) > max(_BIAS_SIGMAS * sigma, _LEAST_BIAS):
            estimate.warnings.append(
                f"the array of site {site.name} is not turned as its heading says; set that to "
                "the fix's turn"
            )
        if segment:
            signals = Signals.of(segment.covariance[None], np.array([segment.snapshots]))
            (table,) = segment.array.tables(signals, np.ones(1), np.array([segment.heading_error]))
            row, front = table[:, :AZIMUTHS].mean(axis=0), segment.heading + bias
            expected = [math.degrees(math.atan2(*(s.point - here)[:2])) for s in estimate.sources]
            bearing, error = peak_bearing(table, expected[0] - front if expected else None)
            found.bearing = (bearing + front) % 360
            error = math.hypot(error, math.sqrt(CONFIDENT_SQUARED_RADIUS[1]) * sigma)
            found.bearing_error = min(error, 180.0)
            found.bearing_residuals = [math.remainder(found.bearing - at, 360) for at in expected]
            if expected:
                chance = solver.direct_chance(number)
                direct = chance * float(row[round(expected[0] - front) % AZIMUTHS])
                found.trust = direct / (direct + 1 - chance)
            else:
                direction = row @ _COLUMN_DIRECTIONS * np.exp(1j * math.radians(front))
                advice.follow_bearing(here, complex(direction), segment.power_db)
        if site.moves and pose and not math.isnan(pose.heading):
            if estimate.sources:
                first = estimate.sources[0]
                advice.follow_fix(here, first.point, Ellipse.of(first.covariance).semi_major)
            found.drive_towards = advice.course(pose.heading)
