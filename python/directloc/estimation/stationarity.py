"""Tests whether the sources stand still, as the averaging of windows assumes."""

import numpy as np

from ..directloc_python import kernels
from ..model.search import Search
from .estimate import Estimate, SourceEstimate

_MOVED = (
    "the source is no longer where memory has it, so this fix rests on its own window; "
    "if it moves, shorten or clear the memory"
)
# One window may be an outlier, but two in a row rarely are.
_WINDOWS_IN_A_ROW = 2
# Two estimates agree if they differ by no more than this many standard errors.
_SIGMAS = 3.0


class StationarityTest:
    """Compares each window's own estimate with the estimate from the average of windows."""

    def __init__(self) -> None:
        self._disagreeing = 0

    def has_moved(self, search: Search, averaged: Estimate, own: Estimate) -> bool:
        """Whether the latest windows place a source where the average has none.

        If so, it adds a warning to `own`, the estimate from the latest window alone.
        """
        if not own.sources:
            return False
        is_known = all(
            any(_agree(search, source, other) for other in averaged.sources)
            for source in own.sources
        )
        self._disagreeing = 0 if is_known else self._disagreeing + 1
        if self._disagreeing < _WINDOWS_IN_A_ROW:
            return False
        own.warnings.append(_MOVED)
        return True


def _agree(search: Search, one: SourceEstimate, other: SourceEstimate) -> bool:
    offset, free = one.point - other.point, search.free
    if search.finds_direction:
        offset[0] = (offset[0] + 180) % 360 - 180
    spread = (one.covariance + other.covariance)[np.ix_(free, free)]
    distance = offset[free] @ np.linalg.pinv(spread) @ offset[free]
    return bool(distance < kernels.chi_squared_limit(len(free), _SIGMAS))
