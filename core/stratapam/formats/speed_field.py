"""A sound-speed field in an .npz archive."""

import io
import math
import zipfile
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stratapam.errors import FormatError
from stratapam.formats import guards
from stratapam.formats.containers.npy import read_header
from stratapam.model.media import SpeedField

_REQUIRED = ("x", "z", "sound_speed")
_OPTIONAL = ("y", "uncertainty")


def read_speed_field(path: guards.PathLike) -> SpeedField:
    """Read an .npz with x, z (m) and sound_speed (m/s) of shape (z, x); a volume adds y."""
    with guards.prefix_errors(path):
        return parse_speed_field(guards.read_limited(path, guards.MAX_FIELD_BYTES))


def parse_speed_field(data: bytes) -> SpeedField:
    """Read a field from the bytes of a file, such as an upload. See `read_speed_field`."""
    guards.check_size(len(data), guards.MAX_FIELD_BYTES, "the speed field")
    archive = guards.open_zip(io.BytesIO(data), guards.MAX_FIELD_BYTES)
    found = [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]
    if not set(_REQUIRED) <= set(found):
        raise FormatError(
            f"the archive holds {', '.join(found)!r:.200}; save a speed field with "
            "numpy.savez(path, x=x, z=z, sound_speed=speed), adding y=y for a volume"
        )
    arrays = {name: _load(archive, name) for name in (*_REQUIRED, *_OPTIONAL) if name in found}
    uncertainty = arrays.pop("uncertainty", np.zeros(1))
    if uncertainty.size != 1:
        raise FormatError(f"uncertainty has shape {uncertainty.shape}; give one share, as 0.01")
    field = SpeedField(**arrays, uncertainty=uncertainty.item())
    low, high = field.sound_speed.min(), field.sound_speed.max()
    if low < 20 or high > 20_000:
        raise FormatError(f"sound_speed runs from {low:g} to {high:g}; give it in m/s")
    return field


def _load(archive: zipfile.ZipFile, name: str) -> NDArray[Any]:
    member = archive.getinfo(f"{name}.npy")
    with guards.damaged("npz"), archive.open(member) as file:
        shape, _, dtype = read_header(file, member.file_size)
        if dtype.kind not in "iuf":
            raise FormatError(f"{name} holds {dtype.name}; give real numbers")
        guards.check_size(8 * math.prod(shape), guards.MAX_FIELD_BYTES, f"as float64, {name}")
        file.seek(0)
        values: NDArray[Any] = np.lib.format.read_array(file, allow_pickle=False)
    return values
