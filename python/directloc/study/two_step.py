"""The conventional baseline: MUSIC bearings at each site, then association and triangulation."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from ..model.errors import DirectlocError
from ..model.scenario import Scenario
from ..model.steering import directions_of, unit_vectors
from .music_bearings import Bearing, MusicBearings

_GATE = np.radians(10)
"""A bearing that is further than this angle from a candidate point is not associated with it."""
_OUTLIER_SQUARED_SIGMAS = 4.0**2
"""A bearing is an outlier if its squared residual, in sigmas, exceeds this."""
_ITERATIONS = 4


class CrossedBearings:
    """The base of the triangulating methods: the sites' bearings, and their intersections.

    The number of sources is given, and all points are kept within the search.
    """

    def __init__(self, scenario: Scenario, sources: int) -> None:
        self._search, self._sources = scenario.search, sources
        wavelength = scenario.speed / (scenario.frequency or np.nan)
        self._sites = [
            (channels, MusicBearings(site, scenario.search, wavelength))
            for site, channels in zip(scenario.sites, scenario.site_slices, strict=True)
            if site.channels > sources
        ]
        if sum(music.angles for _, music in self._sites) < len(self._search.free):
            raise DirectlocError(
                f"too few sites have the {sources + 1} or more elements that MUSIC needs "
                "to give bearings that cross"
            )

    def _bearings(self, R: np.ndarray, snapshots: float) -> list[Bearing]:
        return [
            bearing
            for channels, music in self._sites
            for bearing in music.measure(R[channels, channels], self._sources, snapshots)
        ]

    def _determines(self, bearings: Sequence[Bearing]) -> bool:
        """Whether the bearings measure at least as many angles as the search has free axes."""
        return sum(len(bearing.across) for bearing in bearings) >= len(self._search.free)

    def _candidates(self, bearings: list[Bearing]) -> np.ndarray:
        """(candidates, axes): a point from each bearing or pair of bearings that gives one."""
        if self._search.finds_direction:
            points = [self._clip_to_search(directions_of(bearing.towards)) for bearing in bearings]
        else:
            groups: list[Sequence[Bearing]] = [[bearing] for bearing in bearings]
            groups += [(a, b) for a, b in combinations(bearings, 2) if a.site is not b.site]
            points = [self._cross(group) for group in groups if self._determines(group)]
        return np.array(points).reshape(-1, len(self._search.axes))

    def _cross(self, bearings: Sequence[Bearing]) -> np.ndarray:
        """The least-squares intersection of the bearing lines."""
        point, free = np.array(self._search.centre), self._search.free
        normals = np.vstack([bearing.across for bearing in bearings])
        gaps = np.concatenate([b.across @ (b.site.position - point) for b in bearings])
        point[free] += np.linalg.lstsq(normals[:, free], gaps, rcond=None)[0]
        return self._clip_to_search(point)

    def _clip_to_search(self, points: np.ndarray) -> np.ndarray:
        if self._search.finds_direction:
            middle, points = self._search.centre[0], points.copy()
            points[..., 0] = middle + (points[..., 0] - middle + 180) % 360 - 180
        return np.clip(points, self._search.low, self._search.high)


class TwoStep(CrossedBearings):
    """Associates bearings with sources greedily, and triangulates each source.

    Unweighted, it takes the point nearest to all bearing lines. Weighted, it divides each bearing's
    residual by a sigma from SNR, range and the site's declared errors, and drops outliers. In
    direction finding, the sites' bearings are averaged in the same two ways.
    """

    def __init__(self, scenario: Scenario, sources: int, weighted: bool) -> None:
        super().__init__(scenario, sources)
        self._weighted = weighted

    def locate(self, R: np.ndarray, snapshots: float) -> np.ndarray:
        """(up to sources, axes) points."""
        unused = self._bearings(R, snapshots)
        candidates = self._candidates(unused)
        angles_off = {bearing: self._angle_to(bearing, candidates) for bearing in unused}
        points: list[np.ndarray] = []
        while unused and len(candidates) and len(points) < self._sources:
            best, chosen = _best_supported(unused, angles_off)
            if not self._determines(chosen):
                break
            points.append(self._fit(chosen, candidates[best]))
            unused = [bearing for bearing in unused if bearing not in chosen]
        return np.array(points).reshape(-1, len(self._search.axes))

    def _fit(self, bearings: list[Bearing], point: np.ndarray) -> np.ndarray:
        """Gauss-Newton from `point`. If weighted, it drops the worst outlier and fits again."""
        if not (self._weighted or self._search.finds_direction):
            return self._cross(bearings)
        free = self._search.free
        steps = 1e-4 * np.vstack([np.zeros(len(point)), np.eye(len(point))[free]])
        for _ in range(_ITERATIONS):
            scaled = [
                self._rays(bearing, point + steps)
                @ bearing.across.T
                @ self._whitening(bearing, point)
                for bearing in bearings
            ]
            here, *stepped = np.hstack(scaled)
            jacobian = (np.array(stepped) - here).T / 1e-4
            point = point.copy()
            point[free] -= np.linalg.lstsq(jacobian, here, rcond=None)[0]
            point = self._clip_to_search(point)
        squares = [np.sum(residuals[0] ** 2) for residuals in scaled]
        if self._weighted and max(squares) > _OUTLIER_SQUARED_SIGMAS:
            rest = [each for each in bearings if each is not bearings[np.argmax(squares)]]
            if self._determines(rest):
                return self._fit(rest, point)
        return point

    def _whitening(self, bearing: Bearing, point: np.ndarray) -> np.ndarray:
        """A root of the inverse covariance of the bearing's angles."""
        identity, site = np.eye(len(bearing.across)), bearing.site
        if not self._weighted:
            return identity
        declared = np.zeros_like(identity)
        declared[0, 0] = np.radians(site.heading_error) ** 2
        if not self._search.finds_direction:
            distance = max(float(np.linalg.norm(point - site.position)), site.aperture)
            declared += identity * (site.position_error / distance) ** 2
        information = bearing.information
        information = np.linalg.solve(identity + information @ declared, information)
        values, vectors = np.linalg.eigh(information)
        return vectors * np.sqrt(np.maximum(values, 0))

    def _rays(self, bearing: Bearing, points: np.ndarray) -> np.ndarray:
        """Unit vectors from the bearing's site to the points."""
        if self._search.finds_direction:
            return unit_vectors(points)
        vectors = points - bearing.site.position
        return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-9)

    def _angle_to(self, bearing: Bearing, points: np.ndarray) -> np.ndarray:
        """Radians between the bearing and the direction of each point."""
        rays = self._rays(bearing, points)
        return np.arctan2(np.linalg.norm(rays @ bearing.across.T, axis=-1), rays @ bearing.towards)


def _best_supported(
    bearings: list[Bearing], angles_off: dict[Bearing, np.ndarray]
) -> tuple[int, list[Bearing]]:
    """The index of the candidate that the bearings support best, and the supporting bearings.

    `angles_off` has each bearing's angle to every candidate. Each site contributes its least angle,
    capped at the gate.
    """
    sites = dict.fromkeys(bearing.site for bearing in bearings)
    by_site = [[bearing for bearing in bearings if bearing.site is site] for site in sites]
    nearest = np.array(
        [np.min([angles_off[each] for each in site_bearings], axis=0) for site_bearings in by_site]
    )
    best = int(np.minimum(nearest, _GATE).sum(axis=0).argmin())
    chosen = [
        min(site_bearings, key=lambda bearing: angles_off[bearing][best])
        for site_bearings in by_site
    ]
    return best, [bearing for bearing in chosen if angles_off[bearing][best] < _GATE]
