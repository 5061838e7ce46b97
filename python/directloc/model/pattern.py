"""Measured element patterns."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True, eq=False)
class Pattern:
    """The complex factor by which each element differs from an ideal one at its place."""

    table: np.ndarray
    """complex128 (elevations, azimuths, channels). Azimuths lie evenly over [0, 360)."""
    elevation_range: tuple[float, float] = (0.0, 0.0)
    """Degrees of the first and last row. Outside it the nearest row holds."""

    def factors(self, azimuth: ArrayLike, elevation: ArrayLike) -> np.ndarray:
        """(..., channels), bilinear, for degrees clockwise from boresight and up."""
        rows, columns, _ = self.table.shape
        low, high = self.elevation_range
        across = np.asarray(azimuth, float) % 360 * (columns / 360)
        up = (np.clip(elevation, low, high) - low) * ((rows - 1) / (high - low or 1))
        left, below = across.astype(int), up.astype(int)
        right_share, upper_share = (across - left)[..., None], (up - below)[..., None]
        lower, upper = (
            self.table[row, left % columns] * (1 - right_share)
            + self.table[row, (left + 1) % columns] * right_share
            for row in (below, np.minimum(below + 1, rows - 1))
        )
        return lower * (1 - upper_share) + upper * upper_share
