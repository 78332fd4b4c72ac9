"""Channels that each keep their own clock, set side by side on one grid of times."""

import bisect
import functools
import itertools
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from stratapam.errors import FormatError, InputError
from stratapam.formats import guards
from stratapam.formats.recordings.clocks import SKEW, Run, Trace, find_runs
from stratapam.formats.recordings.names import Choice, listed
from stratapam.formats.recordings.recording import Content, Samples, Segment
from stratapam.model.geography import Origin, project
from stratapam.model.types import Floats

# A rate that is nearer than this to the others is a clock's error, and one further off a setting.
_NEAR_RATE = 1e-3
# Channels that were cut at the same moment differ by this many samples at most, through rounding.
_RAGGED = 2
_STARTS = 1000  # that are tried for the fullest span

_Span = tuple[int, int]


def align(traces: Sequence[Trace], choice: Choice, masked: Collection[int]) -> Content:
    """Keep the times at which half of the channels, and at least two, have samples.

    Traces of one name are one channel. Samples that a channel lacks read as NaN. Masked columns
    count for nothing, and read as zero.
    """
    by_name: dict[str, list[Trace]] = {}
    for trace in traces:
        by_name.setdefault(trace.name, []).append(trace)
    names = [name for name, _ in choice]
    columns = [[] if n is None else by_name[name] for name, n in choice]
    wanted = [n for n in range(len(columns)) if n not in masked]
    used = {n: columns[n] for n in wanted if columns[n]}
    if not used:
        raise FormatError("the files hold no samples of the channels that are in use")
    every = [trace for own in used.values() for trace in own]
    rate = _common_rate(every)
    origin = _grid_origin([min(min(one.starts) for one in own) for own in used.values()], rate)
    runs: dict[int, list[Run]] = {n: [] for n in wanted}
    for n, own in used.items():
        runs[n], repeated = find_runs(own, origin, rate)
        if repeated:
            guards.warn(f"{names[n]}: {repeated:,} samples repeat earlier times, and were left out")
    spans = _shared_spans([runs[n] for n in used])
    altered = _report({names[n]: runs[n] for n in used}, spans) or len(used) < len(wanted)
    dtype = np.result_type(*{trace.dtype for trace in every}, *[np.float32] * altered)
    read = functools.partial(_read, runs, len(columns), dtype)
    zero, ends = spans[0][0], [spans[0][0], *(stop for _, stop in spans)]
    points, place = _positions([own[0] for own in columns]) if all(columns) else (None, None)
    return Content(
        [
            Segment(stop - start, functools.partial(read, start), gap=start - end)
            for (start, stop), end in zip(spans, ends, strict=False)
        ],
        len(columns),
        dtype,
        rate,
        points,
        origin=place,
        start_ns=origin + round(zero * 1e9 / rate) if all(one.dated for one in every) else None,
        names=tuple(names),
        common=_fullest([runs[n] for n in used], spans[0]) if len(spans) == 1 else None,
    )


def _fullest(channels: Sequence[Sequence[Run]], span: _Span) -> _Span:
    """Return the part of `span`, from its start, with most samples in channels that lack none."""
    ends = np.clip([(run.start, run.stop) for runs in channels for run in runs], *span) - span[0]
    best, found = 0.0, (0, span[1] - span[0])
    for start in np.unique(ends[:, 0])[:_STARTS].tolist():
        stops = np.sort(ends[ends[:, 0] <= start, 1])[::-1]
        held = (stops - start) * np.arange(1.0, len(stops) + 1)
        if held.max() > best:
            best, found = held.max(), (start, int(stops[held.argmax()]))
    return found


