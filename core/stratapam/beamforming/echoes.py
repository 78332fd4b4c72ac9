"""The map and the search between boundaries.

For a level array in a still medium each image is one more term of the cached transfer functions.
For any other it is one more term for each element. Both divide by the band's mean of Σ w |g|², and
not by each bin's: the fit, which gives positions and levels, does that.
"""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from stratapam.beamforming.angular_spectrum import beamformer
from stratapam.beamforming.delay_and_sum.tabled import in_lanes
from stratapam.beamforming.protocol import KEPT_MASKS, MemoryCheck, Parts, Pending
from stratapam.beamforming.shifted import Frame
from stratapam.kernels import workers
from stratapam.kernels.compiled import compiled
from stratapam.kernels.lanes import (
    LANES,
    WIDTH,
    add_power,
    aligned,
    load,
    phasor,
    plus,
    product,
    scale,
    zero,
)
from stratapam.model.media import as_profile
from stratapam.model.problem import grid_points
from stratapam.model.types import Floats, Mask, Phasors, Singles
from stratapam.propagation.ambiguity import Curvature
from stratapam.propagation.multipath import Multipath, Paths
from stratapam.propagation.stratified import Stratified

# A map leaves out echoes under this share of the direct pressure. Each would add 1 % to a peak.
_FAINTEST = 0.1
# Paths that are traced at once, and the points in one thread's piece of work.
_BATCH, _PIECE = 2**16, 256


def build(echoes: Multipath, check: MemoryCheck) -> tuple[Parts, Curvature]:
    """Return the parts that map and search with `echoes`, and the curvature of their peaks."""
    problem, curvature = echoes.problem, echoes.curvature()
    # Paths that leave upward and downward ripple a peak along z. Λ is only their mean, so the
    # search looks twice as closely, or a fit would start on the wrong ripple.
    closer = np.append(np.ones(len(problem.axes) - 1), 2)
    searched = replace(curvature, matrix=curvature.matrix * np.outer(closer, closer))
    if problem.level and not as_profile(problem.medium).moving:
        frame = Frame.of(problem)
        # Turning a frame is its own inverse.
        local = Frame(-frame.sign * frame.origin, frame.sign).curvature(searched)
        parts = frame.parts(beamformer.build(_Folded(echoes, frame), local, check))
        return parts._replace(propagation=echoes, nbytes=parts.nbytes + echoes.nbytes), curvature
    axes = searched.search_axes(problem.extent)
    points = problem.pixels + math.prod(map(len, axes))
    each = (12 * _count(echoes) + 8) * len(problem.elements) + 8 * (1 + KEPT_MASKS)
    check(nbytes := echoes.nbytes + points * each)
    search = ImageSearch(echoes, axes, curvature.resels())
    return Parts(echoes, ImageSum(echoes, problem.axes, problem.taper), search, nbytes), curvature


def _count(echoes: Multipath) -> int:
    return sum(image.strength >= _FAINTEST for image in echoes.images)


class _Folded(Stratified):
    """What the angular spectrum asks of a level array's rays, with the echoes added."""

    echoes = True

    def __init__(self, echoes: Multipath, frame: Frame) -> None:
        local = frame.problem(echoes.problem)
        super().__init__(local, as_profile(local.medium))
        self._echoes, self._frame = echoes, frame

    def kernel(self, frequencies: Floats, depths: Floats, distances: Floats) -> Phasors:
        g = self._paths(depths[:, None], distances).green(frequencies).conj()
        return g.reshape(len(g), len(depths), -1) * np.float32(self.unit)

    def magnitude(self, frequencies: Floats, depths: Floats, distances: Floats) -> Floats:
        power = self._paths(depths[:, None], distances).power(self.frequencies)
        return np.asarray(np.sqrt(power).reshape(1, len(depths), -1) * self.unit)

    def pressure(self, frequencies: Floats, depth: Floats, distance: Floats) -> Floats:
        paths, direct = self._paths(depth, distance), super().pressure(frequencies, depth, distance)
        echoes = np.sqrt(paths.power(self.frequencies)) / np.abs(paths.amplitude[0])
        return np.asarray(direct * echoes.reshape(direct.shape[1:]))

    def _paths(self, depth: Floats, distance: Floats) -> Paths:
        depth, distance = np.broadcast_arrays(depth, distance)
        points = np.column_stack([distance.ravel(), np.zeros(depth.size), depth.ravel()])
        points = self._frame.world(points + self.elements[0])
        return self._echoes.paths(points, np.zeros(1, np.int64), _count(self._echoes))


