"""Fits several sources to all sub-bands of arrays at once, with a gain for each site and source.

A "beam" is what one site receives of one source, as (sources, sites, bands, rank) at unit noise.
Equation numbers are those of docs/estimator-delays.md.
"""

from dataclasses import dataclass

import numpy as np

from ...directloc_python import kernels
from ..grid import Grid
from ..signatures import unit_rows
from .arrivals import correlation_peaks
from .geometry import delay_uncertainty, travel_slopes, travel_times
from .sub_bands import FRAMES_PER_SNAPSHOT, SubBands

# A Solution holds each site's errors, in sigmas, as east, north, up, heading and clock.
_CLOCK = 4
# The error of a delay from `correlation_peaks`, as a share of the peak's width.
_PEAK_ERROR = 0.05
_PEAK_STEPS = 4
# Diagonal loading of a site's zero-forcing beams, so that close sources do not amplify its noise.
_BEAM_LOADING = 0.02
# The MUSIC spectra of so many of the strongest bands are summed.
_MUSIC_BANDS = 16


@dataclass
class BandFit:
    points: np.ndarray
    covariance: np.ndarray
    """Of the free coordinates of all sources."""
    misfit: float
    converged: bool


class BandFitter:
    """Minimises equation (14) for `rank` signals, with these `weights` on the sites."""

    def __init__(self, grid: Grid, sub_bands: SubBands, rank: int, weights: np.ndarray) -> None:
        self.grid, self._sub_bands, self._weights = grid, sub_bands, weights
        self.bands, self._removed = sub_bands.eigenvectors(rank), sub_bands.removed_delays
        self._weighted = self.bands.vectors * weights[grid.site_of, None]
        self.band_count = len(self._weighted)
        self.energy = float(np.sum(np.abs(self._weighted) ** 2))
        self.weakest_energy = float(np.sum(np.abs(self._weighted[:, :, -1]) ** 2))
        columns = np.count_nonzero(self.bands.vectors.any(axis=1))
        self.expected_misfit = 2 * columns * (grid.edges[-1] - rank) / FRAMES_PER_SNAPSHOT

    def is_good(self, fit: BandFit) -> bool:
        """Whether the fit leaves little more than noise and the -30 dB that leaks between bands."""
        return fit.misfit < 1.5 * self.expected_misfit + 1e-3 * self.energy

    def fit(self, points: np.ndarray, covariance: np.ndarray, extra_clock_error: float) -> BandFit:
        """From starting `points` that are good to `covariance`.

        Each clock may be `extra_clock_error` seconds further off than its site declares.
        """
        grid, offsets, spacing = self.grid, self.bands.offsets, self._sub_bands.spacing
        beams, reach = self._beams(points), delay_uncertainty(grid, covariance / len(points))
        expected = zip(beams, travel_times(grid, points).T - self._removed, strict=True)
        peaks = self._removed + [
            correlation_peaks(own, offsets, spacing, at, reach) for own, at in expected
        ]
        sigmas = np.hypot([site.clock_error for site in grid.sites], extra_clock_error)
        energies = np.sum(np.abs(beams) ** 2, axis=(1, 3)) + 1e-30
        widths = [np.sqrt(12 * np.cov(offsets, aweights=own, ddof=0)) for own in energies]
        peak_errors = _PEAK_ERROR / np.maximum(widths, spacing)
        start, clocks = _fit_peaks(grid, peaks, peak_errors, points, covariance, sigmas)
        errors = np.c_[np.zeros((len(clocks), _CLOCK)), clocks]
        solution = kernels.Solution(
            start, self._gains(beams, start, clocks * sigmas), errors, self._weights
        )
        return self._minimise(solution, True, extra_clock_error)

    def fit_angles(self, points: np.ndarray) -> BandFit:
        """Without the delays. Each band is still steered at its own frequency."""
        return self._minimise(kernels.Solution(points, site_weights=self._weights), False, 0.0)

    def _minimise(self, start: kernels.Solution, joint: bool, extra_clock_error: float) -> BandFit:
        offsets = self.bands.offsets + (self._sub_bands.frequency - self.grid.frequency)
        observation = kernels.Observation(
            list(self.bands.vectors),
            self._sub_bands.whitening,
            joint,
            np.outer(offsets, np.ones(len(start.points))),
            self._removed,
            np.full(len(self._removed), extra_clock_error),
        )
        likelihood = kernels.Likelihood(self.grid.manifold, observation)
        end = likelihood.fit(start, kernels.OUTSIDE_MARGIN)
        return BandFit(end.points, likelihood.covariance(end), end.misfit, end.converged)

    def _gains(self, beams: np.ndarray, points: np.ndarray, lateness: np.ndarray) -> np.ndarray:
        """(sites, sources): the principal eigenvector of the beams, once their delays are out."""
        delays = travel_times(self.grid, points).T + lateness - self._removed
        centred = self.bands.offsets - self.bands.offsets.mean()
        aligned = beams * np.exp(2j * np.pi * delays[:, :, None] * centred)[..., None]
        products = np.einsum("qlkr,qmkr->qlm", aligned, aligned.conj())
        return (np.linalg.eigh(products)[1][:, :, -1] / np.sqrt(self.grid.sizes)).T

    def _beams(self, points: np.ndarray) -> np.ndarray:
        """Of sources at these points, as each site alone can separate them."""
        beams = []
        for site, own in enumerate(self.grid.slices):
            steering = self.grid.manifold.responses(site, points)
            steering = unit_rows(steering.T * self._sub_bands.whitening[own]).T
            gram = steering.conj().T @ steering + _BEAM_LOADING * np.eye(len(points))
            weights = unit_rows(np.linalg.solve(gram, steering.conj().T))
            beams.append(weights @ self._weighted[:, own])
        return np.transpose(beams, (2, 0, 1, 3))

    def music_peaks(self, sources: int) -> np.ndarray:
        """Of the sum of the strongest bands' spectra. Within one band the sites are coherent."""
        vectors, steering = self.bands.vectors, self.grid.steering
        strongest = np.argsort(-np.linalg.norm(vectors[:, :, -1], axis=1))[:_MUSIC_BANDS]
        subspaces = np.linalg.qr(vectors[strongest] / self._sub_bands.whitening[:, None])[0]
        total = sum(steering.scan_gains(each, each[:, :0]) for each in subspaces)
        return steering.peaks(total, sources).points


