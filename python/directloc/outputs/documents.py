"""Formats fixes as JSON Lines, CSV, GeoJSON or KML."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any

from ..model.fix import Fix
from .fix_records import csv_rows, geojson_features
from .kml import fix_placemarks
from .log_layouts import LAYOUTS, SCAN_CSV


class FixFormatter:
    """Formats one fix at a time, as the text that goes between a layout's start and its end.

    The caller sets `has_items` once it has written a fix, so that the next gets a separator.
    """

    def __init__(self, format: str) -> None:
        self._format = format
        self.layout = LAYOUTS[format]
        self.has_items = False

    def adapt_layout(self, first: Fix) -> bool:
        """Adds the scan columns to a CSV log whose first fix is from a scan.

        Returns whether it did.
        """
        if self._format != "csv" or self.has_items or not first.frequency:
            return False
        before, self.layout = self.layout, SCAN_CSV
        return before is not SCAN_CSV

    def text_of(self, fix: Fix) -> str:
        if self._format == "csv":
            return csv_rows(fix, self.layout.columns)
        if self._format == "jsonl":
            return _json(fix.to_dict()) + "\n"
        is_kml = self._format == "kml"
        items = fix_placemarks(fix) if is_kml else map(_json, geojson_features(fix))
        separator = self.layout.separator + "\n"
        text = separator.join(items)
        return text and (separator if self.has_items else "\n") + text


def document(format: str, fixes: Iterable[Fix], preface: Iterable[str] = ()) -> Iterator[str]:
    """Yields the text of a whole file. The lines of `preface` go before the fixes."""
    records, fixes = FixFormatter(format), iter(fixes)
    first = list(islice(fixes, 1))
    if first:
        records.adapt_layout(first[0])
    layout = records.layout
    yield layout.start + "".join(f"\n{line}" for line in preface)
    for fix in chain(first, fixes):
        if text := records.text_of(fix):
            records.has_items = True
            yield text
    yield layout.end


def _json(record: dict[str, Any]) -> str:
    return json.dumps(record, allow_nan=False)
