import numpy as np
import pytest
from commands import SCENES, directloc, refusal
from gnuradio.directloc import cramer_rao_bound
from gnuradio.directloc.study.bound_map import bound_map
from scenes import CORNERS, reference_scene

ONE_SITE = """
version: 1
frequency: 433.92 MHz
sites: [{name: a, position: [0, 0, 0], heading: 0, array: {type: ula, elements: 4, spacing: 0.3}}]
search: %s
"""


def planned(tmp_path, scene, *options):
    table, picture = tmp_path / "plan.csv", tmp_path / "plan.png"
    ran = directloc("plan", scene, "--output", table, "--plot", picture, *options)
    assert ran.status == 0, ran
    assert picture.read_bytes().startswith(b"\x89PNG")
    return np.genfromtxt(table, delimiter=",", names=True), ran.out


def test_the_map_holds_the_known_figure(tmp_path):
    table, out = planned(tmp_path, SCENES / "reference.yaml", "--snr", 10, "--snapshots", 256)
    nearest = np.hypot(table["east"] - 113, table["north"] + 71).argmin()
    assert table["bound"][nearest] == pytest.approx(2.46, abs=0.01)
    assert f"{table['bound'].max():.3g} m" in out.splitlines()[-1]


def test_a_line_is_best_broadside(tmp_path):
    (tmp_path / "line.yaml").write_text(ONE_SITE % "{azimuth: [-80, 80]}")
    table, _ = planned(tmp_path, tmp_path / "line.yaml")
    level = table["bound"] * np.cos(np.radians(table["azimuth"]))
    assert level == pytest.approx(table["bound"].min(), rel=1e-3)


def test_the_snr_falls_with_distance():
    point = np.array([[113.0, -71, 0]])
    snr_db = 3 + 20 * np.log10(200 / np.linalg.norm(point - CORNERS, axis=1, keepdims=True))
    expected = np.trace(cramer_rao_bound(reference_scene(), point, snr_db, 100)[0]) ** 0.5
    assert bound_map(reference_scene(), point, 3, 100, 200) == pytest.approx([expected])


def test_what_the_sites_cannot_tell_is_said(tmp_path):
    (tmp_path / "line.yaml").write_text(ONE_SITE % "{azimuth: [-80, 80], elevation: [0, 60]}")
    assert "cannot tell azimuth and elevation" in refusal("plan", tmp_path / "line.yaml")
