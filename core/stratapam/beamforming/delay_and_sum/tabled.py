"""The sum over the elements with every path in one table, for a few points."""

from collections.abc import Callable

import numpy as np

from stratapam.beamforming.delay_and_sum import focusing
from stratapam.kernels import workers
from stratapam.kernels.lanes import LANES, aligned
from stratapam.model.types import Floats, Phasors, Singles

# Terms of eight cells that are worth waking another thread for.
_PIECE = 2**17
_ALL_LANES = np.ones(LANES, np.float32)


class TabledSum:
    """Gives Σ_cells |Σ_elements A exp(iωT) d|² at points.

    Args:
        time, amplitude: T and A, shape (points, elements).
        frequencies: Of the bins, in Hz.
    """

    def __init__(self, time: Floats, amplitude: Floats, frequencies: Floats) -> None:
        # Only differences of time are kept, so that single precision holds them.
        self._paths = np.empty((*time.shape, 2), np.float32)
        self._paths[..., 0], self._paths[..., 1] = time - time[:, :1], amplitude
        self._frequencies = frequencies

    def power(self, spectra: Phasors, frequencies: Floats) -> Singles:
        """Return the sum for `spectra` (snapshots, bins, elements) that have these bins only."""
        out = aligned(len(self._paths) * LANES)
        focusing.direct(self._paths, *in_lanes(spectra, frequencies), out)
        return np.asarray(out.reshape(-1, LANES) @ _ALL_LANES)

    def start(self, spectra: Phasors, gain: Singles, factor: float) -> Callable[[], Singles]:
        """Begin the sum as `Convolver.start` does. The result has the shape of `gain`."""
        frequencies, data = in_lanes(spectra, self._frequencies)
        out = aligned(len(self._paths) * LANES)

        def work(first: int, end: int) -> None:
            some = out[first * LANES : end * LANES]
            focusing.direct(self._paths[first:end], frequencies, data, some)

        pieces = min(16, self._paths.size // 2 * len(frequencies) // (LANES * _PIECE))
        job = workers.ParallelFor(work, len(self._paths), pieces, alone=pieces < 2)

        def finish() -> Singles:
            job.finish()
            power = (out.reshape(-1, LANES) @ _ALL_LANES).reshape(gain.shape)
            power *= gain * np.float32(factor)
            return power

        return finish


def in_lanes(spectra: Phasors, frequencies: Floats) -> tuple[Singles, Singles]:
    """Return the frequencies and the data of the cells that hold any, as `focusing` takes them."""
    cells = spectra.reshape(-1, spectra.shape[2])
    size = -(-len(cells) // LANES) * LANES
    each, data = np.zeros(size, np.float32), aligned(2 * size * cells.shape[1])
    # As copies, so that the kernel is compiled for one kind of array.
    used = focusing.to_lanes(cells.astype(np.complex64, "C"), frequencies.astype(float), each, data)
    return each[:used], data[: 2 * used * cells.shape[1]]
