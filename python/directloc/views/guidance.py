"""What a driver needs: where the signal comes from, how far off the fix is, and the way to go."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from ..model.site import Site
from .hearing import RelativeBearing
from .situation import SignalState, Snapshot

# The needle stands for the bearings of this many seconds, so that one echo does not swing it.
_NEEDLE_SECONDS = 0.45
_COMPASS = (
    *("north", "north-east", "east", "south-east"),
    *("south", "south-west", "west", "north-west"),
)
_SIDES = (
    *("straight ahead", "ahead, right", "to the right", "behind, right"),
    *("behind you", "behind, left", "to the left", "ahead, left"),
)
_TURNS = (
    *("straight on", "ahead and to the right", "to the right", "back and to the right"),
    *("back the way you came", "back and to the left", "to the left", "ahead and to the left"),
)


@dataclass
class Guidance:
    """For one site and one signal. Angles are in degrees clockwise, and None is not known."""

    front: float | None = None
    """From north to the front of the vehicle, or of an array that stands still."""
    needle: float | None = None
    """From the front to where the signal was last heard."""
    recent_bearings: list[float] = field(default_factory=list)
    """From the front, oldest first. Their scatter shows how far the needle can be trusted."""
    fix_metres: float | None = None
    fix_course: float | None = None
    """From north to the fix. `fix_words` says the same, as seen from the driver's seat."""
    fix_words: str | None = None
    drive_towards: float | None = None
    """From north to the course that is advised. `advice` says it in words."""
    advice: str | None = None


def guidance_for(site: Site, snapshot: Snapshot, signal: SignalState | None) -> Guidance:
    last = snapshot.last_positions.get(site.name)
    is_placed = last is not None and site.name not in snapshot.lost_positions
    heading = last.heading if last and is_placed else None
    guidance = Guidance(front=heading if site.moves else site.heading)
    if signal is None:
        return guidance
    if bearings := signal.hearing.bearings.get(site.name):
        guidance.recent_bearings = [round(_as_seen_now(each, heading), 1) for each in bearings]
        newest = sum(bearings[-1].time - each.time < _NEEDLE_SECONDS for each in bearings)
        guidance.needle = _circular_median(guidance.recent_bearings[-newest:])
    if not (last and is_placed):
        return guidance
    course = signal.hearing.courses.get(site.name)
    if signal.located and signal.located.sources:
        east, north, _ = signal.located.sources[0].point - np.array(last.position)
        guidance.fix_metres = math.hypot(east, north)
        guidance.fix_course = towards = math.degrees(math.atan2(east, north)) % 360
        guidance.fix_words = (
            _octant(_COMPASS, towards) if heading is None else _octant(_SIDES, towards - heading)
        )
        # In a scan a silent signal has no new fixes, so its last advice is for another place.
        if snapshot.now - signal.updated_at > snapshot.stale_after:
            course = towards
    if course is not None and not snapshot.has_ended:
        guidance.drive_towards, guidance.advice = course, driving_words(course, heading)
    return guidance


def driving_words(course: float, heading: float | None) -> str:
    words = f"Drive {_octant(_COMPASS, course)}"
    return words if heading is None else f"{words}, {_octant(_TURNS, course - heading)}"


def _octant(names: tuple[str, ...], degrees: float) -> str:
    return names[round(degrees / 45) % 8]


def _as_seen_now(bearing: RelativeBearing, heading: float | None) -> float:
    """The bearing from the front, allowing for how far the vehicle has turned since."""
    turned = 0.0 if heading is None or bearing.heading is None else heading - bearing.heading
    return (bearing.degrees - turned) % 360


def _circular_median(angles: list[float]) -> float:
    """The angle that is nearest to all the others, and the latest of equals."""
    return min(
        reversed(angles), key=lambda one: sum(abs(math.remainder(one - a, 360)) for a in angles)
    )
