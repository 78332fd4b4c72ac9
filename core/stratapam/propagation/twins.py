"""NumPy statements of what this folder's compiled kernels compute. Only tests call them."""

import numpy as np
import scipy.optimize
from scipy.interpolate import RegularGridInterpolator

from stratapam.model.types import Floats
from stratapam.propagation.far_field import FarField
from stratapam.propagation.plane_waves import PlaneWaves
from stratapam.propagation.rays import RayTable

# Row p holds each of four samples' share of the coefficient of t**p in a Catmull-Rom spline.
_SPLINE = np.array([[0, 2, 0, 0], [-1, 0, 1, 0], [2, -5, 4, -1], [-1, 3, -3, 1]]) / 2


def look_up(table: RayTable, r: Floats, z: Floats) -> Floats:
    """Return T, ∂T/∂r, ∂T/∂z and A in two and three dimensions, shape (5, points).

    T = R s(u, z), with R = √(r² + z²) and u = asinh(r / z). The mean slowness s is a Catmull-Rom
    spline in u and linear in z. A √R and A R are linear in both.
    """
    depths, spacing, values = table
    z = np.maximum(z, depths[0])
    row = np.minimum(np.searchsorted(depths, z, side="right") - 1, len(depths) - 2)
    height, straight = np.diff(depths)[row], np.hypot(r, z)
    down = (z - depths[row]) / height
    t, column = np.modf(np.minimum(np.arcsinh(r / z) / spacing, values.shape[1] - 3.001))
    columns = column.astype(np.int64) + np.arange(4)[:, None]
    above, below = values[row, columns], values[row + 1, columns]
    samples = above + down[:, None] * (below - above)
    weights = _SPLINE.T @ [t**0, t, t**2, t**3]
    slopes = _SPLINE.T @ [0 * t, t**0, 2 * t, 3 * t**2] / spacing
    s, s_u = (weights * samples[..., 0]).sum(axis=0), (slopes * samples[..., 0]).sum(axis=0)
    s_z = (weights * (below - above)[..., 0]).sum(axis=0) / height
    a_2d, a_3d = (1 - t) * samples[1, :, 1:].T + t * samples[2, :, 1:].T
    by_r, by_z = s * r / straight + s_u, s * z / straight - s_u * r / z + straight * s_z
    return np.array([straight * s, by_r, by_z, a_2d / np.sqrt(straight), a_3d / straight])


def rays_from(table: RayTable, lateral: Floats, position: Floats) -> tuple[Floats, Floats]:
    """Return the `look_up` from a position to elements at x and maybe y, and the distances."""
    r = np.linalg.norm(position[:-1] - lateral, axis=1) + 1e-300
    return look_up(table, r, np.full_like(r, position[-1])), r


def steer(
    table: RayTable, lateral: Floats, position: Floats, frequencies: Floats
) -> np.typing.NDArray[np.complex128]:
    """Return g = A exp(-iωT) / max A, and -iω (∇T - its mean over the elements) g.

    `lateral` holds the elements' x and maybe y. The result has shape (1 + axes, bins, elements).
    """
    (time, by_r, by_z, *amplitudes), r = rays_from(table, lateral, position)
    gradient = np.array([*(by_r * (position[:-1] - lateral).T / r), by_z])
    return steer_along(time, amplitudes[lateral.shape[1] - 1], gradient, frequencies)


def steer_along(
    time: Floats, size: Floats, gradient: Floats, frequencies: Floats
) -> np.typing.NDArray[np.complex128]:
    """Return g = A exp(-iωT) / max A, and -iω (∇T - its mean over the elements) g."""
    omega = 2 * np.pi * frequencies[:, None]
    g = size / size.max() * np.exp(-1j * omega * time)
    return np.array([g, *(-1j * omega * (slope - slope.mean()) * g for slope in gradient)])


