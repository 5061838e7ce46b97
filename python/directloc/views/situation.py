"""What is known just now, for the web page and the terminal. Its size has a bound."""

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

UNSCANNED = -1
"""The number of the one signal that there is without a scan."""
MOST_SIGNALS, TRAIL_FIXES, ROUTE_POINTS = 128, 200, 600
_EVIDENCE_SECONDS = 0.5
_FIRST_ROUTE_STEP = 1.0
_BURST_SECONDS = 0.02
"""Fixes closer than this came together, and tell nothing of the pace."""
_SLACK_SECONDS = 1.5
_LONGEST_ON_THE_WAY = 30.0
"""Seconds. A fix that is earlier still comes of a clock that was set back."""

Footprint = list[tuple[int | None, np.ndarray]]
"""The track id and the position of each source of one fix."""
SurfaceMaker = Callable[[], Surface | None]


@dataclass(frozen=True)
class Signal:
    number: int
    fix: Fix
    """The newest."""
    heard: float
    """When that was, on the clock of `Snapshot.now`."""
    placed: Fix | None = None
    """The newest with sources, which came at `placed_at`."""
    placed_at: float = 0.0
    trail: tuple[Footprint, ...] = ()
    """Oldest first, and the older the sparser."""
    evidence: Surface | None = None
    title: str | None = None


@dataclass(frozen=True)
class Snapshot:
    signals: list[Signal]
    newest: Fix | None
    now: float
    """The newest fix's time, so that ages in a recording are the recording's."""
    silence: float | None
    """Seconds since anything came. None before the first."""
    patience: float
    """The silence from which the data are stale."""
    has_ended: bool
    places: dict[str, SiteReport]
    """Each moving site's newest report that had a position."""
    routes: dict[str, list[np.ndarray]]
    spectrum: Spectrum | None
    troubles: dict[str, list[str]]
    left_out: dict[str, str]
    refusal: str
    channel: tuple[float | None, float | None]
    origin: Origin | None
    """The scenario's, or else the one that a moving site's GPS has set."""

    @property
    def is_stale(self) -> bool:
        return not self.has_ended and self.silence is not None and self.silence > self.patience


@dataclass
class _Route:
    """It keeps its whole length, in steps that grow."""

    points: list[np.ndarray] = field(default_factory=list)
    step: float = _FIRST_ROUTE_STEP

    def add(self, point: np.ndarray) -> None:
        if not self.points or math.dist(point[:2], self.points[-1][:2]) >= self.step:
            self.points.append(point)
        if len(self.points) >= ROUTE_POINTS:
            self.points = self.points[::2]
            self.step = float(np.median(np.linalg.norm(np.diff(self.points, axis=0), axis=1)))


def _origin_behind(report: SiteReport) -> Origin | None:
    if report.lat is None or report.lon is None or report.position is None:
        return None
    origin = Origin(report.lat, report.lon)
    for _ in range(4):
        lat, lon, _ = origin.to_geodetic(report.position)
        origin = Origin(origin.lat + report.lat - lat, origin.lon + report.lon - lon)
    return origin


