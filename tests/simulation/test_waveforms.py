from dataclasses import replace

import numpy as np
import pytest
from gnuradio.directloc import DirectlocError
from gnuradio.directloc.model.simulation_settings import Simulation, Transmitter
from gnuradio.directloc.simulation.simulator import Simulator
from scenes import FREQUENCY, reference_scene, ring_sites

RATE, COUNT = 480e3, 48_000


def scene(**keys):
    transmitter = Transmitter(position=(100, 50, 0), snr_db=50, **keys)
    sites = ring_sites([(-500, -500, 0)], elements=2)
    return reference_scene(
        sites, sample_rate=RATE, simulation=Simulation(transmitters=(transmitter,))
    )


def heard(**keys):
    return Simulator(scene(**keys), 1).samples(COUNT)[0]


@pytest.mark.parametrize("waveform", ["noise", "carrier", "voice", "burst", "chirp"])
def test_a_signal_lies_in_its_own_band_and_has_its_snr_there(waveform):
    samples = heard(waveform=waveform, frequency=FREQUENCY - 90e3, bandwidth=40e3, duration=1.0)
    powers = abs(np.fft.fft(samples) / COUNT) ** 2
    inside = abs(np.fft.fftfreq(COUNT, 1 / RATE) + 90e3) <= 21e3
    assert powers[inside].sum() > 0.98 * powers.sum()
    assert 10 * np.log10(powers[inside].sum() / (40e3 / RATE)) == pytest.approx(50, abs=0.4)


def test_a_transmitter_is_on_only_when_it_is_told():
    samples = heard(waveform="voice", start=0.02, duration=0.008, period=0.05)
    edges = np.flatnonzero(np.diff(abs(samples) > 25)) / RATE
    assert edges == pytest.approx([0.02, 0.028, 0.07, 0.078], abs=5e-4)


def test_a_chirp_crosses_its_band_in_one_sweep():
    samples = heard(waveform="chirp", bandwidth=100e3, sweep=0.02)[1000:9000]
    hertz = np.angle(samples[1:] * samples[:-1].conj()) * RATE / (2 * np.pi)
    assert np.polyfit(np.arange(len(hertz)) / RATE, hertz, 1)[0] == pytest.approx(5e6, rel=0.01)


@pytest.mark.parametrize("waveform", ["noise", "voice", "burst"])
def test_the_samples_do_not_depend_on_how_they_are_asked_for(waveform):
    whole, cut = (Simulator(scene(waveform=waveform), 3) for _ in range(2))
    pieces = np.hstack([cut.samples(count) for count in (700, 1, 1299)])
    assert np.allclose(pieces, whole.samples(2000), atol=1e-2)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"waveform": "carrier", "frequency": FREQUENCY + 240e3}, "outside the band"),
        ({"waveform": "voice", "sweep": 0.1}, "only a chirp"),
        ({"waveform": "voice", "period": 0.1}, "needs a duration"),
        ({"duration": 0.2, "period": 0.1}, "longer than the period"),
        ({"waveform": "morse"}, "use noise, carrier"),
    ],
)
def test_what_cannot_be_sent_is_refused(keys, cause):
    with pytest.raises(DirectlocError, match=cause):
        heard(**keys)


def test_a_waveform_needs_a_sample_rate():
    with pytest.raises(DirectlocError, match="add `sample_rate`"):
        Simulator(replace(scene(waveform="carrier"), sample_rate=None))
