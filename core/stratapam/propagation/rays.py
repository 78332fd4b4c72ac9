"""The WKB Green's function of a stratified medium, tabulated once for all frequencies.

With horizontal slowness p and q(z) = √(1/c(z)² - p²), each plane wave goes as

    exp(-iω (p r + ∫ q dz)) / √(q(z) q(0)).

Their sum is taken at its stationary point, the ray with r = ∫ p/q dz, which leaves

    g = A exp(-iω T),   T = p r + ∫ q dz,   A² = 1 / (c(z) q(z) q(0) dr/dp)

in two dimensions, and A² = p / (r q(z) q(0) dr/dp) in three. In a uniform medium A² is 1/R and
1/R². Rays that never turn do not cross, so there is one for each point.
"""

import math
from typing import NamedTuple

import numpy as np

from stratapam.kernels.compiled import compiled, helper, routine
from stratapam.model.media import Profile
from stratapam.model.types import Floats
from stratapam.propagation.layers import layers

_COLUMNS = 160
_ROOT_HALF = int(np.float64(0.5**0.5).view(np.int64))
_MOST_ROWS = 640
_MOST_STEPS = 64
# A ray's slope where the speed is greatest is sinh(t). The last must cross even a thin fast layer.
FAN = 12 * np.linspace(0, 1, 96) ** 1.5
_BLUR = np.array([np.linspace(-1, 1, 9), np.array([1, 2, 3, 4, 5, 4, 3, 2, 1]) / 25])


class RayTable(NamedTuple):
    """T/R, A√R in two dimensions and A R in three, with R the straight distance.

    These vary slowly, and not at all in a uniform medium.

    Attributes:
        depths: Metres, rising. Points nearer the array than the first count as lying there.
        values: Shape (depths, columns, 3). Column j is at asinh(r / z) = (j - 1) spacing.
    """

    depths: Floats
    spacing: float
    values: Floats


def trace(
    profile: Profile, reach: float, depths: tuple[float, float], wavelength: float
) -> RayTable:
    """Tabulate out to the lateral distance `reach`, between two depths."""
    # Nearer than this the field is too sharp for any grid, and infinite at an element.
    top = max(depths[0], wavelength / 4)
    bottom = max(depths[1], top + wavelength)
    z, speed = layers(profile, bottom, wavelength / 8)
    rows = _rows(z, speed, top, wavelength)
    spacing = math.asinh(max(reach / top, 1.0)) / (_COLUMNS - 4)
    slopes = np.abs(np.sinh((np.arange(_COLUMNS) - 1) * spacing))
    values = np.empty((len(rows), _COLUMNS, 3))
    for row, depth in zip(values, rows, strict=True):
        above = np.searchsorted(z, depth)
        levels = np.append(z[:above], depth)
        speeds = np.append(speed[:above], np.interp(depth, z, speed))
        row[:] = _resampled(fan(levels, 1 / speeds, wavelength / 8), slopes, depth, wavelength)
    return RayTable(rows, spacing, values)


def look_up(rays: RayTable, distance: Floats, depth: Floats) -> Floats:
    """Return T, ∂T/∂r, ∂T/∂z and A in two and three dimensions, shape (5, *broadcast shape)."""
    points = np.empty((2, *np.broadcast(distance, depth).shape))
    points[0], points[1] = distance, depth
    out = np.empty((5, *points.shape[1:]))
    _look_up(*rays, points[0].ravel(), points[1].ravel(), out.reshape(5, -1))
    return out


def _rows(z: Floats, speed: Floats, top: float, wavelength: float) -> Floats:
    """Return even depths, and one each side of the sharpest steps so that no cell spans one."""
    even = np.linspace(top, z[-1], min(_MOST_ROWS, math.ceil(3 * (z[-1] - top) / wavelength) + 1))
    jump = np.where(np.diff(z) <= wavelength / 8, np.abs(np.diff(speed)), 0)
    steps = np.argsort(-jump)[: min(_MOST_STEPS, np.count_nonzero(jump))]
    sides = np.concatenate([z[steps] - wavelength / 1000, z[steps + 1] + wavelength / 1000])
    return np.unique(np.concatenate([even, sides[(sides > top) & (sides < z[-1])]]))


