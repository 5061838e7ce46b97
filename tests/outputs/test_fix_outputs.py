import csv
import json
import shutil
import socket
import subprocess
from contextlib import closing
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pmt
import pytest
from fixes import fix_of
from flowgraphs import DEADLINE, grc_platform, wait_until
from gnuradio import directloc, gr
from gnuradio.directloc import DirectlocError
from gnuradio.directloc.blocks.shared.messages import fix_to_pmt
from gnuradio.directloc.model.fix import SiteReport
from gnuradio.directloc.model.geodesy import MapOrigin, Origin
from gnuradio.directloc.outputs.cot import CotSender, cot_events
from gnuradio.directloc.outputs.fix_log import FixLog
from logs import AWKWARD, NOON, disk_full_at, located, windows_in, write
from pyproj import Geod
from scenes import reference_scene


@pytest.fixture(params=["log.jsonl", "log.csv", "log.geojson"])
def path(request, tmp_path):
    return tmp_path / request.param


def test_a_log_is_whole_after_each_fix(path):
    with FixLog(path) as log:
        for window in range(3):
            assert windows_in(path) == list(range(window))
            log.write(located(window))


def test_a_log_is_replaced_or_added_to_only_when_asked(path):
    write(path, if_exists="append")
    before = write(path, located(0), if_exists="append").read_bytes()
    with pytest.raises(DirectlocError, match="exists"):
        FixLog(path)
    assert path.read_bytes() == before
    assert windows_in(write(path, located(1), if_exists="append")) == [0, 1]
    assert windows_in(write(path, located(2), if_exists="overwrite")) == [2]


def test_nothing_is_added_to_a_file_of_another_kind(path):
    path.write_text('{"version": 2, "precious": true}\n')
    with pytest.raises(DirectlocError, match="nothing can be added"):
        FixLog(path, if_exists="append")
    assert path.read_text() == '{"version": 2, "precious": true}\n'


def test_a_full_disk_leaves_a_valid_log(path):
    with FixLog(path) as log:
        log.write(located(0))
        refusal = pytest.raises(DirectlocError, match=f"cannot write {path}: .*make room")
        with refusal, disk_full_at(path.stat().st_size + 40):
            log.write(located(1))
        assert windows_in(path) == [0]
        log.write(located(2))
    assert windows_in(path) == [0, 2]


def test_csv_has_numbers_as_numbers_and_names_that_no_spreadsheet_runs(tmp_path):
    path = write(tmp_path / "log.csv", located(), fix_of([], window=1))
    text = path.read_text(encoding="utf-8")
    found, silent = csv.DictReader(text.splitlines())
    assert [found[key] for key in ("east", "lat", "semi_major")] == ["-113.0", "48.1", "120.0"]
    assert (found["utc"], found["sites_left_out"]) == ("2026-01-01T12:00:00.000Z", "van: zeros")
    assert found["sites_used"].startswith("'=HYPERLINK(\"x\");'@a,<b>")
    assert (silent["status"], silent["east"]) == ("no-signal", "")


@pytest.mark.parametrize("lon", [11.5, 179.9999])
def test_the_geojson_ellipse_has_its_size_and_bearing_on_the_earth(tmp_path, lon):
    path = write(tmp_path / "log.geojson", located(lon=lon), fix_of([]))
    point, ellipse = json.loads(path.read_text())["features"]
    assert point["geometry"] == {"type": "Point", "coordinates": [lon, 48.1]}
    assert point["properties"]["sites_used"] == AWKWARD
    (ring,) = ellipse["geometry"]["coordinates"]
    lons, lats = np.transpose(ring)
    earth = Geod(ellps="WGS84")
    bearings, _, metres = earth.inv(np.full_like(lons, lon), np.full_like(lats, 48.1), lons, lats)
    assert (metres.max(), metres.min()) == pytest.approx((120, 40), abs=0.01)
    assert bearings[metres.argmax()] % 180 == pytest.approx(35, abs=0.01)
    assert ring[0] == ring[-1] and np.ptp(lons) < 0.01
    anticlockwise_area = earth.polygon_area_perimeter(lons, lats)[0]
    assert anticlockwise_area == pytest.approx(np.pi * 120 * 40, rel=0.01)


