import base64
import json
import socket
import ssl
import stat
import tracemalloc
from contextlib import ExitStack, closing
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pmt
import pytest
from commands import directloc, refusal
from flowgraphs import DEADLINE, wait_until
from gnuradio import directloc as blocks
from gnuradio import gr
from gnuradio.directloc.blocks.shared.messages import fix_to_pmt
from gnuradio.directloc.blocks.shared.page import Page
from gnuradio.directloc.model.errors import DirectlocError
from gnuradio.directloc.model.surface import Surface
from gnuradio.directloc.views import replay
from gnuradio.directloc.views import situation as limits
from gnuradio.directloc.views.situation import Situation
from gnuradio.directloc.views.web import access, connections
from gnuradio.directloc.views.web.tiles import tiles_from
from page.asking import ask, state_of, url_of
from page.made_up import LAT, LON, placed, png, scan, tile_at, town, write_mbtiles
from radio_field import ROOFS, Command, write_scenario


class Served:
    def __init__(self, stack, tiles=None, https=False):
        self.situation, self.forgotten = Situation(town()), []
        self.page = stack.enter_context(closing(Page(self.situation, "0", tiles, https)))
        self.page.actions.forget = lambda: self.forgotten.append(True)
        (self.url,) = self.page.access.urls()
        self._stack = stack

    def connect(self):
        port = int(self.page.access.address.rpartition(":")[2])
        return self._stack.enter_context(socket.create_connection(("127.0.0.1", port), DEADLINE))


@pytest.fixture
def serve():
    with ExitStack() as stack:
        yield lambda *tiles: Served(stack, *tiles)


def is_dropped(client):
    try:
        return client.recv(1) == b""
    except ConnectionResetError:
        return True


@pytest.mark.parametrize(
    ("text", "host", "needs_token"),
    [
        ("8080", "127.0.0.1", False),
        (":8080", "127.0.0.1", False),
        ("[::1]:8080", "::1", False),
        ("0.0.0.0:8080", "0.0.0.0", True),
        ("[::]:8080", "::", True),
        ("192.0.2.7:8080", "192.0.2.7", True),
    ],
)
def test_only_loopback_goes_without_a_token(text, host, needs_token):
    assert access.host_and_port(text) == (host, 8080)
    assert access.needs_token(host) == needs_token


