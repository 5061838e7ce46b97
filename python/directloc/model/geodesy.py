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
        from_axis = math.hypot(x, y)
        lat = math.atan2(z, from_axis * (1 - _ECCENTRICITY_SQUARED))  # exact on the ellipsoid
        for _ in range(4):  # each pass gains two digits
            lat = math.atan2(z + _ECCENTRICITY_SQUARED * _normal(lat) * math.sin(lat), from_axis)
        alt = from_axis * math.cos(lat) + z * math.sin(lat) - _EQUATOR**2 / _normal(lat)
        return math.degrees(lat), math.degrees(math.atan2(y, x)), alt

    def level_axes_at(self, lat: float, lon: float) -> np.ndarray:
        """Columns: true east, north and up at another place, in this origin's axes."""
        return self._axes.T @ _earth_axes(lat, lon)


@dataclass(frozen=True)
class MapOrigin(Origin):
    """East and north are a map that keeps distances and bearings from here, and up is a height.

    So a fixed up follows the ellipsoid. The map is azimuthal equidistant, drawn from the centre of
    the sphere that fits the ellipsoid best at this place.
    """

    @cached_property
    def radius(self) -> float:
        """Of that sphere."""
        normal = _normal(math.radians(self.lat))
        return normal**2 * math.sqrt(1 - _ECCENTRICITY_SQUARED) / _EQUATOR + self.alt

    def to_local(self, lat: float, lon: float, alt: float) -> np.ndarray:
        east, north, up = super().to_local(lat, lon, self.alt)
        level = max(math.hypot(east, north), 1e-9)
        stretch = self.radius * math.atan2(level, self.radius + up) / level
        return np.array([east * stretch, north * stretch, alt - self.alt])

    def to_geodetic(self, position: ArrayLike) -> tuple[float, float, float]:
        vertical, reach = verticals(position, self.radius), self.radius
        for _ in range(4):  # each pass gains five digits
            lat, lon, alt = super().to_geodetic(reach * vertical - [0, 0, self.radius])
            reach -= alt - self.alt
        return lat, lon, self.alt + float(np.asarray(position)[2])

    def level_axes_at(self, lat: float, lon: float) -> np.ndarray:
        ahead, behind = (self.to_local(lat + step, lon, self.alt) for step in (1e-4, -1e-4))
        north = (ahead - behind) / np.linalg.norm(ahead - behind)
        return np.column_stack([[north[1], -north[0], 0], north, [0, 0, 1]])


def verticals(positions: ArrayLike, radius: float) -> np.ndarray:
    """(..., 3) unit vectors from the earth's centre, for positions on a `MapOrigin`'s map."""
    level = np.asarray(positions, float)[..., :2] / radius
    angles = np.linalg.norm(level, axis=-1, keepdims=True)
    return np.concatenate([level * np.sinc(angles / np.pi), np.cos(angles)], axis=-1)


def paths_over_earth(one: np.ndarray, others: np.ndarray, radius: float) -> np.ndarray:
    """Metres: straight while the ends see each other, and along the ground between their horizons.

    The ground lies at the origin's height, or at the lower end's if that is less.
    """
    chords = np.linalg.norm(verticals(others, radius) - verticals(one, radius), axis=-1)
    ups = np.array(np.broadcast_arrays(one[2], others[..., 2]))
    floor = np.minimum(ups.min(axis=0), 0)
    ground, heights = radius + floor, ups - floor
    to_horizons = np.sqrt(heights * (2 * ground + heights))
    hidden = 2 * np.arcsin(np.minimum(chords / 2, 1)) - np.arctan2(to_horizons, ground).sum(axis=0)
    straight = np.hypot(ups[0] - ups[1], chords * np.sqrt(np.abs((radius + ups).prod(axis=0))))
    return np.where(hidden > 0, to_horizons.sum(axis=0) + ground * hidden, straight)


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
