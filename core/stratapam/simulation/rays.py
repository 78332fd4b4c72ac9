"""The direct ray from a source to each receiver: approximate, but quick enough to animate."""

import numpy as np

from stratapam.model.media import Profile
from stratapam.model.types import Floats
from stratapam.simulation.closed_forms import Complex, Spreading
from stratapam.simulation.wavenumber import layer_edges

_LAYERS, _RAYS = 96, 160


def ray_field(
    profile: Profile, frequencies: Floats, ranges: Floats, depth: float, spreading: Spreading
) -> Complex:
    """Return A exp(-i omega T) at z = 0, as (frequencies, ranges); 0 where no direct ray arrives.

    A fan of rays with horizontal slowness p, and vertical slowness q = sqrt(1/c^2 - p^2),
    gives the range X = int p / q dz and the delay tau = int q dz. Then T = tau + p r, and
    A^2 = p / (X X' q0 qs) for spherical spreading or 1 / (cs X' q0 qs) for cylindrical.
    """
    edges = layer_edges(profile, depth, _LAYERS)
    speed, thickness = profile.at((edges[:-1] + edges[1:]) / 2), np.diff(edges)
    ends = profile.at([0.0, depth])
    p = np.sin(np.linspace(1e-4, 0.99 * np.pi / 2, _RAYS)) / max(speed.max(), ends.max())
    q = np.sqrt(speed[:, np.newaxis] ** -2.0 - p**2)
    ray_range, tau = p * (thickness @ (1 / q)), thickness @ q
    range_slope = (thickness / speed**2) @ (1 / (q * q * q))
    tube_width = range_slope * np.sqrt(ends[:, np.newaxis] ** -2.0 - p**2).prod(axis=0)
    power = p / (ray_range * tube_width) if spreading == "spherical" else 1 / (ends[1] * tube_width)
    amplitude = np.interp(ranges, ray_range, np.sqrt(power), right=0.0)

    # Between two rays dT/dr = p is nearly linear in r, so the trapezoid rule completes T.
    ray = np.maximum(np.searchsorted(ray_range, ranges) - 1, 0)
    slope = (p[ray] + np.interp(ranges, ray_range, p)) / 2
    time = (tau + p * ray_range)[ray] + slope * (ranges - ray_range[ray])
    # Within one turn single precision is ample, and its sines are several times quicker.
    turns = np.outer(frequencies, time)
    phase = (2 * np.pi * (np.rint(turns) - turns)).astype(np.float32)
    return np.asarray(amplitude * (np.cos(phase) + 1j * np.sin(phase)))


def scattered_ray_field(
    profile: Profile, frequencies: Floats, ranges: Floats, depths: Floats, spreading: Spreading
) -> Complex:
    """Return the field of a source at z = 0, at receivers that each have their own depth.

    A receiver that no direct ray reaches, being nearly level with the source, gets a straight one.
    """
    distance = np.hypot(ranges, depths)
    time = distance * np.mean(1 / profile.at(np.linspace(0, depths, _LAYERS)), axis=0)
    size = distance ** (-1.0 if spreading == "spherical" else -0.5)
    out = size * np.exp(-2j * np.pi * np.outer(frequencies, time))
    for depth in np.unique(depths[depths != 0]).tolist():
        seen, some = profile.seen_from(depth, reverse=depth > 0), depths == depth
        bent = ray_field(seen, frequencies, ranges[some], abs(depth), spreading)
        out[:, some] = np.where(bent == 0, out[:, some], bent)
    return np.asarray(out)
