"""The covariance of sub-array beams that are focused on a point.

Each beam is y = Σ g* d / Σ |g|² over its elements, so a source at the focus gives every beam the
same value, in every bin and for any geometry. Bins and snapshots are then samples of one covariance
R = Σ y yᴴ. It is scaled so that such a source fills R with its value in the conventional map.
"""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from stratapam.beamforming.capon import kernels
from stratapam.beamforming.delay_and_sum.tabled import in_lanes
from stratapam.beamforming.delay_and_sum.tiles import halves
from stratapam.beamforming.shifted import Frame, ShiftedPropagation
from stratapam.kernels import workers
from stratapam.kernels.lanes import LANES, WIDTH, aligned
from stratapam.model.problem import Problem, map_coordinates
from stratapam.model.types import Floats, Indices, Mask, Phasors, Singles
from stratapam.propagation.paths import SinglePath
from stratapam.propagation.protocol import Propagation
from stratapam.propagation.rays import look_up
from stratapam.propagation.stratified import Stratified

# Paths that one thread traces at once.
_BATCH = 2**14

Rays = Callable[[Floats, Indices], Floats]
"""Points (m, 3) and chosen elements to what `SinglePath.trace` returns."""


class Subarrays(NamedTuple):
    """Compact groups of live elements: group i is order[edges[i] : edges[i + 1]].

    They are a `chain` if they follow one another evenly, as on a line or an arc.
    """

    order: Indices
    edges: Indices
    chain: bool

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Sum over each group, along a last axis that is in `order`."""
        return np.add.reduceat(values, self.edges[:-1], axis=-1)


def subarrays(elements: Floats, live: Mask, most: int) -> Subarrays:
    """Halve the live elements into at most `most` groups. Along a line they come in order."""
    groups = [np.flatnonzero(live)]
    for _ in range(most.bit_length() - 1):
        groups = [half for group in groups for half in halves(elements, group)]
    links = np.diff([elements[group].mean(axis=0) for group in groups], axis=0)
    bends = np.linalg.norm(np.diff(links, axis=0), axis=1)
    chain = bool((bends < 0.75 * np.linalg.norm(links[1:], axis=1)).all())
    return Subarrays(np.concatenate(groups), np.cumsum([0, *map(len, groups)]), chain)


class Focused(NamedTuple):
    """What the beams hold at some foci.

    Attributes:
        covariance: R, shape (foci, beams, beams).
        slopes: The cycles by which a beam's phase turns for each metre that a source lies from
            the focus, at the window's mean frequency, shape (foci, beams, axes).
    """

    covariance: Phasors
    slopes: Singles


class Beams:
    """Focuses one window's `spectra`, of shape (snapshots, bins, elements).

    Args:
        power: Of each bin, shape (bins,).
    """

    def __init__(
        self, problem: Problem, propagation: Propagation, groups: Subarrays, spectra: Phasors,
        power: Floats,
    ) -> None:  # fmt: skip
        self._problem, self._propagation, self._groups = problem, propagation, groups
        self._spectra, self._shares = spectra.take(groups.order, axis=2), power / power.sum()
        self._frequency = float(self._shares @ problem.frequencies)
        taper = problem.taper[groups.order] + 1e-9
        self._taper, self._rays = taper / taper.sum(), rays_of(propagation)

    def __call__(self, points: Floats) -> Focused:
        """Focus on `points` of shape (m, 3)."""
        beams, axes = len(self._groups.edges) - 1, len(self._problem.axes)
        out = Focused(
            np.empty((len(points), beams, beams), np.complex64),
            np.empty((len(points), beams, axes), np.float32),
        )
        focus = partial(self._by_rays, self._rays, self._cells) if self._rays else self._by_fields

        def work(first: int, end: int) -> None:
            focus(points[first:end], out.covariance[first:end], out.slopes[first:end])

        workers.share(work, len(points), math.ceil(len(points) * len(self._taper) / _BATCH))
        out.slopes[...] -= out.slopes.mean(axis=1, keepdims=True)
        return out

    def curvature(self, point: Floats) -> Floats:
        """Return Λ along each axis in 1/m²; see `propagation.ambiguity`."""
        position = map_coordinates(point[None], len(self._problem.axes))[0]
        g, *slopes = self._propagation.steer(position).take(self._groups.order, axis=2)
        energy = np.vecdot(g, g).real + 1e-30
        rates = [np.vecdot(s, s).real - np.abs(np.vecdot(g, s)) ** 2 / energy for s in slopes]
        return np.asarray(np.maximum(np.array(rates) / energy @ self._shares, 1e-30))

    @cached_property
    def _cells(self) -> tuple[Singles, Singles]:
        """The frequency and the data of each cell, as `kernels.covariances` takes them."""
        return in_lanes(self._spectra, self._problem.frequencies)

    def _by_rays(
        self, rays: Rays, cells: tuple[Singles, Singles], points: Floats, covariance: Phasors,
        slopes: Singles,
    ) -> None:  # fmt: skip
        problem, groups = self._problem, self._groups
        found = rays(points, groups.order)
        # A real source's pattern of sizes, since even 3 % of error in it would cancel the source.
        size = found[5 if problem.spreading == "spherical" else 4]
        if problem.absorption is not None:
            loss = problem.absorption.nepers_per_m(np.array([self._frequency]))[0]
            distance = np.linalg.norm(points[:, None] - problem.elements[groups.order], axis=-1)
            size = size * np.exp(-loss * (distance - distance.min(axis=1, keepdims=True)))
        size = np.maximum(size / (size.max(axis=1, keepdims=True) + 1e-300), 1e-3)
        square = size**2
        energy = groups.sums(square)
        paths = np.empty((*size.shape, 2), np.float32)
        paths[..., 0] = found[0] - found[0, :, :1]
        scale = np.sqrt(square @ self._taper)[:, None] / energy
        paths[..., 1] = size * scale.repeat(np.diff(groups.edges), axis=1)
        work = aligned((energy.shape[1] * len(cells[0]) // LANES + 1) * WIDTH)
        kernels.covariances(paths, groups.edges, *cells, work, covariance)
        gradient = groups.sums(found[1 : 4 : 4 - len(problem.axes)] * square) / energy
        slopes[:] = -self._frequency * gradient.transpose(1, 2, 0)

    def _by_fields(self, points: Floats, covariance: Phasors, slopes: Singles) -> None:
        groups, taper = self._groups, self._taper.astype(np.float32)
        for i, position in enumerate(map_coordinates(points, len(self._problem.axes))):
            fields = self._propagation.steer(position).take(groups.order, axis=2)
            g = fields[0].conj()
            square = g.real**2 + g.imag**2
            energy = groups.sums(square)
            energy += 1e-6 * energy.max() + 1e-30
            beams = groups.sums(g * self._spectra) * (np.sqrt(square @ taper)[:, None] / energy)
            beams = beams.reshape(-1, beams.shape[-1])
            covariance[i] = beams.T @ beams.conj()
            rates = groups.sums((g * fields[1:]).imag) / energy
            slopes[i] = (self._shares @ rates).T / math.tau


def rays_of(propagation: Propagation) -> Rays | None:
    """Return how to trace many points at once, if sound takes one path to each element."""
    if isinstance(propagation, SinglePath):
        return propagation.trace
    if isinstance(propagation, Stratified):
        return partial(_level_rays, propagation, Frame(0.0, 1))
    if isinstance(propagation, ShiftedPropagation) and isinstance(propagation.inner, Stratified):
        return partial(_level_rays, propagation.inner, propagation.frame)
    return None


def _level_rays(rays: Stratified, frame: Frame, points: Floats, chosen: Indices) -> Floats:
    out = np.empty((6, len(points), len(chosen)))
    out[1:3] = points.T[:2, :, None] - rays.elements[chosen].T[:2, None]
    distance = np.sqrt(out[1] ** 2 + out[2] ** 2)
    depth = np.maximum(frame.local(points)[:, 2:], rays.table.depths[0])
    found = look_up(rays.table, distance, depth)
    out[1:3] *= found[1] / (distance + 1e-300)
    out[0], out[3], out[4:] = found[0], frame.sign * found[2], found[3:]
    return out
