"""Random access to the bytes of a plain file or of an archive's member, without extracting it."""

import lzma
import tarfile
import weakref
import zipfile
import zlib
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import accumulate
from pathlib import Path, PurePath, PurePosixPath
from typing import IO, Protocol

from ..model.errors import DirectlocError, warn

MAX_ARCHIVE_MEMBERS = 10_000
_ARCHIVE_ERRORS = (
    *(tarfile.TarError, zipfile.BadZipFile, lzma.LZMAError, zlib.error),
    *(EOFError, OSError, RuntimeError),
)


class Blob(Protocol):
    """A named sequence of `size` bytes that can be read at any offset."""

    name: str
    size: int

    def read(self, offset: int, count: int) -> bytes: ...


class FileBlob:
    """A file, or a byte range of one. It keeps no descriptor open, so there may be thousands."""

    def __init__(self, path: Path, name: str = "", start: int = 0, size: int | None = None) -> None:
        try:
            is_file = path.is_file()
        except OSError as error:
            raise DirectlocError(f"cannot read {path}: {error.strerror}; check the path") from error
        if not is_file:
            problem = "is not a plain file" if path.exists() else "does not exist"
            raise DirectlocError(f"{path} {problem}; check the path")
        self._path, self._start = path, start
        self.name = name or str(path)
        present = max(path.stat().st_size - start, 0)
        self.size = present if size is None else min(size, present)

    def read(self, offset: int, count: int) -> bytes:
        with self._path.open("rb") as file:
            file.seek(self._start + offset)
            return file.read(max(min(count, self.size - offset), 0))


class ConcatenatedBlob:
    """The concatenation of some pieces of another blob. Each piece is an offset and a size."""

    def __init__(self, whole: Blob, pieces: Sequence[tuple[int, int]]) -> None:
        self._whole, self._pieces = whole, pieces
        self._starts = list(accumulate((size for _, size in pieces), initial=0))
        self.name, self.size = whole.name, self._starts[-1]

    def read(self, offset: int, count: int) -> bytes:
        stop = min(offset + count, self.size)
        if offset >= stop:
            return b""
        spans = []
        for at in range(bisect_right(self._starts, offset) - 1, bisect_left(self._starts, stop)):
            shift = self._pieces[at][0] - self._starts[at]
            ends = max(offset, self._starts[at]), min(stop, self._starts[at + 1])
            spans.append((ends[0] + shift, ends[1] + shift))
        first = spans[0][0]
        content = self._whole.read(first, spans[-1][1] - first)
        return b"".join(content[start - first : end - first] for start, end in spans)


class CompressedBlob:
    """A compressed member of an archive. It keeps the archive open, and reads fastest in order."""

    def __init__(self, name: str, size: int, open_in: Callable[[ExitStack], IO[bytes]]) -> None:
        self.name, self.size = name, size
        self._open_in = open_in
        self._file: IO[bytes] | None = None

    def read(self, offset: int, count: int) -> bytes:
        with _reporting_damage(self.name):
            if self._file is None:
                handles = ExitStack()
                weakref.finalize(self, handles.close)
                self._file = self._open_in(handles)
            self._file.seek(offset)
            return self._file.read(count)


def archive_members(path: Path) -> dict[PurePath, Blob]:
    """The plain files in a tar, compressed or not, or in a zip."""
    members: dict[PurePath, Blob] = {}
    with _reporting_damage(str(path)):
        is_zip = FileBlob(path).read(0, 4) == b"PK\x03\x04"
        for count, (name, blob) in enumerate((_zip_members if is_zip else _tar_members)(path)):
            if count >= MAX_ARCHIVE_MEMBERS:
                raise DirectlocError(
                    f"{path} is over the limit of {MAX_ARCHIVE_MEMBERS} members; unpack it"
                )
            # macOS adds a metadata file named ._NAME for each file.
            if blob and not PurePosixPath(name).name.startswith("._"):
                members[PurePosixPath(name)] = blob
    return members


def _zip_members(path: Path) -> Iterator[tuple[str, Blob | None]]:
    def open_in(member: zipfile.ZipInfo, handles: ExitStack) -> IO[bytes]:
        return handles.enter_context(handles.enter_context(zipfile.ZipFile(path)).open(member))

    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            name = member.filename
            yield name, CompressedBlob(f"{path}:{name}", member.file_size, partial(open_in, member))


def _tar_members(path: Path) -> Iterator[tuple[str, Blob | None]]:
    def open_in(member: tarfile.TarInfo, handles: ExitStack) -> IO[bytes]:
        file = handles.enter_context(tarfile.open(path)).extractfile(member)  # noqa: SIM115
        assert file
        return file

    is_plain = FileBlob(path).read(257, 5) == b"ustar"
    with tarfile.open(path) as archive:
        for member in archive:
            name = f"{path}:{member.name}"
            if not member.isfile():
                yield member.name, None
            elif is_plain and not member.issparse():
                blob = FileBlob(path, name, member.offset_data, member.size)
                yield member.name, blob
                if blob.size < member.size:
                    warn(truncation_warning(str(path)))
                    return
            else:
                yield member.name, CompressedBlob(name, member.size, partial(open_in, member))


def truncation_warning(name: str, or_else: str = "") -> str:
    """The warning for a truncated file. `or_else` adds another possible cause."""
    return f"{name} is cut off{or_else}; its whole windows are used"


@contextmanager
def _reporting_damage(name: str) -> Iterator[None]:
    try:
        yield
    except _ARCHIVE_ERRORS as error:
        cause = str(error).partition("\n")[0].rstrip(":")
        raise DirectlocError(
            f"{name} cannot be read as an archive ({cause}); copy it again, or unpack it"
        ) from error
