"""Conversion between WGS84 coordinates and the scenario's east, north and up.

pyproj is not used, because it keeps state for each thread. That crashes in a GNU Radio block, where
Python sees a new thread at every call. The tests compare these results with pyproj's.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

_SEMI_MAJOR_AXIS = 6_378_137.0
_FLATTENING = 1 / 298.257223563
_ECCENTRICITY_SQUARED = _FLATTENING * (2 - _FLATTENING)


@dataclass(frozen=True)
class Origin:
    """The origin of a local east, north, up frame: degrees, and metres above the ellipsoid."""

    lat: float
    lon: float
    alt: float = 0.0

    @cached_property
    def _centre(self) -> np.ndarray:
        return _to_ecef(self.lat, self.lon, self.alt)

    @cached_property
    def _axes(self) -> np.ndarray:
        return _enu_axes(self.lat, self.lon)

    def to_local(self, lat: float, lon: float, alt: float) -> np.ndarray:
        return (_to_ecef(lat, lon, alt) - self._centre) @ self._axes

    def to_geodetic(self, position: ArrayLike) -> tuple[float, float, float]:
        """Latitude, longitude and altitude of a position in east, north and up."""
        x, y, z = (self._centre + self._axes @ np.asarray(position, float)).tolist()
        from_axis = math.hypot(x, y)
        lat = math.atan2(z, from_axis * (1 - _ECCENTRICITY_SQUARED))  # exact on the ellipsoid
        for _ in range(4):  # each pass gains two digits
            lat = math.atan2(
                z + _ECCENTRICITY_SQUARED * _prime_vertical_radius(lat) * math.sin(lat), from_axis
            )
        alt = (
            from_axis * math.cos(lat)
            + z * math.sin(lat)
            - _SEMI_MAJOR_AXIS**2 / _prime_vertical_radius(lat)
        )
        return math.degrees(lat), math.degrees(math.atan2(y, x)), alt

    def level_axes_at(self, lat: float, lon: float) -> np.ndarray:
        """Columns: true east, north and up at another place, in this origin's axes."""
        return self._axes.T @ _enu_axes(lat, lon)


@dataclass(frozen=True)
class MapOrigin(Origin):
    """The origin of a frame for long ranges: east and north are map coordinates, up is height.

    A constant up thus follows the ellipsoid. The map is azimuthal equidistant, so it keeps
    distances and bearings from the origin. It uses the sphere that best fits the ellipsoid there.
    """

    @cached_property
    def radius(self) -> float:
        """The radius of that sphere in metres: the Gaussian radius of curvature, plus `alt`."""
        normal = _prime_vertical_radius(math.radians(self.lat))
        return normal**2 * math.sqrt(1 - _ECCENTRICITY_SQUARED) / _SEMI_MAJOR_AXIS + self.alt

    def to_local(self, lat: float, lon: float, alt: float) -> np.ndarray:
        east, north, up = super().to_local(lat, lon, self.alt)
        horizontal = max(math.hypot(east, north), 1e-9)
        scale = self.radius * math.atan2(horizontal, self.radius + up) / horizontal
        return np.array([east * scale, north * scale, alt - self.alt])

    def to_geodetic(self, position: ArrayLike) -> tuple[float, float, float]:
        vertical, distance = verticals(position, self.radius), self.radius
        for _ in range(4):  # each pass gains five digits
            lat, lon, alt = super().to_geodetic(distance * vertical - [0, 0, self.radius])
            distance -= alt - self.alt
        return lat, lon, self.alt + float(np.asarray(position)[2])

    def level_axes_at(self, lat: float, lon: float) -> np.ndarray:
        ahead, behind = (self.to_local(lat + step, lon, self.alt) for step in (1e-4, -1e-4))
        north = (ahead - behind) / np.linalg.norm(ahead - behind)
        return np.column_stack([[north[1], -north[0], 0], north, [0, 0, 1]])


def verticals(positions: ArrayLike, radius: float) -> np.ndarray:
    """(..., 3) unit vectors from the earth's centre, for positions on a `MapOrigin`'s map."""
    horizontal = np.asarray(positions, float)[..., :2] / radius
    angles = np.linalg.norm(horizontal, axis=-1, keepdims=True)
    return np.concatenate([horizontal * np.sinc(angles / np.pi), np.cos(angles)], axis=-1)


def paths_over_earth(one: np.ndarray, others: np.ndarray, radius: float) -> np.ndarray:
    """Path lengths in metres from `one` to each of `others`, on a `MapOrigin`'s map.

    A path is straight if its ends are in line of sight. Otherwise it follows the ground between
    their two horizons. The ground lies at the origin's height, or at the lower end's if that is
    less.
    """
    chords = np.linalg.norm(verticals(others, radius) - verticals(one, radius), axis=-1)
    ups = np.array(np.broadcast_arrays(one[2], others[..., 2]))
    floor = np.minimum(ups.min(axis=0), 0)
    ground_radius, heights = radius + floor, ups - floor
    to_horizons = np.sqrt(heights * (2 * ground_radius + heights))
    hidden_angle = 2 * np.arcsin(np.minimum(chords / 2, 1)) - np.arctan2(
        to_horizons, ground_radius
    ).sum(axis=0)
    straight = np.hypot(ups[0] - ups[1], chords * np.sqrt(np.abs((radius + ups).prod(axis=0))))
    return np.where(
        hidden_angle > 0, to_horizons.sum(axis=0) + ground_radius * hidden_angle, straight
    )


def _prime_vertical_radius(lat: float) -> float:
    """The length of the ellipsoid's normal down to the earth's axis, at a latitude in radians."""
    return _SEMI_MAJOR_AXIS / math.sqrt(1 - _ECCENTRICITY_SQUARED * math.sin(lat) ** 2)


def _to_ecef(lat: float, lon: float, alt: float) -> np.ndarray:
    """Earth-centred, earth-fixed (ECEF) coordinates in metres."""
    normal, up = _prime_vertical_radius(math.radians(lat)), _enu_axes(lat, lon)[:, 2]
    return up * (np.array([1, 1, 1 - _ECCENTRICITY_SQUARED]) * normal + alt)


def _enu_axes(lat: float, lon: float) -> np.ndarray:
    """Columns: east, north and up at this place, in ECEF coordinates."""
    lat, lon = np.radians([lat, lon])
    east = np.array([-np.sin(lon), np.cos(lon), 0.0])
    up = np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    return np.column_stack([east, np.cross(up, east), up])
