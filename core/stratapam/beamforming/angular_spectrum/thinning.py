"""Computing a map at fewer points than it shows, where interpolation loses nothing visible."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from stratapam.beamforming.angular_spectrum.focusing import interpolate_rows
from stratapam.kernels.lanes import LANES
from stratapam.model.types import Floats, Indices, Phasors, Singles

TAPS = 8
# The error allowed in a row's matrix v v^H. A map's error is about a third of this, of its peak.
_TOLERANCE = 8e-3
# Rows are thinned in runs of this many, which bounds their Gram matrix.
_RUN = 640


@dataclass(frozen=True, eq=False)
class Rows:
    """Row i of a map is Σ_t weights[i, t] times the computed row number first[i] + t."""

    nodes: Indices
    first: Indices
    weights: Singles

    @classmethod
    def chosen(cls, steering: Phasors) -> Self:
        """Choose the rows to compute from steering vectors v, shape (probes, rows, elements).

        Intensity is |v^H d|², so it is linear in the matrix v v^H. A row may be left out where that
        matrix is a weighted sum of its neighbours', whatever the data d. The inner products of
        the matrices are |v_i^H v_j|², which give the best weights and the error that is left.
        Steps in the profile and the fine detail near the array thus need no special care.
        """
        nodes, first, weights, done = [], [], [], 0
        for start in range(0, steering.shape[1], _RUN):
            run = _thinned(_gram(steering[:, start : start + _RUN]))
            nodes.append(run[0] + start)
            first.append(run[1] + done)
            weights.append(np.pad(run[2], ((0, 0), (0, TAPS - run[2].shape[1]))))
            done += len(run[0])
        return cls(
            np.concatenate(nodes), np.concatenate(first), np.vstack(weights, dtype=np.float32)
        )

    @property
    def thinned(self) -> bool:
        """Whether any row is left out."""
        return len(self.nodes) < len(self.first)

    @cached_property
    def taps(self) -> tuple[Indices, Indices, Singles]:
        """The first row whose taps begin in each block of eight nodes, `first` and `weights`."""
        blocks = np.arange(0, len(self.nodes) + LANES, LANES)
        return np.searchsorted(self.first, blocks), self.first, self.weights

    def expand(self, computed: Singles) -> Singles:
        """Return every row, from the rows at `nodes`."""
        if not self.thinned:
            return computed
        out = np.empty((len(self.first), *computed.shape[1:]), np.float32)
        flat = computed.reshape(len(computed), -1)
        interpolate_rows(flat, self.first, self.weights, out.reshape(len(out), -1))
        return out


def _gram(steering: Phasors) -> Floats:
    """Return |v_i^H v_j|² for each pair of rows, averaged over the probes."""
    total = np.zeros((steering.shape[1],) * 2)
    for probe in steering.astype(np.complex128):
        product = probe @ probe.conj().T
        total += product.real**2 + product.imag**2
    return total / len(steering) + 1e-30 * np.eye(len(total))


def _thinned(gram: Floats) -> tuple[Indices, Indices, Floats]:
    size = np.sqrt(np.diag(gram))
    change = np.sqrt(np.maximum(1 - np.diag(gram, 1) / (size[1:] * size[:-1]), 0))
    path = np.concatenate([[0], np.cumsum(change + 1e-9)])
    trials = [_repaired(gram, _spaced(path, gap)) for gap in (0.45, 0.55, 0.62, 0.7)]
    return min(trials, key=lambda trial: len(trial[0]))


def _spaced(path: Floats, gap: float) -> Indices:
    """Return rows no more than `gap` apart along `path`, and closer at the ends."""
    nodes = [0]
    while nodes[-1] < len(path) - 1:
        here = path[nodes[-1]]
        stride = gap / 2 if min(here, path[-1] - here - gap / 2) < gap else gap
        nodes.append(max(nodes[-1] + 1, int(np.searchsorted(path, here + stride)) - 1))
    return np.array(nodes)


def _repaired(gram: Floats, nodes: Indices) -> tuple[Indices, Indices, Floats]:
    """Halve every gap that holds a badly served row, until none does."""
    rows = np.arange(len(gram))
    own = np.diag(gram)
    while True:
        taps = min(TAPS, len(nodes))
        gap = np.searchsorted(nodes, rows, side="right") - 1
        first = np.clip(gap - (taps - 1) // 2, 0, len(nodes) - taps)
        near = nodes[first[:, None] + np.arange(taps)]
        among, toward = gram[near[:, :, None], near[:, None, :]], gram[near, rows[:, None]]
        # The ridge keeps the weights small, and with them the rounding that they magnify.
        ridge = 1e-7 * own[:, None, None] * np.eye(taps)
        weights = np.linalg.solve(among + ridge, toward[..., None])[..., 0]
        weights[nodes] = near[nodes] == nodes[:, None]
        bad = 1 - (weights * toward).sum(axis=1) / own > _TOLERANCE**2
        bad[nodes] = False
        if not bad.any():
            return nodes, first, weights
        split = np.unique(gap[bad])
        nodes = np.union1d(nodes, (nodes[split] + nodes[split + 1]) // 2)


def coarser(axis: Floats, wavelength: float) -> tuple[float, float, int]:
    """Return the first point, step and count at which to compute a lateral axis.

    Intensity has no detail under half a wavelength, so a far finer axis is interpolated.
    """
    step = float(axis[-1] - axis[0]) / max(1, len(axis) - 1)
    if len(axis) == 1 or step >= wavelength / 20:
        return float(axis[0]), step, len(axis)
    step = wavelength / 12
    count = math.ceil((axis[-1] - axis[0]) / step) + TAPS
    return float(axis[0]) - (TAPS // 2 - 1) * step, step, count
