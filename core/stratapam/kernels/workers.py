"""Sharing the pieces of one map between the calling thread and the other cores."""

import math
import os
import threading
from collections import deque
from collections.abc import Callable
from functools import cache
from itertools import count
from queue import SimpleQueue
from typing import TypeVar

from stratapam.kernels.quota import cpu_quota

T = TypeVar("T")

_MAX_THREADS = 4
# A loop that waits for a busy helper keeps its arrays alive, even once its caller has done it.
_MAX_QUEUED = 2 * _MAX_THREADS


@cache
def threads() -> int:
    """Return how many threads work on a map, the caller's included."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    # A container sees all of the host's cores, but is paused once it has used up its quota.
    return math.ceil(min(cores or 1, cpu_quota(), _MAX_THREADS))


@cache
def _helpers(process: int) -> "SimpleQueue[ParallelFor]":
    """Start the helper threads, and return the queue that they serve.

    It is keyed by the process, because a forked child inherits the queue without its threads. A
    `ThreadPoolExecutor` spends a tenth of a small map's time on its futures, with the GIL held.
    """
    loops: SimpleQueue[ParallelFor] = SimpleQueue()

    def serve() -> None:
        while True:
            loops.get().work()

    for _ in range(max(1, threads() - 1)):
        threading.Thread(target=serve, name="stratapam-map", daemon=True).start()
    return loops


class ParallelFor:
    """Calls `work(start, stop)` on `pieces` ranges that cover `size`.

    Idle helper threads start at once. The caller does whatever is left when it calls `finish`, so
    a loop never waits behind another stream's. With `alone`, the caller does it all.
    """

    def __init__(
        self, work: Callable[[int, int], object], size: int, pieces: int, *, alone: bool = False
    ) -> None:
        self._pieces = pieces = max(1, min(size, pieces))
        self._work, self._done = work, count(1)
        self._ranges = deque(
            [(size * i // pieces, size * (i + 1) // pieces) for i in range(pieces)]
        )
        self._error: BaseException | None = None
        self._running = threading.Lock()
        self._running.acquire()
        for _ in range(0 if alone else min(threads() - 1, pieces)):
            if (loops := _helpers(os.getpid())).qsize() < _MAX_QUEUED:
                loops.put(self)

    @property
    def done(self) -> bool:
        """Whether every piece has ended, and none has raised."""
        return not (self._running.locked() or self._error)

    def finish(self) -> None:
        """Return once everything is done, or raise what a piece raised."""
        self.work()
        with self._running:
            if self._error:
                raise self._error

    def work(self) -> None:
        """Do pieces until none is left to begin."""
        while True:
            try:
                start, stop = self._ranges.popleft()
            except IndexError:
                return
            try:
                if not self._error:
                    self._work(start, stop)
            except BaseException as error:  # `finish` raises it, in the caller's thread.
                self._error = error
            if next(self._done) == self._pieces:
                self._running.release()


def share(work: Callable[[int, int], None], size: int, pieces: int) -> None:
    """Run a `ParallelFor` and wait for it."""
    ParallelFor(work, size, pieces, alone=min(size, pieces) <= 1).finish()


def begin(work: Callable[[], T]) -> Callable[[], T]:
    """Have an idle helper start `work`. The result waits for it, or does it if none has begun."""
    results: list[T] = []
    loop = ParallelFor(lambda _, __: results.append(work()), 1, 1)

    def finish() -> T:
        loop.finish()
        return results[0]

    return finish
