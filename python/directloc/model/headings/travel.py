"""A vehicle's heading from its direction of travel, with the error of that estimate."""

import math
from bisect import bisect_right
from collections import deque
from dataclasses import dataclass
from itertools import pairwise
from operator import attrgetter
from statistics import median

# A "move" is travel of _MOVE_METRES within _MOVE_SECONDS, which is a slow walk. A GPS at rest
# seldom drifts so far.
_MOVE_METRES, _MOVE_SECONDS = 8.0, 20.0
# A move that takes over _STEADY_SECONDS must be steady, as a GPS's jump at a stop is not: at half
# its time it is within _STEADY_SHARE of its length from its midpoint.
_STEADY_SECONDS, _STEADY_SHARE = 8.0, 0.35
# Seconds. Fixes that follow each other sooner add work, and no better start for a move.
_LEAST_INTERVAL = 0.2
# Seconds between two moves that make a stop.
_STOP_SECONDS = 2.0
# The highest speed (m/s) and the longest distance (m) at which a vehicle is taken to reverse.
# Whatever has never been faster is taken for a walker, who turns round instead.
_REVERSING_SPEED, _REVERSING_METRES = 5.0, 60.0
# Degrees. No vehicle turns further within one move, so a larger change of course is a reversal.
_REVERSAL_ANGLE = 120.0
# A GPS's error drifts by about this many metres a second, which bends a slow course.
_DRIFT_SPEED = 0.07
# The GPS's jitter across the course is measured on the last _JITTER_MOVES moves. More than
# _MOST_JITTER metres is put down to bends in the road.
_JITTER_MOVES, _MOST_JITTER = 15, 3.0
# The median size of the course's second difference, in sigmas of the course, if the fixes' errors
# are independent: 0.6745 sqrt(10).
_MEDIAN_SECOND_DIFFERENCE = 2.13
TURN_SIGMA_RATIO = 0.3
"""The sigma of an interpolated heading, as a fraction of the turn between its two neighbours."""


def turn_between(first: float, second: float) -> float:
    """Degrees clockwise from one heading to another, the short way round."""
    return math.remainder(second - first, 360)


@dataclass
class Move:
    """A chord of the path. Times are in seconds, and angles in degrees."""

    began: float
    ended: float
    metres: float
    course: float
    stretch: int
    """The number of gaps before it."""
    reverses: bool = False
    sigma: float = 0.0
    """The error that the GPS leaves in the course."""

    @property
    def middle(self) -> float:
        return (self.began + self.ended) / 2

    @property
    def heading(self) -> float:
        return (self.course + 180 * self.reverses) % 360

    @property
    def is_brief(self) -> bool:
        """Whether its fixes are near enough in time for it to follow the road."""
        return self.ended - self.began <= _MOVE_SECONDS


