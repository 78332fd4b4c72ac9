"""ZeroMQ sockets, and CURVE: encryption, and admission of listed keys only."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

import zmq
import zmq.auth
from zmq.utils import z85

_Path = str | os.PathLike[str]


@dataclass(frozen=True, kw_only=True)
class Curve:
    """One end's keys, each 40 characters of Z85.

    Give `server_key` to be the CURVE client, or `allowed` to be the server. The two ends take
    opposite roles, whichever of them binds.
    """

    secret_key: str = field(repr=False)
    server_key: str | None = None
    allowed: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if (self.server_key is None) == (not self.allowed):
            raise ValueError("curve: give either server_key (a client) or allowed (a server)")
        _check_key("secret_key", self.secret_key)
        if self.server_key is not None:
            _check_key("server_key", self.server_key)
        for key in self.allowed:
            _check_key("allowed", key)

    @classmethod
    def from_files(
        cls, secret: _Path, *, server: _Path | None = None, allowed: Iterable[_Path] = ()
    ) -> Self:
        """Read ZeroMQ certificates, which `stratapam keys` writes."""
        secret_key = zmq.auth.load_certificate(Path(secret))[1]
        if secret_key is None:
            raise ValueError(f"{secret} holds only a public key; give the .key_secret file")
        return cls(
            secret_key=secret_key.decode(),
            server_key=None if server is None else _public_key(server),
            allowed=tuple(_public_key(path) for path in allowed),
        )


@contextmanager
def open_socket(kind: int, curve: Curve | None = None) -> Iterator[zmq.Socket[bytes]]:
    """Yield a socket in a context of its own, secured but not yet bound or connected."""
    with (
        zmq.Context() as context,
        _admitting(context, curve.allowed if curve else ()),
        context.socket(kind) as socket,
    ):
        socket.linger = 0
        if kind in (zmq.PUB, zmq.XPUB):
            socket.maxmsgsize = 4096  # all that a subscriber sends is a topic or a handshake
        if curve is not None:
            socket.curve_secretkey = curve.secret_key.encode()
            socket.curve_publickey = zmq.curve_public(curve.secret_key.encode())
            if curve.server_key is None:
                socket.curve_server = True
            else:
                socket.curve_serverkey = curve.server_key.encode()
        yield socket


def attach(socket: zmq.Socket[bytes], address: str, *, bind: bool) -> str:
    """Bind or connect, and return the address with any wildcard port resolved."""
    socket.ipv6 = "[" in address
    try:
        if bind:
            socket.bind(address)
            return socket.getsockopt_string(zmq.LAST_ENDPOINT)
        socket.connect(address)
    except zmq.ZMQError as error:
        verb = "bind" if bind else "connect to"
        hint = "" if error.errno == zmq.EADDRINUSE else "; an address is like tcp://127.0.0.1:5555"
        reason = zmq.strerror(error.errno or 0)
        raise OSError(f"cannot {verb} {address!r}: {reason}{hint}") from None
    return address


def read_subscriptions(socket: zmq.Socket[bytes], known: set[bytes], topic: bytes | None) -> None:
    """Update `known` from an XPUB socket, keeping those that match `topic`, or with None all."""
    while socket.poll(0):
        message = socket.recv()
        action, prefix = message[:1], message[1:]
        if action == b"\1" and (topic is None or topic.startswith(prefix)):
            known.add(prefix)
        elif action == b"\0":
            known.discard(prefix)


@dataclass(frozen=True)
class _Listed:
    keys: tuple[str, ...]

    def callback(self, domain: str, key: bytes) -> bool:
        return key.decode() in self.keys


@contextmanager
def _admitting(context: zmq.Context[zmq.Socket[bytes]], keys: tuple[str, ...]) -> Iterator[None]:
    # With no authenticator, a CURVE server admits anyone who knows its public key.
    if not keys:
        yield
        return
    from zmq.auth.thread import ThreadAuthenticator

    authenticator = ThreadAuthenticator(context)
    authenticator.start()
    try:
        authenticator.configure_curve_callback("*", _Listed(keys))
        yield
    finally:
        authenticator.stop()


def _public_key(path: _Path) -> str:
    return zmq.auth.load_certificate(Path(path))[0].decode()


def _check_key(name: str, key: str) -> None:
    if len(key) != 40 or not set(key.encode()) <= set(z85.Z85CHARS):
        raise ValueError(f"{name}: a key is 40 characters of Z85; `stratapam keys` makes them")
