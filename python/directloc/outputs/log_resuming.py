"""Finds where to append to a log whose end a power cut or a full disk may have damaged.

Such a log stops in the middle of a line, and may have zeros where blocks never reached the disk. A
line is "torn" if it lacks its newline or borders on such zeros. Only torn lines are dropped.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass

from .log_layouts import Layout

Read = Callable[[int, int], bytes]
"""Reads bytes of the file, given an offset and a count."""

_TAIL_BYTES = 2**22
"""How much of the end is checked: more than is logged in the 30 s that Linux may delay a write."""
_LINE_AND_BREAK = re.compile(rb"([^\n\0]*)(\n|\0+|\Z)")


@dataclass(frozen=True)
class ResumePoint:
    """Where to continue a log: keep its first `size` bytes, write `recovered`, and then append.

    `torn` says whether the log was damaged. `recovered` holds the whole records after the damage.
    """

    size: int
    recovered: bytes = b""
    torn: bool = False


def find_resume_point(read: Read, size: int, layout: Layout) -> ResumePoint | None:
    """Where to continue a file of `size` bytes, or None if it is not a log of this layout."""
    start, end = layout.start.encode(), layout.end.encode()
    openings = [each.encode() for each in layout.openings] or [start]
    written = _size_without_trailing_zeros(read, size)
    head = read(0, min(written, max(map(len, openings))))
    if not any(head.startswith(opening) for opening in openings):
        cut_short = len(head) == written and any(each.startswith(head) for each in openings)
        return ResumePoint(0, start, torn=True) if cut_short else None

    offset = max(written - _TAIL_BYTES, len(start))
    tail = read(offset, written - offset)
    if written == size and b"\0" not in tail and (start + tail).endswith(end or b"\n"):
        return ResumePoint(size - len(end))
    if offset > len(start):
        if b"\n" not in tail:
            return None
        skipped = tail.index(b"\n") + 1
        offset, tail = offset + skipped, tail[skipped:]
    return _repair_list(read, offset, tail, layout) if end else _repair_lines(offset, tail, layout)


def _size_without_trailing_zeros(read: Read, size: int) -> int:
    while size:
        offset = max(size - _TAIL_BYTES, 0)
        size = offset + len(read(offset, size - offset).rstrip(b"\0"))
        if size > offset:
            break
    return size


def _lines(tail: bytes) -> list[tuple[int, bytes, bool]]:
    """Each line's offset and text, and whether it is torn."""
    lines, after_zeros = [], False
    for line in _LINE_AND_BREAK.finditer(tail):
        lines.append((line.start(), line[1], after_zeros or line[2] != b"\n"))
        after_zeros = line[2] != b"\n"
    return lines


def _is_record(line: bytes, layout: Layout) -> bool:
    try:
        return bool(line) and layout.is_record(line.decode())
    except UnicodeDecodeError:
        return False


def _repair_lines(offset: int, tail: bytes, layout: Layout) -> ResumePoint:
    """Repairs a log of plain lines. `tail` is the file's content from `offset` on."""
    lines = _lines(tail)
    tear = next(at for at, _, torn in lines if torn)
    kept = [
        text + b"\n"
        for at, text, torn in lines
        if at >= tear and (not torn or _is_record(text, layout))
    ]
    return ResumePoint(offset + tear, b"".join(kept), torn=True)


def _repair_list(read: Read, offset: int, tail: bytes, layout: Layout) -> ResumePoint | None:
    """Repairs a log whose records are a list between a header and a footer (GeoJSON, KML)."""
    start, closing = len(layout.start), layout.end.strip().encode()
    comma = layout.separator.encode()
    # Refuse a file that another program has reformatted, so that a line is no longer a record.
    if offset == start and tail[:1] not in (b"", b"\n", b"\0"):
        return None
    size, later, past_tear = start, [], False
    if offset > start:
        size = offset - 1 - (read(offset - 2, 1) == comma)
    for at, text, torn in _lines(tail):
        record = text.rstrip().removesuffix(comma)
        if _is_record(record, layout):
            if past_tear:
                later.append(record)
            else:
                size = offset + at + len(record)
        elif not torn and record not in (b"", closing):
            return None
        past_tear |= torn
    recovered = b"".join(comma + b"\n" + record for record in later)
    return ResumePoint(size, recovered[len(comma) :] if size == start else recovered, torn=True)
