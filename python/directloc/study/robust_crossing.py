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
    """

    def locate(self, R: np.ndarray, snapshots: float) -> np.ndarray:
        """(up to sources, axes) points. Each takes the nearest bearing of every site."""
        unused = self._bearings(R, snapshots)
        points: list[np.ndarray] = []
        while len(points) < self._sources and len(starts := self._candidates(unused)):
            fan = _Fan(unused, self._search)
            points.append(self._likeliest(fan, starts))
            taken = fan.nearest(np.sum(fan.misses(points[-1]) ** 2, axis=-1))
            unused = [bearing for bearing, gone in zip(unused, taken, strict=True) if not gone]
        return np.array(points).reshape(-1, len(self._search.axes))

    def _likeliest(self, fan: _Fan, points: np.ndarray) -> np.ndarray:
        free = self._search.free
        nudges = _NUDGE * np.eye(points.shape[1])[free]
        best, least = points[0], np.inf
        for _ in range(_ITERATIONS):
            misses = fan.misses(points)
            squares = np.sum(misses**2, axis=-1)
            powers = fan.nearest(squares) * (_FREEDOM + fan.angles)
            costs = np.sum(powers * np.log1p(squares / _FREEDOM), axis=-1)
            if costs.min() < least:
                best, least = points[costs.argmin()], costs.min()
            slopes = (fan.misses(points[:, None] + nudges) - misses[:, None]) / _NUDGE
            weighted = slopes * (powers / (_FREEDOM + squares))[:, None, :, None]
            curvatures = np.einsum("piba,pjba->pij", weighted, slopes)
            gradients = np.einsum("piba,pba->pi", weighted, misses)
            points = points.copy()
            points[:, free] -= (np.linalg.pinv(curvatures) @ gradients[..., None])[..., 0]
            points = self._inside(points)
        return best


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

    def nearest(self, squares: np.ndarray) -> np.ndarray:
        """(..., bearings): whether each misses by the least of its site's."""
        return squares <= np.where(self._same_site, squares[..., None, :], np.inf).min(axis=-1)
