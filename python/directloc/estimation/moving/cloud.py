"""One source's posterior as weighted points, which go wherever the evidence leads.

Some are drawn along the legs' own bearings, at every range, so no search area is needed. The rest
lie around the best two peaks, as finely as those are narrow.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...model.fix import CONFIDENT_SQUARED_RADIUS, confident_square
from ...model.search import Search
from .hearing import AZIMUTHS
from .mounting import Mounting, Peak
from .road import Road

FURTHEST = 100e3
# The prior is even within about this many metres of the road, and beyond that even in 1 / range,
# which is what bearings measure.
_NEARBY = 1e3
# Points times legs that one search may cost.
_WORK, _FEWEST_RAYS, _MOST_RAYS = 30_000, 256, 1000
# The share of the rays that reach beyond twice that.
_FAR_RAYS = 0.4
_FREEDOM = 3


def _sunflower(count: int) -> np.ndarray:
    """An even pattern with the density of Student's t in a plane."""
    order = np.arange(count)
    radii = np.sqrt(_FREEDOM * (((order + 0.5) / count) ** (-2 / _FREEDOM) - 1))
    angles = order * math.pi * (3 - math.sqrt(5))
    return radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])


_PATTERNS = _sunflower(128), _sunflower(32)


@dataclass(frozen=True)
class Cloud:
    points: np.ndarray
    weights: np.ndarray
    peaks: list[Peak]
    """The best first."""
    log_odds: float
    """For a source, against walls alone."""


