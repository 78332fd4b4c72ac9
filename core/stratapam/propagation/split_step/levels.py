"""From the marched |g|² to the pressure of a real source.

The march carries refraction in its own two or three dimensions. Spreading in the dimension that it
lacks, and absorption, are added along the straight line from source to element.
"""

from collections.abc import Sequence

import numpy as np

from stratapam.model.problem import Problem
from stratapam.model.types import Floats, Singles
from stratapam.propagation.split_step.marcher import Course
from stratapam.propagation.split_step.medium import speed_at, speed_on
from stratapam.propagation.split_step.sectors import Sectors

SECTORS = 16


class Levels:
    """The factor that turns |g|² into |p|² from a source of 1 Pa at 1 m, for a group of bins."""

    def __init__(self, problem: Problem, course: Course) -> None:
        self._course, self._elements = course, problem.lateral
        self._spherical = problem.spreading == "spherical"
        self._sectors = Sectors.of(problem.lateral, SECTORS)
        frequencies = course.layout.omega / (2 * np.pi)
        self._loss = np.zeros_like(frequencies)
        if problem.absorption is not None:
            self._loss = problem.absorption.nepers_per_m(frequencies)
        speeds = [np.mean([step.speed.mean() for step in slab]) for slab in course.slabs]
        counts = np.arange(1, len(speeds) + 1)
        self._depths = counts * course.layout.canvas[-1].step
        self._mean_speeds = np.cumsum(speeds, dtype=np.float64) / counts

    def at(self, position: Floats) -> Floats:
        """Return the factor for each bin and element."""
        distance = self._distance(list((self._elements - position[:-1]).T), position[-1])
        speed = speed_at(self._course.medium, position)
        return self._factor(distance, position[-1], speed, self._loss[:, np.newaxis])

    def on_canvas(self, weights: Singles) -> Singles:
        """Return its mean over the elements, weighted as they are heard, in the band's middle."""
        *lateral, depths = (axis.points for axis in self._course.layout.canvas)
        grid = np.meshgrid(*lateral, sparse=True)
        centres = self._sectors.centres.T[:, :, np.newaxis, np.newaxis]
        offsets = [points - centre for points, centre in zip(grid, centres, strict=True)]
        totals = self._sectors.totals(weights)[:, np.newaxis, np.newaxis]
        result = np.empty(self._course.layout.canvas_shape, np.float32)
        for plane, z in enumerate(depths):
            distance = self._distance(offsets, z)
            heard = totals / distance ** len(lateral)
            speed = speed_on(self._course.medium, lateral, z)
            factor = self._factor(distance, z, speed, self._loss.mean())
            result[plane] = (heard * factor).sum(axis=0) / heard.sum(axis=0)
        return result

    def _distance(self, offsets: Sequence[Floats], z: float) -> Floats:
        distance = np.sqrt(sum(offset**2 for offset in offsets) + z**2)
        return np.asarray(np.maximum(distance, self._course.layout.wavelength / 4))

    def _factor(self, distance: Floats, z: float, speed: float | Floats, loss: Floats) -> Floats:
        factor = np.exp(-2 * loss * distance)
        if self._elements.shape[1] == 2:
            factor = factor * speed / self._course.array_speed
            return np.asarray(factor if self._spherical else factor * distance)
        if self._spherical:
            # Out of the plane, a ray tube widens as ∫ c ds / c_source.
            factor = factor * speed / (np.interp(z, self._depths, self._mean_speeds) * distance)
        return np.asarray(factor)
