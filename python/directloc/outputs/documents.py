"""Fixes as the text of a log format that programs read."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any

from ..model.fix import Fix
from .fix_records import csv_rows, geojson_features
from .kml import fix_placemarks
from .log_layouts import LAYOUTS, SCAN_CSV


class Records:
    """Each fix's text in turn. It goes between the layout's start and its end."""

    def __init__(self, format: str) -> None:
        self._format = format
        self.layout = LAYOUTS[format]
        self.has_items = False

    def suit(self, first: Fix) -> bool:
        """Chooses the layout by a log's first fix, and says whether that changed it."""
        if self._format != "csv" or self.has_items or not first.frequency:
            return False
        before, self.layout = self.layout, SCAN_CSV
        return before is not SCAN_CSV

    def of(self, fix: Fix) -> str:
        if self._format == "csv":
            return csv_rows(fix, self.layout.columns)
        if self._format == "jsonl":
            return _json(fix.to_dict()) + "\n"
        is_kml = self._format == "kml"
        items = fix_placemarks(fix) if is_kml else map(_json, geojson_features(fix))
        joint = self.layout.separator + "\n"
        text = joint.join(items)
        return text and (joint if self.has_items else "\n") + text


def document(format: str, fixes: Iterable[Fix], preface: Iterable[str] = ()) -> Iterator[str]:
    """A whole file, in pieces. `preface` is lines to put before the fixes."""
    records, fixes = Records(format), iter(fixes)
    first = list(islice(fixes, 1))
    if first:
        records.suit(first[0])
    layout = records.layout
    yield layout.start + "".join(f"\n{line}" for line in preface)
    for fix in chain(first, fixes):
        if text := records.of(fix):
            records.has_items = True
            yield text
    yield layout.end


def _json(record: dict[str, Any]) -> str:
    return json.dumps(record, allow_nan=False)
