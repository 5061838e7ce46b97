"""A field of four roofs: its scenario, what its Krakens hear, and commands as processes."""

import json
import re
import signal
import subprocess
import sys
from contextlib import AbstractContextManager
from functools import cache

import numpy as np
from commands import Forked
from flowgraphs import DEADLINE, wait_until
from mock_kraken import MockKraken, in_real_time
from scenes import complex_noise

FREQUENCY, RATE, RADIUS = 433.92e6, 100_000, 0.27
TRANSMITTER = np.array([113.0, -71.0])
# East, north and heading.
ROOFS = {
    "school": (-500, -500, 0),
    "tower": (500, -450, 90),
    "barn": (480, 500, 200),
    "hill": (-500, 520, 315),
}
PROTOCOLS = dict(zip(ROOFS, ["v1", "v1", "v2", "v2"], strict=True))


def write_scenario(path, krakens=None, **more):
    sites = [
        {
            "name": name,
            "position": [east, north, 0],
            "heading": heading,
            "array": {"type": "uca", "elements": 5, "radius": RADIUS},
            **({"kraken": krakens[name].scenario_entry} if name in (krakens or {}) else {}),
        }
        for name, (east, north, heading) in ROOFS.items()
    ]
    search = {"east": [-400, 400], "north": [-400, 400], "up": 0}
    scenario = {"version": 1, "frequency": FREQUENCY, "sample_rate": RATE, "search": search}
    path.write_text(json.dumps(scenario | {"sites": sites} | more))
    return path


def phases_at(roof, place):
    """(5, 1), from the path to each antenna. Antenna 0 is on the heading, the rest clockwise."""
    east, north, heading = ROOFS[roof]
    bearings = np.radians(heading + 72 * np.arange(5))
    antennas = [east, north] + RADIUS * np.column_stack([np.sin(bearings), np.cos(bearings)])
    paths = np.linalg.norm(antennas - place, axis=1, keepdims=True)
    return np.exp(-2j * np.pi * FREQUENCY * paths / 299_792_458)


def roof_kraken(roof, signals, spoil=lambda frames: frames, length=4000):
    """A Kraken that hears {Hz from FREQUENCY: (place, amplitude)}, wherever it is tuned."""
    rng = np.random.default_rng(list(ROOFS).index(roof))

    @cache
    def carriers(tuned):
        samples = np.zeros((5, length), complex)
        for offset, (place, amplitude) in signals.items():
            turns = (FREQUENCY + offset - tuned) / RATE * np.arange(length)
            samples += amplitude * phases_at(roof, place) * np.exp(2j * np.pi * turns)
        return samples

    def heard(tuned):
        return carriers(tuned) + 0.05 * complex_noise(rng, 5, length)

    def frames(kraken):
        return spoil(in_real_time(kraken, heard, RATE, length))

    return MockKraken(PROTOCOLS[roof], frames)


def left_out(fix):
    return {site["name"]: site["reason"] for site in fix["sites"] if not site["used"]}


def miss(fix):
    """Metres from a fix to the transmitter."""
    (source,) = fix["sources"]
    return np.linalg.norm(source["position"][:2] - TRANSMITTER)


class Command(AbstractContextManager):
    """`directloc ARGUMENTS` as a process, with its output in files that begin with `stem`.

    Only a `fresh` one starts and ends a Python of its own, as a user's does.
    """

    def __init__(self, stem, *arguments, fresh=False):
        self._out, self._err = (stem.absolute().with_suffix(end) for end in (".out", ".err"))
        arguments = list(map(str, arguments))
        with self._out.open("w") as out, self._err.open("w") as err:
            if fresh:
                line = [sys.executable, "-m", "gnuradio.directloc", *arguments]
                self.process = subprocess.Popen(line, stdout=out, stderr=err)
            else:
                self.process = Forked(arguments, self._out, self._err)

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()

    @property
    def out(self):
        return self._out.read_text()

    @property
    def err(self):
        return self._err.read_text()

    def address(self):
        """Where a centre listens, once it does."""
        wait_until(lambda: "listening on" in self.err or self.process.poll() is not None)
        assert self.process.poll() is None, self.err
        return re.search(r"listening on (\S+)", self.err)[1]

    def press_ctrl_c(self):
        self.process.send_signal(signal.SIGINT)
        assert self.process.wait(timeout=DEADLINE) == 0, self.err
        assert "Traceback" not in self.err
