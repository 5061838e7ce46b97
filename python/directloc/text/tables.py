"""Tables of numbers, as spreadsheets, instruments and people write them."""

import csv
import re
import unicodedata
from contextlib import suppress
from dataclasses import dataclass
from difflib import get_close_matches
from os import PathLike

import numpy as np

from ..model.errors import DirectlocError
from .decoding import read_text
from .quantities import DEGREES, HERTZ, PLAIN, Units, parse_number

TABLE_VERSION = 1
_LINES_ABOVE_HEADER = 100

_DECIBELS = ("db", "dbi", "dbm", "dbfs")
_LEVEL = Units("dB, or none if it is linear", dict.fromkeys((*_DECIBELS, "linear", "lin"), 1))
_ANGLE = Units(DEGREES.shown, DEGREES.scales | {"radians": DEGREES.scales["rad"]})
_UNITS = {
    "azimuth": _ANGLE,
    "elevation": _ANGLE,
    "phase": _ANGLE,
    "frequency": HERTZ,
    "gain": _LEVEL,
    "amplitude": _LEVEL,
}
_ALIASES = {
    **{name: name for name in (*_UNITS, "version", "site", "element", "real", "imag")},
    **dict.fromkeys(("az", "bearing"), "azimuth"),
    **dict.fromkeys(("el", "elev"), "elevation"),
    **dict.fromkeys(("channel", "antenna", "ch", "ant"), "element"),
    **dict.fromkeys(("magnitude", "mag", "amp"), "amplitude"),
    **dict.fromkeys(("re", "i"), "real"),
    **dict.fromkeys(("im", "imaginary", "q"), "imag"),
    "freq": "frequency",
}
_RESPONSE_COLUMNS = ("gain", "amplitude", "phase", "real", "imag")


@dataclass(frozen=True)
class _Column:
    title: str
    name: str
    unit: str | None
    element: int | None
    """In a table with columns for each element, such as `phase_deg_3`."""


@dataclass(frozen=True)
class Table:
    """One row for each response of one element, however the file was laid out."""

    path: str
    columns: dict[str, _Column]
    lines: list[int]
    cells: dict[str, list[str]]

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def error(self, row: int, message: str) -> DirectlocError:
        return DirectlocError(f"{self.path}, line {self.lines[row]}: {message}")

    def numbers(self, name: str) -> np.ndarray:
        """Angles come in degrees and frequencies in Hz."""
        # Plain numbers are the rule, and a pattern may have a million.
        with suppress(ValueError):
            plain = np.array([float(cell) for cell in self.cells[name]])
            if np.isfinite(plain).all():
                return plain * self._scale(name)
        return np.array([self.number(name, row) for row in range(len(self.lines))])

    def element_numbers(self) -> np.ndarray:
        numbers = self.numbers("element")
        for row in np.flatnonzero((numbers != np.round(numbers)) | (abs(numbers - 5e5) > 5e5)):
            raise self.error(row, f"{numbers[row]:g} is no element number; count 0, 1, 2, ...")
        return numbers.astype(int)

    def responses(self) -> np.ndarray:
        """Complex, from real and imaginary parts or from level and phase."""
        if "real" in self and "imag" in self:
            return self.numbers("real") + 1j * self.numbers("imag")
        phases = self.numbers("phase")
        if self._unit("phase") is None and 0 < abs(phases).max() <= 2 * np.pi + 0.01:
            raise self._ambiguous("phase", "phase_deg or phase_rad")
        return self._amplitudes() * np.exp(1j * np.radians(phases))

    def _amplitudes(self) -> np.ndarray:
        name = "gain" if "gain" in self else "amplitude"
        levels, unit = self.numbers(name), self._unit(name)
        if unit in _DECIBELS:
            for row in np.flatnonzero(abs(levels) > 1000):
                raise self.error(row, f"{levels[row]:g} dB is impossible; check its decimal mark")
            return 10 ** (levels / 20)
        if unit is None and (name == "gain" or levels.min() < 0):
            raise self._ambiguous(name, "gain_db, or amplitude if it is linear")
        return levels

    def _unit(self, name: str) -> str | None:
        return self.columns[name].unit or _unit_in(self.cells[name][0])

    def _ambiguous(self, name: str, choices: str) -> DirectlocError:
        title = self.columns[name].title
        return DirectlocError(f"{self.path}: the unit of {title!r} is unclear; call it {choices}")

    def number(self, name: str, row: int) -> float:
        cell, column, units = self.cells[name][row], self.columns[name], _UNITS.get(name, PLAIN)
        if not cell:
            raise self.error(row, f"the value under {column.title!r} is missing; fill it in")
        try:
            value = parse_number(_with_decimal_point(cell), units)
        except DirectlocError as error:
            raise self.error(row, f"under {column.title!r}, {error}") from None
        unit = _unit_in(cell)
        if unit and units is _LEVEL and (unit in _DECIBELS) != (self._unit(name) in _DECIBELS):
            raise self.error(row, f"{column.title!r} mixes dB with linear values; use one of them")
        return value if unit else value * self._scale(name)

    def _scale(self, name: str) -> float:
        unit = self.columns[name].unit
        return _UNITS[name].scales[unit] if unit else 1.0


