"""ASGI middleware: the path prefix, security headers, and checks of Host, Origin and token."""

import base64
import hashlib
import hmac
import ipaddress
import re
from fnmatch import fnmatchcase
from typing import NamedTuple

from pydantic import SecretStr
from starlette.datastructures import Headers
from starlette.responses import JSONResponse, RedirectResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send
from starlette.websockets import WebSocket

from stratapam_service.api.startup import Startup
from stratapam_service.config.api import HttpConfig, is_loopback

SUBPROTOCOL = "stratapam"
_OPEN_PATHS = re.compile(r"/|/static/.*|/healthz|/readyz|/favicon\.ico")
_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([\w.-]+?)\.?)(?::\d+)?", re.ASCII)
_CONTENT_SECURITY_POLICY = (
    b"default-src 'self'; img-src 'self' blob: data:; object-src 'none'; base-uri 'none'; "
    b"form-action 'self'; frame-ancestors 'none'"
)
_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 503: {"Retry-After": "1"}}
_SECURITY_HEADERS = [
    (b"content-security-policy", _CONTENT_SECURITY_POLICY),
    (b"x-content-type-options", b"nosniff"),
    (b"referrer-policy", b"same-origin"),
]


class Refusal(NamedTuple):
    """An HTTP status, and the cause in words."""

    status: int
    detail: str


async def refuse_websocket(socket: WebSocket, refusal: Refusal) -> None:
    """Refuse a websocket in a form that the client can read.

    A browser hides the status of a failed handshake from its page, so it is accepted and then
    closed with 4000 plus the status. A foreign page (403) is never accepted.
    """
    if "origin" in socket.headers and refusal.status != 403:
        await accept(socket)
        code = 1013 if refusal.status == 503 else 4000 + refusal.status
        await socket.close(code, refusal.detail.encode()[:123].decode(errors="ignore"))
    else:
        await socket.send_denial_response(_response(refusal))


async def accept(socket: WebSocket) -> None:
    """Complete a handshake, choosing our subprotocol so that the token is never echoed."""
    await socket.accept(SUBPROTOCOL if SUBPROTOCOL in socket.scope["subprotocols"] else None)


def _response(refusal: Refusal) -> JSONResponse:
    return JSONResponse({"detail": refusal.detail}, refusal.status, _HEADERS.get(refusal.status))


class PrefixMiddleware:
    """Adds the security headers, and serves each route both with and without the prefix.

    Both, because some proxies strip a prefix and others do not, and probes know of none.
    """

    def __init__(self, app: ASGIApp, prefix: str) -> None:
        self._app, self._prefix = app, prefix

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = [*message["headers"], *_SECURITY_HEADERS]
                if all(name != b"cache-control" for name, _ in headers):
                    headers.append((b"cache-control", b"no-store"))
                message["headers"] = headers
            await send(message)

        app, prefix = self._app, self._prefix
        if prefix and scope["type"] != "lifespan":
            if scope["path"] == prefix and scope["type"] == "http":
                app = RedirectResponse(f"{prefix}/")  # the page's links are relative
            elif not scope["path"].startswith(f"{prefix}/"):
                scope["path"] = prefix + scope["path"]
            scope["root_path"] = prefix
        await app(scope, receive, send_with_headers)


class AccessMiddleware:
    """Refuses a request whose Host, Origin or token is not allowed, before any route sees it.

    Until the streams have started it lets through only the probes and the dashboard's files. A
    status would lack what the history is about to restore, and a change would be overwritten by it.
    """

    def __init__(self, app: ASGIApp, settings: HttpConfig, startup: Startup) -> None:
        self._app, self._settings, self._startup = app, settings, startup
        self._read = _token_digest(settings.read_token)
        self._write = _token_digest(settings.write_token)
        self._reads_open = self._read is None and not settings.exposed
        self._writes_open = self._reads_open and self._write is None
        self._local = is_loopback(settings.host)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        refusal = None if scope["type"] == "lifespan" else self._check(scope) or self._early(scope)
        if refusal is None:
            await self._app(scope, receive, send)
        elif scope["type"] == "websocket":
            await refuse_websocket(WebSocket(scope, receive, send), refusal)
        else:
            await _response(refusal)(scope, receive, send)

    def _early(self, scope: Scope) -> Refusal | None:
        progress = self._startup.progress
        if progress is None or _OPEN_PATHS.fullmatch(scope["path"][len(self._settings.prefix) :]):
            return None
        return Refusal(503, f"the service is starting: {progress}")

    def _check(self, scope: Scope) -> Refusal | None:
        headers, path = Headers(scope=scope), scope["path"][len(self._settings.prefix) :]
        writes = scope.get("method", "GET") not in ("GET", "HEAD", "OPTIONS")
        host, origin = headers.get("host", "").lower(), headers.get("origin")
        if not self._host_allowed(host):
            return Refusal(403, f"Host: {host[:100]!r} is not listed in http.allowed_hosts")
        # CORS alone stops neither a foreign page's websocket nor its form post.
        guarded = writes or scope["type"] == "websocket"
        if guarded and origin is not None and not self._origin_allowed(origin, host, writes):
            return Refusal(403, f"Origin: {origin[:100]!r} is not listed in http.cors_origins")
        if self._writes_open if writes else (self._reads_open or _OPEN_PATHS.fullmatch(path)):
            return None
        return self._check_token(_request_token(scope, headers), writes)

    def _host_allowed(self, header: str) -> bool:
        """Guard against DNS rebinding, in which an attacker's name resolves to our address."""
        match = _HOST.fullmatch(header)
        name = (match[1] or match[2]) if match else ""
        if is_loopback(name) or name == self._settings.host.lower():
            return True
        if not self._local and _is_address(name):
            return True
        return any(fnmatchcase(name, pattern) for pattern in self._settings.allowed_hosts)

    def _origin_allowed(self, origin: str, host: str, writes: bool) -> bool:
        listed, origin = self._settings.cors_origins, origin.lower()
        own = origin in (f"http://{host}", f"https://{host}")
        return own or (origin != "*" and origin in listed) or ("*" in listed and not writes)

    def _check_token(self, token: bytes | None, writes: bool) -> Refusal | None:
        if token is None:
            return Refusal(401, "this needs a token: send the header Authorization: Bearer TOKEN")
        given = _digest(token)
        reader, writer = (hmac.compare_digest(given, t or b"") for t in (self._read, self._write))
        if not (reader or writer):
            return Refusal(401, "the token is not one of this service's")
        if writes and not writer:
            return Refusal(403, "this token may only read; a change needs http.write_token")
        return None


def _is_address(name: str) -> bool:
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return False
    return True


def _digest(token: bytes) -> bytes:
    """Digests all have one length, so comparing them gives away not even the token's length."""
    return hashlib.sha256(token).digest()


def _token_digest(token: SecretStr | None) -> bytes | None:
    return None if token is None else _digest(token.get_secret_value().encode())


def _request_token(scope: Scope, headers: Headers) -> bytes | None:
    """Return the request's token. None is taken from the URL, which proxies log."""
    scheme, _, token = headers.get("authorization", "").partition(" ")
    if scheme.lower() == "bearer":
        return token.strip().encode()
    for protocol in scope.get("subprotocols", ()):
        if protocol.startswith("bearer."):
            try:
                return base64.urlsafe_b64decode(protocol.removeprefix("bearer.") + "==")
            except ValueError:
                return b""
    return None
