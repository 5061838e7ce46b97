"""Atomic file writes: a failure at any moment leaves the file's old content."""

from __future__ import annotations

import errno
import os
import secrets
import shutil
from os import PathLike
from pathlib import Path

from .errors import DirectlocError

NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def write_whole(path: str | PathLike[str], content: bytes) -> None:
    """Writes a temporary file beside `path`, then renames it. A pipe is written directly."""
    path = Path(path)
    try:
        if is_stream(path):
            path.write_bytes(content)
        else:
            _replace(Path(os.path.realpath(path)), content)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise write_error(path, error) from error


def is_stream(path: Path) -> bool:
    """Whether `path` is a pipe, a terminal or the like, which has no content to keep."""
    return path.exists() and not path.is_file()


def write_error(name: object, error: OSError, kept: str = "") -> DirectlocError:
    """The error to show for a failed write. `kept` says what the file still holds."""
    remedy = "make room, or write elsewhere" if error.errno in NO_ROOM else "check the path"
    parts = (f"cannot write {name}: {error.strerror or error}", kept, remedy)
    return DirectlocError("; ".join(filter(None, parts)))


def _replace(target: Path, content: bytes) -> None:
    exists = target.exists()
    # A rename needs only the folder's permission, so it would bypass the file's write protection.
    if exists and not os.access(target, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
    if exists and not os.access(target.parent, os.W_OK):
        _write_in_place(target, content)
        return
    temporary = target.with_name(f".directloc-{secrets.token_hex(6)}")
    try:
        with temporary.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if exists and temporary.stat().st_mode != target.stat().st_mode:
            shutil.copymode(target, temporary)
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def _write_in_place(target: Path, content: bytes) -> None:
    """Overwrites a file in a read-only folder. It reserves the disk space before it writes."""
    with target.open("r+b") as file:
        os.posix_fallocate(file.fileno(), 0, len(content) or 1)
        file.write(content)
        file.truncate()
