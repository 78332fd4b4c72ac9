"""Least-squares positions of several point sources at once, by Gauss-Newton steps.

Each source has a position, a free complex amplitude in each bin, and an exponent γ that shades
its Green's function by R^-γ across the array. The exponent soaks up what the model does not know
(spherical spreading onto a line, absorption, the elements' directivity), which would otherwise be
left behind and taken for another source.
"""

from dataclasses import dataclass, replace

import numpy as np

from stratapam.checks import Floats
from stratapam.engine.protocol import Engine, Mask, Phasors, Singles
from stratapam.sources.projection import project, workspace

_EXPONENTS = (-1.0, 3.0)
MOST_STEPS = 12


@dataclass(frozen=True, slots=True, eq=False)
class Fit:
    """Sources and what they leave. See `projection.project` for the arrays.

    Attributes:
        values: Each source's coordinates and then γ, shape (sources, axes + 1).
        vectors: Each source's g in the middle bin, shape (sources, elements).
        noise: The variance left in one element's bin.
        curvature: The Hessian without the noise's share, over the parameters that are `free`.
        pending: The energy that one more step should remove.
        settled: More steps would change nothing that matters.
    """

    values: Floats
    vectors: Phasors
    residual: Phasors
    scores: Singles
    cells: Floats
    left: Floats
    noise: float
    curvature: Floats
    free: Mask
    pending: float = 0.0
    settled: bool = False

    @property
    def strengths(self) -> Floats:
        """Each source's energy, less what noise alone would have given it."""
        energy = self.cells[0].sum(axis=(1, 2))
        return np.asarray(np.maximum(energy - self.noise * self.left.size, 0.01 * energy))

    def covers(self, values: Floats) -> bool:
        """Say whether `values` lie within the main lobe of a single source."""
        move = (values - self.values)[0, :-1][self.free[:-1]]
        return bool(move @ self.curvature[:-1, :-1] @ move < 2 * self.strengths[0])

    def covariance(self) -> Floats:
        """Return the parameters' covariance, with zeros for those that are fixed.

        It is the sandwich estimate with each element as one observation, so it holds for noise that
        differs between elements and bins, or is shared between bins by a taper.
        """
        out = np.zeros((self.free.size,) * 2)
        influence = np.linalg.solve(self.curvature, self.scores[self.free])
        elements = np.count_nonzero(self.vectors[0])
        # The fit has already bent toward the noise, which leaves the residual too small.
        spare = max(1.0, elements - len(self.values) - len(influence) / (2 * self.left.size) - 1)
        out[np.ix_(self.free, self.free)] = influence @ influence.T * (elements / spare)
        return out


class Fitter:
    """Fits sources to the live elements of one window."""

    def __init__(self, engine: Engine, elements: Floats, live: Mask) -> None:
        self._engine, self._elements, self._live = engine, elements, live.astype(np.float32)
        self._count = int(np.count_nonzero(live))
        self._low, self._high = np.column_stack([engine.bounds, _EXPONENTS])

    def __call__(self, start: Floats, spectra: Phasors, steps: int = MOST_STEPS) -> Fit:
        """Return the nearest best fit to `spectra`, from `start` of shape (sources, axes + 1)."""
        values = np.clip(start, self._low, self._high)
        # Held fixed while a source moves, so that γ and the position stay independent.
        squares = ((values[:, None, :-2] - self._elements) ** 2).sum(axis=2) + values[:, -2:-1] ** 2
        squares += 1e-6 * squares.max()
        tilt = np.log((squares / squares.min(axis=1, keepdims=True)).astype(np.float32)) / 2
        fit = self._evaluate(values, tilt, spectra)
        for taken in range(steps + 1):
            step, gain = self._step(fit)
            explained, cost = float(fit.cells[1].sum()) + 1e-300, float(fit.left.sum())
            # A step this small is as good as exact, and what it would remove no longer matters.
            settled = gain <= max(
                0.1 * fit.noise, min(1e-3 * explained, 0.02 * cost), 1e-11 * explained
            )
            # A peak is a parabola only within its main lobe.
            step *= min(1.0, (explained / (abs(gain) + 1e-300)) ** 0.5)
            if settled or taken == steps:
                values = (
                    np.clip(fit.values + step, self._low, self._high) if settled else fit.values
                )
                return replace(fit, values=values, pending=min(gain, explained), settled=settled)
            for _ in range(3):
                values = np.clip(fit.values + step, self._low, self._high)
                trial = self._evaluate(values, tilt, spectra)
                if trial.left.sum() < cost:
                    break
                step /= 3
            else:
                break
            fit = trial
        return replace(fit, settled=True)

    def _evaluate(self, values: Floats, tilt: Singles, spectra: Phasors) -> Fit:
        each = [self._engine.steer(row[:-1]) for row in values]
        steering = each[0][None] if len(each) == 1 else np.stack(each)
        shading = np.exp(tilt * -values[:, -1:].astype(np.float32)) * self._live
        residual, left = np.empty_like(spectra), np.empty(spectra.shape[:2])
        scores = np.zeros((values.size, len(self._live)), np.float32)
        hessian, cells = np.zeros((values.size,) * 2), np.empty((3, len(values), *left.shape))
        room = workspace(len(values), *scores.shape)
        project(steering, shading, tilt, spectra, residual, scores, hessian, cells, left, *room)

        noise = float(left.sum()) / (left.size * max(1, self._count - len(values)))
        # Fitted amplitudes hold noise too, which would shorten every step and standard error.
        energy = cells[1].sum(axis=(1, 2)) + 1e-300
        real = np.sqrt(np.maximum(1 - noise * left.size / energy, 0.1)).repeat(values.shape[1])
        hessian += np.tril(hessian, -1).T
        hessian *= np.outer(real, real)
        diagonal = hessian.reshape(-1)[:: values.size + 1]
        # γ is about 1 at most, and is not to be seen at all far from the array.
        diagonal[values.shape[1] - 1 :: values.shape[1]] += noise + 1e-7 * energy
        diagonal *= 1 + 1e-7
        diagonal += 1e-100
        free = np.tile(self._low < self._high, len(values))
        vectors = steering[:, 0, len(left[0]) // 2] * shading
        curvature = hessian if free.all() else hessian[np.ix_(free, free)]
        return Fit(values, vectors, residual, scores, cells, left, noise, curvature, free)

    def _step(self, fit: Fit) -> tuple[Floats, float]:
        """Return the Gauss-Newton step, and the energy that it should remove."""
        gradient = fit.scores.sum(axis=1, dtype=np.float64).reshape(fit.values.shape)
        gradient[:, -1] -= fit.noise * fit.values[:, -1]
        moving = np.where(gradient > 0, fit.values < self._high, fit.values > self._low).ravel()
        if moving.all():
            step = np.linalg.solve(fit.curvature, gradient.ravel())
        else:
            step, among = np.zeros(moving.size), moving[fit.free]
            step[moving] = np.linalg.solve(fit.curvature[among][:, among], gradient.ravel()[moving])
        return step.reshape(gradient.shape), float(step @ gradient.ravel())
