"""From the covariance of the channels in use to sources, for every method."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache, partial

import numpy as np

from ..directloc_python import kernels
from .doubts import WHY_NO_SOURCE, site_warning, source_warning
from .grid import Grid, each_source_in_turn
from .methods import MOST_COUNTED, SPECTRA, Settings
from .paper.criteria import PaperCriterion, SingularCovariance
from .paper.maximising import alternating_projection, highest_peaks, projection_map, spectrum_map
from .window import Window

_SPURS = "other signals were set aside: a DC spike, a spur, or more sources than were asked for"


@dataclass
class Finding:
    source: int
    """Its number in the estimate."""
    point: np.ndarray
    covariance: np.ndarray
    snr: float
    bearing_residuals: list[float]
    """One for each site in use."""
    doubts: Sequence[kernels.Doubt] = ()


@dataclass
class Outcome:
    grid: Grid
    signals: kernels.Signals
    status: str = "ok"
    findings: list[Finding] = field(default_factory=list)
    """Strongest first."""
    bearings: Sequence[tuple[float, float, float]] = ()
    """Each site's bearing, its error and its trust: of the strongest source, even if not placed."""
    warnings: list[str] = field(default_factory=list)
    misfit: float = 0.0
    """How many times more the fit leaves than noise explains, or 0 if noise explains it."""
    draw_map: Callable[[], np.ndarray] | None = None
    """Works out the cost surface, in dB."""

    def set_site_snrs(self, snrs: np.ndarray) -> None:
        """For a covariance whose noise is not all the receivers', so that its own read too low."""
        grid = self.grid
        apparent = self.signals.site_snrs(grid.manifold) * grid.sizes + 1e-30
        powers = np.maximum(snrs * grid.sizes, apparent)
        scales = np.sqrt(powers / apparent)[grid.site_of, None]
        self.signals.strengths = self.signals.strengths * scales
        for finding in self.findings:
            finding.snr *= powers.sum() / apparent.sum()


def signals_for(
    grid: Grid,
    settings: Settings,
    covariance: np.ndarray,
    snapshots: float,
    surplus: Sequence[float] = (),
) -> kernels.Signals:
    asked = settings.sources or 0
    expected = 1 if settings.coherent else asked
    looked_for = max(asked + kernels.MOST_UNASKED, MOST_COUNTED)
    return kernels.find_signals(
        covariance, grid.manifold, snapshots, settings.sync, expected, looked_for, surplus
    )


@lru_cache(maxsize=64)
def request_for(
    settings: Settings, sizes: tuple[int, ...], axes: int, sync: str
) -> tuple[kernels.Request, int]:
    """What to ask of the solver, and how many sources these sites can resolve."""
    most = settings.most_sources(sizes, axes, sync)
    tried = most if settings.sources else min(most, MOST_COUNTED)
    return kernels.Request(settings.sources or 0, tried, settings.coherent), most


def solve(grid: Grid, settings: Settings, window: Window) -> Outcome:
    """The likelihood is fitted whatever the method: it gives the count, the SNR and the error."""
    covariance, snapshots = window.whole, window.snapshots
    signals = signals_for(grid, settings, covariance, snapshots, window.surplus)
    rank, sync = signals.rank, signals.sync
    if rank == 0:
        outcome = Outcome(grid, signals, "no-signal")
        if snapshots < 8:
            outcome.warnings.append("too few snapshots to tell signal from noise; use more")
        return outcome

    asked = settings.sources or 1
    request, most = request_for(settings, grid.counts, len(grid.free), sync)
    if asked > most and (rank >= most or settings.coherent):
        clock = "share no clock and " if sync == "none" else ""
        cause = f"the sites in use {clock}can resolve at most {most} sources, not {asked}"
        return Outcome(grid, signals, "too-few-sites", warnings=[cause])
    return report(
        grid, settings, covariance, kernels.estimate_sources(grid.setting, signals, request)
    )


def report(
    grid: Grid, settings: Settings, covariance: np.ndarray, estimate: kernels.Estimate
) -> Outcome:
    signals = estimate.signals
    status, placed, bearings, doubts = kernels.findings_of(
        estimate, settings.sources or 0, grid.are_whole
    )
    warnings = [site_warning(grid, doubt) for doubt in doubts] + [_SPURS] * (signals.spurs > 0)
    if not placed:
        warnings.append(WHY_NO_SOURCE[status])
        return Outcome(grid, signals, status, [], bearings, warnings, estimate.misfit)

    placed = [Finding(*each) for each in placed]
    findings = placed[: settings.sources]
    draw_map: Callable[[], np.ndarray] = partial(_likelihood_map, grid, estimate, findings)
    if settings.method != "ml":
        try:
            points, draw_map = _by_the_paper(
                grid, settings, covariance, signals.sync, _points_of(findings)
            )
        except SingularCovariance as fault:
            return Outcome(grid, signals, "bad-input", warnings=[str(fault)])
        findings = _moved(grid, estimate, placed, points)

    warnings += _count_warnings(settings, len(placed), len(findings))
    for number, finding in enumerate(findings, start=1):
        for doubt in finding.doubts:
            name = f"source {number}" if len(findings) > 1 else "the source"
            warnings.append(f"{name} {source_warning(grid, doubt)}")
    return Outcome(grid, signals, status, findings, bearings, warnings, estimate.misfit, draw_map)


def _points_of(findings: list[Finding]) -> np.ndarray:
    return np.array([finding.point for finding in findings])


def _likelihood_map(grid: Grid, estimate: kernels.Estimate, findings: list[Finding]) -> np.ndarray:
    scan, solution = estimate.fitting.scan_instead, estimate.solution
    return each_source_in_turn(
        len(findings), lambda at: scan(solution, findings[at].source, grid.fine_steering)
    )


def _moved(
    grid: Grid, estimate: kernels.Estimate, placed: list[Finding], points: np.ndarray
) -> list[Finding]:
    """The findings that are nearest to a cheaper method's points, at those points."""
    findings = [placed[at] for at in grid.region.match(points, _points_of(placed))]
    for finding, point in zip(findings, points, strict=True):
        finding.point = point
        finding.covariance, finding.bearing_residuals = kernels.error_at(
            estimate, finding.source, point
        )
    return sorted(findings, key=lambda finding: -finding.snr)


def _by_the_paper(
    grid: Grid, settings: Settings, covariance: np.ndarray, sync: str, hint: np.ndarray
) -> tuple[np.ndarray, Callable[[], np.ndarray]]:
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
    if fitted < asked:
        return [
            f"only {fitted} of the {asked} sources asked for were found: the rest are silent, too "
            "weak, or too close to another to tell apart"
        ]
    if fitted > asked:
        return [f"{fitted} sources are heard, but only {asked} asked for; ask for more, or auto"]
    return []
