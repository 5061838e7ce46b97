"""Serves a flowgraph's fixes on a map in a browser."""

from threading import Lock
from typing import Any

from ..model.surface import Surface
from ..views.situation import Situation
from ..views.web.tiles import tiles_from
from .shared.message_block import MessageBlock, ScenarioOrPath, as_scenario
from .shared.messages import fix_from_pmt, surface_from_pmt
from .shared.page import Page
from .shared.scans import spectrum_from_pmt


class web_sink(MessageBlock):
    """Serves a web page that shows the messages on `fixes`, `surface` and `spectrum`.

    `address` is PORT or HOST:PORT. `tiles` is an MBTiles file, "osm" or a tile address.

    The page is served from the moment the block is made until the flowgraph stops.
    """

    def __init__(
        self,
        scenario: ScenarioOrPath,
        address: str = "8080",
        *,
        tiles: str = "",
        tile_credit: str = "",
    ) -> None:
        self._situation = Situation(as_scenario(scenario))
        self._tiles = tiles_from(str(tiles), tile_credit)
        self._page = Page(self._situation, address, self._tiles)
        super().__init__("web_sink")
        self._is_open, self._lock = True, Lock()
        self._surface: Any = None
        self.listen("fixes", self._show)
        self.listen("surface", self._keep_surface)
        self.listen("spectrum", self._show_spectrum)

    def url(self) -> str:
        """The page's address, with the real port if 0 was given, and its token if it needs one."""
        return self._page.access.urls()[0]

    def start(self) -> bool:
        with self._lock:
            if not self._is_open:
                self._page = Page(self._situation, self._page.access.address, self._tiles)
                self._is_open = True
        self.log.info(f"the map is at {' or '.join(self._page.access.urls())}")
        return super().start()

    def stop(self) -> bool:
        with self._lock:
            if self._is_open:
                self._is_open = False
                self._page.close()
        return super().stop()

    def _show(self, message: Any) -> None:
        fix = fix_from_pmt(message)
        # A surface arrives after its fix. In a scan the newest one would be another signal's.
        self._situation.add(fix, self._newest_surface if fix.signal is None else None)
        self._page.keep(fix)

    def _show_spectrum(self, pdu: Any) -> None:
        self._situation.add_spectrum(spectrum_from_pmt(pdu))

    def _keep_surface(self, message: Any) -> None:
        self._surface = message

    def _newest_surface(self) -> Surface | None:
        return None if self._surface is None else surface_from_pmt(self._surface)
