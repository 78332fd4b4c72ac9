"""Level surfaces that reflect sound."""

import math
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import NDArray

from stratapam.errors import InputError
from stratapam.model import checks
from stratapam.model.types import Floats


@dataclass(frozen=True, slots=True)
class Boundary:
    """A smooth, level surface before or behind the array.

    Give either `reflection`, or `sound_speed` and `density_ratio`.

    Args:
        z: Metres, on the axis of the profile and the grid.
        reflection: The pressure coefficient at every angle: -1 for a free surface seen from the
            water, and 1 for rigid ground.
        sound_speed: Of the fluid half-space beyond it, in m/s.
        density_ratio: That fluid's density over the medium's.
    """

    z: float
    _: KW_ONLY
    reflection: float | None = None
    sound_speed: float | None = None
    density_ratio: float | None = None

    def __post_init__(self) -> None:
        checks.settle(self, z=checks.number("z", self.z, "metres"))
        names = ("reflection", "sound_speed", "density_ratio")
        given = tuple(name for name in names if getattr(self, name) is not None)
        if given not in (names[:1], names[1:]):
            raise InputError(
                "a boundary takes either reflection, or sound_speed and density_ratio; got "
                + (" and ".join(given) or "none of them")
            )
        if self.reflection is None:
            for name, unit in (("sound_speed", "m/s"), ("density_ratio", "times the medium's")):
                checks.settle(self, **{name: checks.positive(name, getattr(self, name), unit)})
        elif abs(checks.number("reflection", self.reflection, "")) > 1:
            raise checks.refuse("reflection", self.reflection, "a coefficient from -1 to 1")
        else:
            checks.settle(self, reflection=float(self.reflection))

    def coefficient(self, slowness: Floats, speed: float) -> NDArray[np.complex128]:
        """Return R for plane waves of horizontal `slowness` p, in a medium of this `speed` c.

        Rayleigh's is (m q - q') / (m q + q'), with the density ratio m and the vertical slownesses
        q = √(1/c² - p²) before the boundary and q' beyond it. Past the critical angle q' is -i|q'|,
        for waves that go as exp(-iωT).
        """
        if self.sound_speed is None or self.density_ratio is None:
            return np.full(slowness.shape, self.reflection, np.complex128)
        near = self.density_ratio * np.sqrt(np.maximum(speed**-2 - slowness**2, 1e-12 / speed**2))
        square = self.sound_speed**-2 - slowness**2
        beyond = np.sqrt(np.abs(square)) * np.where(square > 0, 1, -1j)
        return np.asarray((near - beyond) / (near + beyond))


Sides = tuple[Boundary | None, Boundary | None]
"""The boundary at the lesser z and the one at the greater."""


def listed(boundaries: Iterable[Boundary]) -> tuple[Boundary, ...]:
    """Return a user's boundaries, checked, in their own order."""
    if not isinstance(boundaries, Iterable) or isinstance(boundaries, str):
        raise checks.refuse("boundaries", boundaries, "a list of Boundary")
    found = tuple(boundaries)
    for index, boundary in enumerate(found):
        checks.instance(f"boundaries[{index}]", boundary, Boundary)
    return found


def sides(boundaries: Iterable[Boundary], elements: Floats, grid: Floats) -> Sides:
    """Return the boundary on each side of the z of the `elements` and the `grid`.

    Either may touch a boundary. Raises InputError for one that passes through or between them.
    """
    spans = {"array": (elements.min(), elements.max()), "grid": (grid.min(), grid.max())}
    first, last = min(elements.min(), grid.min()), max(elements.max(), grid.max())
    slack = 1e-9 * (last - first)
    found: list[Boundary | None] = [None, None]
    for boundary in boundaries:
        name = f"boundaries: the one at z = {boundary.z:g} m"
        for part, (low, high) in spans.items():
            if low + slack < boundary.z < high - slack:
                raise InputError(
                    f"{name} cuts the {part}, which runs from z = {low:g} to {high:g} m; the array "
                    f"and the grid must lie on one side of it, so correct its z or the {part}'s"
                )
        if first + slack < boundary.z < last - slack:
            raise InputError(
                f"{name} lies between the array and the grid, and only reflects; for a layer that "
                "sound passes through, give a step in the profile"
            )
        if boundary.reflection == -1 and np.abs(elements - boundary.z).max() <= slack:
            raise InputError(
                f"{name} is a free surface, where the pressure is 0, and the elements lie in it; "
                "give its true distance from them"
            )
        side = int(boundary.z > (first + last) / 2)
        if (other := found[side]) is not None:
            raise InputError(
                f"{name} and the one at z = {other.z:g} m are on the same side of the array; "
                "give the nearer one only"
            )
        found[side] = boundary
    return found[0], found[1]


def limits(found: Sides) -> tuple[float, float]:
    """Return the least and greatest z that sound reaches."""
    low, high = found
    return -math.inf if low is None else low.z, math.inf if high is None else high.z
