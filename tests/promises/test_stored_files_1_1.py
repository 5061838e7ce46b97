"""Files that release 1.1 wrote or read. Each scene has a transmitter at (113, -71).

`scenario.yaml` has three rings that are turned, coupled and unequal, and what was learnt of them.
`band.yaml` is scanned, `antennas.yaml` has single antennas, and `car.yaml` and `local.yaml` drive
round a circle, in degrees and in metres. A file in `messages` has one message to a line.
"""

import base64
import csv
import json
import math
import shutil
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pmt
import pytest
import yaml
import zmq
from commands import directloc, located
from flowgraphs import DEADLINE
from gnuradio.directloc import Fix, Scenario
from gnuradio.directloc.blocks.shared.calibration_message import calibrations_from_pmt
from gnuradio.directloc.link.site_message import decode_message
from releases.stored_files import fused, has_all_of, records_in, shape_of

RELEASE = Path(__file__).parent / "release_1_1"
STORED, TRUTH = RELEASE / "files", (113, -71, 0)
SCENARIO = STORED / "scenario.yaml"
# For each log, the scenario and the messages that give more fixes of its kind.
LOGS = {
    "fixes": ("scenario.yaml", "covariance"),
    "scan": ("band.yaml", "scan"),
    "drive": ("car.yaml", "pose_in_degrees"),
}
pytestmark = pytest.mark.filterwarnings("error::gnuradio.directloc.model.errors.DirectlocWarning")


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def messages_of(name):
    return list(map(base64.b64decode, (STORED / f"messages/{name}.base64").read_text().split()))


def replayed(scenario, messages, *options):
    return fused(STORED / scenario, [({}, messages_of(messages))], *options)


def miss(fix, truth=TRUTH):
    return math.dist(fix["sources"][0]["position"], truth)


def assert_has_every_old_field(fix, log):
    old = records_in((STORED / f"{log}.jsonl").read_text())[-1]
    del old["warnings"]
    assert has_all_of(shape_of(fix), shape_of(old))


@pytest.mark.parametrize("form", ["file", "message"])
def test_a_learnt_calibration_opens_whole(form):
    if form == "file":
        calibrations = {site.name: site.calibration for site in Scenario.load(SCENARIO).sites}
    else:
        message = pmt.deserialize_str((STORED / "calibration.pmt").read_bytes())
        calibrations = calibrations_from_pmt(message)
    rows = rows_of(STORED / "calibration.csv")
    assert len(rows) == 15
    for row in rows:
        read, element = calibrations[row.pop("site")], int(row["element"])
        cells = {title: float(cell) for title, cell in row.items()}
        gain = 10 ** (cells["gain_db"] / 20) * np.exp(1j * np.radians(cells["phase_deg"]))
        coupling = [
            cells[f"coupling_real_{n}"] + 1j * cells[f"coupling_imag_{n}"] for n in range(5)
        ]
        assert read.gains[element] == pytest.approx(gain)
        assert read.coupling[element] == pytest.approx(coupling)
        assert (read.frequency, read.heading, read.heading_error) == pytest.approx(
            (cells["frequency_hz"], cells["heading_deg"], cells["heading_error_deg"])
        )
        if form == "file":
            assert read.scenario_heading == pytest.approx(cells["scenario_heading_deg"])


def test_the_recordings_give_the_true_place_with_every_old_field():
    fixes, _ = located(SCENARIO, STORED / "run", "--snapshots", 128)
    assert len(fixes) == 2 and max(map(miss, fixes)) < 5
    assert_has_every_old_field(fixes[-1], "fixes")


@pytest.mark.parametrize("scenario", ["car.yaml", "local.yaml"])
def test_a_route_opens_whole(scenario):
    """It has a point for each second and each 10 degrees of a circle, for 24 seconds."""
    route = Scenario.load(STORED / scenario).sites[0].route
    seconds = np.arange(24)
    times, angles = 1_780_000_000 + seconds, np.radians(10 * seconds)
    circle = 200 * np.column_stack([np.sin(angles), np.cos(angles), 0 * angles])
    np.testing.assert_allclose(route.position_at(times), circle, atol=0.01)
    np.testing.assert_allclose(route.heading_at(times), 90 + 10 * seconds, atol=0.01)
    # The log in degrees has one more point, after a row which says that the GPS lost its fix.
    assert route.covers(times[-1] + 1.0).tolist() is False
    assert len(route.times) == (25 if scenario == "car.yaml" else 24)


