"""Maps as labelled arrays, described by the CF conventions."""

from collections.abc import Sequence
from typing import Any, Protocol

from stratapam.errors import optional
from stratapam.model.types import Floats, Singles

ATTRIBUTES = {
    "x": {"units": "m", "long_name": "position along the array"},
    "y": {"units": "m", "long_name": "position across the array"},
    "z": {"units": "m", "long_name": "distance from the plane of the array"},
    "intensity": {"units": "Pa2", "long_name": "mean square pressure"},
    "calibration": {"units": "1", "long_name": "factor from intensity to that 1 m from a source"},
}


class MapLike(Protocol):
    """What is read from a `Pam`, whose module imports this one."""

    @property
    def intensity(self) -> Singles: ...
    @property
    def calibrated(self) -> bool: ...
    @property
    def y(self) -> Floats | None: ...
    @property
    def sources(self) -> Sequence[object]: ...


def attributes_of(name: str, calibrated: bool) -> dict[str, str]:
    """Return a variable's CF attributes. Without a calibration, the intensity is not in Pa²."""
    if name == "intensity" and not calibrated:
        return {"units": "1", "long_name": "relative mean square pressure, not calibrated"}
    return ATTRIBUTES[name]


def axes(pam: MapLike) -> dict[str, Floats]:
    """Return the map's axes by name, in the order of its dimensions."""
    return {name: getattr(pam, name) for name in ("zx" if pam.y is None else "zyx")}


def to_xarray(pam: MapLike) -> Any:
    """Return a copy of `pam.intensity` as an `xarray.DataArray` on (z, x) or (z, y, x).

    `pam.calibration` goes with it as a coordinate, so that a selection applies to both.
    """
    xarray = optional("xarray", "netcdf")
    dimensions = tuple(axes(pam))

    def coordinate(name: str, over: tuple[str, ...]) -> Any:
        # CF allows no missing values in a coordinate, and xarray would declare NaN as one.
        values, encoding = getattr(pam, name).copy(), {"_FillValue": None}
        return xarray.Variable(over, values, ATTRIBUTES[name], encoding)

    coordinates = {name: coordinate(name, (name,)) for name in dimensions}
    coordinates["calibration"] = coordinate("calibration", dimensions)
    attributes = attributes_of("intensity", pam.calibrated)
    return xarray.DataArray(pam.intensity.copy(), coordinates, dimensions, "intensity", attributes)
