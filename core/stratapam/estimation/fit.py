"""Least-squares positions of several point sources at once, by Gauss-Newton steps.

Each source has a position, a free complex amplitude in each bin, and an exponent γ that shades
its Green's function by R^-γ across the array. The exponent soaks up what the model does not know
(spherical spreading onto a line, absorption, the elements' directivity), which would otherwise be
left behind and taken for another source.
"""

from dataclasses import dataclass

import numpy as np

from stratapam.estimation import newton
from stratapam.estimation.projection import project, workspace
from stratapam.model.problem import map_coordinates
from stratapam.model.types import Floats, Mask, Phasors, Singles
from stratapam.propagation.protocol import Propagation

_EXPONENTS = (-1.0, 3.0)
MOST_STEPS = 12


@dataclass(slots=True, eq=False, kw_only=True)
class Fit:
    """Sources and what they leave. See `projection.project` and `newton` for the arrays.

    Attributes:
        parameters: Each source's coordinates and then γ, shape (sources, axes + 1).
        strengths: Each source's energy, less what noise alone would have given it.
        unique: The energy that no other source could explain.
        likelihood_ratio: Its logarithm for each source; see `threshold`.
        residual_energy, cost: The energy that is left in each snapshot and bin, and in all.
        noise: The variance left in one element's bin.
        step: The next step, and `gain` the energy that it should remove.
        settled: More steps would change nothing that matters.
        stray: Most of the sound comes from outside the map, and these may be only its side lobes.
    """

    parameters: Floats
    steering: Phasors
    shading: Singles
    residual: Phasors
    scores: Singles
    cells: Floats
    residual_energy: Floats
    strengths: Floats
    unique: Floats
    likelihood_ratio: Floats
    cost: float
    noise: float
    curvature: Floats
    inverse: Floats
    step: Floats
    gain: float
    settled: bool = False
    stray: bool = False

    @property
    def vectors(self) -> Phasors:
        """Each source's g in the middle bin, shape (sources, elements)."""
        return np.asarray(self.steering[:, 0, self.steering.shape[2] // 2] * self.shading)

    @property
    def peak_curvature(self) -> Floats:
        """The ambiguity function's along each axis, in 1/m², shape (sources, axes)."""
        diagonal = np.diag(self.curvature).reshape(self.parameters.shape)
        return np.asarray(diagonal[:, :-1] / self.strengths[:, None])

    def covers(self, values: Floats) -> bool:
        """Say whether `values` lie within the main lobe of a single source."""
        move = (values - self.parameters)[0, :-1]
        return bool(move @ self.curvature[:-1, :-1] @ move < 2 * self.strengths[0])

    def covariance(self, live: int) -> Floats:
        """Return the parameters' covariance, with zeros for those that are fixed.

        It is the sandwich estimate with each element as one observation, so it holds for noise that
        differs between elements and bins, or is shared between bins by a taper.
        """
        influence = self.inverse @ self.scores
        # The fit has already bent toward the noise, which leaves the residual too small.
        fitted = len(self.parameters) + self.parameters.size / (2 * self.residual_energy.size)
        spare = max(1.0, live - fitted - 1)
        return np.asarray(influence @ influence.T * (live / spare))


class Fitter:
    """Fits sources to the live elements of one window."""

    def __init__(self, propagation: Propagation, live: Mask) -> None:
        self._propagation, self._live = propagation, live.astype(np.float32)
        self._elements = map_coordinates(propagation.elements, propagation.bounds.shape[1])
        self.count = int(np.count_nonzero(live))
        self._limits = np.empty((2, propagation.bounds.shape[1] + 1))
        self._limits[:, :-1], self._limits[:, -1] = propagation.bounds, _EXPONENTS

    def __call__(self, start: Floats, spectra: Phasors, steps: int = MOST_STEPS) -> Fit:
        """Return the nearest best fit to `spectra`, from `start` of shape (sources, axes + 1)."""
        # The shading stays centred here while a source moves, so that γ cannot pull on it.
        anchors = self._inside(start)
        fit = self._evaluate(anchors, anchors, spectra)
        for taken in range(steps + 1):
            explained = sum(fit.unique.tolist())
            # A peak is a parabola only within its main lobe.
            step = fit.step * min(1.0, (explained / (abs(fit.gain) + 1e-300)) ** 0.5)
            # A step this small is as good as exact, and what it would remove no longer matters.
            small = min(1e-3 * explained, 0.02 * fit.cost)
            if fit.gain <= max(small, 0.1 * fit.noise, 1e-11 * explained):
                fit.parameters = self._inside(fit.parameters + step)
                break
            if taken == steps:
                return fit
            for share in (1, 1 / 3, 1 / 9):
                trial = self._evaluate(
                    self._inside(fit.parameters + share * step), anchors, spectra
                )
                if trial.cost < fit.cost:
                    break
            else:
                break
            fit = trial
        fit.settled = True
        return fit

    def _inside(self, values: Floats) -> Floats:
        return np.asarray(np.minimum(np.maximum(values, self._limits[0]), self._limits[1]))

    def _evaluate(self, values: Floats, anchors: Floats, spectra: Phasors) -> Fit:
        sources, size, elements = len(values), values.size, len(self._live)
        each = [self._propagation.steer(values[k, :-1]) for k in range(sources)]
        steering = each[0][None] if sources == 1 else np.stack(each)
        tilt, shading = np.empty((2, sources, elements), np.float32)
        newton.shade(anchors, values, self._elements, self._live, tilt, shading)

        residual, left = np.empty_like(spectra), np.empty(spectra.shape[:2])
        scores, matrices = np.zeros((size, elements), np.float32), np.zeros((2, size, size))
        cells, summary, step = (
            np.empty((3, sources, *left.shape)),
            np.empty((3, sources)),
            np.empty((3, size)),
        )
        room = workspace(sources, size, elements)
        project(steering, shading, tilt, spectra, residual, scores, matrices[0], cells, left, *room)
        cost, noise = newton.weigh(steering, shading, cells, left, self.count, summary)
        gain = newton.solve(
            values, self._limits, scores, summary[1], noise, left.size, matrices, step
        )
        return Fit(
            parameters=values, steering=steering, shading=shading, residual=residual, scores=scores,
            cells=cells, residual_energy=left, strengths=summary[0], unique=summary[1],
            likelihood_ratio=summary[2], cost=cost, noise=noise, curvature=matrices[0],
            inverse=matrices[1], step=step[0].reshape(values.shape), gain=gain,
        )  # fmt: skip
