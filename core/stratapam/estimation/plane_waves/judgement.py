"""What `Model` says of a fit, all at once. Its properties have the definitions."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stratapam.estimation.model import INDEPENDENT_CELLS, LAGS, OVER_LEAKAGE, PLACE_NATS
from stratapam.estimation.plane_waves.fit import Arrays, Geometry, Packed
from stratapam.estimation.residual import residual_ratios
from stratapam.kernels.compiled import compiled, helper, routine
from stratapam.model.types import Floats, Indices, Phasors, Singles
from stratapam.propagation.phasors import turn

MISFIT, SIGNIFICANT = 6, 7
"""Rows of a fit's `summary`. Before them come `beam_noise`, `excess` and the flaws' power."""


class Surroundings(NamedTuple):
    """The `Subarrays` and their coarse groups, and the `AmbientNoise` with its `tables`."""

    labels: Indices
    subarrays: int
    groups: Singles
    typical: float
    chosen: Indices
    bins: Indices
    off_diagonal: Singles
    size: float


class Verdict(NamedTuple):
    """What `judge` returns.

    Attributes:
        length: The description length, without that of aberrations and leakage.
        beside: The residual's energy in the waves' own cells, over its mean.
        coherence: The greatest squared one between two waves, in the middle bin.
    """

    noise: float
    least_noise: float
    structured: bool
    exact: bool
    length: float
    occupied: float
    beside: float
    coherence: float
    apart: bool
    independent: bool


@helper
def power(value: complex) -> float:
    """Return |value|²."""
    return value.real**2 + value.imag**2


@routine
def _excess(near: Surroundings, vectors: Phasors, live: Singles, room: Phasors) -> float:
    """Return Σ vᴴ (Γ - I) v / vᴴv over the kept bins."""
    total, count = 0.0, len(near.chosen)
    for i in range(len(near.bins)):
        quadratic, energy = 0.0, 1e-60
        for n in range(count):
            x = room[n] = vectors[near.bins[i], near.chosen[n]] if live[near.chosen[n]] else 0
            real = imaginary = np.float32(0)
            for m in range(n):
                real += near.off_diagonal[i, n, m] * room[m].real
                imaginary += near.off_diagonal[i, n, m] * room[m].imag
            quadratic += 2 * (x.real * real + x.imag * imaginary)
            energy += power(x)
        total += quadratic / energy
    return total


@routine
def _significance(
    array: Geometry, near: Surroundings, fit: Arrays, cells: float, threshold: float, room: Phasors
) -> None:
    """Write whether each wave is significant, from so many independent `cells`."""
    ratios, out, count = fit.summary[2], fit.summary[SIGNIFICANT], array.heard
    most, clear = 2 * max(count / near.subarrays, near.typical), True
    for k in range(len(out)):
        out[k], clear = ratios[k] >= threshold, clear and ratios[k] >= most * threshold
    share = -1.0
    for k in range(len(out)):
        if clear or not out[k]:
            continue
        if share < 0:
            share = 0.0
            for s in range(len(fit.residual)):
                share += _excess(near, fit.residual[s], array.live, room) / len(fit.residual)
            share = min(max(share * len(near.chosen) / (near.size + 1e-30), 0.0), 1.0)
        ambient, kappa = 1.0, max(fit.summary[3, k], 1.0)
        if share:
            ambient += share * _excess(near, fit.steering[k, 0], array.live, room) / len(near.bins)
        spread = 1 / (near.subarrays - 1) - kappa / (count - 1)
        variance = max(spread * (1 - 1 / kappa) / cells, 1e-12)
        measured = math.log1p(ratios[k] / kappa * variance) / variance
        out[k] = min(measured, ratios[k] / ambient) >= threshold


@routine
def _overlaps(fit: Arrays, groups: Singles) -> tuple[float, bool]:
    """Return the `Verdict`'s coherence, and whether the newest wave is apart from the others."""
    middle, live, newest = fit.steering.shape[2] // 2, fit.shading[0], len(fit.sides) - 1
    coherence, apart = 0.0, True
    for k in range(newest + 1):
        for j in range(k):
            whole, shared, own, other = 0j, 0.0, 1e-30, 1e-30
            for group in range(groups.shape[1]):
                part, energy = 0j, 1e-30
                for n in range(len(live)):
                    if live[n] and groups[n, group]:
                        u, v = fit.steering[j, 0, middle, n], fit.steering[k, 0, middle, n]
                        part, energy, own = (
                            part + u.conjugate() * v,
                            energy + power(u),
                            own + power(v),
                        )
                whole, shared, other = whole + part, shared + power(part) / energy, other + energy
            coherence = max(coherence, power(whole) / (own * other))
            apart = apart and (k < newest or shared < own / 2)
    return coherence, apart


@routine
def _signal(fit: Arrays, responses: Phasors, k: int, s: int, b: int) -> complex:
    """Return wave k's spectrum at the middle of the array, up to a constant."""
    total = 0j if len(responses) else 1 + 0j
    for n in range(responses.shape[2]):
        total += responses[k, b, n] * fit.shading[k, n]
    return complex(fit.amplitudes[k, s, b] * total)


