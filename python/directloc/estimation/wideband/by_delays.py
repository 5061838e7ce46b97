"""Starts the fit of the bands from delays alone, and reports it where no array gives an angle."""

from dataclasses import dataclass

import numpy as np

from ...directloc_python import kernels
from ...model.fix import CONFIDENT_SQUARED_RADIUS
from ..by_angles import without_sources
from ..doubts import NO_FIT, NO_RANGE, roughly, source_warning
from ..estimate import Estimate, SourceEstimate
from ..grid import Grid
from .band_fitting import BandFits, BandFitting
from .clocks import Timing, reaching, weigh_starts
from .crossings import agreement_map, crossings, delay_range
from .delays import Arrivals, travel_times
from .spectra import Spectra

# Of the signal: a fit that leaves more has not lined the sites up.
MOST_UNEXPLAINED = 0.2
# Of the time that a wave takes to cross the sites: delays that are further off tell no place.
_MOST_EXCESS = 0.05
# In samples. Rounding and the recordings' own times move the sites' delays by less.
_FOLLOWED = 2
# The weight of a site whose delay shows no peak.
_UNHEARD = 1e-4

_NOT_SHARED = (
    "the sites share no signal; if one is on the air, check their clocks and their tuning, or "
    "use longer windows or --memory"
)
_NARROW = (
    "the signal is too narrow to have delays: apart from any carrier it must fill more than three "
    "bands; raise --bands or make it auto, or add arrays"
)
_REPEATS = (
    "the signal repeats itself within the delays of the search area, so many places fit; narrow "
    "the search, or add arrays"
)
_SEVERAL = (
    "the sites' signals line up at no one set of delays, as with several transmitters or strong "
    "echoes; choose one signal with --bandwidth, or raise --bands"
)
_NOWHERE = (
    "no place has these delays; check the sites' clocks, their positions and the order of their "
    "channels (a sky wave comes later than the ground allows)"
)
_VAGUE = (
    "the delays do not cross: the signal is too narrow or weak for these distances, or it lies "
    "far outside the sites or in line with them; use --memory, or add a site to one side"
)
_UNSEEN = (
    "the delays of the search area are too long for so few bands, so a signal that repeats itself "
    "may be misplaced; raise --bands, or narrow the search"
)


@dataclass
class Obstacle:
    """Why a window's delays give no place."""

    status: str
    cause: str


def obstacle_to(fitting: BandFitting, spectra: Spectra) -> Obstacle | None:
    """What in the signal itself makes the delays of single antennas worthless."""
    if not spectra.is_shared:
        return Obstacle("no-signal", _NOT_SHARED)
    if not (spectra.is_wide and fitting.bands):
        return Obstacle(NO_RANGE, _NARROW)
    period = spectra.leakage.period
    is_near = period and period / spectra.sample_rate < delay_range(fitting.grid)
    return Obstacle(NO_RANGE, _REPEATS) if is_near and not _is_followed(fitting, spectra) else None


def _is_followed(fitting: BandFitting, spectra: Spectra) -> bool:
    """Whether the delays taken out were the signal's own, which takes one clear peak."""
    nominal = travel_times(fitting.grid, np.array(fitting.grid.search.centre))
    return bool(np.ptp(fitting.removed - nominal) * spectra.sample_rate > _FOLLOWED)


def fits_from_delays(fitting: BandFitting, arrivals: Arrivals) -> list[BandFits]:
    """Of one source, from each place where its delays cross."""
    grid = fitting.grid
    if arrivals.heard.sum() <= len(grid.free):
        return []
    rough = np.diag((grid.sides / 8) ** 2)
    return [
        fitting.fit(start, rough, fitting.beams(start), [arrivals])
        for start in crossings(grid, arrivals, float(fitting.lateness.max()))
    ]


