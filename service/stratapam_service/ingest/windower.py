"""Cut a sequence of frames into windows, and place each window on the stream's clocks."""

import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stratapam_client.wire import Frame, Header
from stratapam_service.config import StreamConfig
from stratapam_service.ingest.counters import StreamCounters
from stratapam_service.ingest.ring import Pieces, Ring, Rows
from stratapam_service.ingest.sequencer import FOLLOWS, Step

_LAST_TIME_NS = 2**63 - 1


class LastFrame(NamedTuple):
    """A window's last frame: its run, its length, and how far it reaches past the window, in s."""

    run: str | None = None
    duration: float = 0.0
    beyond: float = 0.0


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Window:
    """Unbroken samples for one map.

    Attributes:
        number: Counts from 1, skipped windows included.
        rows: What `block` gives. Their length and `nbytes` can be had without joining them.
        scale: Pascals for each count.
        seq: The last frame in the window.
        sample, time_ns: Index within the run, and Unix time, of the first sample.
        start: Seconds on the stream's own clock, which begins at 0 and never goes back.
        signal: Seconds of signal before the window, whether received or lost. Unlike `start`, it
            leaves out the pauses between bursts.
        outage: The seconds of `start` that passed in restarts, which only arrival times measure.
        arrived: When its last frame came, by `time.monotonic`.
        bits: The counts' width, if the frames state it.
    """

    number: int
    rows: Rows = field(repr=False)
    sample_rate: float
    carrier: float | None
    scale: float
    seq: int
    sample: int
    time_ns: int
    start: float
    signal: float
    outage: float
    arrived: float
    bits: int | None = None
    last_frame: LastFrame = field(default_factory=LastFrame)

    @property
    def block(self) -> NDArray[Any]:
        """Read-only (samples, channels), valid for as long as it is held."""
        return _joined(self.rows)

    @property
    def samples(self) -> int:
        """The window's length in samples."""
        return len(self.rows)

    @property
    def duration(self) -> float:
        """The window's length in seconds."""
        return len(self.rows) / self.sample_rate


@dataclass(slots=True)
class _Segment:
    """Contiguous rows of one format. `marks` holds (row, time_ns, scale) of recent frames."""

    format: tuple[object, ...]
    sample: int
    start: float
    signal: float
    outage: float
    samples: int
    hop: int
    rows: int = 0
    next_window: int = 0
    marks: deque[tuple[int, int, float]] = field(default_factory=deque)

    @property
    def tail(self) -> int:
        """The rows after the last window."""
        return self.rows - (self.next_window and self.next_window - self.hop + self.samples)

    def forget_old_marks(self) -> None:
        while len(self.marks) > 1 and self.marks[1][0] <= self.next_window:
            self.marks.popleft()


class _Previous(NamedTuple):
    header: Header
    arrived: float | None


