"""The figures of an accuracy study, for one method under one set of conditions."""

from dataclasses import dataclass

SCORES_VERSION = 1
LOST_BOUNDS = 4.0
"""A source counts as lost if its error exceeds this many times its Cramer-Rao bound."""
MISLEADING_REACH = 2.0
"""A fix misleads if it has no warning and the truth is outside its ellipse scaled by this."""
# These are the conventional methods that a study compares with. CLEAN_BASELINES suit ideal scenes,
# FIELD_BASELINES scenes with echoes, and DRIVE_BASELINE an array on a moving vehicle.
CLEAN_BASELINES = ("two-step", "two-step-weighted")
FIELD_BASELINES = ("robust-crossing", "posterior")
BASELINES = (*CLEAN_BASELINES, *FIELD_BASELINES)
DRIVE_BASELINE = "summed-music"
LENGTHS = ("rms_error", "bound", "median_error", "p90_error", "ellipse_radius")
"""The fields of a Score that are in metres or degrees."""


@dataclass(frozen=True, kw_only=True)
class Score:
    """How well one method did over a set of trials.

    Errors are in metres or degrees of arc, and shares from 0 to 1. None means not applicable.
    """

    method: str
    trials: int
    rms_error: float | None = None
    """The RMS error of all sources that were reported, including those that count as lost."""
    bound: float | None = None
    """The RMS of the Cramer-Rao bounds of all sources in all trials."""
    ratio: float | None = None
    """The RMS of each reported source's error over its own bound."""
    ratio_kept: float | None = None
    """As `ratio`, but only over the sources that were not lost."""
    lost: float | None = None
    """The share of true sources that are missing or more than LOST_BOUNDS bounds off."""
    missing: float | None = None
    """The share of true sources for which no source was reported."""
    coverage: float | None = None
    """The share of true sources that lie in their 95% ellipse. A missing one does not."""
    right_count: float | None = None
    """The share of trials with as many sources reported as there were."""
    false_alarms: float | None = None
    """The share of trials with more sources reported than there were."""
    warned: float | None = None
    """The share of trials whose fix has a warning."""
    misleading: float | None = None
    """The share of trials with no warning and the truth outside MISLEADING_REACH times an ellipse.
    """
    refused: str | None = None
    """Why the method would not run."""
    median_error: float | None = None
    """The median error over the true sources. A missing source counts as an infinite error."""
    p90_error: float | None = None
    """The 90th percentile of the same errors."""
    ellipse_radius: float | None = None
    """The radius of a circle with the median 95% ellipse's area. A missing source's is infinite."""


@dataclass(frozen=True, kw_only=True)
class Conditions:
    """The parameters that a study can sweep."""

    sources: int
    snr_db: float | None
    """The highest SNR in the scene."""
    snapshots: int
    """The number of samples in a window."""
    separation: float | None
    """The distance between neighbouring sources, in metres or degrees, if it is fixed."""
    bandwidth: float | None
    """The signals' bandwidth in Hz, if one is given."""
    windows: int = 1
    """The number of windows in a trial."""
