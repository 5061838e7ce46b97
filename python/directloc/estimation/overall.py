"""Makes one fix from all the windows of a run."""

import math

import numpy as np

from ..model.fix import CONFIDENT_SQUARED_RADIUS, Fix, Source
from .localizer import Localizer

# A source counts as stationary if this share of the windows' fixes agree with it. With several
# sources, the share is divided by their number.
_AGREEING_SHARE = 0.6


def overall_fix(localizer: Localizer, fixes: list[Fix]) -> Fix | None:
    """The whole run's fix, without the sources that moved.

    `fixes` are those of some of the run's windows, and show which sources stood still.
    """
    fix = localizer.locate_whole_run()
    if fix is None or localizer.scenario.moves:
        return fix
    placed = [each for each in fixes if each.sources]
    fewest = _AGREEING_SHARE * len(placed) / max(len(fix.sources), 1)
    fix.sources = [
        source
        for source in fix.sources
        if sum(any(_agrees(own, source) for own in each.sources) for each in placed) >= fewest
    ]
    return fix


def _agrees(source: Source, overall: Source) -> bool:
    """Whether one window's `source` is at the same place as the whole run's `overall` source.

    Only the window's covariance is used, since a source that moves has a large overall one.
    """
    offset = source.point - overall.point
    if source.position is None:
        offset[0] = math.remainder(offset[0], 360)
    distance = offset @ np.linalg.pinv(2 * source.covariance) @ offset
    return bool(distance < CONFIDENT_SQUARED_RADIUS[len(offset)])
