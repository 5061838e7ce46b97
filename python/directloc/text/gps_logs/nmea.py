"""Reads NMEA 0183: places from RMC, GGA and GLL, dates from RMC and ZDA, and headings from HDT."""

import math
import re
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np

from ...model.errors import DirectlocError, warn
from ...model.times import EPOCH
from .log import Log, LoggedPoint

_DAY = 86_400
# Sentences may stand among an app's time stamps, or among a receiver's binary messages.
SENTENCE = re.compile(r"\$[A-Z]{2}(?:RMC|GGA|GLL|ZDA|HDT),[-+.,0-9A-Za-z ]*(?:\*[0-9A-Fa-f]{2})?")
# These GGA qualities, and these RMC or GLL modes, mark a position that is invalid, dead-reckoned or
# entered by hand.
_GGA_WITHOUT_FIX, _MODES_WITHOUT_FIX = (None, 0, 6, 7), ("N", "E", "M")
# Metres over three fixes, from which their direction is good enough to test a heading against.
_LEAST_CHORD = 1.0


@dataclass
class _Epoch:
    """The sentences that share a time of day."""

    clock: float
    """Seconds since midnight; NaN if the receiver does not know the time."""
    place: tuple[float, float] | None = None
    height: float | None = None
    day: int | None = None
    """Days since 1970."""
    tells_of_fix: bool = False
    """False if it has only a ZDA, which says nothing of whether there is a fix."""
    heading_before: float = math.nan
    """The last heading before its first sentence."""
    heading_after: float | None = None
    """The first heading after its first sentence."""


def read_nmea(path: str, text: str) -> Log:
    import pynmea2

    epochs: list[_Epoch] = []
    damaged, heading = 0, math.nan
    sentences = SENTENCE.findall(text)
    # If most sentences have a checksum, one without it was cut short.
    has_checksums = 2 * sum("*" in sentence for sentence in sentences) > len(sentences)
    for line in sentences:
        try:
            sentence = pynmea2.parse(line.strip(), check=has_checksums)
            if sentence.sentence_type == "HDT":
                heading = float(sentence.data[0] or math.nan)
                if epochs and epochs[-1].heading_after is None:
                    epochs[-1].heading_after = heading
            else:
                _add_sentence(sentence, epochs, heading)
                heading = math.nan
        except (ValueError, TypeError, AttributeError):
            damaged += 1
    if damaged:
        warn(f"{path}: {damaged} of its {len(sentences)} sentences are damaged, and are left out")
    fixes = [epoch for epoch in epochs if epoch.place]
    if not fixes:
        return Log(path, [])
    heading_leads = "HDT" in sentences[0] and "HDT" not in sentences[-1]
    values = zip(_times(path, epochs), _headings(fixes, heading_leads), strict=True)
    points = []
    for epoch in (each for each in epochs if each.tells_of_fix):
        # Without a fix, a receiver makes up its time.
        time, heading = next(values) if epoch.place else (math.nan, math.nan)
        points.append(LoggedPoint(time, epoch.place, epoch.height, heading))
    return Log(path, points)


def _add_sentence(sentence: Any, epochs: list[_Epoch], last_heading: float) -> None:
    kind, clock, stamp = sentence.sentence_type, math.nan, sentence.timestamp
    if stamp:
        clock = stamp.hour * 3600 + stamp.minute * 60 + stamp.second + stamp.microsecond / 1e6
    day, place = _day(sentence), None
    if kind != "ZDA" and stamp and sentence.lat and sentence.lon and _has_fix(sentence):
        place = sentence.latitude, sentence.longitude
    if not (epochs and abs(epochs[-1].clock - clock) < 1e-4):
        epochs.append(_Epoch(clock, heading_before=last_heading))
    epoch = epochs[-1]
    epoch.tells_of_fix |= kind != "ZDA"
    epoch.place = place or epoch.place
    if day is not None and stamp and (place or kind == "ZDA"):
        epoch.day = day
    if place and kind == "GGA" and sentence.altitude is not None:
        epoch.height = float(sentence.altitude) + float(sentence.geo_sep or 0)


