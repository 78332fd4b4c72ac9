"""Compact groups of elements, which tell what is smooth along the array from what is not."""

import math
from functools import cached_property

import numpy as np
import scipy.sparse.csgraph
import scipy.spatial

from stratapam.model.types import Floats, Indices, Phasors, Singles

# A wavefront is followed at this many places. It bounds the cost; finer detail is still fitted,
# as a part that is independent from element to element.
_NODES = 48
# More sub-arrays than this no longer lower the threshold.
_MOST = 64
# With fewer, the noise in a beam would be estimated from too few others.
_FEWEST = 4
# The beam of one of this many groups holds the speckle of any wall that leaves a source visible.
_COARSE = 16


class Subarrays:
    """The `elements` in groups, given as x, y, z.

    Attributes:
        labels: Which of the `count` sub-arrays each element is in. Each spans the distance
            over which ambient sound is coherent, as sinc(kd).
        centre: Of all the elements.
    """

    def __init__(self, elements: Floats, wavelength: float, cells: int) -> None:
        self.elements, count = elements, len(elements)
        self.centre = elements.mean(axis=0)
        some = elements[_spread(count, 32)]
        distance = scipy.spatial.distance.cdist(some, elements) / wavelength
        # A sub-array of length L misses about λ / (10 L) of the sinc's tails. That has to stay
        # under the scatter of the test, 1 / √cells.
        length = max(2.0, 0.4 * math.sqrt(cells))
        size = max(float((distance <= length / 2).sum(axis=1).max()), min(3, count // 8))
        self.count = min(max(int(count / size), _FEWEST), _MOST, count)
        self.labels = partition(elements, self.count)

    @cached_property
    def coarse(self) -> Singles:
        """1 where an element is in one of a few large groups, shape (elements, groups)."""
        groups = min(_COARSE, max(1, len(self.elements) // 8))
        return np.asarray(
            partition(self.elements, groups)[:, None] == np.arange(groups), np.float32
        )

    @cached_property
    def nodes(self) -> Indices:
        """The small group of neighbours that each element belongs to, for following a wavefront."""
        return partition(self.elements, min(_NODES, max(2, len(self.elements) // 2)))

    @cached_property
    def node_members(self) -> Phasors:
        """1 where an element is in a node, shape (elements, nodes)."""
        return np.asarray(self.nodes[:, None] == np.arange(self.nodes.max() + 1), np.complex64)

    @cached_property
    def centres(self) -> Floats:
        """x, y, z of each node."""
        members = self.node_members.real.astype(np.float64)
        return np.asarray(members.T @ self.elements / members.sum(axis=0)[:, None])

    @cached_property
    def distances(self) -> Floats:
        """Between the nodes, shape (nodes, nodes)."""
        return np.asarray(scipy.spatial.distance.cdist(self.centres, self.centres))

    @cached_property
    def links(self) -> Indices:
        """Pairs of a node and the next, in the order of a walk along the shortest spanning tree."""
        tree = scipy.sparse.csgraph.minimum_spanning_tree(self.distances / self.distances.max())
        order, before = scipy.sparse.csgraph.breadth_first_order(tree, 0, directed=False)
        return np.column_stack([before[order[1:]], order[1:]]).astype(np.int64)

    @cached_property
    def modes(self) -> Floats:
        """Functions over the elements, constant first and then ever finer: (elements, nodes)."""
        spacing = np.median(self.distances[tuple(self.links.T)])
        bumps = np.exp(
            -0.5 * (scipy.spatial.distance.cdist(self.elements, self.centres) / spacing) ** 2
        )
        bumps = (bumps + 1e-12) / (bumps + 1e-12).sum(axis=1, keepdims=True)
        modes = np.linalg.svd(bumps - bumps.mean(axis=0), full_matrices=False)[0]
        return np.column_stack([np.ones(len(bumps)), modes[:, :-1]])


def partition(elements: Floats, groups: int) -> Indices:
    """Return each element's group, by cutting across the longest side into equal shares."""
    labels = np.zeros(len(elements), np.int64)
    pending = [(np.arange(len(elements)), 0, groups)]
    while pending:
        chosen, first, count = pending.pop()
        if count == 1:
            labels[chosen] = first
            continue
        places = elements[chosen]
        chosen = chosen[np.argsort(places[:, np.ptp(places, axis=0).argmax()], kind="stable")]
        half = count // 2
        cut = len(chosen) * half // count
        pending += [(chosen[:cut], first, half), (chosen[cut:], first + half, count - half)]
    return labels


def _spread(count: int, most: int) -> Indices:
    """Return indices by steps of the golden ratio, which miss the period of an array's rows."""
    return np.unique((np.arange(most) * (math.sqrt(5) - 1) / 2 % 1 * count).astype(np.int64))
