"""Puts what was found into the fields of a fix."""

import math
from collections.abc import Mapping, Sequence

from ..model.fix import CONFIDENT_SQUARED_RADIUS, LOWEST_SNR_DB, Ellipse, SiteReport, Source
from ..model.scenario import Scenario
from .solving import Finding, Outcome

_LOWEST_SNR = 10 ** (LOWEST_SNR_DB / 10)


def _decibels(snr: float) -> float:
    return 10 * math.log10(max(snr, _LOWEST_SNR))


def _half_interval(variance: float) -> float:
    return min(math.sqrt(CONFIDENT_SQUARED_RADIUS[1] * variance), 180.0)


def source_from(scenario: Scenario, finding: Finding) -> Source:
    source = Source(snr_db=_decibels(finding.snr), covariance=finding.covariance)
    if scenario.search.finds_direction:
        azimuth, source.elevation = finding.point.tolist()
        source.azimuth = azimuth % 360 % 360  # the first gives 360 for a tiny negative angle
        source.azimuth_error = _half_interval(finding.covariance.item(0, 0))
        source.elevation_error = _half_interval(finding.covariance.item(1, 1))
        return source
    source.position, source.ellipse = finding.point, Ellipse.of(finding.covariance)
    if scenario.origin is not None:
        source.lat, source.lon, source.alt = scenario.origin.to_geodetic(finding.point)
    return source


def site_reports(
    scenario: Scenario,
    reasons: Mapping[str, str],
    outcome: Outcome | None = None,
    frequency_offsets: Sequence[float] | None = None,
) -> list[SiteReport]:
    reports = [
        SiteReport(name=site.name, used=site.name not in reasons, reason=reasons.get(site.name))
        for site in scenario.sites
    ]
    if outcome is None:
        return reports
    grid = outcome.grid
    snrs = outcome.signals.site_snrs(grid.manifold)
    for at, index in enumerate(grid.used):
        report = reports[index]
        report.snr_db = _decibels(snrs[at])
        if outcome.bearings and math.isfinite(outcome.bearings[at][0]):
            report.bearing, report.bearing_error, report.trust = outcome.bearings[at]
        report.bearing_residuals = [each.bearing_residuals[at] for each in outcome.findings]
        if frequency_offsets is not None and math.isfinite(frequency_offsets[index]):
            report.frequency_offset = float(frequency_offsets[index])
    return reports
