"""The arrays' unknowns and the transmitters' places, fitted together: a bundle adjustment.

What a site hears is its response times any factor, plus an error with Student's t distribution
and a scale of the site's own. So a blocked path or a stray signal has little weight. Each step is
Gauss-Newton's, with the places eliminated. Between steps the scales and the widths of the priors
are estimated again (MacKay's evidence rule), so that what the data do not ask for stays at zero.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from ..model.search import Search
from .array_model import ArrayModel, misfit, misfit_slopes
from .places import Places

_DEGREES_OF_FREEDOM = 4.0
# Of an error's variance: single precision, and interpolated patterns, leave about this much.
_LEAST_VARIANCE = 1e-8
# The usual size of a kind of unknown counts for this many measured ones.
_PRIOR_COUNT = 0.5
_USUAL_LAG = 2.0
"""Seconds between a GPS logger's clock and the recordings'."""
_MOST_STEPS, _PLACE_STEPS = 30, 6
# A step of fewer sigmas than this ends the fit.
_SETTLED = 0.05


@dataclass(frozen=True, eq=False)
class Fit:
    unknowns: np.ndarray
    """Each site's in turn, and last the lag of the route's clock."""
    widths: np.ndarray
    """Of each one's prior. 0 holds it at zero."""
    covariance: np.ndarray
    points: np.ndarray
    variances: np.ndarray
    """Of each site's error, in one real dimension."""

    def holding(self, held: np.ndarray) -> Fit:
        return replace(self, unknowns=self.unknowns * ~held, widths=self.widths * ~held)

    def log_evidence(self, part: np.ndarray) -> float:
        """For these unknowns against their being zero: the Savage-Dickey ratio."""
        widths = self.widths[part]
        doubt = self.covariance[np.ix_(part, part)] / np.outer(widths, widths)
        found = self.unknowns[part] / widths
        return float(found @ np.linalg.solve(doubt, found) + np.linalg.slogdet(doubt)[1]) / 2


@dataclass(frozen=True, eq=False)
class Equations:
    """The normal equations at one fit: u stands for the unknowns and p for each place."""

    uu: np.ndarray
    pu: np.ndarray
    pp_inverse: np.ndarray
    u_pull: np.ndarray
    p_pull: np.ndarray
    variances: np.ndarray

    @cached_property
    def place_slopes(self) -> np.ndarray:
        """(places, free axes, unknowns): how far each place gives way to each unknown."""
        return self.pp_inverse @ self.pu


