"""Describes each site and the latest fixes in a few lines of text, for the terminal."""

from __future__ import annotations

from ..model.fix import Source
from .guidance import guidance_for
from .plain_words import (
    duration_words,
    health_of,
    is_current,
    is_heard,
    leading_signal,
    status_words,
)
from .situation import SignalState, Situation, Snapshot

_MAX_FIX_LINES = 8


def status_lines(situation: Situation) -> list[str]:
    snapshot = situation.snapshot()
    names, leading = [site.name for site in situation.scenario.sites], leading_signal(snapshot)
    width = min(max(map(len, [*names, "site"])), 16)
    lines = ["", f"{'site':{width}}  {'SNR':>6}  {'bearing':>13}  state"]
    for site in situation.scenario.sites:
        name, health = site.name, health_of(site, snapshot, leading)
        advice = guidance_for(site, snapshot, leading).advice
        snr = "" if health.snr_db is None else f"{health.snr_db:.0f} dB"
        bearing = "" if health.bearing is None else _angle(health.bearing, health.bearing_error)
        words = f"{advice}. {health.words}" if advice else health.words
        lines.append(f"{name[:width]:{width}}  {snr:>6}  {bearing:>13}  {words}")
    return lines + _fix_lines(snapshot)


def _fix_lines(snapshot: Snapshot) -> list[str]:
    if snapshot.silence is None:
        return ["No fix yet."]
    if snapshot.is_stale:
        return [f"No fix for {duration_words(snapshot.silence)}."]
    current = [signal for signal in snapshot.signals if is_current(snapshot, signal)]
    lines = [line for signal in current for line in _lines_of(snapshot, signal)]
    lines = lines or ["No signal is heard."]
    if len(lines) > _MAX_FIX_LINES:
        lines[_MAX_FIX_LINES - 1 :] = [f"and {len(lines) - _MAX_FIX_LINES + 1} more"]
    warnings = dict.fromkeys(text for signal in current for text in signal.fix.warnings)
    return lines + [f"Warning: {text}" for text in list(warnings)[:3]]


def _lines_of(snapshot: Snapshot, signal: SignalState) -> list[str]:
    fix = signal.fix
    name = f"{fix.frequency / 1e6:.4f} MHz" if fix.frequency else f"window {fix.window}"
    texts = [_describe_source(source) for source in fix.sources]
    if not (texts and is_heard(snapshot, signal)):
        texts.append(status_words(snapshot, signal))
    return [f"{name}: {text}" for text in texts]


def _describe_source(source: Source) -> str:
    if source.position is None:
        words = f"azimuth {_angle(source.azimuth or 0.0, source.azimuth_error)}"
    elif source.lat is None:
        words = f"{source.position[0]:.1f} m east, {source.position[1]:.1f} m north"
    else:
        words = f"{source.lat:.6f}, {source.lon:.6f}"
    if source.ellipse:
        words += f" +-{source.ellipse.semi_major:.1f} m"
    track = "" if source.id is None else f", track {source.id}"
    return f"{words}, {source.snr_db:.0f} dB{track}"


def _angle(degrees: float, error: float | None) -> str:
    return f"{degrees:.1f} +-{max(error or 0, 0.1):.1f}"
