"""A cast, which every profile reader returns, and its conversion to a `Profile`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, TypeVar

import numpy as np
from numpy.typing import NDArray

from stratapam.errors import FormatError, LimitError, optional
from stratapam.formats import guards
from stratapam.formats.profiles import flow as flows
from stratapam.formats.profiles.levels import merge_repeats, order_levels, warn_of_implausible
from stratapam.formats.tables import TableOptions
from stratapam.model.media import Profile
from stratapam.model.types import Floats
from stratapam.model.units import parse_fraction

_T = TypeVar("_T")

ZERO_CELSIUS = 273.15
AIR_GAMMA = 1.4
AIR_GAS_CONSTANT = 287.05  # J / (kg K), dry air
_FILL_VALUES = (-999.0, -9999.0, -8888.0, -99999.0, 99999.0, -999.9, -999.99, -9.99e-29)
_VALID_RANGES = {
    "sound_speed": (20.0, 20_000.0, "m/s"),
    "z": (-1e7, 1e7, "m"),
    "pressure": (-20.0, 12_000.0, "dbar"),
    "salinity": (0.0, 120.0, ""),
}


@dataclass(frozen=True, kw_only=True)
class ProfileOptions(TableOptions):
    z_unit: str | None = guards.option(str)
    speed_unit: str | None = guards.option(str)
    z_sign: str | None = guards.option(guards.one_of("1", "-1"))
    order: str | None = guards.option(guards.one_of("down", "up", "sort"))
    cast: int | None = guards.option(guards.whole(1, 10**6))
    latitude: float | None = guards.option(guards.number(-90, 90))
    salinity: float | None = guards.option(guards.number(0, 120))
    uncertainty: float | None = guards.option(parse_fraction)
    flow: bool | None = guards.option(guards.switch)
    heading_deg: float | None = guards.option(guards.number(-360, 360))


@dataclass(frozen=True)
class Cast:
    """Levels in file order, NaN where a value is missing.

    The keys of `values` are z (m), sound_speed (m/s), temperature (°C), and for water pressure
    (sea pressure, dbar), salinity (practical) and conductivity (mS/cm). A flow, if one was asked
    for, has a pair of keys from `flow`.
    """

    values: Mapping[str, Floats]
    lines: NDArray[np.int64] | None = None
    medium: Literal["water", "air"] | None = None
    measured: bool = True  # a repeated z is then a repeated reading, and not a step
    latitude: float | None = None
    longitude: float | None = None
    uncertainty: float = 0.0


def choose_cast(casts: list[_T], options: ProfileOptions) -> _T:
    if not casts:
        raise FormatError("the file holds no cast")
    if (options.cast is None and len(casts) > 1) or (options.cast or 1) > len(casts):
        raise FormatError(
            f"the file holds {len(casts)} casts; choose one with the option cast, from 1"
        )
    return casts[(options.cast or 1) - 1]


def to_profile(cast: Cast, options: ProfileOptions, warn: guards.Warn) -> Profile:
    values = _complete_levels(cast, options, warn)
    if "z" not in values or "sound_speed" not in values:
        values = _derive(values, cast, options, warn)
    z = _signed(values["z"], options)
    rows = order_levels(z, options.order, warn)
    values = {name: column[rows] for name, column in values.items()}
    warn_of_implausible(z[rows], values, cast.medium, warn)
    flow = flows.at_levels(z[rows], values, options.heading_deg, warn)
    if flow is None and options.flow:
        raise FormatError(
            "found no wind or current; give columns such as 'wind speed (m/s)' and 'wind "
            "direction', or 'u' and 'v', or in JSON a 'flow', or set the option flow to false"
        )
    columns = np.column_stack([values["sound_speed"], *([] if flow is None else [flow])])
    z, columns = merge_repeats(z[rows], columns, cast.measured, warn)
    if len(z) < 2 and cast.measured:
        raise FormatError("the cast has a single level; a profile needs two or more")
    uncertainty = options.uncertainty or cast.uncertainty
    return Profile(z, columns[:, 0], uncertainty, None if flow is None else columns[:, 1:])


def needed(available: Mapping[str, object], options: ProfileOptions) -> list[str]:
    """Return the quantities that give z and the speed most directly."""
    wanted = ["z" if "z" in available else "pressure"]
    if "sound_speed" in available:
        return [*wanted, "sound_speed"]
    salt = [name for name in ("salinity", "conductivity") if name in available]
    return [*wanted, "temperature", *salt[: options.salinity is None]]


def _complete_levels(cast: Cast, options: ProfileOptions, warn: guards.Warn) -> dict[str, Floats]:
    """Keep the levels that have every value needed, and refuse impossible ones."""
    present = {name: v for name, v in cast.values.items() if not np.isnan(v).all()}
    wanted = needed(present, options)
    if wanted[0] not in present:
        raise FormatError("found no level with a depth, height or pressure")
    if wanted[1] not in present:
        raise FormatError("found no level with a sound speed, or a temperature to derive it from")
    count = len(present[wanted[0]])
    if count > guards.MAX_ROWS:
        raise LimitError(f"the profile has {count:,} levels; the limit is {guards.MAX_ROWS:,}")
    keep = np.ones(count, dtype=bool)
    for name in wanted:
        # A height may well be 99999 m.
        fills = [fill for fill in _FILL_VALUES if name != "z" or fill < 0]
        keep &= ~np.isnan(present[name]) & ~np.isin(present[name], fills)
    if not keep.any():
        raise FormatError(f"no level has all of {', '.join(wanted)}")
    if not keep.all():
        where = _place(cast, int(np.argmin(keep)))
        warn(f"left out {np.sum(~keep)} of {count} levels that lack a value, first at {where}")
    for name in _VALID_RANGES.keys() & wanted:
        low, high, unit = _VALID_RANGES[name]
        if (wrong := keep & ((present[name] < low) | (present[name] > high))).any():
            index = int(np.argmax(wrong))
            hint = "; if the unit is wrong, set the option speed_unit" * (name == "sound_speed")
            raise FormatError(
                f"{_place(cast, index)}: {name} is {present[name][index]:g} {unit}, "
                f"outside {low:g} to {high:g}{hint}"
            )
    kept = {*wanted, "temperature", *flows.COMPASS, *flows.AXES}
    return {name: present[name][keep] for name in kept & present.keys()}


def _place(cast: Cast, index: int) -> str:
    return f"level {index + 1}" if cast.lines is None else f"line {cast.lines[index]}"


def _signed(z: Floats, options: ProfileOptions) -> Floats:
    if options.z_sign is None and z.max() <= 0 and z.min() < 0:
        raise FormatError(
            f"z runs from {z.min():g} to {z.max():g} m, with no level above zero; set the option "
            "z_sign to -1 if these are depths written as negative heights, or to 1 to keep them"
        )
    return z * int(options.z_sign or 1) + 0.0


def _derive(
    values: dict[str, Floats], cast: Cast, options: ProfileOptions, warn: guards.Warn
) -> dict[str, Floats]:
    if "sound_speed" not in values:
        low, high = (-200, 3000) if cast.medium == "air" else (-10, 100)
        if (wrong := (values["temperature"] < low) | (values["temperature"] > high)).any():
            raise FormatError(
                f"a temperature of {values['temperature'][wrong][0]:g} °C is impossible in "
                f"{cast.medium or 'water'}; check the unit in its heading"
            )
    if cast.medium == "air":
        kelvin = values["temperature"] + ZERO_CELSIUS
        return values | {"sound_speed": np.sqrt(AIR_GAMMA * AIR_GAS_CONSTANT * kelvin)}
    return _derive_in_water(values, cast, options, warn)


def _derive_in_water(
    values: dict[str, Floats], cast: Cast, options: ProfileOptions, warn: guards.Warn
) -> dict[str, Floats]:
    """Add depth from pressure, and speed from temperature, salinity and pressure (TEOS-10)."""
    has_salinity = options.salinity is not None or values.keys() & {"salinity", "conductivity"}
    if "sound_speed" not in values and not has_salinity:
        raise FormatError(
            "there is a temperature but no sound speed or salinity; for water set the option "
            "salinity (35 for the open sea, 0 for fresh water); for air head the z column 'height'"
        )
    gsw = optional("gsw", "files")
    latitude = cast.latitude if options.latitude is None else options.latitude
    if latitude is None or not abs(latitude) <= 90:
        latitude = 45.0
        if "z" not in values:
            warn("depths from pressure assume 45° (within 0.3 %); the option latitude settles it")
    if "z" not in values:
        values = values | {"z": -gsw.z_from_p(values["pressure"], latitude)}
    if "sound_speed" in values:
        return values
    pressure = gsw.p_from_z(-np.maximum(_signed(values["z"], options), 0), latitude)
    temperature = values["temperature"]
    practical = values.get("salinity", options.salinity)
    if practical is None:
        practical = gsw.SP_from_C(values["conductivity"], temperature, pressure)
    # The atlas of regional composition ends at 86° S, and changes the speed by under 0.03 m/s.
    if cast.longitude is not None and abs(cast.longitude) <= 360 and latitude > -86:
        absolute = gsw.SA_from_SP(practical, pressure, cast.longitude, latitude)
    else:
        absolute = gsw.SR_from_SP(practical)
    speed = gsw.sound_speed_t_exact(absolute, temperature, pressure)
    if not ((speed > 1000) & (speed < 2500)).all():
        raise FormatError("the temperature, salinity and pressure are not those of liquid water")
    return values | {"sound_speed": speed}
