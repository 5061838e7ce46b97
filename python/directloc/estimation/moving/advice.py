"""Which way to drive."""

import cmath
import math

import numpy as np

# Degrees. Driving straight at a source never tells its range, so the course passes to one side.
_WIDEST_OFFSET = 30.0
# In lengths of a segment, the way over which bearings, and directions to a fix, are averaged.
_BEARINGS_WAY, _FIX_WAY = 30.0, 5.0
# A window counts as at least this much way, so that the advice also settles at a stop.
_LEAST_STEP = 0.2
# Degrees by which the advice may turn from one window to the next.
_FASTEST_TURN = 20.0


class CourseAdvice:
    """For one vehicle: towards the source, and always past the same side of it.

    A constant angle to the source is a logarithmic spiral, which both nears it and turns its
    bearing. Directions are complex numbers, north + 1j east. `length` is a segment's, in metres.
    """

    def __init__(self, length: float) -> None:
        self._length, self._position = length, np.zeros(2)
        self._aim, self._offset, self._side = 0j, _WIDEST_OFFSET, 0.0
        self._course: float | None = None

    def follow_bearing(self, position: np.ndarray, direction: complex, power_db: float) -> None:
        """Before there is a fix. Loud windows count most, since they hear the direct wave."""
        self._average(position, direction * 10 ** (power_db / 20), _WIDEST_OFFSET, _BEARINGS_WAY)

    def follow_fix(self, position: np.ndarray, point: np.ndarray, semi_major: float) -> None:
        """The offset is the angle that the ellipse would fill, so it ends at the source."""
        east, north = (point - position)[:2]
        offset = min(math.degrees(math.atan2(semi_major, math.hypot(east, north))), _WIDEST_OFFSET)
        self._average(
            position, cmath.rect(abs(self._aim) or 1, math.atan2(east, north)), offset, _FIX_WAY
        )

    def course(self, heading: float) -> float | None:
        """Degrees clockwise from north. The side is the one that first needed the lesser turn."""
        if not self._aim:
            return None
        bearing = math.degrees(cmath.phase(self._aim))
        self._side = self._side or math.copysign(1, math.remainder(heading - bearing, 360))
        wanted = bearing + self._side * self._offset
        before = wanted if self._course is None else self._course
        turn = min(max(math.remainder(wanted - before, 360), -_FASTEST_TURN), _FASTEST_TURN)
        self._course = (before + turn) % 360
        return self._course

    def _average(self, position: np.ndarray, aim: complex, offset: float, way: float) -> None:
        step = max(math.dist(position[:2], self._position) / self._length, _LEAST_STEP)
        share, self._position = -math.expm1(-step / way), position[:2]
        self._aim += share * (aim - self._aim) if self._aim else aim / way
        self._offset += share * (offset - self._offset)
