"""Measures when a source's signal reaches each site, by cross-correlation of the sub-bands.

Equation numbers are those of docs/estimator-delays.md.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...directloc_python import kernels
from ...model.steering import path_lengths
from ..grid import Grid
from .first_path import first_path_leads
from .sub_bands import FRAMES_PER_SNAPSHOT, Eigenvectors, SubBands

# In units of the noise. A band with this much has phases good to a few degrees, and is given no
# more weight in the search for a peak, since a carrier would make every delay correlate.
_AMPLE_ENERGY = 1000
# The least squared correlation of a peak, in units of the noise. Chance gives 2 on average.
_DETECTION_THRESHOLD = 30
# Gauss-Newton ends at a step of this many sigmas, or gives up after so many steps.
_LEAST_STEP, _MOST_STEPS = 0.05, 40
# Rad^2: a phase that ripples across the band by more, 0.6 degrees RMS, shows multipath.
_MULTIPATH_RIPPLE = 1e-4
# Leakage between bands falsifies a delay that was not removed beforehand by this share of it.
_LEAKAGE_ERROR = 2e-4
# The relative error of the shift from a band's centre to the mean frequency that it receives.
_SHIFT_ERROR = 0.2
# Paths whose spread is under about this many times a delay's error ripple less than the noise does.
_HIDDEN_BY_NOISE = 50


@dataclass
class Arrivals:
    """One source's times of arrival at the sites, which are known up to a common term."""

    delays: np.ndarray
    """Seconds. NaN at a site where the source was not detected."""
    errors: np.ndarray
    """Of their measurement, in seconds at one sigma."""
    has_multipath: bool = False
    """Whether the frequency response of some site shows more than one path."""
    resolution: float = np.inf
    """Seconds. Paths that were spread over more would have shown."""
    unexplained: float = 0.0
    """The share of the modulation's energy that one path to each site does not explain."""
    converged: bool = True

    @property
    def detected(self) -> np.ndarray:
        return np.isfinite(self.delays)


def travel_times(grid: Grid, points: np.ndarray) -> np.ndarray:
    """(sites, ...) seconds from each point."""
    return np.array([path_lengths(site, points) for site in grid.sites]) / grid.speed


def declared_errors(grid: Grid) -> np.ndarray:
    """Seconds at one sigma, of each site's clock and position together."""
    return np.array([np.hypot(s.clock_error, s.position_error / grid.speed) for s in grid.sites])


def delay_uncertainty(grid: Grid, covariance: np.ndarray) -> float:
    """Seconds: how far the delays may be from those of a point that has this covariance."""
    metres = np.sqrt(covariance.trace())
    if grid.search.finds_direction:
        metres = np.radians(metres) * np.ptp(grid.positions, axis=0).max()
    return float(2 * (metres / grid.speed + declared_errors(grid).max()))


def leakage_error(bands: Eigenvectors) -> float:
    """The relative error of a delay that the bands measure."""
    energies = np.sum(np.abs(bands.vectors) ** 2, axis=(1, 2)) + 1e-30
    moments = np.cov(bands.offsets, bands.shifts, aweights=energies, ddof=0)
    return float(_LEAKAGE_ERROR + _SHIFT_ERROR * abs(moments[0, 1]) / (moments[0, 0] + 1e-30))


def correlation_peaks(
    beams: np.ndarray, offsets: np.ndarray, spacing: float, expected: np.ndarray, error: float
) -> np.ndarray:
    """Each site's delay to an eighth of its peak's width, or NaN if it has no peak.

    `beams` is (sites, bands, signals) at unit noise, in bands `spacing` Hz wide at `offsets` Hz.
    A peak within about `error` seconds of the `expected` delay is preferred. Each site is
    correlated with the sum of the stronger ones, so that all follow the same source of several.
    """
    delays = np.full(len(beams), np.nan)
    span = float(np.ptp(offsets))
    if span == 0:
        return delays
    lags = np.arange(-0.5, 0.5, min(spacing / span / 8, 1 / 32)) / spacing
    phasors = np.exp(2j * np.pi * np.outer(lags, offsets))
    preference = 1 + np.exp(-0.5 * (lags / (error + 0.5 / span)) ** 2)
    energies = np.sum(np.abs(beams) ** 2, axis=(0, 2)) + 1e-30
    limiter = np.minimum(1, max(3 * np.median(energies), _AMPLE_ENERGY) / energies) ** 0.5
    beams = beams * (limiter * np.exp(2j * np.pi * np.outer(expected, offsets)))[:, :, None]
    first, *others = np.argsort(-np.linalg.norm(beams, axis=(1, 2)))
    total, delays[first] = beams[first] * np.linalg.norm(beams[first]), expected[first]
    for site in others:
        correlation = phasors @ (beams[site] * total.conj()).sum(axis=1) / np.linalg.norm(total)
        peak = int((np.abs(correlation) * preference).argmax())
        if abs(correlation[peak]) ** 2 > _DETECTION_THRESHOLD:
            delays[site] = expected[site] + lags[peak]
            total = total + beams[site] * phasors[peak][:, None] * correlation[peak].conj()
    return delays


