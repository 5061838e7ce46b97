"""The reference scene with a `simulation` section."""

from dataclasses import replace

from gnuradio.directloc.model.simulation_settings import Simulation, Transmitter
from scenes import reference_scene

HERE, THERE = (113.0, -71.0, 0.0), (-220.0, 310.0, 0.0)


def simulated(*transmitters, scene=None, sample_rate=None, bandwidth=None, **impairments):
    return replace(
        scene or reference_scene(),
        sample_rate=sample_rate,
        bandwidth=bandwidth,
        simulation=Simulation(transmitters=transmitters, **impairments),
    )


def at(position, snr_db=10.0, **fields):
    return Transmitter(position=position, snr_db=snr_db, **fields)
