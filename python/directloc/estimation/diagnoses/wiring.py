"""Tests an array's cables and heading against the waves that it hears.

A plane wave's eigenvector is the steering vector a of its direction. So the test is the *residual*
x = min over directions of 1 - |U^H a|^2, for unit a and the signal eigenvectors U. It is near 0
for a sound array, and stays large if a cable is broken or two are swapped. That needs no position.
Where other sites place the source, its true direction also shows a turned or mirrored array.
"""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from ...directloc_python import kernels
from ...model.scenario import Scenario
from ...model.site import Site
from ...model.steering import coupled_response
from ...windows.window import Window
from ..signatures import antenna_orders, elevations_seen, strongest_signature, unit_rows

# A random unit vector seldom leaves a residual under this.
_CHANCE_RESIDUAL = 0.1
# The residual that the steps of the table of directions leave.
_TABLE_RESIDUAL = 0.001
# The residual that a fix's own error leaves, some 3 degrees. So one place alone proves nothing.
_PLACE_RESIDUAL = 0.01
# The log likelihood ratio over the declared order at which another order is named.
_CONVINCING = 9.0
# It must also lead, by this much, the orders that are no turn or mirror image of it, unless
# it leaves a wave less than this residual, which echoes do not imitate.
_CLEAR_LEAD, _EXACT_RESIDUAL = 6.0, 0.002
# Two orders whose log likelihoods are within this are as good as each other.
_AS_GOOD = 2.0
# No order falls further behind the best than this, so that a mended array soon recovers.
_MOST_BEHIND = 14.0
# A wave is no new evidence if it has this squared correlation with one of the last _WAVES_KEPT.
_SAME_WAVE = 0.9
_WAVES_KEPT = 8
# Degrees. A site whose bearings are within this of the fixes is not turned.
_STRAIGHT = 10
_AZIMUTHS, _MOST_ELEVATIONS, _TABLES_KEPT = 180, 12, 4


