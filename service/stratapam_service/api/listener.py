"""The HTTP server's socket and thread."""

import asyncio
import errno
import logging
import math
import socket
import ssl
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

import uvicorn
from starlette.types import ASGIApp
from uvicorn.protocols.http.h11_impl import H11Protocol

from stratapam import InputError
from stratapam_service.config.api import (
    MAX_CLIENT_MESSAGE,
    MAX_REQUEST_HEAD,
    MAX_STALL_SECONDS,
    HttpConfig,
)

# Connections inherit these from the listening socket, on the systems that have them.
_TCP_OPTIONS = {
    "TCP_NODELAY": 1,
    # Left alone, the kernel would queue megabytes of old results for a slow viewer.
    "TCP_NOTSENT_LOWAT": 2**14,
    "TCP_USER_TIMEOUT": MAX_STALL_SECONDS * 1000,
}
_SPARE_CONNECTIONS = 256  # so that probes get through when viewers and pollers are at their limit
_GRACE_SECONDS = 1
# On Windows select() raises past 512 sockets, which would end the event loop.
_MAX_SOCKETS = 500 if sys.platform == "win32" else math.inf


class Listener:
    """Runs uvicorn on a thread. It binds first, so a port in use shows before tables are built."""

    def __init__(self, app: ASGIApp, settings: HttpConfig) -> None:
        if settings.exposed and not (settings.read_token or settings.write_token):
            raise InputError(
                f"http.host: other machines can reach {settings.host}, so set http.read_token and "
                "http.write_token, or waive them with http.allow_anonymous = true"
            )
        self._settings = settings
        self._server = uvicorn.Server(_server_config(app, settings))
        self._socket = self._bind()
        self._thread = threading.Thread(target=self._run, name="http", daemon=True)
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(settings.host, settings.host)
        place = f"[{host}]" if ":" in host else host
        scheme = "https" if settings.tls_cert else "http"
        self.url = f"{scheme}://{place}:{self._socket.getsockname()[1]}{settings.prefix}"

    @property
    def alive(self) -> bool:
        """Whether new connections are accepted. The loop can outlive its listening socket."""
        return self._thread.is_alive() and self._socket.fileno() != -1

    def start(self) -> None:
        """Return once requests are being answered."""
        with self._listen_errors():
            self._socket.listen()
        logging.getLogger("uvicorn.error").addFilter(_worth_logging)
        self._thread.start()
        while not self._server.started:
            if not self.alive:
                raise RuntimeError("the HTTP server did not start")
            time.sleep(0.005)

    def stop(self) -> None:
        """Close every connection, without waiting long for one that has stopped reading."""
        self._server.should_exit = True
        if self._thread.is_alive():
            self._thread.join(_GRACE_SECONDS + 1)
        self._socket.close()

    def _run(self) -> None:
        # Windows' default, the proactor loop, closes the listening socket for good when one accept
        # fails, as it does if a client resets its connection at that moment.
        with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
            runner.run(self._server.serve([self._socket]))

    def _bind(self) -> socket.socket:
        with self._listen_errors():
            where = (self._settings.host, self._settings.port)
            found = socket.getaddrinfo(*where, type=socket.SOCK_STREAM)
            family, kind, protocol, _, address = min(found, key=lambda entry: entry[0])
            listener = socket.socket(family, kind, protocol)
            try:
                # On Windows the exclusive option is the one that refuses a port in use.
                reuse = getattr(socket, "SO_EXCLUSIVEADDRUSE", socket.SO_REUSEADDR)
                listener.setsockopt(socket.SOL_SOCKET, reuse, 1)
                for name, value in _TCP_OPTIONS.items():
                    if hasattr(socket, name):
                        listener.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)
                listener.bind(address)
            except OSError:
                listener.close()
                raise
        return listener

    @contextmanager
    def _listen_errors(self) -> Iterator[None]:
        try:
            yield
        except (OSError, UnicodeError) as error:
            host, port = self._settings.host, self._settings.port
            reason = f"{getattr(error, 'strerror', error)}; check http.host and http.port"
            if getattr(error, "errno", None) == errno.EADDRINUSE:
                reason = "the port is already in use; give another with --port or http.port"
            raise InputError(f"cannot listen on {host}:{port}: {reason}") from None


class _IdleTimeoutProtocol(H11Protocol):
    """Closes a connection that never finishes a request, as in a Slowloris attack.

    It builds on h11 because uvicorn's faster parser puts no limit on the size of headers.
    """

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._check = self.loop.call_later(MAX_STALL_SECONDS, self._close_if_idle, None)
        if len(self.connections) > _MAX_SOCKETS:
            transport.abort()

    def connection_lost(self, exc: Exception | None) -> None:
        self._check.cancel()
        super().connection_lost(exc)

    def _close_if_idle(self, answered_before: object) -> None:
        if self.transport.get_protocol() is not self:  # it has become a websocket
            return
        busy = self.cycle is not None and not self.cycle.response_complete
        if not busy and self.cycle is answered_before:
            self.transport.abort()
        else:
            answered = None if busy else self.cycle
            self._check = self.loop.call_later(MAX_STALL_SECONDS, self._close_if_idle, answered)


def _server_config(app: ASGIApp, settings: HttpConfig) -> uvicorn.Config:
    config = uvicorn.Config(
        app,
        http=_IdleTimeoutProtocol,
        h11_max_incomplete_event_size=MAX_REQUEST_HEAD,
        log_config=None,
        access_log=False,  # a line for each poll would cost more than the poll
        server_header=False,
        proxy_headers=False,
        limit_concurrency=2 * settings.max_clients + _SPARE_CONNECTIONS,
        timeout_graceful_shutdown=_GRACE_SECONDS,
        ws_max_size=MAX_CLIENT_MESSAGE,
        ws_per_message_deflate=False,  # milliseconds for each viewer and map, to save a tenth
        ssl_certfile=settings.tls_cert,
        ssl_keyfile=settings.tls_key,
    )
    for key in ("tls_cert", "tls_key"):
        path = getattr(settings, key)
        if path is not None and not path.is_file():
            raise InputError(f"http.{key}: there is no file {path}")
    try:
        config.load()
    except ssl.SSLError as error:
        raise InputError(
            f"http.tls_cert, http.tls_key: give a PEM certificate and its own key ({error})"
        ) from None
    return config


def _worth_logging(record: logging.LogRecord) -> bool:
    """Leave out the tracebacks of requests that a shutdown cut short."""
    return not (record.exc_info and isinstance(record.exc_info[1], asyncio.CancelledError))
