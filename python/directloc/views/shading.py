"""Maps a cost surface, in dB below its peak, to levels from 0 to 1 for drawing."""

import numpy as np

from ..model.search import Search
from ..model.surface import Surface

# Limits of the dynamic range, in dB. _MIN_RANGE_DB keeps a flat surface of noise looking flat.
# _MAX_RANGE_DB keeps deep nulls from using up the range that the lobes need.
_MIN_RANGE_DB, _MAX_RANGE_DB = 3.0, 40.0
_STRIP_WIDTH = 0.01


def dynamic_range_db(surface: Surface) -> float:
    """The dB below the peak that the levels span."""
    finite = surface.values[np.isfinite(surface.values)]
    return float(np.ceil(np.clip(-finite.min(initial=0), _MIN_RANGE_DB, _MAX_RANGE_DB)))


def levels_of(surface: Surface) -> np.ndarray:
    """1 at the peak, falling linearly in dB to 0 at the bottom of the dynamic range."""
    return np.clip(np.nan_to_num(1 + surface.values / dynamic_range_db(surface)), 0, 1)


def on_two_axes(
    surface: Surface, search: Search, names: tuple[str, ...]
) -> tuple[list[np.ndarray], np.ndarray] | None:
    """The coordinates and levels over the two axes `names`, or None if the surface has others.

    A surface over just one of them becomes a narrow strip.
    """
    if not set(surface.axes) <= set(names) or min(surface.values.shape) < 2:
        return None
    coordinates, levels = list(surface.coordinates), levels_of(surface)
    if len(surface.axes) == 2:
        return (coordinates, levels) if surface.axes == names else (coordinates[::-1], levels.T)
    across = 1 - names.index(surface.axes[0])
    half_width = _STRIP_WIDTH * np.ptp(coordinates[0]) * np.array([-1, 1])
    coordinates.insert(across, search.centre[search.axes.index(names[across])] + half_width)
    return coordinates, np.stack([levels, levels], axis=across)
