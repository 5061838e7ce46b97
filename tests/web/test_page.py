import csv
import re
from contextlib import ExitStack, closing
from dataclasses import replace
from itertools import combinations

import numpy as np
import pyproj
import pytest
from commands import directloc
from gnuradio.directloc.blocks.shared.page import Page
from gnuradio.directloc.model.fix import NO_POSITION, Source
from gnuradio.directloc.model.search import DIRECTION_AXES, Search
from gnuradio.directloc.views.situation import Situation
from gnuradio.directloc.views.web import access
from gnuradio.directloc.views.web.saved import page_saver
from gnuradio.directloc.views.web.tiles import tiles_from
from page.asking import ask, url_of
from page.browser import DESKTOP, PHONE
from page.made_up import (
    LAT,
    LON,
    MARKUP,
    car_in_town,
    driven,
    placed,
    scan,
    tile_at,
    tile_server,
    town,
    write_mbtiles,
)
from radio_field import FREQUENCY, ROOFS, TRANSMITTER, Command, roof_kraken, write_scenario

OTHER = np.array([-250.0, 300.0])
ORIGIN = {"lat": LAT, "lon": LON}
LOADED_TILES = "img.leaflet-tile-loaded"


def navigates_to(browser, place):
    """Whether the link opens within 15 m of a place, which is in metres east and north."""
    links = re.findall(r"geo:([-\d.]+),([-\d.]+)", "".join(browser.each("#sources a", "node.href")))
    if not links:
        return False
    azimuth, _, length = pyproj.Geod(ellps="WGS84").inv(LON, LAT, *map(float, links[0][::-1]))
    turn = np.radians(azimuth)
    return np.linalg.norm(length * np.array([np.sin(turn), np.cos(turn)]) - place) < 15


def overlap(one, other):
    ends = (("left", "right"), ("top", "bottom"))
    return all(one[low] < other[high] and other[low] < one[high] for low, high in ends)


def test_krakens_are_seen_and_tuned_from_a_phone(tmp_path, browser):
    band = {1000: (TRANSMITTER, 0.1), -35_000: (OTHER, 0.2)}
    with ExitStack() as stack:
        krakens = {name: stack.enter_context(roof_kraken(name, band)) for name in ROOFS}
        scenario = write_scenario(tmp_path / "roofs.yaml", krakens, origin=ORIGIN, bandwidth=1e4)
        tiles, asked = stack.enter_context(tile_server())
        options = ["--web", 0, "--tiles", tiles, "--tile-credit", MARKUP, "--track", "--gain", 20]
        live = Command(tmp_path / "live", "live", scenario, *options, "-o", tmp_path / "log.csv")
        url = url_of(stack.enter_context(live))
        browser.visit(url, PHONE)
        browser.shows("#status", "Live · 4 of 4 sites working")
        browser.until(lambda: navigates_to(browser, TRANSMITTER))
        for drawn in (".bearing", ".ellipse", ".track", "#evidence", "#spectra:not([hidden])"):
            browser.until(lambda drawn=drawn: browser.each(drawn))
        assert browser.each("#sites b") == list(ROOFS)
        assert browser.each("html", "node.scrollWidth") == [PHONE[0]]
        # The dots stand to each other as the places do, with north up.
        school, tower, *_ = np.array(browser.middles(".site")) * [1, -1]
        scale = (tower - school)[0] / 1000
        fix = (np.array(browser.middles(".fix")[0]) * [1, -1] - school) / scale - 500
        assert np.linalg.norm(fix - TRANSMITTER) < 25

        browser.until(lambda: browser.each(LOADED_TILES))
        zoom = int(asked[-1][0].split("/")[1])
        browser.until(lambda: ("/{}/{}/{}.png".format(zoom, *tile_at(zoom)), url) in asked)
        browser.shows(".leaflet-control-attribution", MARKUP)

        browser.type_into("frequency", "4338.85")
        browser.one("#tuning button").click()
        browser.shows("#answer", "tunes from 24 to 1766 MHz")
        browser.type_into("frequency", "433.885")
        browser.type_into("bandwidth", "8k")
        browser.type_into("gain", "30")
        browser.one("#tuning button").click()
        browser.until(lambda: navigates_to(browser, OTHER))
        browser.until(lambda: {each.frequency for each in krakens.values()} == {FREQUENCY - 45_000})
        browser.until(lambda: {round(each.gain) for each in krakens.values()} == {30})
        browser.shows("#fix-title", "433.8850 MHz, 8 kHz wide")
        browser.one("#forget").click()
        browser.shows("#answer", "cleared")

        log = ask(url, browser.each("#downloads a", "node.pathname")[0]).body.decode()
        assert (tmp_path / "log.csv").read_text().startswith(log)
        assert len(list(csv.DictReader(log.splitlines()))) > 1
        live.press_ctrl_c()
    browser.shows("#status.stale", "No connection")


