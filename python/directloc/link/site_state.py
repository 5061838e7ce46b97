"""The centre's record of one site: its buffered windows, and the reasons why it missed others."""

from __future__ import annotations

from collections import OrderedDict, deque
from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

from ..transport.bounded_queue import ITEM_OVERHEAD_BYTES
from .election import Timing
from .site_clock import SiteClock
from .site_message import END, SiteMessage

# Reasons why a site is missing from a window. They become PMT symbols, which are never freed, so
# they must not contain text from the network.
NEVER_HEARD = "nothing has come from it"
NOT_YET = "it was not yet sending"
SILENT = "nothing came from it in time"
MESSAGE_LOST = "a message from it was lost"
NO_SAMPLES = "its radio gave no samples for this window"
RESTARTED = "it was being restarted"
CLOCK_SET = "its clock was being set"
ENDED = "its recording has ended"
LATE = "its windows come too late; check its clock and its link, or wait longer"
SLOW_LINK = "its link has stalled or is too slow; have it send less, or wait longer"
AHEAD = "its clock is ahead of the other sites'; set every clock by NTP or GPS"
TWO_SENDERS = "two senders use its name; give each mast its own"
WRONG_CHANNELS = "its number of channels is not the scenario's"
WRONG_KIND = "it was started with another sync than the centre"
WRONG_DURATION = "its window is not as long as the other sites'"
WRONG_FREQUENCY = "it is tuned to another frequency than the other sites"
WRONG_RATE = "its sample rate is not the other sites'"


class BufferedMessage(NamedTuple):
    """A message that waits for the other sites. `arrived` is seconds on the centre's clock."""

    arrived: float
    message: SiteMessage


class Series:
    """A site's buffered windows between two restarts or steps of its clock, oldest first."""

    def __init__(self, duration: float, live: bool, clock: SiteClock) -> None:
        self.duration, self.live, self.clock = duration, live, clock
        self.buffered: OrderedDict[int, BufferedMessage] = OrderedDict()
        self.buffered_bytes = 0

    @property
    def timing(self) -> Timing:
        return Timing(self.duration, self.clock.offset)

    @property
    def oldest(self) -> int:
        return next(iter(self.buffered))

    def buffer(self, message: SiteMessage, now: float) -> None:
        if message.window not in self.buffered:
            self.buffered[message.window] = BufferedMessage(now, message)
            self.buffered_bytes += message.values.nbytes + ITEM_OVERHEAD_BYTES

    def take(self, window: int) -> SiteMessage:
        message = self.buffered.pop(window).message
        self.buffered_bytes -= message.values.nbytes + ITEM_OVERHEAD_BYTES
        return message


@dataclass
class SiteState:
    """Follows one site's sessions, sequence numbers and clock. Times are in seconds."""

    name: str
    channels: int
    max_clock_step: float
    """A forward jump of the site's clock by more than this starts a new series."""
    last_seen_at: float = -inf
    """When the last message arrived, on the centre's monotonic clock."""
    latest_middle: float = -inf
    """The middle of the last window, on the site's clock."""
    series: list[Series] = field(default_factory=list)
    """The site's buffered windows, in series. The last series is the current one.

    Earlier ones are kept while they have windows buffered.
    """
    ended: bool = False
    refusal: str | None = None
    """Why the last message was refused, or None."""
    name_clash_at: float = -inf
    """When two senders were last seen to use this site's name."""
    _session: int | None = None
    _previous_session: int | None = None
    _sequence: int = 0
    _gaps: deque[tuple[float, float, str]] = field(default_factory=lambda: deque(maxlen=64))

    def is_overtaken(self, message: SiteMessage, now: float) -> bool:
        """Whether the message is a straggler from an old connection, overtaken by newer ones."""
        windows_back = (self.latest_middle - middle_of(message)) / message.duration + 0.5
        return (
            message.session == self._session
            and 0 < self._sequence - message.sequence <= windows_back
            and now - self.last_seen_at <= self.max_clock_step
        )

    def record_arrival(self, message: SiteMessage, now: float) -> int:
        """Records a message's arrival, and returns how many messages were lost before it."""
        lost, restarted = 0, message.session != self._session
        if restarted:
            if message.session == self._previous_session:
                self.name_clash_at = now
            self._previous_session, self._session = self._session, message.session
        else:
            lost = max(message.sequence - self._sequence - 1, 0)
        self._sequence, self.last_seen_at, self.ended = message.sequence, now, message.kind == END
        if not self.ended:
            self._track_timing(message, restarted, bool(lost), now)
        return lost

    def reason_for_missing(self, middle: float) -> str:
        """Why the site sent no window whose middle is at this time on its clock."""
        for after, before, reason in reversed(self._gaps):
            if after < middle < before:
                return reason
        if self.latest_middle > middle:
            return NO_SAMPLES
        if self.ended:
            return ENDED
        return SILENT if self.series else NEVER_HEARD

    def _track_timing(self, message: SiteMessage, restarted: bool, lost: bool, now: float) -> None:
        """Updates the clock, starts a new series if need be, and records the reason for any gap."""
        middle = middle_of(message)
        end = middle + message.duration / 2
        reason = MESSAGE_LOST if lost else None
        if restarted or not self._continues(message, now - end):
            if not self.series:
                reason = NOT_YET if message.live else None
            else:
                reason = RESTARTED if restarted else reason or CLOCK_SET
            # If the clock stepped back, every earlier window on the new clock is missing.
            self.latest_middle = self.latest_middle if self.latest_middle <= middle else -inf
            self.series = [each for each in self.series if each.buffered]
            self.series.append(Series(duration_of(message), message.live, SiteClock(end, now)))
        if reason:
            self._gaps.append((self.latest_middle, middle, reason))
        self.series[-1].clock.update(end, message.duration, now)
        self.latest_middle = middle

    def _continues(self, message: SiteMessage, lag: float) -> bool:
        if not self.series or middle_of(message) < self.latest_middle:
            return False
        current = self.series[-1]
        jumped = message.live and lag < current.clock.offset - self.max_clock_step
        alike = current.duration == duration_of(message) and current.live == message.live
        return alike and not jumped


def middle_of(message: SiteMessage) -> float:
    return (message.window + 0.5) * duration_of(message)


def duration_of(message: SiteMessage) -> float:
    """The duration rounded to nanoseconds, as the sender rounds it to cut its windows.

    The window index counts from 1970, so the unrounded value could be off by whole seconds.
    """
    return round(message.duration * 1e9) / 1e9
