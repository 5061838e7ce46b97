"""Follows the likelihood along a source's weakest direction, where its curvature may mislead.

Nearly parallel bearings cross somewhere by chance, and look well placed there, although every point
along them fits almost as well.
"""

import numpy as np

from ...directloc_python import kernels
from ...model.fix import CONFIDENT_SQUARED_RADIUS
from .consensus import MARGIN, Consensus
from .fitting import Fitting

# A sigma below this share of the distance to the nearest site or source leaves the fit linear.
_LINEAR_SHARE = 0.02


def valley_ends(fitting: Fitting, consensus: Consensus, source: int) -> list[np.ndarray]:
    """Points well beyond the source's ellipse that still fit within its confidence."""
    grid, solution = fitting.grid, consensus.solution
    first = source * len(grid.free)
    spread = consensus.spread_of(source)
    weakest = int(spread.diagonal().argmax())
    sigma = spread[weakest, weakest] ** 0.5
    room = min(grid.range_of(solution.points[source]), grid.gap_around(solution.points, source))
    if sigma < _LINEAR_SHARE * room:
        return []
    # How all the coordinates move as this one does.
    along = consensus.covariance[first + weakest].reshape(-1, len(grid.free)) @ grid.embedding.T
    limit = solution.misfit + CONFIDENT_SQUARED_RADIUS[len(grid.free)] * consensus.widening
    ends = []
    for side in (-1, 1):
        reach, end = 3.5, None
        while reach * sigma < 2 * grid.sides[weakest]:
            points = solution.points + side * reach / sigma * along
            start = kernels.Solution(
                points, solution.gains, solution.site_errors, solution.site_weights
            )
            probe = fitting.likelihood.fit(start, MARGIN, pinned=first + weakest)
            if probe.misfit > limit:
                break
            reach, end = 2 * reach, probe.points[source]
        if end is not None:
            ends.append(end)
    return ends
