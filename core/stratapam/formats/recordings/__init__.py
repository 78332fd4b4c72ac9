"""Recordings: the table of readers, and how several files become one `Recording`."""

import dataclasses
import os
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from stratapam.errors import FormatError, InputError, LimitError
from stratapam.formats import containers, guards
from stratapam.formats.geometry import reduced
from stratapam.formats.recordings import arrays, sampled, seismic
from stratapam.formats.recordings.recording import Content, Recording, RecordingOptions, Segment
from stratapam.model.types import Floats

_Found = Content | list[seismic.Trace]
_Reader = Callable[[BinaryIO, RecordingOptions, ExitStack], _Found]

# Files whose lengths differ by more than this share are unlikely to be of one recording.
_SAME_LENGTH = 0.01

# By a test of the first bytes. Raw binary has no signature, so it is read when `dtype` is given.
_READERS: tuple[tuple[Callable[[bytes], bool], _Reader], ...] = (
    (containers.is_container, arrays.read_arrays),
    (sampled.is_audio, sampled.read_audio),
    (seismic.is_sac, seismic.read_sac),
    (seismic.is_miniseed, seismic.read_miniseed),
)


def open_recording(paths: guards.PathLike | Iterable[guards.PathLike], **options: Any) -> Recording:
    """Open a recording, recognising the format from the content. Samples are read on demand.

    Several files of one channel each are set side by side, in the order given. Several files of
    many channels follow one another, as separate segments.

    Args:
        paths: One file, or several.
        **options: `elements`, the array's element count, which finds the channel axis; and what
            the file leaves unclear: `dataset`, `axes`, `sample_rate`, `carrier`, `transmit`, and
            for raw binary `dtype`, `channels`, `order` and `offset`. An error names the one that
            is needed; docs/files.md describes them.
    """
    settings = guards.parse_options(RecordingOptions, options)
    files = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
    if not files:
        raise InputError("paths: got none; give one or more files")
    with ExitStack() as stack:
        found = [_read(path, settings, stack) for path in files]
        name = os.fspath(files[0]) + " and the files after it" * (len(files) > 1)
        with guards.prefix_errors(name):
            content = _checked(_combine(found), settings, name)
        return Recording(content, _positions(content, name), stack.pop_all())


def group_recordings(paths: Iterable[guards.PathLike]) -> list[list[Path]]:
    """Split files into the sets that `open_recording` should get together, keeping their order.

    SAC and miniSEED files make one set, and so do mono audio files. Any other stands alone.
    """
    groups: dict[object, list[Path]] = {}
    for index, path in enumerate(paths):
        with guards.prefix_errors(path), guards.open_file(path) as file, ExitStack() as stack:
            head = file.read(containers.HEAD_BYTES)
            key: object = index
            if sampled.is_audio(head):
                channels = sampled.read_audio(file, RecordingOptions(), stack).channels
                key = "mono" if channels == 1 else index
            elif not containers.is_container(head):
                key = "seismic" if seismic.is_sac(head) or seismic.is_miniseed(head) else index
        groups.setdefault(key, []).append(Path(path))
    return list(groups.values())


def _read(path: guards.PathLike, options: RecordingOptions, stack: ExitStack) -> _Found:
    with guards.prefix_errors(path), np.errstate(all="ignore"):
        file = stack.enter_context(guards.open_file(path))
        if options.dtype is not None and options.offset is not None:
            return sampled.read_raw(file, options, stack)  # skipping a header, whatever it is
        head = file.read(containers.HEAD_BYTES)
        # SAC and miniSEED have signatures so weak that raw samples could show them by chance.
        for matches, read in _READERS if options.dtype is None else _READERS[:2]:
            if matches(head):
                return read(file, options, stack)
        if options.dtype is None:
            raise FormatError(
                "not a NumPy, MAT, HDF5, WAV, FLAC, SAC or miniSEED file; if it is raw binary, "
                "set the options dtype (such as '<i2'), channels and sample_rate"
            )
        return sampled.read_raw(file, options, stack)


def _combine(found: Sequence[_Found]) -> Content:
    contents = [item for item in found if isinstance(item, Content)]
    if not contents:
        return seismic.align([trace for item in found if isinstance(item, list) for trace in item])
    if len(contents) < len(found):
        raise FormatError("SAC or miniSEED files cannot be mixed with others")
    first = contents[0]
    if len(contents) == 1:
        return first
    for name in ("channels", "sample_rate", "carrier", "points"):
        if not all(np.array_equal(getattr(c, name), getattr(first, name)) for c in contents):
            raise FormatError(f"the files differ in {name.replace('points', 'positions')}")
    if len({content.bits for content in contents}) > 1:
        guards.warn("the files differ in bit depth, so their counts differ in size; convert them")
    dtype = np.result_type(*{content.dtype for content in contents})
    segments = [segment for content in contents for segment in content.segments]
    if first.channels > 1:
        return dataclasses.replace(first, segments=segments, dtype=dtype)
    if len(segments) > len(contents):
        raise FormatError("files of one channel each must each hold one unbroken stretch")
    length = _common_length([segment.length for segment in segments])
    together = Segment(length, lambda *at: np.hstack([s.read(*at) for s in segments]))
    stated: dict[str, Any] = {"carrier": first.carrier, "bits": first.bits}
    return Content([together], len(contents), dtype, first.sample_rate, **stated)


def _common_length(lengths: Sequence[int]) -> int:
    """Return the samples that every channel has. Recorders close their files a moment apart."""
    least, most = min(lengths), max(lengths)
    if most - least > _SAME_LENGTH * most:
        raise FormatError(
            f"files of one channel each must have the same length, to {_SAME_LENGTH:.0%}; "
            f"these have {least:,} to {most:,} samples"
        )
    if most > least:
        guards.warn(
            f"the files differ in length; they were taken to start together, and up to "
            f"{most - least:,} samples at the end were left out"
        )
    return least


def _checked(content: Content, options: RecordingOptions, name: str) -> Content:
    segments = [segment for segment in content.segments if segment.length]
    if not segments or not content.channels:
        raise FormatError("the file holds no samples")
    if content.channels > guards.MAX_CHANNELS:
        raise LimitError(f"has {content.channels:,} channels; the limit is {guards.MAX_CHANNELS:,}")
    stated = {}
    for key in ("sample_rate", "carrier"):
        own, given = getattr(content, key), getattr(options, key)
        if own is not None and not 0 < own < 1e12:
            raise FormatError(f"the file states a {key} of {own:g} Hz")
        if own and given and abs(own / given - 1) > 1e-6:
            guards.warn(f"{name}: using the file's {key} of {own:g} Hz, not the {given:g} given")
        stated[key] = float(own) if own else given
    carrier = stated["carrier"] if content.dtype.kind == "c" else None
    return dataclasses.replace(
        content, segments=segments, sample_rate=stated["sample_rate"], carrier=carrier
    )


def _positions(content: Content, name: str) -> Floats | None:
    """Positions that cannot be used do not stop the samples from being read."""
    if content.points is None:
        return None
    try:
        if content.points.shape not in [(content.channels, n) for n in (1, 2, 3)]:
            raise FormatError(f"shape {content.points.shape} for {content.channels} channels")
        return reduced(content.points, lambda text: guards.warn(f"{name}: {text}"))
    except FormatError as error:
        guards.warn(f"{name}: the file's positions were not used: {error}")
        return None
