"""Reads a route from a GPS log. The content decides whether it is GPX, NMEA or a table."""

import math
import re
from os import PathLike

import numpy as np

from ..model.errors import DirectlocError
from ..model.geodesy import Origin
from ..model.route import Route
from ..text.decoding import read_text
from ..text.gps_logs import Log, LoggedPoint, is_nmea, read_gpx, read_nmea
from ..text.route_table import read_route_table

# Metres. A route that never comes this near to the origin has wrong coordinates.
_FURTHEST = 1e6


def load_route(path: str | PathLike[str], origin: Origin | None, up: float = 0.0) -> Route:
    """The route in the scenario's axes. `up` is the height to use if the log has none."""
    return route_of(read_log(path), origin, up)


def read_log(path: str | PathLike[str]) -> Log:
    """The points as the file has them, for a caller that has yet to choose an origin."""
    text = read_text(path)
    if not text.strip():
        raise DirectlocError(f"{path} is empty; export the recorded track again")
    if re.match(r"\s*<", text):
        return read_gpx(str(path), text)
    return read_nmea(str(path), text) if is_nmea(text) else read_route_table(str(path), text)


def route_of(log: Log, origin: Origin | None, up: float = 0.0) -> Route:
    points, lost = _in_order(log)
    times = np.array([point.time for point in points])
    horizontal = np.array([point.place for point in points], float)
    heights = _filled(times, [point.height for point in points])
    if log.geodetic:
        positions = _local(log.path, horizontal, heights, origin)
    else:
        positions = np.column_stack([horizontal, times * 0 if heights is None else heights])
    if heights is None:
        positions[:, 2] = up
    headings = _filled(times, [point.heading for point in points], period=360)
    return Route(times, positions, headings, lost)


def first_point(log: Log) -> LoggedPoint:
    return _in_order(log)[0][0]


def _in_order(log: Log) -> tuple[list[LoggedPoint], np.ndarray]:
    """The points that have a fix, in order of time, and whether it was lost between each pair."""
    # Phones write 0, 0 until they have a fix.
    no_fix = (None, (0, 0)) if log.geodetic else (None,)
    with_fix = {point.time: point for point in log.points if point.place not in no_fix}
    if len(with_fix) < 2:
        raise DirectlocError(
            f"{log.path} has {len(with_fix)} point(s) with both a time and a place; a route needs "
            "two or more, so export the recorded track with its times"
        )
    times = sorted(with_fix)
    losses = sorted(point.time for point in log.points if point.time not in with_fix)
    lost = np.diff(np.searchsorted(losses, times)) > 0
    return [with_fix[time] for time in times], lost


def _filled(
    times: np.ndarray, values: list[float | None], period: float | None = None
) -> np.ndarray | None:
    """The values with each None interpolated in time; None if all are missing."""
    given = np.array([math.nan if value is None else value for value in values])
    known = np.isfinite(given)
    if not known.any():
        return None
    if period is None:
        return np.interp(times, times[known], given[known])
    return np.interp(times, times[known], np.unwrap(given[known], period=period)) % period


def _local(
    path: str, degrees: np.ndarray, heights: np.ndarray | None, origin: Origin | None
) -> np.ndarray:
    if origin is None:
        raise DirectlocError(
            f"{path} is in latitude and longitude, but the scenario has no origin; give it one"
        )
    alts = np.full(len(degrees), origin.alt) if heights is None else heights
    positions = np.array(
        [origin.to_local(lat, lon, alt) for (lat, lon), alt in zip(degrees, alts, strict=True)]
    )
    if not (abs(degrees[:, 0]).max() <= 90 and np.linalg.norm(positions, axis=1).min() < _FURTHEST):
        raise DirectlocError(
            f"{path} is over 1000 km from the sites; check that lat and lon are degrees, and are "
            "not swapped"
        )
    return positions
