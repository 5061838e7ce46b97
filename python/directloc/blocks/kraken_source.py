"""A KrakenSDR's channels, from its Heimdall server."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict

import numpy as np
import pmt
from gnuradio import gr

from ..model.errors import DirectlocError
from ..model.radio import KrakenAddress
from ..radios.heimdall import V2_SAMPLE_RATE
from ..radios.kraken_client import KrakenClient, TimedFrame
from ..transport.notices import into_log
from .shared.sample_source import SampleSource
from .shared.sample_tags import tag_next_item, tag_overdrive, time_tag


class kraken_source(SampleSource):
    """Streams a Kraken's channels, one an output, tagged with time, sample rate and frequency.

    `frequency` 0 and `gain` None leave the Kraken as it is, and `gain` -1 is automatic gain.
    `sample_rate` is used only with protocol v2, which does not send it.
    """

    def __init__(
        self,
        host: str = "127.0.0.1",
        port: int = 0,
        protocol: str = "v1",
        channels: int = 5,
        *,
        frequency: float = 0,
        gain: float | None = None,
        sample_rate: float = V2_SAMPLE_RATE,
        control_port: int = 0,
    ) -> None:
        address = KrakenAddress(host, port, protocol, control_port)
        self._log = gr.logger("kraken_source")
        self._client = KrakenClient(address, channels, sample_rate, into_log(self._log))
        self._client.control.set_frequency(frequency)
        self._client.control.set_gain(gain)
        super().__init__("kraken_source", channels)

    def set_frequency(self, frequency: float) -> None:
        self._change(self._client.control.set_frequency, frequency)

    def set_gain(self, gain: float | None) -> None:
        self._change(self._client.control.set_gain, gain)

    def counts(self) -> dict[str, int]:
        """Frames used, skipped, lost, garbled and overdriven, and connections made."""
        return asdict(self._client.counts)

    def troubles(self) -> list[str]:
        """A sentence for each fault that the Kraken or its link has just now."""
        return self._client.troubles()

    def band(self) -> tuple[float, float] | None:
        """The sample rate and centre frequency of the newest samples in Hz, or None before any."""
        return self._client.band()

    def start(self) -> bool:
        self.drop_unsent()
        self._client.start()
        return True

    def stop(self) -> bool:
        self._client.stop()
        return True

    def next_samples(self) -> np.ndarray | None:
        frame = self._client.next_frame()
        if frame is None:
            return None
        self._tag(frame)
        return frame.samples

    def _change(self, setter: Callable[[float | None], None], value: float | None) -> None:
        # Setters are called by Qt sliders, where an exception would end the program.
        try:
            setter(value)
        except DirectlocError as refusal:
            self._log.warn(str(refusal))

    def _tag(self, frame: TimedFrame) -> None:
        tags = {}
        if not frame.follows:
            tags["rx_time"] = time_tag(frame.time)
            tags["rx_rate"] = pmt.from_double(frame.sample_rate)
            tags["rx_freq"] = pmt.from_double(frame.frequency)
        if frame.lost_frames:
            tags["lost_frames"] = pmt.from_long(frame.lost_frames)
        tag_next_item(self, len(frame.samples), tags)
        tag_overdrive(self, frame.overdriven)
