"""Choosing, before anything is allocated, how each bin is served and what that can take."""

from dataclasses import dataclass

import numpy as np

from stratapam.errors import InputError
from stratapam.model.media import SpeedField
from stratapam.model.problem import Problem
from stratapam.model.types import Floats
from stratapam.propagation.split_step import marched, tabled
from stratapam.propagation.split_step.green import BinGroup, SplitStep
from stratapam.propagation.split_step.layout import Layout, lay_out
from stratapam.propagation.split_step.levels import Levels
from stratapam.propagation.split_step.marched import Marched
from stratapam.propagation.split_step.marcher import Course
from stratapam.propagation.split_step.medium import MAX_SUBSAMPLES
from stratapam.propagation.split_step.steps import STEP_OVERHEAD, most_cuts
from stratapam.propagation.split_step.tabled import Tabled
from stratapam.propagation.stratified import Stratified

# The most that tables, or else the marches' operators, may take for all bins together.
TABLE_BYTES = 192 * 2**20
OPERATOR_BYTES = 128 * 2**20
# Bins up to this ratio apart share a lattice.
GROUP_RATIO = 1.5
_WALLS = (
    "the speed field has sharp walls that run away from the array; sound that travels along them "
    "is followed less exactly, so positions beyond them are less sure"
)

Groups = tuple[tuple[slice, Layout], ...]


@dataclass(frozen=True, kw_only=True, eq=False)
class MarchPlan:
    """How a `Problem` will be marched.

    Attributes:
        tabled: Whether every Green's function is kept, so that a map needs no march.
    """

    problem: Problem
    rays: Stratified
    bounds: Floats
    groups: Groups
    tabled: bool

    @property
    def nbytes(self) -> int:
        """The most memory that building the propagation and marching once can take."""
        elements, layouts = len(self.problem.lateral), [layout for _, layout in self.groups]
        if self.tabled:
            held = sum(tabled.table_bytes(layout, elements) for layout in layouts)
        else:
            held = sum(marched.held_bytes(a, elements, self._allowance(a)) for a in layouts)
        scratch = (tabled if self.tabled else marched).scratch_bytes
        passing: int = max(
            scratch(layout, elements) + 32 * layout.pixels + self._sampling_bytes(layout)
            for layout in layouts
        )
        steps = sum(a.slabs * most_cuts(a) * (8 * a.cells + STEP_OVERHEAD) for a in layouts)
        return self.rays.nbytes + held + steps + passing

    def build(self) -> SplitStep:
        """March what can be marched ahead."""
        groups, nbytes, blurred = [], self.rays.nbytes, False
        for bins, layout in self.groups:
            course = Course.through(self.problem.medium, layout, self.problem.lateral)
            waves, levels = self._waves(course), Levels(self.problem, course)
            groups.append(BinGroup(bins=bins, layout=layout, waves=waves, levels=levels))
            nbytes += course.nbytes + waves.nbytes
            blurred |= course.blurred
        return SplitStep(self.rays, groups, self.bounds, nbytes, (_WALLS,) * blurred)

    def _waves(self, course: Course) -> Tabled | Marched:
        if self.tabled:
            return Tabled(course, self.problem.lateral)
        return Marched(course, self.problem.lateral, self._allowance(course.layout))

    def _allowance(self, layout: Layout) -> int:
        return OPERATOR_BYTES * len(layout.omega) // len(self.problem.frequencies)

    def _sampling_bytes(self, layout: Layout) -> int:
        """Room for a few planes of the medium, at its own nodes and within the lattice's cells."""
        speeds = self.problem.medium.sound_speed
        nodes: int = speeds.shape[-1] if speeds.ndim > 1 else 1
        fine: int = MAX_SUBSAMPLES ** len(layout.lattice)
        return 64 * fine * layout.shape[0] * max(layout.shape[1], nodes)


def plan(rays: Stratified) -> MarchPlan:
    """Return the sampling and the memory that a problem needs. It allocates nothing large."""
    problem = rays.problem
    medium, line = problem.medium, problem.lateral.shape[1] == 1
    if line and isinstance(medium, SpeedField) and medium.y is not None:
        raise InputError(
            "medium: got a speed field with a y axis for a line array; give the plane that the "
            "array sees, with shape (z, x), or give the elements a y"
        )
    bounds = _bounds(problem)
    groups = tuple(
        (bins, lay_out(problem, problem.frequencies[bins], bounds))
        for bins in _neighbours(problem.frequencies)
    )
    fits = line and _table_bytes(groups, len(problem.lateral)) <= TABLE_BYTES
    return MarchPlan(problem=problem, rays=rays, bounds=bounds, groups=groups, tabled=fits)


def _table_bytes(groups: Groups, elements: int) -> int:
    """Building a table takes the most room when there are very many elements; count that too."""
    return sum(
        max(tabled.table_bytes(layout, elements), tabled.scratch_bytes(layout, elements) // 2)
        for _, layout in groups
    )


def _bounds(problem: Problem) -> Floats:
    """Return the map with a margin of a wavelength, so that a source on its edge can be fitted."""
    low, high = problem.extent
    margin = np.where(high > low, problem.wavelength, 0.0)
    bounds = np.array([low - margin, high + margin])
    bounds[0, -1] = max(bounds[0, -1], low[-1] / 2)
    return bounds


def _neighbours(frequencies: Floats) -> list[slice]:
    groups, stop = [], len(frequencies)
    while stop:
        start = int(np.searchsorted(frequencies, frequencies[stop - 1] / GROUP_RATIO))
        groups.append(slice(start, stop))
        stop = start
    return groups[::-1]
