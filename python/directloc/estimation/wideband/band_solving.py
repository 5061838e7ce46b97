"""Locates from sub-bands: by the angles that arrays give, and by the delays if they hold.

Equation numbers are those of docs/estimator-delays.md.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...directloc_python import kernels
from ...windows.window import Window
from ..by_angles import estimate_from, request_for, signals_for, without_sources
from ..estimate import Estimate
from ..grid import Grid
from ..methods import MOST_COUNTED, Settings
from .arrivals import measure_arrivals
from .band_fitting import BandFitter
from .delay_fix import AGREEING_SIGMAS, fix_if_agreeing, locate_by_delays, stretched_to
from .delay_model import Gaussian
from .geometry import delay_uncertainty, travel_times
from .single_antennas import MOST_UNEXPLAINED, NOT_CONVERGED, signal_refusal, solve_single_antennas
from .sub_bands import SubBands

# A bandwidth times a delay under this leaves the sites coherent without sub-bands.
_NARROWBAND = 0.1
# A delay whose error is this many times what the angles leave open adds under 2% to them.
_USELESS = 3

_NO_CLOCK = (
    "the sites' signals do not line up, so only angles were used; the signal must not be too "
    "faint, the sites must share a clock, and the delays across the search area must be well "
    "under the length of --bands"
)
_DISAGREE = (
    "the delays between sites disagree, and were given little weight; unless echoes are the "
    "cause, check the clocks and the sites' positions, or raise clock_error"
)
_FEW_BANDS = "the delays are too long for so few bands, so only angles were used; raise --bands"


class _Places(NamedTuple):
    """The sources, as a fit of the bands has them."""

    points: np.ndarray
    covariances: list[np.ndarray]
    rivals: list[np.ndarray]
    """Other sets of points that fit about as well."""
    informations: list[np.ndarray] | None = None
    """Fisher's, if the delays were used."""
    is_new: bool = False
    """Whether they may be other places than those of the angles, and not just better known."""


def solve_wideband(
    grid: Grid, settings: Settings, window: Window, grid_at: Callable[[float], Grid]
) -> Estimate:
    """`grid` is at the centre frequency; `grid_at` gives the same at another."""
    assert window.sample_rate
    if grid.edges[-1] == 1:
        return Estimate("too-few-sites", "time", warnings=["only one antenna is left"])
    sub_bands = SubBands(grid, window, window.sample_rate, max(settings.sources or 0, MOST_COUNTED))
    if grid.sizes.max() == 1:
        return solve_single_antennas(grid, sub_bands)
    # An average of windows has no terms between sites that were not coherent in any of them.
    has_pairs = window.site_snapshots is None or kernels.has_cross_terms(
        window.whole, grid.manifold
    )
    uses_delays = settings.sync != "none" and len(grid.sites) > 1 and has_pairs
    covariance, snapshots, frequency, width, snr_scale, is_loaded = sub_bands.summed()
    grid = grid_at(frequency)
    is_narrow = width * np.ptp(grid.positions, axis=0).max() / grid.speed < _NARROWBAND
    by_angle = replace(settings, sync="auto" if uses_delays and is_narrow else "none")
    if by_angle.sync == "none":
        # What a single antenna shares with others would pass for correlated noise.
        is_array = grid.sizes[grid.site_of] > 1
        covariance = covariance * (np.outer(is_array, is_array) | np.eye(len(is_array), dtype=bool))
    signals = signals_for(grid, by_angle, Window(covariance[None], snapshots))
    signals.strengths = signals.strengths * np.sqrt(snr_scale)
    if signals.rank == 0:
        if uses_delays and grid.sizes.min() == 1 and sub_bands.is_shared:
            return solve_single_antennas(grid, sub_bands)
        return without_sources(grid, signals, "no-signal")
    most = by_angle.most_sources(grid.counts, len(grid.free), signals.sync)
    by_angle = replace(by_angle, sources=settings.sources and min(settings.sources, most))
    request, _ = request_for(by_angle, grid.counts, len(grid.free), signals.sync)
    angles = kernels.estimate_sources(grid.context, signals, request)

    if is_loaded:
        angles = _steered_in_each_band(grid, angles, sub_bands)
    places, warnings = None, list[str]()
    if uses_delays:
        places, warnings = _with_delays(grid, angles, sub_bands, settings.sources or 1)
    fit = _estimate_at(grid, angles, places) if places else angles
    estimate = estimate_from(grid, replace(settings, method="ml"), covariance, fit)
    estimate.sync = "time" if places else signals.sync
    estimate.warnings += warnings
    return estimate