class Situation:
    """Writers only store references, and readers take a snapshot, so neither waits long."""

    def __init__(self, scenario: Scenario, clock: Callable[[], float] = time.monotonic) -> None:
        self.scenario = scenario
        self.troubles: Callable[[], dict[str, list[str]]] = dict
        """What each site's radio complains of, where this process has the radios."""
        self.left_out: Callable[[], dict[str, str]] = dict
        """Why the link leaves a site out. It knows even when there are no fixes to say so."""
        self.refusal: Callable[[], str] = str
        """Why the centre is turning a caller away, whose name it may not know."""
        self.channel: tuple[float | None, float | None] = (None, None)
        """The frequency and the bandwidth that such radios are told to keep."""
        self._watched: dict[int, float] = {}
        """When each signal was last looked at. Only then is its evidence worth making."""
        self._clock, self._lock = clock, threading.Lock()
        self._signals: dict[int, Signal] = {}
        self._newest: Fix | None = None
        self._origin = scenario.origin
        self._places: dict[str, SiteReport] = {}
        self._routes: dict[str, _Route] = {}
        self._spectrum: Spectrum | None = None
        self._arrived: float | None = None
        self._gaps: deque[float] = deque(maxlen=9)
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
            for report in fix.sites:
                if report.position is not None:
                    self._origin = self._origin or _origin_behind(report)
                    self._places[report.name] = report
                    self._routes.setdefault(report.name, _Route()).add(np.array(report.position))
            if self._outdated_until and 0 < self._outdated_until - self._now < _LONGEST_ON_THE_WAY:
                return
            self._signals[number] = self._renewed(number, fix, evidence)
            if len(self._signals) > 1:
                self._signals.pop(UNSCANNED, None)
            if len(self._signals) > MOST_SIGNALS:
                del self._signals[min(self._signals.values(), key=lambda each: each.heard).number]

    def add_spectrum(self, spectrum: Spectrum) -> None:
        with self._lock:
            self._spectrum = spectrum
            # A scan of an empty band has no fixes, and yet is alive.
            if spectrum.time is not None:
                self._note_arrival()
                self._now = spectrum.time

    def conclude(self, overall: Fix, surface: Surface | None, title: str) -> None:
        """Show the answer of a whole run in place of its last window's."""
        number = UNSCANNED if overall.signal is None else overall.signal
        with self._lock:
            self._last_surface = None
            if old := self._signals.get(number):
                self._signals[number] = Signal(
                    number, overall, old.heard, overall, old.heard, old.trail, surface, title
                )

    def end(self) -> None:
        with self._lock:
            self._has_ended = True
            if self._last_surface and self._newest and self._newest.sources:
                number = UNSCANNED if self._newest.signal is None else self._newest.signal
                if old := self._signals.get(number):
                    self._signals[number] = replace(old, evidence=self._last_surface())

    def clear_signals(self, until: float | None = None) -> None:
        """After a retune, the old places are another transmitter's.

        So are those of the windows up to the time `until`, which are still on their way.
        """
        with self._lock:
            self._signals.clear()
            self._outdated_until = until

    def watch(self, number: int) -> None:
        now = self._clock()
        recent = {n: at for n, at in self._watched.items() if now - at < 4 * _SLACK_SECONDS}
        self._watched = recent | {number: now}

    def snapshot(self) -> Snapshot:
        troubles, left_out = self.troubles(), self.left_out()
        with self._lock:
            pace = statistics.median(self._gaps) if self._gaps else _SLACK_SECONDS
            return Snapshot(
                signals=sorted(self._signals.values(), key=lambda each: each.fix.frequency or 0),
                newest=self._newest,
                now=self._now,
                silence=None if self._arrived is None else self._clock() - self._arrived,
                patience=_SLACK_SECONDS + 2 * pace,
                has_ended=self._has_ended,
                places=dict(self._places),
                routes={name: list(route.points) for name, route in self._routes.items()},
                spectrum=self._spectrum,
                troubles=troubles,
                left_out=left_out,
                refusal=self.refusal(),
                channel=self.channel,
                origin=self._origin,
            )

    def _wants_evidence(self, number: int) -> bool:
        now = self._clock()
        if not self._is_watched(number) or now < self._evidence_due.get(number, now):
            return False
        waiting = {other: due for other, due in self._evidence_due.items() if due > now}
        self._evidence_due = waiting | {number: now + _EVIDENCE_SECONDS}
        return True

    def _is_watched(self, number: int) -> bool:
        return number == UNSCANNED or number in self._watched

    def _note_arrival(self) -> None:
        now = self._clock()
        if self._arrived is not None and now - self._arrived > _BURST_SECONDS:
            self._gaps.append(now - self._arrived)
        self._arrived = now

    def _renewed(self, number: int, fix: Fix, evidence: Surface | None) -> Signal:
        old = self._signals.get(number) or Signal(number, fix, self._now)
        if not fix.sources:
            return replace(old, fix=fix, heard=self._now)
        points = [(each.id, each.position) for each in fix.sources if each.position is not None]
        trail = (*old.trail, points)
        if len(trail) > TRAIL_FIXES:
            trail = trail[: TRAIL_FIXES // 2 : 2] + trail[TRAIL_FIXES // 2 :]
        evidence = (evidence or old.evidence) if self._is_watched(number) else None
        return Signal(number, fix, self._now, fix, self._now, trail, evidence)
