"""What the centre knows of one site, the windows that it holds, and why the site misses one."""

from __future__ import annotations

from collections import OrderedDict, deque
from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

from ..transport.bounded_queue import ITEM_OVERHEAD_BYTES
from .election import Timing
from .site_clock import SiteClock
from .site_message import END, SiteMessage

# These go into PMT symbols, which are never freed, so nothing from the network may be in them.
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


class Held(NamedTuple):
    arrived: float
    message: SiteMessage


class Series:
    """A site's windows between two restarts or steps of its clock, oldest first."""

    def __init__(self, duration: float, live: bool, clock: SiteClock) -> None:
        self.duration, self.live, self.clock = duration, live, clock
        self.held: OrderedDict[int, Held] = OrderedDict()
        self.held_bytes = 0

    @property
    def timing(self) -> Timing:
        return Timing(self.duration, self.clock.offset)

    @property
    def oldest(self) -> int:
        return next(iter(self.held))

    def hold(self, message: SiteMessage, now: float) -> None:
        if message.window not in self.held:
            self.held[message.window] = Held(now, message)
            self.held_bytes += message.values.nbytes + ITEM_OVERHEAD_BYTES

    def take(self, window: int) -> SiteMessage:
        message = self.held.pop(window).message
        self.held_bytes -= message.values.nbytes + ITEM_OVERHEAD_BYTES
        return message


@dataclass
class SiteState:
    name: str
    channels: int
    step: float
    """Seconds by which its clock must jump ahead to be taken for another."""
    heard: float = -inf
    """When its last message came, on the centre's steady clock."""
    reached: float = -inf
    """The middle of its last window, on its own clock."""
    series: list[Series] = field(default_factory=list)
    """The last is the present one. Those before it still hold windows."""
    ended: bool = False
    trouble: str | None = None
    """Why its last message was refused."""
    clashed: float = -inf
    """When two senders were last seen to use its name."""
    _session: int | None = None
    _former_session: int | None = None
    _sequence: int = 0
    _gaps: deque[tuple[float, float, str]] = field(default_factory=lambda: deque(maxlen=64))

    def is_overtaken(self, message: SiteMessage, now: float) -> bool:
        """Whether it comes by a connection that the site has given up, after later ones."""
        windows_back = (self.reached - middle_of(message)) / message.duration + 0.5
        return (
            message.session == self._session
            and 0 < self._sequence - message.sequence <= windows_back
            and now - self.heard <= self.step
        )

    def hear(self, message: SiteMessage, now: float) -> int:
        """Returns how many messages were lost before this one."""
        lost, restarted = 0, message.session != self._session
        if restarted:
            if message.session == self._former_session:
                self.clashed = now
            self._former_session, self._session = self._session, message.session
        else:
            lost = max(message.sequence - self._sequence - 1, 0)
        self._sequence, self.heard, self.ended = message.sequence, now, message.kind == END
        if not self.ended:
            self._follow(message, restarted, bool(lost), now)
        return lost

    def reason_for_missing(self, middle: float) -> str:
        for after, before, reason in reversed(self._gaps):
            if after < middle < before:
                return reason
        if self.reached > middle:
            return NO_SAMPLES
        if self.ended:
            return ENDED
        return SILENT if self.series else NEVER_HEARD

    def _follow(self, message: SiteMessage, restarted: bool, lost: bool, now: float) -> None:
        middle = middle_of(message)
        end = middle + message.duration / 2
        reason = MESSAGE_LOST if lost else None
        if restarted or not self._continues(message, now - end):
            if not self.series:
                reason = NOT_YET if message.live else None
            else:
                reason = RESTARTED if restarted else reason or CLOCK_SET
            # After a step back, the windows before this one are missing on the new clock.
            self.reached = self.reached if self.reached <= middle else -inf
            self.series = [each for each in self.series if each.held]
            self.series.append(Series(duration_of(message), message.live, SiteClock(end, now)))
        if reason:
            self._gaps.append((self.reached, middle, reason))
        self.series[-1].clock.hear(end, message.duration, now)
        self.reached = middle

    def _continues(self, message: SiteMessage, lag: float) -> bool:
        if not self.series or middle_of(message) < self.reached:
            return False
        present = self.series[-1]
        jumped = message.live and lag < present.clock.offset - self.step
        alike = present.duration == duration_of(message) and present.live == message.live
        return alike and not jumped


def middle_of(message: SiteMessage) -> float:
    return (message.window + 0.5) * duration_of(message)


def duration_of(message: SiteMessage) -> float:
    """As the windows are cut: the nanoseconds that are rounded off add up to seconds."""
    return round(message.duration * 1e9) / 1e9
