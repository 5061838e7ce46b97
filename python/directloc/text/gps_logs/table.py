"""Reads a route from a table, recognising the column titles that phones and loggers use."""

import re

from ...model.errors import DirectlocError, warn
from ...model.times import is_calendar_time
from ..columns import ANGLE, Column, Columns, Rows, read_rows, with_decimal_point, words_of
from ..quantities import METRES, PLAIN, SECONDS, parse_coordinate, quoted
from .log import Log, LoggedPoint, logged_time
from .table_marks import FIX_TITLES, hemisphere_column, rows_without_fix

ROUTE_VERSION = 1
_HEADERS = "time,lat,lon or time,east,north"
_TITLES = {
    "time": ("time", "timestamp", "datetime", "date time", "time stamp", "utc", "unix", "epoch"),
    "date": ("date",),
    "ms": ("ms", "millisecond", "milliseconds"),
    "lat": ("lat", "latitude", "latitude n s", "lat n s"),
    "lon": ("lon", "longitude", "long", "lng", "longitude e w", "lon e w"),
    "alt": ("alt", "altitude", "ele", "elevation", "height"),
    "east": ("east",),
    "north": ("north",),
    "up": ("up",),
    "heading": ("heading",),
    "true_heading": ("true heading", "heading true", "compass", "compass heading"),
    "provider": ("provider",),
    "tag": ("tag",),
    "version": ("version",),
}
_NAMES = {title: name for name, titles in _TITLES.items() for title in titles}
_UNITS = dict.fromkeys(("alt", "east", "north", "up"), METRES) | {"time": SECONDS}
_UNITS |= dict.fromkeys(("heading", "true_heading"), ANGLE)
# Words in a title that do not change which quantity it names.
_IGNORED_WORDS = {"gps", "location", "utc", "gmt", "unix", "epoch", "iso", "8601", "wgs", "84"}
_IGNORED_WORDS |= {"hae", "seconds", "deg", "degrees", "°"}
_NO_VALUE = ("", "nan", "na", "n/a", "null", "none", "-")
# What phones and receivers give for a heading that they do not know.
_NO_HEADING = (-1, 511, 655.35, 999, 999.9, -999, 9999)
# So many rows of one layout are taken for the work of a logger.
_ALIKE_ROWS = 5


def read_route_table(path: str, text: str) -> Log:
    columns, rows = read_rows(path, text, _column, _HEADERS)
    if _is_cut_off(text, rows):
        warn(f"{path} is cut off, so its last line is left out")
        rows.pop()
    # Apps often give the time in several forms; the first is taken.
    index_of = {
        column.name: index for index, column in reversed(list(enumerate(columns))) if column.name
    }
    if "time" not in index_of and "date" in index_of:
        index_of["time"] = index_of.pop("date")
    is_true = "true_heading" in index_of or "version" in index_of
    if "true_heading" in index_of:
        index_of["heading"] = index_of.pop("true_heading")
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
    titles = [" ".join(_keywords(column.title)) for column in columns]
    cells = [[row[index].lower() for _, row in rows] for index in range(len(columns))]
    without_fix: set[int] = set()
    for title, column in zip(titles, cells, strict=True):
        without_fix |= rows_without_fix(title, column) if title in FIX_TITLES else set()
    letters = {
        name: hemisphere_column(name, index_of[name], titles, cells) if geodetic else None
        for name in axes[:2]
    }
    points = [
        _without_fix(table, row) if row in without_fix else _point(table, row, axes, letters)
        for row in range(len(rows))
        # A phone may add places from its mobile network, which are hundreds of metres off.
        if not ("provider" in table and table.cells["provider"][row] == "network")
    ]
    return Log(path, points, geodetic, may_log_course=not is_true)


