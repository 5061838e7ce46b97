"""Locates from sub-bands: by the angles that arrays give, and by the delays if they hold."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...directloc_python import kernels
from ...windows.window import Window
from ..by_angles import estimate_from, request_for, signals_for, without_sources
from ..estimate import Estimate
from ..grid import Grid
from ..methods import MOST_COUNTED, Settings
from .arrivals import measure_arrivals, travel_times
from .band_fitting import BandFit, BandFitter, ClockFits
from .delay_fix import locate_by_delays, stretched_to
from .delay_model import Gaussian
from .single_antennas import MOST_UNEXPLAINED, signal_refusal, solve_single_antennas
from .sub_bands import SubBands

# A bandwidth times a delay under this leaves the sites coherent without sub-bands.
_NARROWBAND = 0.1
# Delays within so many sigmas of the angles are taken as declared. It is high, since angles are
# much coarser, and a false alarm loses all that the delays give.
_AGREEING_SIGMAS = 3.3
# The misfit that a start is charged if it fits only with free clocks.
_FREE_CLOCKS_MISFIT = 30

_NO_CLOCK = (
    "the sites' signals do not line up, so only angles were used; the sites must share a clock, "
    "and the delays across the search area must be well under the length of --bands"
)
_NOT_CONVERGED = "the fit of the delays did not converge, and may be wrong; check the clocks"
_FEW_BANDS = "the delays are too long for so few bands, so only angles were used; raise --bands"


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
    covariance, snapshots, frequency, width, snr_scale = sub_bands.summed()
    grid = grid_at(frequency)
    is_narrow = width * np.ptp(grid.positions, axis=0).max() / grid.speed < _NARROWBAND
    by_angle = replace(settings, sync="auto" if uses_delays and is_narrow else "none")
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

    if uses_delays:
        wanted = max(settings.sources or 0, angles.fitter.sources)
        estimate, sync, warnings = _with_delays(grid, angles, sub_bands, wanted)
    else:
        estimate, sync, warnings = _by_angles(grid, angles, sub_bands), None, []
    result = estimate_from(grid, replace(settings, method="ml"), covariance, estimate)
    result.sync = sync or signals.sync
    result.warnings += warnings
    return result


def _with_delays(
    grid: Grid, angles: kernels.Estimate, sub_bands: SubBands, wanted: int
) -> tuple[kernels.Estimate, str | None, list[str]]:
    """The better estimate, the sync that it rests on, and the warnings about the delays.

    `angles` is the estimate from the summed bands, and `wanted` the number of sources to look for.
    """
    found, is_placed = angles.fitter.sources, _is_placed(grid, angles)
    weights, inflation = _site_weights(grid, angles)
    fitter = BandFitter(grid, sub_bands, found, weights)
    if not fitter.band_count:
        return angles, None, []
    if sub_bands.is_deconvolved(found) and (refusal := signal_refusal(grid, sub_bands)):
        causes = [] if refusal.status == "no-signal" else [refusal.cause]
        return _by_angles(grid, angles, sub_bands), None, causes
    spread = _covariance_of(angles)
    tried = [fitter.fit(at, spread) for at in (angles.points, *angles.ambiguities)]
    if found == 1 and not is_placed:
        tried += _fits_from_delays(fitter, sub_bands)
    tried.sort(key=_misfit)

    # A shared signal and its delays part sources that the angles merge or miss.
    if wanted > found or (wanted > 1 and not _is_good(fitter, tried[0].free)):
        wider = BandFitter(grid, sub_bands, wanted, np.ones_like(weights))
        if restart := _better_restart(wider, wanted, fitter, tried[0].free):
            fitter, tried = wider, [restart]
            if _is_good(wider, restart.free):
                # What the angles took for the sites' errors was a source that they missed.
                angles.misfit, inflation = 0.0, 1.0

    best, sources = tried[0], len(tried[0].free.points)
    if fitter.unexplained(best.free) > MOST_UNEXPLAINED:
        return _by_angles(grid, angles, sub_bands), None, [_NO_CLOCK]
    lags = travel_times(grid, best.free.points) - sub_bands.removed_delays[:, None]
    if np.ptp(lags, axis=0).max() * sub_bands.spacing > 1 / 3 and not sub_bands.is_deconvolved(
        found
    ):
        return _by_angles(grid, angles, sub_bands), None, [_FEW_BANDS]

    # A misfit beyond the noise inflates the variances. Leakage between bands lies along the sites'
    # beams, so it has the array's gain on another source's delays, and cancels from its own.
    gain = grid.sizes.mean() if sources > 1 else 1
    noise = 1 + gain * max(best.free.misfit / fitter.expected_misfit - 1.1, 0)
    points, covariances, warnings = _weigh_clocks(grid, best, max(noise, inflation), is_placed)
    if not (best.free.solution.converged and best.declared.solution.converged):
        warnings.append(_NOT_CONVERGED)
    if noise > 2:
        angles = _by_angles(grid, angles, sub_bands)
    is_no_better = sum(each.trace() for each in covariances) > _covariance_of(angles).trace()
    if is_no_better and sources == found and is_placed:
        return angles, "time", warnings
    limit = _misfit(best) + kernels.AMBIGUOUS_MISFIT * noise * inflation
    rivals = [
        (fits.declared if fits.declared.misfit < limit else fits.free).points
        for fits in tried[1:]
        if _misfit(fits) < limit
    ]
    return _estimate_at(grid, angles, points, covariances, rivals, best.declared), "time", warnings


def _misfit(fits: ClockFits) -> float:
    return min(fits.declared.misfit, fits.free.misfit + _FREE_CLOCKS_MISFIT)


def _weigh_clocks(
    grid: Grid, fits: ClockFits, inflation: float, is_placed: bool
) -> tuple[np.ndarray, list[np.ndarray], list[str]]:
    """The sources' points and covariances, allowing for any excess delay, and the warnings.

    Variances are `inflation` times those of the fits. If the angles alone place the sources, they
    check every delay, and agreement needs no posterior.
    """
    declared = fits.declared.points, _blocks(fits.declared, inflation), list[str]()
    limit = kernels.chi_squared_limit(len(grid.sites) - 1, _AGREEING_SIGMAS)
    agree = (fits.declared.misfit - fits.free.misfit) / inflation < limit
    if (agree and is_placed) or min(each.detected.sum() for each in fits.arrivals) < 2:
        return declared
    # Without a range the free fit may end anywhere along a bearing, where its Gaussian is wrong.
    by_angles = fits.free_at_declared if agree else fits.free
    places = zip(by_angles.points[:, grid.free], _blocks(by_angles, inflation), strict=True)
    fixes = [
        locate_by_delays(grid, arrivals, Gaussian(*place))
        for arrivals, place in zip(fits.arrivals, places, strict=True)
    ]
    if all(fix.is_as_declared for fix in fixes):
        return declared
    warnings = [warning for fix in fixes for warning in fix.warnings]
    return np.array([fix.point for fix in fixes]), [fix.covariance for fix in fixes], warnings[:1]


def _blocks(fit: BandFit, inflation: float) -> list[np.ndarray]:
    """Each source's own covariance, times `inflation`."""
    sources = len(fit.points)
    whole = fit.covariance.reshape((sources, len(fit.covariance) // sources) * 2)
    return [inflation * whole[source, :, source] for source in range(sources)]


def _is_placed(grid: Grid, angles: kernels.Estimate) -> bool:
    return all(
        kernels.status_of(grid.manifold, posterior) == "ok" for posterior in angles.posteriors
    )


def _by_angles(grid: Grid, angles: kernels.Estimate, sub_bands: SubBands) -> kernels.Estimate:
    """The estimate from the summed bands, or from each band at its own frequency if that is better.

    Summing keeps more of a weak signal, and steering each band matters for a strong one.
    """
    weights, inflation = _site_weights(grid, angles)
    fitter = BandFitter(grid, sub_bands, angles.fitter.sources, weights)
    if not fitter.band_count or fitter.weakest_energy < fitter.expected_misfit:
        return angles
    fit = fitter.fit_angles(angles.points)
    covariances = _blocks(fit, max(fit.misfit / fitter.expected_misfit, inflation))
    if sum(each.trace() for each in covariances) > 0.8 * _covariance_of(angles).trace():
        return angles
    return _estimate_at(grid, angles, fit.points, covariances, angles.ambiguities)


def _is_good(fitter: BandFitter, fit: BandFit) -> bool:
    """Whether the fit leaves little more than noise and the -30 dB that leaks between bands."""
    return fit.misfit < 1.5 * fitter.expected_misfit + 1e-3 * fitter.energy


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


def _fits_from_delays(fitter: BandFitter, sub_bands: SubBands) -> list[ClockFits]:
    """Of one source, from each place that its delays alone give."""
    arrivals = measure_arrivals(fitter.grid, sub_bands)
    if arrivals.detected.sum() <= len(fitter.grid.free):
        return []
    starts = locate_by_delays(fitter.grid, arrivals).peaks[:, None]
    return [fitter.fit(start) for start in starts]


def _better_restart(
    wider: BandFitter, sources: int, fitter: BandFitter, fit: BandFit
) -> ClockFits | None:
    """A new fit of `sources` by `wider`, if it leaves under half of what `fit` does."""
    # A delay leaks a faint copy of each source into the next eigenvector, which is no new source.
    if wider.weakest_energy < 0.1 * wider.energy / sources and sources > len(fit.points):
        return None
    restart = _restart(wider, sources)
    before = fitter.unexplained(fit) * fitter.energy + wider.energy - fitter.energy
    after = wider.unexplained(restart.free) * wider.energy
    return restart if before > max(2 * after, wider.expected_misfit / 2) else None


def _restart(fitter: BandFitter, sources: int) -> ClockFits:
    """From the peaks of MUSIC; failing that, each source from what the earlier ones leave."""
    points = fitter.music_peaks(sources)
    tried = [fitter.fit(points)] if len(points) == sources else []
    if not (tried and _is_good(fitter, tried[0].free)):
        greedy = fitter.fit(fitter.next_source(None))
        for _ in range(sources - 1):
            greedy = fitter.fit(np.vstack([greedy.free.points, fitter.next_source(greedy.free)]))
        tried.append(greedy)
    return min(tried, key=lambda fits: fits.free.misfit)


def _estimate_at(
    grid: Grid,
    angles: kernels.Estimate,
    points: np.ndarray,
    covariances: list[np.ndarray],
    ambiguities: list[np.ndarray],
    timed: BandFit | None = None,
) -> kernels.Estimate:
    """An estimate with these points and errors, and the SNRs and bearings of the summed bands.

    `timed` is the fit with the declared clocks, if the delays were used.
    """
    fitter = angles.fitter
    if len(points) != fitter.sources:
        fitter = kernels.SubspaceFitter(grid.context, angles.signals, len(points))
    solution = fitter.likelihood.complete(kernels.Solution(points))
    ambiguities = [other[grid.region.match(points, other)] for other in ambiguities]
    posteriors = kernels.source_posteriors(fitter, solution, [])
    for source, (posterior, covariance) in enumerate(zip(posteriors, covariances, strict=True)):
        # This decides whether there is a range, which is a matter of geometry and not of echoes.
        posterior.information = np.linalg.inv(_blocks(timed, 1)[source] if timed else covariance)
        posterior.point = grid.inside(points[source])
        posterior.outside = 1.0 * (posterior.point != points[source])[grid.free]
        # Signals that line up between the sites are no chance, even where angles say little.
        posterior.log_odds = np.inf if timed else posterior.log_odds
        others = np.array([each[source] for each in (points, *ambiguities)])
        posterior.covariance = stretched_to(grid, covariance, posterior.point, others)
    return kernels.Estimate(fitter, solution, posteriors, ambiguities, angles.misfit)
