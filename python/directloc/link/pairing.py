"""Puts the sites' messages for the same window together, waiting a bounded time for each."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from ..model.scenario import Scenario
from ..transport.bounded_queue import ITEM_OVERHEAD_BYTES
from ..transport.notices import Notices
from . import site_state as why
from .site_message import END, SAMPLES, SiteMessage
from .site_state import SiteState

RECORDING_PATIENCE = 30.0
"""Seconds to wait for a site that replays a recording: someone has to start it by hand."""
PENDING_BYTES_A_SITE = 64_000_000
_SAME_FREQUENCY = 1e-6


@dataclass(frozen=True, eq=False)
class PairedWindow:
    messages: dict[str, SiteMessage]
    """By site name, and never empty. They agree in frequency, and if samples, in rate and time."""
    absent: dict[str, str]

    @property
    def live(self) -> bool:
        return any(message.live for message in self.messages.values())


@dataclass
class LinkCounts:
    received: int = 0
    garbled: int = 0
    lost: int = 0
    refused: int = 0
    """Sound, but late or at odds with the scenario or the other sites."""
    windows: int = 0
    skipped: int = 0
    """Windows dropped because the flowgraph did not keep up."""


@dataclass
class _Pending:
    opened: float
    messages: dict[str, SiteMessage] = field(default_factory=dict)


class Pairing:
    """Times named `now` are seconds on any steady clock.

    Only the sites' times are compared, so the centre's own clock may be wrong. Where sites
    disagree the majority is followed: one wrong clock must not make all the others late.
    """

    def __init__(self, scenario: Scenario, kind: str, wait: float, notices: Notices) -> None:
        self.counts = LinkCounts()
        self._sites = {site.name: SiteState(site.name, site.channels) for site in scenario.sites}
        self._kind, self._wait, self._notices = kind, wait, notices
        self._frequency = scenario.frequency or 0.0
        self._duration = 0.0
        self._pending: dict[int, _Pending] = {}
        self._released = -1

    @property
    def ended(self) -> bool:
        """Every site that was heard has ended its recording, and all windows are out."""
        heard = [site for site in self._sites.values() if site.heard > -math.inf]
        return bool(heard) and all(site.ended for site in heard) and not self._pending

    @property
    def awaited(self) -> list[str]:
        """The sites for which the oldest window waits."""
        return [site.name for site in self._awaited(min(self._pending))] if self._pending else []

    def add(self, message: SiteMessage, now: float) -> None:
        self.counts.received += 1
        site = self._sites.get(message.site)
        if site is None:
            self.counts.refused += 1
            self._notices.say(
                "stranger",
                f"a site calls itself {message.site[:60]!r}, which is not in the scenario; "
                "use the same scenario file on every machine",
            )
            return
        self.counts.lost += site.hear(message, now)
        if message.kind == END:
            return
        site.trouble, detail = self._objection(site, message, now)
        if site.trouble:
            self.counts.refused += 1
            self._tell(site, site.trouble, detail)
            return
        pending = self._pending.setdefault(site.window, _Pending(now))
        if site.name not in pending.messages:
            pending.messages[site.name] = message
            site.pending_bytes += _size(message)

    def next_window(self, now: float) -> PairedWindow | None:
        """The oldest window, once nothing more is to be had for it."""
        while self._pending:
            first_opened, oldest = next(iter(self._pending)), min(self._pending)
            if not self._is_complete(oldest):
                full = any(s.pending_bytes > PENDING_BYTES_A_SITE for s in self._sites.values())
                if not full and not self._is_overdue(first_opened, now):
                    return None
                if self._is_ahead(first_opened, now):
                    self._refuse(self._take(first_opened), why.AHEAD)
                    continue
            if window := self._release(oldest, now):
                return window
        return None

    def _objection(
        self, site: SiteState, message: SiteMessage, now: float
    ) -> tuple[str | None, str]:
        if message.channels != site.channels:
            return why.WRONG_CHANNELS, f"{message.channels} against {site.channels}"
        if message.kind != self._kind:
            return why.WRONG_KIND, f"it sends {message.kind}, and the centre takes {self._kind}"
        if now - site.clashed <= self._memory:
            return why.TWO_SENDERS, ""
        if message.duration != self._duration:
            durations = [other.latest.duration for other in self._active(now) if other.latest]
            if durations.count(message.duration) <= durations.count(self._duration):
                return why.WRONG_DURATION, f"{message.duration:g} s against {self._duration:g} s"
            outvoted = f"{self._duration:g} s against {message.duration:g} s"
            self._duration, self._released = message.duration, -1
            for window in list(self._pending):
                self._refuse(self._take(window), why.WRONG_DURATION, outvoted)
        if site.window <= self._released:
            site.late_since = min(site.late_since, now)
            active = self._active(now)
            if 2 * sum(now - other.late_since > self._wait for other in active) <= len(active):
                return why.LATE, f"by {(self._released + 1 - site.window) * self._duration:.1f} s"
            # Most sites are late and stay so: the clocks were set back, or a wrong one led.
            self._released = site.window - 1
        site.late_since = math.inf
        return None, ""

    @property
    def _memory(self) -> float:
        return 2 * (self._wait + self._duration)

    def _active(self, now: float) -> list[SiteState]:
        return [site for site in self._sites.values() if now - site.heard <= self._memory]

    def _awaited(self, window: int) -> list[SiteState]:
        present = self._pending[window].messages
        others = (site for site in self._sites.values() if site.name not in present)
        return [site for site in others if not site.ended and site.window < window]

    def _is_complete(self, window: int) -> bool:
        return not self._awaited(window)

    def _is_live(self, window: int) -> bool:
        return any(message.live for message in self._pending[window].messages.values())

    def _is_overdue(self, window: int, now: float) -> bool:
        opened = self._pending[window].opened
        if self._is_live(window):
            return now - opened >= self._wait
        # A recording is worth waiting for as long as its site is still working through it.
        news = [site.heard for site in self._awaited(window) if not site.trouble]
        return now - max([opened, *news]) >= max(self._wait, RECORDING_PATIENCE)

    def _is_ahead(self, window: int, now: float) -> bool:
        """Whether more sites are steadily sending earlier windows than have sent this one."""
        pending = self._pending[window]
        behind = [
            site
            for site in self._active(now)
            if site.trouble in (None, why.LATE)
            and (window - site.window) * self._duration - (pending.opened - site.heard) > self._wait
        ]
        # In a tie, stay with the sites that have been giving the fixes.
        incumbent = any(site.trouble is None for site in behind) and self._released >= 0
        return self._is_live(window) and len(behind) + incumbent > len(pending.messages)

    def _take(self, window: int) -> list[SiteMessage]:
        messages = self._pending.pop(window).messages
        for name, message in messages.items():
            self._sites[name].pending_bytes -= _size(message)
        return [messages[name] for name in self._sites if name in messages]

    def _release(self, window: int, now: float) -> PairedWindow | None:
        messages = self._take(window)
        self._released = window
        reasons = {name: self._reason(site, window, now) for name, site in self._sites.items()}
        messages = [message for message in messages if reasons[message.site] != why.TWO_SENDERS]
        messages.sort(key=lambda message: abs(message.frequency - self._frequency))
        messages = self._majority(messages, _same_frequency, why.WRONG_FREQUENCY, reasons)
        if self._kind == SAMPLES:
            messages = self._majority(messages, _same_instants, why.WRONG_RATE, reasons)
        if not messages:
            return None
        present = {message.site: message for message in messages}
        absent = {name: reason for name, reason in reasons.items() if name not in present}
        self._tell_all(absent)
        self.counts.windows += 1
        return PairedWindow(present, absent)

    def _reason(self, site: SiteState, window: int, now: float) -> str:
        if now - site.clashed <= self._memory:
            return why.TWO_SENDERS
        if site.latest and site.latest.live and not site.trouble:
            if (site.window - window) * self._duration > self._memory:
                return why.AHEAD
        elif site.trouble and now - site.heard > self._memory:
            return why.SILENT
        return site.reason_for_missing(window)

    def _majority(
        self,
        messages: list[SiteMessage],
        agree: Callable[[SiteMessage, SiteMessage], bool],
        reason: str,
        reasons: dict[str, str],
    ) -> list[SiteMessage]:
        leaders = [message for message in messages if message.frequency] or messages
        groups = ([other for other in messages if agree(one, other)] for one in leaders)
        kept = max(groups, key=len, default=[])
        for message in messages:
            if message not in kept:
                self.counts.refused += 1
                reasons[message.site] = reason
                detail = f"{_tuning(message)} against {_tuning(kept[0])}"
                self._tell(self._sites[message.site], reason, detail)
        return kept

    def _refuse(self, messages: list[SiteMessage], reason: str, detail: str = "") -> None:
        self.counts.refused += len(messages)
        for message in messages:
            self._tell(self._sites[message.site], reason, detail)

    def _tell_all(self, absent: dict[str, str]) -> None:
        for name, site in self._sites.items():
            if name not in absent:
                self._notices.recovery(name, f"site {name} is in use")
            elif absent[name] != why.ENDED:
                self._tell(site, absent[name], "")

    def _tell(self, site: SiteState, reason: str, detail: str) -> None:
        cause, semicolon, remedy = reason.partition(";")
        cause += f" ({detail})" if detail else ""
        text = f"site {site.name} is left out: {cause}{semicolon}{remedy}"
        self._notices.fault(site.name, reason, text)


def _size(message: SiteMessage) -> int:
    return message.values.nbytes + ITEM_OVERHEAD_BYTES


def _same_frequency(one: SiteMessage, other: SiteMessage) -> bool:
    close = math.isclose(one.frequency, other.frequency, rel_tol=_SAME_FREQUENCY)
    return close or not other.frequency


def _same_instants(one: SiteMessage, other: SiteMessage) -> bool:
    return (one.sample_rate, one.snapshots) == (other.sample_rate, other.snapshots) and abs(
        one.time - other.time
    ) * one.sample_rate < 0.01


def _tuning(message: SiteMessage) -> str:
    return f"{message.frequency / 1e6:.6f} MHz at {message.sample_rate:.10g} S/s"
