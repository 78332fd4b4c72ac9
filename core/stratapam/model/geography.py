"""Latitude and longitude on the WGS 84 ellipsoid, to and from metres east and north.

A place's foot on the ellipsoid is projected onto the plane that touches it at the origin: the
orthographic projection. A distance d from the origin shrinks by d³ / 6R², which is 4 mm at 10 km.
Elevation or depth is carried beside it, so level layers stay level.
"""

import math
from dataclasses import KW_ONLY, dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from stratapam.errors import InputError
from stratapam.model import checks
from stratapam.model.types import Floats

#: What a result carries beside x, y and z when its array has an `Origin`.
GEOGRAPHIC = ("latitude", "longitude", "elevation", "depth")
#: Metres from the origin, at which distances are 0.1 % short.
MAX_REACH = 500e3

_RADIUS, _FLATTENING = 6_378_137.0, 1 / 298.257_223_563
_SEMI_AXES = _RADIUS * np.array([1, 1, 1 - _FLATTENING])


@dataclass(frozen=True, slots=True)
class Origin:
    """Where x = y = z = 0 lies on the Earth. From there x runs east and y north.

    Args:
        latitude, longitude: Degrees north and east, on WGS 84.
        elevation: Of z = 0, in metres above sea level. Then z grows upward.
        depth: Of z = 0, in metres below the surface, in place of `elevation`. Then z grows
            downward. With neither, results have neither.
        reverse: z grows the other way.
    """

    latitude: float
    longitude: float
    _: KW_ONLY
    elevation: float | None = None
    depth: float | None = None
    reverse: bool = False

    def __post_init__(self) -> None:
        for name in GEOGRAPHIC:
            if name in GEOGRAPHIC[:2] or getattr(self, name) is not None:
                checks.settle(self, **{name: checks.number(name, getattr(self, name), "")})
        _degrees(self.latitude, self.longitude)
        if self.elevation is not None and self.depth is not None:
            raise InputError("elevation, depth: got both; give one")

    @classmethod
    def amid(cls, latitude: ArrayLike, longitude: ArrayLike) -> Self:
        """Return the centroid of places, even across the antimeridian or around a pole."""
        return cls(*_from_normal(_normals(latitude, longitude).reshape(-1, 3).mean(axis=0)))

    @property
    def direction(self) -> str | None:
        """Where z points, "up" or "down"; None without an elevation or a depth."""
        if self.elevation is None and self.depth is None:
            return None
        return "up" if (self.depth is None) != self.reverse else "down"

    def to_local(self, latitude: ArrayLike, longitude: ArrayLike) -> Floats:
        """Return x and y in metres, shape (..., 2), of places given in degrees."""
        foot, axes = self._frame()
        offsets = _feet(_normals(latitude, longitude)) - foot
        if (reach := np.linalg.norm(offsets, axis=-1).max()) > MAX_REACH:
            raise InputError(
                f"latitude, longitude: got a place {reach / 1e3:,.0f} km from the origin at "
                f"{self.latitude:.4f}, {self.longitude:.4f}; give places within "
                f"{MAX_REACH / 1e3:.0f} km, and check their signs and order"
            )
        return np.asarray(offsets @ axes[:2].T)

    def to_geographic(self, x: float, y: float) -> tuple[float, float] | None:
        """Return the latitude and longitude of x and y, or None beyond the Earth's rim."""
        foot, (east, north, up) = self._frame()
        # Drop from the plane to the ellipsoid, which this scaling makes the unit sphere.
        start, along = (foot + x * east + y * north) / _SEMI_AXES, up / _SEMI_AXES
        a, b, c = along @ along, start @ along, start @ start - 1
        if not b * b >= a * c:
            return None
        return _from_normal((start - along * c / (b + math.sqrt(b * b - a * c))) / _SEMI_AXES)

    def locate(self, x: float, y: float | None, z: float) -> dict[str, float]:
        """Return those of `GEOGRAPHIC` that a point has. Without y it has no place on a chart."""
        place = None if y is None else self.to_geographic(x, y)
        found = dict(zip(GEOGRAPHIC, place or (), strict=False))
        for name in GEOGRAPHIC[2:]:
            if (zero := getattr(self, name)) is not None:
                found[name] = zero + float(-z if self.reverse else z)
        return found

    def _frame(self) -> tuple[Floats, Floats]:
        """Return the foot in Earth-centred metres, and unit vectors east, north and up as rows."""
        up, angle = _normals(self.latitude, self.longitude), math.radians(self.longitude)
        east = np.array([-math.sin(angle), math.cos(angle), 0.0])
        return _feet(up), np.array([east, np.cross(up, east), up])


def project(
    latitude: ArrayLike,
    longitude: ArrayLike,
    elevation: ArrayLike | None = None,
    depth: ArrayLike | None = None,
    origin: tuple[float, float] | None = None,
) -> tuple[Floats, Origin]:
    """Return positions in metres and their origin; see `Array.geographic`."""
    given = zip(GEOGRAPHIC, (latitude, longitude, elevation, depth), strict=True)
    columns = {name: checks.floats(name, one, "") for name, one in given if one is not None}
    count = max(column.size for column in columns.values())
    for name, column in columns.items():
        if not count or column.shape not in ((), (count,)):
            raise checks.refuse(name, column, "one number, or a list with one for each element")
    north, east, *z = (np.broadcast_to(column, count) for column in columns.values())
    if origin is None:
        centroid = Origin.amid(north, east)
        # Rounding in the centroid would put a vertical line a nanometre off the z axis.
        one_place = not (np.ptp(north) or np.ptp(east))
        origin = (north[0], east[0]) if one_place else (centroid.latitude, centroid.longitude)
    elif np.shape(origin) != (2,):
        raise checks.refuse("origin", origin, "(latitude, longitude) in degrees")
    zero = Origin(
        *origin, elevation=None if elevation is None else 0, depth=None if depth is None else 0
    )
    return np.column_stack([zero.to_local(north, east).round(6) + 0.0, *z]), zero


def _degrees(latitude: ArrayLike, longitude: ArrayLike) -> list[Floats]:
    both = []
    for name, values, most in (("latitude", latitude, 90), ("longitude", longitude, 360)):
        both.append(checks.floats(name, values, "degrees"))
        if (beyond := both[-1][np.abs(both[-1]) > most]).size:
            raise checks.refuse(name, beyond[0], f"decimal degrees from -{most} to {most}")
    return both


def _normals(latitude: ArrayLike, longitude: ArrayLike) -> Floats:
    north, east = np.broadcast_arrays(*map(np.radians, _degrees(latitude, longitude)))
    return np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], -1)


def _feet(normals: Floats) -> Floats:
    """Return the points of the ellipsoid that have these normals."""
    scaled = normals * _SEMI_AXES
    return np.asarray(scaled * _SEMI_AXES / np.linalg.norm(scaled, axis=-1, keepdims=True))


def _from_normal(normal: Floats) -> tuple[float, float]:
    x, y, z = normal
    return math.degrees(math.atan2(z, math.hypot(x, y))), math.degrees(math.atan2(y, x))
