"""Memory assumes that its sources stand still. Each window's own fix tests that."""

import numpy as np

from ..directloc_python import kernels
from .solving import Finding, Outcome

_MOVED = (
    "the source is no longer where memory has it, so this fix rests on its own window; "
    "if it moves, shorten or clear the memory"
)
# One window may be an outlier, which a second rarely is.
_WINDOWS_IN_A_ROW = 2
_SIGMAS = 3.0


class Stillness:
    def __init__(self) -> None:
        self._disagreeing = 0

    def choose(self, remembered: Outcome, own: Outcome) -> Outcome:
        if not own.findings:
            return remembered
        is_known = all(
            any(_agree(own, finding, other) for other in remembered.findings)
            for finding in own.findings
        )
        self._disagreeing = 0 if is_known else self._disagreeing + 1
        if self._disagreeing < _WINDOWS_IN_A_ROW:
            return remembered
        own.warnings.append(_MOVED)
        return own


def _agree(outcome: Outcome, one: Finding, other: Finding) -> bool:
    free = outcome.grid.free
    offset = outcome.grid.difference(one.point, other.point)[free]
    spread = (one.covariance + other.covariance)[np.ix_(free, free)]
    distance = offset @ np.linalg.pinv(spread) @ offset
    return bool(distance < kernels.chi_squared_limit(len(free), _SIGMAS))
