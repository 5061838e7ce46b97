"""Draws the map in a Qt widget, with pyqtgraph."""

import math
from collections.abc import Callable
from time import thread_time
from typing import Any

# pyqtgraph uses the Qt that is already loaded, and GNU Radio's windows are PyQt5's.
from PyQt5 import QtCore, QtGui, QtWidgets  # isort: skip
import pyqtgraph as pg

from ..model.scenario import Scenario
from .composition import MAX_CLOSE_UPS, compose, readout
from .shapes import (
    BACKGROUND_COLOUR,
    FAINT,
    GRID_COLOUR,
    Bounds,
    Label,
    Line,
    Marks,
    Panel,
    Picture,
    Text,
)

_SYMBOLS = {"dot": "o", "ring": "o", "triangle": "t1"}
_MIN_SIZE, _DEFAULT_WINDOW_SIZE = QtCore.QSize(760, 480), QtCore.QSize(1080, 820)
_WINDOW_MARGINS = QtCore.QSize(40, 40)
_MAX_CLOSE_UP_HEIGHT = 380
_LABEL_GAP = 5
_PIXELS_PER_TICK = {"bottom": 48, "left": 28}
_RESERVED_FRAMES = 10
"""An unused close-up keeps its space for this many frames, so that the others do not jump."""
_VIEW_MARGIN_FACTOR = 1.3
"""A view that follows a source is this many times wider than needed, so that it seldom moves."""


