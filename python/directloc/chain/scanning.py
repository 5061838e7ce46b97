"""Recordings cut into windows, each scanned at every site."""

from collections.abc import Callable, Iterator

from ..model.errors import DirectlocError
from ..model.scenario import Scenario
from ..recordings.matching import absent_sites
from ..scanning.band_window import BandWindow
from ..scanning.choices import ScanChoice
from ..scanning.stream import ScannedStream
from .choosing import Samples, clipped_before_filter


class ScannedWindows:
    """The recordings' windows of `length` samples, each scanned. None spans a gap or a retune."""

    def __init__(
        self, scenario: Scenario, timeline: Samples, length: int, choice: ScanChoice
    ) -> None:
        if not timeline.sample_rate:
            raise DirectlocError("--scan needs the sample rate; give --sample-rate")
        self._scenario, self._timeline, self._length = scenario, timeline, length
        self._stream = ScannedStream(scenario, timeline.sample_rate, length, choice)
        self.samples = sum(run.length - run.length % length for run in timeline.runs)

    def each(self, advance: Callable[[int], object]) -> Iterator[BandWindow]:
        """Yields the windows in order. `advance` is called with the length of each block read."""
        for run in self._timeline.runs:
            assert run.frequency
            absent = absent_sites(self._scenario, self._timeline.recordings, run.absent)
            self._stream.begin(None if run.time is None else float(run.time), run.frequency, absent)
            for block in self._timeline.blocks(run, run.length - run.length % self._length):
                for channel in clipped_before_filter(self._timeline):
                    self._stream.clipping.mark(channel)
                yield from self._stream.add(block)
                advance(block.shape[1])
