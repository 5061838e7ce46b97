"""Logs, tables and plots under power cuts, full disks and runs that give nothing."""

import csv
import json
import os
import warnings
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from fixes import fix_of
from gnuradio import directloc
from gnuradio.directloc import DirectlocError
from gnuradio.directloc.blocks.shared.messages import fix_to_pmt
from gnuradio.directloc.cli.commands import init
from gnuradio.directloc.cli.destinations import OutputChoice
from gnuradio.directloc.model.calibration import SiteCalibration
from gnuradio.directloc.model.errors import DirectlocWarning
from gnuradio.directloc.model.whole_files import write_whole
from gnuradio.directloc.outputs import log_resuming
from gnuradio.directloc.outputs.csv_table import CsvTable
from gnuradio.directloc.outputs.fix_log import FixLog
from gnuradio.directloc.scenario.calibration_file import save_calibration
from gnuradio.directloc.views.saving import save_figure
from logs import disk_full_at, located, windows_in, write
from matplotlib.figure import Figure
from scenes import reference_scene

OLD = b"what an earlier run left\n"


@pytest.fixture(params=["log.jsonl", "log.csv", "log.geojson", "log.txt"])
def path(request, tmp_path):
    return tmp_path / request.param


def point(window):
    """A short fix of one record in every format."""
    fix = located(window)
    fix.sources[0].ellipse = None
    return fix


def records_in(path):
    """The window of each record, by readers that refuse a torn one."""
    text = path.read_text(encoding="utf-8")
    assert "\0" not in text and text.endswith("\n")
    if path.suffix == ".geojson":
        return [feature["properties"]["window"] for feature in json.loads(text)["features"]]
    if path.suffix == ".txt":
        rows = [line.split() for line in text.splitlines() if not line.startswith(("#", "window"))]
        assert all(row[-2:] == ["time", "1"] and row[0] in "0123456789" for row in rows)
        return [int(row[0]) for row in rows]
    if path.suffix == ".csv":
        assert {len(row) for row in csv.reader(text.splitlines(), strict=True)} == {30}
    return windows_in(path)


def append_after(damaged, path):
    path.write_bytes(damaged)
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        write(path, point(9), if_exists="append")
    return " ".join(str(each.message) for each in said)


def lines_of_records(whole, path):
    """Where each of a log's records begins and ends."""
    spans, at = [], 0
    for line in whole.splitlines(keepends=True):
        if b"48.1" in line:
            spans.append((at, at + len(line)))
        at += len(line)
    assert len(spans) == len(records_in(path))
    return spans


@pytest.mark.parametrize("zeros", [0, 700])
def test_a_log_cut_anywhere_keeps_its_whole_records_and_is_added_to(path, zeros):
    whole = write(path, *map(point, range(3))).read_bytes()
    spans = lines_of_records(whole, path)
    near_breaks = {end + step for _, end in spans for step in range(-3, 4)}
    for cut in sorted({*range(1, 9), *range(1, len(whole), 41), *near_breaks}):
        said = append_after(whole[:cut] + bytes(zeros), path)
        *kept, added = records_in(path)
        assert added == 9 and kept == list(range(len(kept)))
        surely, at_most = (sum(end - slack <= cut for _, end in spans) for slack in (0, 2))
        assert surely <= len(kept) <= at_most, cut
        assert str(path) in said or (not zeros and whole[:cut].endswith(b"\n"))


@pytest.mark.parametrize("tail_bytes", [2**22, 1600])
def test_records_on_both_sides_of_a_block_that_never_reached_the_disk_are_kept(
    path, tail_bytes, monkeypatch
):
    monkeypatch.setattr(log_resuming, "_TAIL_BYTES", tail_bytes)
    whole = write(path, *map(point, range(9))).read_bytes()
    begins, _ = lines_of_records(whole, path)[7]
    assert "torn" in append_after(whole[: begins + 20] + bytes(30) + whole[begins + 50 :], path)
    assert records_in(path) == [0, 1, 2, 3, 4, 5, 6, 8, 9]


