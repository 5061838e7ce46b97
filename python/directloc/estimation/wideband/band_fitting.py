"""Fits several sources to all sub-bands of arrays at once, with a gain for each site and source.

A "beam" is what one site receives of one source, as (sources, sites, bands, rank) at unit noise.
Equation numbers are those of docs/estimator-delays.md.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...directloc_python import kernels
from ..grid import Grid
from .arrivals import correlation_peaks, declared_errors, delay_uncertainty, travel_times
from .sub_bands import FRAMES_PER_SNAPSHOT, SubBands

# A Solution holds each site's errors, in sigmas, as east, north, up, heading and clock.
_CLOCK = 4
# The error of a delay from `correlation_peaks`, as a share of the peak's width.
_PEAK_ERROR = 0.05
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
    columns: Callable[[int], np.ndarray]
    """Each source's steering vector, in a band."""


class BandFitter:
    """Minimises equation (11) for `rank` signals, with these `weights` on the sites."""

    def __init__(self, grid: Grid, sub_bands: SubBands, rank: int, weights: np.ndarray) -> None:
        self.grid, self._sub_bands, self._weights = grid, sub_bands, weights
        self.bands, self._removed = sub_bands.eigenvectors(rank), sub_bands.removed_delays
        self._weighted = self.bands.vectors * weights[grid.site_of, None]
        self.band_count = len(self._weighted)
        self.energy = float(np.sum(np.abs(self._weighted) ** 2))
        self.weakest_energy = float(np.sum(np.abs(self._weighted[:, :, -1]) ** 2))
        columns = np.count_nonzero(self.bands.vectors.any(axis=1))
        self.expected_misfit = 2 * columns * (grid.edges[-1] - rank) / FRAMES_PER_SNAPSHOT
        self._declared = self._clock_errors = declared_errors(grid)
        if not grid.search.finds_direction:
            self._clock_errors = np.array([site.clock_error for site in grid.sites])

    def is_good(self, fit: BandFit) -> bool:
        """Whether the fit leaves little more than noise and the -30 dB that leaks between bands."""
        return fit.misfit < 1.5 * self.expected_misfit + 1e-3 * self.energy

    def fit(self, points: np.ndarray, covariance: np.ndarray, extra_clock_error: float) -> BandFit:
        """From starting `points` that are good to `covariance`.

        Each clock may be `extra_clock_error` seconds further off than its site declares.
        """
        grid, beams, sigmas = self.grid, self._beams(points), np.hypot(self._declared, extra_clock_error)
        offsets, spacing = self.bands.offsets, self._sub_bands.spacing
        expected = travel_times(grid, points).T - self._removed
        reach = delay_uncertainty(grid, covariance / len(points))
        peaks = [correlation_peaks(own, offsets, spacing, at, reach) for own, at in zip(beams, expected, strict=True)]
        error = _PEAK_ERROR / max(np.ptp(offsets), spacing)
        start, lateness = _fit_peaks(grid, peaks + self._removed, error, points, covariance, sigmas)
        errors = self._site_errors(start, lateness / sigmas**2, extra_clock_error)
        solution = kernels.Solution(start, self._gains(beams, start, lateness), errors, self._weights)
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
        columns = partial(likelihood.columns, end)
        return BandFit(end.points, likelihood.covariance(end), end.misfit, end.converged, columns)

    def _site_errors(
        self, points: np.ndarray, scaled_lateness: np.ndarray, extra_clock_error: float
    ) -> np.ndarray:
        """Shares each site's lateness between its clock and a step away from the sources.

        `scaled_lateness` is the lateness over its variance, so each share is that times its sigma.
        """
        grid, errors = self.grid, np.zeros((len(scaled_lateness), _CLOCK + 1))
        errors[:, _CLOCK] = np.hypot(self._clock_errors, extra_clock_error)
        if not grid.search.finds_direction:
            away = grid.positions[:, :2] - points[:, :2].mean(axis=0)
            away /= np.maximum(np.linalg.norm(away, axis=1, keepdims=True), 1e-9)
            errors[:, :2] = away * [[site.position_error / grid.speed] for site in grid.sites]
        return errors * scaled_lateness[:, None]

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
            steering = steering * self._sub_bands.whitening[own, None]
            steering /= np.maximum(np.linalg.norm(steering, axis=0), 1e-30)
            gram = steering.conj().T @ steering + _BEAM_LOADING * np.eye(len(points))
            weights = np.linalg.solve(gram, steering.conj().T)
            weights /= np.maximum(np.linalg.norm(weights, axis=1, keepdims=True), 1e-30)
            beams.append(weights @ self._weighted[:, own])
        return np.transpose(beams, (2, 0, 1, 3))

    def music_peaks(self, sources: int) -> np.ndarray:
        """Of the sum of the strongest bands' spectra. Within one band the sites are coherent."""
        vectors, steering = self.bands.vectors, self.grid.steering
        strongest = np.argsort(-np.linalg.norm(vectors[:, :, -1], axis=1))[:_MUSIC_BANDS]
        subspaces = np.linalg.qr(vectors[strongest] / self._sub_bands.whitening[:, None])[0]
        total = sum(steering.scan_gains(each, each[:, :0]) for each in subspaces)
        return steering.peaks(total, sources).points

    def next_source(self, fit: BandFit | None) -> np.ndarray:
        """A rough point for the strongest source in the residual of `fit`, by angles alone."""
        residual = self._weighted
        if fit:
            columns = [fit.columns(at) for at in range(self.band_count)]
            residual = residual - columns @ np.linalg.pinv(columns) @ residual
        stacked = np.hstack(list(residual)) / self._sub_bands.whitening[:, None]
        compact = np.conj(np.linalg.qr(stacked.conj().T, mode="r")).T
        steering = self.grid.steering
        return steering.peaks(steering.scan_sites(compact, self.grid.no_points), 1).points


