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
_FEW_LEVELS = 40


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
    _extremes(samples, extremes, peaks, ties)
    # As they are after rounding to single precision. Unsigned data may well rest at 0.
    rails = np.array([[-np.inf], [np.inf]], np.float32)
    if given.kind in "iu":
        rails[:, 0] = np.iinfo(given.name).min or -np.inf, np.iinfo(given.name).max
    at_rail = peaks == rails
    suspect = at_rail | (ties >= min(3, 1 + extremes.shape[1] // 8))
    clipped = np.zeros(samples.shape[1], bool)
    with np.errstate(invalid="ignore", over="ignore"):
        swing = np.subtract(peaks[1], peaks[0], dtype=np.float32)
        if suspect.any():
            # Rest at zero, between one-sided pulses, is no clipping.
            suspect &= (np.abs(peaks, dtype=np.float32) > swing / 4) & (swing > 0)
            side, column = np.nonzero(suspect)
            gaps = _gaps(samples, column, peaks[side, column], extremes[side, :, column])
            coarse = swing[column] <= 2.5 * _FEW_LEVELS * (given.kind in "iu")
            clipped[column[_dwells(gaps, swing[column], at_rail[side, column], coarse)]] = True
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


def _gaps(samples: Samples, column: NDArray[np.intp], peak: Samples, extremes: Samples) -> Singles:
    """Return |sample - peak| over four runs of rows, those that reach the peak first.

    Each run starts with the row before it. The shape is (suspects, runs, rows).
    """
    runs = np.argsort(extremes != peak[:, None], axis=1, kind="stable")[:, :4, None]
    rows = runs * _ROWS + np.arange(-1, _ROWS)
    values = samples.take(rows * samples.shape[1] + column[:, None, None], mode="clip")
    gaps = np.abs(np.subtract(values, peak[:, None, None], dtype=np.float32))
    gaps[(rows < 0) | (rows >= len(samples))] = np.nan
    return np.asarray(gaps)


def _dwells(gaps: Singles, swing: Singles, at_rail: Mask, coarse: Mask) -> Mask:
    """Say which suspects are clipped.

    A smooth or noisy peak has more samples just under it than on it. A clean tone whose period is a
    whole number of samples does not, but it never stays there and arrives the same way each time.
    A signal of only a few levels sits on each of them, and is judged only if it is all at its ends.
    """
    each, span = (1, 2), swing[:, None, None]
    on = gaps == 0
    hits = on[..., 1:].sum(axis=each)
    if not (hits >= 3).any():
        return hits >= 3
    stays = (on[..., 2:] & on[..., 1:-1] & on[..., :-2]).any(axis=each)
    arrivals = np.where(on[..., 1:] & (gaps[..., :-1] > 0), gaps[..., :-1], np.nan)
    spread = np.fmax.reduce(arrivals, axis=each) - np.fmin.reduce(arrivals, axis=each)
    flat = (stays | ((hits >= 6) & (spread > 0.1 * swing))) & ~coarse
    if flat.any():
        near = ((gaps > 0) & (gaps <= 0.05 * span)).sum(axis=each)
        steps = np.abs(np.diff(gaps))
        fine = ((steps > 0) & (steps < span / _FEW_LEVELS)).any(axis=each)
        flat &= np.where(fine, hits > 1.5 * near, stays & (hits > 0.2 * gaps[0].size))
    return np.asarray(flat | (at_rail & (hits >= 3)))


@compiled
def _extremes(samples: Samples, extremes: Samples, peaks: Samples, ties: NDArray[np.int32]) -> None:
    """Write the least and greatest of each run of rows, of all, and how many runs reach those."""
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


@helper
def _lesser(a: float, b: float) -> float:
    return a if a < b else b


@helper
def _greater(a: float, b: float) -> float:
    return a if a > b else b
