"""A recording of any format: segments of contiguous samples, read on demand."""

import bisect
import threading
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stratapam.errors import InputError
from stratapam.formats import guards
from stratapam.model.geography import Origin
from stratapam.model.types import Floats
from stratapam.model.units import parse_quantity

Samples = NDArray[Any]


def _frequency(value: Any) -> float:
    return guards.number(1e-9, 1e12)(parse_quantity(value, "Hz"))


def _seconds(value: Any) -> float:
    return guards.number(1e-12, 1e9)(parse_quantity(value, "s"))


def _columns(value: Any) -> tuple[int, ...]:
    return tuple(map(guards.whole(0, guards.MAX_CHANNELS), guards.names(value)))


def _sample_type(value: Any) -> np.dtype[Any]:
    text = value.str if isinstance(value, np.dtype) else str(value)
    known = "u1 u2 u4 u8 i1 i2 i4 i8 f2 f4 f8 c8 c16".split()  # noqa: SIM905
    if text.lstrip("<>|") in known and (text[0] in "<>" or text.lstrip("|") in ("u1", "i1")):
        return np.dtype(text[0].strip("iu") + text.lstrip("<>|"))
    raise InputError(f"got {value!r:.40}; give a type with its byte order, such as '<i2' or '>f4'")


@dataclass(frozen=True, kw_only=True)
class RecordingOptions:
    elements: int | None = guards.option(guards.whole(1, guards.MAX_CHANNELS))
    dataset: str | None = guards.option(str)
    sample_rate: float | None = guards.option(_frequency)
    carrier: float | None = guards.option(_frequency)
    axes: tuple[str, ...] | None = guards.option(guards.names)
    transmit: int | None = guards.option(guards.whole(1, guards.MAX_CHANNELS))
    dtype: np.dtype[Any] | None = guards.option(_sample_type)  # noqa: RUF009
    channels: int | None = guards.option(guards.whole(1, guards.MAX_CHANNELS))
    order: str | None = guards.option(guards.one_of("C", "F"))
    offset: int | None = guards.option(guards.whole(0, 2**50))
    names: tuple[str, ...] | None = guards.option(guards.names)
    element_names: tuple[str, ...] | None = guards.option(guards.names)
    masked: tuple[int, ...] | None = guards.option(_columns)
    join: bool | None = guards.option(guards.switch)
    interval: float | None = guards.option(_seconds)
    decimal: str | None = guards.option(guards.one_of(".", ","))


def preferred_rate(given: float | None, suggested: float | None) -> float | None:
    """Return the option's rate before one that a file only suggests, and warn if they differ."""
    if given and suggested and abs(suggested / given - 1) > 1e-6:
        guards.warn(
            f"the file suggests a sample rate of {suggested:g}; using the {given:g} Hz given"
        )
    return given or suggested or None


class Segment(NamedTuple):
    """Contiguous samples. `read(start, stop)` counts from the segment's own first sample."""

    length: int
    read: Callable[[int, int], Samples]
    burst: bool = False
    gap: int = 0  # samples missing before it


@dataclass(frozen=True)
class Content:
    """A reader's result: the file's segments, and the metadata that it states."""

    segments: Sequence[Segment]
    channels: int
    dtype: np.dtype[Any]
    sample_rate: float | None = None
    points: Floats | None = None  # (channels, 1 to 3), metres
    carrier: float | None = None
    start_ns: int | None = None
    bits: int | None = None
    origin: Origin | None = None
    names: tuple[str, ...] | None = None
    common: tuple[int, int] | None = None


class Recording(AbstractContextManager["Recording"]):
    """Samples in one or more open files. `open_recording` makes one; close it, or use `with`.

    Attributes:
        sample_rate: Samples a second, or None if neither the file nor an option gave it.
        positions: Metres for each channel, (n,), (n, 2) or (n, 3), where the file has them.
        origin: Where their zero lies on the Earth, if the file says. `Array` takes both.
        carrier: The demodulation frequency of complex samples, where known.
        start_ns: Unix time of sample 0, where the file has it.
        samples: One more than the index of the last sample.
        channels: The number of data columns.
        names: Each column's name, in order, where the files give names.
        dtype: The type that `read` returns. Integers stay counts, but become floats if a channel
            is resampled, or lacks samples that others have. Those read as NaN.
        bits: The counts' width where the file states it, as 24 for an int32 from a 24-bit WAV.
        segments: (start, stop, burst) for each segment, which no window spans. Where the file
            has a gap in time, the indices have one too.
        common: (start, stop), the span that is best mapped as one window, where channels begin or
            end apart: it has the most samples in channels that lack none of it.
    """

    def __init__(self, content: Content, positions: Floats | None, files: ExitStack) -> None:
        self.sample_rate = content.sample_rate
        self.positions = positions
        self.origin = None if positions is None else content.origin
        self.carrier = content.carrier
        self.start_ns = content.start_ns
        self.bits = content.bits
        self.channels = content.channels
        self.names = content.names
        self.dtype = content.dtype.newbyteorder("=")
        self.samples = 0
        spans = []
        for segment in content.segments:
            start = self.samples + segment.gap
            self.samples = start + segment.length
            spans.append((start, self.samples, segment.burst))
        self.segments = tuple(spans)
        self.common = content.common or (0, self.samples)
        self._readers = [segment.read for segment in content.segments]
        self._files: ExitStack | None = files
        self._lock = threading.Lock()  # readers seek

    def read(self, start: int, stop: int) -> Samples:
        """Return a new array (stop - start, channels). Like a slice, it ends with the file."""
        if not 0 <= start <= stop:
            raise InputError(f"start, stop: got {start}, {stop}; give 0 <= start <= stop")
        stop = min(stop, self.samples)
        block = np.empty((max(stop - start, 0), self.channels), self.dtype)
        index = bisect.bisect_right(self.segments, start, key=lambda segment: segment[1])
        at = start
        with self._lock:
            if self._files is None:
                raise InputError("the recording is closed")
            while at < stop:
                first, last, _ = self.segments[index]
                if at < first:
                    raise InputError(f"samples {at} to {first} are a gap; read within `segments`")
                end = min(stop, last)
                block[at - start : end - start] = self._readers[index](at - first, end - first)
                at, index = end, index + 1
        return block

    def close(self) -> None:
        with self._lock:
            if self._files is not None:
                self._files.close()
                self._files = None

    def __exit__(self, *exception: object) -> None:
        self.close()
