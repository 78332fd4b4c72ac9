"""A stream's set-up as plain values, for viewers to draw."""

from dataclasses import asdict
from typing import Any

import numpy as np

import stratapam as sp
from stratapam.model.sensitivity import level_unit
from stratapam_service.config import StreamConfig
from stratapam_service.pipeline.mappers import Mappers, WindowSpec
from stratapam_service.pipeline.processor import Processor


def describe(config: StreamConfig, processor: Processor) -> dict[str, Any]:
    """Return the geometry, windows, bands and regions. What only frames can tell may be None."""
    array, current = processor.array, processor.current
    coordinates = array.positions.reshape(array.elements, -1).T.tolist()
    bands = _mapped_bands(config, *current) if current else _configured_bands(config)
    return {
        "channels": (config.raw and config.raw.channels) or int(array.columns.max()) + 1,
        "sample_rate": current[0].sample_rate if current else config.sample_rate,
        "samples": current[0].samples if current else config.window.samples,
        "method": processor.mapper_set.method or config.map.method,
        "direction": config.medium.direction_of(array),
        "array": dict.fromkeys("xyz") | dict(zip("xyz", coordinates, strict=False)),
        "origin": asdict(array.origin) if array.origin else None,
        **_space(config, processor.mapper_set.has_y),
        "boundaries": [
            asdict(seen) | {"preset": given.preset}
            for given, seen in zip(
                config.medium.boundaries, processor.mapper_set.boundaries, strict=True
            )
        ],
        "array_at": config.medium.array_at,
        "reverse": config.medium.reverse,
        "reference_pressure": config.map.reference_pressure,
        "uncertainty": processor.mapper_set.uncertainty,
        "calibrated": processor.calibrated,
        "level_unit": level_unit(config.map.reference_pressure, processor.calibrated),
        "bands": [band | {"beamformer": config.beamformer_for(band["name"])} for band in bands],
        "regions": [asdict(region) for region in processor.monitor.regions],
    }


def _space(config: StreamConfig, has_y: bool) -> dict[str, Any]:
    """Return the map's extent, in s/m if it is one of directions, and their trace speeds."""
    speeds = config.map.trace_speed
    if speeds is None:
        grid = config.map.model_dump(mode="json", include={"x", "y", "z"})
        return {"grid": grid, "trace_speed": None}
    span = [-1 / speeds[0], 1 / speeds[0]]
    return {
        "grid": {"x": span, "y": span if has_y else None, "z": [0, 0]},
        "trace_speed": [*speeds],
    }


def _configured_bands(config: StreamConfig) -> list[dict[str, Any]]:
    given = {n: [[b.low or b.centre, b.high or b.centre]] for n, b in config.bands.items()}
    return [{"name": name, "ranges": given.get(name, [])} for name in config.band_names]


def _mapped_bands(config: StreamConfig, spec: WindowSpec, mappers: Mappers) -> list[dict[str, Any]]:
    spacing = spec.sample_rate / (config.window.segment or spec.samples)
    return [{"name": name, "ranges": _ranges(mapper, spacing)} for name, mapper in mappers.items()]


def _ranges(mapper: sp.Mapper, spacing: float) -> list[list[float]]:
    """Return the edges in Hz of each unbroken run of bins."""
    bins = np.asarray(mapper.frequencies)
    runs = np.split(bins, np.flatnonzero(np.diff(bins) > 1.5 * spacing) + 1)
    return [[float(run[0] - spacing / 2), float(run[-1] + spacing / 2)] for run in runs]
