"""Run by test_map_sink.py on an X server: uses the live map as a person would."""

from dataclasses import replace

import numpy as np
import pmt
import pytest
from fixes import fix_of
from flowgraphs import wait_until
from gnuradio import blocks, directloc, gr
from gnuradio.directloc.blocks.shared.messages import fix_to_pmt
from gnuradio.directloc.model.geodesy import Origin
from gnuradio.directloc.views.shapes import SOURCE_COLOURS
from PyQt5 import QtCore, QtGui, QtTest, QtWidgets
from scenes import covariance_of, reference_scene, ring_sites

NAME = "<b>roof</b> &amp;"
HERE = (200.0, -100.0, 0.0)
first, *others = ring_sites()
scenario = reference_scene((replace(first, name=NAME), *others), origin=Origin(0, 0))

application = QtWidgets.QApplication(["map"])
assert application.platformName() == "xcb"
matrix = covariance_of(scenario, np.array([HERE]), 10, np.random.default_rng(0))
top = gr.top_block()
locator, sink = directloc.locator(scenario, snapshots=4096), directloc.map_sink(scenario)
throttle = blocks.throttle(8 * 400, 20)
top.connect(blocks.vector_source_c(matrix.flatten("F"), True, 400), throttle, locator)
for port in ("fixes", "surface"):
    top.msg_connect(locator, port, sink, port)
widget = sink.widget()
view, box = widget.main, widget.main.getViewBox()
widget.show()
assert QtTest.QTest.qWaitForWindowExposed(widget, 60_000)


def until(condition):
    wait_until(condition, application.processEvents)


def pixel_of(east, north):
    return view.mapFromScene(box.mapViewToScene(QtCore.QPointF(east, north)))


def colour_on_screen(east, north):
    screen = application.primaryScreen().grabWindow(widget.winId()).toImage()
    return screen.pixelColor(view.viewport().mapTo(widget, pixel_of(east, north)))


def width_in_metres():
    return box.viewRect().width()


# While the window's thread does nothing at all, the flowgraph runs on and the map takes its fixes.
top.start()
wait_until(lambda: locator.nitems_read(0) >= 3 and not sink.nmsgs(pmt.intern("fixes")))
assert widget.headline.text() == "No fix yet"

# The fix is on the screen where it belongs, and the heat is darker there than at its mirror image.
until(lambda: colour_on_screen(200, -100).name() == SOURCE_COLOURS[0])
until(lambda: colour_on_screen(200, -140).red() < colour_on_screen(-140, 200).red() - 20)
assert widget.headline.text().startswith("1 source")
assert widget.notes.labels[0].text().startswith("A  200.0")
assert view.labels.items[0].textItem.toPlainText().startswith(NAME)


def cursor_reads_its_place():
    for nudge in (1, 0):
        QtTest.QTest.mouseMove(view.viewport(), pixel_of(-333, 221) + QtCore.QPoint(nudge, 0))
        QtTest.QTest.qWait(30)
    return widget.cursor_readout.text()


until(cursor_reads_its_place)
lat, north, lon, west = widget.cursor_readout.text().replace("°", "").split()[:4]
assert (north, west) == ("N,", "W")
assert (float(lat), float(lon)) == pytest.approx((0.002, 0.003), abs=1e-4)

whole, at, still = width_in_metres(), QtCore.QPointF(pixel_of(0, 0)), QtCore.QPoint()
keys = QtCore.Qt.NoButton, QtCore.Qt.NoModifier
turn = QtGui.QWheelEvent(
    at, at, still, QtCore.QPoint(0, 600), *keys, QtCore.Qt.NoScrollPhase, False
)
application.sendEvent(view.viewport(), turn)
seen = widget.headline.text()
until(lambda: widget.headline.text() != seen)
assert width_in_metres() < 0.8 * whole, "the zoom must outlast the next fix"
QtTest.QTest.mouseDClick(view.viewport(), QtCore.Qt.LeftButton)
assert width_in_metres() == pytest.approx(whole, rel=0.05)

# A wrong message is shown and survived, and a site's name is never taken for markup.
top.stop()
top.wait()
sink._receive_truth(pmt.intern("nonsense"))
until(lambda: "'truth' port" in widget.headline.text())
fix = fix_of([HERE], scenario)
fix.sites[0].used, fix.sites[0].reason = False, "no link"
sink._receive_fixes(fix_to_pmt(fix))
until(lambda: any(label.text() == f"{NAME} is left out: no link" for label in widget.notes.labels))
assert all(
    label.textFormat() == QtCore.Qt.PlainText for label in widget.findChildren(QtWidgets.QLabel)
)
print("driven")