def _fit_peaks(
    grid: Grid,
    peaks: np.ndarray,
    errors: np.ndarray,
    points: np.ndarray,
    covariance: np.ndarray,
    sigmas: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The points, and each clock's error in its `sigmas`, that explain the correlation peaks.

    `peaks` is (sources, sites) seconds, and each source has one of the `errors`. The prior is
    `points` with their `covariance`. Gauss-Newton need only land inside the peaks, where the fit of
    the bands takes over.
    """
    (sources, sites), count = peaks.shape, len(covariance)
    # The unknowns are the points' moves, the clocks, and each source's time of emission.
    prior = np.eye(count + sites, count + sites + sources)
    prior[:count, :count] = np.linalg.inv(np.linalg.cholesky(covariance))
    others = np.c_[np.tile(np.diag(sigmas), (sources, 1)), np.repeat(np.diag(errors), sites, 0)]
    moved, moves, detected = points, np.zeros(count), np.isfinite(peaks).ravel()
    for _ in range(_PEAK_STEPS):
        slopes = np.einsum("pq,qal->plqa", np.eye(sources), travel_slopes(grid, moved))
        slopes = slopes.reshape(-1, count)
        lateness = (peaks - travel_times(grid, moved).T).ravel() + slopes @ moves
        rows = (np.c_[slopes, others, lateness] / np.repeat(errors, sites)[:, None])[detected]
        rows = np.r_[rows, np.c_[prior, np.zeros(len(prior))]]
        solution = np.linalg.lstsq(rows[:, :-1], rows[:, -1], rcond=None)[0]
        moves = solution[:count]
        moved = points + moves.reshape(sources, -1) @ grid.embedding.T
    return moved, solution[count : count + sites]
