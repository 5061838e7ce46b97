"""Makes a route of a GPS log: in the scenario's axes, in order of time, and with its gaps."""

from dataclasses import replace
from os import PathLike

import numpy as np

from ..model.errors import DirectlocError, warn
from ..model.geodesy import Origin
from ..model.route import Route
from ..text.gps_logs.dates import mended_times
from ..text.gps_logs.log import Log, LoggedPoint
from ..text.gps_logs.reading import read_log

# Metres. A route that never comes this near to the origin has wrong coordinates.
_FURTHEST = 1e6
# Metres. Nothing that carries an array or a test transmitter flies higher.
_HIGHEST = 1e5
# Metres and seconds beyond which a number is damaged, and would overflow in the sums.
_LARGEST_METRES, _LARGEST_SECONDS = 1e8, 1e11
# A fix is a stray one if it is further than this many metres from both its neighbours, beyond the
# way that _FASTEST metres a second allow, while they are in reach of each other.
_STRAY_METRES, _FASTEST = 100.0, 100.0
_METRES_PER_DEGREE = 111e3
_IF_TRUE = "if they do show where the vehicle points, title their column true_heading"


def load_route(path: str | PathLike[str], origin: Origin | None, up: float = 0.0) -> Route:
    """The route in the scenario's axes. `up` is the height to use if the log has none."""
    return route_of(read_log(path), origin, up)


def route_of(log: Log, origin: Origin | None, up: float = 0.0, lag: float = 0.0) -> Route:
    """`lag` is the seconds by which the log's clock is ahead of the recordings'."""
    points, lost = _in_order(log)
    times = np.array([point.time for point in points]) - lag
    horizontal = np.array([point.place for point in points], float)
    logged = np.array([point.height for point in points], float)
    known = np.isfinite(logged)
    heights = np.interp(times, times[known], logged[known]) if known.any() else None
    if log.geodetic:
        positions = _local(log.path, horizontal, heights, origin)
    else:
        positions = np.column_stack([horizontal, times * 0 if heights is None else heights])
    if heights is None:
        positions[:, 2] = up
    headings = np.array([point.heading for point in points], float)
    route = Route(times, positions, headings if np.isfinite(headings).any() else None, lost)
    return _without_course(route, log.path) if log.may_log_course else route


def first_point(log: Log) -> LoggedPoint:
    return _in_order(log)[0][0]


def _without_course(route: Route, path: str) -> Route:
    """The route without its headings, if they are a GPS's course or only fill their column."""
    if route.headings is None:
        return route
    estimator = route.estimate_headings(may_be_course=True)
    points_elsewhere = estimator.follows_travel is False
    if estimator.has_stuck:
        cause = "stick while it drives another way"
    elif estimator.logs_course:
        cause = "jump while it stands, as a GPS's course does"
    elif points_elsewhere and not np.nan_to_num(route.headings).any():
        cause = "are all 0"
    else:
        if points_elsewhere:
            warn(
                f"{path}: its headings are far from the direction of travel; check that they are "
                f"degrees clockwise from north, or remove them; {_IF_TRUE}"
            )
        return route
    warn(f"{path}: its headings {cause}, so the direction of travel is used instead; {_IF_TRUE}")
    return replace(route, headings=None)


def _in_order(log: Log) -> tuple[list[LoggedPoint], np.ndarray]:
    """The points that have a fix, in order of time, and whether it was lost between each pair."""
    # Phones write 0, 0 until they have a fix.
    no_fix = (None, (0, 0)) if log.geodetic else (None,)
    log = _without_strays(log, [point for point in log.points if point.place not in no_fix])
    has_fix = np.array([point.place not in no_fix for point in log.points], bool)
    fixes = [point for point in log.points if point.place not in no_fix]
    logged = np.array([point.time for point in log.points])
    times, places = logged[has_fix], np.array([point.place for point in fixes], float)
    if (count := len(np.unique(times))) < 2:
        raise DirectlocError(
            f"{log.path} has {count} point(s) with both a time and a place; a route needs "
            "two or more, so export the recorded track with its times"
        )
    _check_ranges(log, times, places)
    mended = mended_times(times, places) if log.geodetic else times
    # An entry without a fix shares any mistake in the date of the fix before it.
    previous = np.maximum(np.cumsum(has_fix)[~has_fix] - 1, 0)
    losses = logged[~has_fix] + (mended - times)[previous]
    follows_a_fix = np.isnan(losses) & (np.cumsum(has_fix)[~has_fix] > 0)
    losses = np.where(follows_a_fix, mended[previous] + 1e-3, losses)
    by_time = dict(zip(mended.tolist(), fixes, strict=True))
    ordered = sorted(by_time)
    lost = np.diff(np.searchsorted(np.sort(losses[~np.isin(losses, mended)]), ordered)) > 0
    points = [replace(by_time[time], time=time) for time in ordered]
    for point in points:
        if not abs(point.height or 0) < _HIGHEST:
            point.height = None
    return points, lost


def _without_strays(log: Log, fixes: list[LoggedPoint]) -> Log:
    """Without the single fixes that a receiver's glitch or a torn line has put far away."""
    if len(fixes) < 3:
        return log
    times, places = np.array([fix.time for fix in fixes]), np.array([fix.place for fix in fixes])
    if log.geodetic:
        places = places * _METRES_PER_DEGREE * [1, np.cos(np.radians(np.median(places[:, 0])))]

    def is_too_far(step: int) -> np.ndarray:
        metres = np.hypot(*(places[step:] - places[:-step]).T)
        return metres > _STRAY_METRES + _FASTEST * abs(times[step:] - times[:-step])

    is_stray = is_too_far(1)[:-1] & is_too_far(1)[1:] & ~is_too_far(2)
    if not (strays := {id(fixes[at + 1]) for at in np.flatnonzero(is_stray)}):
        return log
    warn(f"{log.path}: some of its points are far from both their neighbours, and are left out")
    return replace(log, points=[point for point in log.points if id(point) not in strays])


def _check_ranges(log: Log, times: np.ndarray, places: np.ndarray) -> None:
    limits = (90, 360) if log.geodetic else _LARGEST_METRES
    for first, second in places[~(abs(places) <= limits).all(axis=1)]:
        raise DirectlocError(
            f"{log.path} has the impossible place {first:g}, {second:g}; check that lat and lon "
            "are degrees (48.117, not NMEA's 4807.02), and are not swapped"
        )
    for time in times[~(abs(times) < _LARGEST_SECONDS)]:
        raise DirectlocError(f"{log.path} has the impossible time {time:g}; remove that point")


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
    if not np.linalg.norm(positions, axis=1).min() < _FURTHEST:
        raise DirectlocError(
            f"{path} is over 1000 km from the sites; check that lat and lon are degrees, and are "
            "not swapped"
        )
    return positions
