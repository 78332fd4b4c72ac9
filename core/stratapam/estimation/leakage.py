"""Spectral leakage: each element's window holds a different stretch of a source's sound.

An element that hears the source τ after the others, through the window w, has in the bin ω

    d = g ∫ s(t) w(t + τ) exp(-iωt) dt.

That is a g only while w(t + τ) = w(t) wherever the signal s is not 0, as for a pulse inside a
rectangular window. Steady sound leaves a residual that would be taken for a second source, and a
tone between bins is put at the wrong range. So s is fitted too, as one value for each short step of
time, with a white Gaussian prior. Only the times at which the elements' windows differ are needed.
A rectangular window gains at its end what it loses at its start, and a bin cannot tell the two
apart, so only the difference s(t) - s(t + duration) at the start is fitted.
An echo is heard later still, so each path to each element has its own τ.
"""

import math

import numpy as np
from scipy.linalg import lapack

from stratapam.estimation.arrival import Arrival, Leakage
from stratapam.estimation.leakage_terms import many_paths, one_path
from stratapam.estimation.linear import inverse
from stratapam.estimation.smoothing import VARIANCE_NATS
from stratapam.estimation.time_window import TimeWindow
from stratapam.model.types import Floats, Phasors, Singles
from stratapam.propagation.multipath import Multipath
from stratapam.propagation.phasors import delays

# Steps of time in the inverse of the bandwidth. Three leave a few percent of the leakage.
OVERSAMPLING = 3
# It bounds the cost. Past it the times at which the windows differ least are left out.
MOST_TIMES = 160
_QUANTILES = np.array([0, 0.1, 0.3, 0.5, 0.7, 0.9, 1])
_AVERAGE = np.full((len(_QUANTILES), 1), 1 / len(_QUANTILES))
# A move whose curvature is under this share of another's is not fixed by the data.
_UNFIXED = 1e-9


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
    paths, lag = _paths(arrival)
    response = shading if arrival.aberration is None else shading * arrival.aberration.response
    paths = paths * response[..., None, :]
    lag = (lag if arrival.aberration is None else lag + arrival.aberration.delay).ravel()
    weights = np.vecdot(paths.T, paths.T).real.T.ravel().astype(np.float64) / len(paths)
    total = weights.sum()
    lag = lag - lag @ weights / total
    # Amplitudes must share one origin of time, which a propagation does not promise.
    common = np.vecdot(delays(frequencies, lag[: len(shading)]), paths[:, 0])
    turn = (common.conj() / (np.abs(common) + np.float32(1e-30)))[:, None]
    paths *= turn[:, None]
    green = paths[:, 0] if paths.shape[1] == 1 else paths.sum(axis=1)
    amplitudes = np.vecdot(green, spectra) / (np.vecdot(green, green).real + np.float32(1e-30))
    left = spectra - amplitudes[..., None] * green

    step = 1 / (OVERSAMPLING * (frequencies[-1] - frequencies[0] + 2 / window.duration))
    times, whole, folds = _times(window, _typical(lag, weights, paths.shape[1]), step)
    heard = window.mean(times, lag, step)
    mean = heard @ weights / total
    heard -= mean[:, None]
    transform = delays(frequencies - frequencies.mean(), times)
    colour = np.ones(len(frequencies), np.float32) if whitening is None else whitening
    transform *= colour[:, None]

    # The prior on s is white, with the power that the amplitudes show.
    sent = amplitudes / colour
    power = float(np.vdot(sent, sent).real) / (sent.size * window.energy / step) + 1e-60
    ridge = noise / (folds * power)
    prior = np.eye(len(times), dtype=complex) * ridge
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
            gradient=arrival.gradient, frequencies=frequencies,
        )  # fmt: skip
    else:
        slopes = arrival.steering[1:][arrival.free] * (response * turn)
        terms = many_paths(paths, amplitudes, left, transform=transform, heard=heard, slopes=slopes)
    normal, right = prior + terms.normal, known + terms.right
    hessian, score, cross = terms.hessian, terms.score, terms.cross

    factor, failed = lapack.zpotrf(normal)
    prior_factor, prior_failed = (
        lapack.zpotrf(prior) if whole else (np.eye(len(times)) * ridge**0.5, 0)
    )
    if failed or prior_failed:  # Only rounding is left to fit.
        return arrival.having(leakage=None), left
    signal = lapack.zpotrs(factor, right)[0]
    coupling = lapack.zpotrs(factor, cross.reshape(len(times), -1))[0].reshape(cross.shape)
    adjoint = cross.reshape(signal.size, -1).conj().T
    strict = inverse(hessian, _UNFIXED)
    loose = inverse(hessian - (adjoint @ coupling.reshape(signal.size, -1)).real, _UNFIXED)
    pull = score - (adjoint @ signal.ravel()).real
    gain = np.vdot(right, signal).real + pull @ loose @ pull - score @ strict @ score
    if whole:
        gain -= np.vdot(known, lapack.zpotrs(prior_factor, known)[0]).real
    volume = 2 * len(spectra) * np.log(factor.diagonal().real / prior_factor.diagonal().real).sum()
    # Saying that there is leakage at all takes as many nats as for an octave of aberration.
    nats = volume + VARIANCE_NATS
    if gain / noise < nats:
        return arrival.having(leakage=None), left

    move = loose @ pull
    signal -= coupling @ move
    waves = terms.waves(signal.astype(np.complex64))
    after = left - waves - terms.moved(move)
    removed = np.vdot(left, left).real - np.vdot(after, after).real - score @ strict @ score
    # tr(normal⁻¹ prior), from the factors.
    held = lapack.ztrtri(factor)[0]
    held = (prior_factor @ held if whole else ridge**0.5 * held).ravel("K")
    freedom = len(times) - np.vdot(held, held).real
    covariance = np.zeros((len(arrival.position),) * 2)
    covariance[arrival.free[:, None], arrival.free] = (loose - strict) / 2
    leakage = Leakage(
        waves=waves,
        covariance=covariance,
        complexity=float(nats + max(removed - gain, 0) / noise),
        freedom=float(2 * len(spectra) * freedom),
    )
    return arrival.moved(move).having(leakage=leakage), after


