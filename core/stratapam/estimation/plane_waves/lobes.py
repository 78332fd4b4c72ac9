"""Choosing among the lobes of a slowness map. Those of a few sensors are nearly equally high."""

import math

import numpy as np

from stratapam.estimation.plane_waves.fit import Arrays, Outcome, Packed, fit_waves
from stratapam.kernels.compiled import compiled, helper, routine
from stratapam.model.types import Floats, Phasors, Singles
from stratapam.propagation.plane_waves import slowness_at

# The prior, in nats, against the less likely side and against a trace speed that was not asked for.
UNEXPECTED = 3.0
# It bounds the cost. With more lobes than this of one height, the error bars span the map anyway.
MOST_LOBES = 12
# The search's points see at least this share of a peak; see `directions`.
SAMPLED = 0.8
STEPS = 4

TABLE = (2 * MOST_LOBES, 11)
"""The shape of the table that `fit_lobes` fills, with a row for each lobe.

It has the index of the side, p₁ and p₂; the energy left after the last small step, which the fit
took unchecked; the noise; and the nats of the prior. The rest is the curvature over twice the
strength, and where that was taken.
"""


@helper
def _vertex(axis: Floats, at: int, before: float, here: float, after: float) -> float:
    """Return the top of a parabola through the fourth roots of a sample and its neighbours."""
    if not 0 < at < len(axis) - 1:
        return float(axis[at])
    low, top = math.sqrt(math.sqrt(np.float64(before))), math.sqrt(math.sqrt(np.float64(here)))
    high = math.sqrt(math.sqrt(np.float64(after)))
    shift = (high - low) / (2 * (2 * top - low - high) + 1e-300)
    return float(axis[at] + shift * (axis[at + 1] - axis[at - 1]) / 2)


@routine
def _starts(layout: Packed, surface: Singles, floor: float, table: Floats) -> int:
    """List side, position and height of each peak that may be the highest, and count them."""
    (sides, rows, columns), top, count = surface.shape, np.float32(0), 0
    for side in range(sides):
        for row in range(rows):
            for column in range(columns):
                top = max(top, surface[side, row, column])
    least = min(floor + SAMPLED * (top - floor), top)
    for side in range(sides):
        plane, first = surface[side], count
        for row in range(rows):
            for column in range(columns):
                here = plane[row, column]
                if here < least:
                    continue
                line = plane[row]
                west, east = line[max(column - 1, 0)], line[min(column + 1, columns - 1)]
                south, north = plane[max(row - 1, 0), column], plane[min(row + 1, rows - 1), column]
                full = count - first == MOST_LOBES
                if here < max(west, east, south, north) or (full and here <= table[count - 1, 3]):
                    continue
                count += not full
                at = count - 1
                while at > first and table[at - 1, 3] < here:
                    for i in range(4):
                        table[at, i] = table[at - 1, i]
                    at -= 1
                table[at, 0], table[at, 3] = side, here
                table[at, 1] = _vertex(layout[0], column, west, here, east)
                table[at, 2] = _vertex(layout[1], row, south, here, north)
    return count


@compiled
def fit_lobes(
    layout: Packed, surface: Singles, floor: float, geometry: Packed, responses: Phasors,
    spectra: Phasors, fewest: int, steps: int, arrays: Packed, table: Floats,
) -> tuple[int, int, Outcome]:  # fmt: skip
    """Write the lobes in `table`, and return their number and the likeliest one's row and outcome.

    There are none if `surface` has under `fewest` peaks. Unless `steps` is negative, `arrays` end
    with the likeliest, after so many more steps at most.
    """
    _, _, signs, low, high = layout
    fit = Arrays(*arrays)
    parameters, sides, curvature = fit.parameters, fit.sides, fit.matrices[0]
    peaks, count, least_noise = _starts(layout, surface, floor, table), 0, np.inf
    # A literal number of steps would compile the fit a second time.
    outcome, usual = (0.0, 0.0, 0.0, False), STEPS + 0 * fewest
    if peaks < fewest:
        return 0, 0, outcome
    for peak in range(peaks):
        side, first, second, covered = int(table[peak, 0]), table[peak, 1], table[peak, 2], False
        for i in range(count):
            x, y = first - table[i, 1], second - table[i, 2]
            distance = x * x * table[i, 6] + 2 * x * y * table[i, 7] + y * y * table[i, 8]
            covered |= table[i, 0] == side and distance < 1
        if covered:
            continue
        parameters[0, 0], parameters[0, 1], parameters[0, 2] = first, second, 0
        sides[0] = signs[side]
        outcome = fit_waves(geometry, responses, spectra, usual, arrays)
        cost, noise, gain, settled = outcome
        row, first, second = table[count], parameters[0, 0], parameters[0, 1]
        x, y, _ = slowness_at(geometry[0], signs[0], first, second, 1.0)
        outside = not low <= math.sqrt(x * x + y * y) <= high
        row[0], row[1], row[2] = side, first, second
        row[3], row[4] = cost - min(gain, cost / 2) * settled, noise
        row[5], size = UNEXPECTED * (outside + (side > 0)), 2 * fit.summary[0, 0]
        for i in range(3):
            row[6 + i] = curvature[i // 2, (i + 1) // 2] / size
        row[9], row[10] = fit.vectors[5, 0], fit.vectors[5, 1]
        count, least_noise = count + 1, min(least_noise, noise)
    best = 0
    for i in range(count):
        if table[i, 3] + least_noise * table[i, 5] < table[best, 3] + least_noise * table[best, 5]:
            best = i
    if steps >= 0 and not (best == count - 1 and outcome[3]):
        parameters[0, 0], parameters[0, 1] = table[best, 9], table[best, 10]
        sides[0] = signs[int(table[best, 0])]
        outcome = fit_waves(geometry, responses, spectra, steps, arrays)
    return count, best, outcome
