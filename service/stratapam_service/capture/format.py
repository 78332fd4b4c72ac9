"""The capture format, version 1: the messages of one stream, as and when they arrived.

A capture is a signature, a version and then records, only ever appended. Each record has its own
checksums, so a file cut short anywhere still gives all that came before the cut, and damage costs
only the records that it touches. `docs/files.md` specifies the bytes.
"""

import json
import os
import stat
import struct
import threading
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from enum import IntEnum
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any, NamedTuple

from stratapam.errors import FormatError, LimitError
from stratapam_client.closing import Closing

SIGNATURE = b"\x89SPCAP\r\n"
VERSION = 1
MAX_RECORD_BYTES = 2**31
MAX_PARTS = 16

_OPENING = struct.Struct("<8sI")  # signature, version
_MARKER = b"\xf5REC"
_HEAD = struct.Struct("<4sHHqqII")  # marker, kind, parts, time_ns, elapsed_ns, size, body's CRC
_CRC = struct.Struct("<I")
_HEAD_BYTES = _HEAD.size + _CRC.size
_SEARCH_BYTES = 2**20
_SYNC_SECONDS = 1.0


class Kind(IntEnum):
    """What a record says. A reader passes over kinds that it does not know."""

    SETTINGS = 1
    MESSAGE = 2
    DISCONNECTED = 3
    END = 4
    REFUSED = 5


class Record(NamedTuple):
    """One event. `time_ns` is Unix time; `elapsed_ns` is on a clock that is never set back."""

    kind: int
    time_ns: int
    elapsed_ns: int
    parts: Sequence[Any] = ()


