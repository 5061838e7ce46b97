"""Serves the web page that shows the map.

Browsers poll for the newest state, and nothing is queued for them. So a slow browser only sees
fewer states. Each state is cached briefly, and shared by all browsers.
"""

from __future__ import annotations

import asyncio
import gzip
import json
import math
import time
from typing import Any
from urllib.parse import quote

from aiohttp import web

from ...model.errors import DirectlocError
from ..plain_words import leading_signal
from ..replay import Replay
from ..situation import Situation
from .actions import PageActions, sent_number
from .guarded_server import GuardedServer, json_settings
from .state import PageState
from .tiles import OPENSTREETMAP, TileFile, Tiles, TileServer, streets_for_page

_STATE_SECONDS = 0.2
_SLEEP_RATIO = 4
"""After work, the server sleeps this many times as long, so that the locator gets the GIL."""


class PageServer(GuardedServer):
    """The HTTP server for the page's files, its state as JSON, its tiles and its controls."""

    def __init__(
        self, situation: Situation, address: str, tiles: Tiles | None = None, https: bool = False
    ) -> None:
        self.actions = PageActions()
        self._situation, self._tiles = situation, tiles
        self._state = PageState(situation.scenario)
        self._states: dict[tuple[int | None, float], tuple[float, bytes]] = {}
        self._state_lock, self._is_downloading = asyncio.Lock(), False
        streets = tiles or OPENSTREETMAP
        image_origin = streets.origin if isinstance(streets, TileServer) else ""
        super().__init__(address, https, "index.html", self.actions.controls, image_origin)

    def _add_routes(self, router: web.UrlDispatcher) -> None:
        router.add_get(r"/tiles/{z:[0-9]{1,2}}/{x:[0-9]{1,10}}/{y:[0-9]{1,10}}", self._send_tile)
        router.add_get("/log/{name}", self._send_download, allow_head=False)
        router.add_post("/tune", self._tune)
        router.add_post("/forget", self._forget)

    async def _send_state(self, request: web.Request) -> web.Response:
        try:
            signal = int(request.query["signal"]) if "signal" in request.query else None
        except ValueError:
            raise DirectlocError("signal must be a whole number") from None
        at = sent_number({"at": request.query.get("at", "inf")}, "at", 0, math.inf)
        asked = signal, at
        async with self._state_lock:
            began, cpu_start = time.monotonic(), time.thread_time()
            self._states = {n: kept for n, kept in self._states.items() if kept[0] > began}
            if asked not in self._states:
                packed = gzip.compress(json.dumps(self._state_for(*asked)).encode(), 1)
                self._states[asked] = time.monotonic() + _STATE_SECONDS, packed
                await asyncio.sleep(
                    min(_SLEEP_RATIO * (time.thread_time() - cpu_start), _STATE_SECONDS)
                )
            packed = self._states[asked][1]
        if "gzip" not in request.headers.get("Accept-Encoding", ""):
            return web.Response(body=gzip.decompress(packed), content_type="application/json")
        headers = {"Content-Encoding": "gzip"}
        return web.Response(body=packed, content_type="application/json", headers=headers)

    def _state_for(self, asked: int | None, at: float) -> dict[str, Any]:
        """With the details of the signal `asked`. A recording is shown as it was `at` seconds."""
        actions = self.actions
        replay = self._situation if isinstance(self._situation, Replay) else None
        snapshot = newest = self._situation.snapshot()
        if replay:
            snapshot = replay.snapshot_at(at)
        chosen = (signal for signal in snapshot.signals if signal.number == asked)
        if shown := next(chosen, None) or leading_signal(snapshot):
            self._situation.watch(shown.number)
        return self._state.of(snapshot, [shown]) | {
            "streets": streets_for_page(self._tiles),
            "tuning": actions.tuner.settings() if actions.tuner else None,
            "can_forget": actions.forget is not None,
            "controls": self._states_of_controls(),
            "replay": replay and {"length": replay.length, "is_complete": newest.has_ended},
            "downloads": [[name, each.label] for name, each in actions.downloads.items()],
        }

    async def _send_tile(self, request: web.Request) -> web.Response:
        tile_index = (int(request.match_info[axis]) for axis in "zxy")
        if not (
            tile := self._tiles.tile(*tile_index) if isinstance(self._tiles, TileFile) else None
        ):
            raise web.HTTPNotFound
        headers = {"Cache-Control": "private, max-age=600"}
        return web.Response(body=tile[0], content_type=tile[1], headers=headers)

    async def _send_download(self, request: web.Request) -> web.StreamResponse:
        name = request.match_info["name"]
        if name not in self.actions.downloads:
            raise web.HTTPNotFound
        if self._is_downloading:
            raise web.HTTPTooManyRequests(text="Another download is under way. Try again shortly.")
        self._is_downloading = True
        try:
            cpu_start, pieces = time.thread_time(), self.actions.downloads[name].pieces()
            attachment = f"attachment; filename*=UTF-8''{quote(name)}"
            response = web.StreamResponse(headers={"Content-Disposition": attachment})
            await response.prepare(request)
            for piece in pieces:
                await asyncio.sleep(_SLEEP_RATIO * (time.thread_time() - cpu_start))
                await response.write(piece)
                self._connections.renew(request.transport)
                cpu_start = time.thread_time()
            return response
        finally:
            self._is_downloading = False

    async def _tune(self, request: web.Request) -> web.Response:
        typed = await json_settings(request)
        if not (tuner := self.actions.tuner):
            raise DirectlocError("this command has no radios to tune")
        if unknown := typed.keys() - tuner.settings().keys():
            raise DirectlocError(f"there is no setting {min(unknown)!r}")
        await self._loop.run_in_executor(None, tuner.change, typed)
        return web.json_response(tuner.settings())

    async def _forget(self, request: web.Request) -> web.Response:
        await json_settings(request)
        if not self.actions.forget:
            raise DirectlocError("this command has no memory to clear")
        self.actions.forget()
        self._situation.clear_signals()
        return web.json_response({})
