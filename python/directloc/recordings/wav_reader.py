"""I/Q in WAV or RF64: each pair of audio channels is one antenna's I and Q.

The libraries at hand cannot stream 24-bit samples, or refuse a file that was cut off.
"""

import struct

from ..model.errors import DirectlocError
from .blobs import Blob, cut_off
from .recording import Capture, Recording, SampleType

WAV_MAGIC = (b"RIFF", b"RF64", b"BW64")
_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_SAMPLE_TYPES = {
    (_PCM, 1): SampleType("u", 1),
    **{(_PCM, width): SampleType("i", width) for width in (2, 3, 4)},
    **{(_FLOAT, width): SampleType("f", width) for width in (4, 8)},
}
# What recorders leave in the header while they write, or for more than 4 GB.
_UNKNOWN_SIZES = (0, 0x7FFFFFFF, 0xFFFFFFFF)
_MOST_CHUNKS = 1000


def read_wav(blob: Blob) -> Recording:
    chunks = _chunks(blob)
    header = blob.read(chunks[b"fmt "][0], 26).ljust(26, b"\0")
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
    start, size = chunks[b"data"]
    present = blob.size - start
    if size == 0xFFFFFFFF and b"ds64" in chunks:
        size = int.from_bytes(blob.read(chunks[b"ds64"][0] + 8, 8), "little")
    # A plain header that has wrapped at 4 GB states too little.
    if size in _UNKNOWN_SIZES or present - size >= 1 << 32:
        size = present
    return Recording(
        name=blob.name,
        blob=blob,
        sample_type=sample_type,
        channels=tracks // 2,
        samples=min(size, present) // frame_size,
        captures=(Capture(byte_offset=start),),
        sample_rate=float(rate) or None,
        notes=(cut_off(blob.name),) if size > present or size % frame_size else (),
    )


def _chunks(blob: Blob) -> dict[bytes, tuple[int, int]]:
    """The start and stated size of each chunk up to the samples."""
    chunks = {}
    offset = 12
    for _ in range(_MOST_CHUNKS):
        header = blob.read(offset, 8)
        if len(header) < 8 or b"data" in chunks:
            break
        name, size = struct.unpack("<4sI", header)
        chunks[name] = (offset + 8, size)
        offset += 8 + size + size % 2
    if blob.read(0, 4) not in WAV_MAGIC or not chunks.keys() >= {b"fmt ", b"data"}:
        raise DirectlocError(f"{blob.name} has no whole WAV header; copy or save it again")
    return chunks
