"""The run of `directloc live`: radios, senders and the centre in one process."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...blocks.locator import locator
from ...blocks.site_receiver import site_receiver
from ...blocks.site_sender import site_sender
from ...link.key_files import ThrowawayKeys
from ...model.route import Pose
from ...model.scenario import Scenario
from ...model.site import Site
from ..destinations import OutputChoice, Outputs
from ..krakens import kraken_chain
from .fusion_centre import FusionCentre
from .listening import Listening
from .radios import ChainMaker, Radios
from .recorder import Recorder
from .settings import RadioSettings
from .vehicles import Vehicles


class LiveRun:
    """Joins the sites' radios to a centre, and gives the page its controls.

    `path` is the scenario's file, if it has one. `sending` and `locating` are further arguments of
    the Site Senders and of the Locator. A simulation gives `chain_for`, which makes a site's radio,
    and `pose_at` in place of a GPS.
    """

    def __init__(
        self,
        path: Path | None,
        scenario: Scenario,
        settings: RadioSettings,
        *,
        wait: float,
        sending: dict[str, Any],
        locating: dict[str, Any],
        chain_for: ChainMaker = kraken_chain,
        pose_at: Callable[[float], Pose] | None = None,
    ) -> None:
        # Krakens share no clock.
        self._path, self._scenario = path, replace(scenario, sync="none")
        self._settings, self._sending, self._chain_for = settings, sending, chain_for
        self._locator = locator(self._scenario, live=True, **locating)
        # The senders use loopback, which other local users can reach too, so keys are needed.
        self._keys = ThrowawayKeys([site.name for site in scenario.sites])
        self._receiver = site_receiver(self._scenario, "127.0.0.1:0", wait=wait, keys=self._keys)
        self._pose_at = pose_at
        self._vehicles = Vehicles([] if pose_at else scenario.sites)

    def run(self, choice: OutputChoice, greeting: str, record: Path | None = None) -> None:
        """Runs until Ctrl-C. `record` is a folder to record into from the start."""
        self._record = record
        self._radios = Radios(
            self._scenario,
            self._settings,
            self._chain_for,
            self._sender_for,
            is_watched=bool(choice.web or record),
        )
        centre = FusionCentre(self._path, self._scenario, self._receiver, self._locator)
        centre.top.connect(self._receiver, self._locator)
        centre.run(choice, greeting, has_memory=True, radios=self)

    @contextmanager
    def running(self, outputs: Outputs) -> Iterator[None]:
        radios, vehicles = self._radios, self._vehicles
        listening = Listening(radios.taps)
        self._polls: list[Callable[[], None]] = [radios.poll, listening.poll]
        controls: dict[str, Any] = {"listen": listening, "gps": vehicles}
        with ExitStack() as stack:
            stack.callback(listening.finish)
            stack.callback(vehicles.stop)
            if self._path:
                is_scan = self._settings.tuning.is_scan
                recorder = Recorder(
                    self._record, self._path, self._scenario, radios.taps, vehicles, is_scan
                )
                controls["record"], radios.recorder = recorder, recorder
                self._polls.append(recorder.poll)
                stack.callback(recorder.finish)
                if self._record:
                    recorder.start()
            vehicles.start()
            stack.enter_context(radios.running(outputs, self._locator.forget))
            if outputs.situation:
                outputs.situation.troubles = self._troubles
            if outputs.page:
                outputs.page.actions.tuner = radios
                outputs.page.actions.controls.update(controls)
            yield

    def poll(self) -> None:
        for poll in self._polls:
            poll()

    def finish(self) -> None:
        self._radios.finish()

    def _sender_for(self, site: Site) -> site_sender:
        address = self._receiver.last_endpoint()
        sender = site_sender(site.name, site.channels, address, keys=self._keys, **self._sending)
        if site.moves:
            sender.pose_at = self._pose_at or self._vehicles.by_name[site.name].pose_at
        return sender

    def _troubles(self) -> dict[str, list[str]]:
        troubles = self._radios.troubles()
        for name, vehicle in self._vehicles.by_name.items():
            troubles[name] += vehicle.troubles()
        return troubles
