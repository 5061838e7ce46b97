"""Finds the points that a criterion of the paper picks."""

import numpy as np

from ..grid import Grid, each_source_in_turn
from .criteria import PaperCriterion


def highest_peaks(grid: Grid, criterion: PaperCriterion, hint: np.ndarray) -> np.ndarray:
    """As many of the highest distinct maxima as `hint` has points, or fewer if there are no more.

    The hint breaks ties, and shows where peaks are so close that a grid may merge them.
    """
    sources = len(hint)
    are_close = (grid.steps_apart(hint[:, None], hint) < 6).sum() > sources
    steering = grid.fine_steering if are_close else grid.steering
    peaks = steering.peaks(criterion.scan(steering, grid.no_points), 2 * sources + 4)
    starts = list(zip(grid.region.nudged(peaks.points), peaks.ceilings, strict=True))
    starts += [(point, np.inf) for point in hint if are_close]
    found: list[tuple[float, np.ndarray]] = []
    for start, ceiling in starts:
        # A peak narrower than the grid can be higher than it looks.
        if len(found) >= sources and ceiling < found[sources - 1][0]:
            continue
        (point,), value = grid.manifold.climb(criterion.kernel, start[None])
        if len(starts) > sources and grid.steps_apart(point, hint).min() < 1:
            value += 1e-9 * abs(value)
        if all(grid.steps_apart(point, other) > 0.02 for _, other in found):
            found.append((value, point))
            found.sort(key=lambda peak: -peak[0])
    return np.array([point for _, point in found[:sources]])


def spectrum_map(grid: Grid, criterion: PaperCriterion) -> np.ndarray:
    nulls = criterion.ceiling - criterion.scan(grid.fine_steering, grid.no_points)
    return -10 * np.log10(np.maximum(nulls, 1e-6 * nulls.max() + np.finfo(np.float32).tiny))


def projection_map(grid: Grid, criterion: PaperCriterion, points: np.ndarray) -> np.ndarray:
    return each_source_in_turn(
        len(points), lambda at: criterion.scan(grid.fine_steering, np.delete(points, at, 0))
    )


def alternating_projection(
    grid: Grid, criterion: PaperCriterion, hint: np.ndarray, more_starts: int = 2
) -> np.ndarray:
    """(42) to (45) from the paper's greedy start and from `hint`; from more if those disagree."""
    sources = len(hint)
    if sources == 1:
        return highest_peaks(grid, criterion, hint)
    partners: dict[bytes, np.ndarray] = {}

    def best_partner(fixed: np.ndarray) -> np.ndarray:
        key = b"".join(sorted(point.tobytes() for point in fixed))
        if key not in partners:
            partners[key] = grid.steering.peaks(criterion.scan(grid.steering, fixed), 1).points[0]
        return partners[key]

    def settle(points: np.ndarray) -> tuple[np.ndarray, float]:
        # Climbing all points together after each move spares a long crawl along the grid.
        points, value = grid.manifold.climb(criterion.kernel, grid.region.nudged(points))
        if found and grid.region.same_points(points, max(found, key=lambda end: end[1])[0]):
            return points, value
        still = 0
        for turn in range(8 * sources):
            start = points.copy()
            start[turn % sources] = best_partner(np.delete(points, turn % sources, 0))
            still += 1
            if grid.steps_apart(start, points).max() > 1.5:
                moved, better = grid.manifold.climb(criterion.kernel, grid.region.nudged(start))
                if better > value + 1e-9 * abs(value):
                    points, value, still = moved, better, 0
            if still == sources:
                break
        return points, value

    found: list[tuple[np.ndarray, float]] = []
    found.append(settle(hint))
    for first in grid.steering.peaks(
        criterion.scan(grid.steering, grid.no_points), 1 + more_starts
    ).points:
        points = first[None]
        while len(points) < sources:
            points = np.vstack([points, best_partner(points)])
        found.append(settle(points))
        if grid.region.same_points(found[0][0], found[-1][0]):
            break
    return max(found, key=lambda end: end[1])[0]