def fan(z: Floats, slowness: Floats, thin: Floats | float) -> Floats:
    """Return r, T, p and both A² for rays from z[0] to z[-1], with 1/c² linear between levels."""
    least = slowness.min()
    p = least * np.tanh(FAN)
    q = np.sqrt((slowness**2 - least**2)[:, None] + (least / np.cosh(FAN)) ** 2)
    thickness = np.diff(z)
    inverse, product = 1 / (q[1:] + q[:-1]), q[1:] * q[:-1]
    r_over_p = 2 * thickness @ inverse
    dr_dp = r_over_p + 2 * p**2 * (thickness @ (inverse / product))
    time = p**2 * r_over_p + 2 / 3 * thickness @ (1 / inverse - product * inverse)
    # A step reflects some of the wave, and all of it at the critical angle.
    steps = thickness <= thin
    shared = np.prod(4 * product[steps] * inverse[steps] ** 2, axis=0) / (q[0] * q[-1] * dr_dp)
    return np.array([p * r_over_p, time, p, shared * slowness[-1], shared / r_over_p])


def times_along(rays: Floats, distance: Floats) -> Floats:
    """Return T at each distance from the rays' r, T and p. Past the last it carries straight on."""
    ranges, times, p = rays[:3]
    reached = np.minimum(distance, ranges[-1])
    i = np.clip(np.searchsorted(ranges, reached) - 1, 0, len(ranges) - 2)
    width = ranges[i + 1] - ranges[i]
    t = (reached - ranges[i]) / width
    rise = times[i + 1] - times[i]
    # A cubic in r with the exact slopes dT/dr = p.
    bend = (width * p[i] - rise) * (1 - t) - (width * p[i + 1] - rise) * t
    return np.asarray(times[i] + t * rise + t * (1 - t) * bend + p[-1] * (distance - reached))


def _resampled(rays: Floats, slopes: Floats, depth: float, wavelength: float) -> Floats:
    """Return one row of the table."""
    ranges, _, _, power_2d, power_3d = rays
    distance = slopes * depth
    time, reached = times_along(rays, distance), np.minimum(distance, ranges[-1])
    # Past the last ray only turning waves arrive. Their time carries on smoothly for a while, so
    # the straight continuation fades where its phase error, k beyond³ / (24 radius²), nears 1.
    beyond = distance - reached
    radius = (ranges[-1] ** 2 + depth**2) / (2 * depth)
    fade = np.exp(-((beyond / np.cbrt(4 * wavelength * radius**2)) ** 2))
    along = np.hypot(ranges, depth)
    sizes = [
        fade * np.interp(reached, ranges, a)
        for a in (np.sqrt(power_2d * along), np.sqrt(power_3d) * along)
    ]
    return np.column_stack(
        [time / np.hypot(distance, depth), *(_blurred(a, distance, wavelength / 2) for a in sizes)]
    )


def _blurred(values: Floats, distance: Floats, width: float) -> Floats:
    """Average over `width` each way. A ray's shadow has a sharp edge, and a wave's does not."""
    shifted = np.abs(distance + width * _BLUR[0, :, None])
    return np.asarray(_BLUR[1] @ np.interp(shifted, distance[1:], values[1:]))


@helper
def row_at(depths: Floats, depth: float) -> int:
    """Return the table row at or above `depth`."""
    low, high = 0, len(depths) - 1
    while high - low > 1:
        middle = (low + high) // 2
        if depths[middle] <= depth:
            low = middle
        else:
            high = middle
    return low


