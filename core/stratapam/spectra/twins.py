"""What the compiled kernels of this folder compute, in NumPy. Only tests use it."""

import numpy as np
from numpy.typing import NDArray

from stratapam.model.types import Floats, Indices, Mask
from stratapam.spectra.health import FEW_LEVELS, ROWS


def sum_bins(
    samples: Floats, basis: NDArray[np.complex128]
) -> tuple[NDArray[np.complex128], Floats]:
    """Return d[bin, channel] = Σ_t basis[bin, t] samples[t, channel], and the `extremes`."""
    return basis @ samples, extremes(samples)


def extremes(samples: Floats) -> Floats:
    """Return the least and the greatest of each run of rows, shape (2, runs, columns)."""
    starts = np.arange(0, len(samples), ROWS)
    return np.array([side.reduceat(samples, starts) for side in (np.minimum, np.maximum)])


def largest(values: Floats) -> float:
    """Return the greatest magnitude."""
    return float(np.abs(values).max())


def gather(samples: Floats, channels: Indices, scale: float, parts: int) -> Floats:
    """Return some channels, of `parts` columns each, scaled: shape (samples, channels, parts)."""
    return samples.reshape(len(samples), -1, parts)[:, channels] * scale


def survey(parts: Floats, weights: Floats) -> tuple[int, float, float, float, float]:
    """Return figures of three channels' power: see `glance.survey`."""
    power = (parts[:, :3] ** 2).sum(axis=(1, 2))
    some = np.sort(power[:: 1 + len(power) // 128])
    outside, inside = (weights[0] * power).max(), weights[1] @ power
    return int(power.argmax()), power.max(), some[len(some) // 2], outside, float(inside)


def examine(samples: Floats, converter: tuple[float, float, float]) -> tuple[Floats, Mask]:
    """Return each column's peak-to-peak value, and whether it is clipped at either extreme.

    `converter` holds the lower rail, the upper rail and the step between levels.
    """
    clipped = [any(_clipped(x, peak, converter) for peak in (x.min(), x.max())) for x in samples.T]
    return np.ptp(samples, axis=0), np.array(clipped)


def _clipped(x: Floats, peak: float, converter: tuple[float, float, float]) -> bool:
    low, high, step = converter
    ptp, gap, run = np.ptp(x), np.abs(x - peak), np.arange(len(x)) // ROWS
    runs, at_rail = np.unique(run[gap == 0]), not low < peak < high
    often = len(runs) >= min(3, 1 + (run[-1] + 1) // 8)
    suspect = often and ptp > 2.5 * FEW_LEVELS * step and abs(peak) > ptp / 4
    if ptp == 0 or not (at_rail or suspect):
        return False

    # A row for each of the first four runs that reach the peak, led by the sample before it.
    padded = np.concatenate([[np.nan], gap, np.full(ROWS, np.nan)])
    gaps = padded[runs[:4, None] * ROWS + np.arange(ROWS + 1)]
    before, hit = gaps[:, :-1], gaps[:, 1:] == 0
    hits, near = hit.sum(), ((gaps > 0) & (gaps <= 0.05 * ptp)).sum()
    stays = (hit[:, 1:] & (before[:, 1:] == 0) & (before[:, :-1] == 0)).any()
    steps, approaches = np.abs(np.diff(gaps)), before[hit & (before > 0)]
    if at_rail:
        return bool(hits >= 3)
    if not ((steps > 0) & (steps < ptp / FEW_LEVELS)).any():
        return bool(stays and hits > 0.2 * hit.size)
    varied = approaches.max(initial=0) - approaches.min(initial=ptp) > 0.1 * ptp
    return bool(hits > 1.5 * near and (stays or (hits >= 6 and varied)))
