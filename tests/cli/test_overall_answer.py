import re

import numpy as np
import pytest
from commands import directloc
from gnuradio.directloc.views import pictures
from recorded import TRUTH, heard, write_scenario, write_sigmf


def overall(ran):
    assert ran.status == 0, ran.err
    *_, row = ran.err.splitlines()
    return [float(figure) for figure in re.findall(r"-?[\d.]+", row)]


def test_locate_ends_with_one_answer_that_is_better_than_a_window(tmp_path):
    recording = write_sigmf(tmp_path / "all", heard(16_000, snr_db=0))
    ran = directloc("locate", write_scenario(tmp_path), recording, "--snapshots", 1000)
    assert "Overall, from 16 windows" in ran.err
    _, east, north, _, semi_major, *_ = overall(ran)
    assert np.hypot(east - TRUTH[0], north - TRUTH[1]) < 1.5 * semi_major
    first = float(re.search(r"([\d.]+) x", ran.out)[1])
    assert semi_major == pytest.approx(first / 4, rel=0.3)


def test_a_source_that_moves_has_no_overall_place(tmp_path):
    samples = np.hstack([heard(1000, (east, 0, 0)) for east in range(-200, 200, 40)])
    arguments = [write_scenario(tmp_path), write_sigmf(tmp_path / "all", samples)]
    for memory in ([], ["--memory", "all"]):
        assert (
            "no source stood still"
            in directloc("locate", *arguments, "--snapshots", 1000, *memory).err
        )


def test_the_map_shows_the_overall_answer_and_the_truth(tmp_path, monkeypatch):
    drawn = []
    monkeypatch.setattr(pictures, "save_map", lambda *arguments: drawn.extend(arguments))
    scenario = write_scenario(tmp_path)
    directloc("simulate", scenario, tmp_path / "run", "--transmitter", "50,60")
    directloc("locate", scenario, tmp_path / "run", "--plot", tmp_path / "map.png")
    _, _, fixes, _, truth, title = drawn
    assert (len(fixes), truth, title) == (11, [[50, 60, 0]], "all 10 windows")
    assert fixes[-1].sources[0].ellipse.semi_major < fixes[0].sources[0].ellipse.semi_major / 2
