"""Tests an array's cables against the waves that it hears. No position is needed.

A plane wave's eigenvector is the steering vector a of its direction. So the test is the *residual*
x = min over directions of 1 - |U^H a|^2, for unit a and the signal eigenvectors U. It is near 0
for a sound array, and stays large if a cable is broken or two are swapped.
"""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from ...model.scenario import Scenario
from ...model.site import Site
from ...model.steering import site_response
from ...windows.window import Window
from ..signatures import antenna_orders, elevations_seen, strongest_signature

# A random unit vector seldom leaves a residual under this.
_CHANCE_RESIDUAL = 0.1
# The residual that the steps of the table of directions leave.
_TABLE_RESIDUAL = 0.002
# The log likelihood ratio over the declared order at which another order is named.
_CONVINCING = 9.0
# Two orders whose log likelihoods are within this are as good as each other.
_AS_GOOD = 2.0
# No order falls further behind the best than this, so that a mended array soon recovers.
_MOST_BEHIND = 14.0
# A wave is no new evidence if it has this squared correlation with one of the last _WAVES_KEPT.
_SAME_WAVE = 0.9
_WAVES_KEPT = 8
# A mirrored or shifted ring is named if a mere error of heading would mimic it this seldom.
_BY_CHANCE = 0.03
_AZIMUTHS, _MOST_ELEVATIONS, _TABLES_KEPT = 180, 12, 4


