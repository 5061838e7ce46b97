"""The posterior of each source, given the fit of all of them."""

import math
from dataclasses import dataclass

import numpy as np

from ...directloc_python import kernels
from ..likelihood.fitting import MARGIN, Fitting
from . import error_model


@dataclass
class Place:
    """What is believed of one source. Matrices are on the search's free axes."""

    point: np.ndarray
    covariance: np.ndarray
    information: np.ndarray
    """Fisher's, at the point. It tells a geometry that gives no range from a wide error."""
    outside: np.ndarray
    """The chance that it lies beyond the search, on each free axis."""
    log_odds: float
    """Of the waves coming from a source, against their coming from no direction at all."""
    sites: list[kernels.SiteBelief]


@dataclass
class Belief(Place):
    """With the posterior by angles on which it rests."""

    posterior: kernels.Posterior
    waves: kernels.Waves
    cloud: kernels.Cloud


def own_block(covariance: np.ndarray, source: int, sources: int) -> np.ndarray:
    axes = len(covariance) // sources
    return covariance[source * axes : (source + 1) * axes, source * axes : (source + 1) * axes]


def beliefs_about(
    fitting: Fitting, solution: kernels.Solution, starts: list[np.ndarray]
) -> list[Belief]:
    """`starts` are other sets of points near which a source may be."""
    grid, signals, sources = fitting.grid, fitting.signals, fitting.sources
    if grid.any_on_edge(solution.points) and solution.misfit > 0:
        solution = fitting.likelihood.fit(solution, MARGIN)
    exact = fitting.likelihood.covariance(solution)
    beliefs = []
    for source, point in enumerate(solution.points):
        waves = kernels.Waves(
            fitting.likelihood, solution, source, signals.plain, signals.uncapped is not None
        )
        near = np.array([point, *(points[source] for points in starts)])
        posterior = kernels.Posterior(grid.horizon, error_model.ERROR_MODEL, waves, near)
        spread, widening, vouched = own_block(exact, source, sources), 1.0, 0.0
        if signals.rank < sources:
            # Paths of one signal are told apart with the others held still, which hides this much.
            held = np.linalg.inv(own_block(np.linalg.inv(exact), source, sources))
            widening = max(spread.trace() / held.trace(), 1) ** 0.5
            vouched = fitting.chance_of_noise_alone(solution)
        elif fitting.joint:
            # The blend that parts it from each other source is fitted too, at two sites' worth.
            widening = (1 + 2 * (sources - 1) / len(grid.sites)) ** 0.5
        cloud = posterior.cloud(point, spread, widening, vouched)
        summary = kernels.summarise(grid.manifold, cloud)
        sites = posterior.sites(summary.point)
        # A site too small to part the sources has no bearing, and counts only in the exact fit.
        is_clean = max(posterior.clean, vouched) > 0.5 and all(
            s.trust > 0.5 or math.isnan(s.bearing) for s in sites
        )
        beliefs.append(
            Belief(
                summary.point,
                summary.covariance,
                np.linalg.inv(spread) if is_clean else posterior.information(summary.point),
                summary.outside,
                _log_odds(posterior.log_odds),
                sites,
                posterior,
                waves,
                cloud,
            )
        )
    return beliefs


def _log_odds(log_evidence: float) -> float:
    """The evidence includes the world with no source, whose likelihood is 1."""
    surplus = log_evidence - math.log(error_model.NO_SOURCE)
    return surplus + math.log(-math.expm1(-max(surplus, 1e-6)))


def points_of(beliefs: list[Belief]) -> np.ndarray:
    return np.array([belief.point for belief in beliefs])


def site_weights(beliefs: list[Belief]) -> np.ndarray:
    """By which each site's data are multiplied so that its errors count as noise."""
    shares = np.mean([[site.weight for site in belief.sites] for belief in beliefs], axis=0)
    return np.sqrt(np.maximum(shares, 1e-6 * shares.max() + 1e-20))
