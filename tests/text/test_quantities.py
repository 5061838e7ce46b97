import numpy as np
import pytest
from gnuradio.directloc import DirectlocError
from gnuradio.directloc.text import quantities as q


@pytest.mark.parametrize(
    ("text", "units", "value"),
    [
        ("433.92e6", q.HERTZ, 433_920_000),
        ("433.92 MHz", q.HERTZ, 433_920_000),
        ("433.92mhz", q.HERTZ, 433_920_000),
        ("4.3392E+08", q.HERTZ, 433_920_000),
        ("433_920_000", q.HERTZ, 433_920_000),
        ("433,920,000", q.HERTZ, 433_920_000),
        ("433\u202f920\u00a0000 Hz", q.HERTZ, 433_920_000),
        ("2.4 MS/s", q.HERTZ, 2_400_000),
        ("2.44G", q.HERTZ, 2_440_000_000),
        ("28 cm", q.METRES, 0.28),
        (".28m", q.METRES, 0.28),
        ("\u22121.5 km", q.METRES, -1500),
        ("10 ft", q.METRES, 3.048),
        ("10 ns", q.SECONDS, 1e-8),
        ("2 \u00b5s", q.SECONDS, 2e-6),
        ("045", q.DEGREES, 45),
        ("090°", q.DEGREES, 90),
        ("12:30", q.DEGREES, 12.5),
        ("-0° 30'", q.DEGREES, -0.5),
    ],
)
def test_numbers_are_read_exactly(text, units, value):
    assert q.parse_number(text, units) == value


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0,28", "comma"),
        ("1,500", "comma"),
        ("1.234,5", "comma"),
        ("28 MHz", "unit"),
        (".nan", "not a number"),
        ("inf", "not a number"),
        ("0x10", "not a number"),
        ("1e999", "too large"),
        ("9" * 5000, "too long"),
    ],
)
def test_doubtful_numbers_are_refused_with_the_cause(text, cause):
    with pytest.raises(DirectlocError, match=cause):
        q.parse_number(text, q.METRES)


@pytest.mark.parametrize(
    "text",
    [
        "33°51'36\"S",
        "33° 51\u2032 36\u2033 S",
        "33º51\u201936\u201d s",
        "33°51'36''S",
        "S 33 51 36",
        "33 51.6 S",
        "-33:51:36",
        "33d 51m 36s S",
        "33.86S",
        "33.86° S",
        "-33.86",
    ],
)
def test_latitudes_in_every_spelling(text):
    assert q.parse_coordinate(text, "NS") == pytest.approx(-33.86, abs=1e-12)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("11.5 E", "swapped"),
        ("-33.86 S", "both a sign and a hemisphere"),
        ("48°75'", "below 60"),
        ("48d06m30s", "seconds or south"),
    ],
)
def test_doubtful_latitudes_are_refused(text, cause):
    with pytest.raises(DirectlocError, match=cause):
        q.parse_coordinate(text, "NS")


def test_any_float_survives_being_written():
    rng = np.random.default_rng(0)
    for value in (rng.standard_normal(300) * 10.0 ** rng.integers(-12, 12, 300)).tolist():
        assert q.parse_number(repr(value), q.DEGREES) == value
