"""Converts a snapshot of the signals and sites into the JSON values that the web page draws."""

from __future__ import annotations

import math
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from ...model.fix import Source
from ...model.scenario import Scenario
from ...model.site import Site
from ...model.surface import Spectrum
from ...model.times import is_calendar_time
from ..guidance import guidance_for
from ..plain_words import health_of, is_current, is_heard, leading_signal, status_words
from ..situation import SignalState, Snapshot
from .chart import METRES_PER_DEGREE, MapProjection

STATE_VERSION = 1
_SPECTRUM_BINS = 2048
_DEFAULT_RAY_METRES = 5000.0


class PageState:
    """Builds the page's state for one scenario."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._projection = scenario, MapProjection(scenario)

    def of(self, snapshot: Snapshot, shown: list[SignalState | None]) -> dict[str, Any]:
        """The JSON values for the snapshot.

        `shown` lists the signals to give in detail. An entry of None gives the sites alone.
        """
        if snapshot.origin is not self._scenario.origin:
            self._scenario = replace(self._scenario, origin=snapshot.origin)
            self._projection = MapProjection(self._scenario)
        leading = leading_signal(snapshot)
        return {
            "version": STATE_VERSION,
            "scene": self._scene(),
            "silence": snapshot.silence,
            "patience": snapshot.stale_after,
            "ended": snapshot.has_ended,
            "time": snapshot.now if is_calendar_time(snapshot.now) else None,
            "leading": leading.number if leading else None,
            "signals": [self._summary(snapshot, signal) for signal in snapshot.signals],
            "details": [self._detail(snapshot, signal) for signal in shown],
            "routes": [self._route(snapshot, name) for name in snapshot.routes],
            "spectrum": _spectrum(snapshot.spectrum) if snapshot.spectrum else None,
            "spectrum_count": snapshot.spectrum_count,
        }

    def _scene(self) -> dict[str, Any]:
        search = self._scenario.search
        return {
            "on_earth": self._scenario.origin is not None,
            "centre": self._projection.lat_lon([0, 0, 0]),
            "metres_a_degree": METRES_PER_DEGREE,
            "finds_direction": search.finds_direction,
            "area": []
            if search.finds_direction or search.follows
            else self._projection.outline(search.low, search.high),
        }

    def _route(self, snapshot: Snapshot, name: str) -> list[list[float]]:
        points = [*snapshot.routes[name], np.array(snapshot.last_positions[name].position)]
        return [self._projection.lat_lon(point) for point in points]

    def _summary(self, snapshot: Snapshot, signal: SignalState) -> dict[str, Any]:
        fix, heard_at = signal.fix, signal.hearing.heard_at
        return {
            "number": signal.number,
            "is_scanned": fix.signal is not None,
            "frequency": fix.frequency or snapshot.channel[0],
            "bandwidth": fix.bandwidth or snapshot.channel[1],
            "words": status_words(snapshot, signal),
            "snr_db": signal.hearing.snr_db if is_heard(snapshot, signal) else None,
            "is_current": is_current(snapshot, signal),
            "is_heard": is_heard(snapshot, signal),
            "heard_ago": None if heard_at is None else snapshot.now - heard_at,
            "is_placed": bool(fix.sources),
            "placed_ago": snapshot.now - signal.located_at if signal.located else None,
            "sources": [self._source(each) for each in (signal.located or fix).sources],
        }

    def _source(self, source: Source) -> dict[str, Any]:
        if source.position is None:
            return {"id": source.id, "azimuth": source.azimuth, "error": source.azimuth_error}
        drawn = {
            "id": source.id,
            "at": self._projection.lat_lon(source.position),
            "metres": source.position.round(3).tolist(),
            "ellipse": asdict(source.ellipse) if source.ellipse else None,
        }
        if source.velocity is not None:
            east, north = source.velocity[:2].tolist()
            course = math.degrees(math.atan2(east, north)) % 360
            drawn |= {"speed": math.hypot(east, north), "course": course}
        return drawn

    def _detail(self, snapshot: Snapshot, signal: SignalState | None) -> dict[str, Any]:
        sites = [self._site(snapshot, signal, site) for site in self._scenario.sites]
        if signal is None:
            return {"number": None, "sites": sites, "warnings": [], "trail": []}
        evidence = signal.evidence if signal.fix.sources else None
        return {
            "number": signal.number,
            "title": signal.title,
            "sites": sites,
            "warnings": signal.fix.warnings,
            "trail": [
                [id, *self._projection.lat_lon(point)]
                for step in signal.trail
                for id, point in step
            ],
            "evidence": self._projection.evidence(evidence) if evidence else None,
        }

    def _site(self, snapshot: Snapshot, signal: SignalState | None, site: Site) -> dict[str, Any]:
        last_report = snapshot.last_positions.get(site.name)
        position = np.array(last_report.position if last_report else site.position)
        return {
            "name": site.name,
            "at": None if site.moves and not last_report else self._projection.lat_lon(position),
            "moves": site.moves,
            "has_troubles": bool(snapshot.troubles.get(site.name)),
            "heading": last_report.heading if last_report else None,
            "reach": self._ray_length(position, signal),
            **vars(health_of(site, snapshot, signal)),
            **vars(guidance_for(site, snapshot, signal)),
        }

    def _ray_length(self, position: np.ndarray, signal: SignalState | None) -> float:
        """The metres to draw a bearing: to the far corner of the search, and past the fix."""
        search = self._scenario.search
        if search.finds_direction:
            return _DEFAULT_RAY_METRES
        spans = np.abs(np.array([search.low, search.high])[:, :2] - position[:2])
        furthest = _DEFAULT_RAY_METRES if search.follows else float(np.hypot(*spans.max(axis=0)))
        sources = signal.fix.sources if signal else []
        ranges = (math.dist(source.point[:2], position[:2]) for source in sources)
        return max(furthest, 1.2 * max(ranges, default=0))


def _spectrum(spectrum: Spectrum) -> dict[str, Any]:
    bins = len(spectrum.levels)
    edges = np.linspace(0, bins, min(bins, _SPECTRUM_BINS), endpoint=False).astype(int)
    levels = np.maximum.reduceat(np.nan_to_num(spectrum.levels, posinf=0, neginf=0), edges)
    low = spectrum.first_frequency - spectrum.spacing / 2
    return {
        "low": low,
        "high": low + bins * spectrum.spacing,
        "levels": levels.clip(-99, 999).round().astype(int).tolist(),
    }
