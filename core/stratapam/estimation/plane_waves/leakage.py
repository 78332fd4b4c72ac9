"""`leakage.leaking` for a plane wave, whose one path makes its terms factor; see `one_path`.

In a short window all of the signal s is fitted, so that the amplitudes a = F M s inform it too; M
is the elements' mean window. If that is rectangular, only the times at its edges leak, and the rest
are integrated out in closed form. The steps of one period make F Fᴴ a multiple of I, and the edges
share out the steps that the rest lack, so with the prior's precision w,

    precision = w (I - M) + w² √M S⁻¹ √M,   S = w I - √M Fᴴ V⁻¹ F √M,

V being the variance that white sound throughout the period, and the noise, give an amplitude.
"""

import math

import numpy as np

from stratapam.estimation.leakage import MOST_TIMES, OVERSAMPLING
from stratapam.estimation.leakage_terms import Complexes
from stratapam.estimation.plane_waves.fit import (
    Arrays,
    Geometry,
    Packed,
    applied,
    inverted,
    moved,
    restore,
    wavefront,
)
from stratapam.estimation.plane_waves.judgement import power
from stratapam.estimation.smoothing import VARIANCE_NATS
from stratapam.estimation.time_window import TimeWindow, window_means
from stratapam.kernels.compiled import compiled, helper, routine
from stratapam.model.types import Floats, Phasors, Singles
from stratapam.propagation.phasors import turn

# Windows that differ by less than this share of their peak leave no leakage worth fitting.
_ALIKE = 2e-6

UNINFORMED, WHOLE, EDGES = range(3)
"""The amplitudes do not inform the signal, or they do at all times, or at the window's edges."""


