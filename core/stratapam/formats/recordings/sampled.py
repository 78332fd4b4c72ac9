"""Files that are one run of samples: WAV and its relatives, FLAC, and raw binary."""

from contextlib import ExitStack
from typing import BinaryIO

import numpy as np

from stratapam.errors import FormatError, optional
from stratapam.formats import guards
from stratapam.formats.containers import stored
from stratapam.formats.recordings import wav
from stratapam.formats.recordings.axes import CHANNEL, SAMPLE, from_array
from stratapam.formats.recordings.recording import Content, RecordingOptions, Samples, Segment

# Encoding -> the type to read, and the shift that turns libsndfile's full scale back into counts.
_ENCODINGS = {
    "PCM_S8": ("int16", 8), "PCM_16": ("int16", 0), "PCM_24": ("int32", 8), "PCM_32": ("int32", 0),
}  # fmt: skip


def is_audio(head: bytes) -> bool:
    wave = head[:4] in (b"RIFF", b"RIFX", b"RF64") and head[8:12] == b"WAVE"
    return wave or head.startswith((b"fLaC", b"riff.\x91\xcf\x11"))


def read_audio(file: BinaryIO, options: RecordingOptions, stack: ExitStack) -> Content:
    if stored.read_at(file, 0, 4) != b"fLaC" and (plain := wav.read_wav(file)) is not None:
        return plain
    soundfile = optional("soundfile", "files")
    with guards.damaged("audio"):
        sound = stack.enter_context(soundfile.SoundFile(file.name))
    dtype, shift = _ENCODINGS.get(sound.subtype, ("float32", 0))
    if sound.frames >= 2**62:
        raise FormatError(
            "the file does not state its length; it was not closed, so encode it again"
        )

    def read(start: int, stop: int) -> Samples:
        with guards.damaged("audio"):
            sound.seek(start)
            block: Samples = sound.read(stop - start, dtype=dtype, always_2d=True)
        if len(block) != stop - start:
            raise FormatError("the file ends too soon; is it cut short?")
        return block >> shift if shift else block

    segments, kind = [Segment(sound.frames, read)], np.dtype(dtype)
    bits = 8 * kind.itemsize - shift if kind.kind == "i" else None
    return Content(segments, sound.channels, kind, sound.samplerate, bits=bits)


def read_raw(file: BinaryIO, options: RecordingOptions, stack: ExitStack) -> Content:
    channels = options.channels or options.elements
    if options.dtype is None or channels is None:
        raise FormatError("raw binary needs the options dtype, such as '<i2', and channels")
    offset = options.offset or 0
    size, row = max(stored.size_of(file) - offset, 0), channels * options.dtype.itemsize
    if size % row:
        raise FormatError(
            f"{size:,} bytes after offset {offset} are not whole samples of {channels} channels of "
            f"{options.dtype.str}: {size % row} are left over; check dtype, channels and offset"
        )
    sizes = {SAMPLE: size // row, CHANNEL: channels}
    roles = (CHANNEL, SAMPLE) if options.order == "F" else (SAMPLE, CHANNEL)
    array = stored.stored(file, offset, options.dtype, tuple(sizes[role] for role in roles))
    return from_array(array, roles)
