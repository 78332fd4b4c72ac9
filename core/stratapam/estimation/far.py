"""Finding an arrival from beyond the map.

The middle of the array is small enough to take any such wave as plane, and to be steered in every
direction at little cost. The fit then follows the wave outward to the whole aperture.
"""

import math

import numpy as np

from stratapam.beamforming.delay_and_sum.tabled import TabledSum
from stratapam.estimation.arrival import Arrival
from stratapam.estimation.fit import Fit, Fitter
from stratapam.model.types import Floats, Mask, Phasors
from stratapam.propagation.far_field import FarField
from stratapam.propagation.protocol import Propagation
from stratapam.spectra.noise import bin_power

# These bound the cost of a scan. A wave too weak for it to see is too weak to disturb a source.
_ELEMENTS, _BINS, _DIRECTIONS = 32, 6, 2048


class FarSearch:
    """The search for one mapper."""

    def __init__(self, near: Propagation, flow: Floats) -> None:
        self.field, self._elements = FarField(near, flow), near.elements
        self._distance = np.linalg.norm(self.field.offsets, axis=1)
        nearest = np.argsort(self._distance, kind="stable")
        for size in (_ELEMENTS, _ELEMENTS // 2, _ELEMENTS // 4):
            self._middle = nearest[:size]
            places = near.elements[self._middle] - near.elements[self._middle].mean(axis=0)
            # Steps of this many radians lose 2 dB at most on each axis.
            step = min(0.3, near.wavelength / (3 * np.linalg.norm(places, axis=1).max()))
            spans = np.minimum(self.field.bounds[1, :-1], math.pi)
            if np.prod(2 * spans / step + 1) <= _DIRECTIONS:
                break
        step = max(step, float(np.prod(2 * spans) / _DIRECTIONS) ** (1 / len(spans)))
        axes = [np.arange(step / 2 - span, span, step) for span in spans]
        self._angles = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(axes))
        theta, phi = self._angles[:, 0], self._angles[:, 1] if len(axes) == 2 else 0.0
        toward = np.broadcast_arrays(
            np.cos(phi) * np.sin(theta), np.sin(phi), np.cos(phi) * np.cos(theta)
        )
        times = places @ self.field.convection.slowness(np.array(toward).T / self.field.speed).T
        self._beams = TabledSum(-times.T, np.ones_like(times.T), near.frequencies)

    def scan(self, spectra: Phasors, live: Mask) -> tuple[float, Floats]:
        """Return the share of the energy that the best plane wave seems to have, and its start.

        The share is 0 if uncorrelated noise would do as well in one window of a hundred.
        """
        middle, count = spectra.take(self._middle, axis=2), np.count_nonzero(live[self._middle])
        frequencies = self.field.frequencies
        if len(frequencies) > _BINS:
            bins = (-bin_power(middle)).argsort()[:_BINS]
            middle, frequencies = middle.take(bins, axis=1), frequencies[bins]
        surface = self._beams.power(middle, frequencies)
        best = int(surface.argmax())
        ratio = float(surface[best]) / (float(np.vdot(middle, middle).real) + 1e-30)
        # The tail of a gamma law, at the greatest of this many directions.
        nats = math.log(100 * min(len(surface), int(count) + 1)) / (len(middle) * len(frequencies))
        noise = min(1 + math.sqrt(2 * nats) + nats / 2, count / 3)
        share = ratio / count if count > 2 and ratio > noise else 0.0
        return share, np.array([*self._angles[best], 0.0, 0.0])

    def follow(self, start: Floats, spectra: Phasors, live: Mask) -> Fit:
        """Fit a wave from `scan`'s start, doubling the aperture so as to stay in its main lobe."""
        arrivals = [Arrival(self.field, start)]
        radius = float(self._distance[self._middle].max())
        while radius < 0.7 * self.field.radius:
            inner = live & (self._distance <= radius)
            if np.count_nonzero(inner) > len(start) + 1:
                arrivals = list(
                    Fitter(self._elements, inner)(arrivals, spectra * inner, 2).arrivals
                )
            radius *= 2
        return Fitter(self._elements, live)(arrivals, spectra)
