"""Deconvolves the bands' powers into a finer spectrum, to tell modulation from spectral leakage.

Frequencies here are in bands, and arrays are in FFT order.
Equation numbers are those of docs/estimator-delays.md.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

_NODES_IN_BAND = 16
_ITERATIONS = 20
# A band this many times stronger than those around it holds a tone.
_TONE_RATIO = 3.0
_MOST_TONES = 32
# A band's main lobe reaches this far, and what lies within half of that is its own.
_LOBE = 1.5
# Sidelobes beyond so many bands depend on where between two samples a frame starts, so their
# envelope is raised by this factor.
_FAR, _FAR_MARGIN = 3.5, 3.0
# A band with a smaller share of its power from its own frequencies holds only leakage.
_LEAST_OWN_SHARE = 0.15
# The relative error of the shift from a band's centre to the mean frequency that it receives.
SHIFT_ERROR = 0.2
# A signal is periodic if its autocorrelation, having fallen to a half, comes back to this.
_REPEATS = 0.7


@dataclass
class Leakage:
    shifts: np.ndarray
    """Equation (3): from each band's centre to the mean frequency that it receives."""
    shift_errors: np.ndarray
    """How far those may be off, with the sign of the leakage that moves them."""
    is_own: np.ndarray
    """Whether a band holds more than the rest of the spectrum could have leaked into it."""
    is_modulation: np.ndarray
    """The same, but not in the strongest band and its neighbours."""
    period: float | None
    """The samples after which all but the strongest tone repeats itself, if it does."""


def _response(distances: np.ndarray, count: int) -> np.ndarray:
    """A band's power gain for a tone so far away, under a sine window of `count` samples."""
    halves = distances[..., None] + [-0.5, 0.5]
    halves = (halves + count / 2) % count - count / 2
    sums = (np.sinc(halves) / np.sinc(halves / count)).sum(axis=-1)
    return (sums * count * np.sin(np.pi / 2 / count) / 2) ** 2


@lru_cache(maxsize=4)
def _kernels(count: int) -> np.ndarray:
    """The FFTs of a band's response, its near and far first moments, and its leakage's envelope."""
    distances = np.fft.fftfreq(count * _NODES_IN_BAND, 1 / count)
    response, reach = _response(distances, count), np.abs(distances)
    sines = np.sin(
        np.pi / count * np.maximum(reach, _LOBE) + [[-np.pi / 2 / count], [np.pi / 2 / count]]
    )
    envelope = (np.sin(np.pi / 2 / count) ** 2 / sines.prod(axis=0)) ** 2
    envelope *= np.where(reach > _FAR, _FAR_MARGIN, 1)
    leaked = np.where(reach < _LOBE, response, envelope) * (reach > _LOBE / 2)
    # A delay turns the phase of far sidelobes by too much for a mean frequency to stand for them.
    moment = -distances * response
    return np.fft.rfft([response, moment * (reach <= _FAR), moment * (reach > _FAR), leaked])


def _tones(powers: np.ndarray, is_detected: np.ndarray) -> list[tuple[float, float]]:
    """The frequency and the power of each, strongest first."""
    count = len(powers)
    near, far = (np.array([np.roll(powers, by), np.roll(powers, -by)]) for by in (1, 2))
    stands_out = (powers >= near.max(axis=0)) & (powers > _TONE_RATIO * near.min(axis=0))
    peaks = np.flatnonzero(stands_out & (powers > _TONE_RATIO * far.max(axis=0)) & is_detected)
    # Three bands give a tone's place and power, and the floor on which it stands.
    places = np.linspace(-0.5, 0.5, 257)
    shapes = _response(np.arange(-1, 2) - places[:, None], count)
    centred = shapes - shapes.mean(axis=1, keepdims=True)
    tones = []
    for peak in peaks[np.argsort(-powers[peaks])][:_MOST_TONES]:
        three = powers[np.arange(peak - 1, peak + 2) % count]
        best = int((centred @ three / np.linalg.norm(centred, axis=1)).argmax())
        power = centred[best] @ three / (centred[best] @ centred[best])
        tones.append((peak + places[best], min(power, three[1] / shapes[best, 1])))
    return tones


def estimate_leakage(powers: np.ndarray, is_detected: np.ndarray) -> Leakage:
    """From a signal's power in every band, and whether it stands clear of the noise there.

    Tones are fitted first. Richardson-Lucy deconvolution then refines them and the rest.
    """
    count = len(powers)
    nodes, kernels = count * _NODES_IN_BAND, _kernels(count)
    powers = np.maximum(powers / powers.max(), 1e-12)
    tones = _tones(powers, is_detected)
    leaks = [power * _response(np.arange(count) - place, count) for place, power in tones]
    rest = np.maximum(powers - sum(leaks), 1e-3 * powers)
    spectrum = np.exp(
        np.interp(np.arange(nodes) / _NODES_IN_BAND, np.arange(count), np.log(rest), period=count)
    )
    spectrum /= kernels[0, 0].real
    for place, power in tones:
        node, share = divmod(place * _NODES_IN_BAND, 1)
        spectrum[[int(node) % nodes, int(node + 1) % nodes]] += power * (1 - share), power * share

    def convolved(kernel: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.fft.irfft(kernel * np.fft.rfft(values))

    at_bands = np.arange(nodes) % _NODES_IN_BAND == 0
    normaliser = convolved(kernels[0], at_bands)
    for _ in range(_ITERATIONS):
        ratios = np.repeat(powers, _NODES_IN_BAND) / np.maximum(
            convolved(kernels[0], spectrum), 1e-13
        )
        spectrum *= np.maximum(convolved(kernels[0], ratios * at_bands), 0) / normaliser
    received, near, far, leaked = convolved(kernels, spectrum)[:, at_bands]
    received = np.maximum(received, 1e-13)
    period = _period(np.maximum(powers - sum(leaks[:1]), 0))
    is_apart = np.abs(np.roll(np.fft.fftfreq(count, 1 / count), powers.argmax())) > _LOBE
    is_own = leaked < (1 - _LEAST_OWN_SHARE) * powers
    errors = (SHIFT_ERROR * near + far) / received
    return Leakage(near / received, errors, is_own, is_own & is_apart, period)


def delay_factors(bands: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """The factors that make each channel of these covariances so many samples later."""
    count, powers = len(bands), bands.trace(axis1=1, axis2=2).real
    received = np.fft.fftfreq(count, 1) + estimate_leakage(powers, powers > 0).shifts / count
    phasors = np.exp(-2j * np.pi * np.outer(received, samples))
    return phasors[:, :, None] * phasors[:, None].conj()


def _period(powers: np.ndarray) -> float | None:
    """The first lag, in samples, at which the autocorrelation of this spectrum returns."""
    count = len(powers)
    lags = np.arange(0, count / 2, 0.25)
    # The sine window's own autocorrelation at each lag, plus that at the lag that aliases onto it.
    angles = np.pi * np.array([lags, count - lags]) / count
    taper = ((1 - angles / np.pi) * np.cos(angles) + np.sin(angles) / np.pi).sum(axis=0)
    padded = np.fft.ifft(np.fft.fftshift(powers), 4 * count)
    correlation = np.abs(padded[: len(lags)]) / taper
    fallen = np.logical_or.accumulate(correlation < correlation[0] / 2)
    again = np.flatnonzero(fallen & (correlation > _REPEATS * correlation[0]))
    return float(lags[again[0]]) if len(again) else None