def test_a_mutated_log_is_refused_untouched_or_loses_no_whole_line(path):
    whole, rng = write(path, *map(point, range(4))).read_bytes(), np.random.default_rng(0)
    records = [whole[a:b].rstrip(b",\n") for a, b in lines_of_records(whole, path)]
    outcomes = set()
    for _ in range(120):
        damaged = whole
        for _ in range(rng.integers(1, 4)):
            at, count = round(len(damaged) * rng.random() ** 2), rng.integers(1, 300)
            put = [b"", bytes(count), rng.bytes(count), b"\n", b"[" * 3000, b'"', damaged[:count]]
            rest = damaged[at + rng.choice([0, count, len(whole)]) :]
            damaged = damaged[:at] + put[rng.integers(len(put))] + rest
        try:
            append_after(damaged, path)
        except DirectlocError as refusal:
            assert str(path) in str(refusal) and path.read_bytes() == damaged
            outcomes.add("refused")
            continue
        outcomes.add("added to")
        before, after = damaged.split(b"\n")[:-1], path.read_bytes().split(b"\n")
        intact = {line.rstrip(b",") for line in before} & set(records)
        assert intact <= {line.rstrip(b",") for line in after}
    assert outcomes == {"refused", "added to"}


@pytest.mark.parametrize("indent", [None, 1])
def test_geojson_that_another_program_laid_out_is_not_taken_for_torn(tmp_path, indent):
    path = write(tmp_path / "log.geojson", point(0))
    start, _ = path.read_text().split("\n", 1)
    features = json.dumps(json.loads(path.read_text())["features"], indent=indent)
    path.write_text(laid_out := start + features[1:] + "}")
    with pytest.raises(DirectlocError, match="nothing can be added"):
        FixLog(path, if_exists="append")
    assert path.read_text() == laid_out


def test_overwriting_waits_for_something_to_write(path):
    path.write_bytes(OLD)
    with pytest.warns(DirectlocWarning, match="still holds the earlier run"):
        write(path, *[fix_of([])] * (path.suffix == ".geojson"), if_exists="overwrite")
    assert path.read_bytes() == OLD
    assert records_in(write(path, point(1), point(2), if_exists="overwrite")) == [1, 2]


@pytest.mark.filterwarnings("ignore:nothing was written")
def test_a_sink_that_is_restarted_before_its_first_fix_still_overwrites(path):
    path.write_bytes(OLD)
    sink = directloc.fix_sink(path, if_exists="overwrite")
    for window in (1, 2):
        sink.stop()
        sink._receive_fixes(fix_to_pmt(point(window)))
    sink.stop()
    assert records_in(path) == [1, 2]


def test_the_empty_log_of_a_run_that_gave_nothing_does_not_bar_the_next(path):
    assert records_in(write(write(path), point(1))) == [1]


def write_table(path):
    with closing(CsvTable(path)) as table:
        table.write([{"snr": 0.5 * n} for n in range(50)])


WRITERS = {
    "log.jsonl": lambda path: write(path, point(0), if_exists="overwrite"),
    "log.csv": lambda path: write(path, point(0), if_exists="overwrite"),
    "log.geojson": lambda path: write(path, point(0), if_exists="overwrite"),
    "log.txt": lambda path: write(path, point(0), if_exists="overwrite"),
    "study.csv": write_table,
    "map.svg": lambda path: save_figure(Figure(), path),
    "sites.yaml": lambda path: CliRunner().invoke(
        init.command, [str(path), "--overwrite"], catch_exceptions=False
    ),
}


@pytest.mark.filterwarnings("ignore:nothing was written")
@pytest.mark.parametrize("name", WRITERS)
def test_a_full_disk_spares_the_old_file_and_is_named(name, tmp_path):
    path = tmp_path / name
    path.write_bytes(OLD)
    with pytest.raises(DirectlocError, match=f"cannot write {path}: "), disk_full_at(50):
        WRITERS[name](path)
    assert (path.read_bytes(), list(tmp_path.iterdir())) == (OLD, [path])


