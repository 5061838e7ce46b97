"""A vehicle's heading: the logged one where that can be believed, else its direction of travel."""

import math
from bisect import bisect_right
from collections import deque
from itertools import pairwise
from operator import attrgetter
from statistics import median
from typing import NamedTuple

from .travel import TURN_SIGMA_RATIO, Move, TravelHeading, turn_between

# Seconds. A logged heading is interpolated or held over fixes that lack one for at most this long.
_BRIDGED_SECONDS = 2.5
# Degrees. Headings that are usually this near to the direction of travel follow it.
_FOLLOWING_ANGLE = 30.0
# The logged heading is compared with the direction of travel over this many of the latest moves.
_COMPARED_MOVES = 200
# Below this many metres a second, a GPS's course is noise, or 0 in its place.
_STANDING_SPEED = 1.0
# Above this many metres a second, a vehicle that has pointed the way it travels still does.
_DRIVING_SPEED = 5.0
# A heading sticks if so many in a row are exactly alike, though it drives another way.
_STUCK_FIXES = 4
# A car turns by at most this many degrees in a metre, on a circle of 4 m radius.
_MOST_TURN_PER_METRE = 15.0
# Degrees by which a true heading may step at a stop: by noise, and to or from exactly 0.
_NOISE_ANGLE, _ZERO_ANGLE = 15.0, 3.0
# The median size of a Gaussian error, in sigmas.
_MEDIAN_ERROR = 0.6745


class _Logged(NamedTuple):
    time: float
    heading: float
    place: tuple[float, float]
    number: int
    """The number of fixes before it, with or without a heading."""


