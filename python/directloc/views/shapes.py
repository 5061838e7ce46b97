"""A picture as plain shapes. The live map and the saved one both draw these, so they agree."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

Bounds = tuple[float, float, float, float]
"""Left, right, bottom, top."""

INK = "#1f2933"
FAINT = "#6b7785"
RULE = "#c5ccd4"
PAPER = "#ffffff"
CAUTION = "#a85f00"
FAULT = "#c62828"
HEAT = "#3f8fc0"
# Warm against the blue heat, and distinct with red-green colour blindness.
SOURCE_COLOURS = ("#e8590c", "#8e24aa", "#c99700", "#d81b60", "#00897b", "#6d4c41")
_HEAT_RAMP = np.array([(247, 250, 253), (208, 228, 242), (143, 194, 222), (63, 143, 192)])


@dataclass
class Line:
    points: np.ndarray
    """(N, 2). A row of NaN lifts the pen."""
    colour: str
    width: float = 1.0
    """In pixels, as all sizes are."""
    opacity: float = 1.0
    fill: float = 0.0
    """The opacity of the inside."""


@dataclass
class Marks:
    points: np.ndarray
    shape: Literal["dot", "ring", "triangle"]
    colour: str
    size: float
    opacity: float = 1.0
    rim: bool = False
    """A white edge, which sets a mark off from what is under it."""


@dataclass
class Label:
    point: np.ndarray
    text: str
    """Never markup: it may hold a site's name."""
    colour: str = INK
    side: tuple[int, int] = (0, 0)
    """Where it stands: -1, 0 or 1 to the right of the point, and above it."""


@dataclass
class Heat:
    pixels: np.ndarray
    """(rows from the bottom, columns, RGBA) bytes."""
    bounds: Bounds


@dataclass
class Panel:
    bounds: Bounds
    axis_names: tuple[str, str] | None = None
    """None hides the axes."""
    title: str = ""
    heat: Heat | None = None
    lines: list[Line] = field(default_factory=list)
    marks: list[Marks] = field(default_factory=list)
    labels: list[Label] = field(default_factory=list)


@dataclass
class Text:
    text: str
    colour: str = INK


@dataclass
class Picture:
    headline: Text
    main: Panel
    close_ups: list[Panel]
    notes: list[Text]
    key: list[Text]


def heat_pixels(levels: np.ndarray) -> np.ndarray:
    """Levels from 0 to 1 as RGBA bytes. NaN is clear."""
    steps = np.linspace(0, len(_HEAT_RAMP) - 1, 256)
    palette = np.full((256, 4), 255, np.uint8)
    for channel, ramp in enumerate(_HEAT_RAMP.T):
        palette[:, channel] = np.interp(steps, range(len(ramp)), ramp)
    pixels = palette[(255 * np.nan_to_num(levels)).astype(np.uint8)]
    pixels[np.isnan(levels), 3] = 0
    return pixels


def strokes(paths: list[np.ndarray]) -> np.ndarray:
    """Several paths as the points of one Line."""
    gap = np.full((1, 2), np.nan)
    return np.vstack([part for path in paths for part in (path, gap)] or [gap])


def square_around(points: np.ndarray, margin: float) -> Bounds:
    """`margin` is added at each edge, as a share of the side."""
    low, high = points.min(axis=0), points.max(axis=0)
    (x, y), half = (low + high) / 2, (float((high - low).max()) or 1.0) * (0.5 + margin)
    return x - half, x + half, y - half, y + half


def towards(azimuth: np.ndarray | float, radius: np.ndarray | float = 1.0) -> np.ndarray:
    """(..., 2) east and north, for degrees clockwise from north."""
    turn = np.radians(azimuth)
    return np.stack([radius * np.sin(turn), radius * np.cos(turn)], axis=-1)


def shorten(name: str, longest: int = 32) -> str:
    name = "".join(letter if letter.isprintable() else " " for letter in name)
    return name if len(name) <= longest else name[: longest - 1] + "…"
