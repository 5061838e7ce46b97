"""The search for one source, which goes on from its last peaks as looks come in."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...model.fix import Ellipse
from ...model.scenario import Scenario
from .cloud import LONG_ROAD, Explorer, summarise
from .hearing import AZIMUTHS
from .looks import Looks
from .mounting import Mounting, Peak
from .road import USUALLY_BLOCKED, Road
from .tables import Tables

# Every other scout tries one of these turns. The rest take the declared one, or the one learnt.
_TRIAL_TURNS = (180, 20, -20, 72, -72, 180, 45, -45, 95, -95, 180, 144, -144, 120, -120)
_FEWEST_FOR_A_TRIAL = 24
# Of a look's length: one sigma of the GPS's error, which moves the whole road and so the source.
_GPS_SHARE = 0.25
# One of several sources is placed as if the others' waves were known. Simulated drives show its
# variance to be so much greater than that makes it seem.
_AMONG_OTHERS = 1.4
# In lengths of a look, the way that one wall may well last. A source must be heard beyond it.
LONG_WALL = 30


@dataclass(frozen=True)
class Placed:
    point: np.ndarray
    covariance: np.ndarray
    has_range: bool
    log_odds: float
    peak: Peak
    road: Road
    """As it was then."""

    def directions(self) -> np.ndarray:
        """For each look of its road, the one in which the source is heard, or else -1."""
        road, peak = self.road, self.peak
        directions = np.rint(peak.bearings - road.headings).astype(int) % AZIMUTHS
        if road.is_steep:
            east, north, up = (peak.point - road.places).T
            rows = (np.arctan2(up, np.hypot(east, north)) / np.pi + 0.5) * (road.tables.rows - 1)
            directions += AZIMUTHS * np.rint(rows).astype(int)
        return np.where(peak.clear > 0.5, directions, -1)


class Hunt:
    """`least_odds` is the log odds against walls alone that the source needs."""

    def __init__(
        self,
        scenario: Scenario,
        looks: Looks,
        tables: Tables,
        mounting: Mounting,
        least_odds: float,
    ) -> None:
        self._search, self._moves = scenario.search, [site.moves for site in scenario.sites]
        errors = [site.position_error for site in scenario.sites if site.moves]
        self._position_error = max(errors) or _GPS_SHARE * looks.metres
        self._looks, self.tables, self.mounting = looks, tables, mounting
        self._least_odds = least_odds
        self._rng, self._scouts = np.random.default_rng(0), 0
        self.placed: Placed | None = None
        self._leads: list[Peak] = []

    def _explorer(self) -> tuple[Road, Explorer]:
        last = self.placed
        blocked = last.road.blocked_share(last.peak.clear) if last else USUALLY_BLOCKED
        road = Road(self._looks, self.tables, self._moves, blocked)
        return road, Explorer(road, self._search, self.mounting, self._rng)

    def seek(self) -> Iterator[None]:
        """A new peak, which the next `place` weighs against the others. Yields half way."""
        road, explorer = self._explorer()
        self._scouts += 1
        trial, phase = divmod(self._scouts, 2)
        best = self._leads[0] if self._leads else None
        errors = best.errors if best and phase and trial % 2 else self.mounting.means
        if not phase and len(road) >= _FEWEST_FOR_A_TRIAL:
            errors = errors + self.mounting.turned_by(_TRIAL_TURNS[trial % len(_TRIAL_TURNS)])
        start = explorer.scout(best, errors)
        yield
        self._leads = [*self._leads[:2], self.mounting.climb(road, start, errors, 8)]

    def place(self) -> Iterator[None]:
        """After at least one `seek`. Yields between its steps."""
        road, explorer = self._explorer()
        self._leads = explorer.best_two([explorer.climbed(each, 4) for each in self._leads])
        if len(road) > LONG_ROAD:
            yield
        draws, peak = explorer.draw(self._leads), self._leads[0]
        is_known = _is_another_source(road, peak)
        yield
        cloud = explorer.weigh(draws, peak)
        log_odds = -math.inf if is_known else cloud.log_odds
        point, covariance = summarise(cloud, peak)
        covariance *= _AMONG_OTHERS if (self.tables.taken[road.slots] >= 0).any() else 1
        covariance[:2, :2] += np.eye(2) * self._position_error**2
        distance = np.linalg.norm(road.places - point, axis=1).mean()
        has_range = Ellipse.of(covariance).semi_major < distance and log_odds > self._least_odds
        has_range = has_range and _outlasts_a_wall(road, peak)
        self.placed = Placed(point, covariance, bool(has_range), log_odds, peak, road)

    def log_posterior(self, places: np.ndarray) -> np.ndarray:
        """At east + 1j north, with the turn as it is known."""
        _, explorer = self._explorer()
        errors = self.placed.peak.errors if self.placed else self.mounting.means
        return explorer.log_posterior(
            explorer.points(places), np.tile(errors, (len(places), 1)), None
        )

    def forget(self) -> None:
        self._leads, self.placed = [], None


def _is_another_source(road: Road, peak: Peak) -> bool:
    """Whether most looks that hear it cannot tell it from a source that is known.

    A look that lasts while the echoes change holds two waves of one source.
    """
    taken = road.tables.taken[road.slots]
    if taken.max(initial=-1) < 0:
        return False
    apart = abs(((peak.bearings - road.headings)[:, None] - taken + 180) % 360 - 180)
    is_alike = ((taken >= 0) & (apart**2 * road.information[:, :1] < 1)).any(axis=1)
    is_heard = (taken >= 0).any(axis=1)
    return bool(peak.clear @ is_alike > max(peak.clear @ is_heard / 2, peak.clear.sum() / 4))


def _outlasts_a_wall(road: Road, peak: Peak) -> bool:
    """Whether the looks that hear it are of several sites, or far enough apart along the road."""
    heard = np.flatnonzero(peak.clear > 0.5)
    return len(heard) > 1 and road.steps[heard[0] + 1 : heard[-1] + 1].sum() > LONG_WALL
