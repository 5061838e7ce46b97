"""The sources that a drive's looks point to.

The work is cut into short jobs, of which a window does one, so that none takes long.
"""

import math
from collections.abc import Iterator

import numpy as np

from ...model.fix import Ellipse
from ...model.scenario import Scenario
from ...model.search import POSITION_AXES
from ...model.surface import Surface
from .hearing import AZIMUTHS
from .hunt import LONG_WALL, Hunt, Placed
from .looks import Looks
from .mounting import Mounting
from .tables import Tables

# The log odds against walls alone that a source needs: the first, for something is being heard; a
# further one that was asked for; and any of several that are counted.
_FIRST, _FURTHER, _COUNTED = 0.5, 3.0, 12.0
# A round of jobs is due when the looks have grown by this share, or by this many. A window that
# only adds to a look counts as a part of one.
_GROWTH, _MOST_NEWS, _PART = 0.05, 8, 0.1
# Where each look matters, a window does a whole round: with few of them, or with some more that
# are on average so many of their lengths apart.
_FEW_LOOKS, _SOME_LOOKS, _SPARSE = 12, 48, 6
# The arrays take so many lessons when the looks have grown by this share, or by this many.
_LEARNING_GROWTH, _MOST_UNLEARNT, _LESSONS = 0.4, 300, 2
_REFRESHES_IN_A_ROUND = 5
_MAP_NODES = 48


