"""Reads GPS logs in GPX and NMEA 0183."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime, timezone
from typing import Any

from ..model.errors import DirectlocError, warn
from ..model.times import EPOCH

_DAY = 86_400
# Apps put their own time stamp before or after a sentence.
_SENTENCE = re.compile(r"\$[A-Z]{2}(?:RMC|GGA|GLL|ZDA|HDT),[^*$\n]*(?:\*[0-9A-Fa-f]{2})?")
# These GGA qualities, and these RMC or GLL modes, mark a position that is invalid, dead-reckoned or
# entered by hand.
_GGA_WITHOUT_FIX, _MODES_WITHOUT_FIX = (None, 0, 6, 7), ("N", "E", "M")


@dataclass
class LoggedPoint:
    """One entry of a log: seconds, a place, a height in metres and a heading in degrees."""

    time: float
    place: tuple[float, float] | None = None
    """Latitude and longitude, or east and north. None: the logger had no fix."""
    height: float | None = None
    heading: float | None = None


@dataclass(frozen=True)
class Log:
    """The points of a GPS log. If `geodetic`, their places are latitude and longitude."""

    path: str
    points: list[LoggedPoint]
    geodetic: bool = True


def read_gpx(path: str, text: str) -> Log:
    """Reads the file's tracks, or else its routes or waypoints. Points need a time."""
    import gpxpy
    from gpxpy.gpx import GPXException

    if not re.search(r"<gpx\b", text):
        raise DirectlocError(f"{path} is XML but not GPX; export the track as GPX, NMEA or CSV")
    try:
        # The text is decoded already, whatever encoding it declares.
        gpx = gpxpy.parse(re.sub(r"<\?xml[^>]*>", "", text, count=1))
    except (GPXException, ValueError) as error:
        cause = " ".join(str(error).split())[:100]
        raise DirectlocError(f"{path} is not valid GPX ({cause}); export it again") from None
    segments = [segment.points for track in gpx.tracks for segment in track.segments]
    for choice in (segments, [route.points for route in gpx.routes], [gpx.waypoints]):
        if points := [point for segment in choice for point in _segment(segment)]:
            break
    return Log(path, points)


def _segment(entries: Any) -> Iterator[LoggedPoint]:
    timed = [entry for entry in entries if entry.time]
    for entry in timed:
        place = None if entry.type_of_gpx_fix == "none" else (entry.latitude, entry.longitude)
        height = entry.elevation and entry.elevation + (entry.geoid_height or 0)
        yield LoggedPoint(_seconds(entry.time), place, height)
    if timed:
        # GPX starts a new segment where reception was lost, so end each with a point without a fix.
        yield LoggedPoint(_seconds(timed[-1].time) + 1e-3)


def _seconds(moment: datetime) -> float:
    return (moment if moment.tzinfo else moment.replace(tzinfo=timezone.utc)).timestamp()


def is_nmea(text: str) -> bool:
    return _SENTENCE.search(text) is not None


def read_nmea(path: str, text: str) -> Log:
    """Places from RMC, GGA and GLL, the date from RMC or ZDA, and the heading from HDT."""
    import pynmea2

    points: list[LoggedPoint] = []
    midnight, damaged = None, 0
    sentences = _SENTENCE.findall(text)
    # If most sentences have a checksum, one without it was cut short.
    has_checksums = 2 * sum("*" in sentence for sentence in sentences) > len(sentences)
    for line in sentences:
        try:
            sentence = pynmea2.parse(line.strip(), check=has_checksums)
            _add_sentence(sentence, points)
            if midnight is None and points and _has_fix(sentence) and (day := _date(sentence)):
                days = (day - EPOCH.date()).days - points[-1].time // _DAY
                midnight = days * _DAY
        except (ValueError, TypeError, AttributeError):
            damaged += 1
    if damaged:
        warn(f"{path}: {damaged} of its {len(sentences)} sentences are damaged, and are left out")
    if midnight is None and any(point.place for point in points):
        raise DirectlocError(f"{path} has no date; set the logger to write RMC or ZDA sentences")
    for point in points:
        point.time += midnight or 0
    return Log(path, points)


def _add_sentence(sentence: Any, points: list[LoggedPoint]) -> None:
    """Adds an NMEA sentence to `points`. Times count from the midnight before the first one."""
    kind = sentence.sentence_type
    if kind == "HDT":
        if points and sentence.heading is not None:
            points[-1].heading = float(sentence.heading)
        return
    if not (clock := sentence.timestamp):
        if points:
            points.append(LoggedPoint(points[-1].time + 1e-3))
        return
    time = clock.hour * 3600 + clock.minute * 60 + clock.second + clock.microsecond / 1e6
    # A sentence has only the time of day, so take the day that is nearest to the previous point.
    time += _DAY * round((points[-1].time - time) / _DAY) if points else 0
    place = (sentence.latitude, sentence.longitude) if kind != "ZDA" and sentence.lat else None
    if not points or abs(points[-1].time - time) > 1e-4:
        if kind == "ZDA" and points:
            return
        points.append(LoggedPoint(time))
    if place and _has_fix(sentence):
        points[-1].place = place
        if kind == "GGA" and sentence.altitude is not None:
            points[-1].height = float(sentence.altitude) + float(sentence.geo_sep or 0)


def _has_fix(sentence: Any) -> bool:
    if sentence.sentence_type == "GGA":
        return sentence.gps_qual not in _GGA_WITHOUT_FIX
    mode = {"RMC": sentence.data[11:12], "GLL": sentence.data[6:7]}.get(sentence.sentence_type)
    return mode is None or (sentence.status == "A" and "".join(mode) not in _MODES_WITHOUT_FIX)


def _date(sentence: Any) -> date | None:
    if sentence.sentence_type == "ZDA":
        return date(sentence.year, sentence.month, sentence.day) if sentence.year else None
    return sentence.datestamp if sentence.sentence_type == "RMC" else None
