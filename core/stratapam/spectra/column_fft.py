"""The FFT down the columns of a block.

For a few short columns, SciPy takes several times as long to be called as to transform them.
"""

import math

import numpy as np
import scipy.fft

from stratapam.kernels import butterflies, workers
from stratapam.kernels.butterflies import Offsets
from stratapam.kernels.compiled import compiled
from stratapam.kernels.fft import inverse_fft
from stratapam.kernels.lanes import LANES, WIDTH, load, scale, scratch, store
from stratapam.kernels.rows import read, write
from stratapam.model.types import Indices, Phasors, Singles

# A longer transform, which takes 64 bytes a sample, would not stay in the cache.
_LONGEST = 4096


class ColumnFft:
    """Gives the `bins` of the forward FFT of `size` rows, shape (bins, columns)."""

    def __init__(self, size: int, bins: Indices) -> None:
        self._bins = bins
        self._plan: tuple[Offsets, Offsets, Indices, Offsets, Singles] | None = None
        if 1 < size <= _LONGEST and math.prod(butterflies.radices(size)) == size:
            # The inverse transform has the forward one's bins at the negative frequencies.
            slots, sources = butterflies.input_order(size) * WIDTH, -bins % size * WIDTH
            whole = butterflies.schedule(np.ones((1, size), bool), (1, size))
            self._plan = slots.astype(np.uint32), sources.astype(np.uint32), *whole

    def __call__(self, values: Singles | Phasors) -> Phasors:
        """Transform `values` of shape (size, columns)."""
        real = values.dtype.kind != "c"
        if self._plan and real and values.shape[1] <= LANES:
            # As a copy, so that the kernel is compiled for one kind of array.
            rows, room = values.astype(np.float32, "C"), scratch(len(values) * WIDTH)
            out = np.empty((len(self._bins), values.shape[1]), np.complex64)
            _transform_columns(rows, *self._plan, room, out)
            return out
        threads = workers.threads() if values.size > 2**17 else 1
        spectra = (scipy.fft.rfft if real else scipy.fft.fft)(values, axis=0, workers=threads)
        return np.asarray(spectra.take(self._bins, axis=0))


def compile_ahead() -> None:
    """Compile now, and not on the first window."""
    ColumnFft(2, np.arange(1))(np.zeros((2, 1), np.float32))


@compiled
def _transform_columns(
    values: Singles, slots: Offsets, sources: Offsets, passes: Indices, schedule: Offsets,
    twiddles: Singles, buffer: Singles, out: Phasors,
) -> None:  # fmt: skip
    columns = values.shape[1]
    for t in range(len(slots)):
        store(buffer, slots[t], scale(read(values, t * columns, columns), 1, 0))
    inverse_fft(buffer, passes, schedule, twiddles)
    for j in range(len(sources)):
        write(out, j * columns, columns, load(buffer, sources[j]))
