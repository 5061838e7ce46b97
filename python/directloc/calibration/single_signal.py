"""Measures a site's response to one signal, and checks that it is strong enough and alone."""

from dataclasses import dataclass

import numpy as np

from ..model.errors import DirectlocError

FEWEST_SNAPSHOTS = 32
LOWEST_SNR_DB = -10.0
LARGEST_PHASE_ERROR = 2.0
"""The largest phase error that is accepted in any channel, in degrees (one sigma)."""
_LARGEST_MISFIT = 0.004
"""The largest fraction of the signal's power that a fit of one signal may leave unexplained.

The correlated noise of coupled antennas stays below it.
"""
_NOISE_RATIO = 5.0
"""The largest ratio that is expected between the noise powers of two channels."""

_MOST_STEPS = 10_000
"""The most steps of `_rank_one_factor`. They are cheap, and a weak signal needs many."""
_TOLERANCE = 1e-9
"""The fit has converged when no channel's fraction of signal power changes by more than this."""


@dataclass(frozen=True, eq=False)
class SingleSignal:
    """One signal as a site's channels receive it."""

    response: np.ndarray
    """The complex amplitude in each channel, up to a common factor."""
    snr_db: float
    """The SNR in the weakest channel."""
    phase_error: float
    """The error that noise leaves in the weakest channel's phase, in degrees (one sigma)."""


def measure_single_signal(covariance: np.ndarray, snapshots: float) -> SingleSignal:
    """Measures the signal in one site's covariance of `snapshots` independent snapshots.

    Raises DirectlocError if the signal is too weak, or is not the only one.
    """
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
    signal, converged = _rank_one_factor(correlation)
    signal_fraction = np.clip(abs(signal) ** 2, 1e-9, 1 - 1e-9)
    _refuse_a_second_signal(covariance, correlation, signal, signal_fraction, snapshots)
    snr = signal_fraction / (1 - signal_fraction)
    weakest = int(snr.argmin())
    weakest_snr, others_snr = snr[weakest], snr.sum() - snr[weakest]
    # The standard error of the phase between the weakest channel and all the others combined.
    error = np.degrees(
        np.sqrt(
            (1 / weakest_snr + 1 / others_snr + 1 / (weakest_snr * others_snr)) / (2 * snapshots)
        )
    )
    snr_db = 10 * np.log10(weakest_snr)
    if snr_db < LOWEST_SNR_DB or error > LARGEST_PHASE_ERROR:
        if weakest_snr < np.median(snr) / 30 and np.median(snr) > 1:
            raise DirectlocError(
                f"the signal is too weak at element {weakest} alone; check that element's cable"
            )
        raise DirectlocError(
            f"the signal is too weak ({max(snr_db, -40):.0f} dB over the noise in the weakest "
            "channel); make it stronger, select its channel, or measure for longer"
        )
    if not converged:
        raise DirectlocError(
            "the fit of the channels' gains did not converge; make the signal stronger, or measure "
            "for longer"
        )
    return SingleSignal(signal * np.sqrt(power), float(snr_db), float(error))


def _rank_one_factor(correlation: np.ndarray) -> tuple[np.ndarray, bool]:
    """The v for which v v^H best fits the entries off the diagonal, and whether it converged.

    The diagonal holds each channel's own noise, which would bias a plain eigenvector's gains.
    """
    reduced = correlation.astype(complex)
    for _ in range(_MOST_STEPS):
        values, vectors = np.linalg.eigh(reduced)
        signal = vectors[:, -1] * np.sqrt(max(values[-1], 0))
        signal_fraction = np.minimum(abs(signal) ** 2, 1)
        if abs(signal_fraction - reduced.diagonal()).max() < _TOLERANCE:
            return signal, True
        np.fill_diagonal(reduced, signal_fraction)
    return signal, False


def _refuse_a_second_signal(
    covariance: np.ndarray,
    correlation: np.ndarray,
    signal: np.ndarray,
    signal_fraction: np.ndarray,
    snapshots: float,
) -> None:
    """Raises if the rank-one fit leaves more correlation between channels than noise explains."""
    residual = correlation - np.outer(signal, signal.conj())
    np.fill_diagonal(residual, 0)
    misfit = np.linalg.norm(residual, 2)
    if len(signal_fraction) == 3:
        # With three channels, the rank-one fit can mistake most of a second signal for unequal
        # noise, so test the two least eigenvalues too. One signal leaves them alike: as they are,
        # if a weak cable lowers only the signal, or at equal powers, if a gain lowers both.
        scales = covariance / covariance.diagonal().real.mean(), correlation
        eigenvalues = map(np.linalg.eigvalsh, scales)
        misfit = max(misfit, min(second - _NOISE_RATIO * least for least, second, _ in eigenvalues))
    noise_allowance = 4 * (1 - signal_fraction.min()) * np.sqrt(len(signal_fraction) / snapshots)
    if misfit > _LARGEST_MISFIT * signal_fraction.sum() + noise_allowance:
        raise DirectlocError(
            "it hears more than one signal, or the channels drift; switch the others off, "
            "select a channel clear of the DC spike, and do not retune or move while measuring"
        )
