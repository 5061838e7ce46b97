"""Reads the formats that have no rate, frequency or time: raw samples and NumPy's .npy."""

from __future__ import annotations

import io
import tokenize
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...model.errors import DirectlocError
from ..blobs import Blob, truncation_warning
from ..recording import REAL_VALUED, Capture, Recording, SampleType

_RAW_DATATYPES = {
    **dict.fromkeys((".cu8", ".u8"), "cu8"),
    **dict.fromkeys((".cs8", ".ci8", ".sc8"), "ci8"),
    **dict.fromkeys((".cs16", ".ci16", ".sc16"), "ci16_le"),
    **dict.fromkeys((".cf64", ".fc64"), "cf64_le"),
}
RAW_SUFFIXES = (*_RAW_DATATYPES, ".cf32", ".fc32", ".cfile")
# Real noise that fills the band looks just like I/Q, so only the file's name can reveal it.
_REAL_SUFFIXES = (".f32", ".rf32", ".real")


@dataclass(frozen=True, eq=False, kw_only=True)
class RawRecording(Recording):
    """Interleaved samples with no header, which can be read as any number of channels."""

    def with_channels(self, channels: int) -> Recording:
        samples, rest = divmod(self.blob.size, channels * self.sample_type.size)
        other_count = f", or does not have {channels} channels" if channels > 1 else ""
        notes: tuple[str, ...] = (truncation_warning(self.name, other_count),) if rest else ()
        if Path(self.name).suffix.lower() in _REAL_SUFFIXES:
            notes += (
                f"{self.name} is named as real-valued data, which has no phase, but is read as "
                "complex64; if it is I/Q, end its name with .cf32",
            )
        return replace(self, channels=channels, samples=samples, notes=notes)


def read_raw(blob: Blob) -> Recording:
    """Interleaved complex64, unless the suffix names another type. It starts as one channel."""
    datatype = _RAW_DATATYPES.get(Path(blob.name).suffix.lower(), "cf32_le")
    sample_type = SampleType.named(datatype)
    assert sample_type
    raw = RawRecording(name=blob.name, blob=blob, sample_type=sample_type, channels=1, samples=0)
    return raw.with_channels(1)


@dataclass(frozen=True, eq=False, kw_only=True)
class _NumpyRecording(Recording):
    """A 2-D array, either of whose axes may be the channels."""

    stored_shape: tuple[int, int]
    """The array's shape in storage order: the slowest-varying axis comes first."""
    channels_are_slowest: bool
    """Whether the slow axis is taken for the channels when the array is square."""

    def with_channels(self, channels: int) -> Recording | None:
        slow, fast = self.stored_shape
        size = self.sample_type.size
        present = min((self.blob.size - self.captures[0].byte_offset) // size, slow * fast)
        if channels == slow and (channels != fast or self.channels_are_slowest):
            stride, samples = fast * size, max(present - (slow - 1) * fast, 0)
        elif channels == fast:
            stride, samples = None, present // fast
        else:
            return None
        notes = (truncation_warning(self.name),) if present < slow * fast else ()
        captures = (replace(self.captures[0], channel_stride=stride),)
        return replace(self, channels=channels, samples=samples, captures=captures, notes=notes)


def read_npy(blob: Blob) -> Recording:
    """Reads a .npy file. Its shorter axis is taken for the channels, until `with_channels`."""
    header = io.BytesIO(blob.read(0, 10_000))
    npy = np.lib.format
    try:
        is_first_version = npy.read_magic(header) == (1, 0)
        read = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
        shape, is_fortran, dtype = read(header)
    except (ValueError, SyntaxError, TypeError, tokenize.TokenError) as error:
        raise DirectlocError(f"{blob.name} is not a whole .npy file; save it again") from error
    if dtype.kind in "fiu":
        raise DirectlocError(f"{blob.name} {REAL_VALUED}")
    if dtype.kind != "c" or dtype.itemsize > 16:
        raise DirectlocError(f"{blob.name} holds {dtype.name}; save it as complex64 or complex128")
    if len(shape) not in (1, 2) or min(shape) < 1:
        raise DirectlocError(f"{blob.name} has the shape {shape}; save it as (channels, samples)")
    rows, columns = (1, *shape)[-2:]
    recording = _NumpyRecording(
        name=blob.name,
        blob=blob,
        sample_type=SampleType("f", dtype.itemsize // 2, dtype.str[0]),
        channels=0,
        samples=0,
        captures=(Capture(byte_offset=header.tell()),),
        stored_shape=(columns, rows) if is_fortran else (rows, columns),
        channels_are_slowest=not is_fortran,
    ).with_channels(min(rows, columns))
    assert recording
    return recording
