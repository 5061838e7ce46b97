"""The message in which a site sends one window to the centre. docs/link.md gives the layout."""

from __future__ import annotations

import math
import struct
import zlib
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from ..model.errors import DirectlocError
from ..model.route import Pose
from ..model.times import split_time
from .pdu import GarbledMessage, decode_pdu, encode_pdu
from .scan_payload import check_scan, split_marks, with_marks

WIRE_VERSION = 2
MAX_PAYLOAD_BYTES = 2**24
MAX_MESSAGE_BYTES = MAX_PAYLOAD_BYTES + 2**17
SHORTEST_WINDOW, LONGEST_WINDOW = 0.001, 60.0
COVARIANCE, SAMPLES, SCAN, END = "covariance", "samples", "scan", "end"
# A message carries the lowest version that has its kind, so an older centre reads all that it can.
_VERSION_OF = {COVARIANCE: 1, SAMPLES: 1, END: 1, SCAN: 2}
# A pose needs version 2. A version 1 centre would ignore it, and treat the site as stationary.
_POSE_VERSION = 2
_POSITION_FIELDS = {True: ("lat", "lon", "alt"), False: ("east", "north", "up")}

_SAMPLE = np.dtype("<c8")
_FIELD_TYPES = {
    "version": int,
    "site": str,
    "kind": str,
    "live": bool,
    "session": int,
    "sequence": int,
    "channels": int,
    "snapshots": int,
    "rx_time": tuple,
    "duration": float,
    "rx_rate": float,
    "rx_freq": float,
    "oversampling": float,
    "checksum": int,
}
_MAX_SECONDS, _MAX_SNAPSHOTS, _MAX_HERTZ = 2**36, 2**40, 1e13


@dataclass(frozen=True, eq=False, kw_only=True)
class SiteMessage:
    """One window from one site. `live` is false when the site replays a recording."""

    site: str
    kind: str
    """What `values` holds: COVARIANCE, SAMPLES or SCAN. END says that a recording has ended."""
    live: bool
    session: int
    """A number drawn at random each time a sender starts, by which the centre sees a restart."""
    sequence: int
    """The message's number within its session. A gap shows that messages were lost."""
    channels: int
    snapshots: int
    time: Fraction
    """The time of the first sample, in seconds."""
    duration: float
    """The length of the sender's windows, in seconds."""
    sample_rate: float
    frequency: float
    """The centre frequency in Hz, or 0 if unknown."""
    oversampling: float
    """The number of samples for each independent sample."""
    values: np.ndarray
    """A covariance (channels, channels), samples (channels, snapshots), or a scan's bytes.

    It is empty in an END message.
    """
    pose: Pose | None = None
    """The pose of a moving site in the middle of the window."""
    clips: bool = False
    """Whether the site's samples clip."""

    @cached_property
    def window(self) -> int:
        """The window's index k. Window k begins at time k * duration."""
        return round(self.time / exact_duration(self.duration))


def kind_for(sync: str) -> str:
    if sync not in ("none", "time"):
        raise DirectlocError(
            f"sync cannot be {sync!r} here; give none to send covariances, or time to send samples"
        )
    return SAMPLES if sync == "time" else COVARIANCE


def exact_duration(seconds: float) -> Fraction:
    """The duration rounded to whole nanoseconds, so that 0.1 is exactly 1/10."""
    return Fraction(round(seconds * 1e9), 10**9)


def encode_message(message: SiteMessage) -> bytes:
    if message.kind == SCAN:
        scan, marks = split_marks(message.values, message.channels)
        payload = scan.tobytes()
    else:
        with np.errstate(over="ignore"):
            payload, marks = np.asarray(message.values, _SAMPLE).tobytes(order="F"), ""
    fields: dict[str, Any] = {
        "version": _VERSION_OF[message.kind],
        "site": message.site,
        "kind": message.kind,
        "live": bool(message.live),
        "session": message.session,
        "sequence": message.sequence,
        "channels": int(message.channels),
        "snapshots": int(message.snapshots),
        "rx_time": split_time(message.time),
        "duration": float(message.duration),
        "rx_rate": float(message.sample_rate),
        "rx_freq": float(message.frequency),
        "oversampling": float(message.oversampling),
    }
    if pose := message.pose:
        values = map(float, (*pose.position, pose.heading, pose.heading_error))
        fields |= dict(zip(_pose_names(pose.geodetic), values, strict=True))
        fields["version"] = max(fields["version"], _POSE_VERSION)
    if marks:
        fields["marks"] = marks
    if message.clips:
        fields["clips"] = True
    return encode_pdu(fields | {"checksum": _checksum(fields, payload)}, payload)


