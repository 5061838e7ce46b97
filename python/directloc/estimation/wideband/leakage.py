"""The spectrum behind the bands' powers, which tells modulation from what a carrier leaks.

Frequencies here are in bands, and arrays are in FFT order.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

_NODES_IN_BAND = 16
_ROUNDS = 20
# A band this many times stronger than those around it holds a tone.
_TONE = 3.0
_MOST_TONES = 32
# A band's main lobe reaches this far, and what lies within half of that is its own.
_LOBE = 1.5
_FAR, _FAR_MARGIN = 3.5, 3.0
# A signal repeats itself if its correlation, having fallen to a half, comes back to this.
_REPEATS = 0.7


@dataclass
class Leakage:
    shifts: np.ndarray
    """From each band's centre to the mean frequency that it hears."""
    own: np.ndarray
    """The share of its power that the rest of the spectrum could not have leaked into it."""
    period: float | None
    """The samples after which all but the strongest tone repeats itself, if it does."""


def _response(distances: np.ndarray, count: int) -> np.ndarray:
    """The power that a band hears of a tone so far away, under a sine window of `count` samples."""
    halves = distances[..., None] + [-0.5, 0.5]
    halves = (halves + count / 2) % count - count / 2
    sums = (np.sinc(halves) / np.sinc(halves / count)).sum(axis=-1)
    return (sums * count * np.sin(np.pi / 2 / count) / 2) ** 2


@lru_cache(maxsize=4)
def _kernels(count: int) -> np.ndarray:
    """Transforms of a band's response: whole, by distance, and most from afar."""
    distances = np.fft.fftfreq(count * _NODES_IN_BAND, 1 / count)
    response, reach = _response(distances, count), np.abs(distances)
    # The far skirts depend on where between two samples a window starts, so they get a margin.
    skirts = np.sin(
        np.pi / count * np.maximum(reach, _LOBE) + [[-np.pi / 2 / count], [np.pi / 2 / count]]
    )
    crests = (np.sin(np.pi / 2 / count) ** 2 / skirts.prod(axis=0)) ** 2
    crests *= np.where(reach > _FAR, _FAR_MARGIN, 1)
    afar = np.where(reach < _LOBE, response, crests) * (reach > _LOBE / 2)
    return np.fft.rfft([response, -distances * response, afar])


def _tones(powers: np.ndarray, is_heard: np.ndarray) -> list[tuple[float, float]]:
    """The frequency and the power of each, strongest first."""
    count = len(powers)
    near, far = (np.array([np.roll(powers, by), np.roll(powers, -by)]) for by in (1, 2))
    stands_out = (powers >= near.max(axis=0)) & (powers > _TONE * near.min(axis=0))
    peaks = np.flatnonzero(stands_out & (powers > _TONE * far.max(axis=0)) & is_heard)
    # Three bands give a tone's place and power, and the floor on which it stands.
    places = np.linspace(-0.5, 0.5, 257)
    shapes = _response(np.arange(-1, 2) - places[:, None], count)
    rises = shapes - shapes.mean(axis=1, keepdims=True)
    tones = []
    for peak in peaks[np.argsort(-powers[peaks])][:_MOST_TONES]:
        three = powers[np.arange(peak - 1, peak + 2) % count]
        best = int((rises @ three / np.linalg.norm(rises, axis=1)).argmax())
        power = rises[best] @ three / (rises[best] @ rises[best])
        tones.append((peak + places[best], min(power, three[1] / shapes[best, 1])))
    return tones


def leakage_of(powers: np.ndarray, is_heard: np.ndarray) -> Leakage:
    """From a signal's power in every band, of which some stand clear of the noise.

    Tones are fitted first. Richardson and Lucy's deconvolution then mends them and the rest.
    """
    count = len(powers)
    nodes, kernels = count * _NODES_IN_BAND, _kernels(count)
    powers = np.maximum(powers / powers.max(), 1e-12)
    tones = _tones(powers, is_heard)
    leaks = [power * _response(np.arange(count) - place, count) for place, power in tones]
    rest = np.maximum(powers - sum(leaks), 1e-3 * powers)
    spectrum = np.exp(
        np.interp(np.arange(nodes) / _NODES_IN_BAND, np.arange(count), np.log(rest), period=count)
    )
    spectrum /= kernels[0, 0].real
    for place, power in tones:
        node, share = divmod(place * _NODES_IN_BAND, 1)
        spectrum[[int(node) % nodes, int(node + 1) % nodes]] += power * (1 - share), power * share

    def through(kernel: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.fft.irfft(kernel * np.fft.rfft(values))

    at_bands = np.arange(nodes) % _NODES_IN_BAND == 0
    cover = through(kernels[0], at_bands)
    for _ in range(_ROUNDS):
        ratios = np.repeat(powers, _NODES_IN_BAND) / np.maximum(
            through(kernels[0], spectrum), 1e-13
        )
        spectrum *= np.maximum(through(kernels[0], ratios * at_bands), 0) / cover
    heard, moment, afar = through(kernels, spectrum)[:, at_bands]
    heard = np.maximum(heard, 1e-13)
    period = _period(np.maximum(powers - sum(leaks[:1]), 0))
    return Leakage(moment / heard, 1 - afar / powers, period)


def delaying(bands: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """The factors that make each channel of these covariances so many samples later."""
    count, powers = len(bands), bands.trace(axis1=1, axis2=2).real
    heard = np.fft.fftfreq(count, 1) + leakage_of(powers, powers > 0).shifts / count
    turns = np.exp(-2j * np.pi * np.outer(heard, samples))
    return turns[:, :, None] * turns[:, None].conj()


def _period(powers: np.ndarray) -> float | None:
    count = len(powers)
    lags = np.arange(0, count / 2, 0.25)
    # What the window leaves of a correlation at each lag, and at the one that aliases onto it.
    turns = np.pi * np.array([lags, count - lags]) / count
    taper = ((1 - turns / np.pi) * np.cos(turns) + np.sin(turns) / np.pi).sum(axis=0)
    padded = np.fft.ifft(np.fft.fftshift(powers), 4 * count)
    correlation = np.abs(padded[: len(lags)]) / taper
    fallen = np.logical_or.accumulate(correlation < correlation[0] / 2)
    again = np.flatnonzero(fallen & (correlation > _REPEATS * correlation[0]))
    return float(lags[again[0]]) if len(again) else None
