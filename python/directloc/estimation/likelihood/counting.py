"""How many sources to fit. Eigenvalues count independent signals; the fit must confirm them."""

import numpy as np

from ...directloc_python import kernels
from ..grid import Grid
from ..methods import MOST_COUNTED, Settings
from ..signals import Signals
from .exploring import Exploration
from .fitting import Fitting

# Sources beyond those asked for that are still fitted, so that they do not pull the others.
MOST_UNASKED = 3


def explore_sources(grid: Grid, signals: Signals, settings: Settings, most: int) -> Exploration:
    """The search for as many sources as the window bears out, up to `most`."""

    def explore(sources: int) -> Exploration:
        return Exploration(Fitting(grid, signals, sources))

    asked, rank = settings.sources, signals.rank
    if asked is None:
        most = min(most, MOST_COUNTED)
        tried = [explore(min(rank, most))]
        if tried[0].is_good and rank <= most:
            return tried[0]
        if not settings.coherent:
            most = min(rank, most)
        # Either paths hide behind one eigenvalue, or faults of real arrays have made false ones.
        tried = []
        for sources in range(1, most + 1):
            tried.append(explore(sources))
            if tried[-1].is_good or sources >= _fewest(tried, 2).fitting.sources + 3:
                break
        return _fewest(tried, 2)

    if asked < rank <= min(asked + MOST_UNASKED, most):
        few, everything = explore(asked), explore(rank)
        left = everything.fitting.noise_scale(everything.best)
        # With few elements to spare, that many sources can nearly explain anything.
        is_roomy = everything.fitting.freedom > np.count_nonzero(signals.data)
        is_better = left < 3 or left < few.fitting.noise_scale(few.best) / 10
        return everything if everything.is_good or (is_roomy and is_better) else few
    if asked <= rank:
        return explore(asked)
    tried = [explore(rank)]
    for sources in range(rank + 1, min(asked, most) + 1):
        tried.append(explore(sources))
        if tried[-2].is_good and _fewest(tried, 1) is not tried[-1]:
            break
    return _fewest(tried, 1)


def _fewest(tried: list[Exploration], gain: float) -> Exploration:
    """The first that none with more sources clearly betters."""
    return next(
        fewer
        for index, fewer in enumerate(tried)
        if not any(_betters(more, fewer, gain) for more in tried[index + 1 :])
    )


def _betters(more: Exploration, fewer: Exploration, gain: float) -> bool:
    """An F test. Where even `more` misfits, each added source must also divide that by `gain`."""
    added = more.fitting.sources - fewer.fitting.sources
    spent = max(fewer.fitting.freedom - more.fitting.freedom, 1)
    by_chance = kernels.chi_squared_limit(spent, 3.7) * more.fitting.noise_scale(more.best)
    if fewer.best.misfit - more.best.misfit < by_chance:
        return False
    return more.is_good or fewer.best.misfit > gain**added * more.best.misfit
