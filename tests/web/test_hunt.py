"""From the bare command to a fix and its replay, in a browser, with a mock Kraken on a mock car."""

import math
import re
import time

import numpy as np
import pyproj
import pytest
from car.drives import FREQUENCY, bearing, wave
from mock_kraken import MockKraken, in_real_time
from page.asking import url_of
from page.browser import PHONE
from page.made_up import LAT, LON
from radio_field import Command
from scenes import complex_noise

RATE, LENGTH, NOTE = 60_000, 6000, 700
TRANSMITTER, SPEED = (100, 220), 65
SWAPPED = [0, 1, 3, 2, 4]
EARTH = pyproj.Geod(ellps="WGS84")
KEEP_THE_SOUND = """
const play = playSamples;
window.played = [];
playSamples = (base64) => { played.push(...new Int16Array(bytesOf(base64).buffer)); play(base64); };
"""


class Car:
    """It points north, and drives that way from the origin once it is told to."""

    def __init__(self):
        self.fob, self.set_off = None, math.inf
        self._noise = 0.002 * complex_noise(np.random.default_rng(0), 5, 7 * LENGTH)
        self._frames = 0

    def north(self, ago=0.0):
        return SPEED * max(time.time() - ago - self.set_off, 0)

    def hears(self, tuned):
        self._frames += 1
        seconds = (self._frames * LENGTH + np.arange(LENGTH)) / RATE
        carrier = np.exp(2j * np.pi * (FREQUENCY - tuned) * seconds)
        fm = np.exp(2000j / NOTE * np.sin(2 * np.pi * NOTE * seconds))
        place = (0, self.north(ago=LENGTH / RATE / 2))
        samples = np.outer(0.02 * wave(bearing(place, TRANSMITTER)), carrier * fm)
        if self.fob is not None:
            # A fob is off its nominal frequency, and keys its carrier on and off.
            keyed = np.exp(2j * np.pi * 9e3 * seconds) * (seconds * 200 % 1 < 0.5)
            samples += np.outer(0.3 * wave(self.fob), carrier * keyed)
        return (samples + np.split(self._noise, 7, axis=1)[self._frames % 7])[SWAPPED]

    def tell(self, browser):
        lon, lat, _ = EARTH.fwd(LON, LAT, 0, self.north())
        place = {"latitude": lat, "longitude": lon, "accuracy": 4}
        browser.execute_cdp_cmd("Emulation.setGeolocationOverride", place)


def metres_off(browser):
    places = re.findall(r"(\d+\.\d+), (\d+\.\d+)", "".join(browser.each("#sources b")))
    lon, lat, _ = EARTH.fwd(LON, LAT, bearing((0, 0), TRANSMITTER), math.hypot(*TRANSMITTER))
    return EARTH.inv(lon, lat, *map(float, places[0][::-1]))[2] if places else math.inf


def set_up(browser, car, kraken):
    browser.type_into("frequency", "433,92")
    browser.type_into("radius", "50")
    browser.shows("#ring-warning", "too large for 433.92 MHz")
    assert browser.each("#ring .antenna") == list("01234")
    front, right, *_ = browser.middles("#ring .antenna")
    assert right[0] > front[0] and right[1] > front[1]
    browser.type_into("radius", "25")
    browser.type_into("kraken", f"127.0.0.1:{kraken.port}")
    browser.one("[type=submit]").click()
    browser.shows("#save-trouble", "No Kraken answers")
    kraken.listen()
    browser.one("[type=submit]").click()
    browser.shows("#saved-words", "Heimdall v1. Saved as kraken-2.yaml")
    for place, car.fob in {"front": 0, "right": 95, "back": 176, "left": 270}.items():
        browser.one(f"[value={place}]").click()
        browser.until(lambda place=place: browser.each(f"[value={place}][aria-pressed=true]"))
    car.fob = None
    browser.shows("#walk-words", "channels 2 and 3 are swapped")
    browser.one("#correct").click()
    browser.shows("#walk-words", "now allows for that")
    browser.one("#start").click()


