"""A recording or a capture as messages, each with the time at which it is due.

`lap` yields it once, as a new run, with its times moved by `shift_ns`, or with None left out.
"""

import json
import secrets
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import msgpack

from stratapam import FormatError
from stratapam.formats import Recording
from stratapam_client.wire import MAX_RUN_CHARACTERS, WireError, decode, encode
from stratapam_service.capture.format import CaptureReader, Kind, Record
from stratapam_service.ingest.framing import Segment, cut, frame_rows, frames, is_short, one_burst

_FRAME_SECONDS = 0.05
_ACQUISITION_SECONDS = 1.0
_LOOK_AHEAD = 16


class Message(NamedTuple):
    """Parts to send `due` seconds into a lap. No parts: the connection has to be broken here."""

    due: float
    parts: Sequence[Any]


class Framing(NamedTuple):
    """How to send a file of samples.

    Attributes:
        samples: In each frame. By default a megabyte or 50 ms, whichever is less; bursts whole.
        burst: Send bursts, or a continuous stream; by default what the file holds.
        interval: The least seconds from one burst to the next.
    """

    samples: int | None
    burst: bool | None
    interval: float


class FilePlayback:
    """A file of samples, sent in frames as hardware would."""

    topic: bytes | None = None
    raw = False

    def __init__(self, recording: Recording, scale: float, framing: Framing) -> None:
        self._recording, self._scale, self._framing = recording, scale, framing
        self._rate = recording.sample_rate or 1.0

    def lap(self, topic: str, shift_ns: int | None) -> Iterator[Message]:
        """Yield each frame, due when its last sample would have been taken."""
        run, due, end = secrets.token_hex(8), 0.0, 0
        for _, header, samples in frames(self._recording, self._pieces(), self._scale):
            stop = (header.sample or 0) + len(samples)
            due += max((stop - end) / self._rate, self._framing.interval * header.burst)
            end = stop
            stamped = header._replace(run=run, time_ns=_moved(header.time_ns, shift_ns))
            yield Message(due, encode(topic, stamped, samples))

    def _pieces(self) -> Iterator[Segment]:
        segments, (samples, burst) = self._recording.segments, self._choice()
        if not burst:
            usual = min(frame_rows(self._recording), max(1, int(self._rate * _FRAME_SECONDS)))
            kept = ((start, stop, own and burst is None) for start, stop, own in segments)
            return cut(kept, samples or usual)
        if samples is None and is_short(segments):
            return iter([one_burst(self._recording, segments[0])])
        whole = ((start, stop, samples is None) for start, stop, _ in segments)
        return ((start, stop, True) for start, stop, _ in cut(whole, samples or 1))

    def _choice(self) -> tuple[int | None, bool | None]:
        """Return (samples, burst). A short, brief file is one burst, as it is for `map`."""
        samples, burst = self._framing.samples, self._framing.burst
        brief = self._recording.samples / self._rate <= _ACQUISITION_SECONDS
        if burst is None and samples is None and brief and is_short(self._recording.segments):
            return None, True
        return samples, burst


class CapturePlayback:
    """A capture, sent as it arrived: its gaps, repeats and malformed messages too.

    Attributes:
        topic: The first part that it was recorded with.
        raw: Its messages lack our header, and so have no topic to change.
    """

    def __init__(self, path: Path, warn: Callable[[str], None]) -> None:
        self._path, self._warn = path, warn
        with CaptureReader(path, warn) as reader:
            messages = (r for r in reader.records() if r.kind == Kind.MESSAGE and r.parts)
            opening = [
                (r.elapsed_ns, len(r.parts), bytes(r.parts[0]) if len(r.parts) > 1 else b"")
                for r in islice(messages, _LOOK_AHEAD)
            ]
        if not opening:
            raise FormatError(f"{path}: this capture holds no frames")
        topics = [first for _, parts, first in opening if parts == 3]
        self.raw = "raw" in reader.settings or not topics
        self.topic: bytes | None = opening[0][2] if self.raw else topics[0]
        self._began_ns = opening[0][0]
        self._played = False

    def lap(self, topic: str, shift_ns: int | None) -> Iterator[Message]:
        """Yield each message, due when it arrived."""
        token, broken = secrets.token_hex(4), self._played
        self._played = True
        with CaptureReader(self._path, self._warn) as reader:
            for record in reader.records():
                due = (record.elapsed_ns - self._began_ns) / 1e9
                if record.kind == Kind.DISCONNECTED:
                    broken = due > 0
                elif record.kind == Kind.MESSAGE and record.parts:
                    # Only a new connection shows a break in a stream that has no `run`.
                    if broken and (self.raw or _lacks_run(record)):
                        yield Message(due, ())
                    broken = False
                    parts = record.parts if self.raw else _restamped(record, topic, token, shift_ns)
                    yield Message(due, parts)


Playback = FilePlayback | CapturePlayback


def _lacks_run(record: Record) -> bool:
    try:
        return decode(record.parts).header.run is None
    except WireError as error:
        return error.run is None


def _restamped(record: Record, topic: str, token: str, shift_ns: int | None) -> Sequence[Any]:
    try:
        _, header, samples = decode(record.parts)
    except WireError as error:
        if len(record.parts) == 1:
            return record.parts
        head = record.parts[1]
        if error.run is not None:
            head = _with_run(bytes(head), _new_run(error.run, token))
        return [topic.encode(), head, *record.parts[2:]]
    time_ns = record.time_ns if header.time_ns is None else header.time_ns
    run = None if header.run is None else _new_run(header.run, token)
    return encode(topic, header._replace(run=run, time_ns=_moved(time_ns, shift_ns)), samples)


def _with_run(head: bytes, run: str) -> bytes:
    """Move a malformed frame into the new run, or it would be counted as lost as well."""
    with suppress(ValueError, TypeError):
        return json.dumps(json.loads(head) | {"run": run}).encode()
    with suppress(ValueError, TypeError):
        return bytes(msgpack.packb(msgpack.unpackb(head) | {"run": run}))
    return head


def _new_run(run: str, token: str) -> str:
    """Rename a run, or a service that has seen it would take its frames for repeats."""
    name = f"{run}~{token}"
    return name if len(name) <= MAX_RUN_CHARACTERS else f"{zlib.crc32(run.encode()):08x}~{token}"


def _moved(time_ns: int | None, shift_ns: int | None) -> int | None:
    if time_ns is None or shift_ns is None:
        return None
    return min(max(time_ns + shift_ns, 0), 2**63 - 1)
