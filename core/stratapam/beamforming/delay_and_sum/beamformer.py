"""The map and the search for any array, with any `SinglePath` propagation."""

import math
from collections.abc import Iterator
from functools import lru_cache, partial

import numpy as np

from stratapam.beamforming.delay_and_sum import focusing
from stratapam.beamforming.delay_and_sum.sampling import Stencils, interpolated
from stratapam.beamforming.delay_and_sum.tabled import in_lanes
from stratapam.beamforming.delay_and_sum.tiles import Plan, Planner
from stratapam.beamforming.protocol import KEPT_MASKS, MemoryCheck, Parts, Pending
from stratapam.kernels import workers
from stratapam.kernels.lanes import LANES, WIDTH, aligned
from stratapam.model.problem import Problem, grid_points
from stratapam.model.types import Floats, Indices, Mask, Phasors, Singles
from stratapam.propagation.ambiguity import Curvature
from stratapam.propagation.paths import SinglePath

# Paths that are traced at once.
_BATCH = 2**16
# The calibration is smooth, so it is found from this many paths and bins, and interpolated.
_CALIBRATION_PATHS, _CALIBRATION_BINS = 2**19, 8
# Less work than this, in terms of eight cells, is done sooner than another thread wakes.
_SHARED_TERMS = 2**16
# A volume is refused without planning it all if its first tiles, though they were this many times
# larger than the rest, would take it past the limit. A sixteenth of it tells more closely.
_SAMPLE_TILES, _UNEVEN, _UNEVEN_SIXTEENTH = 8, 8, 2


