"""Where a flowgraph's moving sites are: from `pose` messages, from gpsd, or in a `poses` tag."""

import math
import time
from collections.abc import Mapping
from typing import Any

import pmt

from ...model.errors import DirectlocError
from ...model.route import Pose
from ...model.scenario import Scenario, site_named
from ...radios.gpsd import Gpsd
from ...radios.live_route import LiveRoute
from ...transport.notices import Notices, Say


def poses_to_pmt(poses: Mapping[str, Pose]) -> Any:
    """The value of a `poses` tag: by site name, a vector of the Pose's fields in their order."""
    message = pmt.make_dict()
    for name, (position, *rest) in poses.items():
        values = [float(each) for each in (*position, *rest)]
        message = pmt.dict_add(message, pmt.intern(name), pmt.init_f64vector(len(values), values))
    return message


def poses_from(tag: Mapping[str, Any] | None) -> dict[str, Pose]:
    """The reverse of `poses_to_pmt`, from the tag's value as Python gives it."""
    items = (tag or {}).items()
    return {name: Pose.checked((values[:3], *values[3:])) for name, values in items}


class LivePoses:
    """Follows the moving sites' poses. A site's gpsd is used until a pose message comes for it."""

    def __init__(self, scenario: Scenario, say: Say) -> None:
        self._scenario = scenario
        self._routes: dict[str, LiveRoute] = {}
        self._gpsd_clients = {
            site.name: Gpsd(site.gpsd, Notices(say, f"site {site.name}: "))
            for site in scenario.sites
            if site.gpsd and not site.route
        }

    def take(self, message: Any) -> None:
        """Handles a message on a `pose` port."""
        try:
            fields = dict(pmt.to_python(message))
            geodetic = "lat" in fields
            axes = ("lat", "lon", "alt") if geodetic else ("east", "north", "up")
            place = fields[axes[0]], fields[axes[1]], fields.get(axes[2], 0.0)
            pose = Pose.checked((place, fields.get("heading", math.nan), 0, geodetic))
            seconds = float(fields.get("time", time.time()))
            if not math.isfinite(seconds):
                raise ValueError
        except (KeyError, TypeError, ValueError):
            raise DirectlocError(
                "a message is not a pose; send a dictionary with time, and lat and lon or east "
                "and north"
            ) from None
        moving_sites = [site.name for site in self._scenario.sites if site.moves]
        name = site_named(self._scenario, str(fields["site"])).name if "site" in fields else None
        if name not in moving_sites and (name or len(moving_sites) != 1):
            raise DirectlocError("a pose must name as its site one that moves")
        name = name or moving_sites[0]
        if name not in self._routes or self._routes[name].geodetic != geodetic:
            self._routes[name] = LiveRoute(geodetic)
        self._routes[name].add(
            seconds, pose.position, None if math.isnan(pose.heading) else pose.heading
        )

    def at(self, seconds: float | None) -> dict[str, Pose | None]:
        """Each moving site's pose at that Unix time, or now if it is None."""
        if not (self._gpsd_clients or self._routes):
            return {}
        for name, client in self._gpsd_clients.items():
            (client.stop if name in self._routes else client.start)()
        sources: dict[str, Gpsd | LiveRoute] = {**self._gpsd_clients, **self._routes}
        seconds = time.time() if seconds is None else seconds
        return {name: source.pose_at(seconds) for name, source in sources.items()}

    def stop(self) -> None:
        for client in self._gpsd_clients.values():
            client.stop()
