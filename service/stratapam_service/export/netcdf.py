"""Maps as CF NetCDF, version 1, written a few megabytes at a time."""

import errno
import json
import os
import re
import shutil
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

import stratapam as sp
from stratapam.errors import optional
from stratapam.model.dataset import ATTRIBUTES, attributes_of, labelled_axes
from stratapam.model.sensitivity import RELATIVE_UNIT
from stratapam_service.export.record import MappedWindow

FORMAT_VERSION = 1

_HELD_BYTES = 2**22
_HELD_WINDOWS = 256
_SPARE_BYTES = 2**20  # for the indices that HDF5 writes beside the maps
_NOT_SETTINGS = {"connect", "bind", "topic", "curve"}
_UNITS = {"latitude": "degrees_north", "longitude": "degrees_east"}
_BY_WINDOW: dict[str, tuple[Any, dict[str, str]]] = {
    "time": ("f8", {"units": "s", "long_name": "start of the window, recordings laid end to end"}),
    "utc": (
        "i8",
        {
            "units": "nanoseconds since 1970-01-01 00:00:00",
            "calendar": "proleptic_gregorian",
            "long_name": "time of the first sample; from 1970 if the recording has no clock",
        },
    ),
    "window": ("i8", {"units": "1", "long_name": "number of the window"}),
    "recording": ("i4", {"units": "1", "long_name": "index into the attribute recordings"}),
    "sample": ("i8", {"units": "1", "long_name": "index of the window's first sample"}),
    "duration": ("f8", {"units": "s", "long_name": "length of the window"}),
}


