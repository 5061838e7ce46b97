"""Whatever the damage, what people write is read or refused in one line."""

import numpy as np
import pytest
from gnuradio.directloc import DirectlocError, Scenario
from gnuradio.directloc.model.site import line
from gnuradio.directloc.scenario.calibration_file import load_calibration
from gnuradio.directloc.scenario.known_place import known_place
from gnuradio.directloc.scenario.pattern_file import load_pattern
from gnuradio.directloc.text.datetimes import parse_datetime
from gnuradio.directloc.text.quantities import HERTZ, parse_coordinate, parse_number, split_place
from mutation import assert_read_or_refused, mutants

MUTANTS = 120
SCENARIO = """\
version: 1
frequency: 433.92 MHz
origin: 48.1, 11.5
sites:
  - &a {name: roof, position: 48.101, 11.502, heading: 12° T,
        array: {type: ula, elements: 2, spacing: 0.3}}
  - <<: *a
    name: mast
    position: {lat: 48°06'30"N, lon: 11.51}
    heading: 45  # true
    kraken: {host: mast.local, port: 5000}
  - {<<: *a, name: van, position: [10, 500, 2], clock_error: 5 us}
search: {east: [-450, 450], up: 0, step: 10}
simulation: {transmitters: [{position: [1, 2], snr_db: 10}]}
"""
CALIBRATION = "site,element,frequency_hz,gain_db,phase_deg\na,0,4e8,0,0\na,1,4e8,-1.5,30\n"
PATTERN = "azimuth,element,gain_db,phase_deg\n" + "".join(
    f"{azimuth},{element},-1.5,{azimuth / 9}\n"
    for azimuth in range(0, 360, 30)
    for element in (0, 1)
)


def read_pattern(path):
    assert np.isfinite(load_pattern(path, line(2, 0.3), 0.7, 3e8).table).all()


@pytest.mark.parametrize(
    ("load", "content"),
    [
        (Scenario.load, SCENARIO.encode()),
        (Scenario.load, SCENARIO.encode("utf-16")),
        (load_calibration, CALIBRATION.encode()),
        (read_pattern, PATTERN.encode()),
    ],
    ids=["scenario", "utf-16", "calibration", "pattern"],
)
def test_damaged_files(tmp_path, load, content):
    def read(damaged):
        (tmp_path / "file").write_bytes(damaged)
        load(tmp_path / "file")

    assert_read_or_refused(read, mutants(content, MUTANTS, 1))


@pytest.mark.parametrize(
    ("parse", "text"),
    [
        (lambda text, _: parse_number(text, HERTZ), "433 920.5e0 kHz"),
        (lambda text, _: parse_coordinate(text, "NS"), "48°06'30.5\"N"),
        (lambda text, _: split_place(text) and 0.0, "48.1° N, 11.5° W"),
        (
            lambda text, _: (stamp := parse_datetime(text)) and stamp[0],
            "2026-01-31T12:00:00.25+01:00",
        ),
        (known_place, "lat=48.1, lon=11.5, alt=20 m"),
    ],
    ids=["number", "coordinate", "pasted place", "time", "known place"],
)
def test_damaged_values(tmp_path, parse, text):
    (tmp_path / "s.yaml").write_text(SCENARIO, encoding="utf-8")
    scenario = Scenario.load(tmp_path / "s.yaml")

    def read(damaged):
        value = parse(damaged.decode(errors="replace"), scenario)
        if value is None:
            raise DirectlocError("not understood")
        assert np.isfinite(np.array(value, float)).all()

    assert_read_or_refused(read, mutants(text.encode(), MUTANTS, 1))