def _common_rate(traces: Sequence[Trace]) -> float:
    """Return the roundest of the rates, which must all be nearly the same."""
    usual = sorted(traces, key=lambda trace: trace.rate)[len(traces) // 2]
    if odd := [trace for trace in traces if abs(trace.rate / usual.rate - 1) > _NEAR_RATE]:
        raise FormatError(
            f"{usual.name} has {usual.rate:g} samples a second but {odd[0].name} has "
            f"{odd[0].rate:g}; list channels of one rate with the option names"
        )
    counts = Counter(trace.rate for trace in traces)
    return min(counts, key=lambda rate: (len(repr(rate)), -counts[rate]))


def _grid_origin(starts: Sequence[int], rate: float) -> int:
    """Return the start whose grid most channels lie on, so that the fewest are resampled."""
    phases = [round((start - starts[0]) * rate / 1e9 / SKEW) % round(1 / SKEW) for start in starts]
    return starts[phases.index(Counter(phases).most_common(1)[0][0])]


def _shared_spans(channels: Sequence[Sequence[Run]]) -> list[_Span]:
    starts = sorted(run.start for runs in channels for run in runs)
    stops = sorted(run.stop for runs in channels for run in runs)
    least = max(min(len(channels), 2), (len(channels) + 1) // 2)
    # In sorted order, k runs are under way from start i + k - 1 to stop i.
    overlaps = zip(starts[least - 1 :], stops, strict=False)
    joined: list[_Span] = []
    for start, stop in (span for span in overlaps if span[0] < span[1]):
        joined.append((joined.pop()[0] if joined and start <= joined[-1][1] else start, stop))
    trimmed = (
        (
            starts[bisect.bisect_right(starts, start + _RAGGED) - 1],
            stops[bisect.bisect_left(stops, stop - _RAGGED)],
        )
        for start, stop in joined
    )
    if not (spans := [span for span in trimmed if span[0] < span[1]]):
        raise FormatError("the channels have no time in common")
    return spans


def _report(channels: dict[str, list[Run]], spans: Sequence[_Span]) -> bool:
    """Warn of what is left out, missing or resampled; say whether any is missing or resampled."""
    edges = [edge for span in spans for edge in span]
    kept = [*itertools.accumulate((stop - start for start, stop in spans), initial=0)]

    def before(at: int) -> int:
        passed = bisect.bisect_right(edges, at)
        return kept[passed // 2] + (at - edges[passed - 1]) * (passed % 2)

    held = {n: sum(before(r.stop) - before(r.start) for r in runs) for n, runs in channels.items()}
    if most := max(sum(r.stop - r.start for r in runs) - held[n] for n, runs in channels.items()):
        guards.warn(f"left out {most:,} samples, at times when most channels have none")
    if short := [f"{name} ({kept[-1] - n:,})" for name, n in held.items() if n < kept[-1]]:
        guards.warn(
            f"of {kept[-1]:,} samples, some are missing from {listed(short)}; a channel is left "
            "out of each window in which it lacks any"
        )
    skews = {name: max(run.skew for run in runs) for name, runs in channels.items()}
    if moved := [name for name, skew in skews.items() if skew]:
        guards.warn(
            f"the clocks of {listed(moved)} differ from the common one by up to "
            f"{max(skews.values()):.2f} samples; these channels were resampled to it, and need no "
            "delay for that"
        )
    return bool(short or moved)


def _read(
    runs: dict[int, list[Run]], count: int, dtype: np.dtype[Any], zero: int, start: int, stop: int
) -> Samples:
    start, stop = start + zero, stop + zero
    block = np.zeros((stop - start, count), dtype)
    for column, own in runs.items():
        if dtype.kind in "fc":
            block[:, column] = np.nan
        first = bisect.bisect_right(own, start, key=lambda run: run.stop)
        for run in own[first : bisect.bisect_left(own, stop, key=lambda run: run.start)]:
            low, high = max(run.start, start), min(run.stop, stop)
            block[low - start : high - start, column] = run.read(low, high)
    return block


def _positions(sensors: Sequence[Trace]) -> tuple[Floats | None, Origin | None]:
    """Return metres east, north and up from the sensors' centroid, and where that is."""
    places = [sensor.place for sensor in sensors if sensor.place is not None]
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
