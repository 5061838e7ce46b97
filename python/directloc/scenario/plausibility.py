"""Plausibility checks: warnings for scenarios that are valid, but probably hold a mistake.

Each check yields a message for each mistake that it suspects.
"""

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

# Common mistakes in coordinates: what to tell the user to check, and the function that undoes it.
_CORRECTIONS: dict[str, Callable[[float, float], Place]] = {
    "the sign of its lon (west is negative)": lambda lat, lon: (lat, -lon),
    "the sign of its lat (south is negative)": lambda lat, lon: (-lat, lon),
    "whether its lat and lon are swapped": lambda lat, lon: (lon, lat),
    "the signs of its lat and lon": lambda lat, lon: (-lat, -lon),
}
# A correction is suggested if it shrinks the distance in question by this factor.
_SHRINK_FACTOR = 5
# Metres between sites from which a mistake is suspected. Two sites give no typical spacing to
# compare with, so their limit is higher.
_FAR_FOR_TWO_SITES, _FAR_FOR_MORE_SITES = 50e3, 3e3
# The longest range of an array, in metres. Ground waves and sky waves reach further, but only
# single antennas are used with them.
_LONGEST_ARRAY_RANGE = 1e6
# The longest useful range, in multiples of the sites' extent. Beyond it, bearings cross at under
# two degrees.
_MOST_BASELINES = 30
_HILL_METRES, _MOUNTAIN_METRES, _EARTH_DIAMETER = 100, 1000, 12.742e6
# The least aperture and the largest spacing, in wavelengths. Beyond them a unit is probably wrong.
_SMALLEST_ARRAY, _WIDEST_SPACING = 0.002, 15


def warn_of_likely_mistakes(top: Entries, sites: Sequence[Entries], scenario: Scenario) -> None:
    """Warns of a mistake in the positions, and of one in the units.

    Only the first mistake in the positions is reported, since the others usually follow from it.
    """
    checks = [_degrees_as_metres, _wrong_signs, _distant_site, _distant_origin, _misplaced_search]
    if scenario.moves:
        # A moving site's start says nothing about the area's size, which the other checks need.
        checks = [_distant_origin]
    if warning := next(
        (warning for check in checks for warning in check(top, sites, scenario)), None
    ):
        warn(warning)
    if warning := next(_wrong_units(sites, scenario), None):
        warn(warning)


def _site_message(site: Entries, key: str, message: str) -> str:
    return site.key_nodes.get(key, site.node).with_location(f"site {site['name']} {message}")


def _degrees_as_metres(top: Entries, sites: Sequence[Entries], scenario: Scenario) -> Iterator[str]:
    """Finds latitudes and longitudes that were written in brackets, and so are read as metres."""
    local = [site for site in sites if not isinstance(site["position"], Mapping)]
    remedy = "if these positions are degrees, write {lat: ..., lon: ...}"
    for site in local:
        pair = site["position"][:2]
        if scenario.origin and _is_near(pair, scenario.origin) and _has_decimals(pair):
            yield _site_message(
                site, "position", f"is taken to be metres from the origin; {remedy}"
            )
    if len(local) < len(sites):
        return
    places = np.array([site["position"][:2] for site in sites])
    extent, furthest = np.ptp(places, axis=0).max(), abs(places).max()
    arrays_overlap = extent < np.ptp(sites[0]["array"], axis=0).max() / 2 and furthest > 1
    is_tiny = extent < min(2, furthest / 20) and _has_decimals(places)
    if extent and furthest <= 180 and (arrays_overlap or is_tiny):
        yield _site_message(
            sites[0], "position", f"is within {extent:.2g} m of all the others; {remedy}"
        )


def _metres_between(one: Place, other: Place) -> float:
    return float(np.linalg.norm(Origin(*one).to_local(*other, 0)))


def _place(position: Mapping[str, float]) -> Place:
    return position["lat"], (position["lon"] + 180) % 360 - 180


