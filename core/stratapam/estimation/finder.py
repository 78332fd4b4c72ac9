"""Finding sources one by one: search what is left, refit all, and keep those that hold up."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from stratapam.beamforming.protocol import SearchSpace
from stratapam.estimation import bins, overlap
from stratapam.estimation.fit import MOST_STEPS, Fit, Fitter
from stratapam.estimation.mismatch import Mismatch
from stratapam.estimation.peaks import SAMPLED, peaks
from stratapam.estimation.threshold import Thresholds
from stratapam.model.detection import Detection
from stratapam.model.types import Floats, Mask, Phasors, Singles
from stratapam.propagation.protocol import Propagation
from stratapam.spectra.noise import NoiseModel

# Sources whose vectors are more alike than this (squared cosine) cannot be told apart.
_ALIKE = 0.9
# Sources more alike than this may be one that has been split.
_OVERLAPPING = 0.03
# A source that explains this share of what is left may be hidden by others as strong.
_CROWDED = 0.12
# No bin of noise gives one point this many times an element's share of its energy.
_PLAIN = 16
# The least share of a source that must be beyond what the others could account for.
_DISTINCT = 0.02
# The share of a source that may be all that shows of it, beside another that is already fitted.
_MASKED = 0.04
# Sources are in doubt when waves of this many times their energy are left unexplained.
_STRAY = 2
_GRATING_LOBE_CANDIDATES = 12
# Steps for a fit that will be redone once all sources are known.
_HASTY = 6


@dataclass(frozen=True, eq=False)
class Finder:
    """The search for one mapper.

    Attributes:
        ambiguous: The array has grating lobes, so the highest sample may not be the highest peak.
        tapered: Every source leaks into the bins beside its own.
    """

    propagation: Propagation
    search: SearchSpace
    detection: Detection
    thresholds: Thresholds
    mismatch: Mismatch
    ambiguous: bool
    tapered: bool

    def __call__(self, spectra: Phasors, live: Mask, noise: NoiseModel) -> Fit | None:
        """Return the sources in (snapshots, bins, elements), if there are any."""
        return _Search(self, noise.whiten(spectra), live).run()


class _Search:
    """One window's search."""

    def __init__(self, finder: Finder, spectra: Phasors, live: Mask) -> None:
        self._finder, self._spectra, self._live = finder, spectra, live
        self._fitter = Fitter(finder.propagation, live)
        self._thresholds = finder.thresholds
        self._count = self._fitter.count
        self._cells = spectra.shape[0] * spectra.shape[1]
        self._faintest = 10 ** (-finder.detection.dynamic_range_db / 10)
        self._mismatched = finder.tapered
        self._refits: dict[Fit, tuple[Phasors, Floats]] = {}

    def run(self) -> Fit | None:
        most = min(self._finder.detection.max_sources, max(1, (self._count - 1) // 3))
        found = self._first(shortcut=most > 1)
        if found is not None:
            found = self._all(found, most)
        while found is not None and (fewer := self._pruned(found)) is not found:
            found = fewer
        if found is None:
            return None
        if self._mismatched:
            found = self._with_leakage(found)
        # Waves that are left, though the search could have gone on, come from beyond its reach.
        if len(found.parameters) < most and found.cost > (limit := _STRAY * sum(found.strengths)):
            found.stray = overlap.misfit(found.residual, self._finder.propagation.elements) > limit
        return found

    def _all(self, found: Fit, most: int) -> Fit:
        """Add sources until none is left, and settle them."""
        while len(found.parameters) < most:
            more = self._next(found)
            if more is not None and self._distinct(found, more):
                found = more
            elif more is not None and not self._mismatched:
                self._mismatched = True
            else:
                break
        return found if found.settled else self._fitter(found.parameters, self._spectra)

    def _first(self, *, shortcut: bool) -> Fit | None:
        spectra, search = self._spectra, self._finder.search
        if shortcut and (loudest := bins.loudest(spectra)) is not None:
            # In a wide band the loudest bins usually show the first source, at a fraction of the
            # cost. Whatever they miss, the search of what is left finds.
            surface, noise_floor = (
                search.scan(loudest, self._live),
                bins.energy(loudest) / self._count,
            )
            if surface.max() > 3 * noise_floor:
                fit = self._best(surface, noise_floor, spectra, MOST_STEPS)
                if fit.likelihood_ratio[0] >= self._thresholds.final:
                    return fit
        energy = bins.energy(spectra)
        single = self._candidate(spectra, energy, 0.0)
        return single if single is not None and self._stands(single, energy) else None

    def _next(self, found: Fit) -> Fit | None:
        left = self._refit(found)[0] if self._mismatched else found.residual
        energy = bins.energy(left) if self._mismatched else found.cost
        single = self._candidate(left, energy, _MASKED * self._faintest * max(found.strengths))
        if single is None:
            return None
        fit = self._fitter(np.vstack([found.parameters, single.parameters]), self._spectra, _HASTY)
        loud = fit.strengths[-1] >= fit.strengths.max() * self._faintest
        return fit if loud and self._stands(fit, energy) else None

    def _candidate(self, left: Phasors, energy: float, least: float) -> Fit | None:
        """Return one source fitted to `left`, unless no peak there could pass."""
        thresholds, noise = self._thresholds, energy / (self._cells * self._count)
        # A fit costs more than a search, so peaks well under the threshold are not fitted.
        needed = noise * max(
            SAMPLED * (thresholds.final - self._cells), thresholds.provisional - self._cells
        )
        needed = max(min(needed, SAMPLED * _CROWDED * energy), SAMPLED * least)
        if not needed < energy > 0:
            return None
        surface, noise_floor = self._finder.search.scan(left, self._live), noise * self._cells
        if surface.flat[surface.argmax()] - noise_floor < needed:
            return None
        return self._best(surface, noise_floor, left, 1 if least else MOST_STEPS)

    def _best(self, surface: Singles, noise_floor: float, spectra: Phasors, steps: int) -> Fit:
        """Fit one source from the highest peak, or from the best of its possible grating lobes."""
        starts = peaks(surface, self._finder.search.axes, noise_floor)
        if not self._finder.ambiguous:
            return self._fitter(next(starts), spectra, steps)
        tried: list[Fit] = []
        for start in itertools.islice(starts, 4 * _GRATING_LOBE_CANDIDATES):
            # A slanted lobe shows as several peaks.
            if len(tried) < _GRATING_LOBE_CANDIDATES and not any(
                fit.covers(start) for fit in tried
            ):
                tried.append(self._fitter(start, spectra, 0))
        best = min(tried, key=lambda fit: fit.cost - min(fit.gain, fit.unique[0]))
        return self._fitter(best.parameters, spectra, steps)

    def _stands(self, fit: Fit, energy: float) -> bool:
        """Say whether the newest source, found in this much energy, may stay for now."""
        thresholds, share = self._thresholds, fit.unique[-1] / energy
        if share <= _CROWDED:
            return bool(fit.likelihood_ratio[-1] >= thresholds.final)
        return bool(
            fit.likelihood_ratio[-1] >= thresholds.provisional or share * self._count > _PLAIN
        )

    def _distinct(self, before: Fit, after: Fit) -> bool:
        """Say whether the newest source is more than an imperfection of the others."""
        if overlap.squared_coherence(after.vectors).max() > _ALIKE:
            return False
        least = _DISTINCT * after.strengths.min()
        # Two strict sources that leave less than one with mismatch are two, however close.
        if (
            bins.energy(self._refit(before)[0]) - after.cost
            > least / 20 + self._cells * after.noise
        ):
            return True
        # Allowing for mismatch takes up about this much of the noise.
        return bool(self._gain(before, after) - 4 * self._cells * after.noise > least)

    def _gain(self, before: Fit, after: Fit) -> float:
        """Return the energy that one more source explains, allowing for model mismatch."""
        return bins.energy(self._refit(before)[0]) - bins.energy(self._refit(after)[0])

    def _pruned(self, fit: Fit) -> Fit | None:
        """Return the fit without one source that falls short, or `fit` itself if none does."""
        support, strengths = fit.likelihood_ratio, fit.strengths
        if len(strengths) == 1:
            return fit if support[0] >= self._thresholds.final else None
        short = (support < self._thresholds.final) | (strengths < strengths.max() * self._faintest)
        if short.any():
            return self._without(fit, int(np.argmin(np.where(short, support, np.inf))))
        alike = overlap.squared_coherence(fit.vectors)
        weaker = np.asarray(((alike > _OVERLAPPING) & (strengths > strengths[:, None])).any(axis=1))
        if not weaker.any():
            return fit
        left = self._refit(fit)[0] if self._finder.tapered else fit.residual
        misfit = overlap.misfit(left, self._finder.propagation.elements)
        for k in np.argsort(strengths).tolist():
            # Where next to nothing is left, the refit can be spared.
            if weaker[k] and misfit > 0.02 * fit.unique[k]:
                without = self._without(fit, k)
                if self._gain(without, fit) < misfit:
                    return without
        return fit

    def _without(self, fit: Fit, source: int) -> Fit:
        return self._fitter(np.delete(fit.parameters, source, axis=0), self._spectra)

    def _refit(self, fit: Fit) -> tuple[Phasors, Floats]:
        if fit not in self._refits:
            self._refits[fit] = self._finder.mismatch(fit, self._spectra)
        return self._refits[fit]

    def _with_leakage(self, fit: Fit) -> Fit:
        """Give each source the energy that the strict fit left behind, where it is not noise."""
        cells, refitted = fit.cells.copy(), self._refit(fit)[1]
        cells[0] += np.maximum(refitted - cells[0] - 4 * fit.noise, 0)
        return replace(fit, cells=cells)
