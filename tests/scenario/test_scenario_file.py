import json
import re
from pathlib import Path

import jsonschema
import numpy as np
import pytest
import yaml
from gnuradio.directloc import DirectlocError, Scenario
from gnuradio.directloc.cli.commands.init import STARTER
from gnuradio.directloc.model.errors import DirectlocWarning
from gnuradio.directloc.scenario.keys import scenario_schema
from gnuradio.directloc.scenario.loading import load_scenario
from pyproj import Geod

pytestmark = pytest.mark.filterwarnings("error::gnuradio.directloc.model.errors.DirectlocWarning")

ROOT = Path(__file__).parents[2]
PLAIN = """\
version: 1
frequency: 433.92e6
sync: none
sites:
  - name: roof
    position: [-500, -500, 12]
    heading: 90
    array: {type: uca, elements: 4, radius: 0.28}
    position_error: 10
  - name: mast
    position: [500, -500, 20]
    heading: 045
    array: {type: ula, elements: 3, spacing: 0.34}
  - name: Süd
    position: [0, 500]
    heading: 0
    array: {type: custom, positions: [[0.2, 0, 0], [0, 0.2]]}
search:
  east: [-450, 450]
  north: [-400, 400]
  up: 0
  step: 10
"""
SITES = PLAIN[: PLAIN.index("search:")]
RING = "heading: 0, array: {type: uca, elements: 5, radius: 0.28}"


@pytest.fixture
def load(tmp_path):
    def load(content, **options):
        path = tmp_path / "s.yaml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_scenario(path, **options)

    return load


def assert_is_plain(scenario):
    roof, mast, south = scenario.sites
    assert (scenario.frequency, scenario.sync, scenario.origin) == (433_920_000, "none", None)
    assert [site.name for site in scenario.sites] == ["roof", "mast", "Süd"]
    assert [site.heading for site in scenario.sites] == [90, 45, 0]
    assert [site.position_error for site in scenario.sites] == [10, 0, 0]
    assert (roof.position.tolist(), south.position.tolist()) == ([-500, -500, 12], [0, 500, 0])
    clockwise_from_east = [[0.28, 0, 0], [0, -0.28, 0], [-0.28, 0, 0], [0, 0.28, 0]]
    np.testing.assert_allclose(roof.offsets, clockwise_from_east, atol=1e-12)
    np.testing.assert_allclose(mast.elements, [[0, 0.34, 0], [0, 0, 0], [0, -0.34, 0]])
    np.testing.assert_allclose(south.offsets, [[0, 0.2, 0], [-0.2, 0, 0]], atol=1e-12)
    search = scenario.search
    assert (search.low, search.high, search.step) == ((-450, -400, 0), (450, 400, 0), 10)


