"""Tables of figures as CSV, for the results of studies."""

import csv
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TextIO


class CsvTable:
    """The file is opened for the first rows, whose keys are the header. None is an empty cell."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._file: TextIO | None = None

    def write(self, rows: Sequence[Mapping[str, Any]]) -> None:
        lines = [[f"{c:.7g}" if isinstance(c, float) else c for c in row.values()] for row in rows]
        if self._file is None:
            self._file = self._path.open("w", encoding="utf-8")
            lines.insert(0, list(rows[0]))
        csv.writer(self._file, lineterminator="\n").writerows(lines)
        self._file.flush()

    def close(self) -> None:
        if self._file:
            self._file.close()
