"""The Green's function of a speed that varies with depth alone, for elements at any depth."""

import heapq
import math
from collections.abc import Callable
from functools import cache
from itertools import pairwise

import numpy as np

from stratapam.kernels.compiled import compiled
from stratapam.model.media import Profile
from stratapam.model.problem import Problem, map_coordinates
from stratapam.model.types import Floats, Indices
from stratapam.propagation.layers import layers
from stratapam.propagation.paths import SinglePath
from stratapam.propagation.rays import row_at
from stratapam.propagation.turning_rays import two_point

_COLUMNS = 96
# Wavelengths of path that interpolating between two depths may lose.
_TOLERANCE = 2e-3
# These bound the table to 28 MB, and its making to seconds even for a rough profile.
_MOST_ELEMENT_DEPTHS, _MOST_SOURCE_DEPTHS, _MOST_LEVELS = 64, 192, 256
_PROBES = 3


class Refracted(SinglePath):
    """A `Propagation` by the rays of `turning_rays`, from a table that serves all frequencies.

    Attributes:
        depths: The table's element depths and source depths, closer where the profile needs it.
        values: T/R, A√R and A R, shape (element depths, source depths, columns, 3). Column j is at
            the range r with asinh(r / wavelength) = (j - 1) `spacing`.
    """

    def __init__(self, problem: Problem, profile: Profile) -> None:
        wavelength = problem.wavelength
        super().__init__(problem, np.ptp(problem.extent, axis=0) / 4 + 4 * wavelength)
        lateral = map_coordinates(self.elements, len(problem.axes))[:, :-1]
        offsets = np.abs(self.bounds[:, None, :-1] - lateral).max(axis=(0, 1))
        reach = max(math.hypot(*offsets), wavelength)
        self.spacing = math.asinh(reach / wavelength) / (_COLUMNS - 4)
        ranges = wavelength * np.abs(np.sinh((np.arange(_COLUMNS) - 1) * self.spacing))

        own, mapped = np.unique(self.elements[:, 2]), self.bounds[:, -1]
        # A ray that turns farther out than this has left the direct wave far behind.
        top, bottom = min(own[0], mapped[0]) - reach / 2, max(own[-1], mapped[1]) + reach / 2
        z, speed = layers(profile.seen_from(top), bottom - top, wavelength / 8, _MOST_LEVELS)
        z += top
        row = cache(
            lambda element, source: two_point(z, speed, element, source, ranges, wavelength)
        )

        def paths(elements: Floats, sources: Floats) -> tuple[Floats, Floats]:
            """Return the table's rows, and what turns their errors into wavelengths."""
            values = np.array([[row(a, b) for b in sources.tolist()] for a in elements.tolist()])
            distance = np.hypot(ranges, (elements[:, None] - sources)[..., None])
            return values, distance * self.frequencies[-1] * np.minimum(values[..., 2], 1)

        steps = z[:-1][(np.diff(z) <= wavelength / 8) & (np.abs(np.diff(speed)) > 5e-3 * speed[1:])]
        some_own = own[np.unique(np.linspace(0, len(own) - 1, _PROBES).astype(int))]
        some_mapped = np.linspace(problem.axes[-1][0], problem.axes[-1][-1], _PROBES)
        sources = table_depths(
            lambda at: paths(some_own, np.array([at])), mapped, steps, wavelength,
            _MOST_SOURCE_DEPTHS,
        )  # fmt: skip
        elements = table_depths(
            lambda at: paths(np.array([at]), some_mapped), own[[0, -1]], steps, wavelength,
            _MOST_ELEMENT_DEPTHS,
        )  # fmt: skip
        self.depths = (own if 1 < len(own) <= len(elements) else elements), sources
        self.values = paths(*self.depths)[0]
        self.nbytes = self.values.nbytes

    def trace(self, points: Floats, chosen: Indices) -> Floats:
        """Return T, its gradient and both amplitudes, shape (6, points, chosen elements)."""
        out = np.empty((6, len(points), len(chosen)))
        scales = self.spacing, self.wavelength, self.nearest
        places = np.array(points, np.float64, order="C"), self.elements[chosen]
        _look_up_pairs(*self.depths, self.values, *scales, *places, out)
        return out