SPELLINGS = {
    "plain": PLAIN,
    "crlf": PLAIN.replace("\n", "\r\n"),
    "old mac": PLAIN.replace("\n", "\r"),
    "dos end": PLAIN + "\x1a",
    "capitals": re.sub(r"\w+:|uca|ula|none", lambda word: word[0].upper(), PLAIN),
    "spaced key": PLAIN.replace("position_error", "Position error"),
    "units": PLAIN.replace("433.92e6", "433.92 MHz").replace("0.28", "28 cm").replace("045", "45°"),
    "quoted": PLAIN.replace("045", "'045'").replace("version: 1", 'version: "1.0"'),
    "idle tabs": PLAIN.replace("sites:\n", "sites:\t\n\t\n\t# note\n").replace("up: ", "up:\t"),
    "pasted": PLAIN.replace(" ", "\u00a0").replace("-500", "\u2212500"),
    "markers": f"---\n{PLAIN}---\n",
    "fenced": f"```yaml\n{PLAIN}```\n",
    "full width": PLAIN.replace("uca", "\uff55\uff43\uff41").replace("045", "\uff14\uff15"),
    "empty keys": PLAIN + "origin:\nbandwidth: null\n",
    "reversed range": PLAIN.replace("[-450, 450]", "[450, -450]"),
    "json": json.dumps(yaml.load(PLAIN, yaml.BaseLoader)),
    **{name: PLAIN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_same_scenario(load, spelling):
    assert_is_plain(load(SPELLINGS[spelling]))


def test_a_code_page_is_read_and_the_guess_is_told(load):
    with pytest.warns(DirectlocWarning, match="line 14.*Windows-1252"):
        assert_is_plain(load(PLAIN.encode("cp1252")))
    with pytest.warns(DirectlocWarning, match="line 23.*Windows-1252"):
        assert_is_plain(load(PLAIN.encode() + b"# 45\xb0 from another editor"))


@pytest.mark.parametrize("name", ["NO", "off", "007", "1e3", "12:30", "null", "2026-01-01"])
def test_a_name_is_text_whatever_yaml_would_make_of_it(load, name):
    assert load(PLAIN.replace("roof", name)).sites[0].name == name


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("heading: 90", "haeding: 90", "line 7: .*'haeding'; did you mean 'heading'"),
        ("frequency", "freq", "line 2: .*did you mean 'frequency'"),
        ("heading: 90", "heading: 90\n    Heading: 9", "line 8: 'heading' is repeated from line 7"),
        ("type: uca", "type: ring", "line 8: .*did you mean 'uca'"),
        ("    heading: 90", "\theading: 90", "line 7: a tab"),
        ("radius: 0.28", "radius: 0,28", "line 8: a comma splits a number"),
        ("[-500, -500, 12]", "[-500,5, -500,5, 12]", "line 6: .*a comma splits a number"),
        ("433.92e6", "433,92 MHz", "line 2: .*write decimals with a point"),
        ("433.92e6", "433.92", "line 2: .*add its unit"),
        ("heading: 90", "heading:90", "line 7: .*a colon and a space"),
        ("elements: 4", "elements:4", "line 8: .*a colon and a space"),
        ("[-500, -500, 12]", "[-500, -500, 12", "line 6: the bracket"),
        (
            "[-500, -500, 12]",
            "{lat: 123.4, lon: 48}",
            "line 6: lat must be from -90 to 90.*swapped",
        ),
        ("[-500, -500, 12]", "{lat: 48, lon: 11}", "line 6: .*add origin"),
        ("    heading: 90\n", "", "line 5: site roof has no 'heading'"),
        ("name: mast", "name: roof", "line 10: the site at line 5 is named roof too"),
        ("elements: 4", "elements: 4.5", "line 8: elements must be a whole number"),
        ("elements: 4", "elements: 1000000000", "line 8: elements must be from 1 to 1024"),
        ("elements: 4", "elements: 1023", "line 13: .*limit of 1024 channels"),
        ("radius: 0.28", "spacing: 0.28", "line 8: a uca array has no 'spacing'"),
        ("radius: 0.28", "radius: -1", "line 8: radius must be above 0"),
        ("type: custom", "type: custom, elements: 3", "line 17: elements is 3 but there are 2"),
        ("version: 1", "shiny: yes\nversion: 2", "line 2: .*version 2.*install a newer"),
        ("up: 0", "azimuth: [0, 90]", "line 21: .*both east and azimuth"),
        ("step: 10", "step: 0", "line 22: step must be above 0"),
        ("sync: none", "sync: none\x07", "line 3: .*control character"),
        ("sync: none", "sync: none\n---", "line 5: a second document"),
        ("sync: none", "sync: &loop [*loop]", r"line 3: \*loop needs"),
        ("sync: none", "sync: " + "[" * 5000, "line 3: nesting"),
        ("sync: none", "#" * (1 << 20), "limit of 1 MiB"),
        ("sync: none", "calibration: gone.csv", "line 3: cannot read .*gone.csv"),
        ("position_error: 10", "kraken: {host: 'a:5000'}", "line 9: .*holds a port"),
        ("sync: none", "simulation: {clock_offsets: [0, 1 us]}", "line 3: .*2 figures for 3 sites"),
        (PLAIN, "# nothing\n", "is empty"),
    ],
    ids=lambda text: text[:24],
)
def test_a_mistake_gets_one_line_with_its_place_and_cause(load, old, new, message):
    with pytest.raises(DirectlocError, match=message) as refusal:
        load(PLAIN.replace(old, new, 1))
    assert "\n" not in str(refusal.value)


