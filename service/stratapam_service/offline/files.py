"""Recordings of any format, cut into the frames that hardware would have sent."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import stratapam as sp
from stratapam.formats import Recording, group_recordings, open_recording
from stratapam_client.wire import Frame, Header
from stratapam_service.config import StreamConfig
from stratapam_service.config.base import within
from stratapam_service.offline.capture import is_capture

Segment = tuple[int, int, bool]

#: The most samples that make a "short" recording, which by default is one window.
SHORT = 65536
_FRAME_BYTES = 2**20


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

    Args:
        given: Reader options from the command line, which go before what `config` implies.
    """
    options = _implied(config) | {key: value for key, value in given.items() if value is not None}
    scale = options.pop("scale", 1.0)
    found = [
        group[0] if is_capture(group[0]) else Files(tuple(group), options, scale)
        for group in group_recordings(paths)
    ]
    if len(found) == len(paths) > 1 and all(isinstance(one, Files) for one in found):
        with open_recording(paths[0], **options) as first:
            if first.channels == 1:
                return [Files(tuple(paths), options, scale)]
    return found


def _implied(config: StreamConfig | None) -> dict[str, Any]:
    if config is None:
        return {}
    options: dict[str, Any] = {"sample_rate": config.sample_rate, "carrier": config.carrier}
    if config.array is not None:
        with within("array"):
            array = config.array.build()
        # With spare columns the element count says nothing about the file's shape.
        if array.columns.max() < array.elements:
            options["elements"] = array.elements
    if config.raw is not None:
        options |= config.raw.model_dump(include={"dtype", "channels", "scale"})
    return options


def is_short(segments: Sequence[Segment]) -> bool:
    """Say whether these samples are few and unbroken enough to be taken as one acquisition."""
    return len(segments) == 1 and segments[0][1] - segments[0][0] <= SHORT


def frame_rows(recording: Recording) -> int:
    """Return the samples that fill a frame of about a megabyte."""
    return max(1, _FRAME_BYTES // (recording.channels * recording.dtype.itemsize))


def cut(segments: Iterable[Segment], rows: int) -> Iterator[Segment]:
    """Cut continuous segments into pieces of at most `rows`. Bursts stay whole."""
    for first, last, burst in segments:
        step = last - first if burst else rows
        for start in range(first, last, step):
            yield start, min(start + step, last), burst


def frames(
    recording: Recording, pieces: Iterable[Segment], scale: float, *, hollow: bool = False
) -> Iterator[Frame]:
    """Yield a frame for each piece. `sample` is the index in the file, so that gaps show.

    Args:
        hollow: Read nothing, and give one channel of zeros. Windows fall in the same places.
    """
    rate = recording.sample_rate or 1.0
    for seq, (start, stop, burst) in enumerate(pieces):
        if hollow:
            zero = np.zeros(1, "c8" if recording.dtype.kind == "c" else "i1")
            samples = np.broadcast_to(zero, (stop - start, 1))
        else:
            samples = recording.read(start, stop)
        began = recording.start_ns
        header = Header(
            seq=seq,
            rate=rate,
            dtype=samples.dtype.str,
            shape=(samples.shape[0], samples.shape[1]),
            sample=start,
            time_ns=None if began is None else began + round(start * 1e9 / rate),
            scale=scale,
            burst=burst,
            carrier=recording.carrier,
        )
        yield Frame("", header, samples)
