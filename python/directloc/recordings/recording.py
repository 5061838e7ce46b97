"""One recording, whatever its format: what is known of it, and its samples a piece at a time."""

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


def rate_changes(name: str, samples: int) -> str:
    return f"{name} changes its sample rate after {samples} samples, so the rest is not read"


@dataclass(frozen=True)
class SampleType:
    """How I, and then Q, is stored."""

    kind: str
    """As in NumPy: "f", "i" or "u"."""
    width: int
    """Bytes in each of the two."""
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
            # As integers, since single precision would round a 32-bit offset before removing it.
            half = parts.dtype.type(1 << 8 * self.width - 1)
            parts = (parts ^ half).view(f"i{self.width}")
        if self.kind != "f":
            parts = np.multiply(parts, 2.0 ** (1 - 8 * self.width), dtype=np.float32)
        with np.errstate(over="ignore", invalid="ignore"):
            return parts.astype(np.float32, copy=False).view(np.complex64)


@dataclass(frozen=True, kw_only=True)
class Capture:
    """What holds from one sample until the next capture."""

    start: int = 0
    byte_offset: int = 0
    """Where sample `start` is in the blob."""
    channel_stride: int | None = None
    """Bytes from one channel to the next, if they follow each other and are not interleaved."""
    frequency: float | None = None
    stamp: Stamp | None = None
    global_index: int | None = None
    phase_offset: float = 0.0
    """Degrees to take out of every channel."""
    is_calibration: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class Recording:
    name: str
    blob: Blob
    sample_type: SampleType
    channels: int
    samples: int
    """Whole ones, for each channel."""
    captures: tuple[Capture, ...] = (Capture(),)
    stream_offset: int = 0
    """The samples in earlier files, if one recording was split into several."""
    sample_rate: float | None = None
    drift: tuple[tuple[float, float], ...] = ()
    """Some samples' numbers, each with the samples by which it was later than the rate says."""
    oversampling: float = 1.0
    survey: Survey | None = None
    array_channels: int | None = None
    """Of the whole array, of which this recording may be a part that starts at `channel_index`."""
    channel_index: int | None = None
    is_placed: bool = True
    """Whether someone gave it its place among the others, as a folder or an archive does not."""
    notes: tuple[str, ...] = ()
    """Warnings to give if the recording is used in this shape."""

    @property
    def files(self) -> tuple[Recording, ...]:
        """The stored recordings that this one is made from."""
        return (self,)

    def description(self, **changes: Any) -> dict[str, Any]:
        """The arguments for a recording that is made from this one."""
        return {field.name: getattr(self, field.name) for field in fields(Recording)} | changes

    def with_channels(self, channels: int) -> Recording | None:
        """The same bytes as so many channels, where the format leaves that open."""
        return self if channels == self.channels else None

    def read(self, start: int, count: int) -> np.ndarray:
        """(channels, count) complex64."""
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
