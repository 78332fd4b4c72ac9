"""What the sound travels through."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from stratapam.errors import InputError, LimitError
from stratapam.model import checks
from stratapam.model.types import Floats

MAX_LEVELS = 100_000
# Error bars carry the speed's error to first order.
MAX_UNCERTAINTY = 0.2

_Medium = TypeVar("_Medium", bound="Profile | SpeedField")


@dataclass(frozen=True, eq=False, init=False)
class Profile:
    """Sound speed that varies with z alone.

    It is linear between levels and constant beyond the first and the last. A repeated z is a step
    between two layers.

    Args:
        z: Metres, never decreasing, shape (levels,).
        sound_speed: Metres a second at each level.
        uncertainty: The standard deviation of a relative error in all speeds, as 0.01 for 1 %.
            Error bars include it.
        flow: The wind or current in m/s along x and y, whither it goes: one pair, or a pair for
            each level. It is kept as (levels, 2), and varies between levels as the speed does.

    >>> sea = Profile(z=[0, 100], sound_speed=[1500, 1480])
    >>> float(sea.at(25)), float(sea.seen_from(100, reverse=True).at(25))
    (1495.0, 1485.0)
    """

    z: Floats
    sound_speed: Floats
    uncertainty: float = 0.0
    flow: Floats | None = None

    def __init__(
        self,
        z: ArrayLike,
        sound_speed: ArrayLike,
        uncertainty: float = 0.0,
        flow: ArrayLike | None = None,
    ) -> None:
        levels = checks.floats("z", z, "metres")
        if levels.ndim != 1 or not levels.size:
            raise checks.refuse("z", levels, "a list of one or more levels in metres")
        if len(levels) > MAX_LEVELS:
            raise LimitError(f"z: got {len(levels)} levels; give at most {MAX_LEVELS}")
        back = np.flatnonzero(levels[1:] < levels[:-1])
        if back.size:
            pair = levels[back[0] : back[0] + 2]
            raise checks.refuse(f"z[{back[0]}:{back[0] + 2}]", pair, "levels that never decrease")
        checks.settle(self, z=levels, sound_speed=_speeds(sound_speed, levels.shape))
        checks.settle(self, uncertainty=_uncertainty(uncertainty))
        checks.settle(self, flow=None if flow is None else _flow(flow, self.sound_speed))

    @classmethod
    def constant(
        cls, sound_speed: float, uncertainty: float = 0.0, flow: ArrayLike | None = None
    ) -> Self:
        """Return a uniform medium."""
        return cls([0.0], [checks.positive("sound_speed", sound_speed, "m/s")], uncertainty, flow)

    @cached_property
    def id(self) -> str:
        """Hex digits that are the same for equal profiles."""
        flow = [] if self.flow is None else [self.flow]
        return checks.digest(self.z, self.sound_speed, *_stated(self.uncertainty), *flow)

    @property
    def moving(self) -> bool:
        """Whether there is any wind or current."""
        return self.flow is not None and bool(self.flow.any())

    def flow_at(self, z: ArrayLike) -> Floats:
        """Return the flow along x and y at `z`, shape (..., 2). It is 0 if none was given."""
        flow = np.zeros((len(self.z), 2)) if self.flow is None else self.flow
        return np.stack([np.interp(np.asarray(z, np.float64), self.z, u) for u in flow.T], axis=-1)

    def at(self, z: ArrayLike) -> Floats:
        """Return the speed at `z`; exactly on a step, the speed beyond it."""
        return np.asarray(np.interp(np.asarray(z, np.float64), self.z, self.sound_speed))

    def seen_from(self, z: float, reverse: bool = False) -> "Profile":
        """Return the profile as an array at its coordinate `z` sees it.

        The array looks along the profile's z, or against it with `reverse`, as a hydrophone line
        on the sea bed does. x and y stay as they are, and so does the flow along them.
        """
        origin = checks.number("z", z, "metres")
        if reverse:
            flow = None if self.flow is None else self.flow[::-1]
            return Profile(origin - self.z[::-1], self.sound_speed[::-1], self.uncertainty, flow)
        return Profile(self.z - origin, self.sound_speed, self.uncertainty, self.flow)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Profile) and self.id == other.id

    def __hash__(self) -> int:
        return hash(self.id)


@dataclass(frozen=True, eq=False, init=False)
class SpeedField:
    """Sound speed that also varies across the array: linear between nodes, constant beyond them.

    Args:
        x: Metres, increasing.
        z: Metres, increasing.
        sound_speed: Metres a second, shape (z, x), or (z, y, x) for a volume.
        y: Metres, increasing, for a volume.
        uncertainty: As for a `Profile`.
    """

    x: Floats
    z: Floats
    sound_speed: Floats
    y: Floats | None
    uncertainty: float = 0.0

    def __init__(
        self,
        x: ArrayLike,
        z: ArrayLike,
        sound_speed: ArrayLike,
        y: ArrayLike | None = None,
        uncertainty: float = 0.0,
    ) -> None:
        checks.settle(self, x=_axis("x", x), z=_axis("z", z))
        checks.settle(self, y=None if y is None else _axis("y", y))
        shape = tuple(len(axis) for axis in (self.z, self.y, self.x) if axis is not None)
        checks.settle(self, sound_speed=_speeds(sound_speed, shape))
        checks.settle(self, uncertainty=_uncertainty(uncertainty))

    @cached_property
    def id(self) -> str:
        """Hex digits that are the same for equal fields."""
        return checks.digest(self.x, self.y, self.z, self.sound_speed, *_stated(self.uncertainty))

    def mean_profile(self) -> Profile:
        """Return the speed at each z, averaged across the array."""
        mean = self.sound_speed.reshape(len(self.z), -1).mean(axis=1)
        return Profile(self.z, mean, self.uncertainty)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, SpeedField) and self.id == other.id

    def __hash__(self) -> int:
        return hash(self.id)


@dataclass(frozen=True, slots=True)
class Absorption:
    """A loss of `db_per_m` * (f / `frequency`) ** `power` decibels for each metre travelled.

    It corrects levels and leaves positions alone.
    """

    db_per_m: float
    frequency: float
    power: float = 1.0

    def __post_init__(self) -> None:
        checks.positive("frequency", self.frequency, "Hz")
        if checks.number("db_per_m", self.db_per_m, "dB/m") < 0:
            raise checks.refuse("db_per_m", self.db_per_m, "a loss of 0 or more")
        if not 0 <= checks.number("power", self.power, "") <= 3:
            raise checks.refuse("power", self.power, "an exponent from 0 to 3")

    def nepers_per_m(self, frequency: Floats) -> Floats:
        """Return α at each frequency in Hz, so that pressure falls as exp(-α distance)."""
        loss: Floats = self.db_per_m * (frequency / self.frequency) ** self.power
        return loss * float(np.log(10) / 20)


def as_profile(medium: Profile | SpeedField) -> Profile:
    """Return the medium as a stratified method sees it."""
    return medium if isinstance(medium, Profile) else medium.mean_profile()


def with_uncertainty(medium: _Medium, uncertainty: float) -> _Medium:
    """Return the medium with this uncertainty, or as it is if that is 0, which means unknown."""
    return replace(medium, uncertainty=uncertainty) if uncertainty else medium


def _uncertainty(value: float) -> float:
    if not 0 <= checks.number("uncertainty", value, "") <= MAX_UNCERTAINTY:
        raise checks.refuse(
            "uncertainty", value, f"a share from 0 to {MAX_UNCERTAINTY}: 1 % is 0.01"
        )
    return float(value)


def _flow(values: ArrayLike, speeds: Floats) -> Floats:
    given = checks.floats("flow", values, "m/s")
    if given.shape not in ((2,), (1, 2), (len(speeds), 2)):
        wanted = f"(along x, along y) in m/s, once or for each level: shape ({len(speeds)}, 2)"
        raise checks.refuse("flow", given, wanted)
    flow = np.zeros((len(speeds), 2)) + given
    size = np.hypot(*flow.T)
    if (size >= speeds).any():
        level = int(np.argmax(size >= speeds))
        raise InputError(
            f"flow: got {size[level]:.4g} m/s where sound travels at {speeds[level]:.4g} m/s; "
            "give a flow below Mach 1, in m/s"
        )
    flow.flags.writeable = False
    return flow


def _stated(uncertainty: float) -> list[Floats]:
    """Leave 0 out of an id, so that the ids in stored histories still match."""
    return [np.array([uncertainty])] if uncertainty else []


def _axis(name: str, values: ArrayLike) -> Floats:
    axis = checks.floats(name, values, "metres")
    if axis.ndim != 1 or len(axis) < 2 or (axis[1:] <= axis[:-1]).any():
        raise checks.refuse(name, axis, "two or more increasing coordinates in metres")
    return axis


def _speeds(values: ArrayLike, shape: tuple[int, ...]) -> Floats:
    speeds = checks.floats("sound_speed", values, "m/s")
    if speeds.shape != shape:
        raise InputError(f"sound_speed: got shape {speeds.shape}; give shape {shape}, z first")
    if speeds.min() <= 0:
        raise checks.refuse("sound_speed", speeds.min(), "speeds above 0 in m/s")
    return speeds
