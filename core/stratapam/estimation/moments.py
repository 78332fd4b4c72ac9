"""The centre and spread of many sources that emit independently, from the array's coherence.

With the array focused on their centre, the coherence between two of its parts is the Fourier
transform of their distribution (van Cittert-Zernike). For a small difference Δ of ∇T between them,

    γ = exp(-iω Δ·δ - ω² Δᵀ Σ Δ / 2),

where δ is the centre's offset from the focus and Σ the sources' covariance. So the phases between
neighbouring nodes give the centre, and the fall of the coherence gives the spread, whatever the
shape. An aberrated point loses no coherence at all. Vectors run along the free axes.
"""

import math
from typing import NamedTuple

import numpy as np

from stratapam.estimation.arrival import Arrival
from stratapam.estimation.linear import eigen, inverse
from stratapam.estimation.model import Data
from stratapam.model.types import Floats, Indices, Mask, Phasors
from stratapam.propagation.phasors import delays

# Down to this coherence, clouds of any shape agree with a Gaussian to 5 % in their extent.
_COHERENT = 0.5
# The independent slopes that a wall is taken to have across the array. Few make the error large.
_SLOPES = 6
# Only rounding fixes a direction whose curvature is under this share of another's.
_UNFIXED = 1e-14
_UPPER = [np.triu_indices(axes) for axes in range(4)]


