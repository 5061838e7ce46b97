"""`demo --web`: a run of `live` in a simulated town. Only the radios and the GPS are not real."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np
import pmt

from ...blocks.shared.sample_source import SampleSource
from ...blocks.shared.sample_tags import tag_next_item, time_tag
from ...chain.choices import Tuning
from ...chain.choosing import selector_for
from ...model.geodesy import Origin
from ...model.route import Pose
from ...model.scenario import SPEED_OF_LIGHT, Scenario
from ...model.search import POSITION_AXES, Search
from ...model.site import Site, ring
from ...model.steering import site_response
from ...simulation.channel_model import white_noise
from ..destinations import OutputChoice
from ..krakens import dc_clearance
from .live_run import LiveRun
from .settings import RadioSettings

_RATE, _FRAME_SAMPLES, _WINDOW_SECONDS = 200_000, 10_000, 0.25
_CENTRE_HZ = 433.94e6
# Each dB of tuner gain below this costs a dB of SNR.
_ENOUGH_GAIN_DB = 30.0
_RING = ring(5, 0.28)
_CAR = Site("car", np.zeros(3), 0.0, _RING, moves=True)
_MASTS = (
    Site("school", np.array([-620.0, -520, 12]), 90, _RING),
    Site("tower", np.array([640.0, -380, 30]), 0, _RING),
    Site("mast", np.array([40.0, 660, 20]), 225, _RING),
)
_SEARCH = Search(POSITION_AXES, (-500, -500, 0), (500, 500, 0))
_ORIGIN = Origin(52.2053, 0.1218)
_ROAD_RADII, _LAP_SECONDS = np.array([480.0, 330.0, 0]), 130.0  # m east and north; s
_PERIOD_SECONDS, _NOTE_SECONDS = 12.0, 0.5


@dataclass(frozen=True)
class _Transmitter:
    """It plays `notes` in turn, by FM if it has a `deviation`, or else by AM. All are in Hz."""

    frequency: float
    place: tuple[float, float]
    """Metres east and north."""
    notes: tuple[float, ...]
    deviation: float = 0.0
    on_seconds: float = math.inf
    """It is on for this long in every `_PERIOD_SECONDS`."""

    def samples(self, seconds: np.ndarray, tuned: float) -> np.ndarray:
        note = self.notes[int(seconds[0] / _NOTE_SECONDS) % len(self.notes)]
        tone = np.sin(2 * np.pi * note * seconds)
        phase = 2 * np.pi * (self.frequency - tuned) * seconds + self.deviation / note * tone
        return np.exp(1j * phase) * (1 if self.deviation else 1 + 0.5 * tone)


_TRANSMITTERS = (
    _Transmitter(433.850e6, (-310, 120), (440, 550, 660), deviation=1500),
    _Transmitter(433.920e6, (60, -140), (600, 800), deviation=1500),
    _Transmitter(433.975e6, (230, 180), (700,), on_seconds=5),
)
# At this distance a transmitter is as strong as the noise of the whole band.
_REFERENCE_METRES = 250.0


def _car_at(seconds: float) -> tuple[np.ndarray, float]:
    """The car's position and heading. It drives clockwise round an oval, starting in the west."""
    angle = 2 * np.pi * seconds / _LAP_SECONDS - np.pi / 2
    east, north, _ = _ROAD_RADII * [np.cos(angle), -np.sin(angle), 0]
    return _ROAD_RADII * [np.sin(angle), np.cos(angle), 0], math.degrees(math.atan2(east, north))


class _SimulatedRadio(SampleSource):
    """Stands in for a site's Kraken Source. `began` is the Unix time at which the car set off."""

    def __init__(self, site: Site, tuned: float, began: float, rng: np.random.Generator) -> None:
        super().__init__("simulated_radio", site.channels)
        self._site, self._tuned, self._began, self._rng = site, tuned, began, rng
        self._noise = white_noise(rng, site.channels, 16 * _FRAME_SAMPLES).astype(np.complex64)
        self._frames, self._first_time, self._amplitude = 0, 0.0, 1.0

    def set_gain(self, gain: float | None) -> None:
        loss_db = 0 if gain is None or gain < 0 else max(_ENOUGH_GAIN_DB - gain, 0)
        self._amplitude = 10 ** (-loss_db / 20)

    def counts(self) -> dict[str, int]:
        return {"frames": self._frames, "skipped": 0, "lost": 0, "garbled": 0, "overdriven": 0}

    def troubles(self) -> list[str]:
        return []

    def band(self) -> tuple[float, float]:
        return _RATE, self._tuned

    def next_samples(self) -> np.ndarray:
        if not self._frames:
            self._first_time = time.time()
            tags = {"rx_rate": pmt.from_double(_RATE), "rx_freq": pmt.from_double(self._tuned)}
            tags["rx_time"] = time_tag(Fraction(self._first_time))
            tag_next_item(self, self._site.channels, tags)
        counts = self._frames * _FRAME_SAMPLES + np.arange(_FRAME_SAMPLES)
        seconds, self._frames = self._first_time - self._began + counts / _RATE, self._frames + 1
        time.sleep(min(max(self._began + seconds[-1] - time.time(), 0), _FRAME_SAMPLES / _RATE))
        return self._heard(seconds)

    def _heard(self, seconds: np.ndarray) -> np.ndarray:
        site, start = self._site, self._rng.integers(self._noise.shape[1] - _FRAME_SAMPLES)
        if site.moves:
            position, heading = _car_at(float(seconds.mean()))
            site = replace(site, position=position, heading=heading)
        samples = self._noise[:, start : start + _FRAME_SAMPLES].copy()
        for each in _TRANSMITTERS:
            is_on = seconds[0] % _PERIOD_SECONDS < each.on_seconds
            if is_on and abs(each.frequency - self._tuned) < 0.45 * _RATE:
                place = np.array([*each.place, 0.0])
                response = site_response(site, place, SPEED_OF_LIGHT / each.frequency)
                response *= self._amplitude * _REFERENCE_METRES / math.dist(place, site.position)
                samples += np.outer(response, each.samples(seconds, self._tuned))
        return 0.02 * samples


def _chain_for(
    began: float, rng: np.random.Generator, site: Site, tuning: Tuning, gain: float | None
) -> list[Any]:
    assert tuning.frequency
    own = np.random.default_rng(rng.integers(2**32))
    radio = _SimulatedRadio(site, tuning.frequency - dc_clearance(tuning), began, own)
    radio.set_gain(gain)
    return [radio, selector_for(tuning, site.channels, _RATE)] if tuning.bandwidth else [radio]


def serve(choice: OutputChoice, method: str, seed: int) -> None:
    """Scans the band from a car until Ctrl-C, or from three masts if `method` allows no car."""
    sites = (_CAR,) if method == "ml" else _MASTS
    began = time.time()

    def pose_at(seconds: float) -> Pose:
        position, heading = _car_at(seconds - began)
        return Pose(position.tolist(), heading % 360)

    run = LiveRun(
        None,
        Scenario(sites, _SEARCH, frequency=_CENTRE_HZ, origin=_ORIGIN),
        RadioSettings(Tuning(frequency=_CENTRE_HZ, sample_rate=_RATE).for_scan(), _ENOUGH_GAIN_DB),
        wait=2.0,
        sending={"window": _WINDOW_SECONDS, "scan": True},
        locating={"method": method},
        chain_for=partial(_chain_for, began, np.random.default_rng(seed)),
        pose_at=pose_at,
    )
    run.run(choice, "the radios and the GPS are simulated")
