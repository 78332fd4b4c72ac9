"""Frames in, windows out, with no socket: live streams and files are cut by the same code."""

import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import stratapam as sp
from stratapam_client.wire import Frame, Header
from stratapam_service.config.limits import DEFAULT_LIMITS, Limits
from stratapam_service.config.stream import StreamConfig
from stratapam_service.ingest.counters import Counters
from stratapam_service.ingest.pulse import Pulse
from stratapam_service.ingest.ring import Ring
from stratapam_service.ingest.sequencer import FOLLOWS, Sequencer, Step

_LAST_TIME_NS = 2**63 - 1


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Window:
    """Unbroken samples for one map.

    Attributes:
        number: Counts from 1, skipped windows included.
        block: Read-only (samples, channels), valid for as long as it is held.
        scale: Pascals for each count.
        seq: The last frame in the window.
        sample, time_ns: Index within the run, and Unix time, of the first sample.
        start: Seconds on the stream's own clock, which begins at 0 and never goes back.
        signal: Seconds of signal before the window, whether received or lost. Unlike `start`, it
            leaves out the pauses between bursts.
        outage: The seconds of `start` that passed in restarts, which only arrival times measure.
        arrived: When its last frame came, by `time.monotonic`.
    """

    number: int
    block: NDArray[Any] = field(repr=False)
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

    @property
    def duration(self) -> float:
        """The window's length in seconds."""
        return len(self.block) / self.sample_rate


