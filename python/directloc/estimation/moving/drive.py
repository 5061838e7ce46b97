"""The solver where a site moves: each window adds its evidence to the fix so far."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from ...directloc_python import kernels
from ...model.errors import DirectlocError
from ...model.fix import CONFIDENT_SQUARED_RADIUS, Ellipse
from ...model.route import Pose
from ...model.scenario import Scenario
from ...windows.window import Window
from ..diagnoses.own_noise import OwnNoise
from ..diagnoses.screening import Screening
from ..estimate import Estimate, SiteEstimate, SourceEstimate
from ..methods import MOST_IN_TURN, Settings
from .advice import CourseAdvice
from .bearings import AZIMUTHS, BearingLikelihood, peak_bearing
from .road import Road
from .segments import RoadSegment, SegmentStore, Track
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
_GROWTH, _MOST_NEWS, _PART = 0.12, 12, 0.1
# A window does so many jobs for each length of a segment that it has come, and at least the second.
_JOBS_PER_LENGTH, _FEWEST_JOBS = 5.0, 3
# A job costs as much as its segments and so many more. A window's jobs cost at most the second.
_OVERHEAD, _MOST_WORK = 400, 3600
# With so few segments each one matters, and a window does a whole round.
_FEW_SEGMENTS = 12
_ARRAYS_PER_SITE = 4
# A heading bias of so many sigmas, and at least so many degrees, is worth mending.
_BIAS_SIGMAS, _LEAST_BIAS = 3.0, 5.0
# With this log evidence a place is believed, even if the channels seem out of phase.
_FITTING_EVIDENCE = 15.0
# Seconds for which a move is warned of.
_MOVE_WARNING = 300.0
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


class Drive:
    """The history of one signal along the routes, and the solver that works on it."""

    def __init__(self, scenario: Scenario) -> None:
        search = scenario.search
        size = math.inf if search.follows else math.dist(search.low, search.high)
        self._length = min(_SEGMENT_LENGTH, size / 100)
        height = max(abs(site.position[2] - search.low[2]) for site in scenario.sites)
        self._is_steep = bool(height > _STEEP_SLOPE * size / 2)
        self._scenario = scenario
        self.forget()

    def forget(self) -> None:
        sites = self._scenario.sites
        most = _MOST_STEEP_SEGMENTS if self._is_steep else MOST_SEGMENTS
        self._store, self._track = SegmentStore(self._length, most + len(sites)), Track(len(sites))
        self._arrays: dict[tuple[int, tuple[int, ...]], tuple[BearingLikelihood, OwnNoise]] = {}
        self._advice = [CourseAdvice(self._length) for _ in sites]
        self._snr, self._moved_by, self._asked = 0.0, -math.inf, (1, False)
        self._restart()

    def forget_before(self, time: float) -> None:
        if time > -math.inf:
            self._keep(lambda each: each.time > time)

    def forget_site(self, site: int) -> None:
        self._keep(lambda each: each.site != site)
        self._arrays = {key: each for key, each in self._arrays.items() if key[0] != site}
        self._restart()

    def solve(
        self, scenario: Scenario, settings: Settings, window: Window, screening: Screening,
        time: float,
    ) -> Estimate:  # fmt: skip
        """Adds the window, and gives the estimate so far. `scenario` has the latest calibration."""
        self._scenario, way = scenario, self._track.add(time, screening.poses)
        estimate, newest = Estimate(), {}
        for number, site in enumerate(scenario.sites):
            estimate.sites[number] = SiteEstimate()
            if heard := self._segment_of(number, window, screening, time, estimate):
                points = [each.point for each in self._solver.sources.values()]
                newest[number], is_new = self._store.add(heard, site.moves, settings.memory, points)
                self._news += 1 if is_new else _PART
        if snrs := [each.snr for each in estimate.sites.values() if each.snr]:
            self._snr = math.prod(snrs) ** (1 / len(snrs))
        self._work((settings.sources or MOST_IN_TURN, settings.sources is None), way)
        estimate.surface = self._solver.surface
        self._report_sources(screening, time, estimate)
        for number in range(len(scenario.sites)):
            self._report_site(number, screening.poses.get(number), newest.get(number), estimate)
        return estimate

    def _restart(self) -> None:
        self._solver = DriveSolver(self._scenario, self._length)
        self._jobs: Iterator[None] = iter(())
        self._news = float(len(self._store.segments))
        """The segments that no round has seen yet."""

    def _keep(self, is_kept: Callable[[RoadSegment], bool]) -> None:
        kept = [*filter(is_kept, self._store.segments)]
        self._news += len(self._store.segments) - len(kept)
        if self._store.segments and not kept:
            self._restart()
        self._store.segments = kept

    def _segment_of(
        self, number: int, window: Window, screening: Screening, time: float, estimate: Estimate
    ) -> RoadSegment | None:
        """The site's part of this window, if it holds a signal. Its SNR goes into `estimate`."""
        scenario, channels = self._scenario, screening.channels[number]
        if screening.fault or not channels:
            return None
        site, rows = scenario.sites[number], scenario.site_slices[number].start + np.array(channels)
        if (number, channels) not in self._arrays:
            # Each array keeps what it has learnt, for when a faulty channel comes back.
            if len(self._arrays) >= _ARRAYS_PER_SITE * len(scenario.sites):
                del self._arrays[next(iter(self._arrays))]
            assert window.frequency
            wavelength = scenario.speed / window.frequency
            array = BearingLikelihood(site, [*channels], wavelength, self._is_steep)
            self._arrays[number, channels] = array, OwnNoise(self._length, array.bearing_of)
        array, noise = self._arrays[number, channels]
        pose = screening.poses.get(number) or Pose(site.position.tolist(), 0.0)
        pointing = () if site.moves else (site.as_calibrated().heading_error, _MAST_ERROR)
        raw = RoadSegment(
            site=number,
            array=array,
            covariance=window.whole[rows[:, None], rows],
            snapshots=window.snapshots_at(number),
            position=np.array(pose.position, float),
            heading=pose.heading,
            heading_error=math.hypot(pose.heading_error, _SWAY, *pointing),
            time=time,
            tick=self._track.ticks,
        )
        if noise.add(raw.covariance, raw.snapshots, raw.position, raw.heading):
            earlier = self._store.segments
            cleaned = (_cleaned(old, noise)[0] if old.array is array else old for old in earlier)
            self._store.segments = [*filter(None, cleaned)]
            self._restart()
        estimate.warnings += noise.warnings(site.name)
        segment, estimate.sites[number].snr = _cleaned(raw, noise)
        return segment

    def _work(self, asked: tuple[int, bool], way: float) -> None:
        """This window's share of the rounds, after so many metres."""
        moves = [site.moves for site in self._scenario.sites]
        if self._solver.moved_by > self._moved_by:
            # A mast's one segment is a mean over both places.
            self._moved_by = self._solver.moved_by
            self._keep(lambda each: each.time > self._moved_by and moves[each.site])
        count = len(self._store.segments)
        if asked != self._asked:
            self._asked, self._jobs, self._news = asked, iter(()), count
        jobs = max(round(_JOBS_PER_LENGTH * way / self._length), _FEWEST_JOBS)
        jobs = max(min(jobs, _MOST_WORK // (count + _OVERHEAD)), 1)
        jobs -= len(list(islice(self._jobs, jobs)))
        if jobs and count and self._news >= min(max(_GROWTH * count, 0.99), _MOST_NEWS):
            road = Road(self._store.segments, self._track, moves, self._length)
            self._news, self._jobs = 0, self._solver.round(road, *asked)
            list(islice(self._jobs, None if count <= _FEW_SEGMENTS else jobs - 1))

    def _report_sources(self, screening: Screening, time: float, estimate: Estimate) -> None:
        segments, search = self._store.segments, self._scenario.search
        sources = self._solver.sources.values()
        fits = any(each.log_evidence > _FITTING_EVIDENCE for each in sources)
        if segments and not any(array.is_sound(fits) for array, _ in self._arrays.values()):
            estimate.status = "no-fit"
            return
        for each in sources:
            estimate.sources.append(
                SourceEstimate(each.point.copy(), each.covariance.copy(), self._snr)
            )
        count, counts = self._asked
        if not sources:
            is_waiting = segments or not any(screening.channels)
            estimate.status = "no-range" if is_waiting else "no-signal"
            if screening.fault and not segments:
                estimate.status = "bad-input"
        elif not counts and len(sources) < count:
            estimate.warnings.append("fewer sources than asked for have a range so far; drive on")
        if time < self._moved_by + _MOVE_WARNING:
            remedy = "; if several transmitters take turns, ask for more sources"
            estimate.warnings.append(
                "the source is no longer where the earlier road had it, so that was forgotten"
                + remedy * (count < MOST_IN_TURN)
            )
        if not search.follows and any(
            math.dist(each.point[:2], np.clip(each.point, search.low, search.high)[:2])
            > Ellipse.of(each.covariance).semi_minor
            for each in sources
        ):
            estimate.warnings.append(
                "a source lies outside the search area; widen it, or leave it out"
            )

    def _report_site(
        self, number: int, pose: Pose | None, segment: RoadSegment | None, estimate: Estimate
    ) -> None:
        """The site's bearing, and for one that moves its errors and the way to drive."""
        sites, found, advice = self._scenario.sites, estimate.sites[number], self._advice[number]
        site, bias, sigma = sites[number], 0.0, 0.0
        here = np.array(pose.position if pose else site.position, float)
        if site.moves:
            vehicle = sum(each.moves for each in sites[:number])
            sigma = float(self._solver.bias_sigmas[vehicle])
            if estimate.sources:
                leading = next(iter(self._solver.sources.values()))
                bias, lag = float(leading.errors[vehicle, 0]), float(leading.lags[vehicle])
                estimate.warnings += _lag_warnings(site.name, lag, leading.is_lag_proven)
            found.turn = math.remainder(site.as_calibrated().heading + bias, 360)
        if abs(math.remainder(bias, 360)) > max(_BIAS_SIGMAS * sigma, _LEAST_BIAS):
            estimate.warnings.append(
                f"the array of site {site.name} is not turned as its heading says; set that to "
                "the fix's turn"
            )
        if segment:
            signal, floor, _ = segment.signal
            blurs = np.array([segment.heading_error])
            (table,) = segment.array.tables(signal[None], np.array([floor]), np.ones(1), blurs)
            row, front = table[:, :AZIMUTHS].mean(axis=0), segment.heading + bias
            expected = [math.degrees(math.atan2(*(s.point - here)[:2])) for s in estimate.sources]
            bearing, error = peak_bearing(row, expected[0] - front if expected else None)
            found.bearing = (bearing + front) % 360
            error = math.hypot(error, math.sqrt(CONFIDENT_SQUARED_RADIUS[1]) * sigma)
            found.bearing_error = min(error, 180.0)
            found.bearing_residuals = [math.remainder(found.bearing - at, 360) for at in expected]
            if expected:
                odds = max(float(row[round(at - front) % AZIMUTHS]) for at in expected)
                found.trust = odds / (odds + 1)
            else:
                direction = row @ _COLUMN_DIRECTIONS * np.exp(1j * math.radians(front))
                advice.follow_bearing(here, complex(direction), segment.power_db)
        if site.moves and pose and not math.isnan(pose.heading):
            if estimate.sources:
                first = estimate.sources[0]
                advice.follow_fix(here, first.point, Ellipse.of(first.covariance).semi_major)
            found.drive_towards = advice.course(pose.heading)


def _lag_warnings(name: str, lag: float, is_proven: bool) -> list[str]:
    if not lag:
        return []
    clock = f"the clock of site {name}'s route"
    offset = f"{abs(lag):.0f} s {'ahead of' if lag > 0 else 'behind'} the samples'"
    if is_proven:
        remedy = f"set the clocks, or add {lag:.0f} to its route_lag"
        return [f"{clock} is {offset}, which the fix allows for; {remedy}"]
    return [
        f"{clock} is wrong, perhaps {offset}, and the ellipse is wide until that is proven; "
        "compare the clocks, and give the difference as its route_lag"
    ]


def _cleaned(segment: RoadSegment, noise: OwnNoise) -> tuple[RoadSegment | None, float | None]:
    """At unit trace without the vehicle's noise, and its SNR, if a signal is left."""
    covariance = noise.removed_from(segment.covariance, segment.snapshots)
    power, size = float(covariance.trace().real), len(covariance)
    unit = kernels.at_unit_power(covariance, [0, size])
    parts = kernels.signals_by_site(unit, [0, size], segment.snapshots, 0, size - 1, [])
    if not (snr := float((abs(parts.strengths) ** 2).sum())):
        return None, None
    power_db, weight = segment.power_db + 10 * math.log10(power), snr / (1 + snr)
    cleaned = replace(segment, covariance=covariance / power, power_db=power_db, weight=weight)
    return cleaned, snr / size
