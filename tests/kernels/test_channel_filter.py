import numpy as np
import pytest
from gnuradio.directloc.directloc_python import ChannelFilter, instruction_sets
from scenes import complex_noise

every_instruction_set = pytest.mark.parametrize("instruction_set", instruction_sets())
# The decimation, and the bandwidth as a share of the output's rate.
SHAPES = [(1, 0.8), (1, 0.05), (2, 0.8), (6, 0.05), (8, 0.8), (47, 0.8), (48, 0.5), (153, 0.79)]


def literal(taps, decimation, samples, offset, phase=0.0):
    """Mixed, filtered and decimated in turn. The oscillator has `phase` at the first output."""
    from_centre = np.arange(samples.shape[1]) - len(taps) // 2
    mixed = samples * np.exp(1j * (phase - 2 * np.pi * offset * from_centre))
    spans = np.lib.stride_tricks.sliding_window_view(mixed, len(taps), axis=1)
    return np.einsum("cnk,k->cn", spans[:, ::decimation], taps)


def in_pieces(channel, decimation, samples, counts):
    """Each call gets exactly the samples that it may read."""
    starts = decimation * (np.cumsum(counts) - counts)
    return np.hstack(
        [
            channel.apply(samples[:, start : start + channel.inputs_for(count)].copy(), count)
            for start, count in zip(starts, counts, strict=True)
        ]
    )


@every_instruction_set
@pytest.mark.parametrize(("decimation", "share"), SHAPES)
def test_the_stages_match_one_plain_filter_however_cut(instruction_set, decimation, share):
    rng = np.random.default_rng(decimation)
    channel = ChannelFilter(share / decimation, decimation, instruction_set)
    counts = rng.permutation([1, 1, 2, 3, 7, 8, 9, 33, 40 + 2500 // decimation])
    samples = complex_noise(rng, 3, channel.inputs_for(counts.sum())).astype(np.complex64)
    offset = rng.uniform(-0.5, 0.5)
    channel.tune(offset)
    expected = literal(channel.response(), decimation, samples, offset)
    found = in_pieces(channel, decimation, samples, counts)
    np.testing.assert_allclose(found, expected, atol=1e-5 * expected.std(), rtol=0)


@every_instruction_set
@pytest.mark.parametrize("decimation", [7, 48])
def test_a_retune_keeps_the_phase_and_nothing_of_the_old_channel(instruction_set, decimation):
    channel = ChannelFilter(0.8 / decimation, decimation, instruction_set)
    samples = complex_noise(np.random.default_rng(1), 2, channel.inputs_for(50))
    channel.tune(0.1234)
    channel.apply(samples, 21)
    channel.tune(-0.3)
    rest, phase = samples[:, 21 * decimation :], -2 * np.pi * 0.1234 * 21 * decimation
    expected = literal(channel.response(), decimation, rest, -0.3, phase)
    np.testing.assert_allclose(in_pieces(channel, decimation, rest, [9, 20]), expected, atol=1e-5)


@every_instruction_set
@pytest.mark.parametrize("decimation", [7, 48])
@pytest.mark.parametrize("fault", [np.nan, np.inf])
def test_a_bad_sample_spoils_only_the_outputs_around_it(instruction_set, decimation, fault):
    channel = ChannelFilter(0.8 / decimation, decimation, instruction_set)
    samples = np.ones((2, channel.inputs_for(200)), np.complex64)
    samples[0, 60 * decimation + channel.delay] = fault
    found = in_pieces(channel, decimation, samples, [70, *[1] * 30, 100])
    assert not np.isfinite(found[0, 60])
    found[0, 60 - 13 : 60 + 13] = 1
    np.testing.assert_allclose(found, 1, atol=1e-5)


@pytest.mark.parametrize("share", [0.8, 0.6, 0.41, 0.1])
def test_every_decimation_is_flat_in_the_channel_and_60_db_down_outside(share):
    for decimation in [*range(1, 65), 76, 96, 97, 153, 192, 307, 960]:
        bandwidth = share / decimation
        channel = ChannelFilter(bandwidth, decimation)
        taps = np.array(channel.response())
        assert len(taps) == 2 * channel.delay + 1
        np.testing.assert_allclose(taps, taps[::-1], atol=1e-7)
        points = 8 << len(taps).bit_length()
        gain, away = abs(np.fft.rfft(taps, points)), np.fft.rfftfreq(points) / bandwidth
        assert abs(gain[away <= 0.375] - 1).max() < 0.005, decimation
        assert gain[away >= 0.625].max(initial=0) < 1e-3, decimation


def test_an_unknown_instruction_set_is_refused():
    with pytest.raises(ValueError, match="does not run"):
        ChannelFilter(0.1, 8, "abacus")
