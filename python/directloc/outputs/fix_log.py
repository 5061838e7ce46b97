"""Writing fixes to a file or to standard output, each as soon as it is made."""

from __future__ import annotations

import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from ..model.errors import DirectlocError, warn
from ..model.fix import FIX_VERSION, Fix
from ..model.whole_files import is_stream
from .documents import FixFormatter
from .fix_records import NEEDS_LAT_AND_LON
from .fix_table import FixTable
from .growing_file import GrowingFile, Stream
from .log_formats import FORMATS, IF_EXISTS, format_of
from .log_layouts import LAYOUTS, SCAN_CSV
from .log_resuming import find_resume_point

if TYPE_CHECKING:
    from ..model.scenario import Scenario

_GEOGRAPHIC_FORMATS = {"geojson": "GeoJSON", "kml": "KML"}


def require_lat_and_lon(scenario: Scenario, output: str) -> None:
    if scenario.origin is None or scenario.search.finds_direction:
        raise DirectlocError(f"{output} {NEEDS_LAT_AND_LON}")


class FixLog:
    """A log of fixes, and a context manager. A file is whole and valid after each `write`.

    `path` None or "-" is standard output. `format` None goes by the file's name. `if_exists` is
    "refuse", "append" or "overwrite". With `scenario`, a format that cannot hold its fixes is
    refused at once.
    A file to be overwritten stays as it is until there is a fix to put in its place.
    """

    def __init__(
        self,
        path: str | os.PathLike[str] | None = None,
        format: str | None = None,
        if_exists: str = "refuse",
        scenario: Scenario | None = None,
    ) -> None:
        target = None if path in (None, "", "-") else Path(path or "").expanduser()
        self.format = format or format_of(target)
        for word, known in ((self.format, FORMATS), (if_exists, IF_EXISTS)):
            if word not in known:
                raise DirectlocError(f"{word!r} is not a choice; use one of {', '.join(known)}")
        if self.format in _GEOGRAPHIC_FORMATS and scenario:
            require_lat_and_lon(scenario, _GEOGRAPHIC_FORMATS[self.format])
        self._table = FixTable(self._write_note)
        self._layout = LAYOUTS[self.format]
        self._pending_text = self._layout.start
        self._formatter = FixFormatter(self.format)
        self._out: Stream | GrowingFile
        if target is None or is_stream(target):
            self._out = Stream(target, self._layout.end)
        else:
            self._out = GrowingFile(target, self._layout.end)
        try:
            if isinstance(self._out, GrowingFile) and self._out.has_old_content:
                self._handle_existing_file(self._out, if_exists)
            elif isinstance(self._out, GrowingFile) or self.format != "csv":
                # Write the header now. A CSV stream waits for the first fix, which decides its
                # columns, because a stream cannot be rewritten.
                self._put("")
        except DirectlocError:
            self._out.close()
            raise

    @property
    def awaits_overwriting(self) -> bool:
        return isinstance(self._out, GrowingFile) and self._out.has_old_content

    def write(self, fix: Fix) -> None:
        if self._formatter.adapt_layout(fix):
            self._pending_text = self._formatter.layout.start
            if isinstance(self._out, GrowingFile) and not self._out.has_old_content:
                self._out.keep(0, b"")
        if self.format == "table":
            self._put(self._table.rows(fix))
        elif text := self._formatter.text_of(fix):
            self._put(text)
            self._formatter.has_items = True

    def close(self) -> None:
        try:
            if isinstance(self._out, GrowingFile) and self._out.has_old_content:
                warn(f"nothing was written to {self._out.path}, so it still holds the earlier run")
            else:
                self._table.finish()
                if self._pending_text:
                    self._put("")
        finally:
            self._out.close()

    def __enter__(self) -> FixLog:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _put(self, text: str) -> None:
        self._out.write(self._pending_text + text)
        self._pending_text = ""

    def _write_note(self, note: str) -> None:
        """Writes a table's note as a comment in the file, or for a stream to standard error."""
        if isinstance(self._out, GrowingFile):
            self._pending_text += f"# {note}\n"
        else:
            print(f"directloc: {note}", file=sys.stderr, flush=True)

    def _handle_existing_file(self, file: GrowingFile, if_exists: str) -> None:
        empty_log = (self._layout.start + self._layout.end).encode()
        if if_exists == "append" or file.read(0, len(empty_log) + 1) == empty_log:
            self._resume(file)
        elif if_exists == "refuse":
            raise DirectlocError(
                f"{file.path} exists already; name another file, or ask to append or overwrite"
            )

    def _resume(self, file: GrowingFile) -> None:
        if self.format == "csv" and file.read(0, len(SCAN_CSV.start)) == SCAN_CSV.start.encode():
            self._layout = self._formatter.layout = SCAN_CSV
        resume = find_resume_point(file.read, file.old_size, self._layout)
        if resume is None:
            raise DirectlocError(
                f"{file.path} is not a {self.format} log of version {FIX_VERSION}, "
                "so nothing can be added to it; name another file"
            )
        file.keep(resume.size, resume.recovered)
        self._pending_text = ""
        self._formatter.has_items = resume.size + len(resume.recovered) > len(self._layout.start)
        if resume.torn:
            warn(f"the end of {file.path} was torn, as by a power cut; its whole lines are kept")
