"""The map and the search for a level array, in a sound speed that varies with depth alone."""

import math
from functools import lru_cache, partial

import numpy as np

from stratapam.beamforming.angular_spectrum import thinning
from stratapam.beamforming.angular_spectrum.paper import PaperKernel
from stratapam.beamforming.angular_spectrum.refined_peaks import refined_peaks
from stratapam.beamforming.angular_spectrum.steering_norm import SteeringNorm
from stratapam.beamforming.angular_spectrum.transfer import Convolver, FocalGrid, Kernel
from stratapam.beamforming.delay_and_sum.tabled import TabledSum
from stratapam.beamforming.protocol import KEPT_MASKS, MemoryCheck, Parts, Pending
from stratapam.kernels import workers
from stratapam.kernels.lanes import LANES
from stratapam.model.aperture import pitch
from stratapam.model.problem import Problem, lateral_points
from stratapam.model.types import Floats, Mask, Phasors, Singles
from stratapam.propagation.ambiguity import Curvature, probe_elements
from stratapam.propagation.interpolation import apply_along, lagrange
from stratapam.propagation.stratified import Stratified

_MOST_SEARCH_DEPTHS = 2**16
# The vector operations for eight cells, and the bytes, that a path takes in a `TabledSum`.
_PATH_OPERATIONS, _PATH_BYTES = 14, 8


def build(
    rays: Stratified, curvature: Curvature, check: MemoryCheck, *, first_order: bool = False
) -> Parts:
    """Return the parts of `matched`, or with `first_order` those of the paper's methods."""
    problem, speed = rays.problem, float(rays.profile.at(0.0))
    *lateral, z = problem.axes
    paper = PaperKernel(rays) if first_order else None
    speed = min(speed, paper.speed) if paper else speed
    steps = [_search_axis(problem, curvature, i) for i in range(len(lateral))]
    depths = curvature.search_depths(z[0], z[-1], LANES, _MOST_SEARCH_DEPTHS)
    searched = FocalGrid.of(problem, steps, depths, speed)
    norms = (3 + 2 * KEPT_MASKS) * problem.pixels + (2 + KEPT_MASKS) * math.prod(searched.shape)
    nbytes = rays.nbytes + (paper.nbytes if paper else 0) + searched.nbytes + 4 * norms
    # Even choosing the rows takes long for a map that is far too large.
    check(nbytes)
    rows = _rows(problem, paper or rays.kernel, normalised=not paper)
    steps = [thinning.coarser(axis, searched.wavelength) for axis in lateral]
    computed = FocalGrid.of(problem, steps, z[rows.nodes], speed)
    check(nbytes := nbytes + computed.nbytes)
    beamformer = AngularSpectrum(rays, computed, rows, paper)
    search = AngularSpectrumSearch(rays, searched, curvature.resels())
    refine = partial(refined_peaks, rays, paper) if paper else None
    return Parts(rays, beamformer, search, nbytes, refine)


class AngularSpectrum:
    """A `Beamformer` with cached transfer functions, computed on `grid` and then interpolated.

    With a `paper` kernel the map is the field carried back to each pixel, and is not normalised.
    """

    def __init__(
        self, rays: Stratified, grid: FocalGrid, rows: thinning.Rows, paper: PaperKernel | None
    ) -> None:
        problem = rays.problem
        self._rows, self._shape, self._taper = rows, problem.shape, problem.taper.astype(np.float32)
        self._convolver = Convolver(grid, paper) if paper else _quickest(rays, grid)
        self._upsamplers = {
            2 - i: lagrange(computed, axis, thinning.TAPS)
            for i, (computed, axis) in enumerate(zip(grid.points[:-1], problem.axes, strict=False))
            if len(computed) != len(axis) or computed[0] != axis[0]
        }

        def response(frequency: Floats, depths: Floats, r: Floats) -> Floats:
            size = np.abs((paper or rays.magnitude)(frequency, depths, r))
            return np.asarray(size * rays.pressure(frequency, depths[:, None], r))

        normalised = () if paper else (grid.points, problem.axes)
        energies = [SteeringNorm.squared(rays, axes, problem.taper) for axes in normalised]
        responses = SteeringNorm(rays, response, problem.axes, problem.taper)
        factors = partial(_map_factors, problem, grid, responses, energies)
        self._factors = lru_cache(KEPT_MASKS)(factors)

    def image(self, spectra: Phasors, live: Mask, factor: float) -> Pending:
        """Start the map, times `factor`."""
        tapered, gain = spectra * self._taper, self._factors(live.tobytes())[0]
        if isinstance(self._convolver, Convolver) and not self._upsamplers:
            whole = self._convolver.start(tapered, gain, factor, self._rows)
            return lambda: whole().reshape(self._shape)
        computed = self._convolver.start(tapered, gain, factor)

        def finish() -> Singles:
            return self._interpolated(computed().reshape(gain.shape))

        return workers.begin(finish) if self._upsamplers else finish

    def calibration(self, live: Mask) -> Singles:
        """Return what turns the map into a source's mean square pressure at 1 m."""
        return self._factors(live.tobytes())[1]

    def _interpolated(self, values: Singles) -> Singles:
        for axis, matrix in self._upsamplers.items():
            values = np.maximum(apply_along(matrix, values, axis), 0, order="C")
        return self._rows.expand(values).reshape(self._shape)


