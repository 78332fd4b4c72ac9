"""Telling a plane wave from ambient sound on an array of few sensors.

There a fitted wave takes up most of the noise that the sensors share, so the residual hides it. The
test is therefore redone in noise of covariance C = (1 - φ) I + φ Γ, with Γ = sinc(kd) and a free
level in each cell. With r = min |d - Σ a g|² in the metric C⁻¹, arrival k of K has the ratio

    Λ = (N - K) Σ_cells ln(r without k / r),

which for noise follows the law in `threshold`. φ has the greatest restricted likelihood without k.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.spatial

from stratapam.beamforming.protocol import KEPT_MASKS
from stratapam.estimation.leakage_terms import Complexes
from stratapam.kernels.compiled import compiled, helper, routine
from stratapam.model.types import Floats, Indices, Mask, Phasors, Singles

# Even in ln(1 - φ), on which the whitening depends, down to sensor noise at -90 dB.
SHARES = np.append([0.2, 0.45], 1 - np.geomspace(1, 1e-9, 19))
_TRIED = len(SHARES)
# A logarithm is taken of the product of this many factors, each of which is within 1e±15 of 1.
_MOST_FACTORS = 18
# Values of Γ's eigenvectors that are kept (16 MB). Arrays that need more have many elements, whose
# residual does show the noise; see `Model.significance`.
_MOST_VALUES = 2**22


class Modes(NamedTuple):
    """The eigenvalues and eigenvectors (rows) of Γ at the `live` elements, and Σ ln det C by φ."""

    live: Indices
    values: Floats
    axes: Singles
    volumes: Floats


class DiffuseTest:
    """The test for `elements` of shape (n, 3), at the `wavelengths` of a band's bins."""

    def __init__(self, elements: Floats, wavelengths: Floats) -> None:
        self._elements, self._wavelengths = elements, wavelengths
        self._applies = len(wavelengths) * len(elements) ** 2 <= _MOST_VALUES
        self._modes = lru_cache(KEPT_MASKS)(self._decompose)
        if self._applies:
            # So that no window waits for the modes or the compiler.
            ones = np.ones((1, len(wavelengths), len(elements)), np.complex64)
            self.passing([ones], ones, np.ones(len(elements), bool), 0.0)

    def passing(
        self, vectors: list[Phasors], spectra: Phasors, live: Mask, threshold: float
    ) -> list[int]:
        """Return the arrivals whose Λ reaches `threshold`, once the others have been dropped.

        `vectors` are their g, each of shape (1, bins, elements). Aberrations and leakage are left
        out, since they may have been fitted to this very noise.
        """
        kept = list(range(len(vectors)))
        if not self._applies:
            return kept
        modes = self._modes(live.tobytes())
        while kept:
            ratios = likelihood_ratios([vectors[k] for k in kept], spectra, modes)
            if min(ratios) >= threshold:
                break
            del kept[ratios.index(min(ratios))]
        return kept

    def _decompose(self, live: bytes) -> Modes:
        chosen = np.flatnonzero(np.frombuffer(live, bool))
        distance = scipy.spatial.distance.cdist(self._elements[chosen], self._elements[chosen])
        values = np.empty((len(self._wavelengths), len(chosen)))
        axes = np.empty((*values.shape, len(chosen)), np.float32)
        # All bins at once, in double precision, would take eight times the room that is kept.
        batch = max(1, 2**16 // distance.size)
        for bins in (slice(start, start + batch) for start in range(0, len(values), batch)):
            coherence = np.sinc(2 * distance / self._wavelengths[bins, None, None])
            values[bins], axes[bins].mT[:] = np.linalg.eigh(coherence)
        values = np.maximum(values, 0)
        volumes = np.array([np.log1p(share * (values - 1)).sum() for share in SHARES])
        return Modes(chosen, values, axes, volumes)


def likelihood_ratios(vectors: list[Phasors], spectra: Phasors, modes: Modes) -> list[float]:
    """Return Λ for each of `vectors`, which have the shape (1, bins, elements)."""
    rows, count = np.concatenate([*vectors, spectra]), len(vectors)
    out = np.empty(count)
    _diffuse_ratios(
        rows, *modes, out, np.empty((len(rows), len(modes.live)), complex),
        np.empty((count + 3, count, _TRIED), complex),
        np.empty((len(modes.live) + 4 * count + 6, _TRIED)),
    )  # fmt: skip
    return list(out.tolist())


@helper
def _weighted(
    out: Complexes, rows: Complexes, one: int, other: int, weights: Floats
) -> None:  # fmt: skip
    """Write rows[one]ᴴ C⁻¹ rows[other] for each φ."""
    for f in range(_TRIED):
        out[f] = 0
    for m in range(rows.shape[1]):
        term = rows[one, m].conjugate() * rows[other, m]
        for f in range(_TRIED):
            out[f] += complex(term.real * weights[m, f], term.imag * weights[m, f])


@routine
def _sweep(matrix: Complexes, pivot: int, spare: Complexes, determinant: Floats) -> None:
    """Do a Gauss-Jordan step in place for each φ, and multiply `determinant` by the pivot."""
    for f in range(_TRIED):
        value = matrix[pivot, pivot, f].real
        determinant[f], spare[f], matrix[pivot, pivot, f] = determinant[f] * value, 1 / value, 1
    for j in range(len(matrix)):
        for f in range(_TRIED):
            matrix[pivot, j, f] *= spare[f]
    for i in range(len(matrix)):
        if i != pivot:
            for f in range(_TRIED):
                spare[f], matrix[i, pivot, f] = matrix[i, pivot, f], 0
            for j in range(len(matrix)):
                for f in range(_TRIED):
                    matrix[i, j, f] -= spare[f] * matrix[pivot, j, f]


@routine
def _counted(factors: int, products: Floats, logs: Floats) -> int:
    """Count one more factor in `products`, and move them into `logs` before they can overflow."""
    if factors < _MOST_FACTORS:
        return factors + 1
    for i in range(len(logs)):
        for f in range(_TRIED):
            logs[i, f], products[i, f] = logs[i, f] + math.log(products[i, f]), 1
    return 1


@compiled
def _diffuse_ratios(
    rows: Phasors, live: Indices, values: Floats, axes: Singles, volumes: Floats, out: Floats,
    turned: Complexes, small: Complexes, room: Floats,
) -> None:  # fmt: skip
    """Write Λ to `out`. `rows` are the arrivals' g and then the snapshots; the last three are room.

    With G = gᴴ C⁻¹ g and the amplitudes a, leaving out k adds |a_k|² / (G⁻¹)_kk to r, and
    multiplies det G by (G⁻¹)_kk. So one pass serves every k.
    """
    count, modes, sums = len(out), len(live), 2 * len(out) + 2
    inverse, beams, amplitudes, spare = small[:count], small[count], small[-2], small[-1, 0]
    # Their rows are r without each k, each (G⁻¹)_kk, r, and det G.
    products, logs, weights = room[:sums], room[sums : 2 * sums], room[2 * sums : 2 * sums + modes]
    energy, left, factors = room[-1], room[-2], 0
    for i in range(sums):
        for f in range(_TRIED):
            products[i, f], logs[i, f] = 1, 0
    for b in range(len(values)):
        for i in range(len(rows)):
            for m in range(modes):
                real = imaginary = np.float32(0)
                for n in range(modes):
                    x, weight = rows[i, b, live[n]], axes[b, m, n]
                    real, imaginary = real + x.real * weight, imaginary + x.imag * weight
                turned[i, m] = complex(real, imaginary)
        for m in range(modes):
            excess = values[b, m] - 1
            for f in range(_TRIED):
                weights[m, f] = 1 / (1 + SHARES[f] * excess)
        for k in range(count):
            for j in range(count):
                _weighted(inverse[k, j], turned, k, j, weights)
            for f in range(_TRIED):
                inverse[k, k, f] = inverse[k, k, f].real * (1 + 1e-9)
        for k in range(count):
            factors = _counted(factors, products, logs)
            _sweep(inverse, k, spare, products[sums - 1])
        for k in range(count):
            for f in range(_TRIED):
                products[count + k, f] *= inverse[k, k, f].real
        for s in range(count, len(rows)):
            _weighted(spare, turned, s, s, weights)
            # A cell's own level changes no ratio, and without it the factors are near 1.
            level = spare[0].real
            if level <= 0:
                continue
            factors = _counted(factors, products, logs)
            for f in range(_TRIED):
                left[f] = energy[f] = spare[f].real
            for k in range(count):
                _weighted(beams[k], turned, k, s, weights)
            for k in range(count):
                for f in range(_TRIED):
                    amplitudes[k, f] = 0
                for j in range(count):
                    for f in range(_TRIED):
                        amplitudes[k, f] += inverse[k, j, f] * beams[j, f]
                for f in range(_TRIED):
                    left[f] -= (beams[k, f].conjugate() * amplitudes[k, f]).real
            for k in range(count):
                for f in range(_TRIED):
                    a = amplitudes[k, f]
                    without = left[f] + (a.real**2 + a.imag**2) / inverse[k, k, f].real
                    products[k, f] *= max(without, 1e-12 * energy[f]) / level
            for f in range(_TRIED):
                products[sums - 2, f] *= max(left[f], 1e-12 * energy[f]) / level
    _counted(factors + _MOST_FACTORS, products, logs)
    for k in range(count):
        least, out[k] = np.inf, 0
        for f in range(_TRIED):
            volume = volumes[f] + logs[sums - 1, f] + logs[count + k, f]
            nats = (len(rows) - count) * volume + (modes - count + 1) * logs[k, f]
            if nats < least:
                least, out[k] = nats, (modes - count) * (logs[k, f] - logs[sums - 2, f])
