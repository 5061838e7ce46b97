from datetime import datetime, timezone
from functools import reduce

import numpy as np
import pytest
from gnuradio.directloc import DirectlocError, Scenario
from gnuradio.directloc.model.errors import DirectlocWarning
from gnuradio.directloc.model.geodesy import Origin
from gnuradio.directloc.model.route import Route
from gnuradio.directloc.scenario.route_file import load_route
from mutation import assert_read_or_refused, mutants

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
        PLAIN.replace("alt\n", "alt\n2000-00-00 00:00:00,0.0,0.0,0\n"),
        PLAIN.replace("2025-06-30T", "30.06.2025 ").replace("2025-07-01T", "1.7.2025 "),
        PLAIN.replace("2025-06-30T", "30/06/2025 "),
        PLAIN.replace("2025-06-30T", "6/30/2025 "),
        PLAIN.replace("alt\n", "alt\n,48,11,510\n"),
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
        gpx([0, 1, 2], stamps=[f"\n\t {stamp} \n" for stamp in STAMPS]),
        gpx([0, 1, 2], stamps=[stamp.replace("Z", ".0000000Z") for stamp in STAMPS]),
        gpx([0, 1, 2], stamps=["2025-6-30T23:59:58Z", "2025-7-1T0:0:0Z", "2025-7-1T0:0:2Z"]),
        table("time,lat,lon,alt,provider", "{iso},{lat},11,510,gps")
        + "2025-07-01T00:00:01Z,48.01,11,,network\n",
        "INDEX,TAG,DATE,TIME,LATITUDE N/S,LONGITUDE E/W,HEIGHT\r\n"
        + "".join(
            f"{n}\0\0\0,T,{stamp},{LATS[n]}N,011.000000E,510\0\0\r\n"
            for n, stamp in enumerate(["250630,235958", "250701,000000", "250701,2"])
        ),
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
        nmea(*SENTENCES[:4], "GNRMC,235947.00,V,,,,,,,050180,,,N", SENTENCES[4]),
        *(
            table(f"time,lat,lon,{title}", "{iso},{lat},11," + good).replace(
                STAMPS[2], f"{time},48.5,11,{bad}\n{STAMPS[2]}"
            )
            for title, good, bad, time in [
                ("VALID", "SPS", "NO FIX", "2025-07-01T00:00:01Z"),
                ("status", "A", "V", ""),
                ("fix", "1", "0", "2025-07-01T00:00:01Z"),
                ("mode", "3", "1", "n/a"),
                ("GPS fixQuality", "1", "6", "2025-07-01T00:00:01Z"),
                ("valid", "True", "False", "2025-07-01T00:00:01Z"),
            ]
        ),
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


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("time,LATITUDE,N/S,LONGITUDE,E/W", "{iso},{lat},S,11,W"),
        ("time,lat,lon,lat_dir,lon_dir", "{iso},{lat},11,south,west"),
        ("time,lat,lon,NS,EW", "{iso},-{lat},-11,S,W"),
        ("time,lat,lon,status,parked", "{iso},-{lat},-11,0,N"),
    ],
)
def test_hemispheres_may_have_their_own_columns(load, header, row):
    route = load(table(header, row), origin=Origin(-48, -11))
    np.testing.assert_allclose(route.positions[:, :2], -np.array(POSITIONS)[:, :2], atol=0.02)


def test_binary_messages_and_zeros_among_sentences_are_passed_over(load):
    lines = [nmea(body) for body in SENTENCES]
    text = "\0" * 600 + "\xb5\x62\x01\x07$\0\xff\n*".join(lines) + "\0" * 600
    assert load(text, encoding="latin-1").times.tolist() == [START, START + 2, START + 4]


def test_a_log_that_is_cut_off_anywhere_gives_its_whole_points(load):
    track = gpx([0, 1, 2])
    last = track.rindex("<trkpt")
    for end in range(last, track.rindex("</trkpt>"), 7):
        with pytest.warns(DirectlocWarning, match="cut off"):
            assert load(track[:end] + "\0\0").times.tolist() == [START, START + 2]
    with pytest.warns(DirectlocWarning, match="cut off"):
        resumed = load(track[: last + 9] + "\n" + gpx([2]))
    assert resumed.gaps.tolist() == [False, True]
    rows = "time,lat,lon\n" + "".join(f"{START + n},48.00{n}0,11.0050\n" for n in range(7))
    for lost in (2, 6, 12, 20):
        with pytest.warns(DirectlocWarning, match="cut off"):
            assert len(load(rows[:-lost]).times) == 6
    assert len(load(rows[:-1]).times) == 7


