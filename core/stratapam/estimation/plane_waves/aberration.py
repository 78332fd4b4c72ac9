"""`aberration.aberrated` for a plane wave, which is equally loud at every live element."""

import math
from typing import NamedTuple

import numpy as np

from stratapam.estimation.aberration import MEMORIES, MOST_STEPS
from stratapam.estimation.leakage_terms import Complexes
from stratapam.estimation.plane_waves.fit import (
    Arrays,
    Geometry,
    Packed,
    Symmetric,
    applied,
    inverted,
    moved,
    restore,
    wavefront,
)
from stratapam.estimation.plane_waves.judgement import power
from stratapam.estimation.response import ROWS, follow, respond
from stratapam.estimation.smoothing import smooth
from stratapam.kernels import rows
from stratapam.kernels.compiled import compiled, routine
from stratapam.model.types import Floats, Indices, Phasors, Singles
from stratapam.propagation.phasors import turn

DELAY, MEASURED, INFORMATION = 11, 12, 13
"""The rows of `Room.each` that end with those parts of an `Aberration`."""

_WEIGHTS, _FIELDS, _SMOOTHED, _STARTS = 14, 3, 7, 15


class Places(NamedTuple):
    """The nodes and links of `Subarrays`, `MEMORIES`, and a `Smoother`'s `tables`."""

    nodes: Indices
    links: Indices
    memories: Floats
    basis: Floats
    root: Floats
    edges: Indices


class Room(NamedTuple):
    """What `aberrate` works in.

    Attributes:
        own: The spectra with the other waves taken out.
        vectors: g, and exp(-iωδ).
        gains: h₀ and h₁, and then the sums of `respond`.
        by_bin: The offsets and the power of `respond`.
        each: Rows over the elements: the three of `wavefront`, four fields and the same smoothed,
            the results, weights, and the delays to start from.
        products: Σ b* b over the nodes' beams, and then one cell's beams.
        means, phases: For `follow`.
        small: For `smooth`: its information, costs and amounts.
    """

    own: Phasors
    vectors: Phasors
    gains: Phasors
    by_bin: Floats
    each: Floats
    lanes: Singles
    products: Phasors
    means: Complexes
    phases: Floats
    small: Floats


def room_for(nodes: int, shape: tuple[int, ...]) -> Packed:
    """Return the `Room` for spectra of this `shape`."""
    (_, bins, elements), empty = shape, np.empty
    return (
        empty(shape, "F"), empty((2, bins, elements), "F"), empty((4, elements), "F"),
        empty((2, bins)), np.zeros((_STARTS + 2 + len(MEMORIES), elements)),
        rows.room_for(ROWS, elements), np.zeros((nodes + 1, nodes), "F"),
        empty((nodes + 1, nodes), "D"), empty((len(MEMORIES), nodes)), empty((4, max(nodes, 4))),
    )  # fmt: skip


@routine
def _trial(
    frequencies: Floats, room: Room, delay: Floats, centre: float, response: Phasors, left: Phasors
) -> float:
    """Return the energy that is `left` by the response with this delay and the room's gains."""
    for b in range(len(frequencies)):
        room.by_bin[0, b] = frequencies[b] / frequencies[-1] - centre
    for n in range(len(delay)):
        for b in range(len(frequencies)):
            room.vectors[1, b, n] = turn(frequencies[b] * delay[n])
    for i in range(len(room.lanes)):
        room.lanes[i] = 0
    return respond(
        room.own, room.vectors[0], room.vectors[1], room.gains[:2], room.by_bin[0], room.lanes,
        response, left, room.by_bin[1], room.gains[2:],
    )  # fmt: skip


