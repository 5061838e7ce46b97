"""The simulator as a block: transmitters' signals in, every element's samples out."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from threading import Lock
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from ..model.errors import DirectlocError
from ..model.scenario import Scenario
from ..simulation.channel_model import ArrayChannel, change_period
from ..simulation.transmitters import simulation_of, snr_table, with_field, with_points, with_snr
from .shared.lifetime import KeptByFlowgraph
from .shared.message_block import ScenarioOrPath, as_scenario
from .shared.sample_tags import time_tag

TRUTH_VERSION = 1
_TRUTH_PORT = pmt.intern("truth")
_POSITIONS_EXAMPLE = "as in [(100, 50)], or in direction finding [30]"
_NO_TRANSMITTER = (
    "array_channel has no transmitter; give positions, or add a `simulation` section "
    "to the scenario"
)


class array_channel(KeptByFlowgraph, gr.sync_block):
    """The channel from transmitters to antennas, with an output for each antenna.

    Each transmitter has an input, for a signal of unit power, unless it is a coherent echo of
    another. `positions` and `snr_db` override the scenario's `simulation` section. `site_phases`
    are degrees added to the sites' random phases. With a sample rate, signals are delayed in time,
    and otherwise only in phase.

    The keyword-only arguments override the `simulation` keys of the same names, but `walls` are
    added to the scenario's walls.
    Each wall is ((east, north), (east, north)).
    """

    def __init__(
        self,
        scenario: ScenarioOrPath,
        positions: Sequence[Any] | None = None,
        snr_db: Any = None,
        site_phases: Sequence[float] | None = None,
        noise: bool = True,
        sample_rate: float = 0.0,
        seed: int = 0,
        *,
        environment: str | None = None,
        channel_gain_error_db: float | None = None,
        channel_phase_error: float | None = None,
        coupling: float | None = None,
        echo_db: float | Sequence[float] | None = None,
        blocked_share: float | None = None,
        walls: Sequence[Any] | None = None,
        change_every: float | None = None,
        change_every_samples: int | None = None,
    ) -> None:
        loaded = with_field(
            as_scenario(scenario),
            environment=environment or None,
            channel_gain_error_db=channel_gain_error_db,
            channel_phase_error=channel_phase_error,
            coupling=coupling,
            echo_db=echo_db,
            blocked_share=blocked_share,
            walls=walls,
            change_every=change_every,
            change_every_samples=change_every_samples,
        )
        self._scenario = _at_rate(loaded, sample_rate)
        self._settings = {"positions": positions, "snr_db": snr_db, "site_phases": site_phases}
        scene = _with_transmitters(self._scenario, positions, snr_db)
        self._channel = ArrayChannel(scene, np.random.default_rng(seed), noise)
        if not self._channel.inputs:
            raise DirectlocError(_NO_TRANSMITTER)
        super().__init__(
            name="array_channel",
            in_sig=[np.complex64] * self._channel.inputs,
            out_sig=[np.complex64] * scene.channels,
        )
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self.message_port_register_out(_TRUTH_PORT)
        self._lock = Lock()
        self._published_points: list[list[float]] = []
        self._change()

    def set_positions(self, positions: Sequence[Any] | None) -> None:
        self._change(positions=positions)

    def set_snr_db(self, snr_db: Any) -> None:
        self._change(snr_db=snr_db)

    def set_site_phases(self, site_phases: Sequence[float] | None) -> None:
        self._change(site_phases=site_phases)

    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        count = len(output_items[0])
        if self.nitems_written(0) == 0:
            self._tag_start()
        with self._lock:
            samples = self._channel(np.array([stream[:count] for stream in input_items]))
            transmitters = simulation_of(self._channel.scenario).transmitters
        points = [list(map(float, transmitter.point)) for transmitter in transmitters]
        if points != self._published_points:
            self._published_points = points
            truth = {"version": TRUTH_VERSION, "points": points}
            self.message_port_pub(_TRUTH_PORT, pmt.to_pmt(truth))
        for stream, row in zip(output_items, samples, strict=True):
            stream[:] = row
        return count

    def _change(self, **changes: Any) -> None:
        with self._lock:
            settings = self._settings | changes
            scene = _with_transmitters(self._scenario, settings["positions"], settings["snr_db"])
            phases = settings["site_phases"]
            self._channel.update(scene, () if phases is None else phases)
            self._settings = settings

    def _tag_start(self) -> None:
        tags = {"rx_freq": pmt.from_double(self._scenario.frequency)}
        if self._channel.sample_rate:
            tags["rx_rate"] = pmt.from_double(self._channel.sample_rate)
            tags["rx_time"] = time_tag(Fraction(self._channel.start_time))
        if (oversampling := simulation_of(self._scenario).oversampling) > 1:
            tags["oversampling"] = pmt.from_double(oversampling)
        for port in range(self._scenario.channels):
            for key, value in tags.items():
                self.add_item_tag(port, 0, pmt.intern(key), value)


def input_count(scenario: Scenario, positions: Sequence[Any] | None) -> int:
    """The number of inputs that the block would have."""
    transmitters = simulation_of(_with_transmitters(scenario, positions, None)).transmitters
    return max(1, sum(transmitter.has_own_signal for transmitter in transmitters))


def check_settings(scenario: Scenario, positions: Sequence[Any] | None, snr_db: Any) -> None:
    """Raises the error that the block would raise for these arguments, without making it."""
    if not scenario.frequency:
        raise DirectlocError("the scenario has no frequency; add one")
    if not snr_table(_with_transmitters(scenario, positions, snr_db)).size:
        raise DirectlocError(_NO_TRANSMITTER)


def check_field(scenario: Scenario, sample_rate: float, **settings: Any) -> None:
    """As `check_settings`, for the block's keyword arguments."""
    change_period(with_field(_at_rate(scenario, sample_rate), **settings))


def _at_rate(scenario: Scenario, sample_rate: float) -> Scenario:
    if not 0 <= (sample_rate or 0) < np.inf:
        raise DirectlocError(f"the sample rate is {sample_rate}; give Hz, or 0 for the scenario's")
    return replace(scenario, sample_rate=sample_rate or scenario.sample_rate)


def _with_transmitters(
    scenario: Scenario, positions: Sequence[Any] | None, snr_db: Any
) -> Scenario:
    if np.isscalar(positions):
        raise DirectlocError(f"positions is {positions!r}; give a list, {_POSITIONS_EXAMPLE}")
    if positions is not None and len(positions):
        if not scenario.search.finds_direction and np.isscalar(positions[0]):
            raise DirectlocError(
                f"positions is {positions!r}; give a list of places, {_POSITIONS_EXAMPLE}"
            )
        scenario = with_points(scenario, positions)
    if snr_db is not None and (np.isscalar(snr_db) or len(snr_db)):
        scenario = with_snr(scenario, snr_db)
    return scenario
