import json
import subprocess
from xml.etree import ElementTree

import numpy as np
import pyproj
import pytest
from commands import directloc
from gnuradio.directloc.model.errors import DirectlocWarning
from gnuradio.directloc.model.fix import Ellipse
from gnuradio.directloc.outputs.fix_log import FixLog
from gnuradio.directloc.outputs.kml import site_placemarks
from page.made_up import LAT, LON, MARKUP, placed, town
from radio_field import ROOFS, write_scenario

KML = "{http://www.opengis.net/kml/2.2}"


def names_in(path):
    return [name.text for name in ElementTree.parse(path).findall(f".//{KML}Placemark/{KML}name")]


def test_gdal_reads_the_point_and_the_ellipse(tmp_path):
    fix = placed(town(), (0, 0), time=1_800_000_000.0, warnings=[MARKUP + "\n\x01"])
    fix.sources[0].ellipse = Ellipse(100, 20, 30)
    with FixLog(tmp_path / "log.kml") as log:
        log.write(fix)
    read = subprocess.check_output(
        ["ogr2ogr", "-f", "GeoJSON", "/vsistdout/", tmp_path / "log.kml"]
    )
    (feature,) = json.loads(read)["features"]
    point, polygon = feature["geometry"]["geometries"]
    assert point["coordinates"][:2] == pytest.approx([LON, LAT])
    ring = np.array(polygon["coordinates"][0])
    centre = np.full((len(ring), 2), [LON, LAT])
    azimuths, _, lengths = pyproj.Geod(ellps="WGS84").inv(*centre.T, *ring.T[:2])
    assert (lengths.max(), lengths.min()) == pytest.approx((100, 20), abs=0.01)
    assert azimuths[lengths.argmax()] % 180 == pytest.approx(30, abs=0.01)
    tree = ElementTree.parse(tmp_path / "log.kml")
    assert tree.findtext(f".//{KML}when") == "2027-01-15T08:00:00.000Z"
    assert not any("<" in text for text in tree.getroot().itertext())


def test_a_log_is_valid_after_each_fix_and_goes_on_after_any_tear(tmp_path):
    path, scenario = tmp_path / "log.kml", town()
    with FixLog(path) as log:
        for window in range(3):
            log.write(placed(scenario, (0, 0), window=window))
            assert len(names_in(path)) == window + 1
    whole = path.read_bytes()
    for cut in np.random.default_rng(0).integers(1, len(whole) - 1, 40):
        path.write_bytes(whole[:cut])
        with pytest.warns(DirectlocWarning, match="torn"), FixLog(path, None, "append") as log:
            log.write(placed(scenario, (0, 0), window=9))
        kept = range(whole[:cut].count(b"</Placemark>"))
        assert names_in(path) == [f"window {window}" for window in (*kept, 9)]


def test_a_plot_holds_the_sites_too(tmp_path):
    scenario = write_scenario(tmp_path / "roofs.yaml", origin={"lat": LAT, "lon": LON})
    assert directloc("simulate", scenario, tmp_path / "run", "--samples", 4096).status == 0
    assert directloc("locate", scenario, tmp_path / "run", "--plot", tmp_path / "a.kml").status == 0
    assert names_in(tmp_path / "a.kml") == [*ROOFS, "window 0"]


def test_a_moving_site_is_its_route():
    fixes = [placed(town(), (0, 0)) for _ in range(2)]
    for step, fix in enumerate(fixes):
        fix.sites[0].lat, fix.sites[0].lon = 52.0 + step, 1.0
    car, *_ = map(ElementTree.fromstring, site_placemarks(town(), fixes))
    assert car.findtext("LineString/coordinates") == "1.00000000,52.00000000 1.00000000,53.00000000"
