"""Reading a `SpeedField`, or a `Profile`, at the points and cells of a march."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from stratapam.model.media import Profile, SpeedField
from stratapam.model.types import Floats, Singles

Medium = Profile | SpeedField
# Points across a cell, at most, when averaging a field that is finer than the cells.
MAX_SUBSAMPLES = 4
_ANYWHERE = np.zeros(1)


def speed_range(medium: Medium, low: Floats, high: Floats, depth: float) -> tuple[float, float]:
    """Return the least and greatest speed from the array to `depth`, between lateral limits."""
    nodes, speeds = _nodes(medium)
    spans = [*zip(low, high, strict=True), (0.0, 0.0)][:2]
    # The extremes of a multilinear function lie on nodes, or where the limits cut between them.
    x, y, z = (
        np.r_[first, axis[(axis > first) & (axis < last)], last] if len(axis) > 1 else _ANYWHERE
        for axis, (first, last) in zip(nodes, [*spans, (0.0, depth)], strict=True)
    )
    if isinstance(medium, Profile):
        found = np.r_[medium.at(z), medium.sound_speed[(medium.z > 0) & (medium.z <= depth)]]
        return float(found.min()), float(found.max())
    planes = (_plane(nodes, speeds, x, y, level) for level in z)
    extremes = np.array([(plane.min(), plane.max()) for plane in planes])
    return float(extremes.min()), float(extremes.max())


def speed_on(medium: Medium, lateral: Sequence[Floats], z: float) -> Floats:
    """Return the speed at depth `z` on the grid of `lateral` x and maybe y, shape (y or 1, x)."""
    x, y = [*lateral, _ANYWHERE][:2]
    return _plane(*_nodes(medium), x, y, z)


def speed_at(medium: Medium, position: Sequence[float] | Floats) -> float:
    """Return the speed at one point x, (y), z."""
    *lateral, z = position
    return float(speed_on(medium, [np.array([value]) for value in lateral], z)[0, 0])


class CellAverages:
    """Averages of a medium over the cells around evenly spaced lateral points.

    Averaging, unlike sampling, keeps the delay through a layer that is thinner than a cell.
    """

    def __init__(self, medium: Medium, lateral: Sequence[Floats]) -> None:
        self._nodes, self._speeds = _nodes(medium)
        x, y = map(_subsamples, self._nodes[:2], [*lateral, _ANYWHERE])
        self._x, self._y = x.ravel(), y.ravel()
        self._shape = (*y.shape, *x.shape)

    def between(self, top: float, bottom: float) -> tuple[Singles, Floats]:
        """Return the mean speed and mean slowness of each cell, shape (y or 1, x or 1)."""
        levels = self._nodes[2]
        inner = levels[np.searchsorted(levels, top, "right") : np.searchsorted(levels, bottom)]
        edges = np.unique(np.r_[top, inner, bottom])
        shares = np.diff(edges) / (bottom - top)
        speed, slowness = np.zeros((2, len(self._y), len(self._x)))
        for z, share in zip((edges[1:] + edges[:-1]) / 2, shares, strict=True):
            plane = _plane(self._nodes, self._speeds, self._x, self._y, z)
            speed += share * plane
            slowness += share / plane
        return self._mean(speed).astype(np.float32), self._mean(slowness)

    def _mean(self, values: Floats) -> Floats:
        return np.asarray(values.reshape(self._shape).mean(axis=3).mean(axis=1))


def _nodes(medium: Medium) -> tuple[tuple[Floats, Floats, Floats], Floats]:
    """Return x, y, z and the speeds as (z, y, x). An axis that does not matter has one node."""
    x, y = (_ANYWHERE, None) if isinstance(medium, Profile) else (medium.x, medium.y)
    y = _ANYWHERE if y is None else y
    return (x, y, medium.z), medium.sound_speed.reshape(len(medium.z), len(y), len(x))


def _subsamples(nodes: Floats, centres: Floats) -> Floats:
    if len(nodes) == 1:
        return np.zeros((1, 1))
    step = centres[1] - centres[0]
    count = min(math.ceil(step / np.diff(nodes).min()), MAX_SUBSAMPLES)
    return np.asarray(centres[:, np.newaxis] + step * ((np.arange(count) + 0.5) / count - 0.5))


def _plane(nodes: Sequence[Floats], speeds: Floats, x: Floats, y: Floats, z: float) -> Floats:
    (above,), (below,), (share,) = _bracket(nodes[2], np.array([z]))
    near, far, across = _bracket(nodes[1], y)
    rows = [(1 - share) * speeds[above, side] + share * speeds[below, side] for side in (near, far)]
    plane = rows[0] + across[:, np.newaxis] * (rows[1] - rows[0])
    left, right, along = _bracket(nodes[0], x)
    return np.asarray(plane[:, left] * (1 - along) + plane[:, right] * along)


def _bracket(nodes: Floats, points: Floats) -> tuple[NDArray[np.intp], NDArray[np.intp], Floats]:
    """Return the nodes on either side of each point, and its share of the way between them."""
    after = np.searchsorted(nodes, points, "right")
    before, after = np.maximum(after - 1, 0), np.minimum(after, len(nodes) - 1)
    gap = nodes[after] - nodes[before]
    share = np.divide(points - nodes[before], gap, out=np.zeros(len(points)), where=gap > 0)
    return before, after, share