class WiringCheck:
    """Keeps the log likelihood of each order of one site's antennas."""

    def __init__(self, site: Site, scenario: Scenario) -> None:
        self.site, self._scenario = site, scenario
        """`site` may be replaced by the same site with another calibration."""
        self._tables: dict[tuple[Site, int], np.ndarray] = {}
        self._waves: deque[np.ndarray] = deque(maxlen=_WAVES_KEPT)
        self._logs: np.ndarray | None = None
        """Each order's log likelihood, less the largest. The declared order is first."""

    def forget(self) -> None:
        self._waves.clear()
        self._logs = None

    @property
    def is_miswired(self) -> bool:
        return self._logs is not None and self._logs[0] < -_CONVINCING

    def add(self, covariance: np.ndarray, window: Window) -> None:
        """Weighs the orders by the strongest wave in the site's own covariance."""
        wave, noise, _ = strongest_signature(covariance, window.snapshots)
        if noise > _CHANCE_RESIDUAL:
            return
        if self._waves and (abs(np.array(self._waves) @ wave.conj()) ** 2).max() > _SAME_WAVE:
            return
        self._waves.append(wave)
        table, orders = self._table(window), antenna_orders(len(wave))
        if self._logs is None:
            if _residuals(table, wave[None])[0] < _CHANCE_RESIDUAL / 2:
                return
            self._logs = np.zeros(len(orders))
        # Chance leaves a ring of five a residual under x with a probability of about x^3, so
        # 1 / x^3 is the evidence for an order. The added 1 stands for a wave of mostly echoes.
        residuals = _residuals(table, wave[orders.argsort()]) + noise + _TABLE_RESIDUAL
        logs = self._logs + np.log1p((_CHANCE_RESIDUAL / residuals) ** 3)
        self._logs = np.maximum(logs - logs.max(), -_MOST_BEHIND)

    def warning(self) -> str | None:
        """By its own waves alone, a ring's order is known only up to a turn or a mirror image."""
        if self._logs is None or not self.is_miswired:
            return None
        orders = antenna_orders(self.site.channels)[self._logs > -_AS_GOOD]
        moved = (orders != np.arange(self.site.channels)).sum(axis=1)
        return self._words(orders[moved == moved.min()][:2], ", perhaps turned or mirrored")

    def warning_given(
        self, covariance: np.ndarray, window: Window, point: np.ndarray
    ) -> str | None:
        """For a source that the other sites place at `point`."""
        wave, *_ = strongest_signature(covariance, window.snapshots)
        orders = antenna_orders(len(wave))
        residuals = _residuals(self._responses(point[None], window), wave[orders.argsort()])
        best = int(residuals.argmin())
        if self.is_miswired:
            is_meant = residuals[best] < _CHANCE_RESIDUAL / 2
        else:
            # The wave is a clean plane wave, but from the wrong bearing. Each of the 2 M turns and
            # mirror images of a ring gives it another bearing, so one may match by chance. The
            # residual grows as the square of the miss, which gives the miss in steps of the table.
            first, second = self._table(window)[:2]
            steps = math.sqrt(residuals[best] / max(1 - abs(np.vdot(first, second)) ** 2, 1e-12))
            is_meant = (2 * len(wave)) * (2 * steps / _AZIMUTHS) < _BY_CHANCE
        return self._words(orders[[best]]) if best and is_meant else self.warning()

    def fits_better_without(
        self, covariance: np.ndarray, window: Window, elements: Sequence[int], is_quiet: np.ndarray
    ) -> bool:
        """Whether the quiet ones of these elements are disconnected.

        They may instead lie in a null of their pattern, or of two paths that cancel. The other
        elements then fit a plane wave no better by themselves.
        """
        table = self._table(window)[:, list(elements)]
        values, vectors = np.linalg.eigh(covariance)
        signals = int((values > 2 * _noise_edge(len(values), window.snapshots) * values[1]).sum())
        subspace = vectors[:, -max(min(signals, len(values) - 3), 1) :]

        def residual(kept: np.ndarray) -> float:
            beams = abs(table[:, kept].conj() @ subspace[kept]) ** 2
            powers = (abs(table[:, kept]) ** 2).sum(axis=1) + 1e-30
            return float(1 - (beams.sum(axis=1) / powers).max())

        return residual(np.ones_like(is_quiet)) > 3 * residual(~is_quiet) + _CHANCE_RESIDUAL / 4

    def _words(self, orders: np.ndarray, hedge: str = "") -> str:
        antennas = " or ".join(", ".join(map(str, order)) for order in orders)
        return (
            f"site {self.site.name} disagrees with its antenna order: it fits far better if its "
            f"channels are connected to antennas {antennas}{hedge}; check its cables"
        )

    def _table(self, window: Window) -> np.ndarray:
        """Unit responses, a row a direction, with azimuth running fastest."""
        assert window.frequency
        site = self.site
        key = site, round(200 * math.log(window.frequency))  # half a per cent
        if key not in self._tables:
            if len(self._tables) >= _TABLES_KEPT:
                self._tables.clear()
            lowest, highest = elevations_seen(site, self._scenario.search)
            radians = math.pi * site.aperture * window.frequency / self._scenario.speed
            rows = min(1 + int(4 * radians * math.radians(highest - lowest)), _MOST_ELEVATIONS)
            azimuths = site.heading + np.linspace(0, 360, _AZIMUTHS, endpoint=False)
            mesh = np.meshgrid(azimuths, np.linspace(lowest, highest, rows))
            responses = self._responses(np.stack(mesh, -1).reshape(-1, 2), window)
            self._tables[key] = responses.astype(np.complex64)
        return self._tables[key]

    def _responses(self, points: np.ndarray, window: Window) -> np.ndarray:
        assert window.frequency
        site = self.site.as_calibrated()
        responses = site_response(site, points, self._scenario.speed / window.frequency)
        if site.calibration and site.calibration.coupling is not None:
            responses = responses @ site.calibration.coupling.T
        return responses / (np.linalg.norm(responses, axis=1, keepdims=True) + 1e-30)


def _noise_edge(channels: int, snapshots: float) -> float:
    """About the ratio of the largest eigenvalue of white noise to its mean (Marchenko-Pastur)."""
    return (1 + math.sqrt(channels / snapshots)) ** 2


def _residuals(table: np.ndarray, waves: np.ndarray) -> np.ndarray:
    """For each unit wave, a row each, the least that any row of the table leaves of it."""
    beams = waves.conj().astype(table.dtype) @ table.T
    return np.maximum(1 - abs(beams).max(axis=1).astype(float) ** 2, 0)
