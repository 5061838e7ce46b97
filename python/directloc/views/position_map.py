"""Draws the map for a search of positions, and close-ups of its sources."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..model.fix import Ellipse, Fix, SiteReport, Source
from ..model.scenario import Scenario
from ..model.search import POSITION_AXES, Search
from ..model.steering import directions_of
from ..model.surface import Surface
from .shading import on_two_axes
from .shapes import (
    CAUTION,
    FAINT,
    FAULT,
    GRID_COLOUR,
    TEXT_COLOUR,
    Heatmap,
    Label,
    Line,
    Marks,
    Panel,
    heat_pixels,
    join_paths,
    polar_offset,
    shorten,
    square_around,
)
from .site_plans import HEADING_COLOUR, arrow
from .sources import StyledSource, strength, trails

_NOTABLE_RESIDUAL = 5.0
"""A site whose bearing misses a source by more than this many degrees is labelled with the miss."""


def shown_axes(search: Search) -> list[int]:
    """The axes to draw (0 east, 1 north, 2 up): east and north, unless the search is vertical."""
    if 2 not in search.free or len(search.free) == 3:
        return [0, 1]
    return [1, 2] if 1 in search.free else [0, 2]


def site_map(scenario: Scenario, fix: Fix | None = None) -> Panel:
    """The search area and the named sites, with their status if there is a fix."""
    search = scenario.search
    axes = shown_axes(search)
    positions = np.array([site.position[axes] for site in scenario.sites])
    reports = {report.name: report for report in fix.sites} if fix else {}
    for point, site in zip(positions, scenario.sites, strict=True):
        if (report := reports.get(site.name)) and report.position:
            point[:] = np.take(report.position, axes)
    panel = Panel(square_around(positions, 0.25), (_axis_name(axes[0]), _axis_name(axes[1])))
    routes = [site.route.positions[:, axes] for site in scenario.sites if site.route]
    panel.lines += [Line(route, GRID_COLOUR, 1.5) for route in routes]
    if search.follows:
        corners = np.array([search.low, search.high])[:, axes]
        panel.bounds = square_around(np.vstack([positions, *(routes or [corners])]), 0.25)
    elif not search.finds_direction:
        (left, bottom), (right, top) = np.array([search.low, search.high])[:, axes]
        area = np.array([(left, bottom), (right, bottom), (right, top), (left, top)])
        panel.bounds = square_around(np.vstack([positions, area]), 0.13)
        panel.lines.append(Line(area[[0, 1, 2, 3, 0]], GRID_COLOUR))

    middle = (panel.bounds[2] + panel.bounds[3]) / 2
    for site, point in zip(scenario.sites, positions, strict=True):
        status_text, colour = _site_status(reports.get(site.name))
        panel.marks.append(Marks(point[None], "triangle", colour, 15, rim=True))
        side = (0, 1 if point[1] > middle else -1)
        panel.labels.append(Label(point, shorten(site.name) + status_text, colour, side))
    return panel


def position_map(
    scenario: Scenario,
    fixes: Sequence[Fix],
    shown: list[StyledSource],
    surface: Surface | None,
    truth: np.ndarray,
) -> Panel:
    axes = shown_axes(scenario.search)
    panel = site_map(scenario, _with_last_known_positions(fixes) if fixes else None)
    if surface is not None:
        panel.heat = _heatmap(surface, scenario.search, axes)
    if scenario.moves:
        _add_drives(panel, scenario, fixes, truth)
    if fixes and axes == [0, 1]:
        panel.lines.append(Line(_bearings(scenario, fixes[-1]), FAINT, opacity=0.7))
    for colour, points, joined in trails([] if scenario.moves else fixes[:-1], shown):
        if joined:
            panel.lines.append(Line(points[:, axes], colour, 1.5, opacity=0.5))
        else:
            panel.marks.append(Marks(points[:, axes], "dot", colour, 5, opacity=0.55))
    for entry in shown:
        point = entry.source.point[axes]
        panel.lines.append(Line(_outline(entry.source, axes), entry.colour, 1.5, fill=0.15))
        panel.marks.append(Marks(point[None], "dot", entry.colour, 10, rim=True))
        panel.labels.append(Label(point, entry.name, TEXT_COLOUR, (1, 1)))
    if len(truth):
        panel.marks.append(Marks(truth[:, axes], "ring", TEXT_COLOUR, 16))
    return panel


def _with_last_known_positions(fixes: Sequence[Fix]) -> Fix:
    """The last fix, with any site that has lost its GPS put at its last known position."""
    positions = {site.name: site.position for fix in fixes for site in fix.sites if site.position}
    sites = [replace(site, position=positions.get(site.name)) for site in fixes[-1].sites]
    return replace(fixes[-1], sites=sites)


def _add_drives(panel: Panel, scenario: Scenario, fixes: Sequence[Fix], truth: np.ndarray) -> None:
    """Draws each moving site's path so far, and an arrow for its advised course.

    If the search area follows the site, the bounds are widened to the paths, truth and ellipses.
    """
    must_show = [np.reshape(panel.bounds, (2, 2)).T, truth[:, :2]]
    for number in range(len(scenario.sites)):
        reports = [fix.sites[number] for fix in fixes if number < len(fix.sites)]
        if path := [report.position[:2] for report in reports if report.position]:
            panel.lines.append(Line(np.array(path), TEXT_COLOUR, 1.5, opacity=0.6))
            must_show.append(np.array(path))
    must_show += [_outline(source, [0, 1]) for fix in fixes[-1:] for source in fix.sources]
    if scenario.search.follows:
        panel.bounds = square_around(np.vstack(must_show), 0.05)
    for report in fixes[-1].sites if fixes else []:
        if report.position and report.drive_towards is not None:
            length = (panel.bounds[1] - panel.bounds[0]) / 10
            advice_arrow = arrow(np.array(report.position[:2]), report.drive_towards, length)
            panel.lines.append(Line(advice_arrow, HEADING_COLOUR, 2))


def close_up(main: Panel, search: Search, entry: StyledSource) -> Panel:
    """The main panel zoomed to one source, whose ellipse may be smaller than its dot on the map."""
    outline = _outline(entry.source, shown_axes(search))
    bounds = square_around(outline, 0.3)
    return replace(main, bounds=bounds, axis_names=("", ""), heat=None, title=entry.name)


def _axis_name(axis: int) -> str:
    return f"{POSITION_AXES[axis].capitalize()} (m)"


def _site_status(report: SiteReport | None) -> tuple[str, str]:
    if report is None:
        return "", TEXT_COLOUR
    if not report.used:
        return "\nleft out", FAULT
    snr_text = "" if report.snr_db is None else f"\n{strength(report)}"
    worst = max(report.bearing_residuals, key=abs, default=0.0)
    if abs(worst) > max(_NOTABLE_RESIDUAL, report.bearing_error or 0):
        return f"{snr_text}, {worst:+.0f}° off", CAUTION
    return snr_text, TEXT_COLOUR


def _bearings(scenario: Scenario, fix: Fix) -> np.ndarray:
    """A ray along each array's measured bearing, to just past the source or across the search."""
    positions = {site.name: site.position for site in scenario.sites if site.channels > 1}
    rays = []
    for report in fix.sites:
        if not report.used or report.name not in positions:
            continue
        start = np.array(report.position or positions[report.name])
        if not fix.sources and report.bearing is not None:
            corners = np.array([scenario.search.low, scenario.search.high])[:, :2]
            length = np.hypot(*np.abs(corners - start[:2]).max(axis=0))
            rays.append(np.array([start[:2], start[:2] + polar_offset(report.bearing, length)]))
        for source, residual in zip(fix.sources, report.bearing_residuals, strict=False):
            to_source = source.point - start
            azimuth = directions_of(to_source)[0] + residual
            end = start[:2] + polar_offset(azimuth, 1.15 * np.hypot(*to_source[:2]))
            rays.append(np.array([start[:2], end]))
    return join_paths(rays)


def _outline(source: Source, axes: list[int]) -> np.ndarray:
    ellipse = source.ellipse
    if ellipse is None or axes != [0, 1]:
        ellipse = Ellipse.of(source.covariance[np.ix_(axes, axes)])
    return source.point[axes] + ellipse.outline()


def _heatmap(surface: Surface, search: Search, axes: list[int]) -> Heatmap | None:
    grid = on_two_axes(surface, search, tuple(POSITION_AXES[axis] for axis in axes))
    if grid is None:
        return None
    (x, y), levels = grid
    # Each grid point is the centre of its pixel.
    half_x, half_y = (x[1] - x[0]) / 2, (y[1] - y[0]) / 2
    bounds = (x[0] - half_x, x[-1] + half_x, y[0] - half_y, y[-1] + half_y)
    return Heatmap(heat_pixels(levels.T), bounds)
