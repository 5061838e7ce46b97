"""Rival explanations of a drive: a large heading bias or lag, and a source that has moved.

The sampler would not meet them by chance, so they are found as in RANSAC: each try is a place
where the bearings of two random segments cross.
"""

import math

import numpy as np

from .likelihood import DriveLikelihood
from .prior import ERRORS_PER_VEHICLE, DrivePrior
from .road import LEAST_WAY, Road
from .segments import TICK

LEAST_SEPARATION = 8.0
"""Degrees. A further source whose bearings are usually nearer to those of another is that one."""
_TRIES = 1024
# The deviates of a large error, and how far the best try may be off: in its deviate, and as a share
# of its range.
_TAIL, _ERROR_OF_BEST = (2.0, 4.0), 0.03
# The log likelihood by which the newest road must favour another place: if the two are within
# _SMALL_MOVE degrees, and if not, which a wall can imitate. Still sources stay under 8 and 15.
_SMALL_MOVE, _MOVE_EVIDENCE = 20.0, (12.0, 40.0)
# Or it is enough that the newest and the older road each give up this much for one common place.
_BETWEEN_EVIDENCE = 4.5
# The segments that such a part needs. Those of a transmitter that sends in bursts are far apart.
_FEWEST = 8
# Degrees within which a bearing points to a place.
_AGREEING = 15.0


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


def agreeing_share(likelihood: DriveLikelihood, place: np.ndarray, errors: np.ndarray) -> float:
    """The share of the segments whose bearings point to the place, given each vehicle's errors."""
    road = likelihood.road
    bias, lag = errors[road.vehicles, :2].T * (road.vehicles >= 0)
    positions, fronts = _poses(road, np.arange(len(road)), lag)
    rays = fronts * np.exp(-1j * np.radians(likelihood.peaks + bias))
    misses = abs(np.angle((complex(*place) - positions) * rays.conj(), deg=True))
    return float(np.average(misses < _AGREEING, weights=road.direct_chances))


def time_of_move(
    likelihood: DriveLikelihood,
    posterior: np.ndarray,
    found: int,
    asked: int,
    rng: np.random.Generator,
) -> float:
    """Equation 15: a time by which the source had moved, or else minus infinity.

    `posterior` holds its hypotheses. Until all the sources that were `asked` for are `found`, a
    place that is clearly apart may be a further one.
    """
    road, some = likelihood.road, posterior[:: len(posterior) * 4 // _TRIES]
    times, place = np.sort(road.times), np.median(some, axis=0)
    # A place between the old and the new may be fitting both by a false heading bias.
    errors = np.tile(place[2:], (len(some), 1))
    errors[::2, ::ERRORS_PER_VEHICLE] = 0
    for count in (len(road) // parts for parts in (8, 4, 2) if len(road) >= parts * _FEWEST):
        recent = road.times >= times[-count]
        if road.steps[recent & np.isfinite(road.steps)].sum() < LEAST_WAY:
            continue
        places, logs = _crossings(likelihood, errors, recent, rng)
        own = likelihood.of_bearings(some, recent)
        if (gain := logs.max() - own.max()) < _BETWEEN_EVIDENCE:
            continue
        # A posterior that lies between two places gives up some likelihood on the older road too.
        older = _crossings(likelihood, errors, ~recent, rng)[1].max()
        split = logs.max() + older - (own + likelihood.of_bearings(some, ~recent)).max()
        is_between = asked == 1 and split > max(gain + _BETWEEN_EVIDENCE, _MOVE_EVIDENCE[0])
        degrees = np.median(road.degrees_between(places[logs.argmax()], place)[recent])
        is_large = degrees > (_SMALL_MOVE if asked == 1 else LEAST_SEPARATION)
        if is_between or (
            gain > _MOVE_EVIDENCE[int(is_large)] and (found == asked or not is_large)
        ):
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
    (start, other), fronts = _poses(road, pairs, lag)
    first, second = fronts * np.exp(-1j * np.radians(likelihood.peaks[pairs] + bias))
    ranges = ((other - start) * second.conj()).imag / ((first * second.conj()).imag + 1e-9)
    places = (start + first * ranges)[:, None].view(float)
    return places, likelihood.of_bearings(np.hstack([places, errors]), part)


def _poses(road: Road, segments: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """The segments' places and fronts so many seconds later, each as east + 1j north."""
    ticks = np.clip(np.rint(road.ticks[segments] + lags / TICK), 0, len(road.track) - 1).astype(int)
    return np.moveaxis(road.track[ticks, road.sites[segments]].view(complex), -1, 0)
