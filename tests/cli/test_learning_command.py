import csv
import json
import re
from datetime import datetime, timezone
from pathlib import Path

import numpy as np
import pytest
from commands import SCENES, directloc, refusal
from gnuradio.directloc import Scenario
from gnuradio.directloc.cli.calibration_watch import CalibrationWatch
from gnuradio.directloc.model.errors import DirectlocWarning
from gnuradio.directloc.scenario.calibration_file import load_calibration
from gnuradio.directloc.scenario.route_file import load_route
from imperfect_arrays import CORNERS, FREQUENCY, HEADINGS, Field, gaussian

START, WINDOWS, SECONDS = 1_751_284_800, 60, 10
SCENARIO = (
    "frequency: 433.92 MHz\norigin: {lat: 48, lon: 11}\n"
    "search: {east: [-2000, 2000], north: [-2000, 2000], up: 0}\nsites:\n"
) + "".join(
    f"- {{name: site{n}, position: {list(CORNERS[n])}, heading: {HEADINGS[n]}, "
    "array: {type: uca, elements: 5, radius: 0.25}}\n"
    for n in range(3)
)
HEARD = ("sites.yaml", "drive.sigmf-meta", "--snapshots", 200)


def driven(seconds):
    return np.column_stack([1800 * np.sin(seconds / 61), 1800 * np.cos(seconds / 97), 0 * seconds])


@pytest.fixture(scope="module")
def drive():
    """Every tenth window is silent, or holds a second transmitter."""
    rng = np.random.default_rng(3)
    field, windows = Field.draw(rng, sites=3), []
    for n, place in enumerate(driven((np.arange(WINDOWS) + 0.5) * SECONDS)):
        heard = {9: [], 19: [place, -place]}.get(n % 20, [place])
        windows.append(field.samples(rng, heard, 200, echo_db=-35))
    return field, np.hstack(windows).T.astype("c8")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, drive):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sites.yaml").write_text(SCENARIO)
    drive[1].tofile("drive.sigmf-data")
    capture = {"core:sample_start": 0, "core:frequency": FREQUENCY, "core:datetime": stamp(0)}
    about = {"core:datatype": "cf32_le", "core:num_channels": 15, "core:sample_rate": 200 / SECONDS}
    meta = {"global": {"core:version": "1.2.0", **about}, "captures": [capture]}
    (tmp_path / "drive.sigmf-meta").write_text(json.dumps(meta))
    return tmp_path


def stamp(seconds):
    return datetime.fromtimestamp(START + seconds, timezone.utc).strftime("%Y-%m-%dT%H:%M:%SZ")


def write_route(folder, ahead=0):
    """With heights above the sea, of which the scenario knows nothing."""
    origin, seconds = Scenario.load("sites.yaml").origin, np.arange(-20, WINDOWS * SECONDS + 20)
    rows = [
        "{},{:.7f},{:.7f},900".format(stamp(int(time) + ahead), *origin.to_geodetic(place))
        for time, place in zip(seconds, driven(seconds), strict=True)
    ]
    (folder / "route.csv").write_text("\n".join(["time,lat,lon,alt", *rows]))
    return "route.csv"


def median_error(scenario):
    """Of the first nine windows, which all hold the one transmitter."""
    np.save("start.npy", np.fromfile("drive.sigmf-data", "c8", 9 * 200 * 15).reshape(-1, 15).T)
    ran = directloc("locate", scenario, "start.npy", *HEARD[2:], "--format", "jsonl")
    fixes = [json.loads(line) for line in ran.out.splitlines()]
    found = [fix["sources"][0]["position"] for fix in fixes]
    return np.median(np.linalg.norm(found - driven((np.arange(9) + 0.5) * SECONDS), axis=1))


def test_a_route_with_a_slow_clock_calibrates_the_sites(folder, drive):
    route = write_route(folder, ahead=-3)
    ran = directloc("calibrate", *HEARD, "--route", route, "-o", "cal.csv", "--format", "jsonl")
    assert (ran.status, "warning" in ran.err) == (0, False), ran
    sites = [json.loads(line) for line in ran.out.splitlines()]
    assert [site["places"] for site in sites] == pytest.approx([54] * 3, abs=1)
    assert sites[0]["route_lag"] == pytest.approx(-3, abs=0.3)
    off = np.subtract([site["heading"] for site in sites], drive[0].headings)
    assert abs((off + 180) % 360 - 180).max() < 0.5
    (folder / "learnt.yaml").write_text(SCENARIO + "calibration: cal.csv\n")
    assert median_error("learnt.yaml") < median_error("sites.yaml") / 3


