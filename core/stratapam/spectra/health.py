"""Channel health: which channels of a block are dead, noisy or clipped.

The limits here are chosen, not derived. A channel that is wrongly left out costs a little aperture
and is reported; one that is wrongly kept distorts the map.
"""

from functools import cache
from typing import Any, TypeVar

import numpy as np
import scipy.spatial
from numpy.typing import NDArray

from stratapam.kernels.compiled import compiled, helper, routine
from stratapam.model.types import Floats, Mask, Singles

Samples = NDArray[Any]
"""Contiguous int16 or float32, shape (samples, columns)."""

ROWS = 32  # samples to a run, of which only the extremes are kept
# Limits on a channel's peak-to-peak value, relative to the array's median and its neighbours'.
# Nearer to 1 they would catch elements that are merely close to a source, or shadowed; further
# out, a channel with 100 times the others' power would stay in the map.
_NOISY, _DEAD = 10.0, 1e-3
_NEIGHBOURS = 6  # Their median outvotes two faulty ones.
# A signal with no step under 1/40 of its range is coarse, and repeats its peak without clipping.
# With more, clipping is missed in weak signals; with fewer, quantisation passes for clipping.
FEW_LEVELS = 40
_NARROW = 16  # Fewer columns do not fill a vector, and are quicker one at a time.

Number = TypeVar("Number", int, float)


def neighbours(elements: Floats) -> NDArray[np.int64]:
    """Return the indices of the nearest elements to each, shape (elements, up to 6)."""
    count = min(_NEIGHBOURS + 1, len(elements))
    return np.asarray(scipy.spatial.KDTree(elements).query(elements, count)[1][:, 1:])


