"""Reads the .iqf frames that a KrakenSDR records: a header, then each channel in turn."""

import struct
from fractions import Fraction
from typing import NamedTuple

from ...model.errors import DirectlocError
from ...text.datetimes import Stamp
from ..blobs import Blob, truncation_warning
from ..recording import MAX_HERTZ, Capture, Recording, SampleType, rate_change_warning

IQF_MAGIC = struct.pack("<I", 0x2BF7B95A)
_LAYOUT = struct.Struct("<4sI20xI8x3QI4xQ4xI12xI132x2I4xI768xI")
_NEWEST_VERSION, _MAX_CHANNELS = 7, 32
_DATA_FRAME = 0
_COMPLEX64 = SampleType("f", 4)
_MILLISECOND = Fraction(1, 1000)


class _Header(NamedTuple):
    """The fields that `_LAYOUT` picks from a frame's 1024-byte header. Rates are in Hz."""

    magic: bytes
    frame_type: int
    channels: int
    frequency: int
    adc_rate: int
    truncated_rate: int
    length: int
    end_milliseconds: int
    frame_index: int
    bits: int
    delay_sync: int
    iq_sync: int
    noise_source: int
    version: int

    @property
    def is_usable(self) -> bool:
        is_antenna_data = self.frame_type == _DATA_FRAME and not self.noise_source
        return is_antenna_data and self.delay_sync == self.iq_sync == 1 and self.length > 0

    @property
    def is_valid(self) -> bool:
        has_rate = 0 < self.truncated_rate < MAX_HERTZ and self.frequency < MAX_HERTZ
        has_shape = 0 < self.channels <= _MAX_CHANNELS and self.bits == 32
        return self.magic == IQF_MAGIC and (not self.length or (has_rate and has_shape))

    @property
    def rate(self) -> Fraction:
        """The exact sample rate, adc_rate / decimation. The header truncates it to whole hertz."""
        decimation = self.adc_rate // self.truncated_rate
        if decimation and self.adc_rate // decimation == self.truncated_rate:
            return Fraction(self.adc_rate, decimation)
        return Fraction(self.truncated_rate)


def read_iqf(blob: Blob) -> Recording:
    """Reads one frame or several.

    Frames of the noise source, or before calibration, become gaps.
    """
    frames, is_whole = _frames(blob)
    usable = [(header, offset) for header, offset in frames if header.is_usable]
    first = (usable or frames)[0][0]
    notes = [] if is_whole else [truncation_warning(blob.name, " or damaged")]
    if not usable:
        notes.append(
            f"{blob.name} is left out, as Heimdall was calibrating or its channels were not yet "
            "synchronised"
        )
    captures, samples = [], 0
    for header, offset in usable:
        if (header.rate, header.channels) != (first.rate, first.channels):
            notes.append(rate_change_warning(blob.name, samples))
            break
        stride = header.length * _COMPLEX64.size
        began = header.end_milliseconds * _MILLISECOND - header.length / header.rate
        captures.append(
            Capture(
                start=samples,
                byte_offset=offset,
                channel_stride=stride,
                frequency=float(header.frequency) or None,
                stamp=Stamp(began, _MILLISECOND) if header.end_milliseconds else None,
                global_index=header.frame_index * header.length,
            )
        )
        in_last_channel = (blob.size - offset - (header.channels - 1) * stride) // _COMPLEX64.size
        samples += min(max(in_last_channel, 0), header.length)
    return Recording(
        name=blob.name,
        blob=blob,
        sample_type=_COMPLEX64,
        channels=min(max(first.channels, 1), _MAX_CHANNELS),
        samples=samples,
        captures=tuple(captures) or (Capture(),),
        sample_rate=float(first.rate) if usable else None,
        notes=tuple(notes),
    )


def _frames(blob: Blob) -> tuple[list[tuple[_Header, int]], bool]:
    """Each header with the offset of its samples, and whether the file ends cleanly after them."""
    frames = []
    offset = 0
    while len(content := blob.read(min(offset, blob.size), _LAYOUT.size)) == _LAYOUT.size:
        header = _Header(*_LAYOUT.unpack(content))
        if not header.is_valid or header.version > _NEWEST_VERSION:
            break
        frames.append((header, offset + _LAYOUT.size))
        offset += _LAYOUT.size + header.channels * header.length * _COMPLEX64.size
    if not frames:
        raise DirectlocError(
            f"{blob.name} does not begin with a whole Heimdall frame of complex64 samples, with a "
            f"header of version {_NEWEST_VERSION} or older; copy or record it again"
        )
    # Heimdall's recorder saves its whole buffer, which has zeros after the frame.
    return frames, offset <= blob.size and not any(content)
