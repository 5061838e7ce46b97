"""Between WGS84 and the scenario's east, north and up."""

import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Origin:
    """Where the scenario's axes touch the earth: degrees, and metres above the ellipsoid."""

    lat: float
    lon: float
    alt: float = 0.0

    @cached_property
    def _transformer(self) -> Any:
        with warnings.catch_warnings():
            # Debian's pyproj misses its database in a virtual environment, but we need none.
            warnings.filterwarnings("ignore", "Valid PROJ data|pyproj unable")
            from pyproj import Transformer

        return Transformer.from_pipeline(
            "+proj=pipeline +step +proj=cart +ellps=WGS84 +step +proj=topocentric +ellps=WGS84 "
            f"+lat_0={self.lat:.12f} +lon_0={self.lon:.12f} +h_0={self.alt:.6f}"
        )

    def to_local(self, lat: float, lon: float, alt: float) -> np.ndarray:
        return np.array(self._transformer.transform(lon, lat, alt))

    def to_geodetic(self, position: ArrayLike) -> tuple[float, float, float]:
        """Latitude, longitude and altitude of a position in east, north and up."""
        east, north, up = np.asarray(position, float).tolist()
        lon, lat, alt = self._transformer.transform(east, north, up, direction="INVERSE")
        return lat, lon, alt

    def level_axes_at(self, lat: float, lon: float) -> np.ndarray:
        """Columns: true east, north and up at another place, in this origin's axes."""
        return _earth_axes(self.lat, self.lon).T @ _earth_axes(lat, lon)


def _earth_axes(lat: float, lon: float) -> np.ndarray:
    lat, lon = np.radians([lat, lon])
    east = np.array([-np.sin(lon), np.cos(lon), 0.0])
    up = np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    return np.column_stack([east, np.cross(up, east), up])
