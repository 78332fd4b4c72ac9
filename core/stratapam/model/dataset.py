"""Maps as labelled arrays, described by the CF conventions."""

from collections.abc import Sequence
from typing import Any, Protocol

from stratapam.errors import optional
from stratapam.model.geography import Origin
from stratapam.model.types import Floats, Singles

ATTRIBUTES = {
    "x": {"units": "m", "long_name": "x, which is east if the array has an origin"},
    "y": {"units": "m", "long_name": "y, which is north if the array has an origin"},
    "z": {"units": "m", "long_name": "z of the map and the elements"},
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
    @property
    def elements(self) -> Floats | None: ...
    @property
    def origin(self) -> Origin | None: ...


def attributes_of(name: str, calibrated: bool) -> dict[str, str]:
    """Return a variable's CF attributes. Without a calibration, the intensity is not in Pa²."""
    if name == "intensity" and not calibrated:
        return {"units": "1", "long_name": "relative mean square pressure, not calibrated"}
    return ATTRIBUTES[name]


def axes(pam: MapLike) -> dict[str, Floats]:
    """Return the map's axes by name, in the order of its dimensions."""
    return {name: getattr(pam, name) for name in ("zx" if pam.y is None else "zyx")}


def with_elements(span: tuple[float, float], elements: Floats, size: float) -> tuple[float, float]:
    """Return an axis's `span` widened to take in `elements`, for a picture.

    It is left alone if that would add more than `size`, the map's longest side: the map would
    shrink to a corner.
    """
    low, high = min(span[0], float(elements.min())), max(span[1], float(elements.max()))
    return (low, high) if (high - low) - (span[1] - span[0]) <= size else span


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
