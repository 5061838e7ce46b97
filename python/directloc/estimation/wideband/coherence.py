"""What single antennas hear. One cannot tell signal from noise, but what it shares is signal."""

import numpy as np

from ..grid import Grid

_ROUNDS = 8
# Of the logarithm of an SNR: the furthest that one round moves it, and its range.
_LONGEST_STEP, _RANGE = 2.0, 15.0


def squared_coherences(bands: np.ndarray, snapshots: float) -> np.ndarray:
    """(bands, channels, channels), less what chance gives, with zeros on the diagonal."""
    powers = np.maximum(bands.diagonal(axis1=1, axis2=2).real, 1e-150)
    squares = np.abs(bands) ** 2 / (powers[:, :, None] * powers[:, None])
    return (squares - (1 - squares) / snapshots) * (1 - np.eye(bands.shape[1]))


def shared_powers(grid: Grid, bands: np.ndarray, snapshots: float) -> np.ndarray:
    """For each single antenna, the share of its power that some other channel explains."""
    singles = np.array(grid.edges[:-1])[grid.sizes == 1]
    powers = bands.diagonal(axis1=1, axis2=2).real
    explained = np.einsum("kij,ki->ij", squared_coherences(bands, snapshots / len(bands)), powers)
    return np.clip(explained.max(axis=1) / powers.sum(axis=0), 0, 1)[singles]


def at_unit_noise(bands: np.ndarray, snapshots: float) -> np.ndarray:
    """The covariances of single antennas, with the noise of each at 1 in every band.

    Only coherences are used, so each receiver may have a filter and interference of its own.
    """
    powers = bands.diagonal(axis1=1, axis2=2).real
    scales = np.sqrt((1 + _snrs(squared_coherences(bands, snapshots), snapshots)) / powers)
    return bands * scales[:, :, None] * scales[:, None]


def _snrs(squares: np.ndarray, snapshots: float) -> np.ndarray:
    """(bands, sites): a factor for each band times one for each site.

    Sites with SNRs s and t have the squared coherence s / (1 + s) * t / (1 + t). The fit is by
    Gauss-Newton on its Fisher transform, whose variance is the same at any coherence.
    """
    sites = squares.shape[1]
    others = 1 - np.eye(sites)
    coherences = np.sqrt(np.clip(squares, 0, 1 - 1e-7))
    measured = np.arctanh(coherences)
    strongest = np.maximum(coherences.max(axis=(1, 2)), 1e-3)
    # Bands of noise say nothing of the sites, and there may be many more of them.
    weights = np.clip(snapshots * strongest**2 / 5 - 1, 1e-3, 1)
    of_bands, of_sites = np.log(strongest / (1 - strongest)), np.zeros(sites)

    def linearised() -> tuple[np.ndarray, np.ndarray]:
        """What each pair leaves, and its slope in the log SNR of the pair's first site."""
        shares = 1 / (1 + np.exp(-np.minimum(of_bands[:, None] + of_sites, _RANGE)))
        model = np.sqrt(shares[:, :, None] * shares[:, None]) * others
        return measured - np.arctanh(model), model / (1 - model**2) * (1 - shares[:, :, None]) / 2

    for _ in range(_ROUNDS):
        left, slopes = linearised()
        both = slopes + slopes.swapaxes(1, 2)
        own = (both**2).sum(axis=(1, 2)) / 2 + 1e-9
        pull, mixed = (left * slopes).sum(axis=2), (slopes * both).sum(axis=2)
        curvature = np.einsum("k,kij,kji->ij", weights, slopes, slopes)
        curvature += np.diag(weights @ (slopes**2).sum(axis=2) + 0.1 / snapshots)
        curvature -= (mixed.T * weights / own) @ mixed
        downhill = weights @ (pull - mixed * (pull.sum(axis=1) / own)[:, None])
        step = np.linalg.solve(curvature, downhill - 0.1 / snapshots * of_sites)
        step /= max(np.abs(step).max() / _LONGEST_STEP, 1)
        of_sites += step
        step = np.clip((pull.sum(axis=1) - mixed @ step) / own, -_LONGEST_STEP, _LONGEST_STEP)
        of_bands = np.clip(of_bands + step, -_RANGE, _RANGE)
    return np.exp(np.minimum(of_bands[:, None] + of_sites, _RANGE))
