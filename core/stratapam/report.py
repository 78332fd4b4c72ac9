"""What to expect of a mapper, before any data flows."""

import math
from dataclasses import dataclass

import numpy as np

from stratapam.beamforming.angular_spectrum.beamformer import Survey
from stratapam.beamforming.angular_spectrum.paper import Validity, validity
from stratapam.model import aperture
from stratapam.model.media import Profile, SpeedField, as_profile
from stratapam.propagation.layers import layers
from stratapam.propagation.protocol import Engine

# The paper asks for "far below 1", and calls 0.4 roughly met.
_VALID = 0.5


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


def describe(survey: Survey, medium: Profile | SpeedField, engine: Engine) -> Report:
    """Report on a problem whose medium was given as `medium`."""
    problem, sharpness = survey.problem, survey.sharpness
    z, widths = problem.axes[-1], sharpness.widths()
    resolution = []
    for depth in np.unique([z[0], (z[0] + z[-1]) / 2, z[-1]]).tolist():
        x, *y, along = (float(np.interp(depth, sharpness.depths, column)) for column in widths.T)
        resolution.append(
            Resolution(z=depth, width_x=x, width_y=y[0] if y else None, width_z=along)
        )
    angle = aperture.grating_angle(problem.elements, problem.wavelength)
    conditions = validity(problem, as_profile(medium))
    warnings = [_short_medium(survey, medium), _grating_lobes(survey, angle), *engine.warnings]
    if problem.method == "matched":
        warnings.append(_thin_layer(survey))
    worst = max(conditions.weak_change, conditions.slow_change)
    if problem.method == "first-order" and worst > _VALID:
        warnings.append(
            f"first-order is not valid for this profile and band: its criteria of weak and slow "
            f"change are {conditions.weak_change:.2g} and {conditions.slow_change:.2g}, and should "
            "be far below 1; use method 'matched'"
        )
    return Report(
        method=problem.method,
        bins=len(problem.frequencies),
        wavelength=problem.wavelength,
        shape=tuple(len(axis) for axis in reversed(problem.axes)),
        resolution=tuple(resolution),
        grating_angle=angle,
        validity=conditions,
        nbytes=engine.nbytes,
        warnings=tuple(filter(None, warnings)),
    )


def _short_medium(survey: Survey, medium: Profile | SpeedField) -> str | None:
    if len(medium.z) == 1:
        return None
    bottom, wavelength = float(survey.problem.axes[-1][-1]), survey.problem.wavelength
    name = "profile" if isinstance(medium, Profile) else "speed field"
    if medium.z[-1] < bottom - wavelength / 100:
        return (
            f"the {name} ends at z = {medium.z[-1]:g} m, short of the grid's {bottom:g} m, and is "
            "extended at its last speed"
        )
    if medium.z[0] > max(wavelength, bottom / 20):
        return (
            f"the {name} starts at z = {medium.z[0]:g} m, and is extended to the array at its "
            "first speed; if the array is not at the profile's zero, say where it is"
        )
    return None


def _thin_layer(survey: Survey) -> str | None:
    """Warn of a fast layer that is too thin for a one-way model."""
    problem = survey.problem
    longest = problem.wavelength * problem.frequencies[-1] / problem.frequencies[0]
    bottom = float(problem.axes[-1][-1])
    z, speed = layers(survey.profile, bottom + longest, longest)
    around = np.maximum(survey.profile.at(z - longest), survey.profile.at(z + longest))
    thin = (speed > 1.2 * np.maximum(around, speed[0])) & (z < bottom)
    if not thin.any():
        return None
    return (
        f"the fast layer at z = {z[thin][0]:g} m is about a wavelength thick or less, so it rings "
        "and lets waves tunnel through: positions behind it may be off by half a wavelength"
    )


def _grating_lobes(survey: Survey, angle: float | None) -> str | None:
    """Warn of them, unless the band is so wide that they are smeared out."""
    problem = survey.problem
    if angle is None or problem.frequencies[-1] > 1.5 * problem.frequencies[0]:
        return None
    spacing = problem.wavelength / (2 * math.sin(math.radians(angle)))
    return (
        f"the pitch is {spacing / problem.wavelength:.2f} wavelengths, so sources more than "
        f"{angle:.0f} degrees off the axis have grating lobes in the map; a wider band weakens them"
    )