def _fit_peaks(
    grid: Grid,
    peaks: np.ndarray,
    error: float,
    points: np.ndarray,
    covariance: np.ndarray,
    sigmas: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The points, and the seconds that each site is late, that explain the correlation peaks.

    `peaks` is (sources, sites) seconds, good to `error`. The priors are `points` with their
    `covariance`, and a lateness of `sigmas`. The iterated Kalman update need only land inside the
    peaks, where the fit of the bands takes over.
    """
    sources, free, sites = len(points), grid.free, len(grid.sites)
    coordinates = sources * len(free)
    prior = np.zeros((coordinates + sites,) * 2)
    prior[:coordinates, :coordinates] = covariance
    # A wider prior says no more, and would leave no digits for the measurements.
    prior[coordinates:, coordinates:] = np.diag(np.minimum(sigmas, 1e6 * error) ** 2)
    shift, moved = np.zeros(len(prior)), points.copy()
    steps = 1e-3 * np.diag(grid.step)[free]
    for _ in range(4):
        equations = [np.empty((0, len(prior) + 1))]
        for source, peak in enumerate(peaks):
            if np.isfinite(peak).any():
                times = travel_times(grid, np.vstack([moved[source], moved[source] + steps]))
                slopes = np.hstack([np.zeros((sites, coordinates)), np.eye(sites)])
                own = slice(source * len(free), (source + 1) * len(free))
                slopes[:, own] = (times[:, 1:] - times[:, :1]) / steps.sum(axis=1)
                innovations = peak - times[:, 0] + slopes[:, own] @ shift[own]
                rows = np.c_[slopes, innovations][np.isfinite(peak)] / error
                equations.append(rows - rows.mean(axis=0))  # the time of emission is unknown
        slopes, innovations = np.split(np.vstack(equations), [-1], axis=1)
        spread = slopes @ prior @ slopes.T + np.eye(len(slopes))
        shift = prior @ slopes.T @ np.linalg.solve(spread, innovations[:, 0])
        moved[:, free] = points[:, free] + shift[:coordinates].reshape(sources, -1)
    return moved, shift[coordinates:]
