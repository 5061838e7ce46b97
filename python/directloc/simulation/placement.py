"""Random places for simulated transmitters, and distances between places."""

import numpy as np
from numpy.typing import ArrayLike

from ..model.errors import DirectlocError
from ..model.search import Search
from ..model.steering import unit_vectors

# Rejection sampling gives up after so many draws.
_ATTEMPTS = 2000


def offsets(search: Search, points: ArrayLike, origins: ArrayLike) -> np.ndarray:
    """Points minus origins, axis by axis, with azimuth taken the short way round."""
    difference = np.asarray(points, float) - np.asarray(origins, float)
    if search.finds_direction:
        difference[..., 0] = (difference[..., 0] + 180) % 360 - 180
    return difference


def distances(search: Search, points: ArrayLike, others: ArrayLike) -> np.ndarray:
    """Metres, or degrees of arc."""
    if not search.finds_direction:
        return np.linalg.norm(offsets(search, points, others), axis=-1)
    chord = np.linalg.norm(unit_vectors(points) - unit_vectors(others), axis=-1)
    return np.degrees(2 * np.arcsin(np.minimum(chord / 2, 1)))


def random_points(
    search: Search, count: int, spacing: float | None, rng: np.random.Generator
) -> np.ndarray:
    """(count, axes) points, uniform over the search and at least `spacing` apart.

    By default that is a sixth of the search's longest side, or less for over three points.
    """
    if spacing is None:
        spacing = float(np.subtract(search.high, search.low).max()) / max(6, 2 * count)
    pairs = np.triu_indices(count, 1)
    for _ in range(_ATTEMPTS):
        points = rng.uniform(search.low, search.high, (count, len(search.axes)))
        if (distances(search, points[pairs[0]], points[pairs[1]]) >= spacing).all():
            return points
    raise _no_room(count, spacing)


def random_row(search: Search, count: int, spacing: float, rng: np.random.Generator) -> np.ndarray:
    """(count, axes) points in the search, `spacing` apart along a random straight line."""
    low, high = np.array(search.low), np.array(search.high)
    for _ in range(_ATTEMPTS):
        direction = rng.standard_normal(len(low)) * (high > low)
        row = rng.uniform(low, high) + np.outer(
            range(count), spacing * direction / np.linalg.norm(direction)
        )
        if ((low <= row) & (row <= high)).all():
            return row
    raise _no_room(count, spacing)


def _no_room(count: int, spacing: float) -> DirectlocError:
    return DirectlocError(
        f"{count} transmitters {spacing:g} apart do not fit into the search; "
        "ask for fewer, or for less separation"
    )
