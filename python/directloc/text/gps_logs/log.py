"""A GPS log as its file has it, whatever the format."""

import math
import re
from dataclasses import dataclass

from ..datetimes import parse_datetime


@dataclass
class LoggedPoint:
    """One entry of a log: seconds, a place, a height in metres and a heading in degrees."""

    time: float = math.nan
    """An entry without a place may have no time. It then comes just after the previous one."""
    place: tuple[float, float] | None = None
    """Latitude and longitude, or east and north. None: the logger had no fix."""
    height: float | None = None
    heading: float | None = None


@dataclass(frozen=True)
class Log:
    """The points of a GPS log. If `geodetic`, their places are latitude and longitude."""

    path: str
    points: list[LoggedPoint]
    geodetic: bool = True
    may_log_course: bool = False
    """Whether the format leaves open if its headings are the vehicle's or the GPS's course."""


def logged_time(text: str) -> float | None:
    """Unix seconds of a date and time, whose fields may lack their leading zeros; else None."""
    text = re.sub(r"^(\d{4})[/.](\d\d?)[/.]", r"\1-\2-", " ".join(text.split()))
    text = re.sub(r"^(\d\d?)([/.])(\d\d?)\2(\d{4})", _year_first, text)
    stamp = parse_datetime(re.sub(r"(?<=[-T :])(\d)(?!\d)", r"0\1", text))
    return float(stamp.seconds) if stamp else None


def _year_first(date: re.Match[str]) -> str:
    """With dots the day comes first. With slashes the date is left alone if either order fits."""
    day, separator, month, year = date.groups()
    if separator == "/" and int(day) <= 12 and int(day) != int(month):
        if int(month) <= 12:
            return date[0]
        day, month = month, day
    return f"{year}-{month}-{day}"
