import shutil

import numpy as np
import pytest
from flowgraphs import EXAMPLES, Inbox, compile_grc, qt_application, top_block_class, wait_until

FIRST, MOVED, SECOND = (113, -71, 0), (-50, -300, 0), (-240, 40, 0)
# The method, the other transmitters, and the metres or degrees that the median fix may be off.
SIMULATED = {
    "sim_single_source": ("ml", [], 8),
    "sim_coherent_multipath": ("ml", [SECOND], 8),
    "sim_music": ("music", [SECOND], 8),
    "sim_mvdr": ("mvdr", [SECOND], 8),
    "sim_tracking": ("ml", [SECOND], 8),
    "sim_wideband": ("ml", [], 2),
    "sim_single_antennas": ("ml", [], 2),
    "sim_direction_finding": ("ml", [], 2),
}
WINDOWS = 3


def point_of(source):
    return source.get("position") or (source["azimuth"],)


def error(fix, truth):
    """Of the transmitter that is located worst."""
    found = np.array([point_of(source) for source in fix["sources"]])
    if len(found) != len(truth):
        return np.inf
    return max(np.linalg.norm(found - point, axis=1).min() for point in truth)


def test_every_simulated_example_is_checked():
    by_themselves = {f"sim_{name}" for name in ("scanning", "memory", "car", "web_map", "keys")}
    assert {path.stem for path in EXAMPLES.glob("sim_*.grc")} == {*SIMULATED, *by_themselves}


@pytest.mark.parametrize("name", SIMULATED)
def test_the_fixes_are_true_and_follow_the_sliders(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    application = qt_application()
    method, others, tolerance = SIMULATED[name]
    top = top_block_class(compile_grc(EXAMPLES / f"{name}.grc", tmp_path))()
    inbox = Inbox()
    top.msg_connect(top.locator, "fixes", inbox, "in")
    top.throttle.set_sample_rate(100e3)

    def next_fixes():
        # Samples from before a move are still on their way to the locator.
        start = top.channel.nitems_written(0) + 8192
        wait_until(lambda: top.locator.covariance.nitems_read(0) > start)
        first = top.locator.covariance.nitems_written(0) + 1
        wait_until(lambda: sum(fix["window"] >= first for fix in list(inbox.messages)) >= WINDOWS)
        return inbox.messages[-WINDOWS:]

    finds_direction = hasattr(top, "set_azimuth")
    top.start()
    try:
        before = next_fixes()
        top.set_site_phase(120)
        top.set_snr_db(top.snr_db + 3)
        if finds_direction:
            top.set_azimuth(250)
        else:
            top.set_east(MOVED[0])
            top.set_north(MOVED[1])
        after = next_fixes()
    finally:
        top.stop()
        top.wait()

    places = [(65,), (250,)] if finds_direction else [FIRST, MOVED]
    for fixes, place in zip((before, after), places, strict=True):
        assert {fix["method"] for fix in fixes} == {method}
        assert np.median([error(fix, [place, *others]) for fix in fixes]) < tolerance

    top.show()
    headline = top.map_view.widget().headline
    wait_until(lambda: headline.text() != "No fix yet", application.processEvents)
    assert "window" in headline.text()
    top.hide()


def test_the_scanning_example_finds_its_three_signals(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    qt_application()
    top = top_block_class(compile_grc(EXAMPLES / "sim_scanning.grc", tmp_path))()
    inbox = Inbox()
    top.msg_connect(top.scanner, "fixes", inbox, "in")
    top.start()
    try:
        wait_until(lambda: any(fix["window"] > 6 for fix in list(inbox.messages)))
    finally:
        top.stop()
        top.wait()
    places = {433.945: FIRST, 433.908: SECOND, 433.888: (300, 220, 0)}
    fixes = [(round(fix["frequency"] / 1e6, 3), fix) for fix in inbox.messages]
    assert {megahertz for megahertz, _ in fixes} == places.keys()
    assert max(error(fix, [places[megahertz]]) for megahertz, fix in fixes) < 10


def test_grcc_finds_the_scenario_beside_a_copied_example_from_anywhere(tmp_path, monkeypatch):
    copy = tmp_path / "my examples"
    copy.mkdir()
    for file in ("sim_direction_finding.grc", "one_site.yaml"):
        shutil.copy(EXAMPLES / file, copy)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "out").mkdir()
    compile_grc("my examples/sim_direction_finding.grc", "out")
    qt_application()
    top = top_block_class(tmp_path / "out" / "sim_direction_finding.py")()
    assert top.locator.input_signature().min_streams() == 5
