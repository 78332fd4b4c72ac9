"""Refining the depths of boundaries from the echoes of sources.

A boundary that moves by δ moves each image, and so delays its path by δ ∂T/∂z ∂offset/∂δ. The
direct sound places each source whatever the depths are. Each depth is then scanned, because the fit
has a minimum in every half wavelength, and depths and sources are fitted together by Gauss-Newton.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stratapam.calibration.result import Calibration
from stratapam.calibration.windows import Window
from stratapam.errors import InputError
from stratapam.model.boundaries import limits
from stratapam.model.types import Floats
from stratapam.propagation.multipath import Multipath, Paths
from stratapam.propagation.protocol import Propagation

# Wavelengths on either side of the given depth that are searched, and the step.
_REACH, _STEP = 3.0, 1 / 12
# These bound the cost: a depth is sharp after a few windows.
_MOST_WINDOWS, _MOST_CELLS, _STEPS, _MINIMA = 8, 48, 6, 4
# The best depth must beat every other minimum of the scan by this many nats.
_DECISIVE = 10.0


class _Heard(NamedTuple):
    """One window's strongest cells, and where its source is now taken to be."""

    window: Window
    position: Floats


class _Fit(NamedTuple):
    nats: float
    echoes: Multipath
    heard: list[_Heard]
    sigma: Floats


def wanted(propagation: Propagation, names: set[str]) -> Multipath | None:
    """Return the propagation if its boundaries are to be fitted, or raise if they cannot be."""
    if "boundary" not in names:
        return None
    if not isinstance(propagation, Multipath):
        raise InputError("fit: got 'boundary', but the mapper has none; give it a first guess")
    if len(names) > 1:
        raise InputError("fit: give 'boundary' alone, once the speed and the array are calibrated")
    return propagation


