"""One recording to be mapped: its array, and its windows as the live service would cut them."""

import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

import stratapam as sp
from stratapam.formats import Recording
from stratapam_client.wire import WireError, decode
from stratapam_service.batch.files import Files
from stratapam_service.capture.format import CaptureReader, Kind, Record
from stratapam_service.config.selection import Chosen
from stratapam_service.ingest.framing import Segment, cut, frame_rows, frames, is_short
from stratapam_service.ingest.receiver import raw_decoder
from stratapam_service.pipeline import Processor, Window, Windower
from stratapam_service.terminal import plural

Warn = Callable[[str], None]

# A range that is typed in decimals should not lose a sample to rounding.
_SLACK_SAMPLES = 1e-3
# A size that is wrong by this share moves a source by twice that share of its depth.
_SAME_SIZE = 0.005


class Span(NamedTuple):
    """The part to map: seconds from the start of each recording, or times of day."""

    start: float | datetime | None = None
    end: float | datetime | None = None


class Cut(NamedTuple):
    """A window, its seconds from the start of the recording, and the share of the job done."""

    window: Window
    offset: float
    done: float


@dataclass(frozen=True, eq=False)
class Job:
    """A recording and how to map it.

    Attributes:
        source: Files of samples, or a capture.
        array: The geometry from the recording, where the config has none.
        size: Bytes to go through, for showing progress.
        row_bytes: Bytes in one sample of every channel; 0 for a capture.
        empty: Why it has no window, where that is known beforehand.
    """

    stream: Chosen
    source: Files | Path
    span: Span
    array: sp.Array | None
    size: int
    row_bytes: int = 0
    empty: str | None = None

    @property
    def name(self) -> str:
        """What results and messages call it."""
        source = self.source
        return (source if isinstance(source, Files) else Files((source,), {})).name

    def processor(self) -> Processor:
        """Return a new processor for it."""
        return Processor(self.stream.config, self.stream.limits, array=self.array)

    def windows(self, array: sp.Array, warn: Warn, *, hollow: bool = False) -> Iterator[Cut]:
        """Yield every window in order. `hollow` leaves the samples of `Files` unread."""

        def named(text: str) -> None:
            warn(f"{self.name}: {text}")

        if self.empty:
            named(self.empty)
            return iter(())
        if isinstance(self.source, Files):
            return _file_windows(self, self.source, named, hollow)
        return _capture_windows(self, self.source, array, named)


def plan(stream: Chosen, source: Files | Path, span: Span) -> Job:
    """Check that `source` can be mapped, so that a mistake shows before any work is done."""
    if isinstance(source, Path):
        if stream.config.array is None:
            raise _no_array(stream, str(source))
        with CaptureReader(source, lambda text: None) as reader:
            return Job(stream, source, span, None, reader.size)
    with source.open() as recording:
        array = _array_of(stream, source, recording)
        segments = _segments(stream, source, recording, span)
        row = recording.channels * recording.dtype.itemsize
        _check_window(stream, source, segments, recording.sample_rate or 1.0, row)
        size = row * sum(stop - start for start, stop, _ in segments)
        return Job(stream, source, span, array, size, row, _empty(stream, recording, segments))


def _array_of(stream: Chosen, files: Files, recording: Recording) -> sp.Array | None:
    if stream.config.array is not None:
        array = stream.config.array.build()
        if array.accepts(recording.channels):
            _compare(array, files, recording)
            return None
        raise sp.InputError(
            f"{files.name} has {plural(recording.channels, 'channel')}, and the config's array "
            f"needs {array.columns.max() + 1}"
        )
    if recording.positions is None:
        raise _no_array(stream, files.name)
    return sp.Array(recording.positions)


def _compare(array: sp.Array, files: Files, recording: Recording) -> None:
    """Warn of another probe's config. Sizes are compared, as origin, order and bearing are free."""
    if recording.positions is None or len(recording.positions) != array.elements:
        return
    given = array.x if array.y is None else np.column_stack([array.x, array.y])
    ours, theirs = (float(np.sqrt(np.var(p, axis=0).sum())) for p in (given, recording.positions))
    if theirs > 0 and abs(ours / theirs - 1) > _SAME_SIZE:
        warnings.warn(
            f"{files.name}: using the config's array, which is {ours / theirs:.3g} times as large "
            "as the one in the file; leave `array` out to use the file's",
            sp.StratapamWarning,
            stacklevel=2,
        )


def _no_array(stream: Chosen, name: str) -> sp.InputError:
    return sp.InputError(
        f"{name} does not hold the elements' positions; give streams.{stream.name}.array"
    )


