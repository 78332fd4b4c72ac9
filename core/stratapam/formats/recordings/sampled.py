"""Files that are one run of samples: WAV and its relatives, FLAC, and raw binary."""

import dataclasses
import warnings
from contextlib import ExitStack, suppress
from typing import BinaryIO

import numpy as np

from stratapam.errors import FormatError, InputError, optional
from stratapam.formats import guards
from stratapam.formats.containers import stored
from stratapam.formats.recordings.axes import CHANNEL, SAMPLE, from_array
from stratapam.formats.recordings.recording import Content, RecordingOptions, Samples, Segment

# Encoding -> the type to read, and the shift that turns libsndfile's full scale back into counts.
_ENCODINGS = {
    "PCM_S8": ("int16", 8), "PCM_U8": ("int16", 8), "PCM_16": ("int16", 0),
    "PCM_24": ("int32", 8), "PCM_32": ("int32", 0), "DOUBLE": ("float64", 0),
}  # fmt: skip


def is_audio(head: bytes) -> bool:
    wave = head[:4] in (b"RIFF", b"RIFX", b"RF64") and head[8:12] == b"WAVE"
    return wave or head.startswith((b"fLaC", b"riff.\x91\xcf\x11"))


def read_audio(file: BinaryIO, options: RecordingOptions, stack: ExitStack) -> Content:
    try:
        soundfile = optional("soundfile", "files")
    except InputError:
        if (plain := _plain_wav(file)) is None:
            raise
        return plain
    with guards.damaged("audio"):
        sound = stack.enter_context(soundfile.SoundFile(file.name))
    dtype, shift = _ENCODINGS.get(sound.subtype, ("float32", 0))
    if sound.frames >= 2**62:
        raise FormatError(
            "the file does not state its length; it was not closed, so encode it again"
        )
    if stored.size_of(file) < _stated_size(stored.read_at(file, 0, 28)):
        guards.warn(f"{file.name}: the file is shorter than its header says; it may be cut short")

    def read(start: int, stop: int) -> Samples:
        with guards.damaged("audio"):
            sound.seek(start)
            block: Samples = sound.read(stop - start, dtype=dtype, always_2d=True)
        if len(block) != stop - start:
            raise FormatError("the file ends too soon; is it cut short?")
        return block >> shift if shift else block

    segments, kind = [Segment(sound.frames, read)], np.dtype(dtype)
    return Content(segments, sound.channels, kind, sound.samplerate, bits=_bits(kind, shift))


def _bits(dtype: np.dtype[np.generic], shift: int = 0) -> int | None:
    return 8 * dtype.itemsize - shift if dtype.kind == "i" else None


def _plain_wav(file: BinaryIO) -> Content | None:
    """Read a whole WAV of 16 or 32-bit integers, or of floats, which needs no extra."""
    from scipy.io import wavfile

    # Whatever SciPy makes of a file that it cannot read, soundfile is the one to explain it.
    with suppress(Exception), warnings.catch_warnings():
        warnings.simplefilter("ignore", wavfile.WavFileWarning)  # of metadata that it skips
        rate, mapped = wavfile.read(file.name, mmap=True)  # only to learn where the samples lie
        if mapped.dtype.kind != "u":
            shape = (len(mapped), mapped.size // len(mapped))
            array = stored.stored(file, mapped.offset, mapped.dtype, shape)
            content = from_array(array, (SAMPLE, CHANNEL))
            return dataclasses.replace(content, sample_rate=rate, bits=_bits(mapped.dtype))
    return None


def _stated_size(head: bytes) -> int:
    """libsndfile reads what there is of a cut file, and says nothing."""
    sizes = {
        b"RIFF": 8 + int.from_bytes(head[4:8], "little"),
        b"RIFX": 8 + int.from_bytes(head[4:8], "big"),
        b"RF64": 8 + int.from_bytes(head[20:28], "little"),
        b"riff": int.from_bytes(head[16:24], "little"),
    }
    return sizes.get(head[:4], 0) - 1  # writers differ on a final byte of padding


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
