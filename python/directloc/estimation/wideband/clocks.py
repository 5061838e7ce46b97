"""The errors of delay: those that the sites declare, and an excess that disagreement reveals.

The excess stands for whatever delays a signal at one site and not at another: a clock, a cable, a
filter, the ground. Its size is unknown, so the fix is averaged over it.
"""

from dataclasses import dataclass

import numpy as np

from ...directloc_python import kernels
from ...model.fix import CONFIDENCE, CONFIDENT_SQUARED_RADIUS, confident_square
from ..grid import Grid
from .band_fitting import BandFit, BandFits

# The chances that the declared errors are all; that all sites have an excess of any one size, from
# the error of a delay upwards in steps of three; and that one of them has it alone.
_AS_DECLARED, _EACH_SIZE, _ONE_SITE = 0.5, 0.04, 0.1
_SIZES = 3.0 ** np.arange(14)
# Delays that agree to within so many sigmas are taken as declared, which keeps the bound.
# Angles are so much coarser than delays that a chance disagreement with them costs far more.
_AGREEING, _AGREEING_WITH_ANGLES = 2.0, 3.3
# A warning that names a fault should seldom be wrong.
_SURE = 0.9
# Of two places that fit alike, one outside the search is no rival to one inside.
_OUTSIDE_MISFIT = kernels.AMBIGUOUS_MISFIT + 2
_DRAWS = np.random.default_rng(0).standard_normal((1000, 3))


@dataclass
class Timing:
    """The sources near one start, whatever the clocks are like."""

    fits: BandFits
    points: np.ndarray
    covariance: np.ndarray
    misfit: float
    """Minus twice the log of the evidence, to compare with another start's."""
    excess: float = 0.0
    """Seconds at one sigma, if there surely is one."""
    suspect: int | None = None
    """The site that surely has it alone."""

    def warnings(self, grid: Grid) -> list[str]:
        if not (self.fits.timed.solution.converged and self.fits.loose.solution.converged):
            return ["the fit of the delays did not converge, and may be wrong; check the clocks"]
        if not self.excess:
            return []
        # One digit: a message is a PMT symbol, and those are never freed.
        size = f"about {float(f'{self.excess * 1e6:.1g}'):g} us more than declared"
        if self.suspect is not None:
            return [
                f"the delay at site {grid.sites[self.suspect].name} disagrees with the others by "
                f"{size}; check its clock and its position, or raise clock_error"
            ]
        return [
            f"the delays between sites disagree by {size}; check the clocks and the sites' "
            "positions, or raise clock_error"
        ]


def weigh_starts(grid: Grid, tried: list[BandFits], noise: float) -> list[Timing]:
    """The likeliest, and then any nearly as likely. Misfits are `noise` times too large."""
    least = min(fits.loose.misfit for fits in tried)
    clash = (min(fits.timed.misfit for fits in tried) - least) / noise
    spare = len(grid.sites) - 1 - (len(grid.free) if grid.sizes.max() == 1 else 0)
    sigmas = _AGREEING if grid.sizes.max() == 1 else _AGREEING_WITH_ANGLES
    agree = clash < kernels.chi_squared_limit(max(spare, 1), sigmas)
    timings = [
        Timing(fits, fits.timed.solution.points, fits.timed.covariance, fits.timed.misfit / noise)
        if agree
        else _with_excess(grid, fits, noise, spare)
        for fits in tried
    ]
    for timing in timings:
        beyond = (timing.points - grid.inside(timing.points))[:, grid.free].ravel()
        timing.misfit += min(np.sum(beyond**2 / timing.covariance.diagonal()), _OUTSIDE_MISFIT)
    best, *others = sorted(timings, key=lambda timing: timing.misfit)
    return [
        best,
        *(other for other in others if other.misfit < best.misfit + kernels.AMBIGUOUS_MISFIT),
    ]


