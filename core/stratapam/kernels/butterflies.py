"""The schedule of an inverse FFT in one or two dimensions, for `fft` to carry out.

It is decimation in time, in place, with radices 2 to 16. Each pass is a flat list of butterflies,
which lets those be left out that see only zeros or feed no pixel.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stratapam.kernels.lanes import WIDTH

Indices = NDArray[np.int64]
Offsets = NDArray[np.uint32]

# The time that a pass takes for each point, relative to radix 4.
_COST = {2: 0.85, 3: 0.95, 4: 1.0, 5: 1.1, 6: 1.1, 8: 1.2, 9: 1.4, 10: 1.35, 12: 1.4, 16: 1.6}


class Schedule(NamedTuple):
    """The butterflies of one transform, pass by pass. Offsets count floats.

    Attributes:
        passes: Rows of radix, distance between a butterfly's points, first and end butterfly.
        butterflies: Rows of the first point's offset and the first twiddle's, or 0 if all are 1.
        twiddles: Cosine and sine for each of a butterfly's points after the first.
    """

    passes: Indices
    butterflies: Offsets
    twiddles: NDArray[np.float32]


@lru_cache(1024)
def radices(size: int) -> tuple[int, ...]:
    """Return the quickest passes for `size` points, which has no prime factor above 5.

    Points a large power of two apart compete for one set of the cache. So radices with an odd
    factor go first, and the smallest butterflies take the longest strides.
    """
    ways = [(radix, *radices(size // radix)) for radix in _COST if size % radix == 0]
    best = min(ways, key=lambda way: sum(_COST[radix] for radix in way), default=())
    return tuple(sorted(best, key=lambda radix: (radix.bit_count() == 1, -radix)))


def quick_size(least: int) -> int:
    """Return the even size of at least `least` whose transform is quickest."""
    powers = [2 * 3**a * 5**b for a in range(4) for b in range(3)]
    sizes: list[int] = [odd << max(0, -(-least // odd) - 1).bit_length() for odd in powers]
    # Filling the buffer and reading it out count as one and a half passes.
    return min(sizes, key=lambda size: size * (1.5 + sum(_COST[r] for r in radices(size))))


def input_order(size: int) -> Indices:
    """Return where each frequency must be put for the outputs to come in their natural order."""
    rest, place, span = np.arange(size), np.zeros(size, np.int64), size
    for radix in reversed(radices(size)):
        span //= radix
        place += rest % radix * span
        rest = rest // radix
    return place


def schedule(filled: NDArray[np.bool_], wanted: tuple[int, int]) -> Schedule:
    """Plan the transform of a (rows, columns) buffer that is zero except where `filled`.

    Only the first `wanted` rows and columns of the result will be right.
    """
    rows, columns = filled.shape
    stages = [*_stages(columns, 1), *_stages(rows, columns)]
    nonzero, needed = filled.ravel().copy(), np.zeros(filled.shape, bool)
    needed[: wanted[0], : wanted[1]] = True
    active = [_spread(nonzero, radix, span * unit) for radix, span, unit in stages]
    for (radix, span, unit), flags in zip(stages[::-1], active[::-1], strict=True):
        flags &= _spread(needed.ravel(), radix, span * unit)

    passes: list[tuple[int, int, int, int]] = []
    butterflies, twiddles = [np.empty((0, 2), np.int64)], [np.zeros(2)]
    for (radix, span, unit), flags in zip(stages, active, strict=True):
        group, within = np.nonzero(flags)
        start, base = sum(map(len, butterflies)), sum(map(len, twiddles))
        points = (group * radix * span * unit + within) * WIDTH
        first = np.where(within < unit, 0, base + within // unit * 2 * (radix - 1))
        butterflies.append(np.column_stack([points, first]))
        angle = 2 * np.pi * np.outer(np.arange(span), np.arange(1, radix)) / (span * radix)
        twiddles.append(np.stack([np.cos(angle), np.sin(angle)], axis=-1).ravel())
        passes.append((radix, span * unit * WIDTH, start, start + len(points)))
    return Schedule(
        np.array(passes, np.int64).reshape(-1, 4),
        np.concatenate(butterflies).astype(np.uint32),
        np.concatenate(twiddles).astype(np.float32),
    )


def _stages(size: int, unit: int) -> list[tuple[int, int, int]]:
    """Return (radix, length already transformed, distance between points) for each pass."""
    order = radices(size)
    return [(radix, int(np.prod(order[:i])), unit) for i, radix in enumerate(order)]


def _spread(flags: NDArray[np.bool_], radix: int, distance: int) -> NDArray[np.bool_]:
    """Flag every point of a butterfly that has one flagged, and return the butterflies' flags."""
    grouped = flags.reshape(-1, radix, distance)
    touched = np.asarray(grouped.any(axis=1))
    grouped[:] = touched[:, None, :]
    return touched
