import json
import math
import os
import pty
import re
import select
import signal
import subprocess
import sys
from contextlib import ExitStack

from car.drives import write_scenario as write_car
from commands import directloc, refusal
from flowgraphs import DEADLINE, wait_until
from gnuradio.directloc.cli.realtime.fusion_centre import FusionCentre
from gnuradio.directloc.link.uplink import Uplink
from gnuradio.directloc.transport.notices import Notices, into_log
from mock_kraken import MockKraken
from page.asking import ask, state_of, url_of
from radio_field import FREQUENCY, ROOFS, TRANSMITTER, Command, miss, roof_kraken, write_scenario

BUSY_BAND = {1000: (TRANSMITTER, 0.1), -35_000: ([-250, 300], 0.5)}


def test_live_keeps_the_scenarios_channel_and_locates_it(tmp_path):
    with ExitStack() as stack:
        krakens = {name: stack.enter_context(roof_kraken(name, BUSY_BAND)) for name in ROOFS}
        scenario = write_scenario(tmp_path / "roofs.yaml", krakens, bandwidth="10 kHz")
        with Command(
            tmp_path / "live", "live", scenario, "--gain", 30, "--format", "jsonl"
        ) as live:

            def from_all_sites():
                fixes = map(json.loads, live.out.split("\n")[:-1])
                return [fix for fix in fixes if all(site["used"] for site in fix["sites"])]

            wait_until(lambda: len(from_all_sites()) >= 3 or live.process.poll() is not None)
            live.press_ctrl_c()
    assert max(map(miss, from_all_sites())) < 5
    assert {kraken.frequency for kraken in krakens.values()} == {FREQUENCY - 12_000}
    assert [krakens[name].farewells for name in ("school", "tower")] == [1, 1]
    assert "\x1b" not in live.err


def test_live_lets_no_other_program_pose_as_a_site(tmp_path, monkeypatch):
    said = []

    def run_with_a_stranger(centre, *_, **__):
        receiver = centre._receiver
        receiver.start()
        stranger = Uplink(receiver.last_endpoint(), True, 0.1, Notices(said.append))
        stranger.post(b"a window")
        wait_until(lambda: "asks for a key" in "".join(said))
        stranger.close(None)
        receiver.stop()
        said.append(receiver.counts()["received"])

    monkeypatch.setattr(FusionCentre, "run", run_with_a_stranger)
    with MockKraken("v2", lambda _: [], listening=False) as kraken:
        scenario = write_scenario(tmp_path / "roofs.yaml", dict.fromkeys(ROOFS, kraken))
        assert directloc("live", scenario).status == 0
    assert said[-1] == 0


def test_a_dead_kraken_has_one_trouble_and_a_retune_shows_no_old_place(tmp_path):
    with ExitStack() as stack:
        krakens = {name: roof_kraken(name, {1000: (TRANSMITTER, 0.1)}) for name in list(ROOFS)[:3]}
        krakens["hill"] = MockKraken("v2", lambda _: [], listening=False)
        for kraken in krakens.values():
            stack.enter_context(kraken)
        scenario = write_scenario(tmp_path / "roofs.yaml", krakens, bandwidth="10 kHz")
        options = ["--web", 0, "--gain", 30, "--wait", 1]
        live = stack.enter_context(Command(tmp_path / "live", "live", scenario, *options))
        url = url_of(live)
        wait_until(lambda: any(signal["is_placed"] for signal in state_of(url)["signals"]))
        assert state_of(url)["details"][0]["sites"][3]["words"].count("Its Kraken") == 1
        assert ask(url, "/tune", {"frequency": "433.9 MHz"}).status == 200

        def after_the_retune():
            return [each for each in state_of(url)["signals"] if "noise" in each["words"]]

        wait_until(after_the_retune)
        assert not any(signal["sources"] for signal in state_of(url)["signals"])
        before = live.err
        live.press_ctrl_c()
    assert "site_sender" not in live.err.removeprefix(before)


def test_the_page_of_a_centre_tells_of_a_site_that_lacks_its_key(tmp_path):
    scenario = write_scenario(tmp_path / "roofs.yaml")
    directloc("keys", scenario, tmp_path / "keys")
    options = ["--keys", tmp_path / "keys", "--listen", "127.0.0.1:0", "--web", 0]
    with Command(tmp_path / "fuse", "fuse", scenario, *options) as fuse:
        url, site = url_of(fuse), Uplink(fuse.address(), True, 0.1, Notices(len))
        site.post(b"a window")
        wait_until(lambda: "has no key" in state_of(url)["details"][0]["sites"][0]["words"])
        site.close(None)


