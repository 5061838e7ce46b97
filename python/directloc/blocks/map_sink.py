"""The live map, as a block."""

from collections import deque
from time import monotonic, thread_time
from typing import Any

import pmt
from PyQt5 import QtCore, QtWidgets

from ..model.errors import DirectlocError
from ..model.fix import Fix
from ..model.surface import Surface
from ..views.composition import compose
from ..views.live_map import LiveMap
from ..views.shapes import FAULT, Text
from ..views.sources import NewestOfSignals
from .shared.message_block import MessageBlock, ScenarioOrPath, as_scenario, describe
from .shared.messages import fix_from_pmt, surface_from_pmt

_FRAME_SECONDS = 0.1
_PAUSE_PER_DRAWING_TIME = 5
"""The pause after a frame, as a multiple of its drawing time. It frees the GIL for other blocks."""
_STALE_SECONDS = 5.0
"""The map warns if no fix has come for this long, and for three times the last gap."""
_SIGNAL_HOLD_WINDOWS = 600
"""A scanned signal stays on the map for this many silent windows: a minute, at 0.1 s each."""
_MAX_QUEUED_FIXES = 256
"""The most fixes kept between two frames. A scan gives many in each window, and all are needed."""


class map_sink(MessageBlock):
    """Shows the messages on `fixes`, `surface` and `truth`. Put `widget()` in a Qt layout.

    The scheduler's thread only keeps the newest messages; the window's thread reads and draws them.
    trail: how many earlier fixes stay on the map.
    """

    def __init__(self, scenario: ScenarioOrPath, trail: int = 50) -> None:
        if QtWidgets.QApplication.instance() is None:
            raise DirectlocError(
                "the map needs a window; set the flowgraph's Generate Options to QT GUI, "
                "or make a QApplication first"
            )
        if trail < 0:
            raise DirectlocError(f"the map's trail is {trail}; it must be 0 fixes or more")
        super().__init__("map_sink")
        self._scenario = as_scenario(scenario)
        self._fixes: deque[Fix] = deque(maxlen=trail + 1)
        self._signals = NewestOfSignals()
        self._surface: Surface | None = None
        self._truth: list[list[float]] | None = None
        self._arrival_times: deque[float] = deque(maxlen=2)

        self._queues: dict[str, deque[Any]] = {}
        for port, length in (
            ("fixes", max(trail + 1, _MAX_QUEUED_FIXES)),
            ("surface", 1),
            ("truth", 1),
        ):
            self._queues[port] = deque(maxlen=length)
            self.listen(port, self._queues[port].append)

        self._widget = LiveMap(self._scenario)
        self._timer = QtCore.QTimer(self._widget)
        self._timer.timeout.connect(self._refresh)
        self._timer.start(round(1000 * _FRAME_SECONDS))

    def widget(self) -> LiveMap:
        return self._widget

    def set_trail(self, trail: int) -> None:
        self._fixes = deque(self._fixes, maxlen=max(trail, 0) + 1)

    def _refresh(self) -> None:
        if not self._widget.isVisible():
            return
        started = thread_time()
        try:
            if self._read_messages():
                fixes = self._signals.after(self._fixes, _SIGNAL_HOLD_WINDOWS)
                self._widget.display(compose(self._scenario, fixes, self._surface, self._truth))
            self._show_staleness()
        except Exception as fault:
            # PyQt ends the whole program at an exception in a slot.
            self.warn_throttled(describe(fault), topic="drawing")
            self._widget.headline.display(Text(describe(fault), FAULT))
            self._fixes.clear()
            self._signals = NewestOfSignals()
        drawing_seconds = thread_time() - started + self._widget.seconds_painting()
        self._timer.start(
            round(1000 * max(_FRAME_SECONDS, _PAUSE_PER_DRAWING_TIME * drawing_seconds))
        )

    def _read_messages(self) -> bool:
        """Empties the queues. Returns whether there is anything new to draw."""
        fixes, surfaces, truths = (
            [queue.popleft() for _ in range(len(queue))] for queue in self._queues.values()
        )
        if fixes:
            self._arrival_times.append(monotonic())
            is_scan = fix_from_pmt(fixes[-1]).signal is not None
            for fix in map(fix_from_pmt, fixes if is_scan else fixes[-(self._fixes.maxlen or 1) :]):
                self._fixes.append(fix)
                self._signals.add(fix)
            if not self._fixes[-1].sources:
                self._surface, surfaces = None, []
        if surfaces:
            self._surface = surface_from_pmt(surfaces[-1])
        if truths:
            self._truth = _points_of(truths[-1])
        return bool(fixes or surfaces or truths)

    def _show_staleness(self) -> None:
        """An old fix must not pass for the present one when a link or a radio has stopped."""
        if not self._arrival_times:
            return
        age, last_interval = (
            monotonic() - self._arrival_times[-1],
            self._arrival_times[-1] - self._arrival_times[0],
        )
        if age > max(_STALE_SECONDS, 3 * last_interval):
            self._widget.headline.display(Text(f"No new fix for {age:.0f} s", FAULT))


def _points_of(truth: Any) -> list[list[float]]:
    try:
        return [[float(value) for value in point] for point in pmt.to_python(truth)["points"]]
    except (IndexError, KeyError, TypeError, ValueError):
        raise DirectlocError(
            "a message on the 'truth' port has no points; connect it to an array channel's 'truth'"
        ) from None
