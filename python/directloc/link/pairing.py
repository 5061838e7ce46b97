"""Groups the sites' messages by window, and waits a bounded time for the sites that are late."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from ..model.names import as_spelt_in
from ..model.scenario import Scenario
from ..transport.notices import Notices
from . import site_state as why
from .backlog import max_backlog, quorum_backlog
from .election import Timing, Vote, elect
from .site_message import COVARIANCE, END, SAMPLES, SCAN, SiteMessage
from .site_state import Series, SiteState
from .tuning import describe_tuning, majority, same_frequency, same_instants

RECORDING_WAIT_SECONDS = 30.0
"""Seconds to wait for a site that replays a recording, since someone has to start it by hand."""
MAX_BUFFERED_BYTES_PER_SITE = 64_000_000
_MAX_SERIES = 4
_VOTE_SECONDS = 15.0
"""A silent site still counts in electing the reference timing for this long, which outlasts a
restart or a KrakenSDR's calibration."""


@dataclass(frozen=True, eq=False)
class PairedWindow:
    """The messages of all the sites that delivered one window."""

    messages: dict[str, SiteMessage]
    """Each site's message, by site name. There is at least one.

    Unless some are scans, they agree in frequency. Messages of samples also agree in rate and time.
    """
    # The reason why each other site is missing, by site name.
    absent: dict[str, str]

    @property
    def live(self) -> bool:
        return any(message.live for message in self.messages.values())

    @property
    def has_scans(self) -> bool:
        return any(message.kind == SCAN for message in self.messages.values())


@dataclass
class LinkCounts:
    """Running totals of the messages that reached the centre, and of the windows made from them."""

    received: int = 0
    garbled: int = 0
    """Messages that could not be decoded."""
    lost: int = 0
    """Messages that never arrived, as gaps in the sequence numbers show."""
    refused: int = 0
    """Messages that were late, had a wrong key, or disagreed with the scenario or other sites."""
    windows: int = 0
    """Windows that were released."""
    skipped: int = 0
    """Windows dropped because the flowgraph did not keep up."""


