"""The likelihood of a place given all legs, each of which is either clear or blocked.

Along the road the surroundings change now and then. After a change the way to the source is clear,
or it is blocked and the site hears a wall, from any direction that then stays much the same. So a
whole blocked stretch weighs no more than one wrong bearing.
"""

from __future__ import annotations

import copy
from collections.abc import Sequence

import numpy as np

from .hearing import AZIMUTHS, ELEVATION_STEP
from .legs import Leg

BLOCKED_ON_THE_ROAD, BLOCKED_ON_A_MAST = 0.4, 0.1
_LOOKS_BETWEEN_CHANGES = 12
# Of blocked legs, those that hear the same wall; of clear legs, those that are wrong anyway.
_STEADY_WALL, _STRAY = 0.92, 0.02
# Products of more legs than this could leave the range of doubles.
_RESCALE_EVERY = 32


class Road:
    """`legs` are in order of site, and then of time. `moves` has an entry for each site."""

    def __init__(self, legs: Sequence[Leg], moves: Sequence[bool], look_metres: float) -> None:
        self.sites = np.array([leg.site for leg in legs])
        self.positions = np.array([leg.position for leg in legs])
        self.headings = np.array([leg.heading for leg in legs])
        self.sigmas = np.array([leg.sigmas for leg in legs])
        self.tables = np.stack([leg.density for leg in legs])
        self.is_steep = self.tables.shape[1] > 1
        self.look_metres = look_metres
        steps = np.diff([leg.odometer for leg in legs], prepend=0)
        same = np.exp(-abs(steps) / (_LOOKS_BETWEEN_CHANGES * look_metres))
        same[np.diff(self.sites, prepend=-1) != 0] = 0
        blocked = np.where(np.array(moves)[self.sites], BLOCKED_ON_THE_ROAD, BLOCKED_ON_A_MAST)
        wall = _STEADY_WALL * np.array([leg.sameness for leg in legs]) + 1 - _STEADY_WALL
        clears, blocks = (1 - same) * (1 - blocked), (1 - same) * blocked
        self._steps = np.column_stack([same + clears, clears, blocks, same * wall + blocks])
        """To clear from clear and from blocked, then to blocked from each."""

    def __len__(self) -> int:
        return len(self.sites)

    def angles(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """(legs, points) bearings and elevations in degrees, and squared level distances."""
        east, north = (
            (points[:, axis] - self.positions[:, axis, None]).astype(np.float32) for axis in (0, 1)
        )
        squares = east * east + north * north + np.float32(1e-12)
        elevations = np.zeros((1, 1))
        if self.is_steep:
            up = points[:, 2] - self.positions[:, 2, None]
            elevations = np.degrees(np.arctan2(up, np.sqrt(squares)))
        return np.arctan2(east, north) * np.float32(180 / np.pi), elevations, squares

    def densities(self, bearings: np.ndarray, elevations: np.ndarray) -> np.ndarray:
        """Each leg's table at (legs, points) angles."""
        rows = self.tables.shape[1]
        whole = np.floor(bearings)
        share, left = bearings - whole, whole.astype(np.int32) % AZIMUTHS
        right = left + 1
        right[right == AZIMUTHS] = 0
        starts = np.arange(len(self), dtype=np.int32)[:, None] * (rows * AZIMUTHS)

        def along(row_starts: np.ndarray) -> np.ndarray:
            low = self.tables.take(row_starts + left)
            return low + share * (self.tables.take(row_starts + right) - low)

        if not self.is_steep:
            return along(starts)
        row, rise = np.divmod(np.clip((elevations + 90) / ELEVATION_STEP, 0, rows - 1.001), 1)
        starts = starts + AZIMUTHS * row.astype(np.int32)
        return (1 - rise) * along(starts) + rise * along(starts + AZIMUTHS)

    def if_clear(self, densities: np.ndarray, squares: np.ndarray) -> np.ndarray:
        """A leg has no one bearing of a source that is as near as the leg is long."""
        sound = (1 - _STRAY) * squares / (squares + np.float32((2 * self.look_metres) ** 2))
        return 1 + sound * (densities - 1)

    def log_likelihood(self, if_clear: np.ndarray) -> np.ndarray:
        """For each point, by the forward algorithm."""
        state, total = np.full((2, if_clear.shape[1]), 0.5), np.zeros(if_clear.shape[1])
        pairs = zip(self._steps.reshape(-1, 2, 2), if_clear.astype(float), strict=True)
        for number, (step, clear) in enumerate(pairs, start=1):
            state = step.dot(state)
            state[0] *= clear
            if number % _RESCALE_EVERY == 0:
                scale = state[0] + state[1]
                state /= scale
                total += np.log(scale)
        return total + np.log(state[0] + state[1])

    def chances_clear(self, if_clear: np.ndarray) -> np.ndarray:
        """For each leg, given one point: forwards, and then backwards."""
        legs = list(zip(self._steps.tolist(), if_clear.tolist(), strict=True))
        forward, share = [], 0.5
        for (stay, clears, blocks, wall), density in legs:
            clear = (stay * share + clears * (1 - share)) * density
            share = clear / (clear + blocks * share + wall * (1 - share))
            forward.append(share)
        backward, share = [], 0.5
        for (stay, clears, blocks, wall), density in reversed(legs):
            backward.append(share)
            clear = stay * density * share + blocks * (1 - share)
            share = clear / (clear + clears * density * share + wall * (1 - share))
        before, after = np.array(forward), np.array(backward[::-1])
        return before * after / (before * after + (1 - before) * (1 - after))

    def without(self, bearings: np.ndarray, chances: np.ndarray) -> Road:
        """With the peaks gone that a source at these bearings accounts for, by these chances."""
        apart = (np.arange(AZIMUTHS, dtype=np.float32) - bearings[:, None] + 180) % 360 - 180
        squares = (apart / (3 * np.minimum(self.sigmas[:, :1], 10))) ** 2
        taken = (chances[:, None] / (1 + squares**2 * squares**2))[:, None].astype(np.float32)
        rest = copy.copy(self)
        # There the leg then says nothing, for two sources may well lie in one line.
        rest.tables = self.tables + taken * (np.minimum(self.tables, 1) - self.tables)
        return rest
