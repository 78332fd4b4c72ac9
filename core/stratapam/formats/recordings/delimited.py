"""CSV and other text with a row for each sample. It is parsed once, into a temporary file."""

import io
import itertools
import math
from array import array
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from typing import IO, BinaryIO

import numpy as np

from stratapam.errors import FormatError, LimitError
from stratapam.formats import guards
from stratapam.formats.cells import is_comment, plain, split_cells, to_number
from stratapam.formats.containers import stored
from stratapam.formats.containers.node import Node
from stratapam.formats.recordings import axes, names, times
from stratapam.formats.recordings.recording import Content, RecordingOptions, preferred_rate
from stratapam.formats.recordings.text_layout import (
    TextLayout,
    find_layout,
    split_unit,
    text_encoding,
)
from stratapam.formats.tables import is_missing
from stratapam.model.types import Floats

_MAX_LINE = 2**20  # characters
_SAMPLE_LINES, _SAMPLE_CHARACTERS = 1000, 2**18  # that the layout is judged from
_MAX_FOOTER = 20  # lines
_RISING = 16  # rows. Fewer samples of a sound could rise evenly by chance.


def is_text(head: bytes) -> bool:
    return text_encoding(head) is not None


def read_text(file: BinaryIO, options: RecordingOptions, stack: ExitStack) -> Content | None:
    """Return None for text that has no rows of numbers."""
    lines, head, characters = _lines(file), [], 0
    for line in lines:
        head.append(line)
        characters += len(line)
        if len(head) >= _SAMPLE_LINES or (characters > _SAMPLE_CHARACTERS and len(head) > 3):
            break
    if (layout := find_layout(head, options.decimal)) is None:
        return None
    numbered = itertools.islice(enumerate(itertools.chain(head, lines), 1), layout.first - 1, None)
    stamps = _Stamps()
    table = _spooled(_rows(numbered, layout, stamps), len(layout.numeric), stored.scratch(0, stack))
    if options.axes or not (layout.headings or stamps.seconds or table.shape[0] > table.shape[1]):
        roles = axes.find_axes("the table", table.shape, options.axes, options.elements)
        if roles[0] != axes.SAMPLE:
            return replace(
                axes.from_array(table, roles),
                sample_rate=preferred_rate(options.sample_rate, layout.rate),
            )
    return _by_column(table, layout, stamps, options)


def _lines(file: BinaryIO) -> Iterator[str]:
    encoding = text_encoding(stored.read_at(file, 0, min(stored.size_of(file), 2**16)))
    file.seek(0)
    text = io.TextIOWrapper(file, encoding or "utf-8", "replace")
    try:
        while line := text.readline(_MAX_LINE):
            if len(line) == _MAX_LINE and line.strip("\0"):
                raise LimitError(f"a line is longer than the limit of {_MAX_LINE:,} characters")
            yield line.strip("\ufeff\n\x1a\0")
    except UnicodeError as error:
        raise FormatError(f"the text is not valid {encoding}: {error}") from None
    finally:
        if not file.closed:
            text.detach()  # or it would close the file


class _Stamps:
    """Written times, kept as seconds from the first so that they lose no digits."""

    def __init__(self) -> None:
        self.seconds, self.first, self.dated = array("d"), 0, False

    def add(self, cell: str) -> None:
        if (found := times.stamp(cell)) is None:
            raise ValueError(f"cannot read {cell!r:.40} as a time")
        if not self.seconds:
            self.first, self.dated = found
        self.seconds.append((found[0] - self.first) / 1e9)


def _rows(
    lines: Iterable[tuple[int, str]], layout: TextLayout, stamps: _Stamps
) -> Iterator[list[float]]:
    """Yield the numbers of each row. One that cannot be read may only be among the last."""
    problem, unread = "", 0
    timed = [n for n, heading in enumerate(layout.headings) if times.time_unit(heading)][:1]
    for number, line in lines:
        if is_comment(line) or not line.strip(' \t,;|-=_"'):
            continue
        cells = split_cells(line if line.isascii() else plain(line), layout.separator)
        while len(cells) > layout.width and not cells[-1]:
            cells.pop()
        if cells in layout.repeated:
            continue
        try:
            values = _numbers(cells, layout)
            if timed and not cells[timed[0]]:
                raise ValueError("the time is missing")
            if layout.stamps is not None:
                stamps.add(cells[layout.stamps])
        except ValueError as error:
            problem, unread = problem or f"line {number}: {error}", unread + 1
            if unread <= _MAX_FOOTER:
                continue
        if problem:
            raise FormatError(problem)
        yield values
    if problem:
        guards.warn(f"{problem}; the samples were taken to end before it")


