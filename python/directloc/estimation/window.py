"""What the estimator is told of one window."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .grid import Grid


@dataclass(frozen=True)
class Window:
    bands: np.ndarray
    """(bands, channels, channels) covariances, in FFT order."""
    snapshots: float
    """The independent ones, of all bands together."""
    sample_rate: float | None
    site_delays: Sequence[float] | None
    """Seconds already taken out at each site."""

    def heard_by(self, grid: Grid, channels: np.ndarray) -> "Window":
        """With only the grid's sites and `channels`, and each site at unit power."""
        bands, delays = self.bands, self.site_delays
        if len(channels) < bands.shape[1]:
            bands = bands[:, channels[:, None], channels]
        powers = bands.diagonal(axis1=1, axis2=2).real.sum(axis=0)
        scale = 1 / np.sqrt(grid.site_sums(powers))[grid.site_of]
        if delays is not None:
            delays = [delays[site] for site in grid.used]
        return Window(bands * (scale * scale[:, None]), self.snapshots, self.sample_rate, delays)
