"""The simulator's FIR filters. Their output does not depend on how the stream is cut."""

import numpy as np

# Half the length of a delay filter. It is true over all but the outer 2% of the sampled band.
DELAY_REACH = 128
_LOWPASS_ZEROS = 64


class StreamFilter:
    """Filters (inputs, n) samples, by (outputs, inputs, length) taps or each by (length,) taps."""

    def __init__(self, taps: np.ndarray, inputs: int) -> None:
        self._history = np.zeros((inputs, 0), np.complex64)
        self.set_taps(taps)

    @property
    def memory(self) -> int:
        """Samples that must pass before the output is free of the start."""
        return self._taps.shape[-1] - 1

    def set_taps(self, taps: np.ndarray) -> None:
        self._taps = taps.astype(np.complex64)
        padded = np.pad(self._history, ((0, 0), (self.memory, 0)))
        self._history = padded[:, padded.shape[1] - self.memory :]

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        if self._taps.ndim == 3 and (self.memory == 0 or samples.size == 0):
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

    Delays are from 0 to `longest`, and the taps add DELAY_REACH to them all.
    """
    taps = np.zeros((gains.shape[1], int(np.ceil(longest)) + 2 * DELAY_REACH + 1), complex)
    outputs = np.arange(len(taps))[:, None]
    for gain, delay in zip(gains[..., None], delays[..., None], strict=True):
        near = delay.astype(int) + np.arange(2 * DELAY_REACH + 1)
        taps[outputs, near] += gain * _windowed_sinc(near - DELAY_REACH - delay, DELAY_REACH)
    return taps


def lowpass_taps(share: float) -> np.ndarray:
    """Taps that pass this share of the sampled band, and leave white noise its power."""
    reach = int(_LOWPASS_ZEROS / share)
    taps = _windowed_sinc(share * np.arange(-reach, reach + 1), _LOWPASS_ZEROS)
    return taps / np.linalg.norm(taps)


def _windowed_sinc(times: np.ndarray, reach: int) -> np.ndarray:
    taps = np.zeros(times.shape)
    near = np.abs(times) < reach
    taps[near] = np.sinc(times[near]) * np.cos(np.pi / 2 * times[near] / reach) ** 2
    return taps
