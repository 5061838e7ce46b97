"""The covariance kernel against OpenBLAS, Eigen and VOLK, on one thread.

    ./run python benchmarks/covariance.py

Besides what `./run` installs, it needs OpenBLAS's headers: apt install libopenblas-dev.
"""

import ctypes
import itertools
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

from timing import median_seconds, print_table, processor

# OpenBLAS reads both variables as it loads. An old version may not detect AVX-512 on a new core.
os.environ["OPENBLAS_NUM_THREADS"] = "1"
if "avx512vl" in Path("/proc/cpuinfo").read_text():
    os.environ.setdefault("OPENBLAS_CORETYPE", "SkylakeX")

import numpy as np
from gnuradio.directloc.directloc_python import instruction_sets

ROOT = Path(__file__).resolve().parents[1]
SNAPSHOTS = 8192
CHANNELS = (5, 20, 64)
BASELINES = ("cherk", "Eigen", "VOLK")
Candidate = Callable[[], object]


def build_candidates(directory: str) -> ctypes.CDLL:
    query = ["pkg-config", "--cflags", "--libs", "openblas", "eigen3", "volk"]
    flags = subprocess.run(query, capture_output=True, text=True)
    if flags.returncode:
        sys.exit("This needs OpenBLAS, Eigen and VOLK: apt install libopenblas-dev")
    mapped = Path("/proc/self/maps").read_text().splitlines()
    ours = next(line.split(maxsplit=5)[5] for line in mapped if "libgnuradio-directloc" in line)
    source, library = ROOT / "benchmarks/covariance_candidates.cc", f"{directory}/candidates.so"
    print("compiling the baselines", file=sys.stderr)
    command = [os.environ.get("CXX", "c++"), "-std=c++17", "-O3", "-march=native", "-DNDEBUG", "-w"]
    command += ["-fcx-limited-range", "-shared", "-fPIC", f"-I{ROOT}/lib", f"-I{ROOT}/include"]
    subprocess.run([*command, source, ours, *flags.stdout.split(), "-o", library], check=True)
    loaded = ctypes.CDLL(library)
    loaded.volk_implementation.restype = loaded.openblas_get_config.restype = ctypes.c_char_p
    loaded.multiply_adds.restype = ctypes.c_double
    return loaded


class Workload:
    """Aligned samples, in rows that do not share cache sets, and their exact covariance."""

    def __init__(self, channels: int) -> None:
        stride = SNAPSHOTS + 24
        floats = np.random.default_rng(0).standard_normal(2 * channels * stride + 16, np.float32)
        aligned = floats[-floats.ctypes.data % 64 // 4 :][: 2 * channels * stride]
        self.samples = aligned.view(np.complex64).reshape(channels, stride)
        self.matrix = np.zeros((channels, channels), np.complex64)
        self.arguments = (self.samples.ctypes, channels, SNAPSHOTS, stride, self.matrix.ctypes)
        used = self.samples[:, :SNAPSHOTS].astype(complex)
        self.exact = np.tril(used @ used.conj().T)

    def checked(self, function: Callable[..., object], *more: bytes) -> Candidate:
        """A call of `function` on these samples, after checking once that its result is right."""
        candidate = partial(function, *self.arguments, *more)
        self.matrix[:] = 0
        candidate()
        found = np.tril(self.matrix)
        error = min(np.abs(each - self.exact).max() for each in (found, found.conj()))
        assert error < 1e-4 * SNAPSHOTS, f"{function} {more} gives a wrong covariance"
        return candidate


def fastest(candidates: list[Candidate]) -> Candidate:
    seconds = median_seconds({str(i): each for i, each in enumerate(candidates)}, 5, 0.01)
    return candidates[int(min(seconds, key=seconds.__getitem__))]


def against_baselines(library: ctypes.CDLL, channels: int) -> list[object]:
    workload = Workload(channels)
    volk_names = itertools.takewhile(bool, map(library.volk_implementation, itertools.count()))
    peak_loop = partial(library.multiply_adds, ctypes.c_float(0.5))
    eigens = (library.by_eigen_product, library.by_eigen_update)
    seconds = median_seconds(
        {
            "cherk": workload.checked(library.by_cherk),
            "Eigen": fastest([workload.checked(each) for each in eigens]),
            "VOLK": fastest([workload.checked(library.by_volk, name) for name in volk_names]),
            "directloc": workload.checked(library.by_directloc, b""),
            "peak": peak_loop,
        },
        rounds=31,
    )
    ours = seconds["directloc"]
    executed = SNAPSHOTS * (channels**2 + channels * (channels + 1) / 2)
    return [
        channels,
        *(f"{SNAPSHOTS / seconds[name] / 1e6:.3g}" for name in (*BASELINES, "directloc")),
        f"{min(seconds[name] for name in BASELINES) / ours:.2f}x",
        f"{executed / ours / (peak_loop() / seconds['peak']):.0%}",
    ]


def by_instruction_set(library: ctypes.CDLL, name: str) -> list[object]:
    rates = []
    for channels in CHANNELS:
        workload = Workload(channels)
        seconds = median_seconds({name: workload.checked(library.by_directloc, name.encode())}, 5)
        rates.append(f"{SNAPSHOTS / seconds[name] / 1e6:.3g}")
    return [name, *rates]


def main() -> None:
    with tempfile.TemporaryDirectory() as directory:
        library = build_candidates(directory)
    print(f"{processor()}; {library.openblas_get_config().decode()}")
    print(f"MS/s for each channel, {SNAPSHOTS} snapshots\n")
    print_table(
        ["Channels", *BASELINES, "directloc", "Over the fastest", "Share of FMA peak"],
        (against_baselines(library, channels) for channels in CHANNELS),
    )
    print_table(
        ["Instruction set", *(f"{channels} channels" for channels in CHANNELS)],
        (by_instruction_set(library, name) for name in instruction_sets()),
    )


if __name__ == "__main__":
    main()