def measure_arrivals(
    grid: Grid, sub_bands: SubBands, expected: np.ndarray, error: float = np.inf
) -> Arrivals:
    """Of the strongest source. An array uses the beam that receives most of it.

    Correlation peaks are preferred that lie within `error` seconds of the `expected` delays.
    """
    bands, spacing, removed = sub_bands.eigenvectors(1), sub_bands.spacing, sub_bands.removed_delays
    offsets, at_sites = bands.offsets, [bands.vectors[:, own, 0] for own in grid.slices]
    weights = [np.linalg.eigh(each.conj().T @ each)[1][:, -1] for each in at_sites]
    beams = np.array([each @ own for each, own in zip(at_sites, weights, strict=True)])
    delays = correlation_peaks(beams[..., None], offsets, spacing, expected - removed, error)
    used, errors = np.isfinite(delays), np.zeros(len(delays))
    if used.sum() < 2:
        return Arrivals(delays, errors)

    fit = _fit_one_path(beams[used], offsets, delays[used])
    unaligned = fit.delays - np.median(fit.delays)
    errors[used] = np.sqrt(fit.variances + (leakage_error(bands) * unaligned) ** 2 + fit.step**2)
    # A beam measures the delay to its phase centre, which need not be the site's position.
    centres = [abs(weights[at]) ** 2 @ site.offsets[list(grid.channels[grid.used[at]])] for at, site in enumerate(grid.sites)]
    errors = np.hypot(errors, np.linalg.norm(centres, axis=1) / grid.speed)

    # Equation (6). Leakage makes the phase ripple too, at a site whose delay was not removed.
    noise = kernels.chi_squared_limit(len(offsets) / FRAMES_PER_SNAPSHOT, 4)
    ripple = (fit.misfits - noise) / fit.energies.sum(axis=1)
    has_multipath = ripple > _MULTIPATH_RIPPLE + (2 * np.pi * _SHIFT_ERROR * spacing * unaligned) ** 2
    delays[used] = fit.delays + removed[used]
    if has_multipath.any() and sub_bands.has_one_signal:
        responses = fit.aligned * bands.gains[:, grid.edges[:-1]].T[used]
        delays[used] -= first_path_leads(responses, fit.energies, offsets, spacing, has_multipath)

    # A carrier fits any delays, so its band is left out of the energy that is to be explained.
    totals = np.sum(np.abs(fit.aligned) ** 2, axis=0)
    modulation = totals[np.abs(offsets - offsets[totals.argmax()]) > spacing / 2].sum()
    return Arrivals(
        delays,
        errors,
        bool(has_multipath.any()),
        max(1 / np.ptp(offsets[totals > 0.01 * modulation / len(totals)]), _HIDDEN_BY_NOISE * np.median(errors[used])),
        2 * np.sum(fit.misfits - noise) / (modulation + 1e-30),
        fit.converged,
    )


class _OnePath(NamedTuple):
    """One path to each site. Each array has a row for each."""

    delays: np.ndarray
    variances: np.ndarray
    step: np.ndarray
    """The one that is still to go."""
    aligned: np.ndarray
    """The beams without their delays."""
    energies: np.ndarray
    """Of the model, in each band."""
    misfits: np.ndarray
    """Of the phase alone. A receiver's own filter bends the amplitude, but hardly the phase."""

    @property
    def converged(self) -> bool:
        return bool(np.all(self.step**2 < _LEAST_STEP**2 * self.variances))


def _fit_one_path(beams: np.ndarray, offsets: np.ndarray, delays: np.ndarray) -> _OnePath:
    """Equations (4) and (5), by Gauss-Newton from these `delays`."""
    centre = np.average(offsets, weights=np.sum(np.abs(beams) ** 2, axis=0))
    radians = 2 * np.pi * (offsets - centre)
    for _ in range(_MOST_STEPS):
        aligned = beams * np.exp(1j * np.outer(delays, radians))
        gains = np.linalg.eigh(aligned @ aligned.conj().T)[1][:, -1]
        model = np.outer(gains, gains.conj() @ aligned)
        energies, quadrature = np.abs(model) ** 2, (aligned * np.exp(-1j * np.angle(model))).imag
        information, misfits = energies @ radians**2 + 1e-30, np.sum(quadrature**2, axis=1)
        variances = np.maximum(misfits * FRAMES_PER_SNAPSHOT / len(offsets), 1) / information
        step = (quadrature * np.abs(model)) @ radians / information
        fit = _OnePath(delays, variances, step, aligned, energies, misfits)
        if fit.converged:
            break
        delays = delays - step
    return fit
