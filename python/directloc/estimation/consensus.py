"""What to believe when the sites do not fit the model, or one another."""

from dataclasses import dataclass, field

import numpy as np

from ..directloc_python import kernels
from .fitting import Fitting

# How far, in sizes of the search area, a source held at its edge is followed outside.
MARGIN = 3.0
_LEFT_OUT = 1e-6


@dataclass
class Consensus:
    solution: kernels.Solution
    """It may lie outside the search area."""
    covariance: np.ndarray
    """Of the free coordinates of all sources, widened for any misfit."""
    widening: float
    """By which the variances were multiplied."""
    suspects: list[int] = field(default_factory=list)
    """Sites without any one of which the others agree."""
    rivals: list[np.ndarray] = field(default_factory=list)
    """The points that follow from blaming another suspect."""

    @property
    def discounts_sites(self) -> bool:
        return bool(self.solution.site_weights.min() < 1)


def reach_consensus(fitting: Fitting, solution: kernels.Solution) -> Consensus:
    sites = len(fitting.grid.sites)
    margin = 0.0
    if fitting.grid.on_edge(solution.points).any():
        margin = MARGIN
        solution = fitting.refit(solution, solution.site_weights, margin)
    solution = _discount(fitting, solution, margin)
    consensus = _widened(fitting, solution)
    if sites < 3 or not (consensus.discounts_sites or consensus.widening > 4):
        return consensus

    explanations = {
        site: rest
        for site in range(sites)
        if (rest := _without(fitting, solution, site, margin)) is not None
    }
    if not explanations:
        return consensus
    suspects = sorted(explanations, key=lambda site: explanations[site].misfit)
    consensus = _widened(fitting, _discount(fitting, explanations[suspects[0]], margin))
    consensus.suspects = suspects
    consensus.rivals = [explanations[site].points for site in suspects[1:]]
    return consensus


def _error_shares(fitting: Fitting, solution: kernels.Solution) -> np.ndarray:
    """The share of each site's signal that neither the model nor noise explains."""
    left = solution.site_misfits / solution.site_weights**2
    limits = [kernels.chi_squared_limit(freedom, 4) for freedom in fitting.site_freedom.tolist()]
    excess = np.where(left > limits, left - fitting.site_freedom, 0)
    return excess / np.maximum(fitting.energies, 1)


def _discount(
    fitting: Fitting, solution: kernels.Solution, margin: float, left_out: int | None = None
) -> kernels.Solution:
    """Counts what a site leaves unexplained as its noise, and fits again until that settles."""
    kept = np.arange(len(fitting.energies)) != left_out
    for _ in range(8):
        shares = _error_shares(fitting, solution) * kept
        # A few sites can always be fitted exactly at the cost of the others, so beyond one
        # outlier in four, no site is trusted more than the rest.
        outliers = (kept.sum() + 1) // 4
        shares = np.maximum(shares, np.sort(shares)[-1 - outliers])
        noise = 1 + shares * fitting.energies / np.maximum(fitting.site_freedom, 1)
        weights = np.where(kept, 1 / np.sqrt(noise), _LEFT_OUT)
        if np.abs(weights / solution.site_weights - 1).max() < 0.05:
            break
        solution = fitting.refit(solution, weights, margin)
    return solution


def _without(
    fitting: Fitting, solution: kernels.Solution, site: int, margin: float
) -> kernels.Solution | None:
    """What the other sites say, if they agree and this site does not."""
    weights = np.where(np.arange(len(fitting.energies)) == site, _LEFT_OUT, 1.0)
    rest = _discount(fitting, fitting.refit(solution, weights, margin), margin, site)
    if fitting.joint:
        # The site's gains have drifted while it had no say.
        weights = np.where(weights < 1, 1e-3 * solution.site_weights, rest.site_weights)
        rest = fitting.likelihood.fit(kernels.Solution(rest.points, site_weights=weights), margin)
    shares = _error_shares(fitting, rest)
    if shares[site] <= 10 * np.delete(shares, site).max():
        return None
    assessment = fitting.likelihood.assess(rest)
    limit = kernels.chi_squared_limit(assessment.disagreement_freedom, 3)
    return rest if assessment.disagreement < limit else None


def _for_few_degrees(freedom: float) -> float:
    """The 95% quantile of F(2, freedom) over that with a known variance."""
    freedom = max(freedom, 1.5)
    return float(freedom * np.expm1(np.log(400) / freedom) / np.log(400))


def _widened(fitting: Fitting, solution: kernels.Solution) -> Consensus:
    """Errors of bearing move a fix while they leave little misfit, so they are counted apart."""
    assessment = fitting.likelihood.assess(solution)
    disagreement, degrees = assessment.disagreement, assessment.disagreement_freedom
    misfits = solution.site_weights.min() < 1 or not fitting.is_good(solution)
    widening = noise = 1.0
    if misfits:
        spare = max(fitting.freedom - degrees, 1)
        noise = max((solution.misfit - disagreement) / spare, 1)
        widening = noise * _for_few_degrees(spare)
    by_chance = noise * kernels.chi_squared_limit(degrees, 0.5 if misfits else 2.5)
    if disagreement > by_chance:
        widening += (disagreement - by_chance) / max(degrees, 1) * _for_few_degrees(degrees)
    return Consensus(solution, assessment.covariance * widening, widening)