def _steered_in_each_band(
    grid: Grid, angles: kernels.Estimate, sub_bands: SubBands
) -> kernels.Estimate:
    """The estimate by angles from each band at its own frequency, if that beats their sum's."""
    weights, inflation = _site_weights(grid, angles)
    fitter = BandFitter(grid, sub_bands, angles.fitter.sources, weights)
    if not fitter.band_count or fitter.weakest_energy < fitter.expected_misfit:
        return angles
    fit = fitter.fit_angles(angles.points)
    covariance = fit.covariance * max(fit.misfit / fitter.expected_misfit, inflation)
    if covariance.trace() > _covariance_of(angles).trace():
        return angles
    places = _Places(fit.points, _blocks(grid, covariance), angles.ambiguities)
    return _estimate_at(grid, angles, places)


def _with_delays(
    grid: Grid, angles: kernels.Estimate, sub_bands: SubBands, asked: int
) -> tuple[_Places | None, list[str]]:
    """The places, unless the delays add nothing to the angles, and any warnings about them."""
    found = angles.fitter.sources
    if not sub_bands.is_shared:
        return None, [_NO_CLOCK]
    # A shared signal and its delays part sources that the angles merge or miss.
    if asked > found and _hold_signals(grid, sub_bands, asked):
        places, warnings = _several_sources(grid, angles, sub_bands, asked)
    elif found > 1:
        places, warnings = _several_sources(grid, angles, sub_bands, found)
    else:
        places, warnings = _one_source(grid, angles, sub_bands)
    if places and not sub_bands.is_lined_up:
        lags = travel_times(grid, places.points) - sub_bands.removed_delays[:, None]
        if np.ptp(lags, axis=0).max() * sub_bands.spacing > 1 / 3:
            return None, [_FEW_BANDS]
    return places, warnings


def _hold_signals(grid: Grid, sub_bands: SubBands, count: int) -> bool:
    """Whether the bands hold so many signals."""
    fitter = BandFitter(grid, sub_bands, count, np.ones(len(grid.sites)))
    # A delay leaks a faint copy of each source into the next eigenvector, which is no new source.
    return fitter.weakest_energy > max(0.1 * fitter.energy / count, fitter.expected_misfit / 2)


def _one_source(
    grid: Grid, angles: kernels.Estimate, sub_bands: SubBands
) -> tuple[_Places | None, list[str]]:
    """As with single antennas, but the angles are the prior of the place."""
    if grid.sizes.min() == 1 and (refusal := signal_refusal(grid, sub_bands)):
        return None, [refusal.cause]
    if not sub_bands.is_wide:
        return None, []
    (posterior,) = angles.posteriors
    prior = Gaussian(posterior.point[grid.free], posterior.covariance)
    uncertainty = delay_uncertainty(grid, prior.covariance)
    arrivals = measure_arrivals(grid, sub_bands, travel_times(grid, posterior.point), uncertainty)
    if np.sum(arrivals.errors[arrivals.detected] < _USELESS * uncertainty) < 2:
        return None, []
    is_placed = kernels.status_of(grid.manifold, posterior) == "ok"
    fix = fix_if_agreeing(grid, arrivals, prior) if is_placed and not angles.ambiguities else None
    fix = fix or locate_by_delays(grid, arrivals, prior)
    if not is_placed:
        fix = locate_by_delays(grid, arrivals, _bearings_near(grid, angles, fix.point))
    elif fix.covariance.trace() > prior.covariance.trace():
        return None, fix.warnings
    rivals, is_new = [*fix.peaks[1:, None]], bool(angles.ambiguities)
    places = _Places(fix.point[None], [fix.covariance], rivals, [fix.information], is_new)
    return places, fix.warnings + [NOT_CONVERGED] * (not arrivals.converged)


def _bearings_near(grid: Grid, angles: kernels.Estimate, point: np.ndarray) -> Gaussian:
    """Angles that give no range leave a wedge. This is the Gaussian of its part beside `point`."""
    likelihood = angles.fitter.likelihood
    fit = likelihood.fit(kernels.Solution(point[None]), kernels.OUTSIDE_MARGIN)
    along = grid.embedding @ np.linalg.eigh(likelihood.covariance(fit))[1][:, -1]
    nearest = fit.points + along * (along @ (point - fit.points[0]))
    covariance = likelihood.covariance(likelihood.complete(kernels.Solution(nearest)))
    return Gaussian(nearest[0, grid.free], covariance * max(angles.misfit, 1))


