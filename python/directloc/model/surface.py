"""What displays show beside the fixes: a cost surface, and the spectrum of a scanned band."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Surface:
    """The estimator's criterion over the search area, for display."""

    axes: tuple[str, ...]
    """The names of the one or two axes shown. A search in space shows the best of all heights."""
    coordinates: tuple[np.ndarray, ...]
    """Evenly spaced, for each axis."""
    values: np.ndarray
    """float32, with one dimension for each axis, in dB below the highest."""


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The coarse power spectrum of one window of a scanned band: one row of a waterfall."""

    first_frequency: float
    """Hz, at the middle of the lowest bin."""
    spacing: float
    """Hz from one bin to the next."""
    levels: np.ndarray
    """float32, in dB over the noise."""
    time: float | None = None
    """The time of the window's middle in seconds, as in its fixes."""
