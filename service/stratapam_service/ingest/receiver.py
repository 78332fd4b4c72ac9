"""Messages in, windows out, with no socket. Live streams, captures and files all pass here."""

import reprlib
import time
from collections.abc import Callable, Sequence

import stratapam as sp
from stratapam.model.sensitivity import calibrated_twice
from stratapam_client.raw import RawDecoder
from stratapam_client.wire import Frame, Part, WireError, decode
from stratapam_service.config import DEFAULT_LIMITS, Limits, SelectedStream, StreamConfig
from stratapam_service.ingest.counters import StreamCounters
from stratapam_service.ingest.reporter import ErrorReporter
from stratapam_service.ingest.sequencer import Sequencer
from stratapam_service.ingest.watchdog import Watchdog
from stratapam_service.ingest.windower import Window, Windower


class Receiver:
    """Decodes, checks and sequences one stream's frames for its windower. Use it from one thread.

    A message that cannot be used is counted and explained to `report`; nothing is raised.

    Args:
        array: If given, frames whose channels do not fit it are refused. Raw messages need it.
        key: The first part of a raw stream's messages; None takes the first that arrives.
    """

    def __init__(
        self,
        config: StreamConfig,
        limits: Limits = DEFAULT_LIMITS,
        array: sp.Array | None = None,
        *,
        key: str | None = None,
        report: Callable[[str], None] = lambda reason: None,
    ) -> None:
        self.counters = StreamCounters()
        self.watchdog = Watchdog(config.stale_after, config.stale_periods)
        self.sequencer = Sequencer(self.counters, report, lambda: self.watchdog.expired(self._now))
        self.windower = Windower(config, self.counters, report)
        self._limits, self._array, self._now = limits, array, 0.0
        self._raw = None if array is None else _raw_decoder(config, array, key)

    def feed(
        self, parts: Sequence[Part], arrived: float, time_ns: int | None = None
    ) -> list[Window]:
        """Return the windows that one message completes. The times are as for `push`."""
        try:
            frames = self._raw.feed(parts) if self._raw else (decode(parts),)
        except WireError as error:
            self.sequencer.refuse(str(error), error.seq, error.run)
            return []
        return [window for frame in frames for window in self.push(frame, arrived, time_ns)]

    def push(
        self, frame: Frame, arrived: float | None = None, time_ns: int | None = None
    ) -> list[Window]:
        """Return the windows that a decoded frame completes.

        Args:
            arrived: Seconds on any steady clock. Without it, pauses in the stream are not timed.
            time_ns: Unix time of arrival, for a frame that has no time of its own.
        """
        header = frame.header
        self._now = time.monotonic() if arrived is None else arrived
        if not self.windower.continues(header) and (problem := self._check(frame)):
            self.sequencer.refuse(problem, header.seq, header.run)
            return []
        if header.scale != 1 and self._array is not None and self._array.sensitivity:
            self.sequencer.refuse(calibrated_twice(header.scale), header.seq, header.run)
            return []
        step = self.sequencer.admit(header.seq, header.run)
        if step is None:
            return []
        self.counters.bytes += frame.samples.nbytes
        self.watchdog.reset(self._now, header.shape[0] / header.rate)
        return self.windower.push(frame, step, arrived, time_ns)

    def refuse(self, reason: str) -> None:
        """Count a message that never reached the decoder."""
        self.sequencer.refuse(reason)

    def disconnected(self) -> None:
        """Note that a sender's connection has ended, so that its next frame may be a restart."""
        self.sequencer.disconnected()
        if self._raw:
            self._raw.reset()

    def _check(self, frame: Frame) -> str | None:
        """Return why frames of this format cannot be mapped, or None if they can."""
        rows, channels = frame.header.shape
        if self._array is not None and not self._array.accepts(channels):
            hint = "; shape is [samples, channels], whatever the order" * self._array.accepts(rows)
            return f"shape: got {channels} channels; send {self._array.columns.max() + 1}{hint}"
        size = self.windower.sizes(frame.header)[0] * channels * frame.samples.itemsize
        if size > self._limits.window:
            return f"a window would be {size} bytes, over limits.window ({self._limits.window})"
        return None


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

    def receive(self, parts: Sequence[Part]) -> None:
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


def _raw_decoder(config: StreamConfig, array: sp.Array, key: str | None) -> RawDecoder | None:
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
