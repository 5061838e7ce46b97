"""What stands behind the page's controls: the set-up, a phone's GPS, sound and recording."""

import base64
from contextlib import closing
from dataclasses import replace
from fractions import Fraction
from itertools import permutations, repeat
from unittest.mock import Mock

import numpy as np
import pytest
from car.drives import FREQUENCY, RADIUS, wave
from car.gps import free_port
from flowgraphs import wait_until
from gnuradio.directloc.blocks.shared import tap as tapping
from gnuradio.directloc.blocks.shared.sample_tags import Segment
from gnuradio.directloc.calibration.walk_round import PLACES, judge, strongest_wave
from gnuradio.directloc.chain.choices import Tuning
from gnuradio.directloc.cli.realtime import guided_setup
from gnuradio.directloc.cli.realtime.guided_setup import GuidedSetup
from gnuradio.directloc.cli.realtime.listening import Listening
from gnuradio.directloc.cli.realtime.recorder import Recorder
from gnuradio.directloc.cli.realtime.settings import parse_bandwidth, parse_frequency
from gnuradio.directloc.cli.realtime.vehicles import Vehicles
from gnuradio.directloc.model.errors import DirectlocError
from gnuradio.directloc.model.radio import GpsdAddress, KrakenAddress
from gnuradio.directloc.radios.phone_gps import PhoneGps
from gnuradio.directloc.scenario.loading import load_scenario
from mock_kraken import MockKraken, v2_packet
from page.made_up import MARKUP, car_in_town
from scenes import complex_noise

WAVELENGTH = 299_792_458 / FREQUENCY
FORM = {"step": "save", "frequency": "145.5", "bandwidth": "25", "radius": "70", "mount": "still"}


def walk(rng, antennas=(0, 1, 2, 3, 4), turn=0):
    """The person stands up to 6 degrees off each side, and the cables differ by 5 degrees."""
    cables = np.exp(1j * np.radians(5) * rng.standard_normal(5))
    sides = np.array([0, 90, 180, 270]) + rng.uniform(-6, 6, 4)
    return [cables * wave(side - turn)[list(antennas)] for side in sides]


def test_the_walk_round_finds_any_wiring():
    rng = np.random.default_rng(0)
    assert judge(walk(rng), RADIUS, WAVELENGTH).is_right
    for antennas in list(permutations(range(5)))[1::11]:
        verdict = judge(walk(rng, antennas), RADIUS, WAVELENGTH)
        found = 72 * np.array(verdict.antennas) + verdict.turn
        assert not verdict.is_right and list(found % 360) == [72 * each for each in antennas]


def test_the_walk_round_names_each_mistake():
    rng = np.random.default_rng(1)
    turned = judge(walk(rng, turn=-35), RADIUS, WAVELENGTH)
    assert "to the left" in turned.words and turned.turn == pytest.approx(-35, abs=6)
    for waves, radius, words in [
        (walk(rng, (0, 4, 3, 2, 1)), RADIUS, "anticlockwise"),
        (np.multiply(walk(rng), [1, 1, 1, 0.02, 1]), RADIUS, "Channel 3 hears nothing"),
        (walk(rng), 2 * RADIUS, "half as large"),
        ([wave(40)] * 4, RADIUS, "same side each time"),
        (np.exp(2j * np.pi * rng.random((4, 5))), RADIUS, "No wiring fits"),
    ]:
        verdict = judge(waves, radius, WAVELENGTH)
        assert words in verdict.words and not verdict.is_right


def test_noise_and_a_dc_spike_are_no_fob():
    samples = complex_noise(np.random.default_rng(0), 5, 20_000) + 3
    assert strongest_wave(samples, 0.02, 0.4) is None


def test_numbers_without_a_unit_are_taken_as_meant():
    assert [parse_frequency(text) for text in ("433.98", "433980000", "433.98M")] == [433.98e6] * 3
    assert [parse_bandwidth(text) for text in ("12.5", "12500", "500 Hz")] == [12500, 12500, 500]


