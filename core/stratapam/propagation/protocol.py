"""What every model of how sound travels must offer."""

from typing import Protocol

from stratapam.model.types import Floats, Phasors


class Propagation(Protocol):
    """The Green's function g from points to the elements. Several threads may use it at once.

    A source gives the spectrum d = a g. With NumPy's sign, g goes as exp(-i ω travel_time). A
    `position` is in the map's own coordinates, (x, z) or (x, y, z).

    Attributes:
        elements: x, y, z in metres, shape (elements, 3).
        frequencies: Hz, shape (bins,).
        wavelength: The shortest in the band, at the array, in metres.
        bounds: The least and greatest position, shape (2, axes). They hold the map, with a margin
            where that is cheap, and are equal along an axis on which the map is a single plane.
        nbytes: The most memory that it holds.
        warnings: What makes it less exact than usual.
    """

    elements: Floats
    frequencies: Floats
    wavelength: float
    bounds: Floats
    nbytes: int
    warnings: tuple[str, ...]

    def green(self, points: Floats) -> Phasors:
        """Return g from `points` of shape (m, 3), as (bins, m, elements).

        In a uniform medium |g|² is 1/R for a map in (x, z) and 1/R² in a volume. Each point and
        bin may carry a phase that is common to the elements.
        """

    def steer(self, position: Floats) -> Phasors:
        """Return g and its derivative along each axis, shape (1 + axes, bins, elements).

        Each bin may carry any factor that is common to the elements, so any multiple of g may be
        taken off a derivative. Take off the phase gradient that all elements share: what is left
        then survives single precision. The largest |g| should be near 1.
        """

    def gain(self, position: Floats) -> Floats:
        """Return |p|² from a source of 1 Pa at 1 m, shape (bins or 1, elements).

        It follows the problem's `spreading` and `absorption`.
        """

    def travel_time(self, position: Floats) -> Floats:
        """Return the first arrival's delay T in seconds, shape (elements,).

        It gives that arrival's derivatives by frequency, ∂g/∂ω = -iT g, and by a factor on all
        speeds, ∂g/∂ln c = iωT g.
        """
