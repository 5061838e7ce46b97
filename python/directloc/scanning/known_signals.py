"""What is known of one signal, and how well a new transmission fits it."""

from __future__ import annotations

import math
from collections.abc import Set
from dataclasses import dataclass, field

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
# Two measures of the span of one sender's tones have at least this ratio.
_SAME_SPAN = 0.8
# A detection of fewer snapshots than this is too small for its width to mean anything.
_SCRAP_SNAPSHOTS = 60
# The weight that a running mean of frequency or width gives its past at each window.
_MEAN_DECAY = 0.95
# A piece of a burst that is shorter than this many seconds is as wide as its switching click.
_CLICK_SECONDS = 0.005
# Channels belong to one hopper only if their signatures are this similar: about 5 degrees.
_HOP_SIMILARITY = 0.97
# Seconds: how long ago a hopper may have used an earlier channel, and the longest pause between
# two hops that follow each other at once.
_HOP_MEMORY, HANDOVER_SECONDS = 30.0, 0.004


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
            -HANDOVER_SECONDS < pause < _HOP_MEMORY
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

    def _score_across_channels(
        self, heard: Transmission, now: float, by_frequency: bool, moving: Set[str]
    ) -> float:
        """Many signals lie within so wide a band, so the place must agree closely."""
        is_within = abs(heard.frequency - self.middle) < self._tolerance(
            max(self.span, heard.bandwidth) / 2
        )
        closeness = min(self.span, heard.bandwidth) / max(self.span, heard.bandwidth)
        is_whole = min(self.channels, heard.channels) > 1
        is_hopper = self.channels > 2 and heard.channels != 2
        # A site often joins tones or hops into one wide piece, so a place outweighs the width.
        has_place = len((self.detections.keys() & heard.detections.keys()) - moving) > 1
        is_joined = closeness > _SAME_SPAN or (has_place and heard.bandwidth > self.bandwidth)
        fits_width = is_whole or is_joined or self._has_width_of(heard, now)
        if not ((is_within or is_hopper) and fits_width):
            return 0.0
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
            return wide < _WIDTH_RATIO * narrow or abs(pause) < HANDOVER_SECONDS
        is_wider = heard.channel_width > self.bandwidth
        is_click = heard.end - heard.onset < _CLICK_SECONDS
        return wide < _WIDTH_RATIO * narrow or is_click or (is_wider and pause < HANDOVER_SECONDS)

    def _similarities(self, heard: Transmission, without: Set[str] = frozenset()) -> list[float]:
        return [
            similarity(self.detections[site].signature, each.signature)
            for site, each in heard.detections.items()
            if site in self.detections and site not in without
        ]

    def _tolerance(self, hertz: float) -> float:
        return hertz + TUNING_ERROR + _STEERING_STEP * self.frequency / 2
