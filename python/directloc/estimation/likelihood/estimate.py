"""All that the likelihood says of a window's sources."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ...directloc_python import kernels
from ..grid import Grid
from ..methods import Settings
from ..signals import Signals
from .consensus import Consensus, reach_consensus
from .counting import explore_sources
from .exploring import Exploration
from .fitting import Fitting
from .remedies import REMEDIES
from .valleys import valley_ends

# A minimum whose misfit is within this of the best is 2% as likely, or more.
RIVAL_MISFIT = 8.0


@dataclass
class Estimate:
    """What the likelihood says."""

    fitting: Fitting
    bounded: kernels.Solution
    """The best fit inside the search area, with all sites trusted."""
    consensus: Consensus
    twins: list[np.ndarray]
    valleys: list[list[np.ndarray]] = field(default_factory=list)
    """For each source, points that fit although they lie far outside its ellipse."""


def estimate_sources(grid: Grid, signals: Signals, settings: Settings, most: int) -> Estimate:
    explore = partial(explore_sources, grid, settings=settings, most=most)
    exploration = explore(signals)
    for remedy in REMEDIES:
        if not exploration.fitting.is_good(exploration.best):
            exploration = remedy(exploration, explore) or exploration
    consensus = reach_consensus(exploration.fitting, exploration.best)
    fitting = exploration.fitting
    valleys = [valley_ends(fitting, consensus, source) for source in range(fitting.sources)]
    return Estimate(fitting, exploration.best, consensus, _twins_of(exploration), valleys)


def _twins_of(exploration: Exploration) -> list[np.ndarray]:
    """Other sets of points that fit about as well as the best."""
    best, *others = exploration.minima
    limit = best.misfit + RIVAL_MISFIT * exploration.fitting.noise_scale(best)
    return [other.points for other in others if other.misfit < limit]
