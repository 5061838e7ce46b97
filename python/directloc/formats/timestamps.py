"""Times in files."""

import re
from datetime import datetime, timedelta, timezone
from fractions import Fraction
from typing import NamedTuple

_EPOCH = datetime(1970, 1, 1, tzinfo=timezone.utc)
# Radios that were never told the time count from 0, so the years 2000 to 2200 are taken as UTC.
_CALENDAR_SECONDS = (946_684_800, 7_258_118_400)
_DATETIME = re.compile(
    r"(\d{4})-?(\d\d)-?(\d\d)[T ](\d\d):?(\d\d):?([0-5]\d|60)(?:[.,](\d{1,40}))?"
    r" ?(?:([+-])(\d\d):?(\d\d)?)?(?:Z|UTC)?"
)


class Stamp(NamedTuple):
    """Exact, since one double holds the present Unix time only to 238 ns."""

    seconds: Fraction
    resolution: Fraction
    """Seconds in the last digit written."""


def is_calendar_time(seconds: float) -> bool:
    return _CALENDAR_SECONDS[0] <= seconds < _CALENDAR_SECONDS[1]


def format_utc(seconds: float) -> str:
    """RFC 3339, to the millisecond."""
    moment = _EPOCH + timedelta(milliseconds=round(seconds * 1e3))
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")


def format_time(seconds: float) -> str:
    return format_utc(seconds) if is_calendar_time(seconds) else f"{seconds:.6f}"


def parse_datetime(text: str) -> Stamp | None:
    """RFC 3339, to any number of decimals. With no zone it is UTC. None if it is not a time."""
    match = _DATETIME.fullmatch(text.strip().upper())
    if not match:
        return None
    year, month, day, hour, minute, second = map(int, match.groups()[:6])
    decimals, sign, zone_hours, zone_minutes = match.groups("")[6:]
    try:
        moment = datetime(year, month, day, hour, minute, tzinfo=timezone.utc)
    except ValueError:
        return None
    zone = int(f"{sign}1") * (int(zone_hours or 0) * 3600 + int(zone_minutes or 0) * 60)
    whole = (moment - _EPOCH) // timedelta(seconds=1) + second - zone
    resolution = Fraction(1, 10 ** len(decimals))
    return Stamp(whole + int(decimals or 0) * resolution, resolution)
