"""Faults of the converter that a channel's extremes only hint at. Blocks are (samples, columns)."""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from stratapam.model.types import Mask, Singles
from stratapam.spectra.health import FEW_LEVELS, Samples

MOST_BAD_ROWS = 0.02  # of a block. Blanking them lowers a level by under 0.1 dB.
WRAPPED_SWING = 0.8  # of the range. A wrapped channel comes near both rails; others are not tested.
_ORDER = 4  # of the linear predictor: enough for two tones, too few for a wrapped one's harmonics
_LONGEST = 2**22  # values that are tested for wrapping at a time


def bad_rows(samples: Samples, columns: NDArray[np.int64]) -> NDArray[np.int64]:
    """Return the few rows in which nine tenths of the `columns` are at one extreme value.

    Sound does not reach all channels at once and leave the other rows well short of that value, so
    these are a marker or a glitch. An overloaded block has none.
    """
    size = np.abs(samples[:, columns].astype(np.float32))
    rail = np.median(size.max(axis=0))
    bad = (size >= 0.999 * rail).mean(axis=1) >= 0.9
    few = 0 < np.count_nonzero(bad) <= max(1, MOST_BAD_ROWS * len(bad))
    with np.errstate(invalid="ignore"):
        if few and np.quantile(size[~bad].max(axis=0), 0.9) < 0.8 * rail:
            return np.flatnonzero(bad)
    return np.empty(0, np.int64)


def coarse(samples: Samples, given: np.dtype[np.generic]) -> Mask:
    """Say which columns take a few evenly spaced levels, and so repeat a peak without clipping.

    These are a quiet converter's counts after scaling, or a small signal on a large offset.
    """
    above = samples.astype(np.float64) - samples.min(axis=0)
    span = above.max(axis=0)
    step = np.where(above > 0, above, np.inf).min(axis=0)
    counts = np.rint(span / step)
    above *= counts / span
    even = (counts <= 2.5 * FEW_LEVELS) & (np.abs(above - np.rint(above)).max(axis=0) < 0.02)
    if given.kind in "iu":
        # Whole numbers are scaled by shifting them, and a channel at a rail is not quiet.
        even &= (np.frexp(step)[0] == 0.5) & (span < full_range(given) / 8)
        limits = np.iinfo(given.name)
        even &= (samples.max(axis=0) < limits.max) & (samples.min(axis=0) > (limits.min or -1))
    return np.asarray(even)


@cache
def full_range(given: np.dtype[np.generic]) -> float:
    """Return the number of values of an integer type, or infinity for floats."""
    return 2.0 ** (8 * given.itemsize) if given.kind in "iu" else np.inf


def wrapped(samples: Samples, ptp: Singles, given: np.dtype[np.generic]) -> Mask:
    """Say which columns have overflowed their integer type and wrapped round.

    A wrapped sample is a whole range from where the samples before it point. No sound that fits
    the range misses a linear prediction by much over half of it. Where many samples wrap they spoil
    the predictor, but then values crowd the rails, as otherwise only a predictable tone's do.
    """
    full, found = full_range(given), np.zeros(len(ptp), bool)
    suspects = np.flatnonzero(ptp > WRAPPED_SWING * full)
    if len(samples) < 8 * _ORDER:
        return found
    batch = max(1, _LONGEST // len(samples))
    for first in range(0, len(suspects), batch):
        columns = suspects[first : first + batch]
        x = samples.T[columns] / full - (0.5 if given.kind == "u" else 0.0)
        lagged = sliding_window_view(x, len(samples) - _ORDER, axis=1)
        gram = np.einsum("cit,cjt->cij", lagged, lagged)
        past = gram[:, :-1, :-1] + 1e-6 * np.eye(_ORDER)
        weights = np.linalg.solve(past, gram[:, :-1, -1:])[..., 0]
        error = np.abs(lagged[:, -1] - np.einsum("ci,cit->ct", weights, lagged[:, :-1])).max(axis=1)
        crowded = np.count_nonzero(np.abs(x) > 0.49, axis=1) >= max(4, len(samples) // 200)
        found[columns] = error > np.where(crowded, 0.25, 0.75)
    return found
