import io
from fractions import Fraction

import numpy as np
import pytest
from gnuradio.directloc import DirectlocError
from gnuradio.directloc.radios import heimdall
from gnuradio.directloc.radios.frame_clock import FrameClock
from mock_kraken import v1_frame, v2_packet

SAMPLES = np.full((5, 64), 0.25 + 0.5j)
STEP = Fraction(1, 10)


def mutated(frame, header, rng):
    """Changed bytes, a whole field at an extreme, a cut, or bytes put in or taken out."""
    damaged, at = np.frombuffer(frame, np.uint8).copy(), rng.integers(len(frame))
    match rng.integers(6):
        case 0 | 1:
            damaged[rng.integers(header, size=4)] = rng.integers(256, size=4)
        case 2:
            field = rng.choice([0, 1, 2**31, 2**32 - 1, 0x7F800000, 0x7FC00000, 0x7F7FFFFF])
            damaged.view("<u4")[rng.integers(header // 4)] = field
        case 3:
            damaged[rng.integers(len(frame), size=8)] = rng.integers(256, size=8)
        case 4:
            return frame[:at] + frame * rng.integers(2)
        case 5:
            return frame[:at] + rng.bytes(rng.integers(9)) + frame[at + rng.integers(9) :] + frame
    return damaged.tobytes()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("parse", "frame", "header"),
    [
        (heimdall.read_v1_frame, v1_frame(SAMPLES, 0), 256),
        (heimdall.read_v2_frame, v2_packet(SAMPLES), 72),
    ],
    ids=["v1", "v2"],
)
def test_no_damage_to_a_frame_asks_for_much_memory_or_gives_a_strange_frame(parse, frame, header):
    rng = np.random.default_rng(3)
    refused = used = 0
    for _ in range(3000):
        stream = io.BytesIO(mutated(frame, header, rng))

        def read(count, stream=stream):
            assert count <= 400e6
            data = stream.read(count)
            if len(data) < count:
                raise EOFError
            return np.frombuffer(data, np.uint8)

        try:
            parsed = parse(read, 5)
        except (heimdall.FrameError, EOFError):
            refused += 1
            continue
        assert (parsed.samples is None) == bool(parsed.fault)
        if parsed.samples is not None:
            used += 1
            assert parsed.samples.shape == (5, parsed.length)
            assert abs(parsed.samples).max() < 2e6
            assert 0 < parsed.frequency <= 1e11
            assert 0 < (parsed.sample_rate or 1) < 2e9
            assert heimdall.is_same_gain(parsed.gain, 20) in (True, False)
    assert min(refused, used) > 300


def test_no_damage_to_a_v2_reply_raises_anything_but_a_refusal():
    rng, outcomes = np.random.default_rng(4), set()
    for reply in [b'{"status":"success"}', b'{"status":"error","message":"No"}   '] * 500:
        try:
            outcomes.add(heimdall.is_v2_acknowledgement(mutated(reply, len(reply), rng)))
        except DirectlocError:
            outcomes.add("refused")
    assert outcomes == {True, False, "refused"}


def placed(errors):
    """How far from the plain count each frame is placed, given the errors of its stamp."""
    clock = FrameClock()
    starts = [
        clock.timestamp(n * STEP + Fraction(error), STEP, 0, now=n / 10)[0]
        for n, error in enumerate(errors)
    ]
    return [float(start - n * STEP) for n, start in enumerate(starts)]


def test_a_passing_delay_or_one_wild_stamp_does_not_move_the_time():
    assert placed([0, 0.5, 0.4, 0.3, 0.2, 0.1, 0, 3600, 0, 0.01, *[0] * 20]) == [0] * 30


@pytest.mark.parametrize("step", [0.25, -3600])
def test_a_lasting_step_is_followed_after_a_second(step):
    offsets = placed([0] * 5 + [step] * 20)
    assert offsets[:15] == [0] * 15
    assert offsets[16:] == [step] * 9


def test_a_drifting_crystal_stays_near_the_clock():
    errors = np.arange(5000) * 1e-4
    assert np.abs(placed(errors) - errors).max() < 0.052