def empty_extremes(samples: Samples) -> Samples:
    """Return room for `extremes`."""
    return np.empty((2, -(-len(samples) // ROWS), samples.shape[1]), samples.dtype)


def extremes(samples: Samples) -> Samples:
    """Return the least and the greatest of each run of `ROWS` rows, shape (2, runs, columns)."""
    out = empty_extremes(samples)
    _extremes(samples, out)
    return out


def examine(
    samples: Samples, given: np.dtype[np.generic], runs: Samples | None = None
) -> tuple[Singles, Mask, Samples]:
    """Return each column's peak-to-peak value, whether it is clipped, and its least and greatest.

    Args:
        given: The type that the samples came in, which sets a converter's rails and step.
        runs: Their `extremes`, if these are known.
    """
    columns, runs = samples.shape[1], extremes(samples) if runs is None else runs
    peaks, ties = np.empty((2, columns), samples.dtype), np.zeros((2, columns), np.int32)
    ptp, clipped = np.empty(columns, np.float32), np.zeros(columns, bool)
    _examine(samples, _converter(given), runs, peaks, ties, ptp, clipped)
    return ptp, clipped, peaks


def largest(values: Singles) -> float:
    """Return the greatest magnitude in a contiguous array, or NaN if it holds one."""
    flat = values.reshape(-1)
    flat.flags.writeable = False
    return _largest(flat)


@cache
def _converter(given: np.dtype[np.generic]) -> tuple[float, float, float]:
    """Return the rails, as single precision rounds them, and the step between levels."""
    if given.kind not in "iu":
        return -np.inf, np.inf, 0.0
    limits = np.iinfo(given.name)
    # Unsigned data may well rest at 0.
    return float(np.float32(limits.min or -np.inf)), float(np.float32(limits.max)), 1.0


def compile_ahead(blocks: list[Samples]) -> None:
    """Compile now, and not on the first window."""
    for block in blocks:
        examine(block, block.dtype)
    largest(np.zeros(1, np.float32))


def alike(ptp: Singles) -> bool:
    """Say whether all elements swing so much alike that none can be dead or noisy."""
    # On a few values, these take a third of the time of `max` and `min`.
    return bool(0 < ptp[ptp.argmax()] <= _NOISY * ptp[ptp.argmin()])


def outliers(ptp: Singles, usable: Mask, near: NDArray[np.int64]) -> tuple[Mask, Mask]:
    """Return the elements that are dead, and those that are noisy, among the `usable` ones.

    A source close to the array makes a few elements loud, so both the whole array and an element's
    neighbours must disagree with it.
    """
    dead, noisy = usable & (ptp == 0), np.zeros_like(usable)
    active = usable & ~dead
    values = ptp[active]
    if len(values) < 4 or alike(values):
        return dead, noisy
    typical = np.median(values)
    local = np.median(np.where(active, ptp, typical)[near], axis=1)
    dead |= active & (ptp < _DEAD * np.minimum(typical, local))
    return dead, active & (ptp > _NOISY * np.maximum(typical, local))


@routine
def _clipped_at(
    samples: Samples, column: int, extremes: Samples, peak: float, ptp: float, at_rail: bool
) -> bool:
    """Say whether a column is clipped at `peak`, from the first runs of rows that reach it.

    A smooth or noisy peak has more samples just under it than on it. A clean tone whose period is a
    whole number of samples does not, but it never stays there and arrives the same way each time.
    A signal with no fine steps is clipped only if it is mostly at its ends.
    """
    hits = near = runs = 0
    stays = fine = False
    nearest, farthest = ptp, 0.0
    for run in range(len(extremes)):
        if extremes[run, column] != peak:
            continue
        earlier = before = np.nan
        for t in range(_greater(run * ROWS - 1, 0), _lesser(len(samples), (run + 1) * ROWS)):
            gap = abs(samples[t, column] - peak)
            fine |= 0 < abs(gap - before) < ptp / FEW_LEVELS
            near += 0 < gap <= 0.05 * ptp
            if gap == 0 and t >= run * ROWS:
                hits += 1
                stays |= before == 0 and earlier == 0
                if before > 0:
                    nearest, farthest = _lesser(nearest, before), _greater(farthest, before)
            earlier, before = before, gap
        runs += 1
        if runs == 4:
            break
    # A sound signal may touch a rail, or stay at a peak for two samples that straddle it, but not
    # for three. Lower counts and shares below flag clean tones; higher ones miss light clipping.
    if at_rail:
        return hits >= 3
    if not fine:
        return stays and hits > 0.2 * runs * ROWS
    return hits > 1.5 * near and (stays or (hits >= 6 and farthest - nearest > 0.1 * ptp))


@compiled
def _largest(values: Singles) -> float:
    """Compare the bits, which rise with the magnitude, put NaN last, and vectorise."""
    most = np.int32(0)
    for i in range(len(values)):
        most = max(most, np.int32(np.float32(values[i]).view(np.int32) & 0x7FFFFFFF))
    return float(np.int32(most).view(np.float32))


@compiled
def _extremes(samples: Samples, out: Samples) -> None:
    for run in range(out.shape[1]):
        extremes_of_run(samples, run, out)


@routine
def extremes_of_run(samples: Samples, run: int, out: Samples) -> None:
    """Write one run's part of `extremes`. Only kernels call this."""
    length, columns = samples.shape
    least, most = out[0, run], out[1, run]
    if columns < _NARROW:
        rows = samples[run * ROWS : (run + 1) * ROWS]
        for c in range(columns):
            low = high = rows[0, c]
            for t in range(len(rows)):
                low, high = _lesser(low, rows[t, c]), _greater(high, rows[t, c])
            least[c], most[c] = low, high
        return
    for t in range(run * ROWS, min(length, (run + 1) * ROWS), 4):
        p, q = samples[t], samples[min(t + 1, length - 1)]
        r, s = samples[min(t + 2, length - 1)], samples[min(t + 3, length - 1)]
        first = t == run * ROWS
        for c in range(columns):
            low = _lesser(_lesser(p[c], q[c]), _lesser(r[c], s[c]))
            high = _greater(_greater(p[c], q[c]), _greater(r[c], s[c]))
            least[c] = low if first else _lesser(least[c], low)
            most[c] = high if first else _greater(most[c], high)


@compiled
def _examine(
    samples: Samples,
    converter: tuple[float, float, float],
    extremes: Samples,
    peaks: Samples,
    ties: NDArray[np.int32],
    ptp: Singles,
    clipped: Mask,
) -> None:
    """A clipped column reaches its least or its greatest value in many runs of rows."""
    columns = samples.shape[1]
    for run in range(extremes.shape[1]):
        least, most = extremes[0, run], extremes[1, run]
        for c in range(columns):
            peaks[0, c] = _lesser(peaks[0, c], least[c]) if run else least[c]
            peaks[1, c] = _greater(peaks[1, c], most[c]) if run else most[c]
    for side in range(2):
        for run in range(extremes.shape[1]):
            for c in range(columns):
                ties[side, c] += extremes[side, run, c] == peaks[side, c]
    low, high, step = converter
    for c in range(columns):
        span = ptp[c] = np.float64(peaks[1, c]) - np.float64(peaks[0, c])
        for side in range(2):
            peak = np.float64(peaks[side, c])
            at_rail = bool(peak <= low or peak >= high)
            often = ties[side, c] >= _lesser(3, 1 + extremes.shape[1] // 8)
            # A signal of few levels sits on each, and one-sided pulses rest at zero.
            suspect = often and span > 2.5 * FEW_LEVELS * step and abs(peak) > span / 4
            if span > 0 and (at_rail or suspect):
                clipped[c] |= _clipped_at(samples, c, extremes[side], peak, span, at_rail)


@helper
def _lesser(a: Number, b: Number) -> Number:
    return a if a < b else b


@helper
def _greater(a: Number, b: Number) -> Number:
    return a if a > b else b
