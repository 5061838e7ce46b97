"""Reads delimited tables with a header, in the forms that spreadsheets and instruments write."""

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
    """A column's title as written, and what it was recognised as."""

    title: str
    name: str
    """The canonical name of the quantity; empty if the title is not recognised."""
    units: Units = PLAIN
    unit: str | None = None
    """The unit that the title names, if any."""
    element: int | None = None
    """The element's number, if the title has one, as `phase_deg_3` does."""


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
        """A column's values. Angles are in degrees, lengths in metres and frequencies in Hz."""
        # A fast path: most cells are bare numbers, and a pattern may have a million of them.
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
    """Finds the header, and returns the columns and the rows below it.

    `column_of` interprets a title. `example` is a header to suggest if none is found.
    """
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
    """The words of a title, in lower case: "gainDb_2" gives gain, db and 2."""
    return re.findall(r"[a-z]+|\d+|°", _normalised(re.sub("(?<=[a-z]{2})(?=[A-Z])", " ", title)))


def unit_in(cell: str) -> str | None:
    """The unit written at the end of a cell, if any."""
    unit = re.search("[a-z°]+$", _normalised(cell[-20:]))
    return unit[0] if unit else None


def with_decimal_point(cell: str) -> str:
    """The cell with a decimal comma made a point, and without points that group thousands.

    A single comma after any points is taken as a decimal comma, since nobody writes 1,000 dB.
    """
    if cell.count(",") == 1 and cell.rfind(".") < cell.find(","):
        return cell.replace(".", "").replace(",", ".")
    return cell.replace(".", "") if re.fullmatch(r"\d{1,3}(\.\d{3}){2,}", cell) else cell


def _normalised(text: str) -> str:
    return unicodedata.normalize("NFKC", text.replace("º", "°")).casefold()


def _split(line: str, delimiter: str) -> list[str]:
    line = line.strip() if delimiter == " " else line
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip().strip("\u200b") for cell in cells]


def _find_header(
    lines: list[str], column_of: Callable[[str], Column]
) -> tuple[int, str, list[Column]]:
    """The line index, delimiter and columns that give the most recognised titles.

    A leading # is ignored, because NumPy writes its header as a comment.
    """
    candidates = [
        (start, delimiter, [column_of(title) for title in _split(line, delimiter)])
        for start, line in enumerate(line.lstrip("# ") for line in lines[:_LINES_ABOVE_HEADER])
        for delimiter in ",;\t| "
    ]
    return max(
        candidates, key=lambda found: (len({c.name for c in found[2] if c.name}), found[1] != " ")
    )
