"""What to believe when the sites do not fit the model, or one another."""

from dataclasses import dataclass, field, replace

import numpy as np

from ...directloc_python import kernels
from .fitting import Fitting

# How far, in sizes of the search area, a source held at its edge is followed outside.
MARGIN = 3.0
_LEFT_OUT = 1e-6
_REFLECTION_DEGREES = 10


@dataclass
class Consensus:
    solution: kernels.Solution
    """It may lie outside the search area."""
    covariance: np.ndarray
    """Of the free coordinates of all sources, widened for any misfit."""
    widening: float
    """By which that multiplied the variances."""
    misfits: bool
    """Whether more is left than noise can explain."""
    chance: float = 0.0
    """How often signals from no place at all would fit as well."""
    suspects: list[int] = field(default_factory=list)
    """Sites without any one of which the others agree."""
    rivals: list[np.ndarray] = field(default_factory=list)
    """The points that follow from blaming another suspect."""

    def spread_of(self, source: int) -> np.ndarray:
        axes = len(self.covariance) // len(self.solution.points)
        own = slice(source * axes, (source + 1) * axes)
        return self.covariance[own, own]


def reach_consensus(fitting: Fitting, solution: kernels.Solution) -> Consensus:
    sites = len(fitting.grid.sites)
    margin = 0.0
    if fitting.grid.on_edge(solution.points).any():
        margin = MARGIN
        solution = fitting.refit(solution, solution.site_weights, margin)
    shared_blame = _widened(fitting, _discount(fitting, solution, margin))
    if sites < 3 or not shared_blame.misfits:
        return shared_blame

    rests = {
        site: rest
        for site in range(sites)
        if (rest := _without(fitting, shared_blame.solution, site, margin)) is not None
    }
    if not rests:
        return shared_blame
    suspects = sorted(rests, key=lambda site: rests[site].misfit)
    rest = rests[suspects[0]]
    consensus = _widened(fitting, rest)
    if _may_agree_by_chance(fitting, rest, suspects[0]):
        consensus.covariance += shared_blame.covariance
    rivals = [rests[site].points for site in suspects[1:]]
    return replace(consensus, misfits=True, suspects=suspects, rivals=rivals)


def _may_agree_by_chance(fitting: Fitting, rest: kernels.Solution, site: int) -> bool:
    """If every site were as wrong as this one, would all but one often agree as well as they do?"""
    degrees = fitting.likelihood.assess(rest).disagreement_freedom / fitting.sources
    weights = rest.site_weights
    left = rest.site_misfits[site] * (np.delete(weights, site).mean() / weights[site]) ** 2
    chance = (kernels.chi_squared_limit(degrees, 2) / max(left, 1)) ** (degrees / 2)
    return len(weights) * chance > 0.1


def _error_shares(fitting: Fitting, solution: kernels.Solution) -> np.ndarray:
    """The share of each site's signal that neither the model nor noise explains."""
    left = solution.site_misfits / solution.site_weights**2
    excess = np.where(left > fitting.site_limits, left - fitting.site_freedom, 0)
    return excess / np.maximum(fitting.energies, 1)


def _discount(
    fitting: Fitting, solution: kernels.Solution, margin: float, left_out: int | None = None
) -> kernels.Solution:
    """Counts what a site leaves unexplained as its noise, and fits again until that settles."""
    if left_out is None and (solution.site_misfits < fitting.site_limits).all():
        return solution
    kept = np.arange(len(fitting.energies)) != left_out
    for _ in range(8):
        shares = _error_shares(fitting, solution) * kept
        # A few sites can always be fitted exactly at the cost of the others, so none is trusted
        # more than the average.
        shares = np.maximum(shares, shares[kept].mean())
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


def chance_of_leaving(share: float, left: float, taken: float) -> float:
    """How often fitting `taken` complex dimensions of a random vector leaves so small a share of
    it in the other `left`."""
    from scipy.special import betainc

    return float(betainc(left, taken, min(share, 1.0)))


def _chance_of_fit(fitting: Fitting, solution: kernels.Solution) -> float:
    share = solution.misfit / (fitting.energies @ solution.site_weights**2)
    dimensions = np.count_nonzero(fitting.signals.data)
    left = min(fitting.freedom / 2, dimensions - 0.5)
    # The search tries about one independent beam for each element.
    return min(fitting.grid.sizes.max() * chance_of_leaving(share, left, dimensions - left), 1.0)


def _widened(fitting: Fitting, solution: kernels.Solution) -> Consensus:
    """Errors of bearing move a fix while they leave little misfit, so they are counted apart."""
    assessment = fitting.likelihood.assess(solution)
    disagreement, degrees = assessment.disagreement, assessment.disagreement_freedom
    weights = solution.site_weights
    heard = weights > 1e-2 * weights.max()
    discounted = bool(weights[heard].min() < 1)
    misfits = discounted or not fitting.is_good(solution)
    widening = noise = 1.0
    if misfits:
        spare = max(fitting.freedom - fitting.site_freedom[~heard].sum() - degrees, 1)
        noise = max((solution.misfit - disagreement) / spare, 1)
        # An array's errors are mostly of phase, which only half of the degrees can show.
        widening = noise * _for_few_degrees(spare / 2)
        # A reflection leaves its trace in a few degrees, however many a large array has. Only other
        # sites' bearings can show that it did no more harm than noise.
        unexplained = (1 - weights[heard] ** 2) @ fitting.site_freedom[heard] / heard.sum()
        widening = max(widening, noise * unexplained / _REFLECTION_DEGREES / (1 + degrees))
    by_chance = noise * kernels.chi_squared_limit(degrees, 0.5 if misfits else 2.5)
    if disagreement > by_chance:
        # A turned site turns all its bearings, so more sources bring no more evidence.
        caution = _for_few_degrees(degrees / fitting.sources)
        widening += (disagreement - by_chance) / max(degrees, 1) * caution
    surely = discounted or solution.misfit > kernels.chi_squared_limit(fitting.freedom, 4)
    surely = surely or disagreement > kernels.chi_squared_limit(degrees, 4)
    chance = _chance_of_fit(fitting, solution) if surely else 0.0
    return Consensus(solution, assessment.covariance * widening, widening, surely, chance)
