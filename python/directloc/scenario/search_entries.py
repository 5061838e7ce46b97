"""The `search` of a scenario file, and what it means to leave parts of it out."""

from collections.abc import Sequence

import numpy as np

from ..model.search import DIRECTION_AXES, POSITION_AXES, Search
from ..model.site import Site
from ..text.quantities import DEGREES, METRES
from ..text.yaml_tree import Node
from .value_kinds import Entries, Number

Range = tuple[float, float]
# In metres or degrees. Nothing is located more finely, and far finer steps overflow.
_FINEST = 1e-6


def search_of(entries: Entries, sites: Sequence[Site], geodetic: bool) -> Search:
    by_position = [axis for axis in POSITION_AXES if axis in entries]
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
        ranges = _area(entries, places, geodetic)
    step = None
    if entries.get("step", "auto").lower() != "auto":
        written = Node(entries.node.path, entries.key_nodes["step"].line, entries["step"])
        step = Number(units, low=_FINEST, positive=True).read(written, "step")
    low, high = zip(*ranges, strict=True)
    if low == high:
        raise entries.error(axes[0], "every axis of the search is fixed; make one a [from, to]")
    return Search(axes, low, high, step)


def _area(entries: Entries, places: np.ndarray, geodetic: bool) -> list[Range]:
    margin = np.ptp(places[:, :2], axis=0).max() / 2
    ranges = []
    for index, axis in enumerate(POSITION_AXES[:2]):
        if axis not in entries and not margin:
            raise entries.error(axis, f"with the sites at one place, search needs '{axis}'; add it")
        around = [places[:, index].min() - margin, places[:, index].max() + margin]
        ranges.append(_range(entries.get(axis, around)))
    # Geodetic sites may stand far above or below the origin's plane, and so does their ground.
    around_sites = geodetic and not entries.keys() & {"east", "north"}
    return [*ranges, _range(entries.get("up", places[:, 2].mean() if around_sites else 0))]


def _range(written: float | list[float]) -> Range:
    low, high = float(np.min(written)), float(np.max(written))
    return low, high if high - low >= _FINEST else low


def _azimuths(written: float | list[float]) -> Range:
    """Clockwise from the first to the second, so [350, 10] passes through north."""
    ends = written if isinstance(written, list) else [written]
    start, stop = float(ends[0]), float(ends[-1])
    if abs(stop - start) >= 360:
        return min(start, stop), min(start, stop) + 360
    return _range([start, stop if stop > start - _FINEST else stop + 360])
