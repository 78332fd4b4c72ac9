"""Profiles in tables: CSV and its relatives, and xlsx."""

import dataclasses
import itertools
import re
from collections.abc import Collection, Sequence
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from stratapam.errors import FormatError
from stratapam.formats import guards, tables
from stratapam.formats.cells import text_rows, to_number
from stratapam.formats.profiles import flow, layout, unnamed
from stratapam.formats.profiles.cast import SPEEDS, ZERO_CELSIUS, Cast, ProfileOptions, needed
from stratapam.formats.profiles.listing import degrees
from stratapam.formats.tables import Heading, Table
from stratapam.model.types import Floats
from stratapam.model.units import unit_factor

_NAMES = {
    "z": "z, distance",
    "depth": "depth, dep, water depth, depths",
    "height": "height, altitude, alt, hght, geopotential height",
    "sound_speed": "sound speed, soundspeed, speed of sound, speedofsound, sound velocity, "
    "soundvelocity, sound vel, speed, velocity, c, c0, sv, ss, sos, svel, ssp, celerity, "
    "sound, veloc, vel, s vel, snd vel, sndvel, soundvel, sound spd, svp",
    "temperature": "temperature, temp, t, water temperature, air temperature",
    "salinity": "salinity, sal, salin, psal, practical salinity, calc salinity",
    "conductivity": "conductivity, cond",
    "pressure": "pressure, pres, press, p, sea pressure",
}
# A pressure sensor may report metres, a "depth" be in dbar, and "C" be a conductivity.
_RELATED = {
    "pressure": "depth",
    "depth": "pressure",
    "z": "pressure",
    "sound_speed": "conductivity",
}
# These may also be of the wind or a ship, or a conductivity.
_VAGUE_SPEED = re.compile(r"(?i)(?:speed|vel(?:oc(?:ity)?)?|c)(?![^\W_]|[\W_]+of)")
# Unit -> (offset, factor), giving °C = (value + offset) * factor.
_TEMPERATURES = {
    "c": (0.0, 1.0), "celsius": (0.0, 1.0), "its90": (0.0, 1.0),
    "k": (-ZERO_CELSIUS, 1.0), "kelvin": (-ZERO_CELSIUS, 1.0),
    "f": (-32.0, 5 / 9), "fahrenheit": (-32.0, 5 / 9),
}  # fmt: skip
_SALINITIES = {"psu", "ppt", "pss", "pss78", "pss-78", "‰", "o/oo", "practical salinity scale"}
_CONDUCTIVITIES = {
    "ms/cm": 1.0, "mmho/cm": 1.0, "s/m": 10.0, "us/cm": 1e-3, "microsiemens per centimeter": 1e-3,
}  # fmt: skip
# Kongsberg's datagram of a cast has its first level on the line of its own number, size and time.
_DATAGRAM = re.compile(r"^\$[A-Z]{2}S\d\d,\d+,\d+,\d{6},\d\d,\d\d,\d{4},")
_LATITUDE = re.compile(r"(?i)\blat(?:itude)?\.? ?[:=] ?(-?\d{1,3}(?!\d)[^a-z=:]*(?:[NS]\b)?)")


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
    rows, separator = text_rows([_DATAGRAM.sub("", line) for line in lines], options.decimal)
    return from_table(layout.find_table(rows, separator, words, options), options, warn)


def read_workbook(data: bytes, options: ProfileOptions, warn: guards.Warn) -> Cast:
    words = _WITH_FLOW if options.flow else WORDS
    rows = tables.sheet_rows(data, words, options)
    return from_table(layout.find_table(rows, "", words, options), options, warn)


def from_table(table: Table, options: ProfileOptions, warn: guards.Warn) -> Cast:
    if not table.headings:
        table = unnamed.name_columns(table, options, warn)
    table = dataclasses.replace(table, headings=_by_units(table.headings, warn))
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
    if "z" in columns and options.z_unit is None:
        tables.warn_of_unit_in_title(table, table.headings[columns["z"]], "z_unit", warn)
    moving = flow.columns(table)
    chosen = [*columns.values(), *moving.values()]
    table = layout.without_garbled(table, chosen, warn)
    numbers, lines = tables.read_columns(table, chosen, options.decimal, warn)
    values = {
        name: to_si(name, numbers[:, n], table.headings[column], options, warn)
        for n, (name, column) in enumerate(columns.items())
    }
    values = _witnesses(table, lines, options) | values
    in_water = present & {"salinity", "conductivity"} or options.salinity is not None
    in_air = not in_water and vertical == "height" and "sound_speed" not in values
    found = {
        name: (table.headings[column], numbers[:, n])
        for n, (name, column) in enumerate(moving.items(), len(columns))
    }
    values |= flow.from_columns(found, values.get("sound_speed", in_air), warn)
    medium: Literal["water", "air"] | None = "water" if in_water else "air" if in_air else None
    return Cast(values, lines, medium, measured=False, latitude=_latitude(table))


