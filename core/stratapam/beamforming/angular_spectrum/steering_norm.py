"""The norm of the steering vector at every pixel, by which a map is divided."""

import math
from collections.abc import Callable
from typing import Self

import numpy as np

from stratapam.model.problem import lateral_points
from stratapam.model.types import Floats, Mask, Singles
from stratapam.propagation.stratified import Stratified

_NODES = 192
# Pairs of pixel and element that are held at once.
_BATCH = 2**19


class SteeringNorm:
    """Gives Σ_n w_n f(distance from the pixel to element n, depth) over the live elements.

    The distances are the same at every depth. So each pixel's elements are first counted into
    bins of distance, and all depths then follow from one matrix product.

    Args:
        function: A smooth f, with a `Kernel`'s arguments. It is taken at the band's RMS frequency.
        axes: The pixels' x, (y), z.
    """

    def __init__(
        self,
        rays: Stratified,
        function: Callable[[Floats, Floats, Floats], Floats],
        axes: tuple[Floats, ...],
        weights: Floats,
    ) -> None:
        self._lateral, self._elements, self._weights = axes[:-1], rays.problem.lateral, weights
        # The least distance over which f changes.
        self._scale = float(rays.table.depths[0])
        corners = np.array([[axis[end] for axis in self._lateral] for end in (0, -1)])
        reach = math.hypot(*np.abs(corners[:, None] - self._elements).max(axis=(0, 1)))
        self._spacing = math.asinh(reach / self._scale) / (_NODES - 2)
        distances = self._scale * np.sinh(np.arange(_NODES) * self._spacing)
        centre = np.sqrt(np.mean(rays.frequencies**2, keepdims=True))
        self._values = np.asarray(function(centre, axes[-1], distances)[0], np.float64)
        self._whole = self._sum(np.ones(len(weights), bool))

    @classmethod
    def squared(cls, rays: Stratified, axes: tuple[Floats, ...], weights: Floats) -> Self:
        """Return Σ w |g|², in the units of `Stratified.kernel`."""
        return cls(rays, lambda *where: rays.magnitude(*where) ** 2, axes, weights)

    def __call__(self, live: Mask) -> Singles:
        """Return the sum, shape (depths, y, x)."""
        if live.all():
            return self._whole
        if 2 * np.count_nonzero(live) <= len(live):
            return self._sum(live)
        # Rounding is all that would be left where the missing elements gave nearly everything.
        return np.asarray(np.maximum(self._whole - self._sum(~live), 1e-6 * self._whole))

    def _sum(self, chosen: Mask) -> Singles:
        elements, weights = self._elements[chosen], self._weights[chosen]
        pixels = lateral_points(self._lateral)
        out = np.empty((len(self._values), len(pixels)), np.float32)
        batch = max(1, _BATCH // max(len(elements), _NODES))
        for start in range(0, len(pixels), batch):
            some = pixels[start : start + batch]
            squares = sum((some[:, i, None] - elements[:, i]) ** 2 for i in range(some.shape[1]))
            ratio = np.sqrt(np.asarray(squares / self._scale**2, np.float32))
            place = np.log(ratio + np.sqrt(1 + ratio * ratio)) / np.float32(self._spacing)
            node = place.astype(np.int64)
            upper = (place - node) * weights
            node += np.arange(len(some))[:, None] * _NODES
            counts = np.bincount(node.ravel(), (weights - upper).ravel(), len(some) * _NODES)
            counts[1:] += np.bincount(node.ravel(), upper.ravel(), len(counts))[:-1]
            out[:, start : start + batch] = self._values @ counts.reshape(-1, _NODES).T
        return out.reshape(len(out), -1, len(self._lateral[0]))
