"""Projects the scenario's local metres to a web map's latitude and longitude."""

from __future__ import annotations

import base64
import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...model.scenario import Scenario
from ...model.surface import Surface
from ..shading import levels_of, on_two_axes

METRES_PER_DEGREE = 111_319.49
"""The scale at the equator, where a scenario with no geodetic origin is drawn."""
_EVIDENCE_PIXELS, _MESH = 160, 9
_DECIMALS = 8


class MapProjection:
    """Converts positions to [lat, lon], and cost surfaces ("evidence") to images for a web map."""

    def __init__(self, scenario: Scenario) -> None:
        self._origin, self._search = scenario.origin, scenario.search
        self._height = 0.0 if self._search.finds_direction else self._search.centre[2]
        self._cached_lat_lon = lru_cache(maxsize=4096)(self._lat_lon)
        self.evidence = lru_cache(maxsize=4)(self._evidence)

    def lat_lon(self, position: ArrayLike) -> list[float]:
        return self._cached_lat_lon(*np.asarray(position, float).tolist())

    def outline(self, low: ArrayLike, high: ArrayLike) -> list[list[float]]:
        """The outline of an east-north box, with enough points to follow the earth's curve."""
        (west, south), (east, north) = np.asarray(low)[:2], np.asarray(high)[:2]
        corners = np.array([(west, south), (east, south), (east, north), (west, north)])
        sides = np.linspace(corners, np.roll(corners, -1, axis=0), 4, endpoint=False, axis=1)
        return [self.lat_lon([*point, self._height]) for point in sides.reshape(-1, 2)]

    def _lat_lon(self, east: float, north: float, up: float) -> list[float]:
        if self._origin is None:
            lat, lon = north / METRES_PER_DEGREE, east / METRES_PER_DEGREE
        else:
            lat, lon, _ = self._origin.to_geodetic([east, north, up])
            # Unwrap the longitude, so that a scene across the 180th meridian stays in one piece.
            lon = self._origin.lon + (lon - self._origin.lon + 180) % 360 - 180
        return [round(lat, _DECIMALS), round(lon, _DECIMALS)]

    def _local(self, lat: float, lon: float) -> np.ndarray:
        if self._origin is None:
            return np.array([lon, lat]) * METRES_PER_DEGREE
        return self._origin.to_local(lat, lon, self._origin.alt + self._height)[:2]

    def _evidence(self, surface: Surface) -> dict[str, Any] | None:
        """The surface as levels from 0 to 255: an image in Web Mercator, or a level for each
        azimuth.

        The projection is computed on a coarse mesh, and interpolated to the pixels.
        """
        if "azimuth" in surface.axes:
            axis = surface.axes.index("azimuth")
            by_azimuth = np.moveaxis(levels_of(surface), axis, 0)
            levels = by_azimuth.reshape(len(by_azimuth), -1).max(axis=1)
            first, last = surface.coordinates[axis][[0, -1]].tolist()
            return {"azimuths": [first, last], "levels": _base64_levels(levels)}
        plane = on_two_axes(surface, self._search, ("east", "north"))
        if plane is None:
            return None
        (easts, norths), levels = plane
        ring = np.array(self.outline([easts[0], norths[0]], [easts[-1], norths[-1]]))
        (south, west), (north, east) = ring.min(axis=0), ring.max(axis=0)
        top, bottom = np.arcsinh(np.tan(np.radians([north, south])))
        heights = np.linspace(top, bottom, _MESH)
        lats, lons = np.degrees(np.arctan(np.sinh(heights))), np.linspace(west, east, _MESH)
        mesh = np.array([[self._local(lat, lon) for lon in lons] for lat in lats])
        weights = _interpolation_matrix(_MESH, _EVIDENCE_PIXELS)
        columns, rows = (
            (weights @ mesh[..., axis] @ weights.T - values[0]) / (values[1] - values[0])
            for axis, values in enumerate((easts, norths))
        )
        return {
            "bounds": [[south, west], [north, east]],
            "size": _EVIDENCE_PIXELS,
            "levels": _base64_levels(_sampled(levels, columns, rows)),
        }


def _interpolation_matrix(knots: int, pixels: int) -> np.ndarray:
    """Linear interpolation weights (pixels, knots), from evenly spaced knots to pixel centres."""
    at = (np.arange(pixels) + 0.5) / pixels * (knots - 1)
    return np.clip(1 - np.abs(at[:, None] - np.arange(knots)), 0, None)


def _sampled(levels: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    from scipy.ndimage import map_coordinates, maximum_filter

    # Take local maxima first, so that a peak narrower than a pixel is not missed.
    pooled = maximum_filter(levels, [math.ceil(n / _EVIDENCE_PIXELS) for n in levels.shape])
    return map_coordinates(pooled, [first, second], order=1)


def _base64_levels(levels: np.ndarray) -> str:
    return base64.b64encode(np.round(255 * levels).astype(np.uint8).tobytes()).decode()
