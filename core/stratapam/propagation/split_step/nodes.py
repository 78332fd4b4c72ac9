"""Green's functions by marching back from a few nodes, and expanding around them.

A node costs several marches, so a window's fit stays with the node at which it started for as long
as the expansion holds. Nodes lie on a lattice, so that a source at rest finds them in the cache.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from stratapam.kernels import workers
from stratapam.model.types import Floats, Phasors, Singles
from stratapam.propagation.phasors import phasors
from stratapam.propagation.split_step.marched import GreenOnDemand
from stratapam.propagation.split_step.medium import speed_at

# Nodes lie this far apart, in the shortest wavelength.
SPACING = 1 / 8
MAX_NODES, MAX_BYTES = 256, 2**25
# A node serves up to this many wavelengths away, and while the term that is only of first order
# holds less than this share of the energy.
REACH = 1 / 4
MAX_FIRST_ORDER = 1e-4

Index = tuple[int, ...]


@dataclass(frozen=True, slots=True)
class Node:
    """g(position + δ) ≈ (value + δ·rest) exp(-i δ·wavevector - i k b), less a common phase.

    b is what the straight line to an element gains beyond first order in δ. So this is all but
    exact for one spherical wave from each element, and of first order for several.

    Attributes:
        wavenumber: k at the node, shape (bins, 1).
        offsets: From the elements to the node, shape (axes, elements).
        roughness: Σ Re(rest restᴴ) / Σ |value|², shape (axes, axes).
    """

    position: Floats
    value: Phasors
    wavevector: Singles
    rest: Phasors
    wavenumber: Singles
    offsets: Floats
    roughness: Floats

    def fields(self, position: Floats) -> Phasors:
        """Return g and its gradient, up to multiples of g, shape (1 + axes, bins, elements)."""
        move = position - self.position
        # Beside an element the wavefront is no sphere: the march leaves out its steepest waves.
        least = 4 * np.pi / float(self.wavenumber[-1, 0])
        ends = self.offsets, self.offsets + move[:, np.newaxis]
        before, after = (np.sqrt((end**2).sum(axis=0) + least**2) for end in ends)
        bend = (after - before - move @ ends[0] / before).astype(np.float32)
        turning = (ends[1] / after - ends[0] / before).astype(np.float32)[:, np.newaxis]
        step = move.astype(np.float32)
        phase = np.tensordot(step, self.wavevector, 1) + self.wavenumber * bend
        value = self.value + np.tensordot(step, self.rest, 1)
        gradient = self.rest - 1j * value * (self.wavevector + self.wavenumber * turning)
        turn = phasors(phase, np.ones(1, np.float32))
        return np.asarray(np.concatenate([value[np.newaxis], gradient]) * turn)


def node_bytes(bins: int, elements: Floats) -> int:
    """Return the memory of one node, for `elements` of shape (elements, 1 or 2)."""
    axes: int = elements.shape[1] + 1
    return ((8 + 12 * axes) * bins + 8 * axes) * len(elements)


def kept_nodes(bins: int, elements: Floats) -> int:
    """Return how many nodes are cached."""
    return int(np.clip(MAX_BYTES // node_bytes(bins, elements), 4, MAX_NODES))


class Nodes:
    """The nodes of a band, whose `groups` of bins come in rising order."""

    def __init__(self, groups: list[GreenOnDemand], elements: Floats) -> None:
        bins = sum(len(group.plan.sampling.omega) for group in groups)
        wavelength, count = groups[-1].plan.sampling.wavelength, kept_nodes(bins, elements)
        self._spacing, self.nbytes = SPACING * wavelength, count * node_bytes(bins, elements)
        self._reach = REACH * wavelength
        # The cache must not refer to self, or dropping the tables would not free it at once.
        self._node = lru_cache(count)(partial(_node, groups, elements, self._spacing))

    def fields(self, position: Floats) -> Phasors:
        """Return `Node.fields` from the nearest node."""
        return self._node(self._nearest(position)).fields(position)

    def for_window(self) -> Callable[[Floats], Phasors]:
        """Return the same from the nodes that it has used before, where one is within reach.

        What it returns depends on what it was asked before, but not on any other window.
        """
        used: dict[Index, Floats] = {}

        def fields(position: Floats) -> Phasors:
            index = self._nearest(position)
            if used and index not in used:
                moves = position - self._spacing * np.array(list(used))
                distances = np.linalg.norm(moves, axis=1) / self._reach
                best = int(distances.argmin())
                near, roughness = list(used.items())[best]
                if distances[best] <= 1 and moves[best] @ roughness @ moves[best] < MAX_FIRST_ORDER:
                    index = near
            node = self._node(index)
            used[index] = node.roughness
            return node.fields(position)

        return fields

    def _nearest(self, position: Floats) -> Index:
        return tuple(np.rint(position / self._spacing).astype(int).tolist())


def _node(groups: list[GreenOnDemand], elements: Floats, spacing: float, index: Index) -> Node:
    position = np.array(index) * spacing
    parts: dict[int, Phasors] = {}

    def work(start: int, _: int) -> None:
        # The highest bins take longest, so they go first.
        parts[start] = groups[-1 - start].inward(position)

    workers.share(work, len(groups), len(groups))
    fields = np.concatenate([parts[start] for start in reversed(range(len(groups)))], axis=1)
    value, gradient = fields[0].copy(), fields[1:].copy()
    power = value.real**2 + value.imag**2
    # Where several paths cancel, the phase turns arbitrarily fast, and must not be followed.
    regularised = power + 1e-3 * power.mean(axis=1, keepdims=True) + np.finfo(np.float32).tiny
    omega = np.concatenate([group.plan.sampling.omega for group in groups])
    most = (omega / speed_at(groups[0].plan.medium, position)).astype("f4")[:, np.newaxis]
    wavevector = np.clip(-(value.conj() * gradient).imag / regularised, -most, most)
    rest = gradient + 1j * wavevector * value
    flat = rest.reshape(len(rest), -1).view(np.float32).astype(np.float64)
    return Node(
        position, value, wavevector, rest, most,
        offsets=position[:, np.newaxis] - np.pad(elements.T, ((0, 1), (0, 0))),
        roughness=flat @ flat.T / regularised.sum(dtype=np.float64),
    )  # fmt: skip
