"""Locates from sub-bands: first by angles, then with the delays between sites if they hold."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...directloc_python import kernels
from ...model.errors import DirectlocError
from ...model.fix import CONFIDENT_SQUARED_RADIUS
from ..grid import Grid
from ..likelihood.fitting import Fitting
from ..methods import MOST_COUNTED, Settings
from ..posterior.beliefs import beliefs_about, own_block, site_weights
from ..posterior.inference import AMBIGUOUS_MISFIT, Estimate, estimate_sources
from ..signals import MOST_FADING, has_cross_terms
from ..solving import Outcome, report, signals_for
from ..window import Window
from .band_fitting import BandFit, BandFits, BandFitting
from .delays import travel_times
from .spectra import Spectra

_NO_CLOCK = (
    "the sites' signals do not line up, so only angles were used; the sites must share a clock, "
    "and the delays across the search area must be well under the length of --bands"
)
_FEW_BANDS = "the delays are too long for so few bands, so only angles were used; raise --bands"
_BAD_CLOCK = (
    "the delays between sites disagree with the angles and were not used; "
    "check the clocks and the sites' positions, or raise clock_error"
)


def solve_wideband(
    grid: Grid, settings: Settings, window: Window, grid_at: Callable[[float], Grid]
) -> Outcome:
    """`grid` is at the centre frequency; `grid_at` gives the same at another."""
    if not window.sample_rate:
        raise DirectlocError(
            "sub-bands need the sample rate; give it in the scenario, the recording or a tag"
        )
    spectra = Spectra(grid, window, window.sample_rate, max(settings.sources or 0, MOST_COUNTED))
    covariance, snapshots, frequency, width, snr_scale = spectra.combined()
    grid = grid_at(frequency)
    uses_delays = settings.sync != "none" and len(grid.sites) > 1
    # Summed over the bands, a wide signal is no longer in step between the sites.
    is_narrow = width * np.ptp(grid.positions, axis=0).max() / grid.speed < 0.1
    by_angle = replace(settings, sync="auto" if uses_delays and is_narrow else "none")
    signals = signals_for(grid, by_angle, covariance, snapshots)
    signals.strengths = signals.strengths * np.sqrt(snr_scale)
    if signals.rank == 0:
        return Outcome(grid, signals, "no-signal")
    most = by_angle.most_sources(grid.sizes.tolist(), len(grid.free), signals.sync)
    angles = estimate_sources(
        grid, signals, replace(by_angle, sources=_at_most(settings, most)), most
    )

    removed = np.array(window.site_delays or [0.0] * len(grid.sites))
    if uses_delays:
        wanted = max(settings.sources or 0, angles.fitting.sources)
        estimate, sync, warnings = _with_delays(angles, spectra, removed, wanted)
    else:
        estimate, sync, warnings = _by_angles(angles, spectra, removed), None, []
    outcome = report(replace(settings, method="ml"), covariance, estimate)
    outcome.signals = replace(signals, sync=sync or signals.sync)
    outcome.warnings += warnings
    return outcome


def _at_most(settings: Settings, most: int) -> int | None:
    return None if settings.sources is None else min(settings.sources, most)


def _with_delays(
    angles: Estimate, spectra: Spectra, removed: np.ndarray, wanted: int
) -> tuple[Estimate, str | None, list[str]]:
    """The better estimate, the sync that it rests on, and why the delays were not used."""
    grid, found = angles.fitting.grid, angles.fitting.sources
    weights, widening = _discounts(angles)
    spread = _covariance_of(angles)
    fitting = BandFitting(grid, spectra, found, removed, weights)
    if not fitting.bands:
        return angles, None, []
    starts = [angles.points, *angles.ambiguities]
    tried = [fitting.fit(start, spread, fitting.beams(start)) for start in starts]
    tried.sort(key=lambda fits: min(fits.timed.misfit, fits.loose.misfit + 30))
    fits = tried[0]

    # A shared signal and its delays part sources that the angles merge or miss.
    if wanted > found or (wanted > 1 and not _is_good(fitting, fits.loose)):
        wider = BandFitting(grid, spectra, wanted, removed, np.ones_like(weights))
        if afresh := _better_start(wider, wanted, fitting, fits):
            fitting, fits, tried = wider, afresh, [afresh]
            if _is_good(wider, afresh.loose):
                # The sites were blamed for a source that was missed.
                angles, widening = replace(angles, misfit=0.0), 1.0

    if fitting.unexplained(fits.loose) > 0.2:
        return _by_angles(angles, spectra, removed), None, [_NO_CLOCK]
    left = travel_times(grid, fits.loose.solution.points) - removed[:, None]
    if np.ptp(left, axis=0).max() * spectra.spacing > 1 / 3:
        return _by_angles(angles, spectra, removed), None, [_FEW_BANDS]

    # What leaks between bands lies along the sites' beams, where it weighs on another source's
    # delays alone. From a source's own it cancels.
    weight = grid.sizes.mean() if len(fits.loose.solution.points) > 1 else 1
    noise = 1 + weight * max(fits.loose.misfit / fitting.expected_misfit - 1.1, 0)
    clash = (fits.timed.misfit - fits.loose.misfit) / (noise * widening)
    clocks = len(grid.sites) - 1
    best, warnings = fits.timed, []
    if clash > kernels.chi_squared_limit(clocks, 3.7):
        best, warnings = fits.loose, [_BAD_CLOCK]
    elif (excess := clash - kernels.chi_squared_limit(clocks, 2.5)) > 0:
        noise *= 1 + excess
    covariance = best.covariance * max(noise, widening)
    if noise > 2:
        angles = _by_angles(angles, spectra, removed)
    is_no_better = covariance.trace() > _covariance_of(angles).trace()
    if is_no_better and len(best.solution.points) == found:
        return angles, "time", warnings
    limit = fits.timed.misfit + AMBIGUOUS_MISFIT * noise
    others = [
        each.timed.solution.points for each in tried[1:] if warnings or each.timed.misfit < limit
    ]
    return _restated(angles, best, covariance, others), "time", warnings


def _by_angles(angles: Estimate, spectra: Spectra, removed: np.ndarray) -> Estimate:
    """Summing the bands keeps more of a weak signal; steering each matters for a strong one."""
    sources, (weights, widening) = angles.fitting.sources, _discounts(angles)
    fitting = BandFitting(angles.fitting.grid, spectra, sources, removed, weights)
    if not fitting.bands or fitting.weakest_energy < fitting.expected_misfit:
        return angles
    fit = fitting.fit_apart(angles.points)
    left = fit.misfit / fitting.expected_misfit
    covariance = fit.covariance * max(left, widening)
    if covariance.trace() > 0.8 * _covariance_of(angles).trace():
        return angles
    return _restated(angles, fit, covariance, angles.ambiguities)


def _is_good(fitting: BandFitting, fit: BandFit) -> bool:
    return fit.misfit < 1.5 * fitting.expected_misfit + 1e-3 * fitting.energy


def _covariance_of(estimate: Estimate) -> np.ndarray:
    """Of the free coordinates of all sources."""
    blocks = np.array([belief.covariance for belief in estimate.beliefs])
    whole = np.einsum("pq,pij->piqj", np.eye(len(blocks)), blocks)
    return whole.reshape(len(blocks) * blocks.shape[1], -1)


def _discounts(angles: Estimate) -> tuple[np.ndarray, float]:
    """The posterior for least squares: each site's weight, and a factor on the variances."""
    if not angles.misfit:
        return np.ones(len(angles.fitting.grid.sites)), 1.0
    weights, fitting = site_weights(angles.beliefs), angles.fitting
    plain = Fitting(
        fitting.grid, replace(fitting.signals, data=fitting.signals.plain), fitting.sources
    )
    solution = plain.likelihood.complete(kernels.Solution(angles.points, site_weights=weights))
    weighted = plain.likelihood.covariance(solution)
    return weights, max(_covariance_of(angles).trace() / weighted.trace(), 1.0)


