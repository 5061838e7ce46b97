"""Whole numbers that stand for a place, to seed the random draws that belong to it."""

import numpy as np
from numpy.typing import ArrayLike

# Metres or degrees. Processors disagree about a computed place by some 1e-9 m, so about one
# coordinate in ten million falls into another cell on another processor.
PLACE_CELL = 0.01
# A fraction of a cell. It is irrational, so that no round number lies on the edge of a cell.
_GRID_OFFSET = 1 / np.pi


def cell_indices(coordinates: ArrayLike, cell: float = PLACE_CELL) -> list[int]:
    """The cell of each coordinate on a regular grid, as the unsigned numbers that a seed takes."""
    indices = np.floor(np.atleast_1d(coordinates) / cell + _GRID_OFFSET)
    return [int(index) % 2**64 for index in np.nan_to_num(indices)]
