"""The header and footer of each log format, and how to tell a complete record from a cut one."""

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
    """The text around a log's records: `start` is the header, and `end` the footer."""

    is_record: Callable[[str], bool]
    """Whether a line is a complete record."""
    start: str = ""
    end: str = ""
    """The footer. If there is one, the records are items of a list, and a newline precedes each."""
    openings: tuple[str, ...] = ()
    """The texts with which a log that has no header may begin. They identify its format."""
    separator: str = ""
    """What follows each item of a list but the last, before the newline."""
    columns: tuple[str, ...] = ()
    """The names of a CSV log's columns."""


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
    # A cut table row looks complete (113.2 may have become 11), so only comments count as complete.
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
"""The layout of a CSV log whose first fix comes from a band scan."""
