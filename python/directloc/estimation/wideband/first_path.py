"""Finds the first of several paths to a site, which is the nearest to the direct one.

A correlation peak follows the strongest path, or the mean of paths that it cannot resolve. ESPRIT
(Roy and Kailath) resolves them from the site's frequency response.
Equation numbers are those of docs/estimator-delays.md.
"""

import numpy as np

# Seconds. An echo from buildings or hills is seldom later, which is 4.5 km of path.
LONGEST_ECHO = 15e-6
# A response is averaged into at most so many bins, which bounds the cost.
_MOST_BINS = 128
# The share of the bins in one subarray. The variance of ESPRIT is least from a third to a half.
_SUBARRAY = 0.4
# An eigenvalue counts as a path if it passes this share of the largest, since receivers differ from
# each other by about -30 dB, and this multiple of the median, which noise does not reach.
_DYNAMIC_RANGE, _OVER_NOISE = 1e-3, 8
# The least power of a first path, as a share of the strongest: -15 dB. A second source that is too
# weak to be noticed leaves paths below this.
_WEAKEST_PATH = 0.03


def first_path_leads(
    responses: np.ndarray,
    energies: np.ndarray,
    offsets: np.ndarray,
    spacing: float,
    wanted: np.ndarray,
) -> np.ndarray:
    """The seconds by which the first path precedes the correlation peak, at the `wanted` sites.

    `responses` is (sites, bands): the signal times each site's frequency response, with its peak's
    delay removed. `energies` are theirs at unit noise. The bands lie at `offsets` Hz, and are
    `spacing` Hz wide.
    """
    leads, span = np.zeros(len(responses)), np.ptp(offsets)
    width = spacing * np.ceil((span / spacing + 1) / _MOST_BINS)
    bins = np.floor((offsets - offsets.min() + spacing / 2) / width).astype(int)
    if span * LONGEST_ECHO < 1 or _SUBARRAY * bins.max() < 4:
        return leads
    # Equation (7). The strongest site is the likeliest to have one path, and stands for the signal.
    signal = responses[energies.sum(axis=1).argmax()]
    members = (bins == np.arange(bins.max() + 1)[:, None]) * energies.sum(axis=0)
    weights = members.sum(axis=1)
    binned = (responses / signal) @ members.T / np.maximum(weights, 1e-30)
    for site in np.flatnonzero(wanted):
        paths, powers = _esprit(
            binned[site], np.minimum(weights / np.median(weights[weights > 0]), 1)
        )
        paths /= width
        is_path = (powers > _WEAKEST_PATH * powers.max()) & (np.abs(paths) < LONGEST_ECHO)
        leads[site] = -min(paths[is_path], default=0)
    return leads


def _esprit(response: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Equation (8): the paths' delays, in cycles for each bin, and their powers."""
    length = round(_SUBARRAY * len(response))
    windows = np.lib.stride_tricks.sliding_window_view
    # A subarray is as noisy as its weakest bins, and worthless if one is empty.
    scales = np.mean(1 / windows(weights + 1e-12, length), axis=1) ** -0.5
    forward = windows(response, length).T * scales
    both_ways = np.hstack([forward, forward[::-1].conj()])
    values, vectors = np.linalg.eigh(both_ways @ both_ways.conj().T)
    least = max(_DYNAMIC_RANGE * values[-1], _OVER_NOISE * np.median(values))
    subspace = vectors[:, -max(np.count_nonzero(values > least), 1) :]
    rotation = np.linalg.lstsq(subspace[:-1], subspace[1:], rcond=None)[0]
    cycles = -np.angle(np.linalg.eigvals(rotation)) / (2 * np.pi)
    columns = np.exp(-2j * np.pi * np.outer(np.arange(len(response)), cycles))
    root = np.sqrt(weights)
    amplitudes = np.linalg.lstsq(columns * root[:, None], response * root, rcond=None)[0]
    return cycles, np.abs(amplitudes) ** 2
