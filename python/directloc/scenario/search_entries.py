"""Reads the `search` section of a scenario file, and supplies defaults for what it leaves out."""

from collections.abc import Sequence

import numpy as np

from ..model.geodesy import Origin
from ..model.search import DIRECTION_AXES, POSITION_AXES, Search
from ..model.site import Site
from ..text.quantities import DEGREES, METRES
from ..text.yaml_tree import Node
from .frame import GEODETIC_AXES
from .value_kinds import Entries, Number

Range = tuple[float, float]
# The smallest step or range, in metres or degrees. Far smaller steps would overflow the grid.
_FINEST = 1e-6
# Metres from the origin: a quarter of the earth's circumference, beyond any ground wave's range.
_FURTHEST = 1e7
# A parallel or a meridian that bends by less than this share of its length is searched as a line.
_STRAIGHT = 1e-3


def search_of(
    entries: Entries, sites: Sequence[Site], origin: Origin | None, geodetic: bool
) -> Search:
    """Reads the search. If it names no axes and all sites are at one place, it finds directions."""
    by_position = [axis for axis in (*POSITION_AXES, *GEODETIC_AXES) if axis in entries]
    by_direction = [axis for axis in DIRECTION_AXES if axis in entries]
    if by_position and by_direction:
        raise entries.error(
            by_direction[0],
            f"a search cannot have both {by_position[0]} and {by_direction[0]}; "
            "use east, north and up for positions, or azimuth and elevation for directions",
        )
    places = np.array([site.position for site in sites])
    axes: tuple[str, ...]
    if by_direction or not (by_position or np.ptp(places[:, :2], axis=0).max() > _FINEST):
        axes, units = DIRECTION_AXES, DEGREES
        ranges = [_azimuths(entries.get("azimuth", [0, 360])), _range(entries.get("elevation", 0))]
    else:
        axes, units = POSITION_AXES, METRES
        ranges = _area(entries, places, origin, geodetic)
    step = None
    if entries.get("step", "auto").lower() != "auto":
        written = Node(entries.node.path, entries.key_nodes["step"].line, entries["step"])
        step = Number(units, low=_FINEST, positive=True).read(written, "step")
    low, high = zip(*ranges, strict=True)
    if low == high:
        raise entries.error(axes[0], "every axis of the search is fixed; make one a [from, to]")
    return Search(axes, low, high, step)


def _area(
    entries: Entries, places: np.ndarray, origin: Origin | None, geodetic: bool
) -> list[Range]:
    """The ranges of east, north and up."""
    for in_metres, on_earth in ((("east", "north"), ("lat", "lon")), (("up",), ("alt",))):
        given = [key for key in on_earth if key in entries]
        if given and (clash := [key for key in in_metres if key in entries]):
            raise entries.error(
                given[0], f"a search cannot have both {clash[0]} and {given[0]}; leave one out"
            )
        if given and origin is None:
            raise entries.error(
                given[0],
                f"a search by {given[0]} needs to know where the sites are on the earth; give "
                "their positions as {lat: ..., lon: ...}, or add origin: {lat: ..., lon: ...}",
            )
    if origin and entries.keys() & {"lat", "lon"}:
        horizontal = _around_degrees(entries, origin)
    else:
        horizontal = _in_metres(entries, places)
    if origin and "alt" in entries:
        return [*horizontal, _range(np.subtract(entries["alt"], origin.alt).tolist())]
    # Geodetic sites may be far above or below the origin, so default to their mean height.
    around_sites = geodetic and not entries.keys() & {"east", "north"}
    return [*horizontal, _range(entries.get("up", places[:, 2].mean() if around_sites else 0))]


def _around_degrees(entries: Entries, origin: Origin) -> list[Range]:
    """The least box of east and north that holds the ranges of lat and lon."""
    for key, other in (("lat", "lon"), ("lon", "lat")):
        if other not in entries:
            raise entries.error(key, f"a search by {key} needs '{other}' too; add it")
    (south, north), (west, east) = _range(entries["lat"]), _range(entries["lon"])
    if 180 < east - west < 360:
        west, east = east, west + 360
    lats, lons = np.linspace(south, north, 17), np.linspace(west, east, 17)
    places = np.array([origin.to_local(lat, lon, origin.alt)[:2] for lat in lats for lon in lons])
    if (distance := np.linalg.norm(places, axis=1).max()) > _FURTHEST:
        raise entries.error(
            "lat",
            f"the search reaches {distance / 1e3:.0f} km from the sites, over the limit of "
            f"{_FURTHEST / 1e3:.0f}; check the signs and the order of lat and lon, or narrow them",
        )
    is_line = south == north or west == east
    thinnest = _STRAIGHT * np.ptp(places, axis=0).max() * is_line
    return [
        _range(values.tolist() if np.ptp(values) > thinnest else values.mean())
        for values in places.T
    ]


def _in_metres(entries: Entries, places: np.ndarray) -> list[Range]:
    """The ranges of east and north. The default is the sites' box plus half its longer side."""
    margin = np.ptp(places[:, :2], axis=0).max() / 2
    ranges = []
    for index, axis in enumerate(POSITION_AXES[:2]):
        if axis not in entries and not margin:
            raise entries.error(axis, f"with the sites at one place, search needs '{axis}'; add it")
        around = [places[:, index].min() - margin, places[:, index].max() + margin]
        ranges.append(_range(entries.get(axis, around)))
    return ranges


def _range(written: float | list[float]) -> Range:
    low, high = float(np.min(written)), float(np.max(written))
    return low, high if high - low >= _FINEST else low


def _azimuths(written: float | list[float]) -> Range:
    """The range clockwise from the first azimuth to the second: [350, 10] passes through north."""
    ends = written if isinstance(written, list) else [written]
    start, stop = float(ends[0]), float(ends[-1])
    if abs(stop - start) >= 360:
        return min(start, stop), min(start, stop) + 360
    return _range([start, stop if stop > start - _FINEST else stop + 360])
