"""Fixes as the text of a log format that programs read."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator
from typing import Any

from ..model.fix import Fix
from .fix_records import csv_rows, geojson_features
from .kml import fix_placemarks
from .log_layouts import LAYOUTS


class Records:
    """Each fix's text in turn. It goes between the layout's start and its end."""

    def __init__(self, format: str) -> None:
        self._format = format
        self.has_items = False

    def of(self, fix: Fix) -> str:
        if self._format == "csv":
            return csv_rows(fix)
        if self._format == "jsonl":
            return _json(fix.to_dict()) + "\n"
        is_kml = self._format == "kml"
        items = fix_placemarks(fix) if is_kml else map(_json, geojson_features(fix))
        joint = LAYOUTS[self._format].separator + "\n"
        text = joint.join(items)
        return text and (joint if self.has_items else "\n") + text


def document(format: str, fixes: Iterable[Fix], preface: Iterable[str] = ()) -> Iterator[str]:
    """A whole file, in pieces. `preface` is lines to put before the fixes."""
    layout, records = LAYOUTS[format], Records(format)
    yield layout.start + "".join(f"\n{line}" for line in preface)
    for fix in fixes:
        if text := records.of(fix):
            records.has_items = True
            yield text
    yield layout.end


def _json(record: dict[str, Any]) -> str:
    return json.dumps(record, allow_nan=False)
