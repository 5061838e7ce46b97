"""Locates from sub-bands: by the angles that arrays give, and by the delays if they hold."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...directloc_python import kernels
from ...model.errors import DirectlocError
from ...windows.window import Window
from ..by_angles import estimate_from, request_for, signals_for, without_sources
from ..estimate import Estimate
from ..grid import Grid
from ..methods import MOST_COUNTED, Settings
from .band_fitting import BandFit, BandFits, BandFitting
from .by_delays import MOST_UNEXPLAINED, fits_from_delays, obstacle_to, solve_by_delays
from .clocks import own_block, reaching, weigh_starts
from .delays import travel_times
from .spectra import Spectra

_NO_CLOCK = (
    "the sites' signals do not line up, so only angles were used; the sites must share a clock, "
    "and the delays across the search area must be well under the length of --bands"
)
_FEW_BANDS = "the delays are too long for so few bands, so only angles were used; raise --bands"


def solve_wideband(
    grid: Grid, settings: Settings, window: Window, grid_at: Callable[[float], Grid]
) -> Estimate:
    """`grid` is at the centre frequency; `grid_at` gives the same at another."""
    if window.site_snapshots is not None and not kernels.has_cross_terms(
        window.whole, grid.manifold
    ):
        settings = replace(settings, sync="none")
    if not window.sample_rate:
        raise DirectlocError(
            "sub-bands need the sample rate; give it in the scenario, the recording or a tag"
        )
    if grid.edges[-1] == 1:
        nothing = kernels.SignalSubspace("time", np.empty((1, 0)), np.empty((1, 0)), np.ones(1))
        return without_sources(grid, nothing, "too-few-sites", "only one antenna is left")
    spectra = Spectra(grid, window, window.sample_rate, max(settings.sources or 0, MOST_COUNTED))
    uses_delays = settings.sync != "none" and len(grid.sites) > 1
    removed = np.array(window.site_delays or [0.0] * len(grid.sites))
    if grid.sizes.max() == 1:
        return solve_by_delays(grid, spectra, removed)
    covariance, snapshots, frequency, width, snr_scale = spectra.combined()
    grid = grid_at(frequency)
    # Summed over the bands, a wide signal is no longer in step between the sites.
    is_narrow = width * np.ptp(grid.positions, axis=0).max() / grid.speed < 0.1
    by_angle = replace(settings, sync="auto" if uses_delays and is_narrow else "none")
    signals = signals_for(grid, by_angle, Window(covariance[None], snapshots))
    signals.strengths = signals.strengths * np.sqrt(snr_scale)
    if signals.rank == 0:
        if uses_delays and grid.sizes.min() == 1 and spectra.is_shared:
            return solve_by_delays(grid, spectra, removed)
        return without_sources(grid, signals, "no-signal")
    most = by_angle.most_sources(grid.counts, len(grid.free), signals.sync)
    by_angle = replace(by_angle, sources=settings.sources and min(settings.sources, most))
    request, _ = request_for(by_angle, grid.counts, len(grid.free), signals.sync)
    angles = kernels.estimate_sources(grid.setting, signals, request)

    if uses_delays:
        wanted = max(settings.sources or 0, angles.fitter.sources)
        estimate, sync, warnings = _with_delays(grid, angles, spectra, removed, wanted)
    else:
        estimate, sync, warnings = _by_angles(grid, angles, spectra, removed), None, []
    result = estimate_from(grid, replace(settings, method="ml"), covariance, estimate)
    result.sync = sync or signals.sync
    result.warnings += warnings
    return result


def _with_delays(
    grid: Grid, angles: kernels.Estimate, spectra: Spectra, removed: np.ndarray, wanted: int
) -> tuple[kernels.Estimate, str | None, list[str]]:
    """The better estimate, the sync that it rests on, and why the delays were not used."""
    found = angles.fitter.sources
    weights, widening = _discounts(grid, angles)
    spread = _covariance_of(angles)
    fitting = BandFitting(grid, spectra, found, removed, weights)
    if not fitting.bands:
        return angles, None, []
    if spectra.is_resolved(found) and (obstacle := obstacle_to(fitting, spectra)):
        causes = [] if obstacle.status == "no-signal" else [obstacle.cause]
        return _by_angles(grid, angles, spectra, removed), None, causes
    starts = [angles.points, *angles.ambiguities]
    tried = [fitting.fit(start, spread, fitting.beams(start)) for start in starts]
    if found == 1 and (grid.sizes.min() == 1 or _is_unplaced(grid, angles)):
        tried += fits_from_delays(fitting, fitting.arrivals_from_anywhere())
    tried.sort(key=lambda fits: min(fits.timed.misfit, fits.loose.misfit + 30))
    fits = tried[0]

    # A shared signal and its delays part sources that the angles merge or miss.
    if wanted > found or (wanted > 1 and not _is_good(fitting, fits.loose)):
        wider = BandFitting(grid, spectra, wanted, removed, np.ones_like(weights))
        if afresh := _better_start(wider, wanted, fitting, fits):
            fitting, fits, tried = wider, afresh, [afresh]
            if _is_good(wider, afresh.loose):
                # The sites were blamed for a source that was missed.
                angles.misfit, widening = 0.0, 1.0

    if fitting.unexplained(fits.loose) > MOST_UNEXPLAINED:
        return _by_angles(grid, angles, spectra, removed), None, [_NO_CLOCK]
    left = travel_times(grid, fits.loose.solution.points) - removed[:, None]
    if np.ptp(left, axis=0).max() * spectra.spacing > 1 / 3 and not spectra.is_resolved(found):
        return _by_angles(grid, angles, spectra, removed), None, [_FEW_BANDS]

    # What leaks between bands lies along the sites' beams, where it weighs on another source's
    # delays alone. From a source's own it cancels.
    weight = grid.sizes.mean() if len(fits.loose.solution.points) > 1 else 1
    noise = 1 + weight * max(fits.loose.misfit / fitting.expected_misfit - 1.1, 0)
    best, *rivals = weigh_starts(grid, tried, noise * widening)
    covariance, warnings = best.covariance * max(noise, widening), best.warnings(grid)
    if noise > 2:
        angles = _by_angles(grid, angles, spectra, removed)
    is_no_better = covariance.trace() > _covariance_of(angles).trace()
    if is_no_better and len(best.points) == found and not _is_unplaced(grid, angles):
        return angles, "time", warnings
    others = [rival.points for rival in rivals]
    return _restated(grid, angles, best.points, covariance, others, lines_up=True), "time", warnings


def _is_unplaced(grid: Grid, angles: kernels.Estimate) -> bool:
    return any(kernels.status_of(grid.manifold, belief) != "ok" for belief in angles.posteriors)


def _by_angles(
    grid: Grid, angles: kernels.Estimate, spectra: Spectra, removed: np.ndarray
) -> kernels.Estimate:
    """Summing the bands keeps more of a weak signal; steering each matters for a strong one."""
    sources, (weights, widening) = angles.fitter.sources, _discounts(grid, angles)
    fitting = BandFitting(grid, spectra, sources, removed, weights)
    if not fitting.bands or fitting.weakest_energy < fitting.expected_misfit:
        return angles
    fit = fitting.fit_apart(angles.points)
    left = fit.misfit / fitting.expected_misfit
    covariance = fit.covariance * max(left, widening)
    if covariance.trace() > 0.8 * _covariance_of(angles).trace():
        return angles
    return _restated(
        grid, angles, fit.solution.points, covariance, angles.ambiguities, lines_up=False
    )


def _is_good(fitting: BandFitting, fit: BandFit) -> bool:
    return fit.misfit < 1.5 * fitting.expected_misfit + 1e-3 * fitting.energy


def _covariance_of(estimate: kernels.Estimate) -> np.ndarray:
    """Of the free coordinates of all sources."""
    blocks = np.array([belief.covariance for belief in estimate.posteriors])
    whole = np.einsum("pq,pij->piqj", np.eye(len(blocks)), blocks)
    return whole.reshape(len(blocks) * blocks.shape[1], -1)


def _discounts(grid: Grid, angles: kernels.Estimate) -> tuple[np.ndarray, float]:
    """The posterior for least squares: each site's weight, and a factor on the variances."""
    if not angles.misfit:
        return np.ones(len(grid.sites)), 1.0
    signals = angles.signals
    weights = np.where(grid.sizes > 1, angles.site_weights, 1)
    signals.data = signals.noise_weighted
    plain = kernels.SubspaceFitter(grid.setting, signals, angles.fitter.sources)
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
    grid: Grid,
    angles: kernels.Estimate,
    points: np.ndarray,
    covariance: np.ndarray,
    ambiguities: list[np.ndarray],
    *,
    lines_up: bool,
) -> kernels.Estimate:
    """The bands' points and errors, with the summed covariance to give SNRs and bearings."""
    fitting = angles.fitter
    if len(points) != fitting.sources:
        fitting = kernels.SubspaceFitter(grid.setting, angles.signals, len(points))
    solution = fitting.likelihood.complete(kernels.Solution(points))
    ambiguities = [other[grid.region.match(points, other)] for other in ambiguities]
    beliefs = kernels.source_posteriors(fitting, solution, [])
    for source, belief in enumerate(beliefs):
        spread = own_block(covariance, source, len(points))
        belief.information = np.linalg.inv(spread)
        belief.point = grid.inside(points[source])
        belief.outside = 1.0 * (belief.point != points[source])[grid.free]
        # Signals that line up between the sites are no chance, even where angles say little.
        belief.log_odds = np.inf if lines_up else belief.log_odds
        others = np.array([each[source] for each in (points, *ambiguities)])
        belief.covariance = reaching(grid, spread, belief.point, others)
    return kernels.Estimate(fitting, solution, beliefs, ambiguities, angles.misfit)
