"""The solver for one narrow band at sites that stand still, whichever method is chosen."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from math import isfinite

import numpy as np

from ..directloc_python import kernels
from ..windows.window import Window
from .estimate import Estimate, SiteEstimate, SourceEstimate
from .grid import Grid, each_source_in_turn
from .messages import WHY_NO_SOURCE, headings_warning, source_warning, too_few_warnings
from .methods import MOST_COUNTED, SPECTRA, Settings
from .paper.criteria import PaperCriterion, SingularCovariance
from .paper.maximising import (
    NotConverged,
    alternating_projection,
    highest_peaks,
    projection_map,
    spectrum_map,
)
from .wideband.geometry import travel_times

_SPURS = "other signals were set aside: a DC spike, a spur, or more sources than were asked for"
_TOO_WIDE = (
    "the signal is not in step between the sites: if they share a clock it is too wide for "
    "their distances, so use --bands auto (bands, on a block); if not, set sync: none"
)


@dataclass
class _Placed:
    """A source as the kernels report it."""

    source: int
    """Its number in the fit."""
    point: np.ndarray
    covariance: np.ndarray
    snr: float
    bearing_residuals: list[float]
    """One for each site in use."""
    diagnostics: Sequence[kernels.Diagnostic] = ()


def without_sources(
    grid: Grid, signals: kernels.SignalSubspace, status: str, *warnings: str
) -> Estimate:
    """An estimate that has only each site's SNR."""
    snrs = zip(grid.used, signals.site_snrs(grid.manifold), strict=True)
    sites = {index: SiteEstimate(snr) for index, snr in snrs}
    return Estimate(status, signals.sync, [], sites, list(warnings))


def signals_for(
    grid: Grid, settings: Settings, window: Window, sync: str | None = None
) -> kernels.SignalSubspace:
    """The signal subspace of a window that has the grid's channels. `sync` replaces the setting."""
    asked, snapshots, counts = settings.sources or 0, window.snapshots, window.site_snapshots
    return kernels.find_signal_subspace(
        window.whole,
        grid.manifold,
        snapshots,
        sync or settings.sync,
        1 if settings.coherent else asked,
        max(asked + kernels.MAX_EXTRA_SOURCES, MOST_COUNTED),
        [] if counts is None else (counts / snapshots).tolist(),
    )


@lru_cache(maxsize=64)
def request_for(
    settings: Settings, sizes: tuple[int, ...], axes: int, sync: str
) -> tuple[kernels.CountRequest, int]:
    """What to ask of the solver, and how many sources these sites can resolve."""
    most = settings.most_sources(sizes, axes, sync)
    tried = most if settings.sources else min(most, MOST_COUNTED)
    return kernels.CountRequest(settings.sources or 0, tried, settings.coherent), most


def solve_by_angles(
    grid: Grid, settings: Settings, window: Window, bandwidth: float | None
) -> Estimate:
    """The likelihood is fitted whatever the method: it gives the count, the SNR and the error."""
    covariance = window.whole
    if window.site_snapshots is not None and not kernels.has_cross_terms(covariance, grid.manifold):
        settings = settings if settings.sync == "none" else replace(settings, sync="none")
    signals = signals_for(grid, settings, window)
    if signals.rank == 0:
        few = ["too few snapshots to tell signal from noise; use more"] * (window.snapshots < 8)
        return without_sources(grid, signals, "no-signal", *few)

    asked = settings.sources or 1
    request, most = request_for(settings, grid.counts, len(grid.free), signals.sync)
    if asked > most and (signals.rank >= most or settings.coherent):
        clock = "share no clock and " if signals.sync == "none" else ""
        cause = f"the sites in use {clock}can resolve at most {most} sources, not {asked}"
        return without_sources(grid, signals, "too-few-sites", cause)
    fit = kernels.estimate_sources(grid.context, signals, request)
    estimate = estimate_from(grid, settings, covariance, fit)
    may_share_clock = settings.sync != "none" and len(grid.sites) > 1
    if estimate.sources and may_share_clock and _is_too_wide(grid, fit, covariance, bandwidth):
        estimate.warnings.append(_TOO_WIDE)
    return estimate


