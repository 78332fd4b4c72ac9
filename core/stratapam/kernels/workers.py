"""Sharing the pieces of one map between the calling thread and the other cores."""

import math
import os
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import count, pairwise

from stratapam.kernels.quota import cpu_quota

_MAX_THREADS = 4


@cache
def threads() -> int:
    """Return how many threads work on a map, the caller's included."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    # A container sees all of the host's cores, but is paused once it has used up its quota.
    return math.ceil(min(cores or 1, cpu_quota(), _MAX_THREADS))


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Keyed by the process, because a forked child inherits the pool without its threads."""
    return ThreadPoolExecutor(max(1, threads() - 1), thread_name_prefix="stratapam-map")


class ParallelFor:
    """Calls `work(start, stop)` on `pieces` ranges that cover `size`, and after them all, `then()`.

    Idle helper threads start at once. The caller does whatever is left when it calls `finish`, so
    a loop never waits behind another stream's, and at most a few are queued for each caller.
    With `alone`, the caller does it all.
    """

    def __init__(
        self,
        work: Callable[[int, int], None],
        size: int,
        pieces: int,
        *,
        alone: bool = False,
        then: Callable[[], None] | None = None,
    ) -> None:
        self._pieces = pieces = max(1, min(size, pieces))
        self._work, self._then, self._done = work, then, count(1)
        self._ranges = deque(pairwise(size * i // pieces for i in range(pieces + 1)))
        helpers = 0 if alone else min(threads() - 1, pieces)
        self._helpers = [_pool(os.getpid()).submit(self._drain) for _ in range(helpers)]

    def finish(self) -> None:
        """Return once everything is done."""
        self._drain()
        for future in self._helpers:
            if not future.cancel():
                future.result()

    def _drain(self) -> None:
        while True:
            try:
                start, stop = self._ranges.popleft()
            except IndexError:
                return
            self._work(start, stop)
            if next(self._done) == self._pieces and self._then:
                self._then()


def share(work: Callable[[int, int], None], size: int, pieces: int) -> None:
    """Run a `ParallelFor` and wait for it."""
    ParallelFor(work, size, pieces, alone=min(size, pieces) <= 1).finish()