def _has_fix(sentence: Any) -> bool:
    if sentence.sentence_type == "GGA":
        return sentence.gps_qual not in _GGA_WITHOUT_FIX
    mode = sentence.data[11:12] if sentence.sentence_type == "RMC" else sentence.data[6:7]
    return sentence.status == "A" and "".join(mode) not in _MODES_WITHOUT_FIX


def _day(sentence: Any) -> int | None:
    day = sentence.datestamp if sentence.sentence_type == "RMC" else None
    if sentence.sentence_type == "ZDA" and sentence.year:
        day = date(sentence.year, sentence.month, sentence.day)
    return (day - EPOCH.date()).days if isinstance(day, date) else None


def _times(path: str, epochs: list[_Epoch]) -> list[float]:
    """The Unix time of each fix. One without a date takes that of the nearer dated neighbour."""
    # A date that came without a fix may be made up, so it serves only if there is no other.
    is_lost = np.array([epoch.tells_of_fix and not epoch.place for epoch in epochs])
    is_trusted = np.array([bool(epoch.place) for epoch in epochs])
    is_trusted[1:] |= is_trusted[:-1] & ~is_lost[1:]
    has_day = np.array([epoch.day is not None for epoch in epochs])
    has_day &= is_trusted if (has_day & is_trusted).any() else True
    used = [epoch for epoch, dated in zip(epochs, has_day, strict=True) if epoch.place or dated]
    elapsed = np.unwrap([epoch.clock for epoch in used], period=_DAY)
    stated = np.array([math.nan if e.day is None else e.day * _DAY + e.clock for e in used])
    dated = np.flatnonzero(np.isfinite(stated))
    if not len(dated):
        raise DirectlocError(f"{path} has no date; set the logger to write RMC or ZDA sentences")
    following = np.searchsorted(dated, np.arange(len(used)))
    before, after = (dated[np.clip(following - n, 0, len(dated) - 1)] for n in (1, 0))
    nearer = np.where(abs(elapsed - elapsed[before]) < abs(elapsed - elapsed[after]), before, after)
    times = np.round(stated[nearer] + (elapsed - elapsed[nearer]), 6)
    return [time for time, epoch in zip(times.tolist(), used, strict=True) if epoch.place]


def _headings(fixes: list[_Epoch], heading_leads: bool) -> list[float]:
    """Each fix's heading, or NaN.

    HDT has no time, and receivers send it before or after its fix. The order is the one in which
    the headings clearly agree better with the path's turns, or else as `heading_leads` says.
    """
    orders = np.array([(fix.heading_after, fix.heading_before) for fix in fixes], float).T
    orders[~np.isfinite(orders)] = np.nan
    places = np.radians(np.array([fix.place for fix in fixes], float))
    north, east = 6.371e6 * (places[2:] - places[:-2]).T
    east *= np.cos(places[1:-1, 0])
    errors = np.exp(1j * (np.radians(orders[:, 1:-1]) - np.arctan2(east, north)))
    errors = errors[:, (np.hypot(east, north) > _LEAST_CHORD) & np.isfinite(errors).all(axis=0)]
    usual, other = (1, 0) if heading_leads else (0, 1)
    if errors.size:
        # The antennas may be mounted across the vehicle, or back to front.
        mounting = 1j ** np.round(np.angle(errors.sum()) / (np.pi / 2))
        # Scatter counts in full. A steady offset may be the mounting's, so it counts for little.
        means = errors.mean(axis=1)
        misfits = errors.var(axis=1) + 0.01 * abs(means - mounting) ** 2
        usual = other if misfits[other] < 0.8 * misfits[usual] - 1e-6 else usual
    # Where only the other order gives headings, they came between the sentences of their fix.
    if 2 * np.isfinite(orders[usual]).sum() < np.isfinite(orders[1 - usual]).sum():
        usual = 1 - usual
    return orders[usual].tolist()
