"""From weighted samples of a place to one point and its error, in the same way for every solver."""

import numpy as np

from ..directloc_python import kernels


def summarise(
    points: np.ndarray, weights: np.ndarray, peaks: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The geometric median of the highest peak, and the covariance whose 95% ellipse about it holds
    95% of the weight.

    `points` and `peaks` have a row each, of up to three coordinates. Of `peaks` that are about as
    high, the first is taken. Without them, the heaviest point is the only candidate.
    """
    axes = points.shape[1]
    peaks = points[[weights.argmax()]] if peaks is None else peaks
    padded, modes = (np.hstack([each, np.zeros((len(each), 3 - axes))]) for each in (points, peaks))
    point, covariance = kernels.summarise(padded, weights, modes, axes)
    return point, covariance
