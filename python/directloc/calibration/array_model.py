"""A site's response with its unknowns, and what is believed of them beforehand.

    b(p) = exp(g) * ((C + sum_k c_k B_k) @ a(p; heading + t))

a is the ideal response to the place p, and C the present coupling. The unknowns are the turn t,
the complex log gains g, and the complex weights c of the coupling shapes B.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

import numpy as np

from ..model.site import Site
from ..model.steering import site_response

TURN, LEVELS, PHASES, COUPLING, PAIRS, ONE_WAY = range(6)
"""The kinds of unknown. Those of one kind share a prior, whose width is learnt too."""
USUAL_SIZES = np.array([3.0, 0.1, 0.15, 0.1, 0.03, 0.01])
"""Of each kind, one sigma: degrees, nepers, radians, and shares of an element's own signal."""

_MOST_DISTANCES, _MOST_PAIRS = 6, 32
_SAME_DISTANCE = 0.03
_TURN_STEP = 1e-3


@dataclass(frozen=True, eq=False)
class ArrayModel:
    site: Site
    """With the heading from which the turn counts."""
    wavelength: float
    coupling: np.ndarray
    usual_sizes: np.ndarray

    @cached_property
    def _shapes(self) -> tuple[list[np.ndarray], ...]:
        """Coupling by distance, that of single pairs, and what of it goes only one way."""
        elements = self.site.elements
        spans = np.linalg.norm(elements[:, None] - elements, axis=-1)
        left = spans > 0
        if not left.any():
            return [], [], []
        falling = left * spans[left].min() / np.where(left, spans, 1)
        by_distance: list[np.ndarray] = []
        pairs: list[np.ndarray] = []
        while left.any() and len(by_distance) < _MOST_DISTANCES:
            alike = left & (spans <= spans[left].min() * (1 + _SAME_DISTANCE))
            left = left & ~alike
            by_distance.append(falling * alike)
            if ((spans > 0) & ~left).sum() <= 2 * _MOST_PAIRS:
                for one, other in np.argwhere(np.triu(alike)):
                    pairs.append(np.zeros_like(spans))
                    pairs[-1][[one, other], [other, one]] = falling[one, other]
        # A wave from element to element ties all distances of an irregular array together.
        by_distance.append(falling * np.exp(-2j * np.pi * spans / self.wavelength))
        # Antennas are reciprocal, but crosstalk between receivers need not be.
        return by_distance, pairs, [np.triu(pair) - np.tril(pair) for pair in pairs]

    @cached_property
    def shapes(self) -> np.ndarray:
        channels = self.site.channels
        return np.array([*chain(*self._shapes)], complex).reshape(-1, channels, channels)

    @cached_property
    def kinds(self) -> np.ndarray:
        """Of each unknown, in order."""
        channels, weights = self.site.channels, [2 * len(kind) for kind in self._shapes]
        return np.repeat(range(len(USUAL_SIZES)), [1, channels, channels, *weights])

    def gains_of(self, unknowns: np.ndarray) -> np.ndarray:
        return np.exp(unknowns[self.kinds == LEVELS] + 1j * unknowns[self.kinds == PHASES])

    def coupling_of(self, unknowns: np.ndarray) -> np.ndarray:
        weights = unknowns[self.kinds >= COUPLING].view(complex)
        return self.coupling + np.tensordot(weights, self.shapes, 1)

    def response(self, unknowns: np.ndarray, points: np.ndarray) -> np.ndarray:
        """(..., channels)."""
        mixing = self.gains_of(unknowns)[:, None] * self.coupling_of(unknowns)
        return self._ideal(unknowns[0], points) @ mixing.T

    def turn_slope(self, unknowns: np.ndarray, points: np.ndarray) -> np.ndarray:
        """The change of the response for each degree of turn."""
        step = _TURN_STEP * (self.kinds == TURN)
        ahead, behind = (self.response(unknowns + sign * step, points) for sign in (1, -1))
        return (ahead - behind) / (2 * _TURN_STEP)

    def slopes(self, unknowns: np.ndarray, points: np.ndarray) -> np.ndarray:
        """(points, channels, unknowns): the change of the response with each."""
        by_gain = self.response(unknowns, points)[:, :, None] * np.eye(self.site.channels)
        by_shape = (self.shapes @ self._ideal(unknowns[0], points).T).T
        by_shape = by_shape * self.gains_of(unknowns)[:, None]
        by_weight = (by_shape[..., None] * [1, 1j]).reshape(*by_shape.shape[:2], -1)
        by_turn = self.turn_slope(unknowns, points)[:, :, None]
        return np.concatenate([by_turn, by_gain, 1j * by_gain, by_weight], axis=2)

    def _ideal(self, turn: float, points: np.ndarray) -> np.ndarray:
        turned = replace(self.site, heading=self.site.heading + turn)
        return site_response(turned, points, self.wavelength)


def misfit(heard: np.ndarray, response: np.ndarray) -> np.ndarray:
    """The part of each unit row of `heard` that no multiple of the response explains."""
    unit = response / np.maximum(np.linalg.norm(response, axis=-1, keepdims=True), 1e-12)
    return heard - unit * np.sum(unit.conj() * heard, axis=-1, keepdims=True)


def misfit_slopes(heard: np.ndarray, response: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """(points, channels, n): how much of the misfit each of the response's n slopes takes away."""
    power = np.maximum(np.sum(abs(response) ** 2, axis=-1), 1e-24)[:, None, None]
    factor = np.sum(response.conj() * heard, axis=-1)[:, None, None] / power
    along = response[:, :, None] * (response.conj()[:, None] @ slopes) / power
    return factor * (slopes - along)
