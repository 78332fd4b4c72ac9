"""Profiles of the atmosphere: ncpaprop, infraGA, and radiosonde listings."""

import re
from collections.abc import Sequence

import numpy as np

from stratapam.errors import FormatError
from stratapam.formats.cells import Row, is_number, limited, to_number
from stratapam.formats.guards import Warn
from stratapam.formats.profiles.cast import (
    AIR_GAMMA,
    AIR_GAS_CONSTANT,
    ZERO_CELSIUS,
    Cast,
    ProfileOptions,
    choose_cast,
)
from stratapam.formats.profiles.listing import find_line, pick, spaced_rows

WYOMING_HEADINGS = r"(?:<pre>)?PRES +HGHT +TEMP"
IGRA_HEADER = r"#[A-Z]{2}\w{9} \d{4} \d\d \d\d \d\d "
_WYOMING_WIDTH = 7

# ncpaprop's tag -> unit -> (offset, factor) to m, m/s, °C, Pa and kg/m³.
_NCPA_UNITS: dict[str, dict[str, tuple[float, float]]] = {
    "Z": {"km": (0, 1e3), "m": (0, 1)},
    "C0": {"m/s": (0, 1), "mps": (0, 1), "km/s": (0, 1e3), "kmps": (0, 1e3)},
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
    values, numbers = pick(spaced_rows(lines, 0), {tag: declared[tag][0] for tag in tags})
    for tag in tags:
        unit = declared[tag][1]
        if unit not in _NCPA_UNITS[tag]:
            raise FormatError(f"{tag} is in {unit!r:.20}; use one of {', '.join(_NCPA_UNITS[tag])}")
        offset, factor = _NCPA_UNITS[tag][unit]
        values[tag] = (values[tag] + offset) * factor
    if "T" in values:
        return Cast({"z": values["Z"], "temperature": values["T"]}, numbers, "air")
    speed = values["C0"] if "C0" in values else np.sqrt(AIR_GAMMA * values["P"] / values["RHO"])
    return Cast({"z": values["Z"], "sound_speed": speed}, numbers, "air")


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
    values, numbers = pick(spaced_rows(lines, 0), {"z": 0, given: order.index(given)})
    z = values["z"] * 1e3
    if given == "T":
        return Cast({"z": z, "temperature": values["T"] - ZERO_CELSIUS}, numbers, "air")
    warn("five columns without headings were read as infraGA's zcuvd; the option columns overrides")
    return Cast({"z": z, "sound_speed": values["c"]}, numbers, "air")


def read_wyoming(lines: Sequence[str], options: ProfileOptions, warn: Warn) -> Cast:
    starts = [n for n, line in enumerate(lines) if find_line([line], WYOMING_HEADINGS) == 0]
    start = choose_cast(starts, options)
    # Values end where their heading does, even if the listing was indented.
    ends = [lines[start].upper().index(name) + 4 for name in ("HGHT", "TEMP")]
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
    values, numbers = pick(limited(_complete(rows)), {"z": 0, "temperature": 1})
    return Cast(values, numbers, "air")


def _misaligned(cell: str) -> bool:
    return bool(cell.strip()) and len(cell.rstrip()) != _WYOMING_WIDTH


def _complete(rows: Sequence[Row]) -> list[Row]:
    """Soundings list levels with wind alone, or below the ground; those are not faults."""
    blank = ("", "-9999", "-8888")
    return [row for row in rows if all(str(cell).strip() not in blank for cell in row.cells)]


def read_igra(lines: Sequence[str], options: ProfileOptions, warn: Warn) -> Cast:
    starts = [n for n, line in enumerate(lines) if line.startswith("#")]
    start, stop = choose_cast(list(zip(starts, [*starts[1:], len(lines)], strict=False)), options)
    numbered = enumerate(lines[start + 1 : stop], start + 2)
    rows = [Row(number, [line[16:21], line[22:27]]) for number, line in numbered]
    values, numbers = pick(_complete(rows), {"z": 0, "temperature": 1})
    return Cast(values | {"temperature": values["temperature"] / 10}, numbers, "air")
