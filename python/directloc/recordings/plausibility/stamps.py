"""Detects time stamps that no correct clock could have written."""

import time
from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise
from statistics import median

from ...model.times import is_calendar_time
from ..recording import Recording
from ..segments import HOST_JITTER_SECONDS

_HOUR, _YEAR = 3600, 365 * 86_400
# Time scales, by the seconds by which they lead UTC.
_TIME_SCALES = {18: "GPS time", 37: "TAI"}
# The start of 2027 in Unix time. It stands in for the present if this computer's clock is earlier.
_EARLIEST_PRESENT = 1_798_761_600
_REMEDY = "if the recordings began together, give --ignore-times"


def stamp_warning(recording: Recording) -> str | None:
    """A warning about the recording's time stamps, or None if they are plausible."""
    stamped = [(capture, capture.stamp) for capture in recording.captures if capture.stamp]
    if not stamped:
        return None
    name, seconds = recording.name, [stamp.seconds for _, stamp in stamped]
    for moment in (min(seconds), max(seconds)):
        if cause := _impossible_date(float(moment)):
            return f"{name} has a time stamp {cause}, so its fixes have wrong times; {_REMEDY}"
    if max(seconds) - min(seconds) > _YEAR:
        return f"the time stamps of {name} jump by years, as when a clock is set while recording"
    if not recording.sample_rate:
        return None
    rate = Fraction(recording.sample_rate)
    tolerance = max(HOST_JITTER_SECONDS, min(stamp.resolution for _, stamp in stamped))
    # For each pair of consecutive stamps: the seconds between them, and the duration of their
    # samples.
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
    # Extra time shows a wrong rate only if lost samples are counted. Otherwise it may be a gap.
    if len(steps) > 1 and (excess < -tolerance or (excess > tolerance and is_counted)):
        ratios = [float(elapsed / needed) for elapsed, needed in steps]
        ratio = median(ratios)
        if ratio > 0 and all(abs(each - ratio) < 0.2 * abs(ratio - 1) for each in ratios):
            return (
                f"the time stamps of {name} fit {recording.sample_rate / ratio:.6g} samples a "
                f"second, but it states {recording.sample_rate:.10g}; correct its sample rate"
            )
    if excess < -tolerance and not any(elapsed for elapsed, _ in steps):
        return f"the time stamps of {name} are all the same, so its clock stood still; {_REMEDY}"
    if (back := max((needed - elapsed for elapsed, needed in steps), default=0)) > tolerance:
        return (
            f"the time stamps of {name} step back by {float(back):.3g} s, so its clock was set "
            "while it recorded, and those before the step may be wrong"
        )
    return None


def _impossible_date(seconds: float) -> str | None:
    """What is wrong with a time, or None. Under a year from 0 passes as a radio's uptime."""
    if is_calendar_time(seconds / 1e3) or is_calendar_time(seconds / 1e6):
        return "that counts milliseconds or microseconds as seconds"
    # This computer's own clock may be in the past, if it has no clock battery.
    if seconds > max(time.time(), _EARLIEST_PRESENT) + _YEAR:
        return "that lies years in the future"
    if not 0 <= seconds < _YEAR and not is_calendar_time(seconds):
        return "from before 2000, as from a clock that was never set"
    return None


def why_clocks_differ(starts: Sequence[tuple[str, float]]) -> str | None:
    """A likely reason why recordings do not overlap, from each one's name and start time."""
    if any(is_calendar_time(seconds) for _, seconds in starts):
        for name, seconds in starts:
            if not is_calendar_time(seconds):
                return f"the clock of {name} was never set"
    median_start = sorted(seconds for _, seconds in starts)[(len(starts) - 1) // 2]
    for name, seconds in starts:
        difference = abs(seconds - median_start)
        hours = round(2 * difference / _HOUR) / 2
        if 0 < hours <= 14 and abs(difference - hours * _HOUR) < 60:
            return f"{name} is {hours:g} h apart, as if one were in local time and not UTC"
        if scale := _TIME_SCALES.get(round(difference)):
            return f"{name} is {round(difference)} s apart, as if one were in {scale} and not UTC"
    return None