def _numbers(cells: list[str], layout: TextLayout) -> list[float]:
    if len(cells) != layout.width:
        raise ValueError(f"found {len(cells)} cells for {layout.width} columns")
    own = cells if len(layout.numeric) == len(cells) else [cells[n] for n in layout.numeric]
    try:  # Far quicker, and it settles almost every row.
        if layout.decimal == ".":
            return list(map(float, own))
        return [float(cell.replace(".", "?").replace(",", ".")) for cell in own]
    except ValueError:
        return [_number(cell, layout.decimal) for cell in own]


def _number(cell: str, decimal: str) -> float:
    value = math.nan if is_missing(cell) else to_number(cell, decimal)
    if value is None:
        raise ValueError(f"cannot read {cell!r:.40} as a number with the decimal mark {decimal!r}")
    return value


def _spooled(rows: Iterator[list[float]], width: int, scratch: IO[bytes]) -> Node:
    count = missing = 0
    while piece := list(itertools.islice(rows, max(2**15 // width, 1))):
        block = np.array(piece, np.float64)
        stored.check_room(block.nbytes)
        scratch.write(block.tobytes())
        count, missing = count + len(block), missing + int((~np.isfinite(block)).sum())
    if not count:
        raise FormatError("the file holds no samples")
    if missing:
        guards.warn(
            f"{missing:,} of the cells hold no number; a channel is left out of each window in "
            "which it lacks any"
        )
    return stored.stored(scratch, 0, np.dtype(np.float64), (count, width))


def _by_column(
    table: Node, layout: TextLayout, stamps: _Stamps, options: RecordingOptions
) -> Content:
    """Tell the channels from the columns that count rows or give their times."""
    headings = [layout.headings[n] if layout.headings else "" for n in layout.numeric]
    head = table.read((slice(0, _SAMPLE_LINES), slice(None)))
    seconds = np.frombuffer(stamps.seconds) if stamps.seconds else None
    index, channels = None, []
    for n, heading in enumerate(headings):
        # A slow tone may rise evenly for a while, so what passes is tested to its end.
        step = _even_step(head[:, n]) and _even_step(table.read((slice(None), n)))
        unit = times.time_unit(heading)
        if unit is not None and heading.lower() == "t" and step is None and n:
            unit = None  # a transverse component
        if unit is None and step is None:
            channels.append(n)
        elif unit is None and step == 1:
            index = n
        elif seconds is None:
            seconds = table.read((slice(None), n)) * (unit or 1.0)
            if unit is None and options.sample_rate is None:
                guards.warn(
                    f"column {layout.numeric[n] + 1} rises evenly, and was read as seconds; the "
                    "option sample_rate confirms or changes this"
                )
    for n in sorted(set(range(layout.width)) - {*layout.numeric, layout.stamps}):
        guards.warn(f"column {n + 1} does not hold numbers, and was left out")
    content = _channels(table, channels, [headings[n] for n in channels], options)
    if seconds is not None and len(seconds) > 1:
        start = stamps.first if stamps.dated else None
        clock = times.read_clock(seconds, options.sample_rate)
        return replace(times.on_clock(content, clock), start_ns=start)
    if index is not None:
        content = times.on_clock(content, times.read_clock(table.read((slice(None), index)), None))
    return replace(content, sample_rate=preferred_rate(options.sample_rate, layout.rate))


def _even_step(values: Floats) -> float | None:
    """Return the usual step of a column that rises by about as much from each row to the next."""
    steps = np.diff(values)
    if len(values) < _RISING or not np.isfinite(steps).all():
        return None
    usual = float(np.median(steps))
    even = usual > 0 and np.mean(np.abs(steps / usual - 1) <= 0.51) >= 0.9
    return usual if even and np.mean(steps < 0) < 0.002 else None


def _channels(
    table: Node, columns: list[int], headings: list[str], options: RecordingOptions
) -> Content:
    if not columns:
        raise FormatError("the file holds times, but no samples")
    labels, units = zip(*map(split_unit, headings), strict=True)
    if len({unit or 1.0 for unit in units}) > 1 and not all(units):
        raise FormatError("only some of the channels' headings have a unit; give each its own")
    factors = np.array([unit or 1.0 for unit in units])
    chosen = Node(
        (table.shape[0], len(columns)),
        table.dtype,
        lambda index: (table.read((index[0], slice(None)))[:, columns] * factors)[:, index[1]],
    )
    content = axes.from_array(chosen, (axes.SAMPLE, axes.CHANNEL))
    if len(columns) == 1 or not all(labels):
        return content
    choice = names.arranged(labels, options, listing=names.is_listing(labels))
    return names.with_columns(content, choice)
