"""A cost surface, for displays."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Surface:
    axes: tuple[str, ...]
    """The names of the one or two axes shown. A search in space shows the best of all heights."""
    coordinates: tuple[np.ndarray, ...]
    """Evenly spaced, for each axis."""
    values: np.ndarray
    """float32, with one dimension for each axis, in dB below the highest."""
