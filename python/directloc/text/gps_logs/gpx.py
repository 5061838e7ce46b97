"""Reads GPX, even where a logger was cut off in the middle of it."""

import math
from html.parser import HTMLParser

from ...model.errors import DirectlocError, warn
from .log import Log, LoggedPoint, logged_time

# In order of preference.
_POINT_TAGS = ("trkpt", "rtept", "wpt")


def read_gpx(path: str, text: str) -> Log:
    """Reads the file's tracks, or else its routes or waypoints. Points need a time."""
    parser = _Parser()
    try:
        parser.feed(text)
    except AssertionError:
        raise DirectlocError(f"{path} is not valid GPX; export it again") from None
    if parser.open_documents:
        warn(f"{path} is cut off, so it is read as far as it goes")
    if parser.damaged:
        warn(f"{path}: {parser.damaged} of its points are damaged, and are left out")
    with_places = (each for each in parser.points.values() if any(point.place for point in each))
    return Log(path, next(with_places, []))


class _Parser(HTMLParser):
    """Collects the points. Unlike an XML parser, this one carries on after damage."""

    def __init__(self) -> None:
        super().__init__()
        self.points: dict[str, list[LoggedPoint]] = {tag: [] for tag in _POINT_TAGS}
        self.damaged = self.open_documents = 0
        self._fields: dict[str, str] = {}
        self._text = ""

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        tag, self._text = tag.rpartition(":")[2], ""
        self.open_documents += tag == "gpx"
        if tag in _POINT_TAGS:
            self._fields = {name: value or "" for name, value in attrs}
        elif tag in ("trkseg", "rte"):
            # GPX starts a new segment where reception was lost.
            self.points["rtept" if tag == "rte" else "trkpt"].append(LoggedPoint())

    def handle_data(self, data: str) -> None:
        self._text += data

    def unknown_decl(self, data: str) -> None:
        self._text += data.removeprefix("CDATA[")

    def handle_endtag(self, tag: str) -> None:
        tag = tag.rpartition(":")[2]
        self.open_documents -= tag == "gpx"
        if tag not in _POINT_TAGS:
            # Extensions come last, so they cannot replace a field of the same name.
            self._fields.setdefault(tag, self._text.strip())
            return
        fields, self._fields = self._fields, {}
        # A phone may add places from its mobile network, which are hundreds of metres off.
        if not fields.get("time") or fields.get("src") == "network":
            return
        time = logged_time(fields["time"])
        lat, lon, height, geoid = (
            _number(fields.get(name, "")) for name in ("lat", "lon", "ele", "geoidheight")
        )
        if fields.get("fix") == "none":
            self.points[tag].append(LoggedPoint())
        elif time is None or lat is None or lon is None:
            self.damaged += 1
        else:
            height = None if height is None else height + (geoid or 0)
            self.points[tag].append(LoggedPoint(time, (lat, lon), height))


def _number(text: str) -> float | None:
    try:
        return value if math.isfinite(value := float(text)) else None
    except ValueError:
        return None
