"""`projection.project` with a bin in each lane, since a few sensors would leave most lanes empty.

A row holds one value of `lanes` for each element. There is no γ, whose scores stay 0.
"""

from typing import Any

import numpy as np

from stratapam.kernels.compiled import helper, routine
from stratapam.kernels.lanes import (
    LANES,
    WHOLE,
    WIDTH,
    Emitter,
    load,
    minus,
    operation,
    plus,
    product,
    scale,
    store,
    times_real,
    transpose,
    zero,
)
from stratapam.kernels.rows import conjugate, dot, padded, read, termwise, total, write
from stratapam.model.types import Floats, Phasors, Singles

_TINY = 1e-30


@operation(1)
def _reciprocal(e: Emitter) -> Any:
    """_reciprocal(a) is 1 / Re a, for a real a that may be 0."""
    real = e.pick(e.values[0], e.values[0], [*range(LANES)] * 2)
    return e.builder.fdiv(WHOLE([1.0] * LANES + [0.0] * LANES), e.add(real, WHOLE([_TINY] * WIDTH)))


def room_for(waves: int, elements: int) -> Singles:
    """Return the last argument of `project_bins`."""
    values = (8 * waves + 1) * (elements + -elements % LANES) + waves * (waves + 3) + 5
    return np.empty(values * WIDTH, np.float32)


@helper
def _inner(room: Singles, a: int, b: int, size: int) -> Any:
    """Return aᴴb in each bin, for the rows that start there."""
    sums = zero()
    for at in range(0, size, WIDTH):
        sums = plus(sums, product(conjugate(load(room, a + at)), load(room, b + at)))
    return sums


@helper
def _remove(room: Singles, target: int, basis: int, size: int, inverse: Any) -> Any:
    """Take from one row its part along another, of energy 1 / `inverse`. Return the multiple."""
    amount = times_real(_inner(room, basis, target, size), inverse)
    for at in range(0, size, WIDTH):
        part = product(load(room, basis + at), amount)
        store(room, target + at, minus(load(room, target + at), part))
    return amount


@helper
def _gather(room: Singles, row: int, values: Phasors, first: int, bins: int, live: Singles) -> None:
    """Fill a row from up to 8 `bins` of `values`, which begin at the flat index `first`."""
    elements = len(live)
    for n in range(0, elements, LANES):
        at, mask = row + n * WIDTH, read(live, n, elements - n)
        for b in range(LANES):
            some = read(values, first + b * elements + n, elements - n if b < bins else 0)
            store(room, at + b * WIDTH, termwise(some, mask))
        transpose(room, at)