@dataclass(slots=True)
class _Stretch:
    """Rows with no break between them. `marks` holds (row, time_ns, scale) of recent frames."""

    form: tuple[object, ...]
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
    """Puts one stream's frames in sequence and cuts them into windows. Use it from one thread.

    A window never spans a gap, a restart, two bursts, or a change of rate, type, channel count or
    carrier. A frame that cannot be used is counted and explained to `report`; nothing is raised.

    Args:
        array: If given, frames whose channels do not fit it are refused.
    """

    def __init__(
        self,
        config: StreamConfig,
        limits: Limits = DEFAULT_LIMITS,
        *,
        array: sp.Array | None = None,
        report: Callable[[str], None] = lambda reason: None,
    ) -> None:
        self.counters = Counters()
        self.pulse = Pulse(config.stale_after, config.stale_periods)
        self._config, self._limits, self._array, self._report = config, limits, array, report
        self.sequencer = Sequencer(self.counters, report, lambda: self.pulse.silent(self._now))
        self._now = 0.0
        self._number = 0
        self._stretch: _Stretch | None = None
        self._previous: _Previous | None = None
        self._ring: Ring | None = None
        self._ring_form: tuple[object, ...] = ()

    @property
    def unfinished(self) -> int:
        """Samples since the last window, which are left unused if no more follow."""
        return self._stretch.tail if self._stretch else 0

    def refuse(self, reason: str, seq: int | None = None, run: str | None = None) -> None:
        """Count a message that could not be decoded."""
        self.sequencer.refuse(reason, seq, run)

    def interrupt(self) -> None:
        """Join the next frame to no earlier one."""
        if self._stretch is not None:
            self._stretch.form = ()

    def push(
        self, frame: Frame, arrived: float | None = None, time_ns: int | None = None
    ) -> list[Window]:
        """Return the windows that `frame` completes.

        Those of a burst or of a read-only frame may be views of its samples.

        Args:
            arrived: Seconds on any steady clock. Without it, pauses in the stream are not timed.
            time_ns: Unix time of arrival, for a frame that has no time of its own.
        """
        header, stretch = frame.header, self._stretch
        self._now = time.monotonic() if arrived is None else arrived
        form = (header.rate, header.dtype, header.shape[1], header.carrier, header.burst)
        joins = stretch is not None and form == stretch.form and not header.burst
        if not joins and (problem := self._unfit(frame)):
            self.sequencer.refuse(problem, header.seq, header.run)
            return []
        step = self.sequencer.admit(header.seq, header.run)
        if step is None:
            return []
        if (
            stretch is None
            or not joins
            or step is not FOLLOWS
            or header.sample not in (None, stretch.sample + stretch.rows)
        ):
            stretch = self._stretch = self._begin(frame, form, step, arrived)
        self._previous = _Previous(header, arrived)
        self.counters.bytes += frame.samples.nbytes
        self.pulse.beat(self._now, header.shape[0] / header.rate)
        if header.time_ns is not None:
            time_ns = header.time_ns
        stretch.marks.append(
            (stretch.rows, time.time_ns() if time_ns is None else time_ns, header.scale)
        )
        stretch.rows += header.shape[0]
        stretch.forget_old_marks()
        return [self._window(stretch, header, block) for block in self._cut(stretch, frame)]

    def _sizes(self, header: Header) -> tuple[int, int]:
        if header.burst and self._config.window.samples is None:
            return header.shape[0], header.shape[0]
        return self._config.window_for(header.rate)

    def _unfit(self, frame: Frame) -> str | None:
        channels = frame.header.shape[1]
        if self._array is not None and not self._array.accepts(channels):
            swapped = self._array.accepts(frame.header.shape[0])
            hint = "; shape is [samples, channels], whatever the order" if swapped else ""
            return f"shape: got {channels} channels; send {self._array.columns.max() + 1}{hint}"
        size = self._sizes(frame.header)[0] * channels * frame.samples.itemsize
        if size > self._limits.window:
            return f"a window would be {size} bytes, over limits.window ({self._limits.window})"
        return None

    def _begin(
        self, frame: Frame, form: tuple[object, ...], step: Step, arrived: float | None
    ) -> _Stretch:
        """Start a stretch with `frame`, and work out where it lies on the stream's clocks."""
        header, old, previous = frame.header, self._stretch, self._previous
        samples, hop = self._sizes(header)
        sample, start, signal, outage = 0, 0.0, 0.0, 0.0
        if old is not None and previous is not None:
            self.counters.samples_unused += old.tail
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
        elif self._ring is not None and self._ring_form == (form, header.order):
            self._ring.clear()
        else:
            self._ring = Ring(samples, hop, header.shape[1], frame.samples.dtype, header.order)
            self._ring_form = (form, header.order)
        first = sample if header.sample is None else header.sample
        return _Stretch(form, first, start, signal, outage, samples, hop)

    def _cut(self, stretch: _Stretch, frame: Frame) -> list[NDArray[Any]]:
        if self._ring is not None and not frame.header.burst:
            return self._ring.write(frame.samples)
        starts = range(0, stretch.rows - stretch.samples + 1, stretch.hop)
        blocks = [frame.samples[start : start + stretch.samples] for start in starts]
        # A view of a small part would keep all of the burst alive, unseen by limits.backlog.
        return [block.copy("K") for block in blocks] if stretch.hop > stretch.samples else blocks

    def _window(self, stretch: _Stretch, header: Header, block: NDArray[Any]) -> Window:
        first = stretch.next_window
        stretch.forget_old_marks()
        row, time_ns, scale = stretch.marks[0]
        if any(mark[2] != scale for mark in stretch.marks):
            block, scale = _in_pascals(block, stretch), 1.0
        stretch.next_window += stretch.hop
        self._number += 1
        return Window(
            number=self._number,
            block=block,
            sample_rate=header.rate,
            carrier=(header.carrier or self._config.carrier) if block.dtype.kind == "c" else None,
            scale=scale,
            seq=header.seq,
            sample=stretch.sample + first,
            time_ns=min(time_ns + round((first - row) * 1e9 / header.rate), _LAST_TIME_NS),
            start=stretch.start + first / header.rate,
            signal=stretch.signal + first / header.rate,
            outage=stretch.outage,
            arrived=self._now,
        )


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


def _in_pascals(block: NDArray[Any], stretch: _Stretch) -> NDArray[Any]:
    """Apply each frame's own scale, for a window within which the sender changed its gain."""
    rows, _, scales = zip(*stretch.marks, strict=True)
    edges = np.clip(np.array([*rows, stretch.rows]) - stretch.next_window, 0, len(block))
    by_row = np.repeat(np.array(scales, np.float32), np.diff(edges))
    with np.errstate(over="ignore", invalid="ignore"):
        return np.asarray(block * by_row[:, np.newaxis])