def read_table(path: str | PathLike[str], key: str) -> Table:
    """Read a table of element responses by `key`: "azimuth" or "site"."""
    lines = read_text(path).split("\n")
    try:
        start, delimiter, columns = _find_header(str(path), lines, key)
        rows = [
            (number, cells)
            for number, line in enumerate(lines[start + 1 :], start + 2)
            if any(cells := _split(line, delimiter))
            and not line.lstrip().startswith(("#", "```"))
            and line != lines[start]
        ]
    except csv.Error as error:
        raise DirectlocError(f"{path} is not a table ({error}); save it as CSV") from None
    if rows and not re.search(r"\d", "".join(rows[0][1])):
        # Instruments put the units on a row of their own.
        units = rows.pop(0)[1] + [""] * len(columns)
        columns = [_with_unit(column, unit) for column, unit in zip(columns, units, strict=False)]
    if not rows:
        raise DirectlocError(f"{path} has no rows under its header; add one for each element")
    for number, cells in rows:
        if any(cells[len(columns) :]):
            raise DirectlocError(
                f"{path}, line {number}: {len(cells)} values under {len(columns)} titles; "
                "with decimal commas, separate the values by semicolons"
            )
    table = _one_element_a_row(str(path), columns, rows)
    if "version" in table and (version := table.numbers("version").max()) > TABLE_VERSION:
        raise DirectlocError(
            f"{path} is of version {version:g}, and this directloc reads version {TABLE_VERSION}; "
            "upgrade directloc"
        )
    _check_columns(table, key, columns)
    return table


def _plain(text: str) -> str:
    return unicodedata.normalize("NFKC", text.replace("º", "°")).casefold()


def _unit_in(cell: str) -> str | None:
    unit = re.search("[a-z°]+$", _plain(cell[-20:]))
    return unit[0] if unit else None


def _with_decimal_point(cell: str) -> str:
    """In a table's cell, one comma after any points is a decimal comma: nobody writes 1,000 dB."""
    if cell.count(",") == 1 and cell.rfind(".") < cell.find(","):
        return cell.replace(".", "").replace(",", ".")
    return cell.replace(".", "") if re.fullmatch(r"\d{1,3}(\.\d{3}){2,}", cell) else cell


def _split(line: str, delimiter: str) -> list[str]:
    line = line.strip() if delimiter == " " else line
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip().strip("\u200b") for cell in cells]


