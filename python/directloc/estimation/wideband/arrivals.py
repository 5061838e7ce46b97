"""Measures when a source's signal reaches each site, by cross-correlation of the sub-bands.

Equation numbers are those of docs/estimator-delays.md.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...directloc_python import kernels
from ..grid import Grid
from .first_path import first_path_leads
from .leakage import SHIFT_ERROR
from .sub_bands import FRAMES_PER_SNAPSHOT, SubBands

# In units of the noise. A band with this much has phases good to a few degrees, and is given no
# more weight in the search for a peak, since a carrier would make every delay correlate.
_AMPLE_ENERGY = 1000
# A few bands far apart give peaks of almost equal height, which only close lags can rank.
_FEWEST_LAGS = 512
# The least squared correlation of a peak, in units of the noise. Chance gives 2 on average.
_DETECTION_THRESHOLD = 30
# A less likely peak, relative to the true one, need not lie within the error.
_LEAST_CHANCE = 1e-4
# Gauss-Newton ends at a step of this many sigmas, or gives up after so many steps.
_LEAST_STEP, _MOST_STEPS = 0.05, 40
# Rad^2: a phase that ripples across the band by more, 0.6 degrees RMS, shows multipath.
_MULTIPATH_RIPPLE = 1e-4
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
    lags = np.arange(-0.5, 0.5, min(spacing / span / 8, 1 / _FEWEST_LAGS)) / spacing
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
    grid: Grid, sub_bands: SubBands, expected: np.ndarray, error: float
) -> Arrivals:
    """Of the strongest source. An array uses the beam that receives most of it.

    Correlation peaks are preferred that lie within `error` seconds of the `expected` delays, or
    at those by which the sites were lined up.
    """
    bands, spacing, removed = sub_bands.eigenvectors(1), sub_bands.spacing, sub_bands.removed_delays
    if sub_bands.is_lined_up:
        expected, error = removed, 0.0
    offsets, at_sites = bands.offsets, [bands.vectors[:, own, 0] for own in grid.slices]
    beams = np.array([each @ np.linalg.eigh(each.conj().T @ each)[1][:, -1] for each in at_sites])
    delays = correlation_peaks(beams[..., None], offsets, spacing, expected - removed, error)
    used, errors = np.isfinite(delays), np.zeros(len(delays))
    if used.sum() < 2:
        return Arrivals(delays, errors)

    fit = _fit_one_path(beams[used], offsets, delays[used])
    lags = np.array([fit.delays, (expected - removed)[used]])
    unaligned = np.abs(lags - np.median(lags, axis=1, keepdims=True)).max(axis=0)
    variances = np.maximum(fit.variances, _ambiguity_variances(fit.energies, offsets, spacing))
    errors[used] = np.sqrt(variances + (bands.delay_error * unaligned) ** 2 + fit.step**2)
    # A beam measures the delay to its elements' centre, which need not be the site's position.
    live = zip(grid.sites, grid.used, strict=True)
    centres = [site.offsets[list(grid.channels[at])].mean(axis=0) for site, at in live]
    errors = np.hypot(errors, np.linalg.norm(centres, axis=1) / grid.speed)

    # Equation (6). Leakage makes the phase ripple too, at a site whose delay was not removed.
    noise = kernels.chi_squared_limit(len(offsets) / FRAMES_PER_SNAPSHOT, 4)
    ripple = (fit.misfits - noise) / fit.energies.sum(axis=1)
    has_multipath = (
        ripple > _MULTIPATH_RIPPLE + (2 * np.pi * SHIFT_ERROR * spacing * unaligned) ** 2
    )
    delays[used] = fit.delays + removed[used]
    if has_multipath.any() and sub_bands.has_one_signal:
        responses = fit.aligned * bands.gains[:, grid.edges[:-1]].T[used]
        delays[used] -= first_path_leads(responses, fit.energies, offsets, spacing, has_multipath)

    # A carrier fits any delays, so its band is left out of the energy that is to be explained.
    totals = np.sum(np.abs(fit.aligned) ** 2, axis=0)
    modulation = totals[np.abs(offsets - offsets[totals.argmax()]) > spacing / 2].sum()
    unexplained = 2 * np.sum(fit.misfits - noise) / (modulation + 1e-30)
    resolution = max(1 / np.ptp(offsets), _HIDDEN_BY_NOISE * np.median(errors[used]))
    return Arrivals(delays, errors, has_multipath.any(), resolution, unexplained, fit.converged)


def _ambiguity_variances(energies: np.ndarray, offsets: np.ndarray, spacing: float) -> np.ndarray:
    """Each site's variance of delay, counting the other peaks to which noise could move it."""
    lags = np.arange(-0.5, 0.5, 1 / _FEWEST_LAGS) / spacing
    heights = np.abs(energies @ np.exp(2j * np.pi * np.outer(offsets, lags))) ** 2
    heights /= energies.sum(axis=1, keepdims=True) + 1e-30
    chances = np.exp((heights - heights.max(axis=1, keepdims=True)) / 2)
    chances *= chances > _LEAST_CHANCE
    return chances @ lags**2 / chances.sum(axis=1)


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
