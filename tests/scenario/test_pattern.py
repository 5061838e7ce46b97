import numpy as np
import pytest
from calibration_scenes import RADIUS, SCENARIO, covariance, heard
from gnuradio.directloc import DirectlocError, Estimator, Scenario
from gnuradio.directloc.model.errors import DirectlocWarning
from gnuradio.directloc.model.site import Site, ring
from gnuradio.directloc.model.steering import site_response
from gnuradio.directloc.scenario.pattern_file import load_pattern
from scenes import CORNERS, FREQUENCY, WAVELENGTH

pytestmark = pytest.mark.filterwarnings("error")

RING = ring(5, RADIUS)
TURN = range(0, 360, 10)


def turntable(azimuth, elevation=0.0, radius=RADIUS):
    """Five outward-facing elements, element k at 72 k degrees clockwise from boresight."""
    off_axis = np.radians(azimuth - 72 * np.arange(5))
    facing = np.cos(off_axis) * np.cos(np.radians(elevation))
    coupling = np.exp(0.6j * np.sin(off_axis) + 0.5j * np.cos(2 * off_axis + elevation / 40))
    return (1 + 0.6 * facing) * coupling * np.exp(2j * np.pi * radius / WAVELENGTH * facing)


def write_pattern(path, response=turntable, azimuths=TURN, elevations=(0,)):
    lines = ["azimuth,elevation,element,real,imag"] + [
        f"{azimuth},{elevation},{element},{value.real},{value.imag}"
        for elevation in elevations
        for azimuth in azimuths
        for element, value in enumerate(response(azimuth, elevation))
    ]
    path.write_text("\n".join(lines))
    return path


def worst_mismatch(path, truth=turntable, elements=RING, elevation=0.0, azimuths=None):
    """The sine of the widest angle between true and interpolated response, off the table's rows."""
    site = Site(
        "roof", np.zeros(3), 25.0, elements, pattern=load_pattern(path, elements, WAVELENGTH)
    )
    worst = 0.0
    for azimuth in np.arange(-3.3, 360, 7.7) if azimuths is None else azimuths:
        ours, true = (
            site_response(site, [azimuth + 25, elevation], WAVELENGTH),
            truth(azimuth, elevation),
        )
        cosine = abs(np.vdot(ours, true)) / np.linalg.norm(ours) / np.linalg.norm(true)
        worst = max(worst, np.sqrt(max(1 - cosine**2, 0)))
    return worst


def test_a_pattern_is_right_between_its_rows(tmp_path):
    assert worst_mismatch(write_pattern(tmp_path / "p.csv")) < 1e-3


def test_a_wide_array_needs_no_finer_steps_than_a_small_one(tmp_path):
    def wide(azimuth, elevation):
        return turntable(azimuth, elevation, radius=5 * WAVELENGTH)

    path = write_pattern(tmp_path / "p.csv", wide, range(-180, 181, 20))
    assert worst_mismatch(path, wide, ring(5, 5 * WAVELENGTH)) < 3e-3


def test_the_phase_common_to_all_elements_may_jump_from_row_to_row(tmp_path):
    rng = np.random.default_rng(1)

    def drifting(azimuth, elevation):
        return turntable(azimuth, elevation) * np.exp(2j * np.pi * rng.random())

    path = write_pattern(tmp_path / "p.csv", drifting, elevations=(-10, 0, 15, 30, 40))
    assert worst_mismatch(path, elevation=22.4) < 3e-3


def test_beyond_the_measured_elevations_the_nearest_holds(tmp_path):
    pattern = load_pattern(write_pattern(tmp_path / "p.csv", elevations=(0, 20)), RING, WAVELENGTH)
    np.testing.assert_allclose(pattern.factors(10, [80, -30]), pattern.factors(370, [20, 0]))


def test_half_a_turn_serves_where_it_was_measured_and_warns(tmp_path):
    path = write_pattern(tmp_path / "p.csv", azimuths=range(-90, 91, 10))
    with pytest.warns(DirectlocWarning, match="nothing from azimuth 90 to 270"):
        assert worst_mismatch(path, azimuths=np.arange(-88, 88, 7.7)) < 0.01


def test_one_row_for_each_azimuth_with_its_own_frequency(tmp_path):
    titles = "".join(f";Gain {k} (dBi);Phase {k} [rad]" for k in range(1, 6))
    lines = ["Turntable run 3", "", f"Freq (MHz);Az (°){titles}"]
    for azimuth in range(0, 361, 10):
        cells = [f"{20 * np.log10(abs(x))};{np.angle(x)}" for x in turntable(azimuth)]
        lines.append(";".join([f"{FREQUENCY / 1e6}", str(azimuth), *cells]).replace(".", ","))
    path = tmp_path / "p.csv"
    path.write_text("\r\n".join(lines), encoding="utf-16")
    assert worst_mismatch(path) < 1e-3
    np.testing.assert_allclose(
        load_pattern(path, RING, None).table, load_pattern(path, RING, WAVELENGTH).table
    )
    with pytest.warns(DirectlocWarning, match="measured at 433.92 MHz but used at 542.4 MHz"):
        load_pattern(path, RING, WAVELENGTH * 0.8)


@pytest.mark.parametrize(
    ("mistaken", "cause"),
    [
        (lambda azimuth, _: turntable(-azimuth), "anticlockwise"),
        (lambda azimuth, _: turntable(azimuth).conj(), "opposite sign"),
        (lambda azimuth, _: turntable(azimuth, radius=0), "lacked the phase"),
    ],
)
def test_a_table_in_another_convention_is_named(tmp_path, mistaken, cause):
    with pytest.warns(DirectlocWarning, match=cause):
        load_pattern(write_pattern(tmp_path / "p.csv", mistaken), RING, WAVELENGTH)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("elevation", "elevaton", "did you mean 'elevation'"),
        ("\n10,0,3,", "\n11,0,3,", r"line 7: azimuth 10 has 4 of the 5 elements"),
        ("\n10,0,3,", "\n10,0,2,", r"line 10: line 9 has this direction and element too"),
        ("\n10,0,3,", "\n10,0,5,", r"has 6 elements .* it needs 5"),
        ("\n10,0,3,", "\n10,120,3,", r"line 10: impossible direction"),
    ],
)
def test_a_mistake_is_refused_with_its_place(tmp_path, old, new, message):
    path = write_pattern(tmp_path / "p.csv")
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(DirectlocError, match=message):
        load_pattern(path, RING, WAVELENGTH)


def test_patterned_sites_locate_rightly_where_ideal_elements_would_not(tmp_path):
    write_pattern(tmp_path / "ring.csv")
    truth, rng = np.array([113.0, -71.0, 0.0]), np.random.default_rng(0)
    bearings = [np.degrees(np.arctan2(*(truth - corner)[:2])) for corner in CORNERS]
    # Turned to face north, so that an azimuth in the table is a bearing.
    facing_north = SCENARIO.replace("heading: 90", "heading: 0")
    samples = heard(rng, np.concatenate([turntable(bearing) for bearing in bearings]))
    misses = []
    for text in (facing_north.replace("array:", "pattern: ring.csv, array:"), facing_north):
        (tmp_path / "sites.yaml").write_text(text)
        fix = Estimator(Scenario.load(tmp_path / "sites.yaml")).locate(covariance(samples), 4096)
        misses.append(np.linalg.norm(fix.sources[0].position - truth))
    assert misses[0] < 0.5 < 10 < misses[1]
