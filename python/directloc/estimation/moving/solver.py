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
from .bearings import AZIMUTHS, BearingLikelihood
from .likelihood import DriveLikelihood
from .prior import ERRORS_PER_VEHICLE, DrivePrior
from .rivals import LEAST_SEPARATION, agreeing_share, large_errors, time_of_move
from .road import LEAST_WAY, Road
from .sampler import sample_posterior
from .segments import LONGEST_LAG

# Degrees, one sigma. An array is set on a roof by eye, unless `heading_error` says otherwise.
_BIAS_BY_EYE = 4.0
# In lengths of a segment: one sigma of the GPS's error, which moves the road and so the source.
_GPS_ERROR = 0.25
# There is a range if this share of the posterior is nearer to the estimate than the road is.
# A source that has been reported needs only the second, and its ellipse shows the rest.
_RANGED_SHARE, _KEPT_SHARE = 0.8, 0.5
# A lag is believed if this share of the posterior has over so many seconds of it.
_SURE, _LEAST_LAG = 0.95, 2.0
# One corner is much like another, so a wrong lag also fits a part of the road, and the right one
# may be out of reach. A lag is proven when this share of the road points to the source, and
# the drive has lasted so many seconds.
_PROVING_SHARE, _PROVING_SECONDS = 0.7, 2 * LONGEST_LAG
# The log evidence that a further source needs if it was asked for, and if sources are counted.
_ASKED_EVIDENCE, _COUNTED_EVIDENCE = 12.0, 24.0
# A segment hears a source if its table in that direction, times the mean of so many around it, is
# above this. A table's mean is one.
_NEIGHBOURS, _HEARD = 5, 0.5
# What is left of a source that was taken out, as a share of its segment's power.
_RESIDUE = 0.005
# One job makes so many rows of tables.
_ROWS_IN_A_JOB = 256
# A long job yields this, so that it counts as two.
_LONG_JOB = None, None
_MAP_NODES = 48


@dataclass(frozen=True)
class SourcePosterior:
    prior: DrivePrior
    likelihood: DriveLikelihood
    samples: np.ndarray
    point: np.ndarray
    covariance: np.ndarray
    errors: np.ndarray
    """(vehicles, ERRORS_PER_VEHICLE): the medians, in degrees and seconds."""
    lags: np.ndarray
    """Each vehicle's lag if it surely has one, or else 0."""
    is_lag_proven: bool
    has_range: bool
    log_evidence: float
    """For this source, against one at a place drawn at random."""


