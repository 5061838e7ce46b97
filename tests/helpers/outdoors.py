"""Rings among echoes, from a literal formula and with none of the product's simulator."""

import numpy as np
from scenes import complex_noise, reference_scene, ring_sites

AROUND = 2 * np.pi * np.arange(5) / 5
SCENE = reference_scene(ring_sites(heading_error=2), sync="none")


def ring_response(azimuths):
    """The rings of `ring_sites` have antenna 0 to the east."""
    angles = np.asarray(azimuths)[..., None] - np.pi / 2 - AROUND
    return np.exp(2j * np.pi * 0.4 * np.cos(angles))


class Outdoors:
    """The headings and the channels' errors are drawn once, and the echoes by each `waves`."""

    def __init__(self, rng, scene=SCENE):
        self.rng, self.places = rng, np.array([site.position for site in scene.sites])
        self.turns = np.radians(2) * rng.standard_normal(len(self.places))
        self.gains = 1 + 0.1 * complex_noise(rng, len(self.places), 5)

    def waves(self, point, echo_db, direct=1.0):
        """(sites, 5)"""
        count, (east, north, _) = len(self.places), (np.asarray(point) - self.places).T
        amplitudes = complex_noise(self.rng, count, 8, 1) * 10 ** (echo_db / 20) / 8**0.5
        echoes = (amplitudes * ring_response(2 * np.pi * self.rng.random((count, 8)))).sum(axis=1)
        straight = ring_response(np.arctan2(east, north) - self.turns)
        return self.gains * (np.reshape(direct, (-1, 1)) * straight + echoes)

    def covariance(self, *sources, snapshots=256):
        """Of sources that each have these (sites, 5) amplitudes, over unit noise."""
        whole = np.zeros((5 * len(self.places),) * 2, complex)
        for site in range(len(self.places)):
            samples = complex_noise(self.rng, 5, snapshots)
            for waves in sources:
                samples += np.outer(waves[site], complex_noise(self.rng, snapshots))
            own = slice(5 * site, 5 * site + 5)
            whole[own, own] = samples @ samples.conj().T / snapshots
        return whole


def somewhere(rng):
    return np.append(rng.uniform(-350, 350, 2), 0)
