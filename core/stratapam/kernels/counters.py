"""Counters by which threads share out work inside a kernel, where they need no GIL to do so.

They are the items of an int64 array. What a thread wrote before it counted is seen by any thread
that reads that count.
"""

from typing import Any

from llvmlite import ir
from numba import types

from stratapam.kernels.compiled import helper
from stratapam.kernels.lanes import Emitter, operation
from stratapam.model.types import Indices

# Reads of a counter that take about as long as it does to sleep and be woken (0.05 ms).
_SPINS = 100_000


def _counter(e: Emitter) -> Any:
    assert e.kinds[0].dtype == types.int64
    return e.builder.gep(e.data(0), [e.number(1, types.intp)])


@operation(2, types.int64)
def count(e: Emitter) -> Any:
    """count(counters, index) adds 1 to a counter, and is its value before."""
    return e.builder.atomic_rmw("add", _counter(e), ir.IntType(64)(1), "acq_rel")


@operation(2, types.int64)
def _counted(e: Emitter) -> Any:
    return e.builder.load_atomic(_counter(e), "acquire", 8)


@helper
def reaches(counters: Indices, index: int, value: int) -> bool:
    """Say whether a counter has this value, or gets it within a moment."""
    spins = 0
    while _counted(counters, index) < value and spins < _SPINS:
        spins += 1
    return spins < _SPINS