class HeadingEstimator:
    """Takes GPS fixes one at a time, and gives the heading and its error at any time.

    What a logger calls its heading is often the GPS's course, which means nothing at a stop and is
    backwards in reverse. A course is known by following the direction of travel and yet jumping
    while the vehicle stands, or sticking while it drives. From then on, only the direction of
    travel is used.
    """

    def __init__(self, most_fixes: int | None = None) -> None:
        self._travel = TravelHeading(most_fixes)
        self._most_fixes = most_fixes
        self._logged: list[_Logged] = []
        self._newest = _Logged(-math.inf, math.nan, (0.0, 0.0), -1)
        self._uncompared: Move | None = None
        self._offsets: deque[float] = deque(maxlen=_COMPARED_MOVES)
        """The logged heading less the direction of travel, for each move."""
        self._agreement: tuple[float, float] | None = None
        self._has_jumped = self._may_have_jumped = self._may_be_course = False
        self.has_stuck = False
        """Whether a logger that had lost its course went on giving 0, or the last one."""

    def add(self, time: float, east: float, north: float, after_gap: bool = False) -> None:
        """Adds a fix, which is later than the last."""
        if (move := self._uncompared) and move.is_brief:
            logged, _ = self._logged_at(move.middle)
            if not math.isnan(logged):
                self.has_stuck |= self._may_be_course and self._sticks_during(move, logged)
                self._offsets.append(turn_between(move.heading, logged))
                self._agreement = None
        self._uncompared = self._travel.add(time, east, north, after_gap)
        self._newest = _Logged(time, math.nan, (east, north), self._newest.number + 1 + after_gap)

    def add_heading(self, heading: float, may_be_course: bool = False) -> None:
        """Gives the newest fix its logged heading. One that is not finite is passed over."""
        logged = self._logged
        if not math.isfinite(heading) or (logged and logged[-1].number == self._newest.number):
            return
        logged.append(self._newest._replace(heading=heading % 360))
        if self._most_fixes and len(logged) > self._most_fixes:
            del logged[0]
        self._may_be_course = may_be_course
        if may_be_course:
            self._has_jumped |= _is_jump(logged, len(logged) - 2)
            self._may_have_jumped = _is_jump(logged, len(logged) - 1)

    @property
    def follows_travel(self) -> bool | None:
        """Whether the logged headings point the way of travel; None until it has moved enough."""
        if len(self._offsets) < 2:
            return None
        return math.hypot(*self._offset_and_sigma()) < _FOLLOWING_ANGLE

    @property
    def logs_course(self) -> bool:
        jumps = self._has_jumped or self._may_have_jumped
        return self.has_stuck or (jumps and bool(self.follows_travel))

    def heading_at(self, time: float) -> tuple[float, float]:
        """The heading and its sigma, in degrees. The heading is NaN where it is unknown."""
        if not self._logged or self.logs_course:
            return self._travel.heading_at(time)
        heading, sigma = self._logged_at(time)
        if not math.isnan(heading):
            return heading, sigma
        # A compass may be mounted askew, and a boat or a drone need not point where it goes.
        heading, sigma = self._travel.heading_at(time)
        offset, scatter = self._offset_and_sigma()
        return (heading + offset) % 360, min(math.hypot(sigma, scatter), 180.0)

    def _sticks_during(self, move: Move, logged: float) -> bool:
        latest = [each.heading for each in self._logged[-_STUCK_FIXES:]]
        return (
            latest == [logged] * _STUCK_FIXES
            and move.metres > _DRIVING_SPEED * (move.ended - move.began)
            and abs(turn_between(move.heading, logged)) > _FOLLOWING_ANGLE + 3 * move.sigma
            and bool(self.follows_travel)
        )

    def _offset_and_sigma(self) -> tuple[float, float]:
        """The median of `_offsets`, and their scatter about it."""
        if self._agreement is None:
            offsets = self._offsets or [0.0]
            east, north = (sum(f(math.radians(x)) for x in offsets) for f in (math.sin, math.cos))
            mean = math.degrees(math.atan2(east, north))
            offset = mean + median(turn_between(mean, each) for each in offsets)
            scatter = median(abs(turn_between(offset, each)) for each in offsets) / _MEDIAN_ERROR
            self._agreement = turn_between(0, offset), scatter
        return self._agreement

    def _logged_at(self, time: float) -> tuple[float, float]:
        logged = self._logged
        at = bisect_right(logged, time, key=attrgetter("time"))
        if at == 0:
            return math.nan, 0.0
        before = logged[at - 1]
        if at < len(logged) and _is_bridged(before, after := logged[at]):
            turn = turn_between(before.heading, after.heading)
            share = (time - before.time) / (after.time - before.time)
            sigma = 2 * TURN_SIGMA_RATIO * abs(turn) * min(share, 1 - share)
            return (before.heading + share * turn) % 360, sigma
        # The newest is held until the next comes, while its last turn may go on.
        if time - before.time > (_BRIDGED_SECONDS if at == len(logged) else 0):
            return math.nan, 0.0
        earlier = logged[max(at - 2, 0)]
        rate = turn_between(earlier.heading, before.heading) / (before.time - earlier.time or 1)
        return before.heading, min(abs(rate) * (time - before.time), 180.0)


def _is_bridged(before: _Logged, after: _Logged) -> bool:
    return after.number == before.number + 1 or after.time - before.time <= _BRIDGED_SECONDS


def _is_jump(logged: list[_Logged], index: int) -> bool:
    """Whether the step to this heading is too large for a standstill, and no steady turn."""
    if index < 1:
        return False
    before, after = logged[index - 1 : index + 1]
    turn = turn_between(before.heading, after.heading)
    has_zero = 0 in (before.heading, after.heading)
    allowed = _ZERO_ANGLE if has_zero else _NOISE_ANGLE
    if abs(turn) <= allowed:
        return False
    steps = list(pairwise(logged[max(index - 2, 0) : index + 2]))
    turns = (turn_between(one.heading, other.heading) for one, other in steps if one is not before)
    if any(0.5 < each / turn < 2 for each in turns):
        return False
    # A stop may begin or end within this step, and then only its neighbour shows it.
    is_short = after.time - before.time <= _BRIDGED_SECONDS
    for one, other in steps if is_short or has_zero else [(before, after)]:
        metres = math.dist(one.place, other.place)
        is_standing = metres < _STANDING_SPEED * (other.time - one.time)
        if is_standing and abs(turn) > allowed + _MOST_TURN_PER_METRE * metres:
            return True
    return False
