"""What to expect of a mapper, before any data flows."""

import math
from dataclasses import dataclass, replace

import numpy as np

from stratapam.beamforming.angular_spectrum.paper import Validity, validity
from stratapam.beamforming.shifted import Frame
from stratapam.model import aperture, symmetry
from stratapam.model.media import Profile, as_profile
from stratapam.model.problem import Problem
from stratapam.propagation.ambiguity import Curvature
from stratapam.propagation.layers import layers

# The paper asks for "far below 1", and calls 0.4 roughly met.
_VALID = 0.5
# A deep cast may serve a shallow map, but then it has levels within it.
_SCALE_RATIO = 100


@dataclass(frozen=True, slots=True, kw_only=True)
class Resolution:
    """The -3 dB widths of a source's peak in metres, at depth `z` midway across the map.

    Sources closer together than this merge. A single one is placed far more finely.
    """

    z: float
    width_x: float
    width_y: float | None
    width_z: float


@dataclass(frozen=True, slots=True, kw_only=True)
class Report:
    """A mapper's properties.

    Attributes:
        wavelength: The shortest in the band, at the array, in metres.
        shape: The map's.
        resolution: At the nearest, middle and farthest depth.
        grating_angle: Degrees off the axis within which there are no grating lobes, or None if
            there are none at all.
        validity: The paper's conditions, which bind `first-order` alone.
        nbytes: The most memory that the tables take.
        slowness_resolution: For `Directions`, in place of `resolution`: the -3 dB widths of a peak
            in s/m, along the array's longest side and, unless it is a line, across it.
        ambiguities: The places that sound alike to an array of this shape.
        beamformer: "conventional" or "capon". The `resolution` is the conventional map's in either
            case, since Capon's depends on what a window holds.
    """

    method: str
    bins: int
    wavelength: float
    shape: tuple[int, ...]
    resolution: tuple[Resolution, ...]
    grating_angle: float | None
    validity: Validity
    nbytes: int
    warnings: tuple[str, ...]
    slowness_resolution: tuple[float, ...] = ()
    ambiguities: tuple[str, ...] = ()
    beamformer: str = "conventional"


def describe(
    problem: Problem, curvature: Curvature, nbytes: int, caveats: list[str | None]
) -> Report:
    """Report on a problem. `caveats` are its method's own warnings."""
    z, widths = problem.axes[-1], curvature.widths()
    resolution = []
    for depth in np.unique([z[0], (z[0] + z[-1]) / 2, z[-1]]).tolist():
        x, *y, along = (float(np.interp(depth, curvature.depths, column)) for column in widths.T)
        resolution.append(
            Resolution(z=depth, width_x=x, width_y=y[0] if y else None, width_z=along)
        )
    own = aperture.own_coordinates(problem.elements, problem.extent.T.tolist(), problem.wavelength)
    angle = aperture.grating_angle(own, problem.wavelength)
    warnings = [_short_medium(problem), _grating_lobes(problem, angle), *caveats]
    warnings.append(symmetry.mirror_in_grid(problem))
    return Report(
        method=problem.method,
        bins=len(problem.frequencies),
        wavelength=problem.wavelength,
        shape=problem.shape,
        resolution=tuple(resolution),
        grating_angle=angle,
        validity=_validity(problem),
        nbytes=nbytes,
        warnings=tuple(filter(None, warnings)),
        ambiguities=symmetry.ambiguities(problem),
    )


def _validity(problem: Problem) -> Validity:
    """Evaluate the paper's conditions as if the array were level, behind the whole map."""
    if problem.level:
        local = Frame.of(problem).problem(problem)
        return validity(local, as_profile(local.medium))
    *lateral, z = problem.axes
    origin = float(min(z[0] - problem.wavelength, problem.elements[:, 2].min()))
    local = replace(problem, axes=(*lateral, z - origin))
    return validity(local, as_profile(problem.medium).seen_from(origin))


