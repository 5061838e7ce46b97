"""Small seeded versions of docs/accuracy.md. The limits allow for the few trials."""

import csv
import io

import numpy as np
import pytest
from commands import SCENES, directloc, refusal
from gnuradio.directloc.estimation.methods import METHODS
from gnuradio.directloc.study import trials

REFERENCE, UNEVEN = SCENES / "reference.yaml", SCENES / "uneven.yaml"
FIELD = SCENES / "field3.yaml"
COMPASS = """
version: 1
frequency: 433.92 MHz
sites: [{name: a, position: [0, 0, 0], heading: 40, array: {type: uca, elements: 5, radius: 0.28}}]
search: {azimuth: [0, 360]}
"""


@pytest.fixture
def evaluate(tmp_path):
    def rows(scene, options):
        table = tmp_path / "scores.csv"
        arguments = ("--jobs", 1, "--output", table, "--overwrite", *options.split())
        ran = directloc("evaluate", scene, *arguments)
        assert ran.status == 0, ran
        read = csv.DictReader(io.StringIO(table.read_text()))
        words = ("method", "refused")
        return [{k: v if k in words or not v else float(v) for k, v in r.items()} for r in read]

    return rows


@pytest.mark.parametrize(
    ("scene", "options"),
    [
        (REFERENCE, "--sources 1 --snr -10"),
        (UNEVEN, "--sources 1 --site-snr 20,0,-10,-5"),
        (UNEVEN, "--sources 2 --snr 5"),
        (REFERENCE, "--sources 3 --snr 5"),
        (REFERENCE, "--sources 2 --snr 15 --coherent"),
        (UNEVEN, "--sources 1 --snr 5 --position-error 10 --heading-error 1"),
    ],
    ids=lambda value: getattr(value, "stem", value),
)
def test_ml_is_near_the_bound_and_its_ellipse_holds(evaluate, scene, options):
    (ml,) = evaluate(scene, f"{options} --method ml --trials 40")
    assert 0.7 < ml["ratio"] < 1.3
    assert ml["lost"] <= 0.025
    assert ml["coverage"] >= 0.85
    assert ml["misleading"] == 0


def test_sources_are_counted_and_noise_gives_none(evaluate):
    options = "--snr 0 --snapshots 8192 --noise-spread 2 --auto-count --method ml --trials 8"
    rows = evaluate(UNEVEN, f"--sources 0:3:1 {options}")
    assert [(row["sources"], row["right_count"]) for row in rows] == [(n, 1) for n in range(4)]


def test_the_bound_follows_the_receivers(evaluate, tmp_path):
    (ideal,) = evaluate(REFERENCE, "--snr -8 --method ml --trials 30")
    for impairment in ("oversampling: 4", "common_clock: false"):
        (tmp_path / "scene.yaml").write_text(f"{REFERENCE.read_text()}  {impairment}\n")
        (impaired,) = evaluate(tmp_path / "scene.yaml", "--snr -8 --method ml --trials 30")
        assert impaired["bound"] > 1.2 * ideal["bound"], impairment
        assert 0.7 < impaired["ratio"] < 1.3, impairment


@pytest.mark.parametrize("options", ["--sources 2", "--frequency-offsets 0,200,400,600"])
def test_bands_turn_delays_into_accuracy(evaluate, options):
    wide = "--snr -5 --snapshots 8192 --bandwidth 2.4M --bands 64 --method ml --trials 10"
    bands, _, unsynced = evaluate(REFERENCE, f"{wide} {options}")
    assert (bands["method"], unsynced["method"]) == ("ml bands=64", "ml sync=none")
    assert 0.6 < bands["ratio"] < 1.6
    assert bands["rms_error"] < unsynced["rms_error"] / 3


def test_a_sweep_shows_every_method_and_those_that_refuse(evaluate, tmp_path):
    plot = tmp_path / "sweep.png"
    rows = evaluate(REFERENCE, f"--coherent --separation 300,100 --trials 1 --plot {plot}")
    assert [row["method"] for row in rows] == [*METHODS, "two-step", "two-step-weighted"] * 2
    near = {row["method"]: row for row in rows if row["separation"] == 100}
    assert "coherent" in near["music"]["refused"]
    assert near["music"]["rms_error"] == near["ml"]["refused"] == ""
    assert near["ml"]["bound"] > rows[0]["bound"]
    assert plot.read_bytes().startswith(b"\x89PNG")


def test_directions_are_scored_in_degrees_across_north(evaluate, tmp_path):
    (tmp_path / "compass.yaml").write_text(COMPASS)
    options = "--transmitter 0 --snr 0 --method ml --method two-step --trials 30"
    for row in evaluate(tmp_path / "compass.yaml", f"{options} --plot {tmp_path}/bars.svg"):
        assert row["bound"] == pytest.approx(0.34, abs=0.01)
        assert 0.7 < row["ratio"] < 1.3
    assert "the line is the bound, 0.34" in (tmp_path / "bars.svg").read_text()


