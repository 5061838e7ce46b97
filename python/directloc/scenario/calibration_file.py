"""The file that keeps the sites' calibrations."""

import csv
import io
import os
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ..model.calibration import SiteCalibration
from ..model.errors import DirectlocError
from ..text.tables import TABLE_VERSION, element_indices, read_table

# A leading apostrophe keeps a spreadsheet from running a name, and us from taking it for a comment.
_NEEDS_APOSTROPHE = ("=", "+", "-", "@", "'", "#")


def load_calibration(path: str | os.PathLike[str]) -> dict[str, SiteCalibration]:
    """Each site's calibration, by name."""
    table = read_table(path, "site")
    names = [cell.removeprefix("'") for cell in table.cells["site"]]
    numbers, gains = table.element_numbers(), table.responses()
    rows_of: dict[str, dict[int, int]] = {}
    for row, (name, number) in enumerate(zip(names, numbers, strict=True)):
        if not name:
            raise table.error(row, "the site's name is missing; give it on every row")
        if not 1e-10 < abs(gains[row]) < 1e10:
            raise table.error(row, "no working channel has this gain; calibrate the site again")
        first = rows_of.setdefault(name, {}).setdefault(number, row)
        if first != row:
            raise table.error(
                row, f"element {number} of {name} is on line {table.lines[first]} too; remove one"
            )
    frequencies = [
        table.number("frequency", row) if cell else None
        for row, cell in enumerate(table.cells.get("frequency", [""] * len(names)))
    ]
    calibrations = {}
    for name, by_number in rows_of.items():
        rows = [by_number[number] for number in sorted(by_number)]
        element_indices(numbers[rows], len(rows), f"{path}: site {name}")
        frequency, *others = {frequencies[row] for row in rows}
        if others or (frequency is not None and frequency <= 0):
            raise table.error(rows[0], f"site {name} needs one frequency, above 0, on all its rows")
        calibrations[name] = SiteCalibration(gains[rows], frequency, Path(path))
    return calibrations


def calibrations_at(path: str | os.PathLike[str]) -> dict[str, SiteCalibration]:
    """What is in a file that is to be renewed. Refuses a file of any other kind."""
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
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["version", "site", "element", "frequency_hz", "gain_db", "phase_deg"])
    for name, calibration in calibrations.items():
        cell = f"'{name}" if name.startswith(_NEEDS_APOSTROPHE) else name
        frequency = f"{calibration.frequency:.12g}" if calibration.frequency else ""
        for element, gain in enumerate(calibration.gains):
            level, phase = 20 * np.log10(abs(gain)), np.angle(gain, deg=True)
            writer.writerow(
                [TABLE_VERSION, cell, element, frequency, f"{level:.4f}", f"{phase:.4f}"]
            )
    target = Path(path).resolve()
    draft = target.with_name(f".{target.name}.{os.getpid()}")
    try:
        draft.write_text(text.getvalue(), encoding="utf-8")
        draft.replace(target)
    except OSError as error:
        raise DirectlocError(f"cannot write {path}: {error.strerror}; name another file") from None
    finally:
        draft.unlink(missing_ok=True)
