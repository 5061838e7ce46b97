"""The memory of one signal at sites that stand still: an average of windows for each of its places.

One average over two places would put the source between them, so two tests keep them apart. A
window whose own fix is far from every place begins a new one. A smaller or fainter move shows when
a block of the newest windows is solved by itself, before it joins the average.
"""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace

from ..model.scenario import Scenario
from .averaging import CovarianceAverage
from .estimate import Estimate
from .grid import Channels
from .messages import too_few_warnings
from .methods import MOST_COUNTED
from .stationarity import covering, disagreement, drift, sigmas_between

_MOVED = (
    "the source is no longer where memory has it, so memory keeps each place apart; "
    "if several transmitters take turns, ask for more sources"
)
# Sigmas. Beyond the first, a block is not of its average's place. Beyond the second, a window is of
# another place; were that nearer, the tail of one source's errors would make a place of its own.
_AGREEING, _SAME_PLACE = 3.5, 7.0
# A move is warned of, and the next is believed at once, for so many windows with a source.
_UNSETTLED_WINDOWS = 4
# So many of the latest windows and blocks are kept. Eight blocks hold over half of an average.
_SINGLES_KEPT, _BLOCKS_KEPT = 128, 8

Record = Callable[[CovarianceAverage], None]
"""Adds the present window to an average."""
Solve = Callable[[CovarianceAverage, bool], Estimate]
"""Solves an average, or with True only its newest block."""


class _Place:
    def __init__(self, scenario: Scenario, first: Estimate, record: Record, time: float) -> None:
        self.average, self.is_stale = CovarianceAverage(scenario), False
        self.estimate = self.shown = first
        """The average's estimate, and the same with errors that cover the single windows."""
        self.singles = deque([(time, first.sources)] * bool(first.sources), _SINGLES_KEPT)
        """The times and the sources of the latest windows that had any."""
        self.blocks: deque[tuple[Estimate, Estimate]] = deque(maxlen=_BLOCKS_KEPT)
        """For each of the latest blocks, the estimate from before it and its own."""
        record(self.average)
        self.average.close_block()

    def add(self, own: Estimate, record: Record, solve: Solve, time: float) -> bool | None:
        """Whether the newest windows agree with the rest, or None if that is not yet known.

        Those that disagree are dropped.
        """
        is_alone = not self.average.has_open_block
        record(self.average)
        self.singles.extend([(time, own.sources)] * bool(own.sources))
        is_news = own.sources and not self.estimate.sources
        if not (is_news or self.average.is_due or disagreement(own, self.estimate) > _AGREEING):
            return None
        newest = own if is_alone else solve(self.average, True)
        whole = solve(self.average, False)
        # The old estimate is not drawn towards the block, but the new may hold a further source.
        earlier = whole if len(whole.sources) > len(self.estimate.sources) else self.estimate
        sigmas = max(disagreement(newest, earlier), drift([*self.blocks, (earlier, newest)]))
        if sigmas > _AGREEING or (newest.sources and not whole.sources):
            self.average.drop_block()
            return False
        if newest.sources:
            # A surface keeps the whole fit alive.
            self.blocks.append((replace(earlier, surface=None), replace(newest, surface=None)))
        self.average.close_block()
        self._take(whole)
        return True if newest.sources else None

    def refresh(self, solve: Solve) -> None:
        if self.is_stale:
            self._take(solve(self.average, False))

    def _take(self, estimate: Estimate) -> None:
        self.estimate, self.is_stale = estimate, False
        self.shown = covering(estimate, [each for _, sources in self.singles for each in sources])


class Memory:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._model: Sequence[object] = ()
        self.forget()

    def forget(self) -> None:
        self._places: list[_Place] = []
        """The present one is first, and the others follow as they were last heard."""
        self._is_in_doubt, self._settled = False, _UNSETTLED_WINDOWS + 1

    def forget_before(self, time: float) -> None:
        for place in self._places:
            place.is_stale |= place.average.forget_before(time)
            while place.singles and place.singles[0][0] < time:
                place.singles.popleft()
        self._places = [place for place in self._places if any(place.average.channels)]

    def forget_site(self, site: int) -> None:
        for place in self._places:
            place.average.forget_site(site)
            place.singles.clear()
            place.blocks.clear()
            place.is_stale = True

    def rest_on(self, *model: object) -> None:
        """Names the objects that the estimates depend on. They are made anew if one is replaced."""
        if list(map(id, model)) != list(map(id, self._model)):
            self._model = model
            for place in self._places:
                place.estimate, place.shown, place.is_stale = Estimate(), Estimate(), True
                place.blocks.clear()

    def add(self, own: Estimate, record: Record, solve: Solve, time: float) -> None:
        """`own` is the estimate from the present window alone."""
        places, self._settled = self._places, self._settled + bool(own.sources)
        for place in places:
            place.refresh(solve)
        sigmas = [disagreement(own, place.estimate) for place in places]
        at = sigmas.index(min(sigmas)) if min(sigmas, default=_SAME_PLACE) < _SAME_PLACE else None
        # One window or block may be an outlier, but two in a row rarely are.
        is_sure = self._is_in_doubt or self._settled <= _UNSETTLED_WINDOWS
        if at is None:
            place = _Place(self._scenario, own, record, time)
        elif (agrees := places[at].add(own, record, solve, time)) is not False:
            if at == 0:
                self._is_in_doubt &= not agrees
                self._settled += bool(agrees and not own.sources)
                return
            place, is_sure = places.pop(at), True
        elif is_sure:
            # The two places are too close for a window to choose, so only the new one is kept.
            del places[at]
            place = _Place(self._scenario, own, record, time)
        else:
            self._is_in_doubt = True
            return
        if is_sure:
            self._settled = 0
        self._is_in_doubt = bool(places) and not is_sure
        places.insert(0 if is_sure else 1, place)
        del places[MOST_COUNTED:]

    def recall(self, solve: Solve, sources: int | None) -> tuple[Estimate, Channels] | None:
        """The present place's estimate and channels. Other places add to it, up to `sources`."""
        if not self._places or not any(channels := self._places[0].average.channels):
            return None
        for place in self._places:
            place.refresh(solve)
        present = self._places[0].shown
        found = [(source, present, at) for at, source in enumerate(present.sources)]
        # A source that moves fast leaves a place behind in each window, which is not counted.
        others = [each.shown for each in self._places[1:] if sources or len(each.singles) > 1]
        for other in others if 0 < len(found) < (sources or MOST_COUNTED) else ():
            for at, source in enumerate(other.sources):
                if all(sigmas_between(source, known) > _SAME_PLACE for known, *_ in found):
                    found.append((source, other, at))
        found = sorted(found[:sources], key=lambda each: -each[0].snr)
        has_moved = self._settled < _UNSETTLED_WINDOWS and len(found) == len(present.sources)
        sites = {
            index: replace(site, bearing_residuals=[_residual(*each[1:], index) for each in found])
            for index, site in present.sites.items()
        }
        outdated = too_few_warnings(len(present.sources), sources)
        warnings = [_MOVED] * has_moved + [
            each for each in present.warnings if each not in outdated
        ]
        warnings += too_few_warnings(len(found), sources)
        placed = [replace(source, point=source.point.copy()) for source, *_ in found]
        return replace(present, sources=placed, sites=sites, warnings=warnings), channels


def _residual(estimate: Estimate, source: int, site: int) -> float:
    residuals = estimate.sites[site].bearing_residuals if site in estimate.sites else []
    return residuals[source] if residuals else 0.0
