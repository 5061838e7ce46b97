"""Real-valued data that passes for I/Q. It hears each source from two opposite directions."""

import numpy as np

_FEWEST_SAMPLES = 32
# Of the power. No receiver's I and Q are as unequal, or as alike.
_NOTHING = 1e-4
_BINS, _FEWEST_SEGMENTS = 128, 8
_ABOVE_NOISE = 10
_MOST_CHANNELS = 8
# An image 20 dB down, which is worse than any receiver's.
_STRONG_IMAGE = 0.02
# The sine of about 15 degrees.
_OUT_OF_PHASE = 0.25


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


def real_channels(samples: np.ndarray) -> np.ndarray | None:
    """The real channels, if each I and Q are two samples of one or of interleaved ones."""
    channels, count = samples.shape
    if count < _BINS * _FEWEST_SEGMENTS:
        return None
    each = np.ascontiguousarray(samples[:_MOST_CHANNELS]).view(float)
    stated = _spectra_of_pairs(each)
    if all(spectra.are_half_a_sample_apart for spectra in stated):
        return each
    if channels < 3 or np.mean([spectra.mirrored for spectra in stated]) < 0.3:
        return None
    rows = np.ascontiguousarray(samples.T).view(float).reshape(-1, channels).T[:_MOST_CHANNELS]
    return rows if all(pair.are_half_a_sample_apart for pair in _spectra_of_pairs(rows)) else None


def is_beyond_chance(rows: np.ndarray) -> bool:
    """Whether no true I/Q would have given these `real_channels`, which are of one time.

    Unequal I and Q can imitate them only with a faint image. Two tones can by chance, but not in
    channels whose phases differ, since each would have to come from the other's opposite direction.
    """
    first, *others = pairs = _spectra_of_pairs(rows[:_MOST_CHANNELS])
    return min(pair.image for pair in pairs) > _STRONG_IMAGE and any(
        first.quadrature_with(other) > _OUT_OF_PHASE for other in others
    )


def _spectra_of_pairs(rows: np.ndarray) -> list["_Spectra"]:
    return [_Spectra(row[::2], row[1::2]) for row in rows]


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
        self.image = as_one_sided - as_real
        """About twice the share of the power that real samples explain as an image."""
        self._strong, self._i = strong, i

    def quadrature_with(self, other: "_Spectra") -> float:
        """The share of two channels' signal that is a quarter turn apart, from 0 to 1."""
        own, others = self._i[:, self._strong], other._i[:, self._strong]
        apart = np.abs((own * others.conj()).mean(axis=0).imag).sum() * len(own)
        return float(apart / (np.linalg.norm(own) * np.linalg.norm(others)))


def _spectra(values: np.ndarray) -> np.ndarray:
    segments = (values - values.mean())[: len(values) // _BINS * _BINS].reshape(-1, _BINS)
    return np.fft.rfft(segments * np.hanning(_BINS))