def test_a_tap_follows_one_of_50_signals_and_the_page_stays_flat(browser):
    situation = Situation(scenario := town(), clock=lambda: 0.0)

    def hear(window):
        spectrum, fixes = scan(scenario, window)
        situation.add_spectrum(spectrum)
        for fix in fixes:
            situation.add(fix)

    hear(0)
    with closing(Page(situation, "0")) as page:
        browser.visit(page.access.urls()[0])
        browser.shows("#band-title", "Signals heard: 50")
        assert len(browser.each(".fix, .other")) == len(browser.each(".ellipse")) == 50
        browser.until(lambda: len(browser.each(".minor")) > 15)
        labels = browser.each(".minor", "node.getBoundingClientRect().toJSON()")
        assert not any(overlap(*pair) for pair in combinations(labels, 2))
        browser.one("#signals li:nth-child(4) button").click()
        browser.shows("#fix-title", "433.0750 MHz, 12.5 kHz wide")
        hear(1)
        browser.until(lambda: navigates_to(browser, [30, 3 * 37 - 300]))
        # The spectrum's middle is bin 512, and signal 26 is in bin 516.
        browser.one("#spectrum").click()
        browser.shows("#fix-title", "433.6500 MHz")
        assert browser.each("#signals [aria-pressed=true] b") == ["433.6500 MHz"]

        # With no tiles chosen, there is a grid and a scale, and nothing is asked of anyone else.
        assert browser.each("#grid") and browser.each(".leaflet-control-scale-line")
        assert browser.each("#show-streets", "node.checked") == [False]
        fetched = browser.execute_script("return performance.getEntriesByType('resource')")
        assert {each["name"].split("/")[2] for each in fetched} == {page.access.address}

        churn = """for (let round = 0; round < 6; round++) {
            for (const signal of view.state.signals) signal.number += 100;
            view.state.details[0].number += 100;
            show();
        }"""
        browser.execute_script(churn)
        limits = np.add(browser.memory(), [1e6, 20, 10])
        browser.execute_script(churn)
        # An update that is under way holds more for a moment, whereas a leak stays.
        browser.until(lambda: (browser.memory() < limits).all())


def test_the_page_says_when_it_is_stale_and_comes_back_with_its_token(
    browser, monkeypatch, tmp_path
):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    monkeypatch.setattr(access, "needs_token", lambda _: True)
    now = [0.0]
    situation = Situation(scenario := town(origin=None), clock=lambda: now[0])
    with closing(Page(situation, "0")) as page:
        (url,) = page.access.urls()
        browser.visit(url.partition("?")[0])
        browser.shows("body", "needs its token")
        browser.visit(url)
        browser.shows("#status", "Waiting")
        situation.add(placed(scenario, (113, -71)))
        browser.shows("#status.live", "Live")
        browser.shows("#sources", "113 m east, -71 m north")
        assert browser.each("#sources a, #streets-switch", "node.hidden") == [True, True]
        now[0] = 20.0
        browser.shows("#status.stale", "no fix for 2")
        browser.shows("#sites .bad", "Nothing has come from it for 20 s")
    browser.shows("#status.stale", "No connection")
    with closing(Page(situation, page.access.address)):
        lost = placed(scenario, (0, 0))
        lost.status, lost.sources = "no-range", []
        situation.add(lost)
        browser.shows("#status.live", "Live")
        browser.shows("#fix-words", "bearings do not cross. This is where it was 20 s ago")
        assert len(browser.each(".bearing")) == 3


def follows_the_car_with_the_fix_in_view(browser):
    """The route's middle is 200 m west of the car. The fix is 400 m north, as is the advice."""
    parts = "['#map', '.site', '.fix', '.route', '.advice']"
    measure = "document.querySelector(part).getBoundingClientRect().toJSON()"
    boxes = browser.execute_script(f"return {parts}.map(part => {measure})")
    middle, car, fix, route, advice = (
        np.array([(box["left"] + box["right"], box["top"] + box["bottom"]) for box in boxes]) / 2
    )
    return (
        np.allclose(middle, car, atol=2)
        and overlap(boxes[0], boxes[2])
        and car[0] - route[0] == pytest.approx((car[1] - fix[1]) / 2, rel=0.1)
        and advice[1] < car[1] - 20
    )


