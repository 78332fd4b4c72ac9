"""The power of beams toward plane waves, P = Σ_bins |Σ_n d_n exp(-iω t_n)|², in the cheaper way.

Element by element: the bins are evenly spaced, so each one's phasor is the last one's times a
constant, and no table of steering vectors is kept.

Pair by pair, for a few sensors: P = Σ |d|² + 2 Σ_pairs R(t_n - t_m). A cross-correlation R is
smooth over the lags that an array can have, so a short Chebyshev series gives it to single
precision, whatever the number of bins. Its even and odd parts also give the beam at the opposite
lags, which is half of a level array's map.
"""

import math
from typing import Any

import numpy as np
import scipy.fft

from stratapam.kernels.compiled import compiled, helper
from stratapam.kernels.lanes import WIDTH, Emitter, load, minus, operation, plus, store, zero
from stratapam.kernels.rows import termwise
from stratapam.model.types import Floats, Indices, Phasors, Singles
from stratapam.propagation.phasors import delays
from stratapam.propagation.plane_waves import PlaneWaves

# Beams that are formed together. Their phasors stay in the cache for arrays of up to about 100.
_BLOCK = 128
# One element's bin costs a beam as much as this many terms of a series, as measured.
_TERMS_A_BIN = 20
# A longer series would lose more than 1e-5 of the map's peak to rounding.
_MOST_TERMS = 200


