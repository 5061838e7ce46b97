"""An array's signature, which is its response to the strongest wave, and what may explain it."""

import math
from functools import cache
from itertools import combinations, permutations

import numpy as np

from ..model.search import Search
from ..model.site import Site

# All orders of this many channels are tried. Of more, only reversals and swaps of near ones.
_MOST_PERMUTED, _FURTHEST_SWAP = 6, 15
# Degrees. A transmitter may be this far above a vehicle.
_STEEPEST_FROM_A_VEHICLE = 60.0


def strongest_signature(
    covariance: np.ndarray, snapshots: float
) -> tuple[np.ndarray, float, float]:
    """The principal eigenvector, the residual that noise leaves in it, and the power of the second
    signal over that of the first."""
    values, vectors = np.linalg.eigh(covariance)
    *others, first = values.tolist()
    rest = max(sum(others) / len(others), 0.0)
    excess = max(first - rest, 1e-9 * first)
    noise = len(others) * (first / excess) * (rest / excess) / snapshots
    return vectors[:, -1], noise, (others[-1] - others[0]) / first


def unit_rows(rows: np.ndarray) -> np.ndarray:
    return rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-30)


def elevations_seen(site: Site, search: Search, nearest: float = 0) -> tuple[float, float]:
    """The lowest and highest degrees at which the site sees the search, from `nearest` metres."""
    if site.moves:
        return 0.0, _STEEPEST_FROM_A_VEHICLE
    if search.finds_direction:
        return search.low[1], search.high[1]
    low, high = search.low - site.position, search.high - site.position
    far = math.hypot(*np.maximum(abs(low), abs(high))[:2])
    near = max(math.hypot(*np.maximum(np.maximum(low, -high), 0)[:2]), far / 30, min(nearest, far))
    lowest = math.atan2(low[2], near if low[2] < 0 else far)
    return math.degrees(lowest), math.degrees(math.atan2(high[2], near if high[2] > 0 else far))


@cache
def antenna_orders(channels: int) -> np.ndarray:
    """A row gives the antenna that each channel is connected to. The first is the declared one."""
    if channels <= _MOST_PERMUTED:
        return np.array(list(permutations(range(channels))))
    declared = list(range(channels))
    orders = [declared, declared[::-1], [0, *declared[:0:-1]]]
    for one, other in combinations(declared, 2):
        if other - one <= _FURTHEST_SWAP:
            orders.append(order := declared.copy())
            order[one], order[other] = other, one
    return np.array(orders)