def solve_by_delays(grid: Grid, spectra: Spectra, removed: np.ndarray) -> Estimate:
    """The strongest source."""
    strengths = np.sqrt(spectra.channel_snrs())[:, None]
    signals = kernels.SignalSubspace("time", strengths, strengths, spectra.whitening)
    estimate = without_sources(grid, signals, "ok")
    found = _search(BandFitting(grid, spectra, 1, removed, np.ones(len(removed))), spectra)
    if isinstance(found, Obstacle):
        estimate.status, estimate.warnings = found.status, [found.cause]
        return estimate
    fitting, arrivals, (best, *rivals) = found
    point = grid.inside(best.points[0])
    outside = 1.0 * (point != best.points[0])[grid.free]
    place = kernels.SourcePosterior(
        point, best.covariance, np.linalg.inv(best.covariance), outside, np.inf
    )
    if kernels.status_of(grid.manifold, place) != "ok":
        estimate.status, estimate.warnings = NO_RANGE, [*best.warnings(grid), _VAGUE]
        return estimate

    twins = [
        rival
        for rival in rivals
        if _distance(grid, rival.points[0], best) > CONFIDENT_SQUARED_RADIUS[2]
    ]
    others = np.vstack([each.points for each in (best, *twins)])
    spread = best.covariance + sum(twin.covariance for twin in twins)
    place.covariance = reaching(grid, spread, point, others)
    whole = grid.embedding @ place.covariance @ grid.embedding.T
    estimate.sources = [SourceEstimate(point, whole, float(np.mean(strengths**2)))]
    for site in estimate.sites.values():
        site.bearing_residuals = [0.0]
    estimate.surface = lambda: grid.surface(agreement_map(grid, arrivals))
    doubts = kernels.source_diagnostics(grid.manifold, place)
    estimate.warnings = [
        *best.warnings(grid),
        *(f"the source {source_warning(grid, doubt)}" for doubt in doubts),
        *(_two_answers(grid, twin.points[0]) for twin in twins[:1]),
        *(
            f"site {site.name} shares no signal with the others; check its antenna and clock"
            for site, is_heard in zip(grid.sites, arrivals.heard, strict=True)
            if not is_heard
        ),
    ]
    left = np.ptp((arrivals.delays - removed)[arrivals.heard]) * spectra.sample_rate
    if left > _FOLLOWED and delay_range(grid) * spectra.spacing > 1:
        estimate.warnings += [] if _is_followed(fitting, spectra) else [_UNSEEN]
    return estimate


def _search(
    fitting: BandFitting, spectra: Spectra
) -> Obstacle | tuple[BandFitting, Arrivals, list[Timing]]:
    grid = fitting.grid
    if obstacle := obstacle_to(fitting, spectra):
        return obstacle
    arrivals = fitting.arrivals_from_anywhere()
    if (heard := int(arrivals.heard.sum())) < 2:
        return Obstacle("no-signal", _NOT_SHARED)
    if heard <= len(grid.free):
        cause = f"only {heard} sites share the signal, and its delays need {len(grid.free) + 1}"
        return Obstacle("too-few-sites", cause)
    fitting = fitting.weighted(np.where(arrivals.heard, 1, _UNHEARD))
    tried = fits_from_delays(fitting, arrivals)
    loose = min((fits.loose for fits in tried), key=lambda fit: fit.misfit)
    unexplained = max(fitting.unexplained(loose), fitting.unexplained_beside_carrier(loose))
    if unexplained > MOST_UNEXPLAINED:
        return Obstacle(NO_FIT, _SEVERAL)
    if (noise := fitting.noise_scale(loose)) > 1:
        # What bends the phases is counted as noise. The declared errors stay as they are.
        fitting = fitting.weighted(noise**-0.5)
        tried = fits_from_delays(fitting, arrivals)
    timings = weigh_starts(grid, tried, 1.0)
    crossing_time = np.linalg.norm(np.ptp(grid.positions, axis=0)) / grid.speed
    has_spare = heard > len(grid.free) + 1
    if timings[0].suspect is None and timings[0].excess > _MOST_EXCESS * crossing_time * has_spare:
        return Obstacle(NO_FIT, _NOWHERE)
    return fitting, arrivals, timings


def _distance(grid: Grid, point: np.ndarray, timing: Timing) -> float:
    """Squared, in sigmas."""
    offset = grid.difference(point, timing.points[0])[grid.free]
    return float(offset @ np.linalg.solve(timing.covariance, offset))


def _two_answers(grid: Grid, point: np.ndarray) -> str:
    return (
        f"the source is ambiguous: a place near {roughly(grid, point)} has the same delays, and "
        "the error covers both; narrow the search, or add a site off the line of the others"
    )
