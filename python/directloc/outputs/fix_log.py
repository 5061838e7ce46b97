"""Writing fixes to a file or to standard output, each as soon as it is made."""

from __future__ import annotations

import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from ..model.errors import DirectlocError, warn
from ..model.fix import FIX_VERSION, Fix
from ..model.whole_files import is_stream
from .documents import Records
from .fix_records import NEEDS_LAT_AND_LON
from .fix_table import FixTable
from .growing_file import GrowingFile, Stream
from .log_formats import FORMATS, IF_EXISTS, format_of
from .log_layouts import LAYOUTS, SCAN_CSV
from .log_resuming import resumption

if TYPE_CHECKING:
    from ..model.scenario import Scenario

_ON_EARTH = {"geojson": "GeoJSON", "kml": "KML"}


def require_lat_and_lon(scenario: Scenario, output: str) -> None:
    if scenario.origin is None or scenario.search.finds_direction:
        raise DirectlocError(f"{output} {NEEDS_LAT_AND_LON}")


class FixLog:
    """A log of fixes, and a context manager. A file is whole and valid after each `write`.

    `path` None or "-" is standard output. `format` None goes by the file's name. `if_exists` is
    one of IF_EXISTS. With `scenario`, a format that cannot hold its fixes is refused at once.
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
        if self.format in _ON_EARTH and scenario:
            require_lat_and_lon(scenario, _ON_EARTH[self.format])
        self._table = FixTable(self._explain)
        self._layout = LAYOUTS[self.format]
        self._unwritten = self._layout.start
        self._records = Records(self.format)
        self._out: Stream | GrowingFile
        if target is None or is_stream(target):
            self._out = Stream(target, self._layout.end)
        else:
            self._out = GrowingFile(target, self._layout.end)
        try:
            if isinstance(self._out, GrowingFile) and self._out.holds_the_old:
                self._meet_the_old(self._out, if_exists)
            elif isinstance(self._out, GrowingFile) or self.format != "csv":
                # A stream's header cannot be taken back, so it waits for the first fix.
                self._put("")
        except DirectlocError:
            self._out.close()
            raise

    @property
    def awaits_overwriting(self) -> bool:
        return isinstance(self._out, GrowingFile) and self._out.holds_the_old

    def write(self, fix: Fix) -> None:
        if self._records.suit(fix):
            self._unwritten = self._records.layout.start
            if isinstance(self._out, GrowingFile) and not self._out.holds_the_old:
                self._out.keep(0, b"")
        if self.format == "table":
            self._put(self._table.rows(fix))
        elif text := self._records.of(fix):
            self._put(text)
            self._records.has_items = True

    def close(self) -> None:
        try:
            if isinstance(self._out, GrowingFile) and self._out.holds_the_old:
                warn(f"nothing was written to {self._out.path}, so it still holds the earlier run")
            else:
                self._table.finish()
                if self._unwritten:
                    self._put("")
        finally:
            self._out.close()

    def __enter__(self) -> FixLog:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _put(self, text: str) -> None:
        self._out.write(self._unwritten + text)
        self._unwritten = ""

    def _explain(self, note: str) -> None:
        if isinstance(self._out, GrowingFile):
            self._unwritten += f"# {note}\n"
        else:
            print(f"directloc: {note}", file=sys.stderr, flush=True)

    def _meet_the_old(self, file: GrowingFile, if_exists: str) -> None:
        empty_log = (self._layout.start + self._layout.end).encode()
        if if_exists == "append" or file.read(0, len(empty_log) + 1) == empty_log:
            self._resume(file)
        elif if_exists == "refuse":
            raise DirectlocError(
                f"{file.path} exists already; name another file, or ask to append or overwrite"
            )

    def _resume(self, file: GrowingFile) -> None:
        if self.format == "csv" and file.read(0, len(SCAN_CSV.start)) == SCAN_CSV.start.encode():
            self._layout = self._records.layout = SCAN_CSV
        place = resumption(file.read, file.old_size, self._layout)
        if place is None:
            raise DirectlocError(
                f"{file.path} is not a {self.format} log of version {FIX_VERSION}, "
                "so nothing can be added to it; name another file"
            )
        file.keep(place.size, place.then)
        self._unwritten = ""
        self._records.has_items = place.size + len(place.then) > len(self._layout.start)
        if place.torn:
            warn(f"the end of {file.path} was torn, as by a power cut; its whole lines are kept")