class DriveSolver:
    def __init__(self, scenario: Scenario, length: float) -> None:
        self._search = scenario.search
        vehicles = [site.as_calibrated() for site in scenario.sites if site.moves]
        self.bias_sigmas = np.array([each.heading_error or _BIAS_BY_EYE for each in vehicles])
        self._gps_error = max(each.position_error for each in vehicles) or _GPS_ERROR * length
        self.sources: dict[int, SourcePosterior] = {}
        """Those that are sure enough to report, by their numbers."""
        self.moved_by = -math.inf
        """A time by which a source was last seen to have moved. Older segments mislead."""
        self._posteriors: dict[int, SourcePosterior] = {}
        self._road: Road | None = None
        self._surface: Surface | None = None
        self._rng = np.random.default_rng(0)

    def round(self, road: Road, count: int, counts: bool) -> Iterator[None]:
        """Finds `count` sources, or with `counts` those of them that are very sure.

        It yields after each job.
        """
        self.sources = {key: each for key, each in self.sources.items() if key < count}
        exponents = np.ones(len(road))
        # A source is taken out where the whole signals' tables hear it. While only the first
        # is known, its own tables are those.
        if self.sources.keys() - {0}:
            whole = yield from _tables(road, road.signals, road.floors, exponents, True)
        for number in range(count):
            others = {key: each for key, each in sorted(self.sources.items()) if key != number}
            if len(others) < number:
                self.sources.pop(number, None)
                continue
            signals, floors = dict(road.signals), road.floors
            for other in others.values():
                floors = floors + _RESIDUE * _take_out(road, whole, other, signals, floors)
                yield
            for array, own in road.members.items() if number == 0 else ():
                powers = np.einsum("nii->n", signals[array]).real
                exponents[own] = array.learn(signals[array], powers * road.direct_chances[own])
                yield from _LONG_JOB
            is_shared = bool(others) or (count > 1 and not counts)
            tables = yield from _tables(road, signals, floors, exponents, is_shared)
            whole = whole if others else tables
            found = yield from self._posterior(road, tables, number, list(others.values()))
            self._posteriors[number], self._road, self._surface = found, road, None
            least = _COUNTED_EVIDENCE if counts else _ASKED_EVIDENCE
            is_own = found.log_evidence > least and all(
                np.median(road.degrees_between(found.point, each.point)) > LEAST_SEPARATION
                for each in others.values()
            )
            self.sources.pop(number, None)
            # The first source needs no evidence, since something is being heard.
            if found.has_range and (number == 0 or is_own):
                self.sources = dict(sorted({**self.sources, number: found}.items()))
                yield
                hypotheses = found.prior.hypotheses(found.samples)
                time = time_of_move(
                    found.likelihood, hypotheses, len(self.sources), count, self._rng
                )
                self.moved_by = max(self.moved_by, time)
                yield from _LONG_JOB

    def surface(self) -> Surface | None:
        """The posterior over the road and the ellipses. It is drawn once for each round."""
        if self._surface or self._road is None:
            return self._surface
        low, high = np.array(self._search.low[:2]), np.array(self._search.high[:2])
        sources = list(self.sources.values())
        if self._search.follows:
            outlines = [s.point[:2] + Ellipse.of(s.covariance).outline(8) for s in sources]
            corners = np.vstack([self._road.positions[:, :2], *outlines])
            least = (10 if sources else 200) * self._road.length
            margin = max(np.ptp(corners, axis=0).max() / 4, least)
            low, high = corners.min(axis=0) - margin, corners.max(axis=0) + margin
        axes = tuple(np.linspace(low, high, _MAP_NODES).T)
        nodes = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 2)
        depths = np.full(len(nodes), math.inf)
        for each in sources or [self._posteriors[0]]:
            errors = np.tile(each.errors.ravel(), (len(nodes), 1))
            logs = each.likelihood(np.hstack([nodes, errors])) + each.prior.log_place_density(nodes)
            # Each source gets a peak of 20 dB, however sharp its evidence is.
            depths = np.minimum(depths, (logs.max() - logs) / (np.ptp(logs) + 1e-9))
        values = (-20 * depths).reshape(_MAP_NODES, -1).astype(np.float32)
        self._surface = Surface(POSITION_AXES[:2], axes, values)
        return self._surface

    def _posterior(
        self, road: Road, tables: np.ndarray, number: int, others: Sequence[SourcePosterior]
    ) -> Generator[None, None, SourcePosterior]:
        """A further source starts from the vehicles' errors that the first has shown."""
        # Before a GPS has spoken, a search that follows it knows no height.
        up = self._search.low[2] or self._search.follows * float(road.positions[:, 2].mean())
        likelihood = DriveLikelihood(road, tables, up, uses_levels=not others)
        known = others[0].samples if number else None
        prior = DrivePrior(road, self._search, self.bias_sigmas, known)
        if number in self._posteriors:
            prior.add_guide(self._posteriors[number].samples)
        yield from _LONG_JOB
        # On a short road the prior stands in for the posterior.
        samples, log_evidence = prior.evaluate(prior.draw(64, self._rng))[0], 0.0
        if is_long := road.steps[1:].sum() >= LEAST_WAY:
            if number == 0:
                prior.add_guide(large_errors(prior, likelihood, self._rng))
                yield from _LONG_JOB
            samples, log_evidence = yield from sample_posterior(prior, likelihood, self._rng)
        places, weights = samples[:, :2], np.full(len(samples), 1 / len(samples))
        place, spread = summarise(places, weights, np.median(places, axis=0)[None])
        covariance = np.pad(spread + np.eye(2) * self._gps_error**2, (0, 1))
        is_near = np.linalg.norm(places - place, axis=1) < road.distance(place)
        drawn = prior.hypotheses(samples)[:, 2:].reshape(len(samples), -1, ERRORS_PER_VEHICLE)
        errors = np.median(drawn, axis=0)
        lags = errors[:, 1] * (np.mean(abs(drawn[..., 1]) > _LEAST_LAG, axis=0) > _SURE)
        is_proven = not lags.any() or bool(
            np.ptp(road.times) > _PROVING_SECONDS
            and agreeing_share(likelihood, place, errors) > _PROVING_SHARE
        )
        if others and number:
            is_proven = others[0].is_lag_proven
        if not is_proven:
            covariance[:2, :2] += np.eye(2) * (road.distance(place) / 2) ** 2
        least = _KEPT_SHARE if number in self.sources else _RANGED_SHARE
        has_range, point = bool(is_long and is_near.mean() > least), np.append(place, up)
        return SourcePosterior(
            prior,
            likelihood,
            samples,
            point,
            covariance,
            errors,
            lags,
            is_proven,
            has_range,
            log_evidence,
        )


def _tables(
    road: Road, signals: dict[BearingLikelihood, np.ndarray], floors: np.ndarray,
    exponents: np.ndarray, is_shared: bool,
) -> Generator[None, None, np.ndarray]:  # fmt: skip
    rows = next(iter(road.members)).rows
    tables, size = np.empty((len(road), rows, AZIMUTHS + 1), np.float32), _ROWS_IN_A_JOB // rows
    for array, members in road.members.items():
        for start in range(0, len(members), size):
            part, own = members[start : start + size], signals[array][start : start + size]
            tables[part] = array.tables(
                own, floors[part], exponents[part], road.heading_errors[part], is_shared
            )
            yield
    return tables


def _take_out(
    road: Road, tables: np.ndarray, source: SourcePosterior,
    signals: dict[BearingLikelihood, np.ndarray], floors: np.ndarray,
) -> np.ndarray:  # fmt: skip
    """Removes the source from `signals` in the segments that hear it, and says which those are."""
    rows, columns = road.directions(source.point, source.errors[:, 0], tables.shape[1])
    values = tables[np.arange(len(road)), rows, columns]
    # By its own value alone, the worst bearings of this source would be left to the next.
    is_heard: np.ndarray = values * uniform_filter1d(values, _NEIGHBOURS) > _HEARD
    for array, own in road.members.items():
        shares = array.share_from(signals[array], floors[own], (rows * AZIMUTHS + columns)[own])
        signals[array] = signals[array] - is_heard[own, None, None] * shares
    return is_heard
