"""Channels that lie otherwise than the file says. It shows in the phase between neighbours.

In interleaved samples the step of phase from one stored value to the next repeats with the number
of channels. Where channels follow each other whole, it is the same all along.
"""

from dataclasses import replace

import numpy as np

from ..recording import Recording

_FEWEST_SAMPLES, _MOST_CHANNELS = 512, 32
# Of the steps' power: far above chance, and reached at an SNR of about -2 dB.
_EVIDENT = 0.08


def other_layout(recording: Recording, samples: np.ndarray) -> str | None:
    """`samples` are some of the recording's, as (channels, samples)."""
    channels, count = samples.shape
    if channels == 1 or count < _FEWEST_SAMPLES:
        return None
    if recording.captures[0].channel_stride is not None:
        if _pattern(_steps(samples[0]), channels) > max(_EVIDENT, 4 * _coherence(samples)):
            return (
                f"{recording.name} seems to hold sample 0 of each channel, then sample 1 of each, "
                "but claims one channel after another; transpose the array, and do not reshape it"
            )
        return None
    steps = _steps(samples.T.ravel())
    # A multiple of the true count fits too, as does a multiple of ours for a keyed signal.
    others = {n: _pattern(steps, n) for n in range(2, _MOST_CHANNELS + 1) if n % channels}
    if (best := max(others.values())) > max(2 * _EVIDENT, 4 * _pattern(steps, channels)):
        likely = min(n for n, pattern in others.items() if pattern > 0.9 * best)
        return (
            f"{recording.name} seems to hold {likely} channels, but is read as {channels}; "
            "check the number of antennas, or core:num_channels"
        )
    if channels > 2 and (
        _is_one_signal(steps, channels) or _is_coherent_in_turn(recording, samples)
    ):
        return (
            f"{recording.name} seems to hold one channel after another, but is read as "
            "interleaved; save sample 0 of each channel, then sample 1 of each, or use .npy"
        )
    return None


def _steps(values: np.ndarray) -> np.ndarray:
    """Unit phasors along the first axis."""
    products = values[1:] * values[:-1].conj()
    return products / np.maximum(np.abs(products), np.finfo(float).tiny)


def _means(steps: np.ndarray, period: int) -> np.ndarray:
    return steps[: len(steps) // period * period].reshape(-1, period).mean(axis=0)


def _pattern(steps: np.ndarray, period: int) -> float:
    """The power of the part that repeats with this period, and is not constant."""
    return float(np.var(_means(steps, period)))


def _coherence(samples: np.ndarray) -> float:
    """Between neighbouring channels, from 0 to 1."""
    return float(np.mean(np.abs(_steps(samples).mean(axis=1)) ** 2))


def _is_one_signal(steps: np.ndarray, channels: int) -> bool:
    """Whether the step from the last channel to the next sample's first is like all the rest."""
    step = steps.mean()
    chance = np.var(steps) * channels / len(steps)
    # A narrow signal at the centre, broadside to a line, has no steps at all.
    is_turning = abs(step) ** 2 > _EVIDENT and abs(np.angle(step)) > 0.1
    return bool(is_turning and _pattern(steps, channels) < 4 * chance + 1e-9)


def _is_coherent_in_turn(recording: Recording, samples: np.ndarray) -> bool:
    """Whether the channels would agree far better if each took its share of the file whole."""
    if len(recording.captures) > 1:
        return False
    stride = recording.samples * recording.sample_type.size
    captures = (replace(recording.captures[0], channel_stride=stride),)
    count = samples.shape[1]
    in_turn = replace(recording, captures=captures).read((recording.samples - count) // 2, count)
    in_turn = in_turn.astype(complex)
    if not _coherence(in_turn) > _EVIDENT:
        return False
    # Successive samples of a narrow signal agree as well, but show no pattern.
    has_steps = np.abs(_steps(in_turn).mean(axis=1).imag).max() > 0.3
    steps = _steps(samples.T.ravel())
    is_flat = _pattern(steps, len(samples)) < 4 * np.var(steps) / count
    return bool(is_flat and (has_steps or _coherence(samples) < _EVIDENT / 4))
