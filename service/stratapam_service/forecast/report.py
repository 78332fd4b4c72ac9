"""What to expect of a stream before any data flows: the mappers' reports, and a timed trial."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

import stratapam as sp
from stratapam.model.sensitivity import level_unit
from stratapam.report import Report
from stratapam_service.config import Limits, StreamConfig
from stratapam_service.forecast import trial
from stratapam_service.pipeline import faults
from stratapam_service.pipeline.mappers import WindowSpec
from stratapam_service.pipeline.processor import Processor

_ASSUMED_OVERSAMPLING = 4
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
        cloud_rate: The same with a cloud of sources that each emit on their own.
        needed_rate: Windows a second that an unbroken stream would bring.
        calibrated, level_unit: Whether the config gives true pascals, and the levels' label.
        uncertainty: Of the sound speed, as a share; 0 if error bars leave it out.
        calibration: The id of the config's calibration of the sound speed and the array.
        boundaries: The z of each on the map's axis, as any calibration has refined it.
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
    cloud_rate: float
    needed_rate: float
    calibrated: bool
    level_unit: str
    uncertainty: float
    calibration: str | None
    boundaries: tuple[float, ...]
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
        map_rate, cloud_rate = (
            trial.map_rate(processor, spec, trial.blocks(config, processor, spec, mappers, count))
            for count in (1, trial.CLOUD)
        )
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
        cloud_rate=cloud_rate,
        needed_rate=rate / hop,
        calibrated=calibrated,
        level_unit=level_unit(config.map.reference_pressure, calibrated),
        uncertainty=processor.mapper_set.uncertainty,
        calibration=processor.calibration.id if processor.calibration else None,
        boundaries=tuple(one.z for one in processor.mapper_set.boundaries),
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


def _highest(config: StreamConfig) -> float:
    tops = [band.high or band.centre for band in config.bands.values()]
    if config.cavitation is not None:
        tops.append(config.cavitation.high or 5 * config.cavitation.drive)
    return max(tops)
