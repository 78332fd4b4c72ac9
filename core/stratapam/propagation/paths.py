"""What every Green's function of one path to each element shares, wherever the elements are."""

from abc import ABC, abstractmethod

import numpy as np

from stratapam.model.problem import Problem, map_coordinates
from stratapam.model.types import Floats, Indices, Phasors
from stratapam.propagation.phasors import delayed
from stratapam.propagation.stratified import bin_skips, steer_along


class SinglePath(ABC):
    """A `Propagation` of the form g = A exp(-iωT), two-dimensional for a map in (x, z).

    A subclass gives `trace`, and `delay_and_sum` can then map with it.

    Attributes:
        nearest: Metres. A stops growing this near an element, where no grid could follow it.
    """

    nbytes = 0
    warnings: tuple[str, ...] = ()

    def __init__(self, problem: Problem, margin: Floats | float) -> None:
        """`margin` is how far outside the map a source may be fitted, in metres."""
        self.problem, self.wavelength = problem, problem.wavelength
        self.elements, self.frequencies = problem.elements, problem.frequencies
        self.nearest = min(self.wavelength / 4, float(np.ptp(self.elements, axis=0).max()) / 20)
        self.bounds = _bounds(problem, margin)
        self._all, self._skips = np.arange(len(self.elements)), bin_skips(problem)

    @abstractmethod
    def trace(self, points: Floats, chosen: Indices) -> Floats:
        """Return T, its gradient at `points` (m, 3), and A in two and in three dimensions.

        The shape is (6, m, chosen elements). In a uniform medium A is 1/√R and 1/R.
        """

    def arrivals(self, points: Floats, chosen: Indices) -> tuple[Floats, Floats]:
        """Return T and A, each of shape (points, chosen elements)."""
        found = self.trace(points, chosen)
        return found[0], found[2 + len(self.problem.axes)]

    def green(self, points: Floats) -> Phasors:
        """Return g from each point, shape (bins, points, elements)."""
        time, amplitude = self.arrivals(points, self._all)
        return delayed(self.frequencies[:, None, None] * time, amplitude)

    def steer(self, position: Floats) -> Phasors:
        """Return g and the derivatives of its phase, with the largest |g| 1."""
        found, axes = self.trace(_point(position), self._all)[:, 0], len(position)
        out = np.empty((axes + 1, len(self.frequencies), len(self.elements)), np.complex64)
        work = np.empty((9, len(self.elements)))
        work[0], work[1] = found[0], found[2 + axes]
        work[6 : 6 + axes] = found[1:4] if axes == 3 else found[1:4:2]
        steer_along(float(self.frequencies[0]), self.problem.spacing, self._skips, work, out)
        return out

    def gain(self, position: Floats) -> Floats:
        """Return |p|² from a source of 1 Pa at 1 m, shape (bins or 1, elements)."""
        return self.pressure(self.frequencies, _point(position))[:, 0] ** 2

    def travel_time(self, position: Floats) -> Floats:
        """Return the seconds that sound takes to each element."""
        return np.asarray(self.trace(_point(position), self._all)[0, 0])

    def pressure(self, frequencies: Floats, points: Floats) -> Floats:
        """Return |p| from a source of 1 Pa at 1 m, shape (bins or 1, points, elements)."""
        spherical = self.problem.spreading == "spherical"
        amplitude = self.trace(points, self._all)[None, 5 if spherical else 4]
        if self.problem.absorption is None:
            return amplitude
        loss = self.problem.absorption.nepers_per_m(frequencies)
        distance = np.linalg.norm(points[:, None] - self.elements, axis=-1)
        return np.asarray(amplitude * np.exp(-np.multiply.outer(loss, distance)))


def _point(position: Floats) -> Floats:
    x, *y, z = position.tolist()
    return np.array([[x, y[0] if y else 0.0, z]])


def _bounds(problem: Problem, margin: Floats | float) -> Floats:
    """Widen the map, but only half way to an array beside it: beyond may lie a mirror image."""
    (first, last), (low, high) = problem.extent, problem.padded(margin, -np.inf)
    elements = map_coordinates(problem.elements, len(problem.axes))
    least, most = elements.min(axis=0), elements.max(axis=0)
    low = np.where(first >= most, np.maximum(low, (first + most) / 2), low)
    high = np.where(last <= least, np.minimum(high, (last + least) / 2), high)
    return np.array([low, high])
