"""Real-valued data that passes for I/Q. It hears each source from two opposite directions."""

import numpy as np

_FEWEST_SAMPLES = 32
# Of the power. No receiver's I and Q are as unequal, or as alike.
_NOTHING = 1e-4
_BINS, _FEWEST_SEGMENTS = 128, 8
_ABOVE_NOISE = 10
_MOST_CHANNELS = 8


def copied_part(samples: np.ndarray) -> str | None:
    """How I and Q are one signal, if they are so in every channel that is not silent."""
    # A quiet converter may flicker between two codes in just one of I and Q.
    ways = {_copied_part(channel) for channel in samples if len(np.unique(channel)) > 3}
    return ways.pop() if len(ways) == 1 and samples.shape[1] >= _FEWEST_SAMPLES else None


def _copied_part(channel: np.ndarray) -> str | None:
    i, q, power = channel.real, channel.imag, channel.var()
    rests = {"Q is 0": q, "I is 0": i, "Q equals I": i - q, "Q is minus I": i + q}
    for how, rest in rests.items():
        # Unsigned samples have no code for 0, so a small offset is allowed.
        if rest.var() < _NOTHING * power and rest.mean() ** 2 < 0.1 * power:
            return how
    return None


def pairs_real_samples(samples: np.ndarray) -> bool:
    """Whether each I and Q are two real samples, of one channel or of interleaved ones."""
    channels, count = samples.shape
    if count < _BINS * _FEWEST_SEGMENTS:
        return False
    stated = [_Spectra(channel.real, channel.imag) for channel in samples[:_MOST_CHANNELS]]
    if all(spectra.are_half_a_sample_apart for spectra in stated):
        return True
    if channels < 3 or np.mean([spectra.mirrored for spectra in stated]) < 0.3:
        return False
    values = np.ascontiguousarray(samples.T).view(float).reshape(-1, channels).T
    return all(
        _Spectra(row[::2], row[1::2]).are_half_a_sample_apart for row in values[:_MOST_CHANNELS]
    )


class _Spectra:
    """Three models of the spectra I and Q, and the power above the noise that each leaves.

    Real samples have Q = ±exp(j pi f) I, a signal on one side of the centre has Q = ±j I, and AM
    or BPSK at the centre has Q = c I with c real. f is in cycles a sample.
    """

    def __init__(self, first: np.ndarray, second: np.ndarray) -> None:
        i, q = _spectra(first), _spectra(second)
        power_i, power_q = (np.mean(np.abs(part) ** 2, axis=0) for part in (i, q))
        cross = np.mean(q * i.conj(), axis=0)
        power = power_i + power_q
        strong = power > max(_ABOVE_NOISE * np.quantile(power, 0.25), _NOTHING * power.max())
        delay = np.exp(1j * np.pi * np.fft.rfftfreq(_BINS, 1.0))

        def left_by(explained: np.ndarray) -> float:
            return 1 - explained[strong].sum() / power[strong].sum() if strong.any() else 1.0

        as_real = left_by(2 * np.abs((cross / delay).real))
        as_one_sided = left_by(2 * np.abs(cross.imag))
        as_centred = left_by(np.hypot(power_i - power_q, 2 * cross.real))
        self.are_half_a_sample_apart = as_real < min(0.1, as_one_sided / 2, as_centred / 2)
        self.mirrored = 1 - as_centred
        """How far the lower half of the band is an image of the upper, from 0 to 1."""


def _spectra(values: np.ndarray) -> np.ndarray:
    segments = (values - values.mean())[: len(values) // _BINS * _BINS].reshape(-1, _BINS)
    return np.fft.rfft(segments * np.hanning(_BINS))
