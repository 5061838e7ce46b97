"""All that a drive has heard, in bounded space, and the sources that it points to."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...model.fix import Ellipse
from ...model.scenario import Scenario
from ...model.search import POSITION_AXES
from ...model.surface import Surface
from .cloud import Cloud, Explorer, summarise
from .legs import LOOKS_IN_A_LEG, Leg
from .mounting import Mounting
from .road import Road

MOST_LEGS = 128
# Walls are where they were the last time, so further passes of one place would add false trust.
_PASSES = 2
# Every few searches, one of these turns is tried in place of the one learnt.
_TRIAL_TURNS, _TRIAL_EVERY = (20, -20, 180, 45, -45, 72, -72, 90, -90, 144, -144), 3
# The log odds that a source needs: one that was asked for, and a further one that is counted.
_ASKED_FOR, _COUNTED = 3.0, 12.0
# A search is due when the legs have grown by this share, or by this many.
_GROWTH, _MOST_RECENT = 0.12, 7
# Beside more legs than this, a part of one changes little, and is weighed only every few windows.
_FEW_LEGS, _WEIGH_EVERY = 8, 10
# Of a look's length: one sigma of the GPS's error, which moves the whole road and so the source.
_GPS_SHARE = 0.25
_MAP_NODES = 48


@dataclass(frozen=True)
class Placed:
    point: np.ndarray
    covariance: np.ndarray
    has_range: bool
    cloud: Cloud


class Evidence:
    def __init__(self, scenario: Scenario, look_metres: float, sources: int, counts: bool) -> None:
        self._search, self._moves = scenario.search, [site.moves for site in scenario.sites]
        self._metres, self._sources, self._counts = look_metres, sources, counts
        errors = [site.position_error for site in scenario.sites if site.moves]
        self._position_error = max(errors) or _GPS_SHARE * look_metres
        self.mounting = Mounting([site.as_calibrated() for site in scenario.sites])
        self.legs: list[Leg] = []
        self._found: list[tuple[Explorer, Cloud]] = []
        self._open_then: list[np.ndarray | float] = []
        self._recent: list[Leg] = []
        self._placed: list[Placed] = []
        self._road: Road | None = None
        self._searches = self._windows_since = 0
        self._is_stale = self._has_news = True
        self._surface: Surface | None = None

    def keep(self, leg: Leg) -> None:
        """Makes room by dropping the leg that is most like another, as the source sees them."""
        near = LOOKS_IN_A_LEG * self._metres / 2
        passes = [old for old in self.legs if math.dist(old.position, leg.position) < near]
        if len(passes) >= _PASSES:
            self.legs.remove(passes[0])
        self.legs.append(leg)
        if len(self.legs) > MOST_LEGS:
            places = np.array([complex(*each.position[:2]) for each in self.legs])
            gaps = abs(places[:, None] - places) + np.tril(np.full((len(places),) * 2, np.inf))
            crowding = gaps.min(axis=1)
            if self._found:
                sources = [complex(*cloud.peaks[0].point[:2]) for _, cloud in self._found]
                crowding /= abs(places[:, None] - sources).min(axis=1) + 10 * near
            del self.legs[int(crowding.argmin())]
        self._recent.append(leg)
        self._has_news = True

    def forget_before(self, time: float) -> None:
        if time > -math.inf and any(leg.time <= time for leg in self.legs):
            self.legs = [leg for leg in self.legs if leg.time > time]
            self._is_stale = self._has_news = True

    def sources(self, open_legs: Callable[[], list[Leg]]) -> list[Placed]:
        """Between two searches, the points of the last one are weighed by the legs since."""
        self._windows_since += 1
        is_young = len(self.legs) < _FEW_LEGS
        if not (self._has_news or is_young or self._windows_since % _WEIGH_EVERY == 0):
            return self._placed
        opened, self._has_news = open_legs(), False
        if not (self.legs or opened):
            self._placed, self._found, self._surface = [], [], None
            return []
        is_due = len(self._recent) > min(len(self.legs) * _GROWTH, _MOST_RECENT)
        is_due |= self._is_stale or self._windows_since > min(2 * self._searches, 100)
        weights = None if is_due else self._reweighed(opened)
        if weights is None:
            self._search_anew(opened)
            weights = [cloud.weights for _, cloud in self._found]
        least = _COUNTED if self._counts else _ASKED_FOR
        self._placed = [
            self._summary(cloud, weights[number])
            for number, (_, cloud) in enumerate(self._found)
            if not number or cloud.log_odds > least
        ]
        return self._placed

    def chance_clear(self, site: int) -> float | None:
        """Of the site's newest leg, for the first source."""
        if not (self._road and self._found and site in self._road.sites):
            return None
        return float(self._found[0][1].peaks[0].chances[self._road.sites == site][-1])

    def surface(self) -> Surface | None:
        """Over the road and the ellipses. It is drawn once for each search."""
        if self._surface or not (self._road and self._found):
            return self._surface
        corners = [self._road.positions[:, :2]]
        for each in (each for each in self._placed if each.has_range):
            corners.append(each.point[:2] + Ellipse.of(each.covariance).outline(8))
        low, high = np.vstack(corners).min(axis=0), np.vstack(corners).max(axis=0)
        margin = max((high - low).max() / 4, (10 if len(corners) > 1 else 200) * self._metres)
        low, high = low - margin, high + margin
        if not self._search.follows:
            low, high = np.array(self._search.low[:2]), np.array(self._search.high[:2])
        axes = tuple(np.linspace(*ends, _MAP_NODES) for ends in zip(low, high, strict=True))
        up = self._found[0][1].points[0, 2]
        nodes = np.stack(np.meshgrid(*axes, [up], indexing="ij"), axis=-1).reshape(-1, 3)
        maps = [explorer.log_posterior(nodes, cloud.peaks[0]) for explorer, cloud in self._found]
        # Each source gets a peak of 20 dB, however sharp its evidence is.
        shares = np.min([(each.max() - each) / (np.ptp(each) + 1e-9) for each in maps], axis=0)
        values = (-20 * shares).reshape(_MAP_NODES, -1).astype(np.float32)
        self._surface = Surface(POSITION_AXES[:2], axes, values)
        return self._surface

    def _search_anew(self, open_legs: list[Leg]) -> None:
        legs = sorted([*self.legs, *open_legs], key=lambda leg: leg.site)
        road = self._road = Road(legs, self._moves, self._metres)
        former = [cloud.peaks for _, cloud in self._found] + [[]] * self._sources
        self._searches += 1
        turn, phase = divmod(self._searches, _TRIAL_EVERY)
        trial = 0 if phase or len(road) < 12 else _TRIAL_TURNS[turn % len(_TRIAL_TURNS)]
        self._found = []
        for number in range(self._sources):
            if number:
                peak = self._found[-1][1].peaks[0]
                road = road.without(peak.bearings, peak.chances)
            explorer = Explorer(road, self._search, self.mounting, self._searches)
            cloud = explorer.explore(former[number], not number, 0 if number else trial)
            self._found.append((explorer, cloud))
        self._open_then, self._recent = self._log_likelihoods(open_legs), []
        self._is_stale, self._windows_since, self._surface = False, 0, None

    def _log_likelihoods(self, legs: list[Leg]) -> list[np.ndarray | float]:
        """That these legs alone give each source's points."""
        if not legs:
            return [0.0] * len(self._found)
        road = Road(sorted(legs, key=lambda leg: leg.site), self._moves, self._metres)
        logs: list[np.ndarray | float] = []
        for _, cloud in self._found:
            peak = cloud.peaks[0]
            bearings, elevations, squares = road.angles(np.vstack([peak.point, cloud.points]))
            bearings += (self.mounting.terms(road, bearings[:, 0]) @ peak.errors)[:, None]
            clear = road.if_clear(road.densities(bearings, elevations), squares)
            logs.append(road.log_likelihood(clear[:, 1:]))
            if cloud is not self._found[-1][1]:
                road = road.without(bearings[:, 0], road.chances_clear(clear[:, 0]))
        return logs

    def _reweighed(self, open_legs: list[Leg]) -> list[np.ndarray] | None:
        """None if the news has left too few points that count."""
        logs, weights = self._log_likelihoods([*self._recent, *open_legs]), []
        for (_, cloud), now, then in zip(self._found, logs, self._open_then, strict=True):
            new = cloud.weights * np.exp(now - then - np.max(now - then)) + 1e-300
            weights.append(new / new.sum())
            if weights[-1] @ weights[-1] > 3 * cloud.weights @ cloud.weights:
                return None
        return weights

    def _summary(self, cloud: Cloud, weights: np.ndarray) -> Placed:
        assert self._road
        point, covariance = summarise(cloud, weights)
        covariance[:2, :2] += np.eye(2) * self._position_error**2
        distance = np.linalg.norm(self._road.positions - point, axis=1).mean()
        has_range = len(self._road) > 1 and Ellipse.of(covariance).semi_major < distance
        return Placed(point, covariance, bool(has_range and cloud.log_odds > _ASKED_FOR), cloud)
