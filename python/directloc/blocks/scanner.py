"""Every channel's samples in, and a fix for each signal in the band out."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
from gnuradio import gr

from ..estimation.methods import Settings
from ..model.errors import DirectlocError
from ..scanning.band_locator import BandLocator
from ..scanning.choices import DEFAULT_MAX_SIGNALS, ScanChoice
from ..scanning.site_scanner import check_channels
from ..scanning.stream import ScannedStream
from ..transport.notices import Notices, into_log
from .shared import blas
from .shared.calibration_message import calibrations_from_pmt
from .shared.message_block import MessageBlock, ScenarioOrPath, as_scenario, describe
from .shared.poses import LivePoses
from .shared.sample_tags import Segment, SegmentReader, overdriven_inputs
from .shared.scans import FIXES, SPECTRUM, Ports, pour


class scanner(MessageBlock):
    """Finds every signal in the band, and locates each.

    It has an input for each of the scenario's channels, and publishes on `fixes` and `spectrum`.
    A site that moves is where its route, its gpsd or the messages on `pose` say.

    `method`, `sources`, `coherent`, `loading` and `memory` are `Estimator`'s, for each signal.
    window: the seconds of samples in one scan.
    keep, skip: lists of frequencies in Hz and (from, to) pairs. If `keep` is given, only signals
        in it are located. Signals in `skip` are left out.
    max_signals: the most signals to locate in a window. The strongest are kept.
    frequency, sample_rate: the band's centre and rate in Hz. With 0, each is taken from the rx_freq
        or rx_rate tag, or else from the scenario.
    """

    def __init__(
        self,
        scenario: ScenarioOrPath,
        method: str = "ml",
        sources: int | str = 1,
        coherent: bool = False,
        *,
        window: float = 0.1,
        keep: Any = (),
        skip: Any = (),
        max_signals: int = DEFAULT_MAX_SIGNALS,
        memory: float | str | None = None,
        loading: float = 0.0,
        frequency: float = 0.0,
        sample_rate: float = 0.0,
    ) -> None:
        self._scenario = as_scenario(scenario)
        if not (0 < window < math.inf and 0 <= frequency < math.inf):
            raise DirectlocError("a scanner needs a window above 0, and a frequency of 0 or more")
        for site in self._scenario.sites:
            check_channels(site.name, site.channels)
        self._choice = ScanChoice.of(keep, skip, max_signals)
        settings = Settings.of(
            self._scenario, method, sources, coherent, "none", loading, memory or None
        )
        self._locator = BandLocator(
            self._scenario, self._choice, settings, gr.logger("scanner").warn
        )
        super().__init__("scanner", in_sig=[np.complex64] * self._scenario.channels)
        self._segments = SegmentReader(sample_rate, Notices(self.log.warn))
        self._seconds, self._frequency = window, frequency
        self._stream: ScannedStream | None = None
        self._has_begun = False
        self._absent: dict[str, str] = {}
        self.message_port_register_out(FIXES)
        self.message_port_register_out(SPECTRUM)
        self.listen("calibration", self._calibrate)
        self._poses = LivePoses(self._scenario, into_log(self.log))
        self.listen("pose", self._poses.take)
        self.listen("forget", self._on_forget)

    def start(self) -> bool:
        blas.hold_to_one_thread(self.unique_id())
        self._has_begun = False
        return super().start()

    def stop(self) -> bool:
        self._poses.stop()
        pour(self._locator, None, Ports(self))
        blas.release(self.unique_id())
        return super().stop()

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [1] * ninputs

    def general_work(self, inputs: list[np.ndarray], _: list[np.ndarray]) -> int:
        count = min(map(len, inputs))
        samples = np.array([each[:count] for each in inputs])
        overdriven = overdriven_inputs(self, len(inputs), count)
        for segment in self._segments.read(self, count):
            try:
                stream = self._stream_for(segment)
                for channel in overdriven:
                    stream.clipping.mark(channel)
                for window in stream.add(samples[:, segment.part]):
                    middle = window.start + window.seconds / 2 if window.is_timed else None
                    pour(self._locator, replace(window, poses=self._poses.at(middle)), Ports(self))
            except Exception as fault:
                self._has_begun = False
                self.warn_throttled(f"dropping samples: {describe(fault)}", topic="samples")
        self.consume_each(count)
        return 0

    def _stream_for(self, segment: Segment) -> ScannedStream:
        if self._stream and self._has_begun and segment.follows and segment.absent == self._absent:
            return self._stream
        rate = segment.sample_rate or self._scenario.sample_rate
        centre = self._frequency or segment.frequency or self._scenario.frequency
        if not rate or not centre:
            raise DirectlocError(f"set the scanner's {'frequency' if rate else 'sample rate'}")
        if not self._stream or self._stream.sample_rate != rate:
            length = round(self._seconds * rate)
            self._stream = ScannedStream(self._scenario, rate, length, self._choice)
        time = None if segment.time is None else float(segment.time)
        self._stream.begin(time, centre, segment.absent)
        self._has_begun, self._absent = True, segment.absent
        return self._stream

    def _on_forget(self, _message: Any) -> None:
        self._locator.forget()

    def _calibrate(self, message: Any) -> None:
        for site, calibration in calibrations_from_pmt(message).items():
            self._locator.set_calibration(site, calibration)
