"""A cast, which every profile reader returns, and its conversion to a `Profile`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, TypeVar

import numpy as np
from numpy.typing import NDArray

from stratapam.errors import FormatError, LimitError, optional
from stratapam.formats import guards
from stratapam.formats.profiles import flow as flows
from stratapam.formats.profiles import screening
from stratapam.formats.profiles.levels import merge_repeats, order_levels, warn_of_implausible
from stratapam.formats.tables import TableOptions
from stratapam.model.media import Profile
from stratapam.model.types import Floats, Mask
from stratapam.model.units import parse_fraction

_T = TypeVar("_T")

ZERO_CELSIUS = 273.15
AIR_GAMMA = 1.4
AIR_GAS_CONSTANT = 287.05  # J / (kg K), dry air
SPEEDS = (20.0, 20_000.0)  # m/s; no medium lies outside these
_VALID_RANGES = {
    "sound_speed": (*SPEEDS, "m/s"),
    "z": (-1e7, 1e7, "m"),
    "pressure": (-20.0, 12_000.0, "dbar"),
    "salinity": (0.0, 120.0, ""),
    "conductivity": (0.0, 200.0, "mS/cm"),
}
_NOT_LIQUID = "a temperature, salinity and pressure that are not those of liquid water"
_KEEP = " (spikes='keep' keeps them)"
_NO_WATER = 1300.0  # m/s; what a velocimeter reads below this is air or bubbles


@dataclass(frozen=True, kw_only=True)
class ProfileOptions(TableOptions):
    z_unit: str | None = guards.option(str)
    speed_unit: str | None = guards.option(str)
    z_sign: str | None = guards.option(guards.one_of("1", "-1"))
    order: str | None = guards.option(guards.one_of("down", "up", "sort"))
    spikes: str | None = guards.option(guards.one_of("drop", "keep"))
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
    exact: bool = False  # a program's or a model's own levels, of which none is a spike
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
    levels = _readings(cast, options, warn)
    if "z" not in levels.values or "sound_speed" not in levels.values:
        levels.values = _derive(levels.values, cast, options, warn)
        levels.refuse_or_drop(np.isnan(levels.values["sound_speed"]), _NOT_LIQUID)
    levels.values["z"] = _signed(levels.values["z"], options)
    steps = np.diff(levels.values["z"])
    measured = cast.measured or (
        options.order != "sort" and steps.min(initial=0) < 0 < steps.max(initial=0)
    )
    if options.spikes == "drop" or not (options.spikes or cast.exact):
        _drop_spikes(levels, measured, options)
    levels.report(warn)
    values, z = levels.values, levels.values["z"]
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
    z, columns = merge_repeats(z[rows], columns, measured, warn)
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


class _Levels:
    """A cast's levels as the bad ones are left out, with a count for each reason."""

    def __init__(self, cast: Cast, values: dict[str, Floats], count: int) -> None:
        self.values, self._cast, self._count = values, cast, count
        self.rows = np.arange(count)
        self._reasons: list[str] = []

    def drop(self, bad: Mask, reason: str) -> None:
        if bad.any():
            self._reasons.append(f"{bad.sum()} {reason}, first at {self._first(bad)}")
            self.values = {name: column[~bad] for name, column in self.values.items()}
            self.rows = self.rows[~bad]

    def refuse_or_drop(self, bad: Mask, what: str) -> None:
        """A few impossible levels are faults; when most are, a column is not what it seems."""
        if bad.mean() >= 0.5:
            raise FormatError(
                f"{self._first(bad)}: {bad.sum()} of {len(bad)} levels have {what}; check the "
                "columns and their units"
            )
        self.drop(bad, f"with {what}")

    def report(self, warn: guards.Warn) -> None:
        if self._reasons:
            lost = self._count - len(self.rows)
            text = f"left out {lost} of {self._count} levels: {'; '.join(self._reasons)}"
            if len(self.rows) < 2:  # It would pass for a uniform medium.
                raise FormatError(f"{text}; a profile needs two good levels or more")
            warn(text)

    def _first(self, bad: Mask) -> str:
        return _place(self._cast, int(self.rows[np.argmax(bad)]))


def _readings(cast: Cast, options: ProfileOptions, warn: guards.Warn) -> _Levels:
    """Keep the levels that have a possible value of all that is needed, taken in the medium."""
    present = {name: v for name, v in cast.values.items() if not np.isnan(v).all()}
    wanted = needed(present, options)
    vertical = wanted[0]
    if vertical not in present:
        raise FormatError("found no level with a depth, height or pressure")
    if wanted[1] not in present:
        raise FormatError("found no level with a sound speed, or a temperature to derive it from")
    count = len(present[vertical])
    if count > guards.MAX_ROWS:
        raise LimitError(f"the profile has {count:,} levels; the limit is {guards.MAX_ROWS:,}")
    flags = {name: screening.is_flag(name, present[name]) for name in wanted}
    missing = np.logical_or.reduce(list(flags.values()))
    if missing.all():
        raise FormatError(
            f"no level has all of {', '.join(wanted)}: each is blank or a flag such as 0 or -99"
        )
    in_air = present["sound_speed"] == 0 if "sound_speed" in wanted else np.zeros(count, bool)
    if zero := screening.atmosphere(present[vertical], in_air):
        present[vertical] = present[vertical] - zero
        warn(
            f"the {vertical} is {zero:.2f} out of the water; that is the air's, and was subtracted"
        )
    levels = _Levels(cast, present, count)
    levels.drop(missing, "without a value (blank, or a flag such as 0 or -99)")
    if cast.lines is not None:
        summary = screening.is_summary(levels.values[vertical], cast.lines[levels.rows])
        levels.drop(summary, "that sum up the cast")
    ranges = _VALID_RANGES | {
        "temperature": (*((-200, 3000) if cast.medium == "air" else (-10, 100)), "°C")
    }
    for name in wanted:
        (low, high, unit), column = ranges[name], levels.values[name]
        outside = f"a {name} outside {low:g} to {high:g} {unit}".strip()
        levels.refuse_or_drop((column < low) | (column > high), outside)
    if options.spikes != "keep":
        depth = levels.values[vertical] * int(options.z_sign or 1)
        levels.drop(
            screening.is_dry(depth, levels.values), "out of the water or without salinity" + _KEEP
        )
    # A witness must not stand in for what the options or a better column give.
    unused = {"salinity", "conductivity"} - set(wanted) if "sound_speed" not in wanted else set()
    levels.values = {name: v for name, v in levels.values.items() if name not in unused}
    return levels


def _drop_spikes(levels: _Levels, measured: bool, options: ProfileOptions) -> None:
    if options.order != "sort":
        levels.drop(screening.is_depth_spike(levels.values["z"]), "with a spike in z" + _KEEP)
    z, speed = levels.values["z"], levels.values["sound_speed"]
    # Someone drew these layers. And within a metre, a thin fast one may well be bone.
    layered = not measured and ((np.diff(z) == 0) & (abs(np.diff(speed)) > 0.01 * speed[1:])).any()
    if options.spikes != "drop" and (layered or np.ptp(z) < 1):
        return
    if (measured or len(z) >= screening.DENSE) and screening.is_water(z, speed):
        levels.drop(speed < _NO_WATER, "too slow for water" + _KEEP)
    spikes = screening.is_spike(levels.values["z"], levels.values["sound_speed"])
    levels.drop(spikes, "with a spike in speed" + _KEEP)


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
    return values | {"sound_speed": np.where((speed > 1000) & (speed < 2500), speed, np.nan)}
