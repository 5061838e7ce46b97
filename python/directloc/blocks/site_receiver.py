"""Takes the sites' windows from the network, and puts out those of the same time together."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict
from fractions import Fraction
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from ..link.centre import Centre
from ..link.endpoint import DEFAULT_ADDRESS
from ..link.key_files import Keys
from ..link.pairing import PairedWindow
from ..link.site_message import COVARIANCE, SiteMessage, kind_for
from ..model.errors import DirectlocError
from ..transport.notices import into_log
from .shared.message_block import ScenarioOrPath, as_scenario
from .shared.poses import poses_to_pmt
from .shared.sample_source import SampleSource
from .shared.sample_tags import tag_next_item, tag_overdrive, time_tag
from .shared.scans import scans_to_pmt


class site_receiver(SampleSource):
    """Receives what the remote sites send, and puts it out one window of time after another.

    With `sync` "none" it gives a covariance vector a window, and with "time" all channels' samples.

    A site whose window is over `wait` seconds late is filled with zeros, and is named in the
    `absent` tag. The block is done when the sites' recordings have ended.

    With `window`, the sites' covariances are joined into windows of that many seconds. With
    `keys`, the folder from `directloc keys`, only sites that show their own key are heard.

    If sites scan a band, the vector is zeros, and their messages go in its `scans` tag.
    """

    def __init__(
        self,
        scenario: ScenarioOrPath,
        address: str = DEFAULT_ADDRESS,
        *,
        sync: str = "none",
        wait: float = 2.0,
        window: float = 0.0,
        keys: Keys | None = None,
    ) -> None:
        self._scenario = as_scenario(scenario)
        self._sends_vectors = kind_for(sync) == COVARIANCE
        if self._scenario.moves and not self._sends_vectors:
            raise DirectlocError("a site that moves sends covariances; make sync none")
        channels = self._scenario.channels
        shape = (1, channels**2) if self._sends_vectors else (channels,)
        super().__init__("site_receiver", *shape)
        log = gr.logger("site_receiver")
        if self._sends_vectors and self._scenario.sync == "time":
            log.warn("the scenario says sync: time, but covariances share no clock; make it none")
        self._centre = Centre(
            self._scenario, address, kind_for(sync), wait, into_log(log), window, keys
        )
        self._window_seconds = window
        self.before_first_window: Callable[[bool, int], None] | None = None
        """Called once, with whether the sites are live and the number of snapshots in a window."""
        # The sample index and settings with which the next window needs no new tags.
        self._expected_start: tuple[Any, ...] = ()
        self._absent: dict[str, str] = {}

    def last_endpoint(self) -> str:
        """The address on which the block listens, with the port that was actually bound."""
        return self._centre.endpoint

    def counts(self) -> dict[str, int]:
        """Messages received, garbled, lost and refused; windows paired, and of those skipped."""
        return asdict(self._centre.counts)

    def left_out(self) -> dict[str, str]:
        """For each site that is left out just now, a sentence that says why."""
        names = (site.name for site in self._scenario.sites)
        return {name: why for name in names if (why := self._centre.why_left_out(name))}

    def recent_refusal(self) -> str:
        """Why a connection was lately refused for its key, or an empty string."""
        return self._centre.recent_refusal()

    def start(self) -> bool:
        self._centre.start()
        return True

    def stop(self) -> bool:
        self._centre.stop()
        return True

    def next_samples(self) -> np.ndarray | None:
        window = self._centre.next_window()
        if window is None:
            return None
        if self.before_first_window and not self.nitems_written(0):
            first = next(iter(window.messages.values()))
            joined_snapshots = round(self._window_seconds * first.sample_rate)
            self.before_first_window(window.live, joined_snapshots or first.snapshots)
        if self._sends_vectors:
            return self._covariance(window).T.reshape(1, 1, -1)
        return self._samples(window)

    def _covariance(self, window: PairedWindow) -> np.ndarray:
        matrix = np.zeros((self._scenario.channels,) * 2, np.complex64)
        # If the sites' rates differ, the fewest snapshots are reported, so that the error ellipse
        # is not too small.
        fewest = min(window.messages.values(), key=lambda m: m.snapshots / m.oversampling)
        tags = _stream_tags(fewest, window)
        tags["snapshots"] = tags["window_length"] = pmt.from_long(fewest.snapshots)
        if window.absent:
            tags["absent"] = pmt.to_pmt(window.absent)
        if window.has_scans:
            tags["scans"] = scans_to_pmt(window.messages.values())
        if clipped := self._clipped_channels(window):
            tags["clipped"] = pmt.init_f64vector(len(clipped), clipped)
        poses = {name: each.pose for name, each in window.messages.items() if each.pose}
        if poses or self._scenario.moves:
            tags["poses"] = poses_to_pmt(poses)
        tag_next_item(self, 1, tags)
        for channels, message in [] if window.has_scans else self._messages_with_channels(window):
            matrix[channels, channels] = message.values
        return matrix

    def _samples(self, window: PairedWindow) -> np.ndarray:
        first = max(window.messages.values(), key=lambda message: message.oversampling)
        rate = Fraction(first.sample_rate)
        index, settings = round(first.time * rate), (rate, _frequency(window), first.oversampling)
        tags = {} if (index, settings) == self._expected_start else _stream_tags(first, window)
        if window.absent != self._absent:
            tags["absent"] = pmt.to_pmt(window.absent)
        tag_next_item(self, self._scenario.channels, tags)
        tag_overdrive(self, self._clipped_channels(window))
        self._expected_start, self._absent = (index + first.snapshots, settings), window.absent
        samples = np.zeros((self._scenario.channels, first.snapshots), np.complex64)
        for channels, message in self._messages_with_channels(window):
            samples[channels] = message.values
        return samples

    def _clipped_channels(self, window: PairedWindow) -> list[int]:
        """The first channel of each site that clips. A site does not say which of its own do."""
        return [own.start for own, each in self._messages_with_channels(window) if each.clips]

    def _messages_with_channels(self, window: PairedWindow) -> list[tuple[slice, SiteMessage]]:
        sites = zip(self._scenario.sites, self._scenario.site_slices, strict=True)
        return [
            (at, window.messages[site.name]) for site, at in sites if site.name in window.messages
        ]


def _frequency(window: PairedWindow) -> float:
    return next((m.frequency for m in window.messages.values() if m.frequency), 0.0)


def _stream_tags(message: SiteMessage, window: PairedWindow) -> dict[str, Any]:
    tags = {
        "rx_time": time_tag(message.time),
        "rx_rate": pmt.from_double(message.sample_rate),
        "oversampling": pmt.from_double(message.oversampling),
    }
    if frequency := _frequency(window):
        tags["rx_freq"] = pmt.from_double(frequency)
    return tags
