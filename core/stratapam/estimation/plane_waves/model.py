"""Plane waves fitted to one window. Names and decisions are those of `estimation.model`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stratapam.beamforming.slowness import SlownessSearch
from stratapam.estimation.arrival import Aberration, Leakage
from stratapam.estimation.cached import cached
from stratapam.estimation.deadline import Deadline
from stratapam.estimation.fit import MOST_STEPS
from stratapam.estimation.model import LAGS, ROUNDS, worth_another_round
from stratapam.estimation.plane_waves import aberration, leakage
from stratapam.estimation.plane_waves.fit import NONE, Arrays, Packed, arrays_for, fit_waves
from stratapam.estimation.plane_waves.judgement import Verdict, judge
from stratapam.estimation.time_window import TimeWindow
from stratapam.model.types import Floats, Mask, Phasors, Singles
from stratapam.propagation.plane_waves import PlaneWaves

_NO_DELAY, _NO_RESPONSE = np.empty(0), np.empty((0, 0), np.complex64)


class Wave(NamedTuple):
    """An `Arrival` from this side, at (p₁, p₂)."""

    side: PlaneWaves
    first: float
    second: float
    aberration: Aberration | None = None
    leakage: Leakage | None = None


class Sensors(NamedTuple):
    """One set of `live` elements, of which there are `heard`.

    `typical` is the `AmbientNoise`'s. The rest are its `Geometry`, `Surroundings` and `Places`.
    """

    live: Mask
    heard: int
    typical: float
    geometry: Packed
    surroundings: Packed
    places: Packed


@dataclass(slots=True, eq=False)
class Data:
    """One window.

    Attributes:
        spectra: Whitened, by the factor `colour` in each bin.
        settings: As for `judge`.
    """

    spectra: Phasors
    colour: Singles
    window: TimeWindow
    settings: tuple[float, float, float, float]
    search: SlownessSearch
    sensors: Sensors
    deadline: Deadline

    def model(self, waves: Sequence[Wave], steps: int = MOST_STEPS) -> "Model":
        """Fit `waves`. Aberrations and leakage stay as they are."""
        spectra, responses = self.spectra, NONE
        arrays = parameters, sides, *_ = arrays_for(len(waves), spectra.shape)
        for k, (side, first, second, bent, leaked) in enumerate(waves):
            parameters[k], sides[k] = (first, second, 0.0), side.side
            if leaked:
                spectra = spectra - leaked.waves
            if bent and len(waves) == 1:
                responses = bent.response[None]
            elif bent:
                if responses is NONE:
                    responses = np.ones((len(waves), *bent.response.shape), np.complex64)
                responses[k] = bent.response
        cost, _, _, settled = fit_waves(self.sensors.geometry, responses, spectra, steps, arrays)
        pairs = zip(waves, parameters.tolist(), strict=True)
        waves = [Wave(one[0], place[0], place[1], one[3], one[4]) for one, place in pairs]
        return Model(self, waves, arrays, responses, cost, settled)


class Model:
    """Fitted `waves`, with a list over them for each row of the fit's `summary`.

    Attributes:
        arrays, responses: As for `fit_waves`.
        ratios: The log-likelihood ratios.
        leakage_nats: The part of the description length that leakage takes.
    """

    def __init__(
        self, data: Data, waves: list[Wave], arrays: Packed, responses: Phasors, cost: float,
        settled: bool,
    ) -> None:  # fmt: skip
        self.data, self.waves, self.arrays, self.responses = data, waves, arrays, responses
        self.cost, self.settled, self.fit = cost, settled, Arrays._make(arrays)
        freedom = bent_nats = leakage_nats = 0.0
        for _, _, _, bent, leaked in waves:
            if bent:
                freedom, bent_nats = freedom + bent.freedom, bent_nats + bent.complexity
            if leaked:
                freedom, leakage_nats = freedom + leaked.freedom, leakage_nats + leaked.complexity
        sensors = data.sensors
        beams = np.empty(sensors.surroundings[1] + len(LAGS), "D")
        self.verdict = Verdict._make(
            judge(
                sensors.geometry, sensors.surroundings, arrays, responses, freedom, data.settings,
                beams, np.empty(len(sensors.live), "F"),
            )
        )  # fmt: skip
        self.freedom, self.leakage_nats = freedom, leakage_nats / data.settings[1]
        self.description_length = self.verdict.length + bent_nats + self.leakage_nats
        rows: list[list[float]] = self.fit.summary.tolist()
        self.strengths, self.unique, self.ratios, self.beam_noise, self.excess = rows[:5]
        self.misfit, self.significant = rows[6:]

    @property
    def aberrant(self) -> bool:
        """Whether any wave has an aberration."""
        return self.responses is not NONE

    @property
    def relaxed(self) -> "Model":
        """The same waves with whatever leakage and aberration shorten the description."""
        return self._relaxed or self

    @property
    def with_leakage(self) -> "Model":
        """The same waves with their leakage fitted anew, if that shortens the description."""
        return self._with_leakage or self

    @property
    def finished(self) -> "Model":
        """`relaxed`, unless the residual shows that there is nothing to gain."""
        return self if self.verdict.exact and not self.freedom else self.relaxed

    # A model that kept itself would wait for the garbage collector, so these two keep None.
    @cached
    def _relaxed(self) -> "Model | None":
        best, aberrant = self, True
        for _ in range(ROUNDS):
            before, best = best, best.with_leakage
            between = best.cost
            if aberrant and (best is before or not best.verdict.exact):
                best = best._refitted(best._aberrated, 3)
                aberrant = best.aberrant
            again = worth_another_round(before.cost, between, best.cost)
            if best.verdict.exact or not again or self.data.deadline.passed():
                break
        return None if best is self else best

    @cached
    def _with_leakage(self) -> "Model | None":
        trial = self._refitted(self._leaking, 4)
        if (nats := trial.leakage_nats - self.leakage_nats) > 0:
            noise = trial.cost / (trial.fit.left.size * (self.data.sensors.heard - len(self.waves)))
            excess = trial.verdict.beside * max(trial.excess) - 1
            gain = self.description_length - trial.description_length
            if gain < excess * min(noise / trial.verdict.noise, 1) * nats:
                return None
        return None if trial is self else trial

    def _refitted(
        self, change: Callable[[int, Phasors], tuple[Wave, Phasors]], part: int
    ) -> "Model":
        """`change` this `part` of each wave, strongest first, if that shortens the description."""
        waves, left, any_has = self.waves.copy(), self.fit.residual, False
        for k in sorted(range(len(waves)), key=self.strengths.__getitem__, reverse=True):
            waves[k], left = change(k, left)
            any_has = any_has or bool(waves[k][part] or self.waves[k][part])
        if not any_has:
            return self
        trial = self.data.model(waves, 3)
        return trial if trial.description_length < self.description_length else self

    def _leaking(self, k: int, rest: Phasors) -> tuple[Wave, Phasors]:
        (side, first, second, bent, old), data = self.waves[k], self.data
        lag, window = side.travel_time((first, second)), data.window
        lags = (lag + bent.delay if bent else lag)[data.sensors.live].tolist()
        timing = leakage.fitted_times(window, side.frequencies, min(lags), max(lags))
        waves, left = np.empty_like(rest), np.empty_like(rest)
        freedom, nats, first, second, xx, xy, yy = leakage.leak(
            data.sensors.geometry, self.arrays, k, rest + old.waves if old else rest,
            bent.response if bent else _NO_RESPONSE, bent.delay if bent else _NO_DELAY, data.colour,
            self.verdict.noise, (window.integral, window.energy, window.duration), timing,
            leakage.room_for(len(timing[0]), rest.shape), waves, left,
        )  # fmt: skip
        if not freedom:
            return Wave(side, first, second, bent), left
        covariance = np.array([[xx, xy], [xy, yy]])
        new = Leakage(waves=waves, covariance=covariance, complexity=nats, freedom=freedom)
        return Wave(side, first, second, bent, new), left

    def _aberrated(self, k: int, rest: Phasors) -> tuple[Wave, Phasors]:
        (side, _, _, old, leaked), sensors = self.waves[k], self.data.sensors
        room = aberration.room_for(len(sensors.places[1]) + 1, rest.shape)
        response, left = np.empty(rest.shape[1:], "F"), np.empty_like(rest)
        freedom, nats, first, second, delayed = aberration.aberrate(
            sensors.geometry, self.arrays, k, rest, old.delay if old else _NO_DELAY,
            self.data.settings[1], self.verdict.least_noise, sensors.places, room, response, left,
        )  # fmt: skip
        if not freedom:
            return Wave(side, first, second, None, leaked), left
        each: Floats = aberration.Room._make(room).each
        new = Aberration(
            response=response, delay=each[aberration.DELAY], complexity=nats, freedom=freedom,
            measured=each[aberration.MEASURED] if delayed else None,
            information=each[aberration.INFORMATION],
        )  # fmt: skip
        return Wave(side, first, second, new, leaked), left
