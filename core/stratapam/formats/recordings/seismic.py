"""SAC and miniSEED, where each channel keeps its own clock and must be aligned with the rest."""

import bisect
import datetime
import functools
import re
from array import array
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from typing import Any, BinaryIO

import numpy as np

from stratapam.errors import FormatError, InputError, optional
from stratapam.formats import guards
from stratapam.formats.containers import stored
from stratapam.formats.recordings.recording import Content, RecordingOptions, Samples, Segment
from stratapam.model.geography import Origin, project
from stratapam.model.types import Floats

_SAC_HEADER = 632
_SAC_NULL = -12345
_SEED_TYPES = {1: "i4", 3: "i4", 4: "f4", 5: "f8", 10: "i4", 11: "i4"}  # by encoding
_SKEW = 0.01  # of a sample: under 2° of phase at the highest frequency


@dataclass(frozen=True)
class Run:
    """Samples of one channel without a gap."""

    start_ns: int
    length: int
    read: Callable[[int, int], Samples]


@dataclass(frozen=True)
class Trace:
    name: str
    rate: float
    dtype: np.dtype[Any]
    runs: Sequence[Run]
    dated: bool = True
    lat_lon: tuple[float, float] | None = None  # degrees
    elevation: float | None = None  # metres, of the surface
    depth: float | None = None  # metres below it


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
    if stored.size_of(file) < _SAC_HEADER + 4 * length:
        raise FormatError(f"the header promises {length:,} samples; is the file cut short?")
    samples = stored.stored(file, _SAC_HEADER, np.dtype(f"{order}f4"), (length,))
    dated = _SAC_NULL not in integers[:6]
    start = (_sac_time(integers) if dated else 0) + (begin != _SAC_NULL) * round(begin * 1e9)
    run = Run(start, length, lambda first, stop: samples.read((slice(first, stop),)))
    latitude, longitude = floats[31:33]
    place = (latitude, longitude) if abs(latitude) <= 90 and abs(longitude) <= 360 else None
    heights = [one if one != _SAC_NULL and abs(one) < 1e6 else None for one in floats[33:35]]
    return [Trace(str(file.name), _sac_rate(delta), np.dtype("f4"), [run], dated, place, *heights)]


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
    return re.match(rb"MS\x03|[0-9 \0]{6}[DRQM][ \0][A-Za-z0-9 \0-]{12}", head) is not None


@dataclass
class _Records:
    """Where the records of one run lie: 24 bytes for each, the only cost that grows."""

    start_ns: int
    offsets: "array[int]" = field(default_factory=lambda: array("q"))
    sizes: "array[int]" = field(default_factory=lambda: array("q"))
    firsts: "array[int]" = field(default_factory=lambda: array("q", [0]))


def read_miniseed(file: BinaryIO, options: RecordingOptions, stack: ExitStack) -> list[Trace]:
    records = optional("pymseed", "files").MS3Record
    channels: dict[tuple[str, float], list[_Records]] = {}
    types, offset = set(), 0
    with guards.damaged("miniSEED"), records.from_file(file.name) as reader:
        for record in reader:
            if record.samplecnt and record.samprate > 0 and record.encoding:  # else a log
                types.add(_SEED_TYPES.get(record.encoding, "f8"))
                runs = channels.setdefault((record.sourceid, record.samprate), [])
                _index_record(runs, record, offset)
            offset += record.reclen
    if not channels:
        raise FormatError("the file holds no samples")
    if offset != stored.size_of(file):
        guards.warn(f"{file.name}: the file ends in an incomplete record, which was left out")
    read = functools.partial(_read_records, records, file)
    return [
        Trace(name, rate, np.result_type(*types), [
            Run(run.start_ns, run.firsts[-1], functools.partial(read, run)) for run in runs
        ])
        for (name, rate), runs in sorted(channels.items())
    ]  # fmt: skip


def _index_record(runs: list[_Records], record: Any, offset: int) -> None:
    """Add a record to the last run if it follows within half a sample, else begin a run."""
    late = record.starttime - runs[-1].start_ns if runs else 0
    if not runs or abs(late * record.samprate / 1e9 - runs[-1].firsts[-1]) > 0.5:
        runs.append(_Records(record.starttime))
    runs[-1].offsets.append(offset)
    runs[-1].sizes.append(record.reclen)
    runs[-1].firsts.append(runs[-1].firsts[-1] + record.samplecnt)


def _read_records(records: Any, file: BinaryIO, run: _Records, start: int, stop: int) -> Samples:
    first = bisect.bisect_right(run.firsts, start) - 1
    pieces = []
    with guards.damaged("miniSEED"):
        for n in range(first, bisect.bisect_left(run.firsts, stop)):
            data = stored.read_at(file, run.offsets[n], run.sizes[n])
            record = records.parse(data, unpack_data=True)
            pieces.append(np.array(record.np_datasamples).reshape(record.samplecnt))
    return np.concatenate(pieces)[start - run.firsts[first] : stop - run.firsts[first]]


