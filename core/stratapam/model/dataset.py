"""Maps as labelled arrays, described by the CF conventions."""

from typing import Any

from stratapam.errors import optional
from stratapam.model.results import Pam
from stratapam.model.types import Floats

ATTRIBUTES = {
    "x": {"units": "m", "long_name": "position along the array"},
    "y": {"units": "m", "long_name": "position across the array"},
    "z": {"units": "m", "long_name": "distance from the plane of the array"},
    "intensity": {"units": "Pa2", "long_name": "mean square pressure"},
    "calibration": {"units": "1", "long_name": "factor from intensity to that 1 m from a source"},
}


def axes(pam: Pam) -> dict[str, Floats]:
    """Return the map's axes by name, in the order of its dimensions."""
    if pam.y is None:
        return {"z": pam.z, "x": pam.x}
    return {"z": pam.z, "y": pam.y, "x": pam.x}


def to_xarray(pam: Pam) -> Any:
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
    return xarray.DataArray(
        pam.intensity.copy(), coordinates, dimensions, "intensity", ATTRIBUTES["intensity"]
    )
