"""SAC and miniSEED files, read as traces that each keep their own clock."""

import datetime
import functools
import itertools
import re
from array import array
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from stratapam.errors import FormatError, optional
from stratapam.formats import guards
from stratapam.formats.containers import stored
from stratapam.formats.recordings import stations
from stratapam.formats.recordings.clocks import Trace
from stratapam.formats.recordings.names import arranged, file_names, is_listing, natural_key
from stratapam.formats.recordings.recording import Content, RecordingOptions, Samples

_SAC_HEADER = 632
_SAC_NULL = -12345
_SAC_CODES = (608, 440, 464, 600)  # where the network, station, location and channel lie
_SEED_TYPES = {1: "i4", 3: "i4", 4: "f4", 5: "f8", 10: "i4", 11: "i4"}  # by encoding
_SEED_START = re.compile(rb"MS\x03|[0-9 \0]{6}[DRQM][ \0][\w \0-]{5}..[\w \0-]{5}", re.DOTALL)
# Stricter, because it is sought anywhere in the first bytes: after a volume's header, or damage.
_SEED_WITHIN = re.compile(rb"^\d{6}V 0[01]\d|\d{6}[DRQM] [A-Z0-9 ]{12}")
_SEED_SIGNATURE = 20  # bytes


def _sac_order(head: bytes) -> str | None:
    """Return the byte order in which the version and the flag for even spacing make sense."""
    for order in "<>" if len(head) >= _SAC_HEADER else "":
        integers = np.frombuffer(head, f"{order}i4", 40, 280)
        if integers[6] in (6, 7) and integers[9] > 0 and integers[35] in (0, 1):
            return order
    return None


def is_sac(head: bytes) -> bool:
    return _sac_order(head) is not None