def _better_start(
    wider: BandFitting, sources: int, fitting: BandFitting, fits: BandFits
) -> BandFits | None:
    """A fit of `sources` made afresh, if it explains much that `fits` does not."""
    # A delay leaks a faint copy of each source into the next eigenvector, which is no new source.
    is_faint = wider.weakest_energy < 0.1 * wider.energy / sources
    if is_faint and sources > len(fits.loose.solution.points):
        return None
    afresh = _start_afresh(wider, sources)
    before = fitting.unexplained(fits.loose) * fitting.energy + wider.energy - fitting.energy
    after = wider.unexplained(afresh.loose) * wider.energy
    return afresh if before > max(2 * after, wider.expected_misfit / 2) else None


def _start_afresh(fitting: BandFitting, sources: int) -> BandFits:
    """From the bands' own spectra; failing that, each source from what the earlier ones leave."""
    grid = fitting.grid

    def fit(points: np.ndarray, beams: np.ndarray) -> BandFits:
        rough = (grid.sides / 8) ** 2
        return fitting.fit(points, np.diag(np.tile(rough, len(points))), beams)

    tried = []
    if len(points := fitting.music_peaks(sources)) == sources:
        tried.append(fit(points, fitting.joint_beams(points)))
        if _is_good(fitting, tried[0].loose):
            return tried[0]
    peeled = fit(*fitting.next_source(None))
    for _ in range(sources - 1):
        point, beams = fitting.next_source(peeled.loose)
        peeled = fit(np.vstack([peeled.loose.solution.points, point]), beams)
    return min([*tried, peeled], key=lambda fits: fits.loose.misfit)