class NetCdf:
    """Every window's map for every band, in one file.

    Args:
        first: The first result, which settles the bands and the grids.
        recordings: The names of all that will be mapped.
    """

    def __init__(self, path: Path, first: MappedWindow, recordings: list[str]) -> None:
        self._indices = {name: index for index, name in enumerate(recordings)}
        self._grids = {band: labelled_axes(pam) for band, pam in first.pams.items()}
        self._names = _variable_names(list(self._grids))
        self._held: list[dict[str, Any]] = []
        self._written, self._calibrated = 0, first.calibrated
        self._current, self._origin, self._end, self._time = -1, 0.0, 0.0, -np.inf
        pixels = sum(pam.intensity.size for pam in first.pams.values())
        self._room = min(max(_HELD_BYTES // (8 * pixels), 1), _HELD_WINDOWS)
        self._path, self._row_bytes = path, 8 * pixels
        # A new file, since a notebook may still have the old one open and locked.
        path.resolve().unlink(missing_ok=True)
        _check_room(path, _SPARE_BYTES)
        # Whole chunks are written once, so a cache of them would only hold memory.
        self._file = optional("h5netcdf", "netcdf").File(path, "w", rdcc_nbytes=0)
        self._file.attrs.update(_global_attributes(first, recordings))
        self._file.dimensions["time"] = None
        for name, (dtype, attributes) in _BY_WINDOW.items():
            self._create(name, ("time",), dtype, attributes, chunks=(_HELD_WINDOWS,))
        self._create_maps(first.stream.config.medium.direction_of(first.array))
        for band, name in self._names.items():
            made_by = first.pams[band].beamformer
            self._file.variables[f"intensity_{name}"].attrs["beamformer"] = made_by
        self._store_medium(first.medium)
        self._store_elements(first.array)
        if (used := first.calibration) is not None:
            self._file.attrs.update(calibration_id=used.id, calibration_file=used.text())
            if used.speeds.profile == first.profile:
                self._file.attrs["speed_uncertainty"] = used.speeds.uncertainty

    def add(self, mapped: MappedWindow) -> None:
        """Take one window."""
        if self._calibrated and not mapped.calibrated:
            self._mark_relative()
        if mapped.recording_index != self._current:
            self._current, self._origin = mapped.recording_index, self._end
        # CF wants a coordinate to rise strictly, whatever a sender's clock did.
        self._time = max(self._origin + mapped.offset, np.nextafter(self._time, np.inf))
        self._end = self._time + mapped.duration
        row = {
            "time": self._time,
            "utc": mapped.time_ns,
            "window": mapped.window,
            "recording": self._indices[mapped.recording],
            "sample": min(mapped.sample, 2**63 - 1),
            "duration": mapped.duration,
        }
        for band, name in self._names.items():
            pam = mapped.pams[band]
            if not _same_grid(labelled_axes(pam), self._grids[band]):
                raise sp.InputError(
                    f"--maps: window {mapped.window} of {mapped.recording} has another grid than "
                    "those before it; set map.step in the config, so that all have the same"
                )
            shape = [len(values) for values in self._grids[band].values()]
            for kind in ("intensity", "calibration"):
                row[f"{kind}_{name}"] = getattr(pam, kind).reshape(shape)
        self._held.append(row)
        if len(self._held) >= self._room:
            self._write()

    def close(self) -> None:
        """Write what is held, and close the file."""
        try:
            self._write()
        finally:
            self._file.close()

    def _mark_relative(self) -> None:
        """One window without a calibration is enough, as a variable has a single unit."""
        self._calibrated, self._file.attrs["level_unit"] = False, RELATIVE_UNIT
        for name in self._names.values():
            self._file.variables[f"intensity_{name}"].attrs.update(
                attributes_of("intensity", False)
            )

    def _write(self) -> None:
        held, self._held = self._held, []
        if not held:
            return
        _check_room(self._path, len(held) * self._row_bytes + _SPARE_BYTES)
        start, self._written = self._written, self._written + len(held)
        self._file.resize_dimension("time", self._written)
        try:
            for name in held[0]:
                self._file.variables[name][start:] = np.array([row[name] for row in held])
        except KeyboardInterrupt:
            # Rows that were only begun would read as maps of silence.
            self._file.resize_dimension("time", start)
            raise
        self._file.flush()

    def _create(
        self, name: str, over: tuple[str, ...], dtype: Any, attributes: Any, **options: Any
    ) -> None:
        self._file.create_variable(name, over, dtype, **options).attrs.update(attributes)

    def _create_maps(self, direction: str) -> None:
        made: list[tuple[dict[str, Any], tuple[str, ...]]] = []
        for band, name in self._names.items():
            grid = self._grids[band]
            over = next((names for other, names in made if _same_grid(grid, other)), None)
            if over is None:
                over = self._create_axes(grid, f"_{name}" if made else "", direction)
                made.append((grid, over))
            chunks = (1, *map(len, grid.values()))
            beside = " ".join([*list(_BY_WINDOW)[1:], f"calibration_{name}"])
            for kind, more in (("intensity", {"coordinates": beside}), ("calibration", {})):
                attributes = attributes_of(kind, self._calibrated) | {"band": band} | more
                self._create(f"{kind}_{name}", ("time", *over), "f4", attributes, chunks=chunks)

    def _create_axes(self, grid: dict[str, Any], suffix: str, direction: str) -> tuple[str, ...]:
        for axis, values in grid.items():
            name = axis + suffix
            attributes = ATTRIBUTES[axis] | ({"axis": axis.upper()} if len(axis) == 1 else {})
            if axis == "z":
                attributes["positive"] = direction
            self._file.dimensions[name] = len(values)
            self._create(name, (name,), "f8", attributes, data=values)
        return tuple(axis + suffix for axis in grid)

    def _store_elements(self, array: sp.Array) -> None:
        """Store where the elements are, on the maps' axes and, given an origin, on the Earth."""
        self._file.dimensions["element"] = array.elements
        columns = dict(zip("xyz", array.points.T.tolist(), strict=True))
        if array.origin is not None:
            places = [array.origin.locate(*point) for point in array.points]
            columns |= {name: [one.get(name, np.nan) for one in places] for name in places[0]}
        for name, values in columns.items():
            attributes = {"units": _UNITS.get(name, "m"), "long_name": f"{name} of the element"}
            self._create(f"element_{name}", ("element",), "f8", attributes, data=values)
        attributes = {"units": "1", "long_name": "data column of the element, from 0"}
        self._create("element_channel", ("element",), "i4", attributes, data=array.columns)

    def _store_medium(self, medium: sp.Profile | sp.SpeedField) -> None:
        """Store the profile itself, since the file that the config names may not be kept."""
        if isinstance(medium, sp.Profile):
            self._file.dimensions["level"] = len(medium.z)
            for name, units, text in (("z", "m", "level"), ("sound_speed", "m s-1", "sound speed")):
                attributes = {"units": units, "long_name": f"{text} of the profile"}
                values = getattr(medium, name)
                self._create(f"profile_{name}", ("level",), "f8", attributes, data=values)
            for axis, values in zip(
                "xy", () if medium.flow is None else medium.flow.T, strict=False
            ):
                attributes = {"units": "m s-1", "long_name": f"wind or current along {axis}"}
                self._create(f"profile_flow_{axis}", ("level",), "f8", attributes, data=values)


def _check_room(path: Path, size: int) -> None:
    """Make sure that the file can grow: a failed write ruins an HDF5 file, and crashes HDF5."""
    with path.open("ab") as file:
        end = file.tell()
        try:
            if shutil.disk_usage(path).free < size:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            # Quotas and size limits show only when the space is asked for.
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(file.fileno(), end, size)
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                raise OSError(error.errno, error.strerror, str(path)) from None
        finally:
            file.truncate(end)


def _same_grid(one: dict[str, Any], other: dict[str, Any]) -> bool:
    return one.keys() == other.keys() and all(np.array_equal(one[k], other[k]) for k in one)


def _variable_names(bands: list[str]) -> dict[str, str]:
    """Return CF names for bands: letters, digits and underscores, unique regardless of case."""
    names: dict[str, str] = {}
    for band in bands:
        name = re.sub(r"[^A-Za-z0-9]", "_", band)
        while name.lower() in map(str.lower, names.values()):
            name += "_"
        names[band] = name
    return names


def _global_attributes(first: MappedWindow, recordings: list[str]) -> dict[str, Any]:
    stream = first.stream
    settings = stream.config.model_dump(mode="json", exclude=_NOT_SETTINGS, exclude_none=True)
    return {
        "Conventions": "CF-1.11",
        "title": f"Passive acoustic maps of {stream.name}",
        "source": f"stratapam {version('stratapam')}",
        "history": "made by stratapam map",
        "format_version": np.int32(FORMAT_VERSION),
        "settings": json.dumps(settings),
        "recordings": json.dumps(recordings),
        "profile": first.profile,
        "level_unit": first.level_unit,
        "speed_uncertainty": first.medium.uncertainty,
        "sample_rate": first.sample_rate,
        "element_positions": json.dumps(first.array.positions.tolist()),
    } | ({"origin": json.dumps(asdict(first.array.origin))} if first.array.origin else {})
