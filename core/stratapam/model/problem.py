"""What a mapper's tables depend on."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from stratapam.model import checks
from stratapam.model.boundaries import Boundary
from stratapam.model.media import Absorption, Profile, SpeedField
from stratapam.model.types import Floats

SNAP = 2e-4
"""Wavelengths within which an element counts as lying on a plane or a lattice point."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Problem:
    """Everything that a method's tables depend on.

    A map's coordinates come in the order x, z or x, y, z. It is indexed the other way round.

    Attributes:
        elements: x, y, z in metres, shape (elements, 3).
        taper: The aperture weight w of each element.
        axes: The evenly spaced coordinates of the map, one array for each axis.
        frequencies: Hz, rising, a whole number of `spacing` apart.
        wavelength: The shortest one in the band, at the array.
        spreading: "spherical" or "cylindrical": how real sources fade, for levels.
    """

    method: str
    medium: Profile | SpeedField
    elements: Floats
    taper: Floats
    axes: tuple[Floats, ...]
    frequencies: Floats
    spacing: float
    wavelength: float
    spreading: str
    absorption: Absorption | None
    boundaries: tuple[Boundary, ...] = ()

    @cached_property
    def key(self) -> tuple[object, ...]:
        """Equal for problems that share their tables."""
        return tuple(_hashable(getattr(self, field.name)) for field in fields(self))

    @cached_property
    def lateral(self) -> Floats:
        """The elements' x, and y for a volume: all that code for an array in z = 0 needs."""
        return self.elements[:, : len(self.axes) - 1].copy()

    @property
    def level(self) -> bool:
        """Whether the elements share one z, with the map on one side of it."""
        return is_level(self.elements, tuple(self.extent[:, -1].tolist()), self.wavelength)

    @property
    def extent(self) -> Floats:
        """The map's first and last position, shape (2, axes)."""
        return np.array([[axis[end] for axis in self.axes] for end in (0, -1)])

    def padded(self, margin: Floats | float, nearest: float) -> Floats:
        """Return `extent` widened on the axes that the map spans, with z no less than `nearest`."""
        bounds = self.extent + np.outer([-1, 1], margin * (np.ptp(self.extent, axis=0) > 0))
        bounds[0, -1] = max(bounds[0, -1], nearest)
        return bounds

    @property
    def shape(self) -> tuple[int, ...]:
        """The map's, as (z, x) or (z, y, x)."""
        return tuple(len(axis) for axis in reversed(self.axes))

    @property
    def pixels(self) -> int:
        """How many points the map has."""
        return math.prod(self.shape)


def is_level(elements: Floats, z: tuple[float, ...], wavelength: float) -> bool:
    """Say whether `elements` share one depth, which the span `z` lies on one side of."""
    first, last = np.array(z) - np.median(elements[:, 2])
    one_side = first * last >= 0 and (first != 0 or last != 0)
    return bool(np.ptp(elements[:, 2]) <= SNAP * wavelength and one_side)


def map_coordinates(points: Floats, axes: int) -> Floats:
    """Return points of shape (m, 3) as (m, axes). A map in (x, z) lies in the plane y = 0."""
    return points.take([0, 2] if axes == 2 else [0, 1, 2], axis=1)


def lateral_points(axes: Sequence[Floats]) -> Floats:
    """Return every combination of x and maybe y, shape (m, 1 or 2), with x running fastest."""
    return np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(axes))


def grid_points(axes: Sequence[Floats]) -> Floats:
    """Return x, y, z of every pixel of a map, in its order, shape (pixels, 3)."""
    x, *y, z = axes
    return np.stack(np.meshgrid(z, y[0] if y else 0.0, x, indexing="ij")[::-1], -1).reshape(-1, 3)


def _hashable(value: object) -> object:
    """Stand a digest in for what is large, so that a key keeps no array or medium alive."""
    if isinstance(value, tuple):
        return tuple(map(_hashable, value))
    return checks.digest(value) if isinstance(value, np.ndarray) else getattr(value, "id", value)
