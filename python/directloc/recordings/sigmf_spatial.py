"""Reads an array's position, heading and geometry from SigMF metadata."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..model.errors import DirectlocError, warn
from ..model.site import Survey, Track
from .json_fields import Fields
from .recording import Capture

_GEOMETRY = "spatial:element_geometry"
_GEOLOCATION = "core:geolocation"
_BEARING = "spatial:aperture_bearing"
# An array has moved if its position changes by _MOVED_DEGREES of arc (about 20 m), or its heading
# by _TURNED_DEGREES. Both exceed the jitter of a GPS receiver and a compass.
_MOVED_DEGREES, _TURNED_DEGREES = 2e-4, 5.0


def survey_of(
    name: str,
    captures: list[Fields],
    defaults: list[Fields],
    timing: Sequence[Capture],
    rate: float | None,
    samples: int,
) -> Survey | None:
    """Reads the survey, each field from the first capture that has it, or else from `defaults`.

    `defaults` are the global and collection objects, and `timing` is the parsed form of `captures`.
    A faulty field only gives a warning, since the scenario may not need it.
    """
    layers = [*captures, *defaults]
    try:
        positions = [_position(layer) for layer in layers if _GEOLOCATION in layer]
        headings = [heading for heading in map(_heading, layers) if heading is not None]
        elements = _elements(layers)
        track = _track(captures, timing, rate, samples)
    except DirectlocError as error:
        warn(f"{error}. The recording's place and geometry are ignored")
        return None
    in_captures = positions[: sum(_GEOLOCATION in capture for capture in captures)]
    survey = Survey(
        name, positions[0] if positions else None, headings[0] if headings else None, elements
    )
    if not (_moves(in_captures) or _turns(headings) or _is_series_of_stops(track)):
        return survey
    if len(track) < 2:
        warn(movement_warning(layers[0].file))
    return replace(survey, track=track) if track[1:] else survey


def _track(
    captures: list[Fields], timing: Sequence[Capture], rate: float | None, samples: int
) -> Track:
    """The (time, position, heading) of each capture that states a position.

    A position belongs to the capture's start. It is repeated at the capture's end if a pause or the
    end of the recording follows.
    """
    points: list[tuple[float, Mapping[str, float], float | None]] = []
    time = 0.0
    ends = [*(capture.start for capture in timing[1:]), samples]
    for fields, capture, end, following in zip(
        captures, timing, ends, [*timing[1:], None], strict=True
    ):
        if not (capture.stamp or rate):
            return ()
        start = float(capture.stamp.seconds) if capture.stamp else time
        time = start + (max(end - capture.start, 0) / rate if rate else 0)
        if _GEOLOCATION in fields:
            points.append((start, _position(fields), _heading(fields)))
            resumes = following and following.stamp and float(following.stamp.seconds)
            if not following or (resumes and resumes - time > (time - start) / 2):
                points.append((time, *points[-1][1:]))
    return tuple(points)


def _is_series_of_stops(track: Track) -> bool:
    """Whether the track is a series of separate stops, which may be closer than GPS jitter."""
    stops = {(position["lat"], position["lon"]) for _, position, _ in track}
    return len(stops) > 2 and len(track) == 2 * len(stops)


def has_moved(surveys: Sequence[Survey]) -> bool:
    headings = [survey.heading for survey in surveys if survey.heading is not None]
    return _moves([survey.position for survey in surveys if survey.position]) or _turns(headings)


def movement_warning(where: str) -> str:
    """The warning for an array that moves although its site has no route."""
    return (
        f"in {where} the array moves or turns, but is taken to stand still; give its site a route"
    )


def _moves(positions: Sequence[Mapping[str, float]]) -> bool:
    points = [(position["lat"], position["lon"]) for position in positions]
    return any(math.dist(point, points[0]) > _MOVED_DEGREES for point in points)


def _turns(headings: Sequence[float]) -> bool:
    return any(abs((at - headings[0] + 180) % 360 - 180) > _TURNED_DEGREES for at in headings)


def _position(layer: Fields) -> dict[str, float]:
    point = layer.numbers(_GEOLOCATION, layer.section(_GEOLOCATION).values.get("coordinates"))
    if len(point) < 2 or abs(point[1]) > 90 or abs(point[0]) > 360 or abs(point[-1]) > 1e8:
        raise layer.error(_GEOLOCATION, "a point of longitude, latitude and height, in that order")
    return dict(zip(("lon", "lat", "alt"), point, strict=False))


def _heading(layer: Fields) -> float | None:
    if isinstance(layer.values.get(_BEARING), dict):
        return layer.section(_BEARING).number("azimuth")
    return layer.number(_BEARING if _BEARING in layer else "spatial:aperture_azimuth")


def _elements(layers: list[Fields]) -> np.ndarray | None:
    layer = next((layer for layer in layers if layer.items(_GEOMETRY)), None)
    if layer is None:
        return None
    entries = layer.items(_GEOMETRY)
    # The first draft of the extension had bare lists in place of {"point": ...}.
    points = [entry.get("point") if isinstance(entry, dict) else entry for entry in entries]
    if None in points:
        return None
    elements = [layer.numbers(_GEOMETRY, point) for point in points]
    if any(len(element) != 3 or max(map(abs, element)) > 1e8 for element in elements):
        raise layer.error(_GEOMETRY, "a list of points [x, y, z] in metres")
    return np.array(elements) @ _tilt(layers[0]).T


def _tilt(capture: Fields) -> np.ndarray:
    """The 3 x 3 rotation from the aperture's axes to level ones: roll, and then elevation."""
    bearing = capture.section(_BEARING) if isinstance(capture.values.get(_BEARING), dict) else None
    roll = math.radians(capture.number("spatial:aperture_rotation") or 0)
    elevation = math.radians((bearing.number("elevation") if bearing else 0) or 0)
    roll_matrix = [
        [1, 0, 0],
        [0, math.cos(roll), -math.sin(roll)],
        [0, math.sin(roll), math.cos(roll)],
    ]
    elevation_matrix = [
        [math.cos(elevation), 0, -math.sin(elevation)],
        [0, 1, 0],
        [math.sin(elevation), 0, math.cos(elevation)],
    ]
    return np.array(elevation_matrix) @ np.array(roll_matrix)
