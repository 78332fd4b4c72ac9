"""The engine for a sound speed that varies with depth alone."""

import itertools
import math
from functools import cached_property, lru_cache

import numpy as np

from stratapam.beamforming.angular_spectrum import thinning
from stratapam.beamforming.angular_spectrum.paper import PaperKernel
from stratapam.beamforming.angular_spectrum.steering_norm import Coverage
from stratapam.beamforming.angular_spectrum.transfer import Convolver, Kernel, Layout
from stratapam.beamforming.angular_spectrum.wavenumbers import Axis, pitch, plan_axis
from stratapam.kernels.lanes import LANES
from stratapam.model.media import Profile
from stratapam.model.problem import Problem
from stratapam.model.types import Floats, Mask, Phasors, Singles
from stratapam.propagation.ambiguity import Sharpness, probe_elements
from stratapam.propagation.protocol import Pending
from stratapam.propagation.rays import trace
from stratapam.propagation.stratified import Green

# Sets of live channels whose divisors are kept, so that a flickering channel costs little.
_MASKS = 3
_MOST_SEARCH_DEPTHS = 2**16


class Survey:
    """The rays of a problem and what follows from them cheaply, before any large table is made."""

    def __init__(self, problem: Problem, profile: Profile) -> None:
        self.problem, self.profile = problem, profile
        self.bounds = _bounds(problem)
        offsets = np.abs(self.bounds[:, None, :-1] - problem.elements).max(axis=(0, 1))
        # Kernels run on past the farthest pixel, to the end of a transform's period.
        self.reach = math.hypot(*(1.5 * offsets + 6 * problem.wavelength))
        depths = (float(self.bounds[0, -1]), float(self.bounds[1, -1]))
        self.green = Green(problem, trace(profile, self.reach, depths, problem.wavelength))
        self.sharpness = Sharpness.measured(self.green)


class Plan:
    """The shape of a `Stratified` engine's tables."""

    def __init__(self, survey: Survey) -> None:
        problem = self.problem = survey.problem
        self.survey = survey
        self.paper = None
        self.speed = float(survey.profile.at(0.0))
        if problem.method != "matched":
            offsets = np.abs(survey.bounds[:, None, :-1] - problem.elements).max(axis=(0, 1))
            self.paper = PaperKernel(problem, survey.profile, math.hypot(*offsets))
            self.speed = min(self.speed, self.paper.speed)
        self.kernel: Kernel = self.paper or survey.green.kernel
        z = problem.axes[-1]
        self.search = self._layout(
            [self._search_axis(i) for i in range(len(problem.axes) - 1)],
            survey.sharpness.search_depths(z[0], z[-1], LANES, _MOST_SEARCH_DEPTHS),
        )

    @property
    def least_bytes(self) -> int:
        """The part of `nbytes` that is known without choosing the map's rows."""
        pixels = math.prod(map(len, self.problem.axes))
        searched = len(self.search.depths) * math.prod(axis.count for axis in self.search.axes)
        divisors = 4 * ((3 + 2 * _MASKS) * pixels + (2 + _MASKS) * searched)
        fixed = self.survey.green.rays.values.nbytes + (self.paper.nbytes if self.paper else 0)
        return self.search.nbytes + divisors + fixed

    @property
    def nbytes(self) -> int:
        """An upper bound on the engine's memory."""
        return self.least_bytes + self.image.nbytes

    @cached_property
    def rows(self) -> thinning.Rows:
        """The depths at which the map is computed, chosen at the band's highest frequency."""
        problem = self.problem
        *lateral, z = problem.axes
        chosen = probe_elements(problem, 48)
        ends = [np.unique([axis[0], axis.mean(), axis[-1]]) for axis in lateral]
        points = np.array(list(itertools.product(*ends)))
        distance = np.linalg.norm(points[:, None] - problem.elements[chosen], axis=-1)
        kernel = self.kernel(problem.frequencies[-1:], z, distance.ravel())[0]
        kernel = kernel.reshape(len(z), *distance.shape).swapaxes(0, 1)
        steering = kernel * np.sqrt(problem.taper[chosen] + 0.01).astype(np.float32)
        if not self.paper:
            steering /= np.linalg.norm(steering, axis=-1, keepdims=True) + 1e-20
        return thinning.Rows.chosen(steering)

    @cached_property
    def image(self) -> Layout:
        """The points at which the map is computed."""
        *lateral, z = self.problem.axes
        wavelength = self.speed / self.problem.frequencies[-1]
        return self._layout([thinning.coarser(a, wavelength) for a in lateral], z[self.rows.nodes])

    def build(self) -> "Stratified":
        """Make the tables."""
        return Stratified(self)

    def _layout(self, lateral: list[tuple[float, float, int]], depths: Floats) -> Layout:
        elements, frequencies = self.problem.elements, self.problem.frequencies
        wavelength = self.speed / float(frequencies[-1])
        axes = tuple(plan_axis(elements[:, i], *row, wavelength) for i, row in enumerate(lateral))
        return Layout(
            axes=axes, elements=elements, depths=depths, frequencies=frequencies, speed=self.speed
        )

    def _search_axis(self, i: int) -> tuple[float, float, int]:
        """Return the first point, step and count of a search, in line with a regular array."""
        axis, elements = self.problem.axes[i], self.problem.elements[:, i]
        first, last = float(axis[0]), float(axis[-1])
        if first == last:
            return first, 0.0, 1
        # A lobe is never narrower than this, however small the map.
        step = min(self.survey.sharpness.search_step(i), max(last - first, self.problem.wavelength))
        spacing = pitch(elements, self.problem.wavelength)
        if spacing:
            # A step a little over the ideal is worth the much smaller transform.
            ratio = 1.2 * step / spacing
            step = spacing * (math.floor(ratio) if ratio >= 1 else 1 / math.ceil(1 / ratio))
        first = float(elements.min() + step * round((first - elements.min()) / step))
        return first, step, max(1, round((last - first) / step) + 1)


