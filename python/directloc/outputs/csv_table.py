"""Writes a table of numbers as CSV, for the results of studies."""

import csv
import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ..model.whole_files import is_stream
from .growing_file import GrowingFile, Stream


class CsvTable:
    """A CSV file to which rows are added, each as a mapping from column name to value.

    The first `write` replaces the file, and its keys become the header. None is an empty cell.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._out: GrowingFile | Stream | None = None

    def write(self, rows: Sequence[Mapping[str, Any]]) -> None:
        if not rows:
            return
        lines = [[f"{c:.7g}" if isinstance(c, float) else c for c in row.values()] for row in rows]
        if self._out is None:
            self._out = Stream(self._path) if is_stream(self._path) else GrowingFile(self._path)
            lines.insert(0, list(rows[0]))
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(lines)
        self._out.write(text.getvalue())

    def close(self) -> None:
        if self._out:
            self._out.close()
