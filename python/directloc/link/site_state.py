"""What the centre knows of one site's link, and so why that site is missing from a window."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass, field
from math import inf

from .site_message import END, SiteMessage

# These go into PMT symbols, which are never freed, so nothing from the network may be in them.
NEVER_HEARD = "nothing has come from it"
SILENT = "nothing came from it in time"
MESSAGE_LOST = "a message from it was lost"
NO_SAMPLES = "its radio gave no samples for this window"
ENDED = "its recording has ended"
LATE = "its windows come too late; check its clock and its link, or wait longer"
AHEAD = "its clock is ahead of the other sites'; set every clock by NTP or GPS"
TWO_SENDERS = "two senders use its name; give each mast its own"
WRONG_CHANNELS = "its number of channels is not the scenario's"
WRONG_KIND = "it was started with another sync than the centre"
WRONG_DURATION = "its window is not as long as the other sites'"
WRONG_FREQUENCY = "it is tuned to another frequency than the other sites"
WRONG_RATE = "its sample rate is not the other sites'"


@dataclass
class SiteState:
    name: str
    channels: int
    heard: float = -inf
    """When its last message came, on the centre's steady clock."""
    latest: SiteMessage | None = None
    """Its last window."""
    window: int = -1
    ended: bool = False
    trouble: str | None = None
    """Why its last message was refused."""
    late_since: float = inf
    clashed: float = -inf
    """When two senders were last seen to use its name."""
    pending_bytes: int = 0
    _session: int | None = None
    _former_session: int | None = None
    _sequence: int = 0
    _losses: deque[range] = field(default_factory=lambda: deque(maxlen=64))

    def hear(self, message: SiteMessage, now: float) -> int:
        """Returns how many messages were lost before this one."""
        lost = 0
        if message.session == self._session:
            lost = max(message.sequence - self._sequence - 1, 0)
        else:
            if message.session == self._former_session:
                self.clashed = now
            self._former_session, self._session = self._session, message.session
        self._sequence, self.heard, self.ended = message.sequence, now, message.kind == END
        if not self.ended:
            window = message.window
            if lost:
                self._losses.append(range(self.window + 1, window))
            self.latest, self.window = message, window
        return lost

    def reason_for_missing(self, window: int) -> str:
        if self.trouble:
            return self.trouble
        if any(window in loss for loss in self._losses):
            return MESSAGE_LOST
        if self.window > window:
            return NO_SAMPLES
        if self.ended:
            return ENDED
        return NEVER_HEARD if self.latest is None else SILENT
