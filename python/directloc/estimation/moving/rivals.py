"""Explanations of a drive that the sampler would not meet by chance.

Both are found as in RANSAC: each try is a place where the bearings of two random segments cross.
"""

import math

import numpy as np

from .likelihood import DriveLikelihood
from .prior import ERRORS_PER_VEHICLE, DrivePrior
from .road import LEAST_WAY
from .segments import TICK

_TRIES = 1024
# The deviates of a large error, and how far the best try may be off: in its deviate, and as a share
# of its range.
_TAIL, _ERROR_OF_BEST = (2.0, 4.0), 0.03
# The log likelihood by which the newest road must favour another place: if the two are within
# _SMALL_MOVE degrees, and if not, which a wall can imitate. Still sources stay under 8 and 15.
_SMALL_MOVE, _MOVE_EVIDENCE = 20.0, (12.0, 40.0)


def large_errors(
    prior: DrivePrior, likelihood: DriveLikelihood, rng: np.random.Generator
) -> np.ndarray:
    """Samples around the best place that goes with a large heading bias, or with a large lag."""
    tries, numbers = np.zeros((_TRIES, 2 + prior.errors)), np.arange(_TRIES)
    columns = 2 + (numbers // 2 * ERRORS_PER_VEHICLE + numbers % 2) % prior.errors
    tries[numbers, columns] = rng.uniform(*_TAIL, _TRIES) * rng.choice([-1, 1], _TRIES)
    everywhere = np.full(len(likelihood.road), True)
    tries[:, :2], logs = _crossings(likelihood, prior.hypotheses(tries)[:, 2:], everywhere, rng)
    best, sigmas = logs.argmax(), np.ones(tries.shape[1])
    sigmas[:2] = _ERROR_OF_BEST * likelihood.road.distance(tries[best, :2])
    sigmas[columns[best]] = _ERROR_OF_BEST
    return rng.normal(tries[best], sigmas, (64, len(sigmas)))


def time_of_move(
    likelihood: DriveLikelihood, posterior: np.ndarray, is_last: bool, rng: np.random.Generator
) -> float:
    """Equation 15: a time by which the source had moved, or else minus infinity.

    `posterior` holds its hypotheses. Unless it `is_last`, a distant place may be a further source.
    """
    road, some = likelihood.road, posterior[:: len(posterior) * 4 // _TRIES]
    times, place = np.sort(road.times), np.median(some, axis=0)
    for count in (len(road) // parts for parts in (8, 4, 2) if len(road) >= parts * LEAST_WAY):
        recent = road.times >= times[-count]
        places, logs = _crossings(likelihood, np.tile(place[2:], (len(some), 1)), recent, rng)
        gain = logs.max() - likelihood.of_bearings(some, recent).max()
        is_large = (
            np.median(road.degrees_between(places[logs.argmax()], place)[recent]) > _SMALL_MOVE
        )
        if gain > _MOVE_EVIDENCE[int(is_large)] and (is_last or not is_large):
            # It moved at about the start of this part, so only the newer half is safe.
            return float(times[-count // 2])
    return -math.inf


def _crossings(
    likelihood: DriveLikelihood, errors: np.ndarray, part: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """For each row of errors a place, and the log likelihood of that `part` of the road."""
    road, rows = likelihood.road, np.arange(len(errors))
    weights = road.direct_chances * part * (road.vehicles >= 0) + 1e-9
    pairs = rng.choice(len(road), (2, len(rows)), p=weights / weights.sum())
    bias, lag = (errors[rows, ERRORS_PER_VEHICLE * road.vehicles[pairs] + at] for at in (0, 1))
    ticks = np.clip(np.rint(road.ticks[pairs] + lag / TICK), 0, len(road.track) - 1).astype(int)
    # Places and directions are east + 1j north.
    (start, other), fronts = np.moveaxis(road.track[ticks, road.sites[pairs]].view(complex), -1, 0)
    first, second = fronts * np.exp(-1j * np.radians(likelihood.peaks[pairs] + bias))
    ranges = ((other - start) * second.conj()).imag / ((first * second.conj()).imag + 1e-9)
    places = (start + first * ranges)[:, None].view(float)
    return places, likelihood.of_bearings(np.hstack([places, errors]), part)
