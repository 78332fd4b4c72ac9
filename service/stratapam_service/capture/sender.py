"""A publishing socket that waits for its subscriber, and never drops a message."""

import os
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from typing import Any

import zmq
from zmq.utils.monitor import recv_monitor_message

from stratapam_client.closing import Closing
from stratapam_client.curve import attach, open_socket, read_subscriptions
from stratapam_service.capture.link import Link

_QUEUE = 16
_TICK_MS = 100
# Seconds. A subscriber hears of a disconnection apart from its messages, so those of the next
# connection must not overtake that news.
_OUTAGE = 0.2
_CONNECTIONS = zmq.EVENT_ACCEPTED | zmq.EVENT_CONNECTED | zmq.EVENT_DISCONNECTED


class Sender(Closing):
    """Sends messages as they are, which `Publisher` cannot: it numbers its frames itself."""

    def __init__(self, link: Link, warn: Callable[[str], None]) -> None:
        self._link, self._warn = link, warn
        self.address = link.address
        self._open()

    def wait(self, topic: bytes | None, seconds: float) -> bytes | None:
        """Return a subscription that covers `topic`, or any if that is None, waiting for one."""
        deadline = time.monotonic() + seconds
        while True:
            read_subscriptions(self._socket, self._subscriptions, None)
            # Unread events would in the end block ZeroMQ's own thread.
            self._follow_connections()
            for prefix in self._subscriptions:
                if topic is None or topic.startswith(prefix):
                    return prefix
                theirs, ours = (text[:80].decode(errors="replace") for text in (prefix, topic))
                self._warn(f"a subscriber wants topic {theirs!r}, not {ours!r}; see --topic")
            if time.monotonic() >= deadline:
                return None
            self._socket.poll(_TICK_MS)

    def send(self, parts: Sequence[Any]) -> None:
        """Queue one message, waiting while any subscriber's queue is full."""
        self._socket.send_multipart(parts, copy=False)

    def reconnect(self) -> None:
        """Deliver what is queued, drop the connection, and be ready for it to be made again."""
        self.finish()
        time.sleep(_OUTAGE)
        self._open()

    def finish(self) -> None:
        """Close, once all that is queued has left."""
        self._follow_connections()
        with ExitStack() as stack:
            # Over ipc, ZeroMQ at a busy subscriber discards what is still in the kernel as soon as
            # this end hangs up. Copies of the descriptors put that off until all has been read.
            held = []
            for descriptor in self._descriptors if self.address.startswith("ipc:") else ():
                with suppress(OSError):
                    held.append(os.dup(descriptor))
                    stack.callback(os.close, held[-1])
            self._socket.linger = -1
            self._stack.close()
            while any(map(_unread, held)):
                time.sleep(0.01)

    def close(self) -> None:
        """Close at once, dropping what is queued."""
        self._stack.close()

    def _open(self) -> None:
        self._subscriptions: set[bytes] = set()
        self._descriptors: set[int] = set()
        with ExitStack() as stack:
            self._socket = stack.enter_context(open_socket(zmq.XPUB, self._link.curve))
            self._socket.sndhwm = _QUEUE
            self._socket.setsockopt(zmq.XPUB_NODROP, True)
            self._monitor = stack.enter_context(self._socket.get_monitor_socket(_CONNECTIONS))
            stack.callback(self._socket.disable_monitor)
            self.address = attach(self._socket, self.address, bind=self._link.bind)
            self._stack = stack.pop_all()

    def _follow_connections(self) -> None:
        while self._monitor.poll(0):
            event = recv_monitor_message(self._monitor)
            if event["event"] == zmq.EVENT_DISCONNECTED:
                self._descriptors.discard(event["value"])
            else:
                self._descriptors.add(event["value"])


def _unread(descriptor: int) -> bool:
    """Say whether the peer has yet to read something. Only Linux tells."""
    if sys.platform == "linux":
        import fcntl
        import termios

        with suppress(OSError):
            return any(fcntl.ioctl(descriptor, termios.TIOCOUTQ, bytes(4)))
    return False
