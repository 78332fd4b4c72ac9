"""Spectra in, bearings out."""

import math
from functools import lru_cache, partial

import numpy as np

from stratapam.beamforming.protocol import KEPT_MASKS
from stratapam.beamforming.slowness import SlownessSearch
from stratapam.estimation import bearings
from stratapam.estimation.aberration import MEMORIES
from stratapam.estimation.arrival import Arrival
from stratapam.estimation.bearings import Coordinates
from stratapam.estimation.crowds import chains
from stratapam.estimation.deadline import Deadline
from stratapam.estimation.diffuse import DiffuseTest
from stratapam.estimation.estimator import CUT_SHORT, UNPLACED, Estimate, tonal
from stratapam.estimation.finder import exactness
from stratapam.estimation.measure import decibels, power_ratio_db
from stratapam.estimation.plane_waves.finder import Finder
from stratapam.estimation.plane_waves.fit import NONE, Geometry, arrays_for
from stratapam.estimation.plane_waves.judgement import Surroundings
from stratapam.estimation.plane_waves.lobes import TABLE, fit_lobes
from stratapam.estimation.plane_waves.measure import FIGURES, measure_waves
from stratapam.estimation.plane_waves.model import Data, Model, Sensors, Wave
from stratapam.estimation.smoothing import Smoother
from stratapam.estimation.subarrays import Subarrays
from stratapam.estimation.threshold import thresholds
from stratapam.estimation.time_window import TimeWindow
from stratapam.estimation.uncertainty import from_delays
from stratapam.model.detection import Detection
from stratapam.model.results import Bearing
from stratapam.model.types import Floats, Mask, Phasors, Singles
from stratapam.spectra.ambient import AmbientNoise
from stratapam.spectra.noise import NoiseModel

_NO_LEAKS = np.empty((0, 0, 0, 0), np.complex64)