def test_live_names_a_site_that_has_no_kraken(tmp_path):
    assert "site school has no radio" in refusal("live", write_scenario(tmp_path / "roofs.yaml"))


def test_live_needs_a_scenario_or_a_page_to_make_one(tmp_path):
    car = write_car(tmp_path, car={"moves": True})
    assert "give it gpsd, or give --web" in refusal("live", car)
    assert "or --web to make one" in refusal("live")


def test_a_bare_web_before_the_scenario_is_explained(tmp_path):
    scenario = write_scenario(tmp_path / "roofs.yaml")
    assert "put --web after the file names" in refusal("live", "--web", scenario)


def as_on_a_screen(output):
    """The lines that are left, once the cursor has moved up and erased as it was told."""
    lines = [""]
    for up, text in re.findall(r"\x1b\[(\d+)A\x1b\[J|([^\x1b]+)", output.replace("\r", "")):
        if up:
            lines[-1 - int(up) :] = [""]
        else:
            lines[-1:] = (lines[-1] + text).split("\n")
    return lines


def test_a_terminal_shows_one_status_under_the_messages(tmp_path):
    with ExitStack() as stack:
        krakens = {name: roof_kraken(name, {1000: (TRANSMITTER, 0.1)}) for name in list(ROOFS)[:3]}
        krakens["hill"] = MockKraken("v2", lambda _: [], listening=False)
        for kraken in krakens.values():
            stack.enter_context(kraken)
        scenario = write_scenario(tmp_path / "roofs.yaml", krakens)
        screen, terminal = pty.openpty()
        line = [sys.executable, "-m", "gnuradio.directloc", "live", scenario, "--wait", "0.5"]
        line += ["--gain", "30"]
        live = subprocess.Popen(
            line, stdout=terminal, stderr=terminal, env=os.environ | {"TERM": "xterm"}
        )
        stack.callback(live.kill)
        shown = bytearray()

        def has_shown(pattern):
            while select.select([screen], [], [], 0)[0]:
                shown.extend(os.read(screen, 1 << 16))
            return re.search(pattern, shown.decode(errors="replace"))

        # The tower at (500, -450) has the transmitter on a bearing of 314.4 degrees.
        wait_until(lambda: has_shown(r"tower +\d+ dB +31[45]\.\d \+-\d+\.\d  Working"))
        wait_until(lambda: has_shown(r"window \d+: 11\d\.\d m east, -[67]\d\.\d m north \+-"))
        live.send_signal(signal.SIGINT)
        wait_until(lambda: has_shown(r"\d+ fixes"))
        assert live.wait(DEADLINE) == 0
    os.close(screen), os.close(terminal)
    lines = as_on_a_screen(shown.decode())
    (hill,) = [line for line in lines if line.startswith("hill ")]
    assert "Its Kraken at" in hill and len(hill) < 80
    assert any(":warning:" in line and "connection refused" in line for line in lines)
    assert not any("east_m" in line for line in lines)


def test_good_news_is_no_warning_and_ends_the_trouble():
    said = []

    class Log:
        def warn(self, text):
            said.append(("warn", text))

        def info(self, text):
            said.append(("info", text))

    notices = Notices(into_log(Log()), "mast: ")
    notices.fault("link", "down", "it is down")
    assert notices.troubles() == ["it is down"]
    notices.recovery("link", "it is back")
    assert said == [("warn", "mast: it is down"), ("info", "mast: it is back")]
    assert notices.troubles() == []


def test_the_demo_is_a_live_scan_that_finds_its_transmitters(tmp_path):
    with Command(tmp_path / "demo", "demo", "--web", 0, "--method", "music") as demo:
        url = url_of(demo)
        wait_until(lambda: sum(each["is_placed"] for each in state_of(url)["signals"]) == 3)
        state = state_of(url)
        assert ask(url, "/tune", {"gain": "loud"}).status == 400
        demo.press_ctrl_c()
    places = [each["sources"][0]["metres"][:2] for each in state["signals"] if each["is_placed"]]
    assert max(map(math.dist, places, [(-310, 120), (60, -140), (230, 180)])) < 60
    assert state["spectrum"] and state["tuning"]["gain"] == "30"
