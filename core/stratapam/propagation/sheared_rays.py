"""The ray between any two depths of a profile that has a flow, toward each of several azimuths.

Let u be the flow along an azimuth and v that across it, a² = c² - v² and w² = a² - u². A path held
in the azimuth's vertical plane keeps its horizontal slowness p, and has the vertical slowness q:

    q² = (w²/a²) (1/(a + u) - p) (p + 1/(a - u)),   r = ∫ (w² p + u) / (a² q) dz,
    T = p r + ∫ q dz.

To stay in the plane it needs the cross slowness m = -v (1 - u p) / a² at each level. A true ray
keeps one m, swerves, and so gains ½ ∫ (m - m̄)² a² / (c² q) dz: nothing if v is uniform, and right
to third order in v's change. Branches and amplitudes are chosen as in `turning_rays`.
"""

from typing import NamedTuple

import numpy as np

from stratapam.model.media import Profile
from stratapam.model.types import Floats
from stratapam.propagation.convection import MAX_MACH
from stratapam.propagation.layers import layers
from stratapam.propagation.rays import FAN, times_along
from stratapam.propagation.turning_rays import ABRUPT, ANGLES, continued, faded

# A few rays start backward, since the flow carries the vertical one off r = 0.
_FAN = np.concatenate([-FAN[48:0:-4], FAN])
_MOST_SPEEDS, _MOST_FLOWS = 128, 64


class Stack(NamedTuple):
    """Rising levels `z`, and c, u_x and u_y at each, shape (3, levels)."""

    z: Floats
    values: Floats

    def at(self, z: Floats) -> Floats:
        """Return c, u_x and u_y, shape (3, len(z))."""
        return np.array([np.interp(z, self.z, row) for row in self.values])


def stack(profile: Profile, top: float, bottom: float, wavelength: float) -> Stack:
    """Return the levels between which q² may be taken as linear, as `layers` does for c alone."""
    assert profile.flow is not None
    # Steps become the thinnest of ramps, so that the three quantities can share their levels.
    ramp = np.arange(len(profile.z)) * wavelength * 1e-7
    z = np.maximum.accumulate(profile.z - top - ramp) + ramp
    # Only rays that turn far outside the map can meet a flow past the range.
    mach = np.linalg.norm(profile.flow, axis=1) / profile.sound_speed
    flow = profile.flow.T / np.maximum(mach / (2 * MAX_MACH), 1)
    base = max(float(profile.at((top + bottom) / 2)), 2 * float(np.abs(flow).max()))
    columns = [(profile.sound_speed, _MOST_SPEEDS), *((base + u, _MOST_FLOWS) for u in flow)]
    found = [layers(Profile(z, v), bottom - top, wavelength / 8, most) for v, most in columns]
    levels = np.unique(np.concatenate([own for own, _ in found]))
    values = np.array([np.interp(levels, *column) for column in found])
    return Stack(levels + top, values - [[0], [base], [base]])


def two_point(
    medium: Stack, element: float, source: float, ranges: Floats, azimuths: Floats,
    wavelength: float,
) -> Floats:  # fmt: skip
    """Return T/T₀, A√R₀ in two dimensions and A R₀ in three, shape (azimuths, ranges, 3).

    T₀ and 1/R₀ are the time and amplitude if all the medium were as it is at the element.
    An azimuth is that of the source from the element, in radians from +x toward +y.
    """
    middle, height = (element + source) / 2, max(abs(source - element), wavelength * 2e-4)
    ends = middle + np.array([-0.5, 0.5]) * height * (1 - 1e-9)
    first, last = np.searchsorted(medium.z, ends)
    between = np.concatenate([ends[:1], medium.z[first:last], ends[1:]])
    above, below = np.append(ends[0], medium.z[:first][::-1]), np.append(ends[1], medium.z[last:])
    inner, *outer = (_Planes.of(medium, z, azimuths) for z in (between, above, below))
    speed = medium.at(np.array([source]))[0, 0]
    direct, (power_2d, power_3d) = _direct(inner, wavelength)
    sides = [_turning(inner, side) for side in outer] if direct[0, :, -1].min() < ranges[-1] else []

    c, u, v = _Planes.of(medium, np.array([element]), azimuths).flow[:, :, 0]
    squared = 1 - (u**2 + v**2) / c**2

    def uniform(i: int, r: Floats) -> Floats:
        return np.asarray(np.sqrt((u[i] * r / c[i]) ** 2 + squared[i] * (r**2 + height**2)))

    out = np.empty((len(azimuths), len(ranges), 3))
    for i, row in enumerate(out):
        own = direct[:, i]
        branches = [continued(own, rays[:, i]) if turns[i] else own for rays, turns in sides]
        branches = branches or [own]
        times = [times_along(b, ranges) * (1 - np.interp(ranges, b[0], b[3])) for b in branches]
        row[:, 0] = np.min(times, axis=0) * c[i] * squared[i]
        row[:, 0] /= uniform(i, ranges) - u[i] * ranges / c[i]
        along, reach = uniform(i, own[0]), max(branch[0, -1] for branch in branches)
        sizes = np.sqrt(power_2d[i] * along / speed), np.sqrt(power_3d[i]) * along
        row[:, 1:] = np.transpose(faded(own[0], sizes, ranges, reach, height, wavelength))
    return out


