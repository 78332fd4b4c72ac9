"""The mappers of one stream in one medium, cached by sample rate, window length and carrier."""

import math
import warnings
from typing import NamedTuple, Self

import stratapam as sp
from stratapam.monitoring import cavitation_bands
from stratapam_service.config import Medium, StreamConfig
from stratapam_service.config.analysis import CAVITATION_BANDS, WindowConfig
from stratapam_service.config.limits import WINDOW_SPECS, Limits
from stratapam_service.ingest.windower import Window
from stratapam_service.pipeline.stored_calibration import StoredCalibration

Mappers = dict[str, sp.Mapper]

_WHOLE = WindowConfig()


class WindowSpec(NamedTuple):
    """The arguments of `Mapper` that may come from frames: the key to a stream's mappers."""

    sample_rate: float
    samples: int
    carrier: float | None = None

    @classmethod
    def of(cls, window: Window) -> Self:
        """Return the window's values of these fields."""
        return cls(*(getattr(window, name) for name in cls._fields))


def configured_spec(config: StreamConfig) -> WindowSpec | None:
    """Return the rate, length and carrier of coming windows, if the configuration settles them."""
    if config.sample_rate is None or not (config.window.samples or config.raw):
        return None
    return WindowSpec(config.sample_rate, config.window_for(config.sample_rate)[0], config.carrier)


def taper_of(config: StreamConfig) -> str:
    """Return the taper. Only cavitation has one by default: a taper can erase a short pulse."""
    return config.window.taper or ("blackman-harris" if config.cavitation else "none")


def bands_of(config: StreamConfig, spec: WindowSpec) -> dict[str, sp.Band]:
    """Return the configured bands, and then those that follow from the drive."""
    bands = {name: band.build() for name, band in config.bands.items()}
    if config.cavitation is None:
        return bands
    return bands | cavitation_bands(
        config.cavitation.drive,
        sample_rate=spec.sample_rate,
        samples=config.window.segment or spec.samples,
        low=config.cavitation.low,
        high=config.cavitation.high,
        guard=config.cavitation.guard,
        taper=taper_of(config),
        carrier=spec.carrier,
    )


