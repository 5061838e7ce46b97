import json
import math
import tracemalloc

import numpy as np
import pytest
from commands import SCENES, directloc, refusal
from gnuradio.directloc import Scenario
from gnuradio.directloc.simulation.simulator import Simulator

REFERENCE = SCENES / "reference.yaml"
ON_EARTH = """
version: 1
frequency: 433.92 MHz
sample_rate: 250 kHz
sites:
  - name: ../west roof
    position: {lat: 48.1, lon: 11.5, alt: 520}
    heading: 30
    position_error: 10
    array: {type: uca, elements: 5, radius: 0.28}
  - name: east
    position: {lat: 48.1, lon: 11.51, alt: 520}
    heading: 0
    array: {type: ula, elements: 3, spacing: 0.3}
simulation:
  oversampling: 2
  frequency_offsets: [0, 200]
  transmitters:
    - {position: {lat: 48.104, lon: 11.503, alt: 520}, snr_db: [10, 3]}
    - {position: [100, -300, 0], echo_of: 0, correlation: 0.5}
"""


def truth_in(folder):
    return json.loads((folder / "truth.json").read_text())


def test_the_recordings_hold_the_simulators_samples_and_the_declared_geometry(tmp_path):
    sigmf = pytest.importorskip("sigmf")
    scene, folder = tmp_path / "scene.yaml", tmp_path / "new" / "run"
    scene.write_text(ON_EARTH)
    assert directloc("simulate", scene, folder, "--samples", 40_000, "--seed", 7).status == 0

    paths = sorted(folder.glob("*.sigmf-meta"))
    assert [path.stem for path in paths] == ["0-_west_roof", "1-east"]
    recordings = [sigmf.sigmffile.fromfile(str(path)) for path in paths]
    samples = np.vstack([recording.read_samples().T for recording in recordings])
    assert abs(samples - Simulator(Scenario.load(scene), 7).samples(40_000)).max() < 1e-3
    west = recordings[0]
    west.validate()
    assert west.get_global_field("core:sample_rate") == 250e3
    assert west.get_global_field("directloc:oversampling") == 2
    place = west.get_global_field("core:geolocation")["coordinates"]
    assert place == pytest.approx([11.5, 48.1, 520], abs=1e-6)

    truth = truth_in(folder)
    first, echo = truth["transmitters"]
    assert (first["lat"], first["lon"]) == pytest.approx((48.104, 11.503), abs=1e-7)
    assert (first["snr_db"], echo["echo_of"], echo["correlation"]) == ([10, 3], 0, 0.5)
    declared = Scenario.load(scene).sites[0].position
    assert 0.1 < math.dist(truth["sites"][0]["position"], declared) < 50
    assert truth["sites"][1]["frequency_offset"] == 200


def test_locate_finds_what_was_simulated(tmp_path):
    directloc("simulate", REFERENCE, tmp_path, "--transmitter", "113,-71", "--samples", 4096)
    recordings = sorted(tmp_path.glob("*.sigmf-meta"))
    ran = directloc("locate", REFERENCE, *recordings, "--snapshots", 4096, "--format", "jsonl")
    assert json.loads(ran.out)["sources"][0]["position"] == pytest.approx([113, -71, 0], abs=2)
    assert "warning" not in ran.err


def test_options_give_the_transmitters(tmp_path):
    places = ("--transmitter", "-100,20", "--transmitter", "5,6,7")
    ran = directloc("simulate", REFERENCE, tmp_path, *places, "--snr", "-3,4", "--coherent")
    assert truth_in(tmp_path)["transmitters"] == [
        {"position": [-100, 20, 0], "snr_db": -3},
        {"position": [5, 6, 7], "snr_db": 4, "echo_of": 0, "correlation": 1},
    ]
    assert "--sources 2 --coherent" in ran.err


def test_a_transmitter_is_placed_by_latitude_and_longitude(tmp_path):
    scene = tmp_path / "scene.yaml"
    scene.write_text(ON_EARTH)
    command = ("simulate", scene, tmp_path, "--samples", 10, "--transmitter")
    assert "degrees or metres" in refusal(*command, "48.101,11.503")
    assert "(lat 48.1010000, lon 11.5030000)" in directloc(*command, "lat=48.101,lon=11.503").out


@pytest.mark.parametrize(("place", "elevation"), [("30", 20), ("azimuth=30", 20), ("30,5", 5)])
def test_a_direction_has_the_searchs_elevation_unless_given_one(tmp_path, place, elevation):
    scene = tmp_path / "scene.yaml"
    scene.write_text(
        "frequency: 433 MHz\nsearch: {elevation: 20}\n"
        "sites: [{array: {type: uca, elements: 5, radius: 0.2}}]"
    )
    ran = directloc("simulate", scene, tmp_path, "--samples", 10, "--transmitter", place)
    assert f"azimuth 30.00, elevation {elevation}.00" in ran.out


@pytest.mark.parametrize(
    ("options", "count"), [((), 1), (("--sources", 3), 3), (("--sources", 0), 0)]
)
def test_without_transmitters_they_are_drawn(tmp_path, options, count):
    assert directloc("simulate", REFERENCE, tmp_path, "--samples", 10, *options).status == 0
    places = [tuple(each["position"]) for each in truth_in(tmp_path)["transmitters"]]
    assert len(set(places) - {(0, 0, 0)}) == count


def test_a_transmitter_outside_the_search_and_a_missing_calibration_are_warned_of(tmp_path):
    (tmp_path / "scene.yaml").write_text(f"{REFERENCE.read_text()}calibration: later.json\n")
    ran = directloc("simulate", tmp_path / "scene.yaml", tmp_path, "--transmitter", "0,460")
    assert ran.status == 0
    assert "later.json" in ran.err
    assert "transmitter 0 is outside the search" in ran.err


def test_memory_does_not_grow_with_the_recording(tmp_path):
    def peak(samples):
        tracemalloc.start()
        directloc("simulate", REFERENCE, tmp_path, "--samples", samples, "--overwrite")
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    assert peak(400_000) < 1.5 * peak(100_000)


def test_one_file_in_the_way_stops_all_writing(tmp_path):
    (tmp_path / "3-north-west.sigmf-data").write_text("precious")
    assert "--overwrite" in refusal("simulate", REFERENCE, tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--transmitter 5", "is not a place"),
        ("--transmitter azimuth=30", "give east and north"),
        ("--transmitter lat=48,lon=11", "no origin"),
        ("--transmitter a,b", "not a number"),
        ("--transmitter 1,2 --sources 2", "give it or --transmitter"),
        ("--snr 1,2", "2 SNRs for 1"),
        ("--site-snr 1,2", "2 figures for 4 sites"),
        ("--gain-spread -3", "from 0 to"),
        ("--sources 2 --min-separation 5000", "do not fit"),
        ("--bandwidth 1M --sample-rate 100k", "times the bandwidth"),
    ],
)
def test_mistakes_are_named_and_leave_nothing_behind(tmp_path, options, words):
    assert words in refusal("simulate", REFERENCE, tmp_path / "run", *options.split())
    assert not (tmp_path / "run").exists()
