"""From answers and the truth to a Score."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..model.fix import CONFIDENT_SQUARED_RADIUS, Fix, Source
from ..model.scores import LOST_BOUNDS, MISLEADING_REACH, Score
from ..model.search import Search
from ..simulation.placement import distances, offsets

_TINY = 1e-30


@dataclass(frozen=True, eq=False)
class Outcome:
    """Of one method in one trial."""

    errors: np.ndarray
    """For each true source; NaN if it is missing."""
    reported: int
    covered: int | None = None
    warned: bool | None = None
    misleading: bool | None = None


def judge(search: Search, truth: np.ndarray, answer: Fix | np.ndarray) -> Outcome:
    """Pair the answer's sources, or bare points, with the true ones at the least total distance."""
    points = [source.point for source in answer.sources] if isinstance(answer, Fix) else answer
    apart = distances(search, truth[:, None], np.reshape(points, (-1, len(search.axes))))
    true, found = linear_sum_assignment(apart)
    errors = np.full(len(truth), np.nan)
    errors[true] = apart[true, found]
    if not isinstance(answer, Fix):
        return Outcome(errors, len(points))
    pairs = zip(true, found, strict=True)
    reaches = [reach(search, answer.sources[j], truth[i]) for i, j in pairs]
    covered, warned = sum(each <= 1 for each in reaches), bool(answer.warnings)
    misleading = not warned and max(reaches, default=0) > MISLEADING_REACH
    return Outcome(errors, len(points), covered, warned, misleading)


def reach(search: Search, source: Source, truth: np.ndarray) -> float:
    """The factor on the source's 95% region that would put the truth on its edge.

    The region is the ellipse where east and north are searched, and else that of the covariance.
    """
    miss = offsets(search, truth, source.point)
    if source.ellipse and search.free[:2] == [0, 1] and not search.finds_direction:
        ellipse, turn = source.ellipse, np.radians(source.ellipse.orientation)
        along = miss[0] * np.sin(turn) + miss[1] * np.cos(turn)
        across = miss[0] * np.cos(turn) - miss[1] * np.sin(turn)
        major, minor = np.maximum([ellipse.semi_major, ellipse.semi_minor], _TINY)
        return float(np.hypot(along / major, across / minor))
    free = search.free
    variances, axes = np.linalg.eigh(source.covariance[np.ix_(free, free)])
    squared = np.sum((miss[free] @ axes) ** 2 / np.maximum(variances, _TINY))
    return float(np.sqrt(squared / CONFIDENT_SQUARED_RADIUS[len(free)]))


def score(method: str, outcomes: Sequence[Outcome], bounds: np.ndarray) -> Score:
    """`bounds` is (trials, sources), in the units of the errors."""
    errors = np.array([outcome.errors for outcome in outcomes])
    excess = np.array([outcome.reported for outcome in outcomes]) - bounds.shape[1]
    missing = np.isnan(errors)
    ratios = (errors / bounds)[~missing & np.isfinite(bounds)]
    fixes = [outcome for outcome in outcomes if outcome.covered is not None]
    covered = sum(each.covered or 0 for each in fixes)
    return Score(
        method=method,
        trials=len(outcomes),
        rms_error=rms(errors[~missing]),
        bound=rms(bounds),
        ratio=rms(ratios),
        ratio_kept=rms(ratios[ratios <= LOST_BOUNDS]),
        lost=_mean(missing | (errors > LOST_BOUNDS * bounds)),
        missing=_mean(missing),
        coverage=covered / errors.size if fixes and errors.size else None,
        right_count=_mean(excess == 0),
        false_alarms=_mean(excess > 0),
        warned=_mean(np.array([each.warned for each in fixes])),
        misleading=_mean(np.array([each.misleading for each in fixes])),
    )


def rms(values: np.ndarray) -> float | None:
    return float(np.sqrt(np.mean(values**2))) if values.size else None


def _mean(values: np.ndarray) -> float | None:
    return float(values.mean()) if values.size else None
