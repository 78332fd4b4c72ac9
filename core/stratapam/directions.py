"""The parts that map `Directions`, and what to expect of them."""

import math
from typing import NamedTuple

import numpy as np
import scipy.ndimage

from stratapam.beamforming.angular_spectrum.paper import Validity
from stratapam.beamforming.plane_beams import Beams
from stratapam.beamforming.protocol import Parts
from stratapam.beamforming.slowness import SlownessMap, SlownessSearch, spreads
from stratapam.errors import InputError, LimitError
from stratapam.methods import Tables, rehearse
from stratapam.model.directions import SIDES, Directions
from stratapam.model.media import Profile
from stratapam.model.types import Floats, Mask
from stratapam.propagation.convection import Convection, check_range
from stratapam.propagation.plane_waves import PlaneWaves
from stratapam.report import Report

FEWEST_ELEMENTS = 3
# An extent under this many of the shortest wavelength counts as none: its phase is under 4°.
_FLAT = 0.01
# Elements within this share of their length from a line are one. Across it they would be
# a hundred times less sure than along it.
_THIN = 0.01
# The RMS phase in radians between the search's points, at the band's top. A peak midway between
# four of them loses an eighth; see `plane_waves.lobes`.
_SEARCH_STEP = 0.5
# A fit may leave the search by this factor, so that a wave just outside is not held at its edge.
_MARGIN = 1.25
# The least and most points from the map's centre to its edge, by default, in a plane.
_HALF_WIDTHS = (40, 160)
# A lobe this high is taken for the main one in noise that leaves the main one well detected.
_GRATING_LOBE = 0.9


class Layout(NamedTuple):
    """The `tables` for `Directions`, and the map's `axes`: s_x, s_y unless along x, and z = 0."""

    tables: Tables
    axes: tuple[Floats, ...]


def build(
    directions: Directions, elements: Floats, usable: Mask, frequencies: Floats, *, spacing: float,
    profile: Profile, memory_limit: int,
) -> Layout:  # fmt: skip
    """Return the parts for `elements` of shape (n, 3), in the `profile` as it is at them."""
    check_range(profile, elements[:, 2])
    speed = float(profile.at(elements[:, 2].mean()))
    flow = profile.flow_at(elements[:, 2]).mean(axis=0)
    wavelength = speed / float(frequencies[-1])
    frame, line = _footprint(elements[usable], wavelength)
    drift = math.hypot(*Convection.of(speed, flow).drift)
    radius = max(directions.slowness[1] + drift, 1 / speed)
    level = np.ptp(elements[usable, 2]) < _FLAT * wavelength
    signs = [SIDES[directions.side]] if directions.side else [1] if level else [1, -1]
    reach = _MARGIN * radius * np.array([1.0, not line])
    sides = tuple(
        PlaneWaves(
            elements, frequencies, speed=speed, frame=frame, reach=reach, side=sign, flow=flow
        )
        for sign in signs
    )
    spread = spreads(sides[0])
    top = spread * frequencies[-1] / math.sqrt(np.mean(frequencies**2))
    edge, rates = sides[0].length(radius), top[[0, 1 if level else 0]]
    halves = np.maximum(np.ceil(edge * rates / _SEARCH_STEP), 4) * [1, not line]
    along_x = line and frame[0, 0] == 1
    half = _half_width(directions, float(top[0]), along_x)
    beams = np.prod(2 * halves + 1) + (2 * half + 1) ** (1 if along_x else 2)
    nbytes = Beams.nbytes(len(sides) * float(beams), len(elements))
    if nbytes > memory_limit:
        raise LimitError(
            f"memory_limit: {beams:,.0f} directions need {nbytes / 1e6:,.0f} MB, over the limit of "
            f"{memory_limit / 1e6:,.0f} MB. They grow with the array's span of "
            f"{np.ptp(elements, axis=0).max() / wavelength:,.0f} wavelengths: give a lower band, a "
            "higher least trace_speed or a larger step, check the units, or raise the limit"
        )
    first, second = (_axis(edge, int(count)) for count in halves)
    search = SlownessSearch(
        sides, (first, second), spacing, radius=radius, wanted=directions.slowness
    )
    axes = (*[_axis(directions.slowness[1], int(half))] * (1 if along_x else 2), _axis(0.0, 0))
    parts = Parts(sides[0], SlownessMap(sides, axes, spacing), search, nbytes)
    rehearse(parts)
    # exp(-(spread Δs)²) is one half at Δs = √(ln 2) / spread.
    widths = 2 * math.sqrt(math.log(2)) / spread[: 1 if line else 2]
    warnings = (_too_fast(directions, speed - math.hypot(*flow)), _grating_lobes(search, usable))
    report = Report(
        method="matched", bins=len(frequencies), wavelength=wavelength,
        shape=tuple(len(axis) for axis in reversed(axes)), resolution=(), grating_angle=None,
        validity=Validity(weak_change=0.0, slow_change=0.0), nbytes=nbytes,
        warnings=tuple(filter(None, warnings)), slowness_resolution=tuple(widths.tolist()),
        ambiguities=_ambiguities(elements[usable], wavelength, line, directions.side),
    )  # fmt: skip
    return Layout(Tables(parts, report, nbytes), axes)


