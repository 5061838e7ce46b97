"""The place of a known transmitter, as it is typed on a command line or into a block."""

import re
from collections.abc import Sequence

import numpy as np

from ..model.errors import DirectlocError
from ..model.scenario import Scenario
from ..text.quantities import DEGREES, METRES, parse_coordinate, parse_number, quoted

_FORMS = "east,north[,up] in metres, lat=..,lon=..[,alt=..] or azimuth=..[,elevation=..]"


def known_place(place: str | Sequence[float], scenario: Scenario) -> np.ndarray:
    """Parses a place into east, north and up, or into azimuth and elevation.

    Numbers without keys are in the axes of the scenario's search. The height defaults to the
    search's.
    """
    text = place if isinstance(place, str) else ",".join(map(str, place))
    parts = [part.strip() for part in re.split("[,;]", text.strip(" []{}()"))]
    keyed = [re.fullmatch(r"([a-z]+)\s*[=:](.*)", part.lower()) for part in parts]
    search = scenario.search
    if all(keyed):
        values = {match[1]: match[2] for match in keyed if match}
    else:
        values = dict(zip(search.axes, parts, strict=False))
    keys = values.keys() if len(values) == len(parts) else set()
    if {"azimuth"} <= keys <= {"azimuth", "elevation"}:
        direction = [
            parse_number(values.get(key, "0"), DEGREES) for key in ("azimuth", "elevation")
        ]
        if abs(direction[1]) > 90:
            raise DirectlocError(f"{quoted(text)} has an elevation beyond 90 degrees; check it")
        return np.array(direction)
    up = scenario.sites[0].position[2] if search.finds_direction else search.centre[2]
    if {"lat", "lon"} <= keys <= {"lat", "lon", "alt"}:
        return _geodetic(values, scenario, up)
    if not {"east", "north"} <= keys <= {"east", "north", "up"}:
        raise DirectlocError(f"{quoted(text)} is not a place; write {_FORMS}")
    east, north = (parse_number(values[key], METRES) for key in ("east", "north"))
    origin = scenario.origin
    if origin and not all(keyed) and np.hypot(east - origin.lat, north - origin.lon) < 1:
        raise DirectlocError(
            f"{quoted(text)} may be degrees or metres; write lat=..,lon=.. or east=..,north=.."
        )
    return np.array([east, north, parse_number(values["up"], METRES) if "up" in values else up])


def _geodetic(values: dict[str, str], scenario: Scenario, up: float) -> np.ndarray:
    origin = scenario.origin
    if origin is None:
        raise DirectlocError(
            "the scenario has no origin for lat and lon; give east,north in metres"
        )
    lat, lon = parse_coordinate(values["lat"], "NS"), parse_coordinate(values["lon"], "EW")
    alt = parse_number(values["alt"], METRES) if "alt" in values else origin.alt
    position = origin.to_local(lat, lon, alt) if abs(lat) <= 90 else np.full(3, np.inf)
    if not np.linalg.norm(position) < 1e6:
        raise DirectlocError("the transmitter is over 1000 km from the sites; check lat and lon")
    return position if "alt" in values else np.array([*position[:2], up])