def align(traces: Sequence[Trace]) -> Content:
    """Keep the times at which every channel has samples. Traces of one name are one channel."""
    rate = traces[0].rate
    if odd := [trace for trace in traces if abs(trace.rate / rate - 1) > 1e-7]:
        raise FormatError(
            f"{traces[0].name} has {rate:g} samples a second but {odd[0].name} has "
            f"{odd[0].rate:g}; give channels of one rate"
        )
    channels: dict[str, list[Run]] = {}
    for trace in traces:
        channels.setdefault(trace.name, []).extend(trace.runs)
    origin = max(min(run.start_ns for run in runs) for runs in channels.values())
    indexed = [_to_sample_indices(name, runs, origin, rate) for name, runs in channels.items()]
    spans = functools.reduce(_intersect, ([(a, b) for a, b, _ in runs] for runs in indexed))
    if not spans:
        raise FormatError("the channels have no time in common")
    kept = sum(stop - start for start, stop in spans)
    if (most := max(sum(b - a for a, b, _ in runs) for runs in indexed)) > kept:
        guards.warn(f"left out {most - kept:,} samples, at times when some channel has none")
    ends = [spans[0][0], *(stop for _, stop in spans)]
    segments = [
        Segment(stop - start, functools.partial(_read_aligned, indexed, start), gap=start - end)
        for (start, stop), end in zip(spans, ends, strict=False)
    ]
    dated = all(trace.dated for trace in traces)
    points, zero = _stations(traces)
    return Content(
        segments,
        len(indexed),
        np.result_type(*{trace.dtype for trace in traces}),
        rate,
        points,
        origin=zero,
        start_ns=origin + round(spans[0][0] * 1e9 / rate) if dated else None,
    )


_IndexedRuns = list[tuple[int, int, Callable[[int, int], Samples]]]


def _to_sample_indices(name: str, runs: list[Run], origin: int, rate: float) -> _IndexedRuns:
    """Give each run its sample indices, in order; of runs that overlap, the earlier is used."""
    indexed: _IndexedRuns = []
    skew, repeated = 0.0, 0
    for run in sorted(runs, key=lambda run: run.start_ns):
        exact = (run.start_ns - origin) * rate / 1e9
        start = round(exact)
        skew = max(skew, exact - start, key=abs)
        skip = min(max(indexed[-1][1] - start, 0), run.length) if indexed else 0
        repeated += skip
        if skip < run.length:
            read = functools.partial(_shifted, run.read, start)
            indexed.append((start + skip, start + run.length, read))
    if repeated:
        guards.warn(f"{name}: {repeated:,} samples repeat earlier times, and were left out")
    if abs(skew) > _SKEW:
        guards.warn(
            f"{name} is sampled {skew:+.2f} of a sample after the others; "
            f"correct it with a delay of {-skew / rate:.3g} s for that channel"
        )
    return indexed


def _shifted(read: Callable[[int, int], Samples], origin: int, start: int, stop: int) -> Samples:
    return read(start - origin, stop - origin)


def _intersect(one: list[tuple[int, int]], other: list[tuple[int, int]]) -> list[tuple[int, int]]:
    """Intersect two sorted lists of spans, joining those that touch."""
    spans: list[tuple[int, int]] = []
    i = j = 0
    while i < len(one) and j < len(other):
        start, stop = max(one[i][0], other[j][0]), min(one[i][1], other[j][1])
        if start < stop:
            spans.append((spans.pop()[0] if spans and spans[-1][1] == start else start, stop))
        i, j = (i + 1, j) if one[i][1] < other[j][1] else (i, j + 1)
    return spans


def _read_aligned(indexed: list[_IndexedRuns], origin: int, start: int, stop: int) -> Samples:
    start, stop = start + origin, stop + origin
    columns = []
    for runs in indexed:
        first = bisect.bisect_right(runs, start, key=lambda run: run[1])
        last = bisect.bisect_left(runs, stop, key=lambda run: run[0])
        columns.append(
            np.concatenate([r(max(a, start), min(b, stop)) for a, b, r in runs[first:last]])
        )
    return np.column_stack(columns)


def _stations(traces: Sequence[Trace]) -> tuple[Floats | None, Origin | None]:
    """Return metres east, north and up from the sensors' centroid, and where that is."""
    sensors = list({trace.name: trace for trace in traces}.values())
    places = [sensor.lat_lon for sensor in sensors if sensor.lat_lon is not None]
    if len(places) < len(sensors):
        return None, None
    elevation = _elevations(sensors)
    try:
        points, origin = project([p[0] for p in places], [p[1] for p in places], elevation)
    except InputError as error:
        guards.warn(f"the stations' positions were not used: {error}")
        return None, None
    if len(np.unique(points, axis=0)) < 2:
        return None, None
    if elevation is None:
        return points, origin
    points[:, 2] -= elevation.mean()
    known = sensors[0].elevation is not None
    mean = float(elevation.mean())
    return points, replace(
        origin, elevation=mean if known else None, depth=None if known else -mean, reverse=not known
    )


def _elevations(sensors: Sequence[Trace]) -> Floats | None:
    """Return STEL less STDP. Without any STEL, depths that differ count from one level surface."""
    surface = [sensor.elevation for sensor in sensors if sensor.elevation is not None]
    depth = np.array([sensor.depth or 0.0 for sensor in sensors])
    if len(surface) == len(sensors):
        return np.asarray(surface - depth)
    if surface:
        guards.warn("only some of the stations state an elevation, so all were put level")
        return None
    return -depth if np.ptp(depth) else None
