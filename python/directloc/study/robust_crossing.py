"""A baseline for multipath: triangulation of MUSIC bearings that is robust to outliers."""

from __future__ import annotations

import numpy as np

from ..model.search import Search
from ..model.steering import unit_vectors
from .music_bearings import Bearing
from .two_step import CrossedBearings

_DEGREES_OF_FREEDOM = 3.0
"""The parameter nu of Student's t. A lower one gives an outlying bearing less influence."""
_ITERATIONS = 12
_STEP = 1e-4


class RobustCrossing(CrossedBearings):
    """Locates sources at the likeliest points, if each bearing's error follows Student's t.

    A bearing's scale comes from its site's declared errors, its SNR, and how badly one wave fits
    that site's own samples. Reweighted least squares starts from the crossing of every pair.
    From the resulting points, it reports the set that best explains all the bearings.
    """

    def locate(self, R: np.ndarray, snapshots: float) -> np.ndarray:
        """(up to sources, axes) points."""
        bearings = self._bearings(R, snapshots)
        starts = self._candidates(bearings)
        if not len(starts):
            return starts
        bearing_set = _BearingSet(bearings, self._search)
        points = self._likeliest_near(bearing_set, starts)
        return points[
            _best_explaining(bearing_set.costs(bearing_set.residuals(points)), self._sources)
        ]

    def _likeliest_near(self, bearing_set: _BearingSet, points: np.ndarray) -> np.ndarray:
        """Refines each point by reweighted least squares, on the nearest bearing of every site."""
        free = self._search.free
        steps = _STEP * np.eye(points.shape[1])[free]
        best, least = points.copy(), np.full(len(points), np.inf)
        for _ in range(_ITERATIONS):
            residuals = bearing_set.residuals(points)
            squares = np.sum(residuals**2, axis=-1)
            nearest = bearing_set.nearest(squares)
            costs = np.sum(nearest * bearing_set.costs(residuals), axis=-1)
            better = costs < least
            best[better], least[better] = points[better], costs[better]
            jacobian = (bearing_set.residuals(points[:, None] + steps) - residuals[:, None]) / _STEP
            weights = (
                nearest
                * (_DEGREES_OF_FREEDOM + bearing_set.angles)
                / (_DEGREES_OF_FREEDOM + squares)
            )
            weighted = jacobian * weights[:, None, :, None]
            hessians = np.einsum("piba,pjba->pij", weighted, jacobian)
            gradients = np.einsum("piba,pba->pi", weighted, residuals)
            points = points.copy()
            points[:, free] -= (np.linalg.pinv(hessians) @ gradients[..., None])[..., 0]
            points = self._clip_to_search(points)
        return best


def _best_explaining(costs: np.ndarray, count: int) -> list[int]:
    """Greedily picks `count` rows of (points, bearings) costs, for the least sum of minima."""
    selections = []
    for first in range(len(costs)):
        chosen, lowest = [first], costs[first]
        while len(chosen) < min(count, len(costs)):
            totals = np.minimum(lowest, costs).sum(axis=1)
            totals[chosen] = np.inf
            chosen.append(int(totals.argmin()))
            lowest = np.minimum(lowest, costs[chosen[-1]])
        selections.append((lowest.sum(), chosen))
    return min(selections)[1]


class _BearingSet:
    """All sites' bearings as arrays. A bearing without elevation has a zero residual there."""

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
            # Adding the identity limits each sigma to one radian, even for an unobservable angle.
            information = bearing.information / (1 + bearing.misfit) + np.eye(angles)
            self._variances[row, :angles] = np.linalg.inv(information).diagonal()
            self._variances[row, 0] += np.radians(bearing.site.heading_error) ** 2

    def residuals(self, points: np.ndarray) -> np.ndarray:
        """(..., bearings, 2) angles from each bearing to the (..., axes) points, in sigmas."""
        variances = self._variances
        if self._finds_direction:
            rays = unit_vectors(points)[..., None, :]
        else:
            rays = points[..., None, :] - self._places
            ranges = np.maximum(np.linalg.norm(rays, axis=-1, keepdims=True), 1e-9)
            variances = variances + (self._position_errors / ranges) ** 2
        aside = np.sum(rays[..., None, :] * self._across, axis=-1)
        ahead = np.sum(rays * self._towards, axis=-1, keepdims=True)
        return np.arctan2(aside, ahead) / np.sqrt(variances)

    def costs(self, residuals: np.ndarray) -> np.ndarray:
        """(..., bearings) negative log likelihoods of the residuals, less a constant."""
        return (
            (_DEGREES_OF_FREEDOM + self.angles)
            / 2
            * np.log1p(np.sum(residuals**2, axis=-1) / _DEGREES_OF_FREEDOM)
        )

    def nearest(self, squares: np.ndarray) -> np.ndarray:
        """(..., bearings): whether each bearing has the least squared residual at its site."""
        return squares <= np.where(self._same_site, squares[..., None, :], np.inf).min(axis=-1)
