"""The places that explain a source's delays, found with no first fix.

How well delays agree changes slowly from place to place, however narrow their peaks are, so a
coarse lattice shows every valley.
"""

from weakref import WeakKeyDictionary

import numpy as np

from ...directloc_python import kernels
from ..grid import Grid, each_source_in_turn
from .delays import Arrivals, travel_times

_NODES_ON_AN_AXIS = {1: 360, 2: 48, 3: 16}
_MOST_VALLEYS, _MOST_CROSSINGS = 12, 4
_ROUNDS = 25
# A crossing that leaves this many times the best one's gaps is no rival.
_FAR_WORSE = 3

_lattices: WeakKeyDictionary[Grid, tuple[np.ndarray, np.ndarray]] = WeakKeyDictionary()


def _nodes(grid: Grid, counts: list[int]) -> np.ndarray:
    ticks = [
        np.linspace(low, high, count, endpoint=axis > 0 or not grid.search.wraps)
        for axis, (low, high, count) in enumerate(zip(grid.low, grid.high, counts, strict=True))
    ]
    return np.stack(np.meshgrid(*ticks, indexing="ij"), axis=-1)


def _lattice(grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """Its points, and the sites' travel times from them."""
    if grid not in _lattices:
        count = _NODES_ON_AN_AXIS[len(grid.free)]
        points = _nodes(grid, [count if axis in grid.free else 1 for axis in range(len(grid.low))])
        _lattices[grid] = points, travel_times(grid, points)
    return _lattices[grid]


def delay_range(grid: Grid) -> float:
    """The most seconds by which the delay between two sites changes over the search."""
    times = _lattice(grid)[1].reshape(len(grid.sites), -1)
    return max(float(np.ptp(times - own, axis=1).max()) for own in times)


def _gaps(arrivals: Arrivals, times: np.ndarray) -> np.ndarray:
    """(..., sites that hear) seconds by which each is later than the travel times explain."""
    gaps = (arrivals.delays - np.moveaxis(times, 0, -1))[..., arrivals.heard]
    return gaps - gaps.mean(axis=-1, keepdims=True)


def agreement_map(grid: Grid, arrivals: Arrivals) -> np.ndarray:
    """In dB, on the search's own grid."""
    gaps = _gaps(arrivals, travel_times(grid, _nodes(grid, grid.fine_nodes)))
    return each_source_in_turn(1, lambda _: -np.linalg.norm(gaps, axis=-1).ravel())


def crossings(grid: Grid, arrivals: Arrivals, lateness: float) -> list[np.ndarray]:
    """Each as (1, axes), best first. A site may be `lateness` seconds off, at one sigma."""
    from scipy.ndimage import minimum_filter  # slow to load, and most runs never need it

    nodes, times = _lattice(grid)
    costs = np.linalg.norm(_gaps(arrivals, times), axis=-1)
    is_valley = costs == minimum_filter(costs, 3, mode="nearest")
    starts = grid.region.nudged(nodes[is_valley][np.argsort(costs[is_valley])[:_MOST_VALLEYS]])
    if not grid.search.finds_direction:
        # Near the sites the valleys are small, and a wide search may step over them all.
        beside = 0.8 * grid.positions + 0.2 * grid.positions.mean(axis=0)
        starts = np.vstack([starts, np.clip(beside, grid.low, grid.high)])
    points, costs = _descend(grid, arrivals, starts)
    limit = _FAR_WORSE * (costs.min() + np.hypot(lateness, arrivals.precision))
    beyond = np.abs(points - grid.inside(points)).max(axis=1) > 0
    found: list[np.ndarray] = []
    for at in np.lexsort((costs, beyond)):
        if costs[at] < limit and not any(
            grid.region.same_points(points[[at]], each) for each in found
        ):
            found.append(points[[at]])
    return found[:_MOST_CROSSINGS]


def _descend(grid: Grid, arrivals: Arrivals, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Levenberg-Marquardt from all the points at once: where each ends, and its gaps' norm."""
    free, sides = grid.free, grid.high - grid.low
    nudges = 1e-6 * np.vstack([0 * sides, np.diag(sides)[free]])
    ends = grid.low - kernels.OUTSIDE_MARGIN * sides, grid.high + kernels.OUTSIDE_MARGIN * sides

    def expand(at: np.ndarray) -> np.ndarray:
        return _gaps(arrivals, travel_times(grid, at[:, None] + nudges))

    gaps, damping = expand(points), np.full((len(points), 1, 1), 1e-2)
    for _ in range(_ROUNDS):
        slopes = gaps[:, 1:] - gaps[:, :1]
        curvature = slopes @ slopes.swapaxes(1, 2)
        size = curvature.trace(axis1=1, axis2=2)[:, None, None] + 1e-60
        damped = curvature + damping * size * np.eye(len(free))
        steps = np.linalg.solve(damped, -slopes @ gaps[:, 0, :, None])[..., 0] @ nudges[1:]
        tried = np.clip(points + steps, *ends)
        if grid.steps_apart(tried, points).max() < 1e-3:
            break
        left = expand(tried)
        better = np.linalg.norm(left[:, 0], axis=1) < np.linalg.norm(gaps[:, 0], axis=1)
        points[better], gaps[better] = tried[better], left[better]
        damping = np.maximum(damping * np.where(better, 0.1, 10)[:, None, None], 1e-10)
    if grid.search.wraps:
        points[:, 0] = grid.low[0] + (points[:, 0] - grid.low[0]) % 360
    return points, np.linalg.norm(gaps[:, 0], axis=1)
