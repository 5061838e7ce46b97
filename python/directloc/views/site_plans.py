"""A plan of each site, to hold against the real antennas."""

from collections import defaultdict

import numpy as np

from ..model.site import Site
from .shapes import (
    FAINT,
    HEAT,
    INK,
    SOURCE_COLOURS,
    Label,
    Line,
    Marks,
    Panel,
    shorten,
    strokes,
    towards,
)

HEADING_COLOUR = SOURCE_COLOURS[0]


def site_plan(site: Site, channels: slice) -> Panel:
    """Seen from above with north up, in metres from the site's position."""
    places = site.offsets[:, :2]
    reach = float(np.linalg.norm(places, axis=1).max()) or site.aperture or 1.0
    title = (
        f"{shorten(site.name)}\n"
        f"heading {site.heading % 360:.4g}°, channels {channels.start} to {channels.stop - 1}"
    )
    if site.channels == 1:
        title = f"{shorten(site.name)}\none antenna, channel {channels.start}"
    half = 1.6 * reach
    panel = Panel((-half, half, -half, half), ("", ""), title)
    if site.channels > 1:
        panel.lines.append(Line(arrow(np.zeros(2), site.heading, 0.7 * reach), HEADING_COLOUR, 2))
    panel.marks.append(Marks(places, "dot", HEAT, 11, rim=True))
    panel.marks.append(Marks(places[:1], "dot", INK, 11, rim=True))
    panel.labels.append(Label(np.array([-0.88 * half, 0.88 * half]), "↑N", FAINT))

    stacked = defaultdict(list)
    for number, place in enumerate(np.round(places / reach, 2)):
        stacked[tuple(place)].append(number)
    is_row = np.linalg.matrix_rank(places - places[0], tol=0.01 * reach) < 2
    for numbers in stacked.values():
        place = places[numbers[0]]
        outwards = towards(site.heading + 180) if is_row else place
        side = np.rint(outwards / (np.abs(outwards).max() or 1)).astype(int)
        text = ", ".join(map(str, numbers))
        panel.labels.append(Label(place, text, INK, (side[0], side[1]) if side.any() else (0, -1)))
    return panel


def arrow(start: np.ndarray, azimuth: float, length: float) -> np.ndarray:
    tip = start + towards(azimuth, length)
    left, right = (tip - towards(azimuth + turn, 0.25 * length) for turn in (-25, 25))
    return strokes([np.array([start, tip]), np.array([left, tip, right])])
