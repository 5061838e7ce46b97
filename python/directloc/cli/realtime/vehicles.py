"""Where the moving sites of `live` are: by their gpsd, or by a phone that has the page open."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import click

from ...model.errors import DirectlocError
from ...model.route import Pose
from ...model.site import Site
from ...radios.gpsd import Gpsd, Listener
from ...radios.phone_gps import PhoneGps
from ...transport.notices import Notices
from ...views.web.actions import sent_number

_MAX_SECONDS, _MAX_ALT_METRES = 1e11, 1e5


class Vehicle:
    """One site's GPS. A phone that is sending takes the place of gpsd."""

    def __init__(self, site: Site) -> None:
        self.listener: Listener | None = None
        """It is told of each fix that is used."""
        self._notices = Notices(lambda text: click.echo(text, err=True), f"site {site.name}: ")
        self.phone = PhoneGps(self._pass_on)
        self.gpsd = Gpsd(site.gpsd, self._notices, self._from_gpsd) if site.gpsd else None

    def pose_at(self, seconds: float) -> Pose | None:
        return (self.gpsd if self.gpsd and not self.phone.is_sending else self.phone).pose_at(
            seconds
        )

    def troubles(self) -> list[str]:
        return [] if self.phone.is_sending else self._notices.troubles()

    def _from_gpsd(self, *fix: Any) -> None:
        if not self.phone.is_sending:
            self._pass_on(*fix)

    def _pass_on(self, *fix: Any) -> None:
        if listener := self.listener:
            listener(*fix)


class Vehicles:
    """The moving sites by name, and the page's control for a phone's GPS.

    They outlive the radios' flowgraphs, so a retune does not lose a parked car's heading.
    """

    def __init__(self, sites: Iterable[Site]) -> None:
        self.by_name = {site.name: Vehicle(site) for site in sites if site.moves}

    def start(self) -> None:
        for vehicle in self.by_name.values():
            if vehicle.gpsd:
                vehicle.gpsd.start()

    def stop(self) -> None:
        for vehicle in self.by_name.values():
            if vehicle.gpsd:
                vehicle.gpsd.stop()

    def state(self) -> list[str]:
        return list(self.by_name)

    def act(self, sent: dict[str, str]) -> dict[str, Any]:
        if not (vehicle := self.by_name.get(sent.get("site", ""))):
            raise DirectlocError("no site of that name moves")
        has_alt = "alt" in sent
        vehicle.phone.add(
            sent.get("phone", ""),
            sent_number(sent, "lat", -90, 90),
            sent_number(sent, "lon", -180, 180),
            sent_number(sent, "alt", -_MAX_ALT_METRES, _MAX_ALT_METRES) if has_alt else None,
            sent_number(sent, "accuracy", 0, 1e8),
            sent_number(sent, "time", 0, _MAX_SECONDS),
        )
        return {}
