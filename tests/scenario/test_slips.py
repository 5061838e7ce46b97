"""Legal scenarios that are surely wrong, places as maps give them, and names that look alike."""

import json
import re
import warnings

import numpy as np
import pytest
import yaml
from commands import directloc
from gnuradio.directloc import DirectlocError, Scenario
from gnuradio.directloc.model.scenario import site_named
from gnuradio.directloc.scenario.calibration_file import load_calibration, save_calibration
from recorded import PLACES, SQUARE, heard, write_scenario, write_sigmf

RING = "array: {type: uca, elements: 5, radius: 0.28}"
FIELD = ("[0, 0]", "[1000, 0]", "[500, 800]")
TOWN = ("48.100, 11.500", "48.100, 11.512", "48.108, 11.506")
SITES = [
    {"position": place, "heading": 90, "array": {"type": "custom", "positions": SQUARE}}
    for place in PLACES.values()
]


def text_of(positions, more=""):
    rows = "".join(f"- {{position: {at}, heading: 0, {RING}}}\n" for at in positions)
    return f"frequency: 433.92 MHz\nsites:\n{rows}{more}\n"


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "s.yaml").write_text(text, encoding="utf-8")
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            scenario = Scenario.load(tmp_path / "s.yaml")
        return scenario, "\n".join(str(warning.message) for warning in caught)

    return load


@pytest.mark.parametrize(
    ("positions", "more", "cause"),
    [
        (
            ("[48.0964, 11.4933]", TOWN[0]),
            "origin: 48.1, 11.5",
            "line 3: site site1 is taken to be m",
        ),
        ((TOWN[0], "[11.4933, 48.0964]"), "origin: 48.1, 11.5", "site2 is taken to be metres"),
        (("[48.123, 11.5]", "[48.7, 12.1]"), "", "if these positions are degrees"),
        (TOWN, "search: {east: [11.4, 11.6], north: [48, 48.2]}", "metres, not in degrees"),
        (("52.4, 1.5", "52.4, -1.512", "52.408, -1.506"), "", "site1 is .* sign of its lon"),
        (("51.5, -0.1", "51.51, 0.11", "51.505, -0.12"), "", "site2 is .* sign of its lon"),
        (("-33.9, 151.2", "-33.91, 151.2", "33.9, 151.21"), "", "site3 is .* sign of its lat"),
        ((*TOWN[:2], "11.506, 48.108"), "", "site3 is .* swapped"),
        (("52.4, 1.5", "52.41, 1.5", "52.4, -1.51", "52.41, -1.51"), "", "its lon .* or else"),
        ((*TOWN[:2], "49.108, 11.506"), "", "site3 is 112 km from the nearest other"),
        ((*FIELD[:2], "[500, 800 km]"), "", "site3 is 800 km"),
        (("52.4, -1.5", "52.41, -1.51"), "origin: 52.4, 1.5", "from the origin; check the sign"),
        (
            ("[691000, 5334000]", "[692000, 5334000]"),
            "search: {east: [0, 900], north: [0, 900]}",
            "too far",
        ),
        (("[0, 0]", "[1, 0.8]"), "search: {east: [-900, 900]}", "check the units of both"),
        (("[0, 0, 520]", "[1000, 0, 530]"), "", "520 m below every site"),
        (
            TOWN,
            "origin: {lat: 48.1, lon: 11.5, alt: 520}\nsearch: {up: 520}",
            "from the origin's alt",
        ),
    ],
)
def test_a_slip_gets_one_warning_that_names_it(load, positions, more, cause):
    said = load(text_of(positions, more))[1]
    assert re.search(cause, said) and "\n" not in said


@pytest.mark.parametrize(
    ("positions", "more"),
    [
        (FIELD, "search: {east: [-9000, 9000], north: [2000, 9000], up: [0, 3000]}"),
        (("[0, 0, 300]", "[5000, 0, 450]"), "search: {up: 0}"),
        (("[0, 0, 30]", "[100, 0, 40]"), ""),
        (("[0.512, 0.25]", "[4.125, 0.3]", "[2.2, 5.75]"), ""),
        (("[48, 11]", "[500, 0]"), "origin: 48.1, 11.5"),
        (("51.50, -0.02", "51.50, 0.02", "51.53, 0.0"), ""),
        (("0.02, 32.5", "-0.02, 32.5"), ""),
        (("-16.8, 179.99", "-16.8, -179.99", "-16.82, 180.0"), ""),
        (("45.0, 45.0", "45.2, 45.1", "45.1, 45.3"), ""),
        (TOWN, "origin: 48.0, 11.0"),
    ],
)
def test_an_honest_scenario_gets_none(load, positions, more):
    assert load(text_of(positions, more))[1] == ""


def test_random_fields_get_none_until_a_minus_is_lost(load):
    rng = np.random.default_rng(1)
    for _ in range(40):
        centre = rng.uniform([-70, -170], [70, -2])
        places = centre + rng.uniform(-0.1, 0.1, (rng.integers(3, 7), 2))
        assert load(text_of(f"{lat:.5f}, {lon:.5f}" for lat, lon in places))[1] == ""
        places[stray := rng.integers(len(places)), 1] *= -1
        said = load(text_of(f"{lat:.5f}, {lon:.5f}" for lat, lon in places))[1]
        assert re.search(f"site site{stray + 1} is .* sign of its lon", said)


