"""`demo --web`: a simulated town. Its covariances are drawn directly, and located in real time."""

from __future__ import annotations

import itertools
import math
import time
from dataclasses import dataclass, replace

import numpy as np

from ...chain.choices import Tuning
from ...estimation.estimator import Estimator
from ...model.fix import NOT_HEARD, SiteReport
from ...model.geodesy import Origin
from ...model.scenario import Scenario
from ...model.search import POSITION_AXES, Search
from ...model.site import Site, ring
from ...model.steering import site_response
from ...model.surface import Spectrum
from ...simulation.channel_model import white_noise
from ..destinations import OutputChoice, Outputs
from ..running import until_signal
from ..stopping import stop
from .settings import RadioSettings
from .status import terminal_status

_WINDOW_SECONDS, _SNAPSHOTS, _SPECTRUM_BINS = 0.5, 64, 512
_CENTRE_HZ, _BAND_HZ = 433.92e6, 600e3
# Each dB of tuner gain below this costs a dB of SNR.
_ENOUGH_GAIN_DB = 30.0
# Each site's name, position (east, north and up in metres) and heading in degrees.
_FIXED_SITES = [
    ("school", (-620, -520, 12), 90),
    ("tower", (640, -380, 30), 0),
    ("mast", (40, 660, 20), 225),
]
_FIXED_SCENARIO = Scenario(
    tuple(
        Site(name, np.array(at, float), heading, ring(5, 0.28))
        for name, at, heading in _FIXED_SITES
    ),
    Search(POSITION_AXES, (-500, -500, 0), (500, 500, 0)),
    frequency=_CENTRE_HZ,
    sync="none",
    origin=Origin(52.2053, 0.1218),
)
_CAR = Site("car", np.zeros(3), 0.0, ring(5, 0.28), moves=True)
_CAR_SCENARIO = replace(_FIXED_SCENARIO, sites=(_CAR,))
SCENARIO = replace(_FIXED_SCENARIO, sites=(*_FIXED_SCENARIO.sites, _CAR))
_ROAD_RADIUS = 420.0  # m
_CAR_SPEED = 20.0  # m/s


@dataclass(frozen=True)
class _Transmitter:
    """A simulated transmitter. Frequencies are in Hz, and `centre` is metres east and north."""

    frequency: float
    bandwidth: float
    snr_db: float
    centre: tuple[float, float]
    radius: float = 0.0
    """The radius in metres of its circular path round `centre`. With 0 it stands still."""
    on_seconds: float = math.inf
    """It is on for this long in every `_PERIOD_SECONDS`."""
    heard_by: Scenario = _FIXED_SCENARIO

    def place_at(self, seconds: float) -> np.ndarray:
        angle = _TRANSMITTER_SPEED * seconds / self.radius if self.radius else 0.0
        east, north = self.centre
        return np.array(
            [east + self.radius * np.sin(angle), north + self.radius * np.cos(angle), 0]
        )


_TRANSMITTER_SPEED = 14.0  # m/s
_PERIOD_SECONDS = 12.0
_TRANSMITTERS = [
    _Transmitter(433.700e6, 12.5e3, 5, (-310, 120)),
    _Transmitter(433.920e6, 25e3, 14, (60, -40), radius=190),
    _Transmitter(434.025e6, 12.5e3, 12, (230, 180), heard_by=_CAR_SCENARIO),
    _Transmitter(434.125e6, 50e3, 7, (-120, -360), on_seconds=5),
]


def _car_at(seconds: float) -> tuple[np.ndarray, float]:
    """The car's position and heading. It drives clockwise round a circle, starting in the west."""
    angle = _CAR_SPEED * seconds / _ROAD_RADIUS - np.pi / 2
    return _ROAD_RADIUS * np.array([np.sin(angle), np.cos(angle), 0]), math.degrees(angle) + 90