def table_depths(
    rows: Callable[[float], tuple[Floats, Floats]],
    span: Floats,
    steps: Floats,
    wavelength: float,
    most: int,
) -> Floats:
    """Return up to `most` depths over `span` between which `rows` can be interpolated linearly.

    It starts from even depths and the profile's `steps`, and bisects the interval with the largest
    error at its middle until all are within `_TOLERANCE`.
    """

    def gap(top: float, bottom: float) -> tuple[float, float, float]:
        if bottom - top < wavelength / 4:
            return 0.0, top, bottom
        values, scale = rows((top + bottom) / 2)
        error = np.abs(values - (rows(top)[0] + rows(bottom)[0]) / 2)
        # An amplitude's error counts a tenth of the phase error that would misfit as much.
        worst = np.maximum(error[..., 0] * scale, error[..., 2] / (20 * np.pi)).max()
        return -float(worst), top, bottom

    first, last = span[0], max(span[1], span[0] + wavelength / 100)
    inside = steps[(steps > first) & (steps < last)][: most // 4]
    start = np.unique(np.concatenate([np.linspace(first, last, 9), inside])).tolist()
    gaps = [gap(*ends) for ends in pairwise(start)]
    heapq.heapify(gaps)
    while len(gaps) < most - 1 and -gaps[0][0] > _TOLERANCE:
        _, top, bottom = heapq.heappop(gaps)
        for ends in pairwise([top, (top + bottom) / 2, bottom]):
            heapq.heappush(gaps, gap(*ends))
    return np.unique([ends for _, *ends in gaps])


@compiled
def _look_up_pairs(
    element_depths: Floats,
    source_depths: Floats,
    values: Floats,
    spacing: float,
    scale: float,
    nearest: float,
    points: Floats,
    elements: Floats,
    out: Floats,
) -> None:
    for m in range(len(points)):
        row = row_at(source_depths, points[m, 2])
        height = source_depths[row + 1] - source_depths[row]
        down = (points[m, 2] - source_depths[row]) / height
        for n in range(len(elements)):
            sheet = row_at(element_depths, elements[n, 2])
            gap = element_depths[sheet + 1] - element_depths[sheet]
            lower = (elements[n, 2] - element_depths[sheet]) / gap
            dx, dy = points[m, 0] - elements[n, 0], points[m, 1] - elements[n, 1]
            dz = points[m, 2] - elements[n, 2]
            r = math.sqrt(dx * dx + dy * dy) + 1e-100
            straight, slant = math.sqrt(r * r + dz * dz), math.sqrt(r * r + scale * scale)
            place = min(math.log((r + slant) / scale) / spacing, values.shape[2] - 3.001)
            j = int(place)
            t = place - j
            mean = along = across = size_2d = size_3d = 0.0
            for corner in range(4):
                i, k = sheet + corner // 2, row + corner % 2
                part = lower if corner // 2 else 1 - lower
                share = part * (down if corner % 2 else 1 - down)
                a, b = values[i, k, j, 0], values[i, k, j + 1, 0]
                c, d = values[i, k, j + 2, 0], values[i, k, j + 3, 0]
                linear, square = (c - a) / 2, a - 2.5 * b + 2 * c - d / 2
                cubic = 1.5 * (b - c) + (d - a) / 2
                value = b + t * (linear + t * (square + t * cubic))
                mean += share * value
                along += share * (linear + t * (2 * square + 3 * t * cubic))
                across += part * (value if corner % 2 else -value)
                size_2d += share * ((1 - t) * values[i, k, j + 1, 1] + t * values[i, k, j + 2, 1])
                size_3d += share * ((1 - t) * values[i, k, j + 1, 2] + t * values[i, k, j + 2, 2])
            by_r = mean / straight + straight * along / (spacing * slant * r)
            out[0, m, n], out[1, m, n], out[2, m, n] = mean * straight, by_r * dx, by_r * dy
            out[3, m, n] = mean * dz / straight + straight * across / height
            distance = max(straight, nearest)
            out[4, m, n], out[5, m, n] = size_2d / math.sqrt(distance), size_3d / distance
