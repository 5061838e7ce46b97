import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from fixes import fix_of
from flowgraphs import EXAMPLES, qt_application, wait_until
from gnuradio import directloc
from gnuradio.directloc.blocks import map_sink
from gnuradio.directloc.blocks.shared.messages import fix_to_pmt
from gnuradio.directloc.views.composition import compose
from gnuradio.directloc.views.live_map import LiveMap
from scenes import reference_scene

HELPERS = Path(__file__).parents[1] / "helpers"


@pytest.mark.skipif(not shutil.which("xvfb-run"), reason="needs xvfb-run")
def test_the_map_in_a_real_window(tmp_path):
    environment = os.environ | {
        "QT_QPA_PLATFORM": "xcb",
        "XDG_RUNTIME_DIR": str(tmp_path),
        "PYTHONPATH": os.pathsep.join([str(HELPERS), *sys.path]),
    }
    screen = ["xvfb-run", "-a", "-s", "-screen 0 1280x900x24"]
    command = [*screen, sys.executable, HELPERS / "drive_map.py"]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0 and "driven" in done.stdout, done.stdout + done.stderr


def test_an_old_fix_does_not_pass_for_a_new_one(monkeypatch):
    application, now = qt_application(), [100.0]
    monkeypatch.setattr(map_sink, "monotonic", lambda: now[0])
    sink = directloc.map_sink(reference_scene())
    widget = sink.widget()
    widget.show()
    sink._receive_fixes(fix_to_pmt(fix_of([(1, 2, 0)])))
    wait_until(lambda: widget.headline.text().startswith("1 source"), application.processEvents)
    now[0] += 30
    wait_until(lambda: widget.headline.text() == "No new fix for 30 s", application.processEvents)
    widget.close()


def test_a_source_that_has_gone_leaves_no_empty_close_up():
    application, scenario = qt_application(), reference_scene()
    widget = LiveMap(scenario)
    widget.show()

    def heights(*points):
        widget.display(compose(scenario, [fix_of(points)]))
        application.processEvents()
        return [view.height() for view in widget.close_ups if view.isVisible()]

    (alone,) = heights((1, 2, 0))
    assert len(heights((1, 2, 0), (90, 2, 0), (200, 2, 0))) == 3
    # The two that went keep their thirds for a while, in case they only flicker.
    assert heights((1, 2, 0)) == [pytest.approx(alone / 3, rel=0.1)]
    assert [heights((1, 2, 0)) for _ in range(12)][-1] == [alone]
    widget.close()


def test_the_map_goes_along_with_a_car_until_it_is_moved_by_hand():
    application, scenario = (
        qt_application(),
        directloc.Scenario.load(EXAMPLES / "hardware/car.yaml"),
    )
    widget = LiveMap(scenario)
    widget.show()
    box = widget.main.getViewBox()

    def shows_the_car_at(east):
        fix = fix_of([], scenario)
        fix.sites[0].position = [east, 0, 0]
        widget.display(compose(scenario, [fix]))
        application.processEvents()
        return box.viewRect().contains(east, 0)

    assert shows_the_car_at(20e3)
    box.sigRangeChangedManually.emit([True, True])
    assert not shows_the_car_at(90e3)
    widget.main.mouseDoubleClickEvent(None)
    assert shows_the_car_at(-90e3)
    widget.close()


def test_single_antennas_are_drawn_with_no_bearings():
    def drawn(scenario):
        fix = fix_of([(1, 2, 0)], scenario)
        for report in fix.sites:
            report.bearing_residuals = [0.0]
        picture = compose(scenario, [fix])
        points = sum(len(line.points) for line in picture.main.lines)
        return points, any("bearing" in entry.text for entry in picture.key)

    rings, single = (
        drawn(directloc.Scenario.load(EXAMPLES / f"{name}.yaml"))
        for name in ("four_sites", "single_antennas")
    )
    assert rings[1] and not single[1] and single[0] <= rings[0] - 2 * 4


def test_without_a_window_the_map_says_what_it_needs(monkeypatch):
    monkeypatch.setattr(map_sink.QtWidgets.QApplication, "instance", lambda: None)
    with pytest.raises(directloc.DirectlocError, match="QT GUI"):
        directloc.map_sink(reference_scene())