def _paths(arrival: Arrival) -> tuple[Phasors, Floats]:
    """Return the terms of g, shape (bins, paths, elements), and the travel time of each."""
    propagation = arrival.propagation
    if not isinstance(propagation, Multipath):
        return arrival.steering[0, :, None], arrival.time[None]
    paths = propagation.paths_from(arrival.position)
    scaled = paths._replace(amplitude=paths.amplitude / np.abs(paths.amplitude[0]).max())
    return scaled.terms(propagation.frequencies), paths.time


def _typical(lag: Floats, weights: Floats, paths: int) -> Floats:
    """Return the lags that are heard. Of many paths, each counts by its energy."""
    if paths == 1:
        return lag[weights > 0]
    order = np.argsort(lag)
    shares = np.cumsum(weights[order]) / weights.sum()
    return np.interp(np.linspace(0.005, 0.995, 100), shares, lag[order])


def _times(window: TimeWindow, lag: Floats, step: float) -> tuple[Floats, bool, int]:
    """Return the times to fit, whether no others are heard, and how many each stands for."""
    first, last = -float(lag.max()), window.duration - float(lag.min())
    times = first + step * np.arange(math.ceil((last - first) / step) + 1)
    if len(times) <= MOST_TIMES:
        return times, True, 1
    folded = window.rectangular and last - first + 2 * step < 2 * window.duration
    if folded:
        times = times[: math.ceil((last - window.duration - first) / step) + 2]
    typical = np.sort(lag)[np.rint(_QUANTILES * (len(lag) - 1)).astype(int)]
    spread = window.mean(times, typical, step)
    spread -= spread @ _AVERAGE
    spread = np.vecdot(spread, spread) / len(typical)
    chosen = np.argsort(-spread)[: min(MOST_TIMES, max(1, np.count_nonzero(spread > 1e-12)))]
    return times[np.sort(chosen)], False, 1 + folded
