import struct
import tracemalloc
import zlib
from fractions import Fraction
from itertools import product

import numpy as np
import pmt
import pytest
from gnuradio.directloc import DirectlocError
from gnuradio.directloc.link.pdu import decode_pdu, encode_pdu
from gnuradio.directloc.link.site_message import decode_message, encode_message
from radio_messages import site_message

SAMPLES = np.array([[1, 2, 3], [4j, 5j, 6j]])


def built_by_pmt(payload=None, **changes):
    """A message made from docs/link.md with GNU Radio's own serialiser."""
    payload = payload or struct.pack("<12f", 1, 0, 0, 4, 2, 0, 0, 5, 3, 0, 0, 6)
    fields = {"version": 1, "site": "tört", "kind": "samples", "live": False, "session": 2**40}
    fields |= {"sequence": 9, "channels": 2, "snapshots": 3, "rx_time": (1_800_000_000, 0.25)}
    fields |= {"duration": 0.25, "rx_rate": 12.0, "rx_freq": 1e8, "oversampling": 1.5} | changes
    covered = bytes([fields["live"]])
    for whole in ("session", "sequence", "channels", "snapshots"):
        covered += fields[whole].to_bytes(8, "little", signed=True)
    covered += struct.pack("<Qd", *fields["rx_time"])
    for real in ("duration", "rx_rate", "rx_freq", "oversampling"):
        covered += struct.pack("<d", fields[real])
    covered += fields["kind"].encode() + fields["site"].encode()
    seconds, fraction = fields.pop("rx_time")
    time = pmt.make_tuple(pmt.from_uint64(seconds), pmt.from_double(fraction))
    metadata = pmt.to_pmt(fields | {"checksum": zlib.crc32(covered + payload)})
    metadata = pmt.dict_add(metadata, pmt.intern("rx_time"), time)
    return pmt.serialize_str(pmt.cons(metadata, pmt.init_u8vector(len(payload), list(payload))))


def test_a_message_built_from_the_manual_by_gnu_radio_is_read():
    message = decode_message(built_by_pmt(comment="fields of later releases are passed over"))
    assert (message.site, message.kind, message.live) == ("tört", "samples", False)
    assert (message.time, message.window) == (Fraction(7_200_000_001, 4), 7_200_000_001)
    assert (message.sample_rate, message.frequency, message.oversampling) == (12, 1e8, 1.5)
    np.testing.assert_array_equal(message.values, SAMPLES)


def test_gnu_radio_reads_our_messages():
    sent = site_message(2, 3)
    pdu = pmt.deserialize_str(encode_message(sent))
    assert pmt.is_pdu(pdu)
    fields, payload = pmt.to_python(pmt.car(pdu)), pmt.to_python(pmt.cdr(pdu))
    assert (fields["version"], fields["site"]) == (1, "site2")
    assert fields["rx_time"] == (1_800_000_000, 0.3)
    np.testing.assert_array_equal(payload.view("<c8").reshape(5, 5).T, sent.values)


def test_ten_covariances_a_second_take_a_few_kilobytes():
    assert 10 * len(encode_message(site_message())) < 5000


def test_a_newer_version_is_refused_by_name():
    with pytest.raises(DirectlocError, match=r"version 3.*update"):
        decode_message(built_by_pmt(version=3))


def test_every_cut_and_every_flipped_bit_is_refused_or_harmless():
    whole = encode_message(site_message())
    for length in range(len(whole)):
        with pytest.raises(DirectlocError):
            decode_message(whole[:length])
    harmless = 0
    for bit in range(8 * len(whole)):
        damaged = bytearray(whole)
        damaged[bit // 8] ^= 1 << bit % 8
        try:
            assert encode_message(decode_message(bytes(damaged))) == whole
            harmless += 1
        except DirectlocError:
            pass
    assert harmless <= 8, "only the vector's padding byte means nothing"


def test_a_mutated_message_is_refused_or_read_as_it_was_sent():
    rng, wholes = np.random.default_rng(0), [encode_message(site_message()), built_by_pmt()]
    meanings = {encode_message(decode_message(whole)) for whole in wholes}
    extremes = [b"\xff" * 8, b"\x7f\xf8" + bytes(6), b"\x80" + bytes(7), bytes(8)]
    refused = 0
    for trial in range(2500):
        data = wholes[trial % 2]
        for _ in range(rng.integers(1, 4)):
            at, origin = rng.integers(len(data) + 1, size=2)
            count = rng.integers(1, 9)
            marker, spliced = bytes([rng.integers(14)]), wholes[0][origin : origin + 5 * count]
            put = [b"", rng.bytes(count), marker, spliced, extremes[count % 4][:count]]
            new = put[rng.integers(len(put))]
            data = data[:at] + new + data[at + [0, len(new), count][rng.integers(3)] :]
        try:
            assert encode_message(decode_message(data)) in meanings
        except DirectlocError:
            refused += 1
    assert 2000 < refused < 2500


def test_a_field_changed_to_any_type_or_size_is_refused():
    fields, payload = decode_pdu(built_by_pmt())
    values = [True, 0, 2**31, 2**64 - 1, -0.0, 1e308, float("nan"), "", "end", (2**64 - 1, 1e308)]
    for name, value in product(fields, values):
        if (type(value), value) != (type(fields[name]), fields[name]):
            with pytest.raises(DirectlocError):
                decode_message(encode_pdu(fields | {name: value}, bytes(payload)))


@pytest.mark.parametrize(
    "nonsense",
    [
        {"duration": 0.0},
        {"rx_rate": float("nan")},
        {"rx_freq": float("inf")},
        {"rx_time": (2**63, 0.0)},
        {"rx_time": (0, float("nan"))},
        {"snapshots": 2**39},
        {"channels": -2, "snapshots": -3},
        {"sequence": -1},
        {"oversampling": 0.0},
        {"kind": "pickle"},
        {"version": "1"},
    ],
    ids=str,
)
def test_impossible_values_are_refused_despite_a_right_checksum(nonsense):
    with pytest.raises(DirectlocError):
        decode_message(built_by_pmt(**nonsense))


@pytest.mark.parametrize(
    "data",
    [
        b"\x07\x06\x0a\x00\xff\xff\xff\xff\x01\x00",
        b"\x08\xff\xff\xff\xff",
        b"\x07" * 1_000_000,
        b"\x07" + b"\x09\x07\x02\x00\x01a\x00" * 100_000,
        b"\x07\x09\x07\x02\x00\x01a" + b"\x0c\x00\x00\x00\x02" * 100_000,
    ],
    ids=["4 GB of bytes", "4 G items", "deep pairs", "endless fields", "deep tuples"],
)
def test_claims_of_size_and_depth_cost_no_memory(data):
    tracemalloc.start()
    with pytest.raises(DirectlocError):
        decode_message(data)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 50_000
