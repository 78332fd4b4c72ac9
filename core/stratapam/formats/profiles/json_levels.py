"""Profiles as JSON, the form in which programs send them."""

import json
from typing import Any

import numpy as np

from stratapam.errors import FormatError, InputError, LimitError
from stratapam.formats import guards
from stratapam.formats.profiles import flow
from stratapam.formats.profiles.cast import SPEEDS, Cast, ProfileOptions
from stratapam.formats.profiles.screening import FILL_VALUES
from stratapam.formats.profiles.table import to_si
from stratapam.formats.tables import Heading
from stratapam.model.types import Floats
from stratapam.model.units import parse_fraction


def read_json(text: str, options: ProfileOptions, warn: guards.Warn) -> Cast:
    """Read {"z": [...], "sound_speed": [...]}, and any "uncertainty" and "flow"."""
    if sum(map(text.count, ",[{")) > (4 + 3 * ('"flow"' in text)) * guards.MAX_ROWS:
        raise LimitError(f"the JSON passes the limit of {guards.MAX_ROWS:,} levels")
    with guards.damaged("JSON"):
        content = json.loads(text, parse_int=float)
    lists = {name: content.get(name) for name in ("z", "sound_speed")}
    for name, values in lists.items():
        numbers = isinstance(values, list) and all(isinstance(v, float) for v in values)
        # JSON comes from a program, so a NaN in it is a fault and not a missed reading.
        if not numbers or not np.isfinite(values).all():
            raise FormatError(f"JSON needs {name!r} to be a list of finite numbers")
    if len(lists["z"]) != len(lists["sound_speed"]):
        raise FormatError("'z' and 'sound_speed' differ in length")
    values = {n: to_si(n, np.array(v), Heading(n), options, warn) for n, v in lists.items()}
    speed = values["sound_speed"]
    impossible = ((speed < SPEEDS[0]) | (speed > SPEEDS[1])) & ~np.isin(speed, FILL_VALUES)
    if impossible.any():
        raise FormatError(
            f"sound_speed: got {speed[impossible][0]:g}; give {SPEEDS[0]:g} to {SPEEDS[1]:g} m/s"
        )
    try:
        uncertainty = parse_fraction(content.get("uncertainty") or 0)
    except InputError as error:
        raise FormatError(f"uncertainty: {error}") from None
    if content.get("flow") is not None and options.flow is not False:
        values |= _json_flow(content["flow"], len(values["z"]))
    return Cast(values, measured=False, exact=True, uncertainty=uncertainty)


def _json_flow(given: Any, levels: int) -> dict[str, Floats]:
    rows: list[Any] = (
        given if isinstance(given, list) and given and isinstance(given[0], list) else [given]
    )
    pairs = all(isinstance(row, list) and list(map(type, row)) == [float] * 2 for row in rows)
    if not pairs or len(rows) not in (1, levels) or not np.isfinite(rows).all():
        raise FormatError(
            "JSON needs 'flow' to be [along x, along y] in m/s, or one such pair for each level"
        )
    return dict(zip(flow.AXES, np.broadcast_to(rows, (levels, 2)).T, strict=True))
