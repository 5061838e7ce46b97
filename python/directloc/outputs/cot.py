"""Cursor-on-Target events over UDP, as TAK reads them."""

from __future__ import annotations

import math
import re
import socket
import time
from urllib.parse import urlsplit
from xml.etree import ElementTree

from ..model.errors import DirectlocError, warn
from ..model.fix import Fix, Source, height_error
from ..model.times import format_utc, is_calendar_time
from .fix_records import NEEDS_LAT_AND_LON

DEFAULT_NAME = "directloc"
DEFAULT_STALE = 60.0
_UNKNOWN = 9999999.0
# The earth's radius of curvature in metres, and the share by which it varies.
_EARTH_RADIUS, _RADIUS_TOLERANCE = 6.371e6, 0.006
# Metres that rounding and tracking may leave in an altitude.
_ALT_TOLERANCE = 0.1
_MAX_REMARK_CHARACTERS = 600
_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


def cot_events(fix: Fix, now: float, name: str, stale: float) -> list[bytes]:
    """One event for each source, valid for `stale` seconds.

    Its uid holds the source's track id, or else its index in the fix, so that a later event for
    that source replaces it on the map.
    """
    return [_event(fix, rank, source, now, name, stale) for rank, source in enumerate(fix.sources)]


def _event(fix: Fix, rank: int, source: Source, now: float, name: str, stale: float) -> bytes:
    if source.lat is None or source.lon is None:
        raise DirectlocError(f"Cursor-on-Target {NEEDS_LAT_AND_LON}")
    name, number = _NOT_XML.sub(" ", name), rank if source.id is None else source.id
    uid, callsign = f"{name}-{number}", f"{name} {number}"
    if fix.frequency:
        uid = f"{name}-signal{fix.signal}-{number}"
        callsign = f"{name} {fix.frequency / 1e6:.3f} MHz" + (f" {number}" if rank else "")
    # Use the time of sending, since TAK would drop a replayed recording's fixes as stale.
    event = ElementTree.Element(
        "event",
        version="2.0",
        uid=uid,
        type="a-u-G",
        how="m-f",
        time=format_utc(now),
        start=format_utc(now),
        stale=format_utc(now + stale),
    )
    ellipse = source.ellipse
    ElementTree.SubElement(
        event,
        "point",
        lat=f"{source.lat:.8f}",
        lon=f"{source.lon:.8f}",
        hae=f"{_height(source):.2f}",
        ce=f"{ellipse.semi_major if ellipse else _UNKNOWN:.2f}",
        le=f"{height_error(source) or _UNKNOWN:.2f}",
    )
    detail = ElementTree.SubElement(event, "detail")
    ElementTree.SubElement(detail, "contact", callsign=callsign)
    if ellipse:
        # ATAK expects full axis lengths, not semi-axes.
        ElementTree.SubElement(
            ElementTree.SubElement(detail, "shape"),
            "ellipse",
            major=f"{2 * ellipse.semi_major:.2f}",
            minor=f"{2 * ellipse.semi_minor:.2f}",
            angle=f"{ellipse.orientation:.1f}",
        )
    if source.velocity is not None:
        east, north = source.velocity[:2]
        course, speed = math.degrees(math.atan2(east, north)) % 360, math.hypot(east, north)
        ElementTree.SubElement(detail, "track", course=f"{course:.1f}", speed=f"{speed:.2f}")
    ElementTree.SubElement(detail, "remarks").text = _remarks(fix, source)
    return ElementTree.tostring(event, encoding="utf-8", xml_declaration=True)


def _height(source: Source) -> float:
    """Metres above the ellipsoid. They are unknown if the scenario has no altitudes.

    Its origin is then at an altitude of 0, so `alt` is only `up`, plus the earth's curve
    if the frame is flat.
    """
    if source.alt is None or source.position is None:
        return _UNKNOWN
    east, north, up = source.position
    curves = 0.0, (east**2 + north**2) / (2 * _EARTH_RADIUS)
    tolerance = _ALT_TOLERANCE + _RADIUS_TOLERANCE * curves[1]
    has_no_altitudes = any(abs(source.alt - up - curve) < tolerance for curve in curves)
    return _UNKNOWN if has_no_altitudes else source.alt


def _remarks(fix: Fix, source: Source) -> str:
    parts = [f"95% ellipse. SNR {source.snr_db:.1f} dB."]
    if fix.frequency:
        parts.append(f"{fix.frequency / 1e6:.4f} MHz, {(fix.bandwidth or 0) / 1e3:.1f} kHz wide.")
    if fix.time is not None and is_calendar_time(fix.time):
        parts.append(f"Heard {format_utc(fix.time)}.")
    parts += [f"Warning: {warning}." for warning in fix.warnings]
    parts.append(f"Sites: {', '.join(site.name for site in fix.sites if site.used)}.")
    # The text is cut so that an event fits in one Ethernet frame.
    return _NOT_XML.sub(" ", " ".join(parts))[:_MAX_REMARK_CHARACTERS]


class CotSender:
    """Sends each fix to `address`, "HOST:PORT". A network fault gives one warning and no error."""

    def __init__(
        self, address: str, name: str = DEFAULT_NAME, stale: float = DEFAULT_STALE
    ) -> None:
        if not 0 < stale <= 86_400 * 365:
            raise DirectlocError(f"a stale time of {stale} s is no use; give one such as 60")
        self._address, self._name, self._stale = address, name, stale
        host, port = _host_and_port(address)
        try:
            found = socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM)
        except (OSError, UnicodeError) as error:
            raise DirectlocError(f"cannot find the host {host!r}; check its name") from error
        # TAK listens on IPv4, so that comes first where a name has both kinds of address.
        family, *_, self._target = min(found, key=lambda entry: entry[0] != socket.AF_INET)
        self._socket = socket.socket(family, socket.SOCK_DGRAM)
        self._failing = False

    def write(self, fix: Fix) -> None:
        for event in cot_events(fix, time.time(), self._name, self._stale):
            try:
                self._socket.sendto(event, self._target)
                self._failing = False
            except OSError as error:
                if not self._failing:
                    message = f"cannot send to {self._address}: {error.strerror}; trying on"
                    warn(message)
                self._failing = True

    def close(self) -> None:
        self._socket.close()


def _host_and_port(address: str) -> tuple[str, int]:
    try:
        parts = urlsplit(address.strip() if "://" in address else f"udp://{address.strip()}")
        if parts.scheme == "udp" and parts.hostname and parts.port and not parts.path:
            return parts.hostname, parts.port
    except ValueError:
        pass
    raise DirectlocError(f"{address!r} is not a UDP address; write HOST:PORT, with TAK's own port")
