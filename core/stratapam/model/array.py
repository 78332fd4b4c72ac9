"""Where the sensors are, and which column of the data each one fills."""

from dataclasses import dataclass
from typing import Self, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stratapam.errors import InputError
from stratapam.model import checks
from stratapam.model.geography import Origin, project
from stratapam.model.sensitivity import Sensitivity
from stratapam.model.types import Floats

MAX_ELEMENTS = 65536


class Wiring(TypedDict, total=False):
    """The keywords of `Array` that describe its channels."""

    channels: ArrayLike | None
    gain: ArrayLike | None
    delay: ArrayLike | None
    masked: ArrayLike
    sensitivity: Sensitivity | None
    calibrated: bool


@dataclass(frozen=True, eq=False, init=False)
class Array:
    """Sensors, in any arrangement.

    Args:
        positions: Metres, at any spacing and in any order. Shape (n, 3) gives x, y and z, on the z
            axis of the medium and the grid. Shape (n,) gives x, and (n, 2) x and y, of an array
            in the plane z = 0 that faces positive z.
        channels: The data column of each element, from 0. By default element i is column i.
        gain: A factor that corrects each data column.
        delay: Seconds by which each data column lags.
        masked: Data columns to leave out.
        sensitivity: What turns counts into pascals, before `gain`.
        calibrated: The samples, times `gain`, are pascals already. A sensitivity implies it.
        origin: Where the positions' zero lies on the Earth. Sources then have a latitude and a
            longitude too.
        uncertainty: The standard error in metres, along x, y and z, by which errors of the
            positions and delays move a source. Error bars include it. `calibrate` sets it.

    >>> Array.linear(elements=4, pitch=0.5).x.tolist()
    [-0.75, -0.25, 0.25, 0.75]
    """

    positions: Floats
    channels: NDArray[np.intp] | None
    gain: Floats | None
    delay: Floats | None
    masked: tuple[int, ...]
    sensitivity: Sensitivity | None
    calibrated: bool
    origin: Origin | None
    uncertainty: Floats | None

    def __init__(
        self,
        positions: ArrayLike,
        *,
        channels: ArrayLike | None = None,
        gain: ArrayLike | None = None,
        delay: ArrayLike | None = None,
        masked: ArrayLike = (),
        sensitivity: Sensitivity | None = None,
        calibrated: bool = False,
        origin: Origin | None = None,
        uncertainty: ArrayLike | None = None,
    ) -> None:
        checks.settle(self, uncertainty=None if uncertainty is None else _errors(uncertainty))
        if origin is not None:
            checks.instance("origin", origin, Origin)
        checks.settle(self, positions=_positions(positions), channels=None, origin=origin)
        if channels is not None:
            order = _columns("channels", channels)
            if len(order) != self.elements or len(np.unique(order)) != self.elements:
                wanted = f"a different data column for each of the {self.elements} elements"
                raise checks.refuse("channels", order, wanted)
            checks.settle(self, channels=order)
        checks.settle(
            self,
            gain=self._by_column("gain", gain, ""),
            delay=self._by_column("delay", delay, "seconds"),
            masked=tuple(np.unique(_columns("masked", masked)).tolist()),
        )
        if sensitivity is not None:
            checks.instance("sensitivity", sensitivity, Sensitivity)
            if sensitivity.columns and not self.accepts(sensitivity.columns):
                wanted = f"one value, or {self.columns.max() + 1}: one for each data column"
                raise InputError(f"sensitivity: got {sensitivity.columns} columns; give {wanted}")
        checks.settle(self, sensitivity=sensitivity, calibrated=bool(calibrated or sensitivity))
        if not np.isin(self.masked, self.columns).all():
            raise checks.refuse("masked", masked, "data columns that the array uses, from 0")
        if self.elements - len(self.masked) < 2:
            raise checks.refuse("masked", masked, "few enough to leave 2 elements")

    @classmethod
    def linear(cls, elements: int, pitch: float, **wiring: Unpack[Wiring]) -> Self:
        """Return `elements` sensors along x, `pitch` metres apart and centred on 0."""
        return cls(_row(elements, pitch), **wiring)

    @classmethod
    def planar(
        cls, elements: tuple[int, int], pitch: float | tuple[float, float], **wiring: Unpack[Wiring]
    ) -> Self:
        """Return (nx, ny) sensors centred on 0, with channels running fastest along x."""
        pitches = checks.floats("pitch", pitch, "metres")
        if np.shape(elements) != (2,):
            raise checks.refuse("elements", elements, "(nx, ny)")
        if pitches.shape not in ((), (2,)):
            raise checks.refuse("pitch", pitch, "one number, or one each for x and y")
        x, y = map(_row, elements, np.broadcast_to(pitches, 2))
        if len(x) * len(y) > MAX_ELEMENTS:
            raise checks.refuse("elements", elements, f"at most {MAX_ELEMENTS} in all")
        return cls(np.column_stack([np.tile(x, len(y)), np.repeat(y, len(x))]), **wiring)

    @classmethod
    def convex(cls, elements: int, pitch: float, radius: float, **wiring: Unpack[Wiring]) -> Self:
        """Return an arc in the plane y = 0, with its apex at the origin and its ends at z < 0.

        `pitch` is measured along the arc. It and `radius` are in metres.
        """
        angle = _row(elements, pitch) / checks.positive("radius", radius, "metres")
        if np.ptp(angle) >= 2 * np.pi:
            least = radius * np.ptp(angle) / (2 * np.pi)
            raise checks.refuse("radius", radius, f"over {least:.3g} m, or the arc laps itself")
        x, z = radius * np.sin(angle), radius * (np.cos(angle) - 1)
        return cls(np.column_stack([x, np.zeros_like(x), z]), **wiring)

    @classmethod
    def geographic(
        cls,
        latitude: ArrayLike,
        longitude: ArrayLike,
        *,
        elevation: ArrayLike | None = None,
        depth: ArrayLike | None = None,
        origin: tuple[float, float] | None = None,
        **wiring: Unpack[Wiring],
    ) -> Self:
        """Return sensors at places on the Earth, with x east and y north of `origin`.

        Each coordinate is a list, or one number for all. z is the elevation or the depth as it is
        given, so the profile and the grid must count z in the same way. With neither, z is 0.

        Args:
            latitude, longitude: Degrees north and east, on WGS 84.
            elevation: Metres above sea level.
            depth: Metres below the surface, in place of `elevation`.
            origin: The latitude and longitude of x = y = 0; by default the sensors' centroid.
        """
        positions, zero = project(latitude, longitude, elevation, depth, origin)
        return cls(positions, origin=zero, **wiring)

    @property
    def elements(self) -> int:
        """The number of sensors."""
        return len(self.positions)

    @property
    def dimensions(self) -> int:
        """How many coordinates `positions` gives: 1 for x, 2 for x and y, 3 for x, y and z."""
        return 1 if self.positions.ndim == 1 else int(self.positions.shape[1])

    @property
    def points(self) -> Floats:
        """Each element's x, y and z in metres, shape (n, 3), with 0 for what was not given."""
        given = self.positions.reshape(self.elements, -1)
        return np.pad(given, ((0, 0), (0, 3 - self.dimensions)))

    @property
    def x(self) -> Floats:
        """Each element's x in metres."""
        return self.positions if self.dimensions == 1 else self.positions[:, 0]

    @property
    def y(self) -> Floats | None:
        """Each element's y in metres, or None if only x was given."""
        return None if self.dimensions == 1 else self.positions[:, 1]

    @property
    def z(self) -> Floats:
        """Each element's z in metres."""
        return self.points[:, 2]

    @property
    def columns(self) -> NDArray[np.intp]:
        """The data column of each element."""
        return np.arange(self.elements) if self.channels is None else self.channels

    def accepts(self, column_count: int) -> bool:
        """Say whether data with this many columns fits. Only `channels` allows spare columns."""
        if self.channels is None:
            return column_count == self.elements
        return column_count > int(self.channels.max())

    def _by_column(self, name: str, values: ArrayLike | None, unit: str) -> Floats | None:
        if values is None:
            return None
        result = checks.floats(name, values, unit)
        if result.ndim != 1 or not self.accepts(len(result)):
            raise checks.refuse(name, result, f"{self.columns.max() + 1} numbers, one a column")
        return result


