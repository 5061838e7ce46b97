"""Rows under a header, as spreadsheets, instruments and people write them."""

import csv
import re
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ..model.errors import DirectlocError
from .quantities import DEGREES, PLAIN, Units, parse_number

ANGLE = Units(DEGREES.shown, DEGREES.scales | {"radians": DEGREES.scales["rad"]})
_LINES_ABOVE_HEADER = 100

Rows = list[tuple[int, list[str]]]
"""Each row's line number and cells."""


@dataclass(frozen=True)
class Column:
    title: str
    name: str
    """What the title means; empty if it is of no use."""
    units: Units = PLAIN
    unit: str | None = None
    """The one that the title names."""
    element: int | None = None
    """In a table with columns for each element, such as `phase_deg_3`."""


@dataclass(frozen=True)
class Columns:
    """The cells of a table by the names of their columns, with errors that name the line."""

    path: str
    columns: dict[str, Column]
    lines: list[int]
    cells: dict[str, list[str]]

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def error(self, row: int, message: str) -> DirectlocError:
        return DirectlocError(f"{self.path}, line {self.lines[row]}: {message}")

    def check_version(self, newest: int) -> None:
        if "version" in self and (version := self.numbers("version").max()) > newest:
            raise DirectlocError(
                f"{self.path} is of version {version:g}, and this directloc reads version "
                f"{newest}; upgrade directloc"
            )

    def numbers(self, name: str) -> np.ndarray:
        """Angles come in degrees, lengths in metres and frequencies in Hz."""
        # Plain numbers are the rule, and a pattern may have a million.
        with suppress(ValueError):
            plain = np.array([float(cell) for cell in self.cells[name]])
            if np.isfinite(plain).all():
                return plain * self._scale(name)
        return np.array([self.number(name, row) for row in range(len(self.lines))])

    def number(self, name: str, row: int) -> float:
        cell, column = self.cells[name][row], self.columns[name]
        if not cell:
            raise self.error(row, f"the value under {column.title!r} is missing; fill it in")
        try:
            value = parse_number(with_decimal_point(cell), column.units)
        except DirectlocError as error:
            raise self.error(row, f"under {column.title!r}, {error}") from None
        return value if unit_in(cell) else value * self._scale(name)

    def optional_number(self, name: str, row: int) -> float | None:
        return self.number(name, row) if name in self and self.cells[name][row] else None

    def _scale(self, name: str) -> float:
        column = self.columns[name]
        return column.units.scales[column.unit] if column.unit else 1.0


def read_rows(
    path: str, text: str, column_of: Callable[[str], Column], example: str
) -> tuple[list[Column], Rows]:
    """`column_of` tells what a title means, and `example` is a header to suggest."""
    lines = text.split("\n")
    try:
        start, delimiter, columns = _find_header(lines, column_of)
        if sum(bool(column.name) for column in columns) < 2:
            raise DirectlocError(
                f"{path} has no header; make it a CSV table that starts with the line {example}"
            )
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
        for index, (column, unit) in enumerate(zip(columns, rows.pop(0)[1], strict=False)):
            joined = column_of(f"{column.title} {unit}")
            columns[index] = joined if joined.unit and not column.unit else column
    if not rows:
        raise DirectlocError(f"{path} has no rows under its header; check that it is whole")
    for number, cells in rows:
        if any(cells[len(columns) :]):
            raise DirectlocError(
                f"{path}, line {number}: {len(cells)} values under {len(columns)} titles; "
                "with decimal commas, separate the values by semicolons"
            )
        cells += [""] * (len(columns) - len(cells))
    return columns, rows


def words_of(title: str) -> list[str]:
    """In lower case: "gainDb_2" gives gain, db and 2."""
    return re.findall(r"[a-z]+|\d+|°", _plain(re.sub("(?<=[a-z]{2})(?=[A-Z])", " ", title)))


def unit_in(cell: str) -> str | None:
    unit = re.search("[a-z°]+$", _plain(cell[-20:]))
    return unit[0] if unit else None


def with_decimal_point(cell: str) -> str:
    """In a table's cell, one comma after any points is a decimal comma: nobody writes 1,000 dB."""
    if cell.count(",") == 1 and cell.rfind(".") < cell.find(","):
        return cell.replace(".", "").replace(",", ".")
    return cell.replace(".", "") if re.fullmatch(r"\d{1,3}(\.\d{3}){2,}", cell) else cell


def _plain(text: str) -> str:
    return unicodedata.normalize("NFKC", text.replace("º", "°")).casefold()


def _split(line: str, delimiter: str) -> list[str]:
    line = line.strip() if delimiter == " " else line
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip().strip("\u200b") for cell in cells]


def _find_header(
    lines: list[str], column_of: Callable[[str], Column]
) -> tuple[int, str, list[Column]]:
    """The line and delimiter that give the most known titles. NumPy's header starts with #."""
    candidates = [
        (start, delimiter, [column_of(title) for title in _split(line, delimiter)])
        for start, line in enumerate(line.lstrip("# ") for line in lines[:_LINES_ABOVE_HEADER])
        for delimiter in ",;\t| "
    ]
    return max(
        candidates, key=lambda found: (len({c.name for c in found[2] if c.name}), found[1] != " ")
    )