class LiveMap(QtWidgets.QFrame):
    """The whole widget: a headline, the main panel, close-ups, notes and a key."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__()
        self._scenario, self._is_new = scenario, True
        self.setObjectName("directloc_map")
        self.setStyleSheet(
            f"#directloc_map, #directloc_map QLabel {{ background: {BACKGROUND_COLOUR}; }}"
        )
        self.setMinimumSize(_MIN_SIZE)
        self.setSizePolicy(QtWidgets.QSizePolicy.Expanding, QtWidgets.QSizePolicy.Expanding)

        self.headline, self.cursor_readout = _TextLabel(), _TextLabel()
        font = self.headline.font()
        font.setBold(True)
        self.headline.setFont(font)
        self.cursor_readout.setAlignment(QtCore.Qt.AlignmentFlag.AlignRight)
        self.main = PanelView()
        self.main.scene().sigMouseMoved.connect(self._read_cursor)
        self.close_ups = [PanelView() for _ in range(MAX_CLOSE_UPS)]
        self._unused_frames = [_RESERVED_FRAMES] * MAX_CLOSE_UPS
        self.notes = _TextList(QtWidgets.QVBoxLayout(), wrap=True)
        self._key = _TextList(QtWidgets.QHBoxLayout(), wrap=False)
        self._lay_out()

        picture = compose(scenario, [])
        self.main.set_view(picture.main.bounds, home=True)
        self.display(picture)

    def display(self, picture: Picture) -> None:
        self.headline.display(picture.headline)
        self.notes.display(picture.notes)
        self._key.display(picture.key)
        self.main.display(picture.main)
        if self._scenario.search.follows:
            self.main.move_home(picture.main.bounds)
        for index, view in enumerate(self.close_ups):
            is_used = index < len(picture.close_ups)
            self._unused_frames[index] = 0 if is_used else self._unused_frames[index] + 1
            policy = view.sizePolicy()
            policy.setRetainSizeWhenHidden(self._unused_frames[index] < _RESERVED_FRAMES)
            view.setSizePolicy(policy)
            view.setVisible(is_used)
            if is_used:
                panel = picture.close_ups[index]
                view.display(panel)
                view.setTitle(f"Close-up of {panel.title} (m)", color=FAINT, size="9pt")
                view.follow(panel.bounds)

    def seconds_painting(self) -> float:
        """The CPU time that painting the last frame took, after `display` had returned."""
        return sum(view.seconds_painting for view in (self.main, *self.close_ups))

    def showEvent(self, event: QtGui.QShowEvent | None) -> None:
        # A flowgraph's window opens small, with scroll bars, so enlarge it when it is first shown.
        window, desktop = self.window(), QtWidgets.QApplication.desktop()
        assert window is not None and desktop is not None
        if self._is_new and window.size().expandedTo(_MIN_SIZE) != window.size():
            room = desktop.availableGeometry(window).size()
            wanted = window.size().expandedTo(_DEFAULT_WINDOW_SIZE)
            scrolled = window.findChild(QtWidgets.QScrollArea)
            if isinstance(scrolled, QtWidgets.QScrollArea) and (content := scrolled.widget()):
                wanted = wanted.expandedTo(content.minimumSizeHint() + _WINDOW_MARGINS)
            window.resize(wanted.boundedTo(room))
        self._is_new = False

    def _lay_out(self) -> None:
        beside = QtWidgets.QVBoxLayout()
        beside.addLayout(self.notes.layout)
        for view in self.close_ups:
            view.setMouseEnabled(False, False)
            view.getAxis("left").setWidth(48)
            view.setMaximumHeight(_MAX_CLOSE_UP_HEIGHT)
            view.hide()
            beside.addWidget(view, stretch=100)
        beside.addStretch(1)
        grid = QtWidgets.QGridLayout(self)
        grid.addWidget(self.headline, 0, 0)
        grid.addWidget(self.main, 1, 0)
        grid.addLayout(beside, 0, 1, 2, 1)
        footer = QtWidgets.QHBoxLayout()
        self._key.layout.setSpacing(16)
        footer.addLayout(self._key.layout)
        footer.addStretch()
        grid.addLayout(footer, 2, 0, 1, 2)
        grid.addWidget(self.cursor_readout, 3, 0, 1, 2)
        grid.setColumnStretch(0, 2)
        grid.setColumnStretch(1, 1)
        grid.setRowStretch(1, 1)

    def _read_cursor(self, scene_point: QtCore.QPointF) -> None:
        point = self.main.getViewBox().mapSceneToView(scene_point)
        self.cursor_readout.display(Text(readout(self._scenario, point.x(), point.y()), FAINT))


class PanelView(pg.PlotWidget):
    """Draws one Panel. Drag to pan, scroll to zoom, and double-click to return to the home view."""

    def __init__(self) -> None:
        axes = {edge: _Axis(edge) for edge in ("bottom", "left")}
        super().__init__(background=BACKGROUND_COLOUR, enableMenu=False, axisItems=axes)
        self.seconds_painting = 0.0
        self.setRenderHints(QtGui.QPainter.Antialiasing | QtGui.QPainter.SmoothPixmapTransform)
        self.setSizePolicy(QtWidgets.QSizePolicy.Ignored, QtWidgets.QSizePolicy.Ignored)
        self.setAspectLocked(True)
        self.disableAutoRange()
        self.hideButtons()
        for axis in axes.values():
            axis.setPen(GRID_COLOUR)
            axis.setTextPen(FAINT)
            axis.enableAutoSIPrefix(False)
        self._home: Bounds | None = None
        self._shown: Bounds | None = None
        self._moved_by_user = False
        self.getViewBox().sigRangeChangedManually.connect(self._on_user_move)
        self._axis_names: tuple[str, str] | None = ("", "")
        self._heat = pg.ImageItem(axisOrder="row-major")
        self.getViewBox().addItem(self._heat, ignoreBounds=True)
        self._lines = _ItemPool(self, QtWidgets.QGraphicsPathItem, _update_line, layer=1)
        self._marks = _ItemPool(self, pg.ScatterPlotItem, _update_marks, layer=2)
        self.labels = _ItemPool(self, pg.TextItem, _update_label, layer=3)

    def display(self, panel: Panel) -> None:
        if panel.axis_names != self._axis_names:
            self._axis_names = panel.axis_names
            for index, edge in enumerate(("bottom", "left")):
                if panel.axis_names:
                    self.setLabel(edge, panel.axis_names[index])
                else:
                    self.hideAxis(edge)
        self._heat.setVisible(panel.heat is not None)
        if panel.heat:
            self._heat.setImage(panel.heat.pixels, autoLevels=False)
            self._heat.setRect(_rectangle(panel.heat.bounds))
        self._lines.display(panel.lines)
        self._marks.display(panel.marks)
        self.labels.display(panel.labels)

    def set_view(self, bounds: Bounds, home: bool = False) -> None:
        self._shown = bounds
        self._home = bounds if home else self._home
        self.getViewBox().setRange(_rectangle(bounds), padding=0)

    def move_home(self, bounds: Bounds) -> None:
        """Sets the home view, and follows it unless the user has panned or zoomed away."""
        self._home = bounds
        if not self._moved_by_user and not _fits(self._shown, bounds):
            self.set_view(_widened(bounds))

    def follow(self, bounds: Bounds) -> None:
        if not _fits(self._shown, bounds, spare=0.2):
            self.set_view(_widened(bounds))

    def paintEvent(self, event: QtGui.QPaintEvent) -> None:
        started = thread_time()
        super().paintEvent(event)
        self.seconds_painting = thread_time() - started

    def mouseDoubleClickEvent(self, event: QtGui.QMouseEvent) -> None:
        self._moved_by_user = False
        if self._home:
            self.set_view(self._home)

    def _on_user_move(self, _axes: object) -> None:
        self._moved_by_user = True


def _fits(shown: Bounds | None, needed: Bounds, spare: float = 0.0) -> bool:
    """Whether `shown` covers `needed` without being far larger.

    A fraction `spare` of the width of `needed` may be cut off at each side.
    """
    if shown is None:
        return False
    view, wanted = _rectangle(shown), _rectangle(needed)
    margin = spare * wanted.width()
    core = wanted.adjusted(margin, margin, -margin, -margin)
    return view.contains(core) and view.width() <= 2 * _VIEW_MARGIN_FACTOR * wanted.width()


def _widened(bounds: Bounds) -> Bounds:
    box = _rectangle(bounds)
    x, y, half = box.center().x(), box.center().y(), _VIEW_MARGIN_FACTOR * box.width() / 2
    return x - half, x + half, y - half, y + half


class _Axis(pg.AxisItem):
    """An axis with ticks at multiples of 1, 2 or 5 times a power of ten."""

    def tickSpacing(self, low: float, high: float, pixels: float) -> list[tuple[float, float]]:
        """One level of ticks, all of them numbered."""
        least = abs(high - low) * _PIXELS_PER_TICK[self.orientation] / max(pixels, 1)
        if not 0 < least < math.inf:
            return []
        decade = 10.0 ** math.floor(math.log10(least))
        return [(next(step * decade for step in (1, 2, 5, 10, 20) if step * decade >= least), 0)]


class _ItemPool:
    """A pool of scene items of one kind. They are reused, as adding one costs more than drawing."""

    def __init__(
        self, view: PanelView, kind: type, update: Callable[[Any, Any], None], layer: int
    ) -> None:
        self._box, self._kind, self._update, self._layer = view.getViewBox(), kind, update, layer
        self.items: list[Any] = []

    def display(self, shapes: list[Any]) -> None:
        while len(self.items) < len(shapes):
            self.items.append(self._kind())
            self._box.addItem(self.items[-1], ignoreBounds=True)
            self.items[-1].setZValue(self._layer)
        for index, item in enumerate(self.items):
            item.setVisible(index < len(shapes))
            if index < len(shapes):
                self._update(item, shapes[index])


def _colour(name: str, opacity: float = 1.0) -> QtGui.QColor:
    colour = QtGui.QColor(name)
    colour.setAlphaF(opacity)
    return colour


def _rectangle(bounds: Bounds) -> QtCore.QRectF:
    left, right, bottom, top = bounds
    return QtCore.QRectF(left, bottom, right - left, top - bottom)


def _update_line(item: QtWidgets.QGraphicsPathItem, line: Line) -> None:
    item.setPath(pg.arrayToQPath(*line.points.astype(float).T, connect="finite"))
    item.setPen(pg.mkPen(_colour(line.colour, line.opacity), width=line.width))
    item.setBrush(pg.mkBrush(_colour(line.colour, line.fill) if line.fill else None))


def _update_marks(item: pg.ScatterPlotItem, marks: Marks) -> None:
    colour = _colour(marks.colour, marks.opacity)
    if marks.shape == "ring":
        pen, brush = pg.mkPen(colour, width=1.4), pg.mkBrush(None)
    else:
        pen, brush = pg.mkPen(BACKGROUND_COLOUR if marks.rim else None), pg.mkBrush(colour)
    item.setData(
        pos=marks.points, symbol=_SYMBOLS[marks.shape], size=marks.size, pen=pen, brush=brush
    )


def _update_label(item: pg.TextItem, label: Label) -> None:
    right, above = label.side
    if item.textItem.toPlainText() != label.text:
        document = item.textItem.document()
        document.setDocumentMargin(_LABEL_GAP + 2 * (not right))
        document.setDefaultTextOption(QtGui.QTextOption(QtCore.Qt.AlignmentFlag.AlignHCenter))
        item.setPlainText(label.text)
        item.setTextWidth(-1)
        item.setTextWidth(document.idealWidth())
    if item.color != _colour(label.colour):
        item.setColor(label.colour)
    item.setAnchor(((1 - right) / 2, (1 + above) / 2))
    item.setPos(*label.point)


class _TextLabel(QtWidgets.QLabel):
    """A label for one coloured Text. Only with `fit` does its text set its width."""

    def __init__(self, wrap: bool = False, fit: bool = False) -> None:
        super().__init__(" ")
        self.setTextFormat(QtCore.Qt.TextFormat.PlainText)
        self.setWordWrap(wrap)
        if not fit:
            # Otherwise text that changes at every fix would keep resizing the plots.
            self.setSizePolicy(QtWidgets.QSizePolicy.Ignored, QtWidgets.QSizePolicy.Preferred)
        self._colour = ""

    def display(self, text: Text) -> None:
        self.setText(text.text)
        if text.colour != self._colour:
            self._colour = text.colour
            self.setStyleSheet(f"color: {text.colour}")


class _TextList:
    """A row or column of labels, which are reused from frame to frame."""

    def __init__(self, layout: QtWidgets.QBoxLayout, wrap: bool) -> None:
        self.layout, self._wrap = layout, wrap
        self.labels: list[_TextLabel] = []

    def display(self, texts: list[Text]) -> None:
        while len(self.labels) < len(texts):
            self.labels.append(_TextLabel(wrap=self._wrap, fit=not self._wrap))
            self.layout.addWidget(self.labels[-1])
        for index, label in enumerate(self.labels):
            label.setVisible(index < len(texts))
            if index < len(texts):
                label.display(texts[index])
