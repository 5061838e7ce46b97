"""Signal and noise at single antennas. One alone cannot part them, but noise is not coherent."""

import numpy as np

from ..grid import Grid

_ITERATIONS = 8
# Of the natural logarithm of an SNR: the longest step of an iteration, and the largest size.
_LONGEST_STEP, _LIMIT = 2.0, 15.0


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


def noise_amplitudes(bands: np.ndarray, snapshots: float) -> np.ndarray:
    """(bands, sites) RMS noise, from the band covariances of single antennas.

    The SNRs come from coherences alone, so each receiver may have its own filter and interference.
    """
    powers = bands.diagonal(axis1=1, axis2=2).real
    return np.sqrt(powers / (1 + _fit_snrs(squared_coherences(bands, snapshots), snapshots)))


def _fit_snrs(squares: np.ndarray, snapshots: float) -> np.ndarray:
    """(bands, sites) SNRs, as a factor for each band times one for each site.

    Sites with SNRs s and t have the squared coherence s / (1 + s) * t / (1 + t). The fit is by
    Gauss-Newton on its Fisher transform, whose variance is the same at any coherence. The bands'
    unknowns are eliminated from each step by the Schur complement.
    """
    sites = squares.shape[1]
    coherences = np.sqrt(np.clip(squares, 0, 1 - 1e-7))
    measured = np.arctanh(coherences)
    strongest = np.maximum(coherences.max(axis=(1, 2)), 1e-3)
    # Bands of noise say nothing of the sites, and there may be many more of them.
    weights = np.clip(snapshots * strongest**2 / 5 - 1, 1e-3, 1)
    band_logs, site_logs = np.log(strongest / (1 - strongest)), np.zeros(sites)
    ridge = 0.1 / snapshots  # settles the factor that the bands and the sites could trade
    for _ in range(_ITERATIONS):
        shares = 1 / (1 + np.exp(-np.minimum(band_logs[:, None] + site_logs, _LIMIT)))
        model = np.sqrt(shares[:, :, None] * shares[:, None]) * (1 - np.eye(sites))
        # Of each pair's transform, in the log SNR of its first site and in that of the band.
        site_slopes = model / (1 - model**2) * (1 - shares[:, :, None]) / 2
        band_slopes = site_slopes + site_slopes.swapaxes(1, 2)
        gradients = ((measured - np.arctanh(model)) * site_slopes).sum(axis=2)
        band_gradients = gradients.sum(axis=1)
        band_curvatures = (band_slopes**2).sum(axis=(1, 2)) / 2 + 1e-9
        mixed = (site_slopes * band_slopes).sum(axis=2)
        curvature = np.einsum("k,kij,kji->ij", weights, site_slopes, site_slopes)
        curvature += np.diag(weights @ (site_slopes**2).sum(axis=2) + ridge)
        curvature -= (mixed.T * weights / band_curvatures) @ mixed
        gradient = weights @ (gradients - mixed * (band_gradients / band_curvatures)[:, None])
        step = np.linalg.solve(curvature, gradient - ridge * site_logs)
        step /= max(np.abs(step).max() / _LONGEST_STEP, 1)
        site_logs += step
        step = (band_gradients - mixed @ step) / band_curvatures
        band_logs = np.clip(band_logs + step.clip(-_LONGEST_STEP, _LONGEST_STEP), -_LIMIT, _LIMIT)
    return np.exp(np.minimum(band_logs[:, None] + site_logs, _LIMIT))
