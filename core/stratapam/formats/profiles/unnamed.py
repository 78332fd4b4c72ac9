"""The speed and the depth of a table without headings, told by their values."""

import dataclasses
import re

import numpy as np

from stratapam.errors import FormatError
from stratapam.formats import guards, tables
from stratapam.formats.cells import Cell, is_number, to_number
from stratapam.formats.profiles.cast import ProfileOptions
from stratapam.formats.profiles.screening import WATER
from stratapam.formats.tables import Heading, Table
from stratapam.model.types import Floats
from stratapam.model.units import unit_factor

_SPEEDS = (200.0, 7000.0)  # m/s, from cold air to metal
_MOST = 0.8  # of a column's values; the rest may be faults
_STATED_UNIT = re.compile(r"(?i)(?:pressure|depth) ?units?\s*[:=]\s*(\w+)")
_PRESSURE_GRADIENT = 0.0165  # m/s of sound speed for each metre of depth


def name_columns(table: Table, options: ProfileOptions, warn: guards.Warn) -> Table:
    """Return the table with headings, and say what was chosen; refuse where that is unclear."""
    if len(table.rows) < 2:
        raise FormatError("found no table: there are no headings, and only one row of numbers")
    sample = table.rows[:: len(table.rows) // 2000 + 1]
    width = min(int(np.median([len(row.cells) for row in sample]) + 0.5), guards.MAX_COLUMNS)
    values = np.array([_values([row.cell(n) for row in sample], options) for n in range(width)])
    columns = {n: column for n, column in enumerate(values) if np.isfinite(column).mean() >= 0.5}
    factor = tables.scale(Heading(""), "m/s", options.speed_unit, "speed_unit")
    speeds = _speed_columns({n: column * factor for n, column in columns.items()})
    depths = [n for n in columns if n not in speeds[:1]]
    if speeds and len(depths) > 1:
        others = {n: columns[n] for n in depths if n not in speeds}
        depths = _depth_columns(others, columns[speeds[0]] * factor)
    names = ["-"] * width
    unit = "" if options.z_unit else _stated_unit(table)
    if speeds and depths:
        names[speeds[0]], names[depths[0]] = "sound_speed", f"z ({unit})" if unit else "z"
    advice = "name the columns in order with the option columns, writing - for those to skip"
    if speeds and depths:
        advice += f", such as {','.join(names)!r}"
    _refuse_unknown_headings(table, width, advice)
    for what, found in (("speed", speeds), ("depth", depths)):
        if len(found) != 1:
            could = f" ({' or '.join(str(n + 1) for n in found)})" if found else ""
            raise FormatError(
                f"without headings it is unclear which column is the {what}{could}; {advice}"
            )
    warn(
        f"the table has no headings; by its values it was read as {','.join(names)} with z in "
        f"{options.z_unit or unit or 'm'}, which the option columns confirms or changes"
    )
    headings = [Heading(name) for name in names]
    headings[speeds[0]] = Heading("sound_speed", "sound_speed")
    headings[depths[0]] = Heading("z", "z", unit)
    return dataclasses.replace(table, headings=headings)


def _values(cells: list[Cell], options: ProfileOptions) -> Floats:
    """Read a column well enough to judge it; the decimal mark is settled later."""
    marks = options.decimal or ".,"
    readings = [np.array([to_number(cell, mark) for cell in cells], float) for mark in marks]
    return min(readings, key=lambda values: np.isnan(values).sum())


def _stated_unit(table: Table) -> str:
    """Find a line of the header such as "Pressure units: dBar"."""
    for row in table.preamble[-1000:]:
        found = _STATED_UNIT.search(" ".join(map(str, row.cells)))
        if found and (unit_factor(found[1], "m") or unit_factor(found[1], "Pa")):
            return found[1]
    return ""


def _refuse_unknown_headings(table: Table, width: int, advice: str) -> None:
    """Headings in unknown words may say what the values cannot, such as a unit."""
    if not table.preamble or (above := table.preamble[-1]).comment:
        return
    text = ", ".join(map(str, above.cells))
    # Spaces cut one heading into several cells, so their number tells nothing.
    fits = len(above.cells) == width or (table.separator == " " and len(above.cells) > width)
    if fits and not any(map(is_number, above.cells)) and not re.search("[:=]", text):
        raise FormatError(
            f"line {above.line}: found no depth and sound speed among the headings "
            f"{text!r:.200}; {advice}"
        )


def _speed_columns(columns: dict[int, Floats]) -> list[int]:
    """Return the columns that could be the speed in m/s.

    Among more than two, only water's is distinct enough: air's is like a temperature in kelvin.
    """

    def within(column: Floats, limits: tuple[float, float], share: float) -> bool:
        inside = (column >= limits[0]) & (column <= limits[1])
        return bool(len(column) and inside.mean() >= share)

    read = {n: column[column > 0] for n, column in columns.items()}
    water = [n for n in columns if within(read[n], WATER, _MOST)]
    if len(columns) != 2 or (len(water) == 1 and len(read[water[0]]) >= 5):
        return water
    always = [n for n, column in columns.items() if within(column[~np.isnan(column)], _SPEEDS, 1)]
    return always or [n for n in columns if within(read[n], _SPEEDS, _MOST)]


def _depth_columns(columns: dict[int, Floats], speed: Floats) -> list[int]:
    """Return the columns that start near zero, as a depth does, and are nothing else."""
    wet = (speed >= WATER[0]) & (speed <= WATER[1])
    found = {n: v[wet] for n, v in columns.items() if _reaches_surface(v[wet & ~np.isnan(v)])}
    depths = [np.zeros(wet.sum()), *found.values()]
    found = {
        n: column
        for n, column in found.items()
        if not any(_is_temperature(column, speed[wet], z) for z in depths if z is not column)
    }
    if len(found) != 2:
        return list(found)
    (first, a), (second, b) = found.items()
    if first == 0 and (np.diff(a) >= 1).all() and not (a % 1).any() and (np.diff(b) > 0).all():
        return [second] if np.median(np.diff(a)) == 1 else [first, second]  # the first counts rows
    # In sea water, a pressure in dbar is up to 3 % more than its depth in metres.
    ratio = np.nanmax(a) / np.nanmax(b)
    if 1 / 1.03 < ratio < 1.03 and np.nanmax(abs(a - b)) < 0.03 * np.nanmax(a):
        return [first if ratio < 1 else second]
    return [first, second]


def _reaches_surface(column: Floats) -> bool:
    """Whether the values, more varied than flags are, come nearer to zero than half their span."""
    if len(np.unique(column)) < min(max(len(column), 2), 4):
        return False
    low, high = np.percentile(column, [2, 98])
    return bool(abs(low) < 0.5 * (high - low))


def _is_temperature(column: Floats, speed: Floats, z: Floats) -> bool:
    """Whether the column, read as °C, explains most of how the speed changes at the depths `z`."""
    usable = (column > -3) & (column < 40) & ~np.isnan(z)
    if usable.mean() < _MOST:
        return False
    celsius = column[usable]
    fresh = 1402.4 + 5.0 * celsius - 0.055 * celsius**2 + 0.0002 * celsius**3
    salt = speed[usable] - _PRESSURE_GRADIENT * z[usable] - fresh
    # The sea's salt adds up to 55 m/s.
    return bool(-10 < np.median(salt) < 65 and np.std(salt) < 0.7 * np.std(fresh))
