"""The delays that a place implies at the sites, and how well they are known."""

import numpy as np

from ...model.steering import path_lengths
from ..grid import Grid


def travel_times(grid: Grid, points: np.ndarray) -> np.ndarray:
    """(sites, ...) seconds from each point."""
    return np.array([path_lengths(site, points) for site in grid.sites]) / grid.speed


def travel_slopes(grid: Grid, points: np.ndarray) -> np.ndarray:
    """(points, free coordinates, sites) derivatives of those."""
    steps = 1e-6 * grid.sides[:, None]
    moved = travel_times(grid, points[:, None] + steps * grid.embedding.T)
    return np.moveaxis(moved - travel_times(grid, points)[..., None], 0, -1) / steps


def declared_errors(grid: Grid) -> np.ndarray:
    """Seconds at one sigma, of each site's clock and position together."""
    return np.array([np.hypot(s.clock_error, s.position_error / grid.speed) for s in grid.sites])


def delay_uncertainty(grid: Grid, covariance: np.ndarray) -> float:
    """Seconds by which the delays may differ from those of a point that has this covariance."""
    metres = np.sqrt(covariance.trace())
    if grid.search.finds_direction:
        metres = np.radians(metres) * np.ptp(grid.positions, axis=0).max()
    return float(2 * (metres / grid.speed + declared_errors(grid).max()))
