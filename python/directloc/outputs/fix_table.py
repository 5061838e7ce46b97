"""Fixes as a table for people to read."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from ..model.fix import VAGUEST_BEARING, Fix, Source, height_error
from ..model.times import format_time, is_calendar_time

_MAX_NOTES = 50


@dataclass
class _Note:
    """One kind of warning: its number in the table, and how many windows had it."""

    number: int
    windows: int = 0


class FixTable:
    """Formats fixes as lines of a table, with a row for each source.

    Each kind of warning goes to `write_note` once, as a numbered note, and rows cite its number.
    """

    def __init__(self, write_note: Callable[[str], None]) -> None:
        self._write_note = write_note
        self._titles: list[str] = []
        self._notes: dict[str, _Note] = {}
        self._windows, self._count_noun = 0, "windows"

    def rows(self, fix: Fix) -> str:
        self._windows += 1
        notes = ",".join(map(str, self._note_numbers(fix)))
        start = {"window": str(fix.window)}
        if fix.time is not None:
            start["time".rjust(24 if is_calendar_time(fix.time) else 12)] = format_time(fix.time)
        if fix.frequency:
            self._count_noun = "fixes"
            start["signal"], start["       MHz"] = str(fix.signal), f"{fix.frequency / 1e6:.4f}"
            start["width_kHz"] = f"{(fix.bandwidth or 0) / 1e3:.1f}"
        if not fix.sources:
            cells = "  ".join(cell.rjust(len(title)) for title, cell in start.items())
            heading = "  ".join([*start, "status\n"]) if self._windows == 1 else ""
            status = "  ".join(
                [fix.status, *_bearings(fix), *([f"(note {notes})"] if notes else [])]
            )
            return f"{heading}{cells}  {status}\n"
        lines = []
        for number, source in enumerate(fix.sources):
            row = start | _cells(number, source) | {"sync": fix.sync, "notes": notes}
            if list(row) != self._titles:
                self._titles = list(row)
                lines.append("  ".join(row))
            lines.append("  ".join(cell.rjust(len(title)) for title, cell in row.items()).rstrip())
        return "\n".join(lines) + "\n"

    def finish(self) -> None:
        if self._notes and self._windows > 1:
            counts = (f"note {note.number} in {note.windows}" for note in self._notes.values())
            self._write_note(f"of {self._windows} {self._count_noun}: {', '.join(counts)}")

    def _note_numbers(self, fix: Fix) -> list[int]:
        left_out = [f"site {s.name} is left out: {s.reason}" for s in fix.sites if not s.used]
        in_this_fix: dict[int, _Note] = {}
        for text in (*fix.warnings, *left_out):
            kind = _without_numbers(text, [site.name for site in fix.sites])
            if kind not in self._notes and len(self._notes) >= _MAX_NOTES:
                kind = text = "there are more warnings; the jsonl and csv formats have them all"
            if kind not in self._notes:
                self._notes[kind] = _Note(len(self._notes) + 1)
                self._write_note(f"note {len(self._notes)}, from window {fix.window}: {text}")
            in_this_fix[self._notes[kind].number] = self._notes[kind]
        for note in in_this_fix.values():
            note.windows += 1
        return sorted(in_this_fix)


def overall_table(fix: Fix, windows: int) -> str:
    """The fix that combines a whole run, as a small table."""
    title = f"Overall, from {windows} windows:"
    if fix.status != "ok":
        return " ".join([title, fix.status, *_bearings(fix)])
    if not fix.sources:
        return f"{title} no source stood still."
    rows = [_cells(number, source) for number, source in enumerate(fix.sources)]
    lines = ("  ".join(cell.rjust(len(name)) for name, cell in row.items()) for row in rows)
    return "\n".join([title, "  ".join(rows[0]), *lines])


def _bearings(fix: Fix) -> list[str]:
    return [
        f"{site.name} {site.bearing:.1f} +-{site.bearing_error:.1f} deg"
        for site in fix.sites
        if site.bearing is not None and (site.bearing_error or 0) < VAGUEST_BEARING
    ]


def _without_numbers(text: str, names: list[str]) -> str:
    """The warning without its numbers, so that warnings of one kind compare equal.

    Digits in a site's name or a channel's number are kept.
    """
    kept = "|".join([*map(re.escape, sorted(names, key=len, reverse=True)), r"channel \d+"])
    return re.sub(rf"(?<!\w)({kept})(?![\w.]\d|\w)|[-+]?\d[\d.]*(?:e[-+]?\d+)?", r"\1", text)


def _cells(number: int, source: Source) -> dict[str, str]:
    cells = {"source": str(number)} if source.id is None else {"track": str(source.id)}
    error = source.ellipse.semi_major if source.ellipse else source.azimuth_error
    formatted = partial(_format_number, decimals=_decimals(error))
    if source.position is None:
        cells["azimuth_deg"] = formatted(source.azimuth)
        cells["elevation_deg"] = formatted(source.elevation)
        cells["azimuth_95_deg"] = formatted(source.azimuth_error)
        if source.elevation_error:
            cells["elevation_95_deg"] = formatted(source.elevation_error)
    else:
        titles = ("    east_m", "   north_m", "    up_m")
        cells |= dict(zip(titles, map(formatted, source.position), strict=True))
    if source.lat is not None and source.lon is not None:
        cells |= {"        lat": f"{source.lat:.7f}", "         lon": f"{source.lon:.7f}"}
    if ellipse := source.ellipse:
        axes = f"{formatted(ellipse.semi_major)} x {formatted(ellipse.semi_minor)}"
        cells |= {"   ellipse_95_m": axes, "axis_deg": f"{ellipse.orientation:.0f}"}
    if height_error(source):
        cells["up_95_m"] = formatted(height_error(source))
    return cells | _motion(source) | {"snr_db": f"{source.snr_db:.1f}"}


def _motion(source: Source) -> dict[str, str]:
    if source.velocity is None:
        return {}
    if source.position is None:
        return {"azimuth_deg_s": _format_number(source.velocity[0])}
    east, north = source.velocity[:2]
    course = round(math.degrees(math.atan2(east, north))) % 360
    return {"speed_m_s": _format_number(math.hypot(east, north)), "course_deg": str(course)}


def _decimals(error: float | None) -> int:
    """Two decimals, or up to four if the error would otherwise round to zero, as it can indoors."""
    return 2 + sum(error < limit for limit in (0.1, 0.01)) if error else 2


def _format_number(value: float | None, decimals: int = 2) -> str:
    return "-" if value is None else f"{round(value, decimals) + 0.0:.{decimals}f}"
