"""Describes the state of sites and signals in plain words, for the web page and the terminal."""

from __future__ import annotations

from dataclasses import dataclass

from ..model.fix import NOT_HEARD, VAGUEST_BEARING, Fix, SiteReport
from .situation import SignalState, Snapshot
from .sources import hears_only_noise

GOOD, DOUBTFUL, BAD = "good", "doubtful", "bad"
_MIN_TRUST = 0.5
_NOTHING_YET = "Nothing has come from it yet."
_COMPASS = (
    "north",
    "north-east",
    "east",
    "south-east",
    "south",
    "south-west",
    "west",
    "north-west",
)
_RELATIVE_DIRECTIONS = (
    *("straight on", "ahead and to the right", "to the right", "back and to the right"),
    *("back the way you came", "back and to the left", "to the left", "ahead and to the left"),
)
_STATUS_WORDS = {
    "no-range": "Heard, but the bearings do not cross",
    "no-fit": "Heard, but it fits no place",
    "no-signal": "Nothing stands out of the noise",
    "too-few-sites": "Too few sites to place it",
    "bad-input": "No site has usable samples",
}


@dataclass(frozen=True)
class Health:
    """One site's status. `state` is GOOD, DOUBTFUL or BAD, and `words` explains it in a sentence.

    `drive_towards` is the course advised for a moving site, and `advice` says it in words. Angles
    are in degrees.
    """

    state: str
    words: str
    snr_db: float | None = None
    bearing: float | None = None
    bearing_error: float | None = None
    drive_towards: float | None = None
    advice: str | None = None


def status_words(fix: Fix) -> str:
    if fix.status == "no-range" and all(site.bearing is None for site in fix.sites):
        return "Heard, but not well enough to place it"
    return "Located" if fix.sources else _STATUS_WORDS.get(fix.status, fix.status)


def strongest_level(fix: Fix) -> float | None:
    """The highest SNR at any site, in dB, or None if no site receives the signal."""
    levels = (site.snr_db for site in fix.sites if not hears_only_noise(site))
    return max((level for level in levels if level is not None), default=None)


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


def health_of(name: str, snapshot: Snapshot, signal: SignalState | None) -> Health:
    """The status of the site `name`, with its SNR and bearing for `signal`."""
    troubles = " ".join(map(_sentence, snapshot.troubles.get(name, ())))
    refusal = f" The centre {snapshot.refusal}." if snapshot.refusal else ""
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
    if current_report and not current_report.used and current_report.reason != NOT_HEARD:
        return Health(BAD, troubles or f"Left out: {current_report.reason}.")
    is_silent = (signal and signal.fix.status == "no-signal") or (
        report and hears_only_noise(report)
    )
    if not (signal and report and report.used) or is_silent:
        reception = (
            "but it does not hear this signal"
            if signal and signal.fix.sources
            else "and hears no signal"
        )
        return Health(DOUBTFUL if troubles else GOOD, troubles or f"Working, {reception}.")
    state, words = _bearing_status(report)
    if troubles:
        state, words = DOUBTFUL, troubles
    # Omit a moving site's old bearing, which would be drawn from the site's present position.
    has_moved_on = report.position is not None and not is_fresh
    if report.bearing is None or (report.bearing_error or 0) >= VAGUEST_BEARING or has_moved_on:
        return Health(state, words, report.snr_db)
    bearing = report.bearing, report.bearing_error
    if report.drive_towards is None or snapshot.has_ended:
        return Health(state, words, report.snr_db, *bearing)
    advice = driving_words(report.drive_towards, report.heading)
    return Health(state, words, report.snr_db, *bearing, report.drive_towards, advice)


def driving_words(course: float, heading: float | None) -> str:
    words = f"Drive {_COMPASS[round(course / 45) % 8]}"
    return (
        words
        if heading is None
        else f"{words}, {_RELATIVE_DIRECTIONS[round((course - heading) / 45) % 8]}"
    )


def _bearing_status(report: SiteReport) -> tuple[str, str]:
    if (report.bearing_error or 0) >= VAGUEST_BEARING:
        return DOUBTFUL, "Working, but it hears too little to take a bearing."
    if report.trust is not None and report.trust < _MIN_TRUST:
        return DOUBTFUL, "Its bearing is doubtful. It may hear a reflection, or be turned."
    return GOOD, "Working."


def _report_of(name: str, fix: Fix | None) -> SiteReport | None:
    return next((site for site in fix.sites if site.name == name), None) if fix else None


def _sentence(text: str) -> str:
    return text[:1].upper() + text[1:].rstrip(".") + "."
