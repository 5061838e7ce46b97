"""Our values as GNU Radio carries them: fixes and surfaces as messages, windows as tags."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pmt

from ...directloc_python import record_from_pmt, record_to_pmt, tag_values
from ...model.errors import DirectlocError
from ...model.fix import FIX_VERSION, Fix
from ...model.route import Pose
from ...model.surface import Surface
from .poses import poses_from

SURFACE_VERSION = 1


def fix_to_pmt(fix: Fix) -> Any:
    """A dictionary from which `pmt.to_python` gives the fields of the fix's JSON line."""
    return record_to_pmt(fix)


def fix_from_pmt(message: Any) -> Fix:
    """Raises DirectlocError if the message is not a fix."""
    return _decode(message, "fix", FIX_VERSION, Fix.from_dict)


def surface_to_pmt(surface: Surface) -> Any:
    """A dictionary. Its `values` are flattened, with the last axis running fastest."""
    coordinates = pmt.make_vector(len(surface.coordinates), pmt.PMT_NIL)
    for at, axis in enumerate(surface.coordinates):
        pmt.vector_set(coordinates, at, pmt.init_f64vector(len(axis), axis.tolist()))
    values = pmt.init_f32vector(surface.values.size, surface.values.ravel().tolist())
    message = record_to_pmt({"version": SURFACE_VERSION, "axes": list(surface.axes)})
    for name, value in (("coordinates", coordinates), ("values", values)):
        message = pmt.dict_add(message, pmt.intern(name), value)
    return message


def surface_from_pmt(message: Any) -> Surface:
    """Raises DirectlocError if the message is not a surface."""
    return _decode(message, "surface", SURFACE_VERSION, _surface_from_dict)


def _surface_from_dict(record: dict[str, Any]) -> Surface:
    coordinates = tuple(record["coordinates"])
    values = record["values"].reshape([len(axis) for axis in coordinates])
    return Surface(tuple(record["axes"]), coordinates, values)


def _decode(
    message: Any, kind: str, newest_version: int, build: Callable[[dict[str, Any]], Any]
) -> Any:
    try:
        record = record_from_pmt(message)
        if record["version"] <= newest_version:
            return build(record)
    except (AttributeError, IndexError, KeyError, TypeError, ValueError):
        port = "fixes" if kind == "fix" else kind
        raise DirectlocError(
            f"a message is not a {kind}; connect this port to a locator's '{port}' port"
        ) from None
    raise DirectlocError(
        f"a {kind} has version {record['version']}, but this release reads up to {newest_version}; "
        "update gr-directloc"
    )


def matrices_of(vector: np.ndarray, channels: int) -> np.ndarray:
    """A column-major covariance vector as (channels, channels), or (bands, channels, channels)."""
    matrices = vector.reshape(-1, channels, channels).swapaxes(1, 2)
    return matrices[0] if len(matrices) == 1 else matrices


@dataclass
class WindowTags:
    """What the tags of a covariance vector say. Each field is its tag's name and value."""

    snapshots: int | None = None
    window_start: int | None = None
    window_length: int | None = None
    rx_time: tuple[int, float] | None = None
    """The time of the first sample, as whole seconds and a fraction."""
    rx_rate: float | None = None
    rx_freq: float | None = None
    oversampling: float = 1.0
    site_delays: tuple[float, ...] | None = None
    frequency_offsets: tuple[float, ...] | None = None
    absent: dict[str, str] | None = None
    clipped: tuple[float, ...] | None = None
    """The channels whose samples clip."""
    poses: dict[str, Pose] | None = None
    scans: list[bytes] | None = None
    """The message of each site that scans a band, encoded as it was sent over the network."""

    def updated_by(self, tags: Iterable[Any]) -> WindowTags:
        """The tags of the next vector: these, updated by that vector's `gr.tag_t`s.

        Settings such as the frequency hold until they are tagged anew, as they do in any stream.
        Raises DirectlocError if a tag of ours has a value of the wrong kind.
        """
        found = vars(self) | _PER_WINDOW_TAGS
        for name, value in tag_values(tags, _TAG_READERS).items():
            try:
                found[name] = _TAG_READERS[name](value)
            except (AttributeError, IndexError, OverflowError, TypeError, ValueError):
                raise DirectlocError(
                    f"the '{name}' tag has a value of the wrong kind, {value}; "
                    "mend the block that writes it"
                ) from None
        return WindowTags(**found)

    def middle_time(self, default_rate: float | None = None) -> float | None:
        """Seconds at the middle of the window, if the tags tell."""
        rate, length = self.rx_rate or default_rate, self.window_length or self.snapshots
        if self.rx_time is None or not rate or not length:
            return None
        seconds, fraction = self.rx_time
        return seconds + (fraction + length / (2 * rate))


def _finite_float(value: Any) -> float:
    if not math.isfinite(value):
        raise ValueError
    return float(value)


def _non_negative_int(value: Any) -> int:
    if value < 0:
        raise ValueError
    return round(value)


def _floats(value: np.ndarray) -> tuple[float, ...]:
    return tuple(value.tolist())


# These describe one window, so they do not carry over to the next as the others do.
_PER_WINDOW_TAGS = dict.fromkeys(
    ("window_start", "rx_time", "frequency_offsets", "absent", "clipped", "poses", "scans")
)
_TAG_READERS: dict[str, Callable[[Any], Any]] = {
    "snapshots": _non_negative_int,
    "window_start": _non_negative_int,
    "window_length": _non_negative_int,
    "rx_time": lambda value: (_non_negative_int(value[0]), _finite_float(value[1])),
    "rx_rate": _finite_float,
    "rx_freq": _finite_float,
    "oversampling": _finite_float,
    "site_delays": _floats,
    "frequency_offsets": _floats,
    "clipped": _floats,
    "poses": poses_from,
    "absent": lambda value: dict((value or {}).items()),
    "scans": list,
}