class Stratified:
    """An `Engine` with two sets of tables: one for the map, and one for finding sources.

    The search has points of its own, so that sources do not depend on the map's step.
    """

    warnings = ()

    def __init__(self, plan: Plan) -> None:
        problem, green = plan.problem, plan.survey.green
        self._plan, self._taper = plan, problem.taper.astype(np.float32)
        self.nbytes, self.bounds = plan.nbytes, plan.survey.bounds
        self.steer, self.gain = green.steer, green.gain
        self.search_axes = (*_points(plan.search.axes), plan.search.depths)
        self._image = Convolver(plan.image, plan.kernel)
        self._search = Convolver(plan.search, green.kernel)
        lateral = problem.axes[:-1]
        self._upsamplers = {
            2 - i: thinning.upsampler(computed, axis)
            for i, (computed, axis) in enumerate(
                zip(_points(plan.image.axes), lateral, strict=True)
            )
            if len(computed) != len(axis) or computed[0] != axis[0]
        }
        self._shape = tuple(len(axis) for axis in reversed(problem.axes))
        self._divisors = lru_cache(_MASKS)(_Divisors(plan))
        self.calibration(np.ones(len(problem.elements), bool))

    def image(self, spectra: Phasors, live: Mask, factor: float) -> Pending:
        """See `Engine.image`."""
        gain = self._divisors(live.tobytes())[0]
        return self._image.start(spectra * self._taper, gain, factor, self._completed)

    def _completed(self, values: Singles) -> Singles:
        for axis, matrix in self._upsamplers.items():
            moved = np.moveaxis(values, axis, 0)
            finer = (matrix @ moved.reshape(len(moved), -1)).reshape(-1, *moved.shape[1:])
            values = np.maximum(np.moveaxis(finer, 0, axis), 0, order="C")
        return self._plan.rows.expand(values).reshape(self._shape)

    def calibration(self, live: Mask) -> Singles:
        """See `Engine.calibration`."""
        return self._divisors(live.tobytes())[2]

    def search(self, spectra: Phasors, live: Mask) -> Singles:
        """See `Engine.search`."""
        gain = self._divisors(live.tobytes())[1]
        found = self._search.start(spectra, gain, 1.0)()
        return found.reshape([len(axis) for axis in reversed(self.search_axes)])


class _Divisors:
    """The factors of the map, the search and the calibration, for any set of live elements."""

    def __init__(self, plan: Plan) -> None:
        problem, green = plan.problem, plan.survey.green
        *lateral, z = problem.axes
        centre = np.array([np.sqrt(np.mean(problem.frequencies**2))])
        scale = float(green.rays.depths[0])
        self._taper, self._computed = problem.taper, plan.image.shape

        def energy(at: tuple[Floats, ...], depths: Floats, weights: Floats) -> Coverage:
            def squared(r: Floats) -> Floats:
                return np.asarray(np.abs(green.kernel(centre, depths, r)[0]) ** 2, np.float64)

            return Coverage(squared, at, problem.elements, weights, scale)

        def response(r: Floats) -> Floats:
            pressure = green.pressure(centre, z[:, None], r)
            return np.asarray((np.abs(plan.kernel(centre, z, r)) * pressure)[0])

        flat = np.ones_like(problem.taper)
        self._search = energy(_points(plan.search.axes), plan.search.depths, flat)
        self._response = Coverage(response, tuple(lateral), problem.elements, problem.taper, scale)
        self._energies = None
        if not plan.paper:
            self._energies = (
                energy(_points(plan.image.axes), plan.image.depths, problem.taper),
                energy(tuple(lateral), z, problem.taper),
            )
        self._shape = tuple(len(axis) for axis in reversed(problem.axes))

    def __call__(self, packed_live: bytes) -> tuple[Singles, Singles, Singles]:
        live = np.frombuffer(packed_live, bool)
        image = np.ones(self._computed, np.float32)
        calibration = _inverse(self._response.total(live)) ** 2
        if self._energies:
            weight = np.float32(self._taper[live].sum())
            image = _inverse(self._energies[0].total(live) * weight)
            calibration *= self._energies[1].total(live) * weight
        calibration.flags.writeable = False
        return image, _inverse(self._search.total(live)), calibration.reshape(self._shape)


def _inverse(values: Singles) -> Singles:
    """Return 1 / values, and 0 in a shadow so deep that the map there would be only rounding."""
    heard = values > np.maximum(1e-5 * values.max(axis=(1, 2), keepdims=True), 1e-15)
    return np.divide(1, values, out=np.zeros_like(values), where=heard)


def _points(axes: tuple[Axis, ...]) -> tuple[Floats, ...]:
    return tuple(axis.points for axis in axes)


def _bounds(problem: Problem) -> Floats:
    """Return the map with a margin, so that a source just outside it is fitted where it is."""
    bounds = np.array([[axis[0], axis[-1]] for axis in problem.axes]).T
    margin = np.where(bounds[1] > bounds[0], np.ptp(bounds, axis=0) / 4 + 4 * problem.wavelength, 0)
    top = min(bounds[0, -1], max(bounds[0, -1] / 2, problem.wavelength / 4))
    bounds += [-margin, margin]
    bounds[0, -1] = max(bounds[0, -1], top)
    return bounds
