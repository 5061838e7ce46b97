"""Recordings written byte by byte, and samples from path lengths: nothing of the product's."""

import json

import numpy as np
from scenes import complex_noise

NOON = 1_767_268_800
"""The Unix time from which `at_microsecond` counts."""
HERTZ = 433.92e6
LIGHT = 299_792_458.0
# Three sites of four elements. At heading 90 an element's x and y are east and north.
PLACES = {"roof": (-500, -400, 0), "mast": (500, -400, 0), "van": (0, 550, 0)}
SQUARE = [[0.22, 0, 0], [0, -0.22, 0], [-0.22, 0, 0], [0, 0.22, 0]]
TRUTH = (113.0, -71.0, 0.0)


def write_scenario(folder, extra="", frequency="frequency: 433.92e6"):
    sites = "".join(
        f"  - {{name: {name}, position: {list(place)}, heading: 90,\n"
        f"     array: {{type: custom, positions: {SQUARE}}}}}\n"
        for name, place in PLACES.items()
    )
    path = folder / "sites.yaml"
    search = "search: {east: [-450, 450], north: [-350, 450], up: 0, step: 25}"
    path.write_text(f"version: 1\n{frequency}\nsites:\n{sites}{search}\n{extra}\n")
    return path


def heard(count, point=TRUTH, snr_db=20, frequency=HERTZ, sample_rate=0.0, seed=1):
    """(12, count) samples. With `sample_rate` the signal fills it, and has its true delays."""
    rng = np.random.default_rng(seed)
    elements = np.array([np.add(place, at) for place in PLACES.values() for at in SQUARE])
    seconds = np.linalg.norm(elements - point, axis=1)[:, None] / LIGHT
    turns = np.exp(-2j * np.pi * (frequency + sample_rate * np.fft.fftfreq(count)) * seconds)
    signal = np.fft.ifft(np.fft.fft(complex_noise(rng, count)) * turns)
    site_phases = np.repeat(np.exp(2j * np.pi * rng.random(3)), 4)[:, None]
    return signal * site_phases * 10 ** (snr_db / 20) + complex_noise(rng, 12, count)


def prefixed(fields):
    """{"sample_rate": 1} to {"core:sample_rate": 1}. A key with a colon stays as it is."""
    return {key if ":" in key else f"core:{key}": value for key, value in fields.items()}


def write_sigmf(base, samples, captures=({},), content=None, **overall):
    """`content` is the data file's bytes, if they are not `samples` as cf32_le."""
    samples = np.atleast_2d(samples)
    usual = {"datatype": "cf32_le", "version": "1.2.0", "num_channels": len(samples)}
    metadata = {
        "global": prefixed(usual | overall),
        "captures": [prefixed({"sample_start": 0} | capture) for capture in captures],
        "annotations": [],
    }
    path = base.with_name(base.name + ".sigmf-meta")
    path.write_text(json.dumps(metadata, indent=1))
    path.with_suffix(".sigmf-data").write_bytes(
        samples.T.astype("<c8").tobytes() if content is None else content
    )
    return path


def write_sites(folder, samples, captures=({},), **overall):
    return [
        write_sigmf(folder / name, part, captures, **overall)
        for name, part in zip(PLACES, np.split(samples, 3), strict=True)
    ]


def errors(fixes, truth=TRUTH):
    positions = [fix["sources"][0]["position"] for fix in fixes]
    return np.linalg.norm(np.subtract(positions, truth), axis=1)


def at_microsecond(count, **more):
    return {"datetime": f"2026-01-01T12:00:{count / 1e6:09.6f}Z", **more}
