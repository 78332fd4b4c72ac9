"""Several files as one recording: side by side as its channels, or one after another."""

import bisect
import dataclasses
import functools
import itertools
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from stratapam.errors import FormatError
from stratapam.formats import guards
from stratapam.formats.recordings import names
from stratapam.formats.recordings.recording import Content, RecordingOptions, Samples, Segment

# Files whose lengths differ by more than this share are unlikely to be of one recording.
_SAME_LENGTH = 0.01
_SAME_RATE = 1e-6


def combine(paths: Sequence[str], files: Sequence[Content], options: RecordingOptions) -> Content:
    first = files[0]
    if len(files) == 1:
        return first
    for path, other in zip(paths, files, strict=True):
        if what := _difference(first, other):
            raise FormatError(f"the files differ in {what}, from {path} on")
    if len({content.bits for content in files}) > 1:
        guards.warn("the files differ in bit depth, so their counts differ in size; convert them")
    if first.channels > 1:
        return _in_turn(paths, files, options)
    if not options.join:
        return _side_by_side(names.file_names(paths), paths, files, options)
    groups = _by_channel(paths, options)
    joined = [
        _in_turn([paths[n] for n in own], [files[n] for n in own], options)
        for own in groups.values()
    ]
    return _side_by_side(list(groups), sorted(groups), joined, options)


def _difference(first: Content, other: Content) -> str | None:
    rates = first.sample_rate or 0, other.sample_rate or 0
    same = {
        "channels": first.channels == other.channels,
        "sample_rate": abs(rates[0] - rates[1]) <= _SAME_RATE * rates[0],
        "carrier": first.carrier == other.carrier,
        "positions": np.array_equal(first.points, other.points),  # type: ignore[arg-type]
        "their channels' names": first.channels == 1 or first.names == other.names,
    }
    return next((what for what, agrees in same.items() if not agrees), None)


def _in_turn(paths: Sequence[str], files: Sequence[Content], options: RecordingOptions) -> Content:
    """Put files one after another. Joined, they have no break between them but a gap in time."""
    dtype = np.result_type(*{content.dtype for content in files})
    if not options.join:
        segments = [segment for content in files for segment in content.segments]
        return dataclasses.replace(files[0], segments=segments, dtype=dtype, common=None)
    order = list(range(len(files)))
    if all(content.start_ns is not None for content in files):
        order.sort(key=lambda n: files[n].start_ns or 0)
    elif names.is_listing(paths):
        order.sort(key=lambda n: names.natural_key(paths[n]))
    if order != sorted(order):
        guards.warn(f"the files were joined in the order {names.listed([paths[n] for n in order])}")
    runs: list[list[Segment]] = []
    for before, n in zip([None, *order], order, strict=False):
        gap = 0 if before is None else _gap(files[before], files[n], paths[n])
        head, *rest = files[n].segments
        if not runs or gap or head.burst or options.interval:
            runs.append([])
        runs[-1].append(head._replace(gap=gap, burst=head.burst or bool(options.interval)))
        runs += [[segment] for segment in rest]
    segments = [_fused(run) for run in runs]
    return dataclasses.replace(files[order[0]], segments=segments, dtype=dtype, common=None)


def _gap(before: Content, after: Content, path: str) -> int:
    """Return the samples missing between two files, where both have a clock."""
    if before.start_ns is None or after.start_ns is None or not before.sample_rate:
        return 0
    held = sum(segment.gap + segment.length for segment in before.segments)
    late = (after.start_ns - before.start_ns) * before.sample_rate / 1e9 - held
    # The start is stated to a microsecond, which at a high rate is many samples.
    if abs(late) < max(0.5, 2e-6 * before.sample_rate):
        return 0
    if late < 0:
        raise FormatError(
            f"{path} begins {-late:,.0f} samples before the end of the file before it; leave out "
            "the option join"
        )
    guards.warn(f"{round(late):,} samples are missing before {path}; no window spans the gap")
    return round(late)


def _fused(run: list[Segment]) -> Segment:
    if len(run) == 1:
        return run[0]
    edges = [*itertools.accumulate((segment.length for segment in run), initial=0)]

    def read(start: int, stop: int) -> Samples:
        within = range(bisect.bisect_right(edges, start) - 1, bisect.bisect_left(edges, stop))
        return np.concatenate(
            [
                run[n].read(max(start - edges[n], 0), min(stop, edges[n + 1]) - edges[n])
                for n in within
                if run[n].length
            ]
        )

    return Segment(edges[-1], read, gap=run[0].gap)


