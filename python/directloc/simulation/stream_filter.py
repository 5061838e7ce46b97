"""The simulator's FIR filters. Their output does not depend on how the stream is cut."""

import numpy as np

# Samples on each side of a fractional-delay filter's centre. With so many, the delay is right over
# all but the outer 2% of the sampled band.
DELAY_HALF_LENGTH = 128
_DELAY_OFFSETS = np.arange(-DELAY_HALF_LENGTH, DELAY_HALF_LENGTH + 1)
# Zero crossings of the low-pass sinc on each side, which make its edges a few percent of its band.
_LOWPASS_ZEROS = 64
# An FFT spans at most about this many lengths of the filter. A longer one costs more a sample.
_FFT_LENGTHS = 8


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
        self._spectra: dict[int, np.ndarray] = {}
        """The taps' FFT, by its size."""
        padded = np.pad(self._history, ((0, 0), (self.transient, 0)))
        self._history = padded[:, padded.shape[1] - self.transient :]

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        if self._taps.ndim == 3 and (self.transient == 0 or samples.size == 0):
            return self._taps[..., 0] @ samples
        if samples.size == 0:
            return samples
        joined = np.hstack([self._history, samples])
        count = samples.shape[1]
        self._history = joined[:, count:]
        # Overlap-save: each FFT of a power of two gives all but `transient` of its samples.
        size = (
            1
            << (min(count, _FFT_LENGTHS * self.transient + 1024) + self.transient - 1).bit_length()
        )
        step = size - self.transient
        pieces = [self._convolved(joined[:, at : at + size], size) for at in range(0, count, step)]
        return np.hstack(pieces)

    def _convolved(self, samples: np.ndarray, size: int) -> np.ndarray:
        """The outputs that the taps give from these samples alone, by FFTs of this size."""
        from scipy.fft import fft, ifft

        if size not in self._spectra:
            self._spectra[size] = fft(self._taps, size)
        product = self._spectra[size] * fft(samples, size)
        spectrum = product.sum(axis=1) if self._taps.ndim == 3 else product
        return ifft(spectrum, overwrite_x=True)[:, self.transient : samples.shape[1]]


def delay_taps(gains: np.ndarray, delays: np.ndarray, longest: float) -> np.ndarray:
    """(outputs, length) taps that add up (waves, outputs) gains, each at its delay in samples.

    Delays are from 0 to `longest`, and the taps add DELAY_HALF_LENGTH to them all.
    """
    taps = np.zeros((gains.shape[1], int(np.ceil(longest)) + len(_DELAY_OFFSETS)), complex)
    wholes = delays.astype(int)
    sincs = _delayed_sincs(delays - wholes)
    # Waves whose delays have the same whole part share their taps' places.
    for output, row in enumerate(taps):
        for whole in set(wholes[:, output].tolist()):
            waves = wholes[:, output] == whole
            row[whole : whole + len(_DELAY_OFFSETS)] += gains[waves, output] @ sincs[waves, output]
    return taps


def _delayed_sincs(fractions: np.ndarray) -> np.ndarray:
    """(..., offsets): `_windowed_sinc` at _DELAY_OFFSETS less each fraction of a sample.

    The formulas for the sine and cosine of a difference spare computing either for each tap.
    """
    fraction = np.maximum(fractions, 1e-100)[..., None]
    angles, shift = (np.pi / DELAY_HALF_LENGTH * each for each in (_DELAY_OFFSETS, fraction))
    window = 1 + np.cos(angles) * np.cos(shift) + np.sin(angles) * np.sin(shift)
    window[..., 0] = 0
    sine = np.sin(np.pi * np.minimum(fraction, 1 - fraction)) / (2 * np.pi)
    return window * sine / ((-1.0) ** _DELAY_OFFSETS * (fraction - _DELAY_OFFSETS))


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
