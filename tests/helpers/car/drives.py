"""Drives written out by hand: a ring, straight streets, and waves as the textbook has them."""

import json

import numpy as np
from gnuradio import directloc

FREQUENCY, RADIUS = 433.92e6, 0.25
RING = {"type": "uca", "elements": 5, "radius": RADIUS}
SQUARE = [(0, 0), (600, 0), (600, 600), (0, 600), (0, 0)]


def write_scenario(folder, *others, car=None, **more):
    site = {"name": "car", "array": RING} | ({"gpsd": {}} if car is None else car)
    path = folder / "car.yaml"
    path.write_text(json.dumps({"frequency": FREQUENCY, "sites": [site, *others]} | more))
    return path


def estimator(folder, *others, search=None, car=None, **arguments):
    path = write_scenario(folder, *others, car=car, **({"search": search} if search else {}))
    return directloc.Estimator(directloc.Scenario.load(path), **arguments)


def along(corners, step=15.0):
    """Places, each with its heading."""
    for start, end in zip(np.array(corners, float), np.array(corners[1:], float), strict=False):
        count = round(np.linalg.norm(end - start) / step)
        for share in np.arange(count) / count:
            yield start + share * (end - start), bearing(start, end)


def bearing(start, end):
    return float(np.degrees(np.arctan2(*np.subtract(end, start)[:2])) % 360)


def wave(degrees_from_antenna_0):
    """Antenna n is 72 n degrees clockwise, and leads by its distance towards the source."""
    ahead = RADIUS * np.cos(np.radians(degrees_from_antenna_0 - 72 * np.arange(5)))
    return np.exp(2j * np.pi * ahead * FREQUENCY / 299_792_458)


def heard(place, heading, sources, rng, echoes=0.1):
    """The covariance of unrelated sources at 20 dB, each with eight echoes of this power."""
    covariance = 0.01 * np.eye(5, dtype=complex)
    for source in sources:
        sizes = rng.standard_normal(16).view(complex) * np.sqrt(echoes / 16)
        total = wave(bearing(place, source) - heading) + sizes @ wave(rng.uniform(0, 360, (8, 1)))
        covariance += np.outer(total, total.conj())
    return covariance


def drive(locator, poses, sources, seed=0, turn=0.0, echoes=0.1):
    """The fixes. `sources` may be a function of the place."""
    rng, fixes = np.random.default_rng(seed), []
    for place, heading in poses:
        now = sources(place) if callable(sources) else sources
        covariance = heard(place, heading + turn, now, rng, echoes)
        fixes.append(locator.locate(covariance, 1024, poses={"car": (place, heading)}))
    return fixes


def miss(source, truth):
    return float(np.linalg.norm(source.position[:2] - truth))


def holds(source, truth):
    offset = source.position[:2] - truth
    return offset @ np.linalg.solve(source.covariance[:2, :2], offset) < 5.99
