"""Maps as labelled arrays, described by the CF conventions."""

from collections.abc import Sequence
from typing import Any, Protocol

from stratapam.errors import optional
from stratapam.model.boundaries import Boundary
from stratapam.model.directions import Directions
from stratapam.model.geography import Origin
from stratapam.model.types import Floats, Singles

ATTRIBUTES = {
    "x": {"units": "m", "long_name": "x, which is east if the array has an origin"},
    "y": {"units": "m", "long_name": "y, which is north if the array has an origin"},
    "z": {"units": "m", "long_name": "z of the map and the elements"},
    "slowness_x": {"units": "s m-1", "long_name": "slowness along x, toward the source"},
    "slowness_y": {"units": "s m-1", "long_name": "slowness along y, toward the source"},
    "intensity": {"units": "Pa2", "long_name": "mean square pressure"},
    "calibration": {"units": "1", "long_name": "factor from intensity to that 1 m from a source"},
}
_RELATIVE = "relative mean square pressure: not calibrated, so a count stands for a pascal"


class MapLike(Protocol):
    """What is read from a `Pam`, whose module imports this one."""

    @property
    def intensity(self) -> Singles: ...
    @property
    def calibrated(self) -> bool: ...
    @property
    def calibration(self) -> Singles: ...
    @property
    def y(self) -> Floats | None: ...
    @property
    def sources(self) -> Sequence[object]: ...
    @property
    def elements(self) -> Floats | None: ...
    @property
    def origin(self) -> Origin | None: ...
    @property
    def boundaries(self) -> Sequence[Boundary]: ...
    @property
    def bearings(self) -> Sequence[Any]: ...
    @property
    def directions(self) -> Directions | None: ...


def attributes_of(name: str, calibrated: bool) -> dict[str, str]:
    """Return a variable's CF attributes. The unit stays, as programs read it, calibrated or not."""
    if name == "intensity" and not calibrated:
        return ATTRIBUTES[name] | {"long_name": _RELATIVE}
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


def slowness_axes(pam: MapLike) -> dict[str, Floats]:
    """Return the axes of a map of `Directions` by name, without its z of one point."""
    return {f"slowness_{name}": values for name, values in axes(pam).items() if name != "z"}


def labelled_axes(pam: MapLike) -> dict[str, Floats]:
    """Return the dimensions of either kind of map, as xarray and NetCDF have them."""
    return slowness_axes(pam) if pam.directions else axes(pam)


def to_xarray(pam: MapLike) -> Any:
    """Return a copy of `pam.intensity` as an `xarray.DataArray` on (z, x) or (z, y, x).

    For `Directions` it is on (slowness_y, slowness_x), or on (slowness_x) for a line along x.
    `pam.calibration` goes with it as a coordinate, so that a selection applies to both.
    """
    xarray = optional("xarray", "netcdf")
    grid = labelled_axes(pam)
    dimensions, shape = tuple(grid), [len(values) for values in grid.values()]

    def coordinate(name: str, over: tuple[str, ...], values: Floats | Singles) -> Any:
        # CF allows no missing values in a coordinate, and xarray would declare NaN as one.
        return xarray.Variable(over, values.copy(), ATTRIBUTES[name], {"_FillValue": None})

    coordinates = {name: coordinate(name, (name,), values) for name, values in grid.items()}
    coordinates["calibration"] = coordinate(
        "calibration", dimensions, pam.calibration.reshape(shape)
    )
    attributes = attributes_of("intensity", pam.calibrated)
    return xarray.DataArray(
        pam.intensity.reshape(shape).copy(), coordinates, dimensions, "intensity", attributes
    )
