"""Spectra in, sources and bearings out."""

import math
from dataclasses import replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from stratapam.beamforming.delay_and_sum.tabled import TabledSum
from stratapam.beamforming.protocol import Parts
from stratapam.estimation import aberration, bearing_errors
from stratapam.estimation.arrival import Arrival
from stratapam.estimation.bearings import bearings
from stratapam.estimation.cloud import Cloud
from stratapam.estimation.crowds import crowds, merged
from stratapam.estimation.deadline import Deadline
from stratapam.estimation.diffuse import DiffuseTest
from stratapam.estimation.far import FarSearch
from stratapam.estimation.finder import Finder, exactness
from stratapam.estimation.fit import Fitter
from stratapam.estimation.linear import ridge_path
from stratapam.estimation.measure import cloud_energy, energies, measure, measure_cloud
from stratapam.estimation.model import Data, Model
from stratapam.estimation.peeling import peel
from stratapam.estimation.ranking import Entry, bounded, ranked
from stratapam.estimation.residual import residual_ratios
from stratapam.estimation.subarrays import Subarrays
from stratapam.estimation.threshold import thresholds
from stratapam.estimation.time_window import TimeWindow
from stratapam.model.detection import Detection
from stratapam.model.results import Bearing, Source
from stratapam.model.types import Floats, Mask, Phasors
from stratapam.propagation.convection import STILL
from stratapam.propagation.far_field import FarField
from stratapam.propagation.protocol import Propagation
from stratapam.spectra.ambient import AmbientNoise
from stratapam.spectra.noise import NoiseModel, bin_power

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
CUT_SHORT = (
    "the search for sources was cut short to keep up, so weak ones may be missing and positions "
    "are less sure; levels and doses hold: give it more time (live, max_lag), or a smaller grid"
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
        self._least = 10 ** (-detection.dynamic_range_db / 10)
        cells = snapshots * len(frequencies)
        wavelengths = propagation.wavelength * frequencies[-1] / frequencies
        self._ambient = AmbientNoise(propagation.elements, wavelengths)
        self._subarrays = Subarrays(propagation.elements, float(np.median(wavelengths)), cells)
        typical = self._ambient.typical
        small = typical > 1.1 and len(propagation.elements) / typical < _FEW_BEAMS
        self._diffuse = DiffuseTest(propagation.elements, wavelengths) if small else None
        self._finder = Finder(
            propagation=propagation, search=parts.search, far=FarSearch(propagation, flow),
            detection=detection, ambiguous=ambiguous,
        )  # fmt: skip
        self._thresholds = lru_cache(64)(
            partial(thresholds, detection.false_alarm, resels=parts.search.resels)
        )

    def __call__(
        self, spectra: Phasors, live: Mask, window: Floats, correlation: tuple[float, float],
        unit_db: float, deadline: float = math.inf,
    ) -> Estimate:  # fmt: skip
        """Return what `spectra` hold. A level is `unit_db` more than that of the spectra.

        After `deadline`, on `time.monotonic`'s clock, only what levels need is done.
        """
        noise = NoiseModel.estimate(spectra)
        data = Data(
            spectra=noise.whiten(spectra), live=live, noise=noise, correlation=correlation,
            window=TimeWindow(window, self._duration), ambient=self._ambient,
            subarrays=self._subarrays, exactness=exactness(self._detection),
            fitter=Fitter(self._parts.propagation.elements, live), deadline=Deadline(deadline),
        )  # fmt: skip
        limits = self._thresholds(spectra[..., 0].size, correlation)
        finder = self._finder
        if self._parts.for_window:
            finder = replace(finder, propagation=self._parts.for_window(), dear=True)
        clouds, model = peel(finder, data, limits)
        total = float(np.vdot(spectra, spectra).real) / len(spectra)
        entries, found = [self._cloud_entry(cloud, data, unit_db) for cloud in clouds], []
        order = [] if model is None else model.fit.strongest_first
        if model is not None and (order := self._not_ambient(model, order, limits.final)):
            energy = energies(model)
            near = [k for k in order if not model.fit.arrivals[k].far]
            entries += self._point_entries(model, near, energy, spectra, unit_db)
            strengths = model.fit.strengths.tolist()
            least = self._least * max(*strengths, *(entry.strength for entry in entries), 0)
            found = bearings(
                model, [k for k in order if k not in near and strengths[k] >= least], energy,
                speed_uncertainty=self._speed_uncertainty, unit_db=unit_db,
            )[: self._detection.max_sources]  # fmt: skip
            sums = np.maximum(energy.sum(axis=1), 0).tolist()
            total = max(total - sum(sums) + sum(sums[k] for k in near), 1e-9 * total)
        elif not clouds:
            return Estimate([], total / data.fitter.count, (), (UNPLACED,) * tonal(spectra))
        entries = bounded(entries, total)
        entries, doubts = ranked(
            entries, model, self._least, self._detection.max_sources, data=data,
            propagation=finder.propagation,
        )  # fmt: skip
        poor = any(entry.strehl < _MARECHAL for entry in entries)
        return Estimate(
            [entry.source for entry in entries], total / data.fitter.count,
            tuple(entry.energy / total for entry in entries),
            (POOR_FIT,) * poor + doubts + (CUT_SHORT,) * data.deadline.cut, (*found,),
        )  # fmt: skip

    def _cloud_entry(self, cloud: Cloud, data: Data, unit_db: float) -> Entry:
        source = measure_cloud(
            cloud, data, bounds=self._parts.search.bounds,
            speed_uncertainty=self._speed_uncertainty, unit_db=unit_db,
        )  # fmt: skip
        energy = max(float(cloud_energy(cloud, data).sum()), 0)
        return Entry(source, cloud.strength, energy, cloud.strehl, None)

    def _point_entries(
        self, model: Model, near: list[int], energy: Floats, spectra: Phasors, unit_db: float
    ) -> list[Entry]:
        """Describe the arrivals in the map, with each crowd of them as one."""
        fit, parts = model.fit, self._parts
        if not near:
            return []
        positions = fit.parameters[near, :-1]
        if parts.refine is not None:
            positions = parts.refine(positions, fit.peak_curvature[near], spectra, model.data.live)
        sources = measure(
            model, near, positions, energy, bounds=parts.search.bounds,
            speed_uncertainty=self._speed_uncertainty, unit_db=unit_db,
        )  # fmt: skip
        sums = np.maximum(energy.sum(axis=1), 0)
        entries = {
            k: Entry(source, float(fit.strengths[k]), float(sums[k]), source.coherence, k)
            for k, source in zip(near, sources, strict=True)
        }
        for crowd in crowds(model, near):
            source = merged([entries.pop(k).source for k in crowd])
            strength, total = float(fit.strengths[crowd].sum()), float(sums[crowd].sum())
            entries[crowd[0]] = Entry(source, strength, total, source.coherence, crowd[0])
        return list(entries.values())

    def _not_ambient(self, model: Model, arrivals: list[int], threshold: float) -> list[int]:
        """Return those of `arrivals` that are not ambient sound on a small array."""
        # The test takes wavefronts as exact, so a source too strong for such sound is spared it.
        # Arrivals that between them take up all of it get under N/2 from each cell.
        fullest = model.data.fitter.count / 2 * model.fit.residual_energy.size
        plain = 2 * self._ambient.typical * threshold + fullest
        doubtful = [k for k in arrivals if model.fit.likelihood_ratio[k] < plain]
        if self._diffuse is None or not doubtful:
            return arrivals
        vectors = [one.steering[:1] for one in model.fit.arrivals]
        passing = self._diffuse.passing(vectors, model.data.spectra, model.data.live, threshold)
        return [k for k in arrivals if k in passing or k not in doubtful]


def tonal(spectra: Phasors) -> bool:
    """Say whether one bin has five times the rest's power, as noise on 8 channels never has."""
    power = bin_power(spectra).tolist() if spectra.shape[2] >= 8 else []
    return len(power) > 2 and 6 * max(power) > 5 * sum(power)


def compile_ahead(propagation: Propagation) -> None:
    """Compile now, and not on the first window."""
    live = np.ones(len(propagation.elements), bool)
    silence = np.zeros((1, len(propagation.frequencies), len(live)), np.complex64)
    middle = Arrival(propagation, np.append(propagation.bounds.mean(axis=0), 0))
    fit = Fitter(propagation.elements, live)([middle], silence, steps=0)
    propagation.travel_time(middle.position)
    FarField(propagation).travel_time(np.zeros(len(middle.position)))
    labels, room = np.zeros(len(live), np.int64), (np.empty(1, complex), silence[0, 0].copy())
    residual_ratios(
        fit.steering, fit.shading, fit.amplitudes, silence, labels, 1.0, *room, np.empty((3, 1))
    )
    aberration.compile_ahead()
    bearing_errors.compile_ahead(fit)
    one = np.ones(1)
    ridge_path(np.ones((1, 1, 1)), one, one)
    TimeWindow(one, 1.0).mean(one, one, 1.0)
    TabledSum(one[None], one[None], one).power(silence[:, :1, :1], one)
