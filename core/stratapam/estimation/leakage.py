"""Spectral leakage: each element's window holds a different stretch of a source's sound.

An element that hears the source τ after the others, through the window w, has in the bin ω

    d = g ∫ s(t) w(t + τ) exp(-iωt) dt.

That is a g only while w(t + τ) = w(t) wherever the signal s is not 0, as for a pulse inside a
rectangular window. Steady sound leaves a residual that would be taken for a second source, and a
tone between bins is put at the wrong range. So s is fitted too, as one value for each short step of
time, with a white Gaussian prior. Only the times at which the elements' windows differ are needed.
An echo is heard later still, so each path to each element has its own τ.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg

from stratapam.estimation.arrival import Arrival, Leakage, delay_gradient
from stratapam.estimation.leakage_terms import many_paths, one_path
from stratapam.model.types import Floats, Phasors, Singles
from stratapam.propagation.multipath import Multipath
from stratapam.propagation.phasors import delayed

# Steps of time in the inverse of the bandwidth. Three leave a few percent of the leakage.
_OVERSAMPLING = 3
# It bounds the cost. Past it the times at which the windows differ least are left out.
_MOST_TIMES = 160
_QUANTILES = np.array([0, 0.1, 0.3, 0.5, 0.7, 0.9, 1])


@dataclass(frozen=True, eq=False)
class TimeWindow:
    """The weights w that a snapshot's samples were given, and its length in seconds."""

    weights: Floats
    duration: float

    def mean(self, times: Floats, step: float) -> Floats:
        """Return the mean of w over `step` seconds around each of `times`."""
        edges, integral = self._integral
        after, before = (np.interp(times + side * step / 2, edges, integral) for side in (1, -1))
        return np.asarray((after - before) / step)

    @cached_property
    def _integral(self) -> tuple[Floats, Floats]:
        period = self.duration / len(self.weights)
        edges = (np.arange(len(self.weights) + 1) - 0.5) * period
        return edges, np.append(0, np.cumsum(self.weights)) * period / self.weights.max()


def leaking(
    arrival: Arrival, spectra: Phasors, shading: Singles, window: TimeWindow, *,
    whitening: Singles | None, noise: float,
) -> tuple[Arrival, Phasors]:  # fmt: skip
    """Return `arrival` with the leakage that `spectra` bear out, if any, and what it leaves.

    Leakage looks much like a change of range, so the source moves in the same step.

    Args:
        spectra: With the other arrivals taken out.
        whitening: The factor that each bin was multiplied by.
        noise: The variance in one element's bin.
    """
    frequencies = arrival.propagation.frequencies
    steering = arrival.propagation.steer(arrival.position)
    paths, lag = _paths(arrival, steering[0])
    response = shading if arrival.aberration is None else shading * arrival.aberration.response
    paths = paths * response[..., None, :]
    lag = (lag if arrival.aberration is None else lag + arrival.aberration.delay).ravel()
    weights = (paths.real**2 + paths.imag**2).mean(axis=0, dtype=np.float64).ravel()
    total = weights.sum()
    lag = lag - lag @ weights / total
    # Amplitudes must share one origin of time, which a propagation does not promise.
    common = np.vecdot(delayed(frequencies[:, None] * lag[: len(shading)], np.ones(1)), paths[:, 0])
    turn = (common.conj() / (np.abs(common) + np.float32(1e-30)))[:, None]
    paths *= turn[:, None]
    green = paths.sum(axis=1)
    amplitudes = np.vecdot(green, spectra) / (np.vecdot(green, green).real + np.float32(1e-30))
    left = spectra - amplitudes[..., None] * green

    step = 1 / (_OVERSAMPLING * (np.ptp(frequencies) + 2 / window.duration))
    times, whole = _times(window, _typical(lag, weights, paths.shape[1]), step)
    heard = window.mean(times[:, None] + lag, step)
    mean = heard @ weights / total
    heard -= mean[:, None]
    transform = delayed(np.outer(frequencies - frequencies.mean(), times), np.ones(1))
    colour = np.ones(len(frequencies), np.float32) if whitening is None else whitening
    transform *= colour[:, None]

    # The prior on s is white, with the power that the amplitudes show.
    energy = (window.weights**2).mean() / window.weights.max() ** 2 * window.duration / step
    power = float(np.mean(np.abs(amplitudes / colour) ** 2, dtype=np.float64)) / energy + 1e-60
    prior = np.eye(len(times), dtype=complex) * (noise / power)
    known = np.zeros((len(times), len(spectra)), complex)
    if whole:
        # With all of s in hand, the amplitudes are its transform too.
        prior += (
            total * (transform.conj().T @ transform).astype(np.complex128) * np.outer(mean, mean)
        )
        known = total * mean[:, None] * (amplitudes @ transform.conj()).T
    if paths.shape[1] == 1:
        terms = one_path(
            green, amplitudes, left, transform=transform, heard=heard, weights=weights,
            gradient=delay_gradient(steering, frequencies)[arrival.free], frequencies=frequencies,
        )  # fmt: skip
    else:
        slopes = steering[1:][arrival.free] * (response * turn)
        terms = many_paths(paths, amplitudes, left, transform=transform, heard=heard, slopes=slopes)
    normal, right = prior + terms.normal, known + terms.right
    hessian, score, cross = terms.hessian, terms.score, terms.cross

    try:
        factor, prior_factor = scipy.linalg.cho_factor(normal), scipy.linalg.cho_factor(prior)
    except np.linalg.LinAlgError:  # Only rounding is left to fit.
        return replace(arrival, leakage=None), left
    signal = scipy.linalg.cho_solve(factor, right)
    coupling = scipy.linalg.cho_solve(factor, cross.reshape(len(times), -1)).reshape(cross.shape)
    strict = _inverse(hessian)
    loose = _inverse(hessian - np.einsum("msi,msj->ij", cross.conj(), coupling).real)
    pull = score - np.einsum("msi,ms->i", cross.conj(), signal).real
    gain = np.vdot(right, signal).real + pull @ loose @ pull - score @ strict @ score
    gain -= np.vdot(known, scipy.linalg.cho_solve(prior_factor, known)).real
    volume = (
        2 * len(spectra) * np.log(np.diag(factor[0]).real / np.diag(prior_factor[0]).real).sum()
    )
    # The nats that it takes to say that there is leakage at all, as for an octave of aberration.
    if gain / noise < volume + 3.5:
        return replace(arrival, leakage=None), left

    move = loose @ pull
    signal -= coupling @ move
    waves = terms.waves(signal.astype(np.complex64))
    after = left - waves - terms.moved(move)
    removed = np.vdot(left, left).real - np.vdot(after, after).real - score @ strict @ score
    freedom = len(times) - np.trace(scipy.linalg.cho_solve(factor, prior)).real
    covariance = np.zeros((len(arrival.position),) * 2)
    covariance[np.ix_(arrival.free, arrival.free)] = (loose - strict) / 2
    leakage = Leakage(
        waves=waves,
        covariance=covariance,
        complexity=float(volume + 3.5 + max(removed - gain, 0) / noise),
        freedom=float(2 * len(spectra) * freedom),
    )
    return replace(arrival.moved(move), leakage=leakage), after


