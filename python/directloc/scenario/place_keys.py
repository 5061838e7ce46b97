"""Readers for the positions and angles that occur in every section of the scenario file."""

import re
from dataclasses import replace

from ..model.errors import DirectlocError, warn
from ..text.quantities import DEGREES, METRES, quoted, split_place
from ..text.yaml_tree import Node
from .value_kinds import TRUE_NORTH, Either, Entries, ListOf, Number, Schema, Section

DISTANCE = Number(METRES, -1e8, 1e8)
ANGLE = Number(DEGREES, -720, 720)
ELEVATION = Number(DEGREES, -90, 90)
LATITUDE = Number(DEGREES, -90, 90, hemispheres="NS")
LONGITUDE = Number(DEGREES, -180, 360, hemispheres="EW")
ALTITUDE = Number(METRES, -12_000, 1e8)

GEODETIC = Section(
    {
        "lat": (LATITUDE, "degrees north, WGS84"),
        "lon": (LONGITUDE, "degrees east, WGS84"),
        "alt": (ALTITUDE, "metres above the ellipsoid"),
    },
    required=("lat", "lon"),
)


class _LatLonText:
    """Reads latitude and longitude from one string, as copied from a map: "48.1, 11.5"."""

    def read(self, node: Node, key: str) -> Entries:
        try:
            parts = split_place(node.text or "")
        except DirectlocError:
            parts = None
        if not parts:
            metres = ", or metres as [east, north, up]" if key != "origin" else ""
            raise node.error(
                f"{key} must be degrees with decimal points, as in 48.1, 11.5 or "
                f"{{lat: 48.1, lon: 11.5, alt: 520}}{metres}, not {quoted(node.text or '')}"
            )
        pairs = [
            (replace(node, text=name), replace(node, text=part))
            for name, part in zip(("lat", "lon"), parts, strict=True)
        ]
        return GEODETIC.read(Node(node.path, node.line, pairs=pairs), key)

    def schema(self) -> Schema:
        return {"type": "string", "pattern": "[0-9]"}


class _Origin:
    """Reads the origin, either as a section with lat and lon or as one string."""

    def read(self, node: Node, key: str) -> Entries:
        return (GEODETIC if node.text is None else _LatLonText()).read(node, key)

    def schema(self) -> Schema:
        return GEODETIC.schema() | _LatLonText().schema() | {"type": ["object", "string"]}


class _Heading:
    """Reads a true heading. A magnetic one is refused, or warned of if only a comment says so."""

    def read(self, node: Node, key: str) -> float:
        text = node.text or ""
        if re.search(r"(?i)\d.*(?<![a-z])(m|mag\.?|magn\w*|compass)\)?$", text[:100]):
            raise node.error(f"{key} {quoted(text)} is magnetic, but {TRUE_NORTH}")
        comment = node.comment.lower()
        is_corrected = re.search(r"true|declin|variation|correct|\bnot\b", comment)
        if re.search(r"magnetic|compass", comment) and not is_corrected:
            warn(node.with_location(f"by its comment this {key} is magnetic, but {TRUE_NORTH}"))
        if marked := re.fullmatch(r"(?i)(.*[^a-z])\(?(t|true)\)?", text[:100]):
            node = replace(node, text=marked[1].rstrip("( "))
        return ANGLE.read(node, key)

    def schema(self) -> Schema:
        return ANGLE.schema()


HEADING = _Heading()
ORIGIN = _Origin()
POSITION = Either(
    "[east, north, up] or {lat: ..., lon: ..., alt: ...}",
    _LatLonText(),
    ListOf(DISTANCE, "[east, north, up]", 2, 3),
    GEODETIC,
)
