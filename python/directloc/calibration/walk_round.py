"""Tests a ring's wiring and heading, with a transmitter that is held at four places around it.

A wave from azimuth t gives the ring the response a(t), and a wiring permutes its entries. Each
wiring is scored by its *residual*, the mean over the places of 1 - |a(t)^H w|^2 for unit a and the
measured wave w. Each t may miss the place a little, and all may be turned by one angle.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise, permutations

import numpy as np

PLACES = {"front": 0, "right": 90, "back": 180, "left": 270}
"""Degrees clockwise from the front, in the order of the walk."""
# Degrees. A person stands on a line from the ring only by eye, and a roof bends waves a little.
_SLACK, _LEAST_TURN = 10, 12
# The best wiring is believed if its residual is under the first of these, and if every other's is
# the second times as large. Coupling between real antennas leaves up to about 0.15.
_MAX_RESIDUAL, _MARGIN, _RESIDUAL_FLOOR = 0.3, 1.5, 0.01
# A channel with under this share of the median channel's power, at every place, hears nothing.
_DEAF_SHARE = 0.05
# Waves that are this alike came from one direction.
_SAME_WAVE = 0.97

_FFT_SIZE, _MOST_FFTS = 512, 512
# A cell of the spectrogram holds a signal if its power is this many times the median. Noise summed
# over the channels never is. Of such cells, those within 10 dB of the strongest are used.
_SIGNAL_RATIO, _NEAR_PEAK = 30.0, 0.1


@dataclass(frozen=True)
class Verdict:
    words: str
    is_right: bool = False
    antennas: tuple[int, ...] | None = None
    """The antenna that each channel is connected to, if that is known and anything is wrong.

    Antennas count clockwise, from one that is `turn` degrees clockwise of the front.
    """
    turn: float = 0.0


def strongest_wave(samples: np.ndarray, low: float, high: float) -> tuple[float, np.ndarray] | None:
    """The power and the array's response of the strongest signal, or None if there is only noise.

    It is sought from `low` to `high`, in cycles a sample, and may be a short burst.
    """
    channels, count = len(samples), samples.shape[1] // _FFT_SIZE
    if not count:
        return None
    blocks = samples[:, : count * _FFT_SIZE].reshape(channels, count, _FFT_SIZE)
    spectra = np.fft.fft(blocks[:, :: math.ceil(count / _MOST_FFTS)] * np.hanning(_FFT_SIZE))
    powers, frequencies = (abs(spectra) ** 2).sum(axis=0), np.fft.fftfreq(_FFT_SIZE, 1.0)
    wanted = powers * ((low <= frequencies) & (frequencies <= high))
    if not wanted.max() > _SIGNAL_RATIO * np.median(powers):
        return None
    cells = spectra[:, wanted >= _NEAR_PEAK * wanted.max()]
    return float(wanted.max()), np.linalg.eigh(cells @ cells.conj().T)[1][:, -1]


def judge(waves: Sequence[np.ndarray], radius: float, wavelength: float) -> Verdict:
    """`waves` has the response that was measured at each of PLACES. Lengths are in metres."""
    measured = np.array(waves)
    powers = abs(measured) ** 2
    is_deaf = (powers < _DEAF_SHARE * np.median(powers, axis=1, keepdims=True)).all(axis=0)
    if is_deaf.any():
        channels = " and ".join(map(str, np.flatnonzero(is_deaf)))
        return Verdict(f"Channel {channels} hears nothing. Check its antenna and its cable.")
    measured = np.exp(1j * np.angle(measured)) / math.sqrt(measured.shape[1])
    if (abs(measured @ measured.conj().T) ** 2).min() > _SAME_WAVE:
        return Verdict(
            "The signal came from the same side each time, so it was not yours, or the ring is "
            "far too small for it. Check the frequency, and hold the button down while measuring."
        )
    residual, runner_up, antennas, turn = _best_wiring(measured, 2 * np.pi * radius / wavelength)
    halved, *_ = _best_wiring(measured, np.pi * radius / wavelength)
    if halved < min(_MAX_RESIDUAL, residual / _MARGIN):
        return Verdict(
            "The ring seems about half as large as you said. The radius is from its centre to an "
            "antenna, and not right across it."
        )
    if residual > _MAX_RESIDUAL or runner_up < _MARGIN * residual + _RESIDUAL_FLOOR:
        return Verdict(
            "No wiring fits clearly. Check the radius, and that the cables are equally long. Then "
            "try again, further from walls and other cars."
        )
    return _verdict_on(antennas, turn)


def _best_wiring(
    waves: np.ndarray, phase_radius: float
) -> tuple[float, float, tuple[int, ...], float]:
    """The least residual, that of the next best wiring, and the best one's antennas and turn."""
    count = waves.shape[1]
    # Turning the ring by one antenna is the same as moving every cable on, so channel 0 is fixed.
    wirings = np.array([(0, *others) for others in permutations(range(1, count))])
    angles = np.radians(np.arange(360)[:, None, None] - 360 / count * wirings)
    responses = np.exp(1j * phase_radius * np.cos(angles)) / math.sqrt(count)
    residuals = 1 - abs(responses @ waves.conj().T) ** 2  # (azimuth, wiring, place)
    misses, turns = np.arange(-_SLACK, _SLACK + 1), np.arange(360)[:, None]
    by_place = np.array(  # (place, turn, miss, wiring)
        [residuals[(at - turns + misses) % 360, :, n] for n, at in enumerate(PLACES.values())]
    )
    scores = by_place.min(axis=2).mean(axis=0)
    best, second = np.argsort(scores.min(axis=0))[:2]
    turn = scores[:, best].argmin()
    turn_by_all = turn - misses[by_place[:, turn, :, best].argmin(axis=1)].mean()
    antennas = tuple(wirings[best].tolist())
    return scores[turn, best], scores[:, second].min(), antennas, float(turn_by_all)


def _verdict_on(antennas: tuple[int, ...], turn: float) -> Verdict:
    count = len(antennas)
    steps = round(turn / (360 / count))
    rest = round(turn - steps * 360 / count)
    is_turned, in_order = abs(rest) > _LEAST_TURN, tuple(range(count))
    if antennas == in_order and (is_turned or steps % count):
        turn = round(math.remainder(turn if is_turned else turn - rest, 360))
        return Verdict(
            f"The wiring is right, but antenna 0 points {_to_the_side(turn)} of the front.",
            antennas=antennas,
            turn=turn,
        )
    if antennas == in_order:
        words = f"The wiring is right, and antenna 0 points to the front, to within {_LEAST_TURN}°."
        return Verdict(words, is_right=True)
    antennas = tuple((antenna + steps) % count for antenna in antennas)
    wrong = [channel for channel in in_order if antennas[channel] != channel]
    if all((one - other) % count == 1 for one, other in pairwise(antennas)):
        words = "The antennas are numbered anticlockwise, and must go clockwise, seen from above."
    elif len(wrong) == 2:
        words = f"The cables of channels {wrong[0]} and {wrong[1]} are swapped."
    else:
        listed = ", ".join(f"channel {channel} to antenna {antennas[channel]}" for channel in wrong)
        words = f"The cables are mixed up. They run from {listed}."
    if is_turned:
        words += f" The ring is also turned {_to_the_side(rest)}."
    return Verdict(words, antennas=antennas, turn=rest * is_turned)


def _to_the_side(degrees: float) -> str:
    return f"{abs(degrees):.0f}° to the {'right' if degrees > 0 else 'left'}"
