"""Marching a few bins from the array to the output grid, or from a point back to the array.

Fields are scaled so that a source's |g|² is 1 / R in two dimensions, R metres away in a uniform
medium, and c_array / (c_source R²) in three.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Self

import numpy as np

from stratapam.model.types import Floats, Phasors, Singles
from stratapam.propagation.phasors import phasors
from stratapam.propagation.split_step import operators
from stratapam.propagation.split_step.medium import Medium, speed_at, speed_on
from stratapam.propagation.split_step.places import Places, PlaneWaves, on_grid, plane_waves
from stratapam.propagation.split_step.sampling import Sampling
from stratapam.propagation.split_step.steps import Slab, discretise

# Power along z can only fall, so a march in which it rises by this factor is taken as unstable.
# Nearer to 1, the small errors of sound steps would count too, and cost a smoothed medium.
MAX_GROWTH = 1.2


@dataclass(frozen=True, eq=False)
class SplitStepPlan:
    """The steps through the medium, which all bins of a group share.

    Attributes:
        plane_speeds: The speed that sets the obliquity at each plane of the output grid.
        array_speed: The same at the array.
        smoothed: The exact steps were unstable, so diffraction sees a smoothed speed.
    """

    medium: Medium
    sampling: Sampling
    slabs: list[Slab]
    plane_speeds: list[float]
    array_speed: float
    smoothed: bool

    @classmethod
    def through(cls, medium: Medium, sampling: Sampling, elements: Floats) -> Self:
        """Cut `medium` into the most exact steps in which no wave grows."""
        *lateral, depths = (axis.points for axis in sampling.output)
        # Sources lie in the slow part of a plane, beside the bone, but not in its bubbles.
        speeds = [float(np.quantile(speed_on(medium, lateral, z), 0.1)) for z in depths]
        at_array = float(np.median(_surface_speeds(medium, elements[:: len(elements) // 256 + 1])))
        for attempt, slabs in enumerate(discretise(medium, sampling)):
            plan = cls(medium, sampling, slabs, speeds, at_array, smoothed=attempt > 0)
            if _is_stable(plan, elements):
                break
        return plan

    @property
    def nbytes(self) -> int:
        """The memory of the steps."""
        return sum(step.nbytes for slab in self.slabs for step in slab)

    def receivers(self, points: Floats) -> Places:
        """Return `points` in the array's plane, with the pressure's sqrt(c) factor."""
        factors = np.sqrt(_surface_speeds(self.medium, points) / self.array_speed)
        return Places.at(self.sampling, points, factors)


class Marcher:
    """The march at a few frequencies, in NumPy, for building tables. Maps use `SheetMarcher`."""

    def __init__(self, plan: SplitStepPlan, omega: Floats) -> None:
        self._plan, self._sampling = plan, plan.sampling
        self._omega = omega.astype(np.float32).reshape(-1, 1, 1)

    def outward(self, amplitudes: Phasors, places: Places, pixels: PlaneWaves) -> Iterator[Phasors]:
        """Yield Σ amplitude g at each plane of the output grid, shape (rows, bins, (y), x).

        Args:
            amplitudes: Shape (rows, bins, places).
            places: From `SplitStepPlan.receivers`.
            pixels: The `plane_waves` of the lateral axes at which to read the field.
        """
        first = self._sampling.output[-1].first
        speed, weight = math.nan, np.ones(1, np.complex64)
        spectra = islice(self.spectra(amplitudes, places), first, None)
        for spectrum, here in zip(spectra, self._plan.plane_speeds, strict=True):
            if here != speed:
                speed, weight = here, self.obliquity(here).astype(np.complex64)
            yield on_grid(spectrum * weight, pixels)

    def spectra(self, amplitudes: Phasors, places: Places) -> Iterator[Phasors]:
        """Yield the angular spectrum at every plane from the array on; Σ |U|² is its power."""
        spectrum = self.launch(amplitudes, places)
        yield spectrum
        for slab in operators.for_slabs(self._sampling, self._omega, self._plan.slabs):
            for step in slab:
                spectrum = operators.advance(spectrum, step)
            yield spectrum

    def launch(self, amplitudes: Phasors, places: Places) -> Phasors:
        """Return the angular spectrum at the array, shape (rows, bins, y, x)."""
        return places.spectrum(amplitudes) * self._aperture

    def receive(self, spectrum: Phasors, places: Places) -> Phasors:
        """Return the pressure of a spectrum that has reached the array, as (rows, bins, places)."""
        return places.field(spectrum * self._aperture)

    def source(self, position: Floats) -> tuple[int, Phasors]:
        """Return the last plane before a source, and there the spectra of g and of its gradient.

        The derivative along z leaves out the -i k g of a wave that runs along z.
        """
        lateral, spacing = position[:-1], self._sampling.output[-1].step
        plane = math.floor(position[-1] / spacing + 1e-6)
        # The short way to that plane is taken at the source's own speed.
        beyond = np.float32(position[-1] - plane * spacing)
        speed = speed_at(self._plan.medium, position)
        along_x, *along_y = plane_waves(self._sampling, lateral[:, np.newaxis])
        point = (along_y[0].T * along_x if along_y else along_x).conj()
        wavenumber = self._omega / np.float32(speed)
        excess, decay = operators.axial_excess(self._sampling, wavenumber)
        across = [axis.wavenumbers.astype(np.float32) for axis in self._sampling.lattice]
        slopes = [across[0], *(k[:, np.newaxis] for k in across[1:]), excess - 1j * decay]
        fading = self.obliquity(speed) * np.exp(-decay * beyond)
        source = point * phasors(excess * beyond, fading)
        # The little of the steepest waves that wraps around would swamp the derivative along z.
        gentle = -1j * source * operators.roll_off(self._sampling, wavenumber)
        return plane, np.stack([source, *(slope * gentle for slope in slopes)])

    def obliquity(self, speed: float) -> Singles:
        """Return `operators.obliquity` at this speed."""
        return operators.obliquity(self._sampling, self._omega / np.float32(speed))

    @cached_property
    def _aperture(self) -> Singles:
        wavenumber = self._omega / np.float32(self._plan.array_speed)
        lattice = self._sampling.lattice
        extent = math.prod(axis.size * axis.step for axis in lattice)
        scale = (2 * np.pi / wavenumber) ** (len(lattice) / 2) / np.float32(extent)
        weights = self.obliquity(self._plan.array_speed) * operators.roll_off(
            self._sampling, wavenumber
        )
        return np.asarray(weights * scale, np.float32)


def _is_stable(plan: SplitStepPlan, elements: Floats) -> bool:
    """March a random field from the array at both ends of the band, and watch its power."""
    if all(len(step.references) == 1 for slab in plan.slabs for step in slab):
        return True
    omega = np.unique(plan.sampling.omega[[0, -1]])
    places = Places.at(plan.sampling, elements[:: len(elements) // 1024 + 1])
    turns = np.random.default_rng(0).random((1, len(omega), len(places.weights)))
    least = np.full(len(omega), np.inf)
    for spectrum in Marcher(plan, omega).spectra(np.exp(2j * np.pi * turns).astype("c8"), places):
        power = (np.abs(spectrum[0]) ** 2).sum(axis=(1, 2))
        if (power > MAX_GROWTH * least).any():
            return False
        least = np.minimum(least, power)
    return True


def _surface_speeds(medium: Medium, places: Floats) -> Floats:
    return np.array([speed_at(medium, (*place, 0.0)) for place in places])
