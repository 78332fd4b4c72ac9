"""What the compiled kernels of this folder compute, in NumPy. Only tests use it."""

import numpy as np
from numpy.typing import NDArray

from stratapam.model.types import Floats, Mask
from stratapam.spectra.health import FEW_LEVELS, ROWS


def sum_bins(samples: Floats, basis: NDArray[np.complex128]) -> NDArray[np.complex128]:
    """Return d[bin, channel] = Σ_t basis[bin, t] samples[t, channel]."""
    return basis @ samples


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
