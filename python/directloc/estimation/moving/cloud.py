"""One source's posterior as weighted points, which go wherever the evidence leads.

Some are drawn along the looks' own bearings, at every range, so no search area is needed. The rest
lie around the best two peaks, as finely as those are narrow. Each has a mounting of its own.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from ...model.fix import CONFIDENT_SQUARED_RADIUS, confident_square
from ...model.search import Search
from .hearing import AZIMUTHS
from .mounting import FURTHEST, Mounting, Peak
from .road import Road

# The prior is even within about this many metres of the road, and beyond that even in 1 / range,
# which is what bearings measure.
_NEARBY = 1e3
# Of a cloud's points, those around the best peak and around the next.
_AROUND_PEAKS = 128, 32
# Rays are drawn from so many looks.
_RAY_LOOKS = 12
# A scout's rays, on a road of up to so many looks and on a longer one.
_SCOUTS, LONG_ROAD = (192, 128), 450
# A cloud's fewest and most rays, and between those their product with the looks.
_RAYS, _RAYS_TIMES_LOOKS = (32, 224), 8000
# The share of the rays that reach beyond twice _NEARBY.
_FAR_RAYS = 0.3
# Of Student's t around a peak, and the log of the mass by which a peak is too low to be kept.
_FREEDOM, _HOPELESS = 3, 15.0


@dataclass(frozen=True)
class Draws:
    points: np.ndarray
    errors: np.ndarray
    log_weights: np.ndarray
    """The errors' prior over the density with which each was drawn."""


@dataclass(frozen=True)
class Cloud:
    points: np.ndarray
    weights: np.ndarray
    log_odds: float
    """For a source, against walls alone."""


