"""The columns in which loggers mark a row: with its hemispheres, or as having no fix."""

import re

FIX_TITLES = {"valid", "is valid", "validity", "fix", "has fix", "status", "mode", "quality"}
FIX_TITLES |= {f"fix {word}" for word in ("mode", "type", "quality", "status", "valid", "ok")}
_NO_FIX = re.compile(
    r"no[ _-]?fix.*|none|no|n|false|invalid|void|v|dr|estimated.*|dead.reckon.*|-1(\.0)?"
)
# Where 0 in every row of these means that the logger does not fill the column.
_OPTIONAL_TITLES = ("status", "mode", "quality")
_HEMISPHERES = {"lat": {"n", "s", "north", "south"}, "lon": {"e", "w", "east", "west"}}


def rows_without_fix(title: str, cells: list[str]) -> set[int]:
    """The rows that a column of `FIX_TITLES` marks as having no fix. Its cells are lower case."""
    values = [cell.removesuffix(".0") for cell in cells]
    used = set(values)
    codes = set() if title in _OPTIONAL_TITLES and used <= {"", "0", "-1"} else {"0"}
    # 1 is a fix in NMEA's quality, where 6 is dead reckoning. It is none in a count of dimensions.
    if "quality" in title:
        codes.add("6")
    elif "status" not in title and (
        "3" in used or (title.endswith(("mode", "type")) and "2" in used)
    ):
        codes.add("1")
    return {row for row, value in enumerate(values) if value in codes or _NO_FIX.fullmatch(value)}


def hemisphere_column(
    name: str, index: int, titles: list[str], columns: list[list[str]]
) -> list[str] | None:
    """The column of letters that goes with "lat" or "lon" at `index`, if there is one.

    It holds only that axis's hemispheres, and stands next to it or says so in its title.
    """
    for at, (title, cells) in enumerate(zip(titles, columns, strict=True)):
        belongs = abs(at - index) == 1 or re.search(
            rf"{name}|hemi|^n.*\bs|^e.*\bw|^ns$|^ew$", title
        )
        if belongs and any(cells) and set(cells) - {""} <= _HEMISPHERES[name]:
            return cells
    return None
