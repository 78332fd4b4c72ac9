"""The Green's function of a profile with wind or current, for elements at any depth."""

import math
from functools import cache

import numpy as np

from stratapam.kernels.compiled import compiled, helper
from stratapam.model.media import Profile
from stratapam.model.problem import Problem, map_coordinates
from stratapam.model.types import Floats, Indices, Singles
from stratapam.propagation import sheared_rays
from stratapam.propagation.paths import SinglePath
from stratapam.propagation.rays import row_at
from stratapam.propagation.refracted import table_depths

_COLUMNS = 96
# A map in (x, z) has sources toward +x and -x alone. In a volume, a cubic through 16 azimuths
# follows a cosine to 0.1 %, and the table holds only what the flow at the element leaves.
_AZIMUTHS = {2: 2, 3: 16}
# The most element depths and source depths. They bound the table to 28 MB.
_MOST_DEPTHS = {2: (48, 192), 3: (16, 96)}
_PROBES = 3


class Convected(SinglePath):
    """A `Propagation` by the rays of `sheared_rays`, from a table that serves all frequencies.

    The table corrects the closed form for a medium that is all as it is at the element:

        R₀ = √((M·d)² + β² |d|²),   T₀ = (R₀ + M·d) / (c β²),   A₀ = 1/R₀,

    with M = u/c, β² = 1 - |M|² and d from the element to the source.

    Attributes:
        local: c, M_x and M_y at each element, shape (elements, 3).
        depths: As for `Refracted`.
        values: T/T₀, A√R₀ and A R₀ less 1, shape (element depths, source depths, azimuths,
            columns, 3). The columns are those of `Refracted`.
    """

    def __init__(self, problem: Problem, profile: Profile) -> None:
        wavelength, axes = problem.wavelength, len(problem.axes)
        super().__init__(problem, np.ptp(problem.extent, axis=0) / 4 + 4 * wavelength)
        lateral = map_coordinates(self.elements, axes)[:, :-1]
        offsets = np.abs(self.bounds[:, None, :-1] - lateral).max(axis=(0, 1))
        reach = max(math.hypot(*offsets), wavelength)
        self.spacing = math.asinh(reach / wavelength) / (_COLUMNS - 4)
        ranges = wavelength * np.sinh(np.arange(_COLUMNS - 1) * self.spacing)
        azimuths = np.linspace(0, 2 * np.pi, _AZIMUTHS[axes], endpoint=False)

        own, mapped = np.unique(self.elements[:, 2]), self.bounds[:, -1]
        top, bottom = min(own[0], mapped[0]) - reach / 2, max(own[-1], mapped[1]) + reach / 2
        medium = sheared_rays.stack(profile, top, bottom, wavelength)
        speed, *flow = medium.at(self.elements[:, 2])
        self.local = np.column_stack([speed, *(part / speed for part in flow)])
        uniform = not np.ptp(medium.values, axis=1).any()

        @cache
        def row(element: float, source: float) -> Singles:
            if uniform:
                return np.zeros((len(azimuths), _COLUMNS, 3), np.float32)
            found = sheared_rays.two_point(medium, element, source, ranges, azimuths, wavelength)
            behind = np.roll(found[:, 1:2], len(azimuths) // 2, axis=0)
            return np.asarray(np.concatenate([behind, found], axis=1) - 1, np.float32)

        def paths(elements: Floats, sources: Floats) -> tuple[Floats, Floats]:
            """Return the table's rows, and what turns their errors into wavelengths."""
            values = np.array([[row(a, b) for b in sources.tolist()] for a in elements.tolist()])
            heights = (elements[:, None] - sources)[..., None, None]
            distance = np.hypot(np.append(ranges[1], ranges), heights) / wavelength
            return values, distance * np.minimum(1 + values[..., 2], 1)

        jump = np.abs(np.diff(medium.values)).max(axis=0) > 5e-3 * medium.values[0, 1:]
        steps = medium.z[:-1][jump & (np.diff(medium.z) <= wavelength / 8)]
        some_own = own[np.unique(np.linspace(0, len(own) - 1, _PROBES).astype(int))]
        some_mapped = np.linspace(problem.axes[-1][0], problem.axes[-1][-1], _PROBES)
        most_own, most_mapped = _MOST_DEPTHS[axes]
        sources = table_depths(
            lambda at: paths(some_own, np.array([at])), mapped, steps, wavelength, most_mapped
        )
        elements = own if len(own) > 1 else np.append(own, own + wavelength / 100)
        if len(own) > _PROBES:
            needed = table_depths(
                lambda at: paths(np.array([at]), some_mapped), own[[0, -1]], steps, wavelength,
                most_own,
            )  # fmt: skip
            elements = min(own, needed, key=len)
        self.depths = elements, sources
        traced = elements if len(own) > 1 else own.repeat(2)
        self.values = np.array([[row(a, b) for b in sources.tolist()] for a in traced.tolist()])
        self.nbytes = self.values.nbytes

    def trace(self, points: Floats, chosen: Indices) -> Floats:
        """Return T, its gradient and both amplitudes, shape (6, points, chosen elements)."""
        out = np.empty((6, len(points), len(chosen)))
        scales = self.spacing, self.wavelength, self.nearest
        places = np.array(points, np.float64, order="C"), self.elements[chosen], self.local[chosen]
        _look_up_pairs(*self.depths, self.values, *scales, *places, out)
        return out


@helper
def _cubic(tap: int, t: float) -> tuple[float, float]:
    """Return the Catmull-Rom weight of one of four points, and its derivative."""
    sign = 1.0 if tap < 2 else -1.0
    t = t if tap < 2 else 1 - t
    if tap in (0, 3):
        return t * (t * (1 - t / 2) - 0.5), sign * (t * (2 - 1.5 * t) - 0.5)
    return 1 + t * t * (1.5 * t - 2.5), sign * t * (4.5 * t - 5)


@compiled
def _look_up_pairs(
    element_depths: Floats, source_depths: Floats, values: Singles, spacing: float, scale: float,
    nearest: float, points: Floats, elements: Floats, local: Floats, out: Floats,
) -> None:  # fmt: skip
    """Interpolate linearly in both depths, and by cubics in azimuth and range."""
    azimuths = values.shape[2]
    per_radian = azimuths / (2 * math.pi)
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
            slant = math.sqrt(r * r + scale * scale)
            place = min(math.log((r + slant) / scale) / spacing, values.shape[3] - 3.001)
            j = int(place)
            turn = azimuths + math.atan2(dy, dx) * per_radian if azimuths > 2 else 1.0 * (dx < 0)
            k = int(turn)
            ratio, size_2d, size_3d, by_r, by_turn, by_z = 1.0, 1.0, 1.0, 0.0, 0.0, 0.0
            for side in range(4) if azimuths > 2 else range(1, 2):
                around, around_rate = _cubic(side, turn - k)
                for corner in range(4 if lower else 2):
                    part = lower if corner // 2 else 1 - lower
                    share = part * (down if corner % 2 else 1 - down)
                    a, b, c = sheet + corner // 2, row + corner % 2, (k + side - 1) % azimuths
                    value = slope = 0.0
                    for tap in range(4):
                        weight, rate = _cubic(tap, place - j)
                        value += weight * values[a, b, c, j + tap, 0]
                        slope += rate * values[a, b, c, j + tap, 0]
                    ratio += share * around * value
                    by_r += share * around * slope
                    by_turn += share * around_rate * value
                    by_z += part * around * (value if corner % 2 else -value)
                    if side in (1, 2):
                        share *= 1 - abs(turn - k - side + 1)
                        t = place - j
                        for tap, weight in ((j + 1, share * (1 - t)), (j + 2, share * t)):
                            size_2d += weight * values[a, b, c, tap, 1]
                            size_3d += weight * values[a, b, c, tap, 2]
            mx, my = local[n, 1], local[n, 2]
            squared, carried = 1 - mx * mx - my * my, mx * dx + my * dy
            distance = math.sqrt(carried * carried + squared * (r * r + dz * dz))
            slowness = 1 / (local[n, 0] * squared)
            time = (distance + carried) * slowness
            by_r *= time / (spacing * slant * r)
            by_turn *= time * per_radian / (r * r)
            outward, downwind = ratio * slowness * squared / distance, ratio * time / distance
            out[0, m, n] = ratio * time
            out[1, m, n] = (outward + by_r) * dx + downwind * mx - by_turn * dy
            out[2, m, n] = (outward + by_r) * dy + downwind * my + by_turn * dx
            out[3, m, n] = outward * dz + time * by_z / height
            distance = max(distance, nearest)
            out[4, m, n], out[5, m, n] = size_2d / math.sqrt(distance), size_3d / distance
