"""Recognises a signal from one window to the next, and after a silence."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..estimation.history import History
from .choices import TUNING_ERROR
from .detections import CLOCK_ERROR, Detection, have_same_transmitter, similarity
from .matching import Transmission

# Two detections at a site may come from one place if the similarity of their spatial signatures
# exceeds this. On a ring of five antennas it allows about 20 degrees of bearing.
_MIN_SIMILARITY = 0.6
# Steering frequencies are rounded to this relative step, which moves a bearing by under 0.001
# degrees.
_STEERING_STEP = 1e-5
# A detection with less than this fraction of the stored one's snapshots does not replace it, since
# the tail of a burst gives a poorer signature than the burst did.
_MIN_SNAPSHOT_FRACTION = 0.1


@dataclass(eq=False)
class KnownSignal:
    """A signal that keeps its `number`, and the estimator's state for it, across windows."""

    number: int
    frequency: float = 0.0
    """The steering frequency in Hz. It changes only when it must, since that clears `history`."""
    bandwidth: float = 0.0
    last_seen: float = -math.inf
    """When its latest transmission stopped, in seconds."""
    detections: dict[str, Detection] = field(default_factory=dict)
    """Each site's latest detection of it."""
    history: History | None = None
    """What the estimator remembers of the signal's earlier windows."""

    def match_score(self, transmission: Transmission, now: float) -> float:
        """Above 0 if `transmission` may be this signal, and higher for a better match."""
        narrow, wide = sorted((self.bandwidth, transmission.bandwidth))
        is_centred = abs(transmission.frequency - self.frequency) <= self._tolerance(narrow / 4)
        continues = max(transmission.start, now - self.last_seen) <= CLOCK_ERROR / 2
        if continues and is_centred and wide < 2 * narrow:
            # A signal that continues without a break is the same one, however its multipath
            # changes.
            return 2 + narrow / wide
        shared = sorted(
            similarity(self.detections[site].signature, each.signature)
            for site, each in transmission.detections.items()
            if site in self.detections
        )
        # Average the worse half of the sites, since another place may lie in the same direction
        # from some of them.
        worse_half = shared[: (len(shared) + 1) // 2]
        mean_similarity = sum(worse_half) / len(worse_half) if shared else 0.0
        return mean_similarity + is_centred if mean_similarity > _MIN_SIMILARITY else 0.0

    def update(self, transmission: Transmission, now: float) -> None:
        # The bandwidth decays slowly, since a slow sweep shows only part of its band in one window.
        self.bandwidth = max(
            transmission.bandwidth, (self.bandwidth * 7 + transmission.bandwidth) / 8
        )
        if abs(transmission.frequency - self.frequency) > self._tolerance(self.bandwidth / 2):
            steps = round(math.log(transmission.frequency) / _STEERING_STEP)
            self.frequency = math.exp(steps * _STEERING_STEP)
        self.last_seen = now + transmission.stop
        for site, each in transmission.detections.items():
            if each.snapshots >= _MIN_SNAPSHOT_FRACTION * self.detections.get(site, each).snapshots:
                self.detections[site] = each

    def _tolerance(self, hertz: float) -> float:
        return hertz + TUNING_ERROR + _STEERING_STEP * self.frequency / 2


class KnownSignals:
    """Numbers the signals. Beyond `limit` of them, those silent for longest are forgotten."""

    def __init__(self, limit: int) -> None:
        self.all: list[KnownSignal] = []
        self._limit, self.count = limit, 0

    def identify(self, transmissions: Sequence[Transmission], now: float) -> list[KnownSignal]:
        """The known or new signal of each transmission. `now` is the window's start, in seconds.

        A transmission is "held over" if it was detected in the previous window, and kept in case
        it continued. Those must come first. Two transmissions can get the same signal only if one
        is held over and the other is not.
        """
        centres = np.array([known.frequency for known in self.all])
        tolerances = np.array([known.bandwidth / 2 for known in self.all]) + TUNING_ERROR
        scores = [
            (self.all[known].match_score(each, now), at, known)
            for at, each in enumerate(transmissions)
            for known in np.flatnonzero(
                abs(centres - each.frequency) <= tolerances + each.bandwidth / 2
            ).tolist()
        ]
        found: dict[int, KnownSignal] = {}
        taken = set()
        for score, at, known in sorted(scores, reverse=True):
            if score > 0 and at not in found and known not in taken:
                found[at] = self.all[known]
                taken.add(known)
        held_over = sum(each.is_held_over for each in transmissions)
        for at, each in enumerate(transmissions):
            if at not in found and (
                same := _signal_of_same_transmitter(each, transmissions, found, held_over)
            ):
                found[at] = same
            elif at not in found:
                self.count += 1
                found[at] = KnownSignal(self.count)
                self.all.append(found[at])
            found[at].update(each, now)
        if len(self.all) > self._limit:
            self.all = sorted(self.all, key=lambda known: known.last_seen)[-self._limit :]
        return [found[at] for at in range(len(transmissions))]


def _signal_of_same_transmitter(
    one: Transmission,
    transmissions: Sequence[Transmission],
    found: dict[int, KnownSignal],
    held_over: int,
) -> KnownSignal | None:
    """The signal found for a transmission of the same transmitter as `one`, or None.

    A burst held over from the previous window can meet its transmitter's next burst in this one.
    The first `held_over` of `transmissions` are those that were held over.
    """
    for at in range(held_over, len(transmissions)) if one.is_held_over else range(held_over):
        other = transmissions[at]
        tolerance = min(one.bandwidth, other.bandwidth) / 2 + TUNING_ERROR
        if at in found and abs(one.frequency - other.frequency) <= tolerance:
            shared = one.detections.keys() & other.detections.keys()
            if shared and all(
                have_same_transmitter(one.detections[s], other.detections[s]) for s in shared
            ):
                return found[at]
    return None
