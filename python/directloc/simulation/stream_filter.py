"""The simulator's FIR filters. Their output does not depend on how the stream is cut."""

import numpy as np

# Samples on each side of a fractional-delay filter's centre. With so many, the delay is right over
# all but the outer 2% of the sampled band.
DELAY_HALF_LENGTH = 128
# Zero crossings of the low-pass sinc on each side, which make its edges a few percent of its band.
_LOWPASS_ZEROS = 64


class StreamFilter:
    """Filters (inputs, n) samples, by (outputs, inputs, length) taps or each by (length,) taps."""

    def __init__(self, taps: np.ndarray, inputs: int) -> None:
        self._history = np.zeros((inputs, 0), np.complex64)
        self.set_taps(taps)

    @property
    def transient(self) -> int:
        """The length of the start-up transient, in samples."""
        return self._taps.shape[-1] - 1

    def set_taps(self, taps: np.ndarray) -> None:
        self._taps = taps.astype(np.complex64)
        padded = np.pad(self._history, ((0, 0), (self.transient, 0)))
        self._history = padded[:, padded.shape[1] - self.transient :]

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        if self._taps.ndim == 3 and (self.transient == 0 or samples.size == 0):
            return self._taps[..., 0] @ samples
        if samples.size == 0:
            return samples
        from scipy.signal import fftconvolve

        joined = np.hstack([self._history, samples])
        self._history = joined[:, samples.shape[1] :]
        if self._taps.ndim == 1:
            return fftconvolve(joined, self._taps[None], "valid", axes=-1)
        return fftconvolve(joined[None], self._taps, "valid", axes=-1).sum(axis=1)


def delay_taps(gains: np.ndarray, delays: np.ndarray, longest: float) -> np.ndarray:
    """(outputs, length) taps that add up (waves, outputs) gains, each at its delay in samples.

    Delays are from 0 to `longest`, and the taps add DELAY_HALF_LENGTH to them all.
    """
    taps = np.zeros((gains.shape[1], int(np.ceil(longest)) + 2 * DELAY_HALF_LENGTH + 1), complex)
    outputs = np.arange(len(taps))[:, None]
    for gain, delay in zip(gains[..., None], delays[..., None], strict=True):
        near = delay.astype(int) + np.arange(2 * DELAY_HALF_LENGTH + 1)
        taps[outputs, near] += gain * _windowed_sinc(
            near - DELAY_HALF_LENGTH - delay, DELAY_HALF_LENGTH
        )
    return taps


def lowpass_taps(share: float) -> np.ndarray:
    """Taps that pass this share of the sampled band, and leave white noise its power."""
    half_length = int(_LOWPASS_ZEROS / share)
    taps = _windowed_sinc(share * np.arange(-half_length, half_length + 1), _LOWPASS_ZEROS)
    return taps / np.linalg.norm(taps)


def _windowed_sinc(times: np.ndarray, half_length: int) -> np.ndarray:
    """sinc(t) under a Hann window that ends at |t| = half_length."""
    taps = np.zeros(times.shape)
    near = np.abs(times) < half_length
    taps[near] = np.sinc(times[near]) * np.cos(np.pi / 2 * times[near] / half_length) ** 2
    return taps
