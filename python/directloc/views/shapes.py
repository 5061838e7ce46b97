"""Describes a picture as plain shapes, which both the live map and the saved one draw."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

Bounds = tuple[float, float, float, float]
"""Left, right, bottom, top."""

TEXT_COLOUR = "#1f2933"
FAINT = "#6b7785"
GRID_COLOUR = "#c5ccd4"
BACKGROUND_COLOUR = "#ffffff"
CAUTION = "#a85f00"
FAULT = "#c62828"
HEAT = "#3f8fc0"
# Warm colours stand out on the blue heatmap, and these stay distinct with red-green colour
# blindness.
SOURCE_COLOURS = ("#e8590c", "#8e24aa", "#c99700", "#d81b60", "#00897b", "#6d4c41")
_HEAT_RAMP = np.array([(247, 250, 253), (208, 228, 242), (143, 194, 222), (63, 143, 192)])


@dataclass
class Line:
    """A polyline, which may be filled."""

    points: np.ndarray
    """The vertices, (N, 2). A row of NaN breaks the line."""
    colour: str
    width: float = 1.0
    """The line's width in pixels."""
    opacity: float = 1.0
    fill: float = 0.0
    """The opacity of the enclosed area."""


@dataclass
class Marks:
    """Markers of one style at `points` (N, 2), each `size` pixels across."""

    points: np.ndarray
    shape: Literal["dot", "ring", "triangle"]
    colour: str
    size: float
    opacity: float = 1.0
    rim: bool = False
    """Whether to draw a white edge, which separates a marker from its background."""


@dataclass
class Label:
    """Text that is anchored to a point of a panel."""

    point: np.ndarray
    text: str
    """Plain text, never markup, since it may hold a site's name."""
    colour: str = TEXT_COLOUR
    side: tuple[int, int] = (0, 0)
    """The text's side of the point, as (right, above), each -1, 0 or 1."""


@dataclass
class Heatmap:
    """An image of the cost surface, stretched over `bounds`."""

    pixels: np.ndarray
    """RGBA bytes (rows, columns, 4), with the bottom row first."""
    bounds: Bounds


@dataclass
class Panel:
    """One plot: the area that it shows, and the shapes in it."""

    bounds: Bounds
    axis_names: tuple[str, str] | None = None
    """The labels of the x and y axes. None hides the axes."""
    title: str = ""
    heat: Heatmap | None = None
    lines: list[Line] = field(default_factory=list)
    marks: list[Marks] = field(default_factory=list)
    labels: list[Label] = field(default_factory=list)


@dataclass
class Text:
    """Coloured text outside the panels."""

    text: str
    colour: str = TEXT_COLOUR


@dataclass
class Picture:
    """Everything to show. `notes` go beside the main panel, and `key` is its legend."""

    headline: Text
    main: Panel
    close_ups: list[Panel]
    notes: list[Text]
    key: list[Text]


def heat_pixels(levels: np.ndarray) -> np.ndarray:
    """Levels from 0 to 1 as RGBA bytes. NaN becomes transparent."""
    steps = np.linspace(0, len(_HEAT_RAMP) - 1, 256)
    palette = np.full((256, 4), 255, np.uint8)
    for channel, ramp in enumerate(_HEAT_RAMP.T):
        palette[:, channel] = np.interp(steps, range(len(ramp)), ramp)
    pixels = palette[(255 * np.nan_to_num(levels)).astype(np.uint8)]
    pixels[np.isnan(levels), 3] = 0
    return pixels


def join_paths(paths: list[np.ndarray]) -> np.ndarray:
    """Joins several paths into the points of one Line, with a break after each."""
    gap = np.full((1, 2), np.nan)
    return np.vstack([part for path in paths for part in (path, gap)] or [gap])


def square_around(points: np.ndarray, margin: float) -> Bounds:
    """The square around `points` (N, 2), with a fraction `margin` of its side added all round."""
    low, high = points.min(axis=0), points.max(axis=0)
    (x, y), half = (low + high) / 2, (float((high - low).max()) or 1.0) * (0.5 + margin)
    return x - half, x + half, y - half, y + half


def polar_offset(azimuth: np.ndarray | float, radius: np.ndarray | float = 1.0) -> np.ndarray:
    """The (east, north) offsets, (..., 2), at `radius` and degrees clockwise from north."""
    radians = np.radians(azimuth)
    return np.stack([radius * np.sin(radians), radius * np.cos(radians)], axis=-1)


def shorten(name: str, longest: int = 32) -> str:
    name = "".join(letter if letter.isprintable() else " " for letter in name)
    return name if len(name) <= longest else name[: longest - 1] + "…"