@pytest.mark.parametrize("path", sorted(RELEASE.glob("**/*.yaml")), ids=lambda path: path.stem)
def test_a_scenario_opens_with_its_sites_and_all_of_its_simulation(path):
    def assert_kept(written, read):
        for key, value in written.items():
            if key not in ("transmitters", "walls", "position") and not has_unit(value):
                assert np.ravel(getattr(read, key)).tolist() == np.ravel(value).tolist(), key

    def has_unit(value):
        return any(" " in str(each) for each in np.ravel(value))

    written, scenario = yaml.safe_load(path.read_text()), Scenario.load(path)
    for site, entry in zip(scenario.sites, written["sites"], strict=True):
        assert site.channels == entry["array"].get("elements", site.channels)
        assert site.moves == bool({"route", "gpsd"} & entry.keys())
    simulation = written.get("simulation", {})
    assert_kept(simulation, scenario.simulation)
    for number, transmitter in enumerate(simulation.get("transmitters", [])):
        assert_kept(transmitter, scenario.simulation.transmitters[number])


def test_the_new_keys_with_units_and_places_keep_their_meaning():
    voice, chirp = Scenario.load(STORED / "band.yaml").simulation.transmitters
    assert (voice.frequency, voice.bandwidth) == pytest.approx((433.95e6, 10e3))
    timing = chirp.sweep, chirp.start, chirp.duration, chirp.period
    assert timing == pytest.approx((0.002, 0.01, 0.05, 0.2))
    in_metres, in_degrees = Scenario.load(STORED / "field.yaml").simulation.walls
    assert (*in_metres.start, *in_metres.end) == (0, 600, 900, 600)
    assert (in_metres.reflection_loss_db, in_metres.through_loss_db) == (3, 12)
    assert (*in_degrees.start, *in_degrees.end) == pytest.approx((0, 0, 0, 111.2), abs=0.1)
    assert str(Scenario.load(STORED / "gpsd.yaml").sites[0].gpsd) == "127.0.0.1:2948"
    # At 48.1 degrees north, a degree is 74,481 m of east and 111,192 m of north.
    search = Scenario.load(STORED / "antennas.yaml").search
    assert (*search.low, *search.high) == pytest.approx((-447, -445, 0, 447, 445, 0), abs=1)


@pytest.mark.parametrize("log", LOGS)
def test_logged_fixes_are_read_back_unchanged(log):
    records = records_in((STORED / f"{log}.jsonl").read_text())
    assert records and [Fix.from_dict(record).to_dict() for record in records] == records


def entries_of(log):
    text = log.read_text()
    if log.suffix == ".kml":
        marks = ElementTree.fromstring(text).iter("{http://www.opengis.net/kml/2.2}Placemark")
        return [ElementTree.tostring(mark).strip() for mark in marks]
    if log.suffix == ".geojson":
        return json.loads(text)["features"]
    if log.suffix == ".csv":
        assert len(set(map(len, csv.reader(text.splitlines())))) == 1
        return rows_of(log)
    return records_in(text) if log.suffix == ".jsonl" else text.splitlines()


@pytest.mark.parametrize("suffix", ["jsonl", "csv", "geojson", "kml", "txt"])
@pytest.mark.parametrize("name", LOGS)
def test_a_log_can_be_appended_to(name, suffix, tmp_path):
    log = Path(shutil.copy(STORED / f"{name}.{suffix}", tmp_path))
    before = entries_of(log)
    replayed(*LOGS[name], "--output", log, "--append")
    after = entries_of(log)
    assert before and after[: len(before)] == before and len(after) > len(before)
    if suffix == "csv":
        filled = [{title for title, cell in rows[-1].items() if cell} for rows in (before, after)]
        assert filled[0] <= filled[1]


