"""Keeps the latest state of signals and sites for the web page and terminal, in bounded memory."""

from __future__ import annotations

import math
import statistics
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from ..model.fix import Fix, SiteReport
from ..model.geodesy import Origin
from ..model.scenario import Scenario
from ..model.surface import Spectrum, Surface
from .hearing import Hearing

UNSCANNED = -1
"""The number given to the only signal when there is no band scan."""
MAX_SIGNALS, TRAIL_FIXES, ROUTE_POINTS = 128, 200, 600
_MAX_HUNTS = 15
"""A drive's locator remembers this many frequencies beside the one that it is tuned to."""
_EVIDENCE_INTERVAL_SECONDS = 0.5
_FIRST_ROUTE_STEP = 1.0
_SPECTRUM_HOLD_SECONDS = 0.35
"""The page's spectrum holds its peaks from one poll to the next, so that no burst goes unseen."""
_BATCH_SECONDS = 0.02
"""Gaps between arrivals that are shorter than this are left out of the usual time between fixes."""
_SLACK_SECONDS = 1.5
_MAX_TRANSIT_SECONDS = 30.0
"""The longest that a fix can be in transit. An older one means that a clock was set back."""

TrailStep = list[tuple[int | None, np.ndarray]]
"""The track id and the position of each source of one fix."""
SurfaceMaker = Callable[[], Surface | None]


@dataclass(frozen=True)
class SignalState:
    """The latest fixes of one signal."""

    number: int
    fix: Fix
    """The newest fix, with or without sources."""
    updated_at: float
    """The time of `fix`, on the clock of `Snapshot.now`."""
    located: Fix | None = None
    """The newest fix that had sources. Its time is `located_at`."""
    located_at: float = 0.0
    trail: tuple[TrailStep, ...] = ()
    """Earlier positions, oldest first. The older ones are thinned out."""
    # The cost surface behind a recent fix, which the web page draws as shading.
    evidence: Surface | None = None
    title: str | None = None
    """What `fix` was made from, such as "all 40 windows", if it combines a whole run."""
    hearing: Hearing = field(default_factory=Hearing)


@dataclass(frozen=True)
class Snapshot:
    """A copy of the Situation at one moment."""

    signals: list[SignalState]
    newest: Fix | None
    now: float
    """The newest fix's time, so that ages in a replay are in the recording's time."""
    silence: float | None
    """Seconds since the last fix or spectrum arrived, or None before the first."""
    stale_after: float
    """The seconds of silence after which the data count as stale."""
    has_ended: bool
    last_positions: dict[str, SiteReport]
    """Each moving site's newest report that had a position."""
    lost_positions: frozenset[str]
    """The moving sites that have had no position of late."""
    routes: dict[str, list[np.ndarray]]
    """Each moving site's path so far, as local positions in metres."""
    spectrum: Spectrum | None
    spectrum_count: int
    """It grows with each new spectrum."""
    troubles: dict[str, list[str]]
    """This and the next two fields are copies of the `Situation` attributes of the same names."""
    left_out: dict[str, str]
    refusal: str
    channel: tuple[float | None, float | None]
    """The frequency and bandwidth, in Hz, of the channel that is being located."""
    origin: Origin | None
    """The scenario's origin, or else the one that a moving site's GPS has set."""

    @property
    def is_stale(self) -> bool:
        return not self.has_ended and self.silence is not None and self.silence > self.stale_after


@dataclass
class _Route:
    """A moving site's whole path. Its points are thinned out as it grows, to bound their number."""

    points: list[np.ndarray] = field(default_factory=list)
    step: float = _FIRST_ROUTE_STEP

    def add(self, point: np.ndarray) -> None:
        if not self.points or math.dist(point[:2], self.points[-1][:2]) >= self.step:
            self.points.append(point)
        if len(self.points) >= ROUTE_POINTS:
            self.points = self.points[::2]
            self.step = float(np.median(np.linalg.norm(np.diff(self.points, axis=0), axis=1)))


