"""Window in, result out: the same for a live stream and for a file."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

import stratapam as sp
from stratapam.monitoring import Monitor
from stratapam_service.config import (
    DEFAULT_LIMITS,
    ConfigError,
    Limits,
    Medium,
    StreamConfig,
    within,
)
from stratapam_service.ingest.windower import Window
from stratapam_service.pipeline.mappers import Mappers, MapperSet, WindowSpec
from stratapam_service.pipeline.result import Result


class Maps(NamedTuple):
    """A window's map for each band, and the medium that all of them were made with."""

    pams: Mapping[str, sp.Pam]
    medium: Medium


class Processor:
    """Maps one stream's windows, and follows its sources and regions through them.

    `map` depends on no earlier window, so it can run anywhere; `observe` needs them in order.
    Both are for one thread, while `switch` may run on another.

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
        if config.array is not None:
            with within("array"):
                array = config.array.build()
        if array is None:
            raise ConfigError("array: missing; give elements and pitch, or positions")
        self.array = array
        self.monitor = Monitor(
            [region.build(name) for name, region in config.regions.items()],
            reference_pressure=config.map.reference_pressure,
            array=array,
        )
        with within("medium"):
            self.mapper_set = MapperSet(config, limits, array, config.medium.build())
        #: The kind of window last mapped or prepared for, and its mappers.
        self.current: tuple[WindowSpec, Mappers] | None = None
        self._config, self._limits = config, limits
        self._observed_until = 0.0
        #: Whether levels are in true pascals. A sender's `scale` shows only once it is mapped.
        self.calibrated = array.calibrated or (config.raw is not None and config.raw.scale != 1)

    @property
    def medium(self) -> Medium:
        """The medium in use, as it was given."""
        return self.mapper_set.medium

    def prepare(self, spec: WindowSpec) -> Mappers:
        """Build the mappers for `spec` ahead of its first window."""
        self.current = spec, self.mapper_set.get(spec)
        return self.current[1]

    def switch(self, medium: Medium) -> None:
        """Build tables for `medium`, then use them from the next window on.

        Mapping goes on meanwhile. If the medium is refused, the old one stays.
        """
        fresh = MapperSet(self._config, self._limits, self.array, medium)
        current = self.current
        if current is None:
            fresh.warm_up()
        else:
            self.current = current[0], fresh.get(current[0])
        self.mapper_set = fresh

    def map(self, window: Window) -> Maps:
        """Map every band, building tables first if this is a new kind of window."""
        mapper_set, spec = self.mapper_set, WindowSpec.of(window)
        mappers = mapper_set.get(spec)
        self.current = spec, mappers
        block = window.block
        if not (block.dtype.isnative and block.flags.aligned):
            block = np.array(block, block.dtype.newbyteorder("="))
        pams = {
            name: mapper.map(block, window.scale, bits=window.bits)
            for name, mapper in mappers.items()
        }
        return Maps(pams, mapper_set.medium)

    def observe(self, window: Window, maps: Maps, *, spectrum: bool = True) -> Result:
        """Update tracks and doses. Signal since the last observed window counts as missed.

        Without `spectrum`, only the length of the window's block is used.
        """
        self.calibrated = all(pam.calibrated for pam in maps.pams.values())
        missed = window.signal - self._observed_until
        observation = self.monitor.update(
            maps.pams,
            # So that a recording's tracks get the same ids at whatever pace it is played.
            start=window.start - window.outage,
            duration=window.duration,
            missed=missed if missed * window.sample_rate > 0.5 else 0.0,
            block=window.block if spectrum else None,
            scale=window.scale,
            sample_rate=window.sample_rate,
            carrier=window.carrier,
            bits=window.bits,
        )
        self._observed_until = window.signal + window.duration
        return Result(
            window=window.number,
            seq=window.seq,
            sample=window.sample,
            time_ns=window.time_ns,
            medium=maps.medium,
            pams=maps.pams,
            observation=observation,
            arrived=window.arrived,
        )

    def process(self, window: Window) -> Result:
        """Map `window` and observe it."""
        return self.observe(window, self.map(window))
