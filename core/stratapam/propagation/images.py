"""The method of images: which echoes matter, and the unfolded medium that each travels through.

A ray that bounces is a ray that goes straight on into the medium's mirror image, to an image of the
source. That holds in any profile, since a bounce keeps the horizontal slowness.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from stratapam.model.boundaries import Sides, limits
from stratapam.model.media import Profile
from stratapam.model.problem import Problem, grid_points
from stratapam.model.types import Floats
from stratapam.propagation.ambiguity import probe_elements

# An echo under this share of the direct pressure is left out: at -30 dB a wavefront is not trusted.
_FAINTEST = 0.03
# It bounds the cost. Between two perfect reflectors the sum would not end otherwise.
MOST_BOUNCES = 12
# What is left out is worth a warning from this share of the direct path's energy.
_MISSED = 0.25
_PROBES = 5


@dataclass(frozen=True, slots=True)
class Image:
    """A source at z seems to lie at `sign` z + `offset`.

    Attributes:
        bounces: Off the boundary at the lesser z, and off that at the greater.
        strength: Its greatest pressure over the direct path's, anywhere on the map.
    """

    sign: int = 1
    offset: float = 0.0
    bounces: tuple[int, int] = (0, 0)
    strength: float = 1.0

    def z(self, z: Floats) -> Floats:
        """Return where sources at `z` seem to lie."""
        return self.sign * z + self.offset


def coefficients(
    some: list[Image], sides: Sides, speeds: Floats, slowness: Floats
) -> NDArray[np.complex128]:
    """Return the product of each image's coefficients, with the medium's `speeds` at the `sides`.

    `slowness` is the horizontal one, shape (images, points, elements).
    """
    out = np.ones(slowness.shape, np.complex128)
    counts = np.array([image.bounces for image in some]).T
    for boundary, speed, count in zip(sides, speeds.tolist(), counts, strict=True):
        if boundary is not None and boundary.reflection is not None:
            out *= (boundary.reflection**count)[:, None, None]
        elif boundary is not None:
            once = boundary.coefficient(slowness, speed)
            for bounce in range(count.max()):
                np.multiply(out, once, out=out, where=(count > bounce)[:, None, None])
    return out


def series(sides: Sides, side: int) -> list[Image]:
    """Return the images of 1, 2, ... bounces whose last, before the array, is off that `side`."""
    found, image = [], Image()
    for bounce in range(MOST_BOUNCES):
        hit = (side + bounce) % 2
        if (boundary := sides[hit]) is None:
            break
        counts = (image.bounces[0] + 1 - hit, image.bounces[1] + hit)
        image = Image(-image.sign, image.offset + 2 * image.sign * boundary.z, counts)
        found.append(image)
    return found


def coherent(lateness: Floats) -> Floats:
    """Return the weight of an echo that is `lateness` windows behind the direct sound.

    It is 1 up to a quarter, where leakage still accounts for what the window cuts off, and 0 from
    three quarters, where the window holds mostly another stretch of the source's sound.
    """
    return np.asarray(np.clip(1.5 - 2 * lateness, 0, 1))


def chosen(problem: Problem, sides: Sides, inside: Profile) -> tuple[list[Image], tuple[str, ...]]:
    """Return the direct path and the echoes that matter, judged by straight rays, and warnings."""
    points = grid_points([np.unique(np.linspace(a[0], a[-1], _PROBES)) for a in problem.axes])
    elements = problem.elements[probe_elements(problem, 16)]
    across = np.linalg.norm(points[:, None, :2] - elements[:, :2], axis=-1)
    direct = np.hypot(across, points[:, 2:] - elements[:, 2]) + 1e-3 * problem.wavelength
    speed, power = float(inside.sound_speed.mean()), 1 if problem.spreading == "spherical" else 0.5
    found, missed = [], np.zeros(len(points))
    for image in series(sides, 0) + series(sides, 1):
        length = (
            np.hypot(across, image.z(points[:, 2:]) - elements[:, 2]) + 1e-3 * problem.wavelength
        )
        size = np.abs(
            coefficients([image], sides, np.full(2, speed), across[None] / length / speed)[0]
        )
        size *= (direct / length) ** power * excess_loss(problem, length - direct)
        weight = coherent((length - direct) / speed * problem.spacing)
        strength = float(np.sqrt(((size * weight) ** 2).mean(axis=1).max()))
        missed += (size**2 * (1 - weight**2)).mean(axis=1)
        if strength >= _FAINTEST:
            found.append(replace(image, strength=strength))
    late = (
        f"strong echoes come too late to share a window of {1 / problem.spacing:.3g} s with their "
        "source, so they count as noise or as far arrivals; give a longer window or segment"
    )
    found.sort(key=lambda image: -image.strength)
    return [Image(), *found], (late,) * bool(np.median(missed) > _MISSED)


def excess_loss(problem: Problem, detour: Floats) -> Floats | float:
    """Return the pressure that absorption leaves after `detour` metres, at the band's centre."""
    if problem.absorption is None:
        return 1.0
    return np.exp(
        -problem.absorption.nepers_per_m(problem.frequencies.mean(keepdims=True)) * detour
    )


def between(profile: Profile, sides: Sides) -> Profile:
    """Return the part of `profile` between the boundaries. It ends with a level on each."""
    low, high = limits(sides)
    inner = (profile.z > low) & (profile.z < high)
    ends = [[end] if np.isfinite(end) else [] for end in (low, high)]
    # A step on a boundary, as to a sea bed that the profile lists, lies beyond it.
    near = [np.nextafter(ends[0], np.inf), np.nextafter(ends[1], -np.inf)]
    speeds = [profile.at(near[0]), profile.sound_speed[inner], profile.at(near[1])]
    flow = None
    if profile.flow is not None:
        flow = np.vstack([profile.flow_at(near[0]), profile.flow[inner], profile.flow_at(near[1])])
    z = np.concatenate([ends[0], profile.z[inner], ends[1]])
    return Profile(z, np.concatenate(speeds), flow=flow)


def unfolded(inside: Profile, sides: Sides, image: Image) -> Profile:
    """Return the medium from `between` and its mirror images, out to that of `image`."""
    cells = [Image()]
    for side in (0, 1):
        row = series(sides, side)[: sum(image.bounces)]
        if row and row[-1] == replace(image, strength=1.0):
            cells = [*cells, *row] if side else [*row[::-1], *cells]
    z = np.concatenate([cell.z(inside.z)[:: cell.sign] for cell in cells])
    speeds = np.concatenate([inside.sound_speed[:: cell.sign] for cell in cells])
    flow = None if inside.flow is None else np.vstack([inside.flow[:: c.sign] for c in cells])
    return Profile(np.maximum.accumulate(z), speeds, flow=flow)
