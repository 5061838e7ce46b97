"""Copies a running flowgraph's samples to other flowgraphs, which may come and go.

A branch that falls behind loses samples, so it never holds up the flowgraph that is tapped.
"""

from __future__ import annotations

import threading
from fractions import Fraction

import numpy as np
import pmt
from gnuradio import gr

from ...transport.bounded_queue import BoundedQueue
from ...transport.connection import POLL_SECONDS
from ...transport.notices import Notices
from .lifetime import KeptByFlowgraph
from .sample_source import SampleSource
from .sample_tags import Segment, SegmentReader, tag_next_item, time_tag

# Over half a second of a Kraken's whole band, which is longer than its frames.
_QUEUE_BYTES_PER_CHANNEL = 12_000_000


class Tap:
    """Joins a TapSink to its Branches. It outlives the flowgraph, which a retune replaces."""

    def __init__(self) -> None:
        self.branches: tuple[Branch, ...] = ()
        self.lock = threading.Lock()
        """It is held to change `branches`, as a listener and the recorder may do at once."""
        self.band: tuple[float, float] | None = None
        """The sample rate and centre frequency of the newest samples in Hz, or None before any."""


class TapSink(KeptByFlowgraph, gr.sync_block):
    """Hands its inputs to the branches that `tap` has just now."""

    def __init__(self, tap: Tap, channels: int) -> None:
        super().__init__(name="tap_sink", in_sig=[np.complex64] * channels, out_sig=None)
        self._tap, self._segments = tap, SegmentReader(0, Notices(gr.logger("tap_sink").warn))

    def work(self, inputs: list[np.ndarray], _outputs: list[np.ndarray]) -> int:
        for segment in self._segments.read(self, len(inputs[0])):
            if segment.sample_rate and segment.frequency:
                self._tap.band = segment.sample_rate, segment.frequency
                for branch in self._tap.branches:
                    branch.offer(segment, inputs)
        return len(inputs[0])


class Branch(SampleSource):
    """Puts out the first `channels` of a Tap's samples, with their tags, until it is closed."""

    def __init__(self, tap: Tap, channels: int) -> None:
        super().__init__("branch", channels)
        self._tap, self._channels, self._is_closed = tap, channels, False
        self._queue: BoundedQueue[tuple[Segment, np.ndarray]] = BoundedQueue(
            _QUEUE_BYTES_PER_CHANNEL * channels
        )

    def open(self) -> None:
        with self._tap.lock:
            self._tap.branches += (self,)

    def close(self) -> None:
        """Ends the stream, once the samples that it has taken are out."""
        with self._tap.lock:
            self._tap.branches = tuple(each for each in self._tap.branches if each is not self)
        self._is_closed = True

    def offer(self, segment: Segment, inputs: list[np.ndarray]) -> None:
        samples = np.array([channel[segment.part] for channel in inputs[: self._channels]])
        self._queue.put((segment, samples), samples.nbytes, drop_oldest=True)

    def next_samples(self) -> np.ndarray | None:
        item, dropped = self._queue.get(POLL_SECONDS)
        if item is None:
            if self._is_closed:
                raise EOFError
            return None
        segment, samples = item
        if dropped or not segment.follows or not self.nitems_written(0):
            tags = {
                "rx_time": time_tag(segment.time or Fraction(0)),
                "rx_rate": pmt.from_double(segment.sample_rate),
                "rx_freq": pmt.from_double(segment.frequency),
                "oversampling": pmt.from_double(segment.oversampling),
            }
            tag_next_item(self, self._channels, tags)
        return samples
