"""How places and directions are written, in every section of the scenario file."""

from ..text.quantities import DEGREES, METRES
from .value_kinds import Either, ListOf, Number, Section

DISTANCE = Number(METRES, -1e8, 1e8)
ANGLE = Number(DEGREES, -720, 720)
ELEVATION = Number(DEGREES, -90, 90)

GEODETIC = Section(
    {
        "lat": (Number(DEGREES, -90, 90, hemispheres="NS"), "degrees north, WGS84"),
        "lon": (Number(DEGREES, -180, 360, hemispheres="EW"), "degrees east, WGS84"),
        "alt": (Number(METRES, -12_000, 1e8), "metres above the ellipsoid"),
    },
    required=("lat", "lon"),
)

POSITION = Either(
    "[east, north, up] or {lat: ..., lon: ..., alt: ...}",
    sequence=ListOf(DISTANCE, "[east, north, up]", 2, 3),
    mapping=GEODETIC,
)
