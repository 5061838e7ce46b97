"""Assembles the picture of a run: the map or compass, its close-ups, and the text beside them."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timezone

import numpy as np
from numpy.typing import ArrayLike

from ..model.errors import DirectlocError
from ..model.fix import Fix, SiteReport
from ..model.scenario import Scenario
from ..model.surface import Surface
from .compass import compass, direction_at
from .position_map import close_up, position_map, shown_axes
from .shading import dynamic_range_db
from .shapes import CAUTION, FAINT, FAULT, HEAT, SOURCE_COLOURS, TEXT_COLOUR, Picture, Text, shorten
from .site_plans import HEADING_COLOUR
from .sources import (
    brief_description,
    description,
    geodetic_text,
    shown_signals,
    shown_sources,
    strength,
    with_source_names,
)

MAX_CLOSE_UPS = 3
_MAX_LISTED_SIGNALS = 20
# A time outside this range of seconds is not Unix time. It may count from a radio's start.
_CALENDAR_TIMES = (1e9, 1e10)


def compose(
    scenario: Scenario,
    fixes: Sequence[Fix],
    surface: Surface | None = None,
    truth: ArrayLike | None = None,
    span: str | None = None,
) -> Picture:
    """The picture that shows the last fix in full, and the others as trails.

    `truth` has a point for each transmitter. `span` replaces "window N" in the headline, for a fix
    that combines several windows.
    """
    search = scenario.search
    true_points = np.atleast_2d(np.asarray(truth if truth is not None else [], float))
    if not true_points.size:
        true_points = np.empty((0, len(search.axes)))
    points = [*true_points, *(source.point for fix in fixes for source in fix.sources)]
    if any(len(point) != len(search.axes) for point in points):
        raise DirectlocError(
            f"the map's scenario searches {', '.join(search.axes)}, but a fix or the truth has "
            "other coordinates; give the map the locator's scenario"
        )

    is_scan = bool(fixes) and fixes[-1].signal is not None
    shown = shown_signals(fixes) if is_scan else shown_sources(fixes[-1]) if fixes else []
    headline = _scan_headline(fixes) if is_scan else _headline(fixes, span)
    if is_scan:
        # Take the sites' status from the signal that most sites received in the last window.
        latest = [fix for fix in fixes if fix.window == fixes[-1].window]
        fullest = max(latest, key=lambda fix: sum(site.used for site in fix.sites))
        sites = [SiteReport(name=s.name, used=s.used, reason=s.reason) for s in fullest.sites]
        fixes = [*fixes, replace(fullest, sources=[], sites=sites)]
    if search.finds_direction:
        main, close_ups = compass(search, fixes, shown, surface, true_points), []
    else:
        main = position_map(scenario, fixes, shown, surface, true_points)
        close_ups = [close_up(main, search, entry) for entry in shown[:MAX_CLOSE_UPS]]

    notes = [Text(description(entry, search), entry.colour) for entry in shown]
    if is_scan:
        listed, close_ups = shown[:_MAX_LISTED_SIGNALS], []
        notes = [Text(brief_description(entry), entry.colour) for entry in listed]
        notes += [Text(f"and {len(shown) - len(listed)} more", FAINT)] * (len(shown) > len(listed))
    if fixes:
        notes += _site_notes(fixes[-1], on_map=not search.finds_direction)
        warnings = (with_source_names(warning, fixes[-1], shown) for warning in fixes[-1].warnings)
        notes += [Text(shorten(warning, 300), CAUTION) for warning in warnings]

    key = [Text("● fix, with its 95% bound", SOURCE_COLOURS[0])]
    key += [Text("○ truth")] if len(true_points) else []
    key += [Text("• earlier fixes", FAINT)] if len(fixes) > 1 and not scenario.moves else []
    key += [] if search.finds_direction else [Text("▲ site")]
    has_bearings = scenario.has_arrays and not (search.finds_direction or is_scan)
    key += [Text("— bearing", FAINT)] if has_bearings else []
    key += [Text("→ way to drive", HEADING_COLOUR)] if scenario.moves else []
    key += [Text(f"■ cost, 0 to -{dynamic_range_db(surface):.0f} dB", HEAT)] if surface else []
    return Picture(headline, main, close_ups, notes, key)


def readout(scenario: Scenario, x: float, y: float) -> str:
    """The coordinates of the point (x, y) of the main panel, as text for the cursor."""
    search = scenario.search
    if search.finds_direction:
        azimuth, elevation = direction_at(search, x, y)
        height = "" if elevation is None else f", elevation {elevation:.1f}°"
        return f"azimuth {azimuth:.1f}°{height}"
    first, second = axes = shown_axes(search)
    text = f"{x:.1f} m {search.axes[first]}, {y:.1f} m {search.axes[second]}"
    if scenario.origin is None:
        return text
    position = np.array(search.centre, float)
    position[axes] = x, y
    lat, lon, _ = scenario.origin.to_geodetic(position)
    return f"{geodetic_text(lat, lon)}   {text}"


def _scan_headline(fixes: Sequence[Fix]) -> Text:
    count = len({fix.signal for fix in fixes if fix.sources})
    parts = [f"{count} signal{'s' * (count != 1)} located", fixes[-1].method]
    return Text("  ·  ".join([*parts, f"window {fixes[-1].window}"]), TEXT_COLOUR)


def _headline(fixes: Sequence[Fix], span: str | None) -> Text:
    if not fixes:
        return Text("No fix yet", FAINT)
    fix = fixes[-1]
    found = f"{len(fix.sources)} source{'s' * (len(fix.sources) != 1)}"
    parts = [found if fix.status == "ok" else fix.status.replace("-", " ").capitalize()]
    parts += [fix.method, f"sync {fix.sync}", span or f"window {fix.window}"]
    if fix.time is not None and _CALENDAR_TIMES[0] < fix.time < _CALENDAR_TIMES[1]:
        parts.append(f"{datetime.fromtimestamp(fix.time, timezone.utc):%Y-%m-%d %H:%M:%S} UTC")
    elif fix.time is not None:
        parts.append(f"{fix.time:.1f} s")
    colour = {"ok": TEXT_COLOUR, "no-signal": FAINT, "no-range": CAUTION}.get(fix.status, FAULT)
    return Text("  ·  ".join(parts), colour)


def _site_notes(fix: Fix, on_map: bool) -> list[Text]:
    notes = []
    for report in fix.sites:
        name = shorten(report.name)
        if not report.used:
            notes.append(Text(f"{name} is left out: {shorten(report.reason or '', 200)}", FAULT))
        elif not on_map and report.snr_db is not None:
            notes.append(Text(f"{name}: {strength(report)}", FAINT))
    return notes