class Beams:
    """The beams toward `slowness` of shape (m, 3), for bins a whole number of `spacing` apart."""

    def __init__(self, waves: PlaneWaves, slowness: Floats, spacing: float) -> None:
        frequencies, self._count = waves.frequencies, len(slowness)
        lead = waves.offsets @ slowness.T
        # The recurrence loses digits at the very ends of its range.
        longest = 1.02 * float(np.ptp(lead, axis=0).max()) + 1e-300
        phase, bins = 2 * math.pi * float(frequencies[-1]) * longest, len(frequencies)
        # Term j is the Bessel function J_j(phase), which is under 1e-6 from here on.
        terms = 2 * math.ceil((phase + 5 * phase ** (1 / 3)) / 2 + 1)
        by_pairs = (len(waves.offsets) - 1) / 2 * terms * (1 + 4 * bins / len(slowness))
        self._series: Singles | None = None
        if by_pairs < _TERMS_A_BIN * bins and terms <= _MOST_TERMS:
            self._series = _series(frequencies * longest, terms)
            lead *= 2 / longest
            self._mirrored = bool(np.abs(lead + lead[:, ::-1]).max() < 1e-9)
            lead = lead[:, : (self._count + 1) // 2] if self._mirrored else lead
            self._table = _padded(lead, 4 * WIDTH).astype(np.float32)
        else:
            self._bins = np.rint((frequencies - frequencies[0]) / spacing).astype(np.int64)
            lead = _padded(lead, _BLOCK).reshape(len(lead), -1, _BLOCK).swapaxes(0, 1).copy()
            first, turn = delays(np.array([frequencies[0], spacing]), lead)
            self._table = np.stack([first.real, first.imag, turn.real, turn.imag], axis=2)

    @staticmethod
    def nbytes(beams: float, elements: int) -> int:
        """Return the most memory that making so many takes."""
        return int((beams + _BLOCK) * (56 * elements + 64))

    def __call__(self, spectra: Phasors, factor: float = 1.0) -> Singles:
        """Return `factor` Σ |Σ g* d|² over snapshots and bins, shape (m,)."""
        if (series := self._series) is None:
            return self._by_elements(spectra) * np.float32(factor)
        out = np.empty(self._count, np.float32)
        room = np.zeros(2 * self._table.shape[1] + series.shape[1], np.float32)
        spectra = np.ascontiguousarray(spectra)
        _pair_power(spectra, series, self._table, self._mirrored, factor, room, out)
        return out

    def _by_elements(self, spectra: Phasors) -> Singles:
        out = np.zeros((len(self._table), _BLOCK), np.float32)
        by_bin = spectra.swapaxes(0, 1)
        if len(spectra) > spectra.shape[2]:
            # The triangular factor has the same cross-spectra, in fewer rows.
            by_bin = np.asarray(np.linalg.qr(by_bin, "r"))
        heard = by_bin.any(axis=(1, 2))
        data = np.ascontiguousarray(by_bin[heard], np.complex64)
        room = np.empty((2, spectra.shape[2], _BLOCK), np.float32)
        sums = np.empty((2, _BLOCK), np.float32)
        _beam_power(data, self._bins[heard], self._table, out, *room, *sums)
        return out.ravel()[: self._count]


def _padded(lead: Floats, multiple: int) -> Floats:
    return np.pad(lead, ((0, 0), (0, -lead.shape[1] % multiple)))


def _series(cycles: Floats, terms: int) -> Singles:
    """Return the Chebyshev series of 2 cos and 2 sin of 2π `cycles` x, shape (2 bins, terms)."""
    nodes = np.cos(np.pi * (np.arange(terms) + 0.5) / terms)
    phase = 2 * np.pi * cycles[:, None] * nodes
    series = scipy.fft.dct(np.stack([np.cos(phase), np.sin(phase)], axis=1)) * (2 / terms)
    series[..., 0] /= 2
    # What is only rounding could become subnormal in a product, which is slow.
    return np.where(np.abs(series) > 1e-9, series, 0).astype(np.float32).reshape(-1, terms)


@operation(1)
def _constant(e: Emitter) -> Any:
    """_constant(c) is c in all 16 floats."""
    return e.splat(e.number(0))


@helper
def _begun(lead: Singles, at: int, back: int) -> tuple[Any, ...]:
    """Return the start of Clenshaw's recurrence in 2 T₂(x), for 16 lags 2x."""
    lag = minus(load(lead, at), load(lead, at - back))
    return lag, minus(termwise(lag, lag), _constant(2)), zero(), zero(), zero(), zero()


@helper
def _stepped(state: tuple[Any, ...], even: Any, odd: Any) -> tuple[Any, ...]:
    """Take in the next even term and the next odd one, which have a recurrence each."""
    lag, y, u, old_u, v, old_v = state
    new_u = plus(termwise(y, u), minus(even, old_u))
    return lag, y, new_u, u, plus(termwise(y, v), minus(odd, old_v)), v


@helper
def _add(sums: Singles, at: int, size: int, state: tuple[Any, ...]) -> None:
    """Add twice the finished series' even part, and `size` further on twice its odd part."""
    lag, y, u, old_u, v, old_v = state
    store(sums, at, plus(load(sums, at), minus(plus(u, u), termwise(y, old_u))))
    store(sums, size + at, plus(load(sums, size + at), termwise(lag, minus(v, old_v))))


@compiled
def _pair_power(
    spectra: Phasors, series: Singles, lead: Singles, mirrored: bool, factor: float, room: Singles,
    out: Singles,
) -> None:  # fmt: skip
    """Write the beams' power, times `factor`.

    `lead` is (elements, beams), in units of half the longest lag of the `series`. If `mirrored`, it
    has only the first half of them, and the others are their opposites in reverse order. `room` is
    zeros for two values of each of those beams, and for one pair's terms.
    """
    (snapshots, bins, elements), terms, size = spectra.shape, series.shape[1], lead.shape[1]
    even_sums, odd_sums, own = room[:size], room[size : 2 * size], room[2 * size :]
    energy = 0.0
    for n in range(elements):
        for s in range(snapshots):
            for b in range(bins):
                energy += spectra[s, b, n].real ** 2 + spectra[s, b, n].imag ** 2
        for other in range(n):
            for j in range(terms):
                own[j] = 0
            for b in range(bins):
                cross = np.complex64(0)
                for s in range(snapshots):
                    cross += spectra[s, b, n] * spectra[s, b, other].conjugate()
                for j in range(terms):
                    own[j] += cross.real * series[2 * b, j] + cross.imag * series[2 * b + 1, j]
            # Each step waits for the last, so four sets of beams take turns.
            for m in range(0, size, 4 * WIDTH):
                at, back = n * size + m, (n - other) * size
                p, q = _begun(lead, at, back), _begun(lead, at + WIDTH, back)
                r, t = _begun(lead, at + 2 * WIDTH, back), _begun(lead, at + 3 * WIDTH, back)
                for j in range(terms - 2, -1, -2):
                    even, odd = _constant(own[j]), _constant(own[j + 1])
                    p, q = _stepped(p, even, odd), _stepped(q, even, odd)
                    r, t = _stepped(r, even, odd), _stepped(t, even, odd)
                _add(room, m, size, p)
                _add(room, m + WIDTH, size, q)
                _add(room, m + 2 * WIDTH, size, r)
                _add(room, m + 3 * WIDTH, size, t)
    mean, half = np.float32(energy * factor), np.float32(factor / 2)
    count = (len(out) + 1) // 2 if mirrored else len(out)
    for m in range(count):
        power = mean + half * (even_sums[m] + odd_sums[m])
        out[m] = np.float32(0) if power < 0 else power
    rest, last = out[count:], np.uint64(len(out) - count - 1)
    for m in range(len(rest)):
        opposite = last - np.uint64(m)
        power = mean + half * (even_sums[opposite] - odd_sums[opposite])
        rest[m] = np.float32(0) if power < 0 else power


@compiled
def _beam_power(
    spectra: Phasors, bins: Indices, phasors: Singles, out: Singles, real: Singles,
    imaginary: Singles, sum_real: Singles, sum_imaginary: Singles,
) -> None:  # fmt: skip
    """Add the beams' power to `out`, of shape (blocks, beams).

    `spectra` is (bins, snapshots, elements). `phasors` is (blocks, elements, 4, beams): the real
    and imaginary parts of g* in bin 0, and of the factor from one bin to the next. The last four
    arguments are room, for one block's g* and its beams.
    """
    elements, size = phasors.shape[1], phasors.shape[3]
    for block in range(len(phasors)):
        for n in range(elements):
            for m in range(size):
                real[n, m], imaginary[n, m] = phasors[block, n, 0, m], phasors[block, n, 1, m]
        reached = 0
        for b in range(len(bins)):
            for _ in range(bins[b] - reached):
                for n in range(elements):
                    for m in range(size):
                        x, y = real[n, m], imaginary[n, m]
                        u, v = phasors[block, n, 2, m], phasors[block, n, 3, m]
                        real[n, m], imaginary[n, m] = x * u - y * v, x * v + y * u
            reached = bins[b]
            for s in range(spectra.shape[1]):
                for m in range(size):
                    sum_real[m] = sum_imaginary[m] = 0
                for n in range(elements):
                    u, v = spectra[b, s, n].real, spectra[b, s, n].imag
                    for m in range(size):
                        sum_real[m] += real[n, m] * u - imaginary[n, m] * v
                        sum_imaginary[m] += real[n, m] * v + imaginary[n, m] * u
                for m in range(size):
                    out[block, m] += sum_real[m] ** 2 + sum_imaginary[m] ** 2