def read_sac(file: BinaryIO, options: RecordingOptions, stack: ExitStack) -> list[Trace]:
    head = stored.read_at(file, 0, _SAC_HEADER)
    order = _sac_order(head)
    # The shortest decimal form of each single-precision value is what was meant: 0.01, say.
    floats = [float(str(value)) for value in np.frombuffer(head, f"{order}f4", 70)]
    integers = np.frombuffer(head, f"{order}i4", 40, 280).tolist()
    delta, begin, length = floats[0], floats[5], integers[9]
    if integers[15] not in (1, _SAC_NULL) or not integers[35]:
        raise FormatError("this SAC file is not an evenly sampled time series")
    if not (1e-12 < delta < 1e9 and abs(begin) < 1e10):
        raise FormatError(f"this SAC file has delta = {delta:g} and b = {begin:g}")
    if (held := (stored.size_of(file) - _SAC_HEADER) // 4) < length:
        guards.warn(f"{file.name}: the file is cut short, to {held:,} of its {length:,} samples")
        length = held
    samples = stored.stored(file, _SAC_HEADER, np.dtype(f"{order}f4"), (length,))
    dated = _SAC_NULL not in integers[:6]
    start = (_sac_time(integers) if dated else 0) + (begin != _SAC_NULL) * round(begin * 1e9)
    latitude, longitude = floats[31:33]
    place = (latitude, longitude) if abs(latitude) <= 90 and abs(longitude) <= 360 else None
    heights = [one if one != _SAC_NULL and abs(one) < 1e6 else None for one in floats[33:35]]
    trace = Trace(
        _sac_name(head) or Path(file.name).name.partition(".")[0],
        _sac_rate(delta),
        np.dtype("f4"),
        [start],
        [length],
        lambda _, first, stop: samples.read((slice(first, stop),)),
        max(1e9 * float(np.spacing(np.float32(abs(begin) * (begin != _SAC_NULL)))), 1),
        dated,
        place,
        *heights,
    )
    return [trace] if length else []


def _sac_name(head: bytes) -> str:
    """Return NET.STA.LOC.CHA, or nothing for a file that names no station."""
    codes = [head[at : at + 8].split(b"\0")[0].decode("latin-1").strip() for at in _SAC_CODES]
    codes = ["" if code == str(_SAC_NULL) else code for code in codes]
    return ".".join(codes).strip(".") if codes[1] else ""


def _sac_rate(delta: float) -> float:
    """Recover a whole rate such as 30 Hz, whose interval has no short decimal form."""
    return float(round(1 / delta)) if abs(round(1 / delta) * delta - 1) < 2e-7 else 1 / delta


def _sac_time(integers: Sequence[int]) -> int:
    year, day, hour, minute, second, millisecond = integers[:6]
    with guards.damaged("SAC"):
        new_year = int(datetime.datetime(year, 1, 1, tzinfo=datetime.UTC).timestamp())
    seconds = new_year + (((day - 1) * 24 + hour) * 60 + minute) * 60 + second
    return seconds * 10**9 + millisecond * 10**6


def is_miniseed(head: bytes) -> bool:
    return bool(_SEED_START.match(head) or _SEED_WITHIN.search(head))


@dataclass
class _Index:
    """Where one channel's records lie, and when."""

    offsets: "array[int]" = field(default_factory=lambda: array("q"))
    sizes: "array[int]" = field(default_factory=lambda: array("i"))
    starts: "array[int]" = field(default_factory=lambda: array("q"))
    counts: "array[int]" = field(default_factory=lambda: array("i"))
    types: set[str] = field(default_factory=set)
    resolution: int = 100_000  # ns. Version 2 has that, unless a blockette adds microseconds.

    def add(self, offset: int, record: Any) -> None:
        self.offsets.append(offset)
        self.sizes.append(record.reclen)
        self.starts.append(record.starttime)
        self.counts.append(record.samplecnt)
        self.types.add(_SEED_TYPES.get(record.encoding, "f8"))
        if record.starttime % self.resolution or record.formatversion > 2:
            self.resolution = 1000 if record.formatversion == 2 else 1


def read_miniseed(file: BinaryIO, options: RecordingOptions, stack: ExitStack) -> list[Trace]:
    parse = optional("pymseed", "files").MS3Record.parse
    channels: dict[tuple[str, float], _Index] = {}
    lost = stored.size_of(file)
    with guards.damaged("miniSEED"):
        for offset, record in _whole_records(parse, file):
            lost -= record.reclen
            if record.samplecnt > 0 and 1e-9 < record.samprate < 1e12 and record.encoding:
                key = record.sourceid, record.samprate  # what is passed over is a log
                (channels.get(key) or channels.setdefault(key, _Index())).add(offset, record)
    if lost:
        guards.warn(
            f"{file.name}: {lost:,} bytes are of records that are cut short, damaged or not "
            "data, and were left out"
        )
    return [
        Trace(
            _seed_name(source), rate, np.result_type(*index.types), index.starts, index.counts,
            functools.partial(_read_record, parse, file, index), index.resolution,
        )
        for (source, rate), index in channels.items()
    ]  # fmt: skip


def _seed_name(source: str) -> str:
    """Turn FDSN:XX_H1__B_D_F into XX.H1..BDF."""
    codes = source.removeprefix("FDSN:").split("_")
    return ".".join([*codes[:3], "".join(codes[3:])]).strip(".") if len(codes) == 6 else source


def _whole_records(parse: Any, file: BinaryIO) -> Iterator[tuple[int, Any]]:
    """Yield records with their offsets. One within which the next begins was cut short."""
    size = stored.size_of(file)
    offset, record = _next_record(parse, file, 0, size)
    while record is not None:
        end = offset + record.reclen
        at, following = end, _record_at(parse, file, end, size)
        if following is None and end < size:
            at, following = _next_record(parse, file, offset + 1, size)
        if at >= end:
            yield offset, record
        offset, record = at, following


def _next_record(parse: Any, file: BinaryIO, offset: int, size: int) -> tuple[int, Any]:
    for at in range(offset, size, 2**16):
        data = stored.read_at(file, at, min(2**16 + _SEED_SIGNATURE, size - at))
        match = _SEED_START.search(data)
        while match:
            if (record := _record_at(parse, file, at + match.start(), size)) is not None:
                return at + match.start(), record
            match = _SEED_START.search(data, match.start() + 1)
    return size, None


def _record_at(parse: Any, file: BinaryIO, offset: int, size: int) -> Any:
    """Return the record that begins here, or None. Only its header says how long it is.

    Its samples are decoded, so that one that was never filled is lost alone, and not when read.
    """
    data = stored.read_at(file, offset, min(40, size - offset))
    if not _SEED_START.match(data):
        return None
    most = 2**17
    if data.startswith(b"MS\3"):
        lengths = data[33:34], data[34:36], data[36:40]
        most = min(40 + sum(int.from_bytes(one, "little") for one in lengths), 2**24)
    for length in (min(8192, size - offset), min(most, size - offset)):
        with suppress(Exception):
            record = parse(stored.read_at(file, offset, length), unpack_data=True)
            return record if record.numsamples == record.samplecnt else None
    return None


def _read_record(
    parse: Any, file: BinaryIO, index: _Index, piece: int, start: int, stop: int
) -> Samples:
    with guards.damaged("miniSEED"):
        data = stored.read_at(file, index.offsets[piece], index.sizes[piece])
        record = parse(data, unpack_data=True)
        return np.array(record.np_datasamples).reshape(index.counts[piece])[start:stop]


def gather(
    paths: Sequence[str], files: Sequence[list[Trace]], options: RecordingOptions
) -> Content:
    """Return all traces as one recording. Only a file for each channel can state an order."""
    pairs = [(path, trace) for path, own in zip(paths, files, strict=True) for trace in own]
    traces = _told_apart(pairs) if pairs else []
    labels = list(dict.fromkeys(trace.name for trace in traces))
    if not len(labels) == len(traces) == len(paths):
        labels.sort(key=natural_key)
    elif is_listing(paths):
        by_path = sorted(zip(paths, labels, strict=True), key=lambda pair: natural_key(pair[0]))
        labels = [label for _, label in by_path]
    choice = arranged(labels, options, listing=False)
    return stations.align(traces, choice, options.masked or ())


def _told_apart(traces: list[tuple[str, Trace]]) -> list[Trace]:
    """Name channels by their files, if all bear one name and yet cover the same time."""
    spans = sorted(
        {(t.starts[0], t.starts[0] + sum(t.counts) / t.rate * 1e9, p) for p, t in traces}
    )
    pairs = itertools.pairwise(spans)
    together = any(b[0] < (a[0] + min(a[1], b[1])) / 2 and a[2] != b[2] for a, b in pairs)
    if len({trace.name for _, trace in traces}) > 1 or not together:
        return [trace for _, trace in traces]
    names = file_names([path for path, _ in traces])
    return [replace(trace, name=name) for name, (_, trace) in zip(names, traces, strict=True)]
