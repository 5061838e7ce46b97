"""How `locate` takes recordings as they come: out of step, raw, spoilt or out of order."""

import json
import re

import numpy as np
import pytest
from commands import directloc, located, refusal
from radio_field import left_out
from recorded import (
    HERTZ,
    NOON,
    PLACES,
    at_microsecond,
    errors,
    heard,
    write_scenario,
    write_sigmf,
    write_sites,
)


@pytest.fixture
def scenario(tmp_path):
    return write_scenario(tmp_path)


def test_sites_that_start_apart_and_lose_samples_stay_coherent(scenario, tmp_path):
    roof, mast, van = np.split(heard(7000), 3)
    gap = [at_microsecond(400, global_index=0), {"sample_start": 2700, "global_index": 3477}]
    paths = [
        write_sigmf(tmp_path / name, samples, captures, sample_rate=1e6)
        for name, samples, captures in [
            ("roof", roof, [at_microsecond(0)]),
            ("mast", np.delete(mast, np.s_[3100:3877], axis=1)[:, 400:], gap),
            ("van", van[:, 1000:], [at_microsecond(1000)]),
        ]
    ]
    fixes, err = located(scenario, *paths, "--snapshots", 1000)
    middles = [round((fix["time"] - NOON) * 1e6) for fix in fixes]
    assert middles == [1500, 2500, 4377, 5377, 6377]
    assert {fix["sync"] for fix in fixes} == {"time"} and errors(fixes).max() < 5
    assert "777 in 1 gap(s)" in err and "1777 of" in err and "100 samples before gaps" in err


@pytest.mark.parametrize("options", [[], ["--bands", 8]], ids=["narrow", "bands"])
def test_a_site_that_lacks_a_long_time_is_left_out_and_comes_back(scenario, tmp_path, options):
    roof, mast, van = np.split(heard(35_000), 3)

    def at(sample, **more):
        return at_microsecond(sample * 100, frequency=HERTZ) | more

    retuned = [
        at(0),
        at(20_000, sample_start=20_000, frequency=315e6),
        at(25_000, sample_start=25_000),
    ]
    gap = [at(0), at(15_000, sample_start=10_000)]
    paths = [
        write_sigmf(tmp_path / name, samples, captures, sample_rate=1e4)
        for name, samples, captures in [
            ("roof", roof[:, 5000:], [at(5000)]),
            ("mast", np.delete(mast, np.s_[10_000:15_000], axis=1), gap),
            ("van", van[:, :30_000], retuned),
        ]
    ]
    fixes, err = located(scenario, *paths, "--snapshots", 5000, *options)
    assert [left_out(fix) for fix in fixes] == [
        {"roof": "its recording starts later"},
        {},
        {"mast": "its recording has a gap, or calibration signal, here"},
        {},
        {"van": "it is tuned to 315 MHz, and the others to 433.92 MHz"},
        {},
        {"van": "its recording has ended"},
    ]
    assert [fix["time"] - NOON for fix in fixes] == pytest.approx(0.25 + np.arange(7) / 2)
    assert {fix["sync"] for fix in fixes} == {"time"} and errors(fixes).max() < 5
    assert f"frequency: 5000 of {paths[2]}\n" in err


def test_an_empty_recording_is_left_out_but_a_lone_site_gives_no_fix(scenario, tmp_path):
    roof, mast, van = np.split(heard(10_000), 3)
    paths = [
        write_sigmf(tmp_path / name, samples)
        for name, samples in [("roof", roof[:, :0]), ("mast", mast[:, :5000]), ("van", van)]
    ]
    (fix,), err = located(scenario, *paths, "--snapshots", 5000)
    assert left_out(fix) == {"roof": "its recording is empty"} and errors([fix]) < 5
    assert f"5000 of {paths[2]}" in err and f"no samples are in {paths[0]}" in err


def test_separate_krakens_with_coarse_stamps_and_lost_frames(scenario, tmp_path):
    paths = []
    for index, (name, starts) in enumerate(zip(PLACES, [(0, 4), (1, 6), (1, 5)], strict=True)):
        own_clock = np.split(heard(19_200, seed=index), 3)[index]
        captures = [
            {"sample_start": 9600 * frame, "datetime": f"2026-01-01T12:00:00.{start:03d}Z"}
            for frame, start in enumerate(starts)
        ]
        paths.append(write_sigmf(tmp_path / name, own_clock, captures, sample_rate=2.4e6))
    fixes, _ = located(scenario, *paths, "--snapshots", 2400)
    assert [round((fix["time"] - NOON) * 1e3, 1) for fix in fixes] == [1.5, 2.5, 3.5, 4.5, 6.5, 7.5]
    assert {fix["sync"] for fix in fixes} == {"none"} and errors(fixes).max() < 5


