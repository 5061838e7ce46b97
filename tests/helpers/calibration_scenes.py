"""Calibration signals made from path lengths, with none of the product's geometry."""

import numpy as np
from scenes import CORNERS, WAVELENGTH, complex_noise

RADIUS = 0.4 * WAVELENGTH
BEACON = (-150.0, 220.0, 0.0)
SCENARIO = "\n".join(
    [
        "frequency: 433.92 MHz",
        "search: {east: [-450, 450], north: [-450, 450], up: 0}",
        "sites:",
        *(
            f"- {{name: site{index}, position: {list(corner)}, heading: 90, "
            f"array: {{type: uca, elements: 5, radius: {RADIUS}}}}}"
            for index, corner in enumerate(CORNERS)
        ),
        "",
    ]
)


def ring_response(place, corner=CORNERS[0], heading=90.0):
    bearings = np.radians(heading + 72 * np.arange(5))
    antennas = corner + RADIUS * np.column_stack([np.sin(bearings), np.cos(bearings), [0] * 5])
    return np.exp(-2j * np.pi * np.linalg.norm(antennas - place, axis=1) / WAVELENGTH)


def all_rings(place):
    return np.concatenate([ring_response(place, corner) for corner in CORNERS])


def random_gains(rng, channels=20):
    return 10 ** rng.uniform(-0.1, 0.1, channels) * np.exp(2j * np.pi * rng.random(channels))


def heard(rng, response, gains=1.0, snr_db=20.0, samples=4096):
    """(channels, samples). The gains act on the noise too, as a receiver's do."""
    signal = 10 ** (snr_db / 20) * np.outer(response, complex_noise(rng, samples))
    return (np.reshape(gains, (-1, 1)) * (signal + complex_noise(rng, *signal.shape))).astype("c8")


def covariance(samples):
    return samples @ samples.conj().T / samples.shape[1]


def relative(gains):
    return np.divide(gains, gains[0])
