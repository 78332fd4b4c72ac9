"""What to expect of a stream before any data flows: the mappers' reports, and a timed trial."""

import itertools
import statistics
import time
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

import stratapam as sp
from stratapam.model.sensitivity import level_unit
from stratapam.model.types import Floats
from stratapam.report import Report
from stratapam_service.config import Limits, StreamConfig
from stratapam_service.ingest.windower import Window
from stratapam_service.pipeline import faults
from stratapam_service.pipeline.mappers import Mappers, WindowSpec
from stratapam_service.pipeline.processor import Processor

_ASSUMED_OVERSAMPLING = 4
_TRIAL_SECONDS, _TRIAL_MAPS = 0.5, (3, 200)
_TRIAL_TONES = 16
# A peak this many times as long as its range gives a direction and little else.
_UNFOCUSED = 3


@dataclass(frozen=True, slots=True, kw_only=True)
class Forecast:
    """The resolution, memory and map rate to expect of one stream on this machine.

    Attributes:
        extent: The least and greatest x, y and z of the elements, in metres on the map's axes.
        origin: Where the zero of those axes lies on the Earth, if that is known.
        assumed: Which of `sample_rate` and `samples` were guessed, since only frames will tell.
        table_bytes: The tables of all bands.
        window_bytes: One window of 4-byte samples.
        map_rate: Windows a second, measured with one source in noise, from samples to result.
        needed_rate: Windows a second that an unbroken stream would bring.
        calibrated, level_unit: Whether the config gives true pascals, and the levels' label.
        uncertainty: Of the sound speed, as a share; 0 if error bars leave it out.
        calibration: The id of the config's calibration of the sound speed and the array.
        flow: Wind or current along x and y in m/s, at the "array" and midway through the "map".
        regions: Each one's name, whether it is armed at the start, and if not why.
    """

    elements: int
    extent: dict[str, tuple[float, float]]
    origin: sp.Origin | None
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
    calibration: str | None
    flow: dict[str, list[float]] | None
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
    notes += filter(None, [_beyond_focus(*band, processor.array) for band in mappers.items()])
    arming = processor.arming()
    found = (*faults.of_arming(arming), *processor.region_faults, *processor.medium_faults)
    notes += [fault.detail for fault in found]
    if arming and hop > samples:
        notes.append(
            f"window.hop leaves {1 - samples / hop:.0%} of the signal unwatched by regions"
        )
    return Forecast(
        elements=processor.array.elements,
        extent=dict(
            zip(
                "xyz",
                ((float(v.min()), float(v.max())) for v in processor.array.points.T),
                strict=True,
            )
        ),
        origin=processor.array.origin,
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
        uncertainty=processor.mapper_set.uncertainty,
        calibration=processor.calibration.id if processor.calibration else None,
        flow=_flow(config, processor),
        regions=tuple(
            {"name": region.name, "armed": reason is None, "unarmed_reason": reason}
            for region, reason in arming
        ),
        warnings=tuple(dict.fromkeys(notes)),
    )


def _flow(config: StreamConfig, processor: Processor) -> dict[str, list[float]] | None:
    medium = config.medium.seen_by_array(processor.medium)
    if not isinstance(medium, sp.Profile) or medium.flow is None:
        return None
    places = {"array": processor.array.z, "map": config.map.z}
    return {
        name: medium.flow_at(np.mean(z)).tolist() for name, z in places.items() if z is not None
    }


def _beyond_focus(name: str, mapper: sp.Mapper, array: sp.Array) -> str | None:
    """Warn if at every depth the peak is far longer than its distance from the elements."""
    if mapper.describe().slowness_resolution:
        return None
    axes = {"x": mapper.x, "y": array.points[:, 1] if mapper.y is None else mapper.y, "z": mapper.z}
    spanned = [axis for axis in "xyz" if getattr(mapper, axis) is not None and len(axes[axis]) > 1]
    for at in mapper.describe().resolution:
        place = np.array([np.median(axes["x"]), np.median(axes["y"]), at.z])
        distance = np.linalg.norm(array.points - place, axis=1).min()
        width = max((getattr(at, f"width_{axis}") for axis in spanned), default=0.0)
        # On a line's own axis the peak is wide too, but not for being far.
        if width < _UNFOCUSED * distance or distance < np.ptp(array.points, axis=0).max():
            return None
    return (
        f"band {name!r}: all of the map is too far for this array to focus on, so ranges will be "
        "poor; check that lengths are in metres"
    )


def _trial_place(config: StreamConfig, elements: Floats) -> Floats:
    """Return the map's middle, or a point halfway to its edge if the middle is on the array."""
    grid, level = config.map.grid(), float(np.median(elements[:, 1]))
    spans = (grid.x, grid.y or (level, level), grid.z)
    shares = (np.interp([0.5, 0.25, 0.75], (0, 1), span) for span in spans)
    places = np.array(list(itertools.product(*shares)))
    clearance = np.linalg.norm(places[:, None] - elements, axis=2).min(axis=1)
    return np.asarray(places[np.argmax(clearance >= clearance.max() / 4)])


def _highest(config: StreamConfig) -> float:
    tops = [band.high or band.centre for band in config.bands.values()]
    if config.cavitation is not None:
        tops.append(config.cavitation.high or 5 * config.cavitation.drive)
    return max(tops)


def _trial_block(
    config: StreamConfig, processor: Processor, spec: WindowSpec, mappers: Mappers
) -> NDArray[Any]:
    """Return a source well inside the map, heard in every band along straight rays."""
    array, medium = processor.array, config.medium.seen_by_array(processor.medium)
    profile = medium if isinstance(medium, sp.Profile) else medium.mean_profile()
    if isinstance(space := config.map.build(), sp.Directions):
        delay, distance = array.x * np.mean(space.slowness), np.ones(array.elements)
    else:
        place = _trial_place(config, array.points)
        distance = np.linalg.norm(array.points - place, axis=1)
        delay = distance * np.mean(1 / profile.at(np.linspace(array.z, place[2], 64)), axis=0)
    every = [mapper.frequencies for mapper in mappers.values()]
    tones = np.concatenate([bins[:: 1 + len(bins) // _TRIAL_TONES] for bins in every])
    cycles = np.outer(np.arange(spec.samples) / spec.sample_rate, tones - (spec.carrier or 0))
    field = np.exp(-2j * np.pi * np.outer(tones, delay)) * distance.min() / distance
    wave = np.exp(2j * np.pi * cycles).astype(np.complex64) @ field.astype(np.complex64)
    size = (spec.samples, int(array.columns.max()) + 1)
    # Few elements would not hear the source through the noise that suits many.
    noise = min(4, array.elements / 4) * np.random.default_rng(0).standard_normal(size, np.float32)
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
