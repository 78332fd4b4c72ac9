"""How few points along an axis serve a function that varies more slowly than the pixels do."""

import bisect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from stratapam.model.types import Floats, Indices, Phasors, Singles

# The RMS error allowed at the band's top, at the worst point. A map's is about a third of this.
_TOLERANCE = 0.015
# The radians a step up to which a stencil of so many taps is designed to be flat.
_PASSBAND = {6: 1.5, 12: 2.3}
# The first steps, as shares of the rest. A stencil is one-sided there, and needs closer nodes.
_ENDS = {6: (0.4, 0.75), 12: (0.25, 0.5, 0.7, 0.85)}

Signals = Callable[[Floats], Phasors]
"""Points of shape (m, 3) to examples of what is to be interpolated, shape (m, examples)."""


@dataclass(frozen=True, eq=False)
class Stencils:
    """The value at target i is Σ_t weights[i, t] times that at nodes[first[i] + t]."""

    nodes: Floats
    first: Indices
    weights: Singles

    @classmethod
    def exact(cls, targets: Floats) -> Self:
        """Return the stencils whose nodes are the targets."""
        return cls(targets, np.arange(len(targets)), np.ones((len(targets), 1), np.float32))

    @classmethod
    def band_limited(cls, targets: Floats, count: int, taps: int) -> Self:
        """Return the least-squares stencils from `count` nodes for a flat spectrum."""
        index = np.arange(count - 1)
        steps = np.append(_ENDS[taps], 1)[np.minimum(index, index[::-1]).clip(0, len(_ENDS[taps]))]
        nodes = np.append(0, np.cumsum(steps))
        unit = np.ptp(targets) / nodes[-1]
        places, band = (targets - targets[0]) / unit, _PASSBAND[taps] / np.pi
        first = np.clip(np.searchsorted(nodes, places) - taps // 2, 0, count - taps)
        near = nodes[np.arange(count - taps + 1)[:, None] + np.arange(taps)]
        # The constant in each covariance keeps an even function even.
        among = np.sinc(band * (near[:, :, None] - near[:, None])) + 100 + 1e-7 * np.eye(taps)
        toward = np.sinc(band * (near[first] - places[:, None])) + 100
        weights = np.linalg.solve(among[first], toward[..., None])[..., 0]
        return cls(targets[0] + unit * nodes, first, weights.astype(np.float32))

    @property
    def columns(self) -> Indices:
        """The node of each weight."""
        return self.first[:, None] + np.arange(self.weights.shape[1])

    def matrix(self) -> Singles:
        """Return the weights as (targets, nodes)."""
        out = np.zeros((len(self.first), len(self.nodes)), np.float32)
        np.put_along_axis(out, self.columns, self.weights, axis=1)
        return out


def fewest(signals: Signals, targets: Floats, axis: int, through: Floats, taps: int) -> Stencils:
    """Return the stencils with the fewest nodes that give `signals` at `targets`.

    They are tried on lines along `axis` through the points `through`, so steps in the medium and
    the fine detail near the elements need no special care.
    """

    def along(coordinates: Floats) -> Phasors:
        points = np.repeat(through[None], len(coordinates), axis=0)
        points[..., axis] = coordinates[:, None]
        return signals(points.reshape(-1, 3)).reshape(len(coordinates), len(through), -1)

    def serves(count: int) -> bool:
        stencils = Stencils.band_limited(targets, count, taps)
        known = along(stencils.nodes)
        error = (stencils.matrix() @ known.reshape(count, -1)).reshape(truth.shape) - truth
        return bool((np.vecdot(error, error).real <= allowed).all())

    if len(targets) <= taps + 1:
        return Stencils.exact(targets)
    truth = along(targets)
    allowed = _TOLERANCE**2 * np.vecdot(truth, truth).real
    counts = np.unique(np.geomspace(taps, max(taps, 0.85 * len(targets)), 15).astype(int)).tolist()
    found = bisect.bisect_left(counts, True, key=serves)
    if found == len(counts):
        return Stencils.exact(targets)
    return Stencils.band_limited(targets, counts[found], taps)


def interpolated(values: Singles, matrices: Sequence[Singles | None]) -> Singles:
    """Apply a matrix for each of x, y and z, where there is one, to values indexed (z, y, x)."""
    x, y, z = matrices
    if x is not None:
        values = (values.reshape(-1, x.shape[1]) @ x.T).reshape(*values.shape[:2], -1)
    if y is not None:
        values = y @ values
    if z is not None:
        values = (z @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])
    return values
