"""One transmitter is one signal, on however many tones or channels, and two stay two."""

from dataclasses import replace

import numpy as np
import pytest
from gnuradio.directloc.scanning.detections import merged
from scans.bands import (
    BEHIND,
    HERE,
    THERE,
    hopping,
    keyed,
    last_of_each,
    received,
    scanned,
    times,
    voice,
)
from scans.detections import heard, located, window
from scenes import FREQUENCY, errors_of

T = times(2)
CHANNELS = np.random.default_rng(1).permutation(np.linspace(-210e3, 215e3, 14))


def assert_signals(fixes, *expected):
    """Each is given as its middle and width in kHz, and its place."""
    assert len(last_of_each(fixes)) == len(expected)
    for fix, (middle, width, place) in zip(last_of_each(fixes), expected, strict=True):
        assert (fix.frequency - FREQUENCY) / 1e3 == pytest.approx(middle, abs=3)
        assert width <= fix.bandwidth / 1e3 < width + 25
        assert place is None or errors_of(fix, [place])[0] < 8


@pytest.mark.parametrize(
    ("tones", "baud"),
    [([70e3, 190e3], 100), ([70e3, 190e3], 19_200), ([70e3, 110e3, 150e3, 190e3], 1200)],
)
def test_the_tones_of_wide_fsk_are_one_signal(tones, baud):
    assert_signals(scanned(received((HERE, keyed(tones, baud, T)), masts=2)), (130, 120, HERE))


@pytest.mark.parametrize(("period", "duty"), [(0.002, 1), (0.007, 0.5), (0.014, 1)])
def test_a_hopper_is_one_signal_with_one_fix_in_each_window(period, duty):
    fixes = scanned(received((HERE, 0.5 * hopping(CHANNELS, period, T, duty)), masts=2))
    assert_signals(fixes, (2.5, 425, HERE))
    assert len(fixes) == 2


def test_two_hoppers_on_the_same_channels_are_two_signals_though_their_hops_collide():
    t = times(4)
    first, second = hopping(CHANNELS, 0.013, t), hopping(CHANNELS[::-1], 0.017, t, 0.7, 0.005)
    fixes = scanned(received((HERE, 0.4 * first), (THERE, 0.4 * second)))
    assert len(last_of_each(fixes)) == 2
    assert max(min(errors_of(fix, [HERE, THERE])) for fix in fixes) < 8


def test_senders_on_one_bearing_from_a_lone_site_stay_apart():
    senders = keyed([-190e3, -110e3], 2400, T, 1), keyed([70e3, 190e3], 2400, T), voice(130e3, T)
    fixes = scanned(
        received(
            *((HERE, each) for each in senders[:2]),
            (BEHIND, senders[2] * np.exp(-2j * np.pi * 1e5 * T)),
            masts=1,
        )
    )
    assert_signals(fixes, (-150, 80, None), (30, 5, None), (130, 120, None))


def test_senders_that_take_turns_in_line_with_one_site_are_parted_by_the_others():
    is_first = T * 500 % 1 < 0.5
    waves = voice(70e3, T) * is_first, voice(190e3, T) * ~is_first
    fixes = scanned(received((HERE, waves[0]), (BEHIND, waves[1])))
    assert_signals(fixes, (70, 5, HERE), (190, 5, BEHIND))


def test_a_slow_hopper_is_one_signal_from_its_fourth_channel_on():
    hops = [
        heard(HERE, FREQUENCY + hertz, 0.03, 0.06, seed=n + 1) for n, hertz in enumerate(CHANNELS)
    ]
    fixes = located(*(window(n, each) for n, each in enumerate(hops)))
    assert [fix.signal for fix in fixes] == [1, 2, 3] + [1] * 11


@pytest.mark.parametrize(
    ("places", "sites"), [([HERE] * 3, 4), ([HERE, BEHIND] * 2, 4), ([HERE] * 5, 1)]
)
def test_a_few_tags_on_their_own_frequencies_are_no_hopper(places, sites):
    pulses = [heard(place, 434e6 + 3e4 * at, 0.03, 0.05) for at, place in enumerate(places)] * 3
    windows = [window(2 * n, each[:sites] + [None] * (4 - sites)) for n, each in enumerate(pulses)]
    assert [fix.signal for fix in located(*windows)] == list(range(1, len(places) + 1)) * 3


@pytest.mark.parametrize("order", [(0, 1, 2), (1, 0, 2), (0, 2, 1)])
def test_fsk_is_one_signal_whether_a_burst_shows_its_tones_joined_labelled_or_apart(order):
    tones = [heard(HERE, 434e6 + shift, 0.03, 0.06, 2e3) for shift in (-20e3, 20e3)]
    labelled = [[replace(each, turn_label=1) for each in tone] for tone in tones]
    bursts = [heard(HERE, 434e6, 0.03, 0.06, 42e3)], labelled, tones
    fixes = located(*(window(n, *bursts[at]) for n, at in enumerate(order)))
    assert [fix.signal for fix in fixes] == [1, 1, 1]


def test_loud_hops_that_a_site_has_joined_belong_to_their_hopper():
    hops = [heard(HERE, FREQUENCY + hertz, 0.03, 0.06) for hertz in CHANNELS[:4]]
    pieces = [heard(place, FREQUENCY, 0.03, 0.06, 150e3) for place in (HERE, THERE)]
    fixes = located(*(window(n, each) for n, each in enumerate(hops + pieces)))
    assert [fix.signal for fix in fixes[3:]] == [1, 1, 4]


def test_a_site_that_joins_the_pulses_of_two_tags_has_no_part_in_their_fixes():
    first, second = heard(HERE, 434e6, 0.01, 0.03, 3e3), heard(THERE, 434e6, 0.05, 0.07, 3e3)
    first[0], second[0] = merged(first[0], second[0]), None
    fixes = located(window(0, first, second))
    assert [[site.used for site in fix.sites] for fix in fixes] == [[False, True, True, True]] * 2
