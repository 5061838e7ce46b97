"""From answers and the truth to a Score."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..model.fix import CONFIDENT_SQUARED_RADIUS, Fix, Source
from ..model.placement import distances, offsets
from ..model.scores import LOST_BOUNDS, Score
from ..model.search import Search


@dataclass(frozen=True, eq=False)
class Outcome:
    """Of one method in one trial."""

    errors: np.ndarray
    """For each true source; NaN if it is missing."""
    reported: int
    covered: int | None = None
    warned: bool | None = None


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
    covered = sum(covers(search, answer.sources[j], truth[i]) for i, j in pairs)
    return Outcome(errors, len(points), covered, bool(answer.warnings))


def covers(search: Search, source: Source, truth: np.ndarray) -> bool:
    """Whether the source's 95% ellipse holds the truth, or its covariance if it has no ellipse."""
    miss = offsets(search, truth, source.point)
    if source.ellipse and search.free[:2] == [0, 1] and not search.finds_direction:
        ellipse, turn = source.ellipse, np.radians(source.ellipse.orientation)
        along = miss[0] * np.sin(turn) + miss[1] * np.cos(turn)
        across = miss[0] * np.cos(turn) - miss[1] * np.sin(turn)
        major, minor = ellipse.semi_major, ellipse.semi_minor
        return bool(np.hypot(along * minor, across * major) < major * minor)
    free = search.free
    inverse = np.linalg.pinv(source.covariance[np.ix_(free, free)])
    return bool(0 < miss[free] @ inverse @ miss[free] <= CONFIDENT_SQUARED_RADIUS[len(free)])


def score(method: str, outcomes: Sequence[Outcome], bounds: np.ndarray) -> Score:
    """`bounds` is (trials, sources), in the units of the errors."""
    errors = np.array([outcome.errors for outcome in outcomes])
    excess = np.array([outcome.reported for outcome in outcomes]) - bounds.shape[1]
    missing = np.isnan(errors)
    ratios = (errors / bounds)[~missing & np.isfinite(bounds)]
    covered = [outcome.covered for outcome in outcomes if outcome.covered is not None]
    return Score(
        method=method,
        trials=len(outcomes),
        rms_error=rms(errors[~missing]),
        bound=rms(bounds),
        ratio=rms(ratios),
        ratio_kept=rms(ratios[ratios <= LOST_BOUNDS]),
        lost=_mean(missing | (errors > LOST_BOUNDS * bounds)),
        missing=_mean(missing),
        coverage=sum(covered) / errors.size if covered and errors.size else None,
        right_count=_mean(excess == 0),
        false_alarms=_mean(excess > 0),
        warned=_mean(np.array([each.warned for each in outcomes if each.warned is not None])),
    )


def rms(values: np.ndarray) -> float | None:
    return float(np.sqrt(np.mean(values**2))) if values.size else None


def _mean(values: np.ndarray) -> float | None:
    return float(values.mean()) if values.size else None
