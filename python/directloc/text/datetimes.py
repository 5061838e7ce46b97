"""Parses the dates and times in files, without loss of precision."""

import re
from datetime import datetime, timedelta, timezone
from fractions import Fraction
from typing import NamedTuple

from ..model.times import EPOCH

_DATETIME = re.compile(
    r"(\d{4})-?(\d\d)-?(\d\d)[T ](\d\d):?(\d\d):?([0-5]\d|60)(?:[.,](\d{1,40}))?"
    r" ?(?:([+-])(\d\d):?(\d\d)?)?(?:Z|UTC)?"
)


class Stamp(NamedTuple):
    """A timestamp in Unix seconds. It is a fraction, as a double resolves only 238 ns today."""

    seconds: Fraction
    resolution: Fraction
    """The value of the last digit written, in seconds."""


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
    whole = (moment - EPOCH) // timedelta(seconds=1) + second - zone
    resolution = Fraction(1, 10 ** len(decimals))
    return Stamp(whole + int(decimals or 0) * resolution, resolution)
