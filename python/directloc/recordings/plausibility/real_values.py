"""Detects real-valued data stored as I/Q.

Such data shows each source in two opposite directions.
"""

import numpy as np

_MIN_SAMPLES = 32
# A smaller fraction of the power counts as none. In true I/Q, each of I, Q, I - Q and I + Q has
# more.
_NEGLIGIBLE_POWER = 1e-4
_BINS, _MIN_SEGMENTS = 128, 8
_WINDOW = np.hanning(_BINS)
_HALF_SAMPLE_DELAY = np.exp(1j * np.pi * np.fft.rfftfreq(_BINS, 1.0))
# A bin is strong if its power is this many times the lower quartile of all bins.
_ABOVE_NOISE = 10
_MAX_CHANNELS = 8
# The value of `_IqModelFit.image` for a mirror image 20 dB below the signal. No receiver's I/Q
# imbalance gives so strong an image.
_STRONG_IMAGE = 0.02
# The least `quadrature_with` that shows a phase difference: the sine of about 15 degrees.
_OUT_OF_PHASE = 0.25


def iq_degeneracy(samples: np.ndarray) -> str | None:
    """How I and Q are degenerate ("Q is 0", "Q equals I"), if all live channels agree, or None."""
    # Skip silent channels: a quiet converter may flicker between two codes in just one of I and Q.
    kinds = {_channel_degeneracy(channel) for channel in samples if _is_live(channel)}
    return kinds.pop() if len(kinds) == 1 and samples.shape[1] >= _MIN_SAMPLES else None


def _is_live(channel: np.ndarray) -> bool:
    """Whether it takes over three values. Its first samples usually show that, without a sort."""
    return any(len(np.unique(part)) > 3 for part in (channel[:_MIN_SAMPLES], channel))


def _channel_degeneracy(channel: np.ndarray) -> str | None:
    i, q, power = channel.real, channel.imag, channel.var()
    residuals = {"Q is 0": q, "I is 0": i, "Q equals I": i - q, "Q is minus I": i + q}
    for how, residual in residuals.items():
        # Unsigned samples have no code for 0, so a small offset is allowed.
        if residual.var() < _NEGLIGIBLE_POWER * power and residual.mean() ** 2 < 0.1 * power:
            return how
    return None


def real_channels(samples: np.ndarray) -> np.ndarray | None:
    """If I and Q are really consecutive real samples, the real channels (channels, 2 n), or None.

    `samples` is (channels, n). Both storage orders are tried: each channel holding its own real
    samples, and real channels interleaved across the whole frame.
    """
    channels, count = samples.shape
    if count < _BINS * _MIN_SEGMENTS:
        return None
    each = np.ascontiguousarray(samples[:_MAX_CHANNELS]).view(float)
    stated = _fit_channels(each)
    if all(fit.are_half_a_sample_apart for fit in stated):
        return each
    if channels < 3 or np.mean([fit.mirrored for fit in stated]) < 0.3:
        return None
    rows = np.ascontiguousarray(samples.T).view(float).reshape(-1, channels).T[:_MAX_CHANNELS]
    return rows if all(pair.are_half_a_sample_apart for pair in _fit_channels(rows)) else None


def is_beyond_chance(rows: np.ndarray) -> bool:
    """Whether true I/Q could not have given `rows`, which are simultaneous `real_channels`.

    I/Q imbalance can imitate real samples only with a faint image. Two tones can do so by chance,
    but not in channels whose phases differ: the tones would have to come from opposite directions.
    """
    first, *others = pairs = _fit_channels(rows[:_MAX_CHANNELS])
    return min(pair.image for pair in pairs) > _STRONG_IMAGE and any(
        first.quadrature_with(other) > _OUT_OF_PHASE for other in others
    )


def _fit_channels(rows: np.ndarray) -> list["_IqModelFit"]:
    return [_IqModelFit(row[::2], row[1::2]) for row in rows]


class _IqModelFit:
    """Fits three models to the spectra I and Q of the even and the odd values of one channel.

    Real samples: Q = ±exp(j pi f) I, where f is in cycles a sample.
    A signal on one side of the centre frequency: Q = ±j I.
    AM or BPSK at the centre frequency: Q = c I, with c real.

    A model's residual is the fraction of the power in the strong bins that it leaves unexplained.
    """

    def __init__(self, first: np.ndarray, second: np.ndarray) -> None:
        i, q = _spectra(first), _spectra(second)
        power_i, power_q = (np.mean(np.abs(part) ** 2, axis=0) for part in (i, q))
        cross = np.mean(q * i.conj(), axis=0)
        power = power_i + power_q
        strong = power > max(
            _ABOVE_NOISE * np.sort(power)[len(power) // 4], _NEGLIGIBLE_POWER * power.max()
        )

        def residual_of(explained: np.ndarray) -> float:
            return 1 - explained[strong].sum() / power[strong].sum() if strong.any() else 1.0

        real_residual = residual_of(2 * np.abs((cross / _HALF_SAMPLE_DELAY).real))
        one_sided_residual = residual_of(2 * np.abs(cross.imag))
        centred_residual = residual_of(np.hypot(power_i - power_q, 2 * cross.real))
        self.are_half_a_sample_apart = real_residual < min(
            0.1, one_sided_residual / 2, centred_residual / 2
        )
        self.mirrored = 1 - centred_residual
        """How nearly the lower half of the band mirrors the upper, from 0 to 1."""
        self.image = one_sided_residual - real_residual
        """About twice the fraction of the power that lies in the mirror image."""
        self._strong, self._i = strong, i

    def quadrature_with(self, other: "_IqModelFit") -> float:
        """The fraction of two channels' signal that is 90 degrees out of phase, from 0 to 1."""
        own, others = self._i[:, self._strong], other._i[:, self._strong]
        quadrature = np.abs((own * others.conj()).mean(axis=0).imag).sum() * len(own)
        return float(quadrature / (np.linalg.norm(own) * np.linalg.norm(others)))


def _spectra(values: np.ndarray) -> np.ndarray:
    segments = (values - values.mean())[: len(values) // _BINS * _BINS].reshape(-1, _BINS)
    return np.fft.rfft(segments * _WINDOW)
