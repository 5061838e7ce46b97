"""The place that a source's times of arrival give, its error, and which sites disagree.

Equation numbers are those of docs/estimator-delays.md.
"""

from dataclasses import dataclass

import numpy as np

from ...directloc_python import kernels
from ...model.fix import CONFIDENCE, CONFIDENT_SQUARED_RADIUS
from ..grid import Grid
from ..summary import summarise
from .arrivals import Arrivals
from .delay_model import DelayModel, Gaussian
from .delay_sampler import sample_posterior
from .geometry import declared_errors

# A probability that is taken for certainty.
_SURE = 0.9
# Sigmas by which a site must be off to disagree.
_DISAGREES = 3
# The rise of chi-squared between two places that makes them separate peaks.
_RIDGE = 4
# Delays within so many sigmas of the angles are taken as declared. It is high, since angles are
# much coarser, and a false alarm loses all that the delays give.
AGREEING_SIGMAS = 4
# Enough to converge from where angles place a source. If they are not, the misfit shows it.
_GAUSS_NEWTON_STEPS = 4


@dataclass
class DelayFix:
    point: np.ndarray
    """It may lie outside the search."""
    covariance: np.ndarray
    """Of the free coordinates. Its 95% ellipse holds 95% of the posterior."""
    information: np.ndarray
    """Fisher's, of the same, if no site has an excess."""
    peaks: np.ndarray
    """The place that fits best, and any separate one that fits about as well."""
    excesses: np.ndarray
    """Seconds by which each site is late, on average over the posterior. NaN if not detected."""
    warnings: list[str]


def locate_by_delays(grid: Grid, arrivals: Arrivals, by_angles: Gaussian | None = None) -> DelayFix:
    """`by_angles` is what arrays know of the place without the delays."""
    declared = declared_errors(grid)
    fix = _fix(DelayModel(grid, arrivals, declared, by_angles))
    if declared.any():
        # A declared error explains away some of the disagreement, but says nothing against echoes.
        # So the ellipse covers both the one with none declared and the one with no echoes.
        bare = _fix(DelayModel(grid, arrivals, 0 * declared, by_angles))
        root = np.linalg.cholesky(bare.covariance)
        values, vectors = np.linalg.eigh(root.T @ fix.information @ root)
        fix.covariance = root @ (vectors / np.minimum(values, 1)) @ (root @ vectors).T
    return fix


def fix_if_agreeing(grid: Grid, arrivals: Arrivals, by_angles: Gaussian) -> DelayFix | None:
    """Equation (13): least squares on angles and delays, if they agree."""
    model = DelayModel(grid, arrivals, declared_errors(grid), by_angles)
    state = np.r_[by_angles.mean, 0]
    for _ in range(_GAUSS_NEWTON_STEPS):
        (residuals, slopes), offset = model.whitened(state), by_angles.mean - state[:-1]
        information = slopes @ slopes.T + model.precision
        state[:-1] += np.linalg.solve(information, slopes @ residuals + model.precision @ offset)
    misfit = residuals @ residuals + offset @ model.precision @ offset
    limit = kernels.chi_squared_limit(len(residuals) - 1, AGREEING_SIGMAS)
    if arrivals.has_multipath or misfit > limit:
        return None
    point, excesses = model.points(state), 0 * arrivals.delays
    return DelayFix(point, np.linalg.inv(information), information, point[None], excesses, [])


def _fix(model: DelayModel) -> DelayFix:
    grid = model.grid
    states, joint, densities = sample_posterior(model)
    chances = joint.sum(axis=1)
    # Choosing between the hypotheses, instead of averaging them, lets clean signals reach their
    # bound. Even odds are enough if a spare delay or angle could have shown an excess.
    measured = len(model.sigmas) - 1 + (np.sum(grid.sizes > 1) if model.by_angles else 0)
    is_checked = measured > len(grid.free) and not model.has_multipath
    is_as_declared = chances[0] > (0.5 if is_checked else _SURE)
    weights = joint[0] / chances[0] if is_as_declared else joint.sum(axis=0)
    likeliest = int(chances.argmax())
    peaks = _peaks(model, states, weights, densities[likeliest], model.scales[likeliest])
    place, covariance = summarise(states[:, :-1], weights, peaks[:, :-1])

    slopes = model.whitened(np.r_[place, 0])[1]
    residuals, excesses = model.residuals(states), np.full(len(grid.sites), np.nan)
    excesses[model.used] = weights @ residuals / grid.speed
    # The Bayes factor leaves out the prior, so multipath alone is not called a disagreement.
    evidence = chances[0] / model.chances[0]
    disagree = evidence < (1 - _SURE) * (evidence + (1 - chances[0]) / (1 - model.chances[0]))
    suspects = np.flatnonzero(model.used)[
        weights @ (abs(residuals) > _DISAGREES * model.sigmas) > _SURE
    ]
    return DelayFix(
        model.points(place),
        covariance,
        slopes @ slopes.T + model.precision,
        model.points(peaks),
        excesses,
        [_disagreement(grid, excesses, suspects)] if disagree else [],
    )


def _peaks(
    model: DelayModel, states: np.ndarray, weights: np.ndarray, densities: np.ndarray, scale: float
) -> np.ndarray:
    """The densest state, and the densest beyond a ridge from it if the error must reach there."""

    def misfits(at: np.ndarray) -> np.ndarray:
        residuals, precisions = model.residuals(at), 1 / (model.sigmas**2 + scale**2)
        return (residuals - (residuals @ precisions / precisions.sum())[:, None]) ** 2 @ precisions

    best = densities.argmax()
    ends = misfits(states)
    is_apart = misfits((states + states[best]) / 2) > np.maximum(ends, ends[best]) + _RIDGE
    if weights[is_apart].sum() < 1 - CONFIDENCE:
        return states[[best]]
    return states[[best, np.where(is_apart, densities, -np.inf).argmax()]]


def _disagreement(grid: Grid, excesses: np.ndarray, suspects: np.ndarray) -> str:
    # One digit: a message is a PMT symbol, and those are never freed.
    size = f"about {float(f'{(np.nanmax(excesses) - np.nanmin(excesses)) * 1e6:.1g}'):g} us"
    if len(suspects) == 1:
        return (
            f"the delay at site {grid.sites[suspects[0]].name} disagrees with the others by "
            f"{size}, and was given little weight; unless its path is blocked, check its clock and "
            "its position, or raise clock_error"
        )
    return (
        f"the delays between sites disagree by {size}, and the error allows for it; unless echoes "
        "are the cause, check the clocks and the sites' positions, or raise clock_error"
    )


def stretched_to(
    grid: Grid, covariance: np.ndarray, point: np.ndarray, others: np.ndarray
) -> np.ndarray:
    """The covariance about `point`, stretched until its 95% ellipse holds the other points."""
    for other in others:
        offset = grid.difference(other, point)[grid.free]
        reach = offset @ np.linalg.solve(covariance, offset) / CONFIDENT_SQUARED_RADIUS[1]
        covariance = covariance + np.outer(offset, offset) * max(1 - 1 / (reach + 1e-9), 0) / 3
    return covariance
