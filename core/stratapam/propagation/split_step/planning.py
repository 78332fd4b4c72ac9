"""Choosing, before anything is allocated, how each bin is served and what that can take."""

import numpy as np

from stratapam.errors import InputError
from stratapam.kernels.lanes import LANES
from stratapam.model.media import SpeedField
from stratapam.propagation.split_step import marched, tabled
from stratapam.propagation.split_step.green import BinGroup, SplitStep
from stratapam.propagation.split_step.marched import GreenOnDemand
from stratapam.propagation.split_step.marcher import SplitStepPlan
from stratapam.propagation.split_step.medium import MAX_SUBSAMPLES
from stratapam.propagation.split_step.nodes import Nodes, kept_nodes, node_bytes
from stratapam.propagation.split_step.sampling import Sampling, choose_sampling
from stratapam.propagation.split_step.spreading import SpreadingLoss
from stratapam.propagation.split_step.steps import STEP_OVERHEAD, most_substeps
from stratapam.propagation.split_step.tabled import GreenTable
from stratapam.propagation.stratified import Stratified

# The most that tables, or else the marches' operators, may take for all bins together.
TABLE_BYTES = 192 * 2**20
OPERATOR_BYTES = 128 * 2**20
# Bins up to this ratio apart share a lattice.
GROUP_RATIO = 1.5
# A lattice is as fine as its highest bin needs and as wide as its lowest does, so narrower groups
# are quicker to march. A volume cannot afford them, as each holds its own illumination.
MARCHED_LINE_RATIO = 1.1
# What wraps around the lattice comes late, so over many bins it averages out. With this share of
# the absorbing layer it is under -35 dB in each.
MANY_BINS, NARROW_ABSORBER = 16, 0.75
_WALLS = (
    "the speed field has sharp walls that run away from the array; sound that travels along them "
    "is followed less exactly, so positions beyond them are less sure"
)


class SplitStepBuilder:
    """How a `Problem` will be sampled and marched, and the memory that this takes.

    Attributes:
        tabled: Whether every Green's function is kept, so that a map needs no march.
    """

    def __init__(self, rays: Stratified) -> None:
        problem = self.problem = rays.problem
        medium, (elements, lateral) = problem.medium, problem.lateral.shape
        if lateral == 1 and isinstance(medium, SpeedField) and medium.y is not None:
            raise InputError(
                "medium: got a speed field with a y axis for a line array; give the plane that the "
                "array sees, with shape (z, x), or give the elements a y"
            )
        # With a margin, a source on the map's edge can be fitted.
        self.rays, self.bounds = rays, problem.padded(problem.wavelength, problem.axes[-1][0] / 2)
        self.groups = self._grouped(GROUP_RATIO, 1, 1.0)
        # Building a table takes the most room when there are very many elements; count that too.
        sizes = (
            max(tabled.table_bytes(a, elements), tabled.scratch_bytes(a, elements) // 2)
            for _, a in self.groups
        )
        self.tabled = lateral == 1 and sum(sizes) <= TABLE_BYTES
        if lateral == 1 and not self.tabled:
            share = NARROW_ABSORBER if len(problem.frequencies) >= MANY_BINS else 1.0
            self.groups = self._grouped(MARCHED_LINE_RATIO, LANES, share)

    @property
    def nbytes(self) -> int:
        """The most memory that building the propagation and marching once can take."""
        elements, samplings = len(self.problem.lateral), [sampling for _, sampling in self.groups]
        if self.tabled:
            held = sum(tabled.table_bytes(sampling, elements) for sampling in samplings)
        else:
            held = sum(marched.held_bytes(a, elements, self._allowance(a)) for a in samplings)
            band = len(self.problem.frequencies), self.problem.lateral
            held += (kept_nodes(*band) + 4) * node_bytes(*band)
        scratch = (tabled if self.tabled else marched).scratch_bytes
        transient: int = max(
            scratch(sampling, elements) + 32 * sampling.pixels + self._medium_bytes(sampling)
            for sampling in samplings
        )
        steps = sum(a.slabs * most_substeps(a) * (8 * a.cells + STEP_OVERHEAD) for a in samplings)
        return self.rays.nbytes + held + steps + transient

    def build(self) -> SplitStep:
        """March what can be marched ahead."""
        groups, nbytes, smoothed = [], self.rays.nbytes, False
        for bins, sampling in self.groups:
            step_plan = SplitStepPlan.through(self.problem.medium, sampling, self.problem.lateral)
            waves, levels = self._waves(step_plan), SpreadingLoss(self.problem, step_plan)
            groups.append(BinGroup(bins=bins, sampling=sampling, waves=waves, levels=levels))
            nbytes += step_plan.nbytes + waves.nbytes
            smoothed |= step_plan.smoothed
        on_demand = [group.waves for group in groups if isinstance(group.waves, GreenOnDemand)]
        nodes = Nodes(on_demand, self.problem.lateral) if on_demand else None
        nbytes += nodes.nbytes if nodes else 0
        return SplitStep(self.rays, groups, self.bounds, nbytes, (_WALLS,) * smoothed, nodes)

    def _grouped(self, ratio: float, unit: int, absorber: float) -> list[tuple[slice, Sampling]]:
        """Cut the band at about every `ratio`, into groups of a multiple of `unit` bins."""
        frequencies, groups = self.problem.frequencies, []
        stop = len(frequencies)
        while stop:
            within = int(np.count_nonzero(frequencies[:stop] >= frequencies[stop - 1] / ratio))
            most = int(np.count_nonzero(frequencies[:stop] >= frequencies[stop - 1] / GROUP_RATIO))
            bins = slice(stop - min(max(within // unit, 1) * unit, most), stop)
            sampling = choose_sampling(self.problem, frequencies[bins], self.bounds, absorber)
            groups.append((bins, sampling))
            stop = bins.start
        return groups[::-1]

    def _waves(self, step_plan: SplitStepPlan) -> GreenTable | GreenOnDemand:
        if self.tabled:
            return GreenTable(step_plan, self.problem.lateral)
        return GreenOnDemand(step_plan, self.problem.lateral, self._allowance(step_plan.sampling))

    def _allowance(self, sampling: Sampling) -> int:
        return OPERATOR_BYTES * len(sampling.omega) // len(self.problem.frequencies)

    def _medium_bytes(self, sampling: Sampling) -> int:
        """Room for a few planes of the medium, at its own nodes and within the lattice's cells."""
        speeds = self.problem.medium.sound_speed
        nodes: int = speeds.shape[-1] if speeds.ndim > 1 else 1
        fine: int = MAX_SUBSAMPLES ** len(sampling.lattice)
        return 64 * fine * sampling.shape[0] * max(sampling.shape[1], nodes)
