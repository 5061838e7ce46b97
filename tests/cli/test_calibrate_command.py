import json

import numpy as np
import pytest
import recorded
from calibration_scenes import (
    BEACON,
    SCENARIO,
    all_rings,
    covariance,
    heard,
    random_gains,
    relative,
    ring_response,
)
from commands import directloc, refusal
from gnuradio.directloc import DirectlocError, Estimator, Scenario
from gnuradio.directloc.scenario.calibration_file import load_calibration
from gnuradio.directloc.scenario.known_place import known_place

GAINS = random_gains(np.random.default_rng(0))
AT_BEACON = ("--transmitter", "-150,220")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "plain.yaml").write_text(SCENARIO)
    (tmp_path / "calibrated.yaml").write_text(SCENARIO + "calibration: cal.csv\n")
    return tmp_path


def record(name, response, gains=GAINS, **settings):
    np.save(name, heard(np.random.default_rng(1), response, gains, **settings))
    return name


def calibrate(*arguments):
    ran = directloc("calibrate", "calibrated.yaml", *arguments)
    assert ran.status == 0, ran
    return ran


@pytest.mark.parametrize(
    ("response", "how"), [(np.ones(20), ["--splitter"]), (all_rings(BEACON), AT_BEACON)]
)
def test_random_phases_once_calibrated_cost_under_a_tenth_in_error(response, how):
    calibrate(record("cal.npy", response, samples=8192), *how, "-o", "cal.csv")
    plain, calibrated = (Estimator(Scenario.load(f"{n}.yaml")) for n in ("plain", "calibrated"))
    rng, errors = np.random.default_rng(2), []
    for _ in range(60):
        truth = np.array([*rng.uniform(-400, 400, 2), 0])
        perfect = heard(rng, all_rings(truth), snr_db=5, samples=1024)
        fixes = (
            plain.locate(covariance(perfect), 1024),
            calibrated.locate(covariance(GAINS[:, None] * perfect), 1024),
        )
        errors.append([np.linalg.norm(fix.sources[0].position - truth) for fix in fixes])
    ideal, ours = np.sqrt(np.mean(np.square(errors), axis=0))
    assert ours < 1.1 * ideal < 4
    spoilt = plain.locate(covariance(GAINS[:, None] * perfect), 1024)
    assert not spoilt.sources or np.linalg.norm(spoilt.sources[0].position - truth) > 50


def test_after_a_splitter_one_transmitter_shows_headings_and_wiring():
    calibrate(record("splitter.npy", np.ones(20)), "--splitter", "-o", "cal.csv")
    response = all_rings(BEACON)
    response[:5], response[5:10] = ring_response(BEACON, heading=96), response[5:10].conj()
    arguments = (record("beacon.npy", response), *AT_BEACON, "--format", "jsonl")
    ran = directloc("calibrate", "calibrated.yaml", *arguments)
    sites = [json.loads(line) for line in ran.out.splitlines()]
    assert [site["wiring"] for site in sites] == ["ok", "swapped-iq", "ok", "ok"]
    assert [site["heading_error"] for site in sites] == pytest.approx([6, 0, 0, 0], abs=0.2)
    assert ran.status == 2
    assert "site site1 is not calibrated: I and Q are swapped" in ran.err


def test_each_place_has_its_own_recordings():
    places = [BEACON, (300, -350, 0)]
    files = [
        record(f"{index}.npy", ring_response(place, heading=94), GAINS[:5])
        for index, place in enumerate(places)
    ]
    ran = calibrate(*files, *AT_BEACON, "--transmitter", "300 m, -0.35 km", "--site", "site0")
    assert "set heading: 94.0" in ran.out
    assert "nothing was written" in ran.err


def test_one_site_is_renewed_only_when_asked_and_the_rest_stay():
    calibrate(record("all.npy", np.ones(20)), "--splitter", "-o", "cal.csv")
    again = (
        record("one.npy", np.ones(5), GAINS[:5]),
        "--splitter",
        "--site",
        "site2",
        "-o",
        "cal.csv",
    )
    assert "--overwrite" in refusal("calibrate", "calibrated.yaml", *again)
    calibrate(*again, "--overwrite")
    found = [relative(site.gains) for site in load_calibration("cal.csv").values()]
    expected = [relative(GAINS[first : first + 5]) for first in (0, 5, 0, 15)]
    np.testing.assert_allclose(found, expected, rtol=0.01)


def test_a_refused_site_does_not_cost_the_others_theirs():
    ran = directloc(
        "calibrate",
        "plain.yaml",
        record("x.npy", np.arange(20) >= 5),
        "--splitter",
        "-o",
        "cal.csv",
    )
    assert ran.status == 2
    assert "site site0 is not calibrated: the signal is too weak" in ran.err
    assert list(load_calibration("cal.csv")) == ["site1", "site2", "site3"]


def test_the_captures_marked_as_calibration_are_the_splitters(folder):
    rng = np.random.default_rng(3)
    parts = [heard(rng, all_rings(BEACON), GAINS), heard(rng, np.ones(20), GAINS)]
    np.hstack(parts).T.tofile("x.sigmf-data")
    meta = {
        "global": {"core:datatype": "cf32_le", "core:version": "1.2.0", "core:num_channels": 20},
        "captures": [
            {"core:sample_start": 0},
            {"core:sample_start": 4096, "spatial:calibration": {"caltype": "xcorr"}},
        ],
    }
    (folder / "x.sigmf-meta").write_text(json.dumps(meta))
    for how in (["--splitter"], AT_BEACON):
        calibrate("x.sigmf-meta", *how, "-o", "cal.csv", "--overwrite")
        found = load_calibration("cal.csv")["site0"].gains
        np.testing.assert_allclose(relative(found), relative(GAINS[:5]), rtol=0.01)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((), "either --splitter or --transmitter"),
        (("--transmitter", "12"), "is not a place"),
        (("--transmitter", "lat=48,lon=11"), "no origin"),
        ((*AT_BEACON, *AT_BEACON), "as many for each place"),
        (("--splitter", "--site", "roof"), "no site 'roof'"),
        (("--splitter", "-o", "plain.yaml", "--overwrite"), "plain.yaml is left as it is"),
        (("--splitter", "-o", "nowhere/cal.csv"), "a folder that exists"),
    ],
)
def test_a_mistake_gets_one_line(arguments, message):
    assert message in refusal("calibrate", "plain.yaml", record("x.npy", np.ones(20)), *arguments)


def test_a_place_in_degrees_must_say_so(folder):
    (folder / "plain.yaml").write_text(SCENARIO + "origin: {lat: 48, lon: 11, alt: 500}\n")
    scenario = Scenario.load("plain.yaml")
    # A minute of latitude is a nautical mile.
    north = known_place("{lat: 48°01'N, lon: 11}", scenario)
    np.testing.assert_allclose(north, [0, 1853, 0], atol=1)
    with pytest.raises(DirectlocError, match="degrees or metres"):
        known_place("48.01, 11", scenario)


def test_another_sites_recording_is_noticed(tmp_path):
    scenario = recorded.write_scenario(tmp_path)
    _, mast, _ = recorded.write_sites(tmp_path, recorded.heard(5000))
    for name in ("roof", "mast"):
        ran = directloc("calibrate", scenario, mast, "--splitter", "--site", name)
        assert ("named after site mast, but is taken for roof" in ran.err) == (name == "roof")
