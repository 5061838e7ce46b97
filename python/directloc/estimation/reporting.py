"""Makes the fix that the user sees from a solver's estimate and the warnings about its input."""

import math

from ..model.fix import CONFIDENT_SQUARED_RADIUS, LOWEST_SNR_DB, Ellipse, Fix, SiteReport, Source
from ..model.geodesy import Origin
from ..model.scenario import Scenario
from ..windows.window import Window
from .diagnoses.screening import Screening
from .estimate import Estimate, SiteEstimate, SourceEstimate
from .methods import Settings

_LOWEST_SNR = 10 ** (LOWEST_SNR_DB / 10)


def fix_from(
    scenario: Scenario,
    settings: Settings,
    window: Window,
    screening: Screening,
    estimate: Estimate,
    wiring_warnings: list[str],
) -> Fix:
    assert window.frequency
    origin = screening.origin or scenario.origin
    warnings = [
        warning
        for site in scenario.sites
        if site.calibration
        and (warning := site.calibration.frequency_warning(site.name, window.frequency))
    ]
    warnings += screening.warnings + wiring_warnings + estimate.warnings
    sync = estimate.sync
    if estimate.status == "bad-input" and screening.fault:
        warnings.append(screening.fault)
        sync = "time" if settings.sync == "time" and not scenario.moves else "none"
    return Fix(
        window=window.number,
        time=window.time,
        snapshots=int(window.samples),
        method=settings.method,
        sync=sync,
        status=estimate.status,
        from_memory=estimate.from_memory or None,
        sources=[_source(each, origin) for each in estimate.sources],
        sites=[
            _site_report(site.name, index, window, screening, estimate.sites.get(index), origin)
            for index, site in enumerate(scenario.sites)
        ],
        warnings=warnings,
    )


def moving_site_reports(scenario: Scenario, screening: Screening) -> list[SiteReport]:
    """Only the pose of each site that moves, or the reason why it has none."""
    origin, sites = screening.origin or scenario.origin, enumerate(scenario.sites)
    return [_placed_site(site.name, at, screening, origin) for at, site in sites if site.moves]


def _decibels(snr: float) -> float:
    return 10 * math.log10(max(snr, _LOWEST_SNR))


def _half_interval(variance: float) -> float:
    return min(math.sqrt(CONFIDENT_SQUARED_RADIUS[1] * variance), 180.0)


def _source(found: SourceEstimate, origin: Origin | None) -> Source:
    source = Source(snr_db=_decibels(found.snr), covariance=found.covariance)
    if len(found.point) == 2:
        azimuth, source.elevation = found.point.tolist()
        source.azimuth = azimuth % 360 % 360  # one % gives 360 for a tiny negative angle
        source.azimuth_error = _half_interval(found.covariance.item(0, 0))
        source.elevation_error = _half_interval(found.covariance.item(1, 1))
        return source
    source.position, source.ellipse = found.point, Ellipse.of(found.covariance)
    if origin is not None:
        source.lat, source.lon, source.alt = origin.to_geodetic(found.point)
    return source


def _placed_site(name: str, index: int, screening: Screening, origin: Origin | None) -> SiteReport:
    reason = screening.reasons.get(name)
    report = SiteReport(name=name, used=reason is None, reason=reason)
    if pose := screening.poses.get(index):
        report.position = list(pose.position)
        report.heading = None if math.isnan(pose.heading) else pose.heading % 360
        if origin:
            report.lat, report.lon, _ = origin.to_geodetic(pose.position)
    return report


def _site_report(
    name: str,
    index: int,
    window: Window,
    screening: Screening,
    found: SiteEstimate | None,
    origin: Origin | None,
) -> SiteReport:
    report = _placed_site(name, index, screening, origin)
    if found is None:
        return report
    report.snr_db = None if found.snr is None else _decibels(found.snr)
    report.bearing, report.bearing_error = found.bearing, found.bearing_error
    report.trust, report.bearing_residuals = found.trust, found.bearing_residuals
    report.turn, report.drive_towards = found.turn, found.drive_towards
    report.relative_bearing = found.relative_bearing
    offsets = window.frequency_offsets
    if offsets is not None and math.isfinite(offsets[index]):
        report.frequency_offset = float(offsets[index])
    return report