def test_what_self_learns_outlasts_a_splitter_but_not_a_new_heading(folder):
    assert "falls from" in directloc("calibrate", *HEARD, "--self", "-o", "cal.csv").out
    learnt, named = load_calibration("cal.csv")["site0"], folder / "learnt.yaml"
    named.write_text(SCENARIO + "calibration: cal.csv\n")
    assert median_error(named) < median_error("sites.yaml") / 3
    assert "--overwrite" in refusal("calibrate", *HEARD, "--self", "-o", "cal.csv")

    rng = np.random.default_rng(0)
    np.save("splitter.npy", (gaussian(rng, 15, 2000) + 10 * gaussian(rng, 2000)).astype("c8"))
    directloc(
        "calibrate", "sites.yaml", "splitter.npy", "--splitter", "-o", "cal.csv", "--overwrite"
    )
    renewed = Scenario.load(named).sites[0].calibration
    np.testing.assert_allclose(renewed.gains, 1, atol=0.02)
    np.testing.assert_array_equal(renewed.coupling, learnt.coupling)
    assert renewed.heading == learnt.heading

    text = named.read_text()
    named.write_text(text.replace("heading: 90.0", f"heading: {learnt.heading:.1f}"))
    assert Scenario.load(named).sites[0].as_calibrated().heading == learnt.heading
    named.write_text(text.replace("heading: 90.0", "heading: 120"))
    with pytest.warns(DirectlocWarning, match="heading of site site0 has changed"):
        turned = Scenario.load(named).sites[0].as_calibrated()
    assert turned.heading == 120
    np.testing.assert_array_equal(turned.calibration.coupling, learnt.coupling)


def test_a_running_centre_follows_a_new_heading_in_the_file(folder):
    rows = "site,element,gain_db,phase_deg,heading_deg\n" + "".join(
        f"site{site},{element},0,0,HEADING\n" for site in range(3) for element in range(5)
    )
    (folder / "cal.csv").write_text(rows.replace("HEADING", ""))
    (folder / "sites.yaml").write_text(SCENARIO + "calibration: cal.csv\n")
    renewed = {}
    watch = CalibrationWatch(folder / "sites.yaml", Scenario.load("sites.yaml"), renewed.update)
    (folder / "cal.csv").write_text(rows.replace("HEADING", "92", 5).replace("HEADING", ""))
    watch.poll()
    watch.poll()
    assert {name: each.heading for name, each in renewed.items()} == {"site0": 92}


def test_a_route_in_local_time_is_refused_with_its_zone(folder):
    assert "UTC+02:00" in refusal("calibrate", *HEARD, "--route", write_route(folder, 7200))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("--self", "--splitter"), "say what was recorded"),
        (("--splitter", "--snapshots", 200), "are for --route and --self"),
        (("--route", "nowhere.gpx"), "cannot read nowhere.gpx"),
        (("--self", "--snapshots", 4000), "and 20 are needed"),
    ],
)
def test_a_mistake_gets_one_line_and_no_file(folder, arguments, message):
    said = refusal("calibrate", *HEARD[:2], *arguments, "-o", "cal.csv")
    assert message in said
    assert not (folder / "cal.csv").exists()


def test_the_manuals_example_gives_what_the_manual_shows(folder):
    root = SCENES.parents[1]
    example, manual = root / "examples/self_calibration.yaml", root / "docs/calibration.md"
    directloc("simulate", example, "run", "--places", 200)
    ran = directloc("calibrate", example, "run", "--self", "--snapshots", 1024, "-o", "learnt.csv")
    assert (ran.status, "warning" in ran.out + ran.err) == (0, False), ran
    verdict = r"falls from ([\d.]+) m to ([\d.]+) m"
    said, shown = (re.search(verdict, text).groups() for text in (ran.out, manual.read_text()))
    assert np.array(said, float) == pytest.approx(np.array(shown, float), rel=0.1)

    truth = json.loads((folder / "run/truth.json").read_text())
    for site, learnt in zip(truth["sites"], load_calibration("learnt.csv").values(), strict=True):
        assert abs((learnt.heading - site["heading"] + 180) % 360 - 180) < 3 * learnt.heading_error
    stay = truth["transmitters"][7]
    middle = (stay["first_sample"] + stay["samples"] / 2) / 10e3
    on_route = load_route("run/route.csv", None).position_at(middle)
    np.testing.assert_allclose(on_route, stay["position"], atol=1e-3)


def test_evaluate_scores_a_calibration_on_new_places():
    how = ("--calibrate", "route", "--places", 40, "--echo-level", -30, "--snapshots", 256)
    few = ("--method", "ml", "--trials", 15, "--jobs", 1, "-o", "scores.csv")
    assert directloc("evaluate", SCENES / "field3.yaml", *how, *few).status == 0
    rows = csv.DictReader(Path("scores.csv").read_text().splitlines())
    medians = {row["method"]: float(row["median_error"]) for row in rows}
    assert medians["ml calibrate=route"] < medians["ml"] / 3