class Explorer:
    def __init__(self, road: Road, search: Search, mounting: Mounting, seed: int) -> None:
        self._road, self._search, self._mounting = road, search, mounting
        self._rng = np.random.default_rng(seed)
        self._centre = road.positions.mean(axis=0)
        # Before a GPS has spoken, a search that follows it knows no height.
        self._up = self._centre[2] if search.follows and not search.low[2] else search.low[2]
        self._nearby = max(_NEARBY, float(np.ptp(road.positions[:, :2], axis=0).max()) / 2)
        self._nearest, self._furthest = 3 * road.look_metres, FURTHEST
        if not search.follows:
            corners = np.array([search.low, search.high])[:, None, :2] - road.positions[:, :2]
            self._furthest = math.hypot(*abs(corners).max(axis=(0, 1))) + 2 * self._nearest
        self._middle = min(2 * self._nearby, self._furthest)

    def explore(self, former: list[Peak], learns: bool, trial_turn: float = 0.0) -> Cloud:
        """From the `former` peaks. A new one is also sought as if the arrays had `trial_turn`."""
        road, mounting = self._road, self._mounting
        rays = self._rays(int(np.clip(_WORK / len(road), _FEWEST_RAYS, _MOST_RAYS)))
        errors = mounting.errors
        at_rays, by_rays = self._weigh(rays, errors, former[0].point if former else None)
        starts = [(peak.point, errors) for peak in former[:1]]
        apart = _distances(rays, former[0]) > 25 if former else np.ones(len(rays), bool)
        for _ in range(2):
            best = rays[np.where(apart, at_rays, -np.inf).argmax()]
            starts.append((best, errors))
            reach = np.median(np.linalg.norm(road.positions - best, axis=1))
            apart &= np.linalg.norm(rays - best, axis=1) > reach / 2
        if trial_turn:
            trial = mounting.turned_by(trial_turn)
            others = self._rays(len(rays), trial_turn)
            starts[-1] = others[self._weigh(others, trial, None)[0].argmax()], trial
        steps = 3 if len(road) > 12 else 5
        peaks = [mounting.climb(road, *start, steps, learns) for start in starts]
        peaks += former[1:]
        peaks.sort(key=self._height, reverse=True)
        if former and peaks[0] is former[-1]:
            peaks[0] = mounting.climb(road, peaks[0].point, peaks[0].errors, steps, learns)
        peaks[1:] = [peak for peak in peaks[1:] if _distances(peak.point[None], peaks[0]) > 9][:1]
        if learns:
            mounting.errors = peaks[0].errors

        points, logs, densities = [rays], [at_rays], [by_rays]
        for peak, pattern in zip(peaks, _PATTERNS, strict=False):
            level = peak.point[:2] + pattern @ np.linalg.cholesky(peak.covariance).T
            points.append(np.column_stack([level, np.full(len(level), self._up)]))
            log, density = self._weigh(points[-1], peak.errors, peak.point)
            logs.append(log)
            densities.append(density)
        cloud, drawn = np.vstack(points), len(rays) * np.concatenate(densities)
        for peak, pattern in zip(peaks, _PATTERNS, strict=False):
            falloff = (1 + _distances(cloud, peak) / _FREEDOM) ** (-_FREEDOM / 2 - 1)
            drawn += len(pattern) * falloff / (2 * math.pi * np.linalg.det(peak.covariance) ** 0.5)
        log = np.concatenate(logs) - np.log(drawn)
        weights = np.exp(log - log.max())
        unexplained = road.log_likelihood(np.ones((len(road), 1)))[0]
        log_odds = log.max() + math.log(weights.sum()) - unexplained
        return Cloud(cloud, weights / weights.sum(), peaks, float(log_odds))

    def log_posterior(self, points: np.ndarray, peak: Peak) -> np.ndarray:
        return self._weigh(points, peak.errors, peak.point)[0]

    def _height(self, peak: Peak) -> float:
        """The log of its mass."""
        bearings, elevations, squares = self._road.angles(peak.point[None])
        shifts = self._mounting.terms(self._road, bearings[:, 0]) @ peak.errors
        densities = self._road.densities(bearings + shifts[:, None], elevations)
        log = self._road.log_likelihood(self._road.if_clear(densities, squares))[0]
        log += self._log_prior(peak.point[None])[0] + self._mounting.log_prior(peak.errors)
        return float(log + math.log(np.linalg.det(peak.covariance)) / 2)

    def _rays(self, count: int, turn: float = 0.0) -> np.ndarray:
        road, rng = self._road, self._rng
        if road.is_steep:
            return rng.uniform(self._search.low, self._search.high, (count, 3))
        sums = np.cumsum(road.tables, dtype=float)
        drawn = np.searchsorted(sums, (np.arange(count) + rng.random(count)) * sums[-1] / count)
        legs, columns = np.divmod(np.minimum(drawn, len(sums) - 1), AZIMUTHS)
        turns = turn or np.array([-self._mounting.turn(site) for site in road.sites[legs].tolist()])
        angles = np.radians(columns + rng.random(count) - 0.5 - turns)
        ends = np.where(rng.random(count) < _FAR_RAYS, self._furthest, self._middle)
        ranges = self._nearest * (ends / self._nearest) ** rng.random(count)
        level = road.positions[legs, :2] + (ranges * [np.sin(angles), np.cos(angles)]).T
        return np.column_stack([level, np.full(count, self._up)])

    def _weigh(
        self, points: np.ndarray, errors: np.ndarray, near: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The log posterior, and the density with which rays are drawn there."""
        road, search = self._road, self._search
        bearings, elevations, squares = road.angles(points)
        seen = road.headings if near is None else road.angles(near[None])[0][:, 0]
        shifts = self._mounting.terms(road, seen) @ errors
        densities = road.densities(bearings + shifts.astype(np.float32)[:, None], elevations)
        log = road.log_likelihood(road.if_clear(densities, squares)) + self._log_prior(points)
        log += self._mounting.log_prior(errors)
        if road.is_steep:
            return log, np.full(len(points), 1 / _area(search))
        far = np.float32(_FAR_RAYS / math.log(self._furthest / self._nearest))
        near_by = np.float32((1 - _FAR_RAYS) / math.log(self._middle / self._nearest))
        by_range = (far + near_by * (squares < self._middle**2)) / (squares + self._nearest**2)
        return log, (densities * by_range).mean(axis=0).astype(float) / (2 * math.pi) + 1e-30

    def _log_prior(self, points: np.ndarray) -> np.ndarray:
        search, level = self._search, points[:, :2]
        if search.follows:
            squares = ((level - self._centre[:2]) ** 2).sum(axis=1)
            falloff = -1.5 * np.log1p(squares / self._nearby**2) - 50 * (squares > FURTHEST**2)
            return falloff - math.log(2 * math.pi * self._nearby**2)
        # A source may lie outside a search that was given, but hardly far outside.
        sides = np.subtract(search.high, search.low)[:2].max()
        outside = np.linalg.norm(level - np.clip(level, search.low[:2], search.high[:2]), axis=1)
        return -math.log(_area(search)) - 4 * (outside > 0) - 4 * outside / sides


def _area(search: Search) -> float:
    sides = np.subtract(search.high, search.low)[:2]
    return float(np.maximum(sides, sides.max() / 100).prod())


def _distances(points: np.ndarray, peak: Peak) -> np.ndarray:
    """Squared, in the peak's sigmas."""
    offsets = points[:, :2] - peak.point[:2]
    return (offsets @ np.linalg.inv(peak.covariance) * offsets).sum(axis=1)


def summarise(cloud: Cloud, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The geometric median, and a 3 x 3 covariance whose ellipse holds 95% of the posterior."""
    peak = cloud.peaks[0]
    point, floor = peak.point, math.sqrt(np.trace(peak.covariance)) / 4
    for _ in range(6):
        pulls = weights / (np.hypot(*(cloud.points - point).T[:2]) + floor)
        point = pulls @ cloud.points / pulls.sum()
    offsets, kept = (cloud.points - point)[:, :2], weights
    for _ in range(2):
        shape = offsets.T * kept @ offsets + peak.covariance / 20
        squares = (offsets @ np.linalg.inv(shape) * offsets).sum(axis=1)
        edge = confident_square(squares, weights)
        kept = weights * (squares <= edge)
    covariance = np.zeros((3, 3))
    covariance[:2, :2] = shape * max(edge / CONFIDENT_SQUARED_RADIUS[2], 0.5)
    covariance[:2, :2] += peak.mounting_covariance
    return point, covariance