class Pairing:
    """Buffers each site's windows, and releases them in order, grouped across the sites.

    The sites' clocks may disagree, so a reference timing is elected by majority, and only windows
    that agree with it are released. The others are buffered for a while too, in case the reference
    changes. No site's clock is trusted merely because that site came first.

    `wait` is the seconds to wait for a late site. Arguments named `now` are seconds on a monotonic
    clock. `own_clock` gives the centre's Unix time, which only breaks ties in the election.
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
        """Seconds that windows now wait in queues, at the sites that match the reference timing."""
        self._sites = {s.name: SiteState(s.name, s.channels, wait) for s in scenario.sites}
        self._kind, self._wait, self._notices, self._own_clock = kind, wait, notices, own_clock
        self._frequency = scenario.frequency or 0.0
        self._reference = Timing(0.0, None)
        self._released_until = -math.inf
        """The end of the last window released, in seconds on the sites' clock."""

    @property
    def ended(self) -> bool:
        """Whether every site seen so far has ended its recording, and no window is left."""
        seen = [site for site in self._sites.values() if site.last_seen_at > -math.inf]
        holding = any(series.buffered for site in seen for series in site.series)
        return bool(seen) and all(site.ended for site in seen) and not holding

    @property
    def awaited(self) -> list[str]:
        """The names of the sites for which the oldest window waits."""
        oldest = min((series.oldest for series in self._matching_series()), default=None)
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
        self.counts.lost += site.record_arrival(message, now)
        if message.kind == END:
            return
        site.refusal, detail = self._reason_to_refuse(site, message, now)
        if site.refusal:
            self.counts.refused += 1
            self._report_left_out(site, site.refusal, detail)
        else:
            site.series[-1].buffer(message, now)
        if len(site.series) > _MAX_SERIES:
            self.counts.refused += len(site.series.pop(0).buffered)

    def next_window(self, now: float) -> PairedWindow | None:
        """The oldest window, once it is complete or overdue, or a buffer is full."""
        self._elect(now)
        self._drop_unusable(now)
        while matching := self._matching_series():
            oldest = min(series.oldest for series in matching)
            full = any(map(_is_full, self._sites.values()))
            if self._awaited(oldest) and not full and now < min(map(self._deadline, matching)):
                return None
            if window := self._release(oldest, now):
                return window
        return None

    def _reason_to_refuse(
        self, site: SiteState, message: SiteMessage, now: float
    ) -> tuple[str | None, str]:
        if message.channels != site.channels:
            return why.WRONG_CHANNELS, f"{message.channels} against {site.channels}"
        if (COVARIANCE if message.kind == SCAN else message.kind) != self._kind:
            return why.WRONG_KIND, f"it sends {message.kind}, and the centre takes {self._kind}"
        if now - site.name_clash_at <= self._recent_seconds:
            return why.TWO_SENDERS, ""
        backlog = site.series[-1].clock.backlog
        if message.live and backlog > max_backlog(self._wait):
            return why.SLOW_LINK, f"{backlog:.1f} s behind"
        return None, ""

    @property
    def _recent_seconds(self) -> float:
        """For how many seconds a site's last message, or a clash of names, counts as recent."""
        return 2 * (self._wait + self._reference.duration)

    def _is_sending(self, site: SiteState, now: float) -> bool:
        return now - site.last_seen_at <= self._recent_seconds

    def _matches_reference(self, series: Series) -> bool:
        return self._reference.agrees(series.timing, self._wait)

    def _matching_series(self) -> list[Series]:
        every = (series for site in self._sites.values() for series in site.series)
        return [series for series in every if series.buffered and self._matches_reference(series)]

    def _elect(self, now: float) -> None:
        voters = [
            (site.series[-1], self._is_sending(site, now))
            for site in self._sites.values()
            if site.series
            and site.refusal in (None, why.LATE, why.SLOW_LINK)
            and (
                now - site.last_seen_at <= self._recent_seconds + _VOTE_SECONDS
                or not site.series[-1].live
            )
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
        self._reference = elect(votes, self._wait, self._reference, own_offset)
        if self._reference.offset is None:
            late = [site for site in self._sites.values() if site.refusal == why.LATE]
            if 2 * len(late) > len(voters):
                # Most sites have restarted their recordings, or started after another site had run
                # alone. Accept windows from the beginning again.
                self._released_until = -math.inf
                for site in late:
                    site.refusal = None
            return
        sending = [
            series for series, sending in voters if sending and self._matches_reference(series)
        ]
        self.backlog = quorum_backlog([series.clock.backlog for series in sending])
        # If the previous reference clock was ahead, the windows released under it must not make the
        # present ones count as late.
        if (
            self._released_until
            > now - self._reference.offset + self._wait + self._reference.duration
        ):
            self._released_until = -math.inf

    def _drop_unusable(self, now: float) -> None:
        """Drops windows that came too late, or that have disagreed with the reference too long."""
        for site in self._sites.values():
            for series in site.series:
                while series.buffered:
                    if self._matches_reference(series):
                        late = self._released_until - self._middle(series.oldest)
                        if late < 0:
                            break
                        slow = series.live and series.clock.backlog > self._wait / 2
                        site.refusal = why.SLOW_LINK if slow else why.LATE
                        self._report_left_out(
                            site, site.refusal, f"by {late + series.duration / 2:.1f} s"
                        )
                    elif now - series.buffered[series.oldest].arrived <= self._recent_seconds:
                        if not _is_full(site):
                            break
                    series.take(series.oldest)
                    self.counts.refused += 1

    def _middle(self, window: int) -> float:
        return (window + 0.5) * self._reference.duration

    def _awaited(self, window: int) -> list[SiteState]:
        behind = (
            site for site in self._sites.values() if site.latest_middle < self._middle(window)
        )
        return [site for site in behind if not site.ended and not self._is_out_of_sync(site)]

    def _is_out_of_sync(self, site: SiteState) -> bool:
        """Whether the site's timing has disagreed with the reference for more than `wait` seconds.

        The delay allows for a site whose first windows are old ones from its queue.
        """
        if not site.series or self._matches_reference(site.series[-1]):
            return False
        return site.last_seen_at - site.series[-1].clock.since > self._wait

    def _deadline(self, series: Series) -> float:
        """The time at which the oldest window of `series` is released, whoever is missing."""
        window = series.oldest
        arrived = series.buffered[window].arrived
        if self._reference.offset is None:
            # Wait for a recording for as long as its site keeps sending earlier windows.
            last_seen = [site.last_seen_at for site in self._awaited(window) if not site.refusal]
            return max([arrived, *last_seen]) + max(self._wait, RECORDING_WAIT_SECONDS)
        # Count the wait from when most sites are expected, so that an early site cannot use it up.
        queued = max(min(self.backlog, max_backlog(self._wait)) - self._wait / 2, 0)
        expected = (window + 1) * series.duration + self._reference.offset + queued
        return max(arrived, expected) + self._wait

    def _take(self, window: int) -> list[SiteMessage]:
        """Removes and returns the messages for `window`, one for each site.

        A site whose clock offset disagrees with the reference is included if this message arrived
        within `wait` / 2 seconds of the first message from a site that agrees.
        """
        holders = [
            series
            for site in self._sites.values()
            for series in site.series
            if window in series.buffered and series.duration == self._reference.duration
        ]
        arrived = min(
            series.buffered[window].arrived for series in holders if self._matches_reference(series)
        )
        taken = [
            series.take(window)
            for series in holders
            if self._matches_reference(series)
            or abs(series.buffered[window].arrived - arrived) <= self._wait / 2
        ]
        return list({message.site: message for message in taken}.values())

    def _release(self, window: int, now: float) -> PairedWindow | None:
        messages = self._take(window)
        self._released_until = (window + 1) * self._reference.duration
        reasons = {
            name: self._absence_reason(site, window, now) for name, site in self._sites.items()
        }
        messages = [each for each in messages if reasons[each.site][0] != why.TWO_SENDERS]
        messages.sort(key=lambda message: abs(message.frequency - self._frequency))
        checks = [(same_frequency, why.WRONG_FREQUENCY), (same_instants, why.WRONG_RATE)]
        if self._kind != SAMPLES:
            # A scan names each signal's own frequency, so the radios need not be tuned alike.
            checks = [] if any(each.kind == SCAN for each in messages) else checks[:1]
        for agree, reason in checks:
            kept = majority(messages, agree)
            for outlier in (message for message in messages if message not in kept):
                self.counts.refused += 1
                detail = f"{describe_tuning(outlier)} against {describe_tuning(kept[0])}"
                reasons[outlier.site] = reason, detail
            messages = kept
        if not messages:
            return None
        present = {message.site: message for message in messages}
        for name, site in self._sites.items():
            if name in present:
                self._notices.recovery(name, f"site {name} is in use")
            elif reasons[name][0] != why.ENDED:
                self._report_left_out(site, *reasons[name])
        self.counts.windows += 1
        absent = {name: reason for name, (reason, _) in reasons.items() if name not in present}
        return PairedWindow(present, absent)

    def _absence_reason(self, site: SiteState, window: int, now: float) -> tuple[str, str]:
        """Why the site would be missing from `window`, and a detail for the warning."""
        if now - site.name_clash_at <= self._recent_seconds:
            return why.TWO_SENDERS, ""
        if not site.refusal and (not site.series or self._matches_reference(site.series[-1])):
            return site.reason_for_missing(self._middle(window)), ""
        series = site.series[-1]
        if series.live and not self._is_sending(site, now):
            return why.SILENT, ""
        if site.refusal:
            return site.refusal, ""
        if series.duration != self._reference.duration:
            return (
                why.WRONG_DURATION,
                f"{series.duration:g} s against {self._reference.duration:g} s",
            )
        behind = series.clock.offset - (self._reference.offset or 0.0)
        return why.LATE if behind > 0 else why.AHEAD, f"by {abs(behind):.1f} s"

    def _report_left_out(self, site: SiteState, reason: str, detail: str) -> None:
        cause, semicolon, remedy = reason.partition(";")
        cause += f" ({detail})" if detail else ""
        text = f"site {site.name} is left out: {cause}{semicolon}{remedy}"
        self._notices.fault(site.name, reason, text)


def _is_full(site: SiteState) -> bool:
    return sum(series.buffered_bytes for series in site.series) > MAX_BUFFERED_BYTES_PER_SITE
