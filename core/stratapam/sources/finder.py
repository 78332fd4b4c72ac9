"""Finding sources one by one: search what is left, refit all, and keep those that stand the test."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from stratapam.checks import Floats
from stratapam.engine.protocol import Engine, Mask, Phasors, Singles
from stratapam.sources import overlap
from stratapam.sources.detection import Detection
from stratapam.sources.fit import Fit, Fitter
from stratapam.sources.threshold import evidence, threshold

# Noise passes the threshold this much less often than is allowed, because the law is approximate
# and the setting is a promise.
_MARGIN = 4
# The least share of a peak that the search's points see.
_SAMPLED = 0.6
# Sources whose vectors are more alike than this (squared cosine) cannot be told apart.
_ALIKE = 0.9
# Sources more alike than this may be one that has been split.
_OVERLAPPING = 0.03
# A source that explains this share of what is left may be hidden by others as strong.
_CROWDED = 0.12
# The share of a source that may be all that shows of it, beside another that is already fitted.
_MASKED = 0.3
_RIVALS = 4
_RUN = 32


@dataclass(frozen=True, eq=False)
class Finder:
    """The search for one mapper.

    Attributes:
        sure: The evidence that a source needs.
        likely: The evidence that lets one stand while others are looked for.
        ambiguous: The array has grating lobes, so the highest sample may not be the highest peak.
    """

    engine: Engine
    elements: Floats
    detection: Detection
    sure: float
    likely: float
    ambiguous: bool

    @staticmethod
    def thresholds(
        detection: Detection, cells: int, correlation: tuple[float, float], volumes: Floats
    ) -> tuple[float, float]:
        """Return `sure` and `likely`."""
        chance = detection.false_alarm / _MARGIN
        sure = threshold(chance, cells, correlation, volumes)
        if detection.false_alarm == 1:
            sure = 0.0
        return sure, min(sure, threshold(0.15, cells, correlation, volumes))

    def __call__(self, spectra: Phasors, live: Mask) -> Fit | None:
        """Return the sources in (snapshots, bins, elements), if there are any."""
        count = int(np.count_nonzero(live))
        fitter = Fitter(self.engine, self.elements, live)
        most = min(self.detection.max_sources, max(1, (count - 1) // 3))
        found = None
        if most > 1 and spectra.shape[1] > 2 * _RUN:
            # In a wide band the loudest bins usually show the first source, at a fraction of the
            # cost. Whatever they miss, the search of what is left finds.
            found = self._one_more(None, spectra, _loudest(spectra), live, fitter)
        while found is None or len(found.values) < most:
            more = self._one_more(found, spectra, None, live, fitter)
            if more is None:
                break
            found = more
        while found is not None:
            fewer = self._pruned(found, spectra, count, fitter)
            if fewer is found:
                break
            found = fewer
        return found

    def _one_more(
        self, found: Fit | None, spectra: Phasors, shown: Phasors | None, live: Mask, fitter: Fitter
    ) -> Fit | None:
        """Return the fit with one more source, unless none is there. `shown` is searched if given."""
        count, known = int(np.count_nonzero(live)), 0 if found is None else len(found.values)
        left = spectra if found is None else found.residual
        energy = _energy(left) if found is None else float(found.left.sum())
        cells = left.shape[0] * left.shape[1]
        noise = energy / (cells * (count - known))
        # A fit costs far more than a search, so peaks that cannot pass are not fitted.
        needed = noise * max(_SAMPLED * (self.sure - cells), self.likely - cells)
        needed = min(needed, _SAMPLED * _CROWDED * energy)
        if found is not None:
            needed = max(needed, _SAMPLED * _MASKED * found.strengths.max() * self._faintest)
        if not needed < energy:
            return None

        surface = self.engine.search(left if shown is None else shown, live)
        chance = noise * cells if shown is None else _energy(shown) / count
        if surface.max() - chance < needed * (shown is None):
            return None
        single = self._best(surface, chance, left, fitter)
        fit = single if found is None else fitter(np.vstack([found.values, single.values]), spectra)
        own = float(fit.cells[1, -1].sum())
        bar = self.likely if own > _CROWDED * energy and shown is None else self.sure
        if (
            evidence(fit.cells[2, -1:], count, known)[0] < bar
            or fit.strengths[-1] < fit.strengths.max() * self._faintest
            or (known and overlap.likeness(fit.vectors).max() > _ALIKE)
        ):
            return None
        return fit

    def _best(self, surface: Singles, chance: float, spectra: Phasors, fitter: Fitter) -> Fit:
        """Fit one source from the highest peak, and from its rivals if there may be any."""
        starts = _peaks(surface, self.engine.search_axes, chance)
        best = fitter(next(starts), spectra)
        if not self.ambiguous:
            return best
        tried = [best]
        for start in itertools.islice(starts, 4 * _RIVALS):
            # A slanted lobe shows as several peaks.
            moves = [(start - fit.values).ravel()[fit.free] for fit in tried]
            if any(
                m @ f.curvature @ m < 3 * f.strengths[0] for m, f in zip(moves, tried, strict=True)
            ):
                continue
            tried.append(fitter(start, spectra))
            if len(tried) > _RIVALS:
                break
        return min(tried, key=lambda fit: float(fit.left.sum()))

    def _pruned(self, fit: Fit, spectra: Phasors, count: int, fitter: Fitter) -> Fit | None:
        """Return the fit without one source that falls short, or `fit` itself if none does."""
        size, strengths = len(fit.values), fit.strengths
        support = evidence(fit.cells[2], count, size - 1)
        short = (support < self.sure) | (strengths < strengths.max() * self._faintest)
        if short.any():
            rest = np.delete(fit.values, np.argmin(np.where(short, support, np.inf)), axis=0)
            return fitter(rest, spectra) if size > 1 else None
        if size == 1:
            return fit
        alike = overlap.likeness(fit.vectors)
        weaker = ((alike > _OVERLAPPING) & (strengths > strengths[:, None])).any(axis=1)
        misfit = overlap.misfit(fit.residual, self.elements) if weaker.any() else 0.0
        for k in np.argsort(strengths).tolist():
            # Where next to nothing is left, the refit can be spared.
            if weaker[k] and misfit > 0.02 * fit.cells[1, k].sum():
                without = fitter(np.delete(fit.values, k, axis=0), spectra)
                if without.left.sum() - fit.left.sum() < misfit:
                    return without
        return fit

    @property
    def _faintest(self) -> float:
        return float(10 ** (-self.detection.dynamic_range_db / 10))


def whitening(spectra: Phasors) -> Singles | None:
    """Return a factor for each bin that levels coloured noise across a wide band.

    It follows the median of runs of bins, so that a tone keeps its weight. It stops 30 dB under
    the loudest bin, since what lies there in a clean recording is leakage, which focuses wrongly.
    """
    runs = spectra.shape[1] // _RUN
    if runs < 2:
        return None
    power = _bin_power(spectra)
    middles = np.partition(power[: runs * _RUN].reshape(runs, _RUN), _RUN // 2)[:, _RUN // 2]
    floor = np.log(np.maximum(middles, 1e-3 * power.max() + 1e-30))
    smooth = np.interp(np.arange(len(power)), (np.arange(runs) + 0.5) * _RUN, floor)
    return np.asarray(np.exp((smooth.min() - smooth) / 2), np.float32)


def _bin_power(spectra: Phasors) -> Singles:
    parts = spectra.view(np.float32)
    return np.asarray(np.einsum("sbn,sbn->b", parts, parts))


def _energy(spectra: Phasors) -> float:
    return float(_bin_power(spectra).sum())


def _loudest(spectra: Phasors) -> Phasors:
    bins = np.argpartition(_bin_power(spectra), -_RUN)[-_RUN:]
    out = np.zeros_like(spectra)
    out[:, bins] = spectra[:, bins]
    return out


def _peaks(surface: Singles, axes: tuple[Floats, ...], chance: float) -> Iterator[Floats]:
    """Yield starts for a fit: the highest sample, then any others whose peak may be higher."""
    flat, shape = surface.ravel(), surface.shape
    top = int(flat.argmax())
    yield _start(surface, np.unravel_index(top, shape), axes)
    high = np.flatnonzero(flat - chance > _SAMPLED * (flat[top] - chance))
    for axis, index in enumerate(np.unravel_index(high, shape)):
        stride = surface.strides[axis] // surface.itemsize
        for neighbour in (high - stride * (index > 0), high + stride * (index < shape[axis] - 1)):
            high = np.where(flat[high] >= flat[np.clip(neighbour, 0, flat.size - 1)], high, top)
    high = high[high != top]
    for peak in high[np.argsort(-flat[high])]:
        yield _start(surface, np.unravel_index(peak, shape), axes)


def _start(surface: Singles, index: tuple[np.intp, ...], axes: tuple[Floats, ...]) -> Floats:
    """Return the top of a parabola through a sample and its neighbours on each axis, with γ = 0."""
    out = np.zeros((1, len(axes) + 1))
    for i, axis in enumerate(axes):
        along = len(axes) - 1 - i
        at = int(index[along])
        out[0, i] = axis[at]
        if 0 < at < len(axis) - 1:
            line = surface[(*index[:along], slice(at - 1, at + 2), *index[along + 1 :])]
            before, here, after = (value**0.25 for value in line.tolist())
            shift = (after - before) / (2 * (2 * here - before - after) + 1e-300)
            out[0, i] += shift * (axis[at + 1] - axis[at - 1]) / 2
    return out
