"""The result of calibrating the sites from a transmitter at many places.

Errors and misfits are cross-validated: each place is scored by a fit that left it out.
"""

from dataclasses import dataclass, field

from ..model.calibration import SiteCalibration


@dataclass(eq=False)
class SiteResult:
    """The outcome of calibrating the site called `name`."""

    name: str
    calibration: SiteCalibration | None = None
    """The new calibration; None if the site keeps its current one."""
    refusal: str | None = None
    """Why the data cannot calibrate this site, and what to do."""
    places: int = 0
    """The number of distinct places from which the site received a single signal."""
    misfits: tuple[float, float] | None = None
    """The median fraction of the power that the model leaves unexplained, before and after."""
    heading_offset: float | None = None
    """Degrees clockwise from the scenario's heading to the measured one."""
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class CalibrationResult:
    """The outcome of calibrating all the sites, and by how much that improves the fixes."""

    sites: list[SiteResult]
    errors: tuple[float, float]
    """The median error of position or bearing, before and after the calibration."""
    unit: str
    """The unit of `errors`: "m" or "degrees"."""
    against_route: bool
    """True if `errors` were measured against a known route, False if the model predicts them."""
    lag: float | None = None
    """Seconds by which the route's clock is ahead of the recordings'; None if not significant."""
