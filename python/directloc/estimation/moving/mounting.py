"""Errors of bearing that a vehicle carries with it, learnt together with a source's place.

They are the array's turn on the roof, and two harmonics of the bearing from the vehicle's front:
the first is what unequal channels make, and the second what the vehicle's body does.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...model.site import Site
from .road import Road

# Degrees, one sigma. An array is set on a roof by eye, unless `heading_error` says otherwise.
_TURN_BY_EYE, _LEAST_TURN = 4.0, 0.3
_HARMONICS = (1.5, 1.5, 0.7, 0.7)
_TERMS = 1 + len(_HARMONICS)
# Degrees of freedom of the turn's prior, whose tails let a badly turned array be learnt.
_TURN_FREEDOM = 4
_NUDGES = np.array([[0, -0.5, 0.5, 0, 0], [0, 0, 0, -1, 1]], np.float32)


@dataclass(frozen=True)
class Peak:
    point: np.ndarray
    covariance: np.ndarray
    """2 x 2, if the mounting were known."""
    mounting_covariance: np.ndarray
    """What the doubt of the mounting adds to that."""
    errors: np.ndarray
    """The mounting that fits this place best."""
    bearings: np.ndarray
    """At which each leg would hear it."""
    chances: np.ndarray
    """That each leg is clear."""


class Mounting:
    def __init__(self, sites: Sequence[Site]) -> None:
        cars = [number for number, site in enumerate(sites) if site.moves]
        self._first = {number: _TERMS * at for at, number in enumerate(cars)}
        turns = (max(sites[car].heading_error or _TURN_BY_EYE, _LEAST_TURN) for car in cars)
        self._sigmas = np.array([(turn, *_HARMONICS) for turn in turns]).ravel()
        self.errors = np.zeros(len(self._sigmas))
        """Degrees by which the bearings that are heard lie clockwise of the true ones."""

    def turn(self, site: int) -> float:
        """Degrees clockwise by which the array is turned further than declared."""
        return -float(self.errors[self._first[site]]) if site in self._first else 0.0

    def turn_doubt(self, site: int) -> float:
        return float(self._sigmas[self._first[site]]) if site in self._first else 0.0

    def turned_by(self, degrees: float) -> np.ndarray:
        """The errors, had every array this turn and no other fault."""
        return np.where(np.arange(len(self.errors)) % _TERMS, 0.0, degrees)

    def log_prior(self, errors: np.ndarray) -> float:
        squares = (errors / self._sigmas) ** 2
        squares[::_TERMS] = (_TURN_FREEDOM + 1) * np.log1p(squares[::_TERMS] / _TURN_FREEDOM)
        return -float(squares.sum()) / 2

    def terms(self, road: Road, bearings: np.ndarray) -> np.ndarray:
        """(legs, errors): what each error adds to each leg's bearing."""
        angle = np.radians(bearings - road.headings)
        waves = [angle * 0 + 1, np.cos(angle), np.sin(angle), np.cos(2 * angle), np.sin(2 * angle)]
        own = np.column_stack(waves)
        return np.hstack([own * (road.sites == site)[:, None] for site in self._first])

    def climb(
        self, road: Road, point: np.ndarray, errors: np.ndarray, steps: int, learns: bool = True
    ) -> Peak:
        """Fisher scoring, in which each leg counts by its chance of being clear."""
        for _ in range(steps):
            bearings, elevations, squares = road.angles(point[None])
            terms = self.terms(road, bearings[:, 0])
            heard = bearings + (terms @ errors)[:, None]
            around = road.densities(heard + _NUDGES[0], elevations + _NUDGES[1])
            clear = road.if_clear(around, squares)
            chances = road.chances_clear(clear[:, 0])
            # A leg far down its peak's flank pulls no more, and so must not count as knowledge.
            counts = chances * np.clip(
                1 - road.if_clear(0 * squares, squares)[:, 0] / clear[:, 0], 0, 1
            )
            logs, level = np.log(clear), squares[:, 0] + road.look_metres**2
            east, north, up = (point - road.positions).T
            slopes = np.column_stack([np.degrees([north / level, -east / level]).T, terms])
            information = slopes.T * (counts / road.sigmas[:, 0] ** 2) @ slopes
            score = (chances * (logs[:, 2] - logs[:, 1])) @ slopes
            if road.is_steep:
                rises = np.degrees([east, north] * (-up / np.sqrt(level) / (level + up**2)))
                information[:2, :2] += rises * (counts / road.sigmas[:, 1] ** 2) @ rises.T
                score[:2] += rises @ (chances * (logs[:, 4] - logs[:, 3]) / 2)
            stiffness = self._sigmas**-2.0
            turns = (errors / self._sigmas)[::_TERMS]
            stiffness[::_TERMS] *= (_TURN_FREEDOM + 1) / (_TURN_FREEDOM + 1 + turns**2)
            reach = math.sqrt(float(np.median(level)))
            information += np.diag([reach**-2, reach**-2, *stiffness])
            score[2:] -= stiffness * errors
            whole, alone = np.linalg.inv(information), np.linalg.inv(information[:2, :2])
            step = whole @ score if learns else np.append(alone @ score[:2], 0 * errors)
            step /= max(3 * math.hypot(*step[:2]) / reach, 1)
            point, errors = point + np.append(step[:2], 0), errors + step[2:]
        return Peak(point, alone, whole[:2, :2] - alone, errors, heard[:, 0], chances)
