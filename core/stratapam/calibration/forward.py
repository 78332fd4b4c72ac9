"""Arrival times for trial values of the unknowns, and their derivatives.

    t = T(source, element) / s + ΔT + δ

T is the mapper's own travel time, so a factor s on all speeds is exact. ΔT is what a gradient and
the elements' offsets add along the straight path, which by Fermat's principle is right to first
order in the bending of the ray. δ is the element's delay. A flow is known and does not scale with
s, so ΔT also corrects its part of T, exactly so in a uniform medium.
"""

from typing import NamedTuple

import numpy as np

from stratapam.model.media import Profile
from stratapam.model.problem import map_coordinates
from stratapam.model.types import Floats
from stratapam.propagation.layers import integral
from stratapam.propagation.protocol import Propagation

SPEED, GRADIENT, FIRST_DELAY = 0, 1, 2
_LEVELS = 1024
# The step of the finite differences, in wavelengths.
_STEP = 1e-3


class Linearised(NamedTuple):
    """Times in seconds, shape (windows, elements), and their derivatives.

    Attributes:
        by_source: By its position in wavelengths, shape (windows, axes, elements).
        by_medium: By the first two unknowns, shape (windows, 2, elements).
        by_element: By each element's own unknowns, shape (windows, 1 or 1 + axes, elements).
    """

    times: Floats
    by_source: Floats
    by_medium: Floats
    by_element: Floats


class Forward:
    """The model of arrival times. Its unknowns are one vector of numbers without units.

    They are ln s; the change of speed across `span` over the speed at the array; each element's
    delay in periods; and, if `movable`, the offsets in wavelengths along each of the map's axes.

    Attributes:
        period, wavelength: At the top of the band.
        origin: The z at which a gradient changes nothing: the elements' mean.
        span: The least and greatest z of the elements and the sources.
        delays, offsets: Where those unknowns are in the vector, and `size` its length.
    """

    def __init__(self, propagation: Propagation, profile: Profile, movable: bool) -> None:
        self.propagation, self.wavelength = propagation, propagation.wavelength
        self.period = 1 / float(propagation.frequencies[-1])
        self.elements = map_coordinates(propagation.elements, propagation.bounds.shape[1])
        count, axes = self.elements.shape
        self.delays = slice(FIRST_DELAY, FIRST_DELAY + count)
        self.size = self.delays.stop + movable * axes * count
        self.offsets, self.movable = slice(self.delays.stop, self.size), movable
        depths = np.append(self.elements[:, -1], propagation.bounds[:, -1])
        self.origin = float(self.elements[:, -1].mean())
        self.span = (float(depths.min()) - self.wavelength, float(depths.max()) + self.wavelength)
        self.gradient_unit = float(profile.at(self.origin) / np.ptp(self.span))
        margin = np.ptp(self.elements, axis=0).max() / 2
        self._z = np.linspace(self.span[0] - margin, self.span[1] + margin, _LEVELS)
        self._speed = profile.at(self._z)
        self._flow = profile.flow_at(self._z).T if profile.moving else None
        self._ramp = self.gradient_unit * (self._z.clip(*self.span) - self.origin)

    def moves(self, unknowns: Floats) -> Floats:
        """Return the elements' offsets in metres, shape (elements, axes)."""
        if not self.movable:
            return np.zeros_like(self.elements)
        return unknowns[self.offsets].reshape(-1, len(self.elements)).T * self.wavelength

    def times(self, unknowns: Floats, sources: Floats) -> Floats:
        """Return t for `sources` of shape (windows, axes), as (windows, elements)."""
        return self._travel(unknowns, sources) + unknowns[self.delays] * self.period

    def amplitudes(self, sources: Floats) -> Floats:
        """Return the pressure that each source gives at each element, with a mean square of 1."""
        power = np.array([self.propagation.gain(source).mean(axis=0) for source in sources])
        return np.asarray(np.sqrt(power / (power.mean(axis=1, keepdims=True) + 1e-300)))

    def linearised(self, unknowns: Floats, sources: Floats) -> Linearised:
        """Return t and its derivatives."""
        travel, bounds = self._travel(unknowns, sources), self.propagation.bounds
        by_source = np.zeros((*sources.shape, len(self.elements)))
        steps = np.eye(sources.shape[1]) * _STEP * self.wavelength
        for axis in np.flatnonzero(bounds[0] < bounds[1]):
            inward = np.where(sources[:, axis] > bounds[:, axis].mean(), -1.0, 1.0)[:, None]
            moved = self._travel(unknowns, sources + inward * steps[axis])
            by_source[:, axis] = (moved - travel) * inward / _STEP
        speed, places = self._trial_speed(unknowns), self.elements + self.moves(unknowns)
        by_gradient = self._along(-self._ramp / speed**2, sources, places)
        by_speed = (
            -travel - unknowns[GRADIENT] * by_gradient - self._carried(speed, sources, places)
        )
        by_element = [np.full_like(travel, self.period)]
        if self.movable:
            here = self._along(1 / speed, sources, places)
            by_element += [
                (self._along(1 / speed, sources, places + step) - here) / _STEP for step in steps
            ]
        return Linearised(
            travel + unknowns[self.delays] * self.period, by_source,
            np.stack([by_speed, by_gradient], axis=1), np.stack(by_element, axis=1),
        )  # fmt: skip

    def _trial_speed(self, unknowns: Floats) -> Floats:
        speed = self._speed * np.exp(unknowns[SPEED])
        return np.asarray(np.maximum(speed + unknowns[GRADIENT] * self._ramp, speed / 4))

    def _travel(self, unknowns: Floats, sources: Floats) -> Floats:
        factor = np.exp(-unknowns[SPEED])
        times = np.array([self.propagation.travel_time(source) for source in sources]) * factor
        if unknowns[GRADIENT] or unknowns[self.offsets].any():
            places = self.elements + self.moves(unknowns)
            times += self._along(1 / self._trial_speed(unknowns), sources, places)
            times -= self._along(factor / self._speed, sources, self.elements)
        if self._flow is not None:
            places = self.elements + self.moves(unknowns)
            times += self._carried(self._trial_speed(unknowns), sources, places)
            times -= factor * self._carried(self._speed, sources, self.elements)
        return np.asarray(times)

    def _carried(self, speed: Floats, sources: Floats, places: Floats) -> Floats | float:
        """Return what the flow adds to T along straight paths; see `convection`."""
        if self._flow is None:
            return 0.0
        square = np.maximum(speed**2 - (self._flow**2).sum(axis=0), speed**2 / 2)
        offsets = sources[:, None] - places
        toward = offsets / (np.linalg.norm(offsets, axis=2, keepdims=True) + 1e-300)
        drifts = enumerate(self._flow[: sources.shape[1] - 1] / square)
        odd = sum(self._along(drift, sources, places) * toward[..., k] for k, drift in drifts)
        even = np.hypot(self._along(square**-0.5, sources, places), odd)
        return np.asarray(odd + even - self._along(1 / speed, sources, places))

    def _along(self, values: Floats, sources: Floats, places: Floats) -> Floats:
        """Return ∫ values(z) dl along the straight path from each source to each place."""
        z, depths = self._z, places[:, -1]
        height = sources[:, -1:] - depths
        total = integral(z, values, sources[:, -1])[:, None] - integral(z, values, depths)
        level = np.abs(height) < 1e-6 * self.wavelength
        mean = np.where(level, np.interp(depths, z, values), total / np.where(level, 1, height))
        square = sum((sources[:, k, None] - places[:, k]) ** 2 for k in range(sources.shape[1]))
        return np.asarray(mean * np.sqrt(square))
