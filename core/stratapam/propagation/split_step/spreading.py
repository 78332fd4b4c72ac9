"""From the marched |g|² to the pressure of a real source.

The march carries refraction in its own two or three dimensions. Spreading in the dimension that it
lacks, and absorption, are added along the straight line from source to element.
"""

from collections.abc import Sequence

import numpy as np

from stratapam.model.problem import Problem
from stratapam.model.types import Floats, Singles
from stratapam.propagation.split_step.marcher import SplitStepPlan
from stratapam.propagation.split_step.medium import speed_at, speed_on
from stratapam.propagation.split_step.subarrays import Subarrays

SUBARRAYS = 16  # The factor varies slowly along the array, so these stand in for the elements.


class SpreadingLoss:
    """The factor that turns |g|² into |p|² from a source of 1 Pa at 1 m, for a group of bins."""

    def __init__(self, problem: Problem, plan: SplitStepPlan) -> None:
        self._plan, self._elements = plan, problem.lateral
        self._spherical = problem.spreading == "spherical"
        self._subarrays = Subarrays.of(problem.lateral, SUBARRAYS)
        frequencies = plan.sampling.omega / (2 * np.pi)
        self._loss = np.zeros_like(frequencies)
        if problem.absorption is not None:
            self._loss = problem.absorption.nepers_per_m(frequencies)
        speeds = [np.mean([step.speed.mean() for step in slab]) for slab in plan.slabs]
        counts = np.arange(1, len(speeds) + 1)
        self._depths = counts * plan.sampling.output[-1].step
        self._mean_speeds = np.cumsum(speeds, dtype=np.float64) / counts

    def at(self, position: Floats) -> Floats:
        """Return the factor for a source at `position`, shape (bins, elements)."""
        distance = self._distance(list((self._elements - position[:-1]).T), position[-1])
        speed = speed_at(self._plan.medium, position)
        return self._factor(distance, position[-1], speed, self._loss[:, np.newaxis])

    def on_output_grid(self, weights: Singles) -> Singles:
        """Return the factor at mid-band, averaged over the elements by their received power."""
        *lateral, depths = (axis.points for axis in self._plan.sampling.output)
        grid = np.meshgrid(*lateral, sparse=True)
        centres = self._subarrays.centres.T[:, :, np.newaxis, np.newaxis]
        offsets = [points - centre for points, centre in zip(grid, centres, strict=True)]
        totals = self._subarrays.totals(weights)[:, np.newaxis, np.newaxis]
        result = np.empty(self._plan.sampling.output_shape, np.float32)
        for plane, z in enumerate(depths):
            distance = self._distance(offsets, z)
            received = totals / distance ** len(lateral)
            speed = speed_on(self._plan.medium, lateral, z)
            factor = self._factor(distance, z, speed, self._loss.mean())
            result[plane] = (received * factor).sum(axis=0) / received.sum(axis=0)
        return result

    def _distance(self, offsets: Sequence[Floats], z: float) -> Floats:
        distance = np.sqrt(sum(offset**2 for offset in offsets) + z**2)
        return np.asarray(np.maximum(distance, self._plan.sampling.wavelength / 4))

    def _factor(self, distance: Floats, z: float, speed: float | Floats, loss: Floats) -> Floats:
        factor = np.exp(-2 * loss * distance)
        if self._elements.shape[1] == 2:
            factor = factor * speed / self._plan.array_speed
            return np.asarray(factor if self._spherical else factor * distance)
        if self._spherical:
            # Out of the plane, a ray tube widens as ∫ c ds / c_source.
            factor = factor * speed / (np.interp(z, self._depths, self._mean_speeds) * distance)
        return np.asarray(factor)