def test_the_steering_follows_a_retune_which_is_named(scenario, tmp_path):
    samples = np.hstack([heard(1500), heard(1000, frequency=315e6)])
    captures = [{"frequency": HERTZ}, {"sample_start": 1500, "frequency": 315e6}]
    path = write_sigmf(tmp_path / "a", samples, captures)
    fixes, err = located(scenario, path, "--snapshots", 1000)
    assert [fix["sources"][0]["snr_db"] for fix in fixes] == pytest.approx([20, 20], abs=1)
    assert errors(fixes).max() < 5
    assert "315 MHz, but the scenario says 433.92 MHz" in err


def test_a_raw_file_needs_its_frequency_from_somewhere(tmp_path):
    scenario = write_scenario(tmp_path, frequency="")
    heard(1000).T.astype(np.complex64).tofile(tmp_path / "a.cfile")
    assert "--frequency" in directloc("locate", scenario, tmp_path / "a.cfile").err
    assert errors(located(scenario, tmp_path / "a.cfile", "--frequency", "433.92MHz")[0]) < 5


@pytest.mark.parametrize(
    ("dtype", "scale", "zero"), [("u1", 1, 127.5), ("i1", 1, 0), ("<i2", 100, 0), ("<f8", 1, 0)]
)
def test_a_raw_file_of_another_type_is_refused(scenario, tmp_path, dtype, scale, zero):
    (heard(500).T.copy().view(float) * scale + zero).astype(dtype).tofile(tmp_path / "a.bin")
    assert "end its name with their type" in refusal("locate", scenario, tmp_path / "a.bin")


@pytest.mark.parametrize("scale", [1e-9, 2e9])
def test_a_raw_file_may_have_any_level_and_begin_with_faults(scenario, tmp_path, scale):
    samples = scale * heard(1000)
    samples[:, :50], samples[:, 50:100] = 0, np.nan
    samples.T.astype("<c8").tofile(tmp_path / "a.bin")
    fixes, _ = located(scenario, tmp_path / "a.bin", "--snapshots", 500)
    assert fixes[0]["status"] == "bad-input" and errors(fixes[1:]) < 5


def test_removing_the_mean_removes_a_dc_spike(scenario, tmp_path):
    path = write_sigmf(tmp_path / "a", heard(1000) + 3 * heard(1, (-300, 200, 0), snr_db=40))
    assert errors(located(scenario, path)[0]) > 100
    assert errors(located(scenario, path, "--remove-mean")[0]) < 5


def test_a_dc_spike_is_named_with_its_remedy(scenario, tmp_path):
    samples = heard(8000, snr_db=0)
    assert located(scenario, write_sigmf(tmp_path / "clean", samples))[1] == ""
    samples[4:8] += np.sqrt(2)
    path = write_sigmf(tmp_path / "spiked", samples)
    assert re.search(
        r"(49|50|51)% of the power at site mast .* --remove-mean", located(scenario, path)[1]
    )
    assert located(scenario, path, "--remove-mean")[1] == ""


def test_oversampling_in_the_metadata_widens_the_ellipse(scenario, tmp_path):
    def semi_major(oversampling):
        path = write_sigmf(tmp_path / "a", heard(4000), **{"directloc:oversampling": oversampling})
        return located(scenario, path)[0][0]["sources"][0]["ellipse"]["semi_major"]

    assert semi_major(4) / semi_major(1) == pytest.approx(2, rel=0.2)


def test_the_files_of_a_folder_go_to_the_sites_that_they_are_named_after(scenario, tmp_path):
    samples = heard(500)
    for folder in ("sites", "channels"):
        (tmp_path / folder).mkdir()
    write_sites(tmp_path / "sites", samples)
    for at, row in enumerate(samples):
        write_sigmf(tmp_path / "channels" / f"{[*PLACES][at // 4].upper()}_{at % 4}", row)
    for folder in ("sites", "channels"):
        fixes, err = located(scenario, tmp_path / folder)
        assert errors(fixes).max() < 5 and "order" not in err


def test_a_pattern_may_name_a_collection_beside_its_recordings(scenario, tmp_path):
    write_sites(tmp_path, heard(500))
    collection = {"core:version": "1.2.0", "core:streams": [{"name": name} for name in PLACES]}
    (tmp_path / "run.sigmf-collection").write_text(json.dumps({"collection": collection}))
    fixes, _ = located(scenario, *sorted(tmp_path.glob("*.sigmf*")))
    assert errors(fixes).max() < 5


def test_recordings_out_of_order_are_noticed(scenario, tmp_path):
    _, err = located(scenario, *sorted(write_sites(tmp_path, heard(500))))
    assert "site roof gets the recording mast" in err
