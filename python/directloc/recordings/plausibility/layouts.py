"""Detects a wrong channel count or storage order, from the phase steps between stored values.

In interleaved samples, the phase step from one stored value to the next repeats with the number of
channels. In planar samples (one whole channel after another), it is the same throughout.
"""

from dataclasses import replace

import numpy as np

from ..recording import Recording

_MIN_SAMPLES, _MAX_CHANNELS = 512, 32
# A threshold on the squared mean of unit phasors. It is far above chance, and a signal reaches it
# at an SNR of about -2 dB.
_SIGNIFICANT_POWER = 0.08


def layout_warning(recording: Recording, samples: np.ndarray) -> str | None:
    """A warning if the excerpt `samples` (channels, n) suggests another layout, or None."""
    channels, count = samples.shape
    if channels == 1 or count < _MIN_SAMPLES:
        return None
    if recording.captures[0].channel_stride is not None:
        if _periodic_power(_phase_steps(samples[0]), channels) > max(
            _SIGNIFICANT_POWER, 4 * _coherence(samples)
        ):
            return (
                f"{recording.name} seems to hold sample 0 of each channel, then sample 1 of each, "
                "but claims one channel after another; transpose the array, and do not reshape it"
            )
        return None
    steps = _phase_steps(samples.T.ravel())
    # Skip multiples of the stated count, which a keyed signal can fit. Multiples of the true count
    # fit as well as it does, so the smallest good one is reported.
    others = {n: _periodic_power(steps, n) for n in range(2, _MAX_CHANNELS + 1) if n % channels}
    if (best := max(others.values())) > max(
        2 * _SIGNIFICANT_POWER, 4 * _periodic_power(steps, channels)
    ):
        likely = min(n for n, power in others.items() if power > 0.9 * best)
        return (
            f"{recording.name} seems to hold {likely} channels, but is read as {channels}; "
            "check the number of antennas, or core:num_channels"
        )
    if channels > 2 and (
        _is_one_signal(steps, channels) or _is_coherent_as_planar(recording, samples)
    ):
        return (
            f"{recording.name} seems to hold one channel after another, but is read as "
            "interleaved; save sample 0 of each channel, then sample 1 of each, or use .npy"
        )
    return None


def _phase_steps(values: np.ndarray) -> np.ndarray:
    """x[k+1] conj(x[k]) along the first axis, normalised to unit phasors."""
    products = values[1:] * values[:-1].conj()
    return products / np.maximum(np.abs(products), np.finfo(float).tiny)


def _cyclic_means(steps: np.ndarray, period: int) -> np.ndarray:
    """The mean step at each of the `period` positions in a cycle."""
    cycles = steps[: len(steps) // period * period].reshape(-1, period)
    # As a product, this is many times faster than `mean` over so few columns.
    return np.ones(len(cycles), cycles.dtype) @ cycles / len(cycles)


def _periodic_power(steps: np.ndarray, period: int) -> float:
    """The power of the part of the steps that repeats with `period`, without their mean."""
    return float(np.var(_cyclic_means(steps, period)))


def _coherence(samples: np.ndarray) -> float:
    """The squared phase coherence of neighbouring channels of (channels, n), from 0 to 1."""
    return float(np.mean(np.abs(_phase_steps(samples).mean(axis=1)) ** 2))


def _is_one_signal(steps: np.ndarray, channels: int) -> bool:
    """Whether all phase steps are alike, as in a single channel, even between frames."""
    step = steps.mean()
    noise_floor = np.var(steps) * channels / len(steps)
    # Require a nonzero step. A carrier at the centre frequency, broadside to a linear array, has
    # equal steps of zero even when it is interleaved correctly.
    has_phase_step = abs(step) ** 2 > _SIGNIFICANT_POWER and abs(np.angle(step)) > 0.1
    return bool(has_phase_step and _periodic_power(steps, channels) < 4 * noise_floor + 1e-9)


def _is_coherent_as_planar(recording: Recording, samples: np.ndarray) -> bool:
    """Whether the channels would be coherent if the file were read as planar."""
    if len(recording.captures) > 1:
        return False
    stride = recording.samples * recording.sample_type.size
    captures = (replace(recording.captures[0], channel_stride=stride),)
    count = samples.shape[1]
    planar = replace(recording, captures=captures).read((recording.samples - count) // 2, count)
    planar = planar.astype(complex)
    if not _coherence(planar) > _SIGNIFICANT_POWER:
        return False
    # Planar data misread as interleaved can look coherent too, since its "channels" are successive
    # samples of one signal. But its steps do not repeat with the number of channels.
    has_steps = np.abs(_phase_steps(planar).mean(axis=1).imag).max() > 0.3
    steps = _phase_steps(samples.T.ravel())
    is_flat = _periodic_power(steps, len(samples)) < 4 * np.var(steps) / count
    return bool(is_flat and (has_steps or _coherence(samples) < _SIGNIFICANT_POWER / 4))
