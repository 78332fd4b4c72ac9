"""Profiles of the atmosphere: ncpaprop, infraGA, and radiosonde listings."""

import re
from collections.abc import Sequence

import numpy as np

from stratapam.errors import FormatError
from stratapam.formats.cells import Row, is_number, limited, to_number
from stratapam.formats.guards import Warn
from stratapam.formats.profiles import flow
from stratapam.formats.profiles.cast import (
    AIR_GAMMA,
    AIR_GAS_CONSTANT,
    ZERO_CELSIUS,
    Cast,
    ProfileOptions,
    choose_cast,
)
from stratapam.formats.profiles.listing import find_line, pick, spaced_rows
from stratapam.model.types import Floats
from stratapam.model.units import parse_quantity

WYOMING_HEADINGS = r"(?:<pre>)?PRES +HGHT +TEMP"
IGRA_HEADER = r"#[A-Z]{2}\w{9} \d{4} \d\d \d\d \d\d "
_WYOMING_WIDTH = 7
_WYOMING_SPEEDS = {"SKNT": parse_quantity("1 kn", "m/s"), "SPED": 1.0}
# Height in m, temperature in tenths of °C, the wind's direction, and its speed in tenths of m/s.
_IGRA_FIELDS = (slice(16, 21), slice(22, 27), slice(40, 45), slice(46, 51))

# ncpaprop's tag -> unit -> (offset, factor) to m, m/s, °C, Pa and kg/m³.
_NCPA_UNITS: dict[str, dict[str, tuple[float, float]]] = {
    "Z": {"km": (0, 1e3), "m": (0, 1)},
    **{
        tag: {"m/s": (0, 1), "mps": (0, 1), "km/s": (0, 1e3), "kmps": (0, 1e3)}
        for tag in ("C0", "U", "V")
    },
    "T": {"k": (-ZERO_CELSIUS, 1), "degk": (-ZERO_CELSIUS, 1), "c": (0, 1), "degc": (0, 1)},
    "P": {"mbar": (0, 100), "hpa": (0, 100), "pa": (0, 1)},
    "RHO": {"g/cm3": (0, 1e3), "gpcm3": (0, 1e3), "kg/m3": (0, 1), "kgpm3": (0, 1)},
}
# The orders that infraGA accepts, by their number of columns.
_INFRAGA_ORDERS = {6: "zTuvdp", 7: "zuvwTdp", 5: "zcuvd"}


def read_ncpaprop(lines: Sequence[str], options: ProfileOptions, warn: Warn) -> Cast:
    declared = _ncpa_declarations(lines, warn)
    alternatives = (["Z", "C0"], ["Z", "T"], ["Z", "P", "RHO"])
    tags = next((choice for choice in alternatives if declared.keys() >= set(choice)), None)
    if tags is None:
        raise FormatError("the #% header must declare Z, and C0, or T, or both P and RHO")
    if options.flow and declared.keys() >= {"U", "V"}:
        tags = [*tags, "U", "V"]
    values, numbers = pick(spaced_rows(lines, 0), {tag: declared[tag][0] for tag in tags})
    for tag in tags:
        unit = declared[tag][1]
        if unit not in _NCPA_UNITS[tag]:
            raise FormatError(f"{tag} is in {unit!r:.20}; use one of {', '.join(_NCPA_UNITS[tag])}")
        offset, factor = _NCPA_UNITS[tag][unit]
        values[tag] = (values[tag] + offset) * factor
    wind = _wind(values, "UV")
    if "T" in values:
        return Cast({"z": values["Z"], "temperature": values["T"]} | wind, numbers, "air")
    speed = values["C0"] if "C0" in values else np.sqrt(AIR_GAMMA * values["P"] / values["RHO"])
    return Cast({"z": values["Z"], "sound_speed": speed} | wind, numbers, "air")


def _wind(values: dict[str, Floats], tags: str) -> dict[str, Floats]:
    """Return the zonal and meridional wind, toward the east and the north, if they were read."""
    named = zip(flow.COMPASS, tags, strict=True)
    return {name: flow.missing_as_nan(values[tag]) for name, tag in named if tag in values}


def _ncpa_declarations(lines: Sequence[str], warn: Warn) -> dict[str, tuple[int, str]]:
    """Return tag -> (column from 0, unit) from the "#% column, tag, unit" lines."""
    declared = {}
    for line in lines[:3000]:
        parts = [part.strip() for part in line.strip()[2:].split(",")]
        if not line.lstrip().startswith("#%") or len(parts) < 3:
            continue
        if re.fullmatch("[1-9][0-9]?", parts[0]):
            declared[parts[1].upper()] = int(parts[0]) - 1, parts[2].lower()
        elif parts[1].upper() == "Z0" and (ground := to_number(parts[-1])):
            ground *= 1e3 if parts[2].lower() == "km" else 1
            warn(
                f"heights are above sea level, and the file puts the ground at {ground:g} m; "
                "place an array on the ground with array_at"
            )
    return declared


