from functools import reduce

import numpy as np
import pytest
from gnuradio.directloc import DirectlocError
from gnuradio.directloc.model.errors import DirectlocWarning
from gnuradio.directloc.model.geodesy import Origin
from gnuradio.directloc.model.route import Route
from gnuradio.directloc.scenario.route_file import load_route

ORIGIN = Origin(48.0, 11.0, 500.0)
# 2025-06-30T23:59:58Z. The route goes north by a hundredth of a nautical mile each two seconds.
START = 1_751_327_998
STAMPS = ["2025-06-30T23:59:58Z", "2025-07-01T00:00:00Z", "2025-07-01T00:00:02Z"]
LATS = ["48.0", "48.00016667", "48.00033333"]
POSITIONS = [[0, 0, 10], [0, 18.53, 10], [0, 37.07, 10]]


def table(header, row):
    rows = (
        row.format(iso=STAMPS[n], unix=START + 2 * n, lat=LATS[n], north=POSITIONS[n][1])
        for n in range(3)
    )
    return "\n".join([header, *rows, ""])


def gpx(*segments, stamps=STAMPS):
    point = '<trkpt lat="{}" lon="11"><ele>510</ele><time>{}</time></trkpt>'
    tracks = ("".join(point.format(LATS[n], stamps[n]) for n in each) for each in segments)
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n<gpx version="1.1" creator="a phone" '
        'xmlns="http://www.topografix.com/GPX/1/1"><wpt lat="47" lon="11"/><trk><trkseg>'
        + "</trkseg><trkseg>".join(tracks)
        + "</trkseg></trk></gpx>"
    )


def nmea(*bodies):
    return "".join(f"${body}*{reduce(int.__xor__, body.encode()):02X}\r\n" for body in bodies)


SENTENCES = [
    "GNGGA,235958.00,4800.000,N,01100.000,E,1,08,0.9,463.0,M,47.0,M,,",
    "GPGSV,1,1,01,07,79,048,42",
    "GNGGA,000000.00,4800.010,N,01100.000,E,1,08,0.9,463.0,M,47.0,M,,",
    "GNRMC,000000.00,A,4800.010,N,01100.000,E,18.0,0.0,010725,,,A",
    "GNRMC,000002.00,A,4800.020,N,01100.000,E,18.0,0.0,010725,,,A",
]
PLAIN = table("time,lat,lon,alt", "{iso},{lat},11,510")


@pytest.fixture
def load(tmp_path):
    def load(text, origin=ORIGIN, encoding="utf-8"):
        (tmp_path / "route").write_bytes(text.encode(encoding))
        return load_route(tmp_path / "route", origin, up=1.5)

    return load


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        PLAIN.replace(",", ";").replace(".", ","),
        "\n".join([PLAIN.splitlines()[0], *PLAIN.splitlines()[:0:-1], PLAIN.splitlines()[1]]),
        PLAIN.replace("alt\n", "alt\n2025-06-30T23:59:50Z,0,0,0\n"),
        table("time,east,north,up", "{unix},0,{north},10"),
        table("Timestamp (ms)\tLatitude (°)\tLongitude (°)\tAlt (km)", "{unix}000\t{lat}\t11\t.51"),
        table(
            "time,seconds_elapsed,altitudeAboveMeanSeaLevel,bearing,altitude,longitude,latitude",
            "{unix}000000000,0.4,463,-1,510,11,{lat}",
        ),
        table(
            "time,lat,lon,elevation,accuracy,provider,timestamp_ms", "{iso},{lat}N,11E,510,4,gps,1"
        ),
        table("UTC Date,UTC Time,Lat,Long,Height", "{iso},{lat},11,510 m")
        .replace("T2", ",2")
        .replace("T0", ",0")
        .replace("-", "/"),
        gpx([0, 1, 2]),
        gpx(
            [0, 1, 2],
            stamps=[f"2025-07-01T{t}+02:00" for t in ("01:59:58", "02:00:00", "02:00:02")],
        ),
        nmea(*SENTENCES),
        "".join(f"NMEA,{nmea(body).strip()},1751327998000\n" for body in SENTENCES),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_every_form_gives_the_same_route(load, text, encoding):
    route = load(text, encoding=encoding)
    assert route.times.tolist() == [START, START + 2, START + 4]
    np.testing.assert_allclose(route.positions, POSITIONS, atol=0.02)
    assert route.headings is None
    assert not route.gaps.any()


