"""Arrays with errors that never change, among echoes, with none of the product's models."""

from dataclasses import dataclass

import numpy as np
from gnuradio.directloc.model.scenario import Scenario
from gnuradio.directloc.model.search import DIRECTION_AXES, POSITION_AXES, Search
from gnuradio.directloc.model.site import Site
from gnuradio.directloc.windows.window import Window

FREQUENCY = 433.92e6
WAVELENGTH = 299_792_458 / FREQUENCY
CORNERS = [(-2500, -2400, 0), (2600, -2500, 0), (2400, 2500, 0), (-2500, 2300, 0)]
HEADINGS = [90.0, 0.0, 225.0, 140.0]
RING = 0.25 * np.array([[np.cos(a), -np.sin(a), 0] for a in np.arange(5) * 2 * np.pi / 5])
AREA = Search(POSITION_AXES, (-2000, -2000, 0), (2000, 2000, 0))
COMPASS = Search(DIRECTION_AXES, (0, 0), (360, 0))
SNAPSHOTS = 1024


def gaussian(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


@dataclass
class Field:
    scenario: Scenario
    """As the user describes it."""
    headings: list
    gains: list
    couplings: list

    @staticmethod
    def draw(rng, sites=4, elements=RING, search=AREA, errors=1.0):
        """`errors` scales 2 degrees of heading, 5 of phase, 0.5 dB and a coupling of 0.15."""
        described = tuple(
            Site(f"site{n}", np.array(CORNERS[n], float), HEADINGS[n], elements, heading_error=2.0)
            for n in range(sites)
        )
        size = len(elements)
        spans = np.linalg.norm(elements[:, None] - elements, axis=-1) + np.diag([np.inf] * size)
        delays = np.exp(-2j * np.pi * np.nan_to_num(spans, posinf=0) / WAVELENGTH)
        leak = errors * 0.15 * spans.min() / spans * delays
        return Field(
            Scenario(described, search, FREQUENCY, sync="none"),
            [site.heading + errors * 2 * rng.standard_normal() for site in described],
            [
                np.exp(errors * rng.standard_normal((size, 2)) @ [0.0576, 0.0873j])
                for _ in described
            ],
            [np.eye(size) + leak * np.exp(2j * np.pi * rng.random()) for _ in described],
        )

    def places(self, rng, count):
        search = self.scenario.search
        return rng.uniform(search.low, search.high, (count, len(search.axes)))

    def response(self, rng, place, echo_db=-np.inf, blocked=0.0):
        """Of all channels, with eight new echoes at each site."""
        parts = []
        for n, site in enumerate(self.scenario.sites):
            east, north = np.subtract(place[:2], site.position[:2])
            direct = np.arctan2(east, north) if len(place) == 3 else np.radians(place[0])
            off_axis = np.r_[direct, rng.uniform(0, 2 * np.pi, 8)] - np.radians(self.headings[n])
            nearer = site.elements[:, :2] @ [np.cos(off_axis), -np.sin(off_axis)]
            waves = np.r_[1, 10 ** (echo_db / 20) * gaussian(rng, 8) / np.sqrt(8)]
            if rng.random() < blocked:
                waves[:2] = 0.1, 1
            ideal = np.exp(2j * np.pi * nearer / WAVELENGTH) @ waves
            parts.append(self.gains[n] * (self.couplings[n] @ ideal) * np.exp(7j * rng.random()))
        return np.concatenate(parts)

    def samples(self, rng, places, count=SNAPSHOTS, snr_db=20, **echoes):
        """(channels, count) of the transmitters at these places, all at once."""
        total = gaussian(rng, self.scenario.channels, count)
        for place in places:
            signal = 10 ** (snr_db / 20) * gaussian(rng, count)
            total += np.outer(self.response(rng, place, **echoes), signal)
        return total

    def window(self, rng, *places, **settings):
        samples = self.samples(rng, places, **settings)
        count = samples.shape[1]
        covariance = samples @ samples.conj().T / count
        return Window(bands=covariance[None], samples=count)
