"""Write one stream's messages to a capture, exactly as they arrive."""

import threading
import time
from collections.abc import Callable, Sequence
from typing import Any

import zmq

from stratapam_client.wire import WireError, decode
from stratapam_service.capture.format import CaptureWriter, Kind, Record
from stratapam_service.ingest.counters import StreamCounters
from stratapam_service.ingest.sequencer import Sequencer


class Recorder:
    """The `Sink` of a subscriber. Malformed messages are kept too: they are part of the record.

    Args:
        key: The stream's topic. With None, the first topic to arrive is taken.
        raw: The messages have no header, and the topic is an optional key.
        most: Messages after which to finish.

    Attributes:
        done: Set after `most` messages, or when `failure` is.
        counters: The frames that were good, lost and malformed; not kept for a raw stream.
    """

    def __init__(
        self,
        writer: CaptureWriter,
        key: bytes | None,
        *,
        raw: bool,
        most: int | None,
        warn: Callable[[str], None],
    ) -> None:
        self.topic = None if raw else key
        self.done = threading.Event()
        self.failure: Exception | None = None
        self.messages = 0
        self.counters = StreamCounters()
        self._writer, self._key, self._raw, self._most, self._warn = writer, key, raw, most, warn
        self._sequencer = Sequencer(self.counters, warn, silent=lambda: False)
        self._began_ns = time.monotonic_ns()

    def receive(self, parts: Sequence[zmq.Frame]) -> None:
        """Write one message."""
        if len(parts) > 1:
            if self._key is None:
                self._key = parts[0].bytes
            if parts[0].bytes != self._key:
                self.other_topic(parts[0].bytes, len(parts))
                return
        if not self._append(Kind.MESSAGE, parts):
            return
        self.messages += 1
        if not self._raw:
            self._count(parts)
        if self.messages == self._most:
            self.done.set()

    def other_topic(self, first: bytes, parts: int) -> None:
        """Note a message of another stream."""
        kept = (self._key or b"")[:80]
        self._warn(f"topic {first[:80]!r} is not recorded, only {kept!r}; --topic chooses")

    def refuse(self, reason: str) -> None:
        """Keep the place of a message that the socket would not take."""
        if self._append(Kind.REFUSED, [reason.encode()]):
            self._sequencer.refuse(reason)

    def report(self, reason: str) -> None:
        """Pass on a problem with the connection."""
        self._warn(reason)

    def disconnected(self) -> None:
        """Keep the place where the sender went away, after which a frame may be a restart."""
        if self._append(Kind.DISCONNECTED):
            self._sequencer.disconnected()

    def crashed(self, error: Exception) -> None:
        """Stop at the first failure, so that nothing is written after half a record."""
        self.failure = self.failure or error
        self.done.set()

    def finish(self) -> None:
        """Mark the capture as complete. Call it once the subscriber is closed."""
        self.done.clear()
        self._append(Kind.END)

    def _append(self, kind: Kind, parts: Sequence[Any] = ()) -> bool:
        if self.done.is_set() or self.failure is not None:
            return False
        elapsed_ns = time.monotonic_ns() - self._began_ns
        try:
            self._writer.append(Record(kind, time.time_ns(), elapsed_ns, parts))
        except OSError as error:
            self.crashed(error)
        return self.failure is None

    def _count(self, parts: Sequence[zmq.Frame]) -> None:
        try:
            header = decode(parts).header
        except WireError as error:
            self._sequencer.refuse(f"kept a malformed message: {error}", error.seq, error.run)
        else:
            self._sequencer.admit(header.seq, header.run)
