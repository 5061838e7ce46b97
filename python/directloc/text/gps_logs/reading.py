"""Reads a GPS log. Its content decides whether it is GPX, NMEA or a table."""

import re
from os import PathLike

from ...model.errors import DirectlocError
from ..decoding import decode_text, evident_encoding, read_bytes
from .gpx import read_gpx
from .log import Log
from .nmea import SENTENCE, read_nmea
from .table import read_route_table

_GPSBABEL = "export it as GPX, or convert it with: gpsbabel -i {} -f FILE -o gpx -F route.gpx"
# Formats that are not read: how each begins, its name, and how to convert it.
_OTHER_FORMATS = (
    (r"\s*(<.*)?<(\w+:)?kml\b", "KML", _GPSBABEL.format("kml")),
    (r"\s*(<.*)?<(\w+:)?TrainingCenterDatabase\b", "TCX", _GPSBABEL.format("gtrnctr")),
    (r"\s*(?!.*<(\w+:)?(gpx|trkpt)\b)<", "XML but not GPX", "export it as GPX, NMEA or CSV"),
    (r".{8}\.FIT", "FIT", _GPSBABEL.format("garmin_fit")),
    (r"PK\x03\x04", "a KMZ, a workbook or another zip archive", "export it as GPX or CSV"),
    (r"\x1f\x8b", "compressed", "unpack it with gunzip"),
    (
        r'[^\n{]*\{"class":',
        "gpsd's JSON",
        "convert it with: (echo time,lat,lon; grep -o '{.*' FILE | "
        """jq -r 'select(.class == "TPV") | [.time, .lat, .lon] | @csv') > route.csv""",
    ),
    (
        r'\s*(\[\s*)*(\{\s*"|\[\s*[-\d"])',
        "JSON",
        "export it as GPX, or turn it into a table of time,lat,lon, as jq's @csv does",
    ),
    (
        r"\d{13},([^,\n]*,){4} *(UCA|ULA|Custom) *,",
        "a log of the KrakenSDR's own software",
        "convert it with: (echo time,lat,lon; cut -d, -f1,9,10 FILE) > route.csv",
    ),
    (r"\xb5\x62", "u-blox's binary UBX", "set the receiver to write NMEA as well"),
)
_HEAD_CHARACTERS = 1 << 14


def read_log(path: str | PathLike[str]) -> Log:
    """The points as the file has them, for a caller that has yet to choose an origin."""
    content = read_bytes(path)
    # Loggers pad their fields with zeros, and a power cut leaves runs of them.
    if encoding := evident_encoding(content):
        text = content.decode(encoding, errors="replace").replace("\0", "").lstrip("\ufeff")
    else:
        text = content.decode("latin-1")
    head = text[:_HEAD_CHARACTERS]
    is_xml = head.lstrip(" \t\r\n\0").startswith("<")
    if not is_xml and SENTENCE.search(text):
        return read_nmea(str(path), text)
    for pattern, name, remedy in _OTHER_FORMATS:
        if re.match(pattern, head, re.DOTALL):
            raise DirectlocError(f"{path} is {name}, which is not read as a route; {remedy}")
    if is_xml:
        return read_gpx(str(path), text.replace("\0", ""))
    text = decode_text(text.encode() if encoding else content.replace(b"\0", b""), path)
    if not text.strip():
        raise DirectlocError(f"{path} is empty; export the recorded track again")
    return read_route_table(str(path), text)
