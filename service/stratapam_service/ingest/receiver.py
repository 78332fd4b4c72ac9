"""One stream's side of a socket: decode each message, and pass on the windows it completes."""

import reprlib
import time
from collections.abc import Callable, Sequence

import zmq

import stratapam as sp
from stratapam_client.raw import RawDecoder
from stratapam_client.wire import WireError, decode
from stratapam_service.config.limits import Limits
from stratapam_service.config.stream import StreamConfig
from stratapam_service.ingest.trouble import Trouble
from stratapam_service.ingest.windower import Window, Windower


class Receiver:
    """The `Sink` of a stream. It does no more for a frame than to check it and copy it."""

    def __init__(
        self,
        name: str,
        config: StreamConfig,
        limits: Limits,
        array: sp.Array,
        deliver: Callable[[Window], None],
    ) -> None:
        topic = config.topic_for(name)
        self.topic = None if config.raw or topic is None else topic.encode()
        self.windower = Windower(config, limits, array=array, report=self.report)
        self.trouble = Trouble(name, self.windower.counters)
        self._deliver = deliver
        self._raw = raw_decoder(config, array, topic)
        # A bound socket cannot tell a sender that left from one that it threw out.
        self._suspect = f"; a part over limits.frame ({limits.frame} bytes) does that"
        self._bound = config.mode == "bind"

    def receive(self, parts: Sequence[zmq.Frame]) -> None:
        """Take one message."""
        arrived = time.monotonic()
        try:
            frames = self._raw.feed(parts) if self._raw else (decode(parts),)
        except WireError as error:
            self.windower.refuse(str(error), error.seq, error.run)
            return
        for frame in frames:
            for window in self.windower.push(frame, arrived):
                self._deliver(window)

    def pass_over(self, first: bytes, parts: int) -> None:
        """Note a message whose topic merely begins with ours, unless it was meant for us."""
        if parts == 1:
            self.refuse("parts: got 1; send 3: topic, header, payload")
        elif first.rstrip(b"\0 \r\n") == self.topic:
            self.refuse(f"topic: got {reprlib.repr(first)}; send it with nothing after it")
        else:
            self.windower.counters.frames_foreign += 1

    def refuse(self, reason: str) -> None:
        """Count a message that never reached the decoder."""
        self.windower.refuse(reason)

    def report(self, reason: str) -> None:
        """Explain something that went wrong with the sender."""
        if self._bound and self.windower.sequencer.reconnected:
            reason += f" (after a dropped connection{self._suspect})"
        self.trouble.report(reason)

    def disconnected(self) -> None:
        """Note that a sender has gone."""
        self.windower.sequencer.disconnected()
        if self._raw:
            self._raw.reset()

    def crashed(self, error: Exception) -> None:
        """Record a fault of our own. The next message begins a new window."""
        self.windower.interrupt()
        self.trouble.crashed("ingest", error)


def raw_decoder(config: StreamConfig, array: sp.Array, key: str | None) -> RawDecoder | None:
    """Return the decoder for a headerless stream, or None for one with headers."""
    if config.raw is None or config.sample_rate is None:
        return None
    return RawDecoder(
        dtype=config.raw.dtype,
        channels=config.raw.channels or int(array.columns.max()) + 1,
        rate=config.sample_rate,
        key=key,
        vector_length=config.raw.vector_length,
        scale=config.raw.scale,
        carrier=config.carrier,
    )
