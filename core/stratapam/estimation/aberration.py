"""A wavefront that is not the model's: behind a wall, or heard by directional or miswired elements.

Each element gets a response

    H = (h₀ + h₁ u) exp(-iωδ),

with a delay δ, a real gain h₀, which may be negative, and a complex slope h₁ along the frequency u
from the band's centre. Each of these fields is a Gaussian process over the array; see `smoothing`.
What holds no more than noise is left out, so a clean wavefront costs nothing and stays as it is.
"""

import math

import numpy as np

from stratapam.estimation.arrival import Aberration, Arrival
from stratapam.estimation.linear import inverse
from stratapam.estimation.response import ROWS, follow, respond
from stratapam.estimation.smoothing import Smoother
from stratapam.estimation.subarrays import Subarrays
from stratapam.kernels.rows import room_for
from stratapam.model.types import Floats, Phasors, Singles
from stratapam.propagation.phasors import delays
from stratapam.spectra.noise import bin_power

MOST_STEPS = 8
# A phase is followed by a running mean, in which a node that is silent or reversed is outweighed by
# those before it: that takes a weight of over a half. It trails a steep wall, so none is tried too.
MEMORIES = np.array([0.6, 0.0])


def aberrated(
    arrival: Arrival, spectra: Phasors, shading: Singles, subarrays: Subarrays, *,
    correlation: float, least_noise: float,
) -> tuple[Arrival, Phasors]:  # fmt: skip
    """Return `arrival` with the aberration that `spectra` bear out, if any, and what it leaves.

    The part of the delays that a move of the source would give is put down to such a move.

    Args:
        spectra: With the other arrivals and this one's leakage taken out.
        correlation: How many times the cells' correlation raises a variance.
        least_noise: A lower bound on the noise's variance in one element's bin.
    """
    frequencies, spectra = arrival.propagation.frequencies, np.ascontiguousarray(spectra)
    green = arrival.steering[0] * shading
    weights = np.vecdot(green.T, green.T).real.astype(np.float64) / len(green)
    smooth = Smoother(subarrays.modes, weights)
    patterns, projector = _moves(arrival, weights)
    plain = _Trial(spectra, green, frequencies, np.zeros(len(weights)))
    trial = _start(arrival, spectra, green, plain, subarrays)
    samples = len(spectra) * len(frequencies) * (np.count_nonzero(weights) - 1)
    freedom, top, per_weight = 0.0, 2 * np.pi * frequencies[-1], 1 / np.maximum(weights, 1e-30)

    for _ in range(MOST_STEPS):
        noise = correlation * max(trial.cost / max(samples - freedom / 2, 1), least_noise)
        # The normal equations of each element by itself; u is orthogonal to the constant.
        total = float(trial.power.sum()) + 1e-60
        centre = trial.centre + float(trial.power @ trial.offsets) / total
        variance = float(trial.power @ (trial.offsets + (trial.centre - centre)) ** 2)
        by_slope, by_delay = variance + 1e-12 * total, variance + (centre**2 + 1e-12) * total
        whole, moment = trial.sums * per_weight
        gain, slope = trial.gain[0].real, trial.gain[1]
        turn = (moment + trial.centre * whole).imag * gain / np.maximum(gain**2, 0.1) / by_delay
        measured = trial.delay - turn.clip(-1, 1) / top
        move = projector @ measured
        measured -= move @ patterns
        slope = slope + (moment + (trial.centre - centre) * whole) / by_slope
        information = np.array([by_delay * top**2, total, by_slope, by_slope]) * (2 / noise)
        fields, nats, freedoms = smooth(
            np.array([measured, gain + whole.real / total, slope.real, slope.imag]), information
        )
        if not (freedom := float(freedoms.sum())):
            return arrival.having(aberration=None), plain.left
        delay = fields[0] + move[:-1] @ patterns[:-1]
        gains = np.array([1 + fields[1], fields[2] + 1j * fields[3]], np.complex64)
        before, trial = trial.cost, _Trial(spectra, green, frequencies, delay, gains, centre)
        if abs(before - trial.cost) < max(0.01 * before, noise):
            break

    # An element that is louder than the model says is one that the model knows less well.
    moved, delay = _placed(arrival, trial.delay, weights * np.minimum((1 + fields[1]) ** 2, 1))
    aberration = Aberration(
        response=trial.response * delays(frequencies, delay - trial.delay),
        delay=delay,
        measured=delay + measured - fields[0] if freedoms[0] else None,
        information=information[0] * weights,
        complexity=float(nats.sum()),
        freedom=freedom,
    )
    return moved.having(aberration=aberration), trial.left


