"""Times in seconds, and how they are written."""

from datetime import datetime, timedelta, timezone
from fractions import Fraction

EPOCH = datetime(1970, 1, 1, tzinfo=timezone.utc)
# A radio whose clock was never set counts from 0, so only the years 2000 to 2200 are taken as UTC.
_CALENDAR_SECONDS = (946_684_800, 7_258_118_400)


def is_calendar_time(seconds: float) -> bool:
    """Whether the time counts from the Unix epoch, and not from a radio's start."""
    return _CALENDAR_SECONDS[0] <= seconds < _CALENDAR_SECONDS[1]


def format_utc(seconds: float) -> str:
    """RFC 3339, to the millisecond."""
    moment = EPOCH + timedelta(milliseconds=round(seconds * 1e3))
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")


def format_time(seconds: float) -> str:
    return format_utc(seconds) if is_calendar_time(seconds) else f"{seconds:.6f}"


def split_time(time: Fraction) -> tuple[int, float]:
    """Whole seconds and a fraction, as in an rx_time tag."""
    seconds, fraction = divmod(time, 1)
    return (seconds, float(fraction)) if float(fraction) < 1 else (seconds + 1, 0.0)
