"""One answer for a whole run, beside the fix of each window."""

import math

import numpy as np

from ..model.fix import CONFIDENT_SQUARED_RADIUS, Fix, Source
from .localizer import Localizer

# A lone source stood still if this share of the fixes agree on it. Several divide the share.
_AGREEING_SHARE = 0.6


def overall_fix(localizer: Localizer, fixes: list[Fix]) -> Fix | None:
    """With only the sources that `fixes`, a sample of the run's, show to have stood still."""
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
    """It uses the window's error alone, since a source that moves has a wide overall one."""
    offset = source.point - overall.point
    if source.position is None:
        offset[0] = math.remainder(offset[0], 360)
    distance = offset @ np.linalg.pinv(2 * source.covariance) @ offset
    return bool(distance < CONFIDENT_SQUARED_RADIUS[len(offset)])
