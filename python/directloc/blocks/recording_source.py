"""Plays recordings into a flowgraph with the tags that a radio would give."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pmt

from ..chain.choosing import Samples
from ..model.errors import DirectlocError
from .shared.sample_source import SampleSource
from .shared.sample_tags import tag_next_item, time_tag


class RecordingSource(SampleSource):
    """`frequency` serves recordings that state none. Those with no time stamps start at 0."""

    def __init__(self, timeline: Samples, frequency: float | None) -> None:
        if not timeline.sample_rate:
            raise DirectlocError("the recording has no sample rate; give --sample-rate")
        self._channels = sum(recording.channels for recording in timeline.recordings)
        super().__init__("recording_source", self._channels)
        self._timeline, self._rate, self._frequency = timeline, timeline.sample_rate, frequency
        self._blocks = self._tagged_blocks()
        self.fault: str | None = None
        """Why it ended early."""

    def next_samples(self) -> np.ndarray | None:
        try:
            return next(self._blocks)
        except StopIteration:
            pass
        except (DirectlocError, OSError) as error:
            self.fault = str(error)
        raise EOFError

    def _tagged_blocks(self) -> Iterator[np.ndarray]:
        for run in self._timeline.runs:
            numbers = {
                "rx_rate": self._rate,
                "rx_freq": run.frequency or self._frequency,
                "oversampling": self._timeline.oversampling,
            }
            tags = {name: pmt.from_double(value) for name, value in numbers.items() if value}
            tags["rx_time"] = time_tag(self._timeline.start_time(run))
            tag_next_item(self, self._channels, tags)
            yield from self._timeline.blocks(run)
