"""Numbers as people write them: with units, digit groups, or degrees, minutes and seconds."""

import math
import re
import unicodedata
from dataclasses import dataclass
from decimal import Decimal

from ..model.errors import DirectlocError


@dataclass(frozen=True)
class Units:
    """The units in which one kind of quantity may be written."""

    shown: str
    """The units to name in a message; the first is that of a bare number."""
    scales: dict[str, float]
    """Each unit's factor, by lower-case spelling. Case is ignored: nobody means millihertz."""


def _by_spelling(*entries: tuple[str, float]) -> dict[str, float]:
    return {name: scale for names, scale in entries for name in names.split()}


PLAIN = Units("no unit", {})
HERTZ = Units(
    "Hz, kHz, MHz or GHz",
    _by_spelling(
        ("hz s/s sps", 1),
        ("k khz ks/s ksps", 1e3),
        ("m mhz ms/s msps", 1e6),
        ("g ghz gs/s gsps", 1e9),
    ),
)
METRES = Units(
    "m, mm, cm, km, in or ft",
    _by_spelling(
        ("m metre metres meter meters", 1),
        ("mm", 1e-3),
        ("cm", 1e-2),
        ("km", 1e3),
        ("in inch inches", 0.0254),
        ("ft foot feet", 0.3048),
    ),
)
SECONDS = Units(
    "s, ms, us or ns",
    _by_spelling(
        ("s sec", 1), ("ms", 1e-3), ("us μs", 1e-6), ("ns", 1e-9), ("ps", 1e-12), ("min", 60)
    ),
)
DEGREES = Units("deg or rad", _by_spelling(("° deg degree degrees", 1), ("rad", 180 / math.pi)))
SPEED = Units("m/s, km/h or km/s", _by_spelling(("m/s", 1), ("km/h", 1 / 3.6), ("km/s", 1e3)))
DECIBELS = Units("dB", {"db": 1})

# Word processors and web pages put these in place of a hyphen, quotes and a degree sign.
_LOOKALIKES = str.maketrans(
    dict.fromkeys("\u2212\u2013\u2010\u2011", "-")
    | dict.fromkeys("\u2018\u2019\u2032\u00b4", "'")
    | dict.fromkeys("\u201c\u201d\u2033", '"')
    | dict.fromkeys("\u00ba\u02da", "°")
)
_NUMBER = re.compile(r"([+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d{1,3})?)\s*(\D*)")
# Digits grouped in thousands. A single comma could be a decimal comma, so commas count as grouping
# only if there are several, or if a decimal point follows.
_GROUPED = re.compile(
    r"[+-]?[1-9]\d{0,2}(?:(?:[ _']\d{3})+|(?:,\d{3}){2,}|,\d{3}(?=\.))(?![\d,])|[+-]?\d+(?:_\d+)+"
)
_PART = r"(\d+(?:\.\d+)?)"
_SEXAGESIMAL = re.compile(
    rf"([+-]?){_PART}(?:\s*(?:°|deg|d|:)\s*|\s+){_PART}"
    rf"(?:(?:\s*(?:'|m|:)\s*|\s+){_PART}\s*(?:\"|''|s)?|\s*')?"
)
_LAT_LON_PATTERNS = (
    r"([^,;/]+)[,;/]([^,;/]+)",
    r"([nsew][^nsew]+)([nsew][^nsew]+)",
    r"([^nsew]+[nsew])([^nsew]+[nsew])",
    r"(\S+)\s+(\S+)",
)


def parse_number(text: str, units: Units = PLAIN) -> float:
    """Parses a finite number, and converts it to the base unit of `units`. "045" is 45."""
    normalised = _normalised(text)
    if units is DEGREES and (parts := _SEXAGESIMAL.fullmatch(normalised)):
        return _degrees(text, *parts.groups())
    if grouped := _GROUPED.match(normalised):
        normalised = re.sub(r"[ _',]", "", grouped[0]) + normalised[grouped.end() :]
    if re.search(r"\d,\d", normalised):
        raise DirectlocError(
            f"{quoted(text)} has a comma; write decimals with a point, and thousands with nothing"
        )
    match = _NUMBER.fullmatch(normalised)
    if not match:
        raise DirectlocError(f"{quoted(text)} is not a number; write one such as 12.5 or 433.92e6")
    digits, unit = match.groups()
    if unit and unit not in units.scales:
        raise DirectlocError(f"{quoted(text)} has a unit that does not fit; use {units.shown}")
    # Multiply in decimal, so that "433.92 MHz" gives exactly the same float as 433.92e6.
    value = float(Decimal(digits) * Decimal(repr(units.scales.get(unit, 1))))
    if not math.isfinite(value):
        raise DirectlocError(f"{quoted(text)} is too large; check its exponent")
    return value


def parse_coordinate(text: str, hemispheres: str) -> float:
    """Degrees of latitude (`hemispheres` "NS") or longitude ("EW")."""
    normalised = _normalised(text)
    marked = re.fullmatch(r"([nsew])\s*([\d+-].*)", normalised)
    letter, number = marked.groups() if marked else ("", normalised)
    if not marked and (marked := re.fullmatch(r"(.*[\d°'\"\s])([nsew])", normalised)):
        number, letter = marked.groups()
    if letter == "s" and re.search(r"\dm", number) and number[-1].isdigit():
        raise DirectlocError(f"in {quoted(text)}, s may be seconds or south; write 48°06'30\"N")
    if letter and letter.upper() not in hemispheres:
        raise DirectlocError(
            f"{quoted(text)} should be {' or '.join(hemispheres)}; are lat and lon swapped?"
        )
    value = parse_number(number if letter else text, DEGREES)
    if letter and value < 0:
        raise DirectlocError(f"{quoted(text)} has both a sign and a hemisphere; keep one")
    return -value if letter in ("s", "w") else value


def split_place(text: str) -> tuple[str, str] | None:
    """The latitude and the longitude in a place as maps give it, such as "48.1, 11.5"."""
    normalised = _normalised(text).removeprefix("geo:").strip("()@ ")
    for pattern in _LAT_LON_PATTERNS:
        if match := re.fullmatch(pattern, normalised):
            first, second = (part.strip() for part in match.groups())
            # Two whole numbers are far more likely metres that lack their brackets.
            if re.search(r"[.°nsew]", first) and re.search(r"[.°nsew]", second):
                is_reversed = re.search("^[ew]|[ew]$", first) and re.search("^[ns]|[ns]$", second)
                return (second, first) if is_reversed else (first, second)
    return None


def quoted(text: str) -> str:
    """The user's text in quotes, shortened to fit a one-line message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def _normalised(text: str) -> str:
    if len(text) > 100:
        raise DirectlocError(f"{quoted(text)} is too long for a number; check the line")
    text = unicodedata.normalize("NFKC", text.translate(_LOOKALIKES)).strip().lower()
    return text[1:-1].strip() if len(text) > 2 and text[0] == text[-1] in "'\"" else text


def _degrees(text: str, sign: str, degrees: str, minutes: str, seconds: str | None) -> float:
    has_inner_fraction = "." in degrees or (seconds is not None and "." in minutes)
    if has_inner_fraction or float(minutes) >= 60 or float(seconds or 0) >= 60:
        raise DirectlocError(
            f"{quoted(text)} is not an angle; minutes and seconds are below 60, "
            "and only the last part has decimals"
        )
    value = float(degrees) + float(minutes) / 60 + float(seconds or 0) / 3600
    return -value if sign == "-" else value