def test_a_driver_is_told_the_truth_and_shown_the_way(browser):
    now = [0.0]
    situation = Situation(scenario := car_in_town(), clock=lambda: now[0])
    with closing(Page(situation, "0")) as page:
        situation.add(driven(scenario, used=False, reason=NO_POSITION, snr_db=None))
        browser.visit(page.access.urls()[0], PHONE)
        browser.shows("#status.doubtful", "Live · no GPS position")
        browser.shows("#fix-words", "Nothing stands out of the noise")
        centre = browser.execute_script("return view.map.map.getCenter()")
        assert (centre["lat"], centre["lng"]) == pytest.approx((LAT, LON))

        # The car drives east, and ends 400 m south of the fix.
        report = {"heading": 90.0, "drive_towards": 0.0, "relative_bearing": 280.0}
        for east in range(-400, 1, 100):
            situation.add(driven(scenario, (0, 100), position=[east, -300.0, 0.0], **report))
        browser.shows("#reading", "400 m")
        assert browser.each("#direction, #needle-words, #advice") == [
            "Signal 80° left",
            "to the left",
            "Drive north, to the left.",
        ]
        sizes = browser.each("body *:not(svg *)", "parseFloat(getComputedStyle(node).fontSize)")
        assert browser.each("#distance", "parseFloat(getComputedStyle(node).fontSize)") == [
            max(sizes)
        ]
        (dial,), (needle,), (mark,) = map(browser.middles, (".dial", "#needles", "#fix-mark"))
        assert needle[0] < dial[0] - 15 and mark[0] < dial[0] - 50
        assert mark[1] == pytest.approx(dial[1], abs=2)
        for size in (DESKTOP, PHONE):
            browser.resize(size)
            browser.until(lambda: follows_the_car_with_the_fix_in_view(browser))
            box, *buttons = browser.each("#map, button", "node.getBoundingClientRect().toJSON()")[
                1:
            ]
            assert not any(overlap(box, each) for each in buttons)

        silent = {"position": [0.0, -200.0, 0.0], "heading": 0.0, "snr_db": None}
        for now[0] in range(1, 41):
            situation.add(driven(scenario, (0, 100), **silent))
        browser.shows("#needle-words", "Last heard 40 s ago")
        assert browser.each("#distance, #advice") == ["300 m", "Drive north, straight on."]
        situation.add(driven(scenario, used=False, reason="its samples are zeros", snr_db=None))
        browser.shows("#status.failed", "The radio is not working")
        browser.shows("#guide-trouble", "its samples are zeros")


def test_a_lone_ring_has_a_compass_for_its_main_view_in_either_theme(browser):
    masts = town(origin=None)
    search = Search(DIRECTION_AXES, (0, 0), (360, 0))
    situation = Situation(replace(masts, sites=masts.sites[:1], search=search), clock=lambda: 0.0)
    fix = placed(masts, (0, 0))
    direction = {"azimuth": 90.0, "elevation": 0.0, "azimuth_error": 3.0}
    fix.sites, fix.sources = fix.sites[:1], [Source(snr_db=9, covariance=np.eye(2), **direction)]
    situation.add(fix)
    with closing(Page(situation, "0")) as page:
        browser.visit(page.access.urls()[0], PHONE)
        browser.shows("#distance", "90° ± 3°")
        assert browser.each("#compass", "node.clientWidth")[0] > 0.9 * PHONE[0]
        assert browser.each("#chart", "node.hidden") == [True]
        assert browser.middles("#needles")[0][0] > browser.middles(".dial")[0][0] + 50
        paper = "getComputedStyle(node).backgroundColor"
        assert browser.each("body", paper) == ["rgb(255, 255, 255)"]
        browser.one("#dark").click()
        browser.refresh()
        assert browser.each("body", paper) == ["rgb(16, 18, 20)"]


def test_names_and_warnings_stay_text_served_or_saved(tmp_path, browser):
    situation = Situation(scenario := town((MARKUP, "tower", "barn")), clock=lambda: 0.0)
    fix = placed(scenario, (0, 0), warnings=[MARKUP])
    fix.sites[1].used, fix.sites[1].reason = False, MARKUP
    situation.add(fix)
    tiles = tiles_from(str(write_mbtiles(tmp_path / "town.mbtiles")))
    page_saver(tmp_path / "map.html", situation, tiles)()
    with closing(Page(situation, "0", tiles)) as page:
        for url in (page.access.urls()[0], (tmp_path / "map.html").as_uri()):
            browser.visit(url)
            for place in ("#sites b", "#sites p", "#warnings li", ".leaflet-tooltip"):
                browser.shows(place, MARKUP)
            assert not browser.each("img:not(.leaflet-tile)")
            browser.until(lambda: 256 in browser.each(LOADED_TILES, "node.naturalWidth"))
            browser.shows(".leaflet-control-attribution", "© The Survey")


def test_a_saved_map_is_one_file_with_the_overall_fix(tmp_path, browser):
    simulation = {"transmitters": [{"position": [*TRANSMITTER, 0], "snr_db": 10}]}
    scenario = write_scenario(tmp_path / "roofs.yaml", origin=ORIGIN, simulation=simulation)
    ran = directloc("simulate", scenario, tmp_path / "run", "--samples", 3000)
    assert ran.status == 0, ran.err
    plot = ["--snapshots", 1000, "--plot", tmp_path / "map.html"]
    assert directloc("locate", scenario, tmp_path / "run", *plot).status == 0
    browser.visit((tmp_path / "map.html").as_uri())
    browser.shows("#status", "Saved map")
    browser.shows("#fix-title", "ll 3 windows")
    assert navigates_to(browser, TRANSMITTER)
    assert browser.each("#evidence") and browser.each(".trail")
    assert not browser.each("script[src], link[rel=stylesheet]")
