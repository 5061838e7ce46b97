"""What an accuracy study says of one method in one case."""

from dataclasses import dataclass

SCORES_VERSION = 1
LOST_BOUNDS = 4.0
MISLEADING_REACH = 2.0
CLEAN_BASELINES = ("two-step", "two-step-weighted")
FIELD_BASELINES = ("robust-crossing", "posterior")
BASELINES = (*CLEAN_BASELINES, *FIELD_BASELINES)
DRIVE_BASELINE = "summed-music"
LENGTHS = ("rms_error", "bound", "median_error", "p90_error", "ellipse_radius")
"""The figures of a Score that are in metres or degrees."""


@dataclass(frozen=True, kw_only=True)
class Score:
    """Errors are metres, or degrees of arc. Shares are from 0 to 1. None: it does not apply."""

    method: str
    trials: int
    rms_error: float | None = None
    """Over the sources that were reported, lost ones too."""
    bound: float | None = None
    """The RMS of the sources' bounds, each for its own trial's positions and phases."""
    ratio: float | None = None
    """The RMS of each reported source's error over its own bound."""
    ratio_kept: float | None = None
    """The same, over the sources that were not lost."""
    lost: float | None = None
    """The share of true sources that are missing or more than LOST_BOUNDS bounds off."""
    missing: float | None = None
    coverage: float | None = None
    """The share of true sources that lie in their 95% ellipse. A missing one does not."""
    right_count: float | None = None
    """The share of trials with as many sources reported as there were."""
    false_alarms: float | None = None
    """The share of trials with more."""
    warned: float | None = None
    """The share of trials whose fix has a warning."""
    misleading: float | None = None
    """The share with none, though the truth is outside MISLEADING_REACH times an ellipse."""
    refused: str | None = None
    """Why the method would not run."""
    median_error: float | None = None
    """Over the true sources, of which a missing one is infinitely far off."""
    p90_error: float | None = None
    """The least error that 90% of them do not exceed."""
    ellipse_radius: float | None = None
    """Of a circle as large as the median 95% ellipse. That of a missing source is infinite."""


@dataclass(frozen=True, kw_only=True)
class Conditions:
    """What a study can sweep."""

    sources: int
    snr_db: float | None
    """The highest in the scene."""
    snapshots: int
    separation: float | None
    bandwidth: float | None
    windows: int = 1
