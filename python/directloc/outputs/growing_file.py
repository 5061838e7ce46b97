"""Where a log or a table goes: a file that is whole after each write, or a stream."""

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
    """Standard output or a pipe: the end can only be written once, on closing."""

    def __init__(self, path: Path | None, end: str = "") -> None:
        self._name, self._end = path or "standard output", end
        try:
            self._own = path.open("w", encoding="utf-8") if path else None
        except OSError as error:
            raise write_error(path, error) from error

    def write(self, text: str) -> None:
        try:
            print(text, end="", file=self._own, flush=True)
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
            if self._own:
                # Each write was flushed, so this can only repeat an error.
                with suppress(OSError):
                    self._own.close()
                self._own = None


class GrowingFile:
    """Each write covers the file's `end` with new text and a new end, in one system call.

    What the file held stays until the first write replaces it, or `keep` adopts it.
    """

    def __init__(self, path: Path, end: str = "") -> None:
        self.path = path
        self._end = end.encode()
        self._file = self._open()
        self.old_size = self._file.seek(0, os.SEEK_END)
        self._size: int | None = None if self.old_size else 0

    @property
    def holds_the_old(self) -> bool:
        return self._size is None

    def read(self, offset: int, count: int) -> bytes:
        return os.pread(self._file.fileno(), count, offset)

    def keep(self, size: int, then: bytes) -> None:
        """Go on from the first `size` bytes, followed by `then`."""
        whole = size + len(then + self._end)
        try:
            if self.read(size, len(then + self._end) + 1) != then + self._end:
                self._put(size, then + self._end)
                self._file.truncate(whole)
        except OSError as error:
            raise write_error(self.path, error) from error
        self._size = size + len(then)

    def write(self, text: str) -> None:
        content = text.encode(errors="replace")
        if self._size is None:
            write_whole(self.path, content + self._end)
            self._file.close()
            self._file, self._size = self._open(), len(content)
            return
        try:
            self._put(self._size, content + self._end)
        except OSError as error:
            # Take back the half-written text, which leaves the file valid.
            end = self._end if self._size else b""
            with suppress(OSError):
                self._file.truncate(self._size + len(end))
                self._put(self._size, end)
            kept = "all that came before is in it" if self._size else ""
            raise write_error(self.path, error, kept) from error
        self._size += len(content)

    def close(self) -> None:
        try:
            self._file.close()
        except OSError as error:
            # A network's file system may report a full disk only now.
            raise write_error(self.path, error) from error

    def _put(self, offset: int, content: bytes) -> None:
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
            # Any other error is a file system that has no locks.
            if error.errno in (errno.EACCES, errno.EAGAIN):
                file.close()
                raise DirectlocError(
                    f"another program is writing {self.path}; name another file"
                ) from error
        return file
