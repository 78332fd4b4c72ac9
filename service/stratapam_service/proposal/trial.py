"""Where a drafted config finds sources in the recording that it was drafted for."""

import itertools
import tomllib
from pathlib import Path

import numpy as np

from stratapam import InputError
from stratapam.model.types import Floats
from stratapam_service.batch.files import Files
from stratapam_service.batch.jobs import TimeRange, plan
from stratapam_service.batch.mapping import map_here, results
from stratapam_service.batch.sampling import sample
from stratapam_service.config import parse_config

_WINDOWS = 16
_SEARCHED = 200  # windows from the start, among which they are drawn


def strongest_sources(text: str, folder: Path, files: Files) -> Floats:
    """Map a few windows, and return (x, y, z) of the strongest source in each that has one.

    Raises:
        InputError: If `stratapam map` would refuse the config `text`, which lies in `folder`.
    """
    stream = parse_config(tomllib.loads(text), folder).select(None)
    job = plan(stream, files, TimeRange())
    if job.empty:
        raise InputError(job.empty)
    tasks = itertools.islice(job.tasks(_ignore), _SEARCHED)
    drawn = sample(tasks, _WINDOWS, stream.limits.calibration, _ignore)
    places = []
    for window in results(map_here(drawn), [job], _ignore):
        if sources := window.json["sources"]:
            best = max(sources, key=lambda source: source["level_db"])
            places.append([best["x"], best.get("y") or 0.0, best["z"]])
    return np.reshape(places, (-1, 3))


def _ignore(warning: str) -> None:
    """`map` will give it, about the config as it then is."""