class AngularSpectrumSearch:
    """A `SearchSpace` with cached transfer functions."""

    def __init__(self, rays: Stratified, grid: FocalGrid, resels: Floats) -> None:
        self.axes, self.bounds, self.resels = grid.points, rays.problem.extent, resels
        self._convolver = _quickest(rays, grid)
        norm = SteeringNorm.squared(rays, self.axes, np.ones(len(rays.elements)))
        self._gain = lru_cache(KEPT_MASKS)(lambda mask: _inverse(norm(np.frombuffer(mask, bool))))

    def scan(self, spectra: Phasors, live: Mask) -> Singles:
        """Return the energy that a source explains, on `axes`."""
        found = self._convolver.start(spectra, self._gain(live.tobytes()), 1.0)()
        return found.reshape([len(axis) for axis in reversed(self.axes)])


def _quickest(rays: Stratified, grid: FocalGrid) -> Convolver | TabledSum:
    """Return the transforms, or the sum over the elements if that is twice as quick and no larger.

    It is for a sparse array on a single plane, or at a search's few points.
    """
    paths, bins = math.prod(grid.shape) * len(grid.elements), len(grid.frequencies)
    operations = _PATH_OPERATIONS * paths * -(-bins // LANES) / bins
    if rays.echoes or 2 * operations > grid.operations or _PATH_BYTES * paths > grid.nbytes:
        return Convolver(grid, rays.kernel)
    offsets = lateral_points(grid.points[:-1])[:, None] - grid.elements
    time, _, _, size = rays.ray(np.linalg.norm(offsets, axis=-1), grid.depths[:, None, None])
    time, size = (values.reshape(-1, len(grid.elements)) for values in (time, size * rays.unit))
    return TabledSum(time, size, grid.frequencies)


def _map_factors(
    problem: Problem,
    grid: FocalGrid,
    response: SteeringNorm,
    energies: list[SteeringNorm],
    mask: bytes,
) -> tuple[Singles, Singles]:
    """Return 1 / (Σ w |g|² Σ w) on `grid`, or 1 without `energies`, and the calibration."""
    live = np.frombuffer(mask, bool)
    gain, calibration = np.ones(grid.shape, np.float32), _inverse(response(live)) ** 2
    if energies:
        weight = np.float32(problem.taper[live].sum())
        gain = _inverse(energies[0](live) * weight)
        calibration *= energies[1](live) * weight
    calibration.flags.writeable = False
    return gain, calibration.reshape(problem.shape)


def _inverse(values: Singles) -> Singles:
    """Return 1 / values, and 0 in a shadow so deep that the map there would be only rounding."""
    heard = values > np.maximum(1e-5 * values.max(axis=(1, 2), keepdims=True), 1e-15)
    return np.divide(1, values, out=np.zeros(values.shape, np.float32), where=heard)


def _rows(problem: Problem, kernel: Kernel, *, normalised: bool) -> thinning.Rows:
    """Choose the depths at which the map is computed, at the band's highest frequency."""
    *lateral, z = problem.axes
    chosen = probe_elements(problem, 48)
    points = lateral_points([np.unique([axis[0], axis.mean(), axis[-1]]) for axis in lateral])
    distance = np.linalg.norm(points[:, None] - problem.lateral[chosen], axis=-1)
    steering = kernel(problem.frequencies[-1:], z, distance.ravel())[0]
    steering = steering.reshape(len(z), *distance.shape).swapaxes(0, 1)
    steering = steering * np.sqrt(problem.taper[chosen] + 0.01).astype(np.float32)
    if normalised:
        steering /= np.linalg.norm(steering, axis=-1, keepdims=True) + 1e-20
    return thinning.Rows.chosen(steering)


def _search_axis(problem: Problem, curvature: Curvature, i: int) -> tuple[float, float, int]:
    """Return the first point, step and count of a search, in line with a regular array."""
    (first, last), elements = problem.extent[:, i].tolist(), problem.lateral[:, i]
    if first == last:
        return first, 0.0, 1
    # A lobe is never narrower than this, however small the map.
    step = min(curvature.search_step(i), max(last - first, problem.wavelength))
    spacing = pitch(elements, problem.wavelength)
    if spacing:
        # A step a little over the ideal is worth the much smaller transform.
        ratio = 1.2 * step / spacing
        step = spacing * (math.floor(ratio) if ratio >= 1 else 1 / math.ceil(1 / ratio))
    first = float(elements.min() + step * round((first - elements.min()) / step))
    return first, step, max(1, round((last - first) / step) + 1)