class Evidence:
    """With `counts`, there are at most `sources`."""

    def __init__(
        self, scenario: Scenario, looks: Looks, rows: int, sources: int, counts: bool
    ) -> None:
        self._search, self._looks = scenario.search, looks
        self._counts = counts
        self._mounting = mounting = Mounting([site.as_calibrated() for site in scenario.sites])
        self._together = [
            Hunt(scenario, looks, Tables(looks, rows, sources, sources), mounting, odds)
            for odds in [_FIRST, *[_FURTHER] * (sources - 1)]
        ]
        self._alone = self._together[0]
        """It speaks until several sources are found."""
        if counts and sources > 1:
            # Beside a lone source, a look's second wave is only echoes.
            self._alone = Hunt(scenario, looks, Tables(looks, rows, 1, 0), mounting, _FIRST)
        self._hunts = list(dict.fromkeys([self._alone, *self._together]))
        self._speaking = [self._alone]
        self._jobs: Iterator[None] = iter(())
        self._news = self._unlearnt = 0.0
        self._rounds = 0
        self._surface: Surface | None = None

    @property
    def placed(self) -> list[Placed]:
        return [hunt.placed for hunt in self._speaking if hunt.placed]

    def take(self, slot: int, is_new: bool) -> np.ndarray:
        """A look has a new window. Returns its density over bearings."""
        for hunt in self._hunts:
            if is_new:
                hunt.tables.clear(slot)
            hunt.tables.is_stale[slot] = True
        self._news += 1 if is_new else _PART
        self._unlearnt += is_new
        if is_new and not self.placed:
            self._surface = None
        tables = self._speaking[0].tables
        tables.refresh(int((self._looks.order == slot).argmax()))
        if is_new:
            tables.fit_walls()
        return tables.by_bearing[slot, :AZIMUTHS]

    def forget_before(self, time: float) -> None:
        if self._looks.forget_before(time):
            self._news += 1
        if not len(self._looks):
            for hunt in self._hunts:
                hunt.forget()
            self._speaking, self._jobs, self._surface = [self._alone], iter(()), None

    def work(self) -> None:
        """One window's share."""
        looks, count = self._looks, len(self._looks)
        if not count or next(self._jobs, True) is None:
            return
        is_due = self._news >= min(max(_GROWTH * count, 0.99), _MOST_NEWS)
        if is_due and (self.placed or looks.outlast(LONG_WALL)):
            is_sparse = count <= _SOME_LOOKS and looks.outlast(_SPARSE * count)
            self._news, self._jobs = 0, self._round()
            for _ in self._jobs:
                if count > _FEW_LOOKS and not is_sparse:
                    break

    def catch_up(self) -> None:
        """A whole round of jobs at once, for looks that were gathered before it existed."""
        if len(self._looks) and self._looks.outlast(LONG_WALL):
            for hunt in self._hunts:
                while hunt.tables.refresh_some():
                    pass
            for _ in self._round():
                pass

    def turn(self, site: int) -> tuple[float, float]:
        """Degrees clockwise by which its array is turned further than declared, and the sigma
        that this had at the start."""
        at, found = self._mounting.turns[site], [each for each in self.placed if each.has_range]
        if at < 0:
            return 0.0, 0.0
        return -float(found[0].peak.errors[at]) if found else 0.0, self._mounting.sigmas[at]

    def chance_clear(self, site: int) -> float | None:
        """Of the site's newest look that has been weighed, for the first source."""
        first = self._speaking[0].placed
        chances = first.peak.clear[first.road.sites == site] if first else []
        return min(float(chances[-1]), 1.0) if len(chances) else None

    def surface(self) -> Surface | None:
        """Over the road and the ellipses. It is drawn once for each round."""
        if self._surface or not len(self._looks):
            return self._surface
        corners = [self._looks.places[self._looks.order, :2]]
        for each in (each for each in self.placed if each.has_range):
            corners.append(each.point[:2] + Ellipse.of(each.covariance).outline(8))
        low, high = np.vstack(corners).min(axis=0), np.vstack(corners).max(axis=0)
        margin = max((high - low).max() / 4, (10 if len(corners) > 1 else 200) * self._looks.metres)
        low, high = low - margin, high + margin
        if not self._search.follows:
            low, high = np.array(self._search.low[:2]), np.array(self._search.high[:2])
        axes = tuple(np.linspace(*ends, _MAP_NODES) for ends in zip(low, high, strict=True))
        nodes = (axes[0][:, None] + 1j * axes[1]).ravel()
        shares = np.full(len(nodes), math.inf)
        for hunt in self._speaking:
            logs = hunt.log_posterior(nodes)
            # Each source gets a peak of 20 dB, however sharp its evidence is.
            shares = np.minimum(shares, (logs.max() - logs) / (np.ptp(logs) + 1e-9))
        values = (-20 * shares).reshape(_MAP_NODES, -1).astype(np.float32)
        self._surface = Surface(POSITION_AXES[:2], axes, values)
        return self._surface

    def _round(self) -> Iterator[None]:
        """Yields after each job."""
        self._rounds += 1
        if self._unlearnt >= min(max(_LEARNING_GROWTH * len(self._looks), 8), _MOST_UNLEARNT):
            yield from self._learn()
        if self._alone not in self._together and len(self._speaking) == 1:
            yield from self._pursue(self._alone)
            yield
        for number, hunt in enumerate(self._together):
            first = self._together[0].placed
            hunt.mounting = self._mounting
            if number and first and first.has_range:
                hunt.mounting = self._mounting.after(first.peak)
            yield from self._pursue(hunt)
            if len(self._together) > 1:
                self._share_out(number)
            yield

    def _learn(self) -> Iterator[None]:
        looks, self._unlearnt = self._looks, 0
        for site in [*set(looks.sites[looks.order].tolist())] * _LESSONS:
            own = looks.order[looks.sites[looks.order] == site]
            teachers = (*self._speaking, *self._together)
            if len(own) and any(each.tables.teach(looks.ears[own[-1]]) for each in teachers):
                for hunt in self._hunts:
                    hunt.tables.is_stale[own] = True
                yield

    def _pursue(self, hunt: Hunt) -> Iterator[None]:
        for _ in range(_REFRESHES_IN_A_ROUND):
            if hunt.tables.refresh_some():
                yield
        is_sure = hunt.placed and hunt.placed.has_range and hunt.placed.log_odds > _COUNTED
        if not is_sure or self._rounds % 2:
            yield from hunt.seek()
            yield
        yield from hunt.place()
        self._surface = None

    def _share_out(self, number: int) -> None:
        """The other sources must do without the waves that this one accounts for."""
        placed = self._together[number].placed
        assert placed
        directions = placed.directions()
        for other, rest in enumerate(self._together):
            if other != number:
                # Of two doubtful ones the likelier gets its way, or both would find one source.
                least = min(rest.placed.log_odds, _FURTHER) if rest.placed else -math.inf
                taken = directions if placed.log_odds > least else np.full_like(directions, -1)
                rest.tables.leave_to(number, placed.road.slots, taken)
        found = [each for each in self._together if each.placed and each.placed.has_range]
        if self._counts:
            found = [each for each in found if each.placed and each.placed.log_odds > _COUNTED]
        self._speaking = found if len(found) > self._counts else [self._alone]
