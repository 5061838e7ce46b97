"""Puts the sites' messages for the same window together, waiting a bounded time for each."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from ..model.names import as_spelt_in
from ..model.scenario import Scenario
from ..transport.notices import Notices
from . import site_state as why
from .backlog import longest_backlog, pace
from .election import Timing, Vote, elect
from .site_message import COVARIANCE, END, SAMPLES, SCAN, SiteMessage
from .site_state import Series, SiteState
from .tuning import describe_tuning, majority, same_frequency, same_instants

RECORDING_PATIENCE = 30.0
"""Seconds to wait for a site that replays a recording: someone has to start it by hand."""
PENDING_BYTES_A_SITE = 64_000_000
_MOST_SERIES = 4
_VOTE_SECONDS = 15.0
"""A silent site keeps its vote for longer than a restart or a Kraken's calibration takes."""


@dataclass(frozen=True, eq=False)
class PairedWindow:
    messages: dict[str, SiteMessage]
    """By site name, and never empty. Unless some are scans, they agree in frequency, and if
    samples, in rate and time."""
    absent: dict[str, str]

    @property
    def live(self) -> bool:
        return any(message.live for message in self.messages.values())

    @property
    def has_scans(self) -> bool:
        return any(message.kind == SCAN for message in self.messages.values())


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


