"""Spectral lines outside a band: finding them on a few channels, and subtracting them from all.

A line is a tone with a polynomial envelope, Σ_p c_p P_p(t) exp(2πi f t), where P_p are Legendre's
polynomials. The envelope takes up a drifting amplitude and any error in f. Drift is a line at 0.
Subtracting the least-squares fit is a projection, so it never raises noise, and unlike a taper it
leaves a pulse at the block's edge alone.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from stratapam.model.types import Floats, Singles
from stratapam.spectra.leakage import INSIDE, MAIN_LOBE, Passband, Values, periodogram
from stratapam.spectra.peaks import SIGNIFICANT, peaks

MAX_LINES, MAX_ORDER = 32, 16
MAX_BASIS = 2**24  # terms × samples, 64 MiB; lines past it are left to the taper
_KEPT_VALUES = 2**19  # in the fits that wait for other bands, 2 MiB
_FIRST_ORDER, _ROUNDS = 2, 5
# Over four orders, the terms of smooth drift fall by far more than this, and those of red noise by
# about 15. Fitting red noise would only move it into the band.
_SMOOTH = 100.0
_UNDER_TAPER = 1e3  # A full taper keeps this much of smooth drift out of a band without help.
_SIDELOBES = 1e-8  # Weaker peaks wait until the strongest has been subtracted.
_RIDGE = 1e-6  # Over the rounding of single precision, for lines whose envelopes overlap.


class Lines:
    """The projection on some lines, for stretches of one length.

    Args:
        orders: The order of each line's envelope, by frequency in cycles a sample.
        blank: Samples that are left out of the fit, and are zero after it.
    """

    def __init__(
        self, orders: dict[float, int], size: int, is_complex: bool, blank: NDArray[np.int64]
    ) -> None:
        self.orders = orders
        self._basis = np.concatenate([_terms(f, p, size, is_complex) for f, p in orders.items()])
        self._basis[:, blank] = 0
        self._adjoint = self._basis.conj() if is_complex else self._basis
        gram = (self._adjoint @ self._basis.T).astype(np.complex128 if is_complex else np.float64)
        inverse = np.linalg.inv(gram + _RIDGE * np.eye(len(gram)))
        # The second term undoes the ridge, which would leave -120 dB of each line behind.
        self._inverse = inverse + _RIDGE * inverse @ inverse

    def fitted(self, values: Values) -> Values:
        """Return the part of (samples, channels) that the lines explain."""
        amplitudes = self._inverse @ (self._adjoint @ values)
        return np.asarray(self._basis.T @ amplitudes.astype(values.dtype))


class Stretches:
    """Rows of a few channels, and what is left of them without lines. Bands may share it.

    Attributes:
        power: The rows' `periodogram`.
        blank: Samples that hold no signal.
    """

    def __init__(self, rows: Values, blank: NDArray[np.int64]) -> None:
        self.rows, self.power, self.blank = rows, periodogram(rows), blank
        self._fits: dict[tuple[tuple[float, int], ...], tuple[Lines, Values, Singles]] = {}
        self._room = _KEPT_VALUES

    def without(self, orders: dict[float, int]) -> tuple[Lines, Values, Singles]:
        """Return these lines, the rows without them, and the periodogram of that."""
        if (key := tuple(orders.items())) in self._fits:
            return self._fits[key]
        size, is_complex = self.rows.shape[1], self.rows.dtype.kind == "c"
        # The mean is fitted with them, since a tone has one of its own over a broken period.
        lines = Lines(orders if is_complex else {0.0: 0} | orders, size, is_complex, self.blank)
        left = self.rows - lines.fitted(self.rows.T).T
        fit = lines, left, periodogram(left)
        self._room -= left.size + _basis_size(orders, size)
        if self._room >= 0:
            self._fits[key] = fit
        return fit


def find_lines(
    stretches: Stretches, band: Passband, ramp: float, expected: Floats
) -> tuple[Lines | None, Values, Singles]:
    """Return the lines that would leak into the band, the rows without them, and their periodogram.

    Each round adds the lines that now stand out, and raises the order of envelopes that fall short.

    Args:
        ramp: The share of each end that is tapered in any case.
        expected: Frequencies at which a peak need not stand out from its surroundings.
    """
    lines, left, power, size = None, stretches.rows, stretches.power, stretches.rows.shape[1]
    orders: dict[float, int] = {}
    for _ in range(_ROUNDS):
        level = band.level(power, size)
        found, heights = peaks(power, size, max(level, _SIDELOBES * power.max()), expected)
        if not (len(found) or orders):
            break
        # A tone fills two bins of the periodogram. Several lines share the tolerance.
        matters = 2 * heights * band.leakage(found, size, ramp) > band.tolerance * level / 4
        outside = band.distance(found) > INSIDE
        grown = {f: _order(left, f, p, band, level, ramp) for f, p in orders.items()}
        for f in found[matters & outside].tolist():
            apart = all(abs(f - other) * size > MAIN_LOBE / 2 for other in grown)
            explained = any(
                abs(f - other) * size < MAIN_LOBE and grown[other] > p
                for other, p in orders.items()
            )
            if apart and not explained and len(grown) < MAX_LINES:
                grown[f] = min(_FIRST_ORDER if f else 1, _highest(band, f, size))
        while grown and _basis_size(grown, size) > MAX_BASIS:
            grown.popitem()
        if grown == orders or not grown:
            break
        orders = grown
        lines, left, power = stretches.without(orders)
    return lines, left, power


def tone(frequency: float, size: int) -> Values:
    """Return exp(2πi f t), as a product of two short tables in place of `size` exponentials."""
    steps = 2j * np.pi * frequency * np.arange(math.isqrt(size) + 1)
    return np.outer(np.exp(steps * len(steps)), np.exp(steps)).ravel()[:size].astype(np.complex64)


def _basis_size(orders: dict[float, int], size: int) -> int:
    return 2 * size * (sum(orders.values()) + len(orders))


def _highest(band: Passband, frequency: float, size: int) -> int:
    """Return a line's highest order. Order p reaches (p + 1) / π bins: short of the band."""
    bins = float(band.distance(np.array([frequency]))[0]) * size / band.segment
    return max(1, min(int(2.5 * bins), MAX_ORDER, size // 16))


def _order(
    left: Values, frequency: float, order: int, band: Passband, level: float, ramp: float
) -> int:
    """Return two more than the last order of which `left` holds more than noise, if any."""
    size = left.shape[1]
    if order >= (highest := _highest(band, frequency, size)):
        return order
    demodulated = left * tone(-frequency, size)
    energy = (np.abs(demodulated @ _legendre(size)[order + 1 : order + 9].T) ** 2).mean(axis=0)
    least = SIGNIFICANT * level
    if left.dtype.kind != "c" and frequency * size < MAIN_LOBE and len(energy) > 4:
        least = max(least, _SMOOTH * (float(energy[4:].mean()) - 2 * level))
        if ramp >= 0.5:
            least = max(least, _UNDER_TAPER * level)
    over = np.flatnonzero(energy[: min(4, highest - order)] > least)
    return min(order + 3 + int(over[-1]), highest) if len(over) else order


def _terms(frequency: float, order: int, size: int, is_complex: bool) -> Values:
    envelopes = _legendre(size)[: order + 1]
    if not is_complex and frequency == 0:
        return envelopes
    carrier = tone(frequency, size)
    if is_complex:
        return np.asarray(envelopes * carrier)
    return np.concatenate([envelopes * carrier.real, envelopes * carrier.imag])


@lru_cache(4)
def _legendre(size: int) -> Singles:
    """Return the polynomials, each of unit norm, shape (orders, size)."""
    order = min(MAX_ORDER, MAX_BASIS // size)
    table = np.polynomial.legendre.legvander((2 * np.arange(size) + 1) / size - 1, order).T
    return np.asarray(table * np.sqrt((2 * np.arange(order + 1) + 1) / size)[:, None], np.float32)
