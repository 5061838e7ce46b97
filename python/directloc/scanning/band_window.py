"""The detections of all the sites in one window of a band scan."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ..model.route import Pose
from ..model.surface import Spectrum
from .detections import Detection, SiteScan


@dataclass(frozen=True, eq=False, kw_only=True)
class BandWindow:
    """What all the sites detected in one window.

    It lasts `seconds` from the time `start`, in seconds. The dictionaries are keyed by site name.
    """

    number: int
    start: float
    seconds: float
    is_timed: bool = True
    """If false, `start` only counts from the first sample, and the fixes get no time."""
    scans: dict[str, SiteScan]
    channels: dict[str, Detection] = field(default_factory=dict)
    """For each site that does not scan, the one channel that it receives."""
    absent: dict[str, str] = field(default_factory=dict)
    """For each site that gave nothing, the reason."""
    clipped: frozenset[str] = frozenset()
    """The sites whose samples clip."""
    poses: Mapping[str, Pose | None] = field(default_factory=dict)
    """Where each site that moves is in the middle of the window, unless its route tells."""

    def spectrum(self) -> Spectrum | None:
        """The maximum of the sites' spectra in each bin, on the first site's frequency axis."""
        spectra = [scan.spectrum for scan in self.scans.values() if scan.has_valid_samples]
        if not spectra:
            return None
        axis = _frequencies(spectra[0])
        levels = [
            np.interp(axis, _frequencies(each), each.levels, -np.inf, -np.inf) for each in spectra
        ]
        time = self.start + self.seconds / 2 if self.is_timed else None
        return replace(spectra[0], levels=np.max(levels, axis=0).astype(np.float32), time=time)


def _frequencies(spectrum: Spectrum) -> np.ndarray:
    return spectrum.first_frequency + spectrum.spacing * np.arange(len(spectrum.levels))
