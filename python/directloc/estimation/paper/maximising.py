"""Maximises a criterion of Adler and Wax (arXiv:1807.09931) over the sources' points.

A grid scan gives the starts, and a Newton climb refines each off the grid. `hint` is always the
maximum-likelihood estimate, with a row for each source.
"""

import numpy as np

from ...directloc_python import kernels
from ...model.errors import DirectlocError
from ..grid import Grid, each_source_in_turn
from .criteria import PaperCriterion

# The next three constants are distances, in steps of the search grid.
_MAY_MERGE_STEPS = 6
"""Peaks closer than this may show as one on the grid."""
_SAME_PEAK_STEPS = 0.02
"""Climbs that end closer than this have found the same maximum."""
_OTHER_NODE_STEPS = 1.5
"""A grid point further than this from a maximum is not one of its neighbours."""

_TIE = 1e-9
"""Values that differ by less than this fraction are equal: ten times a climb's tolerance."""
_GREEDY_STARTS = 3
"""The most that are tried. The first is the paper's."""
_MAX_SWEEPS = 8
"""The most sweeps of alternating projection over all sources. One or two usually suffice."""


class NotConverged(DirectlocError):
    """The highest point that was reached is not a maximum."""


def highest_peaks(grid: Grid, criterion: PaperCriterion, hint: np.ndarray) -> np.ndarray:
    """As many of the highest distinct maxima as `hint` has points, or fewer if there are no more.

    The hint breaks ties, and shows where peaks are so close that a grid may merge them.
    """
    sources = len(hint)
    are_close = (grid.steps_apart(hint[:, None], hint) < _MAY_MERGE_STEPS).sum() > sources
    steering = grid.fine_steering if are_close else grid.steering
    peaks = steering.peaks(criterion.scan(steering, grid.no_points), 2 * sources + 4)
    starts = list(zip(grid.region.nudged(peaks.points), peaks.upper_bounds, strict=True))
    starts += [(point, np.inf) for point in hint if are_close]
    found: list[tuple[float, np.ndarray]] = []
    highest_unfinished = -np.inf
    for start, upper_bound in starts:
        # A peak narrower than the grid can be higher than it looks.
        if len(found) >= sources and upper_bound < found[sources - 1][0]:
            continue
        end = grid.manifold.climb(criterion.kernel, start[None])
        (point,), value = end.points, end.value
        if not end.converged:
            highest_unfinished = max(highest_unfinished, value)
            continue
        if len(starts) > sources and grid.steps_apart(point, hint).min() < 1:
            value += _TIE * abs(value)
        if all(grid.steps_apart(point, other) > _SAME_PEAK_STEPS for _, other in found):
            found.append((value, point))
            found.sort(key=lambda peak: -peak[0])
    if highest_unfinished > (found[sources - 1][0] if len(found) >= sources else -np.inf):
        raise NotConverged("a climb that did not converge may lead to one of the highest peaks")
    return np.array([point for _, point in found[:sources]])


def spectrum_map(grid: Grid, criterion: PaperCriterion) -> np.ndarray:
    """The pseudo-spectrum on the fine grid, in dB, over a range of at most 60 dB."""
    nulls = criterion.ceiling - criterion.scan(grid.fine_steering, grid.no_points)
    return -10 * np.log10(np.maximum(nulls, 1e-6 * nulls.max() + np.finfo(np.float32).tiny))


def projection_map(grid: Grid, criterion: PaperCriterion, points: np.ndarray) -> np.ndarray:
    """The criterion as each source in turn crosses the fine grid, with the others held fixed."""
    return each_source_in_turn(
        len(points), lambda at: criterion.scan(grid.fine_steering, np.delete(points, at, 0))
    )


def alternating_projection(grid: Grid, criterion: PaperCriterion, hint: np.ndarray) -> np.ndarray:
    """The sources' points by alternating projection, the paper's equations (42) to (45).

    It starts from `hint`, and then from greedy starts until one ends at the same points.
    """
    sources = len(hint)
    if sources == 1:
        return highest_peaks(grid, criterion, hint)
    cache: dict[bytes, np.ndarray] = {}
    ends: list[kernels.LocalMaximum] = []

    def best_addition(fixed: np.ndarray) -> np.ndarray:
        """The grid point that maximises the criterion together with the `fixed` points."""
        key = b"".join(sorted(point.tobytes() for point in fixed))
        if key not in cache:
            cache[key] = grid.steering.peaks(criterion.scan(grid.steering, fixed), 1).points[0]
        return cache[key]

    def climb(points: np.ndarray) -> kernels.LocalMaximum:
        return grid.manifold.climb(criterion.kernel, grid.region.nudged(points))

    def alternate(points: np.ndarray) -> kernels.LocalMaximum:
        # After each move of one source, all points climb together. That avoids many small moves on
        # the grid, and leaves a local maximum even if the sweeps run out.
        best = climb(points)
        if ends and grid.region.same_points(best.points, _highest(ends).points):
            return best
        unmoved = 0
        for step in range(_MAX_SWEEPS * sources):
            start, source = best.points.copy(), step % sources
            start[source] = best_addition(np.delete(best.points, source, 0))
            unmoved += 1
            if grid.steps_apart(start, best.points).max() > _OTHER_NODE_STEPS:
                moved = climb(start)
                if moved.value > best.value + _TIE * abs(best.value):
                    best, unmoved = moved, 0
            if unmoved == sources:
                break
        return best

    ends.append(alternate(hint))
    alone = criterion.scan(grid.steering, grid.no_points)
    for first in grid.steering.peaks(alone, _GREEDY_STARTS).points:
        points = first[None]
        while len(points) < sources:
            points = np.vstack([points, best_addition(points)])
        ends.append(alternate(points))
        if grid.region.same_points(ends[0].points, ends[-1].points):
            break
    highest = _highest(ends)
    if not highest.converged:
        raise NotConverged("the highest climb of alternating projection did not converge")
    return highest.points.copy()


def _highest(ends: list[kernels.LocalMaximum]) -> kernels.LocalMaximum:
    """The highest of the climbs' results. In a tie, one that converged is preferred."""
    return max(ends, key=lambda end: end.value + _TIE * abs(end.value) * end.converged)
