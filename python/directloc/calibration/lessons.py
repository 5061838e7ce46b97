"""What was learnt of the sites from many places."""

from dataclasses import dataclass, field

from ..model.calibration import SiteCalibration


@dataclass(eq=False)
class SiteLesson:
    name: str
    calibration: SiteCalibration | None = None
    """None: it is left as it is."""
    refusal: str | None = None
    """Why the data tell nothing of it, and what to do."""
    places: int = 0
    misfits: tuple[float, float] | None = None
    """The median share of the power that is unexplained at places left out, before and after."""
    turn: float | None = None
    """Degrees clockwise from the scenario's heading to the measured one."""
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Lesson:
    sites: list[SiteLesson]
    errors: tuple[float, float]
    """The median at places left out, before and after."""
    unit: str
    """Of `errors`: "m" or "degrees"."""
    measured: bool
    """Whether they are against a known route, and not what the model implies."""
    lag: float | None = None
    """Seconds by which the route's clock is ahead of the recordings', if it clearly is."""