def look_up_pairs(
    depths: tuple[Floats, Floats], values: Floats, spacing: float, scale: float, point: Floats,
    elements: Floats,
) -> Floats:  # fmt: skip
    """Return T and A in two and three dimensions from one point, shape (3, elements).

    The table is linear in both depths. Along u = asinh(r / scale), T/R is a Catmull-Rom spline, and
    A √R and A R are linear. The kernel also gives the exact gradient of this T.
    """
    offsets = point - elements
    straight, r = np.linalg.norm(offsets, axis=1), np.linalg.norm(offsets[:, :2], axis=1)
    rows = RegularGridInterpolator(depths, values)((elements[:, 2], point[2]))
    t, column = np.modf(np.arcsinh(r / scale) / spacing)
    samples = rows[np.arange(len(r)), column.astype(np.int64) + np.arange(4)[:, None]]
    s = (_SPLINE.T @ [t**0, t, t**2, t**3] * samples[..., 0]).sum(axis=0)
    a_2d, a_3d = (1 - t) * samples[1, :, 1:].T + t * samples[2, :, 1:].T
    return np.array([straight * s, a_2d / np.sqrt(straight), a_3d / straight])


def sweep(slowness: Floats, source: Floats, mean: Floats) -> Floats:
    """Return |∇T| / slowness by the sweeps' upwind differences. It is 1 where they have settled.

    T = R s, and along each axis ∂T = s ∂R + R ∂s, with ∂s taken toward the earlier neighbour.
    """
    offsets = np.indices(mean.shape) - source[:, None, None, None]
    straight = np.linalg.norm(offsets, axis=0)
    times, means = (np.pad(a, 1, constant_values=np.inf) for a in (straight * mean, mean))
    total = np.zeros(mean.shape)
    for axis, offset in enumerate(offsets):
        (t0, t1), (s0, s1) = (
            [np.roll(a, shift, axis)[1:-1, 1:-1, 1:-1] for shift in (1, -1)] for a in (times, means)
        )
        lean = mean * offset / straight
        slope = np.where(t0 < t1, straight * (mean - s0) + lean, straight * (mean - s1) - lean)
        total += np.maximum(slope, 0) ** 2
    return np.asarray(np.sqrt(total) / slowness)


def trilinear(table: Floats, axes: list[Floats], point: Floats, elements: Floats) -> Floats:
    """Return T = R s from one point, with s linear along the table's z, y and x `axes`.

    The kernel also gives the exact gradient of this T, and the amplitudes 1/√R and 1/R.
    """
    mean = RegularGridInterpolator(axes, table)(point[::-1])[0]
    return np.asarray(mean * np.linalg.norm(point - elements, axis=1))


def look_up_convected(
    depths: tuple[Floats, Floats], values: Floats, spacing: float, scale: float, point: Floats,
    elements: Floats, local: Floats,
) -> Floats:  # fmt: skip
    """As `look_up_pairs`, for the table of `Convected`, which has an axis of azimuth too.

    It is interpolated as the range is. The table scales a uniform flow's T₀, 1/√R₀ and 1/R₀.
    """
    offsets, speed, mach = point - elements, local[:, 0], local[:, 1:]
    carried, squared = np.vecdot(offsets[:, :2], mach), 1 - np.vecdot(mach, mach)
    distance = np.sqrt(carried**2 + squared * np.vecdot(offsets, offsets))
    rows = 1 + RegularGridInterpolator(depths, values)((elements[:, 2], point[2]))
    count, taps = values.shape[2], np.arange(4)[:, None]
    t, column = np.modf(np.arcsinh(np.hypot(*offsets.T[:2]) / scale) / spacing)
    u, turn = np.modf(np.arctan2(offsets[:, 1], offsets[:, 0]) / (2 * np.pi) % 1 * count)
    around = (turn.astype(np.int64) + taps - 1) % count
    samples = rows[np.arange(len(t)), around[:, None], column.astype(np.int64) + taps]
    cubics = (_SPLINE.T @ [w**0, w, w**2, w**3] for w in (u, t))
    ratio = np.einsum("an,bn,abn->n", *cubics, samples[..., 0])
    a_2d, a_3d = np.einsum("an,bn,abnk->kn", [1 - u, u], [1 - t, t], samples[1:3, 1:3, :, 1:])
    time = ratio * (distance + carried) / (speed * squared)
    return np.array([time, a_2d / np.sqrt(distance), a_3d / distance])


