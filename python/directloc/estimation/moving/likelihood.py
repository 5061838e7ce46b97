"""The likelihood of a source's place, given a whole drive.

The equations are those of docs/estimator-drive.md. A *hypothesis* is a row of east, north and the
errors of each vehicle, in degrees and seconds.
"""

import numpy as np

from ...directloc_python import kernels
from .road import Road
from .segments import TICK

# Lengths are in those of a segment, which is usually 10 m.
# Among buildings the level jumps by many decibels from one segment to the next, as gaps and walls
# pass. Where it is steady, one state and one reflection last for long. Each of these pairs is for
# those two cases, and is interpolated between these values of `Road.level_jitter`.
_JITTERS_DB = 2.5, 4.5
# The mean way after which the road is clear or blocked afresh, and that along one reflection.
_STATE_LENGTHS, _REFLECTION_LENGTHS = (12.0, 2.0), (12.0, 2.0)
# Errors of segments are related in ways that the chain leaves out. With this exponent the ellipses
# of simulated and of ray-traced drives hold the truth about as often as they claim.
_TEMPERINGS = 0.75, 0.36
# It rises towards 1 if segments are usually further apart than this, as separate stops are.
_UNRELATED = 8.0
# Degrees, one sigma, by which a reflection's bearing drifts in one length. One that lasts also
# swings as the vehicle passes its wall.
_DRIFTS = 6.0, 3.0
# Shadowing is taken to be new after this way, and the level to stop rising within this distance.
_SHADOW_LENGTH, _LEVEL_NEAR = 10.0, 4.0
# Decibels: the steepest fall of level for a tenfold distance, and the least sigma of shadowing.
_STEEPEST_FALL, _LEAST_SHADOWING = 60.0, 3.0


class DriveLikelihood:
    """`tables` are those of the road's segments, and `up` is the source's height.

    Without `uses_levels`, as when other sources add to them, levels are left out.
    """

    def __init__(self, road: Road, tables: np.ndarray, up: float, uses_levels: bool) -> None:
        self.road, self._tables = road, tables
        rows = tables[:, 0] if tables.shape[1] == 1 else tables.mean(axis=1)
        self.peaks = rows.argmax(axis=1)
        """Each segment's likeliest bearing, in degrees from its vehicle's front."""
        # Places count from here, so that single precision is enough.
        self._origin = np.append(road.positions[:, :2].mean(axis=0), up)
        self._track = (road.track - [*self._origin[:2], 0, 0]).astype(np.float32)
        chances = np.where(uses_levels | (road.vehicles < 0), road.direct_chances, 0.5)
        state_length, reflection_length, drift, tempering = (
            np.interp(road.level_jitter, _JITTERS_DB, pair)
            for pair in (_STATE_LENGTHS, _REFLECTION_LENGTHS, _DRIFTS, _TEMPERINGS)
        )
        sparseness = max(float(np.median(road.steps)) / _UNRELATED, 1)
        self._tempering = min(float(tempering) * sparseness, 1)
        # Even a turn on the spot changes what the array hears.
        steps = np.maximum(road.steps, 0.1)
        blocked = kernels.reflection_likelihoods(
            rows,
            np.diff(road.headings, prepend=0),
            drift * np.sqrt(np.minimum(steps, 3 * reflection_length)),
            -np.expm1(-steps / reflection_length),
        )
        headings = np.radians(road.headings)
        self._segments = np.column_stack([
            road.positions - self._origin, np.sin(headings), np.cos(headings),
            *_transitions(chances, steps / state_length), blocked, road.vehicles,
            road.sites, road.ticks,
        ]).astype(np.float32)  # fmt: skip
        vehicles = set(road.vehicles.tolist()) - {-1} if uses_levels else set()
        self._path_losses = [PathLoss(road, road.vehicles == each) for each in vehicles]

    def __call__(self, hypotheses: np.ndarray) -> np.ndarray:
        """Equation 12: its log, over that of a drive that hears only reflections."""
        levels = sum(each(hypotheses[:, :2]) for each in self._path_losses)
        return self.of_bearings(hypotheses, slice(None)) + levels

    def of_bearings(self, hypotheses: np.ndarray, part: slice | np.ndarray) -> np.ndarray:
        """The first term of that, for a part of the segments."""
        centred = hypotheses.copy()
        centred[:, :2] -= self._origin[:2]
        chain = self._segments[part], self._tables[part], self._track, TICK
        logs: np.ndarray = kernels.chain_log_likelihoods(*chain, centred.T)
        return self._tempering * logs.astype(float)


def _transitions(chances: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Equation 6: the chances of the direct wave after a segment with it, and after one without.

    The state is either drawn afresh, or changes as seldom as these `chances` allow. `steps`
    are in units of the mean way between such draws.
    """
    before, renewal = np.roll(chances, 1), -np.expm1(-steps)
    stays = np.minimum(chances / before, 1)
    becomes = np.maximum((chances - before) / (1 - before), 0)
    return stays + renewal * (chances - stays), becomes + renewal * (chances - becomes)


class PathLoss:
    """Equation 11: how well one vehicle's levels fall with the distance from a place.

    The transmitter's power, the rate of the fall and the shadowing are all fitted, so levels that
    have nothing to do with distance favour no place.
    """

    def __init__(self, road: Road, own: np.ndarray) -> None:
        way = np.minimum(road.steps[own], _SHADOW_LENGTH).cumsum()
        starts = np.flatnonzero(np.diff(way // _SHADOW_LENGTH, prepend=-1))
        counts = np.diff(starts, append=len(way))
        places = np.add.reduceat(road.positions[own, :2] @ [1, 1j], starts) / counts
        self._origin, self._places = places[0], (places - places[0]).astype(np.complex64)
        levels = (np.add.reduceat(road.levels[own], starts) / counts).astype(np.float32)
        self._levels, self._near = levels - levels.mean(), _LEVEL_NEAR * road.length

    def __call__(self, places: np.ndarray) -> np.ndarray:
        """The log likelihood, over that of levels that do not depend on distance."""
        offsets = (places @ [1, 1j] - self._origin).astype(np.complex64) - self._places[:, None]
        decades = np.log10(offsets.real**2 + offsets.imag**2 + self._near**2) / 2
        decades -= decades.mean(axis=0)
        spread, shared = np.einsum("ij,ij->j", decades, decades) + 1e-9, self._levels @ decades
        fall = np.clip(-shared / spread, 0, _STEEPEST_FALL)
        count = len(self._levels)
        total = self._levels @ self._levels + count * _LEAST_SHADOWING**2
        return -max(count - 2, 0) / 2 * np.log1p(fall * (2 * shared + fall * spread) / total)
