"""A Bokeh server in a thread of its own, which answers only its own page on this machine."""

from __future__ import annotations

import asyncio
import socket
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any
from weakref import WeakSet

from bokeh.document import Document
from bokeh.server.tornado import BokehTornado
from tornado import httputil, web
from tornado.httpserver import HTTPServer
from tornado.ioloop import IOLoop
from tornado.netutil import bind_sockets
from tornado.websocket import WebSocketHandler

from fracframe.data.sheets import MAX_FILE_SIZE
from fracframe.support.errors import InputError

LOOPBACK = "127.0.0.1"
_ROUTES = frozenset({"/", "/ws", "/static/js/bokeh.min.js"})
_LARGEST_MESSAGE = 3 * MAX_FILE_SIZE // 2  # a data file, in base 64
_LARGEST_BODY = 1024  # bytes; no route reads one
_PATIENCE = 5  # seconds, for a run that is under way as the server closes
_POLICY = (
    "default-src 'none'; script-src 'self' 'unsafe-inline'; style-src 'unsafe-inline'; "
    "img-src data:; connect-src 'self' {sockets}; base-uri 'none'; form-action 'none'"
)


class _Refusal(web.RequestHandler):
    def initialize(self, status: int, reason: str) -> None:
        self._refusal = status, reason

    def prepare(self) -> None:
        self.set_status(self._refusal[0])
        self.set_header("Content-Type", "text/plain; charset=utf-8")
        self.finish(self._refusal[1])


class _Guarded(BokehTornado):  # type: ignore[misc]
    """Every request passes `find_handler`, so no route of Bokeh's can be left unguarded."""

    def __init__(self, fill: Callable[[Document], None], port: int, framed: bool) -> None:
        self.sockets: WeakSet[WebSocketHandler] = WeakSet()
        ports = [f":{port}"] + [""] * (port == 80)
        self._hosts = [name + suffix for name in (LOOPBACK, "localhost") for suffix in ports]
        super().__init__(
            {"/": fill},
            extra_websocket_origins=self._hosts,
            websocket_max_message_size_bytes=_LARGEST_MESSAGE,
            include_headers=[],  # or the page would hold the cookies of other local servers
            include_cookies=[],
            use_index=False,
        )
        policy = _POLICY.format(sockets=" ".join(f"ws://{host}" for host in self._hosts))
        policy += "" if framed else "; frame-ancestors 'none'"

        class Headers(web.OutputTransform):
            def transform_first_chunk(
                self, status_code: int, headers: httputil.HTTPHeaders, chunk: bytes, finishing: bool
            ) -> tuple[int, httputil.HTTPHeaders, bytes]:
                headers["Content-Security-Policy"] = policy
                headers["X-Content-Type-Options"] = "nosniff"
                for name in [name for name in headers if name.startswith("Access-Control-")]:
                    del headers[name]
                return status_code, headers, chunk

        self.add_transform(Headers)

    def find_handler(self, request: httputil.HTTPServerRequest, **kwargs: Any) -> Any:
        host, origins = request.headers.get("Host", "").lower(), request.headers.get_list("Origin")
        # A browser names the origin of every socket, and of every request that could be read.
        own = origins == [f"http://{host}"] or (not origins and request.path != "/ws")
        if host not in self._hosts or not own:
            refusal = {"status": 403, "reason": f"Open the explorer at http://{self._hosts[0]}/"}
        elif request.path not in _ROUTES or "bokeh-" in request.query:
            refusal = {"status": 404, "reason": "The explorer has only its own page."}
        else:
            return super().find_handler(request, **kwargs)
        return self.get_handler_delegate(request, _Refusal, refusal)

    def new_connection(self, protocol: Any, socket: Any, *args: Any, **kwargs: Any) -> Any:
        socket.set_nodelay(True)  # or the small frames of a reply wait 40 ms for each other
        self.sockets.add(socket)
        return super().new_connection(protocol, socket, *args, **kwargs)

    def log_request(self, handler: web.RequestHandler) -> None:
        """A refusal is answered, and need not also fill the terminal or the notebook."""


class Server:
    """It listens from the moment that it is made. A `framed` page may be shown inside another."""

    def __init__(self, fill: Callable[[Document], None], port: int, framed: bool) -> None:
        try:
            sockets = bind_sockets(port, LOOPBACK, socket.AF_INET)
        except OSError as error:
            raise InputError(
                f"Cannot listen on port {port}: {error.strerror}. Choose another, or leave it out."
            ) from None
        self.port: int = sockets[0].getsockname()[1]
        started: Future[Callable[[], object]] = Future()

        async def serve() -> None:
            try:
                application, closing = _Guarded(fill, self.port, framed), asyncio.Event()
                application.initialize(IOLoop.current())
                http = HTTPServer(application, max_body_size=_LARGEST_BODY)
                http.add_sockets(sockets)
                application.start()
            except Exception as error:
                sockets[0].close()
                started.set_exception(error)
                return
            loop = asyncio.get_running_loop()
            started.set_result(lambda: loop.call_soon_threadsafe(closing.set))
            await closing.wait()
            http.stop()
            for connection in list(application.sockets):
                connection.close()
            application.stop()
            await http.close_all_connections()

        self._thread = threading.Thread(target=lambda: asyncio.run(serve()), daemon=True)
        self._thread.start()
        self._stop = started.result()

    def wait(self) -> None:
        while self._thread.is_alive():
            self._thread.join(0.5)  # on Windows, Ctrl+C interrupts no endless wait

    def close(self) -> None:
        if self._thread.is_alive():
            self._stop()
            self._thread.join(_PATIENCE)