def _wrong_signs(top: Entries, sites: Sequence[Entries], scenario: Scenario) -> Iterator[str]:
    """Finds a distant site that one of the corrections would bring near the others."""
    numbers = [index for index, site in enumerate(sites) if isinstance(site["position"], Mapping)]
    geodetic = [sites[index] for index in numbers]
    places = [_place(site["position"]) for site in geodetic]
    if len(places) < 2:
        return
    middle = np.median([*places, *([_place(top["origin"])] if "origin" in top else [])], axis=0)
    central = min(places, key=lambda place: math.dist(place, middle))
    before = np.array([_metres_between(central, place) for place in places])
    if before.max() < (_FAR_FOR_MORE_SITES if len(places) > 2 else _FAR_FOR_TWO_SITES):
        return
    for what, correction in _CORRECTIONS.items():
        after = np.minimum(
            before, [_metres_between(central, correction(*place)) for place in places]
        )
        if before.max() > _SHRINK_FACTOR * after.max():
            outlier, other = geodetic[before.argmax()], geodetic[places.index(central)]
            from_origin = np.linalg.norm(scenario.sites[numbers[before.argmax()]].position)
            is_ambiguous = 2 * np.count_nonzero(before > _SHRINK_FACTOR * after.max()) >= len(
                places
            )
            yield _site_message(
                outlier,
                "position",
                f"is {from_origin / 1e3:.0f} km from the origin, and {before.max() / 1e3:.0f} km "
                f"from site {other['name']}; check {what}"
                + (f", or else {other['name']}'s" if is_ambiguous else ""),
            )


def _distant_site(top: Entries, sites: Sequence[Entries], scenario: Scenario) -> Iterator[str]:
    """Finds a site that is implausibly far from all the others."""
    places = np.array([site.position for site in scenario.sites])
    distances = np.linalg.norm(places - np.median(places, axis=0), axis=1)
    index = int(distances.argmax())
    others = np.delete(places, index, axis=0)
    if not len(others):
        return
    spread = np.linalg.norm(np.ptp(others, axis=0))
    gap = np.linalg.norm(others - places[index], axis=1).min()
    is_alone = spread > _HILL_METRES and gap > max(_MOST_BASELINES * spread, _FAR_FOR_TWO_SITES)
    if is_alone or (gap > _LONGEST_ARRAY_RANGE and scenario.sites[index].channels > 1):
        message = f"is {gap / 1e3:.0f} km from the nearest other; check its digits, signs and units"
        yield _site_message(sites[index], "position", message)


def _distant_origin(top: Entries, sites: Sequence[Entries], scenario: Scenario) -> Iterator[str]:
    """Finds an origin that is implausibly far from the sites."""
    places = [_place(site["position"]) for site in sites if isinstance(site["position"], Mapping)]
    if "origin" not in top or not places:
        return

    def from_sites(origin: Place) -> float:
        return min(_metres_between(origin, place) for place in places)

    origin = _place(top["origin"])
    distance = from_sites(origin)
    likely = [
        what
        for what, correction in _CORRECTIONS.items()
        if distance > max(_FAR_FOR_MORE_SITES, 2 * _SHRINK_FACTOR * from_sites(correction(*origin)))
        and distance > _SHRINK_FACTOR * _extent(scenario)
    ]
    if likely or distance > _LONGEST_ARRAY_RANGE:
        yield top.key_nodes["origin"].with_location(
            f"the sites are {distance / 1e3:.0f} km from the origin; check "
            + (likely[0] if likely else "lat, lon and signs")
        )


def _extent(scenario: Scenario) -> float:
    return float(np.linalg.norm(np.ptp([site.position for site in scenario.sites], axis=0)))


