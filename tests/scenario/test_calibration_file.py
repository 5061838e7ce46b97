import numpy as np
import pmt
import pytest
from gnuradio.directloc import DirectlocError
from gnuradio.directloc.blocks.shared.calibration_message import (
    calibrations_from_pmt,
    calibrations_to_pmt,
)
from gnuradio.directloc.model.calibration import SiteCalibration
from gnuradio.directloc.scenario.calibration_file import load_calibration, save_calibration

PLAIN = """version,site,element,frequency_hz,gain_db,phase_deg
1,roof,0,433920000,0.0,0.0
1,roof,1,433920000,-6.0206,-90.0
1,roof,2,433920000,20.0,180.0
"""
GAINS = [1, -0.5j, -10]


def load(tmp_path, text, encoding="utf-8"):
    (tmp_path / "cal.csv").write_bytes(text.encode(encoding))
    return load_calibration(tmp_path / "cal.csv")


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        PLAIN.replace(",", ";").replace(".", ","),
        PLAIN.replace(",", "\t").replace("\n", "\r\n"),
        PLAIN.replace(",", "   "),
        "sep=,\nSite roof, gain and phase\n\n" + PLAIN.replace("\n", ",,\n,,,\n"),
        "# " + PLAIN + "# measured in the rain\n",
        PLAIN.replace("-", "\u2212").replace("433920000", '"433,920,000"'),
        PLAIN.replace("433920000", "433.92 MHz").replace("-90.0", "-1.5707963 rad"),
        PLAIN + PLAIN.splitlines()[0],
        "Phase (°),Antenna,Site Name,Magnitude,Frequency [MHz],Note\n"
        "180,3,roof,10,433.92,new cable\n0,1,roof,1,433.92\n270,2,roof,.5,433.92\n",
        "site,element,frequency,gain,phase\n,-,[MHz],[dB],[rad]\n"
        "roof,0,433.92,0,0\nroof,1,433.92,-6.0206,-1.5707963\nroof,2,433.92,20,3.14159265",
        "site,freq,re0,im0,re1,im1,re2,im2\nroof,4.3392E+08,1,0,0,-0.5,-10,0",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_every_spelling_gives_the_same_gains(tmp_path, text, encoding):
    (name, calibration), *others = load(tmp_path, text, encoding).items()
    assert (name, calibration.frequency, others) == ("roof", pytest.approx(433.92e6), [])
    np.testing.assert_allclose(calibration.gains, GAINS, atol=1e-6)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "has no header"),
        (PLAIN.splitlines()[0], "has no rows"),
        (PLAIN.replace("1,roof", "3,roof"), "version 3.*upgrade"),
        (PLAIN.replace(".", ","), "line 2: .*decimal commas"),
        (PLAIN.replace("-90.0", "nan"), "line 3: under 'phase_deg', 'nan' is not a number"),
        (PLAIN.replace(",180.0", ""), "line 4: the value under 'phase_deg' is missing"),
        (PLAIN.replace("roof,2", "roof,1"), "line 4: element 1 of roof is on line 3 too"),
        (PLAIN.replace("roof,2", "roof,3"), "numbered 0 to 2"),
        (PLAIN.replace("phase_deg", "phsae_deg"), "did you mean 'phase'"),
        (PLAIN.replace("gain_db", "gain"), "unit of 'gain' is unclear"),
        (PLAIN.replace("_deg", "").replace("90.0", "1.57").replace("180", "3"), "phase_rad"),
        (PLAIN.replace("20.0", "-999"), "line 4: no working channel"),
        (PLAIN.replace("2,433920000", "2,868000000"), "needs one frequency"),
    ],
)
def test_a_mistake_is_refused_with_its_cause(tmp_path, text, message):
    with pytest.raises(DirectlocError, match=message):
        load(tmp_path, text)


def test_names_and_gains_survive_the_file_and_the_message(tmp_path):
    names = ["=1+1", 'a,"b";c', "#3", "'t Hof", "Süd", "007"]
    saved = {name: SiteCalibration(np.array(GAINS), 433.92e6) for name in names}
    saved["untuned"] = SiteCalibration(np.array(GAINS))
    save_calibration(tmp_path / "cal.csv", saved)
    assert ",=" not in (tmp_path / "cal.csv").read_text()
    for back in (
        load_calibration(tmp_path / "cal.csv"),
        calibrations_from_pmt(calibrations_to_pmt(saved)),
    ):
        assert list(back) == list(saved)
        for name, calibration in back.items():
            assert calibration.frequency == saved[name].frequency
            np.testing.assert_allclose(calibration.gains, GAINS, atol=1e-5)


@pytest.mark.parametrize(
    "record", [None, "go", {"version": 2}, {"version": 1, "sites": [{"name": "a", "gains": [0j]}]}]
)
def test_another_message_is_refused(record):
    with pytest.raises(DirectlocError):
        calibrations_from_pmt(pmt.to_pmt(record))


def test_use_at_another_frequency_warns():
    calibration = SiteCalibration(np.ones(3), 433.92e6)
    assert calibration.frequency_warning("roof", 434.0e6) is None
    assert "433.92 MHz but is used at 446 MHz" in calibration.frequency_warning("roof", 446e6)


LEARNT = """version,site,element,gain_db,phase_deg,heading_deg,heading_error_deg,\
scenario_heading_deg,coupling_real_0,coupling_imag_0,coupling_real_1,coupling_imag_1
2,roof,0,0,0,92.5,0.25,90,1,0,0.1,-0.2
2,roof,1,0,90,92.5,0.25,90,0,0.3,1,0
2,van,0,0,0,,,,,,,
"""


def test_coupling_and_heading_survive_the_file_and_the_message(tmp_path):
    loaded = load(tmp_path, LEARNT)
    save_calibration(tmp_path / "again.csv", loaded)
    message = calibrations_to_pmt(loaded)
    assert pmt.to_python(message)["version"] == 2
    for back in (loaded, load_calibration(tmp_path / "again.csv"), calibrations_from_pmt(message)):
        np.testing.assert_allclose(back["roof"].coupling, [[1, 0.1 - 0.2j], [0.3j, 1]])
        assert (back["roof"].heading, back["roof"].heading_error) == (92.5, 0.25)
        assert back["van"].is_only_gains


def test_gains_alone_are_still_written_as_version_1(tmp_path):
    gains = load(tmp_path, PLAIN)
    save_calibration(tmp_path / "cal.csv", gains)
    assert (tmp_path / "cal.csv").read_text().splitlines()[:2] == [
        PLAIN.splitlines()[0],
        "1,roof,0,433920000,0.0000,0.0000",
    ]
    assert pmt.to_python(calibrations_to_pmt(gains))["version"] == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LEARNT.replace("90,92.5", "90,93"), "several values of heading"),
        (LEARNT.replace("92.5", ""), "needs a heading"),
        (LEARNT.replace("0.1,-0.2", "0.1,"), "line 2: .*'coupling_imag_1' is missing"),
        (LEARNT.replace("coupling_imag_1", "note"), "coupling_real_0 to coupling_imag_1"),
        (LEARNT.replace("0,0.3,1,0", "0,0,0,0"), "no working array"),
    ],
)
def test_a_mistake_in_what_was_learnt_is_refused(tmp_path, text, message):
    with pytest.raises(DirectlocError, match=message):
        load(tmp_path, text)
