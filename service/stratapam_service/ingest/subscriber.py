"""A ZeroMQ SUB socket and the thread that drains it."""

import logging
import threading
import time
from collections.abc import Sequence
from contextlib import ExitStack
from typing import Protocol

import zmq
from zmq.utils.monitor import recv_monitor_message

from stratapam_client.curve import Curve, attach, open_socket
from stratapam_service.config.limits import MESSAGE_PARTS, Limits

log = logging.getLogger(__name__)

_TICK_MS = 50
_BATCH = 4096
# ZeroMQ announces its next attempt at once after an ordinary disconnection. After a message that
# is too large, or a refused handshake, it gives up in silence.
_GIVEN_UP_AFTER = 0.2
_REFUSED_RETRY = 1.0
_REFUSED = zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
HANDSHAKE_FAILED = _REFUSED | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
_TRYING = zmq.EVENT_CONNECT_RETRIED | zmq.EVENT_CONNECTED


class Sink(Protocol):
    """Where a socket's messages go. Every call is made on the socket's thread."""

    #: Messages whose first part is exactly this; None for every message.
    topic: bytes | None

    def receive(self, parts: Sequence[zmq.Frame]) -> None: ...
    def other_topic(self, first: bytes, parts: int) -> None: ...
    def refuse(self, reason: str) -> None: ...
    def report(self, reason: str) -> None: ...
    def disconnected(self) -> None: ...
    def crashed(self, error: Exception) -> None: ...


class Subscriber:
    """One socket. Streams that bind the same address share it; `join` and `leave` see to that.

    Streams that connect have one each, so that none can hold up or disconnect another.
    """

    def __init__(
        self, address: str, bind: bool, sink: Sink, limits: Limits, curve: Curve | None
    ) -> None:
        self.sinks: tuple[Sink, ...] = (sink,)
        self._bind, self._limits = bind, limits
        self._served: tuple[Sink, ...] = ()
        self._routes: dict[bytes | None, list[Sink]] = {}
        self._retry_at: float | None = None
        self._handshake_failed = self._oversized = self._stopping = False
        with ExitStack() as stack:
            self._socket = stack.enter_context(open_socket(zmq.SUB, curve))
            _configure(self._socket, limits)
            events = HANDSHAKE_FAILED | _TRYING | zmq.EVENT_DISCONNECTED
            self._monitor = stack.enter_context(self._socket.get_monitor_socket(events))
            stack.callback(self._socket.disable_monitor)
            self._subscribe()
            self.address = attach(self._socket, address, bind=bind)
            self._stack = stack.pop_all()
        self._poller = zmq.Poller()
        self._poller.register(self._socket, zmq.POLLIN)
        self._poller.register(self._monitor, zmq.POLLIN)
        self._thread = threading.Thread(target=self._run, name=f"ingest {address}", daemon=True)
        self._thread.start()

    @property
    def alive(self) -> bool:
        """Whether the socket is being read."""
        return self._thread.is_alive()

    def close(self) -> None:
        """Stop reading and release the address."""
        self._stopping = True
        self._thread.join(2)

    def _run(self) -> None:
        with self._stack:
            while not self._stopping:
                try:
                    self._subscribe()
                    self._drain()
                    self._wait()
                except Exception as error:
                    for sink in self.sinks:
                        sink.crashed(error)
                    time.sleep(_TICK_MS / 1000)

    def _subscribe(self) -> None:
        sinks = self.sinks
        if sinks is self._served:
            return
        routes: dict[bytes | None, list[Sink]] = {}
        for sink in sinks:
            routes.setdefault(sink.topic, []).append(sink)
        for topic in routes.keys() - self._routes.keys():
            self._socket.subscribe(topic or b"")
        for topic in self._routes.keys() - routes.keys():
            self._socket.unsubscribe(topic or b"")
        self._served, self._routes = sinks, routes

    def _drain(self) -> None:
        receive, at_once = self._socket.recv, int(zmq.NOBLOCK)
        for _ in range(_BATCH):
            try:
                part = receive(at_once, False)
            except zmq.Again:
                return
            parts = [part]
            while part.more:
                part = receive(at_once, False)
                if len(parts) < MESSAGE_PARTS:
                    parts.append(part)
            self._deliver(parts)
            if self._stopping:
                return
        # Unread events would in the end block ZeroMQ's own thread.
        self._read_events()

    def _deliver(self, parts: list[zmq.Frame]) -> None:
        sinks = self._routes.get(None) or self._routes.get(parts[0].bytes)
        if sinks is None:
            # ZeroMQ matches topics by prefix.
            for sink in self._served:
                if parts[0].bytes.startswith(sink.topic or b""):
                    sink.other_topic(parts[0].bytes, len(parts))
            return
        for sink in sinks:
            try:
                sink.receive(parts)
            except Exception as error:
                sink.crashed(error)

    def _wait(self) -> None:
        """Sleep until a message comes. Events go after the messages that were sent before them."""
        ready = dict(self._poller.poll(_TICK_MS))
        if self._socket in ready:
            if self._monitor in ready:
                self._drain()
                self._read_events()
            return
        self._read_events()
        if self._retry_at is not None and time.monotonic() >= self._retry_at:
            self._reconnect()

    def _read_events(self) -> None:
        while self._monitor.poll(0):
            event = recv_monitor_message(self._monitor)["event"]
            if event & _TRYING:
                self._retry_at = None
            elif event & HANDSHAKE_FAILED:
                self._handshake_failed = True
                if event & _REFUSED:
                    for sink in self.sinks:
                        sink.report("a ZeroMQ handshake failed: check the CURVE keys at both ends")
            else:
                self._dropped()

    def _dropped(self) -> None:
        established, self._handshake_failed = not self._handshake_failed, False
        if established:
            for sink in self.sinks:
                sink.disconnected()
        if not self._bind:
            self._oversized = established
            self._retry_at = time.monotonic() + (_GIVEN_UP_AFTER if established else _REFUSED_RETRY)

    def _reconnect(self) -> None:
        self._retry_at = None
        if self._oversized:
            for sink in self.sinks:
                sink.refuse(
                    f"a message part was too large for limits.frame ({self._limits.frame} bytes), "
                    "so ZeroMQ dropped the connection; send smaller frames or raise the limit"
                )
        try:
            self._socket.disconnect(self.address)
        except zmq.ZMQError as error:
            log.debug("%s was already disconnected: %s", self.address, error)
        self._socket.connect(self.address)