class Adjustment:
    """`search` has the axes along which places are unknown; None if they are known."""

    def __init__(self, models: Sequence[ArrayModel], search: Search | None) -> None:
        self.models, self.search = models, search
        edges = list(accumulate((len(model.kinds) for model in models), initial=0))
        self.slices = [slice(*pair) for pair in pairwise(edges)]
        self.site_of = np.repeat(range(len(models) + 1), [*np.diff(edges), 1])
        self.kinds = np.concatenate([*(model.kinds for model in models), [-1]])
        self._usual = np.concatenate([*(m.usual_sizes[m.kinds] for m in models), [_USUAL_LAG]])
        self._priors = np.unique(self.site_of * 10 + self.kinds, return_inverse=True)[1]
        self._dimensions = np.array([2.0 * (model.site.channels - 1) for model in models])
        self._free = search.free if search else []
        self._sides = np.subtract(search.high, search.low)[self._free] if search else np.ones(0)

    def start(self, places: Places) -> Fit:
        zeros = np.zeros(len(self.kinds))
        variances = self._variances(self.misfits(zeros, places, places.points), places, 0.0)
        return Fit(zeros, self._usual, np.diag(self._usual**2), places.points, variances)

    def misfits(self, unknowns: np.ndarray, places: Places, points: np.ndarray) -> np.ndarray:
        """(places, sites): the share of the signal's power that is unexplained; 0 if unheard."""
        left = (
            misfit(heard, model.response(unknowns[own], points))
            for model, own, heard in zip(self.models, self.slices, places.responses, strict=True)
        )
        return np.column_stack([np.sum(abs(each) ** 2, axis=1) for each in left])

    def fitted(self, fit: Fit, places: Places) -> Fit:
        fit = self.placed(fit, places)
        for _ in range(_MOST_STEPS):
            system = self.equations(fit, places)
            slopes, pu = (
                each.reshape(-1, len(self.kinds)) for each in (system.place_slopes, system.pu)
            )
            information = (system.uu - pu.T @ slopes) * np.outer(fit.widths, fit.widths)
            # In units of the priors' widths, so that a width of 0 needs no care.
            doubt = np.linalg.inv(information + np.eye(len(information)))
            pull = (system.u_pull - slopes.T @ system.p_pull.ravel()) * fit.widths
            scaled = doubt @ (pull - fit.unknowns / np.where(fit.widths, fit.widths, 1))
            step = scaled * fit.widths
            covariance = doubt * np.outer(fit.widths, fit.widths)
            fit = replace(fit, variances=system.variances, covariance=covariance)
            fit, share = self._stepped(fit, places, step, system)
            fit = replace(fit, widths=self._widths(fit, 1 - doubt.diagonal()))
            if np.max(share * abs(scaled) / np.sqrt(doubt.diagonal())) < _SETTLED:
                break
        return fit

    def placed(self, fit: Fit, places: Places) -> Fit:
        """With each place where these unknowns put it."""
        if not self._free:
            return replace(fit, points=places.points + fit.unknowns[-1] * places.velocities)
        for _ in range(_PLACE_STEPS):
            system = self.equations(fit, places, of_unknowns=False)
            moves = (system.pp_inverse @ system.p_pull[..., None])[..., 0]
            fit = self._moved(fit, places, moves)
            if np.sum(moves * system.p_pull, axis=1).max() < _SETTLED:
                break
        return fit

    def equations(self, fit: Fit, places: Places, of_unknowns: bool = True) -> Equations:
        count, size, free = len(places), len(self.kinds), len(self._free)
        uu, u_pull, pu = np.zeros((size, size)), np.zeros(size), np.zeros((count, free, size))
        p_pull = (places.points - fit.points)[:, self._free] / self._sides**2
        pp = np.zeros((len(self.models), count, free, free))
        misfits = np.zeros((count, len(self.models)))
        for at, (model, own) in enumerate(zip(self.models, self.slices, strict=True)):
            heard, unknowns = places.responses[at], fit.unknowns[own]
            response = model.response(unknowns, fit.points)
            left = misfit(heard, response)
            misfits[:, at] = np.sum(abs(left) ** 2, axis=1)
            spread = _DEGREES_OF_FREEDOM * fit.variances[at] + misfits[:, at]
            weights = places.weights * (_DEGREES_OF_FREEDOM + self._dimensions[at]) / spread
            by_place = misfit_slopes(heard, response, self._place_slopes(model, unknowns, fit))
            weighed = by_place.conj().transpose(0, 2, 1) * weights[:, None, None]
            pp[at] = (weighed @ by_place).real
            p_pull += (weighed @ left[..., None]).real[..., 0]
            if not of_unknowns:
                continue
            by_lag = model.response(unknowns, fit.points + 1e-4 * places.velocities) - response
            slopes = np.dstack([model.slopes(unknowns, fit.points), by_lag / 1e-4])
            slopes, columns = misfit_slopes(heard, response, slopes), np.r_[own, size - 1]
            pu[:, :, columns] += (weighed @ slopes).real
            flat = (slopes.conj() * weights[:, None, None]).reshape(-1, len(columns)).T
            uu[np.ix_(columns, columns)] += (flat @ slopes.reshape(-1, len(columns))).real
            u_pull[columns] += (flat @ left.ravel()).real
        # A place is believed to lie within about the search's size of its first guess.
        pp_inverse = np.linalg.inv(pp.sum(axis=0) + np.diag(self._sides**-2.0))
        absorbed = np.einsum("pij,spji->ps", pp_inverse, pp)
        variances = self._variances(misfits, places, absorbed)
        return Equations(uu, pu, pp_inverse, u_pull, p_pull, variances)

    def _place_slopes(self, model: ArrayModel, unknowns: np.ndarray, fit: Fit) -> np.ndarray:
        lengths = 1e-6 * self._sides
        steps = np.eye(fit.points.shape[1])[self._free] * lengths[:, None]
        ahead, behind = model.response(unknowns, fit.points[:, None] + [[steps], [-steps]])
        return (ahead - behind).transpose(0, 2, 1) / (2 * lengths)

    def _variances(
        self, misfits: np.ndarray, places: Places, absorbed: np.ndarray | float
    ) -> np.ndarray:
        """`absorbed` is how many of a site's dimensions went to fitting the place."""
        each = misfits / np.maximum(self._dimensions - absorbed, 0.5)
        medians = [
            np.median(own[heard]) if heard.any() else 1.0
            for own, heard in zip(each.T, places.heard.T, strict=True)
        ]
        return np.maximum(medians, _LEAST_VARIANCE)

    def _costs(self, fit: Fit, places: Places) -> np.ndarray:
        """Minus the log density at each place."""
        spreads = self.misfits(fit.unknowns, places, fit.points) / fit.variances
        each = np.log1p(spreads / _DEGREES_OF_FREEDOM) @ (_DEGREES_OF_FREEDOM + self._dimensions)
        strayed = (fit.points - places.points)[:, self._free] / self._sides
        return (places.weights * each + np.sum(strayed**2, axis=1)) / 2

    def _moved(self, fit: Fit, places: Places, moves: np.ndarray) -> Fit:
        """Each place takes its move, a part of it or none, whichever fits best."""
        whole = np.zeros_like(fit.points)
        whole[:, self._free] = moves
        tried = np.array([fit.points + share * whole for share in (0, 0.25, 1)])
        costs = [self._costs(replace(fit, points=points), places) for points in tried]
        return replace(fit, points=tried[np.argmin(costs, axis=0), np.arange(len(whole))])

    def _stepped(
        self, fit: Fit, places: Places, step: np.ndarray, system: Equations
    ) -> tuple[Fit, float]:
        """After as large a share of the step as improves the fit, and that share."""

        def cost(fit: Fit) -> float:
            prior = fit.unknowns / np.where(fit.widths, fit.widths, 1)
            return float(self._costs(fit, places).sum() + prior @ prior / 2)

        before = cost(fit)
        own_moves = (system.pp_inverse @ system.p_pull[..., None])[..., 0]
        for share in (1.0, 0.3, 0.1):
            trial = replace(fit, unknowns=fit.unknowns + share * step)
            if self._free:
                trial = self._moved(trial, places, own_moves - share * system.place_slopes @ step)
            else:
                trial = self.placed(trial, places)
            if cost(trial) < before:
                return trial, share
        return fit, 0.0

    def _widths(self, fit: Fit, measured: np.ndarray) -> np.ndarray:
        """`measured` is the share of each unknown that the data decide, and not the prior."""
        squares = np.bincount(self._priors, fit.unknowns**2)[self._priors]
        counts = np.bincount(self._priors, measured)[self._priors]
        variances = (squares + _PRIOR_COUNT * self._usual**2) / (counts + _PRIOR_COUNT)
        return np.sqrt(variances) * (fit.widths > 0)
