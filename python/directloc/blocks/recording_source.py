"""Plays recordings into a flowgraph with the tags that a radio would give."""

from __future__ import annotations

from collections.abc import Iterator
from fractions import Fraction

import numpy as np
import pmt

from ..formats.stretches import stretches_of
from ..formats.timeline import Run, Timeline
from ..model.errors import DirectlocError
from .sample_source import SampleSource
from .sample_tags import tag_next_item, time_tag


class RecordingSource(SampleSource):
    """`frequency` serves recordings that state none. Those with no time stamps start at 0."""

    def __init__(self, timeline: Timeline, frequency: float | None) -> None:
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
            tag_next_item(self, self._channels, tags | {"rx_time": time_tag(self._time_of(run))})
            yield from self._timeline.blocks(run)

    def _time_of(self, run: Run) -> Fraction:
        if run.time is not None:
            return run.time
        stretches = stretches_of(self._timeline.recordings[0], self._rate).stretches
        within = [stretch for stretch in stretches if stretch.start <= run.starts[0]][-1]
        return (within.index + run.starts[0] - within.start) / Fraction(self._rate)