class Town:
    """The simulation. It also stands in for the radios behind the web page's tuning controls."""

    def __init__(self, method: str, seed: int) -> None:
        self._rng = np.random.default_rng(seed)
        self._settings = RadioSettings(
            Tuning(frequency=_CENTRE_HZ, bandwidth=_BAND_HZ), _ENOUGH_GAIN_DB
        )
        self._estimators = [
            Estimator(_CAR_SCENARIO, memory=60.0)
            if each.heard_by.moves
            else Estimator(_FIXED_SCENARIO, method, memory=None if each.radius else 5.0)
            for each in _TRANSMITTERS
        ]
        self._must_forget = False

    def settings(self) -> dict[str, str]:
        return self._settings.as_text()

    def change(self, typed: dict[str, str]) -> None:
        self._settings = self._settings.with_text(typed)

    def forget(self) -> None:
        self._must_forget = True

    def simulate_window(self, window: int, start_time: float, outputs: Outputs) -> None:
        if self._must_forget:
            self._must_forget = False
            for estimator in self._estimators:
                estimator.forget()
        seconds, tuning, gain = window * _WINDOW_SECONDS, self._settings.tuning, self._settings.gain
        centre, band = tuning.frequency or _CENTRE_HZ, tuning.bandwidth or _BAND_HZ
        loss_db = 0 if gain is None or gain < 0 else max(_ENOUGH_GAIN_DB - gain, 0)
        heard = {
            number: replace(each, snr_db=each.snr_db - loss_db)
            for number, each in enumerate(_TRANSMITTERS)
            if abs(each.frequency - centre) < band / 2
            and seconds % _PERIOD_SECONDS < each.on_seconds
        }
        outputs.spectrum(self._spectrum(centre, band, list(heard.values()), start_time + seconds))
        for number, each in heard.items():
            estimator = self._estimators[number]
            fix = estimator.locate(
                self._covariance(each, seconds),
                _SNAPSHOTS,
                frequency=each.frequency,
                time=start_time + seconds,
                window=window,
                poses={_CAR.name: _car_at(seconds)} if each.heard_by.moves else None,
            )
            reported = {report.name for report in fix.sites}
            silent_sites = (site.name for site in SCENARIO.sites if site.name not in reported)
            fix.sites += [
                SiteReport(name=name, used=False, reason=NOT_HEARD) for name in silent_sites
            ]
            fix.signal, fix.frequency, fix.bandwidth = number, each.frequency, each.bandwidth
            outputs.write(fix, estimator.surface)

    def _covariance(self, transmitter: _Transmitter, seconds: float) -> np.ndarray:
        place, wavelength = transmitter.place_at(seconds), SCENARIO.speed / transmitter.frequency
        position, heading = _car_at(seconds)
        car = replace(_CAR, position=position, heading=heading)
        sites = [car if site.moves else site for site in transmitter.heard_by.sites]
        response = np.hstack([site_response(site, place, wavelength) for site in sites])
        noise = white_noise(self._rng, 1 + len(response), _SNAPSHOTS)
        samples = 10 ** (transmitter.snr_db / 20) * np.outer(response, noise[0]) + noise[1:]
        return samples @ samples.conj().T / _SNAPSHOTS

    def _spectrum(
        self, centre: float, band: float, heard: list[_Transmitter], timestamp: float
    ) -> Spectrum:
        axis = centre + band * ((np.arange(_SPECTRUM_BINS) + 0.5) / _SPECTRUM_BINS - 0.5)
        power = np.ones(_SPECTRUM_BINS)
        for each in heard:
            power += 10 ** (each.snr_db / 10) * (abs(axis - each.frequency) < each.bandwidth / 2)
        power *= self._rng.gamma(_SNAPSHOTS, 1 / _SNAPSHOTS, _SPECTRUM_BINS)
        return Spectrum(axis[0], band / _SPECTRUM_BINS, 10 * np.log10(power), timestamp)


def serve(choice: OutputChoice, method: str, seed: int) -> None:
    """Simulates a window every `_WINDOW_SECONDS` and shows it on the web page, until Ctrl-C."""
    town, status = Town(method, seed), terminal_status(None, None)
    with until_signal(), choice.open(SCENARIO, status=status) as outputs:
        assert outputs.page
        outputs.page.actions.tuner, outputs.page.actions.forget = town, town.forget
        start_time, started = time.time(), time.monotonic()
        for window in itertools.count():
            town.simulate_window(window, start_time, outputs)
            stop.wait(started + (window + 1) * _WINDOW_SECONDS - time.monotonic())
            if stop.requested:
                return
