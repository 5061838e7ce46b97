"""The estimate that every solver returns. The fix that the user sees is made from it."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ..model.surface import Surface


@dataclass
class SourceEstimate:
    """Where one source is, how well that is known, and how strong the source is."""

    point: np.ndarray
    """East, north and up in metres, or azimuth and elevation in degrees."""
    covariance: np.ndarray
    """The covariance of the point's error, over all of its axes."""
    snr: float
    """The SNR at one element, as a power ratio, averaged over the channels in use."""
    scatter_likelihoods: np.ndarray | None = None
    """The likelihood of each hypothesis about the size of the sites' bearing errors.

    It is None if the source was not located from bearings.
    """


@dataclass
class SiteEstimate:
    """What one site measured. A field that `SiteReport` has too means the same here."""

    snr: float | None = None
    """The SNR at one element, as a power ratio."""
    bearing: float | None = None
    bearing_error: float | None = None
    trust: float | None = None
    bearing_residuals: list[float] = field(default_factory=list)
    turn: float | None = None
    drive_towards: float | None = None
    relative_bearing: float | None = None
    disagrees: bool = False
    """Whether the site receives one clear wave from a direction that the other sites rule out."""


@dataclass
class Estimate:
    """A solver's result for one window: the sources, and what each site measured."""

    status: str = "ok"
    sync: str = "none"
    """Whether the solver took the sites to share a clock: "time" or "none"."""
    sources: list[SourceEstimate] = field(default_factory=list)
    """The sources that were found, strongest first."""
    sites: dict[int, SiteEstimate] = field(default_factory=dict)
    """What each site measured, by the site's index in the scenario."""
    warnings: list[str] = field(default_factory=list)
    surface: Callable[[], Surface | None] | None = None
    """A function that computes the cost surface, so that this is done only when it is wanted."""
    from_memory: bool = False
