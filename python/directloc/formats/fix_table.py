"""Fixes as a table for people to read."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from ..model.fix import Fix, Source
from .timestamps import format_time

_MOST_NOTES = 50


@dataclass
class _Note:
    number: int
    windows: int = 0


class FixTable:
    """A row for each source. A warning is spelt out once, and rows then carry its number."""

    def __init__(self, explain: Callable[[str], None]) -> None:
        self._explain = explain
        self._titles: list[str] = []
        self._notes: dict[str, _Note] = {}
        self._windows = 0

    def rows(self, fix: Fix) -> str:
        self._windows += 1
        notes = ",".join(map(str, self._note_numbers(fix)))
        start = {"window": str(fix.window)}
        if fix.time is not None:
            start[f"{'time':>24}"] = format_time(fix.time)
        if not fix.sources:
            cells = "  ".join(cell.rjust(len(title)) for title, cell in start.items())
            return f"{cells}  {fix.status}{f'  (note {notes})' if notes else ''}\n"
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
            self._explain(f"of {self._windows} windows: {', '.join(counts)}")

    def _note_numbers(self, fix: Fix) -> list[int]:
        left_out = [f"site {s.name} is left out: {s.reason}" for s in fix.sites if not s.used]
        met: dict[int, _Note] = {}
        for text in (*fix.warnings, *left_out):
            kind = _without_figures(text, [site.name for site in fix.sites])
            if kind not in self._notes and len(self._notes) >= _MOST_NOTES:
                kind = text = "there are more warnings; the jsonl and csv formats have them all"
            if kind not in self._notes:
                self._notes[kind] = _Note(len(self._notes) + 1)
                self._explain(f"note {len(self._notes)}, from window {fix.window}: {text}")
            met[self._notes[kind].number] = self._notes[kind]
        for note in met.values():
            note.windows += 1
        return sorted(met)


def _without_figures(text: str, names: list[str]) -> str:
    """What two warnings of one kind share. Digits that name a site or a channel stay."""
    kept = "|".join([*map(re.escape, sorted(names, key=len, reverse=True)), r"channel \d+"])
    return re.sub(rf"(?<!\w)({kept})(?![\w.]\d|\w)|[-+]?\d[\d.]*(?:e[-+]?\d+)?", r"\1", text)


def _cells(number: int, source: Source) -> dict[str, str]:
    cells = {"source": str(number)} if source.id is None else {"track": str(source.id)}
    if source.position is None:
        cells["azimuth_deg"] = _figure(source.azimuth)
        cells["elevation_deg"] = _figure(source.elevation)
        cells["azimuth_95_deg"] = _figure(source.azimuth_error)
        cells["elevation_95_deg"] = _figure(source.elevation_error)
    else:
        titles = ("    east_m", "   north_m", "    up_m")
        cells |= dict(zip(titles, map(_figure, source.position), strict=True))
    if source.lat is not None and source.lon is not None:
        cells |= {"        lat": f"{source.lat:.7f}", "         lon": f"{source.lon:.7f}"}
    if ellipse := source.ellipse:
        axes = f"{_figure(ellipse.semi_major)} x {_figure(ellipse.semi_minor)}"
        cells |= {"   ellipse_95_m": axes, "axis_deg": f"{ellipse.orientation:.0f}"}
    return cells | {"snr_db": f"{source.snr_db:.1f}"}


def _figure(value: float | None) -> str:
    return "-" if value is None else f"{round(value, 2) + 0.0:.2f}"
