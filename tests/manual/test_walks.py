"""The manual's walks, with the commands, files and outputs that their pages show.

Only what lies outside this computer is replaced: ports are free ones on loopback, and the radios
are mocks.
"""

import json
import re
import shlex
import shutil
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
import yaml
from car.gps import driving_north, free_port
from commands import directloc
from flowgraphs import (
    DEADLINE,
    EXAMPLES,
    qt_application,
    running_grc,
    wait_for_source,
    wait_until,
)
from mock_kraken import MockKraken, in_real_time
from page.asking import ask, state_of, url_of
from radio_field import Command

DOCS = EXAMPLES.parent / "docs"
NUMBER = re.compile(r"-?\d+(?:\.\d+)?")
FREQUENCY, MOCK_RATE = 433.92e6, 100_000
# Metres in a degree at 48.1 degrees north, on WGS84.
NORTH, EAST = 111_192.3, 74_481.0


class Walk:
    """Hands out a page's blocks in order, so that none goes untried."""

    def __init__(self, page):
        self.left = re.findall(r"^```(\w+)\n(.*?)^```", (DOCS / page).read_text(), re.S | re.M)
        centre = f"127.0.0.1:{free_port()}"
        self._added = {"fuse": ["--listen", centre], "site": ["--to", centre]}

    def take(self, kind):
        found, text = self.left.pop(0)
        assert found == kind
        return text

    def commands(self):
        for line in self.take("sh").splitlines():
            program, *words = shlex.split(line)
            if program == "cp":
                shutil.copy(*words)
                continue
            assert program == "./run"
            words = [each for word in words for each in [word, "0"][: 1 + (word == "--web")]]
            # Of two like options the later holds.
            yield words + self._added.get(words[0], [])

    def run(self):
        """Runs the next block to its end, and gives all that it printed."""
        return "".join(map(printed, self.commands()))

    def start(self):
        (words,) = self.commands()
        return Command(Path(words[0]), *words, fresh=words[0] == "live")

    def shows(self, output, within=0.2):
        """Each line of the next block was printed, with numbers that are near enough."""
        output = re.sub(r"(127\.0\.0\.1):\d+", r"\1", output)
        shown = re.sub(r"(127\.0\.0\.1):\d+", r"\1", self.take("text"))
        for line in shown.splitlines():
            found = line == "..." or any(alike(line, each, within) for each in output.splitlines())
            assert found, f"the page shows\n{line}\nbut the commands printed\n{output[-3000:]}"


def printed(words):
    ran = directloc(*words)
    assert ran.status == 0 and "warning" not in ran.err, ran.err
    return ran.out + ran.err


def alike(shown, real, within):
    words = [NUMBER.sub("#", line).split() for line in (shown, real)]
    numbers = [np.array(NUMBER.findall(line), float) for line in (shown, real)]
    return words[0] == words[1] and (not within or np.allclose(*numbers, rtol=within, atol=0.1))


def overall(output):
    """East, north and the ellipse's longer half-axis."""
    row = re.search(r"Overall.*\n.*\n(.*)", output)[1].split()
    return float(row[1]), float(row[2]), float(row[row.index("x") - 1])


@pytest.fixture
def walk(tmp_path, monkeypatch):
    """Begins a page in a folder that is like the checkout's top."""
    monkeypatch.chdir(tmp_path)
    shutil.copytree(EXAMPLES, "examples")
    Path("run").touch()
    begun = []
    yield lambda page: begun.append(Walk(page)) or begun[0]
    assert begun[0].left == []


def test_a_first_fix(walk):
    page = walk("first-fix.md")
    for _ in range(3):
        page.shows(page.run())
    assert Path("map.png").exists() and Path("scenario-sites.png").exists()
    page.shows(outdoors := page.run())
    east, north, half_axis = overall(outdoors)
    assert 30 < np.hypot(east - 113, north + 71) < half_axis


def press_f6(words):
    command, file = words
    assert command == "grc"
    return running_grc(file)


def test_a_first_flowgraph(walk):
    page = walk("first-flowgraph.md")
    page.shows(page.run())
    with press_f6(*page.commands()) as (top, fixes):
        wait_for_source(fixes, (113, -71, 0))
        top.set_east(-50)
        wait_for_source(fixes, (-50, -71, 0))
        top.set_snr_db(top._snr_db_range.min)
        top.show()
        headline = top.live_map.widget().headline
        wait_until(lambda: "No signal" in headline.text(), qt_application().processEvents)
        top.hide()
    *first, last = page.commands()
    for words in first:
        printed(words)
    with press_f6(last) as (_, fixes):
        wait_for_source(fixes, (-200, 150, 0))


