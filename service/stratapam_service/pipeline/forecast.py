"""What to expect of a stream before any data flows: the mappers' reports, and a timed trial."""

import statistics
import time
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

import stratapam as sp
from stratapam.model.sensitivity import level_unit
from stratapam.report import Report
from stratapam_service.config import Limits, StreamConfig
from stratapam_service.ingest.windower import Window
from stratapam_service.pipeline import faults
from stratapam_service.pipeline.mappers import Mappers, WindowSpec
from stratapam_service.pipeline.processor import Processor

_ASSUMED_OVERSAMPLING = 4
_TRIAL_SECONDS, _TRIAL_MAPS = 0.5, (3, 200)
_TRIAL_TONES = 16
# A peak this many times as long as its depth gives a direction and little else.
_UNFOCUSED = 3


@dataclass(frozen=True, slots=True, kw_only=True)
class Forecast:
    """The resolution, memory and map rate to expect of one stream on this machine.

    Attributes:
        assumed: Which of `sample_rate` and `samples` were guessed, since only frames will tell.
        table_bytes: The tables of all bands.
        window_bytes: One window of 4-byte samples.
        map_rate: Windows a second, measured with one source in noise, from samples to result.
        needed_rate: Windows a second that an unbroken stream would bring.
        calibrated, level_unit: Whether the config gives true pascals, and the levels' label.
        uncertainty: Of the sound speed, as a share; 0 if error bars leave it out.
        regions: Each one's name, whether it is armed at the start, and if not why.
    """

    elements: int
    sample_rate: float
    samples: int
    hop: int
    assumed: tuple[str, ...]
    bands: dict[str, Report]
    table_bytes: int
    window_bytes: int
    map_rate: float
    needed_rate: float
    calibrated: bool
    level_unit: str
    uncertainty: float
    regions: tuple[dict[str, Any], ...]
    warnings: tuple[str, ...]


def forecast(config: StreamConfig, limits: Limits) -> Forecast:
    """Build everything that the stream would, and time it. Raises InputError as `serve` would."""
    rate = config.sample_rate or _ASSUMED_OVERSAMPLING * _highest(config)
    samples, hop = config.window_for(rate)
    if config.window.samples is None and not config.raw:
        # Bursts bring their own length, and whoever set a start expects them to last past it.
        samples = hop = max(samples, round(2 * (config.window.start or 0) * rate))
    spec = WindowSpec(rate, samples, config.carrier)
    with warnings.catch_warnings(record=True) as issued:
        warnings.simplefilter("always", sp.StratapamWarning)
        processor = Processor(config, limits)
        mappers = processor.prepare(spec)
    values = samples * (int(processor.array.columns.max()) + 1)
    if 2 * values > limits.window:
        raise sp.LimitError(f"window: {values} values are over limits.window ({limits.window} B)")
    calibrated = processor.calibrated  # before the trial, whose windows have no scale
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sp.StratapamWarning)  # they would be of the trial's source
        map_rate = _map_rate(processor, spec, _trial_block(config, processor, spec, mappers))
    given = {"sample_rate": config.sample_rate, "samples": config.window.samples}
    notes = [str(one.message) for one in issued if one.category is sp.StratapamWarning]
    notes += filter(None, [_beyond_focus(name, mapper) for name, mapper in mappers.items()])
    arming = processor.arming()
    found = (*faults.of_arming(arming), *processor.region_faults, *processor.medium_faults)
    notes += [fault.detail for fault in found]
    if arming and hop > samples:
        notes.append(
            f"window.hop leaves {1 - samples / hop:.0%} of the signal unwatched by regions"
        )
    return Forecast(
        elements=processor.array.elements,
        sample_rate=rate,
        samples=samples,
        hop=hop,
        assumed=tuple(key for key, value in given.items() if value is None),
        bands={name: mapper.describe() for name, mapper in mappers.items()},
        table_bytes=sum(mapper.nbytes for mapper in mappers.values()),
        window_bytes=4 * values,
        map_rate=map_rate,
        needed_rate=rate / hop,
        calibrated=calibrated,
        level_unit=level_unit(config.map.reference_pressure, calibrated),
        uncertainty=processor.medium.uncertainty,
        regions=tuple(
            {"name": region.name, "armed": reason is None, "unarmed_reason": reason}
            for region, reason in arming
        ),
        warnings=tuple(dict.fromkeys(notes)),
    )


def _beyond_focus(name: str, mapper: sp.Mapper) -> str | None:
    nearest = mapper.describe().resolution[0]
    if len(mapper.z) == 1 or nearest.z == 0 or nearest.width_z < _UNFOCUSED * nearest.z:
        return None
    return (
        f"band {name!r}: all of the map is too far for this array to focus on, so depths will be "
        "poor; check that lengths are in metres"
    )


def _highest(config: StreamConfig) -> float:
    tops = [band.high or band.centre for band in config.bands.values()]
    if config.cavitation is not None:
        tops.append(config.cavitation.high or 5 * config.cavitation.drive)
    return max(tops)


def _trial_block(
    config: StreamConfig, processor: Processor, spec: WindowSpec, mappers: Mappers
) -> NDArray[Any]:
    """Return a source in the middle of the map, heard in every band along straight rays."""
    array, grid = processor.array, config.map
    medium = config.medium.seen_by_array(processor.medium)
    profile = medium if isinstance(medium, sp.Profile) else medium.mean_profile()
    centre = np.array([np.mean(span or 0.0) for span in (grid.x, grid.y, grid.z)])
    given = array.positions.reshape(array.elements, -1)
    distance = np.linalg.norm(np.pad(given, [(0, 0), (0, 3 - given.shape[1])]) - centre, axis=1)
    delay = distance * np.mean(1 / profile.at(np.linspace(0, centre[2], 64)))
    every = [mapper.frequencies for mapper in mappers.values()]
    tones = np.concatenate([bins[:: 1 + len(bins) // _TRIAL_TONES] for bins in every])
    cycles = np.outer(np.arange(spec.samples) / spec.sample_rate, tones - (spec.carrier or 0))
    field = np.exp(-2j * np.pi * np.outer(tones, delay)) * distance.min() / distance
    wave = np.exp(2j * np.pi * cycles).astype(np.complex64) @ field.astype(np.complex64)
    size = (spec.samples, int(array.columns.max()) + 1)
    noise = 4 * np.random.default_rng(0).standard_normal(size, np.float32)
    block = noise.astype(np.complex64) if spec.carrier else noise
    block[:, array.columns] += wave if spec.carrier else wave.real
    return block


def _map_rate(processor: Processor, spec: WindowSpec, block: NDArray[Any]) -> float:
    times: list[float] = []
    least, most = _TRIAL_MAPS
    while len(times) < least or (sum(times) < _TRIAL_SECONDS and len(times) < most):
        start = len(times) * spec.samples / spec.sample_rate
        window = Window(
            number=len(times) + 1,
            block=block,
            sample_rate=spec.sample_rate,
            carrier=spec.carrier,
            scale=1.0,
            seq=0,
            sample=0,
            time_ns=0,
            start=start,
            signal=start,
            outage=0.0,
            arrived=0.0,
        )
        began = time.perf_counter()
        processor.process(window)
        times.append(time.perf_counter() - began)
    return 1 / statistics.median(times)
