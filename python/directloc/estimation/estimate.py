"""What every solver returns, and from which the fix is filled in."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ..model.surface import Surface


@dataclass
class SourceEstimate:
    point: np.ndarray
    """East, north and up in metres, or azimuth and elevation in degrees."""
    covariance: np.ndarray
    """Of the point's error, on all of its axes."""
    snr: float
    """A power ratio at one element, as a mean over the channels in use."""
    scatter_likelihoods: np.ndarray | None = None
    """Of each hypothesis about the bearings' errors, if the source was placed by them."""


@dataclass
class SiteEstimate:
    """The fields are those of `SiteReport`, but for `snr` and `disagrees`."""

    snr: float | None = None
    """A power ratio at one element."""
    bearing: float | None = None
    bearing_error: float | None = None
    trust: float | None = None
    bearing_residuals: list[float] = field(default_factory=list)
    turn: float | None = None
    drive_towards: float | None = None
    disagrees: bool = False
    """It hears a clean wave, from a direction that the other sites rule out."""


@dataclass
class Estimate:
    status: str = "ok"
    sync: str = "none"
    """Whether the solver took the sites to share a clock: "time" or "none"."""
    sources: list[SourceEstimate] = field(default_factory=list)
    """Strongest first."""
    sites: dict[int, SiteEstimate] = field(default_factory=dict)
    """By their index in the scenario."""
    warnings: list[str] = field(default_factory=list)
    surface: Callable[[], Surface | None] | None = None
    """Works out the cost surface, which is done only if someone looks at it."""
