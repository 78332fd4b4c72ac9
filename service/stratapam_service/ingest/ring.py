"""The ring buffer: rows are copied in at most once, and windows are views of them.

The ring is a set of slabs that are used in turn. A slab is written again only when no view of it
is left anywhere, so the writer never waits and a window can never be torn, however long it is held.

Large read-only frames do not enter it. A window over several of them is joined when it is first
read, so one that is skipped costs no copy.
"""

import weakref
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

_PREALLOCATED_SLABS = 4
_KEPT_SLABS = 16
_KEPT_BYTES = 2**26
# Frames smaller than this share of a window are copied as they come, which then costs no latency.
_LARGE_FRAME = 1 / 4


class Pieces:
    """The rows of a window, still in their frames."""

    def __init__(self, parts: list[NDArray[Any]], order: Literal["C", "F"]) -> None:
        self._parts, self._order = parts, order
        self._samples, self.nbytes = sum(map(len, parts)), sum(part.nbytes for part in parts)

    def __len__(self) -> int:
        return self._samples

    def joined(self) -> NDArray[Any]:
        """Return them as one read-only array, and let go of the frames."""
        if len(parts := self._parts) > 1:
            shape, dtype = (self._samples, parts[-1].shape[1]), parts[-1].dtype.newbyteorder("=")
            parts = [np.concatenate(parts, out=np.empty(shape, dtype, self._order))]
            parts[0].flags.writeable = False
            self._parts = parts
        return parts[0]


Rows = NDArray[Any] | Pieces


class _Slabs:
    """Memory that is lent out as arrays, and comes back when their last view is gone."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._most = max(_PREALLOCATED_SLABS, min(_KEPT_SLABS, _KEPT_BYTES // size))
        self._memory = [np.empty(size, np.uint8) for _ in range(_PREALLOCATED_SLABS)]
        self._loans: dict[int, weakref.ref[NDArray[Any]]] = {}

    def lend(self, dtype: np.dtype[Any]) -> NDArray[Any]:
        for index in range(self._most):
            if index in self._loans and self._loans[index]() is not None:
                continue
            if index == len(self._memory):
                self._memory.append(np.empty(self._size, np.uint8))
            # Made from a memoryview, this array is the base of all its views, and outlives them.
            loan = np.frombuffer(self._memory[index].data, dtype)
            self._loans[index] = weakref.ref(loan)
            return loan
        return np.empty(self._size // dtype.itemsize, dtype)


class Ring:
    """Cuts rows into windows of `samples` that begin `hop` apart.

    Args:
        order: The sender's layout. Keeping it makes the one copy a plain one.
    """

    def __init__(
        self, samples: int, hop: int, channels: int, dtype: np.dtype[Any], order: Literal["C", "F"]
    ) -> None:
        self._samples, self._hop, self._step = samples, hop, min(hop, samples)
        self._dtype, self._order = dtype.newbyteorder("="), order
        row = channels * dtype.itemsize
        # The overlap is carried from each slab to the next. A long slab makes that rare.
        spare = min(8 * (samples - self._step), max(samples, _KEPT_BYTES // (2 * row)))
        self._shape = (samples + spare // self._step * self._step, channels)
        self._slabs = _Slabs(self._shape[0] * row)
        self._slab = self._fresh()
        self._start = self._filled = self._skip = 0
        # The unfinished window is either here or in the slab.
        self._held: list[NDArray[Any]] = []

    def write(self, rows: NDArray[Any]) -> Sequence[Rows]:
        """Take `rows` in, and return the windows that they complete, as read-only views.

        Read-only rows, such as a message's, are taken not to change: a window that lies wholly
        within them is a view of them, and is not copied at all.
        """
        # Joining windows that overlap by more than half would copy each row many times.
        large = len(rows) >= _LARGE_FRAME * self._samples
        if large and not rows.flags.writeable and self._samples // 2 <= self._hop <= self._samples:
            return self._hold(rows)
        held, self._held = self._held, []
        for part in held:
            self._copy(part)
        return self._copy(rows)

    def _hold(self, rows: NDArray[Any]) -> list[Rows]:
        if self._filled > self._start:
            begun = self._slab[self._start : self._filled]
            self.clear()
            self._held = [begun]
        parts, windows = [*self._held, rows], list[Rows]()
        while sum(map(len, parts)) >= self._samples:
            window = _between(parts, 0, self._samples)
            windows.append(Pieces(window, self._order) if len(window) > 1 else window[0])
            parts = _between(parts, self._hop, sum(map(len, parts)))
        self._held = parts
        return windows

    def _copy(self, rows: NDArray[Any]) -> list[NDArray[Any]]:
        windows: list[NDArray[Any]] = []
        # Windows with gaps between them would keep far more memory alive than they show.
        lendable = not rows.flags.writeable and self._hop <= self._samples
        used = 0
        while True:
            skipped = min(self._skip, len(rows) - used)
            used, self._skip = used + skipped, self._skip - skipped
            first = used - (self._filled - self._start)
            if lendable and 0 <= first <= len(rows) - self._samples:
                starts = range(first, len(rows) - self._samples + 1, self._hop)
                windows += [rows[start : start + self._samples] for start in starts]
                used = starts[-1] + self._hop
                self.clear()
            end = self._start + self._samples
            part = rows[used : used + end - self._filled]
            self._slab[self._filled : self._filled + len(part)] = part
            used, self._filled = used + len(part), self._filled + len(part)
            if self._filled < end:
                return windows
            windows.append(self._slab[self._start : end])
            windows[-1].flags.writeable = False
            self._skip = self._hop - self._step
            self._begin_at(self._start + self._step)

    def clear(self) -> None:
        """Forget the unfinished window, so that the next begins with the next row."""
        self._skip, self._held = 0, []
        self._begin_at(self._filled)

    def _begin_at(self, start: int) -> None:
        self._start = start
        if start + self._samples > self._shape[0]:
            overlap = self._slab[start : self._filled]
            self._slab = self._fresh()
            self._slab[: len(overlap)] = overlap
            self._start, self._filled = 0, len(overlap)

    def _fresh(self) -> NDArray[Any]:
        return self._slabs.lend(self._dtype).reshape(self._shape, order=self._order)


def _between(parts: list[NDArray[Any]], start: int, stop: int) -> list[NDArray[Any]]:
    """Return views of the rows from `start` to `stop` of consecutive parts."""
    views, first = [], 0
    for part in parts:
        if start < first + len(part) and first < stop:
            views.append(part[max(start - first, 0) : stop - first])
        first += len(part)
    return views