@routine
def _followed(frequencies: Floats, places: Places, room: Room, out: Floats) -> float:
    """Write the delays that each memory follows along the array, and return the energy."""
    nodes = room.products.shape[1]
    products, beams, energy, total, moment = (
        room.products[:nodes],
        room.products[nodes],
        0.0,
        0.0,
        0.0,
    )
    for s in range(len(room.own)):
        for b in range(len(frequencies)):
            for i in range(nodes):
                beams[i] = 0
            for n in range(len(places.nodes)):
                beams[places.nodes[n]] += room.own[s, b, n] * room.vectors[0, b, n].conjugate()
                energy += power(room.own[s, b, n])
            for i in range(nodes):
                loudness = power(beams[i]) + 1e-30
                total, moment = total + loudness, moment + loudness * frequencies[b]
                for j in range(nodes):
                    products[i, j] += beams[i].conjugate() * beams[j]
    follow(products, places.links, places.memories, room.means, room.phases)
    for m in range(len(out)):
        mean = 0.0
        for i in range(nodes):
            mean += room.phases[m, i] / nodes
        for n in range(len(places.nodes)):
            out[m, n] = (mean - room.phases[m, places.nodes[n]]) * total / (2 * math.pi * moment)
    return energy


@routine
def _move(each: Floats, curvature: Symmetric, delay: Floats) -> tuple[float, float, float]:
    """Return the move along p₁ and p₂, and the constant, that best give `delay`."""
    x = y = mean = total = 0.0
    for n in range(len(delay)):
        weighted = each[_WEIGHTS, n] * delay[n]
        x, y = x + weighted * each[1, n], y + weighted * each[2, n]
        mean, total = mean + weighted, total + each[_WEIGHTS, n]
    x, y = applied(inverted(curvature), x, y)
    return x, y, mean / total


@routine
def _measure(room: Room, centre: float, top: float, noise: float) -> float:
    """Write the four fields as each element alone gives them. Return the new centre of u."""
    offsets, energies, each = room.by_bin[0], room.by_bin[1], room.each
    total, shift, variance = 1e-60, 0.0, 0.0
    for b in range(len(offsets)):
        total, shift = total + energies[b], shift + energies[b] * offsets[b]
    shift /= total
    for b in range(len(offsets)):
        variance += energies[b] * (offsets[b] - shift) ** 2
    by_slope, by_delay = (
        variance + 1e-12 * total,
        variance + ((centre + shift) ** 2 + 1e-12) * total,
    )
    for n in range(each.shape[1]):
        gain, whole, moment = room.gains[0, n].real, room.gains[2, n], room.gains[3, n]
        angle = (moment.imag + centre * whole.imag) * gain / max(gain**2, 0.1) / by_delay
        slope = room.gains[1, n] + (moment - shift * whole) * (1 / by_slope)
        each[_FIELDS, n] = each[DELAY, n] - min(max(angle, -1.0), 1.0) / top
        each[_FIELDS + 1, n] = gain + whole.real / total
        each[_FIELDS + 2, n], each[_FIELDS + 3, n] = slope.real, slope.imag
    room.small[0, 0], room.small[0, 1] = 2 * by_delay * top**2 / noise, 2 * total / noise
    room.small[0, 2] = room.small[0, 3] = 2 * by_slope / noise
    return centre + shift


@routine
def _placed(
    array: Geometry, side: int, first: float, second: float, each: Floats
) -> tuple[float, float]:
    """Move the wave to where the least of the delays is left, and leave them so."""
    weights, delay, observed = each[_WEIGHTS], each[DELAY], each[_STARTS]
    curvature = wavefront(array, side, first, second, weights, each)
    for n in range(len(delay)):
        observed[n] = each[0, n] + delay[n]
    for _ in range(MOST_STEPS):
        (x, y, _), low, high = _move(each, curvature, delay), np.inf, -np.inf
        for n in range(len(delay)):
            change = x * each[1, n] + y * each[2, n]
            low, high = min(low, change), max(high, change)
        first, second = moved(array, 0, first + x), moved(array, 1, second + y)
        curvature = wavefront(array, side, first, second, weights, each)
        for n in range(len(delay)):
            delay[n] = observed[n] - each[0, n]
        mean = _move(each, curvature, delay)[2]
        for n in range(len(delay)):
            delay[n] -= mean
        if (high - low) * array.frequencies[-1] < 0.1:
            break
    return first, second


