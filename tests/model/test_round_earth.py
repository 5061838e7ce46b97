"""Searches by lat, lon and alt, held to pyproj's geodesics."""

import numpy as np
import pytest
from commands import directloc, refusal
from gnuradio.directloc import DirectlocError, Scenario
from gnuradio.directloc.model.errors import DirectlocWarning
from gnuradio.directloc.model.geodesy import MapOrigin, Origin, paths_over_earth
from pyproj import Geod

WGS84 = Geod(ellps="WGS84")
SITES = """frequency: 100 kHz
sample_rate: 12 kHz
sync: time
sites:
  - {position: {lat: 46, lon: 9, alt: 0}, array: {type: single}}
  - {position: {lat: 51, lon: 12, alt: 0}, array: {type: single}}
  - {position: {lat: 52, lon: 4, alt: 0}, array: {type: single}}
  - {position: {lat: 48, lon: 2, alt: 0}, array: {type: single}}
"""


def written(tmp_path, rest, sites=SITES):
    (path := tmp_path / "sites.yaml").write_text(sites + rest)
    return path


@pytest.mark.parametrize("place", [(50, 8, 0), (-33, 179, 0), (0, -60, 0), (80, 20, 0)])
def test_paths_on_the_ground_are_geodesics(place):
    origin, rng = MapOrigin(*place), np.random.default_rng(0)
    for _ in range(20):
        lon, lat, _ = WGS84.fwd(
            [place[1]] * 2, [place[0]] * 2, rng.uniform(0, 360, 2), rng.uniform(0, 1e6, 2)
        )
        one, other = (origin.to_local(*each, 0) for each in zip(lat, lon, strict=True))
        azimuth, _, metres = WGS84.inv(lon[0], lat[0], lon[1], lat[1])
        assert paths_over_earth(one, other, origin.radius) == pytest.approx(metres, rel=1e-4)
        assert origin.to_geodetic(one) == pytest.approx((lat[0], lon[0], 0), abs=1e-8)
        east, north, _ = (other - one) @ origin.level_axes_at(lat[0], lon[0])
        assert abs((np.degrees(np.arctan2(east, north)) - azimuth + 180) % 360 - 180) < 0.6


def test_a_path_in_sight_is_straight():
    origin, ends = MapOrigin(50, 8, 100), [(50.1, 8.2, 300), (51, 9.5, 11_000)]
    straight = np.linalg.norm(np.subtract(*(Origin(50, 8).to_local(*end) for end in ends)))
    path = paths_over_earth(*(origin.to_local(*end) for end in ends), origin.radius)
    assert path == pytest.approx(straight, abs=0.5)


@pytest.mark.parametrize("search", ["", "search: {lat: [45, 54], lon: [14 E, 2 W], alt: 0}\n"])
def test_a_distant_transmitter_is_found_on_the_ground(search, tmp_path):
    scene = "simulation: {transmitters: [{position: {lat: 50.5, lon: 10}, snr_db: 20}]}"
    path, folder = written(tmp_path, search + scene), tmp_path / "run"
    assert directloc("simulate", path, folder, "--samples", 8192).status == 0
    ran = directloc("locate", path, folder, "--snapshots", 8192, "--format", "csv")
    row = dict(zip(*(line.split(",") for line in ran.out.splitlines()[:2]), strict=False))
    assert WGS84.inv(float(row["lon"]), float(row["lat"]), 10, 50.5)[2] < 100
    assert float(row["alt"]) == 0 and "warning" not in ran.err


def test_the_search_holds_its_corners_across_the_date_line(tmp_path):
    rest = (
        "origin: {lat: -17, lon: 179}\nsearch: {lat: [-19, -15], lon: [177, -178], alt: [0, 9e3]}"
    )
    sites = "sites:\n" + "".join(
        f"  - {{position: [{at}e4, {at**2}e4], array: {{type: single}}}}\n" for at in range(4)
    )
    scenario = Scenario.load(written(tmp_path, rest, sites))
    search = scenario.search
    for corner in [(-19, 177, 0), (-15, -178, 9e3)]:
        point = scenario.origin.to_local(*corner)
        np.testing.assert_allclose(np.clip(point, search.low, search.high), point, atol=1e-3)
    assert search.high[0] - search.low[0] < 560e3


@pytest.mark.parametrize(
    ("search", "words"),
    [
        ("lat: [45, 55], east: [0, 9]", "both east and lat"),
        ("alt: 0, up: 0", "both up and alt"),
        ("lat: [45, 55]", "needs 'lon'"),
        ("lat: [45, 55], lon: [0, 9], azimuth: 3", "both lat and azimuth"),
        ("lat: [-90, 90], lon: [-180, 180]", "over the limit"),
    ],
)
def test_a_muddled_search_is_refused(search, words, tmp_path):
    with pytest.raises(DirectlocError, match=words):
        Scenario.load(written(tmp_path, f"search: {{{search}}}"))


@pytest.mark.parametrize(
    ("search", "words"),
    [
        ("east: [-2, 14], north: [45, 55]", "call them lon and lat"),
        ("east: [-5e5, 5e5], north: [-5e5, 5e5]", "give alt in place of up"),
        ("lat: [2, 12], lon: [46, 52]", "swapped"),
    ],
)
def test_slips_in_a_wide_search_are_named(search, words, tmp_path):
    with pytest.warns(DirectlocWarning, match=words):
        Scenario.load(written(tmp_path, f"search: {{{search}}}"))


@pytest.mark.parametrize("command", ["check", "plan", "evaluate"])
def test_the_commands_agree_on_what_cannot_work(command, tmp_path):
    two = "".join(SITES.splitlines(keepends=True)[:-2])
    assert "3 single antennas" in refusal(command, written(tmp_path, "", two))
    assert "common clock" in refusal(command, written(tmp_path, "", SITES.replace("time", "none")))