def unlike_scale(profile: Profile, depth: float) -> str | None:
    """Warn of a profile, counted from the array, whose z seems not to be in the map's metres."""
    span, inside = np.ptp(profile.z), np.any((profile.z > 0) & (profile.z <= depth))
    if depth <= 0 or not (span and np.ptp(profile.sound_speed)):
        return None
    if span > _SCALE_RATIO * depth and not inside:
        what = "and the whole map lies within its first step"
    elif span < depth / _SCALE_RATIO:
        what = "under a hundredth of the map"
    else:
        return None
    return (
        f"the profile spans {span:g} m, {what}; check that it is the right one, and if its file "
        "gives z in another unit without saying so, set the option z_unit"
    )


def _short_medium(problem: Problem) -> str | None:
    medium, wavelength = problem.medium, problem.wavelength
    if len(medium.z) == 1:
        return None
    name = "profile" if isinstance(medium, Profile) else "speed field"
    (top, bottom), own = problem.extent[:, -1].tolist(), problem.elements[:, 2]
    if isinstance(medium, Profile) and (unlike := unlike_scale(medium, bottom)):
        return unlike
    # Behind a level array nothing is mapped, and a profile often starts a little in front of it.
    slack = max(wavelength, np.ptp([top, bottom, *own]) / 20) if problem.level else wavelength
    ends = "the {} ends at z = {:g} m, short of the {}'s {:g} m, and is extended at its last speed"
    if medium.z[-1] < bottom - wavelength / 100:
        return ends.format(name, medium.z[-1], "grid", bottom)
    if medium.z[-1] < own.max() - slack:
        return ends.format(name, medium.z[-1], "array", own.max())
    if medium.z[0] > min(own.min(), top) + slack:
        part = "array" if own.min() <= top else "grid"
        return (
            f"the {name} starts at z = {medium.z[0]:g} m, and is extended to the {part} at its "
            "first speed; if the array is not at the profile's zero, say where it is"
            if not own.any()
            else f"the {name} starts at z = {medium.z[0]:g} m, short of the {part}'s "
            f"{min(own.min(), top):g} m, and is extended at its first speed"
        )
    return None


def first_order_invalid(problem: Problem) -> str | None:
    """Warn where the paper's conditions for its first-order solution fail."""
    conditions = _validity(problem)
    if max(conditions.weak_change, conditions.slow_change) <= _VALID:
        return None
    return (
        f"first-order is not valid for this profile and band: its criteria of weak and slow "
        f"change are {conditions.weak_change:.2g} and {conditions.slow_change:.2g}, and should "
        "be far below 1; use method 'matched'"
    )


def thin_layer(problem: Problem) -> str | None:
    """Warn of a fast layer that is too thin for a one-way model."""
    longest = problem.wavelength * problem.frequencies[-1] / problem.frequencies[0]
    depths = np.append(problem.extent[:, -1], problem.elements[:, 2])
    profile, top, bottom = as_profile(problem.medium), float(depths.min()), float(depths.max())
    z, speed = layers(profile.seen_from(top), bottom - top + longest, longest)
    z += top
    around = np.maximum(profile.at(z - longest), profile.at(z + longest))
    at_array = problem.wavelength * problem.frequencies[-1]
    thin = (speed > 1.2 * np.maximum(around, at_array)) & (z < bottom)
    if not thin.any():
        return None
    return (
        f"the fast layer at z = {z[thin][0]:g} m is about a wavelength thick or less, so it rings "
        "and lets waves tunnel through: positions behind it may be off by half a wavelength"
    )


def _grating_lobes(problem: Problem, angle: float | None) -> str | None:
    """Warn of them, unless the band is so wide that they are smeared out."""
    if angle is None or problem.frequencies[-1] > 1.5 * problem.frequencies[0]:
        return None
    spacing = problem.wavelength / (2 * math.sin(math.radians(angle)))
    return (
        f"the pitch is {spacing / problem.wavelength:.2f} wavelengths, so sources more than "
        f"{angle:.0f} degrees off the axis have grating lobes in the map; a wider band weakens them"
    )
