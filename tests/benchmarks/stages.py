"""Where the time of a map goes on one thread, and how far a whole map is from its floor.

    python -m tests.benchmarks.stages

The floor is the longer of two times, with the work shared evenly by the threads. One is to read the
block and the tables and write the map, at the pace at which NumPy reads so many bytes. The other is
the arithmetic of the spectra, the map and one search, at the pace of a large matrix product. It
leaves out fitting the source, and counts 4 N log₂ N operations for a complex FFT.
"""

import math
from unittest.mock import patch

import numpy as np
from threadpoolctl import threadpool_limits

from stratapam.benchmarks.speed.cases import CASES
from stratapam.kernels import workers
from stratapam.kernels.lanes import WIDTH
from tests.benchmarks.timing import medians

SIDE = 512


def stage_seconds(case):
    mapper, block = case.mapper(), case.block()
    window, beamformer = mapper._preprocessor(block), mapper._parts.beamformer
    stages = {
        "spectra and channel health": lambda: mapper._preprocessor(block),
        "map": lambda: beamformer.image(window.spectra, window.live, 1.0)(),
        "sources": lambda: mapper._sources(window),
    }
    with patch.object(workers, "threads", lambda: 1):
        return dict(zip(stages, medians(*stages.values()), strict=True))


def least_work(mapper, block):
    """Return the bytes that a map must touch, and its floating-point operations."""
    bins = len(mapper.frequencies)
    touched = block.nbytes + 4 * math.prod(mapper.describe().shape)
    operations = block.size * min(4 * bins, 2 * math.log2(len(block)))
    for part in mapper._parts.beamformer, mapper._parts.search:
        convolver = part._convolver
        (depths, *pixels), size = convolver.shape, convolver._points
        entries = np.searchsorted(convolver._lattice.bins_before, convolver._extents[..., 1])
        touched += 4 * WIDTH * int(entries.sum())
        each = 4 * size * math.log2(size) + 6 * convolver._extents[..., 1].mean()
        operations += depths * bins * (each + 4 * math.prod(pixels))
    return touched, operations


def floor(case):
    """Return the seconds of a map, and the least that its memory and its arithmetic allow."""
    mapper, block = case.mapper(), case.block()
    touched, operations = least_work(mapper, block)
    memory, matrix = np.ones(touched // 4, np.float32), np.ones((SIDE, SIDE), np.float32)
    other = matrix.copy()
    whole, read, product = medians(lambda: mapper.map(block), memory.max, lambda: matrix @ other)
    threads = workers.threads()
    return whole, read / threads, product * operations / (2 * SIDE**3) / threads


def main():
    threadpool_limits(1, "blas")
    for name, case in CASES.items():
        seconds = stage_seconds(case)
        total = sum(seconds.values())
        parts = (f"{stage} {1e3 * t:.2f} ms ({t / total:.0%})" for stage, t in seconds.items())
        print(f"{name}:", ", ".join(parts))
        whole, memory, arithmetic = floor(case)
        print(
            f"  floor: memory {1e3 * memory:.2f} ms, arithmetic {1e3 * arithmetic:.2f} ms; "
            f"a map takes {1e3 * whole:.2f} ms, {whole / max(memory, arithmetic):.1f} x the floor"
        )


if __name__ == "__main__":
    main()