def fitted_times(
    window: TimeWindow, frequencies: Floats, first: float, last: float
) -> tuple[Floats, float, int]:
    """Return when to fit a signal that is heard from `first` to `last` seconds late.

    With the times come their step, and how the amplitudes inform the signal.
    """
    duration = window.duration
    step = 1 / (OVERSAMPLING * (frequencies.item(-1) - frequencies.item(0) + 2 / duration))
    count = math.ceil((duration + last - first) / step) + 1
    if window.energy > duration * (1 - 1e-9):
        edge, period = math.ceil((last - first) / step) + 2, round(duration / step)
        if edge < min(period, MOST_TIMES // 2):
            steps = [*range(edge), *range(period - 1, count)]
            return np.array(steps) * step - last, step, EDGES * (count <= MOST_TIMES)
    times = np.arange(count) * step - last
    if count <= MOST_TIMES:
        return times, step, WHOLE
    early, late = window.mean(np.array([first, last]), times, step)
    unlike = np.abs(late - early)
    chosen = np.argsort(-unlike)[: min(MOST_TIMES, np.count_nonzero(unlike > _ALIKE))]
    return times[np.sort(chosen)], step, UNINFORMED


def room_for(times: int, shape: tuple[int, ...]) -> Packed:
    """Return the room that `leak` needs for spectra of this `shape`."""
    (snapshots, bins, elements), empty = shape, np.empty
    return (
        empty((bins, elements), "F"), empty((snapshots, bins), "F"), empty((bins, times), "F"),
        empty((4, elements)), empty((elements + 1, times)), empty((3, times, times), "D"),
        empty((2, bins)), np.zeros((snapshots, 5, times), "D"),
    )  # fmt: skip


@helper
def _dot(a: Complexes, b: Complexes, count: int) -> complex:
    """Return aᴴb over the first `count` values."""
    total = 0j
    for i in range(count):
        total += a[i].conjugate() * b[i]
    return total


@routine
def _forward(factor: Complexes, row: Complexes, count: int) -> None:
    """Replace the first `count` values of `row` by L⁻¹ times them. `factor` holds L*."""
    for i in range(count):
        value, size = row[i] - _dot(factor[i], row, i), 1 / factor[i, i].real
        row[i] = complex(value.real * size, value.imag * size)


@routine
def _factorise(matrix: Complexes) -> float:
    """Replace a lower triangle by its Cholesky factor, and return ln det: NaN if it has none."""
    volume = 0.0
    for i in range(len(matrix)):
        _forward(matrix, matrix[i], i)
        square = matrix[i, i].real - _dot(matrix[i], matrix[i], i).real
        if not square > 0:
            return np.nan
        matrix[i, i], volume = math.sqrt(square), volume + math.log(square)
    return volume


@routine
def _align(
    frequencies: Floats, lag: Floats, green: Phasors, amplitudes: Phasors, spectra: Phasors
) -> None:
    """Turn `green` to one origin of time, and move what it explains into `amplitudes`."""
    for b in range(len(green)):
        common, norm = 0j, 1e-30
        for n in range(len(lag)):
            common += turn(frequencies[b] * lag[n]) * green[b, n].conjugate()
            norm += power(green[b, n])
        common *= 1 / (math.sqrt(power(common)) + 1e-30)
        for n in range(len(lag)):
            green[b, n] *= common
        for s in range(len(spectra)):
            beam = 0j
            for n in range(len(lag)):
                beam += green[b, n].conjugate() * spectra[s, b, n]
            amplitudes[s, b] = beam * (1 / norm)
            for n in range(len(lag)):
                spectra[s, b, n] -= amplitudes[s, b] * green[b, n]


@routine
def _overlaps(
    times: Floats, step: float, transform: Phasors, weights: Floats, out: Complexes
) -> None:
    """Write the lower triangle of Fᴴ diag(`weights`) F, conjugated as all matrices are here."""
    for i in range(len(times)):
        for j in range(i + 1):
            # An entry depends only on the time between the two.
            if j and abs(times[i] - times[i - 1] - times[j] + times[j - 1]) < step / 2:
                out[i, j] = out[i - 1, j - 1]
                continue
            real = imaginary = 0.0
            for b in range(len(transform)):
                term = transform[b, i] * transform[b, j].conjugate()
                real, imaginary = real + term.real * weights[b], imaginary + term.imag * weights[b]
            out[i, j] = complex(real, imaginary)


@routine
def _prior(mean: Floats, white: float, edges: bool, matrices: Complexes, sides: Complexes) -> None:
    """Write the prior's precision in matrices[1], and what the amplitudes add to Xᴴd.

    matrices[0] comes with Fᴴ V⁻¹ F, and each snapshot's fourth side with Fᴴ V⁻¹ a.
    """
    work, prior, columns, count = matrices[0], matrices[1], matrices[2], len(mean)
    for i in range(count):
        mean[i] = math.sqrt(max(mean[i], 0.0)) if edges else mean[i]
        for j in range(i + 1):
            part = work[i, j] * (mean[i] * mean[j])
            work[i, j], prior[i, j] = white * (i == j) - part, white * (i == j) + part
        for s in range(len(sides)):
            sides[s, 3, i] *= mean[i]
    if not edges:
        return
    if math.isnan(_factorise(work)):  # Only rounding is left to fit.
        prior[0, 0] = np.nan
        return
    for i in range(count):
        for t in range(count):
            columns[i, t] = white * mean[i] * (t == i)
        _forward(work, columns[i], count)
        for j in range(i + 1):
            prior[i, j] = _dot(columns[j], columns[i], count)
        prior[i, i] += white * (1 - mean[i] ** 2)
    for s in range(len(sides)):
        known = sides[s, 3]
        _forward(work, known, count)
        for i in range(count):  # Column i is 0 before its row i.
            known[i] = _dot(columns[i], known, count)


@routine
def _right_sides(frequencies: Floats, left: Phasors, room: Packed) -> tuple[float, float, float]:
    """Write Xᴴd, XᴴJ on each axis, and Fᴴ V⁻¹ a. Return Σ |ωa|² and Jᴴd."""
    green, amplitudes, transform, each, heard, _, by_bin, sides = room
    elements, times, rates, x, y = len(heard) - 1, transform.shape[1], 0.0, 0.0, 0.0
    for s in range(len(left)):
        right, focused = sides[s], sides[s, 4]
        for b in range(len(green)):
            rate = -2j * math.pi * frequencies[b] * amplitudes[s, b]
            rates, trusted = rates + power(rate), amplitudes[s, b] * by_bin[1, b]
            for t in range(times):
                focused[t] = 0
            for n in range(elements):
                aligned = left[s, b, n] * green[b, n].conjugate()
                along = (rate.conjugate() * aligned).real
                x, y = x + along * each[1, n], y + along * each[2, n]
                for t in range(times):
                    focused[t] += complex(aligned.real * heard[n, t], aligned.imag * heard[n, t])
            for t in range(times):
                back = transform[b, t].conjugate()
                right[0, t] += back * focused[t]
                right[1, t] += back * rate
                right[3, t] += back * trusted
        for t in range(times):
            first = second = 0.0
            for n in range(elements):
                first += heard[n, t] * each[3, n] * each[1, n]
                second += heard[n, t] * each[3, n] * each[2, n]
            right[1, t], right[2, t] = right[1, t] * first, right[1, t] * second
    return rates, x, y


@routine
def _take_out(
    frequencies: Floats, x: float, y: float, room: Packed, waves: Phasors, left: Phasors
) -> float:
    """Write the leakage, take it and the move (x, y) from `left`, and return the energy gained."""
    green, amplitudes, transform, each, heard, matrices, _, sides = room
    factor, times, removed = matrices[0], transform.shape[1], 0.0
    for s in range(len(left)):
        signal = sides[s, 0]
        for t in range(times):
            signal[t] -= x * sides[s, 1, t] + y * sides[s, 2, t]
        for i in range(times - 1, -1, -1):
            signal[i] *= 1 / factor[i, i].real
            for j in range(i):
                signal[j] -= factor[i, j] * signal[i]
        for b in range(len(green)):
            rate, sent = -2j * math.pi * frequencies[b] * amplitudes[s, b], sides[s, 4]
            for t in range(times):
                sent[t] = transform[b, t] * signal[t]
            for n in range(green.shape[1]):
                real = imaginary = 0.0
                for t in range(times):
                    real += sent[t].real * heard[n, t]
                    imaginary += sent[t].imag * heard[n, t]
                waves[s, b, n], before = complex(real, imaginary) * green[b, n], left[s, b, n]
                move = rate * (x * each[1, n] + y * each[2, n]) * green[b, n]
                left[s, b, n] = before - waves[s, b, n] - move
                removed += power(before) - power(left[s, b, n])
    return removed


@routine
def _freedom(matrices: Complexes, white: float, whole: bool) -> float:
    """Return the number of times, less the trace of the prior over the normal matrix."""
    times, column = matrices.shape[1], matrices[2, 0]
    freedom = float(times)
    for j in range(times):
        for i in range(j, times):
            own = matrices[1, i, j].conjugate() if whole else math.sqrt(white) * (i == j) + 0j
            own -= _dot(matrices[0, i, j:], column[j:], i - j)
            column[i] = own * (1 / matrices[0, i, i].real)
            freedom -= power(column[i])
    return freedom


@compiled
def leak(
    geometry: Packed, arrays: Packed, k: int, rest: Phasors, response: Phasors, delay: Floats,
    colour: Singles, noise: float, window: tuple[Floats, float, float],
    timing: tuple[Floats, float, int], room: Packed, waves: Phasors, left: Phasors,
) -> tuple[float, ...]:  # fmt: skip
    """Fit the leakage of a fit's wave k, and write it in `waves` and what is then `left`.

    Return its freedom, which is 0 if the data bear out none; its complexity; the new position; and
    the entries 11, 12 and 22 of its covariance.

    Args:
        rest: The spectra less all waves, and less the leakage of all but this one.
        response, delay: Those of its aberration, or empty.
        colour: The factor that whitened each bin.
        window: A `TimeWindow`'s integral, energy and duration.
        timing: From `fitted_times`. The times are used up.
    """
    array, fit = Geometry(*geometry), Arrays(*arrays)
    green, amplitudes, transform, each, heard, matrices, by_bin, sides = room
    (integral, energy, duration), (times, step, kind) = window, timing
    frequencies, lag, weights = array.frequencies, each[0], each[3]
    first, second, total, centre = fit.parameters[k, 0], fit.parameters[k, 1], 0.0, 0.0
    for n in range(len(lag)):
        weights[n] = 0.0 if len(response) else array.live[n]
        for b in range(len(response)):
            weights[n] += power(response[b, n]) * array.live[n] / len(response)
    xx, xy, yy = wavefront(array, fit.sides[k], first, second, weights, each)
    for b in range(len(green)):
        for n in range(len(lag)):
            green[b, n] = turn(frequencies[b] * lag[n]) * array.live[n]
            if len(response):
                green[b, n] *= response[b, n]
    for n in range(len(lag)):
        lag[n] += delay[n] if len(delay) else 0.0
        total, centre = total + weights[n], centre + weights[n] * lag[n]
    for n in range(len(lag)):
        lag[n] -= centre / total
    restore(fit, k, rest, left)
    _align(frequencies, lag, green, amplitudes, left)

    rate, sent = (len(integral) - 1) / duration, 0.0
    for t in range(len(times)):
        times[t] = (times[t] + centre / total) * rate
    for n in range(len(lag)):
        lag[n] *= rate
    window_means(integral, lag, times, step * rate, heard)
    for t in range(len(times)):
        mean = 0.0
        for n in range(len(lag)):
            mean += heard[n, t] * weights[n] / total
        for n in range(len(lag)):
            heard[n, t] -= mean
        heard[len(lag), t] = mean
    for b in range(len(green)):
        cycles, factor = (frequencies[b] - frequencies[0]) / rate, np.float64(colour[b])
        for t in range(len(times)):
            phasor = turn(cycles * times[t])
            transform[b, t] = complex(phasor.real * factor, phasor.imag * factor)
        for s in range(len(left)):
            sent += power(amplitudes[s, b]) / factor**2
    white, whole = noise / (sent / (amplitudes.size * energy / step) + 1e-60), kind != UNINFORMED
    for b in range(len(green)):
        omitted = duration / step * colour[b] ** 2 / white if kind == EDGES else 0.0
        by_bin[0, b], by_bin[1, b] = 1, whole / (1 / total + omitted)
    rates, x, y = _right_sides(frequencies, left, room)
    _overlaps(times, step * rate, transform, by_bin[1], matrices[0])
    _prior(heard[len(lag)], white, kind == EDGES, matrices, sides)
    _overlaps(times, step * rate, transform, by_bin[0], matrices[0])
    for i in range(len(times)):
        for j in range(i + 1):
            shared = 0.0
            for n in range(len(lag)):
                shared += weights[n] * heard[n, i] * heard[n, j]
            matrices[0, i, j] = matrices[1, i, j] + matrices[0, i, j] * shared
        for s in range(len(left)):
            sides[s, 0, i] += sides[s, 3, i]

    volume = _factorise(matrices[0])
    volume -= _factorise(matrices[1]) if whole else len(times) * math.log(white)
    strict, gain = inverted((rates * xx, rates * xy, rates * yy)), 0.0
    u, v = applied(strict, x, y)
    by_move, xx, xy, yy, count = u * x + v * y, rates * xx, rates * xy, rates * yy, len(times)
    for s in range(len(left)):
        for row in range(3 + whole):
            _forward(matrices[row // 3], sides[s, row], count)
        signal, one, two, given = sides[s, 0], sides[s, 1], sides[s, 2], sides[s, 3]
        for t in range(count):
            gain += power(signal[t]) - power(given[t])
            xx, yy = xx - power(one[t]), yy - power(two[t])
            xy -= (one[t].conjugate() * two[t]).real
            x -= (one[t].conjugate() * signal[t]).real
            y -= (two[t].conjugate() * signal[t]).real
    loose = inverted((xx, xy, yy))
    u, v = applied(loose, x, y)
    gain, nats = gain + u * x + v * y - by_move, len(left) * volume + VARIANCE_NATS
    if not gain / noise >= nats:
        return 0.0, 0.0, first, second, 0.0, 0.0, 0.0
    removed = _take_out(frequencies, u, v, room, waves, left) - by_move
    return (
        2 * len(left) * max(_freedom(matrices, white, whole), 1e-9),
        nats + max(removed - gain, 0.0) / noise, moved(array, 0, first + u),
        moved(array, 1, second + v), (loose[0] - strict[0]) / 2, (loose[1] - strict[1]) / 2,
        (loose[2] - strict[2]) / 2,
    )  # fmt: skip
