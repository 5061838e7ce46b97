"""Knows a signal again from one window to the next, and after a silence."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..estimation.memory import Memory
from .choices import TUNING_ERROR
from .detections import CLOCK_ERROR, Detection, have_one_sender, likeness
from .matching import Transmission

# Of the likeness of signatures. On a ring of five antennas it stands for about 20 degrees.
_SAME_PLACE = 0.6
# Of the frequency. Steering this far off turns a bearing by less than 0.001 degrees.
_STEERING_STEP = 1e-5
# The end of a burst says less of its direction than the burst did.
_SLIVER = 0.1


@dataclass(eq=False)
class KnownSignal:
    number: int
    frequency: float = 0.0
    """At which it is steered. That stays while it can, since a memory forgets at a retune."""
    bandwidth: float = 0.0
    heard_until: float = -math.inf
    heard: dict[str, Detection] = field(default_factory=dict)
    """Each site's latest detection of it."""
    memory: Memory | None = None

    def claim_on(self, sent: Transmission, now: float) -> float:
        """Above 0 if that may be this signal, and the higher the likelier."""
        narrow, wide = sorted((self.bandwidth, sent.bandwidth))
        is_centred = abs(sent.frequency - self.frequency) <= self._slack(narrow / 4)
        goes_on = max(sent.start, now - self.heard_until) <= CLOCK_ERROR / 2
        if goes_on and is_centred and wide < 2 * narrow:
            # Without a break it is the same signal, however its echoes change.
            return 2 + narrow / wide
        shared = sorted(
            likeness(self.heard[site].signature, each.signature)
            for site, each in sent.heard.items()
            if site in self.heard
        )
        # Another place may lie in the same direction from some of the sites.
        worse_half = shared[: (len(shared) + 1) // 2]
        alike = sum(worse_half) / len(worse_half) if shared else 0.0
        return alike + is_centred if alike > _SAME_PLACE else 0.0

    def hear(self, sent: Transmission, now: float) -> None:
        # Kept wide for a while, as a slow sweep shows only a part of its band in a window.
        self.bandwidth = max(sent.bandwidth, (self.bandwidth * 7 + sent.bandwidth) / 8)
        if abs(sent.frequency - self.frequency) > self._slack(self.bandwidth / 2):
            steps = round(math.log(sent.frequency) / _STEERING_STEP)
            self.frequency = math.exp(steps * _STEERING_STEP)
        self.heard_until = now + sent.stop
        for site, each in sent.heard.items():
            if each.snapshots >= _SLIVER * self.heard.get(site, each).snapshots:
                self.heard[site] = each

    def _slack(self, hertz: float) -> float:
        return hertz + TUNING_ERROR + _STEERING_STEP * self.frequency / 2


class KnownSignals:
    """Past `most`, those that have been silent longest are forgotten."""

    def __init__(self, most: int) -> None:
        self.all: list[KnownSignal] = []
        self._most, self.count = most, 0

    def identify(self, sent: Sequence[Transmission], now: float) -> list[KnownSignal]:
        """The signal of each, with those that have waited first. Only they may share one with
        another. `now` is the start of their window, in seconds."""
        centres = np.array([known.frequency for known in self.all])
        reaches = np.array([known.bandwidth / 2 for known in self.all]) + TUNING_ERROR
        claims = [
            (self.all[known].claim_on(each, now), at, known)
            for at, each in enumerate(sent)
            for known in np.flatnonzero(
                abs(centres - each.frequency) <= reaches + each.bandwidth / 2
            ).tolist()
        ]
        found: dict[int, KnownSignal] = {}
        taken = set()
        for claim, at, known in sorted(claims, reverse=True):
            if claim > 0 and at not in found and known not in taken:
                found[at] = self.all[known]
                taken.add(known)
        waited = sum(each.has_waited for each in sent)
        for at, each in enumerate(sent):
            if at not in found and (twin := _same_sender(each, sent, found, waited)):
                found[at] = twin
            elif at not in found:
                self.count += 1
                found[at] = KnownSignal(self.count)
                self.all.append(found[at])
            found[at].hear(each, now)
        if len(self.all) > self._most:
            self.all = sorted(self.all, key=lambda known: known.heard_until)[-self._most :]
        return [found[at] for at in range(len(sent))]


def _same_sender(
    one: Transmission, sent: Sequence[Transmission], found: dict[int, KnownSignal], waited: int
) -> KnownSignal | None:
    """A burst that has waited comes in one window with its sender's next."""
    for at in range(waited, len(sent)) if one.has_waited else range(waited):
        other = sent[at]
        reach = min(one.bandwidth, other.bandwidth) / 2 + TUNING_ERROR
        if at in found and abs(one.frequency - other.frequency) <= reach:
            shared = one.heard.keys() & other.heard.keys()
            if shared and all(have_one_sender(one.heard[s], other.heard[s]) for s in shared):
                return found[at]
    return None
