"""One recording to be mapped: its array, and its windows as the live service would cut them."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

import stratapam as sp
from stratapam.formats import Recording
from stratapam_service.batch.arrays import array_from, no_array
from stratapam_service.batch.files import Files, channel_order
from stratapam_service.capture.format import CaptureReader, Kind, Record
from stratapam_service.config import SelectedStream
from stratapam_service.ingest.framing import Segment, cut, frame_rows, frames, is_short, one_burst
from stratapam_service.ingest.receiver import Receiver
from stratapam_service.ingest.windower import Window
from stratapam_service.pipeline import Processor
from stratapam_service.terminal import plural, say

Warn = Callable[[str], None]
# The last three fields of a `Task`.
_Placed = Iterator[tuple[Window, float, float]]

# A range that is typed in decimals should not lose a sample to rounding.
_SLACK_SAMPLES = 1e-3


class TimeRange(NamedTuple):
    """The part to map: seconds from the start of each recording, or times of day."""

    start: float | datetime | None = None
    end: float | datetime | None = None


def time_range(start: Any, end: Any, prefix: str = "") -> TimeRange:
    """Return the range that `--start` and `--end` give, or refuse an empty one."""
    if start is not None and type(start) is type(end) and start >= end:
        raise sp.InputError(
            f"--{prefix}start, --{prefix}end: got {start} and {end}; give a start before the end"
        )
    return TimeRange(start, end)


class Task(NamedTuple):
    """One window to map, with the processor that follows its recording.

    Attributes:
        offset: Seconds from the start of the recording.
        progress: The share of the recording that has been read, 0 to 1.
    """

    job: "MappingJob"
    processor: Processor
    window: Window
    offset: float
    progress: float


@dataclass(frozen=True, eq=False)
class MappingJob:
    """A recording and how to map it.

    Attributes:
        source: Files of samples, or a capture.
        array: The geometry from the recording, where the config has none.
        size: Bytes to go through, for showing progress.
        row_bytes: Bytes in one sample of every channel; 0 for a capture.
        empty: Why it has no window, where that is known beforehand.
        order: A sentence that names the channels in order, if they have names.
    """

    stream: SelectedStream
    source: Files | Path
    span: TimeRange
    array: sp.Array | None
    size: int
    row_bytes: int = 0
    empty: str | None = None
    order: str | None = None

    @property
    def name(self) -> str:
        """What results and messages call it."""
        source = self.source
        return (source if isinstance(source, Files) else Files((source,), {})).name

    def processor(self) -> Processor:
        """Return a new processor for it."""
        return Processor(self.stream.config, self.stream.limits, array=self.array)

    def tasks(self, warn: Warn, *, headers_only: bool = False) -> Iterator[Task]:
        """Yield every window in order. `headers_only` leaves the samples of `Files` unread."""

        def named(text: str) -> None:
            warn(f"{self.name}: {text}")

        processor, stream, source = self.processor(), self.stream, self.source
        if self.empty:
            named(self.empty)
            return
        # A file's channels were checked by `plan`, and may be left unread here.
        array = processor.array if isinstance(source, Path) else None
        receiver = Receiver(stream.config, stream.limits, array, key=stream.topic, report=named)
        if isinstance(source, Path):
            windows = _capture_windows(source, self.span, receiver, named)
        else:
            windows = _file_windows(self, source, receiver, headers_only)
        yield from (Task(self, processor, *placed) for placed in windows)
        _report_unused(receiver, named)


def plan(stream: SelectedStream, source: Files | Path, span: TimeRange) -> MappingJob:
    """Check that `source` can be mapped, so that a mistake shows before any work is done."""
    if isinstance(source, Path):
        if stream.config.placed_array is None:
            raise no_array(stream, str(source))
        with CaptureReader(source, lambda text: None) as reader:
            return MappingJob(stream, source, span, None, reader.size)
    with source.open() as recording:
        array = array_from(stream, source.name, recording)
        segments = _segments(stream, source, recording, span)
        row = recording.channels * recording.dtype.itemsize
        _check_window(stream, source, segments, recording.sample_rate or 1.0, row)
        size = row * sum(stop - start for start, stop, _ in segments)
        empty = _why_empty(stream, recording, segments)
        return MappingJob(stream, source, span, array, size, row, empty, channel_order(recording))


def plan_all(
    stream: SelectedStream, sources: Iterable[Files | Path], span: TimeRange
) -> list[MappingJob]:
    """Plan each source, and show its order of channels unless the one before had the same."""
    jobs = [plan(stream, source, span) for source in sources]
    for order, alike in itertools.groupby(jobs, lambda job: job.order):
        if order:
            say(f"{next(alike).name}: {order}")
    return jobs


def _segments(
    stream: SelectedStream, files: Files, recording: Recording, span: TimeRange
) -> list[Segment]:
    """Return the contiguous segments within `span`. A single short one becomes a burst."""
    rate = recording.sample_rate or 1.0
    start, end = (_seconds(moment, files, recording) for moment in span)
    first = 0 if start is None else math.ceil(start * rate - _SLACK_SAMPLES)
    last = recording.samples if end is None else math.floor(end * rate + _SLACK_SAMPLES)
    clipped = ((max(a, first), min(b, last), burst) for a, b, burst in recording.segments)
    segments = [segment for segment in clipped if segment[0] < segment[1]]
    if stream.config.window.samples is None and is_short(segments):
        return [one_burst(recording, segments[0])]
    return segments


def _seconds(moment: float | datetime | None, files: Files, recording: Recording) -> float | None:
    if not isinstance(moment, datetime):
        return moment
    if recording.start_ns is None:
        raise sp.InputError(
            f"{files.name} does not state when it began; give --start and --end in seconds"
        )
    return (_nanoseconds(moment) - recording.start_ns) / 1e9


def _nanoseconds(moment: datetime) -> int:
    return int(moment.replace(microsecond=0).timestamp()) * 10**9 + moment.microsecond * 1000


def _check_window(
    stream: SelectedStream, files: Files, segments: list[Segment], rate: float, row: int
) -> None:
    """Refuse what would not fit in memory, before it is read. A burst is read whole."""
    usual = stream.config.window_for(rate)[0]
    rows = max((stop - start if burst else usual for start, stop, burst in segments), default=0)
    if rows * row > stream.limits.window:
        lower = "lower window.samples, or " * (not any(burst for _, _, burst in segments))
        raise sp.LimitError(
            f"{files.name}: a window or burst would be {rows * row} bytes, over limits.window "
            f"({stream.limits.window}); {lower}raise the limit"
        )


def _why_empty(stream: SelectedStream, recording: Recording, segments: list[Segment]) -> str | None:
    rate, config = recording.sample_rate or 1.0, stream.config
    if not segments:
        return f"it lasts {recording.samples / rate:g} s, and none of that is in the time range"
    if config.window.samples is None and any(burst for _, _, burst in segments):
        return None
    longest, needed = max(stop - start for start, stop, _ in segments), config.window_for(rate)[0]
    if longest >= needed:
        return None
    return (
        f"a window needs {needed} samples, and its longest stretch has {longest}; set "
        f"streams.{stream.name}.window.samples to that or fewer"
    )


def _file_windows(job: MappingJob, files: Files, receiver: Receiver, headers_only: bool) -> _Placed:
    with files.open() as recording:
        rate = recording.sample_rate or 1.0
        segments = _segments(job.stream, files, recording, job.span)
        pieces, read = cut(segments, frame_rows(recording)), 0
        for frame in frames(recording, pieces, files.scale, headers_only=headers_only):
            read += len(frame.samples)
            # The file's own clock stands in for arrival, so that no result depends on the hour.
            seconds = (frame.header.sample or 0) / rate
            for window in receiver.push(frame, seconds, round(seconds * 1e9)):
                yield window, window.sample / rate, read * job.row_bytes / job.size


def _capture_windows(path: Path, span: TimeRange, receiver: Receiver, warn: Warn) -> _Placed:
    """Cut the whole capture as the service did, and keep the windows that lie within the span."""
    before: float | None = None
    with CaptureReader(path, warn) as reader:
        for window in _receive(reader.records(), receiver):
            if _within(window, span):
                # What lies before the span was not missed, so it must not lower the coverage.
                if before is None:
                    before = 0.0 if span.start is None else window.signal
                kept = replace(window, signal=window.signal - before)
                yield kept, window.start, reader.position / reader.size
    counters = receiver.counters
    if counters.frames_lost or counters.frames_rejected:
        warn(
            f"{plural(counters.frames, 'frame')} used, {counters.frames_lost} lost and "
            f"{counters.frames_rejected} rejected"
        )
    if before is None and span != TimeRange():
        warn("no whole window lies in the time range")


def _receive(records: Iterator[Record], receiver: Receiver) -> Iterator[Window]:
    """Give the receiver each event that the recorder's socket saw, with its recorded times."""
    for kind, time_ns, elapsed_ns, parts in records:
        if kind == Kind.MESSAGE:
            yield from receiver.feed(parts, elapsed_ns / 1e9, time_ns)
        elif kind == Kind.DISCONNECTED:
            receiver.disconnected()
        elif kind == Kind.REFUSED:
            receiver.refuse(b"".join(parts).decode(errors="replace"))


def _within(window: Window, span: TimeRange) -> bool:
    def after(moment: float | datetime) -> float:
        if isinstance(moment, datetime):
            return (window.time_ns - _nanoseconds(moment)) / 1e9
        return window.start - moment

    slack = _SLACK_SAMPLES / window.sample_rate + 1e-9
    begun = span.start is None or after(span.start) >= -slack
    return begun and (span.end is None or after(span.end) + window.duration <= slack)


def _report_unused(receiver: Receiver, warn: Warn) -> None:
    tail, others = receiver.windower.unfinished, receiver.counters.samples_unused
    if tail:
        warn(f"the last {plural(tail, 'sample')} did not fill a window, and went unmapped")
    if others:
        warn(
            f"{plural(others, 'sample')} before gaps or at the ends of bursts did not fill a "
            "window, and went unmapped"
        )
