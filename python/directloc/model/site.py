"""One antenna array and where it stands."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from .calibration import SiteCalibration
from .pattern import Pattern
from .radio import GpsdAddress, KrakenAddress
from .route import Route

Track = tuple[tuple[float, Mapping[str, float], float | None], ...]
"""Time, position (under the scenario's keys) and heading, for each point of a recorded track."""


@dataclass(frozen=True, eq=False)
class Site:
    """An antenna array: its geometry, its stated errors, and where its data come from."""

    name: str
    position: np.ndarray
    """East, north and up, in metres."""
    heading: float
    """The direction of the site's +x, in degrees clockwise from true north."""
    elements: np.ndarray
    """(channels, 3) metres in the site's frame: +x boresight, +y left, +z up."""
    position_error: float = 0.0
    """The error of `position`, in metres (one sigma) along east, north and, if searched, up."""
    heading_error: float = 0.0
    """The error of `heading`, in degrees (one sigma)."""
    clock_error: float = 0.0
    """The error of the site's clock, in seconds (one sigma)."""
    pattern: Pattern | None = None
    calibration: SiteCalibration | None = None
    kraken: KrakenAddress | None = None
    level_axes: np.ndarray = field(default_factory=lambda: np.eye(3))
    """Columns: true east, north and up at the site, which the earth's curvature tilts."""
    earth_radius: float = 0.0
    """The earth's radius in metres, if paths follow its curve (see `MapOrigin`); otherwise 0."""
    moves: bool = False
    """Whether the site is on a vehicle.

    If so, `position` is only where it starts, and `heading` counts from the vehicle's front.
    """
    route: Route | None = None
    gpsd: GpsdAddress | None = None

    @property
    def channels(self) -> int:
        return len(self.elements)

    def as_calibrated(self) -> Site:
        """The site with the heading and heading error that its calibration measured, if any."""
        measured = {
            key: getattr(self.calibration, key, None) for key in ("heading", "heading_error")
        }
        known: dict[str, Any] = {key: value for key, value in measured.items() if value is not None}
        return replace(self, **known) if known else self

    @cached_property
    def axes(self) -> np.ndarray:
        """Columns: the site's +x, +y and +z in the scenario's east, north and up."""
        sin, cos = np.sin(np.radians(self.heading)), np.cos(np.radians(self.heading))
        return self.level_axes @ np.array([[sin, -cos, 0.0], [cos, sin, 0.0], [0.0, 0.0, 1.0]])

    @cached_property
    def offsets(self) -> np.ndarray:
        """(channels, 3) metres east, north and up from the site's position to each element."""
        return self.elements @ self.axes.T

    @cached_property
    def aperture(self) -> float:
        """The longest distance between two elements, in metres."""
        return float(np.linalg.norm(self.elements[:, None] - self.elements, axis=-1).max())


def ring(elements: int, radius: float) -> np.ndarray:
    """(elements, 3) positions on a circle: element 0 on +x, then clockwise seen from above."""
    angles = 2 * np.pi * np.arange(elements) / elements
    return radius * np.column_stack([np.cos(angles), -np.sin(angles), np.zeros(elements)])


def line(elements: int, spacing: float) -> np.ndarray:
    """(elements, 3) positions on a centred line, from left (+y) to right; +x is broadside."""
    left = spacing * ((elements - 1) / 2 - np.arange(elements))
    return np.column_stack([np.zeros(elements), left, np.zeros(elements)])


@dataclass(frozen=True, eq=False)
class Survey:
    """What a recording states about the array that made it.

    The fields are named like the keys of a site in a scenario file.
    """

    name: str
    position: Mapping[str, float] | None = None
    heading: float | None = None
    array: np.ndarray | None = None
    track: Track = ()
    """If the array moves: times, each with a position and perhaps the array's heading."""
    route_file: str | None = None
    """The name of a GPS log that was recorded with the samples."""