class MapperSet:
    """A least-recently-used cache of each band's mapper. Use it from one thread at a time."""

    def __init__(
        self,
        config: StreamConfig,
        limits: Limits,
        array: sp.Array,
        medium: Medium,
        calibration: StoredCalibration | None = None,
    ) -> None:
        self.medium, self.calibration = medium, calibration
        self.warnings: tuple[str, ...] = ()
        self.method = ""
        #: Whether the maps have a y axis, which `Directions` leave to the array.
        self.has_y = array.y is not None
        self._config, self._limits, self._array = config, limits, array
        self._seen = config.medium.seen_by_array(medium)
        #: The array and the medium, on the map's axes, without the calibration.
        self.uncorrected = array, self._seen
        #: On the map's axis, as configured and as they are mapped with.
        self.given_boundaries = self.boundaries = config.medium.seen_boundaries()
        self._set_aside = calibration.warnings(medium.id, self.boundaries) if calibration else []
        if calibration is not None:
            self.boundaries = calibration.moved(self.boundaries)
            self._array, self._seen = calibration.applied_to(array, self._seen, medium.id)
        for text in self._set_aside:
            warnings.warn(text, sp.StratapamWarning, stacklevel=1)
        #: Of the sound speed, as error bars have it.
        self.uncertainty = self._seen.uncertainty
        self._built: dict[WindowSpec, Mappers] = {}
        self._refused: tuple[WindowSpec, str] | None = None
        #: Whether the cache has had to evict mappers.
        self.thrashing = False

    def has(self, spec: WindowSpec) -> bool:
        """Say whether the mappers for `spec` are already built."""
        return spec in self._built

    def get(self, spec: WindowSpec) -> Mappers:
        """Return a mapper for each band, or raise InputError if such windows cannot be mapped."""
        if self._refused is not None and self._refused[0] == spec:
            raise sp.InputError(self._refused[1])
        mappers = self._built.pop(spec, None)
        if mappers is not None:
            self._built[spec] = mappers
            return mappers
        try:
            mappers = {
                name: self._build(name, band, spec, self._config.window)
                for name, band in bands_of(self._config, spec).items()
            }
        except sp.InputError as error:
            self._refused = spec, str(error)
            raise
        self._keep(spec, mappers)
        self._collect_warnings(mappers)
        return mappers

    def warm_up(self) -> None:
        """Build small throwaway mappers while the sample rate or window length is unknown.

        That refuses an array, grid or medium that could never be mapped, and compiles kernels.
        """
        bands = {name: band.build() for name, band in self._config.bands.items()}
        if self._config.cavitation is not None:
            # One band stands for the four, and Capon's needs all that the others do.
            name = min(CAVITATION_BANDS, key=lambda n: self._config.beamformer_for(n) != "capon")
            bands[name] = sp.Band(frequency=2 * self._config.cavitation.drive)
        self._collect_warnings(
            {name: self._build(name, *_small_problem(band), _WHOLE) for name, band in bands.items()}
        )

    def _build(self, name: str, band: sp.Band, spec: WindowSpec, window: WindowConfig) -> sp.Mapper:
        config, absorption = self._config, self._config.medium.absorption
        try:
            mapper = sp.Mapper(
                array=self._array,
                medium=self._seen,
                grid=config.map.build(),
                band=band,
                **spec._asdict(),
                method=config.map.method,
                beamformer=config.beamformer_for(name),
                taper=taper_of(config),
                segment=window.segment,
                start=window.start,
                stop=window.stop,
                detection=config.detection.build(),
                absorption=absorption.build() if absorption else None,
                boundaries=self.boundaries,
                spreading=config.map.spreading,
                reference_pressure=config.map.reference_pressure,
                memory_limit=self._limits.tables,
            )
        except sp.InputError as error:
            reason = str(error).replace("memory_limit", "limits.tables")
            if "boundaries: the" in reason and (config.medium.array_at or config.medium.reverse):
                reason += " (these z are the map's, which count from medium.array_at)"
            reason = reason.replace("start, stop:", "window.start, window.stop:")
            raise type(error)(f"band {name!r} cannot be mapped: {reason}") from None
        for key, region in config.regions.items():
            if region.band in (None, name):
                region.build(key).pixels(mapper.x, mapper.y, mapper.z)
        return mapper

    def _keep(self, spec: WindowSpec, mappers: Mappers) -> None:
        while self._built and (
            len(self._built) >= WINDOW_SPECS or self._nbytes() > self._limits.tables
        ):
            del self._built[next(iter(self._built))]
            self.thrashing = True
        self._built[spec] = mappers

    def _nbytes(self) -> int:
        return sum(one.nbytes for mappers in self._built.values() for one in mappers.values())

    def _collect_warnings(self, mappers: Mappers) -> None:
        found = [text for mapper in mappers.values() for text in mapper.warnings] + self._set_aside
        if self.thrashing:
            found.append(
                "windows of many lengths or rates have come, and each needs new tables; "
                "set window.samples to map bursts of varying length at full speed"
            )
        self.warnings = tuple(dict.fromkeys(found))
        first = next(iter(mappers.values()))
        self.method, self.has_y = first.method, first.y is not None


def _small_problem(band: sp.Band) -> tuple[sp.Band, WindowSpec]:
    """Return a band like `band`, and a rate and length that give it only a few bins."""
    if band.frequency is not None:
        return sp.Band(frequency=band.frequency), WindowSpec(4 * band.frequency, 512)
    low, high = band.low or 0.0, band.high or 0.0
    samples = math.ceil(8 * 4 * high / (high - low))
    if samples > 4096:
        return sp.Band(frequency=high), WindowSpec(4 * high, 512)
    return sp.Band(low=low, high=high), WindowSpec(4 * high, samples)
