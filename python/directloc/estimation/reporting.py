"""Puts what was found into the fields of a fix."""

import math
from collections.abc import Mapping, Sequence

from ..model.fix import CONFIDENT_SQUARED_RADIUS, LOWEST_SNR_DB, Ellipse, SiteReport, Source
from ..model.scenario import Scenario
from .solving import Finding, Outcome


def _decibels(snr: float) -> float:
    return 10 * math.log10(max(snr, 10 ** (LOWEST_SNR_DB / 10)))


def source_from(scenario: Scenario, finding: Finding) -> Source:
    source = Source(snr_db=_decibels(finding.snr), covariance=finding.covariance)
    if scenario.search.finds_direction:
        azimuth, source.elevation = finding.point.tolist()
        source.azimuth = azimuth % 360 % 360  # the first gives 360 for a tiny negative angle
        source.azimuth_error, source.elevation_error = (
            min(math.sqrt(CONFIDENT_SQUARED_RADIUS[1] * finding.covariance.item(at, at)), 180.0)
            for at in (0, 1)
        )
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
    strengths = outcome.signals.strengths.tolist()
    for at, index in enumerate(grid.used):
        report = reports[index]
        own = strengths[grid.slices[at]]
        report.snr_db = _decibels(sum(abs(value) ** 2 for row in own for value in row) / len(own))
        if outcome.sites and math.isfinite((belief := outcome.sites[at]).bearing):
            report.bearing, report.bearing_error = belief.bearing, belief.bearing_error
            report.trust = belief.trust
        report.bearing_residuals = [float(each.bearing_residuals[at]) for each in outcome.findings]
        if frequency_offsets is not None and math.isfinite(frequency_offsets[index]):
            report.frequency_offset = float(frequency_offsets[index])
    return reports
