"""The sources that a drive's segments point to.

Each *round* works them out afresh from the segments as they then are. A round is cut into short
jobs, of which a window does a few, so that no window takes long.
"""

import math
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from ...model.fix import Ellipse
from ...model.scenario import Scenario
from ...model.search import POSITION_AXES
from ...model.surface import Surface
from ..summary import summarise
from .bearings import AZIMUTHS, BearingLikelihood, Signals
from .likelihood import DriveLikelihood
from .prior import DrivePrior
from .road import ERRORS_PER_VEHICLE, USUAL_CHANCE, Road
from .sampler import sample_posterior
from .segments import RoadSegment

# Degrees, one sigma. An array is set on a roof by eye, unless `heading_error` says otherwise.
_BIAS_BY_EYE, _LEAST_BIAS = 4.0, 0.3
# In lengths of a segment: one sigma of the GPS's error, which moves the road and so the source.
_GPS_ERROR = 0.25
# In lengths of a segment, the way that one reflection may well last. Less road gives no range.
_LEAST_WAY = 30
# There is a range if this share of the posterior is nearer to the estimate than the road is.
# Half will do if the road's bearings of the estimate have a circular sigma of so many degrees.
_RANGED_SHARE, _WIDE_PARALLAX = 0.85, 15.0
# The log evidence that a further source needs if it was asked for, and if sources are counted.
_ASKED_EVIDENCE, _COUNTED_EVIDENCE = 12.0, 24.0
# A segment hears a source if its table in that direction, times the mean of so many around it, is
# above this. A table's mean is one.
_NEIGHBOURS, _HEARD = 5, 0.5
# Degrees. A further source whose bearings are usually nearer to those of another is that one.
_LEAST_SEPARATION = 8.0
# One job makes so many rows of tables.
_ROWS_IN_A_JOB = 192
_MAP_NODES = 48

SignalsByArray = dict[BearingLikelihood, Signals]


@dataclass(frozen=True)
class SourcePosterior:
    samples: np.ndarray
    point: np.ndarray
    covariance: np.ndarray
    biases: np.ndarray
    """For each vehicle, the degrees by which its array is turned clockwise of its `heading`."""
    bias_sigmas: np.ndarray
    has_range: bool
    log_evidence: float
    """For this source, against one at a place drawn at random."""