def _restated(
    angles: Estimate, fit: BandFit, covariance: np.ndarray, ambiguities: list[np.ndarray]
) -> Estimate:
    """The bands' points and errors, with the summed covariance to give SNRs and bearings."""
    fitting, points = angles.fitting, fit.solution.points
    grid = fitting.grid
    if len(points) != fitting.sources:
        fitting = Fitting(grid, fitting.signals, len(points))
    solution = fitting.likelihood.complete(kernels.Solution(points))
    ambiguities = [other[grid.match(points, other)] for other in ambiguities]
    beliefs = beliefs_about(fitting, solution, [])
    for source, belief in enumerate(beliefs):
        spread = own_block(covariance, source, len(points))
        belief.information = np.linalg.inv(spread)
        belief.point = grid.inside(points[source])
        belief.outside = 1.0 * (belief.point != points[source])[grid.free]
        # Signals that line up between the sites are no chance, even where angles say little.
        belief.log_odds = np.inf if fit.solution.gains.size else belief.log_odds
        for other in (points, *ambiguities):
            offset = grid.difference(other[source], belief.point)[grid.free]
            reach = offset @ np.linalg.solve(spread, offset) / CONFIDENT_SQUARED_RADIUS[1]
            spread = spread + np.outer(offset, offset) * max(1 - 1 / (reach + 1e-9), 0) / 3
        belief.covariance = spread
    return Estimate(fitting, solution, beliefs, ambiguities, angles.misfit)


def width_warnings(outcome: Outcome, covariance: np.ndarray, width: float | None) -> list[str]:
    """For a narrowband fix of a signal that may be `width` Hz wide."""
    grid, signals = outcome.grid, outcome.signals
    has_faded = signals.sync == "none" or signals.fading > MOST_FADING
    if not (width and has_faded and has_cross_terms(grid, covariance)):
        return []
    times = travel_times(grid, np.array([finding.point for finding in outcome.findings]))
    if np.ptp(times, axis=0).max() * width < 0.1:
        return []
    return [
        "the signal is not in step between the sites: if they share a clock it is too wide for "
        "their distances, so use --bands 64 (bands, on a block); if not, set sync: none"
    ]
