"""Draws the plots of the `evaluate` and `plan` commands."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps, ticker
from matplotlib.colors import BoundaryNorm
from matplotlib.figure import Figure

from ..model.fix import CONFIDENCE
from ..model.scenario import Scenario
from ..model.scores import BASELINES, LENGTHS, LOST_BOUNDS, Score
from .saving import save_figure
from .shapes import FAINT, GRID_COLOUR, TEXT_COLOUR, shorten

_DPI = 90
_PLAIN_NUMBERS = ticker.FuncFormatter(lambda value, _: f"{value:g}")
_COLOURS = ("#d9480f", "#1864ab", "#2b8a3e", "#862e9c", "#c99700", "#0b8a99", "#d6336c", "#6d4c41")
_BASELINE_DASHES = dict(zip(BASELINES, (":", "--", "-.", "-"), strict=True))
_TITLES = {
    "rms_error": "RMS error ({unit})",
    "median_error": "median error ({unit})",
    "p90_error": "90th percentile of the error ({unit})",
    "ellipse_radius": "median radius of the 95% ellipse ({unit})",
    "lost": f"lost: missing, or over {LOST_BOUNDS:g} bounds off (%)",
    "coverage": "truth inside the 95% ellipse (%)",
    "right_count": "right number of sources (%)",
    "false_alarms": "false alarms (%)",
}


def save_sweep(
    path: Path,
    title: str,
    unit: str,
    names: Sequence[str],
    scores: Sequence[Sequence[Score]],
    axis: str,
    values: Sequence[float],
) -> None:
    """Plots each metric in `names` against the swept `values`, with a line for each method.

    `scores[i][j]` belongs to value i and method j. `axis` is the label of the swept quantity.
    """
    figure, panels = _panels(title, unit, names, sharex=True)
    order = np.argsort(values)
    swept = np.array(values)[order]
    methods = list(zip(*(scores[row] for row in order), strict=True))
    for panel, name in zip(panels, names, strict=True):
        if name == "rms_error":
            panel.plot(
                swept,
                _metric_values(methods[0], "bound"),
                color=TEXT_COLOUR,
                linewidth=1,
                label="bound",
            )
        for method, colour, marker in zip(methods, cycle(_COLOURS), cycle("osD^v<>Px")):
            style = {"color": colour, "marker": marker, "markersize": 4, "linewidth": 1.3}
            style |= {"label": _label(method), "zorder": 2 + (method is methods[0])}
            if method[0].method in BASELINES:
                style |= {"color": FAINT, "linestyle": _BASELINE_DASHES[method[0].method]}
            panel.plot(swept, _metric_values(method, name), **style)
        if name in LENGTHS:
            _use_log_scale_if_wide(panel)
        else:
            panel.set_ylim(-3, 103)
        if name == "coverage":
            panel.axhline(100 * CONFIDENCE, color=TEXT_COLOUR, linewidth=1)
        _style_axes(panel, axis)

    first = panels[0]
    if swept[0] > 0 and swept[-1] / swept[0] >= 16 and "dB" not in axis:
        first.set_xscale("log")
        first.xaxis.set_minor_locator(ticker.NullLocator())
    if len(swept) <= 9:
        first.set_xticks(swept)
    first.xaxis.set_major_formatter(ticker.EngFormatter(sep="") if "Hz" in axis else _PLAIN_NUMBERS)
    entries = first.get_legend_handles_labels()
    panels[-1].legend(*entries, loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=9)
    save_figure(figure, path, dpi=_DPI)


def save_comparison(
    path: Path, title: str, unit: str, names: Sequence[str], scores: Sequence[Score]
) -> None:
    """Plots one case: a panel for each metric in `names`, with a bar for each method."""
    figure, panels = _panels(title, unit, names, sharey=True)
    labels = [_label([score]) for score in scores]
    colours = [FAINT if score.method in BASELINES else _COLOURS[1] for score in scores]
    for panel, name in zip(panels, names, strict=True):
        metrics = _metric_values(scores, name)
        bars = panel.barh(labels, np.nan_to_num(metrics, posinf=0), 0.6, color=colours)
        panel.bar_label(bars, [_bar_text(each) for each in metrics], padding=3, fontsize=8)
        panel.margins(x=0.15)
        panel.set_xlim(0, None if name in LENGTHS else 112)
        if mark := {"rms_error": scores[0].bound, "coverage": 100 * CONFIDENCE}.get(name):
            panel.axvline(mark, color=TEXT_COLOUR, linewidth=1)
        _style_axes(
            panel, f"the line is the bound, {mark:.3g}" if mark and name == "rms_error" else ""
        )
    panels[0].invert_yaxis()
    save_figure(figure, path, dpi=_DPI)


def _bar_text(value: float) -> str:
    if np.isfinite(value):
        return f"{float(f'{value:.3g}'):g}"
    return "" if np.isnan(value) else "too many missing"


def _panels(title: str, unit: str, names: Sequence[str], **sharing: Any) -> tuple[Figure, Any]:
    figure = Figure((min(3.7 * len(names), 12.8) + 2, 4.0), layout="constrained")
    figure.suptitle(title, x=0.01, ha="left", color=TEXT_COLOUR, parse_math=False)
    panels = figure.subplots(1, len(names), squeeze=False, **sharing)[0]
    for panel, name in zip(panels, names, strict=True):
        panel.set_title(_TITLES[name].format(unit=unit), loc="left", fontsize=10)
    return figure, panels


def _metric_values(scores: Sequence[Score], name: str) -> np.ndarray:
    metrics = np.array([getattr(score, name) for score in scores], float)
    return metrics if name in LENGTHS else 100 * metrics


def _label(method: Sequence[Score]) -> str:
    return method[0].method + " (refused)" * all(score.refused for score in method)


def _use_log_scale_if_wide(panel: Any) -> None:
    low, high = panel.dataLim.intervaly
    if 0 < 3 * low < high < np.inf:
        panel.set_yscale("log")
        panel.yaxis.set_major_locator(
            ticker.LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,))
        )
        panel.yaxis.set_major_formatter(_PLAIN_NUMBERS)
        panel.yaxis.set_minor_formatter(ticker.NullFormatter())


def save_bound_map(
    path: Path, title: str, scenario: Scenario, points: np.ndarray, bounds: np.ndarray
) -> None:
    """Plots the error bound over one or two searched axes.

    `points` is (cells..., axes), and `bounds` is (cells...).
    """
    search = scenario.search
    unit = "degrees" if search.finds_direction else "m"
    shown = search.free[:2]
    names = [f"{search.axes[axis]} ({unit})" for axis in shown]
    label = f"least RMS error ({unit})"
    figure = Figure((7.2, 6.2 if len(shown) == 2 else 4.2), layout="constrained")
    figure.suptitle(textwrap.fill(title, 80), x=0.01, ha="left", fontsize=11, parse_math=False)
    panel = figure.subplots()
    finite = bounds[np.isfinite(bounds)]
    if len(shown) == 1:
        panel.plot(points[:, shown[0]], bounds, color=_COLOURS[1])
        top = 1.1 * min(finite.max(), 6 * np.median(finite))
        panel.set(ylim=(0, top), xlim=(search.low[shown[0]], search.high[shown[0]]))
        _style_axes(panel, names[0], label)
        save_figure(figure, path, dpi=_DPI)
        return

    levels = _levels(finite)
    colours = colormaps["viridis_r"]
    norm = BoundaryNorm(levels, colours.N, extend="max")
    x, y = np.moveaxis(points[..., shown], -1, 0)
    capped = np.minimum(bounds, 2 * levels[-1])
    shading = panel.contourf(x, y, capped, levels, cmap=colours, norm=norm, extend="max")
    figure.colorbar(shading, label=label, ticks=levels, format=_PLAIN_NUMBERS, shrink=0.85)
    if not search.finds_direction:
        panel.use_sticky_edges = False
        for site in scenario.sites:
            place = site.position[shown]
            panel.plot(*place, "^", color=TEXT_COLOUR, markeredgecolor="white", markersize=10)
            box = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 1}
            panel.annotate(
                shorten(site.name),
                tuple(place),
                xytext=(0, 9),
                textcoords="offset points",
                ha="center",
                bbox=box,
                fontsize=9,
                parse_math=False,
            )
        panel.margins(0.08)
        panel.set_aspect("equal", adjustable="datalim")
    _style_axes(panel, *names)
    save_figure(figure, path, dpi=_DPI)


def _levels(bounds: np.ndarray) -> np.ndarray:
    """Round contour levels, only up to the 98th percentile so that outliers take no colours."""
    low, high = bounds.min(), max(np.percentile(bounds, 98), 1.01 * bounds.min())
    if high < 5 * low:
        return np.array(ticker.MaxNLocator(12, steps=(1, 2, 2.5, 5, 10)).tick_values(low, high))
    steps = (1, 1.5, 2, 3, 5, 7) if high < 100 * low else (1, 3)
    decades = 10.0 ** np.arange(np.floor(np.log10(low)), np.log10(high) + 1)
    levels = np.outer(decades, steps).ravel()
    return levels[np.searchsorted(levels, low, "right") - 1 : np.searchsorted(levels, high) + 1]


def _style_axes(panel: Any, x: str, y: str = "") -> None:
    panel.set(xlabel=x, ylabel=y, axisbelow=True)
    panel.grid(color=GRID_COLOUR, linewidth=0.5)
    panel.spines[:].set_color(GRID_COLOUR)
    panel.tick_params(which="both", color=GRID_COLOUR, labelsize=9)
