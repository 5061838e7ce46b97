"""Plays lined-up recordings into a flowgraph, with the tags that a radio would give."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from os import PathLike
from time import monotonic, sleep

import numpy as np
import pmt

from ...chain.aligning import line_up
from ...chain.choices import Tuning
from ...chain.choosing import Samples, choose, clipped_before_filter
from ...model.errors import DirectlocError, warn
from ...model.scenario import Scenario
from ...model.site import Site
from ...recordings.matching import (
    absent_sites,
    fit_channels,
    join_consecutive_files,
    recordings_of_site,
)
from ...recordings.naming import in_order_of_sites
from ...recordings.opening import open_recordings
from ...recordings.timeline import Run
from .lifetime import weakly_bound
from .sample_source import SampleSource
from .sample_tags import tag_next_item, tag_overdrive, time_tag

NOMINAL_RATE = 20e3
"""Samples a second at which recordings with no sample rate are played. It is never tagged."""
_PIECE_SECONDS = 0.02
"""In real time, samples go out in pieces this long, so that the block can stop promptly."""
_CATCH_UP_SECONDS = 0.5
"""After a stall, at most this many seconds of delay are made up by playing faster."""


def samples_of(
    scenario: Scenario, site: Site | None, paths: Sequence[str | PathLike[str]], tuning: Tuning
) -> tuple[Scenario, Samples]:
    """The aligned samples of `site`, or of all sites if it is None, and those sites' scenario."""
    recordings = open_recordings(paths)
    if site:
        recordings = recordings_of_site(recordings, scenario, site)
        scenario = replace(scenario, sites=(site,))
    else:
        recordings = join_consecutive_files(recordings, scenario.channels, scenario.sample_rate)
        recordings = fit_channels(in_order_of_sites(recordings, scenario), scenario)
    timeline = line_up(recordings, scenario, tuning)
    for line in timeline.losses():
        warn(line)
    samples = choose(timeline, scenario, tuning)
    return replace(scenario, frequency=tuning.frequency or scenario.frequency), samples


def check_speed(speed: float) -> None:
    if not 0 <= speed < math.inf:
        raise DirectlocError(f"the speed is {speed}; give 1 for real time, or 0 for no pacing")


class Player(SampleSource):
    """Plays samples at `speed` times real time, or with 0 as fast as they are taken.

    Recordings that state no frequency take the scenario's, and those with no time start at 0.
    """

    def __init__(
        self, scenario: Scenario, samples: Samples, speed: float = 0.0, repeat: bool = False
    ) -> None:
        check_speed(speed)
        super().__init__("recording_source", scenario.channels)
        self._scenario, self._samples = scenario, samples
        self._speed, self._repeat = speed, repeat
        self._rate = samples.sample_rate or NOMINAL_RATE
        self._pieces: Iterator[np.ndarray] = weakly_bound(self._tagged_pieces)()
        self._next_piece_time = -math.inf
        self.fault: str | None = None
        """The error that ended the playing early, if any."""

    def start(self) -> bool:
        self._next_piece_time = monotonic()
        return True

    def next_samples(self) -> np.ndarray | None:
        speed = self._speed
        if speed and (early := self._next_piece_time - monotonic()) > 0:
            sleep(min(early, _PIECE_SECONDS))
            return None
        try:
            piece = next(self._pieces)
        except StopIteration:
            raise EOFError from None
        except (DirectlocError, OSError) as error:
            self.fault = str(error)
            self._report(self.fault)
            raise EOFError from None
        if speed:
            began = max(self._next_piece_time, monotonic() - _CATCH_UP_SECONDS)
            self._next_piece_time = began + piece.shape[1] / (self._rate * speed)
        return piece

    def _report(self, fault: str) -> None:
        """For a subclass to log the error. A command reads `fault` instead."""

    def _tagged_pieces(self) -> Iterator[np.ndarray]:
        while True:
            for run in self._samples.runs:
                self._tag(run)
                for block in self._samples.blocks(run):
                    tag_overdrive(self, clipped_before_filter(self._samples))
                    while block.size:
                        paced_samples = self._speed * self._rate * _PIECE_SECONDS
                        count = math.ceil(paced_samples) or block.shape[1]
                        yield block[:, :count]
                        block = block[:, count:]
            if not self._repeat:
                return

    def _tag(self, run: Run) -> None:
        """Tags the first sample of an unbroken run with its time, rate and frequency."""
        samples = self._samples
        numbers = {
            "rx_rate": samples.sample_rate,
            "rx_freq": run.frequency or self._scenario.frequency,
            "oversampling": samples.oversampling,
        }
        tags = {name: pmt.from_double(value) for name, value in numbers.items() if value}
        if any(each.absent for each in samples.runs):
            absent = absent_sites(self._scenario, samples.recordings, run.absent)
            tags["absent"] = pmt.to_pmt(absent)
        tag_next_item(self, self._scenario.channels, tags)
        if samples.sample_rate:
            lags = np.repeat(run.lags, [recording.channels for recording in samples.recordings])
            offset, key = self.nitems_written(0), pmt.intern("rx_time")
            for port, lag in enumerate(lags.tolist()):
                time = samples.start_time(run) + Fraction(lag)
                self.add_item_tag(port, offset, key, time_tag(time))