def build(paths: SinglePath, curvature: Curvature, check: MemoryCheck) -> Parts:
    """Return the parts that map and search with `paths`."""
    problem, planner = paths.problem, Planner(paths)
    searched = curvature.search_axes(problem.extent)
    check(nbytes := paths.nbytes + grid_bytes(problem, curvature))
    plans: list[list[Plan]] = [[], []]
    for found, axes in zip(plans, (problem.axes, searched), strict=True):
        size, covered, before = math.prod(map(len, axes)), 0, nbytes
        for plan in planner.plans(_solid(axes), thinned=axes is problem.axes):
            found.append(plan)
            covered += math.prod(part.stop - part.start for part in plan.where)
            check(nbytes := nbytes + plan.nbytes)
            if len(axes) == 3 and len(found) >= _SAMPLE_TILES:
                sampled = 16 * covered >= size and len(found) >= 2 * _SAMPLE_TILES
                margin = _UNEVEN_SIXTEENTH if sampled else _UNEVEN
                check(before + (nbytes - before) * size // (covered * margin))
    beamformer = DelayAndSum(paths, _Focus(planner, plans[0], problem.axes, problem.taper))
    focus = _Focus(planner, plans[1], searched, np.ones(len(paths.elements)))
    search = DelayAndSumSearch(focus, searched, problem.extent, curvature.resels())
    return Parts(paths, beamformer, search, nbytes)


def grid_bytes(problem: Problem, curvature: Curvature) -> int:
    """Return the memory that goes with each point of the map and the search, before any table."""
    points = problem.pixels + math.prod(map(len, curvature.search_axes(problem.extent)))
    return 4 * (2 + 2 * KEPT_MASKS) * points


class DelayAndSum:
    """A `Beamformer` that sums over the elements, tile by tile."""

    def __init__(self, paths: SinglePath, focus: "_Focus") -> None:
        self._focus, self._taper = focus, paths.problem.taper
        self._calibration = lru_cache(KEPT_MASKS)(partial(_calibration, paths))

    def image(self, spectra: Phasors, live: Mask, factor: float) -> Pending:
        """Start the normalised map, times `factor`."""
        return self._focus.start(spectra, live, factor / (float(self._taper @ live) or 1.0))

    def calibration(self, live: Mask) -> Singles:
        """Return what turns the map into a source's mean square pressure at 1 m."""
        return self._calibration(live.tobytes())


class DelayAndSumSearch:
    """A `SearchSpace` that sums over the elements, tile by tile."""

    def __init__(
        self, focus: "_Focus", axes: tuple[Floats, ...], bounds: Floats, resels: Floats
    ) -> None:
        self._focus, self.axes, self.bounds, self.resels = focus, axes, bounds, resels

    def scan(self, spectra: Phasors, live: Mask) -> Singles:
        """Return the energy that a source explains, on `axes`."""
        return self._focus.start(spectra, live, 1.0)()


class _Focus:
    """Forms Σ_cells |Σ w g* d|² / Σ w |g|² on `axes`."""

    def __init__(
        self, planner: Planner, plans: list[Plan], axes: tuple[Floats, ...], taper: Floats
    ) -> None:
        self._order, self._taper = planner.order, taper[planner.order].astype(np.float32)
        self._frequencies = planner.paths.frequencies
        self._shape = [len(axis) for axis in reversed(axes)]
        # The dearest go first, so that the threads finish together.
        plans = sorted(plans, key=lambda plan: -plan.cost)
        self._tiles = [_Tile(planner.paths, planner.order, plan) for plan in plans]
        self._terms = sum(sum(plan.terms) for plan in plans)
        self._gains = lru_cache(KEPT_MASKS)(partial(_gains, self._tiles, self._taper))

    def start(self, spectra: Phasors, live: Mask, factor: float) -> Pending:
        gains, out = self._gains(live[self._order].tobytes()), np.empty(self._shape, np.float32)
        solid = out.reshape(len(out), -1, out.shape[-1])
        frequencies, data = in_lanes(spectra[..., self._order] * self._taper, self._frequencies)

        def work(index: int, _: int) -> None:
            tile = self._tiles[index]
            power = tile.power(frequencies, data) * gains[index] * np.float32(factor)
            np.maximum(interpolated(power, tile.to_pixels), 0, out=solid[tile.where[::-1]])

        alone = self._terms * len(frequencies) < _SHARED_TERMS * LANES
        loop = workers.ParallelFor(work, len(self._tiles), len(self._tiles), alone=alone)

        def finish() -> Singles:
            loop.finish()
            return out

        return finish


class _Tile:
    """The tables of one `Plan`; `focusing` gives their shapes."""

    def __init__(self, paths: SinglePath, order: Indices, plan: Plan) -> None:
        self.where, self._subarrays = plan.where, plan.subarrays
        self.to_pixels, self._to_nodes = _matrices(plan.intensity), _matrices(plan.beams)
        self._shape = [len(stencils.nodes) for stencils in reversed(plan.intensity)]
        x, y, z = plan.beams
        self._coarse = len(z.nodes), len(y.nodes), len(x.nodes)
        points = grid_points([x.nodes, y.nodes, z.nodes])
        self._paths = np.empty((len(points), len(order), 2), np.float32)
        centres = np.zeros(len(order), np.int64)
        if plan.subarrays:
            centres = np.argsort(order)[plan.subarrays.centres].repeat(
                np.diff(plan.subarrays.edges)
            )
        # Only differences of time are kept, so that single precision holds them.
        for some, time, amplitude in _traced(paths, points, order):
            self._paths[some, :, 0] = time - time[:, centres]
            self._paths[some, :, 1] = amplitude * paths.wavelength ** (
                len(paths.problem.axes) / 2 - 0.5
            )
        if not plan.subarrays:
            return
        nodes = grid_points([stencils.nodes for stencils in plan.intensity])
        delays = np.empty((len(nodes), len(plan.subarrays.centres)), np.float32)
        for some, time, _ in _traced(paths, nodes, plan.subarrays.centres):
            delays[some] = time - time[:, :1]
        count = len(z.first) * len(y.first)
        weights = np.pad(x.weights, ((0, 0), (0, focusing.TAPS - x.weights.shape[1])))
        stencils = (x.first, weights), (y.first, y.weights), (z.first, z.weights)
        self._second = delays.reshape(count, len(x.first), -1), stencils

    def power(self, frequencies: Singles, data: Singles) -> Singles:
        """Return Σ_cells |Σ g* d|² at the nodes, indexed (z, y, x)."""
        out = aligned(int(np.prod(self._shape)) * LANES)
        if self._subarrays is None:
            focusing.direct(self._paths, frequencies, data, out)
        else:
            (_, rows, columns), edges = self._coarse, self._subarrays.edges
            # Taps of weight 0 may read past the last column.
            points = len(self._paths) + (rows + 1) * columns + focusing.TAPS
            work = aligned(points * (len(edges) - 1) * WIDTH)
            paths = self._paths.reshape(*self._coarse, *self._paths.shape[1:])
            focusing.factorised(paths, edges, *self._second, frequencies, data, work, out)
        return (out.reshape(-1, LANES) @ np.ones(LANES, np.float32)).reshape(self._shape)

    def energy(self, weights: Singles) -> Singles:
        """Return Σ w |g|² at the nodes."""
        sizes = self._paths[..., 1]
        coarse = np.einsum("pn,pn,n->p", sizes, sizes, weights).reshape(self._coarse)
        return interpolated(np.sqrt(coarse), self._to_nodes) ** 2


def _solid(axes: tuple[Floats, ...]) -> tuple[Floats, ...]:
    return axes if len(axes) == 3 else (axes[0], np.zeros(1), axes[1])


def _matrices(axes: list[Stencils]) -> list[Singles | None]:
    return [stencils.matrix() if stencils.weights.shape[1] > 1 else None for stencils in axes]


def _traced(
    paths: SinglePath, points: Floats, chosen: Indices
) -> Iterator[tuple[slice, Floats, Floats]]:
    size = max(1, _BATCH // len(chosen))
    for start in range(0, len(points), size):
        yield slice(start, start + size), *paths.arrivals(points[start : start + size], chosen)


def _gains(tiles: list[_Tile], taper: Singles, mask: bytes) -> list[Singles]:
    weights = taper * np.frombuffer(mask, np.bool_)
    return [np.reciprocal(np.maximum(tile.energy(weights), 1e-25)) for tile in tiles]


def _calibration(paths: SinglePath, mask: bytes) -> Singles:
    """Return Σ w |g|² Σ w / (Σ w |g| |p|)², with p the pressure from a source of 1 Pa at 1 m."""
    problem, live = paths.problem, np.frombuffer(mask, np.bool_)
    w = problem.taper * live if problem.taper @ live else np.ones(len(live))
    free = max(sum(len(axis) > 1 for axis in problem.axes), 1)
    side = max(round((_CALIBRATION_PATHS / max(len(w), 64)) ** (1 / free)), 3)
    axes = _solid(problem.axes)
    nodes = [np.linspace(axis[0], axis[-1], min(side, len(axis))) for axis in axes]
    runs = np.array_split(problem.frequencies, min(_CALIBRATION_BINS, len(problem.frequencies)))
    bins, points = np.array([run.mean() for run in runs]), grid_points(nodes)
    logs = np.empty(len(points), np.float32)
    for some, _, size in _traced(paths, points, np.arange(len(w))):
        response = (((size * paths.pressure(bins, points[some])) @ w) ** 2).mean(axis=0)
        logs[some] = np.log(size**2 @ w * w.sum() / (response + 1e-300)).clip(-80, 80)
    linear = [
        np.array([np.interp(axis, known, unit) for unit in np.eye(len(known))], np.float32).T
        for axis, known in zip(axes, nodes, strict=True)
    ]
    out = np.exp(interpolated(logs.reshape([len(known) for known in nodes[::-1]]), linear))
    out = out.reshape(problem.shape)
    out.flags.writeable = False
    return np.asarray(out)
