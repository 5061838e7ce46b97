"""Compares a method's answers with the truth, and sums up its trials in a Score."""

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
    """How one method did in one trial. The last four fields are None if it gives only points."""

    errors: np.ndarray
    """The distance from each true source to its estimate; NaN if it is missing."""
    reported: int
    """The number of sources that the method reported."""
    covered: int | None = None
    """The number of true sources that lie in their 95% region."""
    warned: bool | None = None
    misleading: bool | None = None
    """Whether the truth lies far outside a 95% region, and the fix has no warning."""
    radii: np.ndarray | None = None
    """The `radius` of each true source's 95% region; NaN if the source is missing."""


def judge(search: Search, truth: np.ndarray, answer: Fix | np.ndarray) -> Outcome:
    """Pair the answer's sources, or bare points, with the true ones at the least total distance."""
    points = [source.point for source in answer.sources] if isinstance(answer, Fix) else answer
    pair_distances = distances(search, truth[:, None], np.reshape(points, (-1, len(search.axes))))
    true, found = linear_sum_assignment(pair_distances)
    errors = np.full(len(truth), np.nan)
    errors[true] = pair_distances[true, found]
    if not isinstance(answer, Fix):
        return Outcome(errors, len(points))
    pairs = zip(true, found, strict=True)
    normalised_errors = [normalised_error(search, answer.sources[j], truth[i]) for i, j in pairs]
    covered, warned = sum(each <= 1 for each in normalised_errors), bool(answer.warnings)
    misleading = not warned and max(normalised_errors, default=0) > MISLEADING_REACH
    radii = np.full(len(truth), np.nan)
    radii[true] = [radius(search, answer.sources[j]) for j in found]
    return Outcome(errors, len(points), covered, warned, misleading, radii)


def normalised_error(search: Search, source: Source, truth: np.ndarray) -> float:
    """The factor by which the source's 95% region must be scaled to just reach the truth."""
    axes, semi_axes = _confidence_region(search, source)
    return float(np.linalg.norm(axes @ offsets(search, truth, source.point) / semi_axes))


def radius(search: Search, source: Source) -> float:
    """The geometric mean of the 95% region's semi-axes: the radius of a circle of equal area."""
    axes, semi_axes = _confidence_region(search, source)
    size = np.prod(semi_axes)
    if search.finds_direction and 0 in search.free:
        # A degree of azimuth is less than a degree of arc.
        size *= abs(np.cos(np.radians(source.point[1])))
    return float(size ** (1 / len(axes)))


def _confidence_region(search: Search, source: Source) -> tuple[np.ndarray, np.ndarray]:
    """Unit vectors along the axes of the 95% region, as rows, and half its width along each.

    The region is the ellipse where east and north are searched, and else that of the covariance.
    """
    free = search.free
    if source.ellipse and free[:2] == [0, 1] and not search.finds_direction:
        ellipse, angle = source.ellipse, np.radians(source.ellipse.orientation)
        axes = np.array([[np.sin(angle), np.cos(angle), 0], [np.cos(angle), -np.sin(angle), 0]])
        return axes, np.maximum([ellipse.semi_major, ellipse.semi_minor], _TINY)
    variances, axes = np.linalg.eigh(source.covariance[np.ix_(free, free)])
    squares = CONFIDENT_SQUARED_RADIUS[len(free)] * np.maximum(variances, _TINY)
    return axes.T @ np.eye(len(search.axes))[free], np.sqrt(squares)


def score(method: str, outcomes: Sequence[Outcome], bounds: np.ndarray) -> Score:
    """Sums up the trials. `bounds` holds the (trials, sources) RMS Cramer-Rao bounds."""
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
        median_error=median(errors),
        p90_error=ninetieth_percentile(errors),
        ellipse_radius=median(np.array([each.radii for each in fixes], float)),
    )


def median(values: np.ndarray) -> float | None:
    """The median of the values. NaN stands for a missing source, and counts as infinite."""
    return float(np.median(np.where(np.isnan(values), np.inf, values))) if values.size else None


def ninetieth_percentile(values: np.ndarray) -> float | None:
    """The least of the values that 90% do not exceed. NaN counts as infinite."""
    if not values.size:
        return None
    return float(
        np.quantile(np.where(np.isnan(values), np.inf, values), 0.9, method="inverted_cdf")
    )


def rms(values: np.ndarray) -> float | None:
    return None if np.isnan(values).all() else float(np.sqrt(np.mean(values**2)))


def _mean(values: np.ndarray) -> float | None:
    return float(values.mean()) if values.size else None
