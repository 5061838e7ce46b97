"""A window's sub-bands: which hold a signal, their noise, and their signal eigenvectors."""

from typing import NamedTuple

import numpy as np

from ...directloc_python import kernels
from ...model.errors import DirectlocError
from ..grid import Grid
from ..signals import find_signals
from ..window import Window

# Frames overlap by half under a sine window. That gives a band more snapshots for its eigenvalues,
# but no more information, since neighbouring bands then share their noise.
FRAMES_PER_INDEPENDENT_SNAPSHOT = 2 / (1 + 2 / np.pi**2)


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
        self.frequency, self.spacing = grid.frequency, sample_rate / self.count
        powers = window.bands.diagonal(axis1=1, axis2=2).real
        live = powers.max(axis=1) > 0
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
        self._separate_noise(min(most, len(floor) - len(grid.sites)))

    def _separate_noise(self, most: int) -> None:
        """The noise is a level for each band times a power for each channel."""
        grid, covariances = self._grid, self._covariances
        channels = covariances.shape[1]
        frames = self.snapshots * FRAMES_PER_INDEPENDENT_SNAPSHOT
        totals = covariances.trace(axis1=1, axis2=2).real
        typical = covariances[np.argsort(totals)[len(totals) // 2]]
        noise = kernels.fit_noise(typical, grid.edges, frames, kernels.Ranks(0, 0, most)).noise
        noise = noise / grid.relative_to_sites(noise)
        for _ in range(2):
            self.noise = noise
            values, vectors = np.linalg.eigh(covariances / np.sqrt(np.outer(noise, noise)))
            values, vectors = values[:, ::-1], vectors[:, :, ::-1]
            spare = channels - np.arange(channels)
            rest = np.cumsum(values[:, ::-1], axis=1)[:, ::-1] / spare
            stands_out = values > rest * [kernels.noise_edge(count, frames) for count in spare]
            self.ranks = np.minimum(stands_out.argmin(axis=1), most)
            self._levels = rest[np.arange(len(rest)), self.ranks]
            self._values, self._vectors = values / self._levels[:, None], vectors
            shares = np.abs(vectors) ** 2 * (np.arange(channels) >= self.ranks[:, None, None])
            excess = np.einsum("kci,ki->c", shares, self._values) / shares.sum(axis=(0, 2))
            if np.abs(excess - 1).max() < 0.1:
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
        return find_signals(self._grid, covariances.mean(axis=0), snapshots, "none", 0, 1).rank > 0

    def data(self, rank: int) -> tuple[np.ndarray, np.ndarray]:
        """(bands, channels, rank) weighted signal eigenvectors, and the offsets of those bands."""
        frames = self.snapshots * FRAMES_PER_INDEPENDENT_SNAPSHOT
        weights = kernels.fitting_weights(self._values[:, :rank], len(self.noise) - rank, frames)
        weights /= FRAMES_PER_INDEPENDENT_SNAPSHOT
        # The band at half the sample rate mixes both ends of the spectrum, and so has no one phase.
        # Its neighbours mix in a hundredth, which only a strong signal notices.
        lost = 1.5 if weights[:, 0].mean() > 3000 and self.count >= 16 else 0.5
        last = np.floor(self.count / 2 - lost) * self.spacing
        kept = (weights[:, 0] > 1) & (np.abs(self.offsets) < last + self.spacing / 2)
        data = self._vectors[:, :, :rank] * np.sqrt(weights)[:, None]
        return data[kept], self.offsets[kept]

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