@pytest.mark.parametrize(
    "text",
    [
        gpx([0, 1], [2]),
        nmea(*SENTENCES[:4], "GNRMC,000001.00,V,,,,,,,010725,,,N", SENTENCES[4]),
        nmea(*SENTENCES[:4], "GNGGA,,,,,,0,00,,,,,,,", SENTENCES[4]),
        PLAIN + "2025-07-01T00:00:01Z,,,\n",
    ],
)
def test_no_place_is_made_up_where_the_fix_was_lost(load, text):
    covered = load(text).covers(START + np.array([-1, 0, 1, 2, 3, 4, 5]))
    assert covered.tolist() == [False, True, True, True, False, True, False]


def test_a_long_silence_is_a_gap_unless_the_logger_stood_still():
    east = np.array([0.0, 10, 20, 30, 500, 510, 512])
    route = Route(np.array([0.0, 1, 2, 3, 60, 61, 200]), np.outer(east, [1, 0, 0]))
    np.testing.assert_array_equal(route.position_at([0.25, 30, 130.5])[:, 0], [2.5, np.nan, 511])
    np.testing.assert_array_equal(route.velocity_at([0.25, 30])[:, 0], [10, np.nan])


def test_headings_turn_the_short_way_and_a_route_without_heights_is_level(load):
    route = load("time,east,north,heading\n0,0,0,350\n1,0,9,\n2,0,18,30\n", origin=None)
    np.testing.assert_allclose(route.heading_at([0.25, 1, 1.5]), [355, 10, 20])
    assert route.position_at(0.5).tolist() == [0, 4.5, 1.5]
    assert load(nmea(*SENTENCES, "HEHDT,12.5,T")).heading_at(START + 4) == 12.5


def test_a_damaged_sentence_is_left_out(load):
    with pytest.warns(DirectlocWarning, match="2 of its 5 sentences"):
        route = load(nmea(*SENTENCES).replace("4800.020", "4900.020") + "$GNRMC,000004.00,A,48")
    assert len(route.times) == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("lat,lon\n48,11\n", "no column 'time'"),
        (PLAIN.replace("lon", "lno"), "no column 'lon'"),
        (PLAIN.replace("2025-07-01T", "01/07/2025 "), "line 3: the time .* is unclear"),
        (PLAIN.replace("lat,lon", "lon,lat"), "not swapped"),
        (PLAIN.replace(",11,", ",x,", 1), "line 2: under 'lon'"),
        (table("version,time,lat,lon", "2,{iso},{lat},11"), "version 2.*upgrade"),
        (gpx([0]), "1 point"),
        (gpx([0, 1, 2])[:-30], "not valid GPX"),
        ("<kml></kml>", "not GPX"),
        (nmea(*SENTENCES[:3]), "no date"),
    ],
)
def test_a_mistake_is_refused_with_its_cause(load, text, message):
    with pytest.raises(DirectlocError, match=message):
        load(text)


def test_degrees_need_an_origin(load):
    with pytest.raises(DirectlocError, match="no origin"):
        load(PLAIN, origin=None)


@pytest.mark.parametrize(
    ("hours", "advice"),
    [(2, "UTC+02:00"), (-7, "UTC-07:00"), (5.5, "UTC+05:30"), (48, "belong together")],
)
def test_a_route_in_local_time_has_its_zone_named(hours, advice):
    route = Route(START + hours * 3600 + np.arange(-100.0, 700), np.zeros((800, 3)))
    assert advice in route.why_it_misses(START, START + 600)
