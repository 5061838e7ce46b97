"""Recognises noise that travels with a vehicle, and takes it out of the covariances.

Such noise has one signature wherever the vehicle goes, whereas a transmitter's turns at each
corner. The signature need not be a plane wave's. See equation 16 of docs/estimator-drive.md.
"""

import math
from collections import deque
from collections.abc import Callable

import numpy as np

# A window is sampled after so many lengths of a road segment, and so many samples are kept.
_SPACING, _FEWEST_SAMPLES, _MOST_SAMPLES = 3.0, 12, 32
# The signal subspace has up to so many dimensions, each with less than this sampling error.
_MOST_DIMENSIONS, _MOST_ERROR = 3, 0.25
# Channels differ in their own noise. So each signal but the first must exceed the noise's power,
# and a signature with more than this share in one channel is only that channel's noise.
_MOST_IN_ONE_CHANNEL = 0.7
# The share of a signature that may lie outside that subspace, beyond the sampling error: to count
# as evidence, and to be taken out.
_STRICT_RESIDUAL, _LOOSE_RESIDUAL = 0.005, 0.05
# Noise is recognised in the first of these shares of the samples, and is over below the second.
_RECOGNISED, _OVER = 0.6, 0.2
# A transmitter is the simpler cause if some place is within so many degrees of this share of the
# samples' bearings, as at the end of a straight road or in the middle of a ring road.
_MISS, _EXPLAINED = 15.0, 0.8
# In lengths of a segment, the ranges at which that place is sought.
_RANGES = np.geomspace(1, 1e4, 100)


class OwnNoise:
    """For one array. `bearing_of` gives a signature's degrees from the vehicle's front."""

    def __init__(self, length: float, bearing_of: Callable[[np.ndarray], float]) -> None:
        self._length, self._bearing_of = length, bearing_of
        self._samples: deque[tuple[complex, float, np.ndarray]] = deque(maxlen=_MOST_SAMPLES)
        self._signature: np.ndarray | None = None

    def add(
        self, covariance: np.ndarray, snapshots: float, position: np.ndarray, heading: float
    ) -> bool:
        """Whether this window is the one at which the noise is recognised."""
        place, was_known = complex(position[1], position[0]), self._signature is not None
        if self._samples and abs(place - self._samples[-1][0]) < _SPACING * self._length:
            return False
        _, vectors, errors = _signal_subspace(covariance, snapshots)
        outside = np.eye(len(vectors)) - vectors * (1 + 2 * errors) @ vectors.conj().T
        self._samples.append((place, heading, outside))
        if len(self._samples) < _FEWEST_SAMPLES:
            return False
        places, headings, outsides = map(np.array, zip(*self._samples, strict=True))
        weights = np.ones(len(places))
        for _ in range(4):
            signature = np.linalg.eigh(np.tensordot(weights, outsides, 1))[1][:, 0]
            residuals = (outsides @ signature @ signature.conj()).real
            weights = 1 / np.maximum(residuals, _STRICT_RESIDUAL)
        holds = residuals < _STRICT_RESIDUAL
        if holds.mean() < _OVER:
            self._signature = None
        elif holds.mean() > _RECOGNISED and max(abs(signature) ** 2) < _MOST_IN_ONE_CHANNEL:
            directions = np.exp(1j * np.radians(headings[holds] + self._bearing_of(signature)))
            if not _meet(places[holds] / self._length, directions):
                self._signature = signature
        return not was_known and self._signature is not None

    def removed_from(self, covariance: np.ndarray, snapshots: float) -> np.ndarray:
        """Less the most power along the signature that its signal subspace can hold (Capon's)."""
        if self._signature is None:
            return covariance
        powers, vectors, errors = _signal_subspace(covariance, snapshots)
        parts = vectors.conj().T @ self._signature
        if abs(parts) ** 2 @ (1 + 2 * errors) < 1 - _LOOSE_RESIDUAL:
            return covariance
        wave = vectors @ parts
        rest: np.ndarray = (
            covariance - np.outer(wave, wave.conj()) / (abs(parts) ** 2 / powers).sum()
        )
        return rest

    def warnings(self, site: str) -> list[str]:
        if self._signature is None:
            return []
        return [
            f"site {site} hears noise that travels with the vehicle, which was left out; switch "
            "off its chargers, inverters and computers in turn, and keep them from the antennas"
        ]


def _signal_subspace(
    covariance: np.ndarray, snapshots: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The signals' powers, their eigenvectors, and the share of each that is sampling error."""
    (values, vectors), size = np.linalg.eigh(covariance), len(covariance)
    count = max(min(size - 2, _MOST_DIMENSIONS), 1)
    noise = max(values[:-count].mean(), 1e-9 * values[-1])
    powers = np.maximum(values - noise, 1e-9 * noise)
    errors = (size - 1) * noise * (noise + powers) / (snapshots * powers**2)
    is_signal = (errors < _MOST_ERROR) & (np.arange(size) >= size - count)
    is_signal[:-1] &= powers[:-1] > noise
    return powers[is_signal], vectors[:, is_signal], errors[is_signal]


def _meet(places: np.ndarray, directions: np.ndarray) -> bool:
    """Whether most of these bearings point at one place. Both are north + 1j east."""
    candidates = (places[::4, None] + directions[::4, None] * _RANGES).reshape(-1, 1)
    is_near = abs(np.angle((candidates - places) / directions)) < math.radians(_MISS)
    return bool(is_near.mean(axis=1).max() > _EXPLAINED)
