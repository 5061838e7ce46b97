"""Serves the web page that shows the map, from a thread of its own.

Browsers poll for the newest state, and nothing is queued for them. So a slow browser only sees
fewer states. Each state is cached briefly, and shared by all browsers.
"""

from __future__ import annotations

import asyncio
import gzip
import json
import logging
import threading
import time
from collections.abc import Callable, Coroutine
from pathlib import PurePath
from typing import Any
from urllib.parse import quote

from aiohttp import web

from ...model.errors import DirectlocError, warn
from ..plain_words import leading_signal
from ..situation import Situation
from .access import Access, host_and_port, listen_on
from .actions import PageActions
from .connections import Connections
from .files import MEDIA_TYPES, page_files
from .state import PageState
from .tiles import OPENSTREETMAP, TileFile, Tiles, TileServer, streets_for_page

MAX_BODY_BYTES = 1024
_STATE_SECONDS = 0.2
_SLEEP_RATIO = 4
"""After work, the server sleeps this many times as long, so that the locator gets the GIL."""
_CLOSING_SECONDS = 2.0
_COOKIE_SECONDS = 365 * 86400


class PageServer:
    """The HTTP server for the page's files, its state as JSON, its tiles and its controls.

    It listens as soon as it is made, so that a port in use is refused before anything runs.
    """

    def __init__(self, situation: Situation, address: str, tiles: Tiles | None = None) -> None:
        self.actions = PageActions()
        self._situation, self._tiles, self._files = situation, tiles, page_files()
        self._state = PageState(situation.scenario)
        self._states: dict[int | None, tuple[float, bytes]] = {}
        self._is_downloading = False
        host, port = host_and_port(address)
        listener = listen_on(host, port)
        self.access = Access(host, *listener.getsockname()[:2])
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        self._call(self._open(listener)).result()

    def close(self) -> None:
        try:
            self._call(self._close()).result(_CLOSING_SECONDS)
        finally:
            self._loop.call_soon_threadsafe(self._loop.stop)
            self._thread.join()
            self._loop.close()

    def _call(self, work: Coroutine[Any, Any, None]) -> Any:
        return asyncio.run_coroutine_threadsafe(work, self._loop)

    async def _open(self, listener: Any) -> None:
        app = web.Application(middlewares=[self._guard], client_max_size=MAX_BODY_BYTES)
        app.on_response_prepare.append(self._add_headers)
        app.router.add_get("/state", self._send_state)
        app.router.add_get(
            r"/tiles/{z:[0-9]{1,2}}/{x:[0-9]{1,10}}/{y:[0-9]{1,10}}", self._send_tile
        )
        app.router.add_get("/log/{name}", self._send_download, allow_head=False)
        app.router.add_post("/tune", self._tune)
        app.router.add_post("/forget", self._forget)
        app.router.add_get("/{name:[a-z_.]*}", self._send_file)
        # Keep tracebacks from malformed requests off the user's terminal.
        quiet = logging.Logger("directloc.web", logging.CRITICAL)
        self._runner = web.AppRunner(app, access_log=None, logger=quiet, auto_decompress=False)
        await self._runner.setup()
        assert self._runner.server
        self._connections, self._state_lock = Connections(self._runner.server), asyncio.Lock()
        self._listener = await self._loop.create_server(self._connections, sock=listener)

    async def _close(self) -> None:
        self._listener.close()
        self._connections.drop_all()
        handlers = asyncio.all_tasks() - {asyncio.current_task()}
        for handler in handlers:
            handler.cancel()
        await asyncio.gather(*handlers, return_exceptions=True)
        await self._runner.cleanup()

    @web.middleware
    async def _guard(self, request: web.Request, handler: Callable[..., Any]) -> Any:
        if (refusal := self._refusal(request)) is not None:
            refusal.force_close()
            return refusal
        self._connections.renew(request.transport)
        try:
            return await handler(request)
        except DirectlocError as error:
            return web.Response(status=400, text=str(error))
        except (web.HTTPException, ConnectionError):
            raise
        except Exception as fault:
            warn(f"the page could not be served: {type(fault).__name__}: {fault}")
            raise

    def _refusal(self, request: web.Request) -> web.Response | None:
        host, origin = request.headers.get("Host", ""), request.headers.get("Origin")
        reached_at = request.transport.get_extra_info("sockname")[0] if request.transport else ""
        is_foreign = request.headers.get("Sec-Fetch-Site") in ("cross-site", "same-site")
        tokens = request.query.get("token"), request.cookies.get(self.access.cookie)
        if not self.access.is_our_host(host, reached_at):
            status, why = 403, "This page is not served under that name"
        elif origin not in (None, f"http://{host}", f"https://{host}") or (
            is_foreign and request.path != "/"
        ):
            status, why = 403, "Other sites may not use this page"
        elif not any(map(self.access.accepts, tokens)):
            status, why = 401, "This page needs its token"
        else:
            return None
        return web.Response(status=status, text=f"{why}. Open the address that directloc printed.")

    async def _add_headers(self, _: web.Request, response: web.StreamResponse) -> None:
        tiles = self._tiles or OPENSTREETMAP
        streets = tiles.origin if isinstance(tiles, TileServer) else ""
        response.headers.setdefault("Cache-Control", "no-store")
        response.headers["Content-Security-Policy"] = (
            f"default-src 'self'; img-src 'self' data: {streets}; base-uri 'none'; "
            "form-action 'none'; frame-ancestors 'none'"
        )
        # Tile servers require a Referer. Send only the origin, since the full URL holds the token.
        response.headers["Referrer-Policy"] = "origin"
        response.headers["X-Content-Type-Options"] = "nosniff"

    async def _send_file(self, request: web.Request) -> web.Response:
        name = request.match_info["name"] or "index.html"
        if name not in self._files:
            raise web.HTTPNotFound
        response = web.Response(
            text=self._files[name], content_type=MEDIA_TYPES[PurePath(name).suffix]
        )
        if (token := self.access.token) and name == "index.html":
            response.set_cookie(
                self.access.cookie, token, max_age=_COOKIE_SECONDS, httponly=True, samesite="Strict"
            )
        return response

    async def _send_state(self, request: web.Request) -> web.Response:
        try:
            asked = int(request.query["signal"]) if "signal" in request.query else None
        except ValueError:
            raise DirectlocError("signal must be a whole number") from None
        async with self._state_lock:
            began, cpu_start = time.monotonic(), time.thread_time()
            self._states = {n: kept for n, kept in self._states.items() if kept[0] > began}
            if asked not in self._states:
                packed = gzip.compress(json.dumps(self._state_for(asked)).encode(), 1)
                self._states[asked] = time.monotonic() + _STATE_SECONDS, packed
                await asyncio.sleep(
                    min(_SLEEP_RATIO * (time.thread_time() - cpu_start), _STATE_SECONDS)
                )
            packed = self._states[asked][1]
        if "gzip" not in request.headers.get("Accept-Encoding", ""):
            return web.Response(body=gzip.decompress(packed), content_type="application/json")
        headers = {"Content-Encoding": "gzip"}
        return web.Response(body=packed, content_type="application/json", headers=headers)

    def _state_for(self, asked: int | None) -> dict[str, Any]:
        snapshot, actions = self._situation.snapshot(), self.actions
        chosen = (signal for signal in snapshot.signals if signal.number == asked)
        if shown := next(chosen, None) or leading_signal(snapshot):
            self._situation.watch(shown.number)
        return self._state.of(snapshot, [shown]) | {
            "streets": streets_for_page(self._tiles),
            "tuning": actions.tuner.settings() if actions.tuner else None,
            "can_forget": actions.forget is not None,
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
        typed = await _json_settings(request)
        if not (tuner := self.actions.tuner):
            raise DirectlocError("this command has no radios to tune")
        if unknown := typed.keys() - tuner.settings().keys():
            raise DirectlocError(f"there is no setting {min(unknown)!r}")
        await self._loop.run_in_executor(None, tuner.change, typed)
        return web.json_response(tuner.settings())

    async def _forget(self, request: web.Request) -> web.Response:
        await _json_settings(request)
        if not self.actions.forget:
            raise DirectlocError("this command has no memory to clear")
        self.actions.forget()
        self._situation.clear_signals()
        return web.json_response({})


async def _json_settings(request: web.Request) -> dict[str, str]:
    # Requiring JSON prevents cross-site forgery, since an HTML form cannot send this type.
    if request.content_type != "application/json":
        raise web.HTTPUnsupportedMediaType(text="Send application/json.")
    try:
        body = json.loads(await request.read())
    except (ValueError, RecursionError):
        body = None
    if not isinstance(body, dict) or not all(
        isinstance(v, str | int | float) for v in body.values()
    ):
        raise DirectlocError('send settings as a JSON object, such as {"gain": "30"}')
    return {name: str(value) for name, value in body.items()}
