"""Draws the polar plot for a search of directions.

North is up, and the rim has radius 1. The radius shows the cost or, where elevation is searched,
the angle from the zenith.
"""

from collections.abc import Sequence

import numpy as np

from ..model.fix import Ellipse, Fix
from ..model.search import DIRECTION_AXES, Search
from ..model.steering import directions_of
from ..model.surface import Surface
from .shading import dynamic_range_db, levels_of, on_two_axes
from .shapes import (
    FAINT,
    GRID_COLOUR,
    HEAT,
    TEXT_COLOUR,
    Heatmap,
    Label,
    Line,
    Marks,
    Panel,
    heat_pixels,
    join_paths,
    polar_offset,
)
from .sources import StyledSource, trails

_CIRCLE = np.linspace(0, 360, 181)
_CARDINAL_POINTS = {0: "N", 90: "E", 180: "S", 270: "W"}
_SKY_PIXELS = 241


def compass(
    search: Search,
    fixes: Sequence[Fix],
    shown: list[StyledSource],
    surface: Surface | None,
    truth: np.ndarray,
) -> Panel:
    """The plot of the sources `shown`, with earlier fixes as dots and `truth` as rings."""
    panel = _compass_rose(search)
    if _shows_elevation(search):
        rings = {f"{degrees}°": _radius(search, degrees) for degrees in (60, 30, 0, -30, -60)}
        panel.heat = _sky_heatmap(search, surface) if surface else None
    elif surface and surface.axes == DIRECTION_AXES[:1]:
        rings = {f"{-dynamic_range_db(surface) * (1 - at):.1f} dB": at for at in (0.25, 0.5, 0.75)}
        panel.lines.append(Line(_lobes(search, surface), HEAT, 1.5, fill=0.3))
    else:
        rings = {}
    for name, radius in rings.items():
        if radius < 1:
            panel.lines.insert(0, Line(polar_offset(_CIRCLE, radius), GRID_COLOUR, opacity=0.8))
            panel.labels.append(Label(polar_offset(195, radius), name, FAINT))

    for colour, points, _ in trails(fixes[:-1], shown):
        panel.marks.append(Marks(_to_plot(search, points), "dot", colour, 5, opacity=0.55))
    for entry in shown:
        point = _to_plot(search, entry.source.point)
        panel.lines.append(Line(_uncertainty(search, entry), entry.colour, opacity=0.5, fill=0.2))
        if not _shows_elevation(search):
            panel.lines.append(Line(np.array([(0, 0), point]), entry.colour, 2))
        panel.marks.append(Marks(point[None], "dot", entry.colour, 10, rim=True))
        label_point = (
            point if _shows_elevation(search) else polar_offset(entry.source.point[0] + 4, 0.94)
        )
        side = (1, 1) if _shows_elevation(search) else (0, 0)
        panel.labels.append(Label(label_point, entry.name, TEXT_COLOUR, side))
    if len(truth):
        panel.marks.append(Marks(_to_plot(search, truth), "ring", TEXT_COLOUR, 16))
    return panel


def direction_at(search: Search, x: float, y: float) -> tuple[float, float | None]:
    """The azimuth in degrees at a point of the plot, and the elevation if the plot shows one."""
    azimuth, radius = float(directions_of((x, y, 0))[0]), float(np.hypot(x, y))
    on_sky = _shows_elevation(search) and radius <= 1
    return azimuth, 90 - radius * _degrees_to_rim(search) if on_sky else None


def _shows_elevation(search: Search) -> bool:
    return 1 in search.free


def _degrees_to_rim(search: Search) -> float:
    return 90 - min(search.low[1], 0)


def _radius(search: Search, elevation: np.ndarray | float) -> np.ndarray | float:
    return (90 - elevation) / _degrees_to_rim(search) if _shows_elevation(search) else 1.0


def _to_plot(search: Search, directions: np.ndarray) -> np.ndarray:
    """Plot coordinates (..., 2) of (azimuth, elevation) pairs in degrees."""
    return polar_offset(directions[..., 0], _radius(search, directions[..., 1]))


def _compass_rose(search: Search) -> Panel:
    panel = Panel((-1.2, 1.2, -1.2, 1.2))
    spokes = [polar_offset(np.full(2, azimuth), np.array([0, 1])) for azimuth in range(0, 360, 30)]
    ticks = [
        polar_offset(np.full(2, azimuth), np.array([1, 1.025])) for azimuth in range(0, 360, 5)
    ]
    panel.lines.append(Line(join_paths(spokes), GRID_COLOUR, opacity=0.8))
    panel.lines.append(Line(join_paths([polar_offset(_CIRCLE), *ticks]), FAINT))
    if not search.wraps:
        arc = polar_offset(np.linspace(search.high[0], search.low[0] + 360, 91))
        panel.lines.append(Line(np.vstack([(0, 0), arc, (0, 0)]), GRID_COLOUR, fill=0.35))
    for azimuth in range(0, 360, 30):
        name, colour = (
            (_CARDINAL_POINTS[azimuth], TEXT_COLOUR)
            if azimuth in _CARDINAL_POINTS
            else (f"{azimuth}°", FAINT)
        )
        panel.labels.append(Label(polar_offset(azimuth, 1.11), name, colour))
    return panel


def _lobes(search: Search, surface: Surface) -> np.ndarray:
    curve = polar_offset(surface.coordinates[0], levels_of(surface))
    return np.vstack([curve, curve[0]] if search.wraps else [(0, 0), curve, (0, 0)])


def _uncertainty(search: Search, entry: StyledSource) -> np.ndarray:
    source = entry.source
    if _shows_elevation(search):
        return _to_plot(search, source.point + Ellipse.of(source.covariance).outline())
    error = min(source.azimuth_error or 0.0, 180)
    return np.vstack(
        [(0, 0), polar_offset(source.point[0] + np.linspace(-error, error, 61)), (0, 0)]
    )


def _sky_heatmap(search: Search, surface: Surface) -> Heatmap | None:
    """The cost over azimuth and elevation, resampled onto the disc of the plot."""
    grid = on_two_axes(surface, search, DIRECTION_AXES)
    if grid is None:
        return None
    (azimuths, elevations), levels = grid
    centres = (2 * np.arange(_SKY_PIXELS) + 1) / _SKY_PIXELS - 1
    x, y = np.meshgrid(centres, centres)
    azimuth_step, elevation_step = azimuths[1] - azimuths[0], elevations[1] - elevations[0]
    from_first_azimuth = (np.degrees(np.arctan2(x, y)) - azimuths[0] + azimuth_step / 2) % 360
    column = (from_first_azimuth // azimuth_step).astype(int)
    elevation = 90 - np.hypot(x, y) * _degrees_to_rim(search)
    row = np.rint((elevation - elevations[0]) / elevation_step).astype(int)
    inside = (column < len(azimuths)) & (row >= 0) & (row < len(elevations)) & (np.hypot(x, y) <= 1)
    sky = np.full(x.shape, np.nan)
    sky[inside] = levels[column[inside], row[inside]]
    return Heatmap(heat_pixels(sky), (-1, 1, -1, 1))