class Pairing:
    """Times named `now` are seconds on any steady clock.

    Every site's windows are held for a while. The sites elect a lead, and the windows of those that
    agree with it go out. So a new lead finds its windows waiting, and no site's time is trusted
    because it came first. `own_clock` is the centre's Unix time, which only breaks ties.
    """

    def __init__(
        self,
        scenario: Scenario,
        kind: str,
        wait: float,
        notices: Notices,
        own_clock: Callable[[], float] | None = None,
    ) -> None:
        self.counts = LinkCounts()
        self.backlog = 0.0
        """Seconds that the leading sites' windows now spend in queues, as `pace` has it."""
        self._sites = {s.name: SiteState(s.name, s.channels, wait) for s in scenario.sites}
        self._kind, self._wait, self._notices, self._own_clock = kind, wait, notices, own_clock
        self._frequency = scenario.frequency or 0.0
        self._lead = Timing(0.0, None)
        self._released = -math.inf
        """The end of the last window that went out, on the sites' clock."""

    @property
    def ended(self) -> bool:
        """Every site that was heard has ended its recording, and all windows are out."""
        heard = [site for site in self._sites.values() if site.heard > -math.inf]
        holding = any(series.held for site in heard for series in site.series)
        return bool(heard) and all(site.ended for site in heard) and not holding

    @property
    def awaited(self) -> list[str]:
        """The sites for which the oldest window waits."""
        oldest = min((series.oldest for series in self._leading_series()), default=None)
        return [] if oldest is None else [site.name for site in self._awaited(oldest)]

    def add(self, message: SiteMessage, now: float) -> None:
        self.counts.received += 1
        message = replace(message, site=as_spelt_in(self._sites, message.site))
        site = self._sites.get(message.site)
        if site is None:
            self._notices.say(
                "stranger",
                f"a site calls itself {message.site[:60]!r}, which is not in the scenario; "
                "use the same scenario file on every machine",
            )
        if site is None or site.is_overtaken(message, now):
            self.counts.refused += 1
            return
        self.counts.lost += site.hear(message, now)
        if message.kind == END:
            return
        site.trouble, detail = self._objection(site, message, now)
        if site.trouble:
            self.counts.refused += 1
            self._tell(site, site.trouble, detail)
        else:
            site.series[-1].hold(message, now)
        if len(site.series) > _MOST_SERIES:
            self.counts.refused += len(site.series.pop(0).held)

    def next_window(self, now: float) -> PairedWindow | None:
        """The oldest window, once nothing more is to be had for it."""
        self._elect(now)
        self._drop_unusable(now)
        while leading := self._leading_series():
            oldest = min(series.oldest for series in leading)
            full = any(map(_is_full, self._sites.values()))
            if self._awaited(oldest) and not full and now < min(map(self._due, leading)):
                return None
            if window := self._release(oldest, now):
                return window
        return None

    def _objection(
        self, site: SiteState, message: SiteMessage, now: float
    ) -> tuple[str | None, str]:
        if message.channels != site.channels:
            return why.WRONG_CHANNELS, f"{message.channels} against {site.channels}"
        if (COVARIANCE if message.kind == SCAN else message.kind) != self._kind:
            return why.WRONG_KIND, f"it sends {message.kind}, and the centre takes {self._kind}"
        if now - site.clashed <= self._memory:
            return why.TWO_SENDERS, ""
        backlog = site.series[-1].clock.backlog
        if message.live and backlog > longest_backlog(self._wait):
            return why.SLOW_LINK, f"{backlog:.1f} s behind"
        return None, ""

    @property
    def _memory(self) -> float:
        return 2 * (self._wait + self._lead.duration)

    def _is_sending(self, site: SiteState, now: float) -> bool:
        return now - site.heard <= self._memory

    def _leads(self, series: Series) -> bool:
        return self._lead.agrees(series.timing, self._wait)

    def _leading_series(self) -> list[Series]:
        every = (series for site in self._sites.values() for series in site.series)
        return [series for series in every if series.held and self._leads(series)]

    def _elect(self, now: float) -> None:
        voters = [
            (site.series[-1], self._is_sending(site, now))
            for site in self._sites.values()
            if site.series
            and site.trouble in (None, why.LATE, why.SLOW_LINK)
            and (now - site.heard <= self._memory + _VOTE_SECONDS or not site.series[-1].live)
        ]
        self.backlog = 0.0
        if not voters:
            return
        live = any(series.live for series, _ in voters)
        votes = [
            Vote(series.timing, sending) if live else Vote(Timing(series.duration, None), True)
            for series, sending in voters
        ]
        own_offset = now - self._own_clock() if self._own_clock else None
        self._lead = elect(votes, self._wait, self._lead, own_offset)
        if self._lead.offset is None:
            late = [site for site in self._sites.values() if site.trouble == why.LATE]
            if 2 * len(late) > len(voters):
                # Most recordings have begun again, or were started after one had run alone.
                self._released = -math.inf
                for site in late:
                    site.trouble = None
            return
        sending = [series for series, sending in voters if sending and self._leads(series)]
        self.backlog = pace([series.clock.backlog for series in sending])
        # What went out by a clock that was ahead must not make these windows late.
        if self._released > now - self._lead.offset + self._wait + self._lead.duration:
            self._released = -math.inf

    def _drop_unusable(self, now: float) -> None:
        """Windows that are late, or that no lead has wanted."""
        for site in self._sites.values():
            for series in site.series:
                while series.held:
                    if self._leads(series):
                        late = self._released - self._middle(series.oldest)
                        if late < 0:
                            break
                        slow = series.live and series.clock.backlog > self._wait / 2
                        site.trouble = why.SLOW_LINK if slow else why.LATE
                        self._tell(site, site.trouble, f"by {late + series.duration / 2:.1f} s")
                    elif now - series.held[series.oldest].arrived <= self._memory:
                        if not _is_full(site):
                            break
                    series.take(series.oldest)
                    self.counts.refused += 1

    def _middle(self, window: int) -> float:
        return (window + 0.5) * self._lead.duration

    def _awaited(self, window: int) -> list[SiteState]:
        behind = (site for site in self._sites.values() if site.reached < self._middle(window))
        return [site for site in behind if not site.ended and not self._keeps_other_time(site)]

    def _keeps_other_time(self, site: SiteState) -> bool:
        """A site's first windows may be old ones, so it is given a wait to catch up."""
        if not site.series or self._leads(site.series[-1]):
            return False
        return site.heard - site.series[-1].clock.since > self._wait

    def _due(self, series: Series) -> float:
        """When its oldest window must go out, whoever is missing."""
        window = series.oldest
        arrived = series.held[window].arrived
        if self._lead.offset is None:
            # A recording is worth waiting for as long as its site is still working through it.
            news = [site.heard for site in self._awaited(window) if not site.trouble]
            return max([arrived, *news]) + max(self._wait, RECORDING_PATIENCE)
        # The wait runs from when most sites can be expected, so an early one cannot use it up.
        queued = max(min(self.backlog, longest_backlog(self._wait)) - self._wait / 2, 0)
        expected = (window + 1) * series.duration + self._lead.offset + queued
        return max(arrived, expected) + self._wait

    def _take(self, window: int) -> list[SiteMessage]:
        """A site whose window came along with the lead's is in time, whatever its past."""
        holders = [
            series
            for site in self._sites.values()
            for series in site.series
            if window in series.held and series.duration == self._lead.duration
        ]
        arrived = min(series.held[window].arrived for series in holders if self._leads(series))
        taken = [
            series.take(window)
            for series in holders
            if self._leads(series) or abs(series.held[window].arrived - arrived) <= self._wait / 2
        ]
        return list({message.site: message for message in taken}.values())

    def _release(self, window: int, now: float) -> PairedWindow | None:
        messages = self._take(window)
        self._released = (window + 1) * self._lead.duration
        reasons = {name: self._reason(site, window, now) for name, site in self._sites.items()}
        messages = [each for each in messages if reasons[each.site][0] != why.TWO_SENDERS]
        messages.sort(key=lambda message: abs(message.frequency - self._frequency))
        checks = [(same_frequency, why.WRONG_FREQUENCY), (same_instants, why.WRONG_RATE)]
        if self._kind != SAMPLES:
            # A scan names each signal's own frequency, so the radios need not be tuned alike.
            checks = [] if any(each.kind == SCAN for each in messages) else checks[:1]
        for agree, reason in checks:
            kept = majority(messages, agree)
            for odd in (message for message in messages if message not in kept):
                self.counts.refused += 1
                detail = f"{describe_tuning(odd)} against {describe_tuning(kept[0])}"
                reasons[odd.site] = reason, detail
            messages = kept
        if not messages:
            return None
        present = {message.site: message for message in messages}
        for name, site in self._sites.items():
            if name in present:
                self._notices.recovery(name, f"site {name} is in use")
            elif reasons[name][0] != why.ENDED:
                self._tell(site, *reasons[name])
        self.counts.windows += 1
        absent = {name: reason for name, (reason, _) in reasons.items() if name not in present}
        return PairedWindow(present, absent)

    def _reason(self, site: SiteState, window: int, now: float) -> tuple[str, str]:
        if now - site.clashed <= self._memory:
            return why.TWO_SENDERS, ""
        if not site.trouble and (not site.series or self._leads(site.series[-1])):
            return site.reason_for_missing(self._middle(window)), ""
        series = site.series[-1]
        if series.live and not self._is_sending(site, now):
            return why.SILENT, ""
        if site.trouble:
            return site.trouble, ""
        if series.duration != self._lead.duration:
            return why.WRONG_DURATION, f"{series.duration:g} s against {self._lead.duration:g} s"
        behind = series.clock.offset - (self._lead.offset or 0.0)
        return why.LATE if behind > 0 else why.AHEAD, f"by {abs(behind):.1f} s"

    def _tell(self, site: SiteState, reason: str, detail: str) -> None:
        cause, semicolon, remedy = reason.partition(";")
        cause += f" ({detail})" if detail else ""
        text = f"site {site.name} is left out: {cause}{semicolon}{remedy}"
        self._notices.fault(site.name, reason, text)


def _is_full(site: SiteState) -> bool:
    return sum(series.held_bytes for series in site.series) > PENDING_BYTES_A_SITE
