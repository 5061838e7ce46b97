"""Averages the covariances of many windows, in bounded time and space.

Multipath that changes then spreads over all dimensions, as noise does, while an error that stays
the same stays in the signal's eigenvector. So the residual of the average shows how much error is
left, and the ellipse shrinks no further than that.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..directloc_python import kernels
from ..model.scenario import Scenario
from ..windows.window import Window
from .estimate import Estimate
from .grid import Channels, Grid, indices_of
from .wideband.coherence import shared_powers
from .wideband.leakage import delay_factors

# A memory of some seconds is kept in this many blocks of time, and drops one at a time. The newest
# block is due to be closed when it has one part in so many of the time, or of some site's weight.
_BLOCKS = 8
# A window with no detected signal gets this share of the weight of one whose signal is just
# detected, so that a fainter signal still adds up.
_SILENT_WEIGHT = 0.1
# An eigenvalue this many times the mean of the smaller ones is kept, even beyond the windows'
# usual rank, since it may be a source that is only on at times.
_STANDS_OUT = 10
# The squared correlation of two noises passes this multiple of its mean in few windows.
_SIGNIFICANT_CORRELATION = 10

Solver = Callable[[Window, Channels], Estimate]


@dataclass
class _Sums:
    """Weighted sums over the windows of one block of time."""

    began: float
    bands: np.ndarray
    """Of the covariances, scaled to unit noise."""
    sites: np.ndarray
    """A column for each site. With w a window's weight there, the rows are the sums of w, of
    w^2 / snapshots, and of w times the number of signals."""
    pairs: np.ndarray
    """Of sqrt(w_i w_j), over the windows in which sites i and j were coherent."""


class CovarianceAverage:
    """A weighted mean of windows, in which those that hold a signal count for more.

    New windows go into an open block, which can be solved by itself, and then closed or dropped.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._blocks: deque[_Sums] = deque()
        self._span = self._latest = math.inf
        """The seconds of one block, and the time of the latest window."""
        self.forget()

    @property
    def channels(self) -> Channels:
        """Those that the average holds."""
        weights = sum((block.sites[0] for block in self._blocks), np.zeros(len(self._channels)))
        pairs = zip(self._channels, weights.tolist(), strict=True)
        return tuple(own if weight else () for own, weight in pairs)

    @property
    def is_due(self) -> bool:
        newest, weights = self._blocks[-1], sum(block.sites[0] for block in self._blocks)
        is_old = self._latest - newest.began >= self._span
        return is_old or bool((_BLOCKS * newest.sites[0] > weights).any())

    def close_block(self) -> None:
        self.has_open_block = False
        if len(self._blocks) > 1 and self._latest - self._blocks[-2].began < self._span:
            newest, earlier = self._blocks.pop(), self._blocks[-1]
            earlier.bands += newest.bands
            earlier.sites += newest.sites
            earlier.pairs += newest.pairs

    def drop_block(self) -> None:
        self.has_open_block = False
        self._blocks.pop()

    def forget(self) -> None:
        self._blocks.clear()
        self.has_open_block = False
        self._channels: list[tuple[int, ...]] = [()] * len(self._scenario.sites)
        self._delays: np.ndarray | None = None

    def forget_before(self, time: float) -> bool:
        """Whether anything was that old."""
        count = len(self._blocks)
        while self._blocks and self._blocks[0].began < time:
            self._blocks.popleft()
        self.has_open_block &= bool(self._blocks)
        return len(self._blocks) < count

    def forget_site(self, site: int) -> None:
        own = self._scenario.site_slices[site]
        for block in self._blocks:
            block.bands[:, own] = block.bands[:, :, own] = 0
            block.sites[:, site] = block.pairs[site] = block.pairs[:, site] = 0

    def add(
        self,
        window: Window,
        grid: Grid,
        signals: kernels.SignalSubspace,
        is_coherent: bool,
        time: float,
        memory: float,
    ) -> None:
        """`window` has the grid's channels, and `signals` are its own. `memory` is in seconds.

        The covariances between sites are kept only if the window `is_coherent` between them.
        """
        if not self.has_open_block:
            channels, sites = self._scenario.channels, len(self._scenario.sites)
            empty = np.zeros((len(window.bands), channels, channels), complex)
            self._blocks.append(_Sums(time, empty, np.zeros((3, sites)), np.zeros((sites, sites))))
        block, self.has_open_block = self._blocks[-1], True
        self._latest, self._span = time, memory / _BLOCKS
        for site in grid.used:
            if self._channels[site] != grid.channels[site]:
                self.forget_site(site)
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
        at = np.ix_(np.arange(len(bands)), grid.indices, grid.indices)
        if is_coherent:
            bands = self._with_common_delays(bands, window, grid, weights)
            known = sum(each.bands[at] for each in self._blocks)
            bands = _with_phases_of(known, bands, window.snapshots, grid)
            block.pairs[np.ix_(grid.used, grid.used)] += np.sqrt(np.outer(weights, weights))
        else:
            bands *= grid.site_of == grid.site_of[:, None]
        block.bands[at] += bands
        ranks = (strengths > 0).sum(axis=1)
        block.sites[:, grid.used] += weights, weights**2 / snapshots, weights * ranks

    def solved(self, latest: Window, solve: Solver, most: int, newest: bool = False) -> Estimate:
        """From the mean, or that of the `newest` block, with the frequency of `latest`.

        `most` is the number of sources that are asked for.
        """
        blocks = list(self._blocks)[-1 if newest else 0 :]
        weights, squares, ranks = sum((each.sites for each in blocks), np.zeros((3, 1)))
        heard = weights > 0
        if not heard.any():
            return Estimate("no-signal")
        channels = tuple(
            own if is_in else () for own, is_in in zip(self._channels, heard, strict=True)
        )
        site_of = np.repeat(range(len(weights)), self._scenario.site_sizes)
        scales = 1 / np.sqrt(np.where(heard, weights, 1))
        bands = sum(each.bands for each in blocks) * np.outer(scales[site_of], scales[site_of])
        # The terms between two sites are biased low unless both were coherent in nearly every
        # window, and are then dropped. Single antennas have nothing else, so they keep them.
        together = sum(each.pairs for each in blocks) * np.outer(scales, scales)
        needs_delays = len(bands) > 1 and any(len(own) == 1 for own in channels)
        is_coherent = needs_delays or together[np.ix_(heard, heard)].min() > 0.99
        if not is_coherent:
            bands *= site_of == site_of[:, None]
        rank = max(round(float((ranks * scales**2).max())), 1)
        everything = indices_of(self._scenario, channels)
        groups = (
            [everything]
            if is_coherent
            else [everything[site_of[everything] == at] for at in np.flatnonzero(heard)]
        )
        for rows in [] if needs_delays else groups:
            at = np.ix_(np.arange(len(bands)), rows, rows)
            bands[at] = _with_white_remainder(bands[at], rank, 1 if len(bands) > 1 else most)
        snapshots = weights**2 / np.where(heard, squares, 1)
        window = replace(
            latest,
            bands=bands,
            samples=float(snapshots[heard].min()),
            oversampling=1.0,
            site_delays=None if self._delays is None else self._delays.tolist(),
            site_snapshots=snapshots,
        )
        estimate = solve(window, channels)
        if len(bands) == 1 and estimate.status != "no-signal":
            _restore_snrs(estimate, np.bincount(site_of, window.whole.diagonal().real), channels)
        return estimate

    def _with_common_delays(
        self, bands: np.ndarray, window: Window, grid: Grid, weights: np.ndarray
    ) -> np.ndarray:
        """Shifts these bands and the stored ones in time, so that all have the same `site_delays`.

        Those become the weighted mean of each window's.
        """
        if window.site_delays is None or not window.sample_rate or len(bands) == 1:
            return bands
        if self._delays is None:
            self._delays = np.zeros(len(self._scenario.sites))
            self._delays[grid.used] = window.site_delays
        known = np.sum([block.sites[0, grid.used] for block in self._blocks], axis=0)
        lags = (np.array(window.site_delays) - self._delays[grid.used]) * window.sample_rate
        lags -= lags[known.argmax()]
        if not lags.any():
            return bands
        moves = np.zeros(len(self._delays))
        moves[grid.used] = lags * weights / (known + weights)
        self._delays += moves / window.sample_rate
        if known.any():
            sizes = self._scenario.site_sizes
            whole = np.sum([block.bands for block in self._blocks], axis=0)
            phases = delay_factors(whole, -np.repeat(moves, sizes))
            for block in self._blocks:
                block.bands *= phases
        return bands * delay_factors(bands, (lags - moves[grid.used])[grid.site_of])


