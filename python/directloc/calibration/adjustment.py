"""A bundle adjustment: the arrays' unknowns and the transmitters' positions, fitted together.

A site's measured signature is its steering vector times any complex factor, plus an error with
Student's t distribution and a scale for each site. The heavy tails give a blocked path or a stray
signal little weight. Each step is Gauss-Newton's, with the positions eliminated by the Schur
complement. Between steps the scales and the priors' sigmas are estimated again (MacKay's evidence
rule), so that unknowns which the data do not support stay near zero.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from ..model.search import Search
from .array_model import ArrayModel, projected_jacobian, residual
from .places import Places

# The parameter nu of the errors' Student's t distribution.
_DEGREES_OF_FREEDOM = 4.0
# A floor on the error variance: single precision and interpolated patterns leave about this much.
_LEAST_VARIANCE = 1e-8
# When a prior's sigma is estimated again, its initial value weighs as much as this many unknowns.
_PRIOR_COUNT = 0.5
_LAG_PRIOR_SIGMA = 2.0
"""The prior sigma, in seconds, of the lag between a GPS logger's clock and the recordings'."""
# The most steps of the whole fit, and of a fit of the points alone.
_MOST_STEPS, _MOST_POINT_STEPS = 100, 6
# The fit has converged when a step is shorter than this many posterior sigmas.
_TOLERANCE = 0.05


@dataclass(frozen=True, eq=False)
class Fit:
    """The estimate at one step of the adjustment."""

    unknowns: np.ndarray
    """Each site's heading, gain and coupling unknowns in turn, then the GPS logger's clock lag."""
    prior_sigmas: np.ndarray
    """Each unknown's prior sigma. A sigma of 0 fixes that unknown at zero."""
    covariance: np.ndarray
    """The posterior covariance of the unknowns."""
    points: np.ndarray
    """The transmitter's position or direction at each place."""
    variances: np.ndarray
    """For each site, the squared scale of its error in one real dimension."""
    converged: bool = False
    """Whether `Adjustment.optimise` ended at a maximum, rather than at its limit of steps."""

    def with_zeroed(self, held: np.ndarray) -> Fit:
        """A copy in which the unknowns of the mask `held` are fixed at zero."""
        return replace(self, unknowns=self.unknowns * ~held, prior_sigmas=self.prior_sigmas * ~held)

    def log_evidence(self, part: np.ndarray) -> float:
        """The log Bayes factor for the unknowns in `part` being nonzero (Savage-Dickey ratio)."""
        sigmas = self.prior_sigmas[part]
        covariance = self.covariance[np.ix_(part, part)] / np.outer(sigmas, sigmas)
        unknowns = self.unknowns[part] / sigmas
        squared_distance = unknowns @ np.linalg.solve(covariance, unknowns)
        return float(squared_distance + np.linalg.slogdet(covariance)[1]) / 2


@dataclass(frozen=True, eq=False)
class NormalEquations:
    """The Gauss-Newton system at one fit: u stands for the unknowns and p for a place's point.

    The gradients are those of the log density. The unknowns' prior is not included.
    """

    hessian_uu: np.ndarray
    hessian_pu: np.ndarray
    """(places, free axes, unknowns)."""
    point_covariances: np.ndarray
    """(places, free axes, free axes): the inverse of each point's own Hessian block."""
    gradient_u: np.ndarray
    gradient_p: np.ndarray
    variances: np.ndarray
    """The sites' error variances, estimated again from the residuals at this fit."""

    @cached_property
    def point_sensitivities(self) -> np.ndarray:
        """(places, free axes, unknowns): minus the derivative of each point by each unknown."""
        return self.point_covariances @ self.hessian_pu


def _powers(rows: np.ndarray) -> np.ndarray:
    return np.einsum("...i,...i", rows.conj(), rows).real


