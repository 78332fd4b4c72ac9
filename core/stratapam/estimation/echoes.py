"""Echoes in a fitted model: those that were not modelled, and those that were but are not heard."""

import itertools
import math
from dataclasses import replace

import numpy as np
import scipy.special
from numpy.typing import NDArray

from stratapam.estimation.fit import Fit, Fitter
from stratapam.estimation.model import Data, Model
from stratapam.model.problem import map_coordinates
from stratapam.model.results import Source
from stratapam.model.types import Floats, Phasors
from stratapam.propagation.multipath import Multipath
from stratapam.propagation.phasors import delays
from stratapam.propagation.protocol import Propagation

# The chance that two independent sources pass for a source and its echo.
_FALSE_ALARM = 1e-4
# The squared coherence of a perfect echo that is half a window late, which is the longest lag that
# can be told from a lead.
_COHERENT = 0.25
# A path whose phase is out by a twentieth of a cycle leaves this share of its energy. A true echo
# that is a quarter of a window late leaves a sixteenth.
_MISPLACED = 0.1
# The wavelengths along z at which a fit is started again.
_RIPPLES = np.arange(-6, 7) / 5
# They are compared in the loudest bins, and fitted in all if a sample has this share of the peak.
_RIPPLE_BINS, _RIPPLE_SAMPLED = 12, 0.7
MISPLACED = (
    "the echoes are not as modelled, so a source may be misplaced or split in several: check each "
    "boundary's depth and what it is made of, and the sound speed, or leave the boundaries out"
)


def best_ripple(fit: Fit, spectra: Phasors, fitter: Fitter) -> Fit:
    """Return one source's fit on the highest of the nearby ripples that echoes give its peak.

    Paths that leave upward and downward interfere along z, every half wavelength or more. The
    ripples are so nearly equal that a search cannot rank them.
    """
    if not isinstance(echoes := fit.arrivals[0].propagation, Multipath):
        return fit
    fit, low, high = fitter(fit, spectra, 2), *echoes.bounds
    if low[-1] == high[-1]:
        return fit
    # The move that changes the fit least for a change of z: it follows a slanted peak.
    slant = fit.inverse[:-1, -2] / (fit.inverse[-2, -2] + 1e-300) * (low < high)
    (arrival,) = fit.arrivals
    positions = (arrival.position + np.outer(_RIPPLES * echoes.wavelength, slant)).clip(low, high)
    points = np.insert(positions, 1, 0, axis=1) if len(low) == 2 else positions
    bins = np.argsort(np.linalg.norm(fit.amplitudes[0], axis=0))[-_RIPPLE_BINS:]
    green = echoes.paths(points).green(echoes.frequencies[bins]) * fit.shading[0]
    beams = np.abs(np.vecdot(green, spectra[:, bins, None])) ** 2
    energy = (beams / (np.vecdot(green, green).real + 1e-30)).sum(axis=(0, 1))
    around = np.pad(energy, 1)
    others = np.flatnonzero((energy > around[:-2]) & (energy >= around[2:]) & (_RIPPLES != 0))
    others = others[energy[others] > _RIPPLE_SAMPLED * energy[_RIPPLES == 0]]
    tried = [fit]
    for position in positions[others[np.argsort(-energy[others])[:3]]]:
        start = arrival.at(np.append(position, arrival.parameters[-1]))
        tried.append(fitter([start], spectra, 2))
    return min(tried, key=lambda one: one.cost)


def marked(
    data: Data, propagation: Propagation, model: Model | None, sources: list[Source],
    arrivals: list[int | None],
) -> tuple[list[Source], list[int]]:  # fmt: skip
    """Mark each source that is a later copy of another, and rank it after that one.

    `arrivals` are their indices in `model`, or None for clouds. Returns them, and their new order.
    """
    indices = range(len(sources))
    if len(sources) < 2 or isinstance(propagation, Multipath):
        return sources, list(indices)
    pairs = zip(arrivals, sources, strict=True)
    signals = [
        None if model is None or k is None or _size(s) else model.signal(k) for k, s in pairs
    ]
    lags = np.zeros((len(sources),) * 2)
    for i, j in itertools.combinations(indices, 2):
        if (
            model is not None
            and (first := signals[i]) is not None
            and (second := signals[j]) is not None
        ):
            lags[i, j], lags[j, i] = _lags(model, first, second)
        else:
            lags[i, j] = _image_lag(data, propagation, sources[i], sources[j])
            lags[j, i] = _image_lag(data, propagation, sources[j], sources[i])
    # An echo belongs to the earliest of its copies, which is itself no echo.
    lags[lags.any(axis=0)] = 0
    original: dict[int, int] = {j: int(lags[:, j].argmax()) for j in indices if lags[:, j].any()}
    order = sorted(indices, key=lambda j: (max(j, original.get(j, 0)), j in original))
    found = [
        replace(sources[j], echo_of=order.index(original[j])) if j in original else sources[j]
        for j in order
    ]
    return found, order


def _size(source: Source) -> float:
    return math.hypot(source.extent_x, source.extent_y, source.extent_z)


def _times(propagation: Propagation, source: Source, across: float = 0.0) -> Floats:
    point, (low, high) = np.array([[source.x + across, source.y, source.z]]), propagation.bounds
    return propagation.travel_time(map_coordinates(point, len(low))[0].clip(low, high))


