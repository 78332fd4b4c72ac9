"""The direct ray from a source to each receiver: approximate, but quick enough to animate."""

import numpy as np

from stratapam.model.media import Profile
from stratapam.simulation.closed_forms import Complex, Real, Spreading

_LAYERS, _RAYS = 96, 160


def ray_field(
    profile: Profile, frequencies: Real, ranges: Real, depth: float, spreading: Spreading
) -> Complex:
    """Return A exp(-i omega T) at z = 0, as (frequencies, ranges); 0 where no direct ray arrives.

    A fan of rays with horizontal slowness p, and vertical slowness q = sqrt(1/c^2 - p^2),
    gives the range X = int p / q dz and the delay tau = int q dz. Then T = tau + p r, and
    A^2 = p / (X X' q0 qs) for spherical spreading or 1 / (cs X' q0 qs) for cylindrical.
    """
    speed, thickness = _layers(profile, depth)
    ends = np.interp([0.0, depth], profile.z, profile.sound_speed)
    p = np.sin(np.linspace(1e-4, 0.99 * np.pi / 2, _RAYS)) / max(speed.max(), ends.max())
    q = np.sqrt(speed[:, np.newaxis] ** -2.0 - p**2)
    reach, tau = p * (thickness @ (1 / q)), thickness @ q
    spread = (thickness / speed**2) @ (1 / (q * q * q))
    tube = spread * np.sqrt(ends[:, np.newaxis] ** -2.0 - p**2).prod(axis=0)
    power = p / (reach * tube) if spreading == "spherical" else 1 / (ends[1] * tube)
    amplitude = np.interp(ranges, reach, np.sqrt(power), right=0.0)

    # Between two rays dT/dr = p is nearly linear in r, so the trapezoid rule completes T.
    ray = np.maximum(np.searchsorted(reach, ranges) - 1, 0)
    slope = (p[ray] + np.interp(ranges, reach, p)) / 2
    time = (tau + p * reach)[ray] + slope * (ranges - reach[ray])
    return np.asarray(amplitude * np.exp(-2j * np.pi * np.outer(frequencies, time)))


def _layers(profile: Profile, depth: float) -> tuple[Real, Real]:
    """Return the speed and thickness of thin uniform layers that keep the profile's steps."""
    abrupt = np.abs(np.diff(np.log(profile.sound_speed))) > 0.005
    corners = np.r_[profile.z[:-1][abrupt], profile.z[1:][abrupt]]
    edges = np.unique(np.r_[np.linspace(0, depth, _LAYERS + 1), corners.clip(0, depth)])
    middles = (edges[:-1] + edges[1:]) / 2
    return np.interp(middles, profile.z, profile.sound_speed), np.diff(edges)
