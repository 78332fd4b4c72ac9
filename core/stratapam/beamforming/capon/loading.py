"""Diagonal loading, chosen in each window: the least under which every source keeps its level.

With no loading, Capon's beamformer takes a source for an interferer, and cancels it, once its
wavefront differs from the model's or another source is coherent with it. With much, it is the
conventional beamformer. Between the two, the sources that were fitted tell how far it may go.
"""

from collections.abc import Callable, Sequence

import numpy as np

from stratapam.beamforming.capon.beams import Focused
from stratapam.beamforming.capon.spectrum import powers
from stratapam.model.results import Source
from stratapam.model.types import Floats

LOADINGS = 10 ** np.arange(-4, 2.1, 0.25)
"""Those to choose from, as shares of a covariance's mean diagonal."""

# A point may lose 1 dB. A cloud may lose 3 dB, since the conventional value that it is held to
# takes in bubbles before and behind the focus, which Capon's map is meant to leave out.
_POINT_KEEPS, _CLOUD_KEEPS = 10**-0.1, 10**-0.3


def places(source: Source) -> Floats:
    """Return the source's x, y, z, and the points one extent to each side, shape (points, 3)."""
    steps = np.diag([source.extent_x, source.extent_y, source.extent_z])
    steps = steps[steps.any(axis=1)]
    centre = np.array([source.x, source.y, source.z])
    return np.vstack([centre, centre + steps, centre - steps])


def choose(
    focus: Callable[[Floats], Focused], sources: Sequence[Source], received: Sequence[float]
) -> tuple[float, list[float]]:
    """Return one of `LOADINGS`, and the height of each source's peak with it.

    Args:
        focus: From points (m, 3) to their beams, with slopes in cycles for the length within
            which a source's peak is looked for.
        received: The power at the array that was fitted to each source, in the beams' units.
    """
    least, heights = 0, []
    for source, fitted in zip(sources, received, strict=True):
        covariance, slopes = focus(points := places(source))
        every = Focused(covariance.repeat(len(LOADINGS), 0), slopes.repeat(len(LOADINGS), 0))
        found = powers(every, np.tile(LOADINGS, len(points)))
        peaks = found.reshape(len(points), -1).max(axis=0)
        # The conventional value holds the neighbours' power too, and the fitted one a whole cloud.
        due = min(peaks[-1], fitted) * (_POINT_KEEPS if len(points) == 1 else _CLOUD_KEEPS)
        least = max(least, int(np.argmax(peaks >= due)))
        heights.append(peaks)
    return float(LOADINGS[least]), [float(peaks[least]) for peaks in heights]