class Focus:
    """The beams of the live nodes, all focused on one point.

    Attributes:
        beams: Shape (cells, nodes), bin by bin. Noise keeps the variance that an element has.
        noise: That variance in each cell, from what the beams leave.
        scales: Factors on the cells' energy that keep a tone from outweighing the band.
        gradient, time: ∇T, shape (nodes, axes), and T.
        pooled: The scaled beams' covariance, as a mean over the cells. Its diagonal, `power`, is
            `signal` and a `floor` of noise.
    """

    def __init__(self, data: Data, arrival: Arrival, spectra: Phasors) -> None:
        propagation, snapshots = arrival.propagation, len(spectra)
        self.arrival, self.green = arrival, arrival.steering[0]
        power = np.abs(self.green[len(self.green) // 2]) ** 2 * data.live
        sizes = power @ data.subarrays.node_members.real
        heard = sizes > 1e-3 * sizes.max()
        members = data.subarrays.node_members.real[:, heard] * data.live[:, None]
        self.members = (members / np.sqrt(sizes[heard])).astype(np.complex64)
        means = members * power[:, None] / sizes[heard]
        self.gradient = (arrival.gradient @ means).T
        self.time = arrival.time @ means
        self.distances = data.subarrays.distances[heard][:, heard]
        self.omega = np.repeat(2 * np.pi * propagation.frequencies, snapshots)

        cells = (spectra * self.green.conj()).swapaxes(0, 1).reshape(len(self.omega), -1)
        self.beams: Phasors = cells @ self.members
        own = np.vecdot(self.beams, self.beams).real.astype(np.float64)
        whole = np.vecdot(spectra, spectra).real.T.ravel()
        spare = max(data.fitter.count - self.beams.shape[1], 1)
        self.noise = np.maximum(whole - own, 1e-6 * whole) / spare
        self.scales = np.minimum(4 * _median(own) / (own + 1e-300), 1)
        weights = own * self.scales + 1e-300
        self.rms_omega = math.sqrt(self.omega**2 @ weights / weights.sum())
        self.scaled = self.beams * np.sqrt(self.scales).astype(np.float32)[:, None]
        self.pooled = (self.scaled.T @ self.scaled.conj()).astype(complex) / len(own)
        self.power = self.pooled.diagonal().real + 1e-300
        self.floor = float(self.noise @ self.scales) / len(own)
        self.signal = np.maximum(self.power - self.floor, 0.01 * self.power)

    @property
    def aperture(self) -> Floats:
        """The covariance of ω ∇T over the array: the ambiguity function's curvature."""
        weights = self.signal / self.signal.sum()
        centred = (self.gradient - weights @ self.gradient) * self.rms_omega
        return np.asarray(centred.T * weights @ centred)

    def advance(self, delay: Floats) -> Phasors:
        """Return the factors that take a `delay` out of each node's beams."""
        return delays(self.omega, delay / (-2 * np.pi))


class Slopes(NamedTuple):
    """Pairs of neighbouring nodes, and the `move` that the lags between them ask for.

    Attributes:
        influence: The move for each pair's lag, shape (axes, pairs).
        left: The lags that the move does not explain.
    """

    first: Indices
    second: Indices
    weights: Floats
    influence: Floats
    move: Floats
    left: Floats


def _median(values: Floats) -> float:
    """Return what `numpy.median` does, in a fifth of the time."""
    ordered = np.sort(values)
    return float(ordered[len(values) // 2] + ordered[(len(values) - 1) // 2]) / 2


def _pairs(chosen: Mask) -> tuple[Indices, Indices]:
    """Return the rows and columns of the pairs that are `chosen` above the diagonal."""
    first, second = chosen.nonzero()
    above = first < second
    return first[above], second[above]


def fit_slopes(focus: Focus) -> Slopes | None:
    """Fit the move to the phases between neighbours, which a skipped cycle cannot spoil."""
    nearest = np.partition(focus.distances, 1, axis=1)[:, 1]
    close = focus.distances < 2.2 * np.maximum.outer(nearest, nearest)
    first, second = _pairs(close)
    products = focus.pooled[first, second]
    squared = np.abs(products) ** 2 / (focus.power[first] * focus.power[second] + 1e-300)
    weights = squared / (1.02 - squared) * (squared > 4 / len(focus.omega))
    if np.count_nonzero(weights) < len(nearest) / 2:
        return None
    design = focus.gradient[first] - focus.gradient[second]
    weighted = design.T * weights
    influence = inverse(weighted @ design, _UNFIXED) @ weighted
    lag = -np.angle(products) / focus.rms_omega
    move = influence @ lag
    return Slopes(first, second, weights, influence, move, lag - design @ move)


def node_delays(focus: Focus, slopes: Slopes) -> Floats:
    """Return each node's delay: that of the move, and what is left summed over the array."""
    incidence = np.zeros((len(slopes.first), len(focus.power)))
    rows = np.arange(len(incidence))
    incidence[rows, slopes.first], incidence[rows, slopes.second] = 1, -1
    normal = incidence.T * slopes.weights @ incidence
    normal += 1e-6 * slopes.weights.max() * np.eye(len(normal))
    rest = np.linalg.solve(normal, (slopes.weights * slopes.left) @ incidence)
    return np.asarray(focus.gradient @ slopes.move + rest)


def fit_spread(focus: Focus, aligned: Phasors) -> Floats | None:
    """Regress -2 ln γ on ω² Δᵀ Σ Δ. A constant takes up whatever each node has by itself."""
    parts = np.concatenate([aligned.real, aligned.imag])
    pooled = (parts.T * np.tile(focus.scales, 2).astype(np.float32)) @ parts / len(aligned)
    coherence = pooled / np.sqrt(np.outer(focus.signal, focus.signal))
    first, second = _pairs(coherence > _COHERENT)
    if len(first) < len(coherence) / 2:
        return None
    squared = pooled[first, second] ** 2 / (focus.power[first] * focus.power[second])
    root = np.sqrt(squared) / (1.1 - squared)
    # In coordinates in which the array resolves every axis alike.
    values, axes = eigen(focus.aperture)
    units = axes / np.sqrt(np.maximum(values, 1e-9 * values[-1]))
    offsets = (focus.gradient[first] - focus.gradient[second]) @ units * focus.rms_omega
    i, j = _UPPER[len(values)]
    design = np.column_stack([offsets[:, i] * offsets[:, j] * (2 - (i == j)), np.ones(len(root))])
    weighted = design.T * root**2
    solution = inverse(weighted @ design, _UNFIXED) @ (weighted @ np.log(coherence[first, second]))
    spread = np.zeros_like(axes)
    spread[i, j] = spread[j, i] = -2 * solution[:-1]
    values, axes = eigen(spread)
    factor = units @ axes * np.sqrt(np.maximum(values, 0))
    return np.asarray(factor @ factor.T)


def centre_bias(arrival: Arrival, spread: Floats, live: Floats) -> Floats:
    """Return the move from where the phases put the centre to where it is, to second order in Σ.

    Near sources are heard more, which pulls it by Σ ∇ln(gain). And a wavefront's curvature goes as
    1/R, whose mean is that of a point rᵀ Σ r / R nearer, along the line of sight r.
    """
    propagation, step = arrival.near, arrival.near.wavelength
    here, slopes = math.log(propagation.gain(arrival.position).sum(axis=0) @ live + 1e-300), []
    for move in np.eye(len(spread)) * step:
        there = propagation.gain(arrival.moved(move).position).sum(axis=0) @ live
        slopes.append((math.log(there + 1e-300) - here) / step)
    offsets = arrival.point - propagation.elements
    distances = np.linalg.norm(offsets, axis=1) + step
    sight = (offsets / distances[:, None]).mean(axis=0)
    sight = (sight if len(arrival.position) == 3 else sight[::2])[arrival.free]
    return np.asarray(sight * (sight @ spread @ sight) / distances.mean() - spread @ slopes)


def centre_errors(data: Data, focus: Focus, slopes: Slopes) -> Floats:
    """Return the centre's covariance: from the scatter of the cells, and from any wall."""
    pooled = focus.pooled[slopes.first, slopes.second]
    products = focus.scaled[:, slopes.first] * focus.scaled[:, slopes.second].conj()
    lags = (products * (1 / (pooled + 1e-30)).astype(np.complex64)).imag
    moves = lags @ slopes.influence.T / (focus.rms_omega * len(lags))
    heard = slopes.weights > 0
    formal = slopes.influence[:, heard] / slopes.weights[heard] @ slopes.influence[:, heard].T
    wall = float(slopes.weights @ slopes.left**2) / _SLOPES * formal
    return np.asarray(moves.T @ moves * data.correlation[1] + wall)
