"""What each band receives from the others, judged from a signal's power in every band.

Frequencies here are in bands, and arrays are in FFT order.
Equation numbers are those of docs/estimator-delays.md.
"""

import numpy as np

# A peak under four bands wide is a tone if it is this many times stronger than its surroundings.
_TONE_RATIO = 3.0
# Sidelobes depend on where between two samples a frame starts, and reach up to three times their
# usual envelope. A band must pass that by this factor to hold a signal of its own.
_SIDELOBE_MARGIN = 4.0
# A signal is periodic if its autocorrelation, having fallen to a half, comes back to this.
_REPEATS = 0.7


def _tones(powers: np.ndarray) -> np.ndarray:
    """The part of each band's power that lies above the spectrum's morphological opening."""
    eroded = np.min([np.roll(powers, -by) for by in range(4)], axis=0)
    opened = np.max([np.roll(eroded, by) for by in range(4)], axis=0)
    return np.where(powers > _TONE_RATIO * opened, powers - opened, 0)


def received_shifts(powers: np.ndarray) -> np.ndarray:
    """Equation (3): from each band's centre to the mean frequency that it receives."""
    tones = _tones(powers)
    smooth, below, above = powers - tones, np.roll(tones, 1), np.roll(tones, -1)
    moments = (np.roll(smooth, -1) - np.roll(smooth, 1)) / 8
    moments += tones * (above - below) / (below + tones + above + 1e-300)
    return np.clip(moments / (powers + 1e-300), -1, 1)


def exceeds_sidelobes(powers: np.ndarray) -> np.ndarray:
    """Whether each band holds more than the sine window's sidelobes could have put there."""
    count = len(powers)
    distances, half = np.abs(np.fft.fftfreq(count, 1 / count)), np.pi / 2 / count
    envelope = np.sin(half) ** 2 / np.sin(half * (2 * distances + [[-1], [1]])).prod(axis=0)
    leaked = np.fft.irfft(np.fft.rfft(envelope**2 * (distances > 1)) * np.fft.rfft(powers), count)
    return powers > _SIDELOBE_MARGIN * leaked


def holds_modulation(powers: np.ndarray) -> np.ndarray:
    """The same, but not in the strongest band or next to it, where a carrier's main lobe is."""
    return exceeds_sidelobes(powers) & ((np.arange(len(powers)) - powers.argmax() + 1) % len(powers) > 2)


def delay_factors(bands: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """The factors that make each channel of these covariances so many samples later."""
    count, powers = len(bands), bands.trace(axis1=1, axis2=2).real
    received = np.fft.fftfreq(count, 1) + received_shifts(powers) / count
    phasors = np.exp(-2j * np.pi * np.outer(received, samples))
    return phasors[:, :, None] * phasors[:, None].conj()


def period_of(powers: np.ndarray) -> float | None:
    """The first lag, in samples, at which the signal repeats itself, apart from its carrier."""
    count = len(powers)
    modulation = np.minimum(powers, powers[holds_modulation(powers)].max(initial=0))
    lags = np.arange(0, count / 2, 0.25)
    # The sine window's own autocorrelation at each lag, plus that at the lag that aliases onto it.
    angles = np.pi * np.array([lags, count - lags]) / count
    taper = ((1 - angles / np.pi) * np.cos(angles) + np.sin(angles) / np.pi).sum(axis=0)
    padded = np.fft.ifft(np.fft.fftshift(modulation), 4 * count)
    correlation = np.abs(padded[: len(lags)]) / taper
    fallen = np.logical_or.accumulate(correlation < correlation[0] / 2)
    again = np.flatnonzero(fallen & (correlation > _REPEATS * correlation[0]))
    return float(lags[again[0]]) if len(again) else None
