"""What an array can see: its taper, its ambiguities, and the cases that it cannot serve."""

import math
from collections.abc import Sequence

import numpy as np
import scipy.spatial

from stratapam.errors import InputError
from stratapam.model import checks
from stratapam.model.array import Array
from stratapam.model.grid import Grid
from stratapam.model.problem import SNAP, is_level
from stratapam.model.symmetry import Symmetry
from stratapam.model.types import Floats

_WIDEST_PITCH = 8
# A taper on fewer elements than this would throw too many of them away.
_FEWEST_TAPERED = 12


def place(array: Array, grid: Grid, wavelength: float) -> tuple[Floats, float]:
    """Return the elements' x, y, z, and the y of a map in (x, z), from which theirs counts."""
    if array.dimensions < 3 and (grid.z[0] < 0 or grid.z[1] == 0):
        wanted = "distances in front of the array, which is at z = 0, or give the elements a z"
        raise checks.refuse("z", grid.z, wanted)
    if grid.y is None:
        if np.ptp(array.points[:, 1]) > SNAP * wavelength:
            raise InputError(
                "grid: got no y for a planar array or another whose elements differ in y; give "
                "y=(first, last), equal for a single plane"
            )
        return array.points * [1, 0, 1], float(np.median(array.points[:, 1]))
    if array.y is None:
        raise InputError(
            f"grid: got y={grid.y} for a line array, which cannot tell y from z; leave y out"
        )
    return array.points, 0.0


def own_coordinates(
    elements: Floats, spans: Sequence[Sequence[float]], wavelength: float
) -> Floats:
    """Return the elements in as few coordinates as describe the aperture, shape (n, 1 to 3).

    They are x and maybe y for an array that is level, and the distance along a straight
    line. The functions below take these. `spans` are those of the `Grid`.
    """
    lateral = elements[:, : len(spans) - 1]
    if is_level(elements, tuple(spans[-1]), wavelength):
        return lateral
    symmetry = Symmetry.of(elements, wavelength)
    if symmetry.rank == 1:
        return np.asarray((elements - symmetry.centre) @ symmetry.axes[:1].T)
    return elements


def check_served(elements: Floats, grid: Grid, shortest: float, longest: float) -> None:
    """Refuse an array that cannot place a source in the grid, at these wavelengths."""
    unknowns = sum(first < last for first, last in grid.spans)
    if len(elements) < unknowns + 2:
        raise InputError(
            f"array: got {len(elements)} usable elements, too few to find {unknowns} coordinates "
            f"and tell a source from noise; give at least {unknowns + 2}, or map a single plane"
        )
    centred = elements - elements.mean(axis=0)
    sizes = np.ptp(centred @ np.linalg.svd(centred, full_matrices=False)[2].T, axis=0)
    if sizes[0] < shortest / 2:
        raise InputError(
            f"array: got an aperture of {sizes[0]:.3g} m, under half of the shortest wavelength "
            f"({shortest:.3g} m), which cannot focus; give a higher band, or check the units"
        )
    if unknowns == 3 and sizes[1:].max(initial=0) < shortest / 2:
        raise InputError(
            "array: got elements that lie along one line, which cannot tell the two directions "
            "across it apart; give a grid of one plane that holds the line, which for a line "
            "along x or z is a grid without y"
        )
    spacing = regular_pitch(elements, shortest)
    if spacing and elements.shape[1] < 3 and spacing > _WIDEST_PITCH * longest:
        raise InputError(
            f"array: got a pitch of {spacing / longest:.3g} wavelengths, at which grating lobes "
            f"fill the map; give at most {_WIDEST_PITCH}, with a lower band, or check the units"
        )


def finest_detail(elements: Floats, wavelength: float) -> float:
    """Return the length that a map's step should suit: less than a wavelength by a small array."""
    if elements.shape[1] < 3:
        return wavelength
    return min(wavelength, float(np.ptp(elements, axis=0).max()) / 4)


def on_lattice(values: Floats, spacing: float, wavelength: float) -> bool:
    """Say whether all `values` are whole multiples of `spacing`."""
    return bool(np.abs(values - spacing * np.round(values / spacing)).max() <= SNAP * wavelength)


def pitch(coordinates: Floats, wavelength: float) -> float | None:
    """Return the spacing of the regular row that holds all `coordinates`, if there is one."""
    offsets = np.unique(coordinates - coordinates.min())
    gaps = np.diff(offsets)
    gaps = gaps[gaps > 2 * SNAP * wavelength]
    if not gaps.size:
        return None
    steps = round(offsets[-1] / gaps.min())
    spacing = float(offsets[-1] / steps)
    regular = steps <= 8 * gaps.size and on_lattice(offsets, spacing, wavelength)
    return spacing if regular else None


def regular_pitch(elements: Floats, wavelength: float) -> float | None:
    """Return the widest pitch of an array on a rectangular lattice, or None for any other.

    A curved array has a pitch if its elements are evenly spaced.
    """
    if elements.shape[1] == 3:
        gaps = _gaps(elements)
        return float(np.median(gaps)) if np.ptp(gaps) < 0.1 * gaps.min() else None
    pitches = [pitch(column, wavelength) for column in elements.T if np.ptp(column)]
    if not all(pitches):
        return None
    return max(spacing or 0.0 for spacing in pitches)


def tukey(place: Floats, share: float = 0.25) -> Floats:
    """Return the Tukey window at any places from 0 to 1, `share` of which is tapered."""
    return np.asarray(np.sin(np.pi * np.clip(np.minimum(place, 1 - place) / share, 0, 0.5)) ** 2)


def taper(elements: Floats, wavelength: float) -> Floats:
    """Return the Tukey weights of the map. A scattered planar array is its own taper.

    So is any curved array but a shallow arc with no wide gap, which is tapered along its chord.
    """
    weights = np.ones(len(elements))
    if elements.shape[1] == 3:
        along, *across = Symmetry.of(elements, wavelength).axes @ elements.T
        widest = max(np.ptp(across, axis=1).max(), np.diff(np.sort(along)).max())
        return taper(along[:, None], wavelength) if widest < np.ptp(along) / 4 else weights
    if elements.shape[1] == 2 and not regular_pitch(elements, wavelength):
        return weights
    for column in elements.T:
        if len(np.unique(column)) >= _FEWEST_TAPERED:
            weights *= tukey((column - column.min()) / np.ptp(column))
    return weights


def sparse(elements: Floats, wavelength: float) -> bool:
    """Say whether the elements are typically over half a wavelength apart."""
    spacing = max(np.median(_gaps(elements)), regular_pitch(elements, wavelength) or 0)
    return bool(spacing > wavelength / 2)


def grating_angle(elements: Floats, wavelength: float) -> float | None:
    """Return the angle in degrees off the axis within which no two directions sound alike."""
    spacing = regular_pitch(elements, wavelength)
    if not spacing or spacing <= wavelength / 2 * (1 + 1e-6):
        return None
    return math.degrees(math.asin(wavelength / (2 * spacing)))


def _gaps(elements: Floats) -> Floats:
    """Return each element's distance from its nearest neighbour."""
    return np.asarray(scipy.spatial.KDTree(elements).query(elements, 2)[0][:, 1])