class ImageSum:
    """A `Beamformer` that sums over each element's paths, from a table."""

    def __init__(self, echoes: Multipath, axes: tuple[Floats, ...], taper: Floats) -> None:
        points, count, elements = grid_points(axes), _count(echoes), len(taper)
        self._shape, self._taper = [len(axis) for axis in reversed(axes)], taper.astype(np.float32)
        self._frequencies = echoes.frequencies
        self._paths = np.empty((len(points), elements, count, 3), np.float32)
        self._power, self._response = np.empty((2, len(points), elements), np.float32)
        centre = np.sqrt(np.mean(echoes.frequencies**2, keepdims=True))
        batch = max(1, _BATCH // (count * elements))
        for some in (slice(start, start + batch) for start in range(0, len(points), batch)):
            time, amplitude, slope = echoes.paths(points[some], most=count)
            # Only differences of time and ratios of size are kept, for single precision.
            time, amplitude = (
                time - time[0, :, :1],
                amplitude / np.abs(amplitude[0]).max(1)[:, None],
            )
            table = np.array([time, amplitude.real, amplitude.imag])
            self._paths[some] = table.transpose(2, 3, 1, 0)
            self._power[some] = power = Paths(time, amplitude, slope).power(echoes.frequencies)
            pressure = echoes.direct.pressure(centre, points[some])[0]
            self._response[some] = power * pressure / np.abs(amplitude[0])
        self._factors = lru_cache(KEPT_MASKS)(self._normalisation)

    def image(self, spectra: Phasors, live: Mask, factor: float) -> Pending:
        """Start the normalised map, times `factor`."""
        gain = self._factors(live.tobytes())[0] * np.float32(factor)
        both = (spectra * self._taper)[..., None] * np.array([1, -1j], np.complex64)
        frequencies, data = in_lanes(both.reshape(*spectra.shape[:2], -1), self._frequencies)
        out = aligned(len(self._paths) * LANES)

        def work(first: int, end: int) -> None:
            focus(self._paths[first:end], frequencies, data, out[first * LANES : end * LANES])

        pieces = min(16, -(-len(self._paths) // _PIECE))
        loop = workers.ParallelFor(work, len(self._paths), pieces, alone=pieces < 4)

        def finish() -> Singles:
            loop.finish()
            return np.asarray(out.reshape(-1, LANES).sum(axis=1).reshape(self._shape) * gain)

        return finish

    def calibration(self, live: Mask) -> Singles:
        """Return what turns the map into a source's mean square pressure at 1 m."""
        return self._factors(live.tobytes())[1]

    def _normalisation(self, mask: bytes) -> tuple[Singles, Singles]:
        w = self._taper * np.frombuffer(mask, bool)
        norm, response = (self._power @ w) * w.sum(), (self._response @ w) ** 2
        # On a free surface the paths cancel, and only rounding is left.
        heard = norm > 1e-6 * w.sum() ** 2
        gain, calibration = (
            np.divide(a, b, out=np.zeros_like(b), where=heard & (b > 0)).reshape(self._shape)
            for a, b in ((np.float32(1), norm), (norm, response))
        )
        calibration.flags.writeable = False
        return gain, calibration


class ImageSearch:
    """A `SearchSpace` that sums over each element's paths."""

    def __init__(self, echoes: Multipath, axes: tuple[Floats, ...], resels: Floats) -> None:
        self.axes, self.bounds, self.resels = axes, echoes.problem.extent, resels
        self._sum = ImageSum(echoes, axes, np.ones(len(echoes.elements)))

    def scan(self, spectra: Phasors, live: Mask) -> Singles:
        """Return the energy that a source explains, on `axes`."""
        return self._sum.image(spectra, live, float(np.count_nonzero(live)))()


@compiled
def focus(paths: Singles, frequencies: Singles, data: Singles, out: Singles) -> None:
    """Add |Σ_elements Σ_paths a* exp(iωT) d|² to `out`, of shape (points, LANES) but flat.

    Args:
        paths: T and the real and imaginary parts of a, shape (points, elements, paths, 3).
        frequencies: Of each cell, shape (vectors, LANES) but flat.
        data: d and -i d, shape (vectors, elements, 2, WIDTH) but flat.
    """
    points, elements, count, _ = paths.shape
    for point in range(points):
        for vector in range(len(frequencies) // LANES):
            total = zero()
            for n in range(elements):
                real, imaginary = zero(), zero()
                for k in range(count):
                    turn = phasor(frequencies, vector * LANES, paths[point, n, k, 0])
                    a, b = paths[point, n, k, 1], paths[point, n, k, 2]
                    real, imaginary = (
                        plus(real, scale(turn, a, a)),
                        plus(imaginary, scale(turn, b, b)),
                    )
                at = 2 * (vector * elements + n) * WIDTH
                total = plus(total, product(real, load(data, at)))
                total = plus(total, product(imaginary, load(data, at + WIDTH)))
            add_power(out, point * LANES, total)
