"""One window of samples, reduced to covariances."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..model.errors import DirectlocError

# The most samples in a window. No radio gives more, and larger counts overflow a fit's weights.
_MOST_SAMPLES = 1e18
# Hz, beyond light.
_HIGHEST_FREQUENCY = 1e16


@dataclass(eq=False)
class Window:
    """The covariances of all the sites' channels over the stretch of time that gives one fix."""

    bands: np.ndarray
    """(sub-bands, channels, channels) covariances in FFT order. [i, j] is mean(x_i conj(x_j))."""
    samples: float
    """The number of samples of each channel in the window."""
    oversampling: float = 1.0
    """The number of samples for each independent sample."""
    frequency: float | None = None
    """The centre frequency in Hz. If it or `sample_rate` is None, the scenario's is used."""
    sample_rate: float | None = None
    time: float | None = None
    """The time of the window's middle, in seconds."""
    number: int = 0
    """The window's index in its stream, counted from 0."""
    absent: Mapping[str, str] = field(default_factory=dict)
    """For each site that sent nothing, the reason, by site name."""
    site_delays: Sequence[float] | None = None
    """The seconds by which each site's samples were advanced before they were multiplied."""
    frequency_offsets: Sequence[float] | None = None
    """The Hz by which each site's samples were shifted down, or NaN if that was not measured."""
    site_snapshots: np.ndarray | None = None
    """Each site's number of independent samples, given if some have more than `snapshots`."""
    poses: Mapping[str, Any] = field(default_factory=dict)
    """The position and heading of each site that moves, by site name."""
    clipped: frozenset[str] = frozenset()
    """The names of the sites whose samples clip."""

    @property
    def snapshots(self) -> float:
        """The independent samples, of all sub-bands together."""
        return max(self.samples / max(self.oversampling, 1.0), 1.0)

    def snapshots_at(self, site: int) -> float:
        """Those of the site with this index, which may have more than the others."""
        return self.snapshots if self.site_snapshots is None else float(self.site_snapshots[site])

    @property
    def seconds(self) -> float:
        """The window's length. Without a sample rate a window counts as one second."""
        return self.samples / self.sample_rate if self.sample_rate else 1.0

    @property
    def whole(self) -> np.ndarray:
        """The covariance of all sub-bands together."""
        if len(self.bands) == 1:
            return self.bands[0]
        with np.errstate(invalid="ignore", over="ignore"):
            return self.bands.mean(axis=0)

    def copy(self) -> "Window":
        """It shares its arrays with this one."""
        return Window(**vars(self))

    def check(self, sites: int) -> None:
        """Raises if a count, frequency or delay is impossible. The covariances are not checked."""
        if not (1 <= self.samples <= _MOST_SAMPLES and 0 < self.oversampling < math.inf):
            raise DirectlocError(
                f"snapshots is {self.samples} and oversampling {self.oversampling}; give the "
                "number of samples in the window, and the samples for each independent one"
            )
        if self.frequency is None or not 0 < self.frequency < _HIGHEST_FREQUENCY:
            raise DirectlocError(
                f"the frequency is {'not known' if self.frequency is None else self.frequency}; "
                "give it in Hz in the scenario, the recording or an rx_freq tag"
            )
        if not 0 <= (self.sample_rate or 0) < math.inf:
            raise DirectlocError(f"the sample rate is {self.sample_rate}; give it in Hz")
        for name, unit, limit in (
            ("site_delays", "its delay in seconds", math.inf),
            ("site_snapshots", "its number of independent samples", _MOST_SAMPLES),
            ("frequency_offsets", "its offset in Hz", None),
        ):
            if (values := getattr(self, name)) is None:
                continue
            if len(values) != sites or (limit and not all(abs(each) < limit for each in values)):
                raise DirectlocError(
                    f"{name} is {np.asarray(values).tolist()!s:.80}; "
                    f"give each of the {sites} site(s) {unit}"
                )


def as_bands(covariance: Any, channels: int) -> np.ndarray:
    """One matrix, or one for each sub-band, in the shape of `Window.bands`."""
    try:
        bands = np.asarray(covariance, complex)
    except (TypeError, ValueError):
        raise DirectlocError(
            f"the covariance is no array of numbers; give a {channels} x {channels} matrix"
        ) from None
    if bands.ndim not in (2, 3) or bands.shape[-2:] != (channels, channels) or not bands.size:
        raise DirectlocError(
            f"the covariance has shape {bands.shape}, but the scenario has {channels} "
            f"channels; give a {channels} x {channels} matrix"
        )
    return bands.reshape(-1, channels, channels)