def _row(elements: int, pitch: float) -> Floats:
    size = checks.count("elements", elements, 2, MAX_ELEMENTS)
    return (np.arange(size) - (size - 1) / 2) * checks.positive("pitch", pitch, "metres")


def _positions(positions: ArrayLike) -> Floats:
    result = checks.floats("positions", positions, "metres")
    if result.ndim == 0 or result.shape[1:] not in ((), (2,), (3,)):
        wanted = "shape (n,) for x, (n, 2) for x and y, or (n, 3) for x, y and z"
        raise checks.refuse("positions", result, wanted)
    if not 2 <= len(result) <= MAX_ELEMENTS:
        raise checks.refuse("positions", result, f"2 to {MAX_ELEMENTS} elements")
    places, counts = np.unique(result, axis=0, return_counts=True)
    if counts.max() > 1:
        raise InputError(
            f"positions: got {counts.max()} elements at {places[counts.argmax()].tolist()}; "
            "give each element a place of its own"
        )
    return result


def _errors(uncertainty: ArrayLike) -> Floats:
    result = checks.floats("uncertainty", uncertainty, "metres")
    if result.shape != (3,) or result.min() < 0:
        raise checks.refuse("uncertainty", uncertainty, "0 or more metres for each of x, y and z")
    return result


def _columns(name: str, values: ArrayLike) -> NDArray[np.intp]:
    given = checks.floats(name, values, "")
    if given.ndim != 1 or ((given % 1 != 0) | (given < 0) | (given >= MAX_ELEMENTS)).any():
        raise checks.refuse(name, given, f"a list of whole numbers from 0 to {MAX_ELEMENTS - 1}")
    result = given.astype(np.intp)
    result.flags.writeable = False
    return result