def _footprint(elements: Floats, wavelength: float) -> tuple[Floats, bool]:
    """Return the level principal axes of the array, longest first, and whether it is a line."""
    if len(elements) < FEWEST_ELEMENTS:
        raise InputError(
            f"array: got {len(elements)} usable elements, too few to tell a direction from noise; "
            f"give at least {FEWEST_ELEMENTS}"
        )
    centred = elements[:, :2] - elements[:, :2].mean(axis=0)
    frame = np.linalg.svd(centred, full_matrices=False)[2]
    length, width = np.ptp(centred @ frame.T, axis=0)
    if length < _FLAT * wavelength:
        raise InputError(
            f"array: got elements within {length:.3g} m of one vertical line, at a wavelength of "
            f"{wavelength:.3g} m, which cannot tell azimuths apart; give a higher band or check "
            "the units. For a vertical line give a Grid, which lists far arrivals too"
        )
    line = bool(width < min(_THIN * length, 10 * _FLAT * wavelength))
    along_x = line and np.ptp(centred[:, 1]) < _FLAT * min(wavelength, length)
    return (np.eye(2) if along_x else frame), line


def _half_width(directions: Directions, spread: float, along_x: bool) -> float:
    """Return the points from the map's centre to its edge: about five to a beam's width."""
    edge = directions.slowness[1]
    if directions.step is not None:
        return max(1.0, float(np.round(min(edge / directions.step, 1e9))))
    least, most = np.multiply(_HALF_WIDTHS, 4 if along_x else 1)
    return float(np.clip(math.ceil(3 * edge * spread), least, most))


def _axis(edge: float, half: int) -> Floats:
    axis = np.arange(-half, half + 1, dtype=np.float64) * (edge / max(half, 1))
    axis.flags.writeable = False
    return axis


def _ambiguities(
    elements: Floats, wavelength: float, line: bool, side: str | None
) -> tuple[str, ...]:
    """Return the directions that sound alike to these elements."""
    found = []
    if line:
        found.append(
            "seen from above the array is a line, so each bearing is put in its vertical plane, "
            "though it may lie anywhere on a cone around it"
        )
    centred = elements - elements.mean(axis=0)
    sizes = np.ptp(centred @ np.linalg.svd(centred, full_matrices=False)[2].T, axis=0)
    if sizes[1 if line else 2] < _FLAT * wavelength:
        found.append(
            "the array cannot tell a wave from its mirror image on the other side, and takes it "
            f"to come from {side or '+z'}; side changes that"
        )
    return tuple(found)


def _too_fast(directions: Directions, speed: float) -> str | None:
    if directions.trace_speed[1] >= speed:
        return None
    return (
        f"trace_speed ends at {directions.trace_speed[1]:g} m/s, and no sound crosses the array "
        f"more slowly than the medium's {speed:g} m/s; raise it, or correct the medium"
    )


def _grating_lobes(search: SlownessSearch, usable: Mask) -> str | None:
    """Warn if a wave from the edge of the map has a second peak in it, nearly as high."""
    waves = search.sides[0]
    radius = waves.length(search.wanted[1])
    inside = np.hypot(*np.meshgrid(*search.axes[:2])) <= radius
    highest = 0.0
    for angle in np.linspace(0, np.pi, 4 if waves.bounds[1, 1] else 1, endpoint=False):
        green = waves.steer(radius * np.array([np.cos(angle), np.sin(angle)]))[:1] * usable
        response = search.scan(green, usable)[0] / np.vdot(green, green).real
        high = (response > _GRATING_LOBE / 1.5) & inside
        labels, count = scipy.ndimage.label(high, np.ones((3, 3)))
        if count > 1:
            heights = scipy.ndimage.maximum(response, labels, np.arange(count) + 1)
            highest = max(highest, float(np.sort(heights)[-2]))
    if highest < _GRATING_LOBE:
        return None
    return (
        f"the array has grating lobes at {highest:.0%} of the main one in this band, so several "
        "directions sound alike and error bars will be wide; give a wider or lower band, or a "
        "narrower trace_speed"
    )
