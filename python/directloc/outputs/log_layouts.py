"""How each log format begins and ends, and how to tell a whole line of it from a torn one."""

from __future__ import annotations

import csv
import json
from collections.abc import Callable
from dataclasses import dataclass

from ..model.fix import FIX_VERSION
from .fix_records import CSV_COLUMNS, SCAN_COLUMNS, csv_header
from .kml import KML_END, KML_START, is_placemark


@dataclass(frozen=True)
class Layout:
    is_record: Callable[[str], bool]
    """Whether a line that may have been cut is whole."""
    start: str = ""
    end: str = ""
    """With an end, records are items of a list: a new line goes before each."""
    openings: tuple[str, ...] = ()
    """Without a start, a log is known by one of these."""
    separator: str = ""
    """What stands between two items of a list, before the new line."""
    columns: tuple[str, ...] = ()


def _json_object_with(key: str) -> Callable[[str], bool]:
    def is_record(line: str) -> bool:
        try:
            record = json.loads(line)
        except (ValueError, RecursionError):
            return False
        return isinstance(record, dict) and key in record

    return is_record


def _csv_layout(columns: tuple[str, ...]) -> Layout:
    def is_row(line: str) -> bool:
        try:
            cells = next(csv.reader([line], strict=True))
        except csv.Error:
            return False
        return len(cells) == len(columns) and cells[0] in (str(FIX_VERSION), columns[0])

    return Layout(is_row, csv_header(columns), columns=columns)


LAYOUTS = {
    # Nothing shows where a table's row should end, and 11 must not be left of 113.2.
    "table": Layout(lambda line: line.startswith("#"), openings=("window ", "# note ")),
    "jsonl": Layout(_json_object_with("version"), openings=(f'{{"version": {FIX_VERSION},',)),
    "csv": _csv_layout(CSV_COLUMNS),
    "geojson": Layout(
        _json_object_with("geometry"),
        f'{{"type": "FeatureCollection", "version": {FIX_VERSION}, "features": [',
        "\n]}\n",
        separator=",",
    ),
    "kml": Layout(is_placemark, KML_START, KML_END),
}
SCAN_CSV = _csv_layout(SCAN_COLUMNS)
"""For a CSV log whose first fix is a scan's."""
