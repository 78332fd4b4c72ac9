"""Sums over the elements of a smooth function of distance, at every pixel: a map's divisors."""

import math
from collections.abc import Callable

import numpy as np

from stratapam.model.types import Floats, Mask, Singles

_NODES = 192
# Pairs of pixel and element that are held at once.
_BATCH = 2**19


class Coverage:
    """Gives Σ_n w_n f(distance from the pixel to element n, depth) over the live elements.

    The distances are the same at every depth. So each pixel's elements are first counted into
    bins of distance, and all depths then follow from one matrix product.

    Args:
        function: f, from distances of shape (r,) to shape (depths, r).
        lateral: The map's x, and y for a volume.
        scale: The least distance over which f changes.
    """

    def __init__(
        self,
        function: Callable[[Floats], Floats],
        lateral: tuple[Floats, ...],
        elements: Floats,
        weights: Floats,
        scale: float,
    ) -> None:
        self._lateral, self._elements, self._weights, self._scale = (
            lateral,
            elements,
            weights,
            scale,
        )
        corners = np.array([[axis[0] for axis in lateral], [axis[-1] for axis in lateral]])
        reach = math.hypot(*np.abs(corners[:, None] - elements).max(axis=(0, 1)))
        self._spacing = math.asinh(reach / scale) / (_NODES - 2)
        self._values = function(scale * np.sinh(np.arange(_NODES) * self._spacing))
        self._whole = self._sum(np.ones(len(elements), bool))

    def total(self, live: Mask) -> Singles:
        """Return the sum, shape (depths, y, x)."""
        if live.all():
            return self._whole
        if 2 * np.count_nonzero(live) <= len(live):
            return self._sum(live)
        # Rounding is all that would be left where the missing elements gave nearly everything.
        return np.asarray(np.maximum(self._whole - self._sum(~live), 1e-6 * self._whole))

    def _sum(self, chosen: Mask) -> Singles:
        elements, weights = self._elements[chosen], self._weights[chosen]
        pixels = np.stack(np.meshgrid(*self._lateral), axis=-1).reshape(-1, len(self._lateral))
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
