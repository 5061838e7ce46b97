"""Mends the wrong dates of GPS receivers, which keep the right time of day."""

import numpy as np

from ...model.route import ROLLOVER_SECONDS
from ...model.times import is_calendar_time

_DAY = 86_400
# Unix seconds of 1980-01-06. An earlier time is no GPS's, but counts from a recording's start.
_GPS_EPOCH = 315_964_800
# Seconds. Two fixes whose times of day are this near belong to one drive, whatever their dates.
_SAME_DRIVE = 15.0
# Degrees of latitude or longitude (about 1 km) that nothing travels within that time.
_SAME_PLACE = 0.01
# Seconds either side of midnight in which a logger may turn its date late or early.
_ABOUT_MIDNIGHT = 60.0


def mended_times(times: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    """The Unix times of fixes in the order logged, at these latitudes and longitudes.

    Where the date jumps in the middle of a drive, the later date is the right one: after a cold
    start, the receiver learns it from the satellites. Only at midnight is the earlier one right.
    """
    steps = np.diff(times)
    days = np.round(steps / _DAY)
    goes_on = (abs(steps - days * _DAY) < _SAME_DRIVE) & (
        abs(np.diff(degrees, axis=0)).max(axis=1) < _SAME_PLACE
    )
    at_midnight = (times[1:] + _ABOUT_MIDNIGHT) % _DAY < 2 * _ABOUT_MIDNIGHT
    mended = times.copy()
    for drive in np.split(np.arange(len(times)), np.flatnonzero(~goes_on) + 1):
        inner = drive[:-1]
        if days[inner].any():
            jumped = np.append(0, np.cumsum(days[inner]))
            learnt = np.flatnonzero((days[inner] != 0) & ~(at_midnight & (abs(days) == 1))[inner])
            mended[drive] -= _DAY * (jumped - jumped[learnt[-1] + 1 if len(learnt) else 0])
    # A rollover of the GPS week may fall between two drives, or put all of them before 2000.
    usual = float(np.sort(mended)[len(mended) // 2])
    if usual > _GPS_EPOCH:
        usual += 0 if is_calendar_time(usual) else 2 * ROLLOVER_SECONDS
        mended += ROLLOVER_SECONDS * np.round((usual - mended) / ROLLOVER_SECONDS)
        # If the log has dates from both sides of a rollover, the later ones are right.
        moved = np.round(times - mended)
        mended += moved[moved % ROLLOVER_SECONDS == 0].max(initial=0)
    return mended
