"""Scenarios that are legal, but surely not what their writers meant. Each gets a warning."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..model.errors import warn
from ..model.frequencies import format_hertz
from ..model.geodesy import Origin
from ..model.scenario import SPEED_OF_LIGHT, Scenario
from ..model.search import Search
from ..model.suitability import spacing
from .value_kinds import Entries

Place = tuple[float, float]
"""Latitude and longitude."""

_REPAIRS: dict[str, Callable[[float, float], Place]] = {
    "the sign of its lon (west is negative)": lambda lat, lon: (lat, -lon),
    "the sign of its lat (south is negative)": lambda lat, lon: (-lat, lon),
    "whether its lat and lon are swapped": lambda lat, lon: (lon, lat),
    "the signs of its lat and lon": lambda lat, lon: (-lat, -lon),
}
# A repair that shrinks the whole field this many times is no coincidence.
_SHRINKS = 5
# Two sites show no usual spacing, so they must be further apart than arrays ever are.
_FAR_FOR_TWO, _FAR_FOR_MORE = 50e3, 3e3
# Ground waves and sky waves reach further, but only single antennas use them.
_BEYOND_ARRAYS = 1e6
# Bearings from sites that span less than a degree or two, seen from the source, do not cross.
_BASELINES = 30
_HILL_METRES, _MOUNTAIN_METRES, _EARTH_DIAMETER = 100, 1000, 12.742e6
# Of an array's size in wavelengths. Outside this the slip is a unit, not a sparse design.
_SMALLEST_ARRAY, _WIDEST_SPACING = 0.002, 15


def warn_of_slips(top: Entries, sites: Sequence[Entries], scenario: Scenario) -> None:
    """Of the places, only the first slip: the rest would follow from it."""
    checks = [_degrees_as_metres, _wrong_signs, _stray_site, _stray_origin, _stray_search]
    if scenario.moves:
        # Where a drive starts says nothing of the size of the field.
        checks = [_stray_origin]
    if slip := next((slip for check in checks for slip in check(top, sites, scenario)), None):
        warn(slip)
    if slip := next(_wrong_units(sites, scenario), None):
        warn(slip)


def _about(site: Entries, key: str, message: str) -> str:
    return site.key_nodes.get(key, site.node).remark(f"site {site['name']} {message}")


def _degrees_as_metres(top: Entries, sites: Sequence[Entries], scenario: Scenario) -> Iterator[str]:
    local = [site for site in sites if not isinstance(site["position"], Mapping)]
    remedy = "if these positions are degrees, write {lat: ..., lon: ...}"
    for site in local:
        pair = site["position"][:2]
        if scenario.origin and _is_near(pair, scenario.origin) and _has_decimals(pair):
            yield _about(site, "position", f"is taken to be metres from the origin; {remedy}")
    if len(local) < len(sites):
        return
    places = np.array([site["position"][:2] for site in sites])
    extent, furthest = np.ptp(places, axis=0).max(), abs(places).max()
    overlap = extent < np.ptp(sites[0]["array"], axis=0).max() / 2 and furthest > 1
    huddle = extent < min(2, furthest / 20) and _has_decimals(places)
    if extent and furthest <= 180 and (overlap or huddle):
        yield _about(sites[0], "position", f"is within {extent:.2g} m of all the others; {remedy}")


def _metres_between(one: Place, other: Place) -> float:
    return float(np.linalg.norm(Origin(*one).to_local(*other, 0)))


def _place(position: Mapping[str, float]) -> Place:
    return position["lat"], (position["lon"] + 180) % 360 - 180


def _wrong_signs(top: Entries, sites: Sequence[Entries], scenario: Scenario) -> Iterator[str]:
    numbers = [at for at, site in enumerate(sites) if isinstance(site["position"], Mapping)]
    geodetic = [sites[at] for at in numbers]
    places = [_place(site["position"]) for site in geodetic]
    if len(places) < 2:
        return
    middle = np.median([*places, *([_place(top["origin"])] if "origin" in top else [])], axis=0)
    usual = min(places, key=lambda place: math.dist(place, middle))
    before = np.array([_metres_between(usual, place) for place in places])
    if before.max() < (_FAR_FOR_MORE if len(places) > 2 else _FAR_FOR_TWO):
        return
    for what, repair in _REPAIRS.items():
        after = np.minimum(before, [_metres_between(usual, repair(*place)) for place in places])
        if before.max() > _SHRINKS * after.max():
            stray, other = geodetic[before.argmax()], geodetic[places.index(usual)]
            from_origin = np.linalg.norm(scenario.sites[numbers[before.argmax()]].position)
            is_even = 2 * np.count_nonzero(before > _SHRINKS * after.max()) >= len(places)
            yield _about(
                stray,
                "position",
                f"is {from_origin / 1e3:.0f} km from the origin, and {before.max() / 1e3:.0f} km "
                f"from site {other['name']}; check {what}"
                + (f", or else {other['name']}'s" if is_even else ""),
            )


def _stray_site(top: Entries, sites: Sequence[Entries], scenario: Scenario) -> Iterator[str]:
    places = np.array([site.position for site in scenario.sites])
    distances = np.linalg.norm(places - np.median(places, axis=0), axis=1)
    at = int(distances.argmax())
    others = np.delete(places, at, axis=0)
    if not len(others):
        return
    spread = np.linalg.norm(np.ptp(others, axis=0))
    gap = np.linalg.norm(others - places[at], axis=1).min()
    is_alone = spread > _HILL_METRES and gap > max(_BASELINES * spread, _FAR_FOR_TWO)
    if is_alone or (gap > _BEYOND_ARRAYS and scenario.sites[at].channels > 1):
        message = f"is {gap / 1e3:.0f} km from the nearest other; check its digits, signs and units"
        yield _about(sites[at], "position", message)


def _stray_origin(top: Entries, sites: Sequence[Entries], scenario: Scenario) -> Iterator[str]:
    places = [_place(site["position"]) for site in sites if isinstance(site["position"], Mapping)]
    if "origin" not in top or not places:
        return

    def from_sites(origin: Place) -> float:
        return min(_metres_between(origin, place) for place in places)

    origin = _place(top["origin"])
    distance = from_sites(origin)
    likely = [
        what
        for what, repair in _REPAIRS.items()
        if distance > max(_FAR_FOR_MORE, 2 * _SHRINKS * from_sites(repair(*origin)))
        and distance > _SHRINKS * _extent(scenario)
    ]
    if likely or distance > _BEYOND_ARRAYS:
        yield top.key_nodes["origin"].remark(
            f"the sites are {distance / 1e3:.0f} km from the origin; check "
            + (likely[0] if likely else "lat, lon and signs")
        )


def _extent(scenario: Scenario) -> float:
    return float(np.linalg.norm(np.ptp([site.position for site in scenario.sites], axis=0)))


def _stray_search(top: Entries, sites: Sequence[Entries], scenario: Scenario) -> Iterator[str]:
    search, origin, extent = scenario.search, scenario.origin, _extent(scenario)
    if search.finds_direction or not extent:
        return
    say, written = top.key_nodes.get("search", top.node).remark, top.get("search", {})
    by_degrees, by_alt = "lat" in written, "alt" in written
    places = np.array([site.position for site in scenario.sites])
    low, high = np.array(search.low), np.array(search.high)
    side = (high - low)[:2].max()
    gaps = np.abs(places - np.clip(places, low, high))
    if origin and not by_degrees and 0 < side < extent / 100 and _is_degrees(search, origin):
        yield say(
            f"the search is {side:.2g} m wide; give east and north in metres, not in degrees, "
            "or call them lon and lat"
        )
    gap = np.linalg.norm(gaps, axis=1).min()
    if origin and by_degrees and gap > extent:
        middle = origin.to_geodetic(search.centre)[:2]
        for what, repair in _REPAIRS.items():
            if _SHRINKS * _metres_between((origin.lat, origin.lon), repair(*middle)) < gap:
                yield say(f"the search is {gap / 1e3:.0f} km from the sites; check {what}")
    if gap > _BASELINES * extent:
        yield say(
            f"the search is {gap / 1e3:.3g} km from sites that span {extent:.0f} m, too far for "
            "them to place anything; "
            + (
                "check its lat and lon"
                if by_degrees
                else "give it in the sites' own east, north and up"
            )
        )
    if side > 10 * _BASELINES * extent:
        yield say(
            f"the search is {side / 1e3:.3g} km wide, but the sites span only {extent:.3g} m; "
            "check the units of both"
        )
    drop = np.linalg.norm(np.maximum(-low, high)[:2]) ** 2 / _EARTH_DIAMETER
    if origin and not scenario.sites[0].earth_radius and drop > _MOUNTAIN_METRES:
        yield say(
            f"the search is a plane, and the ground curves {drop / 1e3:.1f} km below its corners; "
            "give alt in place of up, and it follows the earth"
        )
    if not (height := gaps[:, 2].min()):
        return
    where = f"{height:.0f} m {'below' if high[2] < places[0, 2] else 'above'} every site"
    if (
        origin
        and not by_alt
        and height > _HILL_METRES / 2
        and abs(low[2] - origin.alt) < 0.2 * origin.alt
    ):
        yield say(f"the search lies {where}; up counts from the origin's alt of {origin.alt:.0f} m")
    # Sites on hills or in the air do look down, but less steeply, and then up was given.
    slope = 0.25 if by_alt or "up" in written else 0.05
    if high[2] < places[0, 2] and height > max(_HILL_METRES, slope * extent):
        key = "alt" if by_alt or by_degrees else "up"
        yield say(f"the search lies {where}; give it the {key} at which the transmitters are")


def _is_degrees(search: Search, origin: Origin) -> bool:
    """Whether a search in metres would hold the origin, or lie beside it, if read as degrees."""
    side = float(np.subtract(search.high, search.low)[:2].max())
    return side < 45 and _is_near(search.centre, origin, max(1, side / 2))


def _is_near(point: Sequence[float], origin: Origin, degrees: float = 1) -> bool:
    pairs = point[:2], point[1::-1]
    return min(math.dist(pair, (origin.lat, origin.lon)) for pair in pairs) < degrees


def _has_decimals(values: ArrayLike) -> bool:
    """Whether any is finer than a survey in metres would be written."""
    return bool((np.round(np.asarray(values), 1) != values).any())


def _wrong_units(sites: Sequence[Entries], scenario: Scenario) -> Iterator[str]:
    # Sound is so wide in band that its arrays may be of any size.
    if not scenario.frequency or scenario.speed < SPEED_OF_LIGHT / 10:
        return
    wavelength = scenario.speed / scenario.frequency
    for entries, site in zip(sites, scenario.sites, strict=True):
        across = site.aperture / wavelength
        if 0 < across < _SMALLEST_ARRAY or spacing(site) > _WIDEST_SPACING * wavelength:
            yield _about(
                entries,
                "array",
                f"is {site.aperture:.3g} m or {across:.3g} wavelengths across at "
                f"{format_hertz(scenario.frequency)}; check the units of both, as in 28 cm",
            )
