"""Locates the strongest source from delays alone, where no array gives an angle."""

from typing import NamedTuple

import numpy as np

from ...directloc_python import kernels
from ..estimate import Estimate, SiteEstimate, SourceEstimate
from ..grid import Grid, each_source_in_turn
from ..messages import NO_FIT, NO_RANGE, roughly, source_warning
from .arrivals import Arrivals, measure_arrivals
from .delay_fix import DelayFix, locate_by_delays, stretched_to
from .first_path import LONGEST_ECHO
from .geometry import declared_errors, travel_times
from .sub_bands import ROUNDING_SAMPLES, SubBands

# A fit that leaves a larger share of the signal's energy has not lined the sites up.
MOST_UNEXPLAINED = 0.2

NOT_CONVERGED = "the fit of the delays did not converge, and may be wrong; check the clocks"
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
    "the sites' signals line up at no one set of delays, as with several transmitters or sky "
    "waves; choose one signal with --bandwidth, or raise --bands"
)
_NOWHERE = (
    "no place has these delays; check the sites' clocks, their positions and the order of their "
    "channels (a sky wave comes later than the ground allows)"
)
_NO_CROSSING = (
    "the delays do not cross: the signal is too narrow or weak for these distances, or it lies "
    "far outside the sites or in line with them; use --memory, or add a site to one side"
)
_MAY_ALIAS = (
    "the delays of the search area are too long for so few bands, so a signal that repeats itself "
    "may be misplaced; raise --bands, or narrow the search"
)


class Refusal(NamedTuple):
    """Why a window's delays give no place."""

    status: str
    cause: str


def solve_single_antennas(grid: Grid, sub_bands: SubBands) -> Estimate:
    snrs = sub_bands.channel_snrs()
    site_snrs = zip(grid.used, grid.site_sums(snrs) / grid.sizes, strict=True)
    estimate = Estimate(sync="time", sites={at: SiteEstimate(snr) for at, snr in site_snrs})
    found = signal_refusal(grid, sub_bands) or _locate(grid, sub_bands)
    if isinstance(found, Refusal):
        estimate.status, estimate.warnings = found.status, [found.cause]
        return estimate
    arrivals, fix = found
    point = grid.inside(fix.point)
    covariance = stretched_to(grid, fix.covariance, point, np.vstack([fix.point, fix.peaks[1:]]))
    outside = 1.0 * (point != fix.point)[grid.free]
    # Whether there is a range is a matter of geometry, so it is judged without the echoes.
    linear = np.linalg.inv(fix.information)
    place = kernels.SourcePosterior(point, linear, fix.information, outside, np.inf)
    if kernels.status_of(grid.manifold, place) != "ok":
        estimate.status, estimate.warnings = NO_RANGE, [*fix.warnings, _NO_CROSSING]
        return estimate

    place.covariance = covariance
    whole = grid.embedding @ covariance @ grid.embedding.T
    estimate.sources = [SourceEstimate(point, whole, float(snrs.mean()))]
    for site in estimate.sites.values():
        site.bearing_residuals = [0.0]
    estimate.surface = lambda: grid.surface(_agreement_map(grid, arrivals.delays - fix.excesses))
    diagnostics = kernels.source_diagnostics(grid.manifold, place)
    estimate.warnings = [
        *fix.warnings,
        *(f"the source {source_warning(grid, each)}" for each in diagnostics),
        *_ambiguity(grid, fix),
        *[NOT_CONVERGED] * (not arrivals.converged),
        *(
            f"site {grid.sites[at].name} shares no signal with the others; unless it is too far or "
            "blocked, check its antenna and clock"
            for at in np.flatnonzero(~arrivals.detected)
        ),
    ]
    lags = (arrivals.delays - sub_bands.removed_delays)[arrivals.detected]
    is_unaligned = np.ptp(lags) * sub_bands.sample_rate > ROUNDING_SAMPLES
    if is_unaligned and _may_alias(grid, sub_bands, 1 / sub_bands.spacing):
        estimate.warnings.append(_MAY_ALIAS)
    return estimate


def signal_refusal(grid: Grid, sub_bands: SubBands) -> Refusal | None:
    """What in the signal itself makes its delays worthless."""
    if not sub_bands.is_shared:
        return Refusal("no-signal", _NOT_SHARED)
    if not (sub_bands.is_wide and len(sub_bands.eigenvectors(1).offsets)):
        return Refusal(NO_RANGE, _NARROW)
    period = sub_bands.leakage.period
    if period and _may_alias(grid, sub_bands, period / sub_bands.sample_rate):
        return Refusal(NO_RANGE, _REPEATS)
    return None


def _locate(grid: Grid, sub_bands: SubBands) -> Refusal | tuple[Arrivals, DelayFix]:
    arrivals = measure_arrivals(grid, sub_bands, sub_bands.removed_delays, np.inf)
    needed = len(grid.free) + 1
    if (count := int(arrivals.detected.sum())) < 2:
        return Refusal("no-signal", _NOT_SHARED)
    if count < needed:
        cause = f"only {count} sites share the signal, and its delays need {needed}"
        return Refusal("too-few-sites", cause)
    # Echoes bend the response only of a signal that is wide enough to resolve them.
    if arrivals.unexplained > MOST_UNEXPLAINED and arrivals.resolution > LONGEST_ECHO:
        return Refusal(NO_FIT, _SEVERAL)
    fix = locate_by_delays(grid, arrivals)
    # A delay that is off by more than a wave takes to cross all the sites tells nothing.
    crossing = np.linalg.norm(np.ptp(grid.positions, axis=0)) / grid.speed
    errors = np.abs(fix.excesses - np.nanmedian(fix.excesses))
    if np.count_nonzero(errors < crossing + 3 * (arrivals.errors + declared_errors(grid))) < needed:
        return Refusal(NO_FIT, _NOWHERE)
    return arrivals, fix


def _may_alias(grid: Grid, sub_bands: SubBands, period: float) -> bool:
    """Whether the search holds delays `period` seconds apart that nothing has told apart."""
    if sub_bands.is_lined_up:
        return False
    times = travel_times(grid, _lattice(grid, np.minimum(grid.fine_nodes, 16)))
    return max(np.ptp(times - own, axis=1).max() for own in times) > period


def _lattice(grid: Grid, counts: np.ndarray) -> np.ndarray:
    """(points, axes) over the search, with `counts` nodes on each axis."""
    ticks = [
        np.linspace(low, high, count, endpoint=axis > 0 or not grid.search.wraps)
        for axis, (low, high, count) in enumerate(zip(grid.low, grid.high, counts, strict=True))
    ]
    return np.stack(np.meshgrid(*ticks, indexing="ij"), axis=-1).reshape(-1, len(counts))


def _agreement_map(grid: Grid, delays: np.ndarray) -> np.ndarray:
    """In dB on the search's grid, how well each place explains these delays."""
    residuals = delays[:, None] - travel_times(grid, _lattice(grid, np.array(grid.fine_nodes)))
    return each_source_in_turn(1, lambda _: -np.nanstd(residuals, axis=0))


def _ambiguity(grid: Grid, fix: DelayFix) -> list[str]:
    other = max(fix.peaks, key=lambda peak: float(np.linalg.norm(peak - fix.point)))
    return [
        f"the source is ambiguous: a place near {roughly(grid, other)} has the same delays, and "
        "the error covers both; narrow the search, or add a site off the line of the others"
    ] * (len(fix.peaks) > 1)
