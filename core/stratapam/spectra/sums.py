"""The DFT at a few bins, summed directly, in one pass that also finds each column's extremes.

The sums keep the processor's multipliers busy and leave its other units idle, so the extremes,
which channel health needs, cost nearly nothing here. Without AVX-512 there are too few registers
for that, and they are found while each run of rows is still in the cache.
"""

from functools import cache
from typing import Any

import numba
import numpy as np
from llvmlite import binding, ir
from numba import types

from stratapam.kernels.compiled import compiled, helper, routine
from stratapam.kernels.lanes import WIDTH, Emitter, load, operation, plus, prefetch, scale, store
from stratapam.model.types import Phasors, Singles
from stratapam.spectra.health import ROWS, Samples, empty_extremes, extremes_of_run

GROUP, STRIP = 3, WIDTH
"""The bins, and half of the channels, that are summed at a time: their sums stay in registers."""

_SUMS = 2 * GROUP * WIDTH  # floats for one group and strip


def sum_bins(samples: Samples, basis: Singles) -> tuple[Phasors, Samples]:
    """Return basis @ samples, and the samples' `health.extremes`.

    Args:
        samples: At least `STRIP` columns.
        basis: Real and imaginary parts in turn, shape (groups, samples, `GROUP` × 2).
    """
    out = np.empty((len(basis) * GROUP, samples.shape[1]), np.complex64)
    sums = np.zeros(len(basis) * -(-samples.shape[1] // (2 * STRIP)) * 2 * _SUMS, np.float32)
    extremes = empty_extremes(samples)
    _sum_bins(samples, basis, many_registers(), sums, out, extremes)
    return out, extremes


@cache
def many_registers() -> bool:
    """Say whether the processor's registers hold the sums and extremes of two strips at once."""
    features = numba.config.CPU_FEATURES
    return "+avx512f" in (
        binding.get_host_cpu_features().flatten() if features is None else features
    )


@compiled
def _sum_bins(
    samples: Samples, basis: Singles, together: bool, sums: Singles, out: Phasors, extremes: Samples
) -> None:
    channels = samples.shape[1]
    pairs = (channels + 2 * STRIP - 1) // (2 * STRIP)
    for run in range(extremes.shape[1]):
        top, least, most = run * ROWS, extremes[0, run], extremes[1, run]
        for group in range(len(basis)):
            terms = basis[group, top : top + ROWS]
            for pair in range(pairs):
                left, right = _first(2 * pair, channels), _first(2 * pair + 1, channels)
                at = (group * pairs + pair) * 2 * _SUMS
                ahead = (top + 2 * ROWS) * channels + pair * ROWS * 2 * STRIP
                if not together:
                    _sum_strip(samples, top, left, terms, ahead, sums, at)
                    _sum_strip(samples, top, right, terms, ahead + ROWS * STRIP, sums, at + _SUMS)
                    continue
                one, other = _load_sums(sums, at), _load_sums(sums, at + _SUMS)
                low = high = load(samples, top * channels + left)
                lower = higher = load(samples, top * channels + right)
                for t in range(len(terms)):
                    # The processor does not foresee this order, and a fresh block is in no cache.
                    prefetch(samples, ahead + t * 2 * STRIP)
                    if samples.itemsize > 2:
                        prefetch(samples, ahead + t * 2 * STRIP + STRIP)
                    x = load(samples, (top + t) * channels + left)
                    y = load(samples, (top + t) * channels + right)
                    one, other = _added(one, x, terms[t]), _added(other, y, terms[t])
                    low, high = _lesser(low, x), _greater(high, x)
                    lower, higher = _lesser(lower, y), _greater(higher, y)
                _store_sums(sums, at, one)
                _store_sums(sums, at + _SUMS, other)
                _store_samples(least, left, low)
                _store_samples(least, right, lower)
                _store_samples(most, left, high)
                _store_samples(most, right, higher)
        if not together:
            extremes_of_run(samples, run, extremes)
    for row in range(len(out)):
        for strip in range(2 * pairs):
            at = (row // GROUP * 2 * pairs + strip) * _SUMS + row % GROUP * 2 * WIDTH
            first = _first(strip, channels)
            for lane in range(STRIP):
                out[row, first + lane] = complex(sums[at + lane], sums[at + WIDTH + lane])


@routine
def _sum_strip(
    samples: Samples, top: int, first: int, terms: Singles, ahead: int, sums: Singles, at: int
) -> None:
    six = _load_sums(sums, at)
    for t in range(len(terms)):
        prefetch(samples, ahead + t * STRIP)
        six = _added(six, load(samples, (top + t) * samples.shape[1] + first), terms[t])
    _store_sums(sums, at, six)


@helper
def _first(strip: int, channels: int) -> int:
    """Return a strip's first column. The last overlaps the one before, to stay inside the row."""
    return min(strip * STRIP, channels - STRIP)


@helper
def _load_sums(sums: Singles, at: int) -> Any:
    return (
        load(sums, at), load(sums, at + WIDTH), load(sums, at + 2 * WIDTH),
        load(sums, at + 3 * WIDTH), load(sums, at + 4 * WIDTH), load(sums, at + 5 * WIDTH),
    )  # fmt: skip


@helper
def _store_sums(sums: Singles, at: int, six: Any) -> None:
    for i in range(2 * GROUP):
        store(sums, at + i * WIDTH, six[i])


@helper
def _added(six: Any, x: Any, w: Singles) -> Any:
    a, b, c, d, e, f = six
    return (
        plus(a, scale(x, w[0], w[0])), plus(b, scale(x, w[1], w[1])),
        plus(c, scale(x, w[2], w[2])), plus(d, scale(x, w[3], w[3])),
        plus(e, scale(x, w[4], w[4])), plus(f, scale(x, w[5], w[5])),
    )  # fmt: skip


@operation(2)
def _lesser(e: Emitter) -> Any:
    """_lesser(a, b) is the lesser of each pair of floats."""
    return e.builder.select(e.builder.fcmp_ordered("<", *e.values), *e.values)


@operation(2)
def _greater(e: Emitter) -> Any:
    """_greater(a, b) is the greater of each pair of floats."""
    return e.builder.select(e.builder.fcmp_ordered(">", *e.values), *e.values)


@operation(3, types.void)
def _store_samples(e: Emitter) -> None:
    """_store_samples(array, index, a) undoes `load`, for floats or 16-bit integers."""
    value = e.values[2]
    if e.kinds[0].dtype == types.int16:
        value = e.builder.fptosi(value, ir.VectorType(ir.IntType(16), WIDTH))
    e.write(value)