def test_the_token_guards_every_path_and_is_kept_from_other_users(serve, monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    monkeypatch.setattr(access, "needs_token", lambda _: True)
    served = serve()
    url, token = served.url.split("?token=")
    for path in ("/", "/state", "/main.js", "/log/latest-fixes.csv", "/tiles/0/0/0", "/none"):
        for query in ("", "?token=", "?token=%C3%A9", f"?token={token[:-1]}"):
            assert ask(url, path + query).status == 401
    assert (ask(url, "/forget", {}).status, served.forgotten) == (401, [])
    assert ask(url, "/control/record", {"switch": "on"}).status == 401
    cookie = ask(url, f"/?token={token}").headers["Set-Cookie"]
    assert "HttpOnly" in cookie and "SameSite=Strict" in cookie
    assert ask(url, "/state", Cookie=cookie.partition(";")[0]).status == 200
    kept = tmp_path / "directloc" / "web-token"
    assert (kept.read_text().strip(), stat.S_IMODE(kept.stat().st_mode)) == (token, 0o600)
    kept.unlink()
    assert token not in serve().url


def test_foreign_hosts_and_origins_are_refused(serve):
    served = serve()
    url, own = served.url, served.url.rstrip("/")
    for host in ("other.example", "127.0.0.1.other.example", "localhost@other.example", ""):
        assert ask(url, "/state", Host=host).status == 403
    for origin in ("http://other.example", "null", "http://127.0.0.1:1", f"{own}.other.example"):
        for path in ("/forget", "/control/gps"):
            assert ask(url, path, {}, Origin=origin).status == 403
    assert ask(url, "/state", Sec_Fetch_Site="cross-site").status == 403
    assert ask(url, "/forget", "{}", Content_Type="text/plain").status == 415
    assert ask(url, "/forget").status in (404, 405)
    assert not served.forgotten
    # As through an SSH tunnel.
    assert ask(url, "/state", Host="localhost:9000").status == 200
    assert (ask(url, "/forget", {}, Origin=own).status, served.forgotten) == (200, [True])


def test_bad_requests_are_refused_quietly(serve, capfd):
    served = serve()
    assert ask(served.url, "/forget", {"gain": "1" * 2000}).status == 413
    for body in ("", "[]", "[" * 1000, '{"gain": {}}', b"\xff"):
        assert ask(served.url, "/forget", body, Content_Type="application/json").status == 400
    assert ask(served.url, "/control/gps", {"lat": "1" * 2000}).status == 413
    assert b"cannot do that" in ask(served.url, "/control/record", {}).body
    assert b"no radios" in ask(served.url, "/tune", {"gain": "3"}).body
    assert ask(served.url, "/state?signal=x").status == 400
    for path in ("/../server.py", "/%2e%2e/server.py", "/log/..%2fserver.py", "/tiles/1/0/0"):
        assert ask(served.url, path).status == 404
    for request in (
        b"\x16\x03\x01 no HTTP\r\n\r\n",
        b"GET /" + b"a" * 20_000 + b" HTTP/1.1\r\n\r\n",
    ):
        client = served.connect()
        client.sendall(request)
        assert b" 400 " in client.recv(100)
    assert ask(served.url).status == 200
    assert (served.forgotten, capfd.readouterr().err) == ([], "")


def test_silent_clients_are_dropped_and_keep_nobody_out(serve, monkeypatch):
    served = serve()
    silent = [served.connect() for _ in range(connections.MAX_CONNECTIONS + 3)]
    assert all(map(is_dropped, silent[:3]))
    assert ask(served.url).status == 200
    monkeypatch.setattr(connections, "IDLE_SECONDS", 0.05)
    slow = served.connect()
    slow.sendall(b"GET / HT")
    assert is_dropped(slow)


def test_https_has_a_private_certificate_that_outlasts_a_restart(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    monkeypatch.setattr(access, "needs_token", lambda _: True)
    kept, fingerprints = tmp_path / "directloc" / "web-certificate.pem", []
    for spoil in (False, True, False):
        with closing(Page(Situation(town()), "0", https=True)) as page:
            url, token = page.access.urls()[0].split("?token=")
            # OpenSSL checks the certificate's dates, purpose and names.
            trusting = ssl.create_default_context(cafile=kept)
            assert ask(url, "/state", context=trusting).status == 401
            assert "Secure" in ask(url, f"/?token={token}", context=trusting).headers["Set-Cookie"]
            plain = ask(url.replace("https", "http"), f"/state?token={token}")
            assert (plain.status, plain.headers["Location"]) == (303, f"{url}?token={token}")
            fingerprints.append(page.certificate.fingerprint)
        assert stat.S_IMODE(kept.stat().st_mode) == 0o600
        if spoil:
            kept.write_text(kept.read_text()[:-80])
    assert fingerprints[0] == fingerprints[1] != fingerprints[2]


def test_unfinished_handshakes_keep_nobody_out(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    monkeypatch.setattr(connections, "MAX_CONNECTIONS", 4)
    with ExitStack() as stack:
        served = Served(stack, https=True)
        stalled = [served.connect() for _ in range(7)]
        stalled[-1].sendall(b"\x16")
        assert all(map(is_dropped, stalled[:3]))
        trusting = ssl.create_default_context(cafile=tmp_path / "directloc" / "web-certificate.pem")
        assert ask(served.url, context=trusting).status == 200


def test_a_long_recording_plays_from_a_bounded_number_of_frames(monkeypatch):
    monkeypatch.setattr(replay, "MAX_FRAMES", 40)
    player = replay.Replay(scenario := town(), interval=0.5)
    for window in range(400):
        # An hour's pause in the middle is not played.
        time = 1e9 + window / 2 + 3600 * (window >= 200)
        player.add(placed(scenario, (window, 0), time=time))
    assert player.length == 200 and len(player._frames) < 40
    for seconds in (0, 30, 150, 200):
        east = player.snapshot_at(seconds).newest.sources[0].position[0]
        assert seconds - 11 < east / 2 <= seconds


def test_a_browser_that_reads_nothing_holds_up_no_fix(serve):
    served = serve()
    served.connect().sendall(b"GET /leaflet.js HTTP/1.1\r\nHost: localhost\r\n\r\n" * 200)
    for window in range(20):
        served.situation.add(placed(served.situation.scenario, (window, 0)))
    assert state_of(served.url)["signals"][0]["sources"][0]["metres"] == [19, 0, 0]


def test_memory_is_flat_while_signals_come_and_go(monkeypatch):
    monkeypatch.setattr(limits, "TRAIL_FIXES", 4)
    situation = Situation(scenario := town())

    def hear(windows):
        for window in windows:
            for fix in scan(scenario, window, signals=20)[1]:
                fix.signal += 20 * (window // 4)
                situation.add(fix)
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        full, later = hear(range(32)), hear(range(32, 96))
    finally:
        tracemalloc.stop()
    assert later < 1.15 * full
    assert len(situation.snapshot().signals) == limits.MAX_SIGNALS


def test_the_evidence_peaks_where_the_surface_does(serve):
    served, (east, north) = serve(), np.meshgrid(*2 * [np.arange(-400.0, 401, 5)], indexing="ij")
    values = -np.hypot(east - 200, north + 100) / 5
    surface = Surface(("east", "north"), (east[:, 0], north[0]), values)
    served.situation.add(placed(served.situation.scenario, (200, -100)), lambda: surface)
    evidence = state_of(served.url)["details"][0]["evidence"]
    size, ((south, west), (top, right)) = evidence["size"], evidence["bounds"]
    row, column = divmod(
        int(np.frombuffer(base64.b64decode(evidence["levels"]), "u1").argmax()), size
    )
    # A degree here is 111.27 km of latitude, and 68.37 km of longitude.
    assert (top + (south - top) * (row + 0.5) / size - LAT) * 111_270 == pytest.approx(-100, abs=8)
    assert (west + (right - west) * (column + 0.5) / size - LON) * 68_370 == pytest.approx(
        200, abs=8
    )


def test_the_latest_fixes_download_in_each_format(serve):
    served = serve()
    for window in range(25):
        served.page.keep(placed(served.situation.scenario, (0, 0), window=window))
    text = {
        name: ask(served.url, f"/log/{name}").body for name, _ in state_of(served.url)["downloads"]
    }
    assert len(text["latest-fixes.csv"].splitlines()) == 26
    assert [json.loads(line)["window"] for line in text["latest-fixes.jsonl"].splitlines()] == [
        *range(25)
    ]
    assert len(json.loads(text["latest-fixes.geojson"])["features"]) == 50
    assert len(ElementTree.fromstring(text["latest-fixes.kml"]).findall(".//{*}Placemark")) == 25


def test_a_tile_file_is_served_with_rows_from_the_north(serve, tmp_path):
    served = serve(tiles_from(str(write_mbtiles(tmp_path / "a town?.mbtiles"))))
    x, y = tile_at(14)
    statuses = [ask(served.url, f"/tiles/14/{x}/{y + step}").status for step in range(-2, 3)]
    assert statuses == [404, 200, 200, 200, 404]
    assert ask(served.url, f"/tiles/14/{x}/{y}").body == png()
    assert ask(served.url, "/tiles/99/0/0").status == 404


def test_tiles_that_cannot_be_shown_are_refused_with_a_remedy(tmp_path):
    (tmp_path / "text.mbtiles").write_text("no database" * 20)
    for choice, words in {
        tmp_path / "none.mbtiles": "there is no tile file",
        tmp_path / "text.mbtiles": "cannot read",
        write_mbtiles(tmp_path / "vector.mbtiles", b"\x1f\x8b\x08"): "vector tiles",
        write_mbtiles(tmp_path / "empty.mbtiles", zooms=()): "holds no tiles",
        "https://tiles.example/map.png": "not a tile address",
        "https://tiles.example/{z}/{x}/{y}?key={key}": "not a tile address",
        "https://a; script-src */{z}/{x}/{y}": "not a tile address",
    }.items():
        with pytest.raises(DirectlocError, match=words):
            tiles_from(str(choice))


def test_the_block_serves_while_its_flowgraph_runs():
    top, sink = gr.top_block(), blocks.web_sink(scenario := town(), "0")
    top.msg_connect(tracker := blocks.tracker(), "fixes", sink, "fixes")
    for east in (10, 11):
        top.start()
        fix = fix_to_pmt(placed(scenario, (east, 0)))
        sink.to_basic_block()._post(pmt.intern("fixes"), fix)
        wait_until(
            lambda east=east: f'"metres": [{east}.0' in ask(sink.url(), "/state").body.decode()
        )
        fields = pmt.to_pmt({"version": 1, "first_frequency": 1e8, "spacing": 2e3, "time": None})
        pdu = pmt.cons(fields, pmt.init_f32vector(2, [0, east]))
        sink.to_basic_block()._post(pmt.intern("spectrum"), pdu)
        band = {"low": 1e8 - 1e3, "high": 1e8 + 3e3, "levels": [0, east]}
        wait_until(lambda band=band: state_of(sink.url())["spectrum"] == band)
        top.stop()
        top.wait()
        with pytest.raises(ConnectionRefusedError):
            ask(sink.url())
    del tracker


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recorded")
    scenario = write_scenario(folder / "roofs.yaml")
    assert directloc("simulate", scenario, folder / "run", "--samples", 3000).status == 0
    return scenario, folder / "run"


def test_locate_finishes_its_files_and_serves_until_ctrl_c(recorded, tmp_path):
    options = ["--snapshots", 1000, "--web", 0, "-o", tmp_path / "log.jsonl"]
    with Command(tmp_path / "locate", "locate", *recorded, *options) as locate:
        url = url_of(locate)
        wait_until(lambda: state_of(url)["ended"])
        state = state_of(url)
        assert [site["name"] for site in state["details"][0]["sites"]] == list(ROOFS)
        assert (state["tuning"], state["can_forget"]) == (None, False)
        assert not state_of(url, "?at=0")["ended"] and ask(url, "/state?at=nan").status == 400
        assert ask(url, "/log/log.jsonl").body == (tmp_path / "log.jsonl").read_bytes()
        locate.press_ctrl_c()


def test_mistakes_in_the_pages_options_leave_no_log(recorded, serve, tmp_path, monkeypatch):
    locate = ("locate", *recorded, "-o", tmp_path / "log.csv")
    assert "port is in use" in refusal(*locate, "--web", serve().page.access.address)
    assert "write PORT or HOST:PORT" in refusal(*locate, "--web", "99999")
    assert "give --web" in refusal(*locate, "--tiles", "town.mbtiles")
    assert "give --web" in refusal(*locate, "--https")
    assert "needs latitude" in refusal(*locate, "--plot", tmp_path / "map.kml")
    monkeypatch.setenv("DIRECTLOC_LEAFLET", str(tmp_path))
    assert "libjs-leaflet" in refusal(*locate, "--plot", tmp_path / "map.html")
    assert not list(tmp_path.iterdir())


def test_a_gps_puts_a_scenario_with_no_origin_on_the_earth():
    situation = Situation(town(origin=None))
    fix = placed(on_earth := town(), (3000, 2000))
    car = fix.sites[0]
    car.position = [-900.0, 400.0, 0.0]
    car.lat, car.lon, _ = on_earth.origin.to_geodetic(car.position)
    situation.add(fix)
    with closing(Page(situation, "0")) as page:
        state = state_of(page.access.urls()[0])
    assert state["scene"]["on_earth"]
    place = [fix.sources[0].lat, fix.sources[0].lon]
    assert state["signals"][0]["sources"][0]["at"] == pytest.approx(place, abs=1e-7)


def test_a_car_is_not_drawn_before_its_gps_has_a_fix():
    scenario = town()
    car = replace(scenario.sites[0], moves=True)
    with closing(Page(Situation(replace(scenario, sites=(car, *scenario.sites[1:]))), "0")) as page:
        sites = state_of(page.access.urls()[0])["details"][0]["sites"]
    assert [site["at"] is None for site in sites] == [True, False, False]
