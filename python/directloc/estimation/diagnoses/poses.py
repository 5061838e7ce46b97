"""Where each moving site is during a window, or why it cannot be used."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ...model.errors import DirectlocError
from ...model.fix import NO_HEADING, NO_POSITION, TURNING
from ...model.geodesy import Origin
from ...model.route import Pose
from ...model.scenario import Scenario, site_named
from .screening import Screening

# A site whose heading error exceeds this many degrees (one sigma) gives no useful bearing.
_USELESS_HEADING = 20.0
_NO_BEARING = "a single antenna has no bearing, and delays are not used while a site moves"


class PoseResolver:
    """Finds each moving site's pose (position and heading) in the scenario's frame."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._origin = scenario.origin

    def applied(
        self, screening: Screening, given: Mapping[str, Any], time: float | None
    ) -> Screening:
        """Adds the poses to `screening`, and leaves out the sites that cannot give a bearing.

        A site's pose comes from `given`, by its name, or else from its route at `time`.
        """
        scenario, poses, reasons = self._scenario, {}, {}
        given = {site_named(scenario, name).name: pose for name, pose in given.items()}
        for index, site in enumerate(scenario.sites):
            if site.channels == 1:
                reasons[site.name] = _NO_BEARING
            if not site.moves:
                continue
            pose = given.get(site.name)
            if pose is None and site.route and time is not None:
                pose = site.route.pose_at(time)
            if pose is None:
                reasons.setdefault(site.name, NO_POSITION)
                continue
            pose = poses[index] = self._local(Pose.checked(pose))
            if math.isnan(pose.heading):
                reasons.setdefault(site.name, NO_HEADING)
            elif pose.heading_error > _USELESS_HEADING:
                reasons.setdefault(site.name, TURNING)
        reasons |= screening.reasons
        pairs = zip(scenario.sites, screening.channels, strict=True)
        channels = tuple(() if site.name in reasons else live for site, live in pairs)
        return replace(
            screening, channels=channels, reasons=reasons, poses=poses, origin=self._origin
        )

    def _local(self, pose: Pose) -> Pose:
        """The pose in the scenario's frame. If there is no origin, the first GPS fix sets it."""
        if not pose.geodetic:
            return pose
        if self._origin is None and not all(site.moves for site in self._scenario.sites):
            raise DirectlocError("a GPS gives lat and lon, but the scenario has no origin; add one")
        self._origin = self._origin or Origin(*pose.position)
        east, north, _ = self._origin.level_axes_at(*pose.position[:2])[:, 1]
        heading = pose.heading + math.degrees(math.atan2(east, north))
        return Pose(self._origin.to_local(*pose.position).tolist(), heading, pose.heading_error)
