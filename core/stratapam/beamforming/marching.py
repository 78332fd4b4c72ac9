"""The map and the search of the `heterogeneous` method, by marching the data into the medium."""

import math
from functools import lru_cache, partial, reduce
from operator import iadd

import numpy as np

from stratapam.beamforming.protocol import KEPT_MASKS, MemoryCheck, Parts, Pending
from stratapam.kernels import workers
from stratapam.model.problem import Problem
from stratapam.model.types import Floats, Mask, Phasors, Singles
from stratapam.propagation.ambiguity import Curvature
from stratapam.propagation.interpolation import TAPS, Resampler
from stratapam.propagation.split_step.green import BinGroup
from stratapam.propagation.split_step.planning import SplitStepBuilder
from stratapam.propagation.stratified import Stratified

# The search's steps across and along, in wavelengths. A wave within ±70° loses 2 dB no sooner.
_SEARCH_STEPS = (1 / 3, 3 / 4)
# Pixels that the array hardly hears are divided by this share of their plane's brightest at least.
_DARKEST = 0.01


def build(rays: Stratified, curvature: Curvature, check: MemoryCheck) -> Parts:
    """Return the method's parts. `rays` are those of the medium's mean profile."""
    problem, march = rays.problem, SplitStepBuilder(rays)
    samplings = [sampling for _, sampling in march.groups]
    points = sum(map(len, problem.axes)) + sum(samplings[-1].output_shape)
    # The normalisation and calibration of each mask, and the interpolation weights.
    own = 4 * KEPT_MASKS * (2 * sum(sampling.pixels for sampling in samplings) + problem.pixels)
    own += 16 * TAPS * points * len(samplings)
    check(march.nbytes + own + (12 + 4 * len(samplings)) * problem.pixels)
    propagation = march.build()
    beamformer = MarchingBeamformer(problem, propagation.groups)
    search = MarchingSearch(problem, propagation.groups, curvature.resels())
    for_window = None if march.tabled else propagation.for_window
    return Parts(propagation, beamformer, search, propagation.nbytes + own, for_window=for_window)


class MarchingBeamformer:
    """A `Beamformer` over a `SplitStep` propagation's groups of bins."""

    def __init__(self, problem: Problem, groups: list[BinGroup]) -> None:
        self._focus, self._taper = _Focus(groups, problem.axes), problem.taper.astype(np.float32)
        self._factors = lru_cache(KEPT_MASKS)(partial(_map_factors, self._focus, self._taper))

    def image(self, spectra: Phasors, live: Mask, factor: float) -> Pending:
        """Start the normalised map, times `factor`."""
        tapered, norms = spectra * self._taper, self._factors(live.tobytes())[0]
        return workers.begin(partial(self._focus, tapered, norms, factor))

    def calibration(self, live: Mask) -> Singles:
        """Return what turns the map into a source's mean square pressure at 1 m."""
        return self._factors(live.tobytes())[1]


class MarchingSearch:
    """A `SearchSpace` over a `SplitStep` propagation's groups of bins."""

    def __init__(self, problem: Problem, groups: list[BinGroup], resels: Floats) -> None:
        across, along = (step * groups[-1].sampling.wavelength for step in _SEARCH_STEPS)
        steps = [across] * (len(problem.axes) - 1) + [along]
        self.bounds, self.resels = problem.extent, resels
        self.axes = tuple(
            np.linspace(first, last, math.ceil((last - first) / step) + 1)
            for first, last, step in zip(*self.bounds, steps, strict=True)
        )
        self._focus = _Focus(groups, self.axes)
        self._norms = lru_cache(KEPT_MASKS)(partial(_search_factors, groups))

    def scan(self, spectra: Phasors, live: Mask) -> Singles:
        """Return the energy that a source explains, on `axes`."""
        return self._focus(spectra, self._norms(live.tobytes()), 1.0)


class _Focus:
    """Sums the groups' focused power on `axes`, each scaled on its own grid beforehand."""

    def __init__(self, groups: list[BinGroup], axes: tuple[Floats, ...]) -> None:
        self.groups = groups
        self.resamplers = [Resampler([a.points for a in g.sampling.output], axes) for g in groups]

    def __call__(self, spectra: Phasors, norms: list[Singles], factor: float) -> Singles:
        parts: dict[int, Singles] = {}

        def work(start: int, _: int) -> None:
            # The highest bins take longest, so they go first.
            group, resample = self.groups[-1 - start], self.resamplers[-1 - start]
            power = group.waves.power(spectra[:, group.bins])
            power *= norms[-1 - start]
            power *= factor
            parts[start] = resample(power)

        workers.share(work, len(self.groups), len(self.groups))
        total: Singles = reduce(iadd, (parts[start] for start in sorted(parts)))
        return total


def _map_factors(focus: _Focus, taper: Singles, mask: bytes) -> tuple[list[Singles], Singles]:
    """Return 1 / (Σ w |g|² Σ w) on each group's grid, and the calibration."""
    weights = taper * np.frombuffer(mask, np.bool_)
    # With no weight left the map is zero whatever it is divided by.
    weights = weights if weights.any() else np.ones_like(weights)
    norms, response = [], np.zeros((), np.float32)
    for group, resample in zip(focus.groups, focus.resamplers, strict=True):
        energy = _floored(group.waves.illumination(weights))
        share = (group.bins.stop - group.bins.start) / focus.groups[-1].bins.stop
        response = response + resample(share * energy * group.levels.on_output_grid(weights))
        norms.append(np.reciprocal(energy * weights.sum()))
    calibration = weights.sum() / _floored(response, _DARKEST**4)
    calibration.flags.writeable = False
    return norms, calibration


def _search_factors(groups: list[BinGroup], mask: bytes) -> list[Singles]:
    live = np.frombuffer(mask, np.bool_).astype(np.float32)
    return [np.reciprocal(_floored(group.waves.illumination(live))) for group in groups]


def _floored(values: Singles, share: float = _DARKEST) -> Singles:
    brightest = values.max(axis=tuple(range(1, values.ndim)), keepdims=True)
    return np.asarray(np.maximum(values, np.maximum(share * brightest, 1e-30)))
