"""Tuners that have spurs of their own, and that are some ppm apart."""

from dataclasses import replace

import numpy as np
import pytest
from gnuradio.directloc.scanning.plane_waves import PlaneWaves
from gnuradio.directloc.scanning.spurs import Spurs
from gnuradio.directloc.scanning.tuning_errors import TuningErrors
from scans import bands
from scans.detections import HERE, SCENE, THERE, assert_at, heard, located, window
from scenes import complex_noise

WAVES = PlaneWaves(SCENE)


def by_site(*signals):
    return {name: scan.detections for name, scan in window(0, *signals).scans.items()}


def carrier(responses, start=0.0):
    return [
        replace(each, covariance=30 * np.outer(response, response.conj()) + np.eye(5))
        for each, response in zip(heard(HERE, 434e6, start, width=3e3), responses, strict=True)
    ]


def random_phases(rng):
    return np.exp(2j * np.pi * rng.random((4, 5)))


def is_left_out(signal, spurs=None, now=0.0):
    return not any((spurs or Spurs()).removed(by_site(signal), now, 0.1, WAVES).values())


def mistuned(signal, errors):
    return [
        each and replace(each, frequency=each.frequency + off)
        for each, off in zip(signal, errors, strict=True)
    ]


def test_a_spur_is_left_out_of_a_scan_and_named_alike_in_every_window():
    t, said = bands.times(3), []
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random((15, 1)))
    samples = bands.received((bands.HERE, bands.voice(63e3, t)))
    samples += (0.2 * phases * np.exp(-2j * np.pi * 128e3 * t)).astype(np.complex64)
    fixes = bands.scanned(samples, said.append)
    assert [(fix.signal, fix.warnings) for fix in fixes] == [(1, said)] * 3
    assert "433.792 MHz" in said[0] and "spur of the tuner; skip" in said[0]


def test_few_spurs_are_missed_and_few_carriers_among_echoes_are_blamed():
    rng, missed, blamed = np.random.default_rng(0), 0, 0
    for _ in range(100):
        missed += not is_left_out(carrier(random_phases(rng)))
        direct = [each.principal_vector for each in heard((*rng.uniform(-400, 400, 2), 0), 434e6)]
        # The echoes have a quarter of the direct wave's power.
        blamed += is_left_out(carrier(5**0.5 * np.array(direct) + complex_noise(rng, 4, 5) / 2))
    assert missed <= 3 and blamed == 0


def test_a_carrier_is_no_spur_if_the_arrays_are_turned_or_if_it_was_seen_to_start():
    direct = [5**0.5 * each.principal_vector for each in heard(HERE, 434e6)]
    assert not is_left_out(carrier([np.roll(each, at) for at, each in enumerate(direct)]))
    phases, spurs = random_phases(np.random.default_rng(0)), Spurs()
    assert is_left_out(carrier(phases))
    assert not is_left_out(carrier(phases, start=0.04), spurs)
    assert not is_left_out(carrier(phases), spurs, now=0.1)


@pytest.mark.parametrize("errors", [(-4300, 4300, 0, 0), (0, 12_500, 0, 0), (-20e3, 9e3, 2e3, 0)])
@pytest.mark.parametrize("times", [(0.0, 0.1), (0.03, 0.05)])
def test_neighbouring_channels_are_paired_rightly_whatever_the_tuners(errors, times):
    places = HERE, THERE, (0, 0, 0)
    band = [
        mistuned(heard(place, 868e6 / 2 + 12.5e3 * at, *times, 8e3), errors)
        for at, place in enumerate(places)
    ]
    # The last window has too few signals to tell by itself.
    fixes = located(window(0, *band), window(1, *band), window(2, band[0]))
    assert_at(fixes, *places, *places, HERE)
    assert [fix.signal for fix in fixes] == [1, 2, 3, 1, 2, 3, 1]
    offsets = np.array([site.frequency_offset for site in fixes[-1].sites])
    assert np.ptp(offsets - errors - [0, 300, -600, 200]) < 700
    assert len({tuple(fix.warnings) for fix in fixes}) == 1
    assert any("tuner of site site1" in each and "ppm higher" in each for each in fixes[0].warnings)


def test_tuners_that_agree_are_not_blamed_though_each_site_misses_some_channels():
    rng, template, blamed = np.random.default_rng(0), heard(HERE, 434e6, width=8e3), 0
    for _ in range(100):
        channels = rng.choice(40, rng.integers(3, 12), replace=False)
        band = [
            mistuned([each if rng.random() < 0.8 else None for each in template], [12.5e3 * n] * 4)
            for n in channels
        ]
        tuning = TuningErrors()
        tuning.corrected(by_site(*band), 0.1)
        blamed += bool(tuning.warnings())
    assert blamed <= 2


def test_two_senders_on_neighbouring_channels_that_one_site_each_hears_are_not_crossed():
    first, second = heard(HERE, 434e6, width=8e3), heard(THERE, 434.0125e6, width=8e3)
    windows = [
        window(n, [first[0], None, None, None], [None, second[1], None, None]) for n in range(3)
    ]
    fixes = located(*windows)
    assert len(fixes) == 6 and not any(fix.sources for fix in fixes)


def test_a_tuner_is_not_blamed_for_what_may_be_two_senders_on_close_channels():
    first, second = heard(HERE, 434e6, width=5e3), heard(THERE, 434.00625e6, width=5e3)
    (fix,) = located(window(0, [first[0], second[1], None, None]))
    assert "the position may be false" in fix.warnings[-1]
    assert not any("correct that radio" in each for each in fix.warnings)
