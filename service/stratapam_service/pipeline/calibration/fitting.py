"""From windows to a stored calibration: the same for a live stream and for files."""

import json
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

import stratapam as sp
from stratapam.model.media import as_profile
from stratapam.model.units import parse_quantity
from stratapam_service.config import Medium, StreamConfig, within
from stratapam_service.pipeline.mappers import MapperSet
from stratapam_service.pipeline.result import dumps, iso_time
from stratapam_service.pipeline.stored_calibration import (
    Depths,
    Elements,
    Fit,
    Speeds,
    StoredCalibration,
)

Point = tuple[float, float, float]

# Of the speed: above the rounding of a few products, and far below any fit's error.
_ROUNDING = 1e-9


def band_for(config: StreamConfig, given: str | None) -> str:
    """Return the band to calibrate in, or raise InputError if the stream cannot be calibrated."""
    if config.map.trace_speed:
        raise sp.InputError(
            "calibrating needs sources' places; map.trace_speed gives only bearings"
        )
    names = config.band_names
    band = given or config.calibration.band or names[0]
    if band not in names:
        raise sp.InputError(f"band: got {band!r:.130}; give one of {names}")
    return band


def parse_beacon(text: str) -> Point:
    """Return a place from "X,Y,Z", each in metres or with its unit."""
    with within("beacon"):
        if text.count(",") != 2:
            raise sp.InputError(f"got {text!r:.80}; give X,Y,Z on the map's axes, as in 2mm,0,40mm")
        x, y, z = (parse_quantity(part.strip(), "m") for part in text.split(","))
    return x, y, z


def calibrate(
    mapper_set: MapperSet,
    mapper: sp.Mapper,
    blocks: Sequence[NDArray[Any]],
    *,
    band: str,
    fit: Sequence[str],
    beacons: Sequence[Point] | None,
    progress: Callable[[int, int | None], None],
) -> StoredCalibration:
    """Calibrate one of the set's mappers, on top of the calibration that the set has."""
    found = sp.calibrate(mapper, blocks, beacons, tuple(fit), progress=progress)
    before, profile = mapper_set.calibration, mapper_set.medium.id
    factor = before.speeds.factor if before and before.speeds.profile == profile else 1.0
    factor *= found.speed_factor or 1.0
    given, z = ([one.z for one in some] for some in (mapper_set.given_boundaries, found.boundaries))
    about = {
        "time": iso_time(time.time_ns()),
        "band": band,
        "fit": fit,
        "based_on": before and before.id,
        "boundaries": None if found.sigma_boundaries is None else z,
    }
    estimates = {name: getattr(found, name) for name in Fit.model_fields if name not in about}
    return StoredCalibration(
        found=Fit(**json.loads(dumps(about | estimates))),
        speeds=_speeds(profile, mapper_set.uncorrected[1], found.medium, factor),
        array=Elements.of(mapper_set.uncorrected[0]),
        corrected=Elements.of(found.array),
        depths=None if z == given else Depths(given=given, corrected=z),
    )


def _speeds(profile: str, given: Medium, corrected: Medium, factor: float) -> Speeds:
    """Write `corrected` as `factor` times `given`, plus a remainder that is piecewise linear."""
    z = np.unique(corrected.z)
    speeds = as_profile(corrected).at(z)
    added, least = speeds - factor * as_profile(given).at(z), _ROUNDING * speeds.max()
    keep = np.full(len(z), np.abs(added).max() > least)
    slopes = np.diff(added) / np.diff(z)
    keep[1:-1] &= np.abs(np.diff(slopes)) * np.ptp(z) > least
    return Speeds(
        profile=profile,
        factor=factor,
        z=z[keep].tolist(),
        added=added[keep].tolist(),
        uncertainty=corrected.uncertainty,
    )
