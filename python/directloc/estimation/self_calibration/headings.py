"""Learns the headings of sites that stand still from how their bearings miss the fixes.

Of a fix's bearing residuals, the part that no move of the fix can make is the headings' errors plus
noise. The equations are under "Self-calibration" in docs/estimator.md.
"""

import math
from collections import deque

import numpy as np

from ...model.fix import CONFIDENT_SQUARED_RADIUS
from ...model.scenario import Scenario
from ..estimate import Estimate
from .schedule import Schedule

_MOST_PLACES = 192
# Degrees RMS over the sites. Places whose bearings are closer than the first are one place, and
# within about the second they share their echoes.
_SAME_PLACE, _SHARED_ECHOES = 1.0, 3.0
# So many independent places are needed before their scatter is known.
_FEWEST_PLACES = 8
_LEAST_TRUST = 0.5
# Student's nu for a place's residuals, and the rounds of reweighting.
_DEGREES_OF_FREEDOM, _ROUNDS = 4.0, 8
# Degrees. No heading is taken to be known better.
_LEAST_SIGMA = 0.02
# A heading beyond so many of its prior's sigmas is a fault for the warnings to name.
_MOST_SIGMAS = 3.5
# A fit is taken up if it moves a heading, or shrinks its sigma, by this share of that sigma.
_MATERIAL_CHANGE = 0.25


class HeadingLearner:
    def __init__(self, scenario: Scenario) -> None:
        sites = [site.as_calibrated() for site in scenario.sites]
        self.offsets, self.sigmas = np.zeros(len(sites)), np.full(len(sites), math.inf)
        """Degrees clockwise from each declared heading, and their errors."""
        self._positions = np.array([site.position[:2] for site in sites])
        self._is_possible = (
            not (scenario.moves or scenario.search.finds_direction)
            and sum(site.channels > 1 for site in sites) > 2
            and any(site.heading_error for site in sites)
        )
        self._places: deque[tuple[np.ndarray, np.ndarray, np.ndarray]] = deque(maxlen=_MOST_PLACES)
        """For each: the sites' azimuths to it, their residuals, and the weight matrix P."""
        self._schedule = Schedule(first_fit=_FEWEST_PLACES + 2)

    def takes(self, estimate: Estimate) -> bool:
        return self._is_possible and len(estimate.sources) == 1 and self._schedule.takes_window()

    def add(self, estimate: Estimate, priors: np.ndarray) -> bool:
        """Whether the headings have changed. `priors` are their sigmas before any fix."""
        residuals, weights = np.zeros((2, len(priors)))
        for index, site in estimate.sites.items():
            if site.bearing_error and site.bearing_residuals and (site.trust or 0) > _LEAST_TRUST:
                residuals[index] = site.bearing_residuals[0] - self.offsets[index]
                weights[index] = CONFIDENT_SQUARED_RADIUS[1] / site.bearing_error**2
        # East is the real part. An azimuth's gradient by the place is i times 1 / conj(offset).
        offsets = (estimate.sources[0].point[:2] - self._positions) @ [1, 1j]
        azimuths = offsets / np.maximum(abs(offsets), 1e-9)
        known = np.array([place[0] for place in self._places]).reshape(-1, len(priors))
        is_repeat = (_squared_degrees(azimuths[None], known) < _SAME_PLACE**2).any()
        is_defined = offsets.all() and np.isfinite(residuals).all()
        if is_repeat or not is_defined or np.count_nonzero(weights) < 3:
            self._schedule.pass_over()
            return False
        gradients, roots = 1j / offsets.conj(), np.sqrt(weights / weights.max())
        moves = np.linalg.qr(roots[:, None] * np.column_stack([gradients.real, gradients.imag]))[0]
        projection = np.outer(roots, roots) * (np.eye(len(roots)) - moves @ moves.T)
        self._places.append((azimuths, residuals, projection))
        return self._schedule.count_new() and self._refit(priors)

    def _refit(self, priors: np.ndarray) -> bool:
        azimuths, residuals, projections = map(np.array, zip(*self._places, strict=True))
        counts = 1 / np.exp(-_squared_degrees(azimuths, azimuths) / (2 * _SHARED_ECHOES**2)).sum(1)
        if counts.sum() < _FEWEST_PLACES:
            return False
        freedoms = np.count_nonzero(projections.diagonal(axis1=1, axis2=2), axis=1) - 2
        offsets, weights, scales = np.zeros(len(priors)), counts, np.outer(priors, priors)
        for _ in range(_ROUNDS):
            left = residuals + offsets
            squares = np.einsum("pi,pij,pj->p", left, projections, left)
            spare = max(counts @ freedoms - len(priors), 1)
            variance = max(weights @ squares / spare, _LEAST_SIGMA**2)
            weights = counts * (_DEGREES_OF_FREEDOM + freedoms)
            weights /= _DEGREES_OF_FREEDOM + squares / variance
            information = np.tensordot(weights / variance, projections, 1)
            covariance = scales * np.linalg.inv(scales * information + np.eye(len(priors)))
            gradient = np.einsum("p,pij,pj->i", weights / variance, projections, residuals)
            offsets = -covariance @ gradient
        # The solvers take the headings' errors as independent. These variances cover the
        # covariance in every direction (Gershgorin), also where all errors push a fix one way.
        sigmas = np.maximum(np.sqrt(abs(covariance).sum(axis=1)), _LEAST_SIGMA)
        if (abs(offsets) > _MOST_SIGMAS * priors).any():
            is_change = bool(self.offsets.any())
            offsets, sigmas = 0 * offsets, np.full(len(priors), math.inf)
        else:
            before = np.minimum(self.sigmas, priors)
            changes = np.maximum(abs(offsets - self.offsets), before - sigmas)
            is_change = bool((changes > _MATERIAL_CHANGE * before).any())
        if is_change:
            self.offsets, self.sigmas = offsets, sigmas
        return is_change


def _squared_degrees(azimuths: np.ndarray, others: np.ndarray) -> np.ndarray:
    """The mean over the sites of the squared chord between each two rows of unit phasors."""
    cosines = (azimuths @ others.conj().T).real / azimuths.shape[1]
    return 2 * (1 - cosines) * math.degrees(1) ** 2