def dated_log(form, true_times, logged_times):
    """A drive north by 11 m a second, whose place depends on the true time."""
    lines = []
    for true, logged in zip(true_times, logged_times, strict=True):
        lat = 48 + (true % 86_400 + 43_200) % 86_400 % 500 * 1e-4 + (true - START) // 43_200 * 0.02
        moment = datetime.fromtimestamp(logged, timezone.utc)
        place = f"{moment:%H%M%S}.00,{{}}{lat // 1:.0f}{lat % 1 * 60:08.5f},N,01100.0,E"
        zda = f"GPZDA,{moment:%H%M%S.00,%d,%m,%Y},00,00"
        gga = f"GPGGA,{place.format('')},1,08,0.9,463.0,M,47.0,M,,"
        lines.append(
            {
                "RMC": nmea(gga, f"GPRMC,{place.format('A,')},21,0,{moment:%d%m%y},,,A"),
                "ZDA first": nmea(zda, gga),
                "ZDA last": nmea(gga, zda),
                "table": f"{moment.isoformat()},{lat:.7f},11,510\n",
            }[form]
        )
    return "time,lat,lon,alt\n" * (form == "table") + "".join(lines)


DAY, WEEKS_1024 = 86_400, 1024 * 7 * 86_400
DRIVE = START + 3600 + np.arange(8)
OVER_MIDNIGHT = START + np.arange(8)


@pytest.mark.parametrize("form", ["RMC", "ZDA first", "ZDA last", "table"])
@pytest.mark.parametrize(
    ("times", "errors"),
    [
        (np.r_[DRIVE - 3 * DAY, DRIVE, DRIVE + DAY], 0),
        (OVER_MIDNIGHT, 0),
        (OVER_MIDNIGHT, np.where(np.arange(8) == 2, -DAY, 0)),
        (DRIVE, np.where(np.arange(8) < 5, -16_613 * DAY, 0)),
        (DRIVE, np.where(np.arange(8) < 2, -40 * DAY, 0)),
        (DRIVE, -WEEKS_1024),
        (DRIVE, -2 * WEEKS_1024),
        (np.r_[DRIVE, DRIVE + DAY], np.where(np.arange(16) < 11, 0, -WEEKS_1024)),
    ],
    ids=[
        "days",
        "midnight",
        "a late date",
        "1980",
        "a stale date",
        "rollover",
        "two",
        "on the way",
    ],
)
def test_each_place_is_found_at_its_true_time(load, form, times, errors):
    route = load(dated_log(form, times.tolist(), (times + errors).tolist()))
    rows = dated_log("table", times.tolist(), times.tolist()).splitlines()[1:]
    north = [(float(row.split(",")[1]) - 48) * 111_200 for row in rows]
    np.testing.assert_allclose(route.position_at(times)[:, 1], north, atol=3)
    assert route.pose_at(times[1]).position[1] == pytest.approx(north[1], abs=3)
    assert len(route.times) == len(times)


def test_a_route_lag_is_taken_off_the_routes_times(tmp_path):
    (tmp_path / "a.csv").write_text(PLAIN)
    site = "{route: a.csv, route_lag: 2 min, array: {type: uca, elements: 5, radius: 0.2}}"
    (tmp_path / "car.yaml").write_text(f"frequency: 433 MHz\nsites: [{site}]")
    assert Scenario.load(tmp_path / "car.yaml").sites[0].route.times[0] == START - 120


@pytest.mark.parametrize(
    "text",
    [
        table("time,lat,lon,alt,heading,fix", "{unix},{lat},11,510,5,3"),
        gpx([0, 1, 2]),
        "".join(f"${body}\n$GPHDT,12.5,T\n" for body in SENTENCES),
    ],
    ids=["table", "GPX", "NMEA"],
)
def test_a_damaged_log_is_read_or_refused(load, text):
    def parse(content):
        route = load(content.decode("latin-1"), encoding="latin-1")
        assert np.isfinite(route.positions).all() and route.pose_at(route.times[0])

    assert_read_or_refused(parse, mutants(text.encode(), 100, 0))


@pytest.mark.parametrize("place", ["48.01,11", "48.0002,1", "99.9,999"])
def test_one_fix_far_from_both_its_neighbours_is_left_out(load, place):
    with pytest.warns(DirectlocWarning, match="far from both"):
        route = load(PLAIN.replace(STAMPS[2], f"2025-07-01T00:00:01Z,{place},510\n{STAMPS[2]}"))
    np.testing.assert_allclose(route.positions, POSITIONS, atol=0.02)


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
        ("<svg></svg>", "not GPX"),
        ('<?xml version="1.0"?>\n<kml></kml>', "is KML.*gpsbabel -i kml"),
        ("<TrainingCenterDatabase/>", "is TCX.*gpsbabel -i gtrnctr"),
        ('{"class":"VERSION"}\n{"class":"TPV"}', "gpsd's JSON.*jq"),
        ('[\n {"lat": 48}]', "is JSON.*table"),
        ("1751327998000,90,5,-40,433920000,UCA,9,car,48,11,0,0,GPS", "KrakenSDR.*cut"),
        (PLAIN.replace("48.0,", "inf,"), "line 2: under 'lat'"),
        (PLAIN.replace("48.0,", "4800.0,"), "impossible place 4800"),
        ("date,time,lat,lon\n010203,120000,48,11\n", "'010203 120000' is unclear"),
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