def test_the_truth_of_many_places_keeps_its_fields(tmp_path):
    assert directloc("simulate", SCENARIO, tmp_path, "--places", 3, "--samples", 16).status == 0
    folders = STORED / "places", tmp_path
    old, new = (json.loads((folder / "truth.json").read_text()) for folder in folders)
    assert has_all_of(shape_of(new), shape_of(old))
    old, new = (rows_of(folder / "route.csv")[0] for folder in folders)
    assert old.keys() <= new.keys()


def test_the_scores_keep_their_columns_in_place(tmp_path):
    options = ["--method", "ml", "--trials", 2, "--jobs", 1, "--output", tmp_path / "scores.csv"]
    assert directloc("evaluate", SCENARIO, *options).status == 0
    old, new = (list(rows_of(folder / "scores.csv")[0]) for folder in (STORED, tmp_path))
    assert new[: len(old)] == old


def test_its_scanning_sites_are_still_heard():
    chirp, voice = records_in(replayed("band.yaml", "scan", "--format", "jsonl"))
    assert (chirp["frequency"], voice["frequency"]) == pytest.approx((433.87e6, 433.95e6), abs=2e3)
    assert miss(voice) < 5 and miss(chirp, (-240, 40, 0)) < 5
    assert_has_every_old_field(voice, "scan")


def test_its_single_antennas_are_still_heard_in_sub_bands():
    (fix,) = records_in(replayed("antennas.yaml", "samples", "--bands", 32, "--format", "jsonl"))
    assert miss(fix) < 5


@pytest.mark.parametrize(
    ("scenario", "messages"), [("car.yaml", "pose_in_degrees"), ("local.yaml", "pose_in_metres")]
)
def test_its_cars_are_still_heard(scenario, messages, tmp_path):
    """The centre has no route, so it knows the car's places only from the messages."""
    written = yaml.safe_load((STORED / scenario).read_text())
    del written["sites"][0]["route"]
    written["sites"][0]["gpsd"] = {}
    (tmp_path / scenario).write_text(json.dumps(written))
    last = records_in(replayed(tmp_path / scenario, messages, "--format", "jsonl"))[-1]
    assert miss(last) < 15
    if scenario == "car.yaml":
        assert_has_every_old_field(last, "drive")


@pytest.fixture
def keys(tmp_path):
    """Git does not keep a file private, as a secret must be."""
    folder = shutil.copytree(STORED / "keys", tmp_path / "keys")
    for secret in folder.glob("*.secret"):
        secret.chmod(0o600)
    return folder


def test_its_sites_are_still_heard_with_their_keys(keys):
    senders = []
    for path in keys.glob("site-*.secret"):
        key = json.loads(path.read_text())
        curve = {
            "curve_serverkey": key["centre"].encode(),
            "curve_secretkey": key["secret"].encode(),
            "curve_publickey": zmq.curve_public(key["secret"].encode()),
        }
        own = [
            data for data in messages_of("covariance") if decode_message(data).site == key["site"]
        ]
        senders.append((curve, own))
    fixes = records_in(fused(SCENARIO, senders, "--keys", keys, "--format", "jsonl"))
    assert len(fixes) == 2 and max(map(miss, fixes)) < 5
    assert all(site["used"] for fix in fixes for site in fix["sites"])


def test_a_site_still_sends_with_its_old_key(keys):
    with zmq.Context() as context, context.socket(zmq.PULL) as centre:
        centre.curve_secretkey = json.loads((keys / "centre.secret").read_text())["secret"].encode()
        centre.curve_server, centre.rcvtimeo = True, 1000 * DEADLINE
        address = f"127.0.0.1:{centre.bind_to_random_port('tcp://127.0.0.1')}"
        options = "--keys", keys, "--to", address, "--window", 0.05
        assert directloc("site", SCENARIO, "roof", STORED / "run", *options).status == 0
        assert decode_message(centre.recv()).site == "roof"
