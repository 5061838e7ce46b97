"""Many windows as one, in bounded time and space.

The covariances are averaged. Multipath that changes then spreads over all dimensions, as noise
does, while an error that stays the same stays in the signal's eigenvector. So the estimator sees in
the residual just how much has been averaged away, and the ellipse shrinks no further than that.
"""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass, field

import numpy as np

from ..directloc_python import kernels
from ..model.frequencies import same_frequency
from ..model.scenario import Scenario
from .grid import Channels, Grid
from .screening import indices_of
from .stillness import Stillness
from .wideband.coherence import shared_powers
from .wideband.leakage import delaying
from .window import Window

# A memory of some seconds is kept in this many parts, and forgets one at a time.
_PARTS = 8
# Of the weight of a signal that can just be detected: so a fainter one still adds up.
_SILENT_WEIGHT = 0.1
# An eigenvalue this far over the mean of the smaller ones is a source that is only on at times.
_STANDS_OUT = 10
# Over what chance gives on average, which it passes once in a thousand windows.
_CLEAR_OVERLAP = 10


@dataclass
class _Sums:
    """Weighted sums over the windows of one stretch of time."""

    began: float
    bands: np.ndarray
    """Of covariances at unit noise."""
    sites: np.ndarray
    """For each site (a column): of weights, of their squares over the snapshots, and of ranks."""
    pairs: np.ndarray
    """Of the weights of windows in which two sites were in step."""


@dataclass
class Recalled:
    window: Window
    """With all the scenario's channels."""
    channels: Channels
    snrs: np.ndarray
    """At one element of each site. Averaged multipath makes the window's own look lower."""


@dataclass
class Memory:
    scenario: Scenario
    seconds: float
    stillness: Stillness = field(default_factory=Stillness)
    _parts: deque[_Sums] = field(default_factory=deque)
    _channels: list[tuple[int, ...]] = field(default_factory=list)
    _setting: tuple[float, int, float | None] = (0.0, 0, None)
    _delays: np.ndarray | None = None
    _now: float = 0.0

    def forget(self) -> None:
        self._parts.clear()
        self.stillness = Stillness()
        self._channels, self._delays = [()] * len(self.scenario.sites), None

    def advance(self, window: Window, frequency: float, time: float | None, span: float) -> None:
        """To the next window, which lasts `span` seconds. A retune or a clock set back forgets."""
        now = self._now + span if time is None or not math.isfinite(time) else time
        former, *shape = self._setting
        is_alike = same_frequency(former, frequency) and shape == [
            len(window.bands),
            window.sample_rate,
        ]
        if not is_alike or now < self._now:
            self.forget()
        self._now, self._setting = now, (frequency, len(window.bands), window.sample_rate)
        while self._parts and now - self._parts[0].began > self.seconds - span / 2:
            self._parts.popleft()

    def add(self, window: Window, grid: Grid, signals: kernels.Signals, in_step: bool) -> None:
        """`window` has the grid's channels, and `signals` are its own."""
        part = self._current(len(window.bands))
        for site in grid.used:
            if self._channels[site] != grid.channels[site]:
                self._forget_site(site)
                self._channels[site] = grid.channels[site]
        sizes = grid.sizes
        strengths = grid.site_sums(np.abs(signals.strengths) ** 2)
        snr = strengths.sum(axis=1)
        snapshots = window.snapshots if window.site_snapshots is None else window.site_snapshots
        weights = snr / (1 + snr) + _SILENT_WEIGHT * np.sqrt(sizes / snapshots)
        if len(window.bands) > 1 and sizes.min() == 1:
            weights[sizes == 1] += shared_powers(grid, window.bands, window.snapshots)
        powers = grid.site_sums(window.bands.diagonal(axis1=1, axis2=2).real.mean(axis=0))
        scales = np.sqrt(weights * (sizes + snr) / powers)[grid.site_of]
        bands = window.bands * np.outer(scales, scales)
        rows = indices_of(self.scenario, grid.channels)
        at = np.ix_(np.arange(len(bands)), rows, rows)
        if in_step:
            bands = self._in_time(bands, window, grid, weights)
            bands = _in_phase(bands, sum(p.bands[at] for p in self._parts), window.snapshots, grid)
            part.pairs[np.ix_(grid.used, grid.used)] += np.sqrt(np.outer(weights, weights))
        else:
            bands *= grid.site_of == grid.site_of[:, None]
        part.bands[at] += bands
        ranks = (strengths > 0).sum(axis=1)
        part.sites[:, grid.used] += weights, weights**2 / snapshots, weights * ranks

    def recall(self) -> Recalled | None:
        if not self._parts:
            return None
        weights, squares, ranks = np.sum([part.sites for part in self._parts], axis=0)
        heard = weights > 0
        if not heard.any():
            return None
        channels = tuple(
            own if is_heard else () for own, is_heard in zip(self._channels, heard, strict=True)
        )
        site_of = np.repeat(range(len(weights)), self.scenario.site_sizes)
        scales = 1 / np.sqrt(np.where(heard, weights, 1))
        bands = sum(part.bands for part in self._parts) * np.outer(scales[site_of], scales[site_of])
        # Unless the sites were nearly always heard together, what lies between them has faded.
        together = sum(part.pairs for part in self._parts) * np.outer(scales, scales)
        # Single antennas have nothing else, and to them it is only more noise.
        is_timed = len(bands) > 1 and any(len(own) == 1 for own in channels)
        in_step = is_timed or together[np.ix_(heard, heard)].min() > 0.99
        if not in_step:
            bands *= site_of == site_of[:, None]
        rank = max(round(float((ranks * scales**2).max())), 1)
        everything = indices_of(self.scenario, channels)
        groups = (
            [everything]
            if in_step
            else [everything[site_of[everything] == at] for at in np.flatnonzero(heard)]
        )
        for rows in [] if is_timed else groups:
            at = np.ix_(np.arange(len(bands)), rows, rows)
            bands[at] = _with_white_remainder(bands[at], rank, 1 if len(bands) > 1 else len(rows))
        snapshots = weights**2 / np.where(heard, squares, 1)
        delays = None if self._delays is None else self._delays.tolist()
        window = Window(bands, float(snapshots[heard].min()), self._setting[2], delays, snapshots)
        powers = window.whole.diagonal().real
        counts = np.maximum([len(own) for own in channels], 1)
        return Recalled(window, channels, np.bincount(site_of, powers) / counts - 1)

    def _current(self, bands: int) -> _Sums:
        if not self._parts or self._now - self._parts[-1].began >= self.seconds / _PARTS:
            channels, sites = self.scenario.channels, len(self.scenario.sites)
            empty = np.zeros((bands, channels, channels), complex)
            self._parts.append(
                _Sums(self._now, empty, np.zeros((3, sites)), np.zeros((sites, sites)))
            )
        return self._parts[-1]

    def _forget_site(self, site: int) -> None:
        own = self.scenario.site_slices[site]
        for part in self._parts:
            part.bands[:, own] = part.bands[:, :, own] = 0
            part.sites[:, site] = part.pairs[site] = part.pairs[:, site] = 0

    def _in_time(
        self, bands: np.ndarray, window: Window, grid: Grid, weights: np.ndarray
    ) -> np.ndarray:
        """Brings these and the remembered bands to the mean of the delays that were taken out."""
        if window.site_delays is None or not window.sample_rate or len(bands) == 1:
            return bands
        if self._delays is None:
            self._delays = np.zeros(len(self.scenario.sites))
            self._delays[grid.used] = window.site_delays
        known = np.sum([part.sites[0, grid.used] for part in self._parts], axis=0)
        lags = (np.array(window.site_delays) - self._delays[grid.used]) * window.sample_rate
        lags -= lags[known.argmax()]
        if not lags.any():
            return bands
        moves = np.zeros(len(self._delays))
        moves[grid.used] = lags * weights / (known + weights)
        self._delays += moves / window.sample_rate
        if known.any():
            sizes = self.scenario.site_sizes
            whole = np.sum([part.bands for part in self._parts], axis=0)
            turns = delaying(whole, -np.repeat(moves, sizes))
            for part in self._parts:
                part.bands *= turns
        return bands * delaying(bands, (lags - moves[grid.used])[grid.site_of])


