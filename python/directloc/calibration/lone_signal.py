"""How a site's channels hear one signal, and whether it is strong and alone enough to trust."""

from dataclasses import dataclass

import numpy as np

from ..model.errors import DirectlocError

FEWEST_SNAPSHOTS = 32
LOWEST_SNR_DB = -10.0
LARGEST_PHASE_ERROR = 2.0
"""Degrees, one sigma, in any channel."""
_LARGEST_MISFIT = 0.004
"""As a share of the signal's power. Below this lies the noise that coupled antennas share."""


@dataclass(frozen=True, eq=False)
class LoneSignal:
    response: np.ndarray
    """Complex, one a channel, up to a common factor."""
    snr_db: float
    """In the weakest channel."""
    phase_error: float
    """Degrees, one sigma, that noise leaves in the weakest channel."""


def measure_lone_signal(covariance: np.ndarray, snapshots: float) -> LoneSignal:
    """From one site's covariance of so many independent snapshots. Refuses a doubtful signal."""
    power = covariance.diagonal().real.astype(float)
    if not np.isfinite(covariance).all():
        raise DirectlocError("its samples hold NaN or infinity; check the radio")
    if power.min() <= 0:
        raise DirectlocError(f"element {power.argmin()} sends only zeros; check its receiver")
    if len(power) == 1:
        raise DirectlocError("it has one element, so there is nothing to calibrate; leave it out")
    if snapshots < FEWEST_SNAPSHOTS:
        raise DirectlocError(f"{snapshots:.0f} snapshots are too few; measure for longer")
    correlation = covariance / np.sqrt(np.outer(power, power))
    signal = _common_part(correlation)
    share = np.clip(abs(signal) ** 2, 1e-9, 1 - 1e-9)
    _refuse_a_second_signal(correlation, signal, share, snapshots)
    snr = share / (1 - share)
    weakest = int(snr.argmin())
    own, others = snr[weakest], snr.sum() - snr[weakest]
    error = np.degrees(np.sqrt((1 / own + 1 / others + 1 / (own * others)) / (2 * snapshots)))
    snr_db = 10 * np.log10(own)
    if snr_db < LOWEST_SNR_DB or error > LARGEST_PHASE_ERROR:
        if own < np.median(snr) / 30 and np.median(snr) > 1:
            raise DirectlocError(
                f"the signal is too weak at element {weakest} alone; check that element's cable"
            )
        raise DirectlocError(
            f"the signal is too weak ({max(snr_db, -40):.0f} dB over the noise in the weakest "
            "channel); make it stronger, select its channel, or measure for longer"
        )
    return LoneSignal(signal * np.sqrt(power), float(snr_db), float(error))


def _common_part(correlation: np.ndarray) -> np.ndarray:
    """The v for which v v^H best fits the entries off the diagonal.

    The diagonal holds each channel's own noise, which would bias a plain eigenvector's gains.
    """
    reduced = correlation.astype(complex)
    for _ in range(200):
        values, vectors = np.linalg.eigh(reduced)
        signal = vectors[:, -1] * np.sqrt(max(values[-1], 0))
        share = np.minimum(abs(signal) ** 2, 1)
        if abs(share - reduced.diagonal()).max() < 1e-9:
            break
        np.fill_diagonal(reduced, share)
    return signal


def _refuse_a_second_signal(
    correlation: np.ndarray, signal: np.ndarray, share: np.ndarray, snapshots: float
) -> None:
    left = correlation - np.outer(signal, signal.conj())
    np.fill_diagonal(left, 0)
    misfit = np.linalg.norm(left, 2)
    if len(share) == 3:
        # Three channels can pass most of a second signal off as unequal noise, but noise
        # powers do not differ fivefold.
        least, second, _ = np.linalg.eigvalsh(correlation)
        misfit = max(misfit, second - 5 * least)
    by_chance = 4 * (1 - share.min()) * np.sqrt(len(share) / snapshots)
    if misfit > _LARGEST_MISFIT * share.sum() + by_chance:
        raise DirectlocError(
            "it hears more than one signal, or the channels drift; switch the others off, "
            "select a channel clear of the DC spike, and do not retune or move while measuring"
        )
