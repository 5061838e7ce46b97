"""A baseline for the field: MUSIC bearings, crossed so that a wrong one does little harm."""

from __future__ import annotations

import numpy as np

from ..model.search import Search
from ..model.steering import unit_vectors
from .music_bearings import Bearing
from .two_step import CrossedBearings

_FREEDOM = 3.0
"""Of Student's t. The fewer, the less a far bearing pulls."""
_ITERATIONS = 12
_NUDGE = 1e-4


class RobustCrossing(CrossedBearings):
    """The likeliest point if each bearing's error follows Student's t.

    A bearing's scale comes from its site's declared errors, its SNR, and how badly one wave fits
    that site's own samples. Reweighted least squares starts from the crossing of every pair.
    Of the points so found, those are reported that together explain all bearings best.
    """

    def locate(self, R: np.ndarray, snapshots: float) -> np.ndarray:
        """(up to sources, axes) points."""
        bearings = self._bearings(R, snapshots)
        starts = self._candidates(bearings)
        if not len(starts):
            return starts
        fan = _Fan(bearings, self._search)
        points = self._likeliest_near(fan, starts)
        return points[_best_explaining(fan.costs(fan.misses(points)), self._sources)]

    def _likeliest_near(self, fan: _Fan, points: np.ndarray) -> np.ndarray:
        """Each point is fitted to the nearest bearing of every site."""
        free = self._search.free
        nudges = _NUDGE * np.eye(points.shape[1])[free]
        best, least = points.copy(), np.full(len(points), np.inf)
        for _ in range(_ITERATIONS):
            misses = fan.misses(points)
            squares = np.sum(misses**2, axis=-1)
            nearest = fan.nearest(squares)
            costs = np.sum(nearest * fan.costs(misses), axis=-1)
            better = costs < least
            best[better], least[better] = points[better], costs[better]
            slopes = (fan.misses(points[:, None] + nudges) - misses[:, None]) / _NUDGE
            weights = nearest * (_FREEDOM + fan.angles) / (_FREEDOM + squares)
            weighted = slopes * weights[:, None, :, None]
            curvatures = np.einsum("piba,pjba->pij", weighted, slopes)
            gradients = np.einsum("piba,pba->pi", weighted, misses)
            points = points.copy()
            points[:, free] -= (np.linalg.pinv(curvatures) @ gradients[..., None])[..., 0]
            points = self._inside(points)
        return best


def _best_explaining(costs: np.ndarray, count: int) -> list[int]:
    """Rows of (points, bearings) costs, such that each bearing has a cheap one among them."""
    trials = []
    for first in range(len(costs)):
        chosen, left = [first], costs[first]
        while len(chosen) < min(count, len(costs)):
            totals = np.minimum(left, costs).sum(axis=1)
            totals[chosen] = np.inf
            chosen.append(int(totals.argmin()))
            left = np.minimum(left, costs[chosen[-1]])
        trials.append((left.sum(), chosen))
    return min(trials)[1]


class _Fan:
    """Bearings side by side, each with room for two angles."""

    def __init__(self, bearings: list[Bearing], search: Search) -> None:
        self._finds_direction = search.finds_direction
        sites = [bearing.site for bearing in bearings]
        self.angles = np.array([len(bearing.across) for bearing in bearings])
        self._same_site = np.array([[one is other for one in sites] for other in sites])
        self._places = np.array([site.position for site in sites])
        self._position_errors = np.array([[site.position_error] for site in sites])
        self._towards = np.array([bearing.towards for bearing in bearings])
        self._across, self._variances = np.zeros((len(sites), 2, 3)), np.ones((len(sites), 2))
        for row, (bearing, angles) in enumerate(zip(bearings, self.angles, strict=True)):
            self._across[row, :angles] = bearing.across
            # No angle is in more doubt than a radian, however little the array can tell of it.
            information = bearing.information / (1 + bearing.misfit) + np.eye(angles)
            self._variances[row, :angles] = np.linalg.inv(information).diagonal()
            self._variances[row, 0] += np.radians(bearing.site.heading_error) ** 2

    def misses(self, points: np.ndarray) -> np.ndarray:
        """(..., bearings, 2) angles by which the bearings pass (..., axes) points, in sigmas."""
        variances = self._variances
        if self._finds_direction:
            seen = unit_vectors(points)[..., None, :]
        else:
            seen = points[..., None, :] - self._places
            ranges = np.maximum(np.linalg.norm(seen, axis=-1, keepdims=True), 1e-9)
            variances = variances + (self._position_errors / ranges) ** 2
        aside = np.sum(seen[..., None, :] * self._across, axis=-1)
        ahead = np.sum(seen * self._towards, axis=-1, keepdims=True)
        return np.arctan2(aside, ahead) / np.sqrt(variances)

    def costs(self, misses: np.ndarray) -> np.ndarray:
        """(..., bearings) negative log likelihoods of the misses, less a constant."""
        return (_FREEDOM + self.angles) / 2 * np.log1p(np.sum(misses**2, axis=-1) / _FREEDOM)

    def nearest(self, squares: np.ndarray) -> np.ndarray:
        """(..., bearings): whether each misses by the least of its site's."""
        return squares <= np.where(self._same_site, squares[..., None, :], np.inf).min(axis=-1)
