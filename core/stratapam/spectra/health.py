"""Which channels of a block cannot be trusted."""

from functools import cache
from typing import TypeVar

import numpy as np
import scipy.spatial
from numpy.typing import NDArray

from stratapam.kernels.compiled import compiled, helper, routine
from stratapam.model.types import Floats, Mask, Singles
from stratapam.spectra.analyser import Samples, blanks

_ROWS = 32
# How far a channel's swing may be from the array's and its neighbours'.
_NOISY = 10.0
_DEAD = 1e-3
_NEIGHBOURS = 6
_FEW_LEVELS = 40

Number = TypeVar("Number", int, float)


def neighbours(elements: Floats) -> NDArray[np.int64]:
    """Return the nearest few elements to each."""
    count = min(_NEIGHBOURS + 1, len(elements))
    return np.asarray(scipy.spatial.KDTree(elements).query(elements, count)[1][:, 1:])


def examine(samples: Samples, given: np.dtype[np.generic]) -> tuple[Singles, Mask]:
    """Return each column's swing from least to greatest, and whether it is clipped.

    `given` is the type that the samples came in, which sets a converter's rails and step.
    """
    extremes = np.empty((2, -(-len(samples) // _ROWS), samples.shape[1]), samples.dtype)
    peaks, ties = np.empty_like(extremes[:, 0]), np.zeros((2, samples.shape[1]), np.int32)
    swing, clipped = np.empty(samples.shape[1], np.float32), np.zeros(samples.shape[1], bool)
    _examine(samples, _converter(given), extremes, peaks, ties, swing, clipped)
    return swing, clipped


@cache
def _converter(given: np.dtype[np.generic]) -> tuple[float, float, float]:
    """Return the rails, as single precision rounds them, and the step between levels."""
    if given.kind not in "iu":
        return -np.inf, np.inf, 0.0
    limits = np.iinfo(given.name)
    # Unsigned data may well rest at 0.
    return float(np.float32(limits.min or -np.inf)), float(np.float32(limits.max)), 1.0


def compile_ahead() -> None:
    """Compile now, and not on the first window."""
    for block in blanks():
        examine(block, block.dtype)


def outliers(swing: Singles, usable: Mask, near: NDArray[np.int64]) -> tuple[Mask, Mask]:
    """Return the elements that are dead, and those that are noisy, among the `usable` ones.

    A source close to the array makes a few elements loud, so both the whole array and an element's
    neighbours must disagree with it.
    """
    dead, noisy = usable & (swing == 0), np.zeros_like(usable)
    heard = usable & ~dead
    swings = swing[heard]
    if len(swings) < 4 or swings.max() <= _NOISY * swings.min():
        return dead, noisy
    typical = np.median(swings)
    local = np.median(np.where(heard, swing, typical)[near], axis=1)
    dead |= heard & (swing < _DEAD * np.minimum(typical, local))
    return dead, heard & (swing > _NOISY * np.maximum(typical, local))


@routine
def _dwells(
    samples: Samples, column: int, extremes: Samples, peak: float, swing: float, at_rail: bool
) -> bool:
    """Say whether a column is clipped at `peak`, from the first runs of rows that reach it.

    A smooth or noisy peak has more samples just under it than on it. A clean tone whose period is a
    whole number of samples does not, but it never stays there and arrives the same way each time.
    A signal with no fine steps is clipped only if it is mostly at its ends.
    """
    hits = near = runs = 0
    stays = fine = False
    nearest, farthest = swing, 0.0
    for run in range(len(extremes)):
        if extremes[run, column] != peak:
            continue
        earlier = before = np.nan
        for t in range(_greater(run * _ROWS - 1, 0), _lesser(len(samples), (run + 1) * _ROWS)):
            gap = abs(samples[t, column] - peak)
            fine |= 0 < abs(gap - before) < swing / _FEW_LEVELS
            near += 0 < gap <= 0.05 * swing
            if gap == 0 and t >= run * _ROWS:
                hits += 1
                stays |= before == 0 and earlier == 0
                if before > 0:
                    nearest, farthest = _lesser(nearest, before), _greater(farthest, before)
            earlier, before = before, gap
        runs += 1
        if runs == 4:
            break
    if at_rail:
        return hits >= 3
    if not fine:
        return stays and hits > 0.2 * runs * _ROWS
    return hits > 1.5 * near and (stays or (hits >= 6 and farthest - nearest > 0.1 * swing))


@compiled
def _examine(
    samples: Samples,
    converter: tuple[float, float, float],
    extremes: Samples,
    peaks: Samples,
    ties: NDArray[np.int32],
    swing: Singles,
    clipped: Mask,
) -> None:
    """Find the least and greatest of each run of rows; a clipped column reaches them in many."""
    length, columns = samples.shape
    for run in range(extremes.shape[1]):
        least, most = extremes[0, run], extremes[1, run]
        for t in range(run * _ROWS, min(length, (run + 1) * _ROWS), 4):
            p, q = samples[t], samples[min(t + 1, length - 1)]
            r, s = samples[min(t + 2, length - 1)], samples[min(t + 3, length - 1)]
            first = t == run * _ROWS
            for c in range(columns):
                low = _lesser(_lesser(p[c], q[c]), _lesser(r[c], s[c]))
                high = _greater(_greater(p[c], q[c]), _greater(r[c], s[c]))
                least[c] = low if first else _lesser(least[c], low)
                most[c] = high if first else _greater(most[c], high)
        for c in range(columns):
            peaks[0, c] = _lesser(peaks[0, c], least[c]) if run else least[c]
            peaks[1, c] = _greater(peaks[1, c], most[c]) if run else most[c]
    for side in range(2):
        for run in range(extremes.shape[1]):
            for c in range(columns):
                ties[side, c] += extremes[side, run, c] == peaks[side, c]
    low, high, step = converter
    for c in range(columns):
        span = swing[c] = np.float64(peaks[1, c]) - np.float64(peaks[0, c])
        for side in range(2):
            peak = np.float64(peaks[side, c])
            at_rail = bool(peak <= low or peak >= high)
            often = ties[side, c] >= _lesser(3, 1 + extremes.shape[1] // 8)
            # A signal of few levels sits on each, and one-sided pulses rest at zero.
            suspect = often and span > 2.5 * _FEW_LEVELS * step and abs(peak) > span / 4
            if span > 0 and (at_rail or suspect):
                clipped[c] |= _dwells(samples, c, extremes[side], peak, span, at_rail)


@helper
def _lesser(a: Number, b: Number) -> Number:
    return a if a < b else b


@helper
def _greater(a: Number, b: Number) -> Number:
    return a if a > b else b
