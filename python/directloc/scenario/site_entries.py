"""Reads the `sites` of a scenario file, and completes them from the recordings' metadata."""

from collections.abc import Mapping

import numpy as np

from ..model.names import name_key
from ..model.scenario import MAX_CHANNELS
from ..model.search import POSITION_AXES
from ..model.site import Survey, line, ring
from .frame import GEODETIC_AXES
from .moving_sites import start_moving_site
from .value_kinds import Entries

_KEYS_OF_ARRAY = {
    "uca": ("elements", "radius"),
    "ula": ("elements", "spacing"),
    "custom": ("positions",),
    "single": (),
}
_EXAMPLES = {
    "array": "{type: uca, elements: 5, radius: 0.28}",
    "position": "[east, north, up] or {lat: ..., lon: ...}, or a route if it moves",
    "heading": "the degrees clockwise from true north to its +x (90 makes x east and y north)",
}


def complete_sites(
    top: Entries, surveys: Mapping[int, Survey], routes_required: bool
) -> list[Entries]:
    """Sites that each have a name, a position, a heading and an `array` of element positions.

    `surveys` is keyed by the channel at which each array begins.
    """
    sites: list[Entries] = top.get("sites") or [Entries(top.node) for _ in surveys]
    if not sites:
        raise top.error("sites", "the scenario needs 'sites'; 'directloc init' writes an example")
    channel = 0
    for number, site in enumerate(sites, start=1):
        survey = surveys.get(channel)
        site.setdefault("name", survey.name if survey and "sites" not in top else f"site{number}")
        if "array" in site:
            site["array"] = _elements(site["array"])
        start_moving_site(site, survey, top, routes_required)
        for key in _EXAMPLES:
            if (recorded := getattr(survey, key, None)) is not None:
                site.setdefault(key, recorded)
        if len(site.get("array", ())) == 1 and not site["array"].any() and "pattern" not in site:
            site.setdefault("heading", 0.0)
        if len(sites) == 1 and not top.get("search", {}).keys() & {*POSITION_AXES, *GEODETIC_AXES}:
            # A single direction finder needs no position or heading. Its azimuths then count from
            # boresight.
            site.setdefault("position", [0.0, 0.0, 0.0])
            site.setdefault("heading", 0.0)
        _check(site, sites[: number - 1])
        channel += len(site["array"])
        if channel > MAX_CHANNELS:
            raise site.error(
                "array", f"this passes the limit of {MAX_CHANNELS} channels; use fewer"
            )
    return sites


def _check(site: Entries, earlier: list[Entries]) -> None:
    for key, example in _EXAMPLES.items():
        if key not in site:
            raise site.error(key, f"site {site['name']} has no '{key}'; give it {example}")
    for other in earlier:
        if name_key(other["name"]) == name_key(site["name"]):
            raise site.error(
                "name",
                f"the site at line {other.node.line} is named {other['name']} too; rename one",
            )


def _elements(array: Entries) -> np.ndarray:
    """(channels, 3) element positions in the site's frame, from an `array` section."""
    kind = array["type"]
    needed = _KEYS_OF_ARRAY[kind]
    if kind == "single":
        if extra := [
            key for key in array if key != "type" and (key, array[key]) != ("elements", 1)
        ]:
            raise array.error(extra[0], f"a single antenna has no '{extra[0]}'; leave it out")
        return np.zeros((1, 3))
    for key in array:
        if key not in ("type", "elements", *needed):
            raise array.error(key, f"a {kind} array has no '{key}'; give it {' and '.join(needed)}")
    for key in needed:
        if key not in array:
            raise array.error(key, f"a {kind} array needs '{key}'; add it")
    if kind == "uca":
        return ring(array["elements"], array["radius"])
    if kind == "ula":
        return line(array["elements"], array["spacing"])
    elements = np.array([[*position, 0.0][:3] for position in array["positions"]])
    if array.get("elements", len(elements)) != len(elements):
        raise array.error(
            "elements",
            f"elements is {array['elements']} but there are {len(elements)} positions; mend one",
        )
    if len(elements) > 1 and not np.ptp(elements, axis=0).any():
        raise array.error("positions", "all elements are at one place; give each its own")
    return elements
