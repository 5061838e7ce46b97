"""Signal and noise at single antennas. One alone cannot part them, but noise is not coherent.

Equation numbers are those of docs/estimator-delays.md.
"""

import numpy as np

from ..grid import Grid

# The relative error of a covariance that was summed in single precision.
_ROUNDING = 1e-6


def squared_coherences(bands: np.ndarray, snapshots: float) -> np.ndarray:
    """(bands, channels, channels), less their bias, with zeros on the diagonal."""
    powers = np.maximum(bands.diagonal(axis1=1, axis2=2).real, 1e-150)
    squares = np.abs(bands) ** 2 / (powers[:, :, None] * powers[:, None])
    return (squares - (1 - squares) / snapshots) * (1 - np.eye(bands.shape[1]))


def shared_powers(grid: Grid, bands: np.ndarray, snapshots: float) -> np.ndarray:
    """For each single antenna, the share of its power that some other channel explains."""
    singles = np.array(grid.edges[:-1])[grid.sizes == 1]
    powers = bands.diagonal(axis1=1, axis2=2).real
    explained = np.einsum("kij,ki->ij", squared_coherences(bands, snapshots / len(bands)), powers)
    return np.clip(explained.max(axis=1) / powers.sum(axis=0), 0, 1)[singles]


def noise_amplitudes(bands: np.ndarray) -> np.ndarray:
    """Equation (1): (bands, sites) RMS of what the other single antennas cannot predict.

    Each band stands alone, so each receiver may have its own filter and interference.
    """
    amplitudes = bands.diagonal(axis1=1, axis2=2).real ** 0.5
    values, vectors = np.linalg.eigh(bands / amplitudes[:, :, None] / amplitudes[:, None])
    inverse = np.abs(vectors) ** 2 / np.maximum(values, _ROUNDING)[:, None]
    return amplitudes / np.sqrt(inverse.sum(axis=2))
