"""Serving a level array at any depth, facing either way, by parts that take it to lie in z = 0."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from stratapam.beamforming.protocol import Parts, Pending
from stratapam.model.media import Profile
from stratapam.model.problem import Problem
from stratapam.model.types import Floats, Mask, Phasors, Singles
from stratapam.propagation.ambiguity import Curvature
from stratapam.propagation.protocol import Propagation


@dataclass(frozen=True, slots=True)
class Frame:
    """The array's own coordinates, in which z' = `sign` (z - `origin`)."""

    origin: float
    sign: int

    @classmethod
    def of(cls, problem: Problem) -> "Frame":
        """Return the frame of a level array, with the map at positive z'."""
        origin = float(np.median(problem.elements[:, 2]))
        return cls(origin, 1 if problem.axes[-1].mean() > origin else -1)

    def local(self, positions: Floats) -> Floats:
        """Return positions, whose last coordinate is z, in this frame."""
        return np.append(positions[..., :-1], self.sign * (positions[..., -1:] - self.origin), -1)

    def world(self, positions: Floats) -> Floats:
        """Undo `local`."""
        return np.append(positions[..., :-1], self.sign * positions[..., -1:] + self.origin, -1)

    def problem(self, problem: Problem) -> Problem:
        """Return the problem in this frame."""
        if self == Frame(0.0, 1):
            return problem
        *lateral, z = problem.axes
        medium, order = problem.medium, slice(None, None, self.sign)
        if isinstance(medium, Profile):
            medium = medium.seen_from(self.origin, self.sign < 0)
        else:
            levels = self.sign * (medium.z[order] - self.origin)
            medium = replace(medium, z=levels, sound_speed=medium.sound_speed[order])
        axes = (*lateral, np.maximum(self.sign * (z[order] - self.origin), 0))
        return replace(problem, medium=medium, elements=problem.elements * [1, 1, 0], axes=axes)

    def parts(self, parts: Parts) -> Parts:
        """Return parts that were built in this frame, for use outside it."""
        renew = parts.for_window
        return parts._replace(
            propagation=ShiftedPropagation(self, parts.propagation),
            for_window=renew and (lambda: ShiftedPropagation(self, renew())),
            beamformer=_Beamformer(self, parts),
            search=_Search(self, parts),
            refine=parts.refine and partial(_refine, self, parts.refine),
        )

    def curvature(self, local: Curvature) -> Curvature:
        """Return a curvature that was measured in this frame, for use outside it."""
        signs, order = (
            np.append(np.ones(len(local.spans) - 1), self.sign),
            slice(None, None, self.sign),
        )
        depths = self.sign * local.depths[order] + self.origin
        return Curvature(local.spans, depths, local.matrix[order] * np.outer(signs, signs))

    def rows(self, values: Singles) -> Singles:
        """Return a map's rows in the order of rising z."""
        return values if self.sign > 0 else values[::-1].copy()


class ShiftedPropagation:
    """A `Propagation` that was built in `frame` as `inner`, seen from outside it."""

    def __init__(self, frame: Frame, inner: Propagation) -> None:
        self.frame, self.inner = frame, inner
        self.elements, self.frequencies = frame.world(self.inner.elements), self.inner.frequencies
        self.bounds = np.sort(frame.world(self.inner.bounds), axis=0)
        self.wavelength, self.nbytes = self.inner.wavelength, self.inner.nbytes
        self.warnings = self.inner.warnings

    def green(self, points: Floats) -> Phasors:
        return self.inner.green(self.frame.local(points))

    def steer(self, position: Floats) -> Phasors:
        found = self.inner.steer(self.frame.local(position))
        found[-1] *= self.frame.sign
        return found

    def gain(self, position: Floats) -> Floats:
        return self.inner.gain(self.frame.local(position))

    def travel_time(self, position: Floats) -> Floats:
        return self.inner.travel_time(self.frame.local(position))


class _Beamformer:
    def __init__(self, frame: Frame, parts: Parts) -> None:
        self._frame, self._inner = frame, parts.beamformer

    def image(self, spectra: Phasors, live: Mask, factor: float) -> Pending:
        pending = self._inner.image(spectra, live, factor)
        return lambda: self._frame.rows(pending())

    def calibration(self, live: Mask) -> Singles:
        return self._inner.calibration(live)[:: self._frame.sign]


class _Search:
    def __init__(self, frame: Frame, parts: Parts) -> None:
        self._frame, self._inner = frame, parts.search
        *lateral, z = self._inner.axes
        self.axes = (*lateral, (frame.sign * z + frame.origin)[:: frame.sign])
        self.bounds = np.sort(frame.world(self._inner.bounds), axis=0)
        self.resels = self._inner.resels

    def scan(self, spectra: Phasors, live: Mask) -> Singles:
        return self._frame.rows(self._inner.scan(spectra, live))


def _refine(
    frame: Frame, refine: Callable[[Floats, Floats, Phasors, Mask], Floats], positions: Floats,
    curvature: Floats, spectra: Phasors, live: Mask,
) -> Floats:  # fmt: skip
    return frame.world(refine(frame.local(positions), curvature, spectra, live))
