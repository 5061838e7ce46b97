"""The destinations of a log or a table: a file that is valid after each write, or a stream."""

from __future__ import annotations

import errno
import fcntl
import io
import os
from contextlib import suppress
from pathlib import Path

from ..model.errors import DirectlocError
from ..model.whole_files import write_error, write_whole


class Stream:
    """Standard output (`path` None) or a pipe. The footer `end` is written on closing."""

    def __init__(self, path: Path | None, end: str = "") -> None:
        self._name, self._end = path or "standard output", end
        try:
            self._file = path.open("w", encoding="utf-8") if path else None
        except OSError as error:
            raise write_error(path, error) from error

    def write(self, text: str) -> None:
        try:
            print(text, end="", file=self._file, flush=True)
        except BrokenPipeError:
            raise
        except OSError as error:
            raise write_error(self._name, error) from error

    def close(self) -> None:
        end, self._end = self._end, ""
        try:
            if end:
                self.write(end)
        finally:
            if self._file:
                # Each write was flushed, so an error here has already been reported.
                with suppress(OSError):
                    self._file.close()
                self._file = None


class GrowingFile:
    """A file that always ends with the footer `end`, so that it is valid after each write.

    A write overwrites the footer with the new text and the footer again, in one system call.
    Existing content stays until the first write replaces it, or `keep` continues from it.
    """

    def __init__(self, path: Path, end: str = "") -> None:
        self.path = path
        self._end = end.encode()
        self._file = self._open()
        self.old_size = self._file.seek(0, os.SEEK_END)
        self._size: int | None = None if self.old_size else 0

    @property
    def has_old_content(self) -> bool:
        return self._size is None

    def read(self, offset: int, count: int) -> bytes:
        return os.pread(self._file.fileno(), count, offset)

    def keep(self, size: int, recovered: bytes) -> None:
        """Continues the existing file from its first `size` bytes, followed by `recovered`."""
        new_size = size + len(recovered + self._end)
        try:
            if self.read(size, len(recovered + self._end) + 1) != recovered + self._end:
                self._write_at(size, recovered + self._end)
                self._file.truncate(new_size)
        except OSError as error:
            raise write_error(self.path, error) from error
        self._size = size + len(recovered)

    def write(self, text: str) -> None:
        content = text.encode(errors="replace")
        if self._size is None:
            write_whole(self.path, content + self._end)
            self._file.close()
            self._file, self._size = self._open(), len(content)
            return
        try:
            self._write_at(self._size, content + self._end)
        except OSError as error:
            # Undo the partial write, so that the file stays valid.
            end = self._end if self._size else b""
            with suppress(OSError):
                self._file.truncate(self._size + len(end))
                self._write_at(self._size, end)
            kept = "all that came before is in it" if self._size else ""
            raise write_error(self.path, error, kept) from error
        self._size += len(content)

    def close(self) -> None:
        try:
            self._file.close()
        except OSError as error:
            # A network file system may report a full disk only on closing.
            raise write_error(self.path, error) from error

    def _write_at(self, offset: int, content: bytes) -> None:
        self._file.seek(offset)
        while content:
            content = content[self._file.write(content) :]

    def _open(self) -> io.FileIO:
        try:
            file = io.FileIO(os.open(self.path, os.O_RDWR | os.O_CREAT, 0o666), "r+")
        except OSError as error:
            raise write_error(self.path, error) from error
        try:
            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            # Any other error means that the file system has no locks, so carry on without one.
            if error.errno in (errno.EACCES, errno.EAGAIN):
                file.close()
                raise DirectlocError(
                    f"another program is writing {self.path}; name another file"
                ) from error
        return file