def _by_channel(paths: Sequence[str], options: RecordingOptions) -> dict[str, list[int]]:
    """Group consecutive files of one channel each, by the part of the path that names it."""
    count = len(options.names) if options.names else options.elements
    parts = [re.findall(r"[^\W\d_]+\d*|\d+", path) for path in paths]
    found: dict[object, dict[str, list[int]]] = {}
    for place in range(1, min(map(len, parts)) + 1):
        groups: dict[str, list[int]] = {}
        for n, own in enumerate(parts):
            groups.setdefault(own[-place], []).append(n)
        named = all(name in groups for name in options.names or ())
        if len(groups) == count and named and len(set(map(len, groups.values()))) == 1:
            found.setdefault(frozenset(map(tuple, groups.values())), groups)
    if len(found) != 1:
        raise FormatError(
            "it is unclear which files are of the same channel; each channel needs as many files, "
            "and a part of their names, such as H1 in H1_0830.wav, to list with the option names"
        )
    return next(iter(found.values()))


def _side_by_side(
    labels: Sequence[str], paths: Sequence[str], files: Sequence[Content], options: RecordingOptions
) -> Content:
    if any(len(content.segments) != 1 for content in files):
        raise FormatError("files of one channel each must each hold one unbroken stretch")
    first, segments = files[0], [content.segments[0] for content in files]
    masked = options.masked or ()
    choice = names.arranged(labels, options, listing=names.is_listing(paths))
    used = [n for at, (_, n) in enumerate(choice) if n is not None and at not in masked]
    length = _common_length([segments[n].length for n in used] or [0])
    if short := [labels[n] for n in used if segments[n].length < length]:
        guards.warn(
            f"the files of {names.listed(short)} are short; they were taken to start with the "
            "others, and are left out of each window that they do not fill"
        )
    starts = {content.start_ns for content in files}
    if len(starts) > 1:
        guards.warn("the files state different times, but were taken to start together")
    dtype = np.result_type(*{content.dtype for content in files}, *[np.float32] * bool(short))
    together = Segment(length, functools.partial(_stacked, segments, dtype))
    stated: dict[str, Any] = {"carrier": first.carrier, "bits": first.bits}
    stated["start_ns"] = first.start_ns if len(starts) == 1 else None
    content = Content([together], len(files), dtype, first.sample_rate, **stated)
    return names.with_columns(content, choice)


def _stacked(segments: Sequence[Segment], dtype: np.dtype[Any], start: int, stop: int) -> Samples:
    block = np.full((stop - start, len(segments)), np.nan if dtype.kind in "fc" else 0, dtype)
    for column, segment in enumerate(segments):
        if start < (end := min(stop, segment.length)):
            block[: end - start, column] = segment.read(start, end)[:, 0]
    return block


def _common_length(lengths: Sequence[int]) -> int:
    """Return the samples that most channels have. Recorders close their files a moment apart."""
    most = max(lengths)
    whole = [length for length in lengths if most - length <= _SAME_LENGTH * most]
    least = min(whole)
    if 2 * len(whole) <= len(lengths):
        raise FormatError(
            f"most files of one channel each must have the same length, to {_SAME_LENGTH:.0%}; "
            f"these have {min(lengths):,} to {most:,} samples, and no clock to align them by"
        )
    if most > least:
        guards.warn(
            f"the files differ in length; they were taken to start together, and up to "
            f"{most - least:,} samples at the end were left out"
        )
    return least


def spaced(content: Content, interval: float) -> Content:
    """Put bursts `interval` seconds apart, from the start of one to that of the next."""
    segments, rate = content.segments, content.sample_rate
    if rate is None:
        raise FormatError("an interval needs the rate; set the option sample_rate")
    if len(segments) < 2 or not all(segment.burst for segment in segments):
        guards.warn(
            "the interval was not used, because the recording is not a train of bursts; if each "
            "file is one burst, set the option join"
        )
        return content
    longest = max(segment.length for segment in segments)
    if longest > interval * rate + 1e-6:
        raise FormatError(
            f"interval: got {interval:g} s, and a burst lasts {longest / rate:g} s; give the time "
            "from the start of one to the start of the next"
        )
    placed, end = [], 0
    for n, segment in enumerate(segments):
        start = max(round(n * interval * rate), end)
        placed.append(segment._replace(gap=start - end))
        end = start + segment.length
    return dataclasses.replace(content, segments=placed, common=None)
