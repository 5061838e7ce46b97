"""Files that release 1.0 wrote, of a transmitter at (113, -71) heard through unequal channels."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from commands import directloc
from gnuradio.directloc import Fix, Scenario
from releases.stored_files import fused, has_all_of, shape_of

STORED = Path(__file__).parent / "release_1_0" / "files"
SCENARIO, TRUTH = STORED / "scenario.yaml", (113, -71, 0)


def located(*options):
    ran = directloc("locate", SCENARIO, STORED / "run", "--snapshots", 128, *options)
    assert ran.status == 0, ran.err
    return ran.out


def assert_true(lines, count):
    fixes = [json.loads(line) for line in lines.splitlines()]
    assert len(fixes) == count
    for fix in fixes:
        assert np.allclose(fix["sources"][0]["position"], TRUTH, atol=5)


def test_the_scenario_and_its_calibration_open_whole():
    scenario = Scenario.load(SCENARIO)
    assert isinstance(scenario, Scenario)
    assert (scenario.frequency, scenario.sample_rate, scenario.origin.lat) == (433.92e6, 2560, 48.1)
    assert [site.name for site in scenario.sites] == ["roof", "tower", "van"]
    rows = list(csv.DictReader((STORED / "calibration.csv").read_text().splitlines()))
    gains = np.concatenate([site.calibration.gains for site in scenario.sites])
    assert np.angle(gains, deg=True) == pytest.approx([float(row["phase_deg"]) for row in rows])
    assert 20 * np.log10(abs(gains)) == pytest.approx([float(row["gain_db"]) for row in rows])


def test_the_recordings_give_the_true_place_with_every_old_field():
    lines = located("--format", "jsonl")
    assert_true(lines, 2)
    old = json.loads((STORED / "fixes.jsonl").read_text().splitlines()[0])
    del old["warnings"]
    assert has_all_of(shape_of(json.loads(lines.splitlines()[0])), shape_of(old))


def test_logged_fixes_are_read_back_unchanged():
    for record in map(json.loads, (STORED / "fixes.jsonl").read_text().splitlines()):
        assert Fix.from_dict(record).to_dict() == record


@pytest.mark.parametrize("suffix", ["jsonl", "csv", "geojson", "txt"])
def test_a_log_can_be_appended_to(suffix, tmp_path):
    log = Path(shutil.copy(STORED / f"fixes.{suffix}", tmp_path))
    before = log.read_text()
    located("--output", log, "--append")
    after = log.read_text()
    assert after.startswith(before.removesuffix("\n]}\n"))
    if suffix == "jsonl":
        assert_true(after, 4)
    elif suffix == "csv":
        rows = list(csv.DictReader(after.splitlines()))
        assert [float(row["east"]) for row in rows] == pytest.approx([113] * 4, abs=5)
        assert not any(None in row or None in row.values() for row in rows)
    elif suffix == "geojson":
        assert len(json.loads(after)["features"]) == 2 * len(json.loads(before)["features"])
    else:
        assert len(after) > len(before)


def test_the_truth_keeps_its_fields(tmp_path):
    assert directloc("simulate", SCENARIO, tmp_path, "--samples", 16).status == 0
    old, new = (
        json.loads((each / "truth.json").read_text()) for each in (STORED / "run", tmp_path)
    )
    assert has_all_of(shape_of(new), shape_of(old))
    for was, now in zip(old["transmitters"], new["transmitters"], strict=True):
        assert now.keys() == was.keys()
        for key, value in was.items():
            # An altitude is the difference of two radii of the earth, so it is good to 1e-9 m.
            assert now[key] == pytest.approx(value, rel=1e-10), key


def test_the_scores_keep_their_columns_in_place(tmp_path):
    options = ["--method", "ml", "--trials", 2, "--jobs", 1, "--output", tmp_path / "scores.csv"]
    assert directloc("evaluate", SCENARIO, *options).status == 0
    old, new = (
        (folder / "scores.csv").read_text().splitlines()[0].split(",")
        for folder in (STORED, tmp_path)
    )
    assert new[: len(old)] == old


@pytest.mark.parametrize("sync", ["none", "time"])
def test_its_sites_are_still_heard(sync):
    messages = [path.read_bytes() for path in sorted(STORED.glob(f"messages/{sync}-*"))]
    assert_true(fused(SCENARIO, [({}, messages)], "--sync", sync, "--format", "jsonl"), 1)