class _Planes(NamedTuple):
    """Levels `z` in the order that a ray meets them; c, u and v of shape (3, azimuths, levels)."""

    z: Floats
    flow: Floats

    @classmethod
    def of(cls, medium: Stack, z: Floats, azimuths: Floats) -> "_Planes":
        c, x, y = medium.at(z)
        # Sound travels from the source, against the azimuth.
        cos, sin = -np.cos(azimuths)[:, None], -np.sin(azimuths)[:, None]
        return cls(z, np.array(np.broadcast_arrays(c, x * cos + y * sin, y * cos - x * sin)))

    def limits(self) -> tuple[Floats, Floats]:
        """Return the least and greatest p that travel at each level."""
        c, u, v = self.flow
        a = np.sqrt(c**2 - v**2)
        return -1 / (a - u), 1 / (a + u)


def _direct(planes: _Planes, wavelength: float) -> tuple[Floats, Floats]:
    """Return the rays that never turn, as `_rays` does, and their c A² in 2-D and A² in 3-D."""
    low, high = planes.limits()
    least, most = low.max(axis=1, keepdims=True), high.min(axis=1, keepdims=True)
    p = most - (most - least) / (1 + np.exp(2 * _FAN))
    sums, q, weight, rate = _integrals(planes, p)
    c, u, v = planes.flow[..., None]
    product = q[:, 1:] * q[:, :-1]
    bend = (1 - u**2 / (c**2 - v**2))[:, 1:] + rate**2 / product
    shared = 1 / (q[:, 0] * q[:, -1] * (weight * bend).sum(axis=1))
    thickness = np.diff(planes.z)
    abrupt = np.abs(np.diff(np.log(high))) * wavelength > ABRUPT * thickness
    steps = (abrupt & (thickness <= wavelength / 8))[..., None]
    shared *= np.prod(4 * product / (q[:, 1:] + q[:, :-1]) ** 2, axis=1, where=steps)
    power_3d = shared / sums[2]
    return _rays(sums, p), np.array([power_3d * weight.sum(axis=1), power_3d])


def _turning(inner: _Planes, outer: _Planes) -> tuple[Floats, Floats]:
    """Return the rays that turn within `outer`, and for each azimuth whether any does."""
    most, beyond = (planes.limits()[1].min(axis=1, keepdims=True) for planes in (inner, outer))
    turns = beyond[:, 0] < most[:, 0] * (1 - 1e-9)
    if not turns.any():
        return np.empty((4, len(turns), 0)), turns
    p = most - np.maximum(most - beyond, 1e-9 * most) * ANGLES**2
    return _rays(_integrals(inner, p)[0] + 2 * _integrals(outer, p)[0], p), turns


def _rays(sums: Floats, p: Floats) -> Floats:
    """Return r, T, p and the share of T that swerving gains, shape (4, azimuths, rays)."""
    ranges, delay, spread, first, second = sums
    time = delay + p * ranges
    return np.array([ranges, time, p, (second - first**2 / spread) / (2 * time)])


def _integrals(planes: _Planes, p: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Integrate until the levels end or the ray turns, for p of shape (azimuths, rays).

    Returns:
        r, ∫ q dz and ∫ mⁿ a² / (c² q) dz for n = 0, 1, 2, shape (5, azimuths, rays). Then q at
        each level, and each layer's ∫ dz/q and mean q dr/dz, as (azimuths, levels, rays).
    """
    (c, u, v), (low, high), p = planes.flow[..., None], planes.limits(), p[:, None]
    a2 = c**2 - v**2
    square = (1 - u**2 / a2) * (high[..., None] - p) * (p - low[..., None])
    entered = np.logical_and.accumulate(square[:, :-1] > 0, axis=1)
    q = np.sqrt(np.maximum(square, 0))
    near, far = q[:, :-1], q[:, 1:]
    total = near + far + 1e-150
    share = near**2 / (near**2 - np.minimum(square[:, 1:], 0) + 1e-300)
    weight = 2 * np.abs(np.diff(planes.z))[:, None] * entered * share / total
    # Where in each layer the weight 1/q has its centre.
    centre = share * (far + 2 * near) / (3 * total)
    rate, m, cross = (
        values[:, :-1] + centre * np.diff(values, axis=1)
        for values in (p + u * (1 - u * p) / a2, -v * (1 - u * p) / a2, a2 / c**2)
    )
    terms = rate, (near**2 + near * far + far**2) / 3, cross, cross * m, cross * m**2
    return np.array([(weight * term).sum(axis=1) for term in terms]), q, weight, rate
