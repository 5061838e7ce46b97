"""Reads the tables of complex element responses that calibration and pattern files hold."""

from dataclasses import dataclass
from difflib import get_close_matches
from os import PathLike

import numpy as np

from ..model.errors import DirectlocError
from .columns import ANGLE, Column, Columns, Rows, read_rows, unit_in, words_of
from .decoding import read_text
from .quantities import HERTZ, PLAIN, Units

_DECIBELS = ("db", "dbi", "dbm", "dbfs")
_LEVEL = Units("dB, or none if it is linear", dict.fromkeys((*_DECIBELS, "linear", "lin"), 1))
HEADINGS = ("heading", "heading_error", "scenario_heading")
"""The columns of a calibration file that hold a site's measured heading."""
_UNITS = {
    "azimuth": ANGLE,
    "elevation": ANGLE,
    "phase": ANGLE,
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
class Table(Columns):
    """A table with one complex response of one element in each row, whatever the file's layout."""

    def element_numbers(self) -> np.ndarray:
        numbers = self.numbers("element")
        for row in np.flatnonzero((numbers != np.round(numbers)) | (abs(numbers - 5e5) > 5e5)):
            raise self.error(row, f"{numbers[row]:g} is no element number; count 0, 1, 2, ...")
        return numbers.astype(int)

    def responses(self) -> np.ndarray:
        """Each row's complex response, from real and imaginary parts or from level and phase."""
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
        return self.columns[name].unit or unit_in(self.cells[name][0])

    def _ambiguous(self, name: str, choices: str) -> DirectlocError:
        title = self.columns[name].title
        return DirectlocError(f"{self.path}: the unit of {title!r} is unclear; call it {choices}")

    def number(self, name: str, row: int) -> float:
        value, column = super().number(name, row), self.columns[name]
        unit = unit_in(self.cells[name][row]) if column.units is _LEVEL else None
        if unit and (unit in _DECIBELS) != (self._unit(name) in _DECIBELS):
            raise self.error(row, f"{column.title!r} mixes dB with linear values; use one of them")
        return value


def read_table(path: str | PathLike[str], key: str, newest_version: int = 1) -> Table:
    """Read a table of element responses by `key`: "azimuth" or "site"."""
    example = f"{key},element,gain_db,phase_deg"
    columns, rows = read_rows(str(path), read_text(path), _column, example)
    table = _to_long_format(str(path), columns, rows)
    table.check_version(newest_version)
    _check_columns(table, key, columns)
    return table


def _column(title: str) -> Column:
    """Interprets a title as a quantity, with an optional unit and element number."""
    words = words_of(title)
    numbers = [int(word[:9]) for word in words if word.isdigit()]
    names = [_ALIASES[word] for word in words if word in _ALIASES]
    if "coupling" in words and len(numbers) == 1 and names in (["real"], ["imag"]):
        return Column(title, f"coupling_{names[0]}_{numbers[0]}")
    if (phrase := "_".join(word for word in words if word not in ANGLE.scales)) in HEADINGS:
        return Column(title, phrase, ANGLE, next((w for w in words if w in ANGLE.scales), None))
    if numbers:
        names = [name for name in names if name in _RESPONSE_COLUMNS]
    name = names[0] if names else ""
    units = _UNITS.get(name, PLAIN)
    unit = next((word for word in words if word in units.scales), None)
    # A title with any unknown word, such as "phase error" or "gain sigma", is a different quantity.
    fillers = ("in", "name", "number", "no", "index", "id", "angle", "part", unit)
    if any(word not in _ALIASES and word not in fillers and not word.isdigit() for word in words):
        name = ""
    return Column(title, name, units, unit, numbers[0] if numbers else None)


def _to_long_format(path: str, columns: list[Column], rows: Rows) -> Table:
    """The table with one row for each element, even if the file has columns for each element."""
    index_of: dict[tuple[str, int | None], int] = {}
    for index, column in enumerate(columns):
        if column.name and index_of.setdefault((column.name, column.element), index) != index:
            duplicate = columns[index_of[column.name, column.element]].title
            raise DirectlocError(
                f"{path}: {column.title!r} repeats {duplicate!r}; remove one column"
            )
    named = {column.name: column for column in columns if column.name}
    elements = sorted({element for _, element in index_of if element is not None})
    cells: dict[str, list[str]] = {name: [] for name in named}
    for element in list[int | None](elements) or [None]:
        for name, column in named.items():
            column_index = index_of.get((name, element), index_of.get((name, None)))
            if column_index is None or columns[column_index].unit != column.unit:
                raise DirectlocError(
                    f"{path}: element {element} has no column like {column.title!r}; add it"
                )
            cells[name] += [row[column_index] for _, row in rows]
    if elements:
        named["element"] = _column("element")
        cells["element"] = [str(element) for element in elements for _ in rows]
    return Table(path, named, [number for number, _ in rows] * max(len(elements), 1), cells)


def _check_columns(table: Table, key: str, columns: list[Column]) -> None:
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
            if get_close_matches(name, words_of(title), cutoff=0.75):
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