def test_a_list_that_may_hide_a_decimal_comma_says_how_it_was_read(load):
    with pytest.warns(DirectlocWarning, match=r"line 15: position is read as \[0.0, 5.0, 500.0\]"):
        load(PLAIN.replace("[0, 500]", "[0,5, 500]"))
    assert load(PLAIN.replace("[0, 500]", "[0,5,500]")).sites[2].position.tolist() == [0, 5, 500]


def test_an_alias_bomb_is_refused_before_it_is_expanded(load):
    levels = [f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 10)}]" for n in range(1, 30)]
    with pytest.raises(DirectlocError, match="aliases"):
        load("\n".join(["a0: &a0 x", *levels]))


def test_anchors_and_merges_share_settings(load):
    scenario = load(
        f"sites:\n- &first {{name: a, position: [0, 0], {RING}}}\n"
        "- {<<: *first, name: b, position: [9, 0]}"
    )
    assert [(site.name, site.channels) for site in scenario.sites] == [("a", 5), ("b", 5)]


def test_damage_anywhere_is_refused_or_read_but_never_a_crash(load, recwarn):
    rng = np.random.default_rng(2)
    scraps = [*"[]{}:,-&*!|>'\"#?\n\t ", "", "~", "1e400", "<<: ", "[]", "{}"]
    refused = 0
    for _ in range(300):
        at = rng.integers(len(PLAIN))
        try:
            load(PLAIN[:at] + rng.choice(scraps) + PLAIN[at + rng.integers(4) :])
        except DirectlocError as error:
            refused += 1
            assert "\n" not in str(error)
    assert refused > 150


@pytest.mark.parametrize(
    ("search", "low", "high"),
    [
        ("{azimuth: [350, 10]}", (350, 0), (370, 0)),
        ("{azimuth: [-32, 32]}", (-32, 0), (32, 0)),
        ("{azimuth: [-180, 180], elevation: [0, 60 deg]}", (-180, 0), (180, 60)),
        ("{elevation: 10}", (0, 10), (360, 10)),
        ("{east: [0, 1 km], north: [0, 9], up: [0, 5]}", (0, 0, 0), (1000, 9, 5)),
        ("{up: 2}", (-1000, -1000, 2), (1000, 1000, 2)),
        ("", (-1000, -1000, 0), (1000, 1000, 0)),
    ],
)
def test_searches_and_their_defaults(load, search, low, high):
    found = load(f"{SITES}search: {search}").search
    assert (found.low, found.high) == (low, high)


@pytest.mark.parametrize("span", ["-450 450", "0 100", "-450..450", "0 m to 9 m", "0, 9", "0 - 9"])
def test_a_range_without_brackets_is_not_taken_for_one_number(load, span):
    with pytest.raises(DirectlocError, match=r"east must be a value or \[from, to\]"):
        load(f"{SITES}search:\n  east: {span}\n  north: [0, 9]")


def test_a_lone_array_finds_directions_from_its_boresight(load):
    scenario = load("sites: [{array: {type: ula, elements: 4, spacing: 0.3}}]")
    assert scenario.search.wraps and scenario.sites[0].heading == 0


def geodetic(*positions, origin=""):
    return origin + "\nsites:\n" + "".join(f"- {{position: {at}, {RING}}}\n" for at in positions)


def test_geodetic_sites_keep_their_distance_and_their_own_north(load):
    scenario = load(geodetic("{lat: 60, lon: 10, alt: 0}", "{lat: 60°N, lon: 10°24'E, alt: 0}"))
    west, east = scenario.sites
    bearing, _, distance = Geod(ellps="WGS84").inv(10, 60, 10.4, 60)
    assert np.linalg.norm(east.position - west.position) == pytest.approx(distance, abs=0.02)
    ahead, left, _ = (east.position - west.position) @ west.axes
    assert np.degrees(np.arctan2(-left, ahead)) == pytest.approx(bearing, abs=1e-4)
    assert (scenario.origin.lat, scenario.origin.lon) == pytest.approx((60, 10.2))


def test_sites_may_straddle_the_180th_meridian(load):
    scenario = load(geodetic("{lat: -17, lon: 179.99}", "{lat: -17, lon: -179.99}"))
    assert [round(site.position[0]) for site in scenario.sites] == [-1065, 1065]


def test_the_default_search_is_at_the_height_of_geodetic_sites(load):
    places = "{lat: 48, lon: 11, alt: 500}", "{lat: 48.01, lon: 11, alt: 520}"
    scenario = load(geodetic(*places, origin="origin: {lat: 48, lon: 11, alt: 0}"))
    assert scenario.search.centre == pytest.approx((0, 556, 510), abs=0.1)