def estimate_from(
    grid: Grid, settings: Settings, covariance: np.ndarray, fit: kernels.Estimate
) -> Estimate:
    """The fit's sources, moved to where the chosen method has them."""
    signals = fit.signals
    status, placed, bearings, diagnostics = kernels.report_of(fit, settings.sources or 0)
    estimate = without_sources(grid, signals, status)
    sites = list(estimate.sites.values())
    for site, (bearing, error, trust) in zip(sites, bearings, strict=False):
        if isfinite(bearing):
            site.bearing, site.bearing_error, site.trust = bearing, error, trust
    for diagnostic in diagnostics:
        if diagnostic.kind == kernels.DiagnosticKind.MISALIGNED:
            sites[diagnostic.index].disagrees = True
        else:
            estimate.warnings.append(headings_warning(diagnostic))
    estimate.warnings += [_SPURS] * fit.has_spur
    if not placed:
        estimate.warnings.append(WHY_NO_SOURCE[status])
        return estimate

    placed = [_Placed(*each) for each in placed]
    reported = placed[: settings.sources]
    draw_map: Callable[[], np.ndarray] = partial(_likelihood_map, grid, fit, reported)
    if settings.method != "ml":
        try:
            points, draw_map = _by_the_paper(
                grid, settings, covariance, signals.sync, _points_of(reported)
            )
        except SingularCovariance as fault:
            return without_sources(grid, signals, "bad-input", str(fault))
        except NotConverged:
            estimate.warnings.append(
                f"{settings.method} did not converge, so the fix is that of method ml"
            )
        else:
            reported = _moved(grid, fit, placed, points)

    estimate.warnings += _count_warnings(settings, len(placed), len(reported))
    for number, each in enumerate(reported, start=1):
        likelihoods = fit.likelihoods(each.source)
        estimate.sources.append(SourceEstimate(each.point, each.covariance, each.snr, likelihoods))
        for site, residual in zip(sites, each.bearing_residuals, strict=True):
            site.bearing_residuals.append(residual)
        name = f"source {number}" if len(reported) > 1 else "the source"
        estimate.warnings += [
            f"{name} {source_warning(grid, diagnostic)}" for diagnostic in each.diagnostics
        ]
    estimate.surface = lambda: grid.surface(draw_map())
    return estimate


def _is_too_wide(
    grid: Grid, fit: kernels.Estimate, covariance: np.ndarray, bandwidth: float | None
) -> bool:
    """Whether the delays across the sites explain why the signal is incoherent between them."""
    if not (bandwidth and kernels.has_cross_terms(covariance, grid.manifold)):
        return False
    signals = fit.signals
    if signals.sync == "time" and signals.decorrelation <= kernels.MAX_DECORRELATION:
        return False
    return bool(np.ptp(travel_times(grid, fit.points), axis=0).max() * bandwidth >= 0.1)


def _points_of(sources: list[_Placed]) -> np.ndarray:
    return np.array([each.point for each in sources])


def _likelihood_map(grid: Grid, fit: kernels.Estimate, sources: list[_Placed]) -> np.ndarray:
    scan, solution = fit.fitter.scan_replacing, fit.solution
    return each_source_in_turn(
        len(sources), lambda at: scan(solution, sources[at].source, grid.fine_steering)
    )


def _moved(
    grid: Grid, fit: kernels.Estimate, placed: list[_Placed], points: np.ndarray
) -> list[_Placed]:
    """For each of another method's points the nearest source, moved there with a wider error."""
    sources = [placed[at] for at in grid.region.match(points, _points_of(placed))]
    for each, point in zip(sources, points, strict=True):
        each.point = point
        each.covariance, each.bearing_residuals = kernels.error_at(fit, each.source, point)
    return sorted(sources, key=lambda each: -each.snr)


def _by_the_paper(
    grid: Grid, settings: Settings, covariance: np.ndarray, sync: str, hint: np.ndarray
) -> tuple[np.ndarray, Callable[[], np.ndarray]]:
    """The points by one of Adler and Wax's criteria, and a function that draws its map.

    `hint` has the likelihood's points, which give the number of sources and a place to start.
    """
    signals = 1 if settings.coherent else len(hint)
    criterion = PaperCriterion(grid, covariance, settings.method, signals, sync, settings.loading)
    if settings.method in SPECTRA:
        return highest_peaks(grid, criterion, hint), lambda: spectrum_map(grid, criterion)
    points = alternating_projection(grid, criterion, hint)
    return points, lambda: projection_map(grid, criterion, points)


def _count_warnings(settings: Settings, fitted: int, reported: int) -> list[str]:
    asked = settings.sources or fitted
    if reported < min(asked, fitted):
        return [f"the {settings.method} spectrum has only {reported} of {asked} peaks; use ml"]
    if fitted > asked:
        return [f"{fitted} sources are heard, but only {asked} asked for; ask for more, or auto"]
    return too_few_warnings(fitted, asked)
