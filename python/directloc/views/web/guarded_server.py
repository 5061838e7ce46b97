"""An HTTP server on a thread of its own, with the guards that every request must pass."""

from __future__ import annotations

import asyncio
import json
import logging
import threading
from collections.abc import Callable, Coroutine
from pathlib import PurePath
from typing import Any

from aiohttp import web

from ...model.errors import DirectlocError, warn
from .access import Access, host_and_port, listen_on
from .actions import Control
from .connections import Connections
from .files import MEDIA_TYPES, page_files

MAX_BODY_BYTES = 1024
_CLOSING_SECONDS = 2.0
_COOKIE_SECONDS = 365 * 86400


class GuardedServer:
    """Serves the file `index` with its scripts, the state of `controls`, and posts to those.

    It listens as soon as it is made, so that a port in use is refused before anything runs.
    `image_origin` is another server from which the page may load pictures.
    """

    def __init__(
        self,
        address: str,
        https: bool,
        index: str,
        controls: dict[str, Control],
        image_origin: str = "",
    ) -> None:
        self._index, self._controls, self._image_origin = index, controls, image_origin
        self._files = page_files()
        host, port = host_and_port(address)
        self._listener = listen_on(host, port)
        bound, port = self._listener.getsockname()[:2]
        self.access = Access(host, bound, port, https)
        self.certificate = None
        if https:
            from .certificate import Certificate

            self.certificate = Certificate(self.access.hosts())
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        self._call(self._open()).result()

    def announcement(self, what: str) -> str:
        """Tells the user where `what` is, and by what to know its certificate."""
        lines = [f"{what} is at {url}" for url in self.access.urls()]
        if self.certificate:
            lines.append(
                "a browser warns once of its certificate, whose SHA-256 fingerprint is "
                + self.certificate.fingerprint
            )
        return "\n".join(lines)

    def close(self) -> None:
        try:
            self._call(self._close()).result(_CLOSING_SECONDS)
        finally:
            self._loop.call_soon_threadsafe(self._loop.stop)
            self._thread.join()
            self._loop.close()
            self._listener.close()

    def _call(self, work: Coroutine[Any, Any, None]) -> Any:
        return asyncio.run_coroutine_threadsafe(work, self._loop)

    def _add_routes(self, router: web.UrlDispatcher) -> None:
        """A subclass adds its own paths here."""

    async def _open(self) -> None:
        app = web.Application(middlewares=[self._guard], client_max_size=MAX_BODY_BYTES)
        app.on_response_prepare.append(self._add_headers)
        self._add_routes(app.router)
        app.router.add_get("/state", self._send_state)
        app.router.add_post("/control/{name}", self._act)
        app.router.add_get("/{name:[a-z_.]*}", self._send_file)
        # Keep tracebacks from malformed requests off the user's terminal.
        quiet = logging.Logger("directloc.web", logging.CRITICAL)
        self._runner = web.AppRunner(app, access_log=None, logger=quiet, auto_decompress=False)
        await self._runner.setup()
        assert self._runner.server
        tls = self.certificate.context if self.certificate else None
        self._connections = Connections(self._runner.server, tls)
        self._accepting = self._loop.create_task(self._connections.accept_from(self._listener))

    async def _close(self) -> None:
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
        elif self.certificate and not request.secure:
            secure = f"https://{host}/?{request.rel_url.raw_query_string}".removesuffix("?")
            return web.Response(status=303, headers={"Location": secure})
        elif not any(map(self.access.accepts, tokens)):
            status, why = 401, "This page needs its token"
        else:
            return None
        return web.Response(status=status, text=f"{why}. Open the address that directloc printed.")

    async def _add_headers(self, _: web.Request, response: web.StreamResponse) -> None:
        response.headers.setdefault("Cache-Control", "no-store")
        response.headers["Content-Security-Policy"] = (
            f"default-src 'self'; img-src 'self' data: {self._image_origin}; base-uri 'none'; "
            "form-action 'none'; frame-ancestors 'none'"
        )
        # Tile servers require a Referer. Send only the origin, since the full URL holds the token.
        response.headers["Referrer-Policy"] = "origin"
        response.headers["X-Content-Type-Options"] = "nosniff"

    async def _send_file(self, request: web.Request) -> web.Response:
        name = request.match_info["name"] or self._index
        if name not in self._files:
            raise web.HTTPNotFound
        response = web.Response(
            text=self._files[name], content_type=MEDIA_TYPES[PurePath(name).suffix]
        )
        if (token := self.access.token) and name == self._index:
            response.set_cookie(
                self.access.cookie,
                token,
                max_age=_COOKIE_SECONDS,
                httponly=True,
                samesite="Strict",
                secure=request.secure,
            )
        return response

    def _states_of_controls(self) -> dict[str, Any]:
        return {name: control.state() for name, control in self._controls.copy().items()}

    async def _send_state(self, request: web.Request) -> web.Response:
        return web.json_response({"controls": self._states_of_controls()})

    async def _act(self, request: web.Request) -> web.Response:
        sent = await json_settings(request)
        if not (control := self._controls.get(request.match_info["name"])):
            raise DirectlocError("this command cannot do that")
        return web.json_response(await self._loop.run_in_executor(None, control.act, sent))


async def json_settings(request: web.Request) -> dict[str, str]:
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
