"""Recordings of any format, played as the radios gave them."""

from __future__ import annotations

from collections.abc import Sequence
from os import PathLike
from pathlib import Path

from gnuradio import gr

from ..chain.aligning import load_inputs
from ..chain.choices import Tuning
from ..chain.choosing import Samples
from ..model.errors import DirectlocError
from ..model.scenario import Scenario, site_named
from ..scenario.loading import load_scenario
from .shared.message_block import ScenarioOrPath
from .shared.playing import Player, check_speed, samples_of

Paths = str | PathLike[str] | Sequence[str | PathLike[str]]


class recording_source(Player):
    """Plays recordings, with an output for each channel of the scenario, or of one `site`.

    recordings: a path or several, as `directloc locate` takes them.
    speed: 1 plays in real time, and 0 as fast as the flowgraph takes it.
    repeat: start again at the end, with the recordings' own times.
    The other keywords are the options of `directloc locate`, with 0 for one that is not given.
    """

    def __init__(
        self,
        scenario: ScenarioOrPath,
        recordings: Paths,
        *,
        site: str = "",
        speed: float = 1.0,
        repeat: bool = False,
        frequency: float = 0.0,
        bandwidth: float = 0.0,
        center_frequency: float = 0.0,
        sample_rate: float = 0.0,
        ignore_times: bool = False,
    ) -> None:
        tuning = tuning_of(frequency, bandwidth, center_frequency, sample_rate, ignore_times)
        super().__init__(*load_samples(scenario, recordings, site, tuning), speed, repeat)

    def set_speed(self, speed: float) -> None:
        try:
            check_speed(speed)
        except DirectlocError as refusal:
            gr.logger("recording_source").warn(f"keeping the old speed: {refusal}")
            return
        if speed != self._speed:
            self._speed = speed
            self.start()

    def set_repeat(self, repeat: bool) -> None:
        self._repeat = repeat

    def _report(self, fault: str) -> None:
        gr.logger("recording_source").error(fault)


def tuning_of(
    frequency: float,
    bandwidth: float,
    center_frequency: float,
    sample_rate: float,
    ignore_times: bool,
) -> Tuning:
    """The block's tuning parameters, in which 0 means not given, as a Tuning."""
    hertz = {
        "frequency": frequency,
        "bandwidth": bandwidth,
        "center_frequency": center_frequency,
        "sample_rate": sample_rate,
    }
    for name, value in hertz.items():
        if not 0 <= (value or 0) < float("inf"):
            raise DirectlocError(f"the {name} is {value}; give it in Hz, or 0 to leave it out")
    given: dict = {name: value for name, value in hertz.items() if value}
    return Tuning(**given, ignore_times=ignore_times)


def load_samples(
    scenario: ScenarioOrPath, recordings: Paths, site: str, tuning: Tuning
) -> tuple[Scenario, Samples]:
    """The aligned samples of one site, or of all if `site` is empty, and those sites' scenario."""
    listed = [recordings] if isinstance(recordings, str | PathLike) else recordings
    paths = [Path(path) for path in listed if path]
    if not paths:
        raise DirectlocError("choose a recording, or a folder of them")
    if not isinstance(scenario, Scenario):
        if not site:
            return load_inputs(Path(scenario), paths, tuning)
        # Calibration is applied at the centre, so one site needs no calibration files.
        scenario = load_scenario(scenario, calibrated=False)
    return samples_of(scenario, site_named(scenario, site) if site else None, paths, tuning)