def _misplaced_search(top: Entries, sites: Sequence[Entries], scenario: Scenario) -> Iterator[str]:
    """Finds a search whose size, position or height does not suit the sites."""
    search, origin, extent = scenario.search, scenario.origin, _extent(scenario)
    if search.finds_direction or not extent:
        return
    message_at, written = top.key_nodes.get("search", top.node).with_location, top.get("search", {})
    by_degrees, by_alt = "lat" in written, "alt" in written
    places = np.array([site.position for site in scenario.sites])
    low, high = np.array(search.low), np.array(search.high)
    side = (high - low)[:2].max()
    gaps = np.abs(places - np.clip(places, low, high))
    if origin and not by_degrees and 0 < side < extent / 100 and _is_degrees(search, origin):
        yield message_at(
            f"the search is {side:.2g} m wide; give east and north in metres, not in degrees, "
            "or call them lon and lat"
        )
    gap = np.linalg.norm(gaps, axis=1).min()
    if origin and by_degrees and gap > extent:
        middle = origin.to_geodetic(search.centre)[:2]
        for what, correction in _CORRECTIONS.items():
            if (
                _SHRINK_FACTOR * _metres_between((origin.lat, origin.lon), correction(*middle))
                < gap
            ):
                yield message_at(f"the search is {gap / 1e3:.0f} km from the sites; check {what}")
    if gap > _MOST_BASELINES * extent:
        yield message_at(
            f"the search is {gap / 1e3:.3g} km from sites that span {extent:.0f} m, too far for "
            "them to place anything; "
            + (
                "check its lat and lon"
                if by_degrees
                else "give it in the sites' own east, north and up"
            )
        )
    if side > 10 * _MOST_BASELINES * extent:
        yield message_at(
            f"the search is {side / 1e3:.3g} km wide, but the sites span only {extent:.3g} m; "
            "check the units of both"
        )
    drop = np.linalg.norm(np.maximum(-low, high)[:2]) ** 2 / _EARTH_DIAMETER
    if origin and not scenario.sites[0].earth_radius and drop > _MOUNTAIN_METRES:
        yield message_at(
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
        yield message_at(
            f"the search lies {where}; up counts from the origin's alt of {origin.alt:.0f} m"
        )
    # Sites on hills or in the air may rightly be above the search. Allow a steeper slope down to it
    # if the user gave its height.
    slope = 0.25 if by_alt or "up" in written else 0.05
    if high[2] < places[0, 2] and height > max(_HILL_METRES, slope * extent):
        key = "alt" if by_alt or by_degrees else "up"
        yield message_at(
            f"the search lies {where}; give it the {key} at which the transmitters are"
        )


def _is_degrees(search: Search, origin: Origin) -> bool:
    """Whether a search in metres would hold the origin, or lie beside it, if read as degrees."""
    side = float(np.subtract(search.high, search.low)[:2].max())
    return side < 45 and _is_near(search.centre, origin, max(1, side / 2))


def _is_near(point: Sequence[float], origin: Origin, degrees: float = 1) -> bool:
    pairs = point[:2], point[1::-1]
    return min(math.dist(pair, (origin.lat, origin.lon)) for pair in pairs) < degrees


def _has_decimals(values: ArrayLike) -> bool:
    """Whether any value has more than one decimal, which suggests degrees and not metres."""
    return bool((np.round(np.asarray(values), 1) != values).any())


def _wrong_units(sites: Sequence[Entries], scenario: Scenario) -> Iterator[str]:
    """Finds an array whose size in wavelengths is implausible."""
    # Sound covers so many octaves that an acoustic array may have any size in wavelengths.
    if not scenario.frequency or scenario.speed < SPEED_OF_LIGHT / 10:
        return
    wavelength = scenario.speed / scenario.frequency
    for entries, site in zip(sites, scenario.sites, strict=True):
        across = site.aperture / wavelength
        if 0 < across < _SMALLEST_ARRAY or spacing(site) > _WIDEST_SPACING * wavelength:
            yield _site_message(
                entries,
                "array",
                f"is {site.aperture:.3g} m or {across:.3g} wavelengths across at "
                f"{format_hertz(scenario.frequency)}; check the units of both, as in 28 cm",
            )