class _Trial:
    """What one response leaves; see `response.respond`. Without `gain` it only delays.

    Args:
        centre: Where u is 0, as a share of the highest frequency.
    """

    def __init__(
        self, spectra: Phasors, green: Phasors, frequencies: Floats, delay: Floats,
        gain: Phasors | None = None, centre: float = 1.0,
    ) -> None:  # fmt: skip
        if gain is None:
            gain = np.zeros((2, len(delay)), np.complex64)
            gain[0] = 1
        self.delay, self.gain, self.centre = delay, gain, centre
        self.offsets, self.power = frequencies / frequencies[-1] - centre, np.empty(len(green))
        self.response, self.left, self.sums = map(np.empty_like, (green, spectra, gain))
        self.cost = respond(
            spectra, green, delays(frequencies, delay), gain, self.offsets,
            room_for(ROWS, len(delay)), self.response, self.left, self.power, self.sums,
        )  # fmt: skip


def _moves(arrival: Arrival, weights: Floats) -> tuple[Floats, Floats]:
    """Return the delays of a move along each free axis and a constant, and their pseudo-inverse."""
    patterns = np.ones((len(arrival.free) + 1, len(weights)))
    patterns[:-1] = arrival.gradient
    weighted = patterns * weights
    return patterns, inverse(weighted @ patterns.T, 1e-12) @ weighted


def _placed(arrival: Arrival, delay: Floats, weights: Floats) -> tuple[Arrival, Floats]:
    """Move the source to where the least of `delay` is left, and return what is."""
    observed = arrival.time + delay
    for _ in range(MOST_STEPS):
        patterns, projector = _moves(arrival, weights)
        step = (projector @ delay)[:-1]
        arrival = arrival.moved(step)
        delay = observed - arrival.time
        delay -= delay @ weights / weights.sum()
        # What is not linear in a step of under a tenth of a cycle is negligible.
        if np.ptp(step @ patterns[:-1]) * arrival.propagation.frequencies[-1] < 0.1:
            break
    return arrival, delay


def _start(
    arrival: Arrival, spectra: Phasors, green: Phasors, plain: _Trial, subarrays: Subarrays
) -> _Trial:
    """Return the best of no delays, the arrival's own, and those followed along the array.

    In a narrow band a skipped cycle costs nothing. So a bolder start has to explain a quarter more
    than a safer one, or remove a quarter of what that leaves if that is less.
    """
    frequencies = arrival.propagation.frequencies
    beams = (spectra * green.conj()).reshape(-1, green.shape[1]) @ subarrays.node_members
    power = bin_power(beams.reshape(len(spectra), len(frequencies), -1)) + 1e-30
    omega = 2 * math.pi * float(frequencies @ power / power.sum())
    starts = [] if arrival.aberration is None else [arrival.aberration.delay]
    products = beams.T.conj() @ beams
    starts += list(_unwrapped(products, subarrays) / -omega)
    energy, best = float(np.vdot(spectra, spectra).real), plain
    for delay in starts:
        trial, cost = _Trial(spectra, green, frequencies, delay), best.cost
        if trial.cost < cost - min(energy - cost, cost) / 4:
            best = trial
    return best


def _unwrapped(products: Phasors, subarrays: Subarrays) -> Floats:
    """Return each element's phase for each of `MEMORIES`; `products` are the nodes' Σ b* b."""
    phase = np.empty((len(MEMORIES), len(products)))
    room = np.empty((len(products) + 1, len(products)), complex)
    follow(products, subarrays.links, MEMORIES, room, phase)
    return np.asarray((phase - phase.mean(axis=1, keepdims=True)).take(subarrays.nodes, axis=1))


def compile_ahead() -> None:
    """Compile now, and not on the first window that has an aberration."""
    ones, silence = np.ones(2), np.zeros((1, 2, 2), np.complex64)
    _Trial(silence, silence[0], ones, ones)
    Smoother(np.eye(2), ones)(np.eye(2), ones)
    _unwrapped(silence[0], Subarrays(np.eye(2, 3), 1.0, 1))
