"""Choosing the arrivals of one window.

Arrivals, near or far, are added one at a time from the peaks of what is left. That gives a series
of ever larger models. Each may also relax its wavefronts, since one aberrated source and several
exact ones can explain the same sound. The model with the shortest description is kept, less any
arrival that noise could have given. The search ends early at an arrival that proves to be a cloud.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from stratapam.beamforming.protocol import SearchSpace
from stratapam.estimation import bins
from stratapam.estimation.arrival import Arrival
from stratapam.estimation.cloud import Cloud, fit_cloud
from stratapam.estimation.crowds import groups
from stratapam.estimation.echoes import best_ripple
from stratapam.estimation.far import FarSearch
from stratapam.estimation.fit import MOST_STEPS, Fit
from stratapam.estimation.model import Data, Model
from stratapam.estimation.peaks import SAMPLED, peaks
from stratapam.estimation.threshold import Thresholds
from stratapam.model.detection import Detection
from stratapam.model.problem import map_coordinates
from stratapam.model.types import Floats, Phasors, Singles
from stratapam.propagation.multipath import Multipath
from stratapam.propagation.protocol import Propagation

# Two arrivals whose squared coherence is over this lie within a third of a beam's width. Their
# amplitudes would be mostly the difference of two large numbers.
UNRESOLVED = 0.9
# The rest bound the cost: peaks that are compared where there are grating lobes, far arrivals,
# steps of a fit that will be redone, and the sizes of model that are relaxed besides the best, or
# in which a cloud is looked for.
_GRATING_LOBES = 12
_MOST_FAR = 4
HASTY = 6
RELAXED_SIZES = 3
_CLOUD_SIZES = 6
# Past the deadline an arrival has to add this share of the energy: what a level would miss.
LATE_SHARE = 0.1
# The nats by which a far arrival must beat one in the map. In doubt the source is kept.
_PREFERENCE = 3.0
# An aberration of about this many smooth modes can mimic a coherent source close by.
SOURCE_FREEDOM = 16
# A wavefront is trusted to this many times less energy than the faintest source has: to -30 dB by
# default. Any less, and a faint source would pass for a flaw of a strong one.
_MARGIN = 25
_USUAL = Detection()


@dataclass(frozen=True, eq=False, kw_only=True)
class Finder:
    """The search for one mapper.

    Attributes:
        ambiguous: The array has grating lobes, so the highest sample may not be the highest peak.
        dear: Each new position takes `propagation` long, so a fit should start close.
    """

    propagation: Propagation
    search: SearchSpace
    far: FarSearch
    detection: Detection
    ambiguous: bool
    dear: bool = False

    def __call__(
        self, data: Data, thresholds: Thresholds, *, beside: float, clouds: bool
    ) -> Model | Cloud | None:
        """Return the best model of `data`, or a cloud in them, or None if there is only noise.

        Args:
            beside: The energy of the strongest cloud that was taken out before.
            clouds: Whether to look for one.
        """
        return _Search(self, data, thresholds, beside).run(clouds)


class _Search:
    """One window's search."""

    def __init__(self, finder: Finder, data: Data, thresholds: Thresholds, beside: float) -> None:
        self._finder, self._data, self._thresholds, self._beside = finder, data, thresholds, beside
        self._count = data.fitter.count
        self._cells = data.spectra.shape[0] * data.spectra.shape[1]
        # What a user does not want reported must still be fitted, or it would pass for aberration.
        self._faintest = faintest(finder.detection)
        self._most = most_fitted(finder.detection)
        self._resolvable = (self._count - 1) // 3

    def run(self, clouds: bool) -> Model | Cloud | None:
        series: list[Model] = []
        cloud, points = None, 0
        for model in self._series():
            series.append(model)
            # A doubtful cloud gives way to a few points that leave nothing but noise.
            if not model.structured:
                cloud = None
            elif cloud is not None:
                points += 1
            elif clouds and len(series) <= _CLOUD_SIZES:
                cloud, points = self._cloud(model), 1
            if cloud is not None and (points >= cloud.rivals or self._data.deadline.passed()):
                break
        if cloud is not None:
            return cloud
        if series and not series[-1].fit.settled:
            series[-1] = self._data.model(series[-1].fit.arrivals)
        if not any(map(self._detected, series)):
            return None
        if len(series) == 1:
            return series[0].finished
        best = min(series, key=lambda model: model.description_length)
        while len(best.fit.arrivals) > 1 and (k := self._spurious(best)) is not None:
            best = best.without(k)
        flawed = any(arrival.aberration for arrival in best.finished.fit.arrivals)
        if not flawed and all(model.apart or model.independent for model in series[1:]):
            return best.finished
        # The first arrival need not be significant to compete: its wavefront may be too far from
        # the model's for that until it is relaxed. No relaxing makes up for an independent sound.
        sizes = 1 if self._data.deadline.passed() else RELAXED_SIZES
        smaller = [
            model
            for model, larger in itertools.pairwise(series[: sizes + 1])
            if not (larger.independent and len(best.fit.arrivals) >= len(larger.fit.arrivals))
            and (model is series[0] or self._spurious(model) is None)
        ]
        rivals = (model.relaxed for model in (*smaller, best))
        return min(rivals, key=lambda model: model.description_length)

    def _detected(self, model: Model) -> bool:
        """Say whether noise could not have given this model.

        The misfit of a strong source raises the noise in its own beam. So one with a large share
        of all the energy only has to stand out from the brightest direction of ambient sound.
        """
        fit, final = model.fit, self._thresholds.final
        bright = 2 * self._data.ambient.typical * final
        pairs = zip(fit.unique.tolist(), fit.likelihood_ratio.tolist(), strict=True)
        plain = any(own * self._most > fit.cost + own and ratio >= bright for own, ratio in pairs)
        return plain or bool(model.significant(final).all())

    def _cloud(self, model: Model) -> Cloud | None:
        """Return a cloud that some of the arrivals are bright parts of, if there is one.

        Points added to a lone group leave the same sound to be judged, so that is tried only once.
        """
        fit = model.fit
        near = [k for k in fit.strongest_first if not fit.arrivals[k].far]
        for group in groups(model, near):
            newest_elsewhere = len(fit.arrivals) - 1 not in group
            if len(group) == 1 or newest_elsewhere:
                own = fit.residual + sum(fit.wave(k) for k in group)
                if cloud := fit_cloud(self._data, fit.arrivals[group[0]], own):
                    return cloud
        return None

    def _series(self) -> Iterator[Model]:
        """Yield models of one, two, ... arrivals, until nothing more stands out."""
        model = self._first()
        while model is not None:
            yield model
            size, far = len(model.fit.arrivals), sum(arrival.far for arrival in model.fit.arrivals)
            full = size - far >= self._most or size >= self._resolvable
            if full or (
                self._finder.detection.max_sources == 1 and not far and not model.structured
            ):
                break
            model = self._larger(model)

    def _larger(self, model: Model) -> Model | None:
        """Return the model with one more arrival. Its misfit could mimic or mask one."""
        # Late echoes leak so much, as does a far arrival beside a source that it outshines, that a
        # search would always find that first.
        arrivals, echoes = model.fit.arrivals, isinstance(self._finder.propagation, Multipath)
        beside = arrivals[0].far and len(arrivals) == 2 and not arrivals[1].far
        leaky = (beside or (echoes and len(arrivals) == 1)) and not model.exact
        start = model.with_leakage if leaky else model
        larger = self._next(start)
        if larger is None and (start.exact or start.misfit.sum() < self._weakest(start.fit)):
            return None
        if (larger and (larger.apart or larger.independent)) or self._data.deadline.passed():
            return larger
        basis = self._basis(model)
        return larger if basis is start else self._next(basis)

    def _basis(self, model: Model) -> Model:
        """Return what to add to: the model with its leakage, and its aberrations if they are sure.

        They are if they remove most of the misfit, and cannot have done so by swallowing a source,
        having fewer parameters than its amplitudes.
        """
        if len(model.fit.arrivals) > RELAXED_SIZES:
            return model
        freedom = sum(a.aberration.freedom for a in model.relaxed.fit.arrivals if a.aberration)
        cured = model.relaxed.misfit.sum() <= model.misfit.sum() / 2
        few = freedom + SOURCE_FREEDOM < 2 * model.occupied
        return model.relaxed if cured and few else model.with_leakage

    def _first(self) -> Model | None:
        data = self._data
        if self._beside:
            energy, least = bins.energy(data.spectra), self._faintest * self._beside
            near = self._near(data.spectra, energy, least, MOST_STEPS)
            fit = self._rival(near, data.spectra, energy) if energy > least else None
            return self._kept(fit, energy) if fit and fit.strengths[0] >= least else None
        if (loudest := bins.loudest(data.spectra)) is not None:
            # In a wide band the loudest bins usually show the first source, at a fraction of the
            # cost. Whatever they miss, the search of what is left finds.
            surface = self._finder.search.scan(loudest, data.live)
            floor = bins.energy(loudest) / self._count
            if surface.max() > 3 * floor:
                near = self._best(surface, floor, data.spectra, MOST_STEPS)
                if near.likelihood_ratio[0] >= self._thresholds.final:
                    energy = near.cost + near.unique[0]
                    return self._kept(self._rival(near, data.spectra, energy), energy)
        energy = bins.energy(data.spectra)
        near_or_none = self._near(data.spectra, energy, 0.0, MOST_STEPS)
        return self._kept(self._rival(near_or_none, data.spectra, energy), energy)

    def _next(self, model: Model) -> Model | None:
        fit = model.fit
        # Beside an arrival that is already fitted, only another's unlike part shows.
        least = (1 - UNRESOLVED) / 2 * self._weakest(fit)
        if self._data.deadline.passed():
            least = max(least, LATE_SHARE * (self._beside + float(fit.strengths.sum())))
        single = self._near(fit.residual, fit.cost, least, 1)
        if sum(arrival.far for arrival in fit.arrivals) < _MOST_FAR and fit.cost > least:
            single = self._rival(single, fit.residual, fit.cost)
        if single is None:
            return None
        larger = self._data.fitter([*fit.arrivals, *single.arrivals], self._data.spectra, HASTY)
        if larger.strengths[-1] < self._weakest(larger) or _coherence(larger) > UNRESOLVED:
            return None
        return self._kept(larger, fit.cost)

    def _weakest(self, fit: Fit) -> float:
        """Return the least energy that an arrival may have beside those of `fit`."""
        strengths = fit.strengths.tolist()
        near = [s for s, arrival in zip(strengths, fit.arrivals, strict=True) if not arrival.far]
        return max(
            self._faintest * max([self._beside, *near]), self._data.exactness / 10 * max(strengths)
        )

    def _kept(self, fit: Fit | None, energy: float) -> Model | None:
        """Return the model, if its newest arrival, found in this much energy, may stay for now.

        Arrivals that are not yet fitted count as noise, so one of a few that share the energy is
        judged leniently: against noise no more coherent than ambient sound, or by its share alone.
        """
        if fit is None:
            return None
        model, share = Model(self._data, fit), fit.unique[-1] / energy
        if share * self._most < 1:
            enough = fit.likelihood_ratio[-1] >= self._thresholds.final
            return model if enough and model.significant(self._thresholds.final)[-1] else None
        kappa = min(max(float(model.beam_noise[-1]), 1), self._data.ambient.typical)
        ratio = fit.likelihood_ratio[-1] / kappa
        plain = share * self._count / kappa > 2 * self._most
        return model if ratio >= self._thresholds.provisional or plain else None

    def _near(self, left: Phasors, energy: float, least: float, steps: int) -> Fit | None:
        """Return one source in the map fitted to `left`, unless no peak there could pass."""
        final, provisional = self._thresholds
        noise = energy / (self._cells * self._count)
        # A fit costs more than a scan, so peaks well under the threshold are not fitted.
        needed = noise * max(SAMPLED * (final - self._cells), provisional - self._cells)
        needed = max(min(needed, SAMPLED * energy / self._most), SAMPLED * least)
        if not needed < energy > 0:
            return None
        surface, floor = self._finder.search.scan(left, self._data.live), noise * self._cells
        if surface.item(surface.argmax()) - floor < needed:
            return None
        return self._best(surface, floor, left, steps)

    def _best(self, surface: Singles, floor: float, spectra: Phasors, steps: int) -> Fit:
        """Fit one source from the highest peak, or from the best of its grating lobes."""
        fitter, propagation = self._data.fitter, self._finder.propagation
        starts = peaks(surface, self._finder.search.axes, floor, slanted=self._finder.dear)
        if not self._finder.ambiguous:
            return fitter([Arrival(propagation, next(starts))], spectra, steps)
        tried: list[Fit] = []
        for start in itertools.islice(starts, 4 * _GRATING_LOBES):
            # A slanted lobe shows as several peaks.
            if len(tried) < _GRATING_LOBES and not any(fit.covers(start) for fit in tried):
                tried.append(fitter([Arrival(propagation, start)], spectra, 0))
        best = min(tried, key=lambda fit: fit.cost - min(fit.gain, fit.unique[0]))
        return fitter(best_ripple(best, spectra, fitter), spectra, steps)

    def _rival(self, near: Fit | None, left: Phasors, energy: float) -> Fit | None:
        """Return a far arrival if it explains clearly more of `left` than `near`, else `near`."""
        far, live, fits = self._finder.far, self._data.live, []
        explained = 0.0 if near is None else near.unique[0]
        if near is not None and not _within(near.arrivals[0].position, self._finder.search.bounds):
            start = np.append(far.field.position(near.arrivals[0].point), 0)
            fits.append(self._data.fitter([Arrival(far.field, start)], left))
        if explained < energy / 2:
            share, start = far.scan(left, live)
            if share * energy > 2 * explained:
                fits.append(far.follow(start, left, live))
        if not fits:
            return near
        fits = [fit for fit in fits if not self._is_near(fit.arrivals[0].point)]
        best = min(fits, key=lambda fit: fit.cost, default=None)
        if near is None or best is None:
            return near or best
        return best if near.cost - best.cost > _PREFERENCE * best.noise else near

    def _is_near(self, point: Floats) -> bool:
        """Say whether a source at x, y, z is one for the map's own propagation to place."""
        low, high = self._finder.propagation.bounds
        # A single plane also stands for what lies before and behind it.
        depth = np.where(low < high, 0, np.linalg.norm((low + high) / 2))
        return _within(
            map_coordinates(point[None], len(low))[0], np.array([low - depth, high + depth])
        )

    def _spurious(self, model: Model) -> int | None:
        """Return the least significant of the arrivals that fall short, if any does."""
        short = ~model.significant(self._thresholds.final) | (
            model.fit.strengths < self._weakest(model.fit)
        )
        short |= ~model.distinct
        return (
            int(np.argmin(np.where(short, model.fit.likelihood_ratio, np.inf)))
            if short.any()
            else None
        )


def faintest(detection: Detection) -> float:
    """Return the share of the strongest source's energy down to which others are fitted."""
    return float(10 ** (-max(detection.dynamic_range_db, _USUAL.dynamic_range_db) / 10))


def exactness(detection: Detection) -> float:
    """Return `Data.exactness`."""
    return faintest(detection) / _MARGIN


def most_fitted(detection: Detection) -> int:
    """Return how many sources are fitted at most."""
    return max(detection.max_sources, _USUAL.max_sources)


def _within(position: Floats, bounds: Floats) -> bool:
    return all(a <= x <= b for x, a, b in zip(position.tolist(), *bounds.tolist(), strict=True))


def _coherence(fit: Fit) -> float:
    """Return the greatest squared coherence between two arrivals' vectors, in the middle bin."""
    vectors = fit.steering[:, 0, fit.steering.shape[2] // 2] * fit.shading
    products = np.abs(vectors @ vectors.conj().T).astype(np.float64)
    sizes = products.diagonal() + 1e-30
    products.flat[:: len(sizes) + 1] = 0
    return float((products**2 / sizes / sizes[:, None]).max())
