"""A window's sub-bands: which hold a signal, their noise, and their signal eigenvectors."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...directloc_python import kernels
from ...model.errors import DirectlocError
from ...windows.window import Window
from ..grid import Grid
from .coherence import at_unit_noise, squared_coherences
from .leakage import Leakage, leakage_of

# Frames overlap by half under a sine window. That gives a band more snapshots for its eigenvalues,
# but no more information, since neighbouring bands then share their noise.
FRAMES_PER_INDEPENDENT_SNAPSHOT = 2 / (1 + 2 / np.pi**2)
# The share of a band's power, and the fitting weight of that, which show more than leakage.
_LEAST_OWN, _CLEAR_WEIGHT = 0.15, 30
# Sigmas by which the coherence of all bands together must pass chance.
_SHARED = 4.5


class Combined(NamedTuple):
    covariance: np.ndarray
    snapshots: float
    frequency: float
    width: float
    """Hz, RMS."""
    snr_scale: float
    """From an SNR in this covariance to that in the samples."""


class Spectra:
    """The bands that were not skipped, each at unit noise."""

    def __init__(self, grid: Grid, window: Window, sample_rate: float, most: int) -> None:
        self._grid, self.count = grid, len(window.bands)
        self.sample_rate = sample_rate
        self.frequency, self.spacing = grid.frequency, sample_rate / self.count
        powers = window.bands.diagonal(axis1=1, axis2=2).real
        self._live = live = powers.max(axis=1) > 0
        self.offsets = np.fft.fftfreq(self.count, 1 / sample_rate)[live]
        """Hz from the centre frequency."""
        self.snapshots = window.snapshots / max(live.sum(), 1)
        """The independent ones in each band."""
        if self.snapshots < 8:
            raise DirectlocError(
                f"{window.snapshots:.0f} snapshots are too few for {self.count} bands; "
                "use longer windows or fewer bands, so that each band has 8 or more"
            )
        floor = kernels.NOISE_FLOOR * powers.mean(axis=0)
        self._covariances = window.bands[live] + np.diag(floor)
        self._powers = powers[live] + floor
        if grid.sizes.max() == 1:
            frames = self.snapshots * FRAMES_PER_INDEPENDENT_SNAPSHOT
            self._covariances = at_unit_noise(self._covariances, frames)
        self._separate_noise(max(min(most, len(floor) - len(grid.sites)), 1))

    def _separate_noise(self, most: int) -> None:
        """The noise is a level for each band times a power for each channel."""
        grid, covariances = self._grid, self._covariances
        channels = covariances.shape[1]
        frames = self.snapshots * FRAMES_PER_INDEPENDENT_SNAPSHOT
        totals = covariances.trace(axis1=1, axis2=2).real
        typical = covariances[np.argsort(totals)[len(totals) // 2]]
        noise = np.ones(channels)
        if grid.sizes.max() > 1:
            noise = kernels.fit_noise(
                typical, grid.edges, frames, kernels.RankLimits(0, 0, most)
            ).noise
            noise = noise / grid.relative_to_sites(noise)
        for _ in range(2):
            self.noise = noise
            values, vectors = np.linalg.eigh(covariances / np.sqrt(np.outer(noise, noise)))
            values, vectors = values[:, ::-1], vectors[:, :, ::-1]
            spare = channels - np.arange(channels)
            rest = np.cumsum(values[:, ::-1], axis=1)[:, ::-1] / spare
            stands_out = values > rest * [
                kernels.noise_eigenvalue_limit(count, frames) for count in spare
            ]
            self.ranks = np.minimum(stands_out.argmin(axis=1), most)
            self._levels = rest[np.arange(len(rest)), self.ranks]
            self._values, self._vectors = values / self._levels[:, None], vectors
            shares = np.abs(vectors) ** 2 * (np.arange(channels) >= self.ranks[:, None, None])
            excess = np.einsum("kci,ki->c", shares, self._values) / shares.sum(axis=(0, 2))
            if np.abs(excess - 1).max() < 0.1 or grid.sizes.max() == 1:
                break
            noise = noise * excess

    @property
    def whitening(self) -> np.ndarray:
        return self._grid.relative_to_sites(self.noise) ** -0.5

    def combined(self) -> Combined:
        """The bands that hold a signal, as if they were all at their mean frequency."""
        levelled = self._covariances / self._levels[:, None, None]
        occupied = self.ranks > 0
        # A few bands always stand out by chance, and a weak wide signal stands out in none.
        if self._values[:, 0].max() < 3 or occupied.all() or self._hide_signal(levelled[~occupied]):
            occupied = np.ones_like(occupied)
        covariance, snapshots = levelled[occupied].mean(axis=0), self.snapshots * occupied.sum()

        # A site's response turns with frequency. Noise is added until the spread of that cannot
        # pass for another source.
        grid = self._grid
        strengths = np.maximum(self._values[occupied, 0] - 1, 1e-9)
        centre = np.average(self.offsets[occupied], weights=strengths)
        spread = np.average((self.offsets[occupied] - centre) ** 2, weights=strengths)
        turning = np.array([site.offsets.var(axis=0).max() for site in grid.sites])
        turning *= (2 * np.pi / grid.speed) ** 2
        snr = np.maximum(grid.site_sums(covariance.diagonal().real / self.noise - 1), 1e-9)
        loading = max(np.max(2 * turning * spread * snr * np.sqrt(snapshots / grid.sizes)), 1.0)
        # Each frequency needs steering vectors of its own, so they are rounded and seldom changed.
        centre = round(4 * centre / self.spacing) * self.spacing / 4
        is_off_centre = np.max(turning * centre**2 * snr) * snapshots > loading
        return Combined(
            covariance + np.diag((loading - 1) * self.noise),
            snapshots,
            self.frequency + centre * is_off_centre,
            spread**0.5,
            loading * occupied.sum() / self.count,
        )

    def _hide_signal(self, covariances: np.ndarray) -> bool:
        snapshots = self.snapshots * len(covariances)
        whole, manifold = covariances.mean(axis=0), self._grid.manifold
        return kernels.find_signal_subspace(whole, manifold, snapshots, "none", 0, 1, []).rank > 0

    def data(self, rank: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """(bands, channels, rank) weighted signal eigenvectors, the offsets of those bands, and how
        far these lie from the bands' centres."""
        weights = self._weights(rank)
        # The band at half the sample rate mixes both ends of the spectrum, and so has no one phase.
        # Its neighbours mix in a hundredth, which only a strong signal notices.
        lost = 1.5 if weights[:, 0].mean() > 3000 and self.count >= 16 else 0.5
        last = np.floor(self.count / 2 - lost) * self.spacing
        kept = (weights[:, 0] > 1) & (np.abs(self.offsets) < last + self.spacing / 2)
        data = self._vectors[:, :, :rank] * np.sqrt(weights)[:, None]
        shifts = np.zeros(len(data))
        if self.is_resolved(rank):
            kept &= self.leakage.own[self._live] > _LEAST_OWN
            shifts = self.leakage.shifts[self._live] * self.spacing
        return data[kept], (self.offsets + shifts)[kept], shifts[kept]

    def _weights(self, rank: int) -> np.ndarray:
        frames = self.snapshots * FRAMES_PER_INDEPENDENT_SNAPSHOT
        weights = kernels.fitting_weights(self._values[:, :rank], len(self.noise) - rank, frames)
        return weights / FRAMES_PER_INDEPENDENT_SNAPSHOT

    def is_resolved(self, rank: int) -> bool:
        """Whether `data` gives the frequencies that the bands hear, and not their centres.

        That is precise enough for one source once the sites are lined up, as single antennas are.
        """
        return rank == 1 and self._grid.sizes.min() == 1

    @cached_property
    def _signal_powers(self) -> np.ndarray:
        """Of the strongest signal in each band, as the receivers pass it."""
        shares = np.maximum(self._values[:, 0] - 1, 1e-9) / self._values.sum(axis=1)
        return np.exp(np.log(self._powers).mean(axis=1)) * shares

    @cached_property
    def leakage(self) -> Leakage:
        powers, weights = np.zeros((2, self.count))
        powers[self._live], weights[self._live] = self._signal_powers, self._weights(1)[:, 0]
        return leakage_of(powers, weights > _CLEAR_WEIGHT)

    @property
    def is_shared(self) -> bool:
        """Whether the sites are more coherent than chance makes them, in one band or in all."""
        site_of = self._grid.site_of
        frames = self.snapshots * FRAMES_PER_INDEPENDENT_SNAPSHOT
        squares = frames * squared_coherences(self._covariances, frames)
        between = squares[:, site_of[:, None] < site_of]
        # Neighbouring bands share a ninth of their noise, which widens the sum's spread.
        in_all = between.sum() > _SHARED * np.sqrt(1.5 * between.size)
        return bool(in_all or between.max() > min(np.log(between.size) + 12, 0.9 * frames))

    @property
    def is_wide(self) -> bool:
        """Whether there is more, away from the strongest band, than chance or leakage put there."""
        own, weights = self.leakage.own[self._live], self._weights(1)[:, 0]
        apart = np.abs(self.offsets - self.offsets[self._signal_powers.argmax()]) / self.spacing
        apart = np.minimum(apart, self.count - apart) > 1.5
        return bool((own * weights)[apart & (own > _LEAST_OWN)].sum() > _CLEAR_WEIGHT)

    def channel_snrs(self) -> np.ndarray:
        """Of the strongest signal, over the whole band."""
        # The band at half the sample rate is out of step, which would pass for noise.
        inner = (
            np.abs(self.offsets) < (self.count / 2 - 1.5) * self.spacing if self.count > 4 else True
        )
        strong = np.abs(self._vectors[:, :, 0]) ** 2 * (self._values[:, :1] - 1)
        strong *= (self._weights(1) > 0) & (self.is_shared)
        noise = self._powers / (1 + strong) * np.reshape(inner, (-1, 1)) + 1e-30
        return (noise * strong).sum(axis=0) / noise.sum(axis=0)

    def heard_offsets(self, offsets: np.ndarray, energies: np.ndarray) -> np.ndarray:
        """The mean frequency that each band hears of a source with these energies in them.

        A band also hears its neighbours, with a variance of a quarter of a band. Taken at their own
        centres, the bands would make a signal look wider than it is and its delays shorter.
        """
        energies = np.where(energies > max(1e-3 * energies.max(), 30), energies, 0) + 1e-12
        beside_peak = np.abs(offsets - offsets[energies.argmax()]) < 1.5 * self.spacing
        if energies[beside_peak].sum() > 0.9 * energies.sum():
            return np.full_like(offsets, np.average(offsets, weights=energies * beside_peak))
        centre = np.average(offsets, weights=energies)
        bands = (offsets - centre) / self.spacing
        # Where a spectrum runs on past the last band, that band hears both sides alike.
        lowest_and_highest = offsets.argmin(), offsets.argmax()
        ends = [
            at
            for at in lowest_and_highest
            if abs(offsets[at]) / self.spacing > self.count / 2 - 2.5
        ]
        spilt = energies.sum() - energies[ends] @ (np.abs(bands[ends]) + 0.5)
        return centre + (offsets - centre) * max(1 - spilt / 4 / (energies @ bands**2), 0)
