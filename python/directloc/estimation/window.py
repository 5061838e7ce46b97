"""What the estimator is told of one window."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..directloc_python import kernels
from .grid import Grid


@dataclass
class Window:
    bands: np.ndarray
    """(bands, channels, channels) covariances, in FFT order."""
    snapshots: float
    """The independent ones, of all bands together."""
    sample_rate: float | None
    site_delays: Sequence[float] | None
    """Seconds already taken out at each site."""
    site_snapshots: np.ndarray | None = None
    """For each site, where a memory has more of some than `snapshots`."""
    whole: np.ndarray = field(init=False)
    """The covariance of all bands together."""

    def __post_init__(self) -> None:
        if len(self.bands) == 1:
            self.whole = self.bands[0]
        else:
            with np.errstate(invalid="ignore", over="ignore"):
                self.whole = self.bands.mean(axis=0)

    @property
    def surplus(self) -> list[float]:
        return (
            [] if self.site_snapshots is None else (self.site_snapshots / self.snapshots).tolist()
        )

    def heard_by(self, grid: Grid, channels: np.ndarray) -> "Window":
        """With only the grid's sites and `channels`, and each site at unit power."""
        bands, delays = self.bands, self.site_delays
        if len(channels) < bands.shape[1]:
            bands = bands[:, channels[:, None], channels]
        if len(bands) == 1:
            bands = kernels.at_unit_power(bands[0], grid.edges)[None]
        else:
            powers = bands.diagonal(axis1=1, axis2=2).real.sum(axis=0)
            scale = 1 / np.sqrt(grid.site_sums(powers))[grid.site_of]
            bands = bands * (scale * scale[:, None])
        if delays is not None:
            delays = [delays[site] for site in grid.used]
        counts = None if self.site_snapshots is None else self.site_snapshots[grid.used]
        return Window(bands, self.snapshots, self.sample_rate, delays, counts)
