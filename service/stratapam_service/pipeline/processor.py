"""Window in, result out: the same for a live stream and for a file."""

import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

import stratapam as sp
from stratapam.mapper import run_bands
from stratapam.monitoring import Monitor, Observation, Region
from stratapam_service.config import (
    DEFAULT_LIMITS,
    ConfigError,
    Limits,
    Medium,
    StreamConfig,
    within,
)
from stratapam_service.ingest.windower import Window
from stratapam_service.pipeline import faults, suitability
from stratapam_service.pipeline.alarms import Alarms
from stratapam_service.pipeline.checkpoint import Checkpoint, Position
from stratapam_service.pipeline.faults import Fault
from stratapam_service.pipeline.mappers import Mappers, MapperSet, WindowSpec
from stratapam_service.pipeline.result import WindowResult, iso_time
from stratapam_service.pipeline.stored_calibration import StoredCalibration, read_calibration
from stratapam_service.pipeline.time_limits import TimeLimit


class Maps(NamedTuple):
    """A window's map for each band, and the medium and calibration that all were made with."""

    pams: Mapping[str, sp.Pam]
    medium: Medium
    calibration: StoredCalibration | None = None


class Processor:
    """Maps one stream's windows, and follows its sources and regions through them.

    `map` depends on no earlier window, so it can run anywhere; `observe` needs them in order.
    Both are for one thread, while any change may come from another.

    Args:
        array: The geometry from a recording, used if the configuration has none.
    """

    def __init__(
        self,
        config: StreamConfig,
        limits: Limits = DEFAULT_LIMITS,
        *,
        array: sp.Array | None = None,
    ) -> None:
        if config.placed_array is not None:
            with within("array"):
                array = config.medium.placed(config.placed_array.build())
        if array is None:
            raise ConfigError("array: missing; give elements and pitch, or positions")
        self.array = array
        self.configured_regions = tuple(one.build(name) for name, one in config.regions.items())
        self.alarms = Alarms()
        self.monitor = Monitor(
            self.configured_regions,
            reference_pressure=config.map.reference_pressure,
            array=array,
        )
        #: What was assumed or left out in reading the config's profile.
        self.profile_notes: list[str] = []
        with within("medium"):
            medium = config.medium.build(self.profile_notes)
        with within("calibration.file"):
            file = config.calibration.file
            self.configured_calibration = read_calibration(file) if file else None
            self.mapper_set = MapperSet(config, limits, array, medium, self.configured_calibration)
        #: The kind of window last mapped or prepared for, and its mappers.
        self.current: tuple[WindowSpec, Mappers] | None = None
        self._config, self._limits = config, limits
        self.configured_medium = self.medium
        #: Why the medium in use may be a mistake, and the same for the regions.
        self.medium_faults = tuple(suitability.of_medium(config, self.medium, self.medium))
        self.region_faults = tuple(suitability.of_regions(config, self.configured_regions))
        self._observed_until = 0.0
        self._time_limits = WeakKeyDictionary[sp.Mapper, TimeLimit]()
        #: Whether levels are in true pascals. A sender's `scale` shows only once it is mapped.
        self.calibrated = array.calibrated or (config.raw is not None and config.raw.scale != 1)
        # Held while a window is observed, so that a checkpoint has all of it or none.
        self._lock = threading.Lock()
        self._position: Position | None = None
        self._resumed_from: Position | None = None

    @property
    def medium(self) -> Medium:
        """The medium in use, as it was given."""
        return self.mapper_set.medium

    @property
    def calibration(self) -> StoredCalibration | None:
        """The calibration of the sound speed and the array that is in use."""
        return self.mapper_set.calibration

    def prepare(self, spec: WindowSpec) -> Mappers:
        """Build the mappers for `spec` ahead of its first window."""
        self.current = spec, self.mapper_set.get(spec)
        return self.current[1]

    def switch(self, medium: Medium) -> None:
        """Build tables for `medium`, then use them from the next window on.

        Mapping goes on meanwhile. If the medium is refused, the old one stays.
        """
        fresh, current = self._built(medium, self.calibration)
        found = tuple(suitability.of_medium(self._config, medium, self.configured_medium))
        self.current = current or self.current
        self.mapper_set, self.medium_faults = fresh, found

    def recalibrate(self, calibration: StoredCalibration | None) -> None:
        """Build tables for `calibration`, or for none, and use them from the next window on."""
        fresh, current = self._built(self.medium, calibration)
        self.current, self.mapper_set = current or self.current, fresh

    def trial(self, medium: Medium) -> MapperSet:
        """Build tables for `medium` without using them. Raises InputError if it is refused."""
        return self._built(medium, self.calibration)[0]

    def _built(
        self, medium: Medium, calibration: StoredCalibration | None
    ) -> tuple[MapperSet, tuple[WindowSpec, Mappers] | None]:
        fresh = MapperSet(self._config, self._limits, self.array, medium, calibration)
        current = self.current
        if current is None:
            fresh.warm_up()
        return fresh, current and (current[0], fresh.get(current[0]))

    def set_regions(self, regions: Sequence[Region]) -> None:
        """Watch these regions from the next window on, or raise InputError and change nothing."""
        config, current = self._config, self.current
        bands = list(current[1]) if current else config.band_names
        for region in regions:
            grid = config.map.grid()
            x, y, z = grid.x, grid.y, grid.z
            if region.band not in (None, *bands):
                raise sp.InputError(f"band: got {region.band!r:.130}; give one of {bands}")
            region.pixels(np.array(x), None if y is None else np.array(y), np.array(z))
        with self._lock:
            self.monitor.set_regions(regions)
            self.region_faults = tuple(suitability.of_regions(config, regions))

    def arming(self) -> list[tuple[Region, str | None]]:
        """Return each region, and why it is not armed."""
        return [(region, self.monitor.unarmed_reason(region)) for region in self.monitor.regions]

    def reset(self) -> None:
        """Clear the doses, the cumulative maps and the spectrum."""
        with self._lock:
            self.monitor.reset()
            self._resumed_from = None

    def checkpoint(self) -> Checkpoint:
        """Return the running state, as it is between two windows."""
        with self._lock:
            regions = self.monitor.regions
            return Checkpoint(
                regions=None if regions == self.configured_regions else regions,
                totals=self.monitor.totals(),
                position=self._position or self._resumed_from,
                last_source=self.monitor.last_id,
                alarms=tuple(self.alarms.listed()),
                last_alarm=self.alarms.last_id,
            )

    def restore(self, saved: Checkpoint) -> None:
        """Go on from `saved`, before the first window. Its regions are for `set_regions`."""
        with self._lock:
            self.monitor.restore(saved.totals, last_id=saved.last_source)
            self.alarms.restore(saved.alarms, saved.last_alarm)
            self._resumed_from = saved.position

    def map(self, window: Window, hurry: bool = False, defer: bool = False) -> Maps:
        """Map every band, building tables first if this is a new kind of window.

        In a `hurry`, each band has its `TimeLimit`. `defer` is as for `Mapper.map`.
        """
        mapper_set, spec = self.mapper_set, WindowSpec.of(window)
        mappers = mapper_set.get(spec)
        self.current = spec, mappers
        block = window.block
        if not (block.dtype.isnative and block.flags.aligned):
            block = np.array(block, block.dtype.newbyteorder("="))
        least = max(self._config.max_lag, window.duration) / len(mappers)

        def within_limit(mapper: sp.Mapper, finish: Callable[..., sp.Pam]) -> sp.Pam:
            return self._time_limits.setdefault(mapper, TimeLimit(least)).run(finish, hurry=hurry)

        pams = run_bands(mappers, block, window.scale, window.bits, within_limit, defer)
        return Maps(pams, mapper_set.medium, mapper_set.calibration)

    def observe(self, window: Window, maps: Maps, *, spectrum: bool = True) -> WindowResult:
        """Update tracks and doses. Signal since the last observed window counts as missed.

        Without `spectrum`, only the length of the window's block is used.
        """
        self.calibrated = all(pam.calibrated for pam in maps.pams.values())
        position = Position.after(window, time.time() - (time.monotonic() - window.arrived))
        with self._lock:
            missed = self._missed(window, position)
            observation = self.monitor.update(
                maps.pams,
                # So that a recording's tracks get the same ids at whatever pace it is played.
                start=window.start - window.outage,
                duration=window.duration,
                missed=missed,
                block=window.block if spectrum else None,
                scale=window.scale,
                sample_rate=window.sample_rate,
                carrier=window.carrier,
                bits=window.bits,
                defer=True,
            )
            found = tuple(dict.fromkeys(self._faults(window, maps, observation, missed)))
            when = iso_time(window.time_ns) if observation.flag else ""
            self.alarms.update(observation.regions, window.number, when, time.monotonic())
            self._observed_until = window.signal + window.duration
            self._position, self._resumed_from = position, None
        return WindowResult(
            window=window.number,
            seq=window.seq,
            sample=window.sample,
            time_ns=window.time_ns,
            medium=maps.medium,
            calibration=maps.calibration,
            pams=maps.pams,
            observation=observation,
            arrived=window.arrived,
            faults=found,
        )

    def process(self, window: Window, hurry: bool = False, idle: bool = False) -> WindowResult:
        """Map `window` and observe it.

        A result needs its maps only for regions. Without any, an `idle` stream leaves them to
        `Monitor.catch_up`. That takes longer in all, since they no longer overlap the sources' fit.
        """
        return self.observe(window, self.map(window, hurry, idle and not self.monitor.regions))

    def _missed(self, window: Window, position: Position) -> float:
        """Return the seconds of signal since the last observed window, which a crash may end."""
        missed = window.signal - self._observed_until
        if self._resumed_from is not None:
            missed = max(missed, self._resumed_from.signal_until(position) - window.duration)
        return missed if missed * window.sample_rate > 0.5 else 0.0

    def _faults(
        self, window: Window, maps: Maps, observation: Observation, missed: float
    ) -> Iterator[Fault]:
        # A hop longer than the window leaves gaps on purpose.
        intended = max((self._config.window.hop or 0) - window.samples, 0)
        if missed * window.sample_rate > intended + 0.5:
            where = "during a crash" if self._resumed_from else "between windows"
            yield Fault("missed", f"{missed:.3g} s of signal went unwatched {where}")
        yield from faults.of_maps(maps.pams)
        yield from faults.of_readings(self.monitor.regions, observation.regions)
        yield from self.region_faults + self.medium_faults
