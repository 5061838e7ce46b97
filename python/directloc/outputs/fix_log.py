"""Writing fixes to a file or to standard output, each as soon as it is made."""

from __future__ import annotations

import errno
import fcntl
import json
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..model.errors import DirectlocError
from ..model.fix import FIX_VERSION, Fix
from .fix_records import NEEDS_LAT_AND_LON, csv_header, csv_rows, geojson_features
from .fix_table import FixTable
from .log_formats import FORMATS, IF_EXISTS, format_of

if TYPE_CHECKING:
    from ..model.scenario import Scenario

_GEOJSON_START = f'{{"type": "FeatureCollection", "version": {FIX_VERSION}, "features": ['
_GEOJSON_END = "\n]}\n"
_JSONL_START = f'{{"version": {FIX_VERSION},'


def require_lat_and_lon(scenario: Scenario, output: str) -> None:
    if scenario.origin is None or scenario.search.finds_direction:
        raise DirectlocError(f"{output} {NEEDS_LAT_AND_LON}")


class FixLog:
    """A log of fixes, and a context manager. A file is whole and valid after each `write`.

    `path` None or "-" is standard output. `format` None goes by the file's name. `if_exists` is
    one of IF_EXISTS. With `scenario`, a format that cannot hold its fixes is refused at once.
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
        if self.format == "geojson" and scenario:
            require_lat_and_lon(scenario, "GeoJSON")
        self._table = FixTable(self._explain)
        self._has_features = False
        start = {"csv": csv_header(), "geojson": _GEOJSON_START}.get(self.format, "")
        end = _GEOJSON_END if self.format == "geojson" else ""
        self._out: _Stream | _File
        if target is None or (target.exists() and not target.is_file()):
            self._out = _Stream(target, end)
        else:
            self._out = _File(target, if_exists, end)
            if self._out.size:
                self._resume(self._out, _JSONL_START if self.format == "jsonl" else start)
                return
        self._out.write(start)

    def write(self, fix: Fix) -> None:
        if self.format == "table":
            self._out.write(self._table.rows(fix))
        elif self.format == "csv":
            self._out.write(csv_rows(fix))
        elif self.format == "jsonl":
            self._out.write(_json(fix.to_dict()) + "\n")
        elif features := geojson_features(fix):
            joint = ",\n" if self._has_features else "\n"
            self._out.write(joint + ",\n".join(map(_json, features)))
            self._has_features = True

    def close(self) -> None:
        try:
            self._table.finish()
        finally:
            self._out.close()

    def __enter__(self) -> FixLog:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _explain(self, note: str) -> None:
        if isinstance(self._out, _File):
            self._out.write(f"# {note}\n")
        else:
            print(f"directloc: {note}", file=sys.stderr, flush=True)

    def _resume(self, file: _File, start: str) -> None:
        if not file.resume(start):
            file.close()
            raise DirectlocError(
                f"{file.path} is not a whole {self.format} log of version {FIX_VERSION}, "
                "so nothing can be added to it; name another file"
            )
        self._has_features = file.size > len(start)


def _json(record: dict[str, Any]) -> str:
    return json.dumps(record, allow_nan=False)


class _Stream:
    """Standard output or a pipe: the end can only be written once, on closing."""

    def __init__(self, path: Path | None, end: str) -> None:
        self._own = path.open("w", encoding="utf-8") if path else None
        self._end = end

    def write(self, text: str) -> None:
        print(text, end="", file=self._own, flush=True)

    def close(self) -> None:
        end, self._end = self._end, ""
        self.write(end)
        if self._own:
            self._own.close()
            self._own = None


class _File:
    """Each write covers the file's end with new text and a new end, in one system call."""

    def __init__(self, path: Path, if_exists: str, end: str) -> None:
        self.path = path
        self._end = end.encode()
        try:
            self._file = os.fdopen(os.open(path, os.O_RDWR | os.O_CREAT, 0o666), "r+b", buffering=0)
        except OSError as error:
            raise DirectlocError(
                f"cannot write {path}: {error.strerror}; check the path"
            ) from error
        self._lock()
        if if_exists == "overwrite":
            self._file.truncate(0)
        self.size = self._file.seek(0, os.SEEK_END)
        if self.size and if_exists == "refuse":
            self.close()
            raise DirectlocError(
                f"{path} exists already; name another file, or ask to append or overwrite"
            )

    def _lock(self) -> None:
        """Two programs would write over each other's fixes."""
        try:
            fcntl.lockf(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            # Any other error is a file system that has no locks.
            if error.errno in (errno.EACCES, errno.EAGAIN):
                self.close()
                raise DirectlocError(
                    f"another program is writing {self.path}; name another file"
                ) from error

    def resume(self, start: str) -> bool:
        """Prepare to add to the file, if it begins and ends as ours do."""
        number = self._file.fileno()
        tail = os.pread(number, len(self._end) or 1, max(self.size - (len(self._end) or 1), 0))
        if os.pread(number, len(start), 0) != start.encode() or not tail.endswith(self._end):
            return False
        self.size -= len(self._end)
        if not tail.endswith(b"\n"):
            self.write("\n")
        return True

    def write(self, text: str) -> None:
        content = text.encode(errors="replace")
        try:
            self._put(content + self._end)
        except OSError as error:
            # The disk is full: take back the half-written fix, which leaves the log valid.
            self._file.truncate(self.size + len(self._end))
            self._put(self._end)
            raise DirectlocError(
                f"cannot write {self.path}: {error.strerror}; the fixes so far are in it"
            ) from error
        self.size += len(content)

    def _put(self, content: bytes) -> None:
        self._file.seek(self.size)
        while content:
            content = content[self._file.write(content) :]

    def close(self) -> None:
        self._file.close()
