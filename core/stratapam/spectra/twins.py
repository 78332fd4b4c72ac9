"""What the compiled kernels of this folder compute, in NumPy. Only tests use it."""

import numpy as np
from numpy.typing import NDArray

from stratapam.model.types import Floats, Indices, Mask, Phasors, Singles
from stratapam.spectra.envelope import SAG, envelope, plateau_of, power_of
from stratapam.spectra.health import FEW_LEVELS, ROWS
from stratapam.spectra.leakage import MAIN_LOBE, Values, around
from stratapam.spectra.peaks import FALL, MOST_PEAKS, OVER_MEDIAN, OVER_QUARTILE, REACH, SIGNIFICANT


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


def peaks(power: Singles, size: int, level: float, expected: Floats) -> tuple[Floats, Singles]:
    """Return the frequencies and heights of a periodogram's lines over `level`, strongest first."""
    bins = np.flatnonzero(power > SIGNIFICANT * level)
    near = around(power, bins, 1, size)
    bins = bins[(near[:, 1] > near[:, 0]) & (near[:, 1] >= near[:, 2])]
    bins = bins[np.argsort(-power[bins])[:MOST_PEAKS]]
    low, top, high = np.log(around(power, bins, 1, size).astype(np.float64) + 1e-300).T
    found = (bins + (high - low) / (2 * (2 * top - low - high) + 1e-12)) / size
    if len(power) == size:
        found = (found + 0.5) % 1 - 0.5
    else:
        found[bins <= 1] = 0
    ranked = np.sort(around(power, bins, REACH, size))
    median, quartile = ranked[:, REACH], ranked[:, REACH // 2]
    narrow = power[bins] > np.minimum(OVER_MEDIAN * median, OVER_QUARTILE * quartile)
    narrow &= power[bins] > FALL * around(power, bins, MAIN_LOBE - 1, size).min(axis=1)
    narrow |= (np.abs(found[:, None] - expected) * size < 1).any(axis=1)
    return found[narrow], power[bins[narrow]]


def sagging(values: Values, frequency: float, hop: int) -> Values | None:
    """Return a tone's envelope in (samples, channels), or None if its power never sags."""
    power = power_of(amplitudes := envelope(values, frequency, hop))
    return amplitudes if power.min() < SAG * plateau_of(power) else None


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


def transform_columns(values: Singles, bins: Indices) -> Phasors:
    """Return these bins of each column's FFT."""
    return np.asarray(np.fft.fft(values.astype(np.float64), axis=0)[bins], np.complex64)