def _column(title: str) -> _Column:
    words = re.findall(r"[a-z]+|\d+|°", _plain(re.sub("(?<=[a-z]{2})(?=[A-Z])", " ", title)))
    numbers = [int(word[:9]) for word in words if word.isdigit()]
    names = [_ALIASES[word] for word in words if word in _ALIASES]
    if numbers:
        names = [name for name in names if name in _RESPONSE_COLUMNS]
    name = names[0] if names else ""
    unit = next((word for word in words if word in _UNITS.get(name, PLAIN).scales), None)
    # "phase error" or "gain sigma" is some other column.
    fillers = ("in", "name", "number", "no", "index", "id", "angle", "part", unit)
    if any(word not in _ALIASES and word not in fillers and not word.isdigit() for word in words):
        name = ""
    return _Column(title, name, unit, numbers[0] if numbers else None)


def _with_unit(column: _Column, unit: str) -> _Column:
    joined = _column(f"{column.title} {unit}")
    return joined if joined.unit and not column.unit else column


def _find_header(path: str, lines: list[str], key: str) -> tuple[int, str, list[_Column]]:
    """The line and delimiter that give the most known titles. NumPy's header starts with #."""
    candidates = [
        (start, delimiter, [_column(title) for title in _split(line, delimiter)])
        for start, line in enumerate(line.lstrip("# ") for line in lines[:_LINES_ABOVE_HEADER])
        for delimiter in ",;\t| "
    ]
    start, delimiter, columns = max(
        candidates, key=lambda found: (len({c.name for c in found[2] if c.name}), found[1] != " ")
    )
    if sum(bool(column.name) for column in columns) < 2:
        raise DirectlocError(
            f"{path} has no header; make it a CSV table that starts with the line "
            f"{key},element,gain_db,phase_deg"
        )
    return start, delimiter, columns


def _one_element_a_row(
    path: str, columns: list[_Column], rows: list[tuple[int, list[str]]]
) -> Table:
    place: dict[tuple[str, int | None], int] = {}
    for index, column in enumerate(columns):
        if column.name and place.setdefault((column.name, column.element), index) != index:
            twin = columns[place[column.name, column.element]].title
            raise DirectlocError(f"{path}: {column.title!r} repeats {twin!r}; remove one column")
    named = {column.name: column for column in columns if column.name}
    elements = sorted({element for _, element in place if element is not None})
    cells: dict[str, list[str]] = {name: [] for name in named}
    for element in list[int | None](elements) or [None]:
        for name, column in named.items():
            at = place.get((name, element), place.get((name, None)))
            if at is None or columns[at].unit != column.unit:
                raise DirectlocError(
                    f"{path}: element {element} has no column like {column.title!r}; add it"
                )
            cells[name] += [row[at] if at < len(row) else "" for _, row in rows]
    if elements:
        named["element"] = _column("element")
        cells["element"] = [str(element) for element in elements for _ in rows]
    return Table(path, named, [number for number, _ in rows] * max(len(elements), 1), cells)


def _check_columns(table: Table, key: str, columns: list[_Column]) -> None:
    unknown = [column.title for column in columns if not column.name and column.title]
    needed = [key, "element"]
    if "real" in table or "imag" in table:
        needed += ["real", "imag"]
    else:
        needed += ["phase", "amplitude" if "amplitude" in table else "gain"]
    # A misspelt optional column would otherwise be passed over in silence.
    for name in (*needed, "elevation", "frequency"):
        if name in table:
            continue
        for title in unknown:
            if get_close_matches(name, re.findall("[a-z]+", _plain(title)), cutoff=0.75):
                raise DirectlocError(
                    f"{table.path}: unknown column {title!r}; did you mean {name!r}?"
                )
        if name in needed:
            raise DirectlocError(
                f"{table.path} has no column {name!r}; it needs {key}, element, and either "
                "gain_db and phase_deg or real and imag"
            )


def element_indices(numbers: np.ndarray, channels: int, where: str) -> np.ndarray:
    """Element numbers, which may count from 0 or from 1, as channel indices."""
    present = np.unique(numbers)
    if present[0] > 1 or not np.array_equal(present - present[0], np.arange(channels)):
        listed = ", ".join(map(str, present[:20]))
        raise DirectlocError(
            f"{where} has {len(present)} elements ({listed}); it needs {channels}, "
            f"numbered 0 to {channels - 1}"
        )
    return numbers - present[0]
