"""The order of the tests, and options that run them as another processor would."""

import functools
import gc
import os

# Tests run side by side, and BLAS's idle threads would spin on the other worker's core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# Imports and collection make many lasting objects, which the collector would keep going through.
gc.set_threshold(200_000)

import numpy as np  # noqa: E402
import pytest  # noqa: E402


def pytest_addoption(parser):
    parser.addoption(
        "--instruction-set",
        metavar="NAME",
        help="run the kernels on this one of Highway's targets, such as AVX2, and not on the best",
    )
    parser.addoption(
        "--last-bits",
        metavar="SEED",
        type=int,
        help="change the last bits of each covariance that an Estimator is given",
    )


def choose_instruction_set(config):
    if name := config.getoption("instruction_set"):
        from gnuradio.directloc.directloc_python import instruction_sets, kernels

        kernels.scan_with(name)
        if instruction_sets()[0] != name:
            raise pytest.UsageError(f"{name} does not run here; give one of {instruction_sets()}")


def with_last_bits_changed(covariance, seed):
    """D R D, for a diagonal D within 4 units in the last place of 1, which keeps R a covariance.

    D depends on the seed and the size alone, so that equal inputs stay equal.
    """
    is_matrix = isinstance(covariance, np.ndarray) and covariance.ndim >= 2
    if not is_matrix or covariance.dtype.kind != "c" or len(set(covariance.shape[-2:])) > 1:
        return covariance
    precision = np.finfo(covariance.dtype)
    steps = np.random.default_rng(seed).integers(-4, 5, covariance.shape[-1])
    scales = (1 + precision.eps * steps).astype(precision.dtype)
    with np.errstate(all="ignore"):
        return covariance * np.outer(scales, scales)


def pytest_configure(config):
    choose_instruction_set(config)
    if (seed := config.getoption("last_bits")) is not None:
        from gnuradio.directloc import Estimator

        locate = Estimator.locate

        @functools.wraps(locate)
        def locate_changed(self, covariance, *arguments, **keywords):
            return locate(self, with_last_bits_changed(covariance, seed), *arguments, **keywords)

        Estimator.locate = locate_changed


def pytest_collection_modifyitems(items):
    # These have the longest files. Begun last, they would keep one worker busy and the rest idle.
    items.sort(key=lambda item: item.path.parent.name not in ("manual", "web"))


def pytest_collection_finish():
    # All modules and tests are loaded by now. Each full collection would go through them again.
    gc.freeze()
    gc.set_threshold(20_000)


def pytest_runtest_setup(item):
    # A test that goes through every instruction set leaves the best one chosen.
    choose_instruction_set(item.config)
