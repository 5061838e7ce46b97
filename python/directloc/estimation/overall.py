"""One answer for a whole run, beside the fix of each window."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..model.fix import CONFIDENT_SQUARED_RADIUS, Fix, Source
from ..model.scenario import Scenario
from .estimator import Estimator
from .memory import Memory
from .screening import Screening
from .window import Window

# A source stood still if this share of the fixes agree on it, shared among all sources.
_AGREEING_SHARE = 0.6


class SummingEstimator(Estimator):
    """Also remembers every window, whatever its own `memory`."""

    def __init__(self, scenario: Scenario, **arguments: Any) -> None:
        super().__init__(scenario, **arguments)
        self._everything = Memory(scenario, math.inf)
        self._latest: tuple[float, Screening] | None = None
        self._last_fix: Fix | None = None

    def locate(self, *arguments: Any, **named: Any) -> Fix:
        self._last_fix = super().locate(*arguments, **named)
        return self._last_fix

    def overall(self, fixes: list[Fix]) -> Fix | None:
        """With only the sources that `fixes`, a sample of the run's, show to have stood still."""
        if self._drive:
            return self._last_fix and replace(self._last_fix, time=None)
        recalled = self._everything.recall()
        if not (recalled and self._latest and fixes):
            return None
        frequency, screening = self._latest
        self._last, screening = self._from_memory(recalled, frequency, screening)
        fix = self._fix_of(self._last, screening, frequency, None, replace(fixes[-1], time=None))
        placed = [each for each in fixes if each.sources]
        fewest = _AGREEING_SHARE * len(placed) / max(len(fix.sources), 1)
        fix.sources = [
            source
            for source in fix.sources
            if sum(any(_agrees(own, source) for own in each.sources) for each in placed) >= fewest
        ]
        return fix

    def _after_window(self, window: Window, frequency: float, screening: Screening) -> None:
        self._everything.advance(window, frequency, None, 1.0)
        self._remember(self._everything, window, frequency, screening)
        self._latest = frequency, screening


def _agrees(source: Source, overall: Source) -> bool:
    """By the window's error alone, since a source that moves has a wide overall one."""
    offset = source.point - overall.point
    if source.position is None:
        offset[0] = math.remainder(offset[0], 360)
    distance = offset @ np.linalg.pinv(2 * source.covariance) @ offset
    return bool(distance < CONFIDENT_SQUARED_RADIUS[len(offset)])
