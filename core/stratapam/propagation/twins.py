"""NumPy statements of what this folder's compiled kernels compute. Only tests call them."""

import numpy as np

from stratapam.model.types import Floats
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


def steer(
    table: RayTable, lateral: Floats, position: Floats, frequencies: Floats
) -> np.typing.NDArray[np.complex128]:
    """Return g = A exp(-iωT) / max A, and -iω (∇T - its mean over the elements) g.

    `lateral` holds the elements' x and maybe y. The result has shape (1 + axes, bins, elements).
    """
    offsets = position[:-1] - lateral
    r = np.linalg.norm(offsets, axis=1) + 1e-300
    time, by_r, by_z, *amplitudes = look_up(table, r, np.full_like(r, position[-1]))
    amplitude, omega = amplitudes[lateral.shape[1] - 1], 2 * np.pi * frequencies[:, None]
    g = amplitude / amplitude.max() * np.exp(-1j * omega * time)
    gradient = [*(by_r * offsets.T / r), by_z]
    return np.array([g, *(-1j * omega * (slope - slope.mean()) * g for slope in gradient)])