def _restore_snrs(estimate: Estimate, powers: np.ndarray, channels: Channels) -> None:
    """A solver takes averaged multipath for noise, so the SNRs that it finds are too low.

    `powers` are the sums over each site's channels, whose noise is 1.
    """
    apparent = restored = 1e-30
    for index, site in estimate.sites.items():
        size, found = len(channels[index]), site.snr or 0.0
        site.snr = max(float(powers[index]) / size - 1, found)
        apparent, restored = apparent + size * found, restored + size * site.snr
    for source in estimate.sources:
        source.snr *= restored / apparent


def _with_phases_of(
    known: np.ndarray, bands: np.ndarray, snapshots: float, grid: Grid
) -> np.ndarray:
    """`bands`, with each site's oscillator phase, which may drift, matched to that in `known`."""
    correlations = grid.site_sums(grid.site_sums((bands * known.conj()).sum(axis=0)).T).T
    if len(bands) > 1 and grid.sizes.min() == 1:
        correlations = _significant(correlations, bands, known, snapshots, grid)
    phases = np.exp(-1j * np.angle(np.linalg.eigh(correlations)[1][:, -1]))[grid.site_of]
    return bands * np.outer(phases, phases.conj())


def _significant(
    correlations: np.ndarray, bands: np.ndarray, known: np.ndarray, snapshots: float, grid: Grid
) -> np.ndarray:
    """The correlations between sites, with a phase of 0 wherever noise could explain one.

    Noise whose phase was matched to that of the stored noise would add up to a signal.
    """
    powers = bands.diagonal(axis1=1, axis2=2).real
    variances = np.einsum("ki,kj,kij->ij", powers, powers, np.abs(known) ** 2)
    chance = grid.site_sums(grid.site_sums(variances).T) * len(bands) / snapshots
    is_clear = np.abs(correlations) ** 2 > _SIGNIFICANT_CORRELATION * chance
    return np.where(is_clear, correlations, 0.01 * np.sqrt(chance) + 1e-30) * (
        1 - np.eye(len(chance))
    )


def _with_white_remainder(bands: np.ndarray, rank: int, most: int) -> np.ndarray:
    """Replaces the small eigenvalues by their mean, lest averaged multipath pass for sources.

    The `rank` largest are kept, and up to `most` if they stand out.
    """
    values, vectors = np.linalg.eigh(bands)
    # Rounding can make the smallest eigenvalues negative, and then a channel's power too.
    values = np.maximum(values, 1e-12 * values[:, -1:])
    size = values.shape[1]
    for own in values:
        means = np.cumsum(own) / np.arange(1, size + 1)
        # It takes at least three smaller eigenvalues to estimate the noise floor.
        stands_out = [size - at for at in range(3, size) if own[at] > _STANDS_OUT * means[at - 1]]
        kept = min(max([rank, *(count for count in stands_out if count <= most)]), size - 1)
        own[: size - kept] = means[size - kept - 1]
    return (vectors * values[:, None]) @ vectors.conj().transpose(0, 2, 1)
