"""Draws weighted samples from the posterior of a DelayModel, by multiple importance sampling.

Given whether each site's path is direct, late or very late, the posterior is nearly Gaussian. Short
Gibbs chains visit the likely cases, and their Gaussians make up the proposal. The seed is fixed.
"""

from typing import NamedTuple

import numpy as np

from ...directloc_python import kernels
from .delay_model import DIRECT_SHARE, EXCESS_CHANCES, SCALE_RATIO, DelayModel

# Besides these, two chains for each site take it for an outlier.
_CHAINS = 96
# Each chain descends from the largest scale to its own, and then takes so many more steps.
_SETTLING_STEPS = 4
# Each chain gives so many pairs of samples.
_PAIRS = 12
# Of the proposal's Student t distributions, whose tails must be heavier than the posterior's.
_FREEDOM = 2
# The mean and the variance of each case of excess, at a scale of 1.
_MEANS = np.sqrt(2 / np.pi) * np.reshape([0, 1, SCALE_RATIO], (3, 1, 1))
_VARIANCES = (np.pi / 2 - 1) * _MEANS**2 + np.reshape([DIRECT_SHARE**2, 0, 0], (3, 1, 1))


class Samples(NamedTuple):
    states: np.ndarray
    weights: np.ndarray
    """(hypotheses, states), with a sum of 1."""
    log_densities: np.ndarray
    """(hypotheses, states), of the posterior."""


def sample_posterior(model: DelayModel) -> Samples:
    rng = np.random.default_rng(0)
    means, roots = _gibbs_chains(model, rng)
    draws = rng.standard_normal((len(means), _PAIRS, means.shape[1]))
    draws /= np.sqrt(rng.chisquare(_FREEDOM, (len(means), _PAIRS, 1)) / _FREEDOM)
    # Opposite pairs keep the centre of a symmetric posterior exact.
    offsets = np.hstack([draws, -draws]) @ np.linalg.inv(roots)
    states = (means[:, None] + offsets).reshape(-1, means.shape[1])
    whitened = roots.swapaxes(1, 2) @ (states.T - means[:, :, None])
    squares = np.einsum("min,min->mn", whitened, whitened)
    heights = roots.diagonal(axis1=1, axis2=2).prod(axis=1)
    proposal = heights @ (1 + squares / _FREEDOM) ** (-(_FREEDOM + states.shape[1]) / 2)
    densities = model.log_densities(states)
    logs = densities - np.log(proposal)
    weights = np.exp(logs - logs.max())
    return Samples(states, weights / weights.sum(), densities)


def _gibbs_chains(model: DelayModel, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Each chain's last Gaussian: its mean, and the Cholesky factor of its information."""
    grid, sites, largest = model.grid, len(model.sigmas), len(model.scales) - 1
    # A third of the chains go down to no excess, since that hypothesis has the narrowest peaks.
    hypotheses = np.r_[np.zeros(_CHAINS // 3, int), np.arange(_CHAINS * 2 // 3) % largest + 1]
    hypotheses = np.r_[hypotheses, np.repeat([1, min(3, largest)], sites)]
    is_outlier = np.vstack([np.zeros((_CHAINS, sites)), np.eye(sites), np.eye(sites)])
    floors = model.sigmas**2 + is_outlier * (100 * model.radius) ** 2
    chances, margin = np.log(EXCESS_CHANCES)[:, None, None], kernels.OUTSIDE_MARGIN * grid.sides
    ends = grid.low[grid.free] - margin, grid.high[grid.free] + margin
    states = _starts(model, len(hypotheses), rng)
    for step in range(-2, largest + _SETTLING_STEPS):
        scales = model.scales[np.clip(largest - step, hypotheses, largest), None]
        residuals, slopes = model.residuals(states), model.slopes(states)
        errors, variances = residuals - _MEANS * scales, floors + _VARIANCES * scales**2
        logs = chances - 0.5 * (errors**2 / variances + np.log(variances))
        cases = (logs + rng.gumbel(size=logs.shape)).argmax(axis=0)  # a draw by their chances
        weighted = slopes / np.choose(cases, variances)[:, None]

        offsets, prior = _gaussian_prior(model, states)
        information = weighted @ slopes.swapaxes(1, 2)
        information[:, :-1, :-1] += prior
        gradient = weighted @ np.choose(cases, errors)[:, :, None]
        gradient[:, :-1] += prior @ offsets[:, :, None]
        roots = np.linalg.cholesky(information)
        noise = roots @ rng.standard_normal(gradient.shape)
        steps = np.linalg.solve(information, np.dstack([gradient, gradient + noise]))
        means, states = states + steps[..., 0], states + steps[..., 1]
        states[:, :-1] = np.clip(states[:, :-1], *ends)
    if grid.search.wraps and not model.by_angles:
        middle = np.degrees(np.angle(np.exp(1j * np.radians(means[:, 0])).sum()))
        means[:, 0] = middle + (means[:, 0] - middle + 180) % 360 - 180
    return means, roots


def _starts(model: DelayModel, count: int, rng: np.random.Generator) -> np.ndarray:
    """All over the search, and half of them near the sites, which a wide search would miss."""
    grid = model.grid
    points = rng.uniform(grid.low, grid.high, (count, len(grid.low)))
    if not grid.search.finds_direction:
        points[::2] = grid.inside(rng.normal(model.centre, model.radius, points[::2].shape))
    states = np.c_[points[:, grid.free], np.zeros(count)]
    if model.by_angles:
        states[:, :-1] = rng.multivariate_normal(*model.by_angles, count)
    states[:, -1] = np.median(model.residuals(states), axis=1)
    return states


def _gaussian_prior(model: DelayModel, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each state, the offset to the mean and the information of a stand-in for the prior.

    It also keeps each step within the distance over which the ranges are nearly linear.
    """
    grid, points = model.grid, model.points(states)
    if model.by_angles:
        return model.by_angles.mean - states[:, :-1], model.precision
    reach = np.full(len(states), 90.0)  # degrees
    if not grid.search.finds_direction:
        reach = np.linalg.norm(points - model.centre, axis=1) + model.radius
    variances = np.minimum(reach[:, None], grid.sides)[:, None] ** 2 / 4
    return (grid.inside(points) - points)[:, grid.free], np.eye(len(grid.free)) / variances
