"""Measures when a source's signal reaches each site, by cross-correlation of the sub-bands.

Equation numbers are those of docs/estimator-delays.md.
"""

from dataclasses import dataclass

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
_NEWTON_STEPS = 5
# Rad^2: a phase that ripples across the band by more, 0.6 degrees RMS, shows multipath.
_MULTIPATH_RIPPLE = 1e-4
# Leakage between bands falsifies a delay that was not removed beforehand by this share of it.
_LEAKAGE_ERROR = 2e-4
# The relative error of the shift from a band's centre to the mean frequency that it receives.
_SHIFT_ERROR = 0.2


@dataclass
class Arrivals:
    """One source's times of arrival at the sites, which are known up to a common term."""

    delays: np.ndarray
    """Seconds. NaN at a site where the source was not detected."""
    errors: np.ndarray
    """Of their measurement, in seconds at one sigma."""
    has_multipath: bool = False
    """Whether the frequency response of some site shows more than one path."""
    unexplained: float = 0.0
    """The share of the modulation's energy that one path to each site does not explain."""

    @property
    def detected(self) -> np.ndarray:
        return np.isfinite(self.delays)


def travel_times(grid: Grid, points: np.ndarray) -> np.ndarray:
    """(sites, ...) seconds from each point."""
    return np.array([path_lengths(site, points) for site in grid.sites]) / grid.speed


def declared_errors(grid: Grid) -> np.ndarray:
    """Seconds at one sigma, of each site's clock and position together."""
    return np.array([np.hypot(s.clock_error, s.position_error / grid.speed) for s in grid.sites])


def leakage_error(bands: Eigenvectors, offsets: np.ndarray, energies: np.ndarray) -> float:
    """The relative error of a delay that the bands measure, for a source of these energies."""
    moments = np.cov(offsets, bands.shifts, aweights=energies + 1e-30, ddof=0)
    return float(_LEAKAGE_ERROR + _SHIFT_ERROR * abs(moments[0, 1]) / (moments[0, 0] + 1e-30))


def delay_information(energies: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Equation (3): each site's inverse variance of delay, from its (sites, bands) energies."""
    centred = offsets - np.average(offsets, weights=energies.sum(axis=0) + 1e-30)
    return energies @ (2 * np.pi * centred) ** 2 + 1e-30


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


def measure_arrivals(grid: Grid, sub_bands: SubBands) -> Arrivals:
    """Of the strongest source, wherever it is. An array uses the beam that receives most of it."""
    bands = sub_bands.eigenvectors(1)
    at_sites = [bands.vectors[:, channels, 0] for channels in grid.slices]
    beams = np.array([each @ np.linalg.eigh(each.conj().T @ each)[1][:, -1] for each in at_sites])
    offsets = sub_bands.received_offsets(bands, np.sum(np.abs(beams) ** 2, axis=0))
    expected, errors = np.zeros((2, len(beams)))
    delays = correlation_peaks(beams[..., None], offsets, sub_bands.spacing, expected, np.inf)
    used = np.isfinite(delays)
    if used.sum() < 2:
        return Arrivals(delays, errors)

    lags, last_step, aligned, model = _fit_one_path(beams[used], offsets, delays[used])
    energies, misfits = np.abs(model) ** 2, np.sum(np.abs(aligned - model) ** 2, axis=1)
    freedom = 2 * len(offsets) / FRAMES_PER_SNAPSHOT
    variances = np.maximum(misfits / freedom, 1) / delay_information(energies, offsets)
    leakage = leakage_error(bands, offsets, energies.sum(axis=0)) * (lags - np.median(lags))
    errors[used] = np.sqrt(variances + leakage**2 + last_step**2)

    # Equation (4). A receiver's own filter bends the amplitude, but hardly the phase.
    quadrature = np.sum((aligned * np.exp(-1j * np.angle(model))).imag ** 2, axis=1)
    ripple = (quadrature - kernels.chi_squared_limit(freedom / 2, 4)) / energies.sum(axis=1)
    has_multipath = ripple > _MULTIPATH_RIPPLE
    if has_multipath.any() and sub_bands.has_one_signal:
        responses = aligned * bands.gains[:, grid.edges[:-1]].T[used]
        lags -= first_path_leads(responses, energies, offsets, sub_bands.spacing, has_multipath)
    delays[used] = lags + sub_bands.removed_delays[used]

    # A carrier fits any delays, so its band is left out of the energy that is to be explained.
    totals = np.sum(np.abs(aligned) ** 2, axis=0)
    modulation = totals[np.abs(offsets - offsets[totals.argmax()]) > sub_bands.spacing / 2].sum()
    excess_misfit = misfits.sum() - kernels.chi_squared_limit(freedom * (used.sum() - 1), 4)
    return Arrivals(delays, errors, bool(has_multipath.any()), excess_misfit / (modulation + 1e-30))


def _fit_one_path(
    beams: np.ndarray, offsets: np.ndarray, delays: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Equation (2) by Gauss-Newton.

    Returns the delays, the step that is still to go, the beams without the delays, and their model.
    """
    centre = np.average(offsets, weights=np.sum(np.abs(beams) ** 2, axis=0))
    radians, step = 2 * np.pi * (offsets - centre), np.zeros(len(delays))
    for _ in range(_NEWTON_STEPS):
        delays = delays - step
        aligned = beams * np.exp(1j * np.outer(delays, radians))
        gains = np.linalg.eigh(aligned @ aligned.conj().T)[1][:, -1]
        model = np.outer(gains, gains.conj() @ aligned)
        gradient = (aligned * model.conj()).imag @ radians
        step = gradient / delay_information(np.abs(model) ** 2, offsets)
    return delays, step, aligned, model
