"""Reads and writes the CSV file of the sites' calibrations, which has a row for each element."""

import csv
import io
import os
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ..model.calibration import SiteCalibration
from ..model.errors import DirectlocError
from ..model.names import as_spelt_in, name_key
from ..model.whole_files import write_whole
from ..text.tables import HEADINGS, Table, element_indices, read_table

CALIBRATION_VERSION = 2
"""The newest file format. Version 1 has only gains, and is written if there is nothing else."""
# A name that starts with one of these is written after an apostrophe, so that a spreadsheet does
# not take it for a formula, nor the table reader for a comment.
_NEEDS_APOSTROPHE = ("=", "+", "-", "@", "'", "#")


def load_calibration(path: str | os.PathLike[str]) -> dict[str, SiteCalibration]:
    """Each site's calibration, by name."""
    table = read_table(path, "site", CALIBRATION_VERSION)
    names = [cell.removeprefix("'") for cell in table.cells["site"]]
    numbers, gains = table.element_numbers(), table.responses()
    rows_of: dict[str, dict[int, int]] = {}
    for row, (name, number) in enumerate(zip(names, numbers, strict=True)):
        if not name:
            raise table.error(row, "the site's name is missing; give it on every row")
        if not 1e-10 < abs(gains[row]) < 1e10:
            raise table.error(row, "no working channel has this gain; calibrate the site again")
        first = rows_of.setdefault(as_spelt_in(rows_of, name), {}).setdefault(number, row)
        if first != row:
            raise table.error(
                row, f"element {number} of {name} is on line {table.lines[first]} too; remove one"
            )
    calibrations = {}
    for name, by_number in rows_of.items():
        rows = [by_number[number] for number in sorted(by_number)]
        element_indices(numbers[rows], len(rows), f"{path}: site {name}")
        frequency, *others = {table.optional_number("frequency", row) for row in rows}
        if others or (frequency is not None and frequency <= 0):
            raise table.error(rows[0], f"site {name} needs one frequency, above 0, on all its rows")
        coupling = _coupling(table, rows, name)
        headings = _headings(table, rows, name)
        calibrations[name] = SiteCalibration(
            gains[rows], frequency, Path(path), coupling, *headings
        )
    return calibrations


def _headings(table: Table, rows: list[int], name: str) -> tuple[float | None, ...]:
    """The site's measured heading, its error, and the scenario's heading when it was measured.

    Each value may stand on all of the site's rows, or on just one.
    """
    values = []
    for key in HEADINGS:
        given = {table.optional_number(key, row) for row in rows} - {None}
        if len(given) > 1:
            raise table.error(rows[0], f"site {name} has several values of {key}; give it one")
        values.append(given.pop() if given else None)
    heading, error, _ = values
    if error is not None and (heading is None or error < 0):
        raise table.error(rows[0], f"the heading_error of {name} needs a heading, and no sign")
    return tuple(values)


def _coupling(table: Table, rows: list[int], name: str) -> np.ndarray | None:
    """The site's coupling matrix, or None. Element i's table row holds row i of the matrix."""
    filled = {
        key
        for key, cells in table.cells.items()
        if key.startswith("coupling") and any(cells[row] for row in rows)
    }
    if not filled:
        return None
    first = 0 if "coupling_real_0" in table else 1
    keys = _coupling_titles(range(first, first + len(rows)))
    if filled != set(keys):
        raise table.error(
            rows[0],
            f"site {name} has {len(rows)} row(s), so its coupling is {keys[0]} to {keys[-1]}; "
            "check its name on each row, and those columns",
        )
    coupling = np.array([[table.number(key, row) for key in keys] for row in rows]).view(complex)
    if not np.linalg.cond(coupling) < 1e6:
        raise table.error(rows[0], f"no working array has the coupling of {name}; calibrate again")
    return coupling


def _coupling_titles(elements: range) -> list[str]:
    return [f"coupling_{part}_{element}" for element in elements for part in ("real", "imag")]


def calibrations_at(path: str | os.PathLike[str]) -> dict[str, SiteCalibration]:
    """The calibrations in a file that is about to be updated; empty if the file is new.

    Raises DirectlocError if the file holds anything else, so that it is not overwritten.
    """
    target = Path(path)
    if not target.parent.is_dir() or (target.exists() and not target.is_file()):
        raise DirectlocError(f"cannot write {path}; name a file in a folder that exists")
    if not target.exists() or target.stat().st_size == 0:
        return {}
    try:
        return load_calibration(path)
    except DirectlocError as error:
        raise DirectlocError(f"{path} is left as it is, so name another file: {error}") from None


def save_calibration(
    path: str | os.PathLike[str], calibrations: Mapping[str, SiteCalibration]
) -> None:
    """Replace the file in one step, so that a reader never sees half of it."""
    titles = ["version", "site", "element", "frequency_hz", "gain_db", "phase_deg"]
    version = 1 if all(each.is_only_gains for each in calibrations.values()) else 2
    if version == 2:
        coupled = (len(each.gains) for each in calibrations.values() if each.coupling is not None)
        titles += [f"{key}_deg" for key in HEADINGS]
        titles += _coupling_titles(range(max(coupled, default=0)))
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(titles)
    # If several names differ only in spelling, the last is kept, since it is the newest.
    for name, calibration in {name_key(item[0]): item for item in calibrations.items()}.values():
        cell = f"'{name}" if name.startswith(_NEEDS_APOSTROPHE) else name
        for element in range(len(calibration.gains)):
            row = [version, cell, element, *_cells(calibration, element)]
            writer.writerow((row + [""] * len(titles))[: len(titles)])
    write_whole(path, text.getvalue().encode())


def _cells(calibration: SiteCalibration, element: int) -> list[str]:
    gain = calibration.gains[element]
    values = [20 * np.log10(abs(gain)), np.angle(gain, deg=True)]
    values += [getattr(calibration, key) for key in HEADINGS]
    cells = [f"{calibration.frequency:.12g}" if calibration.frequency else ""]
    cells += ["" if value is None else f"{value:.4f}" for value in values]
    if calibration.coupling is not None:
        cells += [f"{part:.6f}" for c in calibration.coupling[element] for part in (c.real, c.imag)]
    return cells