def _image_lag(data: Data, propagation: Propagation, first: Source, second: Source) -> float:
    """Return the seconds by which `second` follows `first` as its mirror image, or else 0.

    A mirror turns a cloud's depths around, so its echo is no copy: each part has its own lag. But
    an image emits when its source does. So the squared correlation of what both emit is averaged
    over the lags around 0 and over beams along x, and has a gamma distribution for independent
    sources. Only phases are used, so a tone counts for no more than its bins.
    """
    frequencies, duration = propagation.frequencies, data.window.duration
    speed, width = propagation.wavelength * frequencies[-1], np.ptp(frequencies) + 1 / duration
    later = _times(propagation, second)
    lag = later - _times(propagation, first)
    reach = 1.5 * (_size(first) + _size(second)) / speed + 0.5 / width
    # Each beam also hears the other source, at `lag`.
    if lag.min() < 2 * reach + 2 / width or lag.max() > duration / 2:
        return 0.0
    # Beams are independent once they are a beam's width apart.
    spread = max(first.extent_x, second.extent_x)
    beam = speed**2 * later.mean() / (frequencies[0] * np.ptp(propagation.elements[:, 0]) + 1e-30)
    step, means, bins = max(beam, spread / 2), [], 1
    for across in step * np.arange(-int(1.5 * spread / step), int(1.5 * spread / step) + 1):
        times = np.array([_times(propagation, one, across) for one in (first, second)])
        wavefronts = delays(frequencies, times).swapaxes(0, 1)
        sent, echoed = np.vecdot(wavefronts[:, None], data.spectra).astype(complex)
        cross = (echoed * sent.conj()).sum(axis=0)
        cross, bins = cross / (np.abs(cross) + 1e-300), max(int(np.count_nonzero(cross)), 1)
        power = _correlation(data, frequencies, cross)[0] / bins
        steps = int(reach / duration * len(power))
        means.append(power[np.arange(-steps, steps + 1)].mean())
    freedom = len(means) * max(2 * reach * bins / duration / data.correlation[1], 1)
    least = scipy.special.gammainccinv(freedom, _FALSE_ALARM) / freedom
    return float(lag.mean()) if np.mean(means) > least else 0.0


def _lags(model: Model, first: Phasors, second: Phasors) -> list[float]:
    """Return the seconds by which `second` follows `first` as a copy, or else 0; and the reverse.

    A comb of tones has equal peaks at leads and lags, so it is not judged.
    """
    power, least = _copy_test(model, first, second)
    lags, half = [0.0, 0.0], len(power) // 2
    if power.max() > least:
        for k, own in enumerate((power, np.roll(power[::-1], 1))):
            lag = int(own[:half].argmax())
            if own[lag] > max(least, 2 * own[half:].max(), 2 * own[0]):
                lags[k] = lag * model.data.window.duration / len(own)
    return lags


def _copy_test(model: Model, first: Phasors, second: Phasors) -> tuple[Floats, float]:
    """Return two signals' squared cross-correlation, and the least that shows one to be a copy.

    With the cross-spectrum c, |Σ c exp(iωτ)|² / Σ |c|² is exponential at each lag τ for independent
    sources. It cannot exceed the number of bins that they share, so a tone never passes.
    """
    cross = (second * first.conj().astype(complex)).sum(axis=0)
    power, chance = _correlation(model.data, model.fit.arrivals[0].propagation.frequencies, cross)
    whole = (float(np.linalg.norm(first)) * float(np.linalg.norm(second))) ** 2
    return power, max(chance * float(np.vdot(cross, cross).real), _COHERENT * whole)


def _correlation(
    data: Data, frequencies: Floats, cross: NDArray[np.complex128]
) -> tuple[Floats, float]:
    """Return |Σ `cross` exp(iωτ)|² at each lag, and how many times its mean chance may reach."""
    bins = np.round((frequencies - frequencies[0]) * data.window.duration).astype(np.int64)
    padded = np.zeros(4 * (bins[-1] + 1), complex)
    padded[bins] = cross
    power = np.abs(np.fft.ifft(padded, norm="forward")) ** 2
    return power, data.correlation[1] * math.log(len(power) / _FALSE_ALARM)


def unheard(model: Model, chosen: list[int]) -> tuple[str, ...]:
    """Warn if the strongest source's paths are not as modelled, or another source is its copy.

    What the modelled wavefront leaves along its first paths then carries the source's own signal.
    Other arrivals may have been fitted to that, so it is looked for with them left in as well,
    where it has to stand out from what independent sources would give.
    """
    if not chosen:
        return ()
    fit, k = model.fit, chosen[0]
    if not isinstance(echoes := fit.arrivals[k].propagation, Multipath):
        return ()
    signal = model.signal(k)
    for other in (model.signal(j) for j in chosen[1:]):
        power, least = _copy_test(model, signal, other)
        if power.max() > least:
            return (MISPLACED,)
    terms = echoes.paths_from(fit.arrivals[k].position).terms(echoes.frequencies) * fit.shading[k]
    ideal = terms.sum(axis=1, dtype=complex)
    first = terms[:, [sum(image.bounces) <= 1 for image in echoes.images]].swapaxes(0, 1)
    noise = model.noise * max(model.data.ambient.typical, 1)
    for alone, heard in ((True, fit.residual + fit.wave(k)), (False, model.data.spectra)):
        amplitudes = np.vecdot(ideal, heard) / (np.vecdot(ideal, ideal).real + 1e-300)
        left = heard - amplitudes[..., None] * ideal
        for term in first:
            own = (np.abs(amplitudes) ** 2 * np.vecdot(term, term).real).sum() + 1e-300
            cross = (amplitudes.conj() * np.vecdot(term, left)).sum(axis=0)
            power, chance = _correlation(model.data, echoes.frequencies, cross)
            spread = noise if alone else max(np.vdot(cross, cross).real / own, noise)
            least = max(_MISPLACED * own, chance * spread, model.data.exactness * fit.strengths[k])
            if power.max() / own > least:
                return (MISPLACED,)
    return ()
