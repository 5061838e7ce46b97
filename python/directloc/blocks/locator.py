"""Covariance vectors in, fixes out."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from threading import RLock
from time import monotonic, sleep
from typing import Any

import numpy as np
import pmt

from ..estimation.localizer import Localizer
from ..estimation.methods import Settings
from ..link.band_windows import band_window
from ..link.site_message import decode_message
from ..model.errors import DirectlocError
from ..model.fix import Fix
from ..model.frequencies import format_hertz
from ..model.scenario import Scenario
from ..scanning.band_locator import BandLocator
from ..scanning.choices import MAX_SIGNALS, ScanChoice
from ..transport.notices import into_log
from ..windows.clipping import clipped_sites
from ..windows.window import Window, as_bands
from .shared import blas
from .shared.calibration_message import calibrations_from_pmt
from .shared.message_block import MessageBlock, ScenarioOrPath, as_scenario, describe
from .shared.messages import WindowTags, fix_to_pmt, matrices_of, surface_to_pmt
from .shared.pacing import WorkBudget
from .shared.poses import LivePoses
from .shared.scans import SPECTRUM, Outlet, Ports, pour

ASSUMED_SNAPSHOTS = 1024
_FIXES, _SURFACE = pmt.intern("fixes"), pmt.intern("surface")
_LIVE_BACKLOG_WINDOWS, _LIVE_BACKLOG_BYTES = 256, 32 << 20
# In seconds. Waking the thread costs as much as a quick fix, so windows are left to gather for
# _SHORTEST_CALL. A stop or a message waits for a call of work, so that ends after _LONGEST_CALL.
_SHORTEST_CALL, _LONGEST_CALL = 0.004, 0.01


@dataclass(frozen=True)
class _Parameters:
    """The block's parameters, as they were given."""

    method: str
    sources: int | str
    coherent: bool
    sync: str | None
    loading: float
    frequency: float | None
    bands: int
    memory: float | str | None

    def settings(self, scenario: Scenario) -> Settings:
        """Refuses now what would otherwise fail in every window."""
        if self.frequency is not None and not 0 < self.frequency < math.inf:
            raise DirectlocError(
                f"the frequency is {self.frequency}; give one in Hz, "
                "or 0 to follow the rx_freq tag or the scenario"
            )
        settings = Settings.of(
            scenario, self.method, self.sources, self.coherent, self.sync, self.loading, self.memory
        )
        settings.check_bands(self.bands, scenario.has_arrays)
        return settings


