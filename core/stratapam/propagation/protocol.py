"""What a mapping method is given, and what it must offer."""

from typing import Protocol

from stratapam.model.types import Floats, Mask, Phasors, Singles


class Engine(Protocol):
    """One method's tables for one `Problem`. Several threads may use it at once.

    `spectra` d has shape (snapshots, bins, elements) and NumPy's sign, so that a source gives
    d = a g with a Green's function g that goes as exp(-i ω travel_time). `live` marks the elements
    in use; `spectra` is zero at the others. Sums over bins include the snapshots.
    """

    @property
    def nbytes(self) -> int:
        """The most memory that it holds."""

    @property
    def warnings(self) -> tuple[str, ...]:
        """What makes it less exact than usual."""

    @property
    def search_axes(self) -> tuple[Floats, ...]:
        """Points that cover the map whatever its step, and miss a peak by 2 dB an axis at most."""

    @property
    def bounds(self) -> Floats:
        """The least and greatest position that `steer` takes, shape (2, axes).

        They hold the map, with a margin where that is cheap. They are equal along an axis on which
        the map is a single plane.
        """

    def image(self, spectra: Phasors, live: Mask, factor: float) -> "Pending":
        """Start the map, times `factor`: Σ_bins |Σ w g* d|² / (Σ w |g|² Σ w), if normalised."""

    def calibration(self, live: Mask) -> Singles:
        """Return what turns the map into a source's mean square pressure at 1 m. Read-only."""

    def search(self, spectra: Phasors, live: Mask) -> Singles:
        """Return Σ_bins |Σ g* d|² / Σ |g|² on `search_axes`: the energy that a source explains."""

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


class Pending(Protocol):
    """A map that another thread may be working on while the caller looks for sources."""

    def __call__(self) -> Singles:
        """Finish the map and return it, in an array that is the caller's to keep."""
