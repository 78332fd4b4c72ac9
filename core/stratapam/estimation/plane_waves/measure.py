"""The levels and errors of fitted plane waves: `energies`, `covariances` and `bearings` at once."""

from stratapam.estimation.bearing_errors import cell_sandwich, greatest_axes
from stratapam.estimation.plane_waves.fit import Arrays, Geometry, Packed, restore
from stratapam.estimation.plane_waves.judgement import MISFIT, power
from stratapam.kernels.compiled import compiled, routine
from stratapam.model.types import Floats, Phasors, Singles

FIGURES = 9
"""How many `measure_waves` writes for a wave.

They are its energy; its coherence; the noise in its cells, their effective number, and the share of
its amplitudes that is not noise; and the two principal axes of its position's errors.
"""


@routine
def _energies(
    fit: Arrays, spectra: Phasors, leaks: Phasors, colour: Singles, count: int, freedom: float,
    boost: Floats, out: Floats,
) -> None:  # fmt: skip
    """Write each wave's energy in the first column of `out`, with the next as room."""
    waves, snapshots, bins = fit.amplitudes.shape
    taken, noise = 1 + freedom / (2 * fit.amplitudes.size), 0.0
    for k in range(waves):
        out[k, 0] = 0
    for b in range(bins):
        arrived = left = total = 0.0
        for s in range(snapshots):
            left += fit.left[s, b]
            for n in range(spectra.shape[2]):
                arrived += power(spectra[s, b, n])
        for k in range(waves):
            out[k, 1] = 0
            for s in range(snapshots):
                out[k, 1] += fit.cells[0, k, s, b]
                for n in range(leaks.shape[3]):
                    out[k, 1] += power(leaks[k, s, b, n])
            total += out[k, 1]
        share = max(arrived - left, 0.0) / (total + 1e-300) if waves > 1 or freedom else 1.0
        for k in range(waves):
            out[k, 0] += out[k, 1] * share * boost[k] / colour[b] ** 2
        noise += left * taken / max(count - waves * taken, 1.0) / colour[b] ** 2
    for k in range(waves):
        out[k, 0] = (
            out[k, 0] - noise if out[k, 0] > 1.01 * noise else 0.01 * out[k, 0]
        ) / snapshots


@routine
def _coherence(fit: Arrays, responses: Phasors, k: int, count: int) -> float:
    """Return the share of wave k's energy that a plane wavefront would explain."""
    explained = total = 1e-300
    for b in range(responses.shape[1]):
        beam, size, energy = 0j, 1e-30, 0.0
        for n in range(responses.shape[2]):
            response = responses[k, b, n] * fit.shading[k, n]
            beam, size = beam + response, size + count * power(response)
        for s in range(len(fit.left)):
            energy += fit.cells[0, k, s, b]
        explained, total = explained + power(beam) / size * energy, total + energy
    return float(min(explained / total / (1 + fit.summary[MISFIT, k] / fit.summary[0, k]), 1.0))


@routine
def _over_elements(fit: Arrays, k: int, factor: float, out: Floats) -> None:
    """Add `factor` times the covariance of wave k, with each element as one observation."""
    for n in range(fit.scores.shape[1]):
        x = y = 0.0
        for q in range(len(fit.scores)):
            x += fit.matrices[1, 3 * k, q] * fit.scores[q, n]
            y += fit.matrices[1, 3 * k + 1, q] * fit.scores[q, n]
        out[0, 0], out[1, 1] = out[0, 0] + factor * x * x, out[1, 1] + factor * y * y
        out[0, 1] = out[1, 0] = out[0, 1] + factor * x * y


@compiled
def measure_waves(
    geometry: Packed, arrays: Packed, responses: Phasors, leaks: Phasors, spectra: Phasors,
    colour: Singles, boost: Floats, model: tuple[float, float, float, bool, float], room: Floats,
    sandwich: Floats, alone: Phasors, out: Floats,
) -> None:  # fmt: skip
    """Write each wave's `FIGURES` in a row of `out`, and in `alone` the spectra less the others.

    Args:
        leaks: Each wave's leakage, or empty.
        boost: A factor on each wave's energy.
        model: Its cost, noise and freedom, whether it is structured, and the cells' correlation.
        room: Shape (waves, 5, 2, 2). Each wave's last three come with its leakage's covariance,
            that from its aberration, and 1 if it has one.
        sandwich: Zeros, for `cell_sandwich`.
    """
    array, fit = Geometry(*geometry), Arrays(*arrays)
    (cost, noise, freedom, structured, correlation), inverse = model, fit.matrices[1]
    waves, cells, count = len(out), fit.left.size, array.heard
    _energies(fit, spectra, leaks, colour, count, freedom, boost, out)
    cell_sandwich(fit.steering, fit.shading, fit.amplitudes, fit.residual, inverse, sandwich)
    spare, bent = cells * (count - waves), count / max(1.0, count - waves - 1.5 * waves / cells - 1)
    raised = spare / max(spare - (freedom + 3 * waves) / 2, spare / 4)
    for k in range(waves):
        restore(fit, k, fit.residual, alone[k])
        weighted = weights = energy = squares = 1e-300
        for s in range(len(spectra)):
            for b in range(len(colour)):
                own = fit.cells[0, k, s, b]
                weight = own * array.frequencies[b] ** 2
                weighted, weights = weighted + weight * fit.left[s, b], weights + weight
                energy, squares = energy + own, squares + own**2
                for n in range(leaks.shape[3]):
                    alone[k, s, b, n] += leaks[k, s, b, n]
        in_cells = weighted / weights / (count - waves) * raised * correlation
        real = max(1 - cost / (count - waves) / fit.summary[1, k], 0.1)
        estimates, row = room[k], out[k]
        row[1], row[2] = _coherence(fit, responses, k, count), in_cells
        row[3], row[4] = max(energy**2 / squares, 1.0), real
        for i in range(2):
            for j in range(2):
                estimates[2, i, j] *= noise * correlation
        _over_elements(fit, k, bent * (fit.summary[4, k] if structured else 1.0), estimates[2])
        at, formal = 3 * k, estimates[4, 0, 0] * noise * correlation / 2
        trace = (inverse[at, at] + inverse[at + 1, at + 1]) * formal
        larger = trace > estimates[2, 0, 0] + estimates[2, 1, 1]
        for i in range(2):
            for j in range(2):
                entry = inverse[at + i, at + j]
                estimates[0, i, j] = entry * in_cells / (2 * real)
                estimates[1, i, j] = sandwich[at + i, at + j] * correlation
                if larger:
                    estimates[2, i, j] = entry * formal
                estimates[2, i, j] += estimates[3, i, j]
        greatest_axes(estimates)
        for i in range(4):
            row[5 + i] = estimates[3, i // 2, i % 2]