def decode_message(data: bytes) -> SiteMessage:
    """Raises DirectlocError, and nothing else, whatever the bytes are."""
    fields, payload = decode_pdu(data)
    version = fields.get("version")
    if type(version) is int and version > WIRE_VERSION:
        raise DirectlocError(
            f"it has version {version}, but this release reads up to {WIRE_VERSION}; "
            "update gr-directloc at the centre"
        )
    if not _has_valid_fields(fields) or fields["checksum"] != _checksum(fields, payload):
        raise GarbledMessage
    seconds, fraction = fields["rx_time"]
    return SiteMessage(
        **{name: fields[name] for name in ("site", "kind", "live", "session", "sequence")},
        **{name: fields[name] for name in ("channels", "snapshots", "duration", "oversampling")},
        time=seconds + Fraction(fraction),
        sample_rate=fields["rx_rate"],
        frequency=fields["rx_freq"],
        values=_values_of(fields, payload),
        pose=_pose_of(fields),
        clips=fields.get("clips") is True,
    )


def _pose_names(geodetic: bool) -> tuple[str, ...]:
    return (*_POSITION_FIELDS[geodetic], "heading", "heading_error")


def _pose_values(fields: dict[str, Any]) -> list[Any]:
    """The pose's fields as they were sent, or an empty list for a stationary site."""
    has_pose = fields["version"] >= _POSE_VERSION and "heading" in fields
    return [fields.get(name) for name in _pose_names("lat" in fields)] if has_pose else []


def _pose_of(fields: dict[str, Any]) -> Pose | None:
    values = _pose_values(fields)
    return Pose.checked((values[:3], *values[3:], "lat" in fields)) if values else None


def _values_of(fields: dict[str, Any], payload: memoryview) -> np.ndarray:
    channels = fields["channels"]
    if fields["kind"] == SCAN:
        scan = np.frombuffer(payload, np.uint8)
        check_scan(scan, channels)
        return with_marks(scan, channels, fields["marks"]) if "marks" in fields else scan
    columns = {COVARIANCE: channels, SAMPLES: fields["snapshots"], END: 0}[fields["kind"]]
    if len(payload) != channels * columns * _SAMPLE.itemsize:
        raise GarbledMessage
    return np.frombuffer(payload, _SAMPLE).reshape(columns, channels).T


def _has_valid_fields(fields: dict[str, Any]) -> bool:
    return (
        all(type(fields.get(name)) is kind for name, kind in _FIELD_TYPES.items())
        and fields["version"] >= _VERSION_OF.get(fields["kind"], math.inf)
        and all(type(value) is float for value in _pose_values(fields))
        and min(fields["session"], fields["sequence"]) >= 0
        and 0 < fields["channels"] < 2**16
        and 0 < fields["snapshots"] < _MAX_SNAPSHOTS
        and fields["rx_time"][0] < _MAX_SECONDS
        and 0 <= fields["rx_time"][1] < 1
        and SHORTEST_WINDOW <= fields["duration"] <= LONGEST_WINDOW
        and 1 / _MAX_HERTZ < fields["rx_rate"] < _MAX_HERTZ
        and 0 <= fields["rx_freq"] < _MAX_HERTZ
        and 0 < fields["oversampling"] < _MAX_SNAPSHOTS
    )


def _checksum(fields: dict[str, Any], payload: bytes | memoryview) -> int:
    """A CRC-32 of the payload and the field values. A relay may change the fields' PMT bytes."""
    numbers = struct.pack(
        "<?5Q5d",
        *(fields[name] for name in ("live", "session", "sequence", "channels", "snapshots")),
        *fields["rx_time"],
        *(fields[name] for name in ("duration", "rx_rate", "rx_freq", "oversampling")),
    )
    numbers += b"".join(struct.pack("<d", value) for value in _pose_values(fields))
    return zlib.crc32(payload, zlib.crc32(numbers + (fields["kind"] + fields["site"]).encode()))