def refined(result: Calibration, echoes: Multipath, windows: list[Window]) -> Calibration:
    """Return `result` with the depths that `windows` determine, and their standard errors."""
    given, heard = echoes.problem.boundaries, []
    for window in windows[:: -(-len(windows) // _MOST_WINDOWS)]:
        cells = np.argsort(np.linalg.norm(window.spectra, axis=1))[-_MOST_CELLS:]
        few = replace(window, spectra=window.spectra[cells], frequencies=window.frequencies[cells])
        heard.append(_Heard(few, window.position))
    for _ in range(_STEPS):
        heard = _step(echoes, heard, [], direct=True)[0]
    sure: list[int] = []
    sigma = np.zeros(0)
    # The stronger echo goes first, since it is the other's noise until it is modelled.
    first = [image.bounces.index(1) for image in echoes.images if sum(image.bounces) == 1]
    for side in first:
        starts = _scanned(echoes, heard, side)
        fits = [fit for shift in starts if (fit := _fitted(echoes, heard, [*sure, side], shift))]
        if (best := _decisive(fits, side)) is not None:
            sure.append(side)
            _, echoes, heard, sigma = best
    errors = dict(zip((echoes.sides[side] for side in sure), sigma.tolist(), strict=True))
    found = echoes.problem.boundaries
    notes = [
        f"the echoes do not single out a depth within {_REACH:g} wavelengths of the boundary at "
        f"z = {one.z:g} m: give sources at other places, a wider band or a closer first guess"
        for one, new in zip(given, found, strict=True)
        if new not in errors
    ]
    return replace(
        result, boundaries=found, sigma_boundaries=tuple(map(errors.get, found)),
        improved=result.improved or bool(sure), undetermined=(*result.undetermined, *notes),
    )  # fmt: skip


def _fitted(echoes: Multipath, heard: list[_Heard], sides: list[int], shift: float) -> _Fit | None:
    """Move the last of `sides`, and fit them all. Return None if one ends in the array."""
    shifts, sigma = np.append(np.zeros(len(sides) - 1), shift), np.zeros(0)
    for _ in range(_STEPS):
        moves = dict(zip((echoes.sides[side] for side in sides), shifts.tolist(), strict=True))
        found = tuple(replace(b, z=b.z + moves.get(b, 0.0)) for b in echoes.problem.boundaries)
        try:
            echoes = Multipath(replace(echoes.problem, boundaries=found), echoes.rays)
        except InputError:
            return None
        if len(sigma) and np.abs(shifts).max() < echoes.wavelength / 500:
            break
        heard, shifts, sigma = _step(echoes, heard, sides)
    nats = sum(_nats(window, _real_paths(echoes, position)) for window, position in heard)
    return _Fit(nats, echoes, heard, sigma)


def _decisive(fits: list[_Fit], side: int) -> _Fit | None:
    """Return the best fit, unless one at another depth does nearly as well, or none was tried."""
    fits = sorted(fits, key=lambda fit: fit.nats)
    depths = [limits(fit.echoes.sides)[side] for fit in fits]
    for fit, z in zip(fits, depths, strict=True):
        if abs(z - depths[0]) > _STEP * fit.echoes.wavelength:
            return fits[0] if fit.nats - fits[0].nats > _DECISIVE else None
    return None


def _nats(window: Window, paths: Paths) -> float:
    """Return -ln of the likelihood. A misfit repeats in every cell, so only the elements count."""
    g = paths.terms(window.frequencies).sum(axis=1, dtype=complex) * window.live
    explained = (np.abs(np.vecdot(g, window.spectra)) ** 2 / np.vecdot(g, g).real).sum()
    share = 1 - float(explained / np.linalg.norm(window.spectra) ** 2)
    return int(np.count_nonzero(window.live)) * math.log(max(share, 1e-5))


def _real_paths(echoes: Multipath, position: Floats) -> Paths:
    """Return the paths with a real source's pressures, since no shading is fitted here."""
    paths = echoes.paths_from(position)
    pressure = np.sqrt(echoes.direct.gain(position).mean(axis=0))
    return paths._replace(amplitude=paths.amplitude * pressure / np.abs(paths.amplitude[0]))


def _by_depth(echoes: Multipath, paths: Paths, side: int) -> Floats:
    """Return ∂T/∂δ for the boundary on this `side`, shape (paths, elements)."""
    outward = 1 if side else -1
    bounces = np.array([[image.bounces[side]] for image in echoes.images])
    return np.asarray(2 * outward * bounces * np.abs(paths.slope[-1]))


def _scanned(echoes: Multipath, heard: list[_Heard], side: int) -> list[float]:
    """Return the moves of one boundary at which the fit has its deepest minima."""
    shifts = np.arange(-_REACH, _REACH + _STEP / 2, _STEP) * echoes.wavelength
    nats = np.zeros(len(shifts))
    for window, position in heard:
        paths = _real_paths(echoes, position)
        rate = _by_depth(echoes, paths, side)
        nats += [_nats(window, paths._replace(time=paths.time + shift * rate)) for shift in shifts]
    minima = 1 + np.flatnonzero((nats[1:-1] <= nats[:-2]) & (nats[1:-1] <= nats[2:]))
    return [float(shifts[k]) for k in minima[np.argsort(nats[minima])][:_MINIMA]]


def _step(
    echoes: Multipath, heard: list[_Heard], sides: list[int], *, direct: bool = False
) -> tuple[list[_Heard], Floats, Floats]:
    """Return the sources after one step, the moves of the `sides` and their standard errors."""
    axes, count = len(heard[0].position), len(sides)
    size = count + axes * len(heard)
    normal, scores = np.zeros((size, size)), np.zeros((size, len(echoes.elements)))
    for k, (window, position) in enumerate(heard):
        paths = _real_paths(echoes, position)
        free = (echoes.bounds[0] < echoes.bounds[1]) & (not window.beacon)
        rates = [
            *(_by_depth(echoes, paths, s) for s in sides),
            *(paths.slope * free[:, None, None]),
        ]
        used = slice(1 if direct else None)
        terms = (paths.terms(window.frequencies)[:, used] * window.live).astype(complex)
        g = terms.sum(axis=1)
        power = np.vecdot(g, g).real
        amplitudes = np.vecdot(g, window.spectra) / power
        left = window.spectra - amplitudes[:, None] * g
        slopes = np.einsum("cpn,ipn->icn", terms, np.array(rates)[:, used])
        slopes -= (np.vecdot(g, slopes) / power)[..., None] * g
        slopes *= (-1j * math.tau * window.frequencies * amplitudes)[:, None]
        slopes /= (noise := np.sqrt(np.mean(np.abs(left) ** 2)) + 1e-30)
        own = np.r_[:count, count + k * axes : count + (k + 1) * axes]
        normal[np.ix_(own, own)] += np.einsum("icn,jcn->ij", slopes.conj(), slopes).real
        scores[own] += (slopes.conj() * left).real.sum(axis=1) / noise
    # Each element is one observation, as for a source's error bars.
    influence = np.linalg.pinv(normal, 1e-12, hermitian=True) @ scores
    step = influence.sum(axis=1)
    sigma = np.linalg.norm(influence[:count] - step[:count, None] / influence.shape[1], axis=1)
    moves = step[count:].reshape(-1, axes)
    moved = [
        one._replace(position=(one.position + move).clip(*echoes.bounds))
        for one, move in zip(heard, moves, strict=True)
    ]
    return moved, step[:count], sigma
