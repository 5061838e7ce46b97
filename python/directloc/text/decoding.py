"""Decodes text files in the encodings that editors use, and limits their size."""

import codecs
from os import PathLike
from pathlib import Path

from ..model.errors import DirectlocError, warn

MAX_TEXT_BYTES = 64 << 20

# UTF-32's little-endian byte-order mark begins with UTF-16's, so it is tested first.
_MARKED_ENCODINGS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Maps the surrogates that stand for undecodable bytes to those bytes' Windows-1252 characters.
_ESCAPED_AS_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)
}


class MissingFileError(DirectlocError):
    """There is no file at a path that the user gave."""


def read_text(path: str | PathLike[str], max_bytes: int = MAX_TEXT_BYTES) -> str:
    """The file's text, with "\\n" ending each line. Raises DirectlocError if it is unreadable."""
    return decode_text(read_bytes(path, max_bytes), path, max_bytes)


def read_bytes(path: str | PathLike[str], max_bytes: int = MAX_TEXT_BYTES) -> bytes:
    try:
        with Path(path).open("rb") as file:
            content = file.read(max_bytes + 1)
    except OSError as error:
        kind = MissingFileError if isinstance(error, FileNotFoundError) else DirectlocError
        raise kind(f"cannot read {path}: {error.strerror}; check the path") from error
    _check_size(content, path, max_bytes)
    return content


def decode_text(content: bytes, path: str | PathLike[str], max_bytes: int = MAX_TEXT_BYTES) -> str:
    """As `read_text`, for bytes from elsewhere, such as an archive. `path` is for messages."""
    _check_size(content, path, max_bytes)
    text = _decode(content, path)
    # DOS tools end a file with Ctrl-Z, and joining files leaves byte-order marks inside.
    text = text.rstrip("\x1a").replace("\ufeff", "")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _check_size(content: bytes, path: str | PathLike[str], max_bytes: int) -> None:
    if len(content) > max_bytes:
        raise DirectlocError(
            f"{path} is over the limit of {max_bytes >> 20} MiB for such a file; "
            "check that it is the right one"
        )


def _decode(content: bytes, path: str | PathLike[str]) -> str:
    encoding = evident_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding or b"\0" in content:
            raise _not_text(path) from error
        # Only the invalid bytes are read as Windows-1252, since the rest may be real UTF-8.
        text = content.decode(errors="surrogateescape").translate(_ESCAPED_AS_WINDOWS_1252)
        line = content.count(b"\n", 0, error.start) + 1
        warn(
            f"{path}, line {line}: this is not UTF-8, so it is read as Windows-1252; "
            "if names come out wrong, save the file as UTF-8"
        )
    if "\0" in text:
        raise _not_text(path)
    return text


def evident_encoding(content: bytes) -> str | None:
    """The encoding that a byte-order mark or the pattern of zeros shows, if any."""
    for mark, encoding in _MARKED_ENCODINGS:
        if content.startswith(mark):
            return encoding
    # Our files are mostly ASCII, so unmarked UTF-16 has a zero in most even or most odd bytes.
    even, odd = content[0:4096:2], content[1:4096:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    return None


def _not_text(path: str | PathLike[str]) -> DirectlocError:
    return DirectlocError(
        f"{path} is not a text file; check that it is the right one, and save it as UTF-8"
    )
