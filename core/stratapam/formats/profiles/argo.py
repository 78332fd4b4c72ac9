"""Profiles from Argo floats, in NetCDF."""

import io
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stratapam.errors import FormatError
from stratapam.formats import guards
from stratapam.formats.profiles.cast import Cast, ProfileOptions, choose_cast

_PARAMETERS = {"pressure": "PRES", "temperature": "TEMP", "salinity": "PSAL"}
_GOOD = (b"1", b"2")
_FILL = 99999


def read_argo(data: bytes, options: ProfileOptions, warn: guards.Warn) -> Cast:
    from scipy.io import netcdf_file

    with guards.damaged("Argo NetCDF"), netcdf_file(io.BytesIO(data), mmap=False) as file:
        return _cast({name: v.data for name, v in file.variables.items()}, options)


def _cast(variables: Mapping[str, NDArray[Any]], options: ProfileOptions) -> Cast:
    missing = [name for name in ("PRES", "TEMP", "DATA_MODE") if name not in variables]
    if missing:
        raise FormatError(f"this NetCDF file is not an Argo core profile: it has no {missing[0]}")
    index = choose_cast(list(range(len(variables["DATA_MODE"][: 10**6]))), options)
    suffix = "_ADJUSTED" if variables["DATA_MODE"][index] in (b"A", b"D") else ""
    values = {}
    for quantity, parameter in _PARAMETERS.items():
        if parameter + suffix in variables:
            column = variables[parameter + suffix][index].astype(np.float64).ravel()
            good = np.isin(variables[f"{parameter}{suffix}_QC"][index], _GOOD)
            values[quantity] = np.where(
                good.reshape(column.shape) & (column != _FILL), column, np.nan
            )
    # Casts that share a file are padded to the longest.
    used = variables["PRES"][index].ravel() != _FILL
    values = {quantity: column[used] for quantity, column in values.items()}
    latitude, longitude = (float(variables[name][index]) for name in ("LATITUDE", "LONGITUDE"))
    return Cast(values, None, "water", latitude=latitude, longitude=longitude)
