"""Sends one site's windows to the centre."""

from __future__ import annotations

import secrets
import time
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np
from gnuradio import gr

from ..directloc_python import ClippingMeter, CovarianceAccumulator
from ..link import site_message
from ..link.endpoint import DEFAULT_ADDRESS
from ..link.key_files import Keys
from ..link.scan_payload import packed_scan
from ..link.site_message import COVARIANCE, END, SAMPLES, SCAN, SiteMessage
from ..link.uplink import Uplink
from ..link.window_grid import WindowGrid
from ..model.errors import DirectlocError
from ..model.radio import GpsdAddress
from ..model.route import Pose
from ..radios.frame_clock import FrameClock
from ..radios.gpsd import Gpsd
from ..scanning.choices import DEFAULT_MAX_SIGNALS, ScanChoice
from ..scanning.site_scanner import SiteScanner, check_channels
from ..transport.notices import Notices, into_log
from .shared.lifetime import KeptByFlowgraph, weakly_bound
from .shared.sample_tags import Segment, SegmentReader, overdriven_inputs

_FEWEST_SNAPSHOTS = 4
_MAX_NAME_BYTES = 1000


class site_sender(KeptByFlowgraph, gr.sync_block):
    """With `sync` "none" it sends a covariance for each `window` seconds; with "time", samples.

    `live` drops the oldest windows when the link is too slow; without it the flowgraph waits, and
    nothing is lost. `sample_rate` overrides the rx_rate tag. `keys` is a folder with this site's
    key from `directloc keys`. With `gpsd`, as HOST[:PORT], each window says where it was heard.

    With `scan` it sends a covariance for each signal in the band, and a coarse spectrum. `keep`,
    `skip` and `max_signals` are then as in `scanner`.
    """

    def __init__(
        self,
        site: str,
        channels: int,
        address: str = DEFAULT_ADDRESS,
        *,
        sync: str = "none",
        window: float = 0.1,
        live: bool = True,
        remove_mean: bool = False,
        sample_rate: float = 0,
        keys: Keys | None = None,
        scan: bool = False,
        keep: Any = (),
        skip: Any = (),
        max_signals: int = DEFAULT_MAX_SIGNALS,
        gpsd: str = "",
    ) -> None:
        self._kind = site_message.kind_for(sync)
        self._choice = ScanChoice.of(keep, skip, max_signals)
        if scan:
            if self._kind == SAMPLES:
                raise DirectlocError("a scan sends covariances and no samples; make sync none")
            check_channels(site, channels)
            self._kind = SCAN
        if channels < 1 or not 0 < len(site.encode()) <= _MAX_NAME_BYTES:
            raise DirectlocError("a sender needs its site's name and at least one channel")
        if not site_message.SHORTEST_WINDOW <= window <= site_message.LONGEST_WINDOW:
            raise DirectlocError(f"a window of {window} s is outside 0.001 to 60; give seconds")
        super().__init__(name="site_sender", in_sig=[np.complex64] * channels, out_sig=None)
        self._notices = Notices(into_log(gr.logger("site_sender")), f"site {site}: ")
        self._uplink = Uplink(address, live, window, self._notices, keys, site)
        self._segments = SegmentReader(sample_rate, self._notices)
        self._site, self._channels, self._window, self._live = site, channels, window, live
        self._accumulator = CovarianceAccumulator(channels, remove_mean)
        self._scanner: SiteScanner | None = None
        self._clipping = ClippingMeter(channels, 0.0)
        self.surplus = 0
        """The signals that a scan left out as past the limit, summed over the windows."""
        self._pieces: list[np.ndarray] = []
        self._grid: WindowGrid | None = None
        self._host_clock = FrameClock()
        self._untimed_seconds: Fraction | None = None
        self._session = secrets.randbits(63)
        self._last: SiteMessage | None = None
        self._unconsumed = 0
        self._gpsd = Gpsd(GpsdAddress.parse(gpsd), self._notices) if gpsd else None
        self.pose_at: Callable[[float], Pose | None] | None = (
            self._gpsd.pose_at if self._gpsd else None
        )
        """Where a site that moves is at a time."""
        self.fault: str | None = None
        """Why nothing can be sent with the present settings."""

    def last_endpoint(self) -> str:
        return self._uplink.endpoint

    def counts(self) -> dict[str, int]:
        """Messages sent and dropped, and bytes sent."""
        link = self._uplink
        return {"sent": link.sent, "dropped": link.dropped, "bytes": link.bytes_sent}

    def sent_until(self) -> float | None:
        """The end of its newest window, in the seconds of its time stamps."""
        return float(last.time) + last.duration if (last := self._last) else None

    def troubles(self) -> list[str]:
        return self._notices.troubles()

    def start(self) -> bool:
        if self._gpsd:
            self._gpsd.start()
        return True

    def stop(self) -> bool:
        if self._gpsd:
            self._gpsd.stop()
        farewell = None
        if self._last and not self._live:
            sequence = self._last.sequence + 1
            self._last = replace(self._last, kind=END, values=np.empty(0), sequence=sequence)
            farewell = site_message.encode_message(self._last)
        self._uplink.close(farewell)
        # After a restart, a new session keeps the centre from counting the gap as a loss.
        self._session, self._last = secrets.randbits(63), None
        self._unconsumed = 0  # a restart may bring new buffers
        return True

    def work(self, inputs: list[np.ndarray], _outputs: list[np.ndarray]) -> int:
        # Samples count as consumed only once their windows are sent. That holds a recording back
        # while the centre is busy, and yet lets the scheduler stop this block.
        if not self._unconsumed:
            self._unconsumed = len(inputs[0])
            samples = np.array(inputs)
            overdriven = overdriven_inputs(self, self._channels, self._unconsumed)
            for segment in self._segments.read(self, self._unconsumed):
                self._take(segment, samples[:, segment.part], overdriven)
        if not self._uplink.flush():
            return 0
        consumed, self._unconsumed = self._unconsumed, 0
        return consumed

    def _take(self, segment: Segment, samples: np.ndarray, overdriven: list[int]) -> None:
        rate = segment.sample_rate or 0.0
        self.fault = self._settings_fault(rate) or self._prepare_scanner(rate, segment.frequency)
        if self.fault:
            self._notices.say("fault", f"nothing is sent: {self.fault}")
            return
        start, follows = segment.time, segment.follows
        if start is None:
            start, steady = self._time_without_tag(samples.shape[1] / Fraction(rate))
            follows = follows and steady
        if self._grid is None or not follows:
            duration = site_message.exact_duration(self._window)
            sends_samples = self._kind == SAMPLES
            accumulate = weakly_bound(self._accumulate)
            self._grid = WindowGrid(accumulate, start, rate, duration, interpolate=sends_samples)
            self._collect()  # drops the window that the gap has cut short
            if self._scanner:
                self._scanner.reset()
            self._clipping = ClippingMeter(self._channels, rate)
        for channel in overdriven:
            self._clipping.mark(channel)
        for began, length in self._grid.add(samples):
            self._send(began, length, segment, rate)

    def _accumulate(self, samples: np.ndarray) -> None:
        self._clipping.add(samples)
        if self._scanner:
            self._scanner.add(samples)
        elif self._kind == COVARIANCE:
            self._accumulator.add(samples)
        else:
            self._pieces.append(samples)

    def _settings_fault(self, rate: float) -> str | None:
        snapshots = rate * self._window
        if not rate:
            return "the stream has no rx_rate tag; set the sample rate"
        if snapshots < _FEWEST_SNAPSHOTS:
            return f"a window of {self._window:g} s holds {snapshots:.2g} samples; lengthen it"
        size = 8 * self._channels * (snapshots + 1)
        if self._kind == SAMPLES and size > site_message.MAX_PAYLOAD_BYTES:
            return (
                f"a window of samples takes {size / 2**20:.0f} MiB, and the limit is 16; "
                "select a narrower channel, or shorten the window"
            )
        return None

    def _prepare_scanner(self, rate: float, frequency: float | None) -> str | None:
        """Returns why there can be no scan, if there cannot."""
        if self._kind != SCAN:
            return None
        if not frequency:
            return "a scan needs the band's frequency; give it, or tag the stream with rx_freq"
        try:
            self._choice.check_units(frequency)
            if not self._scanner or self._scanner.sample_rate != rate:
                self._scanner = SiteScanner(self._channels, rate, self._window, self._choice)
        except DirectlocError as refusal:
            return str(refusal)
        return None

    def _time_without_tag(self, duration: Fraction) -> tuple[Fraction, bool]:
        # The host's clock can pair covariances, but would scramble samples that were aligned.
        by_host = self._live and self._kind != SAMPLES
        if self._untimed_seconds is None:
            self._untimed_seconds = Fraction(0)
            remedy = "this computer's clock is used" if by_host else "all sites must start together"
            self._notices.say("untimed", f"the stream has no rx_time tag, so {remedy}")
        if by_host:
            stamp = Fraction(time.time_ns(), 10**9) - duration
            return self._host_clock.timestamp(stamp, duration, 0, time.monotonic())
        self._untimed_seconds += duration
        return self._untimed_seconds - duration, True

    def _collect(self) -> np.ndarray | None:
        """What has been gathered since the last call."""
        if self._accumulator.count:
            return self._accumulator.take()
        pieces, self._pieces = self._pieces, []
        return np.hstack(pieces) if pieces else None

    def _send(self, began: Fraction, length: int, segment: Segment, rate: float) -> None:
        clips = bool(self._clipping.take())
        if self._scanner:
            scan = self._scanner.take(segment.frequency or 0.0, length, clips)
            self.surplus += scan.surplus
            values = packed_scan(scan, self._channels)
        else:
            values = np.asarray(self._collect())
        self._last = SiteMessage(
            site=self._site,
            kind=self._kind,
            live=self._live,
            session=self._session,
            sequence=self._last.sequence + 1 if self._last else 0,
            channels=self._channels,
            snapshots=length,
            time=began,
            duration=self._window,
            sample_rate=rate,
            frequency=segment.frequency or 0.0,
            oversampling=segment.oversampling,
            values=values,
            clips=clips,
            pose=self.pose_at(float(began) + self._window / 2) if self.pose_at else None,
        )
        self._uplink.post(site_message.encode_message(self._last))
