"""The map as a plain sum over the elements: slow, fit for any geometry, and the reference."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from stratapam.beamforming.protocol import Pending
from stratapam.model.problem import grid_points, map_coordinates
from stratapam.model.types import Floats, Mask, Phasors, Singles
from stratapam.propagation.protocol import Propagation

# Values of g that are held at once: about what a core's cache holds.
_BATCH = 2**15


class DirectSum:
    """A `Beamformer` in double precision, with no transform, truncation or interpolation.

    Args:
        axes: The map's x, (y), z.
        taper: The weight w of each element.
        steering: Takes the place of `propagation.green`, and leaves the map unnormalised, as the
            paper's methods do.
    """

    def __init__(
        self,
        propagation: Propagation,
        axes: tuple[Floats, ...],
        taper: Floats,
        steering: Callable[[Floats], Phasors] | None = None,
    ) -> None:
        self._propagation, self._taper, self._steering = propagation, taper, steering
        self._points, self._shape = grid_points(axes), [len(axis) for axis in reversed(axes)]

    def image(self, spectra: Phasors, live: Mask, factor: float) -> Pending:
        """Return the map, times `factor`."""
        data = (spectra * self._taper).conj().transpose(1, 2, 0)
        power = [
            (np.abs(g @ data) ** 2 / norm).sum(axis=(0, 2)) for _, g, norm in self._green(live)
        ]
        image = (factor * np.concatenate(power)).reshape(self._shape).astype(np.float32)
        return lambda: image

    def calibration(self, live: Mask) -> Singles:
        """Return 1 over each pixel's response to white noise from there of 1 Pa at 1 m."""
        responses = []
        for points, g, norm in self._green(live):
            positions = map_coordinates(points, len(self._shape))
            pressure = np.sqrt(np.stack([self._propagation.gain(p) for p in positions], axis=1))
            field = (np.abs(g) * pressure) @ (self._taper * live)
            responses.append((field**2 / norm[..., 0]).mean(axis=0))
        response = np.concatenate(responses).reshape(self._shape)
        out = np.divide(1, response, out=np.zeros(self._shape, np.float32), where=response > 1e-30)
        out.flags.writeable = False
        return np.asarray(out)

    def _green(self, live: Mask) -> Iterator[tuple[Floats, NDArray[np.complex128], Floats]]:
        """Yield some pixels, their g, and the divisor Σ w |g|² Σ w of shape (bins, pixels, 1)."""
        w = self._taper * live
        batch = max(1, _BATCH // (len(self._propagation.frequencies) * len(w)))
        for points in np.split(self._points, range(batch, len(self._points), batch)):
            g = (self._steering or self._propagation.green)(points).astype(np.complex128)
            norm = np.ones(1) if self._steering else np.vecdot(g, w * g).real * w.sum() + 1e-300
            yield points, g, norm[..., None]
