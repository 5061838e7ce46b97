"""Covariance vectors in, calibrations out."""

from collections.abc import Sequence
from os import PathLike
from typing import Any

import numpy as np
import pmt
from gnuradio import gr
from gnuradio.gr.gateway import py_io_signature

from ..calibration.gains import (
    GainResult,
    Measurement,
    calibrate_site,
    chosen_sites,
    with_stored_calibration,
)
from ..model.errors import DirectlocError
from ..model.frequencies import same_frequency
from ..model.scenario import Scenario
from ..scenario.calibration_file import calibrations_at, save_calibration
from ..scenario.known_place import known_place
from .shared.calibration_message import calibrations_to_pmt
from .shared.message_block import MessageBlock, ScenarioOrPath, as_scenario, describe
from .shared.messages import WindowTags, matrices_of

Place = str | Sequence[float] | None

_CALIBRATION, _ABSENT = pmt.intern("calibration"), pmt.intern("absent")


def place_of(transmitter: Place, scenario: Scenario) -> np.ndarray | None:
    """The transmitter's position or direction, or None for a splitter or a noise source."""
    if transmitter is None or len(transmitter) == 0:
        return None
    return known_place(transmitter, scenario)


def sites_of(sites: str | Sequence[str], scenario: Scenario) -> list[int]:
    """The indices of the named sites, or of all if none is named."""
    names = [name.strip() for name in sites.split(",")] if isinstance(sites, str) else sites
    return chosen_sites(scenario, [name for name in names if name])


