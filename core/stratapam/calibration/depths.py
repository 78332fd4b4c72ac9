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

# Wavelengths on either side of the given depth that are searched, and the step.
_REACH, _STEP = 3.0, 1 / 12
# These bound the cost: a depth is sharp after a few windows.
_MOST_WINDOWS, _MOST_CELLS, _STEPS, _MINIMA = 8, 48, 6, 4
# The best depth must beat every other minimum of the scan by this many nats.
DECISIVE = 10.0
# Wavelengths. A depth that is out by this costs its echo under 2 % of its energy.
_HARMLESS = 0.01


class _Heard(NamedTuple):
    """One window's strongest cells, and where its source is now taken to be."""

    window: Window
    position: Floats


class _Fit(NamedTuple):
    nats: float
    echoes: Multipath
    heard: list[_Heard]
    sigma: Floats


class Depths(NamedTuple):
    """The propagation at the refined depths, and the standard error of each that was determined."""

    echoes: Multipath
    sigma: tuple[float | None, ...]


def refined(echoes: Multipath, windows: list[Window], margin: float = DECISIVE) -> Depths:
    """Return the depths that win by `margin` nats, taking the speed and the array as they are."""
    heard = [_Heard(window, window.position) for window in strongest(windows, _MOST_WINDOWS)]
    for _ in range(_STEPS):
        heard = _step(echoes, heard, [], direct=True)[0]
    sure: list[int] = []
    sigma = np.zeros(0)
    # The stronger echo goes first, since it is the other's noise until it is modelled.
    first = [image.bounces.index(1) for image in echoes.images if sum(image.bounces) == 1]
    for side in first:
        starts = _scanned(echoes, heard, side)
        fits = [fit for shift in starts if (fit := _fitted(echoes, heard, [*sure, side], shift))]
        if (best := _decisive(fits, side, margin)) is not None:
            sure.append(side)
            _, echoes, heard, sigma = best
    errors = dict(zip((echoes.sides[side] for side in sure), sigma.tolist(), strict=True))
    return Depths(echoes, tuple(map(errors.get, echoes.problem.boundaries)))


def stated(result: Calibration, found: Depths, uncertainty: float) -> Calibration:
    """Return `result` with the depths that were `found`, at a speed of this `uncertainty`."""
    echoes, notes, moved = found.echoes, [], result.improved
    errors: list[float | None] = []
    for given, new, sigma in zip(
        result.boundaries, echoes.problem.boundaries, found.sigma, strict=True
    ):
        if sigma is None:
            notes.append(
                f"The boundary at z = {given.z:g} m was not moved: the echoes single out no depth "
                f"within {_REACH:g} wavelengths; give sources at other places, a wider band or a "
                "closer first guess."
            )
        else:
            moved |= abs(new.z - given.z) > max(3 * sigma, _HARMLESS * echoes.wavelength)
            # An echo tells a time, so its distance is no surer than the speed.
            distance = abs(new.z - echoes.elements[:, 2].mean())
            sigma = math.hypot(sigma, uncertainty * distance)
        errors.append(sigma)
    if moved:
        pairs = zip(result.boundaries, echoes.problem.boundaries, errors, strict=True)
        boundaries = tuple(given if sigma is None else new for given, new, sigma in pairs)
        result = replace(result, boundaries=boundaries, improved=True)
    elif len(notes) < len(errors):
        notes.append("No boundary was moved: the echoes agree with the depths as they were given.")
    return replace(
        result, sigma_boundaries=tuple(errors), undetermined=(*result.undetermined, *notes)
    )


def strongest(windows: list[Window], most: int) -> list[Window]:
    """Return up to `most` evenly spread windows, each with its strongest cells only."""
    kept = []
    for window in windows[:: -(-len(windows) // most)]:
        cells = np.argsort(np.linalg.norm(window.spectra, axis=1))[-_MOST_CELLS:]
        spectra, frequencies = window.spectra[cells], window.frequencies[cells]
        kept.append(replace(window, spectra=spectra, frequencies=frequencies))
    return kept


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
    total = sum(nats(window, real_paths(echoes, position)) for window, position in heard)
    return _Fit(total, echoes, heard, sigma)


def _decisive(fits: list[_Fit], side: int, margin: float) -> _Fit | None:
    """Return the best fit, unless one at another depth does nearly as well, or none was tried."""
    fits = sorted(fits, key=lambda fit: fit.nats)
    depths = [limits(fit.echoes.sides)[side] for fit in fits]
    for fit, z in zip(fits, depths, strict=True):
        if abs(z - depths[0]) > _STEP * fit.echoes.wavelength:
            return fits[0] if fit.nats - fits[0].nats > margin else None
    return fits[0] if fits and not margin else None


def nats(window: Window, paths: Paths) -> float:
    """Return -ln of the likelihood. A misfit repeats in every cell, so only the elements count."""
    return int(np.count_nonzero(window.live)) * math.log(max(unexplained(window, paths), 1e-5))


def unexplained(window: Window, paths: Paths) -> float:
    """Return the share of the window's energy that is left by a source with these paths."""
    g = paths.terms(window.frequencies).sum(axis=1, dtype=complex) * window.live
    explained = (np.abs(np.vecdot(g, window.spectra)) ** 2 / (np.vecdot(g, g).real + 1e-300)).sum()
    return 1 - float(explained / np.linalg.norm(window.spectra) ** 2)


def real_paths(echoes: Multipath, position: Floats) -> Paths:
    """Return the paths with a real source's pressures, since no shading is fitted here."""
    paths = echoes.paths_from(position)
    pressure = np.sqrt(echoes.direct.gain(position).mean(axis=0))
    return paths._replace(amplitude=paths.amplitude * pressure / np.abs(paths.amplitude[0]))


def by_depth(echoes: Multipath, paths: Paths, side: int) -> Floats:
    """Return ∂T/∂δ for the boundary on this `side`, shape (paths, elements)."""
    outward = 1 if side else -1
    bounces = np.array([[image.bounces[side]] for image in echoes.images])
    return np.asarray(2 * outward * bounces * np.abs(paths.slope[-1]))


def _scanned(echoes: Multipath, heard: list[_Heard], side: int) -> list[float]:
    """Return the moves of one boundary at which the fit has its deepest minima."""
    shifts = np.arange(-_REACH, _REACH + _STEP / 2, _STEP) * echoes.wavelength
    cost = np.zeros(len(shifts))
    for window, position in heard:
        paths = real_paths(echoes, position)
        rate = by_depth(echoes, paths, side)
        cost += [nats(window, paths._replace(time=paths.time + shift * rate)) for shift in shifts]
    minima = 1 + np.flatnonzero((cost[1:-1] <= cost[:-2]) & (cost[1:-1] <= cost[2:]))
    return [float(shifts[k]) for k in minima[np.argsort(cost[minima])][:_MINIMA]]


def _step(
    echoes: Multipath, heard: list[_Heard], sides: list[int], *, direct: bool = False
) -> tuple[list[_Heard], Floats, Floats]:
    """Return the sources after one step, the moves of the `sides` and their standard errors."""
    axes, count = len(heard[0].position), len(sides)
    size = count + axes * len(heard)
    normal, scores = np.zeros((size, size)), np.zeros((size, len(echoes.elements)))
    for k, (window, position) in enumerate(heard):
        paths = real_paths(echoes, position)
        free = (echoes.bounds[0] < echoes.bounds[1]) & (not window.beacon)
        rates = [
            *(by_depth(echoes, paths, s) for s in sides),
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