class locator(MessageBlock):
    """For each covariance vector it publishes a fix on `fixes`, and a cost surface on `surface`.

    `method`, `sources`, `coherent`, `sync`, `loading` and `memory` are `directloc.Estimator`'s.
    frequency: Hz. None or 0 takes the rx_freq tag, or else the scenario's.
    snapshots: the samples behind a vector that has no `snapshots` tag.
    bands: the matrices in a vector, as `band_covariance` makes them.
    live: when too slow, skip to the newest window, rather than hold the radios up.

    A site that moves is where its route, its gpsd or the messages on `pose` say.
    Fed by a Site Receiver whose sites scan a band, it publishes a fix for each signal, and the
    `spectrum`.
    """

    def __init__(
        self,
        scenario: ScenarioOrPath,
        method: str = "ml",
        sources: int | str = 1,
        coherent: bool = False,
        *,
        frequency: float | None = None,
        snapshots: int | None = None,
        bands: int = 1,
        sync: str | None = None,
        loading: float = 0.0,
        live: bool = False,
        memory: float | str | None = None,
    ) -> None:
        if bands < 1 or (snapshots or 1) < 1:
            raise DirectlocError("a locator's bands and snapshots must each be 1 or more")
        self._scenario = as_scenario(scenario)
        self._parameters = _Parameters(
            method, sources, coherent, sync, loading, frequency or None, bands, memory or None
        )
        self._localizer = Localizer(self._scenario, self._parameters.settings(self._scenario))
        self._vector_length = bands * self._scenario.channels**2
        super().__init__("locator", in_sig=[(np.complex64, (self._vector_length,))])
        self._tags = WindowTags(snapshots=snapshots or None)
        self._changing = RLock()
        """Setters are called from other threads, and must wait for the window in hand."""
        self._live, self._budget, self._skipped = live, WorkBudget(), 0
        self._must_forget = False
        self._said: set[str] = set()
        self._band: BandLocator | None = None
        self.scan_outlet: Outlet | None = None
        """Takes a scan's results in place of the ports."""
        self.message_port_register_out(SPECTRUM)
        self.message_port_register_out(_FIXES)
        self.message_port_register_out(_SURFACE)
        self.listen("calibration", self._calibrate)
        self._poses = LivePoses(self._scenario, into_log(self.log))
        self.listen("pose", self._poses.take)
        self.listen("forget", self._on_forget)
        self._ask_for_backlog_room()

    def set_method(self, method: str) -> None:
        self._change(method=method)

    def set_sources(self, sources: int | str) -> None:
        self._change(sources=sources)

    def set_coherent(self, coherent: bool) -> None:
        self._change(coherent=coherent)

    def set_frequency(self, frequency: float | None) -> None:
        self._change(frequency=frequency or None)

    def set_loading(self, loading: float) -> None:
        self._change(loading=loading)

    def set_memory(self, memory: float | str | None) -> None:
        self._change(memory=memory or None)

    def forget(self) -> None:
        """Clear the memory before the next window."""
        self._must_forget = True

    def set_live(self, live: bool) -> None:
        self._live = live

    def skipped(self) -> int:
        """The windows that a live locator has passed over. Their numbers are missing in `fixes`."""
        return self._skipped

    def start(self) -> bool:
        self.set_relative_rate(1, 1)
        blas.hold_to_one_thread(self.unique_id())
        return super().start()

    def stop(self) -> bool:
        self._poses.stop()
        blas.release(self.unique_id())
        with self._changing:
            if self._band:
                pour(self._band, None, self.scan_outlet or Ports(self))
            # The steering grids are large, and a stopped flowgraph may be kept for long.
            for each in (self._localizer, self._band):
                if each:
                    each.release_grids()
        self._ask_for_backlog_room()
        if self._skipped:
            self.log.warn(f"windows skipped to keep up: {self._skipped}")
        return super().stop()

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [1]

    def general_work(self, input_items: list[np.ndarray], _: list[np.ndarray]) -> int:
        (vectors,) = input_items
        first = len(vectors) - 1 if self._live and self._budget.is_behind else 0
        if first:
            self._skipped += first
            self.warn_throttled(
                f"too slow for its input, so it skips to the newest window ({self._skipped} so "
                "far); use longer windows, a smaller search or a faster method",
                topic="skipped",
            )
        read, draws = self.nitems_read(0), not pmt.is_null(self.message_subscribers(_SURFACE))
        began = monotonic()
        messages: list[tuple[Any, Any]] = []
        with self._budget.working():
            for index in range(first, len(vectors)):
                skipped = index if index == first else 0
                with self._changing:
                    messages += self._messages_for(vectors[index], read + index, skipped, draws)
                if monotonic() > began + _LONGEST_CALL:
                    break
        # Published together, since each message would otherwise wake its reader anew.
        for port, message in messages:
            self.gateway.message_port_pub(port, message)
        if not read:
            # The first window also builds the steering vectors, so it says nothing of our pace.
            self._budget = WorkBudget()
        self.consume_each(index + 1)
        if index + 1 == len(vectors):
            sleep(max(began + _SHORTEST_CALL - monotonic(), 0))
        return 0

    def _messages_for(
        self, vector: np.ndarray, window: int, skipped: int, draws: bool
    ) -> list[tuple[Any, Any]]:
        if self._must_forget:
            self._must_forget = False
            self._localizer.forget()
            if self._band:
                self._band.forget()
        surface, gateway = None, self.gateway
        try:
            if skipped:
                passed = gateway.get_tags_in_range(0, window - skipped, window)
                self._tags = self._tags.updated_by(passed)
            self._tags = tags = self._tags.updated_by(
                gateway.get_tags_in_range(0, window, window + 1)
            )
            if tags.scans:
                scans = [decode_message(each) for each in tags.scans]
                scanned = band_window(scans, tags.absent or {}, window)
                pour(self._band_locator(), scanned, self.scan_outlet or Ports(self))
                return []
            fix = self._localizer.locate(self._window_of(vector, window))
            surface = self._localizer.surface() if draws else None
        except Exception as fault:
            self.warn_throttled(describe(fault), topic="window")
            fix = Fix(
                window=window,
                snapshots=self._tags.snapshots or 0,
                method=self._parameters.method,
                sync="none",
                status="bad-input",
                warnings=[describe(fault)],
            )
        drawn = [] if surface is None else [(_SURFACE, surface_to_pmt(surface))]
        return [(_FIXES, fix_to_pmt(fix)), *drawn]

    def _band_locator(self) -> BandLocator:
        if self._band is None:
            # Each site has already chosen its own signals.
            localizer, choice = self._localizer, ScanChoice(max_signals=MAX_SIGNALS)
            self._band = BandLocator(localizer.scenario, choice, localizer.settings, self.log.warn)
        return self._band

    def _window_of(self, vector: np.ndarray, number: int) -> Window:
        tags, scenario = self._tags, self._scenario
        if tags.snapshots is None:
            self._say_once(
                f"the vectors have no 'snapshots' tag, so the ellipses assume {ASSUMED_SNAPSHOTS}; "
                "set the locator's snapshots to their true number"
            )
        tagged, planned = tags.rx_freq, scenario.frequency
        if (
            not self._parameters.frequency
            and tagged
            and planned
            and abs(tagged / planned - 1) > 0.05
        ):
            self._say_once(
                f"following the rx_freq tag, though the scenario says {format_hertz(planned)}; "
                "set the locator's frequency if the tag is wrong"
            )
        time = tags.middle_time(scenario.sample_rate)
        return Window(
            as_bands(matrices_of(vector, scenario.channels), scenario.channels),
            ASSUMED_SNAPSHOTS if tags.snapshots is None else tags.snapshots,
            frequency=self._parameters.frequency or tagged or None,
            sample_rate=tags.rx_rate or scenario.sample_rate,
            oversampling=tags.oversampling,
            time=time,
            number=number,
            absent=tags.absent or {},
            site_delays=tags.site_delays,
            frequency_offsets=tags.frequency_offsets,
            poses=self._poses.at(time) if tags.poses is None else tags.poses,
            clipped=clipped_sites(scenario, tags.clipped or ()),
        )

    def _change(self, **changes: Any) -> None:
        with self._changing:
            try:
                parameters = replace(self._parameters, **changes)
                if parameters == self._parameters:
                    return
                settings = parameters.settings(self._scenario)
                if self._band:
                    # A scan uses no common clock, so it resolves fewer sources.
                    replace(settings, sync="none").check_sites(self._scenario)
                for each in (self._localizer, self._band):
                    if each:
                        each.configure(settings)
            except (DirectlocError, TypeError) as refusal:
                (name,) = changes
                self.log.warn(f"{name} stays {getattr(self._parameters, name)}: {refusal}")
                return
            self._parameters = parameters

    def _calibrate(self, message: Any) -> None:
        with self._changing:
            for site, calibration in calibrations_from_pmt(message).items():
                for each in (self._localizer, self._band):
                    if each:
                        each.set_calibration(site, calibration)

    def _on_forget(self, _message: Any) -> None:
        self.forget()

    def _say_once(self, text: str) -> None:
        if text not in self._said:
            self._said.add(text)
            self.log.warn(text)

    def _ask_for_backlog_room(self) -> None:
        # A buffer of large vectors holds only one or two, so the radios would wait on each fix.
        # The scheduler makes it longer for a decimator, which we claim to be until we start.
        if self._live:
            fitting = _LIVE_BACKLOG_BYTES // (8 * self._vector_length)
            self.set_relative_rate(1, max(min(_LIVE_BACKLOG_WINDOWS, fitting) // 2, 1))