def kraken(site, bearing):
    """It hears a carrier from this many degrees clockwise of antenna 0, wherever it is tuned."""
    radius = float(site["array"]["radius"].removesuffix(" cm")) / 100
    ahead = radius * np.cos(np.radians(bearing - 72 * np.arange(5)))
    wave = np.exp(2j * np.pi * ahead * FREQUENCY / 299_792_458)[:, None]
    rng, length = np.random.default_rng(round(bearing) % 360), 5000

    def heard(tuned):
        tone = np.exp(2j * np.pi * (FREQUENCY + 1000 - tuned) / MOCK_RATE * np.arange(length))
        return 0.1 * wave * tone + 0.02 * rng.standard_normal((5, 2 * length)).view(complex)

    mock = MockKraken("v1", lambda own: in_real_time(own, heard, MOCK_RATE, length))
    site["kraken"] |= mock.scenario_entry
    return mock


def bearings(url):
    """Those that the page shows."""
    return [site.get("bearing") for each in state_of(url)["details"] for site in each["sites"]]


def save(file, scenario):
    Path(file).write_text(json.dumps(scenario | {"sample_rate": MOCK_RATE}))


@pytest.mark.skipif(not shutil.which("gpsfake"), reason="gpsfake is not installed")
def test_one_kraken_in_a_car(walk, tmp_path):
    page = walk("kraken-in-a-car.md")
    shown, rehearsal = page.left[1][1], page.run()
    page.shows(rehearsal, within=None)
    assert Path("drive.png").stat().st_size
    for east, north, half_axis in (overall(shown), overall(rehearsal)):
        assert np.hypot(east - 461.7, north - 500.4) < half_axis < 60

    car, gpsd = {"array": {"radius": "25 cm"}, "kraken": {}}, free_port()
    with driving_north(tmp_path, gpsd), kraken(car, 70) as mock, page.start() as live:
        url = url_of(live)
        form = {"frequency": "433.92", "bandwidth": "12.5", "radius": "25", "mount": "gpsd"}
        form |= {"kraken": f"127.0.0.1:{mock.port}", "gpsd": f"127.0.0.1:{gpsd}"}
        for step in (form | {"step": "save"}, {"step": "start", "file": "kraken.yaml"}):
            assert ask(url, "/control/setup", step).status == 200
        wait_until(lambda: "the map is at" in live.err)
        wait_until(lambda: bearings(url) == [pytest.approx(70, abs=2)])
        live.press_ctrl_c()
    page.shows(live.err)
    assert mock.gain == pytest.approx(30, abs=1)
    (replay,) = page.commands()
    assert "no-range" in directloc(*replay[: replay.index("--web")]).out


def test_three_masts(walk):
    page = walk("three-masts.md")
    for _ in range(3):
        page.shows(page.run())
    with page.start() as centre:
        centre.address()
        page.shows(centre.err)
        page.shows(page.run())
        assert centre.process.wait(DEADLINE) == 0
    page.shows(centre.out + centre.err)

    scenario, truth = yaml.safe_load(Path("masts.yaml").read_text()), (48.105, 11.503)
    with ExitStack() as stack:
        for site in scenario["sites"]:
            north, east = np.subtract(truth, [site["position"][key] for key in ("lat", "lon")])
            bearing = np.degrees(np.arctan2(east * EAST, north * NORTH))
            stack.enter_context(kraken(site, bearing - site["heading"]))
        save("masts.yaml", scenario)
        centre = stack.enter_context(page.start())
        url = url_of(centre)
        page.shows(centre.err)
        (words,) = page.commands()
        masts = []
        for name in (site["name"] for site in scenario["sites"]):
            own = Path(name, "keys")
            own.mkdir(parents=True)
            shutil.copy(f"keys/site-{name}.secret", own)
            line = [{"roof": name, "keys": own}.get(word, word) for word in words]
            masts.append(stack.enter_context(Command(Path(name), *line)))

        def is_found():
            sources = [each for signal in state_of(url)["signals"] for each in signal["sources"]]
            places = [source["at"] for source in sources]
            return places == [pytest.approx(truth, abs=1e-4)] and all(bearings(url))

        wait_until(is_found)
        for command in (*masts, centre):
            command.press_ctrl_c()