def test_the_field_has_its_own_baselines_and_plot(evaluate, tmp_path):
    rows = evaluate(FIELD, f"--trials 1 --plot {tmp_path}/field.svg")
    assert [row["method"] for row in rows[-2:]] == ["robust-crossing", "posterior"]
    assert "90th percentile" in (tmp_path / "field.svg").read_text()
    assert list(rows[0])[18:] == [
        *("misleading", "refused", "median_error", "p90_error", "ellipse_radius", "windows")
    ]


def test_louder_echoes_cost_accuracy_and_widen_the_posteriors_ellipse(evaluate):
    options = "--method posterior --trials 20 --environment"
    (quiet,), (loud,) = (evaluate(FIELD, f"{options} {name}") for name in ("open", "suburb"))
    assert 2 * quiet["median_error"] < loud["median_error"] < loud["p90_error"]
    assert 1.5 * quiet["ellipse_radius"] < loud["ellipse_radius"]
    assert min(quiet["coverage"], loud["coverage"]) >= 0.85


@pytest.mark.parametrize(("flag", "alike"), [("--new-echoes", False), ("--same-echoes", True)])
def test_windows_come_in_order_with_new_or_the_same_echoes(evaluate, monkeypatch, flag, alike):
    calls, real = [], trials.Localizer.locate
    monkeypatch.setattr(trials.Localizer, "locate", lambda s, w: calls.append(w) or real(s, w))
    options = "--environment suburb --snr 40 --sample-rate 10240 --method ml --trials 2"
    evaluate(FIELD, f"{options} --windows 3 {flag}")
    assert [call.number for call in calls] == [0, 1, 2] * 2
    assert [call.time for call in calls] == pytest.approx([0.05, 0.15, 0.25] * 2)
    first, *later = (np.linalg.eigh(call.whole[:5, :5])[1][:, -1] for call in calls[:4])
    assert [abs(first.conj() @ each) > 0.999 for each in later] == [alike, alike, False]


@pytest.mark.parametrize(("option", "memory"), [("ALL", np.inf), ("250ms", 0.25)])
def test_no_trial_remembers_the_one_before(evaluate, monkeypatch, option, memory):
    events = []

    class Watched(trials.Localizer):
        def configure(self, settings):
            events.append(settings.memory)
            super().configure(settings)

        def forget(self):
            events.append("forget")

        def locate(self, window):
            events.append(window.number)
            return super().locate(window)

    monkeypatch.setattr(trials, "Localizer", Watched)
    evaluate(REFERENCE, f"--method ml --trials 2 --windows 2 --memory {option}")
    assert events == [memory, "forget", 0, 1, "forget", 0, 1]


def test_a_baseline_and_the_bound_gain_from_the_remembered_windows_only(evaluate):
    options = "--snr 0 --snapshots 256 --method two-step-weighted --trials 10 --windows 16"
    memories = ("", "--memory 4s", "--memory all")
    one, four, every = (evaluate(REFERENCE, f"{options} {memory}")[0] for memory in memories)
    assert [one["bound"] / row["bound"] for row in (four, every)] == pytest.approx([2, 4], 1e-3)
    assert every["rms_error"] < one["rms_error"] / 2


def test_the_result_depends_on_the_seed_and_not_on_the_cores(evaluate):
    options = "--sources 2 --snr 0,5 --method ml --trials 5"
    alone = evaluate(REFERENCE, options)
    assert evaluate(REFERENCE, f"{options} --jobs 3") == alone
    assert evaluate(REFERENCE, f"{options} --seed 1") != alone


def test_the_estimator_is_not_shown_the_truth(evaluate, monkeypatch):
    shown, real = [], trials.Localizer
    monkeypatch.setattr(trials, "Localizer", lambda *a, **k: shown.append(a[0]) or real(*a, **k))
    evaluate(REFERENCE, "--transmitter 1,2 --position-error 10 --method ml --trials 2")
    (scenario,) = shown
    assert scenario.simulation is None
    assert scenario.sites[0].position.tolist() == [-500, -500, 0]


@pytest.mark.parametrize(("bandwidth", "told"), [("25k", False), ("2.4M", True)])
def test_a_bound_that_needs_bands_says_so(bandwidth, told):
    ran = directloc("evaluate", REFERENCE, "--bandwidth", bandwidth, "--trials=1", "--method=ml")
    assert ("--bands" in ran.err) == told


def test_results_are_not_overwritten_unasked(tmp_path):
    (tmp_path / "old.csv").write_text("precious")
    assert "--overwrite" in refusal("evaluate", REFERENCE, "--output", tmp_path / "old.csv")
    assert (tmp_path / "old.csv").read_text() == "precious"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--snr 0:10", "FIRST:LAST:STEP"),
        ("--snr 0:10:-1", "FIRST:LAST:STEP"),
        ("--snapshots 1.5", "whole number"),
        ("--snr 0,5 --snapshots 8,9 --plot x.png", "one axis"),
        ("--plot x.gif", ".png"),
        ("--separation 50 --sources 1", "two or more"),
        ("--separation 5000", "do not fit"),
        ("--memory never", "--memory"),
        ("--new-echoes --change-every-samples 9", "give one"),
        ("--bands 64", "--bandwidth"),
        ("--bands 63 --bandwidth 1M", "even number"),
    ],
)
def test_mistakes_are_named(options, words):
    assert words in refusal("evaluate", REFERENCE, "--jobs", 1, *options.split())