def _paths(arrival: Arrival, green: Phasors) -> tuple[Phasors, Floats]:
    """Return the terms of `green`, shape (bins, paths, elements), and the travel time of each."""
    propagation = arrival.propagation
    if not isinstance(propagation, Multipath):
        return green[:, None], propagation.travel_time(arrival.position)[None]
    paths = propagation.paths_from(arrival.position)
    unit = np.float32(np.abs(paths.amplitude[0]).max())
    return paths.terms(propagation.frequencies) / unit, paths.time


def _typical(lag: Floats, weights: Floats, paths: int) -> Floats:
    """Return the lags that are heard. Of many paths, each counts by its energy."""
    if paths == 1:
        return lag[weights > 0]
    order = np.argsort(lag)
    shares = np.cumsum(weights[order]) / weights.sum()
    return np.interp(np.linspace(0.005, 0.995, 100), shares, lag[order])


def _times(window: TimeWindow, lag: Floats, step: float) -> tuple[Floats, bool]:
    """Return the times at which to fit the signal, and whether they are all that are heard."""
    first, last = -float(lag.max()), window.duration - float(lag.min())
    times = first + step * np.arange(math.ceil((last - first) / step) + 1)
    if len(times) <= _MOST_TIMES:
        return times, True
    typical = np.sort(lag)[np.rint(_QUANTILES * (len(lag) - 1)).astype(int)]
    spread = window.mean(times[:, None] + typical, step)
    spread = spread.var(axis=1)
    chosen = np.argsort(-spread)[: min(_MOST_TIMES, max(1, np.count_nonzero(spread > 1e-12)))]
    return times[np.sort(chosen)], False


def _inverse(matrix: Floats) -> Floats:
    """Invert a curvature whose coordinates have any units, leaving out what it does not fix."""
    scale = np.sqrt(np.abs(np.diag(matrix))) + 1e-150
    scales = np.outer(scale, scale)
    values, axes = np.linalg.eigh(matrix / scales)
    fixed = np.abs(values) > 1e-9 * np.abs(values).max(initial=0)
    return np.asarray((axes[:, fixed] / values[fixed]) @ axes[:, fixed].T / scales)
