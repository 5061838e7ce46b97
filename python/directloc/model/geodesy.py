"""Between WGS84 and the scenario's east, north and up.

Written out because pyproj keeps state for each thread, which crashes in a GNU Radio block: Python
sees a new thread at every call there. The tests hold this to pyproj.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

_EQUATOR = 6_378_137.0
_FLATTENING = 1 / 298.257223563
_ECCENTRICITY_SQUARED = _FLATTENING * (2 - _FLATTENING)


@dataclass(frozen=True)
class Origin:
    """Where the scenario's axes touch the earth: degrees, and metres above the ellipsoid."""

    lat: float
    lon: float
    alt: float = 0.0

    @cached_property
    def _centre(self) -> np.ndarray:
        return _earth_centred(self.lat, self.lon, self.alt)

    @cached_property
    def _axes(self) -> np.ndarray:
        return _earth_axes(self.lat, self.lon)

    def to_local(self, lat: float, lon: float, alt: float) -> np.ndarray:
        return (_earth_centred(lat, lon, alt) - self._centre) @ self._axes

    def to_geodetic(self, position: ArrayLike) -> tuple[float, float, float]:
        """Latitude, longitude and altitude of a position in east, north and up."""
        x, y, z = (self._centre + self._axes @ np.asarray(position, float)).tolist()
        from_axis, lat = math.hypot(x, y), 0.0
        for _ in range(8):  # each pass gains two digits
            lat = math.atan2(z + _ECCENTRICITY_SQUARED * _normal(lat) * math.sin(lat), from_axis)
        alt = from_axis * math.cos(lat) + z * math.sin(lat) - _EQUATOR**2 / _normal(lat)
        return math.degrees(lat), math.degrees(math.atan2(y, x)), alt

    def level_axes_at(self, lat: float, lon: float) -> np.ndarray:
        """Columns: true east, north and up at another place, in this origin's axes."""
        return self._axes.T @ _earth_axes(lat, lon)


def _normal(lat: float) -> float:
    """The length of the ellipsoid's normal down to the earth's axis, at a latitude in radians."""
    return _EQUATOR / math.sqrt(1 - _ECCENTRICITY_SQUARED * math.sin(lat) ** 2)


def _earth_centred(lat: float, lon: float, alt: float) -> np.ndarray:
    normal, up = _normal(math.radians(lat)), _earth_axes(lat, lon)[:, 2]
    return up * (np.array([1, 1, 1 - _ECCENTRICITY_SQUARED]) * normal + alt)


def _earth_axes(lat: float, lon: float) -> np.ndarray:
    lat, lon = np.radians([lat, lon])
    east = np.array([-np.sin(lon), np.cos(lon), 0.0])
    up = np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    return np.column_stack([east, np.cross(up, east), up])