def hunt(browser, car):
    # Parked, and with no GPS. The transmitter is atan(100 / 220) to the right.
    browser.until(lambda: re.fullmatch("2[3-6]° right", "".join(browser.each("#distance"))))
    browser.shows("#status.doubtful", "no GPS position")
    browser.shows("#awake-words", "The screen stays on")
    browser.execute_script(KEEP_THE_SOUND)
    browser.one(".listen[value=fm]").click()
    browser.until(lambda: browser.execute_script("return played.length") > 4000)
    browser.one(".listen[value=fm]").click()
    sound = browser.execute_script("return played.slice(-4000)")
    assert abs(np.fft.rfft(sound)).argmax() * 16_000 / 4000 == NOTE

    top_row = "[...node.getContext('2d').getImageData(0, 0, node.width, 1).data]"
    shades = np.reshape(browser.each("#waterfall", top_row), (-1, 4)).sum(axis=1)
    # The Kraken is tuned 13.7 kHz below the signal.
    assert (shades.argmax() / len(shades) - 0.5) * RATE == pytest.approx(13_700, abs=2500)

    car.tell(browser)
    browser.shows("#status.doubtful", "heading not yet known")
    car.set_off = time.time()
    browser.until(lambda: car.tell(browser) or metres_off(browser) < 30)
    browser.shows("#status.live", "recording")
    browser.shows("#direction", "right")
    for words in ("Saved", "Recording to"):
        browser.one("#record").click()
        browser.shows("#record-words", words)
    for frequency, is_on_the_hunt in (("433.9", False), ("433.92", True)):
        browser.type_into("frequency", frequency)
        browser.one("#tuning button").click()
        browser.shows("#fix-title", f"{float(frequency):.4f} MHz")
        browser.until(lambda wanted=is_on_the_hunt: (metres_off(browser) < 30) == wanted)


def replay(browser):
    browser.until(lambda: browser.execute_script("return player.isComplete && player.at > 0"))
    browser.one("#play").click()
    browser.shows("#status", "Paused")
    browser.one("#time").send_keys("\ue011")  # Home
    browser.until(lambda: metres_off(browser) == math.inf)
    assert browser.execute_script("return advancePlayer()") == 0
    browser.one("#time").send_keys("\ue010")  # End
    browser.shows("#status", "Replay ended")
    assert metres_off(browser) < 30
    browser.one("#play").click()
    browser.until(lambda: metres_off(browser) == math.inf)
    assert "Live" not in browser.one("body").text


def test_from_the_bare_command_to_a_fix_and_its_replay(tmp_path, browser, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    monkeypatch.chdir(tmp_path)
    (tmp_path / "kraken.yaml").write_text("the user's own")
    permissions = {"permissions": ["geolocation", "wakeLockScreen"]}
    browser.execute_cdp_cmd("Browser.grantPermissions", permissions)
    browser.execute_cdp_cmd("Emulation.setGeolocationOverride", {})
    car = Car()
    kraken = MockKraken(
        "v1", lambda own: in_real_time(own, car.hears, RATE, LENGTH), listening=False
    )
    options = ["--web", 0, "--https", "--record", "hunt"]
    with kraken, Command(tmp_path / "live", "live", *options) as live:
        browser.visit(url_of(live), PHONE)
        set_up(browser, car, kraken)
        hunt(browser, car)
        live.press_ctrl_c()
    assert kraken.gain == pytest.approx(30, abs=1)
    assert (tmp_path / "kraken.yaml").read_text() == "the user's own"
    names = sorted(path.name.partition("-20")[0] for path in (tmp_path / "hunt").iterdir())
    assert names == ["0-car.route.csv", "0-car.sigmf-data", "0-car.sigmf-meta", "hunt"]

    with Command(tmp_path / "locate", "locate", "kraken-2.yaml", "hunt", "--web", 0) as locate:
        browser.visit(url_of(locate))
        replay(browser)
        locate.press_ctrl_c()
