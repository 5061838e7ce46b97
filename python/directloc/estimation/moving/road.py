"""A drive's segments as arrays, and what their levels say.

The equations are those of docs/estimator-drive.md.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit

from .bearings import AZIMUTHS, BearingLikelihood
from .segments import RoadSegment, Track

LEAST_WAY = 30
"""In lengths of a segment, the way that one reflection may well last. Less road gives no range."""
# The log odds of the direct wave rise by this much for each decibel of level.
_LOG_ODDS_PER_DB = 0.2
# Decibels, one sigma, by which echoes alone make the level of a clear road vary.
_FADING_DB = 3.0
# No level is proof either way.
_LEAST_CHANCE, _MOST_CHANCE = 0.02, 0.9
# The level of a clear road is this quantile of all levels.
_CLEAR_QUANTILE = 0.98
# A mast is put where it has a clear view.
_MAST_CHANCE = 0.9
# Received power is the level if it correlates so well with the SNR, and has this share of its
# spread. Otherwise the gain has been changing.
_LEAST_CORRELATION, _LEAST_SPREAD = 0.3, 0.5


class Road:
    """`moves` has an entry for each site, and `length` is the metres of a segment."""

    def __init__(
        self, segments: Sequence[RoadSegment], track: Track, moves: Sequence[bool], length: float
    ) -> None:
        self.length, self.track = length, track.poses
        self.sites = np.array([each.site for each in segments])
        self.vehicles = np.where(moves, np.cumsum(moves) - 1, -1)[self.sites]
        """For each segment, its site's number among those that move, or -1 for a mast."""
        self.positions = np.array([each.position for each in segments])
        self.headings = np.array([each.heading for each in segments])
        self.heading_errors = np.array([each.heading_error for each in segments])
        self.times = np.array([each.time for each in segments])
        self.ticks = np.array([each.tick for each in segments]) + len(self.track) - 1 - track.ticks
        """For each segment, its row of `track`."""
        steps = np.linalg.norm(np.diff(self.positions[:, :2], axis=0), axis=1) / length
        self.steps = np.append(np.inf, np.where(np.diff(self.sites), np.inf, steps))
        """From the segment before, in lengths of a segment. A site's first is infinitely far."""

        members: dict[BearingLikelihood, list[int]] = {}
        for number, segment in enumerate(segments):
            members.setdefault(segment.array, []).append(number)
        self.members = {array: np.array(numbers) for array, numbers in members.items()}
        """The segments that each array has heard."""
        signals, floors, snrs = zip(*(each.signal for each in segments), strict=True)
        self.signals = {
            array: np.array([signals[at] for at in own]) for array, own in members.items()
        }
        self.floors = np.array(floors)
        """The power in each dimension below which a segment's signal is only error."""

        self.levels = np.array([each.power_db for each in segments])
        """In decibels, from a zero that is unknown and differs between sites."""
        self.direct_chances = np.full(len(segments), _MAST_CHANCE)
        """Of each segment's hearing the direct wave, from its level alone."""
        for vehicle in set(self.vehicles.tolist()) - {-1}:
            own = self.vehicles == vehicle
            self.levels[own] = _levels(self.levels[own], 10 * np.log10(1 + np.array(snrs)[own]))
            self.direct_chances[own] = _direct_chances(self.levels[own])
        jumps = np.diff(self.levels)[np.isfinite(self.steps[1:])]
        self.level_jitter = float(np.sqrt(jumps @ jumps / max(len(jumps), 1)))
        """The RMS of the decibels between successive segments."""

    def __len__(self) -> int:
        return len(self.sites)

    def distance(self, place: np.ndarray) -> float:
        """The mean metres over the ground from the segments."""
        return float(np.hypot(*(place - self.positions[:, :2]).T).mean())

    def degrees_between(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """The angle between two places, as each segment sees them."""
        one, other = ((each[:2] - self.positions[:, :2]) @ [1, 1j] for each in (first, second))
        return abs(np.angle(one * other.conj(), deg=True))

    def directions(self, point: np.ndarray, biases: np.ndarray, rows: int) -> np.ndarray:
        """(2, segments): the row and the column of its table at which each hears this point.

        `biases` has the heading bias of each vehicle.
        """
        east, north, up = (point - self.positions).T
        bearings = np.degrees(np.arctan2(east, north)) - np.append(biases, 0)[self.vehicles]
        row = (np.arctan2(up, np.hypot(east, north)) / np.pi + 0.5) * (rows - 1)
        return np.rint([row, bearings - self.headings]).astype(int) % AZIMUTHS


def _levels(powers: np.ndarray, snrs: np.ndarray) -> np.ndarray:
    """Power is the better measure, since in a street even the least eigenvalue holds echoes."""
    covariance = np.mean((powers - powers.mean()) * snrs)
    agrees = covariance > _LEAST_CORRELATION * powers.std() * snrs.std()
    return powers if agrees and powers.std() > _LEAST_SPREAD * snrs.std() else snrs


def _direct_chances(levels: np.ndarray) -> np.ndarray:
    """Equation 5."""
    below_clear = np.minimum(levels - np.quantile(levels, _CLEAR_QUANTILE), 0)
    unfaded = 1 - _FADING_DB**2 / max(levels.var(), _FADING_DB**2)
    log_odds = _LOG_ODDS_PER_DB * unfaded * (below_clear + levels.std())
    return np.clip(expit(log_odds), _LEAST_CHANCE, _MOST_CHANCE)