class _Around:
    """A peak's shape in bearing and inverse range, in which even a distant one is Gaussian."""

    def __init__(self, peak: Peak, centre: np.ndarray) -> None:
        away = complex(*(peak.point - centre)[:2])
        along = away / abs(away) if away else 1
        self._range = max(abs(away), peak.reach)
        self._arm, self._errors = along * self._range, peak.errors
        self._pivot = complex(*peak.point[:2]) - self._arm
        turning = np.eye(len(peak.covariance))
        turning[:2, :2] = np.divide(
            [[along.real, along.imag], [-along.imag, along.real]], self._range
        )
        self._root = np.linalg.cholesky(turning @ peak.covariance @ turning.T)

    def draw(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Places as complex numbers, and their errors. Those beyond all ranges are left out."""
        steps = _pattern(count, len(self._root)) @ self._root.T
        steps = steps[(steps[:, 0] < 1) & (abs(steps[:, 1]) < math.pi)]
        places = self._pivot + self._arm * np.exp(1j * steps[:, 1]) / (1 - steps[:, 0])
        return places, self._errors + steps[:, 2:]

    def log_density(self, places: np.ndarray, errors: np.ndarray) -> np.ndarray:
        ratios = (places - self._pivot) / self._arm
        nearness = 1 / (abs(ratios) + 1e-12)
        steps = np.column_stack([1 - nearness, np.angle(ratios), errors - self._errors])
        squares = (steps @ np.linalg.inv(self._root).T) ** 2
        logs = -(_FREEDOM / 2 + 1) * np.log1p(squares[:, :2].sum(axis=1) / _FREEDOM)
        logs += 3 * np.log(nearness) - squares[:, 2:].sum(axis=1) / 2 - 2 * math.log(self._range)
        return logs - np.log(math.sqrt(2 * math.pi) * self._root.diagonal()).sum()


@cache
def _pattern(count: int, size: int) -> np.ndarray:
    """An even one with the density of Student's t in its first plane, and Gaussian beside it."""
    order = np.arange(count)
    radii = np.sqrt(_FREEDOM * (((order + 0.5) / count) ** (-2 / _FREEDOM) - 1))
    angles = order * math.pi * (3 - math.sqrt(5))
    rest = np.random.default_rng(0).standard_normal((count, size - 2))
    return np.column_stack([radii * np.cos(angles), radii * np.sin(angles), rest])


class Explorer:
    def __init__(
        self, road: Road, search: Search, mounting: Mounting, rng: np.random.Generator
    ) -> None:
        self._road, self._search, self._mounting, self._rng = road, search, mounting, rng
        self._centre = road.places.sum(axis=0) / len(road)
        # Before a GPS has spoken, a search that follows it knows no height.
        self._up = self._centre[2] if search.follows and not search.low[2] else search.low[2]
        spread = max(np.ptp(road.places[:, 0]), np.ptp(road.places[:, 1]))
        self._nearby = max(_NEARBY, spread / 2)
        self._nearest, self._furthest = 3 * road.look_metres, FURTHEST
        if not search.follows:
            corners = np.array([search.low, search.high])[:, None, :2] - road.places[:, :2]
            self._furthest = math.hypot(*abs(corners).max(axis=(0, 1))) + 2 * self._nearest
        self._middle = min(2 * self._nearby, self._furthest)

    def climbed(self, peak: Peak, steps: int) -> Peak:
        point = np.array([*peak.point[:2], self._up])
        return self._mounting.climb(self._road, point, peak.errors, steps)

    def scout(self, best: Peak | None, errors: np.ndarray) -> np.ndarray:
        """A likely place apart from the `best` peak, if the mounting had these errors."""
        every = errors + np.zeros((_SCOUTS[len(self._road) > LONG_ROAD], 1))
        points = self.points(self._rays(self._some_looks(), every))
        logs = self.log_posterior(points, every, None)
        if best:
            logs[_distances(points, best) < 16] = -np.inf
        point: np.ndarray = points[logs.argmax()]
        return point

    def best_two(self, peaks: list[Peak]) -> list[Peak]:
        """Or the best alone, if no other is both distinct and has any hope."""
        heights = np.linalg.slogdet([each.covariance for each in peaks])[1] / 2
        heights += self._mounting.log_prior(np.array([each.errors for each in peaks]))
        heights += self._log_prior(np.array([each.point for each in peaks]))
        heights += [each.log_likelihood for each in peaks]
        first, *rest = (
            peaks[at] for at in (-heights).argsort()[: sum(heights > max(heights) - _HOPELESS)]
        )
        return [first, *(each for each in rest if _distances(each.point[None], first) > 6)][:2]

    def draw(self, peaks: list[Peak]) -> Draws:
        road, mounting, looks = self._road, self._mounting, self._some_looks()
        shapes = [_Around(peak, self._centre) for peak in peaks]
        rays = min(max(_RAYS_TIMES_LOOKS // len(road), _RAYS[0]), _RAYS[1])
        errors = mounting.draw(rays, self._rng)
        drawn = [(self._rays(looks, errors), errors)]
        drawn += [shape.draw(count) for shape, count in zip(shapes, _AROUND_PEAKS, strict=False)]
        places, errors = (np.concatenate(each) for each in zip(*drawn, strict=True))
        by_prior = mounting.log_prior(errors)
        densities = np.log(rays * self._ray_density(looks, places, errors)) + by_prior
        for shape, count in zip(shapes, _AROUND_PEAKS, strict=False):
            densities = np.logaddexp(densities, math.log(count) + shape.log_density(places, errors))
        return Draws(self.points(places), errors, by_prior - densities)

    def weigh(self, draws: Draws, best: Peak) -> Cloud:
        logs = self.log_posterior(draws.points, draws.errors, best) + draws.log_weights
        weights = np.exp(logs - logs.max())
        log_odds = logs.max() + math.log(weights.sum()) - self._road.chain.log_likelihood_of_walls()
        return Cloud(draws.points, weights / weights.sum(), float(log_odds))

    def log_posterior(
        self, points: np.ndarray, errors: np.ndarray, near: Peak | None
    ) -> np.ndarray:
        """Of places whose errors are known. The harmonics count only `near` a peak."""
        road = self._road
        if near is None:
            terms = self._mounting.turns[road.sites, None] == np.arange(errors.shape[1])
        logs = road.chain.log_likelihoods(points, near.terms if near else terms, errors)
        return logs + self._log_prior(points)

    def points(self, places: np.ndarray) -> np.ndarray:
        """From east + 1j north."""
        return np.column_stack([places.real, places.imag, np.full(len(places), self._up)])

    def _some_looks(self) -> np.ndarray:
        count = min(_RAY_LOOKS, len(self._road))
        return ((np.arange(count) + self._rng.random()) * len(self._road) / count).astype(int)

    def _turns(self, looks: np.ndarray, errors: np.ndarray) -> np.ndarray:
        """(looks, rows of errors) degrees."""
        columns = self._mounting.turns[self._road.sites[looks]]
        return errors.T[columns] * (columns >= 0)[:, None]

    def _rays(self, looks: np.ndarray, errors: np.ndarray) -> np.ndarray:
        """A place for each row of errors."""
        road, rng, count = self._road, self._rng, len(errors)
        if road.is_steep:
            low, high = self._search.low[:2], self._search.high[:2]
            return rng.uniform(low, high, (count, 2)).view(complex)[:, 0]
        sums = np.cumsum(road.tables.by_bearing[road.slots[looks], :AZIMUTHS], dtype=float)
        drawn = np.searchsorted(sums, (np.arange(count) + rng.random(count)) * sums[-1] / count)
        own, columns = np.divmod(np.minimum(drawn, len(sums) - 1), AZIMUTHS)
        turns = self._turns(looks, errors)[own, np.arange(count)]
        angles = np.radians(90 - (columns + rng.random(count) - 0.5 - turns))
        ends = np.where(rng.random(count) < _FAR_RAYS, self._furthest, self._middle)
        ranges = self._nearest * (ends / self._nearest) ** rng.random(count)
        return road.places[looks[own], :2].view(complex)[:, 0] + ranges * np.exp(1j * angles)

    def _ray_density(self, looks: np.ndarray, places: np.ndarray, errors: np.ndarray) -> np.ndarray:
        road = self._road
        if road.is_steep:
            return np.full(len(places), 1 / _area(self._search))
        offsets = (places - road.places[looks, :2].view(complex)).astype(np.complex64)
        bearings = np.degrees(np.arctan2(offsets.real, offsets.imag)) + self._turns(looks, errors)
        columns = np.rint(bearings).astype(int) % AZIMUTHS
        squares = offsets.real**2 + offsets.imag**2
        far = _FAR_RAYS / math.log(self._furthest / self._nearest)
        near = (1 - _FAR_RAYS) / math.log(self._middle / self._nearest)
        by_range = (far + near * (squares < self._middle**2)) / (squares + self._nearest**2)
        densities = road.tables.by_bearing[road.slots[looks, None], columns] * by_range
        return densities.sum(axis=0) / (2 * math.pi * len(looks)) + 1e-300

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
    return (offsets @ np.linalg.inv(peak.covariance[:2, :2]) * offsets).sum(axis=1)


def summarise(cloud: Cloud, peak: Peak) -> tuple[np.ndarray, np.ndarray]:
    """The geometric median, and a 3 x 3 covariance whose ellipse holds 95% of the posterior."""
    weights, own = cloud.weights, peak.covariance[:2, :2]
    point, floor = peak.point, math.sqrt(np.trace(own)) / 4
    for _ in range(5):
        pulls = weights / (np.hypot(*(cloud.points - point).T[:2]) + floor)
        point = pulls @ cloud.points / pulls.sum()
    offsets, kept = (cloud.points - point)[:, :2], weights
    for _ in range(2):
        shape = offsets.T * kept @ offsets + own / 10
        squares = (offsets @ np.linalg.inv(shape) * offsets).sum(axis=1)
        edge = confident_square(squares, weights)
        kept = weights * (squares <= edge)
    covariance = np.zeros((3, 3))
    covariance[:2, :2] = shape * max(edge / CONFIDENT_SQUARED_RADIUS[2], 0.5)
    return point, covariance
