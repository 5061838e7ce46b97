"""Converts the positions in a scenario file, local or geodetic, to east, north and up."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..model.errors import warn
from ..model.geodesy import MapOrigin, Origin
from .value_kinds import Entries

GEODETIC_AXES = ("lat", "lon", "alt")
# Metres from the origin up to which a flat earth will do. There the ground is 8 m below the plane.
_FLAT_EARTH_RANGE = 10e3


@dataclass(frozen=True)
class Frame:
    """The scenario's coordinate frame. `origin` is None if it is not tied to the earth."""

    origin: Origin | None
    default_alt: float = 0.0
    """The altitude given to a geodetic position that has none."""

    @property
    def earth_radius(self) -> float:
        return self.origin.radius if isinstance(self.origin, MapOrigin) else 0.0

    def place(self, entries: Entries, default_up: float = 0.0) -> np.ndarray:
        """East, north and up of the `position` in `entries`."""
        position = entries["position"]
        if not isinstance(position, Mapping):
            return np.array([*position, default_up][:3], float)
        if self.origin is None:
            raise entries.error(
                "position",
                "lat and lon cannot be mixed with positions in [brackets], which are metres; write "
                "{lat: ..., lon: ...} for those that are degrees, or else add origin: {lat: ..., "
                "lon: ...}",
            )
        alt = position.get("alt", self.default_alt)
        return self.origin.to_local(position["lat"], position["lon"], alt)

    def level_axes(self, entries: Entries) -> np.ndarray:
        """Columns: true east, north and up at a site. A site in metres has the frame's axes."""
        position = entries["position"]
        if self.origin is None or not isinstance(position, Mapping):
            return np.eye(3)
        return self.origin.level_axes_at(position["lat"], position["lon"])


def frame_of(
    origin: Mapping[str, float] | None, sites: Sequence[Entries], search: Entries
) -> Frame:
    """The frame about `origin`, or else about the sites' centre if all of them are geodetic.

    It follows the earth's curve if the search is geodetic, or if it is left to default and the
    sites are far apart. Otherwise it is a tangent plane.
    """
    geodetic = [site for site in sites if isinstance(site["position"], Mapping)]
    alts = [site["position"]["alt"] for site in geodetic if "alt" in site["position"]]
    default_alt = float(np.mean(alts)) if alts else (origin or {}).get("alt", 0.0)
    for site in geodetic:
        if alts and "alt" not in site["position"]:
            problem = f"has no alt, so it takes the others' mean of {default_alt:g} m; give one"
            warn(site.node.with_location(f"site {site['name']} {problem}"))
    if origin is None and len(geodetic) == len(sites):
        origin = _centre([site["position"] for site in sites])
    if origin is None:
        return Frame(None)
    place = origin["lat"], origin["lon"], origin.get("alt", default_alt)
    flat = Frame(Origin(*place), default_alt)
    is_wide = any(np.linalg.norm(flat.place(site)[:2]) > _FLAT_EARTH_RANGE for site in geodetic)
    has_default_search = len(geodetic) == len(sites) and search.keys() <= {"step"}
    if search.keys() & GEODETIC_AXES or (is_wide and has_default_search):
        return Frame(MapOrigin(*place), default_alt)
    return flat


def _centre(positions: Sequence[Mapping[str, Any]]) -> dict[str, float]:
    # Longitudes count from the first site's, so that sites may straddle the 180th meridian.
    first = positions[0]["lon"]
    eastwards = np.mean([(position["lon"] - first + 180) % 360 - 180 for position in positions])
    lat = np.mean([position["lat"] for position in positions])
    return {"lat": float(lat), "lon": float((first + eastwards + 180) % 360 - 180)}
