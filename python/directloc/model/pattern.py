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
    """The elevations of the first and last row, in degrees. Beyond them the nearest row is used."""

    def factors(self, azimuth: ArrayLike, elevation: ArrayLike) -> np.ndarray:
        """(..., channels), interpolated bilinearly. Azimuth is degrees clockwise from boresight."""
        rows, columns, _ = self.table.shape
        low, high = self.elevation_range
        column_index = np.asarray(azimuth, float) % 360 * (columns / 360)
        row_index = (np.clip(elevation, low, high) - low) * ((rows - 1) / (high - low or 1))
        left, below = column_index.astype(int), row_index.astype(int)
        right_weight = (column_index - left)[..., None]
        upper_weight = (row_index - below)[..., None]
        lower, upper = (
            self.table[row, left % columns] * (1 - right_weight)
            + self.table[row, (left + 1) % columns] * right_weight
            for row in (below, np.minimum(below + 1, rows - 1))
        )
        return lower * (1 - upper_weight) + upper * upper_weight