def _in_phase(bands: np.ndarray, known: np.ndarray, snapshots: float, grid: Grid) -> np.ndarray:
    """With each site's phase, which may have drifted, brought to that remembered."""
    overlaps = grid.site_sums(grid.site_sums((bands * known.conj()).sum(axis=0)).T).T
    if len(bands) > 1 and grid.sizes.min() == 1:
        overlaps = _beyond_chance(overlaps, bands, known, snapshots, grid)
    phases = np.exp(-1j * np.angle(np.linalg.eigh(overlaps)[1][:, -1]))[grid.site_of]
    return bands * np.outer(phases, phases.conj())


def _beyond_chance(
    overlaps: np.ndarray, bands: np.ndarray, known: np.ndarray, snapshots: float, grid: Grid
) -> np.ndarray:
    """Between sites, with no turn where noise could give the overlap.

    Noise that was turned to match remembered noise would add up to a signal.
    """
    powers = bands.diagonal(axis1=1, axis2=2).real
    variances = np.einsum("ki,kj,kij->ij", powers, powers, np.abs(known) ** 2)
    chance = grid.site_sums(grid.site_sums(variances).T) * len(bands) / snapshots
    is_clear = np.abs(overlaps) ** 2 > _CLEAR_OVERLAP * chance
    return np.where(is_clear, overlaps, 0.01 * np.sqrt(chance) + 1e-30) * (1 - np.eye(len(chance)))


def _with_white_remainder(bands: np.ndarray, rank: int, most: int) -> np.ndarray:
    """Averaged multipath would pass for further sources, so it is spread evenly.

    `rank` signals are kept, and up to `most` if they stand out.
    """
    values, vectors = np.linalg.eigh(bands)
    # Rounding can make the least negative, and with them a channel's power.
    values = np.maximum(values, 1e-12 * values[:, -1:])
    size = values.shape[1]
    for own in values:
        means = np.cumsum(own) / np.arange(1, size + 1)
        # The last three dimensions are too few to tell a source from what multipath leaves empty.
        stands_out = [size - at for at in range(3, size) if own[at] > _STANDS_OUT * means[at - 1]]
        kept = min(max([rank, *(count for count in stands_out if count <= most)]), size - 1)
        own[: size - kept] = means[size - kept - 1]
    return (vectors * values[:, None]) @ vectors.conj().transpose(0, 2, 1)
