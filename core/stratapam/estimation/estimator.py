"""Spectra in, sources and bearings out."""

from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from stratapam.beamforming.protocol import Parts
from stratapam.beamforming.slowness import SlownessSearch
from stratapam.estimation.arrival import Arrival
from stratapam.estimation.bearings import bearings
from stratapam.estimation.diffuse import DiffuseTest
from stratapam.estimation.echoes import marked, unheard
from stratapam.estimation.far import FarSearch
from stratapam.estimation.finder import Finder, faintest
from stratapam.estimation.fit import Fitter
from stratapam.estimation.leakage import TimeWindow
from stratapam.estimation.measure import energies, measure
from stratapam.estimation.model import Data, Model
from stratapam.estimation.residual import residual_ratios
from stratapam.estimation.subarrays import Subarrays
from stratapam.estimation.threshold import thresholds
from stratapam.model.detection import Detection
from stratapam.model.results import Bearing, Source
from stratapam.model.types import Floats, Mask, Phasors
from stratapam.propagation.convection import STILL
from stratapam.propagation.protocol import Propagation
from stratapam.spectra.ambient import AmbientNoise
from stratapam.spectra.noise import NoiseModel, bin_power

# A wavefront is trusted to this many times less energy than the faintest source has: to -30 dB by
# default. Any less, and a faint source would pass for a flaw of a strong one.
_MARGIN = 25
# Maréchal's criterion: a focus is sound while its Strehl ratio, the coherence, is at least this.
_MARECHAL = 0.8
# A dense array that resolves fewer beams than this needs `DiffuseTest`. With 38 the ambient model
# alone kept false alarms under 1 %, and with 16 it did not.
_FEW_BEAMS = 36
POOR_FIT = (
    f"a source's wavefront fits the model poorly (coherence under {_MARECHAL}), so it is a cloud "
    "or is distorted, and its position is less sure: check the sound speed, the elements' "
    "positions, order and polarity, and any wall in the way, or use a lower band"
)
UNPLACED = (
    "a tone fills the band but fits no source, so its level is not known: check the elements' "
    "order and polarity, the sound speed, and whether the tone is electrical"
)


class Estimate(NamedTuple):
    """What one window holds. See `Pam`; `received` is in the units of the spectra, squared."""

    sources: list[Source]
    received: float
    shares: tuple[float, ...] = ()
    warnings: tuple[str, ...] = ()
    bearings: tuple[Bearing, ...] = ()


