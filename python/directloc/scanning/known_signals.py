"""Recognises a signal from one window to the next, after a silence, and on another channel."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence, Set
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from ..estimation.history import History
from .choices import TUNING_ERROR
from .detections import CLOCK_ERROR, Detection, similarity
from .matching import Transmission, have_same_place

# Two detections at a site may come from one place if the similarity of their spatial signatures
# exceeds this. On a ring of five antennas it allows about 20 degrees of bearing.
_MIN_SIMILARITY = 0.6
# Steering frequencies are rounded to this relative step, which moves a bearing by under 0.001
# degrees.
_STEERING_STEP = 1e-5
# A new steering frequency clears the history. So a hopper, or a signal that is hunted from a car,
# keeps its own while it is right to this fraction, or a degree of phase across a ring.
_STEERING_SLACK = 5e-3
# A detection with less than this fraction of the stored one's snapshots does not replace it, since
# the tail of a burst gives a poorer signature than the burst did.
_MIN_SNAPSHOT_FRACTION = 0.1
# A signature from a site that moves is out of date after this many seconds.
_MOVING_SIGNATURE_SECONDS = 0.5
# One sender's channels, as measured, differ in width by at most this factor. From a car, one
# channel differs by the second, since only the middle of a faded signal is seen.
_WIDTH_RATIO, _FADED_WIDTH_RATIO = 3.0, 5.0
# A detection of fewer snapshots than this is too small for its width to mean anything.
_SCRAP_SNAPSHOTS = 60
# The weight that a running mean of frequency or width gives its past at each window.
_MEAN_DECAY = 0.95
# A piece of a burst that is shorter than this many seconds is as wide as its switching click.
_CLICK_SECONDS = 0.005
# Channels belong to one hopper only if their signatures are this similar: about 5 degrees.
_HOP_SIMILARITY = 0.97
# Seconds: a hopper's longest dwell, the most by which its dwells differ, and how long ago an
# earlier channel may have been used.
_LONGEST_DWELL, _DWELL_TOLERANCE, _HOP_MEMORY = 0.5, 0.006, 30.0
# Each earlier channel is one piece of evidence for a hopper, or _HANDOVER if another began within
# _HANDOVER_SECONDS of its end. A bearing from one site says less than a place, and needs more.
_HANDOVER, _HANDOVER_SECONDS = 3, 0.004
_EVIDENCE_WITH_PLACE, _EVIDENCE_WITH_BEARING = 3, 6
# A transmission is a mixture of two senders if their responses hold this share of it at each site.
_MIXTURE_FIT = 0.95


@dataclass(eq=False)
class KnownSignal:
    """A signal that keeps its `number`, and the estimator's state for it, across windows."""

    number: int = 0
    frequency: float = 0.0
    """The steering frequency in Hz. It changes only when it must, since that clears `history`."""
    bandwidth: float = 0.0
    """Of one of its channels, if it has several."""
    centres: tuple[float, float] = (0.0, 0.0)
    """The frequencies of its lowest and highest channel."""
    channels: int = 1
    """The most channels or tones that it has shown at once."""
    on_since: float = -math.inf
    last_seen: float = -math.inf
    """When its latest transmission stopped, in seconds."""
    is_steady: bool = False
    """Whether it has been on throughout a window."""
    hands_over: bool = False
    """Whether another channel from the same place has begun just as this one stopped."""
    detections: dict[str, Detection] = field(default_factory=dict)
    """Each site's latest detection of it."""
    history: History | None = None
    """What the estimator remembers of the signal's earlier windows."""
    last_time: float = -math.inf
    """The time of the latest window in `history`."""
    _snapshots: float = 0.0

    @property
    def middle(self) -> float:
        return sum(self.centres) / 2

    @property
    def span(self) -> float:
        """The Hz from its lowest edge to its highest."""
        return self.centres[1] - self.centres[0] + self.bandwidth

    def match_score(self, heard: Transmission, now: float, moving: Set[str]) -> float:
        """Above 0 if `heard` may be this signal, and higher for a better match."""
        by_frequency = moving and not (self.detections.keys() & heard.detections.keys()) - moving
        if self.channels > 1 or heard.channels > 1:
            return self._score_across_channels(heard, now, bool(by_frequency), moving)
        if by_frequency:
            return self._score_by_frequency(heard)
        narrow, wide = sorted((self.bandwidth, heard.bandwidth))
        apart = abs(heard.frequency - self.middle)
        is_centred = apart <= self._tolerance(narrow / 4)
        if self._continues(heard, now) and is_centred and wide < 2 * narrow:
            # A signal that continues without a break is the same one, however its multipath
            # changes.
            return 2 + narrow / wide
        shared = sorted(self._similarities(heard, moving))
        # Average the worse half of the sites, since another place may lie in the same direction
        # from some of them.
        worse_half = shared[: (len(shared) + 1) // 2]
        mean_similarity = sum(worse_half) / len(worse_half) if shared else 0.0
        return mean_similarity + is_centred if mean_similarity > _MIN_SIMILARITY else 0.0

    def is_earlier_hop(self, heard: Transmission, now: float) -> bool:
        """Whether it may be a channel that the sender of `heard` has left for that one."""
        pause = now + heard.onset - self.last_seen
        return (
            -_HANDOVER_SECONDS < pause < _HOP_MEMORY
            and self._has_width_of(heard, now)
            and min(self._similarities(heard), default=0) > _HOP_SIMILARITY
            and have_same_place(self.detections, heard.detections)
        )

    def update(self, heard: Transmission, now: float, moving: Set[str]) -> None:
        self.channels = max(self.channels, heard.channels)
        if self.channels == 1 and heard.detections.keys() <= moving:
            # Fading narrows a signal and clicks widen it, so both figures are running means.
            snapshots = max(each.snapshots for each in heard.detections.values())
            self._snapshots = _MEAN_DECAY * self._snapshots + snapshots
            share = snapshots / self._snapshots
            self.bandwidth = heard.bandwidth**share * self.bandwidth ** (1 - share)
            self.centres = (self.middle + share * (heard.frequency - self.middle),) * 2
        elif self.channels == 1:
            # The bandwidth decays slowly, since a slow sweep shows only part of it in one window.
            self.bandwidth = max(heard.bandwidth, (self.bandwidth * 7 + heard.bandwidth) / 8)
            if abs(heard.frequency - self.middle) > self._tolerance(self.bandwidth / 2):
                self.centres = heard.centres
        elif heard.channels == self.channels == 2 or not self.frequency:
            self.centres, self.bandwidth = heard.centres, heard.channel_width
        elif heard.end - heard.onset > _CLICK_SECONDS:
            self.cover(heard.centres)
            self.bandwidth = min(self.bandwidth, heard.channel_width)
        slack = _STEERING_SLACK if moving or self.channels > 1 else _STEERING_STEP
        if abs(self.middle - self.frequency) > slack * self.middle:
            steps = round(math.log(self.middle) / _STEERING_STEP)
            self.frequency = math.exp(steps * _STEERING_STEP)
        if not self._continues(heard, now):
            self.on_since = now + heard.onset
        self.last_seen = max(now + heard.end, self.on_since)
        for site, each in heard.detections.items():
            old = self.detections.get(site, each)
            if (
                each.snapshots >= _MIN_SNAPSHOT_FRACTION * old.snapshots
                and each.is_suspect <= old.is_suspect
            ):
                self.detections[site] = each

    def cover(self, centres: tuple[float, float]) -> None:
        self.centres = min(self.centres[0], centres[0]), max(self.centres[1], centres[1])

    def _score_by_frequency(self, heard: Transmission) -> float:
        """Of two that fit, the older signal wins, so a stray piece never splits a drive."""
        narrow, wide = sorted((self.bandwidth, heard.bandwidth))
        apart, seniority = abs(heard.frequency - self.middle), 1 / (1 + (self.number or math.inf))
        is_alike = wide + TUNING_ERROR < _FADED_WIDTH_RATIO * (narrow + TUNING_ERROR)
        if apart <= self._tolerance(narrow / 4):
            return (2 if is_alike else 0.5) + seniority
        if is_alike and apart <= self._tolerance(wide / 3):
            return 1 + seniority
        is_scrap = all(each.snapshots < _SCRAP_SNAPSHOTS for each in heard.detections.values())
        return 0.5 if is_scrap and apart <= self._tolerance(wide / 2) else 0.0

    def _score_across_channels(self, heard: Transmission, now: float, by_frequency: bool, moving: Set[str]) -> float:
        """Many signals lie within so wide a band, so the place must agree closely."""
        is_within = abs(heard.frequency - self.middle) < self._tolerance(
            max(self.span, heard.bandwidth) / 2
        )
        is_whole = min(self.channels, heard.channels) > 1
        is_hopper = self.channels > 2 and heard.channels != 2
        if not ((is_within or is_hopper) and (is_whole or self._has_width_of(heard, now))):
            return 0.0
        closeness = min(self.span, heard.bandwidth) / max(self.span, heard.bandwidth)
        if not by_frequency:
            still = {site: each for site, each in self.detections.items() if site not in moving}
            if have_same_place(still, heard.detections):
                return 1 + closeness
            is_unbroken = self._continues(heard, now) and self.channels == heard.channels == 2
            return closeness if is_unbroken and closeness > 1 / 2 else 0.0
        is_recent = now + heard.onset - self.last_seen < _MOVING_SIGNATURE_SECONDS
        alike = min(self._similarities(heard), default=0) if is_recent else 0.0
        if is_whole and (is_hopper or closeness > 1 / 2):
            return 1 + closeness + alike / 2
        is_outer_tone = any(
            abs(tone - other) < self._tolerance(self.bandwidth / 2)
            for tone in self.centres
            for other in heard.centres
        )
        return alike if alike > _HOP_SIMILARITY else 0.5 * is_outer_tone

    def _continues(self, heard: Transmission, now: float) -> bool:
        return max(heard.start, now - self.last_seen) <= CLOCK_ERROR / 2

    def _has_width_of(self, heard: Transmission, now: float) -> bool:
        """Clicks join loud hops at a site, so what follows at once may be wider."""
        narrow, wide = sorted((self.bandwidth, heard.channel_width))
        pause = now + heard.onset - self.last_seen
        if self.channels == 1:
            return wide < _WIDTH_RATIO * narrow or abs(pause) < _HANDOVER_SECONDS
        is_wider = heard.channel_width > self.bandwidth
        is_click = heard.end - heard.onset < _CLICK_SECONDS
        return wide < _WIDTH_RATIO * narrow or is_click or (is_wider and pause < _HANDOVER_SECONDS)

    def _similarities(self, heard: Transmission, without: Set[str] = frozenset()) -> list[float]:
        return [
            similarity(self.detections[site].signature, each.signature)
            for site, each in heard.detections.items()
            if site in self.detections and site not in without
        ]

    def _tolerance(self, hertz: float) -> float:
        return hertz + TUNING_ERROR + _STEERING_STEP * self.frequency / 2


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
                if not is_steady and _is_collision(heard, set(found.values())):
                    continue
                signal, *hops = self._earlier_hops(heard, now) or [self._new_signal()]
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
        """Pairs transmissions, by their index, with known signals one to one, best first."""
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
            if score > 0 and at not in found and known not in taken:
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

        So it is with a burst that was held over and its sender's next, with a hopper's channels,
        and with the pieces into which fading breaks a signal at a site that moves.
        """
        for at, known in found.items():
            other = transmissions[at]
            if known.channels > 1 or heard.detections.keys() <= self._moving:
                if known.match_score(heard, now, self._moving) > 0:
                    yield known
            elif (
                heard.is_held_over != other.is_held_over
                and abs(heard.frequency - other.frequency)
                <= min(heard.bandwidth, other.bandwidth) / 2 + TUNING_ERROR
                and have_same_place(heard.detections, other.detections)
            ):
                yield known

    def _earlier_hops(self, heard: Transmission, now: float) -> list[KnownSignal]:
        """The signals that `heard` shows to be channels of one hopper, or none.

        The first of them is made into that hopper.
        """
        earlier = [known for known in self.all if known.is_earlier_hop(heard, now)]
        for known in earlier:
            known.hands_over |= now + heard.onset - known.last_seen < _HANDOVER_SECONDS
        latest = max(earlier, key=lambda known: known.last_seen, default=None)
        if not latest:
            return []
        dwell = min(latest.last_seen - latest.on_since, _LONGEST_DWELL)
        hops = [
            known
            for known in earlier
            if known.hands_over or abs(known.last_seen - known.on_since - dwell) < _DWELL_TOLERANCE
        ]
        has_place = len(latest.detections.keys() & heard.detections.keys()) > 1
        evidence = sum(_HANDOVER if known.hands_over else 1 for known in hops)
        if evidence < (_EVIDENCE_WITH_PLACE if has_place else _EVIDENCE_WITH_BEARING):
            return []
        hops.sort(key=lambda known: known.number or math.inf)
        hops[0].channels = max(len(hops) + 1, 3)
        return hops


def _is_collision(heard: Transmission, present: set[KnownSignal]) -> bool:
    """Whether it is a mixture of a hopper and another signal that both use its frequency."""
    there = [k for k in present if abs(k.middle - heard.frequency) < (k.span + heard.bandwidth) / 2]
    return any(
        max(one.channels, other.channels) > 2
        and not any(have_same_place(each.detections, heard.detections) for each in (one, other))
        and all(
            _share_within(own, [each.detections.get(site) for each in (one, other)]) > _MIXTURE_FIT
            for site, own in heard.detections.items()
        )
        for one, other in combinations(there, 2)
    )


def _share_within(detection: Detection, others: list[Detection | None]) -> float:
    """The share of its response that lies in the span of the others'."""
    if not (vectors := [each.principal_vector for each in others if each]):
        return 0.0
    basis, _ = np.linalg.qr(np.column_stack(vectors))
    return float(np.linalg.norm(basis.conj().T @ detection.principal_vector) ** 2)