def _origin_from_report(report: SiteReport) -> Origin | None:
    """The origin that puts the report's local position at its lat and lon, found by iteration."""
    if report.lat is None or report.lon is None or report.position is None:
        return None
    origin = Origin(report.lat, report.lon)
    for _ in range(4):
        lat, lon, _ = origin.to_geodetic(report.position)
        origin = Origin(origin.lat + report.lat - lat, origin.lon + report.lon - lon)
    return origin


class Situation:
    """The latest state of signals and sites. One thread adds fixes, and others take snapshots."""

    def __init__(self, scenario: Scenario, clock: Callable[[], float] = time.monotonic) -> None:
        self.scenario = scenario
        self.troubles: Callable[[], dict[str, list[str]]] = dict
        """Gives the faults of each site's radio, if the radios run in this process."""
        self.left_out: Callable[[], dict[str, str]] = dict
        """Gives, by site name, why the centre leaves a site out. That is known even with no fix."""
        self.refusal: Callable[[], str] = str
        """Gives the reason why the centre is refusing a connection, whose site may be unknown."""
        self._channel: tuple[float | None, float | None] = (None, None)
        self._hunts: dict[float | None, SignalState] = {}
        """What a drive had found on each frequency that it has left, oldest first."""
        self._watched: dict[int, float] = {}
        """When a viewer last asked for each signal.

        Surfaces are computed only for these signals.
        """
        self._clock, self._lock = clock, threading.Lock()
        self._signals: dict[int, SignalState] = {}
        self._newest: Fix | None = None
        self._origin = scenario.origin
        self._last_positions: dict[str, SiteReport] = {}
        self._positioned_at: dict[str, float] = {}
        self._routes: dict[str, _Route] = {}
        self._spectrum: Spectrum | None = None
        self._recent_spectra: deque[tuple[float, Spectrum]] = deque(maxlen=16)
        self._spectrum_count = 0
        self._arrived: float | None = None
        self._intervals: deque[float] = deque(maxlen=9)
        self._now, self._has_ended = 0.0, False
        self._outdated_until: float | None = None
        self._evidence_due: dict[int, float] = {}
        self._last_surface: SurfaceMaker | None = None

    def add(self, fix: Fix, surface: SurfaceMaker | None = None) -> None:
        number = UNSCANNED if fix.signal is None else fix.signal
        evidence = surface() if surface and fix.sources and self._wants_evidence(number) else None
        with self._lock:
            self._note_arrival()
            self._newest, self._last_surface = fix, surface
            self._now = self._clock() if fix.time is None else fix.time
            self._note_positions(fix.sites)
            if self._outdated_until and 0 < self._outdated_until - self._now < _MAX_TRANSIT_SECONDS:
                return
            self._signals[number] = self._updated(number, fix, evidence)
            if len(self._signals) > 1:
                self._signals.pop(UNSCANNED, None)
            if len(self._signals) > MAX_SIGNALS:
                del self._signals[
                    min(self._signals.values(), key=lambda each: each.updated_at).number
                ]

    def add_spectrum(self, spectrum: Spectrum) -> None:
        with self._lock:
            self._spectrum = self._with_peaks_held(spectrum)
            self._spectrum_count += 1
            # A scan of an empty band gives no fixes, so its spectrum must count as an arrival.
            if spectrum.time is not None:
                self._note_arrival()
                self._now = spectrum.time
            self._note_positions(spectrum.sites)

    def conclude(self, overall: Fix, surface: Surface | None, title: str) -> None:
        """Shows the fix that combines a whole run in place of its last window's."""
        number = UNSCANNED if overall.signal is None else overall.signal
        with self._lock:
            self._last_surface = None
            if old := self._signals.get(number):
                self._signals[number] = replace(
                    old,
                    fix=overall,
                    located=overall,
                    located_at=old.updated_at,
                    evidence=surface,
                    title=title,
                )

    def end(self) -> None:
        with self._lock:
            self._has_ended = True
            if self._last_surface and self._newest and self._newest.sources:
                number = UNSCANNED if self._newest.signal is None else self._newest.signal
                if old := self._signals.get(number):
                    self._signals[number] = replace(old, evidence=self._last_surface())

    def tune(
        self, frequency: float | None, bandwidth: float | None, until: float | None = None
    ) -> None:
        """Names the channel, in Hz. Sites that stand still start afresh on another channel.

        A drive gets back what it had found there. Fixes with times before `until`, which were
        still in transit, are ignored when they arrive.
        """
        with self._lock:
            if (frequency, bandwidth) == self._channel:
                return
            if not self.scenario.moves:
                self._signals.clear()
            if left := self._signals.pop(UNSCANNED, None):
                self._hunts[self._channel[0]] = replace(left, evidence=None)
            if resumed := self._hunts.pop(frequency, None):
                self._signals[UNSCANNED] = resumed
            self._hunts = dict(list(self._hunts.items())[-_MAX_HUNTS:])
            self._channel, self._outdated_until = (frequency, bandwidth), until

    def clear_signals(self) -> None:
        with self._lock:
            self._signals.clear()
            self._hunts.clear()

    def watch(self, number: int) -> None:
        now = self._clock()
        recent = {n: at for n, at in self._watched.items() if now - at < 4 * _SLACK_SECONDS}
        self._watched = recent | {number: now}

    def snapshot(self) -> Snapshot:
        troubles, left_out = self.troubles(), self.left_out()
        with self._lock:
            interval = statistics.median(self._intervals) if self._intervals else _SLACK_SECONDS
            stale_after, seen = _SLACK_SECONDS + 2 * interval, self._positioned_at
            return Snapshot(
                signals=sorted(self._signals.values(), key=lambda each: each.fix.frequency or 0),
                newest=self._newest,
                now=self._now,
                silence=None if self._arrived is None else self._clock() - self._arrived,
                stale_after=stale_after,
                has_ended=self._has_ended,
                last_positions=dict(self._last_positions),
                lost_positions=frozenset(n for n in seen if self._now - seen[n] > stale_after),
                routes={name: list(route.points) for name, route in self._routes.items()},
                spectrum=self._spectrum,
                spectrum_count=self._spectrum_count,
                troubles=troubles,
                left_out=left_out,
                refusal=self.refusal(),
                channel=self._channel,
                origin=self._origin,
            )

    def _wants_evidence(self, number: int) -> bool:
        now = self._clock()
        if not self._is_watched(number) or now < self._evidence_due.get(number, now):
            return False
        waiting = {other: due for other, due in self._evidence_due.items() if due > now}
        self._evidence_due = waiting | {number: now + _EVIDENCE_INTERVAL_SECONDS}
        return True

    def _is_watched(self, number: int) -> bool:
        return number == UNSCANNED or number in self._watched

    def _note_positions(self, reports: list[SiteReport]) -> None:
        for report in (each for each in reports if each.position is not None):
            self._origin = self._origin or _origin_from_report(report)
            self._last_positions[report.name], self._positioned_at[report.name] = report, self._now
            self._routes.setdefault(report.name, _Route()).add(np.array(report.position))

    def _with_peaks_held(self, spectrum: Spectrum) -> Spectrum:
        now, axis = self._clock(), (spectrum.first_frequency, spectrum.levels.shape)
        self._recent_spectra.append((now, spectrum))
        held = [
            each.levels
            for at, each in self._recent_spectra
            if now - at < _SPECTRUM_HOLD_SECONDS
            and (each.first_frequency, each.levels.shape) == axis
        ]
        return replace(spectrum, levels=np.max(held, axis=0))

    def _note_arrival(self) -> None:
        now = self._clock()
        if self._arrived is not None and now - self._arrived > _BATCH_SECONDS:
            self._intervals.append(now - self._arrived)
        self._arrived = now

    def _updated(self, number: int, fix: Fix, evidence: Surface | None) -> SignalState:
        old = self._signals.get(number) or SignalState(number, fix, self._now)
        hearing = old.hearing.after(fix, self._now, self.scenario)
        if not fix.sources:
            return replace(old, fix=fix, updated_at=self._now, hearing=hearing)
        points = [(each.id, each.position) for each in fix.sources if each.position is not None]
        trail = (*old.trail, points)
        if len(trail) > TRAIL_FIXES:
            trail = trail[: TRAIL_FIXES // 2 : 2] + trail[TRAIL_FIXES // 2 :]
        evidence = (evidence or old.evidence) if self._is_watched(number) else None
        return SignalState(number, fix, self._now, fix, self._now, trail, evidence, None, hearing)
