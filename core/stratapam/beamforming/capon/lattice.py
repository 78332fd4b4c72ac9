"""The foci of Capon's map: a lattice of pixels, of which only the bright ones are dear.

Everything here is indexed as the map is, (z, x) or (z, y, x).
"""

import math
from collections.abc import Sequence
from functools import cached_property, reduce

import numpy as np
import scipy.ndimage

from stratapam.kernels.lanes import LANES
from stratapam.model.types import Floats, Indices, Mask, Singles

# All within 7 dB of the conventional peak is bright. Further down lies mostly a source's smear.
_BRIGHT = 0.2
# So is a peak down to -30 dB, if it stands 3 dB over what is this many foci wide. Noise does not,
# given a few bins, and the smear of a source soon grows wider than that.
_FAINTEST, _PROMINENCE, _WIDE = 1e-3, 2.0, 5
# The foci that sample the rest of the map.
_SPARSE = 64


class Lattice:
    """Every `strides`-th pixel of a map of this `shape`, through the pixel `anchor`.

    A pixel is shared between the foci around it, with the weights of linear interpolation.

    Attributes:
        nodes: The foci's pixels along each axis. The first and last may lie outside the map.
    """

    def __init__(self, shape: Sequence[int], anchor: Sequence[int], strides: Sequence[int]) -> None:
        self._shape, self._strides = tuple(shape), tuple(strides)
        self.nodes = [
            np.arange(-(-at % stride), size - 1 + stride, stride)
            for size, at, stride in zip(shape, anchor, strides, strict=True)
        ]

    def highest(self, image: Singles) -> Singles:
        """Return the greatest value in the pixels that are nearest to each focus."""
        for axis, (nodes, stride) in enumerate(zip(self.nodes, self._strides, strict=True)):
            near = (
                image.take(nodes + step, axis, mode="clip")
                for step in range(-(stride // 2), (stride + 1) // 2)
            )
            image = reduce(np.maximum, near)
        return image

    def pixels(self, chosen: Mask) -> Indices:
        """Return where the `chosen` foci are, shape (foci, axes)."""
        found = zip(self.nodes, np.nonzero(chosen), strict=True)
        return np.column_stack([nodes[some] for nodes, some in found])

    def covering(self, boxes: Sequence[Floats]) -> Mask:
        """Return the foci with a share in any of `boxes`: first and last pixels, (2, axes)."""
        found = np.zeros([len(nodes) for nodes in self.nodes], bool)
        for box in boxes:
            sides = zip(self.nodes, self._strides, box.T, strict=True)
            near = [(at > low - step) & (at < high + step) for at, step, (low, high) in sides]
            found[np.ix_(*near)] = True
        return found

    @cached_property
    def patch(self) -> Indices:
        """The offsets of the pixels that a focus has a share in, shape (pixels, axes).

        Their number is made a multiple of `LANES` with some in which it has none.
        """
        sides = [np.arange(1 - stride, stride) for stride in self._strides]
        offsets = np.stack(np.meshgrid(*sides, indexing="ij"), axis=-1).reshape(-1, len(sides))
        return np.concatenate([offsets, np.tile(self._strides, (-len(offsets) % LANES, 1))])

    def add_patches(self, image: Singles, foci: Indices, values: Singles) -> None:
        """Add each focus's share of its `values` (foci, patch) to `image`."""
        shares = (1 - np.abs(self.patch) / self._strides).prod(axis=1).astype(np.float32)
        index, inside = np.zeros(values.shape, np.int64), np.ones(values.shape, bool)
        for axis, size in enumerate(self._shape):
            at = foci[:, axis, None] + self.patch[:, axis]
            inside &= (at >= 0) & (at < size)
            index = index * size + at
        np.add.at(image.reshape(-1), index[inside], (values * shares)[inside])

    def interpolated(self, values: Singles) -> Singles:
        """Return the map whose foci have these values."""
        for axis in reversed(range(values.ndim)):
            place = (np.arange(self._shape[axis]) - self.nodes[axis][0]) / self._strides[axis]
            first = place.astype(np.int64)
            share = (place - first).astype(np.float32).reshape(-1, *[1] * (values.ndim - 1 - axis))
            rise = np.diff(values, axis=axis, append=np.float32(0)).take(first, axis)
            values = values.take(first, axis)
            values += np.multiply(rise, share, out=rise)
        return values


def bright(highest: Singles, held: Mask, most: int) -> Mask:
    """Return at most `most` foci around the conventional map's peaks, and those that are `held`."""
    top, around = highest.max(), scipy.ndimage.grey_opening(highest, _WIDE, mode="nearest")
    peaks = (highest > _PROMINENCE * around) & (highest > _FAINTEST * top) | held
    chosen = scipy.ndimage.maximum_filter(peaks, 3) | (highest >= _BRIGHT * top)
    if np.count_nonzero(chosen) > most:
        # By height over the nearest summit, so that a weak source keeps its core too.
        local = scipy.ndimage.maximum_filter(highest, _WIDE)
        score = chosen * highest / (np.sqrt(local) + 1e-30) * np.where(peaks, _PROMINENCE, 1)
        chosen = np.zeros_like(chosen)
        chosen.flat[np.argpartition(-score, most, axis=None)[:most]] = True
    return np.asarray(chosen)


def sparse(shape: Sequence[int]) -> Mask:
    """Return about `_SPARSE` foci that are spread evenly over a lattice of this shape."""
    side = math.ceil(_SPARSE ** (1 / max(sum(size > 1 for size in shape), 1)))
    chosen = np.zeros(shape, bool)
    chosen[np.ix_(*[((np.arange(side) + 0.5) * size / side).astype(int) for size in shape])] = True
    return chosen


def filled(values: Singles, known: Mask) -> Singles:
    """Give each focus that is not `known` the smoothed value of the nearest that is."""
    nearest = scipy.ndimage.distance_transform_edt(
        ~known, return_distances=False, return_indices=True
    )
    logs = scipy.ndimage.uniform_filter(np.log(values[tuple(nearest)] + 1e-30), 5)
    return np.asarray(np.exp(logs), np.float32)
