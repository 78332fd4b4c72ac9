"""Group the paths on a command line into recordings, and say how to open each."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import stratapam as sp
from stratapam.formats import Recording, group_recordings, open_recording
from stratapam.formats.recordings.names import listed
from stratapam_service.capture.format import is_capture
from stratapam_service.config import StreamConfig, within

_SHOWN = 64  # channels; `inspect` lists all


@dataclass(frozen=True, slots=True)
class Files:
    """How to open one recording, in this process or in another."""

    paths: tuple[Path, ...]
    options: Mapping[str, Any]
    scale: float = 1.0

    @property
    def name(self) -> str:
        """What results call it: its first file, with any bytes that are not text escaped."""
        return str(self.paths[0]).encode(errors="backslashreplace").decode()

    def open(self) -> Recording:
        """Return the recording, which is sure to have a sample rate."""
        recording = open_recording(self.paths, **self.options)
        if recording.sample_rate is None:
            recording.close()
            raise sp.InputError(
                f"{self.name} does not state its sample rate; give --sample-rate, or sample_rate "
                "in the config"
            )
        return recording


def find_recordings(
    paths: Sequence[Path], given: Mapping[str, Any], config: StreamConfig | None
) -> list[Files | Path]:
    """Return the recordings in `paths`, a capture being just its path.

    Each file is a recording, but seismic files together are one, and so are files of one channel.
    With the option `join`, all are one.

    Args:
        given: Reader options from the command line, which go before what `config` implies.
    """
    options = _implied(config) | {key: value for key, value in given.items() if value is not None}
    scale = options.pop("scale", 1.0)
    if options.get("join"):
        if captures := [path for path in paths if is_capture(path)]:
            raise sp.InputError(f"--join: {captures[0]} is a capture; leave the option out")
        return [Files(tuple(paths), options, scale)]
    found = [
        group[0] if is_capture(group[0]) else Files(tuple(group), options, scale)
        for group in group_recordings(paths)
    ]
    if len(found) == len(paths) > 1 and all(isinstance(one, Files) for one in found):
        # What the reader has to say is said when the recording is opened as a whole.
        quiet = warnings.catch_warnings(action="ignore", category=sp.StratapamWarning)
        with quiet, open_recording(paths[0], **options) as first:
            if first.channels == 1:
                return [Files(tuple(paths), options, scale)]
    return found


def channel_order(recording: Recording) -> str | None:
    """Say which channel is in each column, if they have names."""
    return f"channels in order: {listed(recording.names, _SHOWN)}" if recording.names else None


def _implied(config: StreamConfig | None) -> dict[str, Any]:
    if config is None:
        return {}
    options: dict[str, Any] = {"sample_rate": config.sample_rate, "carrier": config.carrier}
    if config.placed_array is not None:
        with within("array"):
            array = config.placed_array.build()
            options["element_names"] = config.placed_array.element_names()
        # With spare columns the element count says nothing about the file's shape.
        if array.columns.max() < array.elements:
            options["elements"] = array.elements
    if config.array is not None and config.array.masked:
        options["masked"] = config.array.masked
    if config.raw is not None:
        options |= config.raw.model_dump(include={"dtype", "channels", "scale"})
    return options