def _segments(stream: Chosen, files: Files, recording: Recording, span: Span) -> list[Segment]:
    """Return the stretches within `span`, a short one as a burst."""
    rate = recording.sample_rate or 1.0
    start, end = (_seconds(moment, files, recording) for moment in span)
    first = 0 if start is None else math.ceil(start * rate - _SLACK_SAMPLES)
    last = recording.samples if end is None else math.floor(end * rate + _SLACK_SAMPLES)
    clipped = ((max(a, first), min(b, last), burst) for a, b, burst in recording.segments)
    segments = [segment for segment in clipped if segment[0] < segment[1]]
    if stream.config.window.samples is None and is_short(segments):
        return [(*segments[0][:2], True)]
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
    stream: Chosen, files: Files, segments: list[Segment], rate: float, row: int
) -> None:
    """Refuse what would not fit in memory, before it is read. A burst is read whole."""
    usual = stream.config.window_for(rate)[0]
    rows = max((stop - start if burst else usual for start, stop, burst in segments), default=0)
    if rows * row > stream.limits.window:
        raise sp.LimitError(
            f"{files.name}: a window or burst would be {rows * row} bytes, over limits.window "
            f"({stream.limits.window}); lower window.samples, or raise the limit"
        )


def _empty(stream: Chosen, recording: Recording, segments: list[Segment]) -> str | None:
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


def _file_windows(job: Job, files: Files, warn: Warn, hollow: bool) -> Iterator[Cut]:
    windower = Windower(job.stream.config, job.stream.limits, report=warn)
    with files.open() as recording:
        rate = recording.sample_rate or 1.0
        segments = _segments(job.stream, files, recording, job.span)
        pieces, read = cut(segments, frame_rows(recording)), 0
        for frame in frames(recording, pieces, files.scale, hollow=hollow):
            read += len(frame.samples)
            # The file's own clock stands in for arrival, so that no result depends on the hour.
            seconds = (frame.header.sample or 0) / rate
            for window in windower.push(frame, seconds, round(seconds * 1e9)):
                yield Cut(window, window.sample / rate, read * job.row_bytes / job.size)
    _report_unused(windower, warn)


def _capture_windows(job: Job, path: Path, array: sp.Array, warn: Warn) -> Iterator[Cut]:
    """Cut the whole capture as the service did, and keep the windows that lie within the span."""
    windower = Windower(job.stream.config, job.stream.limits, array=array, report=warn)
    before: float | None = None
    with CaptureReader(path, warn) as reader:
        for window in _receive(reader.records(), job.stream, array, windower):
            if _within(window, job.span):
                # What lies before the span was not missed, so it must not lower the coverage.
                if before is None:
                    before = 0.0 if job.span.start is None else window.signal
                kept = replace(window, signal=window.signal - before)
                yield Cut(kept, window.start, reader.position / reader.size)
    counters = windower.counters
    if counters.frames_lost or counters.frames_rejected:
        warn(
            f"{plural(counters.frames, 'frame')} used, {counters.frames_lost} lost and "
            f"{counters.frames_rejected} rejected"
        )
    if before is None and job.span != Span():
        warn("no whole window lies in the time range")
    _report_unused(windower, warn)


def _receive(
    records: Iterator[Record], stream: Chosen, array: sp.Array, windower: Windower
) -> Iterator[Window]:
    raw = raw_decoder(stream.config, array, stream.topic)
    for record in records:
        if record.kind == Kind.DISCONNECTED and raw:
            raw.reset()
        elif record.kind == Kind.REFUSED:
            windower.refuse(b"".join(record.parts).decode(errors="replace"))
        elif record.kind == Kind.MESSAGE:
            try:
                found = raw.feed(record.parts) if raw else [decode(record.parts)]
            except WireError as error:
                windower.refuse(str(error), error.seq, error.run)
                continue
            for frame in found:
                yield from windower.push(frame, record.elapsed_ns / 1e9, record.time_ns)


def _within(window: Window, span: Span) -> bool:
    def after(moment: float | datetime) -> float:
        if isinstance(moment, datetime):
            return (window.time_ns - _nanoseconds(moment)) / 1e9
        return window.start - moment

    slack = _SLACK_SAMPLES / window.sample_rate + 1e-9
    begun = span.start is None or after(span.start) >= -slack
    return begun and (span.end is None or after(span.end) + window.duration <= slack)


def _report_unused(windower: Windower, warn: Warn) -> None:
    tail, others = windower.unfinished, windower.counters.samples_unused
    if tail:
        warn(f"the last {plural(tail, 'sample')} did not fill a window, and went unmapped")
    if others:
        warn(
            f"{plural(others, 'sample')} before gaps or at the ends of bursts did not fill a "
            "window, and went unmapped"
        )
