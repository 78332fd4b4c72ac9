"""Which channels of a block cannot be trusted."""

import numpy as np
import scipy.spatial
from numpy.typing import NDArray

from stratapam.checks import Floats
from stratapam.engine.compiled import compiled, helper
from stratapam.engine.protocol import Mask, Singles
from stratapam.engine.spectra import Samples, blanks

_ROWS = 32
# How far a channel's swing may be from the array's and its neighbours'.
_NOISY = 10.0
_DEAD = 1e-3
_NEIGHBOURS = 6


def neighbours(elements: Floats) -> NDArray[np.int64]:
    """Return the nearest few elements to each."""
    count = min(_NEIGHBOURS + 1, len(elements))
    return np.asarray(scipy.spatial.KDTree(elements).query(elements, count)[1][:, 1:])


def examine(samples: Samples, given: np.dtype[np.generic]) -> tuple[Singles, Mask]:
    """Return each column's swing from least to greatest, and whether it is clipped.

    `given` is the type that the samples came in, which sets a converter's rails and step.
    """
    converter = (-np.inf, np.inf, 0.0)
    if given.kind in "iu":
        limits = np.iinfo(given.name)
        # The rails as they are after rounding to single precision.
        converter = (float(np.float32(limits.min)), float(np.float32(limits.max)), 1.0)
    extremes = np.empty((2, -(-len(samples) // _ROWS), samples.shape[1]), samples.dtype)
    swing, clipped = np.empty(samples.shape[1], np.float32), np.zeros(samples.shape[1], bool)
    _examine(samples, *converter, extremes, swing, clipped)
    return swing, clipped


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


@helper
def _flat_topped(
    samples: Samples,
    column: int,
    extremes: Samples,
    peak: float,
    swing: float,
    step: float,
    at_rail: bool,
) -> bool:
    """Say whether a column dwells at `peak`, from the first few runs of rows that reach it.

    A smooth or noisy peak has more samples just under it than on it. A clean tone whose period is a
    whole number of samples does not, but it comes to its peak the same way each time.
    """
    hits = near = seen = run = longest = runs = 0
    grain, lowest_before, highest_before = swing, swing, 0.0
    for chunk in range(len(extremes)):
        if extremes[chunk, column] != peak or runs == 4:
            continue
        runs += 1
        run = 0
        for t in range(max(1, chunk * _ROWS), min(len(samples), (chunk + 1) * _ROWS)):
            gap, before = abs(samples[t, column] - peak), abs(samples[t - 1, column] - peak)
            if gap != before:
                grain = min(grain, abs(gap - before))
            if gap == 0 and before > 0:
                lowest_before, highest_before = (
                    min(lowest_before, before),
                    max(highest_before, before),
                )
            run = run + 1 if gap == 0 else 0
            hits, longest = hits + (gap == 0), max(longest, run)
            seen += 1
            near += 0 < gap <= 0.05 * swing
    if hits < 3 or at_rail:
        return hits >= 3
    # A signal of only a few levels sits on each of them. One that hardly leaves its two extremes
    # is clipped hard, and shows no finer step.
    if grain > swing / 40:
        return longest >= 3 and hits > 0.2 * seen and swing > 40 * step
    varied = hits >= 4 and highest_before - lowest_before > 0.1 * swing
    return (longest >= 3 or varied) and hits > 1.5 * near


@compiled
def _examine(
    samples: Samples,
    low: float,
    high: float,
    step: float,
    extremes: Samples,
    swing: Singles,
    clipped: Mask,
) -> None:
    length, columns = samples.shape
    chunks = extremes.shape[1]
    for chunk in range(chunks):
        least, most = extremes[0, chunk], extremes[1, chunk]
        for c in range(columns):
            least[c] = most[c] = samples[chunk * _ROWS, c]
        for t in range(chunk * _ROWS, min(length, (chunk + 1) * _ROWS), 4):
            p, q = samples[t], samples[min(t + 1, length - 1)]
            r, s = samples[min(t + 2, length - 1)], samples[min(t + 3, length - 1)]
            for c in range(columns):
                least[c] = _lesser(least[c], _lesser(_lesser(p[c], q[c]), _lesser(r[c], s[c])))
            for c in range(columns):
                most[c] = _greater(most[c], _greater(_greater(p[c], q[c]), _greater(r[c], s[c])))
    peaks, ties = np.empty((2, columns), samples.dtype), np.zeros((2, columns), np.int32)
    for c in range(columns):
        peaks[0, c], peaks[1, c] = extremes[0, 0, c], extremes[1, 0, c]
    for chunk in range(chunks):
        for c in range(columns):
            peaks[0, c] = _lesser(peaks[0, c], extremes[0, chunk, c])
        for c in range(columns):
            peaks[1, c] = _greater(peaks[1, c], extremes[1, chunk, c])
    for side in range(2):
        for chunk in range(chunks):
            for c in range(columns):
                ties[side, c] += extremes[side, chunk, c] == peaks[side, c]
    for c in range(columns):
        span = np.float64(peaks[1, c]) - np.float64(peaks[0, c])
        swing[c] = span
        for side in range(2):
            peak = np.float64(peaks[side, c])
            # Rest at zero, between one-sided pulses, is no clipping.
            at_rail = (peak <= low and low < 0) or peak >= high
            suspect = ties[side, c] >= min(3, 1 + chunks // 8) and abs(peak) > span / 4
            if span > 0 and (at_rail or suspect) and not clipped[c]:
                clipped[c] = _flat_topped(samples, c, extremes[side], peak, span, step, at_rail)


@helper
def _lesser(a: float, b: float) -> float:
    return a if a < b else b


@helper
def _greater(a: float, b: float) -> float:
    return a if a > b else b
