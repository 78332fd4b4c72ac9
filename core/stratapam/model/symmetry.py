"""The places that an array cannot tell apart, because of its symmetry."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from stratapam.model.problem import Problem, grid_points
from stratapam.model.types import Floats

# Elements within this RMS of a line or plane, in wavelengths, leave an image under 2 dB down.
_FLAT = 1 / 20
_SAMPLES = 17


@dataclass(frozen=True, eq=False)
class Symmetry:
    """An array's principal axes.

    Attributes:
        axes: Unit vectors, from the array's longest direction to its thinnest, shape (3, 3).
        rank: 1 for a line, 2 for an array in one plane, and 3 for any other.
    """

    centre: Floats
    axes: Floats
    rank: int

    @classmethod
    def of(cls, elements: Floats, wavelength: float) -> Self:
        """Measure `elements` of shape (n, 3)."""
        centre = elements.mean(axis=0)
        variances, axes = np.linalg.eigh(np.cov(elements.T, bias=True))
        rank = np.count_nonzero(variances > (_FLAT * wavelength) ** 2)
        return cls(centre, axes.T[::-1], max(int(rank), 1))


def ambiguities(problem: Problem) -> tuple[str, ...]:
    """Say which places sound alike to the array, wherever the grid is."""
    symmetry = Symmetry.of(problem.elements, problem.wavelength)
    if symmetry.rank == 1:
        return (
            f"the elements lie on a line along {_name(symmetry.axes[0])}, which hears only the "
            "distance and the cone around it that a source lies on; one outside the map's plane "
            "appears turned about the line into it",
        )
    if symmetry.rank == 3:
        return ()
    mirror = (
        f"the elements lie in a plane across {_name(symmetry.axes[2])}, so a source and its mirror "
        "image in that plane sound alike"
    )
    if len(problem.axes) == 2:
        mirror += "; the map is that plane, and a source outside it is blurred and displaced"
    return (mirror,)


def mirror_in_grid(problem: Problem) -> str | None:
    """Warn if the grid holds two places that sound alike."""
    symmetry = Symmetry.of(problem.elements, problem.wavelength)
    low, high = grid_points([axis[[0, -1]] for axis in problem.axes])[[0, -1]]
    if symmetry.rank == 3:
        return None
    normals = [symmetry.axes[2]]
    if symmetry.rank == 1:
        # Of the planes through a line, those square to a map's plane mirror it onto itself.
        normals = [np.cross(symmetry.axes[0], fixed) for fixed in np.eye(3)[low == high]]
        if np.count_nonzero(low < high) == 2 and np.linalg.norm(normals[0]) < _FLAT:
            return (
                "the grid's plane is square to the line of elements, so a source appears as a ring "
                "around the line; map a plane that holds the line"
            )
    points = grid_points([np.linspace(*ends, _SAMPLES) for ends in zip(low, high, strict=True)])
    slack = problem.wavelength * _FLAT
    for normal in (n / np.linalg.norm(n) for n in normals if n.any()):
        height = (points - symmetry.centre) @ normal
        images = points - 2 * height[:, None] * normal
        inside = ((images >= low - slack) & (images <= high + slack)).all(axis=1)
        if (inside & (np.abs(height) > problem.wavelength / 4)).any():
            return (
                f"the grid lies on both sides of the array along {_name(normal)}, and holds both a "
                "source and its mirror image, so either may be reported; give a grid on one side"
            )
    return None


def _name(direction: Floats) -> str:
    nearest = int(np.abs(direction).argmax())
    if abs(direction[nearest]) > 0.9999:
        return "xyz"[nearest]
    x, y, z = np.round(direction * np.sign(direction[nearest]), 2) + 0.0
    return f"({x:g}, {y:g}, {z:g})"
