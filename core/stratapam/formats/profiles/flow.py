"""Wind and current in a profile's file: their headings, units and conventions.

A wind's direction is whence it blows, and a current's whither it flows.
"""

import dataclasses
import re
from collections.abc import Mapping

import numpy as np

from stratapam.errors import FormatError
from stratapam.formats.guards import Warn
from stratapam.formats.tables import Heading, Table
from stratapam.model.compass import along_axes, east_north
from stratapam.model.types import Floats
from stratapam.model.units import unit_factor, unit_names

COMPASS, AXES = ("flow_east", "flow_north"), ("flow_x", "flow_y")
"""The keys of a `Cast` for a flow in m/s, by the compass or along the array's own axes."""

NAMES = {
    "flow_x": "flow x",
    "flow_y": "flow y",
    "flow_east": "u, u wind, wind u, uwnd, zonal wind, eastward wind, u current, current u, "
    "east current, current east, eastward current, east velocity, velocity east, "
    "eastward velocity, eastward sea water velocity, flow east",
    "flow_north": "v, v wind, wind v, vwnd, meridional wind, northward wind, v current, current v, "
    "north current, current north, northward current, north velocity, velocity north, "
    "northward velocity, northward sea water velocity, flow north",
    "flow_speed": "wind speed, windspeed, wind velocity, wind spd, wind, wspd, ws, sknt, "
    "current speed, current velocity, current, sea water speed, flow speed",
    "direction_from": "wind direction, winddirection, wind dir, winddir, wdir, wd, drct, "
    "wind from direction, wind from, direction from, from",
    "direction_toward": "current direction, current dir, current to direction, "
    "sea water to direction, wind to direction, direction to, direction toward, toward",
    "direction": "direction, dir, flow direction",
}
_PAIRS = (
    AXES,
    COMPASS,
    *(("flow_speed", name) for name in ("direction_from", "direction_toward", "direction")),
)
_DEGREES = re.compile(r"(?:deg(?:rees?)?|o)?(?:t|true|n|north)?")
_FILL_VALUES = (-999.0, -9999.0, -8888.0, -99999.0, 999.0, 9999.0, 99999.0, -999.9, 999.9, -999.99)
# Sound is slower than this in air, and faster in water.
_AIR_OR_WATER = 1000.0


def is_angle(unit: str) -> bool:
    """Whether `unit` is degrees from true north."""
    # Only ASCII counts, because the degree sign is what code pages disagree on.
    return bool(_DEGREES.fullmatch(re.sub(r"[^a-z0-9%]", "", unit.lower())))


def with_flow_speed(table: Table, vague: list[Heading]) -> Table:
    """Beside a direction, one of the `vague` columns such as "speed" is the flow's."""
    found = {heading.quantity or "" for heading in table.headings}
    if "flow_speed" in found or not any(name.startswith("direction") for name in found):
        return table
    speeds = [heading for heading in vague if heading.text[:1].lower() != "c"]
    renamed = [Heading(h.text, "flow_speed", h.unit) if h in speeds else h for h in table.headings]
    return dataclasses.replace(table, headings=renamed)


def columns(table: Table) -> dict[str, int]:
    """Return the two columns that give the flow, or none."""
    present = {heading.quantity for heading in table.headings}
    pair = next((pair for pair in _PAIRS if present >= set(pair)), ())
    return {name: table.find(name) or 0 for name in pair}


def from_columns(
    found: Mapping[str, tuple[Heading, Floats]], in_air: bool | Floats, warn: Warn
) -> dict[str, Floats]:
    """Convert the `columns`. `in_air` may be the sound speeds, which tell air from water."""
    values = {name: _to_si(name, *column, warn) for name, column in found.items()}
    if "flow_speed" not in values:
        return values
    speed, (name, direction) = values.pop("flow_speed"), values.popitem()
    whence = name == "direction_from"
    if name == "direction":
        whence = bool(in_air if isinstance(in_air, bool) else (in_air < _AIR_OR_WATER).any())
        meaning = "whence a wind blows" if whence else "whither a current flows"
        warn(
            f"column {found[name][0].text!r} was read as {meaning}; head it 'direction from' or "
            "'direction toward' to settle it"
        )
    return from_polar(speed, direction, whence=whence)


def _to_si(name: str, heading: Heading, values: Floats, warn: Warn) -> Floats:
    values = missing_as_nan(values)
    if name.startswith("direction"):
        if not is_angle(heading.unit):
            raise FormatError(
                f"column {heading.text!r} is in {heading.unit!r}; give degrees from true north"
            )
        return values
    unit = heading.unit or ("knot" if heading.text.lower() == "sknt" else "")
    if not unit:
        warn(f"column {heading.text!r} has no unit and was read as m/s; put one in its heading")
    if (factor := unit_factor(unit or "m/s", "m/s")) is None:
        raise FormatError(
            f"the unit {unit!r} of column {heading.text!r} is unknown; put one of "
            f"{unit_names('m/s')} in the heading, or in the option columns"
        )
    return values * factor


def missing_as_nan(values: Floats) -> Floats:
    """Blank the flags that stand for no reading."""
    return np.where(np.isin(values, _FILL_VALUES), np.nan, values)


def from_polar(speed: Floats, direction: Floats, *, whence: bool) -> dict[str, Floats]:
    """Return the `COMPASS` components. A calm needs no direction."""
    if (speed < 0).any():
        raise FormatError(f"a flow has the speed {speed[speed < 0][0]:g}; give 0 or more")
    if (wrong := (direction < -180) | (direction > 360)).any():
        raise FormatError(f"a direction is {direction[wrong][0]:g}; give degrees from 0 to 360")
    flow = east_north(-speed if whence else speed, np.where(speed == 0, 0, direction))
    return dict(zip(COMPASS, flow.T, strict=True))


def at_levels(
    z: Floats, values: Mapping[str, Floats], heading_deg: float | None, warn: Warn
) -> Floats | None:
    """Return the flow along x and y at each of the rising levels `z`, filling any gaps in it."""
    pair = next((pair for pair in (AXES, COMPASS) if values.keys() >= set(pair)), None)
    if pair is None:
        return None
    flow = np.column_stack([values[name] for name in pair])
    known = ~np.isnan(flow).any(axis=1)
    if not known.any():
        return None
    if not known.all():
        warn(
            f"{np.sum(~known)} of {len(z)} levels have no wind or current, first at z = "
            f"{z[~known][0]:g} m; it was taken from the levels around them"
        )
        flow[~known] = np.transpose([np.interp(z[~known], z[known], u) for u in flow[known].T])
    return flow if pair == AXES else along_axes(flow, heading_deg or 0.0)
