"""Profiles in tables: CSV and its relatives, xlsx, and JSON."""

import dataclasses
import json
import re
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from stratapam.errors import FormatError, InputError, LimitError
from stratapam.formats import guards, tables
from stratapam.formats.cells import is_number
from stratapam.formats.profiles import flow
from stratapam.formats.profiles.cast import ZERO_CELSIUS, Cast, ProfileOptions, needed
from stratapam.formats.tables import Heading, Table
from stratapam.model.types import Floats
from stratapam.model.units import parse_fraction, unit_factor

_NAMES = {
    "z": "z, distance",
    "depth": "depth, dep, water depth, depths",
    "height": "height, altitude, alt, hght, geopotential height",
    "sound_speed": "sound speed, soundspeed, speed of sound, speedofsound, sound velocity, "
    "soundvelocity, sound vel, speed, velocity, c, c0, sv, ss, sos, svel, ssp, celerity",
    "temperature": "temperature, temp, t, water temperature, air temperature",
    "salinity": "salinity, sal, psal, practical salinity",
    "conductivity": "conductivity, cond",
    "pressure": "pressure, pres, press, p, sea pressure",
}
_VAGUE_SPEEDS = ("speed", "velocity", "c")  # also wind, a ship, or conductivity
# Unit -> (offset, factor), giving °C = (value + offset) * factor.
_TEMPERATURES = {
    "c": (0.0, 1.0), "celsius": (0.0, 1.0), "its90": (0.0, 1.0),
    "k": (-ZERO_CELSIUS, 1.0), "kelvin": (-ZERO_CELSIUS, 1.0),
    "f": (-32.0, 5 / 9), "fahrenheit": (-32.0, 5 / 9),
}  # fmt: skip
_SALINITIES = {"psu", "ppt", "pss", "pss78", "pss-78", "‰", "practical salinity scale"}
_CONDUCTIVITIES = {"ms/cm": 1.0, "s/m": 10.0, "us/cm": 1e-3, "microsiemens per centimeter": 1e-3}


def _temperature_unit(unit: str) -> tuple[float, float] | None:
    # Only ASCII counts, because the degree sign is what code pages disagree on.
    plain = re.sub(r"deg(rees?)?|^o(?=[cf]$)", "", re.sub(r"[^a-z0-9]", "", unit.lower()))
    return _TEMPERATURES.get(plain)


def _is_unit(text: str) -> bool:
    return (
        any(unit_factor(text, unit) for unit in ("m", "m/s", "Pa"))
        or _temperature_unit(text) is not None
        or text.lower() in {*_SALINITIES, *_CONDUCTIVITIES, "db"}
    )


def _is_sufficient(found: Collection[str]) -> bool:
    vertical = any(name in found for name in ("z", "depth", "height", "pressure"))
    return vertical and ("sound_speed" in found or "temperature" in found)


_QUANTITIES = {word: name for name, words in _NAMES.items() for word in words.split(", ")}
WORDS = tables.Vocabulary(_QUANTITIES, _is_sufficient, _is_unit)
# Only when a flow is asked for, so that its columns cannot change how other tables are read.
_WITH_FLOW = tables.Vocabulary(
    _QUANTITIES | {word: name for name, words in flow.NAMES.items() for word in words.split(", ")},
    _is_sufficient,
    lambda text: _is_unit(text) or flow.is_angle(text),
)


def read_text(lines: Sequence[str], options: ProfileOptions, warn: guards.Warn) -> Cast:
    words = _WITH_FLOW if options.flow else WORDS
    return from_table(tables.text_table(lines, words, options), options, warn)


def read_workbook(data: bytes, options: ProfileOptions, warn: guards.Warn) -> Cast:
    words = _WITH_FLOW if options.flow else WORDS
    return from_table(tables.workbook_table(data, words, options), options, warn)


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
    values = {n: _to_si(n, np.array(v), Heading(n), options, warn) for n, v in lists.items()}
    try:
        uncertainty = parse_fraction(content.get("uncertainty") or 0)
    except InputError as error:
        raise FormatError(f"uncertainty: {error}") from None
    if content.get("flow") is not None and options.flow is not False:
        values |= _json_flow(content["flow"], len(values["z"]))
    return Cast(values, measured=False, uncertainty=uncertainty)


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


