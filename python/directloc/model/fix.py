"""A fix: what one window says of the transmitters. The same fields go out as JSON and as PMT."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, is_dataclass
from typing import Any

import numpy as np

FIX_VERSION = 1
LOWEST_SNR_DB = -60.0
"""This value is reported for any SNR at or below it, and for no signal at all."""
CONFIDENCE = 0.95
# The squared Mahalanobis radius that holds CONFIDENCE of a Gaussian (a chi-squared quantile), by
# the number of dimensions.
CONFIDENT_SQUARED_RADIUS = {1: 3.841459, 2: 5.991465, 3: 7.814728}
VAGUEST_BEARING = 90.0
"""Degrees. A bearing whose `bearing_error` is this or more is not shown."""
NOT_HEARD = "it did not detect this signal"
"""A `SiteReport.reason` that is no fault of the site."""
# The reasons for which a moving site is left out although its radio works.
NO_POSITION = "it has no GPS fix for this time"
NO_HEADING = "its heading is unknown until it moves"
TURNING = "it is turning too sharply for its GPS"


@dataclass
class Ellipse:
    """The horizontal confidence region of a position. The semi-axes are in metres."""

    semi_major: float
    semi_minor: float
    orientation: float
    """The direction of the major axis, in degrees clockwise from north, in [0, 180)."""
    confidence: float = CONFIDENCE

    @staticmethod
    def of(covariance: np.ndarray) -> Ellipse:
        """The horizontal ellipse of a covariance in east, north and (ignored) up."""
        east, north, cross = covariance.item(0, 0), covariance.item(1, 1), covariance.item(0, 1)
        mean, half_difference = (east + north) / 2, math.hypot((north - east) / 2, cross)
        squared_radius = CONFIDENT_SQUARED_RADIUS[2]
        return Ellipse(
            semi_major=math.sqrt(squared_radius * (mean + half_difference)),
            semi_minor=math.sqrt(squared_radius * max(mean - half_difference, 0.0)),
            orientation=math.degrees(math.atan2(2 * cross, north - east)) / 2 % 180,
        )

    def outline(self, points: int = 72) -> np.ndarray:
        """(points + 1, 2) metres east and north of the centre: a closed, anticlockwise ring."""
        angles = 2 * np.pi * (np.arange(points + 1) % points) / points
        sin, cos = np.sin(np.radians(self.orientation)), np.cos(np.radians(self.orientation))
        along, across = self.semi_major * np.cos(angles), self.semi_minor * np.sin(angles)
        return np.column_stack([along * sin - across * cos, along * cos + across * sin])


@dataclass(eq=False, kw_only=True)
class Source:
    """One transmitter. Fields that do not apply are None, and are left out of JSON and PMT."""

    id: int | None = None
    """The track's number. Only the tracker sets this and `velocity`."""
    position: np.ndarray | None = None
    lat: float | None = None
    lon: float | None = None
    alt: float | None = None
    azimuth: float | None = None
    elevation: float | None = None
    velocity: np.ndarray | None = None
    snr_db: float
    """The SNR at one element, averaged over the channels in use."""
    covariance: np.ndarray
    """The error's covariance: 3 x 3 in square metres, or 2 x 2 in square degrees (a direction)."""
    ellipse: Ellipse | None = None
    azimuth_error: float | None = None
    """Half the width of the 95% interval, in degrees, as is `elevation_error`."""
    elevation_error: float | None = None

    @property
    def point(self) -> np.ndarray:
        """The coordinates that `covariance` refers to: the position, or azimuth and elevation."""
        return np.array([self.azimuth, self.elevation]) if self.position is None else self.position


def height_error(source: Source) -> float:
    """Half the width of the height's 95% interval, in metres; 0 if height is not searched."""
    variance = 0.0 if source.position is None else max(source.covariance[2, 2], 0.0)
    return math.sqrt(CONFIDENT_SQUARED_RADIUS[1] * variance)


@dataclass(kw_only=True)
class SiteReport:
    """What one site contributed to a fix."""

    name: str
    used: bool = True
    reason: str | None = None
    """Why the site was left out."""
    snr_db: float | None = None
    bearing_residuals: list[float] = field(default_factory=list)
    """For each source, degrees clockwise from the fix's bearing to the one this site measures."""
    bearing: float | None = None
    """The site's own bearing of the strongest source, in degrees clockwise from north."""
    bearing_error: float | None = None
    """Half the width of that bearing's 95% interval, in degrees."""
    trust: float | None = None
    """The probability that the site points as declared and gets the first source's direct path."""
    frequency_offset: float | None = None
    """Hz by which signals appear higher here than at the reference site, if measured."""
    position: list[float] | None = None
    """The site's position in this window, in metres east, north and up.

    Only a moving site has this and the fields below.
    """
    lat: float | None = None
    lon: float | None = None
    heading: float | None = None
    """The vehicle's heading, in degrees clockwise from north."""
    turn: float | None = None
    """The array's estimated mounting angle, in degrees clockwise from the vehicle's front."""
    drive_towards: float | None = None
    """The course, in degrees clockwise from north, that leads towards the source."""
    relative_bearing: float | None = None
    """Degrees clockwise from the vehicle's front to this window's strongest wave.

    It needs no GPS, so a site that is left out for want of a position or a heading has it too.
    """


@dataclass(eq=False, kw_only=True)
class Fix:
    """The result for one window: the sources found, and a report on each site."""

    version: int = FIX_VERSION
    window: int = 0
    time: float | None = None
    """The window's middle, in seconds, if known."""
    signal: int | None = None
    """In a scan, the number of the signal located. It stays the same from window to window."""
    frequency: float | None = None
    """In a scan, the signal's centre frequency in Hz. `bandwidth` is its width in Hz."""
    bandwidth: float | None = None
    snapshots: int
    method: str
    sync: str
    status: str = "ok"
    """Only a fix whose status is "ok" has sources. docs/fixes.md lists the other statuses."""
    from_memory: bool | None = None
    """True if sites that stand still hear nothing in this window, and memory gave the sources."""
    sources: list[Source] = field(default_factory=list)
    """The sources that were found, strongest first."""
    sites: list[SiteReport] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def to_dict(self) -> dict[str, Any]:
        """Plain lists, numbers and strings, ready for JSON."""
        return _plain(self)

    @staticmethod
    def from_dict(record: dict[str, Any]) -> Fix:
        """The inverse of `to_dict`."""
        sources = [_source_from(source) for source in record["sources"]]
        sites = [SiteReport(**site) for site in record["sites"]]
        return Fix(**{**record, "sources": sources, "sites": sites})


_PLAIN_KINDS = frozenset((float, int, str, bool))


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list):
        return [item if type(item) in _PLAIN_KINDS else _plain(item) for item in value]
    if not is_dataclass(value):
        return value
    return {
        name: item if type(item) in _PLAIN_KINDS else _plain(item)
        for name, item in vars(value).items()
        if item is not None or name == "time"
    }


def _source_from(record: dict[str, Any]) -> Source:
    source = Source(**record)
    for name in record.keys() & {"position", "velocity", "covariance"}:
        setattr(source, name, np.array(record[name], float))
    if "ellipse" in record:
        source.ellipse = Ellipse(**record["ellipse"])
    return source
