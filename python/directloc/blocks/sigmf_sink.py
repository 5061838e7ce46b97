"""Records any radio's channels as one SigMF recording."""

from __future__ import annotations

import math
from itertools import count
from os import PathLike

import numpy as np
from gnuradio import gr

from ..model.errors import DirectlocError
from ..model.scenario import site_named
from ..model.times import split_time
from ..recordings.sigmf_writer import SigmfWriter, sigmf_paths
from ..transport.notices import Notices
from .shared.lifetime import KeptByFlowgraph
from .shared.message_block import ScenarioOrPath, as_scenario
from .shared.sample_source import DONE
from .shared.sample_tags import Segment, SegmentReader


class sigmf_sink(KeptByFlowgraph, gr.sync_block):
    """Records its inputs. Each gap and each retune in the tags starts a new SigMF capture.

    `sample_rate` overrides the rx_rate tag, while `frequency` is used only until an rx_freq tag
    comes. After `duration` seconds of samples the block is done; 0 is no limit. With `scenario` and
    `site`, the recording also holds the array's geometry, heading and place.
    """

    def __init__(
        self,
        path: str | PathLike[str],
        channels: int = 1,
        *,
        sample_rate: float = 0,
        frequency: float = 0,
        duration: float = 0,
        overwrite: bool = False,
        scenario: ScenarioOrPath | None = None,
        site: str = "",
    ) -> None:
        if channels < 1 or not str(path):
            raise DirectlocError("a recording needs a file name and at least one channel")
        if not (0 <= duration < math.inf and 0 <= frequency < math.inf):
            raise DirectlocError("duration and frequency must be above 0, or 0 for none")
        super().__init__(name="sigmf_sink", in_sig=[np.complex64] * channels, out_sig=None)
        self._notices = Notices(gr.logger("sigmf_sink").warn)
        self._segments = SegmentReader(sample_rate, self._notices)
        self._path, self._channels, self._frequency = path, channels, frequency or None
        self._duration = duration or math.inf
        loaded = as_scenario(scenario) if scenario else None
        self._site = site_named(loaded, site) if loaded else None
        self._origin = loaded.origin if loaded else None
        if self._site and self._site.channels != channels:
            raise DirectlocError(
                f"site {site} has {self._site.channels} channels, but the sink has {channels}"
            )
        self.seconds = 0.0
        """The seconds recorded so far. They are counted only if the sample rate is known."""
        self.gaps = 0
        self.fault: str | None = None
        """Why the recording ended early."""
        self._global_index, self._overwrite, self._has_recorded = 0, overwrite, False
        self._writer: SigmfWriter | None = self._open(path, overwrite)

    @property
    def full(self) -> bool:
        return self.seconds >= self._duration

    def stop(self) -> bool:
        self._close()
        return True

    def work(self, inputs: list[np.ndarray], _outputs: list[np.ndarray]) -> int:
        for segment in self._segments.read(self, len(inputs[0])):
            if self.full or self.fault:
                break
            try:
                self._record(segment, inputs)
            except OSError as error:
                self._fail(error)
                self._close()
        # After a fault the block goes on taking samples, so that the rest of the flowgraph runs.
        return DONE if self.full else len(inputs[0])

    def _record(self, segment: Segment, inputs: list[np.ndarray]) -> None:
        rate = segment.sample_rate
        if self._writer and self._writer.sample_rate not in (None, rate):
            self._close()
        writer = self._writer = self._writer or self._open_next_part()
        if segment.gap > 0 and rate:
            self._global_index += round(segment.gap * rate)
            self.gaps += 1
        if not segment.follows or not writer.samples_written:
            writer.sample_rate, writer.oversampling = rate, segment.oversampling
            writer.start_capture(
                frequency=segment.frequency or self._frequency,
                time=None if segment.time is None else split_time(segment.time),
                global_index=self._global_index if rate else None,
            )
        # Interleaved as in the file, so that the writer need not copy them.
        samples = np.stack([channel[segment.part] for channel in inputs], axis=1)
        seconds = self.seconds
        if rate and (samples_left := (self._duration - self.seconds) * rate) < len(samples) + 0.5:
            samples, seconds = samples[: round(samples_left)], self._duration
        elif rate:
            seconds += len(samples) / rate
        elif self._duration < math.inf:
            self._notices.say("rate", "the duration has no effect until the sample rate is set")
        writer.write(samples.T)
        self.seconds, self._has_recorded = seconds, True
        self._global_index += len(samples)

    def _open(self, path: str | PathLike[str], overwrite: bool) -> SigmfWriter:
        return SigmfWriter(
            path, self._channels, site=self._site, origin=self._origin, overwrite=overwrite
        )

    def _open_next_part(self) -> SigmfWriter:
        """Opens NAME-2, NAME-3 and so on, after a restart or a change of sample rate.

        A SigMF recording has only one sample rate, and a closed one is not added to.
        """
        if self._overwrite and not self._has_recorded:
            return self._open(self._path, self._overwrite)
        base = sigmf_paths(self._path)[0].with_suffix("")
        names = (f"{base}-{part}" for part in count(2))
        name = next(name for name in names if not any(p.exists() for p in sigmf_paths(name)))
        self._notices.say(
            "part", f"after a restart or a new sample rate, recording goes on in {name}"
        )
        return self._open(name, overwrite=False)

    def _close(self) -> None:
        writer, self._writer = self._writer, None
        try:
            if writer:
                writer.close()
        except OSError as error:
            self._fail(error)

    def _fail(self, error: OSError) -> None:
        self.fault = f"recording to {self._path} has stopped: {error.strerror}; what it has is kept"
        self._notices.say("fault", self.fault)