def from_table(table: Table, options: ProfileOptions, warn: guards.Warn) -> Cast:
    if not table.headings:
        table = _name_columns(table, options, warn)
    table = _without_vague_speeds(flow.with_flow_speed(table, _vague_speeds(table)))
    present = {heading.quantity for heading in table.headings if heading.quantity}
    if not _is_sufficient(present):
        raise FormatError(
            f"columns: got {', '.join(h.text for h in table.headings)!r:.200}; name one of z, "
            "depth, height or pressure, and one of sound_speed or temperature"
        )
    vertical = next((name for name in ("z", "depth", "height") if name in present), None)
    if {"z", "depth"} <= present:
        raise FormatError("both z and depth are columns; pick one with the option columns")
    sources: dict[str, str] = {name: name for name in present} | (
        {"z": vertical} if vertical else {}
    )
    columns = {name: table.find(sources[name]) or 0 for name in needed(sources, options)}
    if "sound_speed" in columns and (extra := _optional_temperature(table)) is not None:
        columns["temperature"] = extra
    if "z" in columns and options.z_unit is None:
        tables.warn_of_unit_in_title(table, table.headings[columns["z"]], "z_unit", warn)
    moving = flow.columns(table)
    chosen = [*columns.values(), *moving.values()]
    numbers, lines = tables.read_columns(table, chosen, options.decimal, warn)
    values = {
        name: _to_si(name, numbers[:, n], table.headings[column], options, warn)
        for n, (name, column) in enumerate(columns.items())
    }
    in_water = present & {"salinity", "conductivity"} or options.salinity is not None
    in_air = not in_water and vertical == "height" and "sound_speed" not in values
    found = {
        name: (table.headings[column], numbers[:, n])
        for n, (name, column) in enumerate(moving.items(), len(columns))
    }
    values |= flow.from_columns(found, values.get("sound_speed", in_air), warn)
    if in_water:
        return Cast(values, lines, "water", measured=False)
    return Cast(values, lines, "air" if in_air else None, measured=False)


def _optional_temperature(table: Table) -> int | None:
    """Find a temperature that is not needed, but can show that a probe failed."""
    for column, heading in enumerate(table.headings):
        if heading.quantity == "temperature" and _temperature_unit(heading.unit):
            return column if all(is_number(row.cell(column)) for row in table.rows) else None
    return None


def _vague_speeds(table: Table) -> list[Heading]:
    speeds = [heading for heading in table.headings if heading.quantity == "sound_speed"]
    return [h for h in speeds if re.split(r"[\W_]+(?!of)", h.text.lower())[0] in _VAGUE_SPEEDS]


def _without_vague_speeds(table: Table) -> Table:
    """Beside a column called "sound speed", one called "speed" is something else."""
    vague = _vague_speeds(table)
    if len(vague) == sum(heading.quantity == "sound_speed" for heading in table.headings):
        return table
    headings = [Heading(h.text) if h in vague else h for h in table.headings]
    return dataclasses.replace(table, headings=headings)


def _name_columns(table: Table, options: ProfileOptions, warn: guards.Warn) -> Table:
    """Tell z from the speed in two columns without headings, where only one can be a speed."""
    advice = "name the columns in order with the option columns, such as 'z (m),sound_speed (m/s)'"
    above = table.preamble[-1] if table.preamble else None
    if above and not above.comment and len(above.cells) > 1:
        raise FormatError(
            f"line {above.line}: found no depth and sound speed among the headings "
            f"{', '.join(map(str, above.cells))!r:.200}; {advice}"
        )
    if len(table.rows[0].cells) != 2:
        raise FormatError(f"found no headings such as z,sound_speed; add them, or {advice}")
    unnamed = dataclasses.replace(table, headings=[Heading("1"), Heading("2")])
    numbers, _ = tables.read_columns(unnamed, [0, 1], options.decimal, lambda _: None)
    speeds = numbers * tables.scale(Heading(""), "m/s", options.speed_unit, "speed_unit")
    fits = [not ((column < 200) | (column > 7000)).any() for column in speeds.T]
    if sum(fits) != 1:
        raise FormatError(f"without headings it is unclear which column is the speed; {advice}")
    names = ["sound_speed", "z"] if fits[0] else ["z", "sound_speed"]
    warn(
        f"the table has no headings; it was read as {','.join(names)} with z in "
        f"{options.z_unit or 'm'}, which the option columns confirms or changes"
    )
    return dataclasses.replace(table, headings=[Heading(name, name) for name in names])


def _to_si(
    name: str, values: Floats, heading: Heading, options: ProfileOptions, warn: guards.Warn
) -> Floats:
    """Convert a column to the unit that `Cast` uses."""
    unit = heading.unit.lower().replace("μ", "u")
    if name == "z":
        return values * tables.scale(heading, "m", options.z_unit, "z_unit")
    if name == "sound_speed":
        return values * tables.scale(heading, "m/s", options.speed_unit, "speed_unit")
    if name == "salinity" and (not unit or unit in _SALINITIES):
        return values
    if name == "conductivity" and unit in _CONDUCTIVITIES:
        return values * _CONDUCTIVITIES[unit]
    if name == "temperature" and not unit:
        unit = "K" if (values > 150).any() else "°C"
        warn(f"column {heading.text!r} has no unit and was read as {unit}; put one in its heading")
    if name == "temperature" and (found := _temperature_unit(unit)):
        return (values + found[0]) * found[1]
    if name == "pressure" and not unit:
        warn(f"column {heading.text!r} has no unit and was read as dbar; put one in its heading")
    if name == "pressure" and unit in ("", "db"):
        return values
    if name == "pressure" and (factor := unit_factor(heading.unit, "Pa")):
        return values * (factor / 1e4)
    raise FormatError(
        f"column {heading.text!r} needs a known unit, such as °C, PSU, mS/cm or dbar; "
        "put it in the heading, or in the option columns"
    )