class Estimator:
    """Finds the sources in one mapper's windows. Several threads may use it at once.

    Args:
        snapshots: How many a window has, and `duration` their length in seconds.
        ambiguous: The array has grating lobes.
        speed_uncertainty: The standard deviation of a relative error in all sound speeds.
        flow: The wind or current at the array, along x and y.
    """

    def __init__(
        self, parts: Parts, detection: Detection, *, snapshots: int, duration: float,
        ambiguous: bool, speed_uncertainty: float, flow: Floats = STILL,
    ) -> None:  # fmt: skip
        propagation, frequencies = parts.propagation, parts.propagation.frequencies
        self._parts, self._detection = parts, detection
        self._duration, self._speed_uncertainty = duration, speed_uncertainty
        cells = snapshots * len(frequencies)
        wavelengths = propagation.wavelength * frequencies[-1] / frequencies
        self._ambient = AmbientNoise(propagation.elements, wavelengths)
        self._subarrays = Subarrays(propagation.elements, float(np.median(wavelengths)), cells)
        self._directions = parts.search if isinstance(parts.search, SlownessSearch) else None
        far = None if self._directions else FarSearch(propagation, flow)
        typical = self._ambient.typical
        small = typical > 1.1 and len(propagation.elements) / typical < _FEW_BEAMS
        needed = small or self._directions
        self._diffuse = DiffuseTest(propagation.elements, wavelengths) if needed else None
        self._finder = Finder(
            propagation=propagation, search=parts.search, far=far,
            detection=detection, ambiguous=ambiguous,
        )  # fmt: skip
        self._thresholds = lru_cache(64)(
            partial(thresholds, detection.false_alarm, resels=parts.search.resels)
        )

    def __call__(
        self, spectra: Phasors, live: Mask, window: Floats, correlation: tuple[float, float],
        unit_db: float,
    ) -> Estimate:  # fmt: skip
        """Return what `spectra` hold. A level is `unit_db` more than that of the spectra."""
        parts, noise = self._parts, NoiseModel.estimate(spectra)
        data = Data(
            spectra=noise.whiten(spectra), live=live, noise=noise, correlation=correlation,
            window=TimeWindow(window, self._duration), ambient=self._ambient,
            subarrays=self._subarrays, exactness=faintest(self._detection) / _MARGIN,
            fitter=Fitter(parts.propagation.elements, live),
        )  # fmt: skip
        limits = self._thresholds(spectra[..., 0].size, correlation)
        model = self._finder(data, limits)
        total = float(np.vdot(spectra, spectra).real) / len(spectra)
        order = [] if model is None else np.argsort(-model.fit.strengths).tolist()
        if model is None or not (order := self._not_ambient(model, order, limits.final)):
            return Estimate([], total / data.fitter.count, (), (UNPLACED,) * _tonal(spectra))
        fit, strengths = model.fit, model.fit.strengths.tolist()
        near = [k for k in order if not (fit.arrivals[k].far or self._directions)]
        positions = fit.parameters[near, :-1]
        if parts.refine is not None and near:
            positions = parts.refine(positions, fit.peak_curvature[near], spectra, live)
        least = 10 ** (-self._detection.dynamic_range_db / 10)
        chosen = [k for k in near if strengths[k] >= least * strengths[near[0]]]
        chosen = chosen[: self._detection.max_sources]
        energy = energies(model)
        sources = measure(
            model, chosen, positions[: len(chosen)], energy, propagation=parts.propagation,
            bounds=parts.search.bounds, speed_uncertainty=self._speed_uncertainty, unit_db=unit_db,
        )  # fmt: skip
        doubts = unheard(model, chosen)
        sources, chosen = marked(model, chosen, sources)
        far = [k for k in order if k not in near and strengths[k] >= least * max(strengths)]
        found = bearings(
            model, far, energy, self._directions, speed_uncertainty=self._speed_uncertainty,
            unit_db=unit_db,
        )[: self._detection.max_sources]  # fmt: skip
        sums = np.maximum(energy.sum(axis=1), 0).tolist()
        total = max(total - sum(sums) + sum(sums[k] for k in near), 1e-9 * total)
        poor = any(source.coherence < _MARECHAL for source in sources)
        shares = tuple(sums[k] / total for k in chosen)
        return Estimate(
            sources, total / data.fitter.count, shares, (POOR_FIT,) * poor + doubts, (*found,)
        )

    def _not_ambient(self, model: Model, arrivals: list[int], threshold: float) -> list[int]:
        """Return those of `arrivals` that are not ambient sound on a small array."""
        # The test takes wavefronts as exact, so a source too strong for such sound is spared it.
        # Arrivals that between them take up all of it get under N/2 from each cell.
        fullest = model.data.fitter.count / 2 * model.fit.residual_energy.size
        plain = np.inf if self._directions else 2 * self._ambient.typical * threshold + fullest
        doubtful = [k for k in arrivals if model.fit.likelihood_ratio[k] < plain]
        if self._diffuse is None or not doubtful:
            return arrivals
        passing = self._diffuse.passing(model, threshold)
        return [k for k in arrivals if k in passing or k not in doubtful]


def _tonal(spectra: Phasors) -> bool:
    """Say whether one bin has five times the rest's power, as noise on 8 channels never has."""
    power = bin_power(spectra).tolist()
    return len(power) > 2 and spectra.shape[2] >= 8 and 6 * max(power) > 5 * sum(power)


def compile_ahead(propagation: Propagation) -> None:
    """Compile now, and not on the first window."""
    live = np.ones(len(propagation.elements), bool)
    silence = np.zeros((1, len(propagation.frequencies), len(live)), np.complex64)
    middle = Arrival(propagation, np.append(propagation.bounds.mean(axis=0), 0))
    fit = Fitter(propagation.elements, live)([middle], silence, steps=0)
    labels, room = np.zeros(len(live), np.int64), (np.empty(1, complex), silence[0, 0].copy())
    residual_ratios(
        fit.steering, fit.shading, fit.amplitudes, silence, labels, 1.0, *room, np.empty((3, 1))
    )
