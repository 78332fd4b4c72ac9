"""What a mapper's tables depend on."""

from dataclasses import dataclass
from functools import cached_property

from stratapam.model import checks
from stratapam.model.media import Absorption, Profile, SpeedField
from stratapam.model.types import Floats


@dataclass(frozen=True, kw_only=True, eq=False)
class Problem:
    """Everything that a method's tables depend on.

    Coordinates come in the order x, z for a line array and x, y, z for a planar one. Maps are
    indexed the other way round.

    Attributes:
        elements: Lateral positions in metres, shape (elements, 1 or 2).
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

    @cached_property
    def key(self) -> tuple[object, ...]:
        """Equal for problems that share their tables."""
        arrays = checks.digest(self.elements, self.taper, self.frequencies, *self.axes)
        return (self.method, self.medium.id, arrays, self.spreading, self.absorption)
