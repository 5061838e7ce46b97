"""The reference scene with two transmitters, as the flowgraph benchmarks play it."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from gnuradio import directloc
from gnuradio.directloc.model.fix import Fix
from gnuradio.directloc.model.simulation_settings import Simulation, Transmitter
from gnuradio.directloc.scenario.loading import Scenario
from gnuradio.directloc.simulation.simulator import Simulator

SCENARIO_FILE = Path(__file__).resolve().parents[1] / "docs/scenes/reference.yaml"
TRUTH = [(113.0, -71.0, 0.0), (-220.0, 310.0, 0.0)]
FIXES_A_SECOND = 10
OFFSETS = (0, 200, -900, 3000)  # Hz, of sites that share no oscillator


def scenario(rate: float, bandwidth: float | None = None, **simulation: Any) -> Scenario:
    transmitters = tuple(Transmitter(position=place, snr_db=5.0) for place in TRUTH)
    return replace(
        directloc.Scenario.load(SCENARIO_FILE),
        sample_rate=rate,
        bandwidth=bandwidth,
        simulation=Simulation(transmitters=transmitters, **simulation),
    )


def one_window(scene: Scenario) -> np.ndarray:
    """One window of samples, to be repeated: simulating 48 MS/s would swamp the measurement."""
    return Simulator(scene).samples(round(scene.sample_rate / FIXES_A_SECOND))


def is_right(fix: Fix) -> bool:
    """Whether the fix has both transmitters within 20 m. Timing a wrong result means nothing."""
    found = np.array([source.position for source in fix.sources])
    return len(found) == 2 and all(np.linalg.norm(found - x, axis=1).min() < 20 for x in TRUTH)