@pytest.mark.skipif(not shutil.which("ogrinfo"), reason="GDAL's ogrinfo is not installed")
def test_gdal_reads_a_geojson_log_while_it_is_open(tmp_path):
    with FixLog(tmp_path / "log.geojson") as log:
        for window in range(2):
            fix = located(window)
            fix.sources[0].id = 7
            log.write(fix)
        read = subprocess.run(
            ["ogrinfo", "-ro", "-al", tmp_path / "log.geojson"], capture_output=True
        )
    assert (read.returncode, read.stderr) == (0, b"")
    for expected in (b"Feature Count: 4", b"POINT (11.5 48.1)", b"POLYGON ((", b"WGS 84"):
        assert expected in read.stdout


def test_geojson_without_latitude_is_refused_before_a_file_is_made(tmp_path):
    with pytest.raises(DirectlocError, match="add an origin"):
        FixLog(tmp_path / "log.geojson", scenario=reference_scene())
    assert not list(tmp_path.iterdir())


def test_standard_output_is_valid_geojson_even_after_an_interrupt(capsys):
    with pytest.raises(KeyboardInterrupt), FixLog(format="geojson") as log:
        log.write(located())
        raise KeyboardInterrupt
    assert len(json.loads(capsys.readouterr().out)["features"]) == 2


def test_a_table_spells_out_each_kind_of_warning_once(capsys):
    sites = [SiteReport(name="site1"), SiteReport(name="site2")]
    with FixLog() as log:
        for window in range(100):
            warnings = [f"site{1 + window % 2} is off by {window / 7:.1f} degrees"] * (window > 0)
            log.write(replace(fix_of([(1, 2, 0)], window=window), sites=sites, warnings=warnings))
    out, err = capsys.readouterr()
    titles, *rows = (line.split() for line in out.splitlines())
    assert titles[:5] == ["window", "source", "east_m", "north_m", "up_m"]
    assert rows[0][:5] == ["0", "0", "1.00", "2.00", "0.00"]
    assert [row[-1] for row in rows[:4]] == ["time", "1", "2", "1"]
    assert err.splitlines() == [
        "directloc: note 1, from window 1: site2 is off by 0.1 degrees",
        "directloc: note 2, from window 2: site1 is off by 0.3 degrees",
        "directloc: of 100 windows: note 1 in 50, note 2 in 49",
    ]


def test_a_table_shows_small_errors_the_error_of_height_and_the_motion(capsys):
    fix = fix_of([(1.23456, 2, 3)], sigma=0.002)
    fix.sources[0].covariance[2, 2] = 0.5**2
    fix.sources[0].id, fix.sources[0].velocity = 7, np.array([-3.0, 4.0, 0.0])
    with FixLog() as log:
        log.write(fix)
    titles, row = capsys.readouterr().out.replace(" x ", "x").splitlines()
    cells = dict(zip(titles.split(), row.split(), strict=False))
    assert (cells["east_m"], cells["ellipse_95_m"]) == ("1.2346", "0.0049x0.0049")
    assert (cells["up_95_m"], cells["speed_m_s"], cells["course_deg"]) == ("0.9800", "5.00", "323")


def test_a_table_that_begins_in_silence_has_titles(capsys):
    with FixLog() as log:
        for window in range(2):
            log.write(fix_of([], window=window))
    assert capsys.readouterr().out == "window  status\n     0  no-signal\n     1  no-signal\n"


