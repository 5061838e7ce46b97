"""From a cost surface in dB to shades."""

import numpy as np

from ..model.search import Search
from ..model.surface import Surface

# The flat surface of noise should look flat, and a spectrum's nulls should not hide its lobes.
_LEAST_DEPTH, _MOST_DEPTH = 3.0, 40.0
_STRIP_WIDTH = 0.01


def depth_of(surface: Surface) -> float:
    """The dB that the shades span."""
    finite = surface.values[np.isfinite(surface.values)]
    return float(np.ceil(np.clip(-finite.min(initial=0), _LEAST_DEPTH, _MOST_DEPTH)))


def levels_of(surface: Surface) -> np.ndarray:
    """From 0, at the depth or below, to 1 at the peak."""
    return np.clip(np.nan_to_num(1 + surface.values / depth_of(surface)), 0, 1)


def on_two_axes(
    surface: Surface, search: Search, names: tuple[str, ...]
) -> tuple[list[np.ndarray], np.ndarray] | None:
    """Coordinates and levels over the named axes; a line becomes a strip. None if it has others."""
    if not set(surface.axes) <= set(names) or min(surface.values.shape) < 2:
        return None
    coordinates, levels = list(surface.coordinates), levels_of(surface)
    if len(surface.axes) == 2:
        return (coordinates, levels) if surface.axes == names else (coordinates[::-1], levels.T)
    across = 1 - names.index(surface.axes[0])
    half_width = _STRIP_WIDTH * np.ptp(coordinates[0]) * np.array([-1, 1])
    coordinates.insert(across, search.centre[search.axes.index(names[across])] + half_width)
    return coordinates, np.stack([levels, levels], axis=across)