class DriveSolver:
    """It finds `count` sources, or with `counts` as many of those as it is sure of."""

    def __init__(self, scenario: Scenario, length: float, count: int, counts: bool) -> None:
        self._search, self._length, self.count, self.counts = scenario.search, length, count, counts
        self._moves = [site.moves for site in scenario.sites]
        vehicles = [site.as_calibrated() for site in scenario.sites if site.moves]
        self.bias_sigmas = np.array(
            [max(each.heading_error or _BIAS_BY_EYE, _LEAST_BIAS) for each in vehicles]
        )
        self._gps_error = max(each.position_error for each in vehicles) or _GPS_ERROR * length
        self._posteriors: dict[int, SourcePosterior] = {}
        self._models: dict[int, tuple[DrivePrior, DriveLikelihood]] = {}
        self._road: Road | None = None
        self._surface: Surface | None = None
        self._rng = np.random.default_rng(0)

    @property
    def sources(self) -> list[SourcePosterior]:
        return list(self._accepted().values())

    def direct_chance(self, site: int) -> float:
        """From its level alone, for the site's newest segment of the last round."""
        if self._road is None or site not in self._road.sites:
            return USUAL_CHANCE
        return float(self._models[0][1].direct_chances[self._road.sites == site][-1])

    def round(self, segments: Sequence[RoadSegment]) -> Iterator[None]:
        """Yields after each job."""
        road = Road(segments, self._moves, self._length)
        yield
        all_tables = yield from _tables(road, road.signals)
        for number in range(self.count):
            others = [each for key, each in self._accepted().items() if key != number]
            if len(others) < number:
                self._posteriors.pop(number, None)
                continue
            signals, tables = road.signals, all_tables
            if others:
                signals = _without(road, all_tables, others)
                tables = yield from _tables(road, signals)
            likelihood = DriveLikelihood(road, tables, self._height(road), not others)
            prior = self._prior(road, number, others)
            self._models[number], self._road, self._surface = (prior, likelihood), road, None
            if number == 0:
                for array, members in road.members.items():
                    array.learn(signals[array], likelihood.direct_chances[members])
            yield
            if road.steps[1:].sum() < _LEAST_WAY:
                self._posteriors.clear()
                return
            samples, log_evidence = yield from sample_posterior(prior, likelihood, self._rng)
            self._posteriors[number] = found = self._summary(road, samples, log_evidence)
            if number and any(_are_alike(road, found.point, each.point) for each in others):
                del self._posteriors[number]

    def surface(self) -> Surface | None:
        """The posterior over the road and the ellipses. It is drawn once for each round."""
        if self._surface or self._road is None:
            return self._surface
        low, high = np.array(self._search.low[:2]), np.array(self._search.high[:2])
        if self._search.follows:
            outlines = [s.point[:2] + Ellipse.of(s.covariance).outline(8) for s in self.sources]
            corners = np.vstack([self._road.positions[:, :2], *outlines])
            margin = max(
                np.ptp(corners, axis=0).max() / 4, (10 if outlines else 200) * self._length
            )
            low, high = corners.min(axis=0) - margin, corners.max(axis=0) + margin
        axes = tuple(np.linspace(*ends, _MAP_NODES) for ends in zip(low, high, strict=True))
        nodes = np.zeros((_MAP_NODES**2, 2 + ERRORS_PER_VEHICLE * len(self.bias_sigmas)))
        nodes[:, :2] = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 2)
        depths, accepted = np.full(len(nodes), math.inf), self._accepted()
        for number in accepted or [0]:
            prior, likelihood = self._models[number]
            nodes[:, 2::ERRORS_PER_VEHICLE] = accepted[number].biases if accepted else 0
            logs = likelihood(nodes) + prior.log_place_density(nodes[:, :2])
            # Each source gets a peak of 20 dB, however sharp its evidence is.
            depths = np.minimum(depths, (logs.max() - logs) / (np.ptp(logs) + 1e-9))
        values = (-20 * depths).reshape(_MAP_NODES, -1).astype(np.float32)
        self._surface = Surface(POSITION_AXES[:2], axes, values)
        return self._surface

    def _accepted(self) -> dict[int, SourcePosterior]:
        """The first source needs no evidence, since something is being heard."""
        least = _COUNTED_EVIDENCE if self.counts else _ASKED_EVIDENCE
        return {
            number: each
            for number, each in sorted(self._posteriors.items())
            if each.has_range and (number == 0 or each.log_evidence > least)
        }

    def _height(self, road: Road) -> float:
        # Before a GPS has spoken, a search that follows it knows no height.
        is_unknown = self._search.follows and not self._search.low[2]
        return float(road.positions[:, 2].mean()) if is_unknown else self._search.low[2]

    def _prior(self, road: Road, number: int, others: list[SourcePosterior]) -> DrivePrior:
        """A further source starts from the heading biases that the first has shown."""
        last = self._posteriors[number].samples if number in self._posteriors else None
        if number:
            return DrivePrior(road, self._search, others[0].biases, others[0].bias_sigmas, last)
        return DrivePrior(road, self._search, 0 * self.bias_sigmas, self.bias_sigmas, last)

    def _summary(self, road: Road, samples: np.ndarray, log_evidence: float) -> SourcePosterior:
        places, weights = samples[:, :2], np.full(len(samples), 1 / len(samples))
        place, spread = summarise(places, weights, np.median(places, axis=0)[None])
        covariance = np.zeros((3, 3))
        covariance[:2, :2] = spread + np.eye(2) * self._gps_error**2
        point = np.append(place, self._height(road))
        distance = np.linalg.norm(road.positions - point, axis=1).mean()
        share = np.mean(np.linalg.norm(places - place, axis=1) < distance)
        bearings = np.angle((point - road.positions)[:, :2] @ [1, 1j])
        resultant = abs(np.exp(1j * bearings).mean())
        is_wide = resultant < math.exp(-(math.radians(_WIDE_PARALLAX) ** 2) / 2)
        has_range = share > (0.5 if is_wide else _RANGED_SHARE)
        low, biases, high = np.quantile(
            samples[:, 2::ERRORS_PER_VEHICLE], [0.16, 0.5, 0.84], axis=0
        )
        sigmas = np.maximum((high - low) / 2, _LEAST_BIAS)
        biases = (biases + 180) % 360 - 180
        return SourcePosterior(
            samples, point, covariance, biases, sigmas, bool(has_range), log_evidence
        )


def _are_alike(road: Road, first: np.ndarray, second: np.ndarray) -> bool:
    one, other = ((point - road.positions)[:, :2] @ [1, 1j] for point in (first, second))
    return bool(np.median(abs(np.angle(one * other.conj(), deg=True))) < _LEAST_SEPARATION)


def _tables(road: Road, signals: SignalsByArray) -> Generator[None, None, np.ndarray]:
    rows = next(iter(road.members)).rows
    tables, size = np.empty((len(road), rows, AZIMUTHS + 1), np.float32), _ROWS_IN_A_JOB // rows
    for array, members in road.members.items():
        for start in range(0, len(members), size):
            # The segment before is needed for the first one's exponent.
            before, part = min(start, 1), members[start : start + size]
            own = signals[array][start - before : start + size]
            exponents = array.tempering_exponents(own)[before:]
            tables[part] = array.tables(own[before:], exponents, road.heading_errors[part])
            yield
    return tables


def _without(road: Road, tables: np.ndarray, others: list[SourcePosterior]) -> SignalsByArray:
    """The road's signals, less those of these sources."""
    signals = dict(road.signals)
    for other in others:
        rows, columns = road.directions(other.point, other.biases, tables.shape[1])
        values = tables[np.arange(len(road)), rows, columns]
        # By its own value alone, the worst bearings of this source would be left to the next.
        is_heard = values * uniform_filter1d(values, _NEIGHBOURS) > _HEARD
        for array, members in road.members.items():
            directions = (rows * AZIMUTHS + columns)[members]
            signals[array] = array.without(signals[array], directions, is_heard[members])
    return signals