def _configure(socket: zmq.Socket[bytes], limits: Limits) -> None:
    socket.maxmsgsize = limits.frame
    socket.rcvhwm = limits.receive_queue
    # ZeroMQ's own heartbeats abort the process when a queue is full. TCP's notice a sender whose
    # machine has lost power, to which we would otherwise never reconnect.
    socket.tcp_keepalive = 1
    socket.tcp_keepalive_idle = 5
    socket.tcp_keepalive_intvl = 2
    socket.tcp_keepalive_cnt = 3


_bound: dict[str, Subscriber] = {}
_bound_lock = threading.Lock()


def join(address: str, bind: bool, sink: Sink, limits: Limits, curve: Curve | None) -> Subscriber:
    """Have the messages at `address` sent to `sink`."""
    with _bound_lock:
        subscriber = _bound.get(address) if bind else None
        if subscriber is not None:
            subscriber.sinks += (sink,)
            return subscriber
        subscriber = Subscriber(address, bind, sink, limits, curve)
        if bind and not address.endswith((":*", ":0")):
            _bound[address] = subscriber
        return subscriber


def leave(subscriber: Subscriber, sink: Sink) -> None:
    """Undo `join`; the last to leave closes the socket."""
    with _bound_lock:
        subscriber.sinks = tuple(other for other in subscriber.sinks if other is not sink)
        if subscriber.sinks:
            return
        for address in [key for key, value in _bound.items() if value is subscriber]:
            del _bound[address]
    subscriber.close()
