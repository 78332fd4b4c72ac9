"""From windows to a solution: measure arrival times, adjust, mend the wiring, and measure again."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from stratapam.calibration import prior as priors
from stratapam.calibration.adjustment import Arrivals, Solution, adjusted, located
from stratapam.calibration.forward import Forward
from stratapam.calibration.wavefronts import Neighbours, Wavefronts, measure, unwrapped
from stratapam.calibration.windows import Window
from stratapam.calibration.wiring import Wiring, half_cycles, steady, swaps
from stratapam.model.types import Floats

_MOST_ROUNDS = 4


@dataclass(frozen=True, slots=True, eq=False)
class Fitter:
    """Fits windows of one array."""

    forward: Forward
    neighbours: Neighbours

    def fit(
        self, windows: Sequence[Window], prior: priors.Prior
    ) -> tuple[Solution, Wiring, Arrivals]:
        """Return the solution from no correction at all, and the arrivals that it rests on."""
        forward, count = self.forward, len(self.forward.elements)
        unknowns, sources = np.zeros(forward.size), np.array([w.position for w in windows])
        arrivals = self.followed(windows, unknowns, sources)
        if self.neighbours.groups.shape[0] > 1:
            first = self.adjusted(arrivals, unknowns, sources, prior, apart=True)
            unknowns, sources, prior = first.unknowns, first.sources, first.prior
            arrivals = self.followed(windows, unknowns, sources)
        solution = self.adjusted(arrivals, unknowns, sources, prior)
        wiring, mended = Wiring(np.arange(count), np.ones(count)), list(windows)
        for _ in range(_MOST_ROUNDS):
            before = wiring
            wiring, unknowns = self._rewired(windows, wiring, solution)
            mended = mended if wiring is before else wiring.mended(windows)
            arrivals = self.arrivals(mended, unknowns, solution.sources)
            last, solution = (
                solution,
                self.adjusted(arrivals, unknowns, solution.sources, solution.prior),
            )
            # Times that were measured against a model so near need no new measurement.
            if wiring is before and np.abs(solution.unknowns - last.unknowns).max() < 0.05:
                break
        return solution, wiring, arrivals

    def adjusted(
        self, arrivals: Arrivals, unknowns: Floats, sources: Floats, prior: priors.Prior,
        apart: bool = False,
    ) -> Solution:  # fmt: skip
        """Return the posterior, starting from these values.

        With `apart`, no count of cycles is trusted across a gap between groups of elements.
        """
        return adjusted(
            self.forward, self.neighbours, arrivals, unknowns=unknowns, sources=sources,
            prior=prior, groups=self.neighbours.groups if apart else None,
        )  # fmt: skip

    def compared(
        self, windows: Sequence[Window], unknowns: Floats, sources: Floats, gain: Floats | float = 1
    ) -> Wavefronts:
        """Return how the windows differ from the model, for elements of sensitivity `gain`."""
        times = self.forward.times(unknowns, sources)
        return measure(windows, times, self.amplitudes(sources) * gain)

    def amplitudes(self, sources: Floats) -> Floats:
        """Return the model's amplitudes, with 0 for elements that are not in use."""
        amplitudes = self.forward.amplitudes(sources)
        return np.asarray(
            amplitudes * np.isin(np.arange(amplitudes.shape[1]), self.neighbours.order)
        )

    def arrivals(self, windows: Sequence[Window], unknowns: Floats, sources: Floats) -> Arrivals:
        """Return the arrival times that are within half a period of the model's."""
        fronts = self.compared(windows, unknowns, sources)
        times = self.forward.times(unknowns, sources) + fronts.lag
        return Arrivals(times, fronts.information, np.array([w.beacon for w in windows]))

    def followed(self, windows: Sequence[Window], unknowns: Floats, sources: Floats) -> Arrivals:
        """Return the arrival times however far from the model's, by following each wavefront."""
        times, amplitudes = self.forward.times(unknowns, sources), self.amplitudes(sources)
        # The first beam may be badly out of focus. The second is not.
        for _ in range(2):
            fronts = measure(windows, times, amplitudes)
            times = times + unwrapped(fronts, self.neighbours)
        return Arrivals(times, fronts.information, np.array([w.beacon for w in windows]))

    def placed(self, windows: Sequence[Window], unknowns: Floats, sources: Floats) -> Floats:
        """Return where the windows' sources are, given the unknowns, from a start at `sources`."""
        forward = self.forward
        followed = self.followed(windows, unknowns, sources)
        sources = located(forward, unknowns, sources, followed, self.neighbours.groups)
        return located(forward, unknowns, sources, self.arrivals(windows, unknowns, sources))

    def _rewired(
        self, windows: Sequence[Window], wiring: Wiring, solution: Solution
    ) -> tuple[Wiring, Floats]:
        """Return the wiring, which is `wiring` itself if that is right, and unknowns to suit."""
        forward, unknowns = self.forward, solution.unknowns.copy()
        delay, amplitudes = (
            unknowns[forward.delays] * forward.period,
            self.amplitudes(solution.sources),
        )
        travel, mended = forward.times(unknowns, solution.sources) - delay, wiring.mended(windows)
        # A channel is only judged where its neighbours show that the model is right.
        own = steady(measure(mended, travel + delay, amplitudes).response)
        judged = own[self.neighbours.around].mean(axis=1) >= 0.5
        order, moved = swaps(
            mended, travel, amplitudes, delay=delay, misfit=solution.misfit * judged,
            neighbours=self.neighbours,
        )  # fmt: skip
        joined = wiring.order[order]
        # Only pairs can be named, so no channel joins a second one.
        if (order != np.arange(len(order))).any() and (joined[joined] == np.sort(order)).all():
            wiring, delay = Wiring(joined, wiring.sign[order]), moved
            mended = wiring.mended(windows)
        half = np.pi / np.mean([_omega(window) for window in mended])
        steps = half_cycles(
            mended, travel + delay, amplitudes, delay=delay, half=float(half),
            neighbours=self.neighbours,
        )  # fmt: skip
        steps *= judged & (own | (order != np.arange(len(order))))
        if steps.any():
            sign = wiring.sign * (1 - 2 * (steps % 2))
            wiring = replace(wiring, sign=sign if sign.sum() >= 0 else -sign)
        unknowns[forward.delays] = (delay + steps * half) / forward.period
        return wiring, unknowns


def _omega(window: Window) -> float:
    """Return the mean radians a second of a window's sound, weighted toward its loudest cells."""
    power = np.vecdot(window.spectra, window.spectra).real.astype(np.float64) ** 2 + 1e-300
    return float(2 * np.pi * (window.frequencies @ power) / power.sum())
