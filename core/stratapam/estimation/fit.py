"""Least-squares positions of several arrivals at once, by Gauss-Newton steps.

Each has a position, a free complex amplitude in each bin, and an exponent γ that shades its Green's
function by R^-γ across the array. The exponent takes up the smooth loss that the propagation does
not know: spherical spreading onto a line, absorption and the elements' directivity.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from stratapam.estimation import newton
from stratapam.estimation.arrival import Arrival
from stratapam.estimation.projection import project, workspace
from stratapam.model.types import Floats, Mask, Phasors, Singles

_EXPONENTS = (-1.0, 3.0)
MOST_STEPS = 12


@dataclass(slots=True, eq=False, kw_only=True)
class Fit:
    """Arrivals and what they leave. See `projection.project` and `newton` for the arrays.

    Attributes:
        parameters: Those of the arrivals, shape (arrivals, axes + 1).
        steering: g H and its derivatives, shape (arrivals, 1 + axes, bins, elements).
        amplitudes: a, shape (arrivals, snapshots, bins).
        strengths: Each arrival's energy, less what noise alone would have given it.
        unique: The energy that no other arrival could explain.
        likelihood_ratio: Its logarithm for each arrival, in uncorrelated noise; see `threshold`.
        residual_energy, cost: The energy that is left in each snapshot and bin, and in all.
        noise: The variance left in one element's bin.
        step: The next step, and `gain` the energy that it should remove.
        settled: More steps would change nothing that matters.
    """

    arrivals: Sequence[Arrival]
    parameters: Floats
    steering: Phasors
    shading: Singles
    amplitudes: Phasors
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

    @property
    def strongest_first(self) -> list[int]:
        """The arrivals' indices, by falling strength."""
        return sorted(range(len(self.arrivals)), key=self.strengths.item, reverse=True)

    @property
    def peak_curvature(self) -> Floats:
        """The ambiguity function's along each axis, in 1/m², shape (arrivals, axes)."""
        diagonal = np.diag(self.curvature).reshape(self.parameters.shape)
        return np.asarray(diagonal[:, :-1] / self.strengths[:, None])

    def vectors(self, k: int) -> Phasors:
        """Return arrival k's shaded g H, which is 0 at dead elements, shape (bins, elements)."""
        return np.asarray(self.steering[k, 0] * self.shading[k])

    def wave(self, k: int) -> Phasors:
        """Return a g H of arrival k, shape (snapshots, bins, elements)."""
        return self.amplitudes[k, ..., None] * self.vectors(k)

    def covers(self, parameters: Floats) -> bool:
        """Say whether `parameters` lie within the main lobe of a single arrival."""
        move = (parameters - self.parameters[0])[:-1]
        return bool(move @ self.curvature[:-1, :-1] @ move < 2 * self.strengths[0])


class Fitter:
    """Fits arrivals to the live ones of `elements`, which have shape (elements, 3)."""

    def __init__(self, elements: Floats, live: Mask) -> None:
        self._elements, self._live = elements, live.astype(np.float32)
        self.count = int(np.count_nonzero(live))

    def __call__(
        self, start: Sequence[Arrival] | Fit, spectra: Phasors, steps: int = MOST_STEPS
    ) -> Fit:
        """Return the nearest best fit to `spectra`. Aberrations and leakage stay as they are.

        A `start` that is a fit to the same spectra goes on from where it ran out of steps.
        """
        begun = start if isinstance(start, Fit) and not start.settled else None
        start = start.arrivals if isinstance(start, Fit) else start
        limits = np.empty((2, len(start), len(start[0].parameters)))
        limits[0, :, -1], limits[1, :, -1] = _EXPONENTS
        for k, arrival in enumerate(start):
            limits[:, k, :-1] = arrival.propagation.bounds
            if arrival.leakage is not None:
                spectra = spectra - arrival.leakage.waves
        spectra = np.ascontiguousarray(spectra)
        # The shading stays centred here while a source moves, so that γ cannot pull on it.
        anchors = np.array([arrival.point for arrival in start])

        def evaluate(parameters: Floats) -> Fit:
            return self._evaluate(start, _inside(parameters, limits), limits, anchors, spectra)

        fit = replace(begun) if begun else evaluate(np.array([one.parameters for one in start]))
        settled = True
        for taken in range(steps + 1):
            explained = sum(fit.unique.tolist())
            # A peak is a parabola only within its main lobe.
            step = fit.step * min(1.0, (explained / (abs(fit.gain) + 1e-300)) ** 0.5)
            # A step this small is as good as exact, and what it would remove no longer matters.
            small = min(1e-3 * explained, 0.02 * fit.cost)
            if fit.gain <= max(small, 0.1 * fit.noise, 1e-11 * explained):
                fit.parameters = _inside(fit.parameters + step, limits)
                break
            if taken == steps:
                settled = False
                break
            for share in (1, 1 / 3, 1 / 9):
                if (trial := evaluate(fit.parameters + share * step)).cost < fit.cost:
                    break
            else:
                break
            fit = trial
        fit.settled = settled
        fit.arrivals = [a.at(fit.parameters[k]) for k, a in enumerate(start)]
        return fit

    def _evaluate(
        self, arrivals: Sequence[Arrival], parameters: Floats, limits: Floats, anchors: Floats,
        spectra: Phasors,
    ) -> Fit:  # fmt: skip
        count, size, elements = len(arrivals), parameters.size, len(self._live)
        each = [a.propagation.steer(parameters[k, :-1]) for k, a in enumerate(arrivals)]
        for vectors, arrival in zip(each, arrivals, strict=True):
            if arrival.aberration is not None:
                vectors *= arrival.aberration.response
        steering = each[0][None] if count == 1 else np.array(each)
        tilt, shading = np.empty((2, count, elements), np.float32)
        newton.shade(anchors, parameters, self._elements, self._live, tilt, shading)

        residual, left = np.empty_like(spectra), np.empty(spectra.shape[:2])
        scores, matrices = np.zeros((size, elements), np.float32), np.zeros((2, size, size))
        amplitudes = np.empty((count, *left.shape), np.complex64)
        cells = np.empty((3, *amplitudes.shape))
        summary, step = np.empty((3, count)), np.empty((3, size))
        project(
            steering, shading, tilt, spectra, amplitudes, residual, scores, matrices[0], cells,
            left, *workspace(count, size, elements),
        )  # fmt: skip
        cost, noise = newton.weigh(steering, shading, cells, left, self.count, summary)
        gain = newton.solve(
            parameters, limits.reshape(2, -1), scores, summary[1], noise, left.size, matrices, step
        )
        return Fit(
            arrivals=arrivals, parameters=parameters, steering=steering, shading=shading,
            amplitudes=amplitudes, residual=residual, scores=scores, cells=cells,
            residual_energy=left, strengths=summary[0], unique=summary[1],
            likelihood_ratio=summary[2], cost=cost, noise=noise, curvature=matrices[0],
            inverse=matrices[1], step=step[0].reshape(parameters.shape), gain=gain,
        )  # fmt: skip


def _inside(parameters: Floats, limits: Floats) -> Floats:
    return np.asarray(np.minimum(np.maximum(parameters, limits[0]), limits[1]))
