"""Names, colours and describes sources, in the same way for the map and for the compass."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..model.fix import LOWEST_SNR_DB, Fix, SiteReport, Source, height_error
from ..model.search import Search
from .shapes import FAINT, SOURCE_COLOURS

_MIN_TRACK_FIXES = 4
"""An ended track with fewer fixes is taken for an outlier, and hidden while any source is shown."""
_MAX_SIGNALS = 200


@dataclass
class StyledSource:
    """A source with the name and colour under which it is drawn."""

    source: Source
    name: str
    colour: str


def shown_sources(fix: Fix) -> list[StyledSource]:
    """Names the sources by track or by position. Names by strength would swap between equals."""
    if all(source.id is not None for source in fix.sources):
        tracked = sorted(fix.sources, key=lambda source: source.id or 0)
        return [
            StyledSource(source, f"#{source.id}", _colour((source.id or 0) - 1))
            for source in tracked
        ]
    # Sort along a slanted axis, since sources in a row or column would tie on east or north.
    ordered = sorted(fix.sources, key=lambda source: source.point[0] + 0.3 * source.point[1])
    return [
        StyledSource(source, chr(ord("A") + index), _colour(index))
        for index, source in enumerate(ordered)
    ]


def shown_signals(fixes: Sequence[Fix]) -> list[StyledSource]:
    """The sources of each signal's newest fix that has any, in order of frequency."""
    newest = {fix.signal: fix for fix in fixes if fix.sources}
    return [
        StyledSource(
            source,
            f"{(fix.frequency or 0) / 1e6:.3f} MHz" + (f" ({rank + 1})" if rank else ""),
            _colour((source.id or fix.signal or 0) - 1),
        )
        for fix in sorted(newest.values(), key=lambda fix: fix.frequency or 0)
        for rank, source in enumerate(fix.sources)
    ]


class NewestOfSignals:
    """Keeps each signal's newest located fix, so that a rare burst outlasts the map's trail."""

    def __init__(self) -> None:
        self._fixes: dict[int, Fix] = {}

    def add(self, fix: Fix) -> None:
        if fix.signal is not None and fix.sources:
            self._fixes.pop(fix.signal, None)
            self._fixes[fix.signal] = fix
            if len(self._fixes) > _MAX_SIGNALS:
                del self._fixes[next(iter(self._fixes))]

    def after(self, trail: Sequence[Fix], windows: float = math.inf) -> list[Fix]:
        """`trail`, followed by each signal's newest fix from the last `windows` windows."""
        newest = list(self._fixes.values())
        recent = [fix for fix in newest if abs(newest[-1].window - fix.window) <= windows]
        return [*(fix for fix in trail if fix not in recent), *recent]


def trails(
    earlier: Sequence[Fix], shown: list[StyledSource]
) -> Iterator[tuple[str, np.ndarray, bool]]:
    """Each trail's colour and points, and whether it is one track to be joined by a line."""
    tracks = defaultdict(list)
    for fix in earlier:
        for source in fix.sources:
            tracks[source.id].append(source.point)
    dots = tracks.pop(None, [])
    present = {entry.source.id: entry for entry in shown}
    for identity, points in tracks.items():
        if entry := present.get(identity):
            yield entry.colour, np.array([*points, entry.source.point]), True
        elif len(points) >= _MIN_TRACK_FIXES or not shown:
            dots += points
    if dots:
        yield FAINT, np.array(dots), False


def with_source_names(warning: str, fix: Fix, shown: list[StyledSource]) -> str:
    """Replaces "source N" in a warning, which counts by strength, with the name on the map."""
    names = {
        str(number): entry.name
        for number, source in enumerate(fix.sources, start=1)
        for entry in shown
        if entry.source is source
    }
    return re.sub(r"(?<=\bsource )\d+\b", lambda found: names.get(found[0], found[0]), warning)


def hears_only_noise(report: SiteReport) -> bool:
    """Whether the site measured no signal at all, which the estimator reports as LOWEST_SNR_DB."""
    return report.snr_db is not None and report.snr_db <= LOWEST_SNR_DB


def strength(report: SiteReport) -> str:
    if report.snr_db is None:
        return ""
    return "no signal" if hears_only_noise(report) else f"{round(report.snr_db)} dB"


def brief_description(entry: StyledSource) -> str:
    """A description in one line, since a band may hold many signals."""
    source = entry.source
    if source.position is None:
        return f"{entry.name}  azimuth {_angle(source.azimuth, source.azimuth_error)}"
    error = source.ellipse.semi_major if source.ellipse else 0.0
    east, north, spread = (f"{x:.{_decimals(error)}f}" for x in (*source.position[:2], error))
    return f"{entry.name}  {east} E, {north} N ± {spread} m"


def description(entry: StyledSource, search: Search) -> str:
    source = entry.source
    if source.position is None:
        where = f"azimuth {_angle(source.azimuth, source.azimuth_error)}"
        if 1 in search.free:
            where += f"\n    elevation {_angle(source.elevation, source.elevation_error)}"
        return f"{entry.name}  {where}\n    SNR {round(source.snr_db)} dB"
    error = source.ellipse.semi_major if source.ellipse else 0.0
    decimals = _decimals(error)
    east, north, up = source.position
    lines = [f"{entry.name}  {east:.{decimals}f} m east, {north:.{decimals}f} m north"]
    if source.lat is not None and source.lon is not None:
        lines.append(geodetic_text(source.lat, source.lon))
    lines.append(f"± {error:.{decimals}f} m, SNR {round(source.snr_db)} dB")
    if 2 in search.free:
        lines.append(f"{up:.{decimals}f} ± {height_error(source):.{decimals}f} m up")
    return "\n    ".join(lines)


def geodetic_text(lat: float, lon: float) -> str:
    return f"{abs(lat):.6f}° {'NS'[lat < 0]}, {abs(lon):.6f}° {'EW'[lon < 0]}"


def _angle(degrees: float | None, error: float | None) -> str:
    decimals = _decimals(error or 1.0)
    return f"{degrees:.{decimals}f}°" + (f" ± {error:.{decimals}f}°" if error else "")


def _decimals(error: float) -> int:
    """The decimal places that show two significant digits of the error."""
    return min(max(1 - math.floor(math.log10(error)), 0), 3) if 0 < error < math.inf else 1


def _colour(index: int) -> str:
    return SOURCE_COLOURS[index % len(SOURCE_COLOURS)]