@routine
def _independent(
    frequencies: Floats, fit: Arrays, responses: Phasors, correlation: float,
    sums: NDArray[np.complex128],
) -> bool:  # fmt: skip
    """Say whether the newest wave is strong and another sound."""
    (count, snapshots, bins), strengths = fit.amplitudes.shape, fit.summary[0]
    newest, total, first, second = count - 1, 1e-300, 0.0, 0.0
    for k in range(newest):
        if strengths[newest] < OVER_LEAKAGE * strengths[k]:
            return False
    for s in range(snapshots):
        for b in range(bins):
            weight = math.sqrt(power(_signal(fit, responses, newest, s, b)))
            offset = frequencies[b] - frequencies[0]
            total, first, second = (
                total + weight,
                first + weight * offset,
                second + weight * offset**2,
            )
    width = math.sqrt(12 * max(second / total - (first / total) ** 2, 0.0)) + 1e-150
    for k in range(newest):
        whole, squares = 0.0, 1e-300
        for i in range(len(LAGS)):
            sums[i] = 0
        for b in range(bins):
            cross = 0j
            for s in range(snapshots):
                own = _signal(fit, responses, newest, s, b)
                term = _signal(fit, responses, k, s, b) * own.conjugate()
                cross, whole, squares = (
                    cross + term,
                    whole + math.sqrt(power(term)),
                    squares + power(term),
                )
            cycles = frequencies[b] / width
            cross, step = cross * turn(cycles * LAGS[0]), turn(cycles * (LAGS[1] - LAGS[0]))
            for i in range(len(LAGS)):
                sums[i], cross = sums[i] + cross, cross * step
        if whole**2 / squares / correlation < INDEPENDENT_CELLS:
            return False
        for i in range(len(LAGS)):
            if not power(sums[i]) < whole**2 / 4:
                return False
    return True


@compiled
def judge(
    geometry: Packed, surroundings: Packed, arrays: Packed, responses: Phasors, freedom: float,
    settings: tuple[float, float, float, float], beams: NDArray[np.complex128], room: Phasors,
) -> Packed:  # fmt: skip
    """Complete a fit's `summary`, and return its `Verdict`.

    Args:
        freedom: That of all aberrations and leakage.
        settings: `Data`'s two correlations and exactness, and the threshold of significance.
        beams, room: Room for a value for each sub-array or lag, and for each element.
    """
    array, near, fit = Geometry(*geometry), Surroundings(*surroundings), Arrays(*arrays)
    (scale, correlation, exactness, threshold), summary = settings, fit.summary
    waves, cells, count = len(fit.sides), fit.left.size, array.heard
    cost = unique = squares = energy = spread = weighted = 0.0
    for s in range(fit.left.shape[0]):
        for b in range(fit.left.shape[1]):
            own, left = 0.0, fit.left[s, b]
            for k in range(waves):
                own, unique = own + fit.cells[0, k, s, b], unique + fit.cells[1, k, s, b]
            cost, squares, weighted = cost + left, squares + left**2, weighted + own * left
            energy, spread = energy + own, spread + own**2
    least_noise = exactness * (cost + unique) / (cells * count) + 1e-60
    noise = max(cost / max(cells * (count - waves) - freedom / 2, 1.0), least_noise)
    residual_ratios(
        fit.steering, fit.shading, fit.amplitudes, fit.residual, near.labels, least_noise / 100,
        beams[: near.subarrays], room, summary[3:6],
    )  # fmt: skip
    length, excess, plain = (
        cells * count * math.log(noise) + cost / noise,
        0.0,
        cost / (count - waves),
    )
    places, exact, axes = 0.0, True, 2 if array.limits[1, 1] else 1
    for k in range(waves):
        for s in range(fit.left.shape[0]):
            for b in range(fit.left.shape[1]):
                ratio = fit.cells[0, k, s, b] / noise
                length += math.log(1 + ratio) + ratio / (1 + ratio)
        places += PLACE_NATS + (axes + 1) / 2 * math.log(1 + summary[0, k] / noise)
        flaws = (summary[5, k] - scale * (1 + 4 / math.sqrt(count))) * count * plain / cells
        excess, exact = max(excess, summary[4, k]), exact and flaws < exactness * summary[0, k]
    samples = max(cost**2 / (squares + 1e-300) / correlation, 1.0) * (near.subarrays - 1)
    structured = cost >= least_noise * fit.residual.size / 100 and excess > 1 + 3 / math.sqrt(
        samples
    )
    seen = max(1 - near.typical * near.subarrays / count, 0.5)
    for k in range(waves):
        beyond = max(summary[4, k] - near.typical, 0.0) if structured else 0.0
        summary[MISFIT, k] = beyond * near.subarrays * plain / seen
    _significance(array, near, fit, max(cells / correlation, 1.0), threshold, room)
    coherence, apart = _overlaps(fit, near.groups)
    independent = waves > 1 and _independent(array.frequencies, fit, responses, correlation, beams)
    return (
        noise, least_noise, structured, exact and not structured, length / correlation + places,
        energy**2 / (spread + 1e-300), weighted * cells / (energy * cost + 1e-300), coherence,
        apart, independent,
    )  # fmt: skip
