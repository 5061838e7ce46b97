"""A site's scan as the bytes of a message. docs/link.md gives the layout."""

from __future__ import annotations

import re
from functools import lru_cache
from itertools import pairwise

import numpy as np

from ..model.surface import Spectrum
from ..scanning.choices import MAX_SIGNALS
from ..scanning.detections import Detection, SiteScan
from .pdu import GarbledMessage

_HEADER = np.dtype(
    [
        ("first_frequency", "<f8"),
        ("spacing", "<f8"),
        ("bins", "<u4"),
        ("signals", "<u4"),
        ("surplus", "<u4"),
        ("has_valid_samples", "<u4"),
    ]
)
_SCALAR_FIELDS = ("frequency", "bandwidth", "start", "stop", "snapshots")
# A spectrum level is sent as one byte, (dB - _LOWEST_DB) * _STEPS_PER_DB.
_LOWEST_DB, _STEPS_PER_DB = -20.0, 2
_SUSPECT, _DISTORTION = 1, 2
_MAX_BINS, _MAX_CHANNELS = 2**16, 1024
_MAX_HERTZ, _MAX_SECONDS, _MAX_SNAPSHOTS = 1e13, 1e3, 1e12


@lru_cache(maxsize=8)
def _record_dtype(channels: int) -> np.dtype:
    scalars = [(name, "<f8" if name == "frequency" else "<f4") for name in _SCALAR_FIELDS]
    return np.dtype(
        [
            *scalars,
            ("flags", "<u2"),
            ("turn_label", "<u2"),
            ("covariance", "<c8", (channels, channels)),
        ]
    )


def packed_scan(scan: SiteScan, channels: int) -> np.ndarray:
    """The payload, as a uint8 array."""
    spectrum, found = scan.spectrum, scan.detections[:MAX_SIGNALS]
    counts = len(spectrum.levels), len(found), scan.surplus, scan.has_valid_samples
    header = np.array([(spectrum.first_frequency, spectrum.spacing, *counts)], _HEADER)
    rows = [
        (
            *(getattr(each, name) for name in _SCALAR_FIELDS),
            each.is_suspect * _SUSPECT | each.may_be_distortion * _DISTORTION,
            each.turn_label,
            each.covariance.T,
        )
        for each in found
    ]
    levels = np.clip(np.rint((spectrum.levels - _LOWEST_DB) * _STEPS_PER_DB), 0, 255).astype(
        np.uint8
    )
    parts = header, np.array(rows, _record_dtype(channels)), levels
    return np.frombuffer(b"".join(part.tobytes() for part in parts), np.uint8)


def split_marks(payload: np.ndarray, channels: int) -> tuple[np.ndarray, str]:
    """The payload with no mark but that of leakage, and the other marks as hexadecimal text.

    A centre of release 1.1 would take a signal with any mark for leakage, and drop it. So the
    others travel in a field of their own, which it ignores. The text is empty if there are none.
    """
    plain = payload.copy()
    records = _records(plain, channels)
    marks = records["turn_label"] << 1 | (records["flags"] & _DISTORTION > 0)
    records["flags"] &= _SUSPECT
    records["turn_label"] = 0
    return plain, marks.astype(">u2").tobytes().hex() if marks.any() else ""


def with_marks(payload: np.ndarray, channels: int, text: object) -> np.ndarray:
    """Undoes `split_marks` on a checked payload."""
    marked = payload.copy()
    records = _records(marked, channels)
    if not (isinstance(text, str) and re.fullmatch(f"[0-9a-f]{{{4 * len(records)}}}", text)):
        raise GarbledMessage
    marks = np.frombuffer(bytes.fromhex(text), ">u2")
    records["flags"] |= (marks & 1) * _DISTORTION
    records["turn_label"] = marks >> 1
    return marked


def _records(payload: np.ndarray, channels: int) -> np.ndarray:
    """A view of the signals, as far as the payload holds them whole."""
    record, head = _record_dtype(channels), _HEADER.itemsize
    signals = payload[:head].view(_HEADER)["signals"].item() if len(payload) >= head else 0
    body = payload[head:]
    return body[: min(signals, len(body) // record.itemsize) * record.itemsize].view(record)


def check_scan(payload: np.ndarray, channels: int) -> None:
    """Raises GarbledMessage unless the payload is safe to pass to `unpacked_scan`."""
    if len(payload) < _HEADER.itemsize or channels > _MAX_CHANNELS:
        raise GarbledMessage
    first, spacing, bins, signals, *_ = payload[: _HEADER.itemsize].view(_HEADER).item()
    size = _HEADER.itemsize + signals * _record_dtype(channels).itemsize + bins
    if len(payload) != size or signals > MAX_SIGNALS or not 0 < bins <= _MAX_BINS:
        raise GarbledMessage
    records = _records(payload, channels)
    is_valid = (
        abs(first) < _MAX_HERTZ
        and 0 < spacing < _MAX_HERTZ
        and _is_ordered(1e-3, records["frequency"], _MAX_HERTZ)
        and _is_ordered(1e-9, records["bandwidth"], _MAX_HERTZ)
        and _is_ordered(-_MAX_SECONDS, records["start"], records["stop"], _MAX_SECONDS)
        and _is_ordered(1, records["snapshots"], _MAX_SNAPSHOTS)
        and np.isfinite(records["covariance"]).all()
    )
    if not is_valid:
        raise GarbledMessage


def _is_ordered(*values: np.ndarray | float) -> bool:
    return all(np.all(low <= high) for low, high in pairwise(values))


def unpacked_scan(payload: np.ndarray, channels: int) -> SiteScan:
    first, spacing, bins, _, surplus, has_valid_samples = (
        payload[: _HEADER.itemsize].view(_HEADER).item()
    )
    records = _records(payload, channels)
    columns = [records[name].tolist() for name in _SCALAR_FIELDS]
    covariances = records["covariance"].swapaxes(1, 2).astype(complex, order="C")
    flags = [(records["flags"] & bit > 0).tolist() for bit in (_SUSPECT, _DISTORTION)]
    detections = list(map(Detection, *columns, covariances, *flags, records["turn_label"].tolist()))
    levels = (payload[-bins:] / _STEPS_PER_DB + _LOWEST_DB).astype(np.float32)
    return SiteScan(detections, Spectrum(first, spacing, levels), surplus, bool(has_valid_samples))
