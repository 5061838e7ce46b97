"""The gain and phase of each channel inside a site."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .frequencies import format_hertz

# At 434 MHz, this share of the frequency turns a metre of unmatched cable by about a degree.
_FREQUENCY_TOLERANCE = 1e-3


@dataclass(frozen=True, eq=False)
class SiteCalibration:
    gains: np.ndarray
    """Complex, one a channel: measured = gains * ideal. A factor common to all does not matter."""
    frequency: float | None = None
    """Hz at which they were measured, if known."""
    file: Path | None = None
    """Where they were read from, if anywhere."""
    coupling: np.ndarray | None = None
    """(channels, channels), near the identity: measured = gains * (coupling @ ideal)."""
    heading: float | None = None
    """Degrees clockwise from true north. If measured, it replaces the site's own."""
    heading_error: float | None = None
    """Degrees, one sigma. If known, it replaces the site's own."""

    def frequency_warning(self, site_name: str, frequency: float) -> str | None:
        if not self.frequency or abs(frequency / self.frequency - 1) <= _FREQUENCY_TOLERANCE:
            return None
        return (
            f"site {site_name} was calibrated at {format_hertz(self.frequency)} but is used at "
            f"{format_hertz(frequency)}; calibrate it again at this frequency"
        )
