"""Scans on the link."""

import struct
from contextlib import suppress

import numpy as np
import pytest
from gnuradio.directloc import DirectlocError
from gnuradio.directloc.estimation.methods import Settings
from gnuradio.directloc.link.band_windows import band_window
from gnuradio.directloc.link.joining import WindowJoiner
from gnuradio.directloc.link.pairing import PairedWindow, Pairing
from gnuradio.directloc.link.pdu import decode_pdu, encode_pdu
from gnuradio.directloc.link.scan_payload import packed_scan, unpacked_scan
from gnuradio.directloc.link.site_message import decode_message, encode_message
from gnuradio.directloc.scanning.band_locator import BandLocator
from gnuradio.directloc.scanning.choices import ScanChoice
from gnuradio.directloc.transport.notices import Notices
from radio_messages import site_message
from scenes import reference_scene, ring_sites

SCENE = reference_scene(ring_sites(elements=2))


def by_hand(frequency=434e6, start=0.0, stop=0.09375, signals=1, flags=0, label=0):
    """As docs/link.md lays it out."""
    head = struct.pack("<2d4I", 433e6, 5e5, 3, signals, 7, 1)
    signal = struct.pack(
        "<d4f2H8f", frequency, 12e3, start, stop, 100, flags, label, 9, 0, 0, 8, 0, -8, 9, 0
    )
    return np.frombuffer(head + signal + bytes([40, 0, 101]), np.uint8)


def message(payload, site=0, window=0, **fields):
    return site_message(site, window, kind="scan", channels=2, values=payload, **fields)


def test_a_scan_is_laid_out_as_the_manual_says():
    data = encode_message(message(by_hand()))
    assert decode_pdu(data)[0]["version"] == 2
    scan = unpacked_scan(decode_message(data).values, 2)
    (signal,) = scan.detections
    assert (signal.frequency, signal.bandwidth, signal.stop) == (434e6, 12e3, 0.09375)
    np.testing.assert_array_equal(signal.covariance, [[9, -8j], [8j, 9]])
    assert (scan.surplus, scan.spectrum.levels.tolist()) == (7, [0, -20, 30.5])
    np.testing.assert_array_equal(packed_scan(scan, 2), by_hand())


@pytest.mark.parametrize(
    ("flags", "label", "marks"), [(1, 0, None), (2, 0, "0001"), (3, 700, "0579")]
)
def test_marks_travel_where_a_centre_of_release_1_1_ignores_them(flags, label, marks):
    data = encode_message(message(by_hand(flags=flags, label=label), clips=True))
    fields, payload = decode_pdu(data)
    assert (fields["version"], fields.get("marks")) == (2, marks)
    assert payload == by_hand(flags=flags % 2).tobytes()
    for garbled in ("", "00010001", "00 1", 1):
        with pytest.raises(DirectlocError, match="garbled"):
            decode_message(encode_pdu(fields | {"marks": garbled}, bytes(payload)))
    window = band_window([decode_message(data)], {}, 0)
    (signal,) = window.scans["site0"].detections
    assert (signal.is_suspect + 2 * signal.may_be_distortion, signal.turn_label) == (flags, label)
    assert window.clipped == {"site0"}
    np.testing.assert_array_equal(
        packed_scan(window.scans["site0"], 2), by_hand(flags=flags, label=label)
    )


@pytest.mark.parametrize(
    "payload",
    [by_hand(np.nan), by_hand(-1.0), by_hand(start=1.0), by_hand(signals=2), by_hand()[:20]],
)
def test_an_impossible_scan_is_garbled(payload):
    with pytest.raises(DirectlocError, match="garbled"):
        decode_message(encode_message(message(payload)))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_damaged_scan_is_refused_or_gives_fixes():
    rng, locator, outcomes = (
        np.random.default_rng(0),
        BandLocator(SCENE, ScanChoice(), Settings.of(SCENE)),
        [],
    )
    for number in range(150):
        payload = by_hand().copy()
        payload[rng.integers(len(payload))] = rng.integers(256)
        messages = [message(by_hand(), 1, number)]
        with suppress(DirectlocError):
            messages.append(decode_message(encode_message(message(payload, 0, number))))
        assert list(locator.locate(band_window(messages, {}, number)))
        outcomes.append(len(messages))
    assert set(outcomes) == {1, 2}


def test_scans_are_paired_with_plain_covariances_whatever_the_tuning():
    pairing = Pairing(SCENE, "covariance", 1.0, Notices(print))
    for site in range(3):
        pairing.add(message(by_hand(), site, frequency=433e6 + site * 1e5), 0.0)
    pairing.add(site_message(3, channels=2, values=np.eye(2)), 0.0)
    assert len(pairing.next_window(0.0).messages) == 4


def test_joined_windows_have_a_steady_signal_once():
    joiner = WindowJoiner(0.2, Notices(print))
    assert not joiner.add(PairedWindow({"site0": message(by_hand())}, {}))
    (joined,) = joiner.add(PairedWindow({"site0": message(by_hand(), window=1)}, {}))
    window = band_window(list(joined.messages.values()), {}, 0)
    (signal,) = window.scans["site0"].detections
    assert (window.seconds, signal.stop, signal.snapshots) == pytest.approx((0.2, 0.19375, 200))
