"""The compiled steps of `aberration`."""

import math

import numpy as np
from numpy.typing import NDArray

from stratapam.kernels.compiled import compiled
from stratapam.kernels.lanes import LANES, load, plus, product, scale, store, times
from stratapam.kernels.rows import conjugate, dot, fill, padded, read, remove, write
from stratapam.model.types import Floats, Indices, Phasors, Singles

ROWS = 7
"""How many `rows` of room `respond` needs."""


@compiled
def respond(
    spectra: Phasors, green: Phasors, phase: Phasors, gain: Phasors, offsets: Floats,
    room: Singles, response: Phasors, left: Phasors, power: Floats, sums: Phasors,
) -> float:  # fmt: skip
    """Fit amplitudes a to the vectors g H, and return the energy of the residual r.

    Args:
        spectra: Shape (snapshots, bins, elements).
        green, phase: g and exp(-iωδ), shape (bins, elements).
        gain: h₀ and h₁, shape (2, elements).
        offsets: u for each bin.
        room: From `rows.room_for`.
        response, left: Written with H and r.
        power: Written with Σ |a|² in each bin.
        sums: Written with Σ (a g exp(-iωδ))* r, and the same with the weights u: (2, elements).
    """
    snapshots, bins, elements = spectra.shape
    room, size = padded(room, elements)
    slope, lagged, vector, rest = size, 2 * size, 3 * size, 4 * size
    plain, weighted = 5 * size, 6 * size
    for k in range(2):
        fill(room, k * size, gain, k * elements, elements)
    cost = 0.0
    for b in range(bins):
        u = offsets[b]
        for n in range(0, elements, LANES):
            at, first, count = 2 * n, b * elements + n, elements - n
            turn, g = read(phase, first, count), read(green, first, count)
            own = product(turn, plus(load(room, at), scale(load(room, slope + at), u, u)))
            write(response, first, count, own)
            store(room, lagged + at, conjugate(product(g, turn)))
            store(room, vector + at, product(g, own))
        energy, power[b] = dot(room, vector, vector, size) + 1e-30, 0.0
        for s in range(snapshots):
            first = (s * bins + b) * elements
            fill(room, rest, spectra, first, elements)
            a = remove(room, rest, vector, size, energy)
            power[b] += a.real**2 + a.imag**2
            cost += dot(room, rest, rest, size)
            for n in range(0, elements, LANES):
                at = 2 * n
                r = load(room, rest + at)
                write(left, first + n, elements - n, r)
                term = times(product(r, load(room, lagged + at)), a.real, -a.imag)
                store(room, plain + at, plus(load(room, plain + at), term))
                store(room, weighted + at, plus(load(room, weighted + at), scale(term, u, u)))
    for n in range(0, elements, LANES):
        write(sums, n, elements - n, load(room, plain + 2 * n))
        write(sums, elements + n, elements - n, load(room, weighted + 2 * n))
    return cost


@compiled
def follow(
    products: Phasors, links: Indices, memories: Floats, room: NDArray[np.complex128], out: Floats
) -> None:
    """Write each node's phase, summed along the turns of a running mean of the nodes' beams b.

    The mean at a node is m = b + memory × the mean at the node before it.

    Args:
        products: Σ b* b for each pair of nodes.
        links: Pairs of a node and the next, in the order of a walk from node 0.
        room: Shape (nodes + 1, nodes), for Σ m* b and then Σ |m|².
        out: Shape (memories, nodes).
    """
    nodes = len(products)
    for i in range(len(memories)):
        memory, phase, energy = memories[i], out[i], room[nodes]
        phase[0], energy[0] = 0.0, products[0, 0]
        for n in range(nodes):
            room[0, n] = products[0, n]
        for link in range(len(links)):
            source, target = links[link, 0], links[link, 1]
            step = room[source, target] + memory * energy[source].real
            phase[target] = phase[source] + math.atan2(step.imag, step.real)
            energy[target] = products[target, target] + memory * (room[source, target] + step).real
            for n in range(nodes):
                room[target, n] = products[target, n] + memory * room[source, n]
        for n in range(nodes):
            phase[n] += math.atan2(room[n, n].imag, room[n, n].real)