class WiringCheck:
    """Keeps the log likelihood of each order of one site's antennas."""

    def __init__(self, site: Site, scenario: Scenario) -> None:
        self.site, self._scenario = site, scenario
        """`site` may be replaced by the same site with another calibration."""
        self._tables: dict[tuple[Site, int], np.ndarray] = {}
        self._waves: deque[np.ndarray] = deque(maxlen=_WAVES_KEPT)
        self.forget()

    def forget(self) -> None:
        self._waves.clear()
        self._logs: np.ndarray | None = None
        """Each order's log likelihood, less the largest. The declared order is first."""
        self._placed: np.ndarray | None = None
        """The same from waves whose direction is known, followed by that of each turn."""
        self._newest: tuple[np.ndarray, float] | None = None
        """The last window's wave and its noise, if it was new evidence."""
        self._is_miswired = self._has_agreed = False
        self._diagnosis: str | None = None

    @property
    def has_new_wave(self) -> bool:
        return self._newest is not None

    def add(self, covariance: np.ndarray, window: Window) -> None:
        """Weighs the orders by the strongest wave in the site's own covariance."""
        wave, noise, _ = strongest_signature(covariance, window.snapshots)
        if noise > _CHANCE_RESIDUAL:
            return
        if self._waves and (abs(np.array(self._waves) @ wave.conj()) ** 2).max() > _SAME_WAVE:
            return
        self._waves.append(wave)
        self._newest = wave, noise
        table, orders = self._table(window), antenna_orders(len(wave))
        if self._logs is None and _residuals(table, wave[None])[0] < _CHANCE_RESIDUAL / 2:
            return
        residuals = _residuals(table, wave[orders.argsort()]) + noise
        logs = self._logs = _updated(self._logs, residuals)
        # A ring of M has 2 M orders that fit alike. A diagnosis that was made needs half the lead.
        rival = np.sort(logs)[max(len(logs) - 2 * len(wave) - 1, 0)]
        share = 0.5 if self._is_miswired else 1
        is_clear = rival < -share * _CLEAR_LEAD or residuals[logs.argmax()] < _EXACT_RESIDUAL
        self._is_miswired = is_clear and logs[0] < -share * _CONVINCING

    def warning(self, point: np.ndarray | None, disagrees: bool, window: Window) -> str | None:
        """Call it after every window. `point` is where the other sites place its one source, and
        `disagrees` is whether they rule out this site's bearing.

        A site that has agreed before is only blocked then, which needs no warning.
        """
        if self._newest:
            if point is not None and not self.site.moves:
                self._add_direction(*self._newest, point, window)
            self._newest, self._diagnosis = None, self._simplest_cause()
        return self._diagnosis or (self._turned() if disagrees and not self._has_agreed else None)

    def _add_direction(
        self, wave: np.ndarray, noise: float, point: np.ndarray, window: Window
    ) -> None:
        east, north = point[:2] - self.site.position[:2]
        azimuth = point[0] if len(point) == 2 else math.degrees(math.atan2(east, north))
        step = round((azimuth - self.site.heading) * _AZIMUTHS / 360) % _AZIMUTHS
        table = self._table(window).reshape(-1, _AZIMUTHS, len(wave))
        by_order = _residuals(table[:, step], wave[antenna_orders(len(wave)).argsort()])
        by_turn = np.roll(1 - abs(table @ wave.conj()).max(axis=0) ** 2, -step)
        self._placed = _updated(
            self._placed, np.concatenate([by_order, by_turn]) + noise + _PLACE_RESIDUAL
        )

    def _simplest_cause(self) -> str | None:
        """The cables are blamed only for waves that no turn of the array explains."""
        orders, is_turned = antenna_orders(self.site.channels), False
        if self._placed is not None:
            by_order, by_turn = self._placed[: len(orders)], self._placed[len(orders) :]
            lead = _AS_GOOD if self._is_miswired else _CONVINCING
            if by_turn.max() < -lead and np.sort(by_order)[-2] < -_AS_GOOD:
                return self._words(orders[[by_order.argmax()]])
            near = _STRAIGHT * _AZIMUTHS // 360
            straight = by_turn[np.arange(-near, near + 1)].max()
            is_turned = straight < by_turn.max() - _CONVINCING
            self._has_agreed = straight == by_turn.max() > -_AS_GOOD
        if self._is_miswired and self._logs is not None:
            # By its own waves alone, a ring's order is known only up to a turn or a mirror image.
            orders = orders[self._logs > -_AS_GOOD]
            moved = (orders != np.arange(self.site.channels)).sum(axis=1)
            return self._words(orders[moved == moved.min()][:2], ", perhaps turned or mirrored")
        return self._turned() if is_turned else None

    def fits_better_without(
        self, covariance: np.ndarray, window: Window, elements: Sequence[int], is_quiet: np.ndarray
    ) -> bool:
        """Whether the quiet ones of these elements are disconnected.

        They may instead lie in a null of their pattern, or of two paths that cancel. The other
        elements then fit a plane wave no better by themselves.
        """
        table = self._table(window)[:, list(elements)]
        values, vectors = np.linalg.eigh(covariance)
        limit = kernels.noise_eigenvalue_limit(len(values), window.snapshots)
        signals = int((values > 2 * limit * values[1]).sum())
        subspace = vectors[:, -max(min(signals, len(values) - 3), 1) :]

        def residual(kept: np.ndarray) -> float:
            beams = abs(table[:, kept].conj() @ subspace[kept]) ** 2
            powers = (abs(table[:, kept]) ** 2).sum(axis=1) + 1e-30
            return float(1 - (beams.sum(axis=1) / powers).max())

        return residual(np.ones_like(is_quiet)) > 3 * residual(~is_quiet) + _CHANCE_RESIDUAL / 4

    def _turned(self) -> str:
        return (
            f"site {self.site.name} disagrees with the others and was given no weight; "
            "check heading, antenna order and calibration"
        )

    def _words(self, orders: np.ndarray, hedge: str = "") -> str:
        antennas = " or ".join(", ".join(map(str, order)) for order in orders)
        return (
            f"site {self.site.name} disagrees with its antenna order: it fits far better if its "
            f"channels are connected to antennas {antennas}{hedge}; check its cables"
        )

    def _table(self, window: Window) -> np.ndarray:
        """Unit responses, a row a direction, with azimuth running fastest."""
        assert window.frequency
        site, wavelength = self.site, self._scenario.speed / window.frequency
        key = site, round(200 * math.log(window.frequency))  # half a per cent
        if key not in self._tables:
            if len(self._tables) >= _TABLES_KEPT:
                self._tables.clear()
            lowest, highest = elevations_seen(site, self._scenario.search)
            radians = math.pi * site.aperture / wavelength
            rows = min(1 + int(4 * radians * math.radians(highest - lowest)), _MOST_ELEVATIONS)
            azimuths = site.heading + np.linspace(0, 360, _AZIMUTHS, endpoint=False)
            mesh = np.meshgrid(azimuths, np.linspace(lowest, highest, rows))
            directions = np.stack(mesh, -1).reshape(-1, 2)
            responses = coupled_response(site.as_calibrated(), directions, wavelength)
            self._tables[key] = unit_rows(responses).astype(np.complex64)
        return self._tables[key]


def _updated(logs: np.ndarray | None, residuals: np.ndarray) -> np.ndarray:
    """The hypotheses' log likelihoods, less the largest, after a wave leaves these residuals.

    Chance leaves a ring of five a residual under x with a probability of about x^3, so 1 / x^3 is
    the evidence. The added 1 stands for a wave of mostly echoes.
    """
    sums = np.log1p((_CHANCE_RESIDUAL / (residuals + _TABLE_RESIDUAL)) ** 3)
    sums += 0 if logs is None else logs
    return np.maximum(sums - sums.max(), -_MOST_BEHIND)


def _residuals(table: np.ndarray, waves: np.ndarray) -> np.ndarray:
    """For each unit wave, a row each, the least that any row of the table leaves of it."""
    beams = waves.conj().astype(table.dtype) @ table.T
    return np.maximum(1 - abs(beams).max(axis=1).astype(float) ** 2, 0)
