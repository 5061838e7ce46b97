"""What is believed of a source's place and the vehicles' bearing errors before anything is heard.

This is equation 14 of docs/estimator-drive.md. The sampler works on *parameters*, which are
hypotheses whose place x is mapped into the unit disc, as v = (x - centre) / (scale + |x - centre|).
Far away v is linear in 1 / range, which is what bearings measure.
"""

import math

import numpy as np

from ...model.search import Search
from .road import ERRORS_PER_VEHICLE, Road

FURTHEST = 100e3
"""Metres from the road."""
# Metres. With no search area, half of the prior lies within 2.4 times this of the road's middle.
_SCALE = 600.0
# Degrees, one sigma, of each harmonic by which unequal channels and a vehicle's body bend bearings.
_HARMONIC = 1.0
# The chance that an array points anywhere at all, as when antenna 0 was mistaken.
_ANY_BIAS = 0.01
# The proposal takes this share of the heading biases from anywhere.
_EXPLORING = 0.25
# It takes this share of its draws from around the last posterior, so that a narrow peak is never
# lost. With many more, they would crowd out the search for a better one.
_FOLLOWING = 0.03
# A source may lie outside a search that was given. The log prior drops by this at the edge, and
# again for each width of the search beyond it.
_OUTSIDE = 4.0


class DrivePrior:
    """`means` and `sigmas` are those of each vehicle's heading bias, in degrees.

    `last` are hypotheses from the last posterior, if there is one. They shape only the proposal.
    """

    def __init__(
        self, road: Road, search: Search, means: np.ndarray, sigmas: np.ndarray,
        last: np.ndarray | None = None,
    ) -> None:  # fmt: skip
        self._search, self._means, self._sigmas = search, means, sigmas
        self._low, self._high = np.array(search.low[:2]), np.array(search.high[:2])
        self._centre, self._scale = (self._low + self._high) / 2, max(self._high - self._low) / 4
        if search.follows:
            places = road.positions[:, :2]
            self._centre = places.mean(axis=0)
            self._scale = max(_SCALE, np.ptp(places, axis=0).max() / 3)
        self._radius = 1 - self._scale / (FURTHEST + 4 * self._scale)

        size = 2 + ERRORS_PER_VEHICLE * len(means)
        self._last_mean, self._last_root = np.zeros(size), np.eye(size) / 4
        if last is not None:
            offsets = last[:, :2] - self._centre
            disc = offsets / (self._scale + np.linalg.norm(offsets, axis=1, keepdims=True))
            parameters = np.hstack([disc, last[:, 2:]])
            self._last_mean = parameters.mean(axis=0)
            self._last_root = np.linalg.cholesky(2 * np.cov(parameters.T) + 1e-12 * np.eye(size))
        self._last_whitening = np.linalg.inv(self._last_root).T
        # Each bias ranges over one turn, about the last estimate so that no peak is cut in two.
        self._middles = self._last_mean[2::ERRORS_PER_VEHICLE]

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Parameters from the proposal. Those of them that are impossible are left out."""
        disc = self._radius * np.sqrt(rng.random(count)) * np.exp(2j * np.pi * rng.random(count))
        shape = count, len(self._means)
        errors = rng.normal(0, _HARMONIC, (*shape, ERRORS_PER_VEHICLE))
        biases = self._means + self._sigmas * rng.standard_t(4, shape)
        biases = np.where(rng.random(shape) < _EXPLORING, rng.uniform(0, 360, shape), biases)
        errors[..., 0] = self._middles + _wrapped(biases - self._middles)
        drawn = np.column_stack([disc.real, disc.imag, errors.reshape(count, -1)])
        near_last = drawn[: round(_FOLLOWING * count)]
        near_last[:] = self._last_mean + rng.standard_normal(near_last.shape) @ self._last_root.T
        possible: np.ndarray = drawn[self._is_possible(drawn)]
        return possible

    def evaluate(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The hypotheses, and the logs of the proposal's density and of the prior over that."""
        radii = np.hypot(parameters[:, 0], parameters[:, 1])
        stretch = self._scale / (1 - np.minimum(radii, self._radius))
        hypotheses = parameters.copy()
        hypotheses[:, :2] = self._centre + parameters[:, :2] * stretch[:, None]

        errors = parameters[:, 2:].reshape(len(parameters), -1, ERRORS_PER_VEHICLE)
        declared = _student(_wrapped(errors[..., 0] - self._means), self._sigmas)
        harmonics = errors[..., 1:].reshape(len(errors), -1) / _HARMONIC
        shared = _log_gaussian(harmonics, harmonics.shape[1] * math.log(_HARMONIC))
        shared -= math.log(math.pi * self._radius**2)
        log_prior, log_broad = (
            shared + np.log((1 - share) * declared + share / 360).sum(axis=1)
            for share in (_ANY_BIAS, _EXPLORING)
        )
        if not self._search.follows:
            density = self._scale / (math.pi * stretch**3)
            log_prior += self.log_place_density(hypotheses[:, :2]) - np.log(density)

        from_last = (parameters - self._last_mean) @ self._last_whitening
        log_near = _log_gaussian(from_last, np.log(self._last_root.diagonal()).sum())
        log_proposal = np.logaddexp(
            log_broad + math.log(1 - _FOLLOWING), log_near + math.log(_FOLLOWING)
        )
        log_ratio = log_prior - log_proposal
        return hypotheses, np.where(self._is_possible(parameters), log_proposal, -np.inf), log_ratio

    def _is_possible(self, parameters: np.ndarray) -> np.ndarray:
        in_turn = abs(parameters[:, 2::ERRORS_PER_VEHICLE] - self._middles) <= 180
        return in_turn.all(axis=1) & (np.hypot(parameters[:, 0], parameters[:, 1]) <= self._radius)

    def log_place_density(self, places: np.ndarray) -> np.ndarray:
        """For each square metre."""
        if self._search.follows:
            distances = np.linalg.norm(places - self._centre, axis=1)
            return np.log(self._scale / (math.pi * (self._scale + distances) ** 3))
        width = 4 * self._scale
        area = np.maximum(self._high - self._low, width / 100).prod()
        outside = np.linalg.norm(places - np.clip(places, self._low, self._high), axis=1)
        return -math.log(area) - _OUTSIDE * ((outside > 0) + outside / width)


def _log_gaussian(white: np.ndarray, log_volume: float) -> np.ndarray:
    """For rows in units of sigma. `log_volume` is the log of the sigmas' product."""
    squares: np.ndarray = np.einsum("ij,ij->i", white, white)
    return -(squares + white.shape[1] * math.log(2 * math.pi)) / 2 - log_volume


def _student(values: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """The density of Student's t with four degrees of freedom."""
    return 3 / 8 / scales * (1 + (values / scales) ** 2 / 4) ** -2.5


def _wrapped(degrees: np.ndarray) -> np.ndarray:
    return (degrees + 180) % 360 - 180
