"""A whole Estimator.locate call against the same search in batched NumPy, on one thread each.

./run python benchmarks/locate.py [ratios] [scale]

Numbers in brackets, such as (60), are equations of Adler and Wax, arXiv:1807.09931.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import resource
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from itertools import cycle

import numpy as np
from gnuradio.directloc import Estimator, Scenario
from gnuradio.directloc.model.search import POSITION_AXES, Search
from gnuradio.directloc.model.site import Site, ring
from gnuradio.directloc.model.steering import site_response
from timing import median_seconds, print_table, processor

FREQUENCY, WAVELENGTH = 433.92e6, 299_792_458 / 433.92e6
SNAPSHOTS, SNR, WINDOWS = 4096, 10.0, 8


def scene(sites: int = 4, elements: int = 5, step: float = 9.0, height: float = 0.0) -> Scenario:
    angles = 2 * np.pi * (np.arange(sites) + 0.5) / sites
    places = 500 * 2**0.5 * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    layout = ring(elements, 0.08 * elements * WAVELENGTH)
    return Scenario(
        tuple(Site(f"site{at}", place, 90.0, layout) for at, place in enumerate(places)),
        Search(POSITION_AXES, (-450, -450, 0), (450, 450, height), step),
        FREQUENCY,
    )


def windows(scenario: Scenario, sources: int) -> list[np.ndarray]:
    """Sample covariances of sources at random places, at least 150 m apart."""
    rng, covariances = np.random.default_rng(sources), []
    while len(covariances) < WINDOWS:
        points = rng.uniform(scenario.search.low, scenario.search.high, (sources, 3)) * 0.9
        if (np.linalg.norm(points[:, None] - points, axis=-1) < 150).sum() > sources:
            continue
        mixing = np.vstack(
            [
                site_response(site, points, WAVELENGTH).T * np.exp(6.28j * rng.random(sources))
                for site in scenario.sites
            ]
        )
        draws = rng.standard_normal((len(mixing) + sources, SNAPSHOTS, 2)) @ [1, 1j]
        samples = SNR**0.5 * mixing @ draws[:sources] + draws[sources:]
        covariances.append((samples @ samples.conj().T / SNAPSHOTS).astype(np.complex64))
    return covariances


class NumpySearch:
    """The paper's criteria for equal sites, with cached complex64 steering."""

    def __init__(self, scenario: Scenario) -> None:
        axis = np.linspace(-450, 450, 101)
        points = np.stack(np.meshgrid(axis, axis, [0], indexing="ij"), axis=-1).reshape(-1, 3)
        responses = np.stack([site_response(site, points, WAVELENGTH) for site in scenario.sites])
        self.steering = (responses / responses.shape[2] ** 0.5).astype(np.complex64)

    def scan(self, covariance: np.ndarray) -> np.ndarray:
        """The single-source criterion (60) at every grid point."""
        sites, _, size = self.steering.shape
        applied = self.steering.conj() @ covariance.reshape(sites, size, -1)
        reduced = np.einsum("lpkj,kpj->plk", applied.reshape(sites, -1, sites, size), self.steering)
        return np.linalg.eigvalsh(reduced)[:, -1]

    def scan_with_fixed(self, covariance: np.ndarray, fixed: list[int], vectors: np.ndarray) -> int:
        """The best grid point for one more source, with the others at the grid points `fixed`.

        The criterion is (40), or (77) if the signal subspace `vectors` is given.
        """
        sites, points, size = self.steering.shape
        fixed_basis = np.linalg.qr(self.steering[:, fixed].transpose(0, 2, 1))[0]
        new = self.steering - (self.steering @ fixed_basis.conj()) @ fixed_basis.transpose(0, 2, 1)
        new /= np.maximum(np.linalg.norm(new, axis=2, keepdims=True), 1e-3)
        count = len(fixed) + 1
        basis = np.zeros((points, sites, size, sites, count), np.complex64)
        for site in range(sites):
            basis[:, site, :, site, :-1], basis[:, site, :, site, -1] = fixed_basis[site], new[site]
        basis = basis.reshape(points, sites * size, -1)
        adjoint = basis.conj().transpose(0, 2, 1)
        reduced = (adjoint.reshape(-1, sites * size) @ covariance).reshape(adjoint.shape) @ basis
        if not vectors.size:
            return int(np.linalg.eigvalsh(reduced)[:, -count:].sum(axis=1).argmax())
        projections = (adjoint.reshape(-1, sites * size) @ vectors).reshape(
            points, sites * count, -1
        )
        return int((projections.conj() * (reduced @ projections)).sum(axis=(1, 2)).real.argmax())

    def alternate(self, covariance: np.ndarray, sources: int, method: str) -> list[int]:
        """Alternating projection on the grid, (42) to (45): a greedy start, at most six sweeps."""
        vectors = (
            np.linalg.eigh(covariance)[1][:, -sources:] if method == "subspace" else np.empty(0)
        )
        found: list[int] = []
        for _ in range(sources):
            found.append(self.scan_with_fixed(covariance, found, vectors))
        for _ in range(6):
            before = list(found)
            for at in range(sources):
                found[at] = self.scan_with_fixed(covariance, found[:at] + found[at + 1 :], vectors)
            if found == before:
                break
        return found