class Windower:
    """Cuts frames, already in sequence, into windows of `samples` that begin `hop` apart.

    A window never spans a gap, a restart, two bursts, or a change of rate, type, channel count or
    carrier. Samples that this leaves over are added to `counters.samples_unused`.
    """

    def __init__(
        self, config: StreamConfig, counters: StreamCounters, report: Callable[[str], None]
    ) -> None:
        self._config, self._counters, self._report = config, counters, report
        self._number = 0
        self._segment: _Segment | None = None
        self._previous: _Previous | None = None
        self._ring: Ring | None = None
        self._ring_format: tuple[object, ...] = ()

    @property
    def unfinished(self) -> int:
        """Samples since the last window, which are left unused if no more follow."""
        return self._segment.tail if self._segment else 0

    def sizes(self, header: Header) -> tuple[int, int]:
        """Return (samples, hop) of the windows for a frame. By default a burst is one window."""
        if header.burst and self._config.window.samples is None:
            return header.shape[0], header.shape[0]
        return self._config.window_for(header.rate)

    def continues(self, header: Header) -> bool:
        """Say whether a frame is continuous and of the same format as the one before it."""
        segment = self._segment
        return segment is not None and not header.burst and _format(header) == segment.format

    def interrupt(self) -> None:
        """Join the next frame to no earlier one."""
        if self._segment is not None:
            self._segment.format = ()

    def push(
        self, frame: Frame, step: Step, arrived: float | None, time_ns: int | None
    ) -> list[Window]:
        """Return the windows that `frame` completes. The times are as for `Receiver.push`.

        Those of a burst or of a read-only frame may be views of its samples.
        """
        header, segment = frame.header, self._segment
        if (
            segment is None
            or step is not FOLLOWS
            or not self.continues(header)
            or header.sample not in (None, segment.sample + segment.rows)
        ):
            segment = self._segment = self._begin(frame, step, arrived)
        self._previous = _Previous(header, arrived)
        if header.time_ns is not None:
            time_ns = header.time_ns
        segment.marks.append(
            (segment.rows, time.time_ns() if time_ns is None else time_ns, header.scale)
        )
        segment.rows += header.shape[0]
        segment.forget_old_marks()
        return [self._window(segment, frame, b, arrived) for b in self._cut(segment, frame)]

    def _begin(self, frame: Frame, step: Step, arrived: float | None) -> _Segment:
        """Start a segment with `frame`, and work out where it lies on the stream's clocks."""
        header, old, previous = frame.header, self._segment, self._previous
        samples, hop = self.sizes(header)
        sample, start, signal, outage = 0, 0.0, 0.0, 0.0
        if old is not None and previous is not None:
            self._counters.samples_unused += old.tail
            end = old.sample + old.rows
            sample = 0 if step.restart else end + step.missing * previous.header.shape[0]
            missed, pause = _between(previous, header, step, end, arrived)
            held = old.rows / previous.header.rate
            start, signal = old.start + held + pause, old.signal + held + missed
            outage = old.outage + pause * step.restart
        if header.burst:
            if header.shape[0] < samples:
                self._report(
                    f"a burst of {header.shape[0]} samples is shorter than window.samples "
                    f"({samples}), so it is not mapped; leave that out to map each burst whole"
                )
        elif self._ring is not None and self._ring_format == (_format(header), header.order):
            self._ring.clear()
        else:
            self._ring = Ring(samples, hop, header.shape[1], frame.samples.dtype, header.order)
            self._ring_format = (_format(header), header.order)
        first = sample if header.sample is None else header.sample
        return _Segment(_format(header), first, start, signal, outage, samples, hop)

    def _cut(self, segment: _Segment, frame: Frame) -> Sequence[Rows]:
        if self._ring is not None and not frame.header.burst:
            return self._ring.write(frame.samples)
        starts = range(0, segment.rows - segment.samples + 1, segment.hop)
        blocks = [frame.samples[start : start + segment.samples] for start in starts]
        # A view of a small part would keep all of the burst alive, unseen by limits.backlog.
        return [block.copy("K") for block in blocks] if segment.hop > segment.samples else blocks

    def _window(
        self, segment: _Segment, frame: Frame, block: Rows, arrived: float | None
    ) -> Window:
        header, is_complex = frame.header, frame.samples.dtype.kind == "c"
        first = segment.next_window
        segment.forget_old_marks()
        row, time_ns, scale = segment.marks[0]
        if any(mark[2] != scale for mark in segment.marks):
            block, scale = _in_pascals(_joined(block), segment), 1.0
        segment.next_window += segment.hop
        self._number += 1
        return Window(
            number=self._number,
            rows=block,
            sample_rate=header.rate,
            carrier=(header.carrier or self._config.carrier) if is_complex else None,
            scale=scale,
            seq=header.seq,
            sample=segment.sample + first,
            time_ns=min(time_ns + round((first - row) * 1e9 / header.rate), _LAST_TIME_NS),
            start=segment.start + first / header.rate,
            signal=segment.signal + first / header.rate,
            outage=segment.outage,
            arrived=time.monotonic() if arrived is None else arrived,
            bits=header.bits,
            last_frame=LastFrame(
                header.run,
                header.shape[0] / header.rate,
                (segment.rows - first - len(block)) / header.rate,
            ),
        )


def _joined(rows: Rows) -> NDArray[Any]:
    return rows.joined() if isinstance(rows, Pieces) else rows


def _format(header: Header) -> tuple[object, ...]:
    return header.rate, header.dtype, header.shape[1], header.carrier, header.burst, header.bits


def _between(
    previous: _Previous, header: Header, step: Step, end: int, arrived: float | None
) -> tuple[float, float]:
    """Return the seconds of signal missed between two frames, and the seconds that passed."""
    last = previous.header
    duration = last.shape[0] / last.rate
    waited = 0.0 if arrived is None or previous.arrived is None else arrived - previous.arrived
    missed = step.missing * duration
    if header.burst or last.burst:
        if header.time_ns is not None and last.time_ns is not None:
            waited = (header.time_ns - last.time_ns) / 1e9
        return missed, max(missed, waited - duration)
    if step.restart:
        missed = max(0.0, waited - duration)
    elif header.sample is not None and header.sample >= end and header.rate == last.rate:
        missed = (header.sample - end) / header.rate
    return missed, missed


def _in_pascals(block: NDArray[Any], segment: _Segment) -> NDArray[Any]:
    """Apply each frame's own scale, for a window within which the sender changed its gain."""
    rows, _, scales = zip(*segment.marks, strict=True)
    edges = np.clip(np.array([*rows, segment.rows]) - segment.next_window, 0, len(block))
    by_row = np.repeat(np.array(scales, np.float32), np.diff(edges))
    with np.errstate(over="ignore", invalid="ignore"):
        return np.asarray(block * by_row[:, np.newaxis])
