"""Sites that move: loading their routes, and the default search that follows them."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..model.errors import DirectlocError, warn
from ..model.radio import GpsdAddress
from ..model.search import POSITION_AXES, Search
from ..model.site import Site, Survey
from ..text.gps_logs.log import Log, LoggedPoint
from ..text.gps_logs.reading import read_log
from .frame import Frame
from .route_file import first_point, route_of
from .value_kinds import Entries

# Metres by which the initial search area extends beyond the sites and their routes.
_MARGIN = 2e3


def named_file(entries: Entries, key: str) -> Path:
    """The path given under `key`, taken relative to the scenario file."""
    name = Path(entries[key].replace("\\", "/"))
    return Path(entries.node.path).parent / (
        name.expanduser() if name.parts[:1] == ("~",) else name
    )


def start_moving_site(
    site: Entries, survey: Survey | None, top: Entries, route_required: bool
) -> None:
    """If the site moves, adds its GPS `log` and its starting `position` to its entries.

    The log is None for a live GPS. Unless `route_required`, the route's file may be missing, as it
    is before the drive.
    """
    recorded = survey and (survey.track or survey.route_file)
    moving_keys = [key for key in ("route", "gpsd") if key in site]
    if moving_keys and site.get("moves") is False:
        raise site.error("moves", f"site {site['name']} has {moving_keys[0]}, so remove moves")
    moving_keys += ["moves"] * site.get("moves", False)
    if "position" in site:
        for key in [*moving_keys, *site.keys() & {"route_lag"}]:
            raise site.error(key, f"site {site['name']} has both position and {key}; remove one")
        if survey and recorded:
            warn(
                f"in {survey.name} the array moves or turns, but site {site['name']} has a "
                "position; remove that to follow the recording"
            )
        return
    if not (recorded or moving_keys):
        return
    site.setdefault("heading", 0.0)
    try:
        log = site["log"] = _log_of(site, survey, route_required)
        start = log and first_point(log)
    except DirectlocError as error:
        raise site.error("route", str(error)) from error
    if not (log and start and start.place):
        places = (other.get("position") for other in top.get("sites", []))
        site["position"] = next((each for each in places if each is not None), [0.0, 0.0])
    elif log.geodetic:
        site["position"] = dict(zip(("lat", "lon"), start.place, strict=True))
        site["position"] |= {} if start.height is None else {"alt": start.height}
    else:
        site["position"] = [*start.place, start.height or 0.0]


def _log_of(site: Entries, survey: Survey | None, route_required: bool) -> Log | None:
    """The site's GPS log: from its `route` file, or else from what its recording holds."""
    if "route" in site:
        path = named_file(site, "route")
        return read_log(path) if route_required or path.exists() else None
    if survey and survey.route_file:
        return read_log(survey.route_file)
    if not (survey and survey.track):
        return None
    # A recording gives the array's heading, while a route needs the vehicle's.
    points = [
        LoggedPoint(
            time,
            (place["lat"], place["lon"]),
            place.get("alt"),
            None if heading is None else heading - site["heading"],
        )
        for time, place, heading in survey.track
    ]
    return Log(survey.name, points)


def set_moving(site: Site, entries: Entries, frame: Frame) -> Site:
    """The site with its route or gpsd, if `start_moving_site` found that it moves."""
    if "log" not in entries:
        return site
    log = entries["log"]
    try:
        lag = entries.get("route_lag", 0.0)
        route = log and route_of(log, frame.origin, float(site.position[2]), lag)
        gpsd = GpsdAddress(**entries["gpsd"]) if "gpsd" in entries else None
    except DirectlocError as error:
        raise entries.error("route" if log else "gpsd", str(error)) from error
    return replace(site, moves=True, route=route, gpsd=gpsd, level_axes=np.eye(3))


def following_search(entries: Entries, sites: Sequence[Site]) -> Search | None:
    """A search that follows the drive, if a site moves and no area is given; otherwise None."""
    if not any(site.moves for site in sites) or entries.keys() - {"up", "step"}:
        return None
    places = np.vstack([site.route.positions if site.route else site.position for site in sites])
    low, high = places.min(axis=0) - _MARGIN, places.max(axis=0) + _MARGIN
    up = entries.get("up", np.median(places[:, 2]))
    low[2], high[2] = np.min(up), np.max(up)
    return Search(POSITION_AXES, tuple(low.tolist()), tuple(high.tolist()), follows=True)
