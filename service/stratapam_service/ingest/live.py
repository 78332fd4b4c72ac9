"""The receiver of a live stream, as its socket sees it."""

import reprlib
import time
from collections.abc import Callable, Sequence

import zmq

import stratapam as sp
from stratapam_service.config.selection import SelectedStream
from stratapam_service.ingest.receiver import Receiver
from stratapam_service.ingest.reporter import ErrorReporter
from stratapam_service.ingest.windower import Window


class LiveReceiver(Receiver):
    """A subscriber's `Sink`: stamps arrival times, logs errors and gives windows to `deliver`."""

    def __init__(
        self, stream: SelectedStream, array: sp.Array, deliver: Callable[[Window], None]
    ) -> None:
        config, topic = stream.config, stream.topic
        super().__init__(config, stream.limits, array=array, key=topic, report=self.report)
        self.topic = None if config.raw or topic is None else topic.encode()
        self.errors = ErrorReporter(stream.name, self.counters)
        self._deliver, self._bound = deliver, config.mode == "bind"

    def receive(self, parts: Sequence[zmq.Frame]) -> None:
        """Take one message."""
        for window in self.feed(parts, time.monotonic()):
            self._deliver(window)

    def other_topic(self, first: bytes, parts: int) -> None:
        """Count a message whose topic only begins with ours; refuse one that was meant for us."""
        if parts == 1:
            self.refuse("parts: got 1; send 3: topic, header, payload")
        elif first.rstrip(b"\0 \r\n") == self.topic:
            self.refuse(f"topic: got {reprlib.repr(first)}; send it with nothing after it")
        else:
            self.counters.frames_foreign += 1

    def report(self, reason: str) -> None:
        """Record a problem with the sender or the connection."""
        # A bound socket cannot tell a sender that left from one that it threw out.
        if self._bound and self.sequencer.reconnected:
            cause = f"a part over limits.frame ({self._limits.frame} bytes) does that"
            reason += f" (after a dropped connection; {cause})"
        self.errors.report(reason)

    def crashed(self, error: Exception) -> None:
        """Record an unexpected exception. The next message begins a new window."""
        self.windower.interrupt()
        self.errors.crashed("ingest", error)
