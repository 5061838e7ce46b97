"""What all the sites found in one window."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ..model.surface import Spectrum
from .detections import Detection, SiteScan


@dataclass(frozen=True, eq=False, kw_only=True)
class BandWindow:
    number: int
    start: float
    seconds: float
    is_timed: bool = True
    """If not, `start` only counts from the first sample, and the fixes have no time."""
    scans: dict[str, SiteScan]
    channels: dict[str, Detection] = field(default_factory=dict)
    """From the sites that do not scan: the one channel that each listens to."""
    absent: dict[str, str] = field(default_factory=dict)

    def spectrum(self) -> Spectrum | None:
        """The highest level that any site has, over the band of the first."""
        spectra = [scan.spectrum for scan in self.scans.values() if scan.is_sound]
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