def test_a_cot_event_has_whole_axes_and_keeps_names_as_text():
    fix = located(lon=1e-7)
    fix.sources[0].id, fix.sources[0].velocity = 7, np.array([-3.0, 0.0, 0.0])
    event = ElementTree.fromstring(*cot_events(fix, NOON + 5, "a<b", 60))
    assert event.attrib == {
        **{"version": "2.0", "uid": "a<b-7", "type": "a-u-G", "how": "m-f"},
        **dict.fromkeys(("time", "start"), "2026-01-01T12:00:05.000Z"),
        "stale": "2026-01-01T12:01:05.000Z",
    }
    assert event.find("point").attrib == {
        **{"lat": "48.10000000", "lon": "0.00000010", "hae": "520.00"},
        **{"ce": "120.00", "le": "9999999.00"},
    }
    assert event.find(".//ellipse").attrib == {"major": "240.00", "minor": "80.00", "angle": "35.0"}
    assert event.find(".//track").attrib == {"course": "270.0", "speed": "3.00"}
    assert AWKWARD[:-1] in event.findtext(".//remarks")


@pytest.mark.parametrize("frame", [Origin, MapOrigin])
@pytest.mark.parametrize("point", [(0, 0, 0), (30, 40, 12), (9000, -20_000, 0)])
def test_a_cot_event_has_a_height_only_if_the_scenario_has_altitudes(frame, point):
    for alt in (0, 520, -28):
        fix = located()
        source = fix.sources[0]
        source.position = np.array(point, float)
        source.lat, source.lon, source.alt = frame(48, 11, alt).to_geodetic(point)
        event = ElementTree.fromstring(*cot_events(fix, NOON, "a", 60))
        expected = source.alt if alt else 9999999
        assert float(event.find("point").get("hae")) == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(
    "address", ["", "127.0.0.1", ":6969", "127.0.0.1:0", "127.0.0.1:99999", "tcp://127.0.0.1:8087"]
)
def test_cot_needs_a_whole_udp_address(address):
    with pytest.raises(DirectlocError, match="HOST:PORT"):
        CotSender(address)


class Publisher(gr.basic_block):
    def __init__(self):
        super().__init__("publisher", None, None)
        self.message_port_register_out(pmt.intern("fixes"))


def test_the_sinks_survive_a_bad_message_and_a_restart(tmp_path):
    path = tmp_path / "log.geojson"
    with closing(socket.socket(type=socket.SOCK_DGRAM)) as tak:
        tak.bind(("127.0.0.1", 0))
        tak.settimeout(DEADLINE)
        top, publisher = gr.top_block(), Publisher()
        sinks = directloc.fix_sink(path), directloc.cot_sink(f"127.0.0.1:{tak.getsockname()[1]}")
        for sink in sinks:
            top.msg_connect(publisher, "fixes", sink, "fixes")
        for window in range(2):
            top.start()
            try:
                for message in (
                    pmt.PMT_T,
                    fix_to_pmt(fix_of([(0, 0, 0)])),
                    fix_to_pmt(located(window)),
                ):
                    publisher.message_port_pub(pmt.intern("fixes"), message)
                assert ElementTree.fromstring(tak.recv(4096)).get("uid") == "directloc-0"
                wait_until(lambda window=window: f'"window": {window}' in path.read_text())
            finally:
                top.stop()
                top.wait()
    assert windows_in(path) == [0, 1]


@pytest.mark.parametrize(
    ("name", "values", "code"),
    [
        ("fix_sink", {}, "fix_sink('', format='', if_exists='refuse')"),
        ("fix_sink", {"path": "a.log"}, None),
        (
            "fix_sink",
            {"path": "a.log", "format": "csv", "if_exists": "append"},
            "fix_sink('a.log', format='csv', if_exists='append')",
        ),
        ("cot_sink", {}, None),
        (
            "cot_sink",
            {"address": "127.0.0.1:9"},
            "cot_sink('127.0.0.1:9', name='directloc', stale=60)",
        ),
    ],
)
def test_companion_writes_the_call_or_refuses(name, values, code):
    flowgraph = grc_platform().make_flow_graph()
    block = flowgraph.new_block(f"directloc_{name}")
    for key, value in {"id": "sink", **values}.items():
        block.params[key].set_value(value)
    flowgraph.rewrite()
    flowgraph.validate()
    refusals = [error for error in block.get_error_messages() if "Assertion" in error]
    assert bool(refusals) == (code is None)
    assert not code or block.templates.render("make") == f"directloc.{code}"
