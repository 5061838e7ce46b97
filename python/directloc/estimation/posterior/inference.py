"""From a window's signals to what is believed of its sources."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...directloc_python import kernels
from ..grid import Grid
from ..likelihood.counting import MOST_UNASKED, explore_sources
from ..likelihood.exploring import Exploration
from ..likelihood.fitting import Fitting
from ..likelihood.readings import READINGS, with_errors_as_noise
from ..methods import Settings
from ..signals import Signals
from .beliefs import Belief, beliefs_about, points_of, site_weights

# A minimum whose misfit is within this of the best is 2% as likely, or more.
AMBIGUOUS_MISFIT = 8.0
# Pairings of the sites' bearings with the sources that are weighed against each other.
_MOST_PAIRINGS = 3
# A signal that nobody asked for is taken for a source if that is 150 times as likely as not.
_CONVINCING_LOG_ODDS = 5.0


@dataclass
class Estimate:
    fitting: Fitting
    solution: kernels.Solution
    """The least-squares fit on which the beliefs rest."""
    beliefs: list[Belief]
    ambiguities: list[np.ndarray]
    """Other sets of points that fit about as well."""
    misfit: float = 0.0
    """How many times more the fit leaves than noise explains, or 0 if noise explains it."""

    @property
    def points(self) -> np.ndarray:
        return points_of(self.beliefs)


def estimate_sources(grid: Grid, signals: Signals, settings: Settings, most: int) -> Estimate:
    explore = partial(explore_sources, grid, settings=settings, most=most)
    exploration = explore(signals)
    for reading in READINGS:
        if not exploration.is_good:
            exploration = reading(exploration, explore) or exploration
    if exploration.is_good:
        return _infer(exploration)
    misfit = exploration.best.misfit / exploration.fitting.freedom
    return replace(_infer_among_errors(exploration, settings, most), misfit=misfit)


def _infer_among_errors(exploration: Exploration, settings: Settings, most: int) -> Estimate:
    """Errors hide a faint source from the clean fit, so each signal is also tried as a source."""
    fitting = exploration.fitting
    rank, fitted = fitting.signals.rank, fitting.sources
    if max(rank, fitted) == 1:
        return _infer(exploration)
    signals = with_errors_as_noise(exploration)
    if fitted < rank <= min((settings.sources or 0) + MOST_UNASKED, most):
        every = _infer(Exploration(Fitting(fitting.grid, signals, rank)))
        if min(each.log_odds for each in every.beliefs) > _CONVINCING_LOG_ODDS:
            return every
    if fitted > 1:
        exploration = Exploration(Fitting(fitting.grid, signals, fitted))
    return _infer(exploration)


def _infer(exploration: Exploration) -> Estimate:
    fitting, (best, *others) = exploration.fitting, exploration.minima
    limit = best.misfit + AMBIGUOUS_MISFIT * fitting.noise_scale(best)
    ambiguous = [other for other in others if other.misfit < limit]
    if fitting.sources == 1:
        starts = [other.points for other in others]
        beliefs = beliefs_about(fitting, best, starts)
        return Estimate(fitting, best, beliefs, [other.points for other in ambiguous])

    minima = [best, *ambiguous][:_MOST_PAIRINGS]
    pairings = [_settled(fitting, each) for each in minima]
    log_odds = np.array([sum(b.log_odds for b in each.beliefs) for each in pairings])
    if exploration.is_good:
        # The clean world's own likelihood is exact.
        log_odds = np.array([-each.misfit / 2 for each in minima])
    # Of mirror images the first is meant, so another must be clearly likelier.
    chosen = pairings[int(log_odds.argmax()) if log_odds.max() > log_odds[0] + 0.5 else 0]
    chances = np.exp(log_odds - log_odds.max())
    if len(pairings) > 1:
        _blend(chosen, pairings, chances)
    return chosen


def _settled(fitting: Fitting, solution: kernels.Solution) -> Estimate:
    """Each source's posterior needs the others' places, so a second round uses the first's."""
    beliefs = beliefs_about(fitting, solution, [])
    clean = min(belief.posterior.clean for belief in beliefs)
    if max(clean, fitting.chance_of_noise_alone(solution)) < 0.5:
        weights = site_weights(beliefs)
        start = kernels.Solution(points_of(beliefs), site_weights=weights / weights.max())
        if fitting.joint or fitting.signals.rank < fitting.sources:
            solution = fitting.likelihood.fit(start)
        else:
            solution = fitting.likelihood.complete(start)
        beliefs = beliefs_about(fitting, solution, [start.points])
    return Estimate(fitting, solution, beliefs, [])


def _blend(chosen: Estimate, pairings: list[Estimate], chances: np.ndarray) -> None:
    """Makes each of the chosen sources' errors cover its partners in the other pairings."""
    grid, points = chosen.fitting.grid, chosen.points
    clouds = [[belief.cloud] for belief in chosen.beliefs]
    for pairing, chance in zip(pairings, chances, strict=True):
        partners = grid.match(points, pairing.points)
        for own, partner in zip(clouds, partners, strict=True):
            cloud = pairing.beliefs[partner].cloud
            cloud.weights = cloud.weights * chance
            own += [] if pairing is chosen else [cloud]
        if pairing is not chosen:
            chosen.ambiguities.append(pairing.points[partners])
    for belief, own in zip(chosen.beliefs, clouds, strict=True):
        belief.cloud = kernels.joined(own)
        summary = kernels.summarise(grid.manifold, belief.cloud)
        belief.point, belief.covariance = summary.point, summary.covariance