def _latitude(table: Table) -> float | None:
    texts = (" ".join(map(str, row.cells)) for row in table.preamble[:1000])
    return next((degrees(found[1]) for text in texts if (found := _LATITUDE.search(text))), None)


def _witnesses(
    table: Table, lines: NDArray[np.int64], options: ProfileOptions
) -> dict[str, Floats]:
    """Read what may not be needed, but can show that a probe was out of the water or failed."""
    rows, found = {row.line: row for row in table.rows}, {}
    for column, heading in reversed(list(enumerate(table.headings))):
        name = heading.quantity
        if name in ("temperature", "salinity", "conductivity") and _suits(name, heading.unit):
            cells = (rows[line].cell(column) for line in lines.tolist())
            # Thousands are never grouped in these, so either mark is the decimal one.
            values = np.array([to_number(str(cell).replace(",", ".")) for cell in cells], float)
            found[name] = to_si(name, values, heading, options, lambda _: None)
    return found


def _suits(quantity: str | None, unit: str) -> bool:
    plain = unit.lower().replace("μ", "u")
    if quantity == "temperature":
        return _temperature_unit(unit) is not None
    if quantity == "salinity":
        return not unit or plain in _SALINITIES
    if quantity == "conductivity":
        return plain in _CONDUCTIVITIES
    if quantity == "pressure":
        return plain == "db" or unit_factor(unit, "Pa") is not None
    return unit_factor(unit, "m/s" if quantity == "sound_speed" else "m") is not None


def _by_units(headings: Sequence[Heading], warn: guards.Warn) -> list[Heading]:
    """Mend headings whose units belong to the next column, or to a related quantity."""
    stated = [n for n, h in enumerate(headings) if h.unit and h.quantity in _NAMES]
    pairs = list(itertools.pairwise(headings))
    if (
        len(stated) > 1
        and not any(_suits(headings[n].quantity, headings[n].unit) for n in stated)
        and all(n < len(pairs) and _suits(pairs[n][1].quantity, pairs[n][0].unit) for n in stated)
    ):
        warn(f"the units have slipped by a column, as in {headings[stated[0]].text!r}; each was "
             "given to the next")  # fmt: skip
        units = ["", *(heading.unit for heading in headings)]
        return [dataclasses.replace(h, unit=unit) for h, unit in zip(headings, units, strict=False)]
    mended, present = [], {heading.quantity for heading in headings}
    for heading in headings:
        other = _RELATED.get(heading.quantity or "")
        if other and other not in present and heading.unit and _suits(other, heading.unit):
            mended.append(dataclasses.replace(heading, quantity=other))
        else:
            mended.append(heading)
    return mended


def _vague_speeds(table: Table) -> list[Heading]:
    speeds = [heading for heading in table.headings if heading.quantity == "sound_speed"]
    return [h for h in speeds if _VAGUE_SPEED.match(h.text)]


def _without_vague_speeds(table: Table) -> Table:
    """Beside a column called "sound speed", one called "speed" is something else."""
    vague = _vague_speeds(table)
    if len(vague) == sum(heading.quantity == "sound_speed" for heading in table.headings):
        return table
    headings = [Heading(h.text) if h in vague else h for h in table.headings]
    return dataclasses.replace(table, headings=headings)


def _ask_for_speed_unit(speeds: Floats) -> None:
    """Refuse speeds that are impossible in m/s, if another unit would make them possible."""
    typical = np.median(speeds[speeds > 0]) if (speeds > 0).any() else SPEEDS[0]
    for unit, factor in (("km/s", 1e3), ("cm/s", 1e-2), ("mm/s", 1e-3)):
        if not SPEEDS[0] <= typical <= SPEEDS[1] and 200 < typical * factor < 7000:
            raise FormatError(
                f"the speeds are about {typical:g}, which is impossible in m/s; set the option "
                f"speed_unit, such as to {unit!r}"
            )


def to_si(
    name: str, values: Floats, heading: Heading, options: ProfileOptions, warn: guards.Warn
) -> Floats:
    """Convert a column to the unit that `Cast` uses."""
    unit = heading.unit.lower().replace("μ", "u")
    if name == "z":
        return values * tables.scale(heading, "m", options.z_unit, "z_unit")
    if name == "sound_speed":
        speeds = values * tables.scale(heading, "m/s", options.speed_unit, "speed_unit")
        if not (heading.unit or options.speed_unit):
            _ask_for_speed_unit(speeds)
        return speeds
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
