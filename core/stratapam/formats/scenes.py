"""Scenes with known sources, one .npz file each. docs/accuracy.md gives the layout."""

import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stratapam.errors import FormatError, InputError
from stratapam.formats import guards
from stratapam.formats.containers.npy import read_header
from stratapam.model import checks
from stratapam.model.media import Profile, SpeedField
from stratapam.model.types import Floats
from stratapam.simulation.scene import Scene, transfer_from_table

MAX_BYTES = 2**30
"""For the unpacked file, for its transfer functions, and for one record."""

Arrays = dict[str, NDArray[Any]]


def scene_files(folder: Path) -> list[Path]:
    """Return the folder's scene files, by name."""
    paths = sorted(path for path in folder.iterdir() if path.suffix.lower() == ".npz")
    if not paths:
        raise FormatError(f"{folder}: holds no .npz file; give a folder of scenes")
    return paths


def read_scene(path: Path) -> Scene:
    """Read one scene, which takes its name from the file."""
    with guards.prefix_errors(path):
        with guards.open_file(path) as file, guards.damaged("npz"):
            archive = guards.open_zip(file, MAX_BYTES)
            arrays = {
                name.removesuffix(".npy"): _load(archive, name) for name in archive.namelist()
            }
        try:
            return _scene(path.stem, arrays)
        except KeyError as error:
            raise FormatError(f"not a scene, since it has no array {error}") from None


def _load(archive: zipfile.ZipFile, name: str) -> NDArray[Any]:
    with archive.open(name) as member:
        read_header(member, archive.getinfo(name).file_size)  # refuses a shape that is not there
        member.seek(0)
        return np.asarray(np.lib.format.read_array(member, allow_pickle=False))


def _numbers(arrays: Arrays, name: str, *shape: int | None) -> Floats:
    """Return a finite real array of this shape, where None is any length above 0."""
    values = checks.floats(name, arrays[name], "")
    if (
        values.ndim != len(shape)
        or not values.size
        or any(wanted not in (None, size) for wanted, size in zip(shape, values.shape, strict=True))
    ):
        wanted = str(shape).replace("None", "n")
        raise InputError(f"{name}: got shape {values.shape}; give shape {wanted}")
    return values


def _scene(name: str, arrays: Arrays) -> Scene:
    x, sources = _numbers(arrays, "element_x", None), _numbers(arrays, "sources", None, 2)
    samples = checks.count("samples", float(_numbers(arrays, "samples")), 2, MAX_BYTES)
    bins = _numbers(arrays, "bins", None)
    if (bins % 1).any() or bins.min() < 0 or bins.max() > samples // 2:
        raise checks.refuse("bins", bins, f"whole numbers from 0 to {samples // 2}")
    guards.check_size(4 * samples * len(x), MAX_BYTES, "a record")
    guards.check_size(8 * len(sources) * len(x) * len(bins), MAX_BYTES, "transfer")
    medium: Profile | SpeedField
    if "grid_x" in arrays:
        medium = SpeedField(arrays["grid_x"], arrays["grid_z"], arrays["sound_speed"])
    else:
        medium = Profile(arrays["profile_z"], arrays["sound_speed"])
    return Scene(
        name=name,
        medium=medium,
        element_x=x,
        sources=sources,
        sample_rate=checks.positive("sample_rate", float(_numbers(arrays, "sample_rate")), "Hz"),
        samples=samples,
        frequency=checks.positive("frequency", float(_numbers(arrays, "frequency")), "Hz"),
        bins=bins.astype(np.intp),
        transfer=_transfer(arrays, sources, x, len(bins)),
    )


def _transfer(arrays: Arrays, sources: Floats, x: Floats, bins: int) -> NDArray[np.complex64]:
    table, tabulated = arrays["transfer"], "offsets" in arrays
    rows = _numbers(arrays, "depths", None) if tabulated else sources
    columns = _numbers(arrays, "offsets", None) if tabulated else x
    shape = (len(rows), len(columns), bins)
    if table.shape != shape or table.dtype.kind != "c" or not np.isfinite(table).all():
        raise checks.refuse("transfer", table, f"finite complex numbers of shape {shape}")
    if not tabulated:
        return table.astype(np.complex64)
    reach = np.abs(x - sources[:, :1]).max()
    if columns[0] != 0 or columns[-1] < reach or (np.diff(columns) <= 0).any():
        raise checks.refuse(
            "offsets", columns, f"distances that rise from 0 to {reach:g} m or more"
        )
    if np.abs(sources[:, 1:] - rows).min(axis=1).max() > 1e-6 * rows.max():
        raise checks.refuse("depths", rows, "a list that has the z of every source")
    return transfer_from_table(table, rows, columns, sources, x)
