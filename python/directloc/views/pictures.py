"""Saves the map and the plans of the sites as image files, with matplotlib and no display."""

import math
import textwrap
import warnings
from collections.abc import Sequence
from os import PathLike
from typing import Any

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from ..model.fix import Fix
from ..model.scenario import Scenario
from ..model.surface import Surface
from .composition import compose
from .position_map import shown_axes, site_map
from .saving import save_figure
from .shapes import BACKGROUND_COLOUR, FAINT, GRID_COLOUR, TEXT_COLOUR, Line, Panel, Text
from .site_plans import HEADING_COLOUR, arrow, site_plan

_DPI = 100
_POINTS_PER_PIXEL = 72 / _DPI
_FONT_SIZE = 9
_LINE_HEIGHT = 17
_MARKERS = {"dot": "o", "ring": "o", "triangle": "^"}
_LITERAL_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}


def save_map(
    path: str | PathLike[str],
    scenario: Scenario,
    fixes: Sequence[Fix],
    surface: Surface | None = None,
    truth: ArrayLike | None = None,
    span: str | None = None,
) -> None:
    """Saves the picture that the live map shows: the last fix in full, and the others as trails."""
    picture = compose(scenario, fixes, surface, truth, span)
    sheet = _Sheet(1100, 760)
    sheet.write(picture.headline, 20, 14, fontsize=12, fontweight="bold")
    sheet.draw(picture.main, left=75, top=50, width=630, height=630)

    top = 50
    for note in picture.notes:
        lines = [part for line in note.text.split("\n") for part in textwrap.wrap(line, 50)]
        sheet.write(Text("\n".join(lines), note.colour), 730, top)
        top += _LINE_HEIGHT * len(lines) + 5
    if picture.close_ups:
        pitch = min((708 - top) // len(picture.close_ups), 360)
        for index, panel in enumerate(picture.close_ups if pitch > 100 else []):
            panel.title = f"Close-up of {panel.title} (m)"
            sheet.draw(panel, left=775, top=top + index * pitch + 28, width=305, height=pitch - 56)

    left = 20.0
    for entry in picture.key:
        left += sheet.write(entry, left, 735) + 22
    sheet.save(path)


def save_sites(path: str | PathLike[str], scenario: Scenario) -> None:
    """Saves a map of the sites, beside a plan of each one's numbered antennas and heading."""
    count = len(scenario.sites)
    rows = round(math.sqrt(count))
    columns = math.ceil(count / rows)
    cell = max(660 // rows, 270)
    sheet = _Sheet(700 + columns * cell, max(rows * cell + 70, 730))
    sheet.write(Text("Sites, seen from above"), 20, 14, fontsize=12, fontweight="bold")

    overview = site_map(scenario)
    if shown_axes(scenario.search) == [0, 1]:
        length = 0.06 * (overview.bounds[1] - overview.bounds[0])
        for site in (site for site in scenario.sites if site.channels > 1):
            overview.lines.append(
                Line(arrow(site.position[:2], site.heading, length), HEADING_COLOUR, 2)
            )
    sheet.draw(overview, left=75, top=85, width=585, height=585)

    for index, (site, channels) in enumerate(
        zip(scenario.sites, scenario.site_slices, strict=True)
    ):
        row, column = divmod(index, columns)
        left, top = 740 + column * cell, 85 + row * cell
        sheet.draw(site_plan(site, channels), left, top, width=cell - 75, height=cell - 75)
    key = "→ heading (+x).  Antennas are numbered in channel order; 0 is dark.  Axes in metres."
    sheet.write(Text(key, FAINT), 700, sheet.height - 22)
    sheet.save(path)


class _Sheet:
    """A figure on which things are placed in pixels from its top left corner."""

    def __init__(self, width: int, height: int) -> None:
        self.width, self.height = width, height
        self.figure = Figure((width / _DPI, height / _DPI), dpi=_DPI, facecolor=BACKGROUND_COLOUR)
        self._canvas = FigureCanvasAgg(self.figure)

    def write(self, text: Text, left: float, top: float, **style: Any) -> float:
        """Draws the text, and returns its width in pixels."""
        style = {"fontsize": _FONT_SIZE, "va": "top", "linespacing": 1.4, **_LITERAL_TEXT, **style}
        place = left / self.width, 1 - top / self.height
        drawn = self.figure.text(*place, text.text, color=text.colour, **style)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return drawn.get_window_extent(self._canvas.get_renderer()).width

    def draw(self, panel: Panel, left: int, top: int, width: int, height: int) -> None:
        bottom = 1 - (top + height) / self.height
        axes = self.figure.add_axes(
            (left / self.width, bottom, width / self.width, height / self.height),
            facecolor=BACKGROUND_COLOUR,
        )
        _draw_shapes(axes, panel)
        x_low, x_high, y_low, y_high = panel.bounds
        x, y = (x_low + x_high) / 2, (y_low + y_high) / 2
        scale = max((x_high - x_low) / width, (y_high - y_low) / height) / 2
        axes.set_xlim(x - scale * width, x + scale * width)
        axes.set_ylim(y - scale * height, y + scale * height)
        axes.set_title(
            panel.title, fontsize=_FONT_SIZE, color=TEXT_COLOUR, loc="left", **_LITERAL_TEXT
        )
        if panel.axis_names is None:
            axes.set_axis_off()
            return
        axes.set_xlabel(panel.axis_names[0], fontsize=_FONT_SIZE, color=FAINT)
        axes.set_ylabel(panel.axis_names[1], fontsize=_FONT_SIZE, color=FAINT)
        axes.tick_params(labelsize=_FONT_SIZE - 1, color=GRID_COLOUR, labelcolor=FAINT)
        axes.ticklabel_format(useOffset=False, style="plain")
        axes.locator_params(axis="x", nbins=max(width // 60, 3), steps=[1, 2, 5, 10])
        axes.locator_params(axis="y", nbins=max(height // 60, 3), steps=[1, 2, 5, 10])
        axes.spines[:].set_color(GRID_COLOUR)

    def save(self, path: str | PathLike[str]) -> None:
        save_figure(self.figure, path, dpi=_DPI, facecolor=BACKGROUND_COLOUR)


def _draw_shapes(axes: Any, panel: Panel) -> None:
    if heat := panel.heat:
        axes.imshow(
            heat.pixels, extent=heat.bounds, origin="lower", aspect="auto", interpolation="bilinear"
        )
    for line in panel.lines:
        if line.fill:
            axes.fill(*line.points.T, color=line.colour, alpha=line.fill, linewidth=0)
        width = line.width * _POINTS_PER_PIXEL
        axes.plot(*line.points.T, color=line.colour, alpha=line.opacity, linewidth=width)
    for marks in panel.marks:
        hollow = marks.shape == "ring"
        axes.plot(
            *marks.points.T,
            linestyle="none",
            marker=_MARKERS[marks.shape],
            markersize=marks.size * _POINTS_PER_PIXEL,
            markerfacecolor="none" if hollow else marks.colour,
            markeredgecolor=marks.colour if hollow else BACKGROUND_COLOUR,
            markeredgewidth=1.0 if hollow or marks.rim else 0.0,
            alpha=marks.opacity,
        )
    for label in panel.labels:
        right, above = label.side
        axes.annotate(
            label.text,
            label.point,
            xytext=(6 * right, (6 if right else 8) * above),
            textcoords="offset points",
            ha=("right", "center", "left")[right + 1],
            va=("top", "center", "bottom")[above + 1],
            fontsize=_FONT_SIZE,
            color=label.colour,
            **_LITERAL_TEXT,
        )
