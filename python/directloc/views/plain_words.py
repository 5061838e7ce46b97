"""Describes the state of sites and signals in plain words, for the web page and the terminal."""

from __future__ import annotations

from dataclasses import dataclass, replace

from ..model.fix import (
    NO_HEADING,
    NO_POSITION,
    NOT_HEARD,
    TURNING,
    VAGUEST_BEARING,
    Fix,
    SiteReport,
)
from ..model.site import Site
from .hearing import strongest_level
from .situation import SignalState, Snapshot
from .sources import hears_only_noise

GOOD, DOUBTFUL, BAD = "good", "doubtful", "bad"
_MIN_TRUST = 0.5
# One wave that is this many dB over the noise always gives a bearing.
_AMPLE_SNR_DB = 0.0
_NOTHING_YET = "Nothing has come from it yet."
_HEARS_NOTHING = "Working, and hears no signal."
_MISSES_SIGNAL = "Working, but it does not hear this signal."
_NO_FAULTS = (NOT_HEARD, NO_POSITION, NO_HEADING, TURNING)
_NEEDS_WORDS = {
    "position": "The radio works, but there is no GPS position.",
    "heading": "The radio works. Drive a little, so that the GPS shows the car's heading.",
}
_STATUS_WORDS = {
    "no-range": "Heard, but the bearings do not cross",
    "no-fit": "Heard, but it fits no place",
    "no-signal": "Heard a moment ago",
    "too-few-sites": "Too few sites to place it",
    "bad-input": "No site has usable samples",
}


@dataclass(frozen=True)
class Health:
    """One site's status. `state` is GOOD, DOUBTFUL or BAD, and `words` explains it in a sentence.

    Angles are in degrees.
    """

    state: str
    words: str
    snr_db: float | None = None
    bearing: float | None = None
    bearing_error: float | None = None
    needs: str | None = None
    """What a moving site lacks, "position" or "heading", before its bearings can be placed."""


def status_words(snapshot: Snapshot, signal: SignalState) -> str:
    fix, heard_at = signal.fix, signal.hearing.heard_at
    is_silence = fix.status in ("ok", "no-range", "no-fit", "no-signal")
    if (is_silence or not is_current(snapshot, signal)) and not is_heard(snapshot, signal):
        if heard_at is None:
            return "Nothing stands out of the noise"
        return f"Last heard {duration_words(snapshot.now - heard_at)} ago"
    if fix.sources:
        return "Located"
    if any(site.reason in (NO_POSITION, NO_HEADING) for site in fix.sites):
        return "Heard, but not yet placed"
    if fix.status == "no-range" and all(site.bearing is None for site in fix.sites):
        return "Heard, but not well enough to place it"
    return _STATUS_WORDS.get(fix.status, fix.status)


def duration_words(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.0f} h"


def leading_signal(snapshot: Snapshot) -> SignalState | None:
    """The signal to show by default: a current one, located if possible, and then the strongest."""

    def rank(signal: SignalState) -> tuple[bool, bool, float]:
        level = strongest_level(signal.fix)
        return (
            is_current(snapshot, signal),
            bool(signal.located),
            -999.0 if level is None else level,
        )

    return max(snapshot.signals, key=rank, default=None)


def is_current(snapshot: Snapshot, signal: SignalState) -> bool:
    return snapshot.now - signal.updated_at <= snapshot.stale_after


def is_heard(snapshot: Snapshot, signal: SignalState) -> bool:
    """Whether it is on the air. The fix of a whole run counts as heard if any window was."""
    heard_at = signal.hearing.heard_at
    return heard_at is not None and (
        bool(signal.title) or snapshot.now - heard_at <= snapshot.stale_after
    )


def health_of(site: Site, snapshot: Snapshot, signal: SignalState | None) -> Health:
    """The site's status, with its SNR and bearing for `signal`."""
    name = site.name
    troubles = " ".join(map(_sentence, snapshot.troubles.get(name, ())))
    refusal = f" The centre {snapshot.refusal}." if snapshot.refusal else ""
    needs = _pose_needed(site, snapshot)
    if why := snapshot.left_out.get(name):
        return Health(BAD, troubles or _sentence(why.removeprefix(f"site {name} is ")) + refusal)
    if snapshot.silence is None:
        return Health(BAD if troubles else DOUBTFUL, troubles or _NOTHING_YET + refusal)
    if snapshot.is_stale:
        silence = f"Nothing has come from it for {duration_words(snapshot.silence)}."
        return Health(BAD, troubles or silence + refusal)
    report = _report_of(name, signal.fix if signal else None)
    is_fresh = signal is not None and is_current(snapshot, signal)
    current_report = report if is_fresh else _report_of(name, snapshot.newest)
    if current_report and not current_report.used and current_report.reason not in _NO_FAULTS:
        return Health(BAD, troubles or f"Left out: {current_report.reason}.")
    health = _reception(site, report, signal, is_fresh)
    if troubles or needs:
        words = troubles or _NEEDS_WORDS[needs or ""]
        return replace(health, state=DOUBTFUL, words=words, needs=needs)
    return health


def _pose_needed(site: Site, snapshot: Snapshot) -> str | None:
    last = snapshot.last_positions.get(site.name)
    if not site.moves or snapshot.has_ended:
        return None
    if last is None or site.name in snapshot.lost_positions:
        return "position"
    return "heading" if last.heading is None else None


def _reception(
    site: Site, report: SiteReport | None, signal: SignalState | None, is_fresh: bool
) -> Health:
    """What a site that has no fault hears of the signal."""
    if not (signal and report) or signal.fix.status == "no-signal":
        return Health(GOOD, _HEARS_NOTHING)
    if signal.fix.from_memory and signal.hearing.was_heard_alone:
        return Health(GOOD, _HEARS_NOTHING, None, report.bearing, report.bearing_error)
    # A moving site's old bearing would be drawn from its present position.
    is_silent = site.moves and (report.snr_db is None or not is_fresh)
    if is_silent or report.reason == NOT_HEARD or hears_only_noise(report):
        others_hear = is_fresh and strongest_level(signal.fix) is not None
        return Health(GOOD, _MISSES_SIGNAL if others_hear else _HEARS_NOTHING)
    if (report.bearing_error or 0) >= VAGUEST_BEARING:
        is_weak = (report.snr_db or 0) < _AMPLE_SNR_DB
        why = "it hears too little to take a bearing" if is_weak else "echoes hide the bearing"
        return Health(GOOD if site.moves else DOUBTFUL, f"Working, but {why}.", report.snr_db)
    figures = report.snr_db, report.bearing, report.bearing_error
    if report.trust is None or report.trust >= _MIN_TRUST:
        return Health(GOOD, "Working.", *figures)
    if site.moves:
        # In a town this is so for most of the way, and the fix allows for it.
        return Health(GOOD, "Working. Just now it probably hears a reflection.", *figures)
    doubt = "Its bearing is doubtful. It may hear a reflection, or be turned."
    return Health(DOUBTFUL, doubt, *figures)


def _report_of(name: str, fix: Fix | None) -> SiteReport | None:
    return next((site for site in fix.sites if site.name == name), None) if fix else None


def _sentence(text: str) -> str:
    return text[:1].upper() + text[1:].rstrip(".") + "."
