"""Reads the files of GNU Radio's File Meta Sink: segments of samples, each with a header."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from math import isclose

from ...model.errors import DirectlocError
from ...model.scenario import MAX_CHANNELS
from ...model.times import is_calendar_time
from ...text.datetimes import Stamp
from ..blobs import Blob, truncation_warning
from ..recording import MAX_HERTZ, REAL_VALUED, Capture, Recording, SampleType, rate_change_warning
from .pmt_bytes import read_dictionary

DETACHED = ".hdr"
_HEADER_START = re.compile(
    rb"[\x07\x09]\x07\x02\x00.(strt|bytes|rx_rate|rx_time|cplx|type|size|version)", re.DOTALL
)
_HEADER_BYTES, _MAX_TAG_BYTES = 149, 1 << 24
# In the order of gr_file_types: byte, short, int, long, long long, float, double.
_TYPES = dict(enumerate([("i", 1), ("i", 2), ("i", 4), ("i", 4), ("i", 8), ("f", 4), ("f", 8)]))
_RESOLUTION = Fraction(1, 10**12)
# The sink accumulates time in doubles, so its times are rounded by up to this much.
_ROUNDING_SECONDS = 1e-11


@dataclass(frozen=True, kw_only=True)
class _Header:
    """The header of one segment."""

    length: int
    """The size of the header with its tags, in bytes."""
    data_bytes: int
    layout: tuple[int, int, bool]
    """The bytes in an item, its gr_file_types code, and whether it is complex."""
    rate: float
    time: Fraction
    frequency: float | None


def is_meta_sink(blob: Blob) -> bool:
    return bool(_HEADER_START.match(blob.read(0, 16)))


def read_meta_sink(blob: Blob, detached: Blob | None = None) -> Recording:
    """Reads a sink's file. `detached` is the separate file of headers, if the sink wrote one."""
    segments = list(_segments(blob, detached))
    if not segments:
        raise DirectlocError(
            f"{(detached or blob).name} is from GNU Radio's File Meta Sink, but its header is "
            "damaged or of a newer version; copy or record it again"
        )
    last, offset, size = segments[-1]
    is_whole = offset + size == blob.size and size >= last.data_bytes and not size % last.layout[0]
    notes = [] if is_whole else [truncation_warning(blob.name, " or damaged")]
    segments = [segment for segment in segments if segment[2] >= last.layout[0]] or segments[:1]
    first = segments[0][0]
    sample_type, channels = _layout(blob.name, *first.layout)
    captures, samples = [], 0
    stamps = _tagged_times([header for header, _, _ in segments])
    for (header, offset, size), stamp in zip(segments, stamps, strict=True):
        if not isclose(header.rate, first.rate, rel_tol=1e-9):
            notes.append(rate_change_warning(blob.name, samples))
            break
        captures.append(
            Capture(start=samples, byte_offset=offset, frequency=header.frequency, stamp=stamp)
        )
        samples += size // first.layout[0]
    return Recording(
        name=blob.name,
        blob=blob,
        sample_type=sample_type,
        channels=channels,
        samples=samples,
        captures=tuple(captures),
        sample_rate=first.rate or None,
        notes=tuple(notes),
    )


def _segments(blob: Blob, detached: Blob | None) -> Iterator[tuple[_Header, int, int]]:
    """Each valid header, with the offset and size in bytes of those of its samples that exist."""
    header = _header(detached or blob, 0)
    header_offset = offset = 0
    while header:
        header_offset += header.length + (0 if detached else header.data_bytes)
        offset += 0 if detached else header.length
        following = _header(detached or blob, header_offset)
        present = max(blob.size - offset, 0)
        # A sink that was killed never filled in the size of its last segment.
        size = min(header.data_bytes, present) if header.data_bytes or following else present
        yield header, offset, size
        if size < header.data_bytes or (following and following.layout != header.layout):
            return
        header, offset = following, offset + size


def _header(blob: Blob, offset: int) -> _Header | None:
    if offset >= blob.size:
        return None
    try:
        fields, end = read_dictionary(blob.read(offset, _HEADER_BYTES))
        length, data_bytes, size, kind = (fields[key] for key in ("strt", "bytes", "size", "type"))
        if any(type(count) is not int or count < 0 for count in (length, data_bytes, size, kind)):
            return None
        if fields["version"] != 0 or not size or not end <= length <= _MAX_TAG_BYTES:
            return None
        seconds, fraction = fields["rx_time"]
        time = int(seconds) + round(Fraction(fraction) / _RESOLUTION) * _RESOLUTION
        layout, rate = (size, kind, bool(fields["cplx"])), _hertz(fields["rx_rate"])
    except (ValueError, KeyError, TypeError, OverflowError):
        return None
    frequency = None
    # The extra tags may hold anything, and only rx_freq is needed, so ignore those that do not
    # parse.
    with suppress(ValueError):
        tags, _ = read_dictionary(blob.read(offset + end, length - end))
        frequency = _hertz(tags.get("rx_freq")) or None
    return _Header(
        length=length,
        data_bytes=data_bytes,
        layout=layout,
        rate=rate,
        time=time,
        frequency=frequency,
    )


def _hertz(value: object) -> float:
    return float(value) if isinstance(value, int | float) and 1e-3 < value < MAX_HERTZ else 0.0


def _layout(name: str, item_bytes: int, kind: int, is_complex: bool) -> tuple[SampleType, int]:
    if kind not in _TYPES:
        raise DirectlocError(f"{name} has the unknown type {kind}; record it as complex")
    sample_type = SampleType(*_TYPES[kind])
    channels, rest = divmod(item_bytes, sample_type.size)
    # The sink has no complex integer type, so 8-bit and 16-bit samples come as vectors of I and Q.
    if not is_complex and (rest or sample_type.kind == "f"):
        raise DirectlocError(f"{name}, from GNU Radio's File Meta Sink, {REAL_VALUED}")
    if rest or channels > MAX_CHANNELS:
        raise DirectlocError(
            f"{name} has items of {item_bytes} bytes, which are not 1 to {MAX_CHANNELS} samples of "
            "its type; check the File Meta Sink's type and vector length"
        )
    return sample_type, channels


def _tagged_times(headers: list[_Header]) -> list[Stamp | None]:
    """Each segment's time if it came from a radio's rx_time tag, and otherwise None.

    Without such a tag the sink starts at 0 and adds each segment's duration. At any other tag it
    repeats the previous segment's time, so its own count lags from then on and cannot be used.
    """
    is_tagged = [bool(headers[0].time)]
    for before, after in pairwise(headers):
        duration = before.data_bytes / before.layout[0] / before.rate if before.rate else 0
        step = float(after.time - before.time)
        is_counted = isclose(step, duration, rel_tol=1e-14, abs_tol=_ROUNDING_SECONDS)
        is_tagged.append(bool(step) and not is_counted)
    # If the later tags count from 0 rather than from 1970, the first time of 0 is a real one too.
    later = [header.time for header, tagged in zip(headers, is_tagged, strict=True) if tagged]
    is_tagged[0] |= bool(later) and not is_calendar_time(float(later[0]))
    return [
        Stamp(header.time, _RESOLUTION) if tagged else None
        for header, tagged in zip(headers, is_tagged, strict=True)
    ]
