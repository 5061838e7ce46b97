import numpy as np
import pytest
from gnuradio.directloc.directloc_python import (
    CovarianceAccumulator,
    instruction_sets,
    reference_covariance,
)
from scenes import complex_noise
from tagged_streams import literal_covariance

every_instruction_set = pytest.mark.parametrize("instruction_set", instruction_sets())


def covariance(samples, remove_mean=False, instruction_set="", cuts=()):
    accumulator = CovarianceAccumulator(len(samples), remove_mean, instruction_set)
    for piece in np.split(samples, cuts, axis=1):
        accumulator.add(piece)
    return accumulator.take()


def relative_error(found, exact):
    """The worst entry's error, over the size that its own two channels give it."""
    size = np.sqrt(exact.diagonal().real)
    return np.max(np.abs(found - exact) / np.outer(size, size))


@pytest.mark.parametrize("remove_mean", [False, True])
def test_the_reference_is_the_definition(remove_mean):
    samples = (complex_noise(np.random.default_rng(0), 4, 50) + 1j).astype(np.complex64)
    exact = literal_covariance(samples, remove_mean)
    assert relative_error(reference_covariance(samples, remove_mean), exact) < 1e-14


@every_instruction_set
@pytest.mark.parametrize("remove_mean", [False, True])
def test_kernel_matches_the_reference_with_channels_120_db_apart(instruction_set, remove_mean):
    rng = np.random.default_rng(1)
    for channels in [*range(1, 17), 20, 33, 64]:
        count = rng.choice([7, 148, 512, 1500])
        gains = 10 ** rng.uniform(-3, 3, (channels, 1))
        samples = (gains * (complex_noise(rng, channels, count) + 0.5)).astype(np.complex64)
        found = covariance(samples, remove_mean, instruction_set)
        assert relative_error(found, reference_covariance(samples, remove_mean)) < 1e-6
        assert np.array_equal(found, found.conj().T)


@every_instruction_set
@pytest.mark.parametrize("remove_mean", [False, True])
@pytest.mark.parametrize("channels", [2, 5, 7, 20])
def test_cuts_do_not_change_a_bit(instruction_set, remove_mean, channels):
    rng = np.random.default_rng(2)
    samples = complex_noise(rng, channels, 20011).astype(np.complex64)
    whole = covariance(samples, remove_mean, instruction_set)
    for pieces in (2, 30, 1000):
        cuts = np.sort(rng.integers(0, 20011, pieces))
        assert np.array_equal(covariance(samples, remove_mean, instruction_set, cuts), whole)


@every_instruction_set
def test_ten_million_snapshots_lose_no_accuracy(instruction_set):
    # A constant is the hard case: its roundings all fall the same way.
    piece = complex_noise(np.random.default_rng(3), 3, 100_000).astype(np.complex64)
    piece[0] = 0.7 + 0.3j
    accumulator = CovarianceAccumulator(3, instruction_set=instruction_set)
    for _ in range(100):
        accumulator.add(piece)
    assert accumulator.count == 10_000_000
    assert relative_error(accumulator.take(), literal_covariance(piece)) < 1e-6


def test_a_mean_60_db_over_the_signal_is_removed_cleanly():
    samples = (complex_noise(np.random.default_rng(4), 5, 9001) + 800 - 600j).astype(np.complex64)
    assert relative_error(covariance(samples, True), literal_covariance(samples, True)) < 1e-6


@every_instruction_set
@pytest.mark.parametrize("remove_mean", [False, True])
@pytest.mark.parametrize("fault", [np.nan, np.inf, 1e30])
def test_a_bad_sample_spoils_one_channel_of_one_window(instruction_set, remove_mean, fault):
    samples = complex_noise(np.random.default_rng(5), 7, 1001).astype(np.complex64)
    clean = covariance(samples, remove_mean, instruction_set)
    spoiled = samples.copy()
    spoiled[2, 1000] = fault
    accumulator = CovarianceAccumulator(7, remove_mean, instruction_set)
    accumulator.add(spoiled)
    found = accumulator.take()
    others = np.ix_(*[np.arange(7) != 2] * 2)
    assert not np.isfinite(found[2, 2])
    assert np.array_equal(found[others], clean[others])
    accumulator.add(samples)
    assert np.array_equal(accumulator.take(), clean)


def test_any_layout_and_type_of_array_is_taken():
    samples = complex_noise(np.random.default_rng(6), 3, 200).astype(np.complex64)
    for view in (np.asfortranarray(samples), samples.astype(complex), samples[::-1, ::-2]):
        assert relative_error(covariance(view), literal_covariance(view)) < 1e-6


def test_wrong_shapes_are_refused():
    with pytest.raises(ValueError, match=r"\(3, n\), not \(10, 3\)"):
        CovarianceAccumulator(3).add(np.zeros((10, 3), np.complex64))
    with pytest.raises(ValueError, match="from 1 to 1024"):
        CovarianceAccumulator(0)
