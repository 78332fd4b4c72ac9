"""The Green's function of a speed that also varies across the array."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from functools import partial

import numpy as np

from stratapam.model.problem import map_coordinates
from stratapam.model.types import Floats, Phasors
from stratapam.propagation.split_step.marched import GreenOnDemand
from stratapam.propagation.split_step.nodes import Nodes
from stratapam.propagation.split_step.sampling import Sampling
from stratapam.propagation.split_step.spreading import SpreadingLoss
from stratapam.propagation.split_step.tabled import GreenTable
from stratapam.propagation.stratified import Stratified

_TINY = 1e-30


@dataclass(frozen=True, kw_only=True, eq=False)
class BinGroup:
    """Neighbouring bins that are marched on one lattice."""

    bins: slice
    sampling: Sampling
    waves: GreenTable | GreenOnDemand
    levels: SpreadingLoss


class SplitStep:
    """A `Propagation` by split-step marching. Travel times follow the mean profile's `rays`.

    Its Green's functions come from `nodes`, or if there are none from the groups' tables.
    """

    def __init__(
        self, rays: Stratified, groups: list[BinGroup], bounds: Floats, nbytes: int,
        warnings: tuple[str, ...], nodes: Nodes | None,
    ) -> None:  # fmt: skip
        self.groups, self.bounds, self.nbytes, self.warnings = groups, bounds, nbytes, warnings
        self.elements, self.frequencies = rays.elements, rays.frequencies
        self.wavelength, self.travel_time = rays.wavelength, rays.travel_time
        self._nodes, tables = nodes, [g.waves for g in groups if isinstance(g.waves, GreenTable)]
        self._fields: Callable[[Floats], Phasors] = (
            nodes.fields if nodes else partial(_from_tables, tables)
        )

    def for_window(self) -> "SplitStep":
        """Return it for one window's fits; see `Nodes.for_window`."""
        view = copy(self)
        if self._nodes:
            view._fields = self._nodes.for_window()
        return view

    def green(self, points: Floats) -> Phasors:
        """Return g from each point, shape (bins, points, elements)."""
        positions = map_coordinates(points, self.bounds.shape[1])
        return np.stack([self._fields(position)[0] for position in positions], axis=1)

    def steer(self, position: Floats) -> Phasors:
        """Return g and its derivatives, with the largest |g| of each bin 1."""
        fields = self._fields(position)
        fields /= np.abs(fields[0]).max(axis=1, keepdims=True) + _TINY
        value, gradient = fields[0], fields[1:]
        shared = np.vecdot(value, gradient) / (np.vecdot(value, value).real + _TINY)
        gradient -= shared[..., np.newaxis] * value
        return np.ascontiguousarray(fields)

    def gain(self, position: Floats) -> Floats:
        """Return |p|² from a source of 1 Pa at 1 m, shape (bins, elements)."""
        levels = np.concatenate([group.levels.at(position) for group in self.groups])
        return np.asarray(np.abs(self._fields(position)[0]) ** 2 * levels)


def _from_tables(tables: list[GreenTable], position: Floats) -> Phasors:
    return np.concatenate([table.green(position) for table in tables], axis=1)