@routine
def project_bins(
    steering: Phasors, live: Singles, spectra: Phasors, amplitudes: Phasors, residual: Phasors,
    scores: Singles, hessian: Floats, cells: Floats, left: Floats, room: Singles,
) -> None:  # fmt: skip
    """Write what `project` does, with `live` as each wave's shading."""
    waves, _, bins, elements = steering.shape
    room, row = padded(room, elements)
    size, row, count = elements * WIDTH, row * LANES, 2 * waves
    # Where each group of rows starts, after the vectors; and then each group of single values.
    basis, slopes, moves = waves * row, 2 * waves * row, 4 * waves * row
    sums, rest = 6 * waves * row, 8 * waves * row
    norms, each = rest + row, waves * WIDTH
    inverses, fitted, mix = norms + each, norms + 2 * each, norms + 3 * each
    spare = mix + waves * each
    for at in range(sums, rest, WIDTH):
        store(room, at, zero())
    for p in range(len(hessian)):
        for q in range(len(hessian)):
            hessian[p, q] = 0
    for first in range(0, bins, LANES):
        some = min(LANES, bins - first)
        for i in range(3 * waves):
            k, axis = i // 3, i % 3
            to = slopes + (2 * k + axis - 1) * row if axis else k * row
            _gather(room, to, steering, (i * bins + first) * elements, some, live)
        for k in range(waves):
            # basis[k] = vectors[k] + Σ_j mix[k, j] vectors[j], over j < k.
            own, mixed = basis + k * row, mix + k * each
            for at in range(0, size, WIDTH):
                store(room, own + at, load(room, k * row + at))
            norm = energy = _inner(room, own, own, size)
            for j in range(k):
                overlap = _remove(
                    room, own, basis + j * row, size, load(room, inverses + j * WIDTH)
                )
                store(room, mixed + j * WIDTH, minus(zero(), overlap))
                for at in range(0, j * WIDTH, WIDTH):
                    part = product(overlap, load(room, mix + j * each + at))
                    store(room, mixed + at, minus(load(room, mixed + at), part))
            if k:
                energy = plus(_inner(room, own, own, size), scale(norm, 1e-9, 0))
            store(room, norms + k * WIDTH, norm)
            store(room, inverses + k * WIDTH, _reciprocal(energy))
            for p in range(count):
                _remove(room, slopes + p * row, own, size, _reciprocal(energy))

        for s in range(len(spectra)):
            start = (s * bins + first) * elements
            _gather(room, rest, spectra, start, some, live)
            for k in range(waves):
                share = _remove(room, rest, basis + k * row, size, load(room, inverses + k * WIDTH))
                store(room, fitted + k * WIDTH, share)
                for at in range(0, k * WIDTH, WIDTH):
                    part = product(share, load(room, mix + k * each + at))
                    store(room, fitted + at, plus(load(room, fitted + at), part))
            for p in range(count):
                a = load(room, fitted + p // 2 * WIDTH)
                for at in range(0, size, WIDTH):
                    move, to = product(load(room, slopes + p * row + at), a), p * row + at
                    store(room, moves + to, move)
                    score = termwise(move, load(room, rest + at))
                    store(room, sums + to, plus(load(room, sums + to), score))
                for q in range(p + 1):
                    hessian[p + p // 2, q + q // 2] += dot(
                        room, moves + p * row, moves + q * row, size
                    )
            store(room, spare, _inner(room, rest, rest, size))
            for k in range(waves):
                variance, noise = load(room, inverses + k * WIDTH), zero()
                for j in range(k + 1, waves):
                    part = load(room, mix + j * each + k * WIDTH)
                    part = product(conjugate(part), part)
                    variance = plus(variance, times_real(part, load(room, inverses + j * WIDTH)))
                for at in range(0, size, WIDTH):
                    part = product(load(room, k * row + at), load(room, rest + at))
                    noise = plus(noise, termwise(part, part))
                store(room, spare + WIDTH, _reciprocal(variance))
                store(room, spare + 2 * WIDTH, noise)
                write(
                    amplitudes,
                    (k * len(spectra) + s) * bins + first,
                    some,
                    load(room, fitted + k * WIDTH),
                )
                for b in range(some):
                    value, at = amplitudes[k, s, first + b], spare + 2 * WIDTH + b
                    power = np.float64(value.real) ** 2 + np.float64(value.imag) ** 2
                    length, unique = room[norms + k * WIDTH + b], power * room[spare + WIDTH + b]
                    cells[0, k, s, first + b], cells[1, k, s, first + b] = power * length, unique
                    cells[2, k, s, first + b] = (
                        unique * length / (room[at] + room[at + LANES] + _TINY)
                    )
            for b in range(some):
                left[s, first + b] = room[spare + b]
            for n in range(0, elements, LANES):
                transpose(room, rest + n * WIDTH)
                for b in range(some):
                    value_at = rest + (n + b) * WIDTH
                    write(residual, start + b * elements + n, elements - n, load(room, value_at))
    for n in range(elements):
        for k in range(waves):
            scores[3 * k + 2, n] = 0
        for p in range(count):
            both = total(load(room, sums + p * row + n * WIDTH))
            scores[p + p // 2, n] = both.real + both.imag
