"""The likelihood of all sub-bands together, with one gain for each site and source."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...directloc_python import kernels
from ..grid import Grid
from .delays import Arrivals, explain_arrivals, measure_arrivals, travel_times
from .spectra import FRAMES_PER_INDEPENDENT_SNAPSHOT, Spectra

_CLOCK = 4  # among a site's errors
# The share of a delay by which bands that hear their neighbours may mismeasure it.
_BAND_MODEL_ERROR = 2e-4
# The share by which the frequency that a band hears may be misjudged, of its shift from the centre.
_SHIFT_ERROR = 0.2


@dataclass
class BandFit:
    likelihood: kernels.Likelihood
    solution: kernels.Solution

    @property
    def misfit(self) -> float:
        return self.solution.misfit

    @cached_property
    def covariance(self) -> np.ndarray:
        return self.likelihood.covariance(self.solution)


@dataclass
class BandFits:
    """The same sources under two beliefs about the clocks."""

    loose: BandFit
    """They may be anywhere."""
    timed: BandFit
    """They are as good as declared."""
    with_excess: Callable[[np.ndarray], BandFit]
    """Fits them as worse than declared by these seconds, at one sigma."""
    lateness: np.ndarray
    """Each site's declared seconds, at one sigma, of clock and position together."""
    information: np.ndarray
    """(sites, sites): Fisher's, of the delays."""


