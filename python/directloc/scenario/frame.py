"""From the positions in a scenario file, local or geodetic, to east, north and up."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..model.errors import warn
from ..model.geodesy import Origin
from .value_kinds import Entries

# No two sites on the ground hear one transmitter from further apart than this.
_FAR_METRES = 1e6


@dataclass(frozen=True)
class Frame:
    origin: Origin | None
    usual_alt: float = 0.0
    """For a geodetic position with no altitude."""

    def place(self, entries: Entries, default_up: float = 0.0) -> np.ndarray:
        position = entries["position"]
        if not isinstance(position, Mapping):
            return np.array([*position, default_up][:3], float)
        if self.origin is None:
            raise entries.error(
                "position",
                "lat and lon cannot be mixed with local positions unless the scenario has an "
                "origin; add origin: {lat: ..., lon: ...}",
            )
        alt = position.get("alt", self.usual_alt)
        return self.origin.to_local(position["lat"], position["lon"], alt)

    def level_axes(self, entries: Entries) -> np.ndarray:
        """A site placed in metres stands on the scenario's plane, with or without an origin."""
        position = entries["position"]
        if self.origin is None or not isinstance(position, Mapping):
            return np.eye(3)
        return self.origin.level_axes_at(position["lat"], position["lon"])


def frame_of(origin: Mapping[str, float] | None, sites: Sequence[Entries]) -> Frame:
    geodetic = [site for site in sites if isinstance(site["position"], Mapping)]
    alts = [site["position"]["alt"] for site in geodetic if "alt" in site["position"]]
    usual_alt = float(np.mean(alts)) if alts else (origin or {}).get("alt", 0.0)
    for site in geodetic:
        if alts and "alt" not in site["position"]:
            _warn(site, f"has no alt, so it takes the others' mean of {usual_alt:g} m; give one")
    if not geodetic:
        _warn_of_degrees_as_metres(sites)
    if origin is None and len(geodetic) == len(sites):
        origin = _centre([site["position"] for site in sites])
    if origin is None:
        return Frame(None)
    frame = Frame(Origin(origin["lat"], origin["lon"], origin.get("alt", usual_alt)), usual_alt)
    for site in geodetic:
        if (distance := np.linalg.norm(frame.place(site))) > _FAR_METRES:
            _warn(site, f"is {distance / 1e3:.0f} km from the origin; check lat, lon and signs")
            break
    return frame


def _warn_of_degrees_as_metres(sites: Sequence[Entries]) -> None:
    places = np.array([site["position"][:2] for site in sites])
    extent = np.ptp(places, axis=0).max()
    if 0 < extent < np.ptp(sites[0]["array"], axis=0).max() / 2 and 1 < abs(places).max() <= 180:
        _warn(
            sites[0],
            f"is within {extent:.2g} m of all the others; if these positions are degrees, "
            "write {lat: ..., lon: ...}",
        )


def _centre(positions: Sequence[Mapping[str, Any]]) -> dict[str, float]:
    # Longitudes count from the first site's, so that sites may straddle the 180th meridian.
    first = positions[0]["lon"]
    eastwards = np.mean([(position["lon"] - first + 180) % 360 - 180 for position in positions])
    lat = np.mean([position["lat"] for position in positions])
    return {"lat": float(lat), "lon": float((first + eastwards + 180) % 360 - 180)}


def _warn(site: Entries, message: str) -> None:
    warn(site.node.remark(f"site {site['name']} {message}"))
