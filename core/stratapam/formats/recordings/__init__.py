"""Recordings: the table of readers, and how several files become one `Recording`."""

import dataclasses
import os
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, BinaryIO, cast

import numpy as np

from stratapam.errors import FormatError, InputError, LimitError
from stratapam.formats import containers, guards
from stratapam.formats.containers.views import Reopened
from stratapam.formats.geometry import reduced
from stratapam.formats.recordings import arrays, combine, delimited, sampled, seismic, tdms
from stratapam.formats.recordings.clocks import Trace
from stratapam.formats.recordings.recording import Content, Recording, RecordingOptions
from stratapam.model.types import Floats

_Found = Content | list[Trace]
_Reader = Callable[[BinaryIO, RecordingOptions, ExitStack], _Found | None]

_MOST_OPEN = 64  # files. With more, each is opened only while it is read.

# By a test of the first bytes. Raw binary has no signature, so it is read when `dtype` is given.
_READERS: tuple[tuple[Callable[[bytes], bool], _Reader], ...] = (
    (containers.is_container, arrays.read_arrays),
    (sampled.is_audio, sampled.read_audio),
    (tdms.is_tdms, tdms.read_tdms),
    (seismic.is_sac, seismic.read_sac),
    (seismic.is_miniseed, seismic.read_miniseed),
    (delimited.is_text, delimited.read_text),
)


def open_recording(paths: guards.PathLike | Iterable[guards.PathLike], **options: Any) -> Recording:
    """Open a recording, recognising the format from the content. Samples are read on demand.

    Several files of one channel each are set side by side. Several files of many channels follow
    one another, as separate segments unless `join` is set.

    Args:
        paths: One file, or several.
        **options: `elements`, the array's element count, which finds the channel axis; and what
            the file leaves unclear: `dataset`, `axes`, `sample_rate`, `carrier`, `transmit`,
            `names`, `element_names`, `masked`, `join`, `interval`, `decimal`, and for raw binary
            `dtype`, `channels`, `order` and `offset`. An error names the one that is needed;
            docs/files.md describes them.
    """
    settings = guards.parse_options(RecordingOptions, options)
    given = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
    files = [str(os.fspath(path)) for path in given]
    if not files:
        raise InputError("paths: got none; give one or more files")
    with ExitStack() as stack:
        found = [_read(path, settings, stack, many=len(files) > _MOST_OPEN) for path in files]
        name = files[0] + " and the files after it" * (len(files) > 1)
        with guards.prefix_errors(name):
            content = _checked(_combine(files, found, settings), settings, name)
            if settings.interval is not None:
                content = combine.spaced(content, settings.interval)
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


def _read(path: str, options: RecordingOptions, stack: ExitStack, *, many: bool) -> _Found:
    with guards.prefix_errors(path), np.errstate(all="ignore"):
        file = stack.enter_context(guards.open_file(path))
        if many:
            file.close()
            file = cast(BinaryIO, Reopened(path))
        if options.dtype is not None and options.offset is not None:
            return sampled.read_raw(file, options, stack)  # skipping a header, whatever it is
        head = file.read(containers.HEAD_BYTES)
        # The later formats have signatures so weak that raw samples could show them by chance.
        for matches, read in _READERS if options.dtype is None else _READERS[:3]:
            if matches(head) and (found := read(file, options, stack)) is not None:
                return found
        if options.dtype is None:
            raise FormatError(
                "not a NumPy, MAT, HDF5, WAV, FLAC, TDMS, SAC or miniSEED file, nor a table of "
                "numbers; if it is raw binary, set the options dtype (such as '<i2'), channels "
                "and sample_rate"
            )
        return sampled.read_raw(file, options, stack)


def _combine(paths: Sequence[str], found: Sequence[_Found], options: RecordingOptions) -> Content:
    contents = [item for item in found if isinstance(item, Content)]
    if not contents:
        return seismic.gather(paths, [item for item in found if isinstance(item, list)], options)
    if len(contents) < len(found):
        raise FormatError("SAC or miniSEED files cannot be mixed with others")
    content = combine.combine(paths, contents, options)
    if options.names is not None and content.names is None and content.channels > 1:
        raise FormatError("names: the channels have no names; leave the option out")
    return content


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