def test_the_set_up_finds_a_v2_kraken_and_replaces_no_file_of_the_users(tmp_path):
    packet = v2_packet(np.zeros((5, 100)))
    with (
        MockKraken("v2", lambda _: repeat(packet)) as kraken,
        closing(GuidedSetup(tmp_path, Tuning())) as setup,
    ):
        form = FORM | {"kraken": f"127.0.0.1:{kraken.port}", "heading": "-20"}
        for name, text in {"kraken": MARKUP, "radius": "0", "frequency": "7", "mount": ""}.items():
            with pytest.raises(DirectlocError):
                setup.act(form | {name: text})
        assert not list(tmp_path.iterdir())
        assert [setup.act(form)["saved"] for _ in range(2)] == ["kraken.yaml"] * 2
        (tmp_path / "kraken.yaml").write_text("edited")
        assert setup.act(form)["saved"] == "kraken-2.yaml"
    assert (tmp_path / "kraken.yaml").read_text() == "edited" and not kraken.commands
    scenario = load_scenario(tmp_path / "kraken-2.yaml")
    (site,) = scenario.sites
    assert (scenario.frequency, scenario.bandwidth, site.heading) == (145.5e6, 25e3, 340)
    assert (site.kraken.protocol, site.kraken.control_port) == ("v2", kraken.control_port)
    assert scenario.search.finds_direction and site.elements[0, 0] == pytest.approx(0.7)

    again = GuidedSetup(tmp_path, Tuning())
    for name in ("../kraken.yaml", "kraken.yaml"):
        with pytest.raises(DirectlocError):
            again.act({"step": "start", "file": name})
    again.act({"step": "start", "file": "kraken-2.yaml"})
    assert again.chosen == tmp_path / "kraken-2.yaml"


def test_a_correction_lasts_until_a_walk_finds_the_ring_changed(tmp_path, monkeypatch):
    rng, waves = np.random.default_rng(0), []
    fob = Mock(frequency=FREQUENCY, measure=lambda: waves.pop(0))
    monkeypatch.setattr(guided_setup, "FobReceiver", lambda *_: fob)
    monkeypatch.setattr(guided_setup, "find_kraken", lambda *_: (KrakenAddress("127.0.0.1"), None))
    setup = GuidedSetup(tmp_path, Tuning(frequency=145e6, bandwidth=10e3))
    form = FORM | {"kraken": "127.0.0.1", "radius": f"{RADIUS} m", "mount": "phone"}

    def heading_after(*steps):
        for step in steps:
            setup.act(step)
        return load_scenario(tmp_path / "kraken.yaml").sites[0].heading

    def walking(heard):
        waves.extend(heard)
        return [{"step": "measure", "place": at, "frequency": str(FREQUENCY)} for at in PLACES]

    turned = heading_after(form, *walking(walk(rng, turn=35)), {"step": "correct"})
    assert turned == pytest.approx(35, abs=6)
    assert heading_after(form | {"mount": "still"}) == 0
    assert heading_after(form | {"frequency": "446"}, *walking([wave(40)] * 4)) == turned
    assert heading_after(*walking(walk(rng, turn=25))) == pytest.approx(25, abs=6)
    assert heading_after(*walking(walk(rng))) == 0
    setup.act({"step": "start", "file": "kraken.yaml"})
    assert setup.tuning == Tuning(frequency=446e6, bandwidth=25e3)


def test_one_phone_is_followed_whatever_its_clock_says():
    now, used = [1000.0], []
    gps = PhoneGps(lambda seconds, *_: used.append(seconds), clock=lambda: now[0])
    for second in range(5):
        now[0] = 1000.0 + second
        gps.add("driver", 48 + 1e-4 * second, 11, 500.0 if second else None, 5, 77_000.0 + second)
    gps.add("driver", 48, 11, None, 5, 77_002.5)
    assert used == [1000, 1001, 1002, 1003, 1004]
    assert gps.pose_at(1002.5).position[::2] == pytest.approx([48.00025, 0], abs=1e-5)
    for phone, accuracy, words in [
        ("passenger", 5, "another phone"),
        ("driver", 900, "only to 900"),
    ]:
        with pytest.raises(DirectlocError, match=words):
            gps.add(phone, 49, 11, None, accuracy, 77_005.0)
    now[0] = 1020.0
    assert gps.pose_at(1020) is None
    gps.add("passenger", 48, 11, None, 5, 3.0)
    assert used[-1] == 1020


