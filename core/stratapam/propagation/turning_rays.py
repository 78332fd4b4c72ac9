"""The ray between any two depths of a profile, which may turn on its way.

Rays that never turn reach out to some range, as in `rays`. Farther points are reached by those that
turn once, above or below both ends. Of several, the one that turns least is taken: it continues
the direct wave, where the earliest might be a faint head wave. With p the horizontal slowness
and q = √(1/c² - p²), a ray has the range r = ∫ p/q dz and the time T = p r + ∫ q dz.

The amplitude is the direct ray's, and past its range spreads on spherically. Within a Fresnel zone
of level it is that of free spreading, since a wave averages over the detail that rays would focus.
"""

import numpy as np

from stratapam.model.types import Floats
from stratapam.propagation.rays import fan, times_along

# The grazing angles of turning rays, as shares of the steepest that still turns.
ANGLES = np.geomspace(1e-3, 0.999, 48)
# A layer is a step if its speed changes by more than this share in a wavelength.
ABRUPT = 0.05
# No shadow is deeper than this, so that every point has a steering vector.
_DARKEST = 1e-3


def two_point(
    z: Floats, speed: Floats, element: float, source: float, ranges: Floats, wavelength: float
) -> Floats:
    """Return T/R, A√R in two dimensions and A R in three, shape (ranges, 3).

    R is the straight distance. `z` and `speed` are levels from `layers`, which span both depths.
    """
    # Ends that are a little apart lie on a definite side of a step.
    middle, height = (element + source) / 2, max(abs(source - element), wavelength * 2e-4)
    top, bottom = middle + np.array([-0.5, 0.5]) * height * (1 - 1e-9)
    first, last = np.searchsorted(z, [top, bottom])
    levels = np.concatenate([[top], z[first:last], [bottom]])
    ends = np.interp([top, bottom], z, speed)
    slowness = 1 / np.concatenate([ends[:1], speed[first:last], ends[1:]])
    abrupt = np.abs(np.diff(np.log(slowness))) * wavelength > ABRUPT * np.diff(levels)
    direct = fan(levels, slowness, np.where(abrupt, wavelength / 8, -1.0))
    if source < element:
        direct[3] *= slowness[0] / slowness[-1]

    branches = [direct[:3]]
    if direct[0, -1] < ranges.max():
        above = np.append(top, z[:first][::-1]), np.append(ends[0], speed[:first][::-1])
        below = np.append(bottom, z[last:]), np.append(ends[1], speed[last:])
        branches = [_turning(direct[:3], levels, slowness, *side) for side in (above, below)]
    time = np.min([times_along(branch, ranges) for branch in branches], axis=0)

    reach, along = max(branch[0, -1] for branch in branches), np.hypot(direct[0], height)
    sizes = np.sqrt(direct[3] * along), np.sqrt(direct[4]) * along
    amplitudes = faded(direct[0], sizes, ranges, reach, height, wavelength)
    return np.column_stack([time / np.hypot(ranges, height), *amplitudes])


def faded(
    direct: Floats, sizes: tuple[Floats, Floats], ranges: Floats, reach: float, height: float,
    wavelength: float,
) -> list[Floats]:  # fmt: skip
    """Interpolate the amplitudes `sizes` from the direct rays' ranges, `direct`, to `ranges`.

    They fade past `reach`, the farthest that any ray lands, and tend to 1 for nearly level paths.
    """
    # Past the last ray the wave creeps on, and fades as it does in `rays`.
    radius = (reach**2 + height**2) / (2 * height)
    fade = np.exp(-((np.maximum(ranges - reach, 0) / np.cbrt(4 * wavelength * radius**2)) ** 2))
    level = np.exp(-((height**2 / (wavelength * ranges + 1e-300 + 1e-6 * height**2)) ** 2))
    return [
        level + (1 - level) * np.maximum(fade * np.interp(ranges, direct, size), _DARKEST)
        for size in sizes
    ]


def _turning(direct: Floats, z: Floats, slowness: Floats, outer: Floats, speed: Floats) -> Floats:
    """Extend the `direct` rays' r, T and p by those that turn within the `outer` levels."""
    least, beyond = slowness.min(), 1 / speed
    if beyond.min() >= least * (1 - 1e-9):
        return direct
    p = np.sqrt(least**2 - (least**2 - beyond.min() ** 2) * ANGLES**2)
    ranges, delays = _integrals(z, slowness, p) + 2 * _integrals(outer, beyond, p)
    return continued(direct, np.array([ranges, delays + p * ranges, p]))


def continued(direct: Floats, turning: Floats) -> Floats:
    """Join two sets of rays, each with the rows r, T, p and any others."""
    # A ray that falls short of the one before is on a later branch, such as a reflection.
    farthest = np.maximum.accumulate(np.append(direct[0, -1], turning[0]))
    onward = turning[0] > farthest[:-1] * (1 + 1e-9)
    rays = np.hstack([direct, turning[:, onward]])
    # Where the range jumps, the wave that creeps across the gap comes before the ray that dives.
    ranges, times, p = rays[:3, direct.shape[1] - 1 :]
    times[1:] = times[0] + np.cumsum(np.minimum(np.diff(times), p[:-1] * np.diff(ranges)))
    return rays


def _integrals(z: Floats, slowness: Floats, p: Floats) -> Floats:
    """Return ∫ p/q dz and ∫ q dz until the levels end or the ray turns, with 1/c² linear."""
    square = slowness[:, None] ** 2 - p**2
    entered = np.logical_and.accumulate(square[:-1] > 0)
    q = np.sqrt(np.maximum(square, 0))
    share = q[:-1] ** 2 / (q[:-1] ** 2 - np.minimum(square[1:], 0) + 1e-300)
    weight = np.abs(np.diff(z))[:, None] * entered * share / (q[:-1] + q[1:] + 1e-150)
    squares = q[:-1] ** 2 + q[:-1] * q[1:] + q[1:] ** 2
    return np.array([2 * p * weight.sum(axis=0), 2 / 3 * (weight * squares).sum(axis=0)])
