"""Wiener filters for fields over the array, with the fields' spectra estimated from themselves.

A field is a Gaussian process whose variance is constant in each octave of spatial frequency
(empirical Bayes). An octave of m modes whose mean square is ρ times the noise's is shrunk by
1 - 1/ρ. Beyond what it leaves, it then takes m (ln ρ + 1 - 1/ρ) / 2 nats. One that holds no more
than noise is left out. All that is finer than the modes counts as one last octave.
"""

import math

import numpy as np

from stratapam.kernels.compiled import compiled, helper
from stratapam.model.types import Floats, Indices

_OCTAVES = (1, 4, 8, 16, 32)
VARIANCE_NATS = 3.5
"""What it takes to state an octave's variance. Noise passes that in one octave of 300."""


class Smoother:
    """Filters fields whose variance at each element is ∝ 1 / `weights`.

    Args:
        modes: Functions over the elements, constant first and then ever finer: (elements, modes).
    """

    def __init__(self, modes: Floats, weights: Floats) -> None:
        self._root, count = np.sqrt(weights), np.count_nonzero(weights)
        size = max(1, min(modes.shape[1], count // 2))
        self._basis = np.multiply(modes.T[:size], self._root, order="C")
        orthonormalise(self._basis)
        self._edges = np.array([*(start for start in _OCTAVES if start < size), size, count])

    @property
    def tables(self) -> tuple[Floats, Floats, Indices]:
        """The first three arguments of `smooth`."""
        return self._basis, self._root, self._edges

    def __call__(self, fields: Floats, information: Floats) -> tuple[Floats, Floats, Floats]:
        """Return each of `fields` smoothed and less its mean, its nats, and its free parameters.

        Their shape is (fields, elements), and their variances are 1 / (`information` weights).
        """
        out, costs = np.empty_like(fields), np.empty((2, len(fields)))
        room = np.empty(len(self._basis))
        smooth(self._basis, self._root, self._edges, fields, information, room, out, costs)
        return out, costs[0], costs[1]


@helper
def _dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for n in range(len(a)):
        total += a[n] * b[n]
    return total


@helper
def _add(target: Floats, row: Floats, factor: float) -> None:
    for n in range(len(row)):
        target[n] += factor * row[n]


@compiled
def orthonormalise(rows: Floats) -> None:
    """Do modified Gram-Schmidt in place. A row that the earlier ones span becomes 0."""
    for i in range(len(rows)):
        row, before = rows[i], _dot(rows[i], rows[i])
        for j in range(i):
            _add(row, rows[j], -_dot(rows[j], row))
        after = _dot(row, row)
        factor = 1 / math.sqrt(after) if after > 1e-20 * before else 0.0
        for n in range(len(row)):
            row[n] *= factor


@compiled
def smooth(
    basis: Floats, root: Floats, edges: Indices, fields: Floats, information: Floats,
    amounts: Floats, out: Floats, costs: Floats,
) -> None:  # fmt: skip
    """Write the smoothed `fields` in `out`, and their nats and freedom in the rows of `costs`.

    Args:
        basis: Orthonormal rows, for fields that are multiplied by `root`.
        edges: The first row of each octave, the number of rows, and that of live elements.
        amounts: Room for a value for each row.
    """
    loudest = 0.0
    for n in range(len(root)):
        loudest = max(loudest, root[n])
    for f in range(len(fields)):
        row = out[f]
        for n in range(len(root)):
            row[n] = root[n] * fields[f, n]
        for m in range(len(basis)):
            amounts[m] = _dot(basis[m], row)
            _add(row, basis[m], -amounts[m])
        costs[0, f] = costs[1, f] = 0.0
        # The rough part goes first, while the row holds nothing else.
        for octave in range(len(edges) - 2, -1, -1):
            first, end, rough = edges[octave], edges[octave + 1], octave == len(edges) - 2
            energy = _dot(row, row) if rough else _dot(amounts[first:end], amounts[first:end])
            size, shrink = end - first, 0.0
            ratio = information[f] * energy / size
            if ratio > 1 and size * (ratio - 1 - math.log(ratio)) > 2 * VARIANCE_NATS:
                shrink = 1 - 1 / ratio
                costs[0, f] += size * (math.log(ratio) + shrink) / 2 + VARIANCE_NATS
                costs[1, f] += size * shrink
            if rough:
                for n in range(len(row)):
                    row[n] *= shrink
            elif shrink:
                for m in range(first, end):
                    _add(row, basis[m], shrink * amounts[m])
        for n in range(len(row)):
            # At a dead element the basis holds only rounding, which must not be magnified.
            row[n] = row[n] / root[n] if root[n] > 1e-9 * loudest else 0.0