def is_capture(path: Path) -> bool:
    """Say whether the file begins as a capture does."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(SIGNATURE)) == SIGNATURE


class CaptureWriter(Closing):
    """Appends records to a new file. Nothing is held back in this process.

    Args:
        settings: What a reader needs besides the messages, as JSON values.
        time_ns: When recording began.
    """

    def __init__(self, path: Path, settings: Mapping[str, Any], time_ns: int) -> None:
        self._file = path.open("xb", buffering=0)
        self._closing = threading.Event()
        self._failure: OSError | None = None
        self._syncer = threading.Thread(target=self._keep_synced, name="capture-sync", daemon=True)
        self.nbytes = 0
        try:
            self._write([_OPENING.pack(SIGNATURE, VERSION)])
            self.append(Record(Kind.SETTINGS, time_ns, 0, [json.dumps(settings).encode()]))
        except OSError:
            self._file.close()
            path.unlink()
            raise
        self._syncer.start()

    def append(self, record: Record) -> None:
        """Write one record. After an OSError, append no more: the file ends in half of one."""
        if self._failure is not None:
            raise self._failure
        parts = [memoryview(part).cast("B") for part in record.parts]
        size = sum(_CRC.size + len(part) for part in parts)
        if size > MAX_RECORD_BYTES or len(parts) > MAX_PARTS:
            raise LimitError(
                f"message: got {len(parts)} parts and {size} bytes; a capture holds at most "
                f"{MAX_PARTS} and {MAX_RECORD_BYTES} in one"
            )
        body: list[Any] = [struct.pack(f"<{len(parts)}I", *map(len, parts)), *parts]
        crc = 0
        for piece in body:
            crc = zlib.crc32(piece, crc)
        head = _HEAD.pack(
            _MARKER, record.kind, len(parts), record.time_ns, record.elapsed_ns, size, crc
        )
        self._write([head + _CRC.pack(zlib.crc32(head)), *body])

    def close(self) -> None:
        """Put everything on the disk and close the file."""
        self._closing.set()
        self._syncer.join()
        with self._file:
            os.fsync(self._file.fileno())

    def _write(self, pieces: Sequence[Any]) -> None:
        # Joining saves system calls; a large payload is not worth the copy.
        *small, last = pieces
        for piece in (b"".join(small), last) if len(last) > 65536 else (b"".join(pieces),):
            left = memoryview(piece)
            while left:
                written = self._file.write(left)
                self.nbytes += written
                left = left[written:]

    def _keep_synced(self) -> None:
        # On a thread of its own, because waiting for the disk would hold up the socket.
        while not self._closing.wait(_SYNC_SECONDS):
            try:
                os.fsync(self._file.fileno())
            except OSError as error:
                self._failure = error
                return


class CaptureReader(Closing):
    """Reads a capture from start to end, one record in memory at a time.

    Args:
        warn: Told of damage, and of a file that its recorder did not finish.

    Attributes:
        settings: What the recorder stored ahead of the messages.
        size: The file's bytes when it was opened. Any that a recorder adds later are not read.
    """

    def __init__(self, path: Path, warn: Callable[[str], None]) -> None:
        self.path = path
        self._warn = warn
        self._file = path.open("rb")
        try:
            status = os.fstat(self._file.fileno())
            self.size = status.st_size if stat.S_ISREG(status.st_mode) else 0
            self.settings = self._read_opening()
        except BaseException:
            self._file.close()
            raise
        self._first = self.position

    @property
    def position(self) -> int:
        """The bytes read so far."""
        return self._file.tell()

    def records(self) -> Iterator[Record]:
        """Yield every sound record after the settings, in order."""
        self._file.seek(self._first)
        finished = False
        while (start := self.position) < self.size:
            record = self._read_record()
            if record is not None:
                finished = record.kind == Kind.END
                yield record
            elif self._find_record():
                self._warn(f"bytes {start} to {self.position} are damaged and were left out")
            else:
                self._warn(
                    f"the last {self.size - start} bytes are not a whole record and were left "
                    "out: the recording was cut short, or is damaged there"
                )
                return
        if not finished:
            self._warn("the recorder did not finish this file; all that it wrote was read")

    def close(self) -> None:
        """Release the file."""
        self._file.close()

    def _read_opening(self) -> dict[str, Any]:
        opening = self._file.read(_OPENING.size)
        if len(opening) < _OPENING.size or not opening.startswith(SIGNATURE):
            raise FormatError(f"{self.path}: not a capture made by `stratapam record`")
        version = _OPENING.unpack(opening)[1]
        if version != VERSION:
            raise FormatError(
                f"{self.path}: a capture of version {version}, and this release reads only "
                f"{VERSION}; install a newer stratapam"
            )
        record = self._read_record()
        try:
            settings = json.loads(bytes(record.parts[0])) if record else None
        except (ValueError, IndexError, RecursionError):
            settings = None
        if record and record.kind == Kind.SETTINGS and isinstance(settings, dict):
            return settings
        # Frames with a header need no settings, and `records` reports the damage.
        self._file.seek(_OPENING.size)
        return {}

    def _read_head(self) -> tuple[Any, ...] | None:
        data = self._file.read(_HEAD_BYTES)
        if len(data) < _HEAD_BYTES or _CRC.pack(zlib.crc32(data[:-4])) != data[-4:]:
            return None
        head = marker, _, count, _, _, size, _ = _HEAD.unpack_from(data)
        fits = count <= MAX_PARTS and _CRC.size * count <= size <= MAX_RECORD_BYTES
        return head if marker == _MARKER and fits else None

    def _read_record(self) -> Record | None:
        """Return the next record, or None with the file placed where a search should begin."""
        start = self.position
        head = self._read_head()
        if head is not None:
            _, kind, count, time_ns, elapsed_ns, size, crc = head
            body = self._file.read(size) if self.position + size <= self.size else None
            if body is not None and zlib.crc32(body) == crc:
                lengths = struct.unpack_from(f"<{count}I", body)
                edges = list(accumulate(lengths, initial=_CRC.size * count))
                if edges[-1] == len(body):
                    parts = [memoryview(body)[first:end] for first, end in pairwise(edges)]
                    return Record(kind, time_ns, elapsed_ns, parts)
        # A sound head says where the next record is, whatever its own samples look like.
        self._file.seek(start + (1 if head is None else _HEAD_BYTES + size))
        return None

    def _find_record(self) -> bool:
        """Move to the next sound head, if there is one."""
        start = self.position
        while start + _HEAD_BYTES <= self.size:
            self._file.seek(start)
            data = self._file.read(_SEARCH_BYTES + len(_MARKER) - 1)
            at = -1
            while (at := data.find(_MARKER, at + 1)) >= 0:
                self._file.seek(start + at)
                if self._read_head() is not None:
                    self._file.seek(start + at)
                    return True
            start += _SEARCH_BYTES
        return False