def trace_straight(points: Floats, elements: Floats, speed: float, nearest: float) -> Floats:
    """Return T, ∇T, 1/√R and 1/R, with R at least `nearest`, shape (6, points, elements)."""
    offsets = points.T[..., None] - elements.T[:, None]
    distance = np.linalg.norm(offsets, axis=0) + 1e-100
    size = 1 / np.maximum(distance, nearest)
    return np.array([distance / speed, *(offsets / (distance * speed)), np.sqrt(size), size])


def sum_paths(
    time: Floats, amplitude: np.typing.NDArray[np.complex128], slope: Floats, frequencies: Floats
) -> np.typing.NDArray[np.complex128]:
    """Return Σ a exp(-iωT) over the paths, and then the same with each term times -iω `slope`.

    `time` and `amplitude` have shape (paths, elements), and the result (1 + axes, bins, elements).
    """
    terms = amplitude * np.exp(-2j * np.pi * frequencies[:, None, None] * time)
    slopes = -2j * np.pi * frequencies[:, None] * np.einsum("ikn,bkn->ibn", slope, terms)
    return np.array([terms.sum(axis=1), *slopes])


def delays(frequencies: Floats, times: Floats) -> np.typing.NDArray[np.complex128]:
    """Return exp(-2πi f t), shape (frequencies, *times.shape)."""
    return np.asarray(np.exp(-2j * np.pi * np.multiply.outer(frequencies, times)))


def steer_far(field: FarField, position: Floats) -> np.typing.NDArray[np.complex128]:
    """Return `FarField.steer` from a point source's distances, and their differences."""

    def time(at: Floats) -> Floats:
        offsets = np.vstack([field.offsets, np.zeros(3)])
        source, convection = field.point(at) - field.centre, field.convection
        distance = np.linalg.norm((source - offsets) @ convection.stretch, axis=1)
        lag = (distance[:-1] - distance[-1]) / field.speed
        return np.asarray(lag - field.offsets @ convection.drift)

    steps = 1e-5 * np.eye(len(position))
    gradient = np.array([(time(position + step) - time(position - step)) / 2e-5 for step in steps])
    return steer_along(time(position), np.ones(len(field.offsets)), gradient, field.frequencies)


def slowness_at(waves: PlaneWaves, position: Floats) -> Floats:
    """Return the s of a plane wave whose |p| is `PlaneWaves.length` of its horizontal part."""
    size = float(np.linalg.norm(position))
    level = scipy.optimize.brentq(lambda s: waves.length(s) - size, 0, 2 * size, xtol=1e-20)
    horizontal, flow = position * level / size @ waves.frame, waves.convection
    if np.ptp(waves.offsets[:, 2]):
        horizontal = flow.slowness(np.append(horizontal, 0))[:2]
    return waves.vectors(horizontal)


def steer_plane(waves: PlaneWaves, position: Floats) -> np.typing.NDArray[np.complex128]:
    """Return g = exp(iω s·e) and its central differences in p, shape (3, bins, elements)."""

    def green(at: Floats) -> np.typing.NDArray[np.complex128]:
        lead = waves.offsets @ slowness_at(waves, at)
        return np.exp(2j * np.pi * np.outer(waves.frequencies, lead))

    step = 1e-6 / waves.speed
    slopes = [(green(position + d) - green(position - d)) / (2 * step) for d in step * np.eye(2)]
    return np.array([green(position), *slopes])