@compiled
def aberrate(
    geometry: Packed, arrays: Packed, k: int, rest: Phasors, old: Floats, correlation: float,
    least_noise: float, tables: Packed, workspace: Packed, response: Phasors, left: Phasors,
) -> tuple[float, ...]:  # fmt: skip
    """Fit the aberration of a fit's wave k, and write its `response` and what is then `left`.

    Return its freedom, which is 0 if the data bear out none; its complexity; the new position; and
    the delays' own freedom.

    Args:
        rest: The spectra less all waves and their leakage.
        old: The delays of its aberration so far, or empty.
        tables, workspace: The `Places` and the `Room`.
    """
    array, fit, places, room = (
        Geometry(*geometry),
        Arrays(*arrays),
        Places(*tables),
        Room(*workspace),
    )
    frequencies, each, gains, small = array.frequencies, room.each, room.gains, room.small
    first, second, delay, starts = (
        fit.parameters[k, 0],
        fit.parameters[k, 1],
        each[DELAY],
        each[_STARTS:],
    )
    restore(fit, k, rest, room.own)
    for n in range(len(delay)):
        each[_WEIGHTS, n], gains[0, n], gains[1, n] = array.live[n], 1, 0
        starts[1, n] = old[n] if len(old) else 0.0
    curvature = wavefront(array, fit.sides[k], first, second, each[_WEIGHTS], each)
    for n in range(len(delay)):
        for b in range(len(frequencies)):
            room.vectors[0, b, n] = turn(frequencies[b] * each[0, n]) * array.live[n]
    energy, best, centre = _followed(frequencies, places, room, starts[2:]), 0, 1.0
    cost = _trial(frequencies, room, starts[0], centre, response, left)
    for i in range(1 if len(old) else 2, len(starts)):
        other = _trial(frequencies, room, starts[i], centre, response, left)
        if other < cost - min(energy - cost, cost) / 4:
            best, cost = i, other
    for n in range(len(delay)):
        delay[n] = starts[best, n]
    _trial(frequencies, room, delay, centre, response, left)

    samples, top = fit.left.size * (array.heard - 1), 2 * math.pi * frequencies[-1]
    fields, smoothed = each[_FIELDS : _FIELDS + 4], each[_SMOOTHED : _SMOOTHED + 4]
    freedom = 0.0
    for _ in range(MOST_STEPS):
        noise = correlation * max(cost / max(samples - freedom / 2, 1.0), least_noise)
        centre = _measure(room, centre, top, noise)
        x, y, mean = _move(each, curvature, fields[0])
        for n in range(len(delay)):
            fields[0, n] -= x * each[1, n] + y * each[2, n] + mean
        smooth(
            places.basis,
            places.root,
            places.edges,
            fields,
            small[0],
            small[3],
            smoothed,
            small[1:3],
        )
        freedom = small[2, 0] + small[2, 1] + small[2, 2] + small[2, 3]
        for n in range(len(delay)):
            delay[n] = smoothed[0, n] + x * each[1, n] + y * each[2, n] if freedom else 0.0
            gains[0, n], gains[1, n] = 1 + smoothed[1, n], complex(smoothed[2, n], smoothed[3, n])
        before, cost = cost, _trial(frequencies, room, delay, centre, response, left)
        if not freedom:
            return 0.0, 0.0, first, second, 0.0
        if abs(before - cost) < max(0.01 * before, noise):
            break

    for n in range(len(delay)):
        each[_WEIGHTS, n] *= min((1 + smoothed[1, n]) ** 2, 1.0)
        starts[1, n] = delay[n]
    first, second = _placed(array, fit.sides[k], first, second, each)
    for n in range(len(delay)):
        each[MEASURED, n] = delay[n] + fields[0, n] - smoothed[0, n]
        each[INFORMATION, n], change = small[0, 0] * array.live[n], delay[n] - starts[1, n]
        for b in range(len(frequencies)):
            response[b, n] *= turn(frequencies[b] * change)
    return (
        freedom,
        small[1, 0] + small[1, 1] + small[1, 2] + small[1, 3],
        first,
        second,
        small[2, 0],
    )