class Adjustment:
    """Fits the unknowns of `models`, one for each site, to the signatures from many places.

    `search` gives the axes along which the transmitter's points are unknown. None: they are known.
    """

    def __init__(self, models: Sequence[ArrayModel], search: Search | None) -> None:
        self.models, self.search = models, search
        edges = list(accumulate((len(model.kinds) for model in models), initial=0))
        self.slices = [slice(*pair) for pair in pairwise(edges)]
        self.site_of = np.repeat(range(len(models) + 1), [*np.diff(edges), 1])
        self.kinds = np.concatenate([*(model.kinds for model in models), [-1]])
        self._initial_sigmas = np.concatenate(
            [*(m.prior_sigmas[m.kinds] for m in models), [_LAG_PRIOR_SIGMA]]
        )
        # Unknowns of one site and one kind share a prior.
        self._prior_groups = np.unique(self.site_of * 10 + self.kinds, return_inverse=True)[1]
        # Real dimensions of a signature, less two for its arbitrary complex factor.
        self._dimensions = np.array([2.0 * (model.site.channels - 1) for model in models])
        self._free = search.free if search else []
        self._search_size = (
            np.subtract(search.high, search.low)[self._free] if search else np.ones(0)
        )

    def start(self, places: Places) -> Fit:
        """The initial fit, with all unknowns at zero."""
        zeros = np.zeros(len(self.kinds))
        variances = self._variances(self.misfits(zeros, places, places.points), places, 0.0)
        return Fit(
            zeros, self._initial_sigmas, np.diag(self._initial_sigmas**2), places.points, variances
        )

    def misfits(self, unknowns: np.ndarray, places: Places, points: np.ndarray) -> np.ndarray:
        """(..., places, sites): the fraction of power unexplained; 0 where none was detected."""
        residuals = (
            residual(measured, model.response(unknowns[site_slice], points))
            for model, site_slice, measured in zip(
                self.models, self.slices, places.responses, strict=True
            )
        )
        return np.stack([_powers(each) for each in residuals], axis=-1)

    def optimise(self, fit: Fit, places: Places) -> Fit:
        """Iterates from `fit` towards the posterior's maximum, over both unknowns and points."""
        fit = self.optimise_points(fit, places)
        for _ in range(_MOST_STEPS):
            system, sigmas = self.equations(fit, places), fit.prior_sigmas
            sensitivities, hessian_pu = (
                each.reshape(-1, len(self.kinds))
                for each in (system.point_sensitivities, system.hessian_pu)
            )
            information = (system.hessian_uu - hessian_pu.T @ sensitivities) * np.outer(
                sigmas, sigmas
            )
            # Working in units of the priors' sigmas makes a sigma of 0 need no special case.
            scaled_covariance = np.linalg.inv(information + np.eye(len(information)))
            gradient = (system.gradient_u - sensitivities.T @ system.gradient_p.ravel()) * sigmas
            scaled_step = scaled_covariance @ (
                gradient - fit.unknowns / np.where(sigmas, sigmas, 1)
            )
            step = scaled_step * sigmas
            covariance = scaled_covariance * np.outer(sigmas, sigmas)
            fit = replace(fit, variances=system.variances, covariance=covariance)
            fit, fraction = self._line_search(fit, places, step, system)
            fit = replace(
                fit, prior_sigmas=self._updated_prior_sigmas(fit, 1 - scaled_covariance.diagonal())
            )
            step_in_sigmas = fraction * abs(scaled_step) / np.sqrt(scaled_covariance.diagonal())
            if np.max(step_in_sigmas) < _TOLERANCE:
                return replace(fit, converged=True)
        return replace(fit, converged=False)

    def optimise_points(self, fit: Fit, places: Places) -> Fit:
        """Fits the points with the unknowns fixed. Known points move only by lag * velocity."""
        if not self._free:
            return replace(fit, points=places.points + fit.unknowns[-1] * places.velocities)
        for _ in range(_MOST_POINT_STEPS):
            system = self.equations(fit, places, with_unknowns=False)
            moves = (system.point_covariances @ system.gradient_p[..., None])[..., 0]
            fit, _ = self._line_search_points(fit, places, moves)
            if np.sum(moves * system.gradient_p, axis=1).max() < _TOLERANCE:
                break
        return fit

    def equations(self, fit: Fit, places: Places, with_unknowns: bool = True) -> NormalEquations:
        """Linearises at `fit`. Without `with_unknowns`, the blocks of the unknowns stay zero."""
        count, size, free = len(places), len(self.kinds), len(self._free)
        hessian_uu, gradient_u = np.zeros((size, size)), np.zeros(size)
        hessian_pu = np.zeros((count, free, size))
        gradient_p = (places.points - fit.points)[:, self._free] / self._search_size**2
        hessian_pp = np.zeros((len(self.models), count, free, free))
        misfits = np.zeros((count, len(self.models)))
        for index, (model, site_slice) in enumerate(zip(self.models, self.slices, strict=True)):
            measured, unknowns = places.responses[index], fit.unknowns[site_slice]
            response = model.response(unknowns, fit.points)
            residuals = residual(measured, response)
            misfits[:, index] = _powers(residuals)
            # Student's t as reweighted least squares: w = (nu + n) / (nu * variance + |r|^2).
            denominator = _DEGREES_OF_FREEDOM * fit.variances[index] + misfits[:, index]
            weights = places.weights * (_DEGREES_OF_FREEDOM + self._dimensions[index]) / denominator
            if free:
                by_point = projected_jacobian(
                    measured, response, self._point_jacobian(model, unknowns, fit)
                )
                weighted = by_point.conj().transpose(0, 2, 1) * weights[:, None, None]
                hessian_pp[index] = (weighted @ by_point).real
                gradient_p += (weighted @ residuals[..., None]).real[..., 0]
            if not with_unknowns:
                continue
            by_lag = model.response(unknowns, fit.points + 1e-4 * places.velocities) - response
            jacobian = np.dstack([model.jacobian(unknowns, fit.points), by_lag / 1e-4])
            jacobian = projected_jacobian(measured, response, jacobian)
            columns = np.r_[site_slice, size - 1]
            if free:
                hessian_pu[:, :, columns] += (weighted @ jacobian).real
            # Re(J^H W J) is A^T A, for A of the real and the imaginary rows of sqrt(W) J.
            roots = np.sqrt(weights)[:, None]
            flat = (jacobian * roots[..., None]).reshape(-1, len(columns))
            rows = np.vstack([flat.real, flat.imag])
            hessian_uu[np.ix_(columns, columns)] += rows.T @ rows
            gradient_u[columns] += ((residuals * roots).conj().ravel() @ flat).real
        # Each point has a weak prior about its first guess, whose sigma is the search's size.
        point_covariances = np.linalg.inv(hessian_pp.sum(axis=0) + np.diag(self._search_size**-2.0))
        absorbed = np.einsum("pij,spji->ps", point_covariances, hessian_pp)
        variances = self._variances(misfits, places, absorbed)
        return NormalEquations(
            hessian_uu, hessian_pu, point_covariances, gradient_u, gradient_p, variances
        )

    def _point_jacobian(self, model: ArrayModel, unknowns: np.ndarray, fit: Fit) -> np.ndarray:
        """(places, channels, free axes): the derivative of the response by the point."""
        lengths = 1e-6 * self._search_size
        steps = np.eye(fit.points.shape[1])[self._free] * lengths[:, None]
        ahead, behind = model.response(unknowns, fit.points[:, None] + [[steps], [-steps]])
        return (ahead - behind).transpose(0, 2, 1) / (2 * lengths)

    def _variances(
        self, misfits: np.ndarray, places: Places, absorbed: np.ndarray | float
    ) -> np.ndarray:
        """Each site's median, over the places, of unexplained power per degree of freedom.

        `absorbed` is how many of a site's degrees of freedom went into fitting the point.
        """
        each = misfits / np.maximum(self._dimensions - absorbed, 0.5)
        medians = [
            np.median(column[detected]) if detected.any() else 1.0
            for column, detected in zip(each.T, places.detected.T, strict=True)
        ]
        return np.maximum(medians, _LEAST_VARIANCE)

    def _costs(self, fit: Fit, places: Places) -> np.ndarray:
        """Minus the log density at each place. `fit.points` may be a stack of several choices."""
        scaled_misfits = self.misfits(fit.unknowns, places, fit.points) / fit.variances
        each = np.log1p(scaled_misfits / _DEGREES_OF_FREEDOM) @ (
            _DEGREES_OF_FREEDOM + self._dimensions
        )
        displacement = (fit.points - places.points)[..., self._free] / self._search_size
        return (places.weights * each + np.sum(displacement**2, axis=-1)) / 2

    def _line_search_points(
        self, fit: Fit, places: Places, moves: np.ndarray
    ) -> tuple[Fit, np.ndarray]:
        """Moves each point by all, a quarter or none of its step, whichever costs least.

        Returns the new fit and its `_costs`.
        """
        full_moves = np.zeros_like(fit.points)
        full_moves[:, self._free] = moves
        tried = np.array([fit.points + fraction * full_moves for fraction in (0, 0.25, 1)])
        costs = self._costs(replace(fit, points=tried), places)
        best = costs.argmin(axis=0), np.arange(len(full_moves))
        return replace(fit, points=tried[best]), costs[best]

    def _line_search(
        self, fit: Fit, places: Places, step: np.ndarray, system: NormalEquations
    ) -> tuple[Fit, float]:
        """The fit after the largest fraction of `step` that lowers the cost, and that fraction."""

        def total(fit: Fit, costs: np.ndarray) -> float:
            prior = fit.unknowns / np.where(fit.prior_sigmas, fit.prior_sigmas, 1)
            return float(costs.sum() + prior @ prior / 2)

        before = total(fit, self._costs(fit, places))
        point_moves = (system.point_covariances @ system.gradient_p[..., None])[..., 0]
        for fraction in (1.0, 0.3, 0.1):
            trial = replace(fit, unknowns=fit.unknowns + fraction * step)
            if self._free:
                trial, costs = self._line_search_points(
                    trial, places, point_moves - fraction * system.point_sensitivities @ step
                )
            else:
                trial = self.optimise_points(trial, places)
                costs = self._costs(trial, places)
            if total(trial, costs) < before:
                return trial, fraction
        return fit, 0.0

    def _updated_prior_sigmas(self, fit: Fit, determined: np.ndarray) -> np.ndarray:
        """MacKay's rule for each group of unknowns: sigma^2 = sum(unknown^2) / sum(determined).

        `determined` is 1 - posterior variance / prior variance, for each unknown.
        """
        squares = np.bincount(self._prior_groups, fit.unknowns**2)[self._prior_groups]
        counts = np.bincount(self._prior_groups, determined)[self._prior_groups]
        variances = (squares + _PRIOR_COUNT * self._initial_sigmas**2) / (counts + _PRIOR_COUNT)
        return np.sqrt(variances) * (fit.prior_sigmas > 0)
