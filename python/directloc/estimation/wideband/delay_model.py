"""The probability of a source's place given its times of arrival, which echoes can only delay.

Times are multiplied by the wave's speed, so everything is in metres. A state is the free
coordinates of a place, followed by the time of emission.
Equation numbers are those of docs/estimator-delays.md.
"""

from typing import NamedTuple

import numpy as np

from ..grid import Grid
from .arrivals import Arrivals
from .geometry import travel_slopes, travel_times

# The prior chance of no excess delay at any site, unless some site shows multipath.
CHANCE_AS_DECLARED = 0.5
# Otherwise the sites share a scale of excess. Its prior is even in the logarithm between these
# metres, from the width of a street to a detour round a hill, and falls off beyond them. A long
# detour seldom has only one path, so without multipath it falls off from the signal's resolution.
ECHO_SCALES = (10.0, 1000.0)
# The ratio of each scale that is tried to the next, and their number.
SCALE_RATIO, SCALE_COUNT = 3.0, 14
# The chances that a site has a direct path, or a half-normal excess with the shared scale or with
# the next larger. Weak echoes still move a direct path either way, by a share of the scale.
EXCESS_CHANCES, DIRECT_SHARE = (0.34, 0.45, 0.2), 0.2
# The chance that its delay is instead wrong either way, by a faulty clock or a false peak.
OUTLIER_CHANCE = 1 - sum(EXCESS_CHANCES)
# The prior density just outside the search, over that inside.
OUTSIDE_DENSITY = 0.02


class Gaussian(NamedTuple):
    """Of a place's free coordinates."""

    mean: np.ndarray
    covariance: np.ndarray


class DelayModel:
    """Equations (9) to (12). Hypothesis 0 has no excess, and the others have ever larger scales."""

    def __init__(
        self, grid: Grid, arrivals: Arrivals, declared: np.ndarray, by_angles: Gaussian | None
    ) -> None:
        """`declared` is each site's own error, in seconds at one sigma."""
        self.grid, self.by_angles, self.used = grid, by_angles, arrivals.detected
        self.has_multipath = arrivals.has_multipath
        self.precision = np.linalg.inv(
            by_angles.covariance if by_angles else np.diag(grid.sides**2)
        )
        """Of the place, without the delays."""
        self.ranges = arrivals.delays[self.used] * grid.speed
        self.sigmas = np.hypot(arrivals.errors, declared)[self.used] * grid.speed
        self.centre = grid.positions[self.used].mean(axis=0)
        self.radius = max(float(np.linalg.norm(grid.positions[self.used].std(axis=0))), 1e-3)
        """The sites' RMS distance from their centre."""
        scales = self.radius * SCALE_RATIO ** np.arange(1.0 - SCALE_COUNT, 1)
        shortest, longest = ECHO_SCALES
        if not arrivals.has_multipath:
            longest = float(np.clip(arrivals.resolution * grid.speed, shortest, longest))
        chances = 1 / (1 + shortest / scales) / (1 + (scales / longest) ** 2)
        chances *= (1 - CHANCE_AS_DECLARED * (not arrivals.has_multipath)) / chances.sum()
        # A scale that is lost in every site's error is the same as none.
        matters = scales >= min(self.sigmas.min() / SCALE_RATIO, self.radius)
        self.scales = np.r_[0, scales[matters]]
        self.chances = np.r_[max(1 - chances[matters].sum(), 1e-12), chances[matters]]

    def points(self, states: np.ndarray) -> np.ndarray:
        """The places of these states, with the search's fixed coordinates filled in."""
        points = np.broadcast_to(self.grid.low, (*states.shape[:-1], len(self.grid.low))).copy()
        points[..., self.grid.free] = states[..., : len(self.grid.free)]
        return points

    def residuals(self, states: np.ndarray) -> np.ndarray:
        """Equation (9): (..., sites) metres by which each site is later than a direct wave."""
        times = travel_times(self.grid, self.points(states))[self.used]
        return self.ranges - np.moveaxis(times, 0, -1) * self.grid.speed - states[..., -1:]

    def slopes(self, states: np.ndarray) -> np.ndarray:
        """(states, unknowns, sites) derivatives of the ranges."""
        slopes = travel_slopes(self.grid, self.points(states))[..., self.used] * self.grid.speed
        return np.hstack([slopes, np.ones_like(slopes[:, :1])])

    def whitened(self, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """One place's residuals and slopes in sigmas, with the time of emission projected out."""
        rows = np.vstack([self.residuals(state), self.slopes(state[None])[0]]) / self.sigmas
        rows -= np.outer(rows @ rows[-1], rows[-1]) / (rows[-1] @ rows[-1])
        return rows[0], rows[1:-1]

    def log_densities(self, states: np.ndarray) -> np.ndarray:
        """(hypotheses, states): the log of the posterior, up to a constant."""
        from scipy.special import ndtr  # slow to load, and most runs never need it

        residuals, sigmas = self.residuals(states).T, self.sigmas[:, None]
        as_declared = -0.5 * (residuals / sigmas) ** 2 - np.log(np.sqrt(2 * np.pi) * sigmas)
        # Equation (10): a half-normal excess plus a Gaussian error is skew-normal.
        widths = np.r_[self.scales[1:], SCALE_RATIO * self.radius][:, None, None]
        spreads = np.hypot(widths, sigmas)
        scores = residuals / spreads
        late = np.exp(-0.5 * scores**2) * ndtr(scores * (widths / sigmas)) / spreads
        late *= np.sqrt(2 / np.pi)
        cauchy = self.radius / np.pi / (self.radius**2 + residuals**2)
        spreads = np.hypot(DIRECT_SHARE * widths[:-1], sigmas)
        direct = np.exp(-0.5 * (residuals / spreads) ** 2) / (np.sqrt(2 * np.pi) * spreads)
        kinds = zip(EXCESS_CHANCES, (direct, late[:-1], late[1:]), strict=True)
        with_excess = np.log(sum(chance * each for chance, each in kinds) + OUTLIER_CHANCE * cauchy)
        likelihoods = np.vstack([as_declared.sum(axis=0), with_excess.sum(axis=1)])
        return likelihoods + np.log(self.chances)[:, None] + self._log_prior(states)

    def _log_prior(self, states: np.ndarray) -> np.ndarray:
        """Equation (12)."""
        grid, points = self.grid, self.points(states)
        beyond = np.abs(points - grid.inside(points))[:, grid.free] / grid.sides
        beyond = beyond.max(axis=1)
        prior = np.where(beyond > 0, np.log(OUTSIDE_DENSITY) - 3 * np.log1p(beyond), 0)
        if self.by_angles:
            offsets = states[:, :-1] - self.by_angles.mean
            prior -= 0.5 * np.sum(offsets @ self.precision * offsets, 1)
        if grid.search.finds_direction:
            return prior
        # Far from the sites, the area that has given delays grows as the cube of the distance. The
        # prior falls faster, or a larger search would move the fix outwards.
        squares = np.sum((points - self.centre)[:, :2] ** 2, axis=1)
        return prior - 2 * np.log1p(squares / self.radius**2)