def _is_cut_off(text: str, rows: Rows) -> bool:
    """Whether the last line is unfinished, and shorter than those of a logger's fixed layout."""

    def layout(cells: list[str]) -> tuple[int, int]:
        last = max(index for index, cell in enumerate(cells) if cell)
        return last, len(cells[last].partition(".")[2])

    if text.endswith("\n") or len(rows) <= _ALIKE_ROWS:
        return False
    *earlier, last = (layout(cells) for _, cells in rows[-_ALIKE_ROWS - 1 :])
    return last[0] < min(earlier)[0] or (len(set(earlier)) == 1 and last < earlier[0])


def _keywords(title: str) -> list[str]:
    words = words_of(title)
    return [word for word in words if word not in _IGNORED_WORDS] or words[:1]


def _column(title: str) -> Column:
    """Interprets a title as a known name of up to three words, and an optional unit."""
    keywords = _keywords(title)
    for count in (3, 2, 1):
        name, rest = _NAMES.get(" ".join(keywords[:count]), ""), keywords[count:]
        units = _UNITS.get(name, PLAIN)
        rest = rest[1:] if rest[1:] and rest[0] == "in" else rest
        if name and (not rest or (len(rest) == 1 and rest[0] in units.scales)):
            return Column(title, name, units, rest[0] if rest else None)
    return Column(title, "")


def _point(
    table: Columns, row: int, axes: tuple[str, str, str], letters: dict[str, list[str] | None]
) -> LoggedPoint:
    if not all(table.cells[name][row] for name in ("time", *axes[:2])):
        return _without_fix(table, row)
    first, second = (_coordinate(table, name, row, letters[name]) for name in axes[:2])
    # Until it has a fix, a logger writes 0, 0 and perhaps a date of zeros.
    if axes[0] == "lat" and first == second == 0:
        return _without_fix(table, row)
    height, heading = (table.optional_number(name, row) for name in (axes[2], "heading"))
    heading = None if heading in _NO_HEADING else heading
    return LoggedPoint(_time(table, row), (first, second), height, heading)


def _without_fix(table: Columns, row: int) -> LoggedPoint:
    try:
        return LoggedPoint(_time(table, row))
    except DirectlocError:
        return LoggedPoint()


def _coordinate(table: Columns, name: str, row: int, letters: list[str] | None) -> float:
    cell = table.cells[name][row]
    if name in ("east", "north"):
        return table.number(name, row)
    try:
        degrees = parse_coordinate(with_decimal_point(cell), "NS" if name == "lat" else "EW")
    except DirectlocError as error:
        raise table.error(row, f"under {table.columns[name].title!r}, {error}") from None
    # Some loggers give both the sign and the letter.
    return -abs(degrees) if letters and letters[row][:1] in ("s", "w") else degrees


def _time(table: Columns, row: int) -> float:
    cell = table.cells["time"][row]
    day = table.cells["date"][row] if "date" in table else ""
    if is_packed := bool(
        re.fullmatch(r"\d{6}|\d{8}", day) and re.fullmatch(r"\d{1,6}(\.\d+)?", cell)
    ):
        whole, point, decimals = cell.partition(".")
        # Six digits may begin with the day or the year. Columbus loggers, which tag each row, begin
        # with the year.
        day, cell = f"20{day}"[-8:] if "tag" in table else day, whole.zfill(6) + point + decimals
    for text in (cell, f"{day} {cell}"):
        if (seconds := logged_time(text)) is not None:
            milliseconds = table.optional_number("ms", row) or 0
            return seconds + (milliseconds / 1e3 if seconds % 1 == 0 and milliseconds < 1e3 else 0)
    if is_packed or re.search(r"\d[:/]\d|\d-\d", cell):
        written = quoted(f"{day} {cell}".strip())
        raise table.error(row, f"the time {written} is unclear; write it as 2025-06-30T14:05:09Z")
    seconds = table.number("time", row)
    # Unix time may be in seconds, or milli-, micro- or nanoseconds. Only one gives a plausible
    # date.
    scaled = (seconds / scale for scale in (1, 1e3, 1e6, 1e9))
    return next(filter(is_calendar_time, scaled), seconds)