class DirectionEstimator:
    """Finds the bearings in one mapper's windows. It is made and called as an `Estimator` is."""

    def __init__(
        self, search: SlownessSearch, detection: Detection, *, snapshots: int, duration: float,
        speed_uncertainty: float,
    ) -> None:  # fmt: skip
        waves, self._search, self._detection = search.sides[0], search, detection
        self._speed_uncertainty, self._exactness = speed_uncertainty, exactness(detection)
        self._least = 10 ** (-detection.dynamic_range_db / 10)
        wavelengths, elements = waves.speed / waves.frequencies, waves.elements
        self._ambient = AmbientNoise(elements, wavelengths)
        cells = snapshots * len(wavelengths)
        self._subarrays = Subarrays(elements, float(np.median(wavelengths)), cells)
        self._diffuse = DiffuseTest(elements, wavelengths)
        self._white = np.ones(len(wavelengths), np.float32)
        self._window = TimeWindow(np.ones(2), duration)
        self._sensors = lru_cache(KEPT_MASKS)(self._describe_sensors)
        self._thresholds = lru_cache(64)(
            partial(thresholds, detection.false_alarm, resels=search.resels)
        )
        self._compile_ahead()

    def __call__(
        self, spectra: Phasors, live: Mask, window: Floats, correlation: tuple[float, float],
        unit_db: float, deadline: float = math.inf,
    ) -> Estimate:  # fmt: skip
        """Return what `spectra` hold."""
        snapshots, bins, _ = spectra.shape
        limits, timing = self._thresholds(snapshots * bins, correlation), self._window
        if timing.weights is not window:  # Without a gate, all windows share it.
            timing = self._window = TimeWindow(window, timing.duration)
        noise, sensors = NoiseModel.estimate(spectra), self._sensors(live.tobytes())
        white = np.ascontiguousarray(noise.whiten(spectra))
        data = Data(
            white, self._white if noise.factors is None else noise.factors, timing,
            (float(correlation[0]), float(correlation[1]), self._exactness, limits.final),
            self._search, sensors, Deadline(deadline),
        )  # fmt: skip
        energy = float(np.vdot(white, white).real)
        total = (energy if white is spectra else float(np.vdot(spectra, spectra).real)) / snapshots
        model = (finder := Finder(data, self._detection, limits)).run(energy)
        chosen = self._not_ambient(model, limits.final) if model else []
        if model is None or not chosen:
            return Estimate([], total / sensors.heard, (), (UNPLACED,) * tonal(spectra))
        figures, alone = self._measured(model)
        found: list[Bearing] = []
        least = self._least * max(model.strengths)
        for k in sorted(chosen, key=model.strengths.__getitem__, reverse=True):
            if model.strengths[k] >= least and len(found) < self._detection.max_sources:
                scan = finder.surface if len(alone) == 1 else None
                found += self._bearing(model, k, figures[k], alone[k], scan, unit_db)
        left = max(total - sum(max(row[0], 0) for row in figures), 1e-9 * total)
        return Estimate([], left / sensors.heard, (), (CUT_SHORT,) * data.deadline.cut, (*found,))

    def _describe_sensors(self, mask: bytes) -> Sensors:
        live, waves, parts = np.frombuffer(mask, bool), self._search.sides[0], self._subarrays
        count, limits = int(live.sum()), np.column_stack([waves.bounds, [-1.0, 1.0]])
        geometry = Geometry(
            waves.constants, waves.offsets, waves.frequencies, live.astype("f"), limits, count
        )
        typical = self._ambient.typical
        near = Surroundings(parts.labels, parts.count, parts.coarse, typical, *self._ambient.tables)
        smoother = Smoother(parts.modes, live.astype(float))
        places = parts.nodes, parts.links, MEMORIES, *smoother.tables
        return Sensors(live, count, typical, tuple(geometry), tuple(near), places)

    def _not_ambient(self, model: Model, threshold: float) -> list[int]:
        vectors = [wave.side.steer(wave[1:3])[:1] for wave in model.waves]
        data = model.data
        return self._diffuse.passing(vectors, data.spectra, data.sensors.live, threshold)

    def _measured(self, model: Model) -> tuple[list[list[float]], Phasors]:
        """Return what `measure_waves` writes."""
        data, count, leaks = model.data, len(model.waves), _NO_LEAKS
        room, shape = np.zeros((count, 5, 2, 2)), (count, *data.spectra.shape)
        for k, wave in enumerate(model.waves):
            if wave.leakage:
                leaks = np.zeros(shape, "F") if leaks is _NO_LEAKS else leaks
                leaks[k], room[k, 2] = wave.leakage.waves, wave.leakage.covariance
            if bent := wave.aberration:
                room[k, 4] = 1
                axes = 1 + bool(wave.side.bounds[1, 1])
                # Too few nodes are left no contrast by a move.
                if bent.measured is not None and len(self._subarrays.centres) >= axes + 3:
                    gradient = _arrival(wave).gradient
                    room[k, 3, :axes, :axes] = from_delays(
                        bent.measured, bent.information, gradient, 0 * bent.delay, self._subarrays
                    )
        boost = np.ones(count)
        if data.deadline.cut:
            # Nothing was fitted to the sound that is left beside a wave, which is still its own.
            for chain in chains([_arrival(wave) for wave in model.waves], data.sensors.live):
                own = sum(model.strengths[k] for k in chain)
                boost[chain] += max(model.misfit[k] for k in chain) / own
        verdict, alone, out = model.verdict, np.empty(shape, "F"), np.empty((count, FIGURES))
        measure_waves(
            data.sensors.geometry, model.arrays, model.responses, leaks, data.spectra, data.colour,
            boost, (model.cost, verdict.noise, model.freedom, verdict.structured, data.settings[1]),
            room, np.zeros((3 * count + 2, 3 * count)), alone, out,
        )  # fmt: skip
        return out.tolist(), alone

    def _bearing(
        self, model: Model, k: int, figures: list[float], alone: Phasors, scan: Singles | None,
        unit_db: float,
    ) -> list[Bearing]:  # fmt: skip
        """Describe wave k, unless its trace speed is not wanted."""
        (energy, coherence, *_), wave, sensors = figures, model.waves[k], model.data.sensors
        side, position, (low, high) = wave.side, wave[1:3], self._search.wanted
        centre = bearings.coordinates(side, position)
        parts = bearings.from_axes(side, position, centre, [figures[5:7], figures[7:]])
        margin = bearings.REACH * math.sqrt(parts[0][2] + parts[1][2])
        if not low - margin <= centre[2] <= high + margin:
            return []
        noise = model.cost / (sensors.heard - len(model.waves))
        surface = self._search.scan(alone, sensors.live) if scan is None else scan
        parts += self._ambiguity(model, centre, figures, alone, surface, noise)
        if self._speed_uncertainty:
            parts.append(
                bearings.from_speed(_arrival(wave), sensors.live, centre, self._speed_uncertainty)
            )
        bearing = bearings.bearing(
            centre, parts, line=not side.bounds[1, 1], coherence=coherence,
            level_db=decibels(energy / sensors.heard) + unit_db,
            snr_db=power_ratio_db(model.strengths[k], noise),
        )  # fmt: skip
        return [bearing]

    def _ambiguity(
        self, model: Model, centre: Coordinates, figures: list[float], alone: Phasors,
        surface: Singles, floor: float,
    ) -> list[Coordinates]:  # fmt: skip
        """Return the squared distance to each lobe that a wave may be from, by its probability.

        `alone` has its leakage in: having been fitted to one lobe, it would count against others.
        """
        search, sensors, table = self._search, model.data.sensors, np.empty(TABLE)
        floor = min(floor, surface.item(surface.argmax()) / 2)
        count, best, _ = fit_lobes(
            search.layout, surface, floor, sensors.geometry, NONE, alone, 2, -1,
            arrays_for(1, alone.shape), table,
        )  # fmt: skip
        if not count:
            return []
        lobes, (in_cells, cells, real) = table[:count].tolist(), figures[2:5]
        noise = max(in_cells, model.verdict.noise, lobes[best][4]) / real
        # Student's law, since the noise is known only from the cells that the wave occupies.
        freedom, least = cells * max(sensors.heard - 2, 1), min(lobe[3] for lobe in lobes)
        nats = [
            freedom * math.log1p((one[3] - least) / (freedom * noise)) + one[5] for one in lobes
        ]
        odds = [math.exp(min(nats) - one) for one in nats]
        return [
            bearings.squares(
                centre, bearings.coordinates(search.sides[int(one[0])], one[1:3]), own / sum(odds)
            )
            for one, own in zip(lobes, odds, strict=True)
        ]

    def _compile_ahead(self) -> None:
        """Run every kernel once, so that no window waits for the compiler."""
        side = self._search.sides[0]
        sensors = self._sensors(np.ones(len(side.elements), bool).tobytes())
        spectra = side.steer((0.0, 0.0))[None, 0]
        data = Data(
            spectra, self._white, self._window, (1.0, 1.0, 1.0, 1.0), self._search, sensors,
            Deadline(),
        )  # fmt: skip
        model = data.model([Wave(side, 0.0, 0.0)]).relaxed
        figures, alone = self._measured(model)
        surface = self._search.scan(spectra, sensors.live)
        self._ambiguity(model, (0.0, 0.0, 0.0), figures[0], alone[0], surface, 0.0)


def _arrival(wave: Wave) -> Arrival:
    return Arrival(wave.side, np.array([wave.first, wave.second, 0.0]))
