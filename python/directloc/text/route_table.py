"""Reads a route from a table, recognising the column titles that phones and loggers use."""

import re

from ..model.errors import DirectlocError
from ..model.times import is_calendar_time
from .columns import ANGLE, Column, Columns, read_rows, with_decimal_point, words_of
from .datetimes import parse_datetime
from .gps_logs import Log, LoggedPoint
from .quantities import METRES, PLAIN, SECONDS, parse_coordinate, quoted

ROUTE_VERSION = 1
_HEADERS = "time,lat,lon or time,east,north"
_TITLES = {
    "time": ("time", "timestamp", "datetime", "date time", "time stamp", "utc", "unix", "epoch"),
    "date": ("date",),
    "lat": ("lat", "latitude"),
    "lon": ("lon", "longitude", "long", "lng"),
    "alt": ("alt", "altitude", "ele", "elevation", "height"),
    "east": ("east",),
    "north": ("north",),
    "up": ("up",),
    "heading": ("heading",),
    "version": ("version",),
}
_NAMES = {title: name for name, titles in _TITLES.items() for title in titles}
_UNITS = dict.fromkeys(("alt", "east", "north", "up"), METRES) | {"heading": ANGLE, "time": SECONDS}
# Words in a title that do not change which quantity it names.
_IGNORED_WORDS = {
    "gps",
    "location",
    "utc",
    "gmt",
    "unix",
    "epoch",
    "iso",
    "8601",
    "wgs",
    "84",
    "true",
}
_IGNORED_WORDS |= {"seconds", "deg", "degrees", "°"}
_NO_VALUE = ("", "nan", "na", "n/a", "null", "none", "-")


def read_route_table(path: str, text: str) -> Log:
    columns, rows = read_rows(path, text, _column, _HEADERS)
    # Apps often give the time in several forms; the first is taken.
    index_of = {
        column.name: index for index, column in reversed(list(enumerate(columns))) if column.name
    }
    if "time" not in index_of and "date" in index_of:
        index_of["time"] = index_of.pop("date")
    table = Columns(
        path,
        {name: columns[index] for name, index in index_of.items()},
        [line for line, _ in rows],
        {
            name: ["" if row[index].lower() in _NO_VALUE else row[index] for _, row in rows]
            for name, index in index_of.items()
        },
    )
    table.check_version(ROUTE_VERSION)
    geodetic = "lat" in table or not ("east" in table or "north" in table)
    axes = ("lat", "lon", "alt") if geodetic else ("east", "north", "up")
    for name in ("time", *axes[:2]):
        if name not in table:
            raise DirectlocError(f"{path} has no column {name!r}; a route needs {_HEADERS}")
    return Log(path, [_point(table, row, axes) for row in range(len(rows))], geodetic)


def _column(title: str) -> Column:
    """Interprets a title as a known name of one or two words, and an optional unit."""
    words = words_of(title)
    keywords = [word for word in words if word not in _IGNORED_WORDS] or words[:1]
    for count in (2, 1):
        name, rest = _NAMES.get(" ".join(keywords[:count]), ""), keywords[count:]
        units = _UNITS.get(name, PLAIN)
        rest = rest[1:] if rest[1:] and rest[0] == "in" else rest
        if name and (not rest or (len(rest) == 1 and rest[0] in units.scales)):
            return Column(title, name, units, rest[0] if rest else None)
    return Column(title, "")


def _point(table: Columns, row: int, axes: tuple[str, str, str]) -> LoggedPoint:
    time = _time(table, row)
    if not (table.cells[axes[0]][row] and table.cells[axes[1]][row]):
        return LoggedPoint(time)
    place = _coordinate(table, axes[0], row), _coordinate(table, axes[1], row)
    height, heading = (table.optional_number(name, row) for name in (axes[2], "heading"))
    # Phones give -1 for a heading that they do not know.
    return LoggedPoint(time, place, height, None if heading == -1 else heading)


def _coordinate(table: Columns, name: str, row: int) -> float:
    cell = table.cells[name][row]
    if name in ("east", "north"):
        return table.number(name, row)
    try:
        return parse_coordinate(with_decimal_point(cell), "NS" if name == "lat" else "EW")
    except DirectlocError as error:
        raise table.error(row, f"under {table.columns[name].title!r}, {error}") from None


def _time(table: Columns, row: int) -> float:
    cell = table.cells["time"][row]
    dated = f"{table.cells['date'][row]} {cell}" if "date" in table else cell
    for text in (cell, dated):
        if stamp := parse_datetime(re.sub(r"^(\d{4})[/.](\d\d)[/.]", r"\1-\2-", text)):
            return float(stamp.seconds)
    if re.search(r"\d[:/]\d|\d-\d", cell):
        raise table.error(
            row, f"the time {quoted(cell)} is unclear; write it as 2025-06-30T14:05:09Z"
        )
    seconds = table.number("time", row)
    # Unix time may be in seconds, or milli-, micro- or nanoseconds. Only one gives a plausible
    # date.
    scaled = (seconds / scale for scale in (1, 1e3, 1e6, 1e9))
    return next(filter(is_calendar_time, scaled), seconds)
