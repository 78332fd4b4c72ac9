"""Choosing the plane waves of one window, as `estimation.finder` chooses sources."""

import itertools
from operator import attrgetter

import numpy as np

from stratapam.estimation.finder import (
    HASTY,
    LATE_SHARE,
    RELAXED_SIZES,
    SOURCE_FREEDOM,
    UNRESOLVED,
    faintest,
    most_fitted,
)
from stratapam.estimation.fit import MOST_STEPS
from stratapam.estimation.model import likeness
from stratapam.estimation.peaks import SAMPLED
from stratapam.estimation.plane_waves.fit import NONE, Outcome, Packed, arrays_for
from stratapam.estimation.plane_waves.lobes import TABLE, fit_lobes
from stratapam.estimation.plane_waves.model import Data, Model, Wave
from stratapam.estimation.threshold import Thresholds
from stratapam.model.detection import Detection
from stratapam.model.types import Phasors, Singles

_LENGTH = attrgetter("description_length")


class Finder:
    """One window's search.

    Attributes:
        surface: The scan of the whole window, once `run` has found something.
    """

    surface: Singles

    def __init__(self, data: Data, detection: Detection, thresholds: Thresholds) -> None:
        self._data, self._thresholds, self._count = data, thresholds, data.sensors.heard
        self._faintest, self._most = faintest(detection), most_fitted(detection)
        self._only_one = detection.max_sources == 1

    def run(self, energy: float) -> Model | None:
        """Return the best model of spectra with this `energy`, or None if they are only noise."""
        series, model = [], self._first(energy)
        while model is not None:
            series.append(model)
            # A plane wave has no range to be fitted, so few elements tell many apart.
            full = len(series) >= min(self._most, self._count // 2)
            if full or (self._only_one and not model.verdict.structured):
                break
            model = self._larger(model)
        if series and not series[-1].settled:
            series[-1] = self._data.model(series[-1].waves)
        if not any(map(self._detected, series)):
            return None
        return series[0].finished if len(series) == 1 else self._chosen(series)

    def _chosen(self, series: list[Model]) -> Model:
        """Return the shortest description: one aberrated wave and several exact ones compete."""
        best = min(series, key=_LENGTH)
        while len(best.waves) > 1 and (k := self._spurious(best)) is not None:
            best = self._data.model(best.waves[:k] + best.waves[k + 1 :])
        if not best.finished.aberrant and all(map(_separate, series[1:])):
            return best.finished
        sizes = 1 if self._data.deadline.passed() else RELAXED_SIZES
        rivals = [
            model.relaxed
            for model, larger in itertools.pairwise(series[: sizes + 1])
            if not (larger.verdict.independent and len(best.waves) >= len(larger.waves))
            and (model is series[0] or self._spurious(model) is None)
        ]
        return min([*rivals, best.relaxed], key=_LENGTH)

    def _first(self, energy: float) -> Model | None:
        if (found := self._single(self._data.spectra, energy, 0.0, MOST_STEPS)) is None:
            return None
        wave, arrays, (cost, _, _, settled), self.surface = found
        _, unique, ratio = arrays[9][:3, 0].tolist()
        # `_kept` would refuse it in any noise, so it is not judged.
        if ratio < self._thresholds.provisional and unique * self._count <= 2 * self._most * energy:
            return None
        return self._kept(Model(self._data, [wave], arrays, NONE, cost, settled), energy)

    def _larger(self, model: Model) -> Model | None:
        """Return the model with one more wave. Its misfit could mimic or mask one."""
        larger = self._next(model)
        if larger is None and (model.verdict.exact or sum(model.misfit) < self._weakest(model)):
            return None
        if (larger and _separate(larger)) or self._data.deadline.passed():
            return larger
        if len(model.waves) > RELAXED_SIZES:
            return larger
        # Aberrations are kept if they remove most of the misfit, and not by swallowing a wave.
        basis = model.relaxed
        freedom = sum(wave.aberration.freedom for wave in basis.waves if wave.aberration)
        few = freedom + SOURCE_FREEDOM < 2 * model.verdict.occupied
        if not (few and sum(basis.misfit) <= sum(model.misfit) / 2):
            basis = model.with_leakage
        return larger if basis is model else self._next(basis)

    def _next(self, model: Model) -> Model | None:
        least = (1 - UNRESOLVED) / 2 * self._weakest(model)
        if self._data.deadline.passed():
            least = max(least, LATE_SHARE * sum(model.strengths))
        if (found := self._single(model.fit.residual, model.cost, least, 1)) is None:
            return None
        larger = self._data.model([*model.waves, found[0]], HASTY)
        if larger.strengths[-1] < self._weakest(larger) or larger.verdict.coherence > UNRESOLVED:
            return None
        return self._kept(larger, model.cost)

    def _single(
        self, left: Phasors, energy: float, least: float, steps: int
    ) -> tuple[Wave, Packed, Outcome, Singles] | None:
        """Return one wave fitted to `left`, with the fit and the scan, unless none could pass."""
        (final, provisional), search, sensors = (
            self._thresholds,
            self._data.search,
            self._data.sensors,
        )
        cells, floor = left.shape[0] * left.shape[1], energy / self._count
        needed = floor / cells * max(SAMPLED * (final - cells), provisional - cells)
        needed = max(min(needed, SAMPLED * energy / self._most), SAMPLED * least)
        if not needed < energy > 0:
            return None
        surface = search.scan(left, sensors.live)
        if surface.item(surface.argmax()) - floor < needed:
            return None
        arrays, table = arrays_for(1, left.shape), np.empty(TABLE)
        _, best, outcome = fit_lobes(
            search.layout, surface, floor, sensors.geometry, NONE, left, 1, steps, arrays, table
        )
        side, place = search.sides[int(table.item(best, 0))], arrays[0]
        return Wave(side, place.item(0), place.item(1)), arrays, outcome, surface

    def _weakest(self, model: Model) -> float:
        """Return the least energy that a wave may have beside those of `model`."""
        return self._faintest * max(model.strengths)

    def _kept(self, model: Model, energy: float) -> Model | None:
        """Return the model, if its newest wave, found in this much energy, may stay for now."""
        share = model.unique[-1] / energy
        if share * self._most < 1:
            return model if model.significant[-1] else None
        kappa = min(max(model.beam_noise[-1], 1), self._data.sensors.typical)
        plain = share * self._count / kappa > 2 * self._most
        return model if plain or model.ratios[-1] / kappa >= self._thresholds.provisional else None

    def _detected(self, model: Model) -> bool:
        """Say whether noise could not have given this model."""
        bright = 2 * self._data.sensors.typical * self._thresholds.final
        return all(model.significant) or any(
            own * self._most > model.cost + own and ratio >= bright
            for own, ratio in zip(model.unique, model.ratios, strict=True)
        )

    def _spurious(self, model: Model) -> int | None:
        """Return the least significant of the waves that fall short, if any does."""
        weakest, fit, short = self._weakest(model), model.fit, []
        for k, strength in enumerate(model.strengths):
            own, misfit = model.unique[k], 2 * model.misfit[k]
            if (
                not model.significant[k]
                or strength < weakest
                or (own < misfit and own < misfit * likeness(fit.amplitudes, fit.summary[0], k))
            ):
                short.append(k)
        return min(short, key=model.ratios.__getitem__, default=None)


def _separate(model: Model) -> bool:
    """Say whether the newest wave cannot be the others' misfit."""
    return model.verdict.apart or model.verdict.independent
