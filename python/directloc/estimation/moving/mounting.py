"""Errors of bearing that a vehicle carries with it, learnt together with a source's place.

They are the array's turn on the roof, and two harmonics of the bearing from the vehicle's front:
the first is what unequal channels leave, and the second what the vehicle's body does. Each is in
degrees by which the bearings that are heard lie clockwise of the true ones.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from ...directloc_python import kernels
from ...model.site import Site
from .road import Road

FURTHEST = 100e3
# Degrees, one sigma. An array is set on a roof by eye, unless `heading_error` says otherwise.
_TURN_BY_EYE, _LEAST_TURN = 4.0, 0.3
_HARMONICS = (0.7, 0.7, 0.7, 0.7)
_TERMS = 1 + len(_HARMONICS)
# Degrees of freedom of the turn's prior, whose tails let a badly turned array be learnt.
_TURN_FREEDOM = 4
_LOG_T_OVER_GAUSS = math.log(
    math.gamma((_TURN_FREEDOM + 1) / 2) / math.gamma(_TURN_FREEDOM / 2) / (_TURN_FREEDOM / 2) ** 0.5
)


class Peak(Protocol):
    point: np.ndarray
    errors: np.ndarray
    """The mounting that fits this place best."""
    covariance: np.ndarray
    """Of east, north and the errors."""
    log_likelihood: float
    reach: float
    """Its usual distance from the looks."""
    bearings: np.ndarray
    """At which each look would hear it."""
    clear: np.ndarray
    """The chance of that, for each look."""
    terms: np.ndarray
    """(looks, errors): what each error adds to each look's bearing."""


class Mounting:
    """What is believed of the errors before a source is heard."""

    def __init__(self, sites: Sequence[Site]) -> None:
        cars = [number for number, site in enumerate(sites) if site.moves]
        self.turns = np.full(len(sites), -1, np.int32)
        """For each site, which of the errors is its turn, or -1 for a mast."""
        self.turns[cars] = _TERMS * np.arange(len(cars))
        turns = (max(sites[car].heading_error or _TURN_BY_EYE, _LEAST_TURN) for car in cars)
        self.sigmas = np.array([(turn, *_HARMONICS) for turn in turns]).ravel()
        self.means = np.zeros(len(self.sigmas))

    def after(self, peak: Peak) -> Mounting:
        """As another source has shown them."""
        known = copy.copy(self)
        known.means, known.sigmas = peak.errors, np.sqrt(peak.covariance.diagonal()[2:])
        return known

    def turned_by(self, degrees: float) -> np.ndarray:
        """The errors, had every array this turn and no other fault."""
        return np.where(np.arange(len(self.means)) % _TERMS, 0.0, degrees)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        sigmas = rng.standard_normal((count, len(self.means)))
        sigmas[:, ::_TERMS] = rng.standard_t(_TURN_FREEDOM, sigmas[:, ::_TERMS].shape)
        return self.means + self.sigmas * sigmas

    def log_prior(self, errors: np.ndarray) -> np.ndarray:
        """The log of its density, for each row."""
        squares = ((errors - self.means) / self.sigmas) ** 2
        turns = squares[..., ::_TERMS]
        turns[:] = (_TURN_FREEDOM + 1) * np.log1p(turns / _TURN_FREEDOM) - 2 * _LOG_T_OVER_GAUSS
        return -squares.sum(axis=-1) / 2 - np.log(math.sqrt(2 * math.pi) * self.sigmas).sum()

    def climb(self, road: Road, point: np.ndarray, errors: np.ndarray, steps: int) -> Peak:
        prior = kernels.ErrorPrior(self.means, self.sigmas, _TURN_FREEDOM)
        peak: Peak = kernels.climb_road(
            road.chain, road.headings, self.turns[road.sites], road.information, prior, FURTHEST,
            point, errors, steps,
        )  # fmt: skip
        return peak
