"""A window's sub-bands: which hold a signal, their noise, and their signal eigenvectors.

Equation numbers are those of docs/estimator-delays.md.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...directloc_python import kernels
from ...model.errors import DirectlocError
from ...windows.window import Window
from ..grid import Grid
from .coherence import noise_amplitudes, squared_coherences
from .geometry import travel_times
from .leakage import Leakage, estimate_leakage

# Frames overlap by half under a sine window. That gives a band more snapshots for its eigenvalues,
# but no more information, since neighbouring bands then share their noise.
FRAMES_PER_SNAPSHOT = 2 / (1 + 2 / np.pi**2)
# In units of the noise: an energy that chance does not reach.
_CLEAR_ENERGY = 30
# In units of the noise: from this mean energy on, leakage of 1% is more than the noise.
_STRONG_ENERGY = 3000
# Leakage falsifies a delay by this share of it even in a flat spectrum.
_LEAST_DELAY_ERROR = 2e-4
# Sigmas by which the coherence of all bands together must pass chance.
_SHARED_SIGMAS = 4.5
# A second eigenvalue that passes the noise by this share of the first is another source.
_SECOND_SIGNAL = 0.01
# Rounding and the recordings' own start times move the sites' delays by less.
ROUNDING_SAMPLES = 2


class Eigenvectors(NamedTuple):
    """The bands that are worth fitting."""

    vectors: np.ndarray
    """(bands, channels, rank), weighted by equation (2) so that their noise is 1."""
    offsets: np.ndarray
    """Hz from the centre frequency to the mean frequency that each band receives."""
    delay_error: float
    """The share by which leakage may falsify a delay that was not removed beforehand."""
    gains: np.ndarray
    """(bands, channels): what restores the amplitudes that single antennas received."""


class SummedBands(NamedTuple):
    """The bands that hold a signal, as one narrow band."""

    covariance: np.ndarray
    snapshots: float
    frequency: float
    width: float
    """Hz, RMS."""
    snr_scale: np.ndarray
    """(channels, 1): from an SNR in this covariance to that in the samples."""
    is_loaded: bool
    """Whether the arrays change so much across the bands that the sum has lost accuracy."""


class SubBands:
    """The covariances of the bands that are not empty, with up to `max_rank` signals in each."""

    def __init__(self, grid: Grid, window: Window, sample_rate: float, max_rank: int) -> None:
        self._grid, self.count = grid, len(window.bands)
        self.sample_rate = sample_rate
        self.frequency, self.spacing = grid.frequency, sample_rate / self.count
        self.removed_delays = np.array(window.site_delays or [0.0] * len(grid.sites))
        """Seconds that were taken out at each site before the bands were formed."""
        powers = window.bands.diagonal(axis1=1, axis2=2).real
        self._live = live = powers.max(axis=1) > 0
        self._offsets = np.fft.fftfreq(self.count, 1 / sample_rate)[live]
        self._snapshots = window.snapshots / max(live.sum(), 1)
        """The independent ones in each band."""
        if self._snapshots < 8:
            raise DirectlocError(
                f"{window.snapshots:.0f} snapshots are too few for {self.count} bands; "
                "use longer windows or fewer bands, so that each band has 8 or more"
            )
        self._frames = self._snapshots * FRAMES_PER_SNAPSHOT
        floor = kernels.NOISE_FLOOR * powers.mean(axis=0)
        self._covariances = window.bands[live] + np.diag(floor)
        self._powers = powers[live] + floor
        self._gains = np.ones_like(self._powers)
        if grid.sizes.max() == 1:
            self._gains = noise_amplitudes(self._covariances)
            self._covariances /= self._gains[:, :, None] * self._gains[:, None]
        self._separate_noise(max(min(max_rank, len(floor) - len(grid.sites)), 1))

    def _separate_noise(self, max_rank: int) -> None:
        """Models the noise as a level for each band times a power for each channel."""
        grid, covariances, frames = self._grid, self._covariances, self._frames
        channels = covariances.shape[1]
        noise = np.ones(channels)
        if grid.sizes.max() > 1:
            totals = covariances.trace(axis1=1, axis2=2).real
            typical = covariances[np.argsort(totals)[len(totals) // 2]]
            noise = kernels.noise_powers(typical, grid.edges, frames, max_rank)
            noise = noise / grid.relative_to_sites(noise)
        values, vectors = np.linalg.eigh(covariances / np.sqrt(np.outer(noise, noise)))
        values, remaining = values[:, ::-1], channels - np.arange(channels)
        means = np.cumsum(values[:, ::-1], axis=1)[:, ::-1] / remaining
        limits = [kernels.noise_eigenvalue_limit(count, frames) for count in remaining]
        self._ranks = np.minimum((values > means * limits).argmin(axis=1), max_rank)
        self._noise, self._levels = noise, means[np.arange(len(means)), self._ranks]
        self._values, self._vectors = values / self._levels[:, None], vectors[:, :, ::-1]

    @property
    def is_lined_up(self) -> bool:
        """Whether `removed_delays` were measured on the signal, which takes one clear peak.

        Otherwise they are those of the search's centre.
        """
        nominal = travel_times(self._grid, np.array(self._grid.search.centre))
        return bool(np.ptp(self.removed_delays - nominal) * self.sample_rate > ROUNDING_SAMPLES)

    @property
    def whitening(self) -> np.ndarray:
        """Each channel's factor that makes the noise equal within its site."""
        return self._grid.relative_to_sites(self._noise) ** -0.5

    def summed(self) -> SummedBands:
        levelled = self._covariances / self._levels[:, None, None]
        occupied = self._ranks > 0
        # A few bands always stand out by chance, and a weak wide signal stands out in none.
        if self._values[:, 0].max() < 3 or occupied.all() or self._has_signal(levelled[~occupied]):
            occupied = np.ones_like(occupied)
        covariance, snapshots = levelled[occupied].mean(axis=0), self._snapshots * occupied.sum()

        # An array's steering vector changes with frequency, so the sum has a second eigenvalue.
        # Diagonal loading hides it in the noise, where it cannot pass for another source.
        grid = self._grid
        strengths = np.maximum(self._values[occupied, 0] - 1, 1e-9)
        centre = np.average(self._offsets[occupied], weights=strengths)
        variance = np.average((self._offsets[occupied] - centre) ** 2, weights=strengths)
        dispersion = np.array([site.offsets.var(axis=0).max() for site in grid.sites])
        dispersion *= (2 * np.pi / grid.speed) ** 2  # rad^2 across the array, for each Hz^2
        # A single loud channel holds no wave, so the median stands for the site.
        snrs = covariance.diagonal().real / self._noise - 1
        snr = grid.sizes * np.maximum([np.median(snrs[own]) for own in grid.slices], 1e-9)
        loading = np.maximum(2 * dispersion * variance * snr * np.sqrt(snapshots / grid.sizes), 1)
        # Each frequency needs steering vectors of its own, so it is rounded and seldom changed.
        centre = round(4 * centre / self.spacing) * self.spacing / 4
        is_off_centre = np.any(dispersion * centre**2 * snr * snapshots > loading)
        return SummedBands(
            covariance + np.diag((loading[grid.site_of] - 1) * self._noise),
            snapshots,
            self.frequency + centre * is_off_centre,
            variance**0.5,
            loading[grid.site_of, None] * occupied.sum() / self.count,
            loading.max() > 1,
        )

    def _has_signal(self, covariances: np.ndarray) -> bool:
        snapshots = self._snapshots * len(covariances)
        whole, manifold = covariances.mean(axis=0), self._grid.manifold
        return kernels.find_signal_subspace(whole, manifold, snapshots, "none", 0, 1, []).rank > 0

    def eigenvectors(self, rank: int) -> Eigenvectors:
        energies = self._energies(rank)
        # The band at half the sample rate mixes both ends of the spectrum, and so has no one phase.
        # Its neighbours mix in a hundredth, which only a strong signal notices.
        lost = 1.5 if energies[:, 0].mean() > _STRONG_ENERGY and self.count >= 16 else 0.5
        last = np.floor(self.count / 2 - lost) * self.spacing
        kept = (energies[:, 0] > 1) & (np.abs(self._offsets) < last + self.spacing / 2)
        leakage = self.leakage
        kept &= leakage.is_own[self._live]
        offsets = self._offsets + leakage.shifts[self._live] * self.spacing
        errors = leakage.shift_errors[self._live] * self.spacing
        moments = np.cov(offsets, errors, aweights=energies.sum(axis=1) * kept + 1e-30, ddof=0)
        error = _LEAST_DELAY_ERROR + abs(moments[0, 1]) / (moments[0, 0] + 1e-30)
        vectors = self._vectors[:, :, :rank] * np.sqrt(energies)[:, None]
        return Eigenvectors(vectors[kept], offsets[kept], error, self._gains[kept])

    def _energies(self, rank: int) -> np.ndarray:
        """Equation (2): (bands, rank) inverse variances of the signal eigenvectors."""
        noise_rank = len(self._noise) - rank
        weights = kernels.fitting_weights(self._values[:, :rank], noise_rank, self._frames)
        return weights / FRAMES_PER_SNAPSHOT

    @cached_property
    def leakage(self) -> Leakage:
        """Of the signals, as the receivers pass them."""
        is_signal = np.arange(len(self._noise)) < np.maximum(self._ranks, 1)[:, None]
        signals = np.sum(np.maximum(self._values - 1, 1e-9), axis=1, where=is_signal)
        powers, energies = np.zeros((2, self.count))
        powers[self._live] = (
            np.exp(np.log(self._powers).mean(axis=1)) * signals / self._values.sum(axis=1)
        )
        energies[self._live] = self._energies(1)[:, 0]
        return estimate_leakage(powers, energies > _CLEAR_ENERGY)

    @property
    def is_shared(self) -> bool:
        """Whether the sites receive the same signal."""
        return self._are_coherent(self._covariances)

    @property
    def is_wide(self) -> bool:
        """Whether they share modulation in more than one band, apart from any carrier.

        One band and a carrier would be in step at many delays.
        """
        bands = np.flatnonzero(self.leakage.is_modulation[self._live])
        but_strongest = bands[self._values[bands, 0].argsort()[:-1]]
        return len(bands) > 1 and self._are_coherent(self._covariances[but_strongest])

    def _are_coherent(self, covariances: np.ndarray) -> bool:
        """Whether the sites are more coherent than chance makes them, in one band or in all."""
        site_of, frames = self._grid.site_of, self._frames
        between = frames * squared_coherences(covariances, frames)[:, site_of[:, None] < site_of]
        # Neighbouring bands share a ninth of their noise, which makes the sum's variance 1.5.
        in_all = between.sum() > _SHARED_SIGMAS * np.sqrt(1.5 * between.size)
        # Each is exponential, so chance takes the largest this far once in e^12 windows.
        return bool(in_all or between.max() > min(np.log(between.size) + 12, 0.9 * frames))

    @property
    def has_one_signal(self) -> bool:
        """Whether the bands are of rank one, as echoes leave them and a second source does not."""
        noise = kernels.noise_eigenvalue_limit(len(self._noise) - 1, self._frames)
        seconds = np.maximum(self._values[:, 1] - noise, 0) / self._values[:, 0]
        return bool(np.average(seconds, weights=self._energies(1)[:, 0] + 1e-30) < _SECOND_SIGNAL)

    def channel_snrs(self) -> np.ndarray:
        """Of the strongest signal, over the whole band."""
        # The band at half the sample rate is incoherent, which would pass for noise.
        inner = np.abs(self._offsets) < max(self.count / 2 - 1.5, 1.5) * self.spacing
        snrs = np.abs(self._vectors[:, :, 0]) ** 2 * (self._values[:, :1] - 1)
        snrs *= (self._energies(1) > 0) & self.is_shared
        noise = self._powers / (1 + snrs) * inner[:, None] + 1e-30
        return (noise * snrs).sum(axis=0) / noise.sum(axis=0)
