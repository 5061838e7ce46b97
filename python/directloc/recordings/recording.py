"""A recording in any format: its metadata, and random access to its samples."""

from __future__ import annotations

import re
from bisect import bisect_right
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from ..model.errors import DirectlocError
from ..model.site import Survey
from ..text.datetimes import Stamp
from .blobs import Blob

REAL_VALUED = "holds real-valued data, which has no phase; record or convert it as complex I/Q"
MAX_HERTZ = 1e15


def rate_change_warning(name: str, samples: int) -> str:
    """The warning for a file whose sample rate changes part of the way through."""
    return f"{name} changes its sample rate after {samples} samples, so the rest is not read"


@dataclass(frozen=True)
class SampleType:
    """The storage format of a complex sample: I, then Q, in the byte order `order`."""

    kind: str
    """As in NumPy: "f", "i" or "u"."""
    width: int
    """The bytes in I, and likewise in Q."""
    order: str = "<"

    @staticmethod
    def named(datatype: str) -> SampleType | None:
        """From a complex SigMF datatype, such as "ci16_le"."""
        match = re.fullmatch(r"c(f32|f64|[iu]8|[iu]16|[iu]32)(?:_([lb])e)?", datatype)
        if not match:
            return None
        return SampleType(match[1][0], int(match[1][1:]) // 8, ">" if match[2] == "b" else "<")

    @property
    def size(self) -> int:
        return 2 * self.width

    def decode(self, content: bytes) -> np.ndarray:
        """complex64, with integers scaled so that their full range is -1 to 1."""
        if self.width == 3:
            widened = np.zeros((len(content) // 3, 4), np.uint8)
            widened[:, 1:] = np.frombuffer(content, np.uint8).reshape(-1, 3)
            return SampleType("i", 4).decode(widened.tobytes())
        parts = np.frombuffer(content, f"{self.order}{self.kind}{self.width}")
        if self.kind == "u":
            # Remove the offset in integers, since float32 would round 32-bit values first.
            sign_bit = parts.dtype.type(1 << 8 * self.width - 1)
            parts = (parts ^ sign_bit).view(f"i{self.width}")
        if self.kind != "f":
            parts = np.multiply(parts, 2.0 ** (1 - 8 * self.width), dtype=np.float32)
        with np.errstate(over="ignore", invalid="ignore"):
            return parts.astype(np.float32, copy=False).view(np.complex64)


@dataclass(frozen=True, kw_only=True)
class Capture:
    """The metadata from sample `start` up to the next capture, as in a SigMF capture segment."""

    start: int = 0
    byte_offset: int = 0
    """Where sample `start` is in the blob."""
    channel_stride: int | None = None
    """The bytes from one channel's start to the next one's; None if channels are interleaved."""
    frequency: float | None = None
    stamp: Stamp | None = None
    # The index of sample `start` in the radio's stream, which counts lost samples too.
    global_index: int | None = None
    phase_offset: float = 0.0
    """A phase in degrees, which is subtracted from every channel."""
    is_calibration: bool = False
    """Whether the radio was receiving its calibration signal, and not its antennas."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Recording:
    """The samples of one or more channels in a blob, with their metadata."""

    name: str
    blob: Blob
    sample_type: SampleType
    channels: int
    samples: int
    """The number of complete samples in each channel."""
    captures: tuple[Capture, ...] = (Capture(),)
    stream_offset: int = 0
    """The number of samples in earlier files, if one recording was split into several."""
    sample_rate: float | None = None
    drift: tuple[tuple[float, float], ...] = ()
    """Measured clock drift, as (sample index, delay in samples against a constant rate)."""
    oversampling: float = 1.0
    """The number of samples for each independent snapshot."""
    survey: Survey | None = None
    """The array's position, heading and geometry, if the recording states them."""
    array_channels: int | None = None
    """The number of channels of the whole array.

    This recording may hold only some of them, from `channel_index` on.
    """
    channel_index: int | None = None
    has_given_order: bool = True
    """Whether the user chose its place among the recordings. A folder or archive sets no order."""
    notes: tuple[str, ...] = ()
    """Warnings to give if the recording is used with this number of channels."""

    @property
    def files(self) -> tuple[Recording, ...]:
        """The stored recordings that this one is made from."""
        return (self,)

    def description(self, **changes: Any) -> dict[str, Any]:
        """This recording's fields with `changes`, as arguments for a recording derived from it."""
        return {field.name: getattr(self, field.name) for field in fields(Recording)} | changes

    def with_channels(self, channels: int) -> Recording | None:
        """The same bytes read as `channels` channels, or None if the format does not allow that."""
        return self if channels == self.channels else None

    def read(self, start: int, count: int) -> np.ndarray:
        """Samples from index `start` on, as (channels, count) complex64."""
        pieces = []
        stop = start + count
        index = bisect_right(self.capture_stops, start)
        while start < stop:
            end = min(stop, self.capture_stops[index])
            if end > start:
                pieces.append(self._read_in(self.captures[index], start, end - start))
            start, index = end, index + 1
        return pieces[0] if len(pieces) == 1 else np.hstack(pieces)

    @cached_property
    def capture_stops(self) -> list[int]:
        return [*(capture.start for capture in self.captures[1:]), self.samples]

    def _read_in(self, capture: Capture, start: int, count: int) -> np.ndarray:
        size = self.sample_type.size
        if capture.channel_stride is None:
            offset = capture.byte_offset + (start - capture.start) * size * self.channels
            samples = self._decoded(offset, count * self.channels).reshape(count, -1).T
        else:
            offset = capture.byte_offset + (start - capture.start) * size
            offsets = (offset + at * capture.channel_stride for at in range(self.channels))
            samples = np.stack([self._decoded(at, count) for at in offsets])
        if capture.phase_offset:
            return samples * np.complex64(np.exp(-1j * np.radians(capture.phase_offset)))
        return samples

    def _decoded(self, offset: int, count: int) -> np.ndarray:
        content = self.blob.read(offset, count * self.sample_type.size)
        if len(content) < count * self.sample_type.size:
            raise DirectlocError(f"{self.blob.name} got shorter while it was read; try again")
        return self.sample_type.decode(content)