class TravelHeading:
    """Estimates a vehicle's heading from its places, one GPS fix at a time.

    At a stop the heading stays as it was. While the vehicle reverses, it is opposite to the course.
    """

    def __init__(self, most_moves: int | None = None) -> None:
        self._recent: deque[tuple[float, float, float]] = deque()
        self._moves: list[Move] = []
        self._most_moves = most_moves
        self._gap_ends: list[float] = []
        self._jitters: deque[float] = deque(maxlen=_JITTER_MOVES)
        self._has_been_fast = False
        self._leg: list[Move] = []
        """The moves since the vehicle last doubled back, until it is sure that they are forward."""
        self._is_forward = False
        self._first_leg: list[Move] | None = None
        """The slow moves that it began with, if it then doubled back."""

    def add(self, time: float, east: float, north: float, after_gap: bool = False) -> Move | None:
        """Adds a fix, and returns the move that it ends, if any."""
        recent, move = self._recent, None
        if after_gap:
            recent.clear()
            self._gap_ends.append(time)
        while len(recent) > 1 and time - recent[0][0] > _MOVE_SECONDS:
            recent.popleft()
        if start := self._start_of_move(time, east, north):
            step = east - start[1], north - start[2]
            course = math.degrees(math.atan2(*step))
            move = Move(start[0], time, math.hypot(*step), course, len(self._gap_ends))
            self._append(move)
            recent.clear()
        if not recent or time - recent[-1][0] >= _LEAST_INTERVAL:
            recent.append((time, east, north))
        return move

    def heading_at(self, time: float) -> tuple[float, float]:
        """The heading and its sigma, in degrees. The heading is NaN where no move gives one."""
        stretch = bisect_right(self._gap_ends, time)
        at = bisect_right(self._moves, time, key=attrgetter("middle"))
        earlier, before, after, later = (self._move(at + n, stretch) for n in (-2, -1, 0, 1))
        if before is None:
            return _held(after, later, time) if after else (math.nan, 0.0)
        if after is None:
            return _held(before, earlier, time)
        turn = turn_between(before.heading, after.heading)
        start = after.began if after.began > before.ended + _STOP_SECONDS else before.middle
        if time < start:
            # The turn that follows a stop has mostly not begun by then.
            heading, sigma = _held(before, earlier, time)
            return heading, math.hypot(sigma, TURN_SIGMA_RATIO / 2 * turn)
        heading = before.heading + turn * (time - start) / (after.middle - start)
        return heading % 360, math.hypot(TURN_SIGMA_RATIO * turn, after.sigma)

    def _move(self, index: int, stretch: int) -> Move | None:
        move = self._moves[index] if 0 <= index < len(self._moves) else None
        return move if move and move.stretch == stretch else None

    def _start_of_move(self, time: float, *place: float) -> tuple[float, float, float] | None:
        """The latest fix from which the way to this one is a move."""
        far = (fix for fix in reversed(self._recent) if math.dist(fix[1:], place) >= _MOVE_METRES)
        start = next(far, None)
        if start is None or time - start[0] <= _STEADY_SECONDS:
            return start
        halfway = min(self._recent, key=lambda fix: abs(2 * fix[0] - start[0] - time))
        share = (halfway[0] - start[0]) / (time - start[0])
        expected = [
            one + share * (other - one) for one, other in zip(start[1:], place, strict=True)
        ]
        is_steady = math.dist(halfway[1:], expected) < _STEADY_SHARE * math.dist(start[1:], place)
        return start if is_steady else None

    def _append(self, move: Move) -> None:
        earlier, last = (self._move(len(self._moves) - n, move.stretch) for n in (2, 1))
        self._find_direction(move, last)
        if earlier and last:
            first, second = (
                turn_between(one.heading, other.heading)
                for one, other in pairwise((earlier, last, move))
            )
            self._jitters.append(move.metres * math.radians(abs(second - first)))
        jitter = min(median(self._jitters or [0]) / _MEDIAN_SECOND_DIFFERENCE, _MOST_JITTER)
        drift = min(_DRIFT_SPEED * (move.ended - move.began), _MOST_JITTER)
        move.sigma = math.degrees(math.hypot(jitter, drift) / move.metres)
        self._moves.append(move)
        if self._most_moves and len(self._moves) > self._most_moves:
            del self._moves[0]

    def _find_direction(self, move: Move, last: Move | None) -> None:
        """Decides whether the move is in reverse, and corrects earlier moves in its light."""
        if last is None or abs(turn_between(last.course, move.course)) > _REVERSAL_ANGLE:
            is_first = last is not None and self._first_leg is None and not self._has_been_fast
            self._first_leg = self._leg if is_first else None if last is None else []
            self._leg, self._is_forward = [], False
            move.reverses = bool(last and not last.reverses and self._has_been_fast)
        else:
            move.reverses = last.reverses
        is_fast = move.metres > _REVERSING_SPEED * (move.ended - move.began)
        if is_fast and not self._has_been_fast:
            self._has_been_fast = True
            # It is no walker, so it began by backing out of where it was parked.
            for each in self._first_leg or []:
                each.reverses = True
        if not self._is_forward:
            self._leg.append(move)
            if is_fast or sum(each.metres for each in self._leg) > _REVERSING_METRES:
                for each in self._leg:
                    each.reverses = False
                self._leg, self._is_forward = [], True


def _held(move: Move, neighbour: Move | None, time: float) -> tuple[float, float]:
    """The heading of the nearest move. Its turn from its neighbour may go on for another move."""
    turn = turn_between(neighbour.heading, move.heading) if neighbour else 0.0
    share = min(abs(time - move.middle) / (move.ended - move.began), 1.0)
    return move.heading, math.hypot(share * turn, move.sigma)
