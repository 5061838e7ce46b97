"""The scores of a study as a table to read, and as rows for CSV."""

from collections.abc import Sequence
from typing import Any

from ..model.scores import LENGTHS, SCORES_VERSION, Conditions, Score

_HEADINGS = {
    "rms_error": "error",
    "bound": "bound",
    "ratio": "ratio",
    "ratio_kept": "kept",
    "lost": "lost",
    "coverage": "ellipse",
    "right_count": "count",
    "false_alarms": "false",
    "warned": "warned",
    "misleading": "misled",
    "median_error": "median",
    "p90_error": "90%",
    "ellipse_radius": "radius",
}
_WIDTH = 8


def score_rows(conditions: Conditions, scores: Sequence[Score]) -> list[dict[str, Any]]:
    """One CSV row for each score. New columns go last, as programs may read them by position."""
    first = {"version": SCORES_VERSION, **vars(conditions)}
    last = {"windows": first.pop("windows")}
    return [first | vars(score) | last for score in scores]


def score_table(scores: Sequence[Score]) -> str:
    shown = [name for name in _HEADINGS if any(getattr(s, name) is not None for s in scores)]
    width = max(len(label) for label in ["method", *(score.method for score in scores)])
    lines = ["method".ljust(width) + "".join(_HEADINGS[name].rjust(_WIDTH) for name in shown)]
    for score in scores:
        cells = "".join(_cell(name, getattr(score, name)).rjust(_WIDTH) for name in shown)
        lines.append(
            score.method.ljust(width) + (f"  refused: {score.refused}" if score.refused else cells)
        )
    return "\n".join(lines)


def legend(unit: str) -> str:
    return (
        f"error, bound: RMS, in {unit}. ratio: RMS of each error over its bound. kept: the same "
        "without the lost.\nlost: missing or over 4 bounds off. ellipse: holds the truth. "
        "count: right. false: too many sources.\n"
        "misled: no warning, though the truth is outside twice the ellipse.\n"
        f"median, 90%: of the errors, in {unit}; a missing source counts as infinitely far off.\n"
        "radius: of a circle as large as the median 95% ellipse."
    )


def _cell(name: str, value: float | None) -> str:
    if value is None:
        return "-"
    if name in (*LENGTHS, "ratio", "ratio_kept"):
        if 1e4 <= value < 1e7:
            return f"{value:.0f}"
        return f"{value:.2f}" if 0.1 <= value < 1e4 else f"{value:.2g}"
    return f"{value:.1%}"
