"""A wavefront that is not the model's: behind a wall, or heard by directional or miswired elements.

Each element gets a response

    H = (h₀ + h₁ u) exp(-iωδ),

with a delay δ, a real gain h₀, which may be negative, and a complex slope h₁ along the frequency u
from the band's centre. Each of these fields is a Gaussian process over the array, whose spectrum is
estimated from the data in octaves of spatial frequency (empirical Bayes). An octave that holds no
more than noise is left out, so a clean wavefront costs nothing and stays as it is.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stratapam.estimation.arrival import Aberration, Arrival, delay_gradient
from stratapam.estimation.subarrays import Subarrays
from stratapam.model.types import Floats, Phasors, Singles
from stratapam.propagation.phasors import delayed

_OCTAVES = (1, 4, 8, 16, 32)
# The nats that it takes to state an octave's variance. Noise passes that in one octave of 300.
_VARIANCE_NATS = 3.5
_MOST_STEPS = 8
# A phase is followed by a running mean, in which a node that is silent or reversed is outweighed by
# those before it: that takes a weight of over a half. It trails a steep wall, so none is tried too.
_MEMORY = 0.6


class _Smoothed(NamedTuple):
    values: Floats
    complexity: float
    freedom: float


class _Smoother:
    """Wiener-filters fields over the array whose variance at each element is ∝ 1 / `weights`."""

    def __init__(self, modes: Floats, weights: Floats) -> None:
        self._root = np.sqrt(weights)
        # At a dead element the basis holds only rounding, which must not be magnified.
        heard = self._root > 1e-9 * self._root.max()
        self._inverse_root = heard / np.maximum(self._root, 1e-30)
        count = np.count_nonzero(weights)
        size = max(1, min(modes.shape[1], count // 2))
        self._basis = np.linalg.qr(self._root[:, None] * modes[:, :size])[0]
        self._starts = [start for start in _OCTAVES if start < size]
        self._sizes = np.diff([*self._starts, size, count])

    def __call__(self, field: Floats, information: float) -> _Smoothed:
        """Smooth `field`, less its mean. Its variance is 1 / (`information` weights).

        An octave of m modes whose mean square is ρ times the noise's is shrunk by 1 - 1/ρ. Beyond
        what it leaves, it then takes m (ln ρ + 1 - 1/ρ) / 2 nats.
        """
        scaled = self._root * field
        amounts = scaled @ self._basis
        rough = scaled - self._basis @ amounts
        smooth = np.add.reduceat(amounts**2, self._starts) if self._starts else amounts[:0]
        ratio = np.maximum(information * np.append(smooth, rough @ rough) / self._sizes, 1)
        worthwhile = self._sizes * (ratio - 1 - np.log(ratio)) > 2 * _VARIANCE_NATS
        if not worthwhile.any():
            return _Smoothed(np.zeros_like(field), 0.0, 0.0)
        shrink = (1 - 1 / ratio) * worthwhile
        kept = self._basis[:, 1:] @ (amounts[1:] * shrink[:-1].repeat(self._sizes[:-1]))
        nats = self._sizes * (np.log(ratio) + shrink) / 2 + _VARIANCE_NATS
        values = (kept + shrink[-1] * rough) * self._inverse_root
        return _Smoothed(values, float(nats @ worthwhile), float(self._sizes @ shrink))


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
    frequencies = arrival.propagation.frequencies
    steering = arrival.propagation.steer(arrival.position)
    green = steering[0] * shading
    weights = _power(green).mean(axis=0, dtype=np.float64)
    smooth = _Smoother(subarrays.modes, weights)
    patterns, projector = _moves(arrival, steering, weights)
    plain = _Trial(spectra, green)
    trial, delay = _start(arrival, spectra, green, plain, subarrays)
    gain, slope = np.ones_like(weights), np.zeros(len(weights), complex)
    phase = _lag(frequencies, delay)
    samples = trial.left.shape[0] * len(frequencies) * (np.count_nonzero(weights) - 1)
    freedom, omega = 0.0, 2 * np.pi * frequencies

    for _ in range(_MOST_STEPS):
        noise = correlation * max(trial.cost / max(samples - freedom / 2, 1), least_noise)
        power = _power(trial.amplitudes).sum(axis=0, dtype=np.float64) + 1e-60
        u = (frequencies - frequencies @ power / power.sum()) / frequencies[-1]
        # The normal equations of each element by itself; u is orthogonal to the constant.
        products = (trial.amplitudes.conj()[..., None] * trial.left).sum(axis=0)
        products *= (green * phase).conj()
        factors = np.array([np.ones_like(u), u, omega / omega[-1]])
        sums = factors.astype(np.complex64) @ products / np.maximum(weights, 1e-30)
        norms = factors**2 @ power + 1e-12 * power.sum()
        turn = sums[2].imag * gain / np.maximum(gain**2, 0.1) / norms[2]
        measured = delay - np.clip(turn, -1, 1) / omega[-1]
        move = projector @ measured
        measured -= move @ patterns
        information = 2 * norms / noise
        moved_slope = slope + sums[1] / norms[1]
        fields = (
            smooth(measured, information[2] * omega[-1] ** 2),
            smooth(gain + sums[0].real / norms[0], information[0]),
            smooth(moved_slope.real, information[1]),
            smooth(moved_slope.imag, information[1]),
        )
        freedom = sum(field.freedom for field in fields)
        if not freedom:
            return replace(arrival, aberration=None), plain.left
        delay = fields[0].values + move[:-1] @ patterns[:-1]
        gain, slope = 1 + fields[1].values, fields[2].values + 1j * fields[3].values
        phase = _lag(frequencies, delay)
        shape = gain.astype(np.float32) + u[:, None].astype(np.float32) * slope.astype(np.complex64)
        before, trial = trial.cost, _Trial(spectra, green * phase * shape)
        if abs(before - trial.cost) < max(0.01 * before, noise):
            break

    # An element that is louder than the model says is one that the model knows less well.
    moved, delay = _placed(arrival, delay, weights * np.minimum(gain**2, 1))
    aberration = Aberration(
        response=_lag(frequencies, delay) * shape,
        delay=delay,
        measured=delay + measured - fields[0].values if fields[0].freedom else None,
        information=information[2] * omega[-1] ** 2 * weights,
        complexity=sum(field.complexity for field in fields),
        freedom=freedom,
    )
    return replace(moved, aberration=aberration), trial.left


class _Trial:
    """The amplitudes of one set of vectors, shape (bins, elements), and what they leave."""

    def __init__(self, spectra: Phasors, vectors: Phasors) -> None:
        norms = np.vecdot(vectors, vectors).real + np.float32(1e-30)
        self.amplitudes: Phasors = np.vecdot(vectors, spectra) / norms
        self.left: Phasors = spectra - self.amplitudes[..., None] * vectors
        self.cost = float(np.vecdot(self.left, self.left).real.sum(dtype=np.float64))


def _moves(arrival: Arrival, steering: Phasors, weights: Floats) -> tuple[Floats, Floats]:
    """Return the delays of a move along each free axis and a constant, and their pseudo-inverse."""
    gradient = delay_gradient(steering, arrival.propagation.frequencies)[arrival.free]
    patterns, root = np.vstack([gradient, np.ones(len(weights))]), np.sqrt(weights)
    sizes = np.sqrt(patterns**2 @ weights)[:, None] + 1e-300
    return patterns, np.linalg.pinv((patterns / sizes * root).T, 1e-6) * root / sizes


def _placed(arrival: Arrival, delay: Floats, weights: Floats) -> tuple[Arrival, Floats]:
    """Move the source to where the least of `delay` is left, and return what is."""
    propagation = arrival.propagation
    observed = propagation.travel_time(arrival.position) + delay
    for _ in range(_MOST_STEPS):
        patterns, projector = _moves(arrival, propagation.steer(arrival.position), weights)
        step = (projector @ delay)[:-1]
        arrival = arrival.moved(step)
        delay = observed - propagation.travel_time(arrival.position)
        delay -= delay @ weights / weights.sum()
        # What is not linear in a step of under a tenth of a cycle is negligible.
        if np.ptp(step @ patterns[:-1]) * propagation.frequencies[-1] < 0.1:
            break
    return arrival, delay


def _start(
    arrival: Arrival, spectra: Phasors, green: Phasors, plain: _Trial, subarrays: Subarrays
) -> tuple[_Trial, Floats]:
    """Return the best of no delays, the arrival's own, and those followed along the array.

    In a narrow band a skipped cycle costs nothing. So a bolder start has to explain a quarter more
    than a safer one, or remove a quarter of what that leaves if that is less.
    """
    frequencies = arrival.propagation.frequencies
    beams = (spectra * green.conj()).reshape(-1, green.shape[1]) @ subarrays.node_members
    power = _power(beams).reshape(len(spectra), len(frequencies), -1).sum(axis=(0, 2)) + 1e-30
    omega = 2 * math.pi * float(frequencies @ power / power.sum())
    starts = [] if arrival.aberration is None else [arrival.aberration.delay]
    products = (beams.T.conj() @ beams).astype(complex)
    starts += [-_unwrapped(products, subarrays, memory) / omega for memory in (_MEMORY, 0)]
    energy, best = float(np.vdot(spectra, spectra).real), (plain, np.zeros(green.shape[1]))
    for delay in starts:
        trial, cost = _Trial(spectra, green * _lag(frequencies, delay)), best[0].cost
        if trial.cost < cost - min(energy - cost, cost) / 4:
            best = trial, delay
    return best


def _unwrapped(products: NDArray[np.complex128], subarrays: Subarrays, memory: float) -> Floats:
    """Return each element's phase, summed from node to node; `products` are the nodes' Σ b* b."""
    # The running mean at a node is Σ memory^steps b over the nodes on the way to it.
    way, steps = subarrays.ways
    means = way * memory**steps
    with_nodes = means @ products
    source, target = subarrays.links.T
    turns = np.zeros(len(products))
    turns[target] = np.angle((with_nodes[source] * means[target]).sum(axis=1))
    phase = way @ turns + np.angle(with_nodes.diagonal())
    return np.asarray(phase[subarrays.nodes] - phase.mean())


def _lag(frequencies: Floats, delay: Floats) -> Phasors:
    return delayed(frequencies[:, None] * delay, np.ones(1))


def _power(values: Phasors) -> Singles:
    return np.asarray(values.real**2 + values.imag**2)
