"""From the covariance of the channels in use to sources, for every method."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from .grid import Grid, each_source_in_turn
from .likelihood.counting import MOST_UNASKED
from .likelihood.estimate import Estimate, estimate_sources
from .likelihood.uncertainty import covariances_of, misfit_warnings
from .methods import MOST_COUNTED, SPECTRA, Settings
from .paper.criteria import PaperCriterion
from .paper.maximising import alternating_projection, highest_peaks, projection_map, spectrum_map
from .signals import Signals, find_signals

_STRAYS = "other signals were set aside: a DC spike, a spur, or more sources than were asked for"


@dataclass
class Finding:
    point: np.ndarray
    covariance: np.ndarray
    snr: float
    bearing_residuals: np.ndarray
    """One for each site in use."""


@dataclass
class Outcome:
    grid: Grid
    signals: Signals
    status: str = "ok"
    findings: list[Finding] = field(default_factory=list)
    """Strongest first."""
    warnings: list[str] = field(default_factory=list)
    misfit: float = 0.0
    """How many times more the fit leaves than noise explains, or 0 if noise explains it."""
    draw_map: Callable[[], np.ndarray] | None = None
    """Works out the cost surface, in dB."""


def signals_for(
    grid: Grid, settings: Settings, covariance: np.ndarray, snapshots: float
) -> Signals:
    asked = settings.sources or 0
    expected = 1 if settings.coherent else asked
    looked_for = max(asked + MOST_UNASKED, MOST_COUNTED)
    return find_signals(grid, covariance, snapshots, settings.sync, expected, looked_for)


def solve(grid: Grid, settings: Settings, covariance: np.ndarray, snapshots: float) -> Outcome:
    """The likelihood is fitted whatever the method: it gives the count, the SNR and the error."""
    signals = signals_for(grid, settings, covariance, snapshots)
    if settings.method.startswith("mvdr"):
        # Refuses a singular covariance, with a signal in it or not.
        PaperCriterion(grid, covariance, settings.method, 1, signals.sync, settings.loading)
    if signals.rank == 0:
        outcome = Outcome(grid, signals, "no-signal")
        if snapshots < 8:
            outcome.warnings.append("too few snapshots to tell signal from noise; use more")
        return outcome

    asked = settings.sources or 1
    most = settings.most_sources(grid.sizes.tolist(), len(grid.free), signals.sync)
    if asked > most and (signals.rank >= most or settings.coherent):
        clock = "share no clock and " if signals.sync == "none" else ""
        cause = f"the sites in use {clock}can resolve at most {most} sources, not {asked}"
        return Outcome(grid, signals, "too-few-sites", warnings=[cause])
    return report(settings, covariance, estimate_sources(grid, signals, settings, most))


def report(settings: Settings, covariance: np.ndarray, estimate: Estimate) -> Outcome:
    fitting, consensus = estimate.fitting, estimate.consensus
    solution = consensus.solution
    grid, signals = fitting.grid, fitting.signals
    snr = fitting.likelihood.powers(solution, signals.strengths).sum(axis=0) / len(covariance)
    partners = np.argsort(-snr)[: settings.sources].tolist()
    points = _inside(grid, solution.points, estimate.bounded.points)[partners]
    outcome = Outcome(grid, signals)
    if consensus.misfits:
        outcome.misfit = estimate.bounded.misfit / fitting.freedom
    if settings.method == "ml":
        outcome.draw_map = lambda: each_source_in_turn(
            len(partners),
            lambda at: fitting.scan_instead(estimate.bounded, partners[at], grid.fine_steering),
        )
    else:
        points, outcome.draw_map = _by_the_paper(grid, settings, covariance, signals.sync, points)
        partners = grid.match(points, solution.points)
        order = np.argsort(-snr[partners])
        points, partners = points[order], [partners[at] for at in order]

    covariances, causes = covariances_of(estimate, points, partners)
    residuals = fitting.likelihood.bearing_residuals(solution, consensus.misfits)
    residuals = residuals[:, partners]
    if (points != solution.points[partners]).any():
        residuals += _turns(grid, points, solution.points[partners])
        residuals = (residuals + 180) % 360 - 180
    outcome.findings = [
        Finding(*parts)
        for parts in zip(points, covariances, snr[partners], residuals.T, strict=True)
    ]
    outcome.warnings = [
        *_count_warnings(settings, fitting.sources, len(points)),
        *misfit_warnings(grid, consensus),
        *([_STRAYS] if signals.strays else []),
        *causes,
    ]
    return outcome


def _inside(grid: Grid, points: np.ndarray, bounded: np.ndarray) -> np.ndarray:
    """`points`, or the best fit within the search area for any that have left it."""
    if not grid.on_edge(points).any():
        return points
    outside = grid.on_edge(points).any(axis=1) & grid.on_edge(bounded).any(axis=1)
    inside = np.where(outside[:, None], bounded, points)
    return np.where(grid.on_edge(inside), np.clip(inside, grid.low, grid.high), inside)


def _by_the_paper(
    grid: Grid, settings: Settings, covariance: np.ndarray, sync: str, hint: np.ndarray
) -> tuple[np.ndarray, Callable[[], np.ndarray]]:
    signals = 1 if settings.coherent else len(hint)
    criterion = PaperCriterion(grid, covariance, settings.method, signals, sync, settings.loading)
    if settings.method in SPECTRA:
        return highest_peaks(grid, criterion, hint), lambda: spectrum_map(grid, criterion)
    points = alternating_projection(grid, criterion, hint)
    return points, lambda: projection_map(grid, criterion, points)


def _turns(grid: Grid, points: np.ndarray, others: np.ndarray) -> np.ndarray:
    """(sites, points) degrees clockwise from each point's bearing to the other's."""
    if grid.search.finds_direction:
        return others[:, 0] - points[:, 0]
    as_complex = np.array([1j, 1, 0])  # north is real, so that clockwise is positive
    sites = (grid.positions @ as_complex)[:, None]
    return np.angle((others @ as_complex - sites) * (points @ as_complex - sites).conj(), deg=True)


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