class calibrator(MessageBlock):
    """Measures each site's channel gains, and publishes them on `calibration`.

    It measures at the start, and again at each `calibrate()` or message on `calibrate`. Its
    optional output passes on the vectors that no measurement takes. There, a site is marked absent
    if its calibration failed and it has no earlier one.

    transmitter: the calibration transmitter's place, as `directloc calibrate` takes it. It is None
        for a splitter or a noise source.
    windows: how many vectors one measurement takes.
    sites: the names of the sites to calibrate. If it is empty, all are calibrated.
    path: a calibration file to keep up to date.
    snapshots: the samples behind each vector, for vectors that have no `snapshots` tag.
    bands: the number of sub-band covariances in each vector.
    """

    def __init__(
        self,
        scenario: ScenarioOrPath,
        transmitter: Place = None,
        *,
        windows: int = 4,
        at_start: bool = True,
        sites: str | Sequence[str] = (),
        path: str | PathLike[str] = "",
        snapshots: int | None = None,
        bands: int = 1,
    ) -> None:
        if windows < 1 or bands < 1:
            raise DirectlocError("a calibrator's windows and bands must each be 1 or more")
        self._scenario = as_scenario(scenario)
        self._place, self._sites = (
            place_of(transmitter, self._scenario),
            sites_of(sites, self._scenario),
        )
        if path:
            calibrations_at(path)
        vector = (np.complex64, (bands * self._scenario.channels**2,))
        super().__init__("calibrator", [vector], py_io_signature(0, 1, [vector]))
        self._window_count, self._path = windows, path
        self._tags = WindowTags(snapshots=snapshots or None)
        self._calibrated_sites = {site.name for site in self._scenario.sites if site.calibration}
        self._failed_sites: set[str] = set()
        self._is_requested = False
        # The covariances and tags of the measurement under way. None while there is none.
        self._measured_windows: list[tuple[np.ndarray, WindowTags]] | None = (
            [] if at_start else None
        )
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self.message_port_register_out(_CALIBRATION)
        self.listen("calibrate", self._on_calibrate)

    def calibrate(self) -> None:
        """Measure anew. The calibration signal must be on already."""
        self._is_requested = True

    def set_transmitter(self, transmitter: Place) -> None:
        try:
            self._place = place_of(transmitter, self._scenario)
        except DirectlocError as refusal:
            self.log.warn(f"the transmitter stays where it was: {refusal}")

    def stop(self) -> bool:
        if self._measured_windows is not None:
            self.log.warn(
                f"the stream ended after {len(self._measured_windows)} of the "
                f"{self._window_count} windows of a calibration; ask for fewer"
            )
        return super().stop()

    def general_work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        vector, tags, produced = input_items[0][0], self.get_tags_in_window(0, 0, 1), 0
        try:
            self._tags = self._tags.updated_by(tags)
            if self._is_requested:
                # This window is dropped: it may have begun before the calibration signal was on.
                self._is_requested, self._measured_windows = False, []
            elif self._measured_windows is not None:
                self._add_window(self._measured_windows, vector)
            elif output_items:
                output_items[0][0], produced = vector, 1
                self._pass_tags(tags)
        except Exception as fault:
            self._measured_windows = None
            self.warn_throttled(describe(fault), topic="window")
        self.consume_each(1)
        return produced

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [1]

    def _on_calibrate(self, _message: Any) -> None:
        self.calibrate()

    def _add_window(self, windows: list[tuple[np.ndarray, WindowTags]], vector: np.ndarray) -> None:
        if windows and not same_frequency(windows[0][1].rx_freq, self._tags.rx_freq):
            windows.clear()
        channels = self._scenario.channels
        bands = matrices_of(vector, channels).reshape(-1, channels, channels)
        windows.append((bands.mean(axis=0, dtype=complex), self._tags))
        if len(windows) == self._window_count:
            self._measured_windows = None
            self._failed_sites |= {
                self._scenario.sites[at].name for at in self._sites
            } - self._calibrated_sites
            self._publish([self._calibrate_site(index, windows) for index in self._sites])

    def _calibrate_site(
        self, index: int, windows: list[tuple[np.ndarray, WindowTags]]
    ) -> GainResult:
        site, channels = self._scenario.sites[index], self._scenario.site_slices[index]
        present = [(R, tags) for R, tags in windows if site.name not in (tags.absent or {})]
        if not present:
            return GainResult(site.name, refusal="it sent nothing; calibrate again when it is back")
        if self._tags.snapshots is None:
            refusal = "the vectors have no 'snapshots' tag; set the calibrator's snapshots"
            return GainResult(site.name, refusal=refusal)
        measurement = Measurement(
            np.mean([R[channels, channels] for R, _ in present], axis=0),
            sum((tags.snapshots or 0) / tags.oversampling for _, tags in present),
            self._place,
        )
        frequency = self._tags.rx_freq or self._scenario.frequency
        if self._path:
            site = with_stored_calibration(site, calibrations_at(self._path))
        return calibrate_site(site, [measurement], frequency, self._scenario.speed)

    def _publish(self, outcomes: list[GainResult]) -> None:
        calibrations = {}
        for outcome in outcomes:
            if outcome.calibration is None:
                self.log.warn(f"site {outcome.name} is not calibrated: {outcome.refusal}")
                continue
            calibrations[outcome.name] = outcome.calibration
            self.log.info(f"site {outcome.name} is calibrated, at {outcome.snr_db:.0f} dB of SNR")
            for note in outcome.notes:
                self.log.warn(f"site {outcome.name}: {note}")
        self._calibrated_sites |= calibrations.keys()
        self._failed_sites -= self._calibrated_sites
        if calibrations:
            self.message_port_pub(_CALIBRATION, calibrations_to_pmt(calibrations))
        if calibrations and self._path:
            save_calibration(self._path, calibrations_at(self._path) | calibrations)

    def _pass_tags(self, tags: Sequence[Any]) -> None:
        """Copies the window's tags to the output, and marks the failed sites as absent."""
        offset = self.nitems_written(0)
        for tag in tags:
            if not pmt.eq(tag.key, _ABSENT):
                self.add_item_tag(0, offset, tag.key, tag.value, tag.srcid)
        absent = dict.fromkeys(self._failed_sites, "its calibration failed") | (
            self._tags.absent or {}
        )
        if absent:
            self.add_item_tag(0, offset, _ABSENT, pmt.to_pmt(absent))
