"""What displays show beside the fixes: a cost surface, and the spectrum of a scanned band."""

from dataclasses import dataclass, field

import numpy as np

from .fix import SiteReport


@dataclass(frozen=True, eq=False)
class Surface:
    """The estimator's criterion over the search area, for display."""

    axes: tuple[str, ...]
    """The names of the one or two axes shown. A search in space shows the best of all heights."""
    coordinates: tuple[np.ndarray, ...]
    """The evenly spaced coordinates along each axis, in metres or degrees."""
    values: np.ndarray
    """The criterion in dB below its highest value, as float32 with a dimension for each axis."""


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The coarse power spectrum of one window of a scanned band: one row of a waterfall."""

    first_frequency: float
    """The centre frequency of the lowest bin, in Hz."""
    spacing: float
    """Hz from one bin to the next."""
    levels: np.ndarray
    """Each bin's power in dB over the noise, as float32."""
    time: float | None = None
    """The time of the window's middle in seconds, as in its fixes."""
    sites: list[SiteReport] = field(default_factory=list)
    """Where each site that moves is, which no fix tells while the band is silent."""
