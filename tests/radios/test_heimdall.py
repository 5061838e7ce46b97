import io
from fractions import Fraction

import numpy as np
import pytest
from gnuradio.directloc.radios import heimdall
from gnuradio.directloc.radios.frame_clock import FrameClock
from mock_kraken import v1_frame, v2_packet

SAMPLES = np.full((5, 64), 0.25 + 0.5j)
STEP = Fraction(1, 10)


@pytest.mark.parametrize(
    ("parse", "frame", "header"),
    [
        (heimdall.read_v1_frame, v1_frame(SAMPLES, 0), 256),
        (heimdall.read_v2_frame, v2_packet(SAMPLES), 72),
    ],
    ids=["v1", "v2"],
)
def test_no_damage_to_a_header_asks_for_much_memory_or_gives_a_strange_frame(parse, frame, header):
    rng = np.random.default_rng(3)
    refused = 0
    for _ in range(1000):
        damaged = np.frombuffer(frame, np.uint8).copy()
        damaged[rng.integers(header, size=4)] = rng.integers(256, size=4)
        stream = io.BytesIO(damaged.tobytes())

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
        if parsed.samples is not None:
            assert parsed.samples.shape == (5, parsed.length)
            assert 0 < parsed.frequency <= 1e11
    assert refused > 100


def placed(errors):
    """How far from the plain count each frame is placed, given the errors of its stamp."""
    clock = FrameClock()
    starts = [
        clock.place(n * STEP + Fraction(error), STEP, 0, now=n / 10)[0]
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
