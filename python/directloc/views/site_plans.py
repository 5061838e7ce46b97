"""Draws a plan of a site's antennas, for checking against the real array."""

from collections import defaultdict

import numpy as np

from ..model.site import Site
from .shapes import (
    FAINT,
    HEAT,
    SOURCE_COLOURS,
    TEXT_COLOUR,
    Label,
    Line,
    Marks,
    Panel,
    join_paths,
    polar_offset,
    shorten,
)

HEADING_COLOUR = SOURCE_COLOURS[0]


def site_plan(site: Site, channels: slice) -> Panel:
    """A plan of the site's antennas, seen from above with north up, in metres from its position."""
    offsets = site.offsets[:, :2]
    radius = float(np.linalg.norm(offsets, axis=1).max()) or site.aperture or 1.0
    title = (
        f"{shorten(site.name)}\n"
        f"heading {site.heading % 360:.4g}°, channels {channels.start} to {channels.stop - 1}"
    )
    if site.channels == 1:
        title = f"{shorten(site.name)}\none antenna, channel {channels.start}"
    half = 1.6 * radius
    panel = Panel((-half, half, -half, half), ("", ""), title)
    if site.channels > 1:
        panel.lines.append(Line(arrow(np.zeros(2), site.heading, 0.7 * radius), HEADING_COLOUR, 2))
    panel.marks.append(Marks(offsets, "dot", HEAT, 11, rim=True))
    panel.marks.append(Marks(offsets[:1], "dot", TEXT_COLOUR, 11, rim=True))
    panel.labels.append(Label(np.array([-0.88 * half, 0.88 * half]), "↑N", FAINT))

    stacked = defaultdict(list)
    for number, offset in enumerate(np.round(offsets / radius, 2)):
        stacked[tuple(offset)].append(number)
    is_row = np.linalg.matrix_rank(offsets - offsets[0], tol=0.01 * radius) < 2
    for numbers in stacked.values():
        offset = offsets[numbers[0]]
        outwards = polar_offset(site.heading + 180) if is_row else offset
        side = np.rint(outwards / (np.abs(outwards).max() or 1)).astype(int)
        text = ", ".join(map(str, numbers))
        panel.labels.append(
            Label(offset, text, TEXT_COLOUR, (side[0], side[1]) if side.any() else (0, -1))
        )
    return panel


def arrow(start: np.ndarray, azimuth: float, length: float) -> np.ndarray:
    tip = start + polar_offset(azimuth, length)
    left, right = (tip - polar_offset(azimuth + turn, 0.25 * length) for turn in (-25, 25))
    return join_paths([np.array([start, tip]), np.array([left, tip, right])])
