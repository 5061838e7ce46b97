"""From the covariance of the channels in use to sources, for every method."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..directloc_python import kernels
from .grid import Grid, each_source_in_turn
from .likelihood.counting import MOST_UNASKED
from .methods import MOST_COUNTED, SPECTRA, Settings
from .paper.criteria import PaperCriterion, SingularCovariance
from .paper.maximising import alternating_projection, highest_peaks, projection_map, spectrum_map
from .posterior.beliefs import Belief
from .posterior.inference import Estimate, estimate_sources
from .posterior.verdicts import WHY_NO_SOURCE, site_warnings, source_warnings, status_of
from .signals import Signals, find_signals
from .window import Window

_SPURS = "other signals were set aside: a DC spike, a spur, or more sources than were asked for"


@dataclass
class Finding:
    point: np.ndarray
    covariance: np.ndarray
    snr: float
    bearing_residuals: list[float]
    """One for each site in use."""


@dataclass
class Outcome:
    grid: Grid
    signals: Signals
    status: str = "ok"
    findings: list[Finding] = field(default_factory=list)
    """Strongest first."""
    sites: list[kernels.SiteBelief] = field(default_factory=list)
    """For each site in use, of the strongest source, even if that was not placed."""
    warnings: list[str] = field(default_factory=list)
    misfit: float = 0.0
    """How many times more the fit leaves than noise explains, or 0 if noise explains it."""
    draw_map: Callable[[], np.ndarray] | None = None
    """Works out the cost surface, in dB."""

    def set_site_snrs(self, snrs: np.ndarray) -> None:
        """For a covariance whose noise is not all the receivers', so that its own read too low."""
        grid = self.grid
        apparent = grid.site_sums(np.abs(self.signals.strengths) ** 2).sum(axis=1) + 1e-30
        powers = np.maximum(snrs * grid.sizes, apparent)
        scales = np.sqrt(powers / apparent)[grid.site_of, None]
        self.signals = replace(self.signals, strengths=self.signals.strengths * scales)
        for finding in self.findings:
            finding.snr *= powers.sum() / apparent.sum()


def signals_for(
    grid: Grid,
    settings: Settings,
    covariance: np.ndarray,
    snapshots: float,
    surplus: Sequence[float] = (),
) -> Signals:
    asked = settings.sources or 0
    expected = 1 if settings.coherent else asked
    looked_for = max(asked + MOST_UNASKED, MOST_COUNTED)
    return find_signals(grid, covariance, snapshots, settings.sync, expected, looked_for, surplus)


def solve(grid: Grid, settings: Settings, window: Window) -> Outcome:
    """The likelihood is fitted whatever the method: it gives the count, the SNR and the error."""
    covariance, snapshots = window.bands[0], window.snapshots
    signals = signals_for(grid, settings, covariance, snapshots, window.surplus)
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
    fitting, solution, beliefs = estimate.fitting, estimate.solution, estimate.beliefs
    grid, signals = fitting.grid, fitting.signals
    powers = zip(*fitting.likelihood.powers(solution, signals.strengths).tolist(), strict=True)
    snr = [sum(at_sites) / len(covariance) for at_sites in powers]
    ranked = sorted(range(len(snr)), key=lambda source: -snr[source])
    statuses = [status_of(grid, belief) for belief in beliefs]
    placed = [source for source in ranked if statuses[source] == "ok"]
    partners = placed[: settings.sources]
    leading = [beliefs[source] for source in partners or ranked[:1]]
    outcome = Outcome(grid, signals, sites=leading[0].sites, misfit=estimate.misfit)
    outcome.warnings = site_warnings(grid, leading) + ([_SPURS] if signals.spurs else [])
    if not partners:
        outcome.status = statuses[ranked[0]]
        outcome.warnings.append(WHY_NO_SOURCE[outcome.status])
        return outcome

    points = [beliefs[source].point for source in partners]
    if settings.method == "ml":
        outcome.draw_map = lambda: each_source_in_turn(
            len(partners),
            lambda at: fitting.scan_instead(solution, partners[at], grid.fine_steering),
        )
    else:
        try:
            found, outcome.draw_map = _by_the_paper(
                grid, settings, covariance, signals.sync, np.array(points)
            )
        except SingularCovariance as fault:
            return Outcome(grid, signals, "bad-input", warnings=[str(fault)])
        partners = [placed[at] for at in grid.match(found, estimate.points[placed])]
        order = sorted(range(len(found)), key=lambda at: -snr[partners[at]])
        points, partners = list(found[order]), [partners[at] for at in order]

    outcome.warnings += _count_warnings(settings, len(placed), len(points))
    for number, (point, source) in enumerate(zip(points, partners, strict=True), start=1):
        outcome.findings.append(_finding(grid, beliefs[source], point, snr[source]))
        others = [each[source] for each in estimate.ambiguities]
        name = f"source {number}" if len(partners) > 1 else "the source"
        outcome.warnings += [
            f"{name} {why}"
            for why in source_warnings(grid, beliefs[source], others, len(beliefs) == 1)
        ]
    return outcome


def _finding(grid: Grid, belief: Belief, point: np.ndarray, snr: float) -> Finding:
    """A point that a cheaper method chose has its distance from the posterior's as more error."""
    spread = belief.covariance
    if point is not belief.point:
        offset = grid.difference(point, belief.point)[grid.free]
        spread = spread + offset * offset[:, None]
    turns = (
        site.bearing - fixed
        for site, fixed in zip(belief.sites, grid.bearings_of(point), strict=True)
    )
    residuals = [0.0 if math.isnan(turn) else math.remainder(turn, 360) for turn in turns]
    return Finding(point, grid.embedding.dot(spread).dot(grid.embedding.T), snr, residuals)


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