def test_a_phone_takes_the_place_of_a_gpsd_that_is_down():
    car = replace(car_in_town().sites[0], gpsd=GpsdAddress("127.0.0.1", free_port()))
    vehicles = Vehicles([car])
    vehicle = vehicles.by_name["car"]
    vehicles.start()
    wait_until(vehicle.troubles)
    vehicles.stop()
    vehicles.act({"site": "car", "lat": "48", "lon": "11", "accuracy": "5", "time": "1e9"})
    assert not vehicle.troubles() and vehicle.phone.is_sending
    assert vehicle.pose_at(vehicle.phone._heard_at).position[:2] == pytest.approx([48, 11])


@pytest.mark.parametrize("wrong", [{"lat": "91"}, {"lon": "nan"}, {"time": ""}, {"site": "van"}])
def test_an_impossible_position_is_refused(wrong):
    fix = {"site": "car", "lat": "48", "lon": "11", "accuracy": "5", "time": "1e9"}
    with pytest.raises(DirectlocError):
        Vehicles(car_in_town().sites).act(fix | wrong)


def offer(tap, samples, rate, start=0):
    count = samples.shape[1]
    time = 1_800_000_000 + Fraction(start, rate)
    for branch in tap.branches:
        branch.offer(Segment(slice(count), time, rate, FREQUENCY, 1, bool(start), 0, {}), samples)


@pytest.mark.parametrize("level", [1e-4, 0.3])
def test_the_chosen_signal_is_heard_as_am_or_fm_at_any_level(level):
    tap, rate = tapping.Tap(), 100_000
    tap.band, seconds = (rate, FREQUENCY), np.arange(40_000) / rate
    am = (1 + 0.5 * np.sin(2 * np.pi * 500 * seconds)) * np.exp(2j * np.pi * 20e3 * seconds)
    fm = np.exp(2j * np.sin(2 * np.pi * 1000 * seconds) - 2j * np.pi * 15e3 * seconds)
    listening = Listening({"car": tap})
    asked = {
        note: {"site": "car", "mode": mode, "frequency": FREQUENCY + offset, "bandwidth": 12.5e3}
        for note, mode, offset in ((500, "am", 20e3), (1000, "fm", -15e3))
    }
    try:
        for choice in asked.values():
            listening.act(choice)
        offer(tap, (level * (am + fm)[None]).astype(np.complex64), rate)
        for note, choice in asked.items():
            wait_until(lambda choice=choice: listening.act(choice)["next"] > 5000)
            sound = np.frombuffer(
                base64.b64decode(listening.act(choice | {"from": 0})["sound"]), "<i2"
            )
            powers = abs(np.fft.rfft(sound[3400:5000])) ** 2
            assert (
                powers[note // 10] > 0.97 * powers.sum() and 3000 < sound[3400:5000].std() < 20_000
            )
        with pytest.raises(DirectlocError, match="not receiving"):
            listening.act(choice | {"frequency": 145e6})
    finally:
        listening.finish()
    assert not tap.branches


def test_a_branch_that_is_not_read_loses_samples_and_holds_nothing_up(monkeypatch):
    monkeypatch.setattr(tapping, "_QUEUE_BYTES_PER_CHANNEL", 50_000)
    tap = tapping.Tap()
    (branch := tapping.Branch(tap, 1)).open()
    for start in range(0, 100_000, 1000):
        offer(tap, np.zeros((1, 1000), np.complex64), 1000, start)
    _, dropped = branch._queue.get(0)
    assert dropped > 90


def test_recordings_go_beside_the_scenario_and_replace_nothing(tmp_path, capsys):
    scenario, tap = car_in_town(), tapping.Tap()
    recorder = Recorder(
        None, tmp_path / "car.yaml", scenario, {"car": tap}, Vehicles(scenario.sites), is_scan=True
    )
    for count in (100, 200):
        recorder.act({"switch": "on"})
        offer(tap, np.ones((5, count), np.complex64), 1000)
        with pytest.warns(UserWarning, match="no GPS gave a route"):
            assert recorder.act({"switch": "off"})["seconds"] == count / 1000
    sizes = sorted(path.stat().st_size for path in tmp_path.glob("hunt-*/0-car.sigmf-data"))
    assert sizes == [4000, 8000] and capsys.readouterr().err.endswith(" --scan --web\n")
    (tmp_path / "file").touch()
    with pytest.raises(DirectlocError, match="cannot write"):
        Recorder(tmp_path / "file" / "x", tmp_path, scenario, {}, Vehicles([])).start()