def infraga_order(lines: Sequence[str]) -> str | None:
    """Name the order of columns without headings, if their first row is that of real air."""
    row = next((line.split() for line in lines if line.strip()[:1] not in ("", "#")), [])
    order = _INFRAGA_ORDERS.get(len(row), "")
    first = {name: to_number(cell) or 0.0 for name, cell in zip(order, row, strict=False)}
    if not order or not all(map(is_number, row)) or not 1e-4 < first["d"] < 2e-3:
        return None
    if "c" in first:
        return order if 250 < first["c"] < 400 else None
    # The gas law, p = rho R T, holds only if the columns and their units are the expected ones.
    pressure_mbar = first["d"] * 1e3 * AIR_GAS_CONSTANT * first["T"] / 100
    return order if abs(first["p"] - pressure_mbar) < 0.05 * pressure_mbar else None


def read_infraga(lines: Sequence[str], options: ProfileOptions, warn: Warn) -> Cast:
    order = infraga_order(lines) or ""
    given = "c" if "c" in order else "T"
    tags = "z" + given + "uv" * bool(options.flow)
    values, numbers = pick(spaced_rows(lines, 0), {tag: order.index(tag) for tag in tags})
    z, wind = values["z"] * 1e3, _wind(values, "uv")
    if given == "T":
        return Cast({"z": z, "temperature": values["T"] - ZERO_CELSIUS} | wind, numbers, "air")
    warn("five columns without headings were read as infraGA's zcuvd; the option columns overrides")
    return Cast({"z": z, "sound_speed": values["c"]} | wind, numbers, "air")


def read_wyoming(lines: Sequence[str], options: ProfileOptions, warn: Warn) -> Cast:
    starts = [n for n, line in enumerate(lines) if find_line([line], WYOMING_HEADINGS) == 0]
    start = choose_cast(starts, options)
    # Values end where their heading does, even if the listing was indented.
    headings, names, unit = lines[start].upper(), ["HGHT", "TEMP"], 1.0
    speed = next((name for name in _WYOMING_SPEEDS if name in headings), None)
    if options.flow and speed and "DRCT" in headings:
        names, unit = [*names, "DRCT", speed], _WYOMING_SPEEDS[speed]
    ends = [headings.index(name) + 4 for name in names]
    rows: list[Row] = []
    for number, line in enumerate(lines[start + 1 :], start + 2):
        words = line.split()
        if words and is_number(words[0]):
            cells = [line[max(end - _WYOMING_WIDTH, 0) : end] for end in ends]
            if any(line[end : end + 1].strip() for end in ends) or any(map(_misaligned, cells)):
                raise FormatError(f"line {number} is out of step with the 7-character columns")
            rows.append(Row(number, cells))
        elif words and rows:
            break
    return _sounding(limited(rows), 1, unit)


def _misaligned(cell: str) -> bool:
    return bool(cell.strip()) and len(cell.rstrip()) != _WYOMING_WIDTH


def _sounding(rows: Sequence[Row], per_degree: int, speed_unit: float) -> Cast:
    """Read rows of height and temperature, and maybe the wind's direction and speed.

    Soundings list levels with wind alone, or below the ground; those are not faults.
    """

    def has(row: Row, *columns: int) -> bool:
        return all(str(row.cell(n)).strip() not in ("", "-9999", "-8888") for n in columns)

    rows = [row for row in rows if has(row, 0, 1) or has(row, 0, 2, 3)]
    names = ("z", "temperature", "direction", "speed")[: len(rows[0].cells) if rows else 2]
    values, numbers = pick(rows, {name: n for n, name in enumerate(names)})
    z, temperature = values["z"], values["temperature"]
    measured = np.array([has(row, 1) for row in rows], bool)
    if measured.any():
        order = np.argsort(z[measured], kind="stable")
        known = z[measured][order], temperature[measured][order]
        temperature[~measured] = np.interp(z[~measured], *known)
    else:
        temperature[:] = np.nan
    wind = {}
    if "speed" in values:
        speed, direction = (flow.missing_as_nan(values[name]) for name in ("speed", "direction"))
        wind = flow.from_polar(speed * speed_unit, direction, whence=True)
    return Cast({"z": z, "temperature": temperature / per_degree} | wind, numbers, "air")


def read_igra(lines: Sequence[str], options: ProfileOptions, warn: Warn) -> Cast:
    starts = [n for n, line in enumerate(lines) if line.startswith("#")]
    start, stop = choose_cast(list(zip(starts, [*starts[1:], len(lines)], strict=False)), options)
    numbered = enumerate(lines[start + 1 : stop], start + 2)
    fields = _IGRA_FIELDS[: 4 if options.flow else 2]
    return _sounding([Row(n, [line[part] for part in fields]) for n, line in numbered], 10, 0.1)