@pytest.mark.parametrize("name", ["0-roof.sigmf-data", "frame.IQF", "ch0.cs16", "sites.yaml"])
def test_fixes_never_replace_a_recording_or_a_scenario(name, tmp_path):
    (tmp_path / name).write_bytes(OLD)
    choice = OutputChoice(format="jsonl", output=tmp_path / name, overwrite=True)
    with pytest.raises(DirectlocError, match="not replaced"), choice.open(reference_scene()):
        pass
    assert (tmp_path / name).read_bytes() == OLD


def test_a_full_disk_spares_the_old_calibration(tmp_path):
    path = tmp_path / "gains.csv"
    path.write_bytes(OLD)
    with pytest.raises(DirectlocError, match=f"cannot write {path}: .*make room"), disk_full_at(50):
        save_calibration(path, {"roof": SiteCalibration(np.ones(5, complex), 1e8)})
    assert (path.read_bytes(), list(tmp_path.iterdir())) == (OLD, [path])


@pytest.mark.parametrize("name", WRITERS)
def test_a_device_that_takes_nothing_is_named(name, tmp_path):
    (tmp_path / name).symlink_to("/dev/full")
    with pytest.raises(DirectlocError, match=f"{name}: No space left"):
        WRITERS[name](tmp_path / name)
    assert Path("/dev/full").is_char_device()


def test_a_disk_too_full_for_the_log_and_the_map_names_both(tmp_path):
    choice = OutputChoice(output=tmp_path / "log.jsonl", plot=tmp_path / "map.png")
    scenario = reference_scene()
    with (
        pytest.warns(DirectlocWarning, match=r"map\.png"),
        pytest.raises(DirectlocError, match=r"log\.jsonl"),
        disk_full_at(1000),
        choice.open(scenario) as outputs,
    ):
        for window in range(9):
            outputs.write(fix_of([(1, 2, 0)], scenario, window=window))
    assert windows_in(tmp_path / "log.jsonl") == [0]


def test_a_plot_that_fails_half_way_spares_the_old_one(tmp_path):
    figure, path = Figure(), tmp_path / "map.svg"
    figure.text(0, 0, r"$\nosuchsymbol$")
    path.write_bytes(OLD)
    with pytest.raises(ValueError, match="nosuchsymbol"):
        save_figure(figure, path)
    assert path.read_bytes() == OLD


def test_a_table_that_fills_the_disk_keeps_its_whole_rows(tmp_path):
    with closing(CsvTable(tmp_path / "study.csv")) as table:
        table.write([{"snr": 1.5, "rms": None}])
        with pytest.raises(DirectlocError, match=r"study\.csv"), disk_full_at(16):
            table.write([{"snr": 2.5, "rms": 0.25}])
    assert (tmp_path / "study.csv").read_text() == "snr,rms\n1.5,\n"


@pytest.mark.parametrize("folder_mode", [0o700, 0o500])
def test_a_replaced_file_keeps_its_link_and_its_permissions(tmp_path, folder_mode):
    real, link = tmp_path / "real", tmp_path / "link"
    real.write_bytes(OLD)
    real.chmod(0o640)
    link.symlink_to(real)
    tmp_path.chmod(folder_mode)
    write_whole(link, b"new")
    tmp_path.chmod(0o700)
    assert (link.is_symlink(), real.read_bytes(), real.stat().st_mode % 0o1000) == (
        True,
        b"new",
        0o640,
    )


@pytest.mark.skipif(os.geteuid() == 0, reason="root may write anything")
def test_a_write_protected_file_is_not_replaced(tmp_path):
    (tmp_path / "map").write_bytes(OLD)
    (tmp_path / "map").chmod(0o444)
    with pytest.raises(DirectlocError, match="Permission denied"):
        write_whole(tmp_path / "map", b"new")