def _information(energies: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Of the delays of a source with these (sites, bands) energies at these frequencies."""
    spread = np.cov(offsets, aweights=energies.sum(axis=0) + 1e-30, ddof=0)
    at_sites = energies.sum(axis=1)
    apart = np.diag(at_sites) - np.outer(at_sites, at_sites) / (at_sites.sum() + 1e-30)
    return (2 * np.pi) ** 2 * spread * apart


class BandFitting:
    def __init__(
        self, grid: Grid, spectra: Spectra, rank: int, removed: np.ndarray, weights: np.ndarray
    ) -> None:
        """`removed`: the seconds already taken out at each site. `weights`: each site's."""
        self.grid, self._spectra, self.removed, self._weights = grid, spectra, removed, weights
        self._data, self._offsets, self._shifts = spectra.data(rank)
        self._weighted = self._data * weights[grid.site_of, None]
        self.energy = float(np.sum(np.abs(self._weighted) ** 2))
        columns = np.count_nonzero(self._data.any(axis=1))
        self.expected_misfit = (
            2 * columns * (grid.edges[-1] - rank) / FRAMES_PER_INDEPENDENT_SNAPSHOT
        )
        travel = np.array([site.position_error for site in grid.sites]) / grid.speed
        self._clock_errors = np.array([site.clock_error for site in grid.sites])
        if grid.search.finds_direction:
            self._clock_errors, travel = np.hypot(self._clock_errors, travel), 0 * travel
        self._travel_errors = travel
        self.lateness = np.hypot(self._clock_errors, travel)

    def weighted(self, weights: np.ndarray | float) -> "BandFitting":
        """With the sites' weights multiplied by these."""
        rank = self._data.shape[2]
        return BandFitting(self.grid, self._spectra, rank, self.removed, self._weights * weights)

    @property
    def bands(self) -> int:
        return len(self._data)

    @property
    def weakest_energy(self) -> float:
        return float(np.sum(np.abs(self._weighted[:, :, -1]) ** 2))

    def unexplained(self, fit: BandFit) -> float:
        """The share of the signals that the fit leaves, beyond the noise."""
        return (fit.misfit - self.expected_misfit) / self.energy

    def unexplained_beside_carrier(self, fit: BandFit) -> float:
        """The same, beyond chance, of the bands that hold the delays.

        A carrier fits any delays, and would make the rest look small however badly that fits.
        """
        energies = np.sum(np.abs(self._weighted) ** 2, axis=(1, 2))
        apart = np.abs(self._offsets - self._offsets[energies.argmax()]) > self._spectra.spacing / 2
        chance = kernels.chi_squared_limit(self.expected_misfit, 4)
        return float((fit.misfit - chance) / max(energies[apart].sum(), 1e-30))

    def noise_scale(self, fit: BandFit) -> float:
        """How many times more the fit leaves than noise explains."""
        is_good = fit.misfit < kernels.chi_squared_limit(self.expected_misfit, 2.5)
        return 1.0 if is_good else fit.misfit / self.expected_misfit

    def arrivals_from_anywhere(self) -> Arrivals:
        """Of the strongest source. Each array's beam is the one that hears most."""
        own = [self._weighted[:, channels, 0] for channels in self.grid.slices]
        beams = np.array([each @ np.linalg.eigh(each.conj().T @ each)[1][:, -1] for each in own])
        offsets = self._offsets_of(beams[None, ..., None])[0]
        arrivals = measure_arrivals(
            beams[..., None], offsets, self._spectra.spacing, 0 * self.removed, np.inf
        )
        arrivals.delays += self.removed
        return arrivals

    def _arrivals_near(
        self, points: np.ndarray, covariance: np.ndarray, beams: np.ndarray, offsets: np.ndarray
    ) -> list[Arrivals]:
        spacing, grid = self._spectra.spacing, self.grid
        spreads = np.sqrt(covariance.diagonal().reshape(len(points), -1).sum(axis=1))
        if grid.search.finds_direction:
            spreads = np.radians(spreads) * np.ptp(grid.positions, axis=0).max()
        doubts = 2 * (spreads / grid.speed + self.lateness.max())
        expected = travel_times(grid, points).T - self.removed
        arrivals = [
            measure_arrivals(beams[at], offsets[at], spacing, expected[at], doubts[at])
            for at in range(len(points))
        ]
        for arrival in arrivals:
            arrival.delays += self.removed
        return arrivals

    def fit(
        self,
        points: np.ndarray,
        covariance: np.ndarray,
        beams: np.ndarray,
        known: list[Arrivals] | None = None,
    ) -> BandFits:
        """From `points` that are good to `covariance`, and (sources, sites, bands, rank) beams."""
        spacing, grid = self._spectra.spacing, self.grid
        offsets = self._offsets_of(beams)
        arrivals = known or self._arrivals_near(points, covariance, beams, offsets)

        def fit_together(slack: float | np.ndarray) -> BandFit:
            clocks = np.hypot(self._clock_errors, slack)
            sigmas = np.hypot(clocks, self._travel_errors)
            start, late = explain_arrivals(grid, arrivals, points, covariance, sigmas)
            gains = self._gains(beams, offsets, start, late)
            errors = self._site_errors(start, late / np.maximum(sigmas, 1e-100) ** 2, clocks)
            solution = kernels.Solution(start, gains, errors, self._weights)
            return self._fit(offsets, True, slack, solution)

        loose = fit_together(1 / spacing)
        if len(points) > 1:
            # All sites together part the sources' spectra better than each alone did.
            before, offsets = offsets, self._offsets_of(self._separated(loose)[0])
            if np.abs(offsets - before).max() > 0.02 * spacing:
                loose = fit_together(1 / spacing)
        energies = np.sum(np.abs(beams) ** 2, axis=3)
        slack = self._model_error(loose, energies.sum(axis=(0, 1)), offsets[0])
        return BandFits(
            loose,
            fit_together(slack),
            lambda excess: fit_together(np.hypot(excess, slack)),
            np.hypot(self.lateness, slack),
            np.sum([_information(*each) for each in zip(energies, offsets, strict=True)], axis=0),
        )

    def _model_error(
        self, loose: BandFit, energies: np.ndarray, offsets: np.ndarray
    ) -> float | np.ndarray:
        """Seconds, for all sites or for each: a share of the delays that were not taken out."""
        spacing, share = self._spectra.spacing, _BAND_MODEL_ERROR
        late = loose.solution.site_errors[:, _CLOCK] * np.hypot(self._clock_errors, 1 / spacing)
        left = travel_times(self.grid, loose.solution.points).T + late - self.removed
        if self._spectra.is_resolved(self._data.shape[2]):
            moments = np.cov(offsets, self._shifts, aweights=energies + 1e-30, ddof=0)
            share += _SHIFT_ERROR * abs(moments[0, 1]) / (moments[0, 0] + 1e-30)
        is_heard = self._weights > 1e-3 * self._weights.max()
        if self.grid.sizes.max() == 1:
            # A site too weak to be lined up must not cast its doubt on those that were.
            return share * np.abs(left[0] - np.median(left[0, is_heard]))
        return float(share * np.ptp(left[:, is_heard], axis=1).max())

    def fit_apart(self, points: np.ndarray) -> BandFit:
        """For sites that share no signal: each band brings only its own frequency."""
        start = kernels.Solution(points, site_weights=self._weights)
        return self._fit(self._offsets_of(self.beams(points)), False, 0.0, start)

    def _offsets_of(self, beams: np.ndarray) -> np.ndarray:
        if self._spectra.is_resolved(self._data.shape[2]):
            return self._offsets[None]
        energies = (np.abs(beams) ** 2).sum(axis=(1, 3))
        return np.array([self._spectra.heard_offsets(self._offsets, each) for each in energies])

    def _fit(
        self, offsets: np.ndarray, joint: bool, slack: float | np.ndarray, start: kernels.Solution
    ) -> BandFit:
        from_grid = offsets.T + (self._spectra.frequency - self.grid.frequency)
        observation = kernels.Observation(
            list(self._data),
            self._spectra.whitening,
            joint,
            from_grid,
            self.removed,
            np.full(len(self.removed), slack),
        )
        likelihood = kernels.Likelihood(self.grid.manifold, observation)
        return BandFit(likelihood, likelihood.fit(start, kernels.OUTSIDE_MARGIN))

    def _site_errors(self, points: np.ndarray, pulls: np.ndarray, clocks: np.ndarray) -> np.ndarray:
        """Shares each site's lateness between its clock and a step away from the sources."""
        errors = np.zeros((len(pulls), _CLOCK + 1))
        errors[:, _CLOCK] = pulls * clocks
        if not self.grid.search.finds_direction:
            away = self.grid.positions[:, :2] - points[:, :2].mean(axis=0)
            away /= np.maximum(np.linalg.norm(away, axis=1, keepdims=True), 1e-9)
            errors[:, :2] = away * (pulls * self._travel_errors)[:, None]
        return errors

    def _lags(self, offsets: np.ndarray, points: np.ndarray, late: np.ndarray) -> np.ndarray:
        """(sources, sites, bands) phase factors."""
        delays = travel_times(self.grid, points).T + late - self.removed
        from_mean = offsets - offsets.mean(axis=1, keepdims=True)
        return np.exp(-2j * np.pi * delays[:, :, None] * from_mean[:, None])

    def _gains(
        self, beams: np.ndarray, offsets: np.ndarray, points: np.ndarray, late: np.ndarray
    ) -> np.ndarray:
        aligned = beams * self._lags(offsets, points, late).conj()[..., None]
        shared = np.einsum("qlkr,qmkr->qlm", aligned, aligned.conj())
        return (np.linalg.eigh(shared)[1][:, :, -1] / np.sqrt(self.grid.sizes)).T

    def beams(self, points: np.ndarray, data: np.ndarray | None = None) -> np.ndarray:
        """(sources, sites, bands, rank): each source as each site alone can separate it."""
        data = self._weighted if data is None else data
        beams = []
        for site, own in enumerate(self.grid.slices):
            steering = (
                self.grid.manifold.responses(site, points) * self._spectra.whitening[own, None]
            )
            steering /= np.maximum(np.linalg.norm(steering, axis=0), 1e-30)
            gram = steering.conj().T @ steering + 0.02 * np.eye(len(points))
            weights = np.linalg.solve(gram, steering.conj().T)
            weights /= np.maximum(np.linalg.norm(weights, axis=1, keepdims=True), 1e-30)
            beams.append(weights @ data[:, own])
        return np.transpose(beams, (2, 0, 1, 3))

    def _separated(self, fit: BandFit) -> tuple[np.ndarray, np.ndarray]:
        """The beams of the fit's sources, and the data that they leave."""
        columns = np.array([fit.likelihood.columns(fit.solution, at) for at in range(self.bands)])
        return self._split(columns, fit.solution.points)

    def _split(self, columns: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        transposed = columns.conj().transpose(0, 2, 1)
        gram = transposed @ columns + 1e-9 * np.eye(len(points))
        signals = np.linalg.solve(gram, transposed @ self._weighted)
        beams = [
            self.beams(point[None], columns[:, :, [source]] @ signals[:, [source]])
            for source, point in enumerate(points)
        ]
        return np.concatenate(beams), self._weighted - columns @ signals

    def joint_beams(self, points: np.ndarray) -> np.ndarray:
        """Beams for sites too small to part the sources: each band is given gains of its own."""
        columns = []
        for data in self._weighted:
            observation = kernels.Observation([data], self._spectra.whitening, True)
            likelihood = kernels.Likelihood(self.grid.manifold, observation)
            columns.append(likelihood.columns(likelihood.complete(kernels.Solution(points))))
        return self._split(np.array(columns), points)[0]

    def music_peaks(self, sources: int) -> np.ndarray:
        """Of the sum of the strongest bands' spectra, in each of which the sites are in step."""
        strongest = np.argsort(-np.linalg.norm(self._data[:, :, -1], axis=1))[:16]
        subspaces = np.linalg.qr(self._data[strongest] / self._spectra.whitening[:, None])[0]
        steering = self.grid.steering
        total = sum(steering.scan_gains(each, each[:, :0]) for each in subspaces)
        return steering.peaks(total, sources).points

    def next_source(self, fit: BandFit | None) -> tuple[np.ndarray, np.ndarray]:
        """A rough point for the strongest source that `fit` leaves, and all sources' beams."""
        beams, left = self._separated(fit) if fit else (None, self._weighted)
        stacked = np.hstack(list(left)) / self._spectra.whitening[:, None]
        compact = np.conj(np.linalg.qr(stacked.conj().T, mode="r")).T
        steering = self.grid.steering
        point = steering.peaks(steering.scan_sites(compact, self.grid.no_points), 1).points
        beam = self.beams(point, left)
        return point, beam if beams is None else np.concatenate([beams, beam])
