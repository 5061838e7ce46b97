"""What was measured of a site: its channels' gains, their coupling, and its heading."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from .frequencies import format_hertz

# A calibration holds within this relative change of frequency. At 434 MHz that change shifts the
# phase of a metre of unmatched cable by about a degree.
_FREQUENCY_TOLERANCE = 1e-3
# Headings within this many degrees are the same. One may have been rounded to one decimal.
_SAME_HEADING = 0.051


@dataclass(frozen=True, eq=False)
class SiteCalibration:
    """The corrections for one site. Only the gains are always present."""

    gains: np.ndarray
    """Each channel's complex gain: measured = gains * ideal. A common factor does not matter."""
    frequency: float | None = None
    """The frequency in Hz at which the calibration was measured, if known."""
    file: Path | None = None
    """The file from which the calibration was read, if any."""
    coupling: np.ndarray | None = None
    """(channels, channels), near the identity: measured = gains * (coupling @ ideal)."""
    heading: float | None = None
    """The measured heading, in degrees clockwise from true north. It replaces the site's own."""
    heading_error: float | None = None
    """The error of `heading`, in degrees (one sigma). It replaces the site's own."""
    scenario_heading: float | None = None
    """The heading that the scenario gave the site at the time when `heading` was measured."""

    @property
    def is_only_gains(self) -> bool:
        return self.coupling is None and self.heading is None

    def corrects_as(self, other: SiteCalibration) -> bool:
        """Whether the two have the same gains, coupling and heading."""
        return (self.heading, self.heading_error) == (other.heading, other.heading_error) and all(
            np.array_equal(getattr(self, name), getattr(other, name))
            for name in ("gains", "coupling")
        )

    def for_heading(self, heading: float) -> SiteCalibration:
        """This calibration for a site whose scenario now states `heading`.

        If that is neither the heading stated at the time nor the measured one, the array has been
        turned, and the measured heading is dropped. Gains and coupling still hold.
        """
        if self.heading is None or self.scenario_heading is None:
            return self
        from_measured, from_declared = (
            abs((heading - each + 180) % 360 - 180)
            for each in (self.heading, self.scenario_heading)
        )
        if from_declared < 1e-3 or from_measured < _SAME_HEADING:
            return self
        return self.without_heading()

    def without_heading(self) -> SiteCalibration:
        return replace(self, heading=None, heading_error=None, scenario_heading=None)

    def for_frequency(self, frequency: float | None) -> SiteCalibration:
        """A copy without the coupling, if that was measured at another frequency."""
        return self if self._holds_at(frequency) else replace(self, coupling=None)

    def _holds_at(self, frequency: float | None) -> bool:
        if not (frequency and self.frequency):
            return True
        return abs(frequency / self.frequency - 1) <= _FREQUENCY_TOLERANCE

    def frequency_warning(self, site_name: str, frequency: float) -> str | None:
        if not self.frequency or self._holds_at(frequency):
            return None
        return (
            f"site {site_name} was calibrated at {format_hertz(self.frequency)} but is used at "
            f"{format_hertz(frequency)}; calibrate it again at this frequency"
        )


def normalised_gains(gains: np.ndarray) -> np.ndarray:
    """The gains, scaled to an RMS of 1 and rotated so that the first has phase 0."""
    return gains / np.sqrt(np.mean(abs(gains) ** 2)) * np.exp(-1j * np.angle(gains[0]))
