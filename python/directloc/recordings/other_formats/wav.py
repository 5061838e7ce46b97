"""Reads I/Q from WAV or RF64: each pair of audio channels is one antenna's I and Q.

The file is parsed here because the available libraries cannot stream 24-bit samples, or refuse a
truncated file.
"""

import struct
from collections.abc import Iterator

from ...model.errors import DirectlocError
from ..blobs import Blob, ConcatenatedBlob, truncation_warning
from ..recording import Recording, SampleType
from .kiwi import STAMP, as_kiwi

WAV_MAGIC = (b"RIFF", b"RF64", b"BW64")
_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_SAMPLE_TYPES = {
    (_PCM, 1): SampleType("u", 1),
    **{(_PCM, width): SampleType("i", width) for width in (2, 3, 4)},
    **{(_FLOAT, width): SampleType("f", width) for width in (4, 8)},
}
# Placeholder sizes, which recorders leave in the header while writing or for more than 4 GB.
_UNKNOWN_SIZES = (0, 0x7FFFFFFF, 0xFFFFFFFF)


def read_wav(blob: Blob) -> Recording:
    chunks = list(_chunks(blob))
    starts = {name: start for name, start, _ in reversed(chunks)}
    if blob.read(0, 4) not in WAV_MAGIC or not starts.keys() >= {b"fmt ", b"data"}:
        raise DirectlocError(f"{blob.name} has no whole WAV header; copy or save it again")
    header = blob.read(starts[b"fmt "], 26).ljust(26, b"\0")
    code, tracks, rate, _, frame_size = struct.unpack_from("<HHIIH", header)
    if code == _EXTENSIBLE:
        (code,) = struct.unpack_from("<H", header, 24)
    sample_type = _SAMPLE_TYPES.get((code, frame_size // max(tracks, 1)))
    if sample_type is None or frame_size != tracks * sample_type.width:
        raise DirectlocError(f"{blob.name} has an unusual encoding; save it as PCM or float")
    if tracks % 2:
        raise DirectlocError(
            f"{blob.name} has an odd number of audio channels, {tracks}, so it is real-valued "
            "data; it needs an I and a Q for each antenna"
        )
    pieces, stamps, samples = [], {}, 0
    is_whole = True
    for name, start, size in chunks:
        present = min(size, blob.size - start)
        if name == b"data":
            pieces.append((start, present - present % frame_size))
            samples += present // frame_size
            is_whole &= present == size and not size % frame_size
        elif name == b"kiwi" and present == STAMP.size:
            stamps[samples] = blob.read(start, size)
    _, start, size = chunks[-1]
    # Bytes after a single data chunk are usually a player's tags. After many data chunks, as a
    # KiwiSDR writes them, they mean that samples were lost.
    is_whole &= len(pieces) == 1 or 0 <= blob.size - start - size <= 1
    recording = Recording(
        name=blob.name,
        blob=ConcatenatedBlob(blob, pieces),
        sample_type=sample_type,
        channels=tracks // 2,
        samples=samples,
        sample_rate=float(rate) or None,
        notes=() if is_whole else (truncation_warning(blob.name, " or damaged"),),
    )
    return as_kiwi(recording, stamps)


def _chunks(blob: Blob) -> Iterator[tuple[bytes, int, int]]:
    """Each chunk's name, offset and size.

    The RIFF header's total is often wrong, and is ignored.
    """
    offset, long_size = 12, 0
    while name := _name_at(blob, offset):
        start = offset + 8
        size = int.from_bytes(blob.read(offset + 4, 4), "little")
        if name == b"ds64":
            long_size = int.from_bytes(blob.read(start + 8, 8), "little")
        elif name == b"data":
            size = long_size if size == 0xFFFFFFFF else size
            present = blob.size - start
            # A 32-bit size that has wrapped around at 4 GB is too small.
            is_suspect = size in _UNKNOWN_SIZES or present - size >= 1 << 32
            if is_suspect and not _is_whole_chunk(blob, start + size):
                size = present
        yield name, start, size
        offset = start + size + size % 2


def _is_whole_chunk(blob: Blob, offset: int) -> bool:
    """Whether a chunk starts here. Samples may look like a name, but rarely also a small size."""
    if not _name_at(blob, offset):
        return False
    size = int.from_bytes(blob.read(offset + 4, 4), "little")
    return size < min(1 << 16, blob.size - offset - 7)


def _name_at(blob: Blob, offset: int) -> bytes | None:
    name = blob.read(offset, 4) if offset + 8 <= blob.size else b""
    return name if len(name) == 4 and all(32 <= byte < 127 for byte in name) else None