def test_a_missing_altitude_is_not_sea_level(load):
    with pytest.warns(DirectlocWarning, match="site2 has no alt"):
        scenario = load(geodetic("{lat: 48, lon: 11, alt: 500}", "{lat: 48.01, lon: 11}"))
    assert abs(scenario.sites[1].position[2]) < 0.1


def test_degrees_in_place_of_metres_are_noticed(load):
    with pytest.warns(DirectlocWarning, match="if these positions are degrees"):
        load(geodetic("[48.13, 11.57, 520]", "[48.14, 11.59, 530]"))


def test_a_lost_minus_sign_is_noticed(load):
    with pytest.warns(DirectlocWarning, match="km from the origin"):
        load(geodetic("{lat: 40, lon: -74}", "{lat: 40, lon: 74.01}"))


def test_the_optional_sections(load, tmp_path):
    rows = [
        f"1,{name},{n},6.0206,90" for name, size in (("roof", 4), ("mast", 3)) for n in range(size)
    ]
    (tmp_path / "cal").mkdir()
    (tmp_path / "cal/g.csv").write_text(
        "\n".join(["version,site,element,gain_db,phase_deg", *rows])
    )
    text = PLAIN.replace("position_error: 10", "clock_error: 10 ns\n    kraken: {protocol: V2}") + (
        "origin: {lat: 48, lon: 11}\nsample_rate: 2.4 MS/s\nbandwidth: 25k\nspeed: 343 m/s\n"
        "calibration: cal\\g.csv\nsimulation:\n  common_clock: no\n  transmitters:\n"
        "  - {position: {lat: 48.001, lon: 11}, snr_db: [1, 2 dB, 3]}\n"
        "  - {position: [1, 2], echo_of: 0}\n"
    )
    with pytest.warns(DirectlocWarning, match="has no site Süd"):
        scenario = load(text)
    roof, _, south = scenario.sites
    assert (scenario.sample_rate, scenario.bandwidth, scenario.speed) == (2.4e6, 25e3, 343)
    assert (roof.clock_error, roof.kraken.port, south.calibration) == (1e-8, 8091, None)
    np.testing.assert_allclose(roof.calibration.gains, [2j] * 4, atol=1e-4)
    first, echo = scenario.simulation.transmitters
    assert first.position == pytest.approx((0, 111.19, 0), abs=0.01)
    assert (first.snr_db, echo.position, echo.echo_of) == ((1, 2, 3), (1, 2, 0), 0)
    assert scenario.simulation.common_clock is False
    assert load(text, calibrated=False).sites[0].calibration is None


def published_schema():
    return json.loads((ROOT / "docs/scenario.schema.json").read_text())


def test_the_published_schema_is_the_loaders():
    remedy = "./run init --schema --overwrite docs/scenario.schema.json"
    assert published_schema() == scenario_schema(), remedy


def test_the_schema_passes_good_files_and_fails_bad_ones():
    jsonschema.Draft7Validator.check_schema(published_schema())
    validator = jsonschema.Draft7Validator(published_schema())
    examples = sorted((ROOT / "examples").rglob("*.yaml"))
    for text in (PLAIN, STARTER, *(path.read_text() for path in examples)):
        validator.validate(yaml.safe_load(text))
    for old, new in [("heading", "haeding"), ("uca", "ring"), ("0.28", "-1"), ("433.92e6", "high")]:
        assert not validator.is_valid(yaml.safe_load(PLAIN.replace(old, new)))


def test_the_manual_names_every_key_and_its_example_loads(tmp_path):
    manual = (ROOT / "docs/scenario.md").read_text()
    keys = scenario_schema()["properties"]
    site = keys["sites"]["items"]["properties"]
    sections = (keys["origin"], keys["search"], site["array"], site["kraken"])
    for key in (*keys, *site, *(key for section in sections for key in section["properties"])):
        assert f"`{key}`" in manual
    (tmp_path / "s.yaml").write_text(re.search(r"```yaml\n(.*?)```", manual, re.S)[1])
    assert Scenario.load(tmp_path / "s.yaml").channels == 12
