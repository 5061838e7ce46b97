"""When, how strongly and from where a signal was last heard. It outlasts the signal's silences."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from ..model.fix import VAGUEST_BEARING, Fix, SiteReport
from ..model.scenario import Scenario
from ..model.site import Site
from .sources import hears_only_noise

_KEPT_BEARINGS = 30
"""For each site: three seconds of the usual windows."""


class RelativeBearing(NamedTuple):
    """Degrees clockwise from the front of a vehicle, or of an array that stands still."""

    time: float
    degrees: float
    heading: float | None
    """The vehicle's at that time, if it was known."""


@dataclass(frozen=True)
class Hearing:
    """The mappings are by site name. Bearings are in the order of their times."""

    heard_at: float | None = None
    snr_db: float | None = None
    bearings: Mapping[str, tuple[RelativeBearing, ...]] = field(default_factory=dict)
    courses: Mapping[str, float] = field(default_factory=dict)
    """The course that each vehicle was last advised to drive."""
    was_heard_alone: bool = False
    """Whether one window was enough to hear it, with no help from memory."""

    def after(self, fix: Fix, now: float, scenario: Scenario) -> Hearing:
        advised = {s.name: s.drive_towards for s in fix.sites if s.drive_towards is not None}
        courses = {**self.courses, **advised}
        # A signal that no single window has shown is one that only their sum can, so it is heard.
        is_remembered = fix.from_memory and self.was_heard_alone
        if is_remembered or not _is_on_the_air(fix, scenario):
            return replace(self, courses=courses)
        bearings = dict(self.bearings)
        for site, report in zip(scenario.sites, fix.sites, strict=False):
            degrees = _relative_bearing(site, report, scenario)
            if degrees is not None:
                kept = bearings.get(site.name, ())[1 - _KEPT_BEARINGS :]
                bearings[site.name] = (*kept, RelativeBearing(now, degrees, report.heading))
        has_own_level = fix.sources and not scenario.moves
        level = fix.sources[0].snr_db if has_own_level else strongest_level(fix)
        return Hearing(now, level, bearings, courses, not fix.from_memory)


def strongest_level(fix: Fix) -> float | None:
    """The highest SNR at any site, in dB, or None if no site receives the signal."""
    levels = (site.snr_db for site in fix.sites if not hears_only_noise(site))
    return max((level for level in levels if level is not None), default=None)


def _is_on_the_air(fix: Fix, scenario: Scenario) -> bool:
    # A drive's sources and status tell of the whole way so far, and only its levels of the present.
    if not scenario.moves and (fix.sources or fix.status in ("no-range", "no-fit")):
        return True
    return fix.status != "no-signal" and strongest_level(fix) is not None


def _relative_bearing(site: Site, report: SiteReport, scenario: Scenario) -> float | None:
    """Only a vehicle and a direction finder have a compass."""
    if site.moves or not scenario.search.finds_direction:
        return report.relative_bearing
    if report.bearing is None or (report.bearing_error or 0) >= VAGUEST_BEARING:
        return None
    return (report.bearing - site.heading) % 360
