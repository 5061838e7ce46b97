"""Time stamps that no true clock could have written."""

import time
from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise
from statistics import median

from ...model.times import is_calendar_time
from ..recording import Recording
from ..stretches import HOST_JITTER_SECONDS

_HOUR, _YEAR = 3600, 365 * 86_400
# By how much GPS time, and TAI, are ahead of UTC.
_TIME_SCALES = {18: "GPS time", 37: "TAI"}
# 2027 in Unix time: the present is no earlier than a year before this.
_WRITTEN = 1_798_761_600
_UNLESS = "if the recordings began together, give --ignore-times"


def impossible_stamps(recording: Recording) -> str | None:
    stamped = [(capture, capture.stamp) for capture in recording.captures if capture.stamp]
    if not stamped:
        return None
    name, seconds = recording.name, [stamp.seconds for _, stamp in stamped]
    for moment in (min(seconds), max(seconds)):
        if cause := _impossible_date(float(moment)):
            return f"{name} has a time stamp {cause}, so its fixes have wrong times; {_UNLESS}"
    if max(seconds) - min(seconds) > _YEAR:
        return f"the time stamps of {name} jump by years, as when a clock is set while recording"
    if not recording.sample_rate:
        return None
    rate = Fraction(recording.sample_rate)
    slack = max(HOST_JITTER_SECONDS, min(stamp.resolution for _, stamp in stamped))
    # For each pair of stamps: the time between them, and the time that their samples take.
    steps, is_counted = [], True
    for (before, earlier), (after, later) in pairwise(stamped):
        count = after.start - before.start
        if before.global_index is None or after.global_index is None:
            is_counted = False
        else:
            count = max(count, after.global_index - before.global_index)
        if count:
            steps.append((later.seconds - earlier.seconds, count / rate))
    excess = sum(elapsed - needed for elapsed, needed in steps)
    # Without a count of lost samples, time may pass between captures.
    if len(steps) > 1 and (excess < -slack or (excess > slack and is_counted)):
        paces = [float(elapsed / needed) for elapsed, needed in steps]
        pace = median(paces)
        if pace > 0 and all(abs(each - pace) < 0.2 * abs(pace - 1) for each in paces):
            return (
                f"the time stamps of {name} fit {recording.sample_rate / pace:.6g} samples a "
                f"second, but it states {recording.sample_rate:.10g}; correct its sample rate"
            )
    if excess < -slack and not any(elapsed for elapsed, _ in steps):
        return f"the time stamps of {name} are all the same, so its clock stood still; {_UNLESS}"
    if (back := max((needed - elapsed for elapsed, needed in steps), default=0)) > slack:
        return (
            f"the time stamps of {name} step back by {float(back):.3g} s, so its clock was set "
            "while it recorded, and those before the step may be wrong"
        )
    return None


def _impossible_date(seconds: float) -> str | None:
    """A radio that was never told the time counts from 0, but not for a year."""
    if is_calendar_time(seconds / 1e3) or is_calendar_time(seconds / 1e6):
        return "that counts milliseconds or microseconds as seconds"
    # A computer with no clock battery cannot tell what is in the future.
    if seconds > max(time.time(), _WRITTEN) + _YEAR:
        return "that lies years in the future"
    if not 0 <= seconds < _YEAR and not is_calendar_time(seconds):
        return "from before 2000, as from a clock that was never set"
    return None


def why_clocks_differ(starts: Sequence[tuple[str, float]]) -> str | None:
    """A likely cause, from each recording's name and the time of its start."""
    if any(is_calendar_time(seconds) for _, seconds in starts):
        for name, seconds in starts:
            if not is_calendar_time(seconds):
                return f"the clock of {name} was never set"
    usual = sorted(seconds for _, seconds in starts)[(len(starts) - 1) // 2]
    for name, seconds in starts:
        apart = abs(seconds - usual)
        hours = round(2 * apart / _HOUR) / 2
        if 0 < hours <= 14 and abs(apart - hours * _HOUR) < 60:
            return f"{name} is {hours:g} h apart, as if one were in local time and not UTC"
        if scale := _TIME_SCALES.get(round(apart)):
            return f"{name} is {round(apart)} s apart, as if one were in {scale} and not UTC"
    return None
