"""What is believed of a source's place and the vehicles' errors before anything is heard.

This is equation 14 of docs/estimator-drive.md. The sampler works on *parameters*. In them a place
x is mapped into the unit disc, as v = (x - centre) / (scale + |x - centre|), which far away is
linear in 1 / range, as bearings are. Each error is a function of a standard normal *deviate*.
"""

import math

import numpy as np

from ...model.search import Search
from .road import Road
from .segments import LONGEST_LAG

ERRORS_PER_VEHICLE = 6
"""Its heading bias, the lag of its route, and the cosine and sine of two harmonics of a bearing."""
# Metres. With no search area, half of the prior lies within 2.4 times the first of these from the
# road's middle, and all of it within the second.
_SCALE, _FURTHEST = 600.0, 100e3
# A source may lie outside a search that was given. The log prior drops by this at the edge, and
# again for each width of the search beyond it.
_OUTSIDE = 4.0
# The heading bias in sigmas at the first four deviates, as in Student's t. The last 1% adds any
# number of degrees, as when antenna 0 was mistaken.
_BIAS_DEVIATES = np.array([0, 1, 2, 2.5, 5.5])
_BIAS_SIGMAS, _BIAS_DEGREES = np.array([0, 1.1, 2.9, 4.3, 4.3]), np.array([0, 0, 0, 0, 480])
# Seconds of lag at these deviates: 96% of clocks are right, and under 1% are over 6 s wrong.
_LAG_DEVIATES, _LAGS = [2.05, 2.7, 3.2, 4.0], [0, 6, 25, LONGEST_LAG]
# Degrees, one sigma, of each harmonic by which unequal channels and a vehicle's body bend bearings.
_HARMONIC = 0.8
# The proposal takes this share of its draws from around each guide, so that a narrow peak is never
# lost. With 3% such a peak was often left with too few particles.
_GUIDED = 0.15


class DrivePrior:
    """`bias_sigmas` are in degrees, for each vehicle. *Samples* are rows of a place and deviates.

    `known` are samples of another source's posterior, which has shown the vehicles' errors.
    """

    def __init__(
        self, road: Road, search: Search, bias_sigmas: np.ndarray, known: np.ndarray | None
    ) -> None:
        self._search, self._bias_sigmas = search, bias_sigmas
        self._low, self._high = np.array(search.low[:2]), np.array(search.high[:2])
        self._centre, self._scale = (self._low + self._high) / 2, max(self._high - self._low) / 4
        if search.follows:
            self._centre = road.positions[:, :2].mean(axis=0)
            self._scale = max(_SCALE, np.ptp(road.positions[:, :2], axis=0).max() / 3)
        self._radius = 1 - self._scale / (_FURTHEST + 4 * self._scale)
        size = self.errors = ERRORS_PER_VEHICLE * len(bias_sigmas)
        self._deviates = Gaussian(np.zeros(size), np.eye(size))
        if known is not None:
            self._deviates = Gaussian.of(known[:, 2:])
        self._guides: list[Gaussian] = []

    def add_guide(self, samples: np.ndarray) -> None:
        """The proposal will also draw from around these. The posterior stays the same."""
        offsets = samples[:, :2] - self._centre
        disc = offsets / (self._scale + np.linalg.norm(offsets, axis=1, keepdims=True))
        self._guides.append(Gaussian.of(np.hstack([disc, samples[:, 2:]]), inflation=2))

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Parameters from the proposal. Those of them that are impossible are left out."""
        disc = self._radius * np.sqrt(rng.random(count)) * np.exp(2j * np.pi * rng.random(count))
        broad = np.column_stack([disc.real, disc.imag, self._deviates.draw(count, rng)])
        guided = [each.draw(round(_GUIDED * count), rng) for each in self._guides]
        drawn = np.vstack([*guided, broad])[:count]
        return drawn[np.hypot(drawn[:, 0], drawn[:, 1]) <= self._radius]

    def evaluate(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The samples, and the logs of the proposal's density and of the prior over that."""
        radii, deviates = np.hypot(parameters[:, 0], parameters[:, 1]), parameters[:, 2:]
        stretch = self._scale / (1 - np.minimum(radii, self._radius))
        places = self._centre + parameters[:, :2] * stretch[:, None]
        log_prior = self._deviates.log_density(deviates)
        broad = (1 - _GUIDED * len(self._guides)) / (math.pi * self._radius**2)
        log_proposal = log_prior + math.log(broad)
        for guide in self._guides:
            log_guided = guide.log_density(parameters) + math.log(_GUIDED)
            log_proposal = np.logaddexp(log_proposal, log_guided)
        log_ratio = log_prior + self.log_place_density(places) + 3 * np.log(stretch) - log_proposal
        log_proposal[radii > self._radius] = -np.inf
        return np.hstack([places, deviates]), log_proposal, log_ratio

    def hypotheses(self, samples: np.ndarray) -> np.ndarray:
        """The samples, with errors in degrees and seconds in place of their deviates."""
        rows = np.hstack([samples[:, :2], _HARMONIC * samples[:, 2:]])
        for vehicle, sigma in enumerate(self._bias_sigmas):
            at = 2 + ERRORS_PER_VEHICLE * vehicle
            bias, lag = samples[:, at], samples[:, at + 1]
            degrees = sigma * _BIAS_SIGMAS + _BIAS_DEGREES
            rows[:, at] = np.sign(bias) * np.interp(abs(bias), _BIAS_DEVIATES, degrees)
            rows[:, at + 1] = np.sign(lag) * np.interp(abs(lag), _LAG_DEVIATES, _LAGS)
        return rows

    def log_place_density(self, places: np.ndarray) -> np.ndarray:
        """For each square metre, but for a constant."""
        if self._search.follows:
            return -3 * np.log(self._scale + np.linalg.norm(places - self._centre, axis=1))
        outside = np.linalg.norm(places - np.clip(places, self._low, self._high), axis=1)
        return -_OUTSIDE * ((outside > 0) + outside / (4 * self._scale))


class Gaussian:
    def __init__(self, mean: np.ndarray, covariance: np.ndarray) -> None:
        self._mean, self._root = mean, np.linalg.cholesky(covariance + 1e-14 * np.eye(len(mean)))
        self._whitening = np.linalg.inv(self._root).T
        self._log_volume = np.log(math.sqrt(2 * math.pi) * self._root.diagonal()).sum()

    @staticmethod
    def of(rows: np.ndarray, inflation: float = 1.0) -> "Gaussian":
        """With the mean of these rows, and so many times their covariance."""
        offsets = rows - (mean := rows.mean(axis=0))
        return Gaussian(mean, inflation / len(rows) * offsets.T @ offsets)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return self._mean + rng.standard_normal((count, len(self._mean))) @ self._root.T

    def log_density(self, rows: np.ndarray) -> np.ndarray:
        white = (rows - self._mean) @ self._whitening
        logs: np.ndarray = -np.einsum("ij,ij->i", white, white) / 2 - self._log_volume
        return logs
