"""Records the channel and the routes of `live`, beside the run and without holding it up."""

from __future__ import annotations

import itertools
import os
import shlex
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import click
from gnuradio import gr

from ...blocks.shared.tap import Branch, Tap
from ...blocks.sigmf_sink import sigmf_sink
from ...model.errors import DirectlocError, warn
from ...model.scenario import Scenario
from ...model.whole_files import write_error
from ...recordings.naming import recording_paths
from ...recordings.route_log import RouteLog, route_path
from ...recordings.sigmf_writer import sigmf_paths
from ..krakens import connect_channels
from .vehicles import Vehicles


class _Recording:
    """A folder with a SigMF recording for each site, and a route for each that moves."""

    def __init__(
        self, folder: Path, scenario: Scenario, taps: dict[str, Tap], vehicles: Vehicles
    ) -> None:
        self.folder, self._top, self._vehicles = folder, gr.top_block(), vehicles.by_name
        self._paths = recording_paths(scenario, folder)
        self._branches: list[Branch] = []
        self._sinks: dict[str, sigmf_sink] = {}
        self._routes: dict[str, RouteLog] = {}
        self._route_fault: str | None = None
        folder.mkdir(parents=True, exist_ok=True)
        for site, path in zip(scenario.sites, self._paths, strict=True):
            sink = sigmf_sink(path, site.channels, scenario=scenario, site=site.name)
            self._branches.append(Branch(taps[site.name], site.channels))
            self._sinks[site.name] = sink
            connect_channels(self._top, [self._branches[-1], sink], site.channels)
            if site.moves and not site.route:
                self._routes[site.name] = RouteLog(route_path(path))
        self._top.start()
        for name, route in self._routes.items():
            self._vehicles[name].listener = route.add
        for branch in self._branches:
            branch.open()

    @property
    def seconds(self) -> float:
        return max(sink.seconds for sink in self._sinks.values())

    @property
    def fault(self) -> str | None:
        return next((sink.fault for sink in self._sinks.values() if sink.fault), self._route_fault)

    def size(self) -> int:
        """Bytes of samples."""
        with suppress(OSError):
            return sum(sigmf_paths(path)[1].stat().st_size for path in self._paths)
        return 0

    def save_routes(self) -> None:
        for name, route in self._routes.items():
            try:
                if route.fixes and self._sinks[name].seconds:
                    route.save()
            except OSError as error:
                self._route_fault = str(write_error(route.path, error))

    def close(self) -> None:
        for branch in self._branches:
            branch.close()
        self._top.wait()
        self.save_routes()
        for name, route in self._routes.items():
            self._vehicles[name].listener = None
            if self.seconds and route.fixes < 2:
                warn(f"no GPS gave a route for {name}; name a logger's under route: to locate")
        for path in self._paths if not self.seconds else ():
            for file in sigmf_paths(path):
                file.unlink(missing_ok=True)


class Recorder:
    """Starts and stops recordings, for --record and for the page's button.

    The first goes into `folder` itself, if the user named it and it holds none yet. Any other goes
    into a new folder inside it, so that nothing is ever replaced. `folder` None is the scenario's.
    """

    def __init__(
        self,
        folder: Path | None,
        scenario_path: Path,
        scenario: Scenario,
        taps: dict[str, Tap],
        vehicles: Vehicles,
        is_scan: bool = False,
    ) -> None:
        self._named_folder, self._folder = folder, folder or scenario_path.parent
        self._scenario_path, self._scenario = scenario_path, scenario
        self._taps, self._vehicles, self._is_scan = taps, vehicles, is_scan
        self._recording: _Recording | None = None
        self._lock, self._is_finished = threading.RLock(), False
        self._saved: Path | None = None
        self._seconds, self._size, self._fault = 0.0, 0, ""

    def start(self) -> None:
        with self._lock:
            if self._recording or self._is_finished:
                return
            folder = self._free_folder()
            try:
                self._recording = _Recording(folder, self._scenario, self._taps, self._vehicles)
            except OSError as error:
                raise write_error(folder, error) from None
            self._seconds, self._size, self._fault = 0.0, 0, ""
            click.echo(f"recording to {folder}", err=True)

    def stop(self) -> None:
        with self._lock:
            if not (recording := self._recording):
                return
            recording.close()
            self._recording, self._fault = None, recording.fault or ""
            self._seconds, self._size = recording.seconds, recording.size()
            self._saved = recording.folder if recording.seconds else None
            if self._saved:
                names = shlex.join([str(self._scenario_path), str(recording.folder)])
                command = f"directloc locate {names}{' --scan' * self._is_scan} --web"
                click.echo(f"recorded {self._seconds:.1f} s; play it: {command}", err=True)

    def start_anew(self) -> None:
        """If it is on, it goes on in a new folder, as it must at another sample rate."""
        with self._lock:
            if self._recording:
                self.stop()
                try:
                    self.start()
                except DirectlocError as error:
                    warn(fault := str(error))
                    self._fault = fault

    def finish(self) -> None:
        """Stops for good."""
        self._is_finished = True
        self.stop()

    def poll(self) -> None:
        """Saves the routes so far. A fault such as a full disk ends the recording, not the run."""
        with self._lock:
            if recording := self._recording:
                recording.save_routes()
                self._seconds, self._size = recording.seconds, recording.size()
                if recording.fault:
                    self.stop()

    def state(self) -> dict[str, Any]:
        recording = self._recording
        folder = recording.folder if recording else self._saved or self._folder
        return {
            "is_on": recording is not None,
            "folder": str(folder.absolute()),
            "seconds": self._seconds,
            "bytes": self._size,
            "fault": self._fault,
        }

    def act(self, sent: dict[str, str]) -> dict[str, Any]:
        if sent.get("switch") not in ("on", "off"):
            raise DirectlocError("switch must be on or off")
        (self.start if sent["switch"] == "on" else self.stop)()
        return self.state()

    def _free_folder(self) -> Path:
        metas = recording_paths(self._scenario, self._folder)
        files = [file for meta in metas for file in (*sigmf_paths(meta), route_path(meta))]
        is_used = any(map(os.path.lexists, files)) or any(self._folder.glob("*.sigmf-*"))
        if self._named_folder and not is_used:
            return self._folder
        name = time.strftime("hunt-%Y%m%d-%H%M%S")
        names = itertools.chain([name], (f"{name}-{number}" for number in itertools.count(2)))
        return next(
            self._folder / each for each in names if not os.path.lexists(self._folder / each)
        )
