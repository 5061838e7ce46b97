"""The baseline for one array on a car: each window's MUSIC spectrum, summed on a grid."""

import numpy as np
from scipy.ndimage import maximum_filter

from ..model.scenario import Scenario
from ..model.steering import site_response

_AZIMUTHS = 720
# The nodes along each side of the grid: over the whole search area, and around a peak.
_NODES, _FINE_NODES = 101, 21


class SummedMusic:
    """Locates sources by summing MUSIC spectra, each scaled to a peak of 1, over a grid."""

    def __init__(self, scenario: Scenario, sources: int) -> None:
        assert scenario.frequency
        self._scenario, self._sources = scenario, sources
        directions = np.column_stack([np.arange(_AZIMUTHS) * 360 / _AZIMUTHS, np.zeros(_AZIMUTHS)])
        self._steering = [
            site_response(site, directions, scenario.speed / scenario.frequency)
            for site in scenario.sites
        ]
        self._spectra: list[tuple[np.ndarray, np.ndarray]] = []

    def add(self, covariance: np.ndarray, time: float) -> None:
        """Stores each site's position and spectrum, with azimuth counted from north."""
        scenario = self._scenario
        for site, channels, steering in zip(
            scenario.sites, scenario.site_slices, self._steering, strict=True
        ):
            pose = site.route.pose_at(time) if site.route else (site.position, 0.0)
            if pose is None or np.isnan(pose[1]):
                continue
            noise = np.linalg.eigh(covariance[channels, channels])[1][:, : -self._sources]
            spectrum = 1 / ((abs(steering @ noise.conj()) ** 2).sum(axis=1) + 1e-12)
            spectrum = np.roll(spectrum / spectrum.max(), round(pose[1] * _AZIMUTHS / 360))
            self._spectra.append((np.array(pose[0], np.float32), spectrum.astype(np.float32)))

    def points(self) -> np.ndarray:
        """(up to sources, 3): the highest peaks of the sum, each refined on a finer grid."""
        search = self._scenario.search
        low, high = np.array(search.low[:2]), np.array(search.high[:2])
        nodes, sums = self._summed(low, high, _NODES)
        peaks = sums == maximum_filter(sums, size=3)
        step, found = (high - low) / (_NODES - 1), []
        for start in nodes[peaks][np.argsort(-sums[peaks])[: self._sources]]:
            fine, sums = self._summed(start - 1.5 * step, start + 1.5 * step, _FINE_NODES)
            found.append([*fine.reshape(-1, 2)[sums.argmax()], search.low[2]])
        return np.array(found)

    def _summed(
        self, low: np.ndarray, high: np.ndarray, count: int
    ) -> tuple[np.ndarray, np.ndarray]:
        east, north = np.linspace(low, high, count, dtype=np.float32).T
        sums = np.zeros((count, count), np.float32)
        for place, spectrum in self._spectra:
            bearings = np.arctan2(east[:, None] - place[0], north - place[1])
            sums += spectrum[np.rint(bearings * (_AZIMUTHS / 2 / np.pi)).astype(int)]
        return np.stack(np.meshgrid(east, north, indexing="ij"), axis=-1), sums
