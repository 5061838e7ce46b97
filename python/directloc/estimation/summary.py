"""From weighted samples of a place to one point and its error, in the same way for every solver."""

import numpy as np

from ..model.fix import CONFIDENT_SQUARED_RADIUS, confident_square

_WEISZFELD_STEPS = 20


def summarise(
    points: np.ndarray, weights: np.ndarray, peaks: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The geometric median of the highest peak, and the covariance whose 95% ellipse about it holds
    95% of the weight. `points` and `peaks` have a row each.
    """
    weights = weights / weights.sum()
    nearest = np.linalg.norm(points[:, None] - peaks, axis=2).argmin(axis=1)
    own = weights * (nearest == np.bincount(nearest, weights).argmax())
    median = own @ points / own.sum()
    for _ in range(_WEISZFELD_STEPS):
        pulls = own / (np.linalg.norm(points - median, axis=1) + 1e-9)
        median = pulls @ points / pulls.sum()
    offsets, inside = points - median, weights
    # The shape comes from the samples inside the ellipse, since a few far ones would set it.
    for _ in range(3):
        shape = offsets.T * (inside + 1e-12) @ offsets
        squares = np.sum(offsets @ np.linalg.inv(shape) * offsets, axis=1)
        edge = confident_square(squares, weights)
        inside = weights * (squares <= edge)
    return median, shape * edge / CONFIDENT_SQUARED_RADIUS[points.shape[1]]