def _with_excess(grid: Grid, fits: BandFits, noise: float, spare: int) -> Timing:
    sites = len(grid.sites)

    def log_evidence(fit: BandFit, excess: np.ndarray) -> float:
        """Laplace's, over the points and the clocks."""
        clocks = np.eye(sites) + (fits.lateness**2 + excess**2)[:, None] * fits.information
        volume = np.linalg.slogdet(fit.covariance)[1] - np.linalg.slogdet(clocks)[1]
        return float(volume - fit.misfit / noise) / 2

    def world(excess: np.ndarray, chance: float) -> tuple[float, BandFit, np.ndarray]:
        fit = fits.with_excess(excess) if excess.any() else fits.timed
        return log_evidence(fit, excess) + np.log(chance / _AS_DECLARED), fit, excess

    errors = np.sqrt(fits.lateness**2 + 1 / np.maximum(fits.information.diagonal(), 1e-30))
    worlds = [world(np.zeros(sites), _AS_DECLARED)]
    for size in np.sort(errors)[(sites - 1) // 2] * _SIZES:
        worlds.append(world(np.full(sites, size), _EACH_SIZE))
        is_enough = worlds[-1][1].misfit < fits.loose.misfit + noise
        if is_enough and worlds[-1][0] < max(each[0] for each in worlds) - 2:
            break
    common = len(worlds)
    if spare > 1:
        size = max(worlds[1:], key=lambda each: each[0])[2][0] * sites**0.5
        worlds += [world(size * alone, _ONE_SITE / sites) for alone in np.eye(sites)]

    evidences = np.array([each[0] for each in worlds])
    total, best = float(np.logaddexp.reduce(evidences)), int(evidences.argmax())
    chances, points = np.exp(evidences - total), worlds[best][1].solution.points
    covariance = _covering(grid, points, [each[1] for each in worlds], chances)
    misfit = fits.timed.misfit / noise - 2 * (total - evidences[0])
    excess = worlds[best][2].max() * noise**0.5 if chances[0] < 1 - _SURE else 0.0
    suspect = best - common if best >= common and chances[best] > _SURE else None
    return Timing(fits, points, covariance, misfit, excess, suspect)


def _covering(
    grid: Grid, points: np.ndarray, fits: list[BandFit], chances: np.ndarray
) -> np.ndarray:
    """For each source, the covariance whose ellipse holds as much of the mixture as it says."""
    sources, axes = len(points), len(grid.free)
    whole = np.zeros((sources * axes,) * 2)
    weights = np.repeat(chances / len(_DRAWS), len(_DRAWS))
    # Rare wide worlds would set the shape, though they lie outside the ellipse.
    likely = np.where(weights * len(_DRAWS) > (1 - CONFIDENCE) / 2, weights, 0)
    for source, point in enumerate(points):
        offsets = np.vstack(
            [
                grid.difference(fit.solution.points[source], point)[grid.free]
                + _DRAWS[:, :axes] @ _root(own_block(fit.covariance, source, sources)).T
                for fit in fits
            ]
        )
        shape = (offsets.T * likely) @ offsets
        reach = np.sum(offsets @ np.linalg.inv(shape) * offsets, axis=1)
        held = confident_square(reach, weights)
        own_block(whole, source, sources)[:] = shape * held / CONFIDENT_SQUARED_RADIUS[axes]
    return whole


def _root(covariance: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(np.abs(values))


def reaching(grid: Grid, spread: np.ndarray, point: np.ndarray, others: np.ndarray) -> np.ndarray:
    """The covariance about `point`, stretched until its ellipse holds the others."""
    for other in others:
        offset = grid.difference(other, point)[grid.free]
        reach = offset @ np.linalg.solve(spread, offset) / CONFIDENT_SQUARED_RADIUS[1]
        spread = spread + np.outer(offset, offset) * max(1 - 1 / (reach + 1e-9), 0) / 3
    return spread


def own_block(covariance: np.ndarray, source: int, sources: int) -> np.ndarray:
    axes = len(covariance) // sources
    return covariance[source * axes : (source + 1) * axes, source * axes : (source + 1) * axes]
