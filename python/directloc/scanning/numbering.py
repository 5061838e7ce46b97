"""Recognises the signals from one window to the next, after a silence, and on another channel."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence, Set

import numpy as np

from .choices import TUNING_ERROR
from .hoppers import earlier_hops, is_collision
from .known_signals import KnownSignal
from .matching import Transmission, have_same_place


class KnownSignals:
    """Numbers the signals. Beyond `limit` of them, those silent for longest are forgotten.

    `moving` names the sites on vehicles. Their signatures change all the time, so what only they
    hear is known by its frequency and width.
    """

    def __init__(self, limit: int, moving: Set[str] = frozenset()) -> None:
        self.all: list[KnownSignal] = []
        self._limit, self._moving, self.count = limit, moving, 0

    def identify(
        self, transmissions: Sequence[Transmission], now: float, seconds: float
    ) -> list[KnownSignal | None]:
        """The known or new signal of each transmission in the window of `seconds` from `now`.

        Several transmissions get the same signal if they have one sender. A hop that collides
        with another signal gets None, since its position would be of neither.
        """
        found = self._best_matches(transmissions, now)
        for at, known in sorted(found.items(), key=lambda each: transmissions[each[0]].onset):
            known.update(transmissions[at], now, self._moving)
        rest = [at for at in range(len(transmissions)) if at not in found]
        for at in sorted(rest, key=lambda at: transmissions[at].onset):
            heard = transmissions[at]
            again = self._signals_heard_again(heard, now, transmissions, found)
            # What is on all the time, while a hopper is on elsewhere, has another sender.
            is_steady = heard.channels == 1 and heard.lasts(seconds)
            if not (signal := next((k for k in again if k.channels == 1 or not is_steady), None)):
                if not is_steady and is_collision(heard, set(found.values())):
                    continue
                signal, *hops = earlier_hops(self.all, heard, now) or [self._new_signal()]
                self._absorb(signal, hops, found)
            found[at] = signal
            signal.update(heard, now, self._moving)
        for at, known in found.items():
            known.is_steady |= transmissions[at].lasts(seconds)
        for hopper in dict.fromkeys(known for known in found.values() if known.channels > 2):
            strays = [
                known
                for at, known in found.items()
                if known is not hopper
                and not (known.is_steady and known.channels == 1)
                and hopper.match_score(transmissions[at], now, self._moving) > 1
                and have_same_place(hopper.detections, transmissions[at].detections)
            ]
            if hopper in self.all:
                self._absorb(hopper, strays, found)
        signals = [found.get(at) for at in range(len(transmissions))]
        for known in filter(None, signals):
            if not known.number:
                known.number = self.count = self.count + 1
        if len(self.all) > self._limit:
            self.all = sorted(self.all, key=lambda known: known.last_seen)[-self._limit :]
        return signals

    def _absorb(
        self, hopper: KnownSignal, parts: list[KnownSignal], found: dict[int, KnownSignal]
    ) -> None:
        """Makes signals that were numbered apart into channels of `hopper`."""
        if not parts:
            return
        for part in parts:
            hopper.cover(part.centres)
        hopper.number = min((each.number for each in (hopper, *parts) if each.number), default=0)
        self.all = [each for each in self.all if each not in parts]
        found |= {at: hopper for at, each in found.items() if each in parts}

    def _new_signal(self) -> KnownSignal:
        self.all.append(KnownSignal())
        return self.all[-1]

    def _best_matches(
        self, transmissions: Sequence[Transmission], now: float
    ) -> dict[int, KnownSignal]:
        """Pairs transmissions, by their index, with known signals best first.

        A signal gets only one, unless fading at a site that moves may have broken it into pieces.
        """
        centres = np.array([known.middle for known in self.all])
        reaches = np.array([k.span / 2 if k.channels < 3 else math.inf for k in self.all])
        scores = [
            (self.all[known].match_score(each, now, self._moving), at, known)
            for at, each in enumerate(transmissions)
            for known in np.flatnonzero(
                abs(centres - each.frequency) <= reaches + TUNING_ERROR + each.bandwidth / 2
            ).tolist()
        ]
        found: dict[int, KnownSignal] = {}
        taken = set()
        for score, at, known in sorted(scores, reverse=True):
            is_free = known not in taken or transmissions[at].detections.keys() <= self._moving
            if score > 0 and at not in found and is_free:
                found[at] = self.all[known]
                taken.add(known)
        return found

    def _signals_heard_again(
        self,
        heard: Transmission,
        now: float,
        transmissions: Sequence[Transmission],
        found: dict[int, KnownSignal],
    ) -> Iterator[KnownSignal]:
        """The signals of the other transmissions in this window that may have the same sender.

        So it is with a burst that was held over and its sender's next, with tones and hops, and
        with the pieces into which fading breaks a signal at a site that moves.
        """
        for at, known in found.items():
            is_within = abs(heard.frequency - known.middle) <= known.span / 2 + TUNING_ERROR
            if known.channels > 1 or heard.detections.keys() <= self._moving:
                if known.match_score(heard, now, self._moving) > 0:
                    yield known
            elif is_within and have_same_place(heard.detections, transmissions[at].detections):
                yield known