@helper
def _log(x: float) -> float:
    """Return ln x to 1e-14 for a normal x > 0, by a series that vectorises."""
    bits = np.float64(x).view(np.int64)
    power = (bits - _ROOT_HALF) >> 52
    mantissa = np.int64(bits - (power << 52)).view(np.float64)
    s = (mantissa - 1) / (mantissa + 1)
    q = s * s
    tail = 1 / 7 + q * (1 / 9 + q * (1 / 11 + q * (1 / 13 + q / 15)))
    return float(power * math.log(2) + 2 * s * (1 + q * (1 / 3 + q * (1 / 5 + q * tail))))


@routine
def interpolate(
    depths: Floats, spacing: float, values: Floats, depth: float, distance: Floats, out: Floats,
    first: np.int64,
) -> None:  # fmt: skip
    """Write what `look_up` gives at one depth, from column `first` of `out` on.

    It is cubic along r and linear along z. Only the middle loop, which reads the table, is scalar.
    """
    z = max(depth, depths[0])
    row, last = row_at(depths, z), values.shape[1] - 3.001
    height = depths[row + 1] - depths[row]
    down, above, below = (z - depths[row]) / height, values[row], values[row + 1]
    time, by_r, by_z = out[0, first:], out[1, first:], out[2, first:]
    size_2d, size_3d = out[3, first:], out[4, first:]
    for n in range(len(distance)):
        r = distance[n]
        place = _log((r + math.sqrt(r * r + z * z)) / z) / spacing
        time[n] = place if place < last else last
    for n in range(len(distance)):
        j = np.uint64(max(time[n], 0.0))
        t = time[n] - j
        upper, lower = above[j:], below[j:]
        a, b = lower[0, 0] - upper[0, 0], lower[1, 0] - upper[1, 0]
        c, d = lower[2, 0] - upper[2, 0], lower[3, 0] - upper[3, 0]
        by_z[n] = _spline(a, b, c, d, t)[0] / height
        a, b = upper[0, 0] + down * a, upper[1, 0] + down * b
        c, d = upper[2, 0] + down * c, upper[3, 0] + down * d
        time[n], by_r[n] = _spline(a, b, c, d, t)
        size_2d[n] = _bilinear(upper[1, 1], upper[2, 1], lower[1, 1], lower[2, 1], t, down)
        size_3d[n] = _bilinear(upper[1, 2], upper[2, 2], lower[1, 2], lower[2, 2], t, down)
    for n in range(len(distance)):
        r, mean, along = distance[n], time[n], by_r[n] / spacing
        straight = math.sqrt(r * r + z * z)
        time[n], by_r[n] = mean * straight, mean * r / straight + along
        by_z[n] = mean * z / straight - along * r / z + straight * by_z[n]
    for n in range(len(distance)):
        inverse = 1 / math.sqrt(distance[n] ** 2 + z * z)
        size_2d[n], size_3d[n] = size_2d[n] * math.sqrt(inverse), size_3d[n] * inverse


@helper
def _spline(a: float, b: float, c: float, d: float, t: float) -> tuple[float, float]:
    """Return the Catmull-Rom spline through four samples, and its slope, at t from the second."""
    linear, square, cubic = (c - a) / 2, a - 2.5 * b + 2 * c - d / 2, 1.5 * (b - c) + (d - a) / 2
    return b + t * (linear + t * (square + t * cubic)), linear + t * (2 * square + 3 * t * cubic)


@helper
def _bilinear(a: float, b: float, c: float, d: float, across: float, down: float) -> float:
    upper, lower = a + across * (b - a), c + across * (d - c)
    return upper + down * (lower - upper)


@compiled
def _look_up(
    depths: Floats, spacing: float, values: Floats, distance: Floats, depth: Floats, out: Floats
) -> None:
    first = np.int64(0)
    for end in range(1, len(depth) + 1):
        if end == len(depth) or depth[end] != depth[first]:
            interpolate(depths, spacing, values, depth[first], distance[first:end], out, first)
            first = np.int64(end)
