"""The FFT down the columns of a block, at chosen bins.

Real columns go through the vector FFT, eight at once. SciPy takes twice as long for many, and for
a few it takes longer to be called than to transform them. Each column's even and odd samples are
the parts of one complex series z of half the length, and with w = exp(-2πi k / size),

    X[k] = (1 - i w) Z[k] / 2 + (1 + i w) Z*[-k] / 2.
"""

import math

import numpy as np
import scipy.fft

from stratapam.kernels import butterflies, workers
from stratapam.kernels.butterflies import Offsets
from stratapam.kernels.compiled import compiled
from stratapam.kernels.fft import inverse_fft
from stratapam.kernels.lanes import LANES, WIDTH, load, plus, prefetch, scale, scratch, store, times
from stratapam.kernels.rows import conjugate, read, write
from stratapam.model.types import Indices, Phasors, Singles

# A longer transform, which takes 32 bytes a sample, would not stay in the cache.
_LONGEST = 8192
_ROWS_AHEAD = 16


class ColumnFft:
    """Gives the `bins` of the forward FFT of `size` rows, shape (bins, columns)."""

    def __init__(self, size: int, bins: Indices) -> None:
        self._bins, half = bins, size // 2
        self._plan: tuple[Offsets, Offsets, Phasors, Indices, Offsets, Singles] | None = None
        if 2 < size <= _LONGEST and 2 * math.prod(butterflies.radices(half)) == size:
            slots = butterflies.input_order(half) * WIDTH
            # The inverse transform has the forward one's bins at the negative frequencies.
            sources = np.outer(bins, [-1, 1]) % half * WIDTH
            factors = (1 + np.outer(np.exp(-2j * np.pi * bins / size), [-1j, 1j])) / 2
            self._plan = (
                slots.astype(np.uint32), sources.astype(np.uint32), factors.astype(np.complex64),
                *butterflies.schedule(np.ones((1, half), bool), (1, half)),
            )  # fmt: skip

    def __call__(self, values: Singles | Phasors) -> Phasors:
        """Transform `values` of shape (size, columns)."""
        real = values.dtype.kind != "c"
        if self._plan and real:
            # Read-only like a frame, so that the kernel is compiled for one kind of array.
            rows = np.ascontiguousarray(values, np.float32).view()
            rows.flags.writeable = False
            out = np.empty((len(self._bins), values.shape[1]), np.complex64)
            _transform_columns(rows, *self._plan, scratch(len(values) * LANES), out)
            return out
        threads = workers.threads() if values.size > 2**17 else 1
        spectra = (scipy.fft.rfft if real else scipy.fft.fft)(values, axis=0, workers=threads)
        return np.asarray(spectra.take(self._bins, axis=0))


def compile_ahead() -> None:
    """Compile now, and not on the first window."""
    ColumnFft(4, np.arange(1))(np.zeros((4, 1), np.float32))


@compiled
def _transform_columns(
    values: Singles, slots: Offsets, sources: Offsets, factors: Phasors, passes: Indices,
    schedule: Offsets, twiddles: Singles, buffer: Singles, out: Phasors,
) -> None:  # fmt: skip
    columns = values.shape[1]
    for first in range(0, columns, LANES):
        count = columns - first
        for t in range(len(slots)):
            at = 2 * t * columns + first
            prefetch(values, at + _ROWS_AHEAD * columns)
            prefetch(values, at + (_ROWS_AHEAD + 1) * columns)
            even, odd = read(values, at, count), read(values, at + columns, count)
            store(buffer, slots[t], plus(scale(even, 1, 0), scale(odd, 0, 1)))
        inverse_fft(buffer, passes, schedule, twiddles)
        for j in range(len(sources)):
            a, b = factors[j, 0], factors[j, 1]
            own = times(load(buffer, sources[j, 0]), a.real, a.imag)
            mirrored = times(conjugate(load(buffer, sources[j, 1])), b.real, b.imag)
            write(out, j * columns + first, count, plus(own, mirrored))