def for_each(
    action: Callable[[np.ndarray], object], inputs: list[np.ndarray]
) -> Callable[[], object]:
    return lambda: [action(each) for each in inputs]


def ratios() -> Iterator[tuple[str, ...]]:
    scenario = scene()
    plain = NumpySearch(scenario)
    for method, sources in [("ml", 1), ("rml", 1), ("music", 2), ("ml", 2), ("ml", 3)] + [
        (method, sources) for method in ("rml", "subspace") for sources in (2, 3)
    ]:
        inputs = windows(scenario, sources)
        locate = partial(
            Estimator(scenario, method, sources, threads=1).locate, snapshots=SNAPSHOTS
        )
        if method in ("rml", "subspace") and sources > 1:
            name, rounds = "alternating projection", 3
            baseline = partial(plain.alternate, sources=sources, method=method)
        else:
            name, rounds, baseline = "one scan of (60)", 15, plain.scan
        next_inputs = cycle(inputs)
        seconds = median_seconds(
            {"ours": for_each(locate, inputs), "numpy": lambda: baseline(next(next_inputs))},  # noqa: B023
            rounds=max(rounds, WINDOWS - 1),
            burst=0.05,
        )
        ours, numpy = seconds["ours"] / WINDOWS, seconds["numpy"]
        yield (
            f"`{method}`",
            str(sources),
            f"{ours * 1e3:.2f}",
            name,
            f"{numpy * 1e3:.0f}",
            f"{numpy / ours:.1f}x",
        )


def scale() -> Iterator[tuple[str, ...]]:
    cases = {
        "4 sites, 101 x 101": scene(),
        "ten times the grid": scene(step=900 / 319),
        "ten times the sites": scene(sites=40),
        "80 channels, 101 x 101 x 101": scene(sites=5, elements=16, height=900),
    }
    for name, scenario in cases.items():
        inputs = windows(scenario, 2)
        times = []
        for threads in (1, 0):
            locate = partial(
                Estimator(scenario, "ml", 2, threads=threads).locate, snapshots=SNAPSHOTS
            )
            runs = {"": for_each(locate, inputs)}
            times.append(median_seconds(runs, rounds=5, clock=time.perf_counter)[""] / WINDOWS)
            del locate, runs
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        yield name, *(f"{seconds * 1e3:.1f}" for seconds in times), f"{peak:.0f}"


if __name__ == "__main__":
    wanted = sys.argv[1:] or ["scale", "ratios"]
    print(processor(), end="\n\n")
    if "scale" in wanted:
        print_table(["`ml`, two sources", "ms, one thread", "ms, all cores", "Peak MB"], scale())
    if "ratios" in wanted:
        print_table(["Method", "Sources", "ms", "NumPy baseline", "Its ms", "Ratio"], ratios())