@pytest.mark.parametrize(("old", "new"), [("0.28", "28"), ("MHz", "kHz")])
def test_a_wrong_unit_in_the_array_or_the_frequency(load, old, new):
    assert "wavelengths across" in load(text_of(FIELD).replace(old, new))[1]


def test_locate_names_a_slip_too(tmp_path):
    path = write_scenario(tmp_path)
    path.write_text(path.read_text().replace("east: [-450, 450]", "east: [90 km, 91 km]"))
    ran = directloc("locate", path, write_sigmf(tmp_path / "a", heard(200)))
    assert ran.status == 0 and "too far for them" in ran.err


@pytest.mark.parametrize(
    "written",
    [
        *("48.1, -11.5", "48.1,-11.5", '"48.1, \u221211.5"', "48.1 -11.5", "(48.1, -11.5)"),
        *("48.1° N, 11.5° W", "48°06'00.0\"N 11°30'00.0\"W", "N 48 06.0 W 011 30.0"),
        *("11.5W 48.1N", "geo:48.1,-11.5", "48.1; -11.5"),
    ],
)
def test_a_place_as_a_map_gives_it(load, written):
    scenario, said = load(f"origin: {written}\nsites:\n- position: {written}\n  {RING}")
    assert (scenario.origin.lat, scenario.origin.lon, said) == (48.1, -11.5, "")
    np.testing.assert_allclose(scenario.sites[0].position, 0, atol=1e-6)


@pytest.mark.parametrize(
    "written", ["10, 20", "48,1, 11,5", "48,1", "48.1", "1.5, 2.5, 3.5", "roof"]
)
def test_what_may_not_be_a_place_is_refused(load, written):
    with pytest.raises(DirectlocError, match=r"line 2: position must be degrees .* or metres"):
        load(f"sites:\n- position: {written}\n  {RING}")


def test_magnetic_headings(load):
    def heading(written):
        scenario, said = load(f"sites:\n- heading: {written}\n  {RING}")
        return scenario.sites[0].heading, said

    for written in ("12° M", "12M", "12 magnetic", "12 deg (mag)", "12\n  declination: 4"):
        with pytest.raises(DirectlocError, match="true north; add the local declination"):
            heading(written)
    assert "true north" in heading("12  # by compass")[1]
    for written in ("12°T", "12 true", "12 deg (true)", "12  # compass plus declination"):
        assert heading(written) == (12, "")


@pytest.mark.parametrize(
    "alike", ["Su\u0308d  Ost", "SÜD OST", "süd\u2009ost\u200e", "\uff33üd Ost "]
)
def test_names_that_look_the_same_are_the_same(load, tmp_path, alike):
    def named(*names):
        rows = (
            f"- {{name: '{n}', position: {FIELD[at]}, heading: 0, {RING}}}\n"
            for at, n in enumerate(names)
        )
        return "frequency: 4e8\nsites:\n" + "".join(rows)

    with pytest.raises(DirectlocError, match="named Süd Ost too"):
        load(named("Süd Ost", alike))
    scenario, _ = load(named("Süd Ost", "Sud Ost"))
    assert site_named(scenario, alike) is scenario.sites[0]
    rows = "".join(f"{alike if at else 'süd ost'},{at},0,{at}\n" for at in range(5))
    (tmp_path / "c.csv").write_text("site,element,gain_db,phase_deg\n" + rows, encoding="utf-8")
    calibration = load(named("Süd Ost") + "calibration: c.csv")[0].sites[0].calibration
    np.testing.assert_allclose(np.angle(calibration.gains, deg=True), range(5))
    save_calibration(tmp_path / "c.csv", {"Süd Ost": calibration, alike.strip(): calibration})
    assert list(load_calibration(tmp_path / "c.csv")) == [alike.strip()]
    load(named("Süd Ost", "Sud Ost"))
    for name, count in ((f"2 {alike}", 70), ("1 sud ost", 90)):
        write_sigmf(tmp_path / name, np.zeros((5, count)))
    listed = directloc("check", tmp_path / "s.yaml", tmp_path, "--no-plot").out
    assert re.findall(r"channel\(s\), (\d+) samples", listed) == ["70", "90"]


@pytest.mark.parametrize(
    "change",
    [
        *({"search": {"step": step}} for step in (5e-324, 1e-6, 2000, 1e308)),
        *({"search": {"east": [0, side], "north": [0, 9]}} for side in (5e-324, 1e-200, 1e-5, 1e8)),
        *({"search": {"azimuth": [0, side], "elevation": 90}} for side in (5e-324, 1e-5, 720)),
        *({"sites": [site | {"clock_error": error} for site in SITES]} for error in (10, 1000)),
        *({"sample_rate": rate} for rate in (5e-324, 1e-3, 1e15)),
    ],
    ids=lambda change: json.dumps(change)[-40:],
)
@pytest.mark.parametrize("options", [(), ("--bands", 4)])
def test_extreme_values_give_a_fix_or_a_refusal(tmp_path, change, options):
    path = write_scenario(tmp_path, "sample_rate: 1000000")
    path.write_text(json.dumps(yaml.safe_load(path.read_text()) | change))
    ran = directloc("locate", path, write_sigmf(tmp_path / "a", heard(200)), *options)
    assert ran.out if ran.status == 0 else ran.status == 2