def _several_sources(
    grid: Grid, angles: kernels.Estimate, sub_bands: SubBands, sources: int
) -> tuple[_Places | None, list[str]]:
    """Equation (14), first with free clocks and then with the declared ones."""
    (weights, inflation), spread = _site_weights(grid, angles), _covariance_of(angles)
    fitter, free_clock = BandFitter(grid, sub_bands, sources, weights), 1 / sub_bands.spacing
    if not fitter.band_count:
        return None, []
    starts = [angles.points, *angles.ambiguities] if angles.fitter.sources == sources else []
    tried = sorted((fitter.fit(at, spread, free_clock) for at in starts), key=lambda at: at.misfit)
    is_restarted = False
    if not (tried and fitter.is_good(tried[0])):
        unweighted = BandFitter(grid, sub_bands, sources, np.ones_like(weights))
        points = unweighted.music_peaks(sources)
        rough = np.diag(np.tile((grid.sides / 8) ** 2, len(points)))
        restart = unweighted.fit(points, rough, free_clock)
        if is_restarted := unweighted.is_good(restart) or not tried:
            # What the angles took for the sites' errors was a source that they missed.
            fitter, tried, inflation, angles.misfit = unweighted, [restart], 1.0, 0.0
    free = tried[0]
    lags = travel_times(grid, free.points) - sub_bands.removed_delays[:, None]
    leakage = max(fitter.bands.delay_error * np.ptp(lags, axis=0).max(), 1e-15)
    declared = fitter.fit(free.points, free.covariance, leakage)
    least = min(free.misfit, declared.misfit)
    # A misfit beyond the noise inflates the variances. Leakage between bands lies along the sites'
    # beams, so it has the array's gain on another source's delays.
    inflation = max(inflation, 1 + grid.sizes.mean() * (least / fitter.expected_misfit - 1.1))
    agreeing = inflation * kernels.chi_squared_limit(len(grid.sites) - 1, AGREEING_SIGMAS)
    best, warnings = (declared, []) if declared.misfit < least + agreeing else (free, [_DISAGREE])
    covariance = best.covariance * inflation

    if least - fitter.expected_misfit > MOST_UNEXPLAINED * fitter.energy:
        return None, [_NO_CLOCK]
    if not is_restarted:
        # A poor fit may refine the angles, but not overrule them.
        moves = grid.difference(best.points, angles.points)[:, grid.free].ravel()
        if not fitter.is_good(best) and any(moves**2 > AGREEING_SIGMAS**2 * spread.diagonal()):
            return None, [_DISAGREE]
        if warnings or all(covariance.diagonal() > spread.diagonal()):
            return None, warnings
    limit = least + kernels.AMBIGUOUS_MISFIT * inflation
    rivals = [fit.points for fit in tried[1:] if fit.misfit < limit]
    informations = [np.linalg.inv(each) for each in _blocks(grid, best.covariance)]
    places = _Places(best.points, _blocks(grid, covariance), rivals, informations, is_restarted)
    return places, warnings + [NOT_CONVERGED] * (not best.converged)


def _blocks(grid: Grid, covariance: np.ndarray) -> list[np.ndarray]:
    """Each source's own part of the covariance of all."""
    axes = len(grid.free)
    return [covariance[at : at + axes, at : at + axes] for at in range(0, len(covariance), axes)]


def _covariance_of(estimate: kernels.Estimate) -> np.ndarray:
    """Of the free coordinates of all sources."""
    blocks = np.array([posterior.covariance for posterior in estimate.posteriors])
    whole = np.einsum("pq,pij->piqj", np.eye(len(blocks)), blocks)
    return whole.reshape(len(blocks) * blocks.shape[1], -1)


def _site_weights(grid: Grid, angles: kernels.Estimate) -> tuple[np.ndarray, float]:
    """Weights, and a factor on variances, that make least squares match the angles' posterior."""
    if not angles.misfit:
        return np.ones(len(grid.sites)), 1.0
    weights = np.where(grid.sizes > 1, angles.site_weights, 1)
    likelihood = angles.fitter.likelihood
    solution = likelihood.complete(kernels.Solution(angles.points, site_weights=weights))
    weighted = likelihood.covariance(solution)
    return weights, max(_covariance_of(angles).trace() / weighted.trace(), 1.0)


def _estimate_at(grid: Grid, angles: kernels.Estimate, places: _Places) -> kernels.Estimate:
    """An estimate at these places, with the SNRs and bearings of the summed bands."""
    fitter, points, posteriors = angles.fitter, places.points, angles.posteriors
    if len(points) != fitter.sources:
        fitter = kernels.SubspaceFitter(grid.context, angles.signals, len(points))
    solution = fitter.likelihood.complete(kernels.Solution(points))
    # A site that cannot part two sources has one bearing between them. At their true places it
    # would seem to disagree, so the angles' own verdict on the sites is kept if it can be.
    if places.is_new:
        posteriors = kernels.source_posteriors(fitter, solution, [])
    rivals = [other[grid.region.match(points, other)] for other in places.rivals]
    for source, posterior in enumerate(posteriors):
        posterior.point = grid.inside(points[source])
        posterior.outside = 1.0 * (posterior.point != points[source])[grid.free]
        others = np.array([each[source] for each in (points, *rivals)])
        posterior.covariance = stretched_to(
            grid, places.covariances[source], posterior.point, others
        )
        if places.informations:
            # Signals that line up between the sites are no chance, even where angles say little.
            posterior.information, posterior.log_odds = places.informations[source], np.inf
    return kernels.Estimate(fitter, solution, posteriors, rivals, angles.misfit)
