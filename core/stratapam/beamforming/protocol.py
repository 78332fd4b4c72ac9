"""What forms a map, and what is searched for sources. Several threads may use either at once.

`spectra` d has shape (snapshots, bins, elements), and g is a `Propagation`'s Green's function.
`live` marks the elements in use; d is zero at the others. Sums over bins include the snapshots.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from stratapam.model.types import Floats, Mask, Phasors, Singles
from stratapam.propagation.protocol import Propagation

# Sets of live channels whose normalisation is kept, so that a flickering channel costs little.
KEPT_MASKS = 3

Pending = Callable[[], Singles]
"""Finishes a map that another thread may have begun. The array is the caller's to keep."""


class Beamformer(Protocol):
    """Forms the map, with the aperture's taper w."""

    def image(self, spectra: Phasors, live: Mask, factor: float) -> Pending:
        """Start the map, times `factor`: Σ_bins |Σ w g* d|² / (Σ w |g|² Σ w), if normalised."""

    def calibration(self, live: Mask) -> Singles:
        """Return what turns the map into a source's mean square pressure at 1 m. Read-only."""


class SearchSpace(Protocol):
    """Where sources are looked for. It has its own points, so the map's step changes no source.

    Attributes:
        axes: Points that cover the map, and miss a peak by 2 dB an axis at most.
        bounds: The first and last position at which a source is reported, shape (2, axes).
        resels: The resolution elements along its edges, over its faces and in its volume.
    """

    axes: tuple[Floats, ...]
    bounds: Floats
    resels: Floats

    def scan(self, spectra: Phasors, live: Mask) -> Singles:
        """Return Σ_bins |Σ g* d|² / Σ |g|² on `axes`: the energy that a source explains."""


class Parts(NamedTuple):
    """What a method is made of.

    Attributes:
        nbytes: The most memory that they hold together.
        refine: For a method whose positions are the peaks of its own map; see `refined_peaks`.
        for_window: For a propagation that is dear, gives one that reuses its work within a window.
    """

    propagation: Propagation
    beamformer: Beamformer
    search: SearchSpace
    nbytes: int
    refine: Callable[[Floats, Floats, Phasors, Mask], Floats] | None = None
    for_window: Callable[[], Propagation] | None = None


MemoryCheck = Callable[[int], None]
"""Told the bytes that tables will need before they are allocated. Raises if that is too many."""
