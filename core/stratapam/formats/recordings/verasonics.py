"""Verasonics workspaces: RcvData, cut into acquisitions by Receive and described by Trans."""

import functools
import itertools
import re
from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from stratapam.errors import FormatError
from stratapam.formats import guards
from stratapam.formats.containers.node import Node
from stratapam.formats.recordings.recording import Content, RecordingOptions, Samples, Segment
from stratapam.model.types import Floats

_FIELDS = (
    "bufnum", "framenum", "startSample", "endSample",
    "sampleMode", "decimSampleRate", "quadDecim", "sampleSkip", "demodFrequency",
)  # fmt: skip
# By sample mode: of how many pairs of samples one is kept.
_DECIMATION = {"": 1, "NS200BW": 1, "custom": 1, "BS100BW": 2, "BS50BW": 4}
_TAG_ROWS = 2
_PIECE_VALUES = 2**19


class _UnreadError(FormatError):
    """A workspace that cannot be cut into acquisitions, though its buffer can still be read."""


class _Acquisition(NamedTuple):
    frame: int  # from 0
    start: int
    stop: int


def element_points(root: Node) -> Floats | None:
    """Return (elements, 3) in metres."""
    table = root.values("Trans/ElementPos")
    if table is None or table.ndim != 2 or table.shape[1] < 3:
        return None
    units = root.string("Trans/units")
    if units == "mm":
        return table[:, :3] * 1e-3
    if units != "wavelengths" or not root.number("Trans/frequency"):
        raise FormatError(f"Trans.units is {units!r}; expected mm, or wavelengths and a frequency")
    speed = root.need("Resource/Parameters/speedOfSound")
    return table[:, :3] * speed / (root.need("Trans/frequency") * 1e6)


def read_workspace(root: Node, options: RecordingOptions) -> Content | None:
    buffers, receive = root.get("RcvData"), root.get("Receive")
    named = re.fullmatch(r"/?RcvData(?:/(\d{1,4}))?", options.dataset or "RcvData")
    if buffers is None or receive is None or named is None:
        return None
    buffer, array = _buffer(buffers, named[1])
    if array.dtype is None or len(array.shape) not in (2, 3):
        raise FormatError(f"RcvData{{{buffer}}} is not an array of rows, channels and frames")
    try:
        entries = _entries(receive, buffer)
        decimation, rate, carrier = _sampling(entries)
        columns = _columns(root, array.shape[1])
        acquisitions = _written(array, _acquisitions(root, entries, buffer, array))
    except _UnreadError as error:
        path = "RcvData" if buffers.size else f"RcvData/{buffer}"
        axes = ",".join(("sample", "channel", "burst")[: len(array.shape)])
        raise FormatError(
            f"{error}; to read the buffer as it is, set the options dataset to '{path}' and axes "
            f"to '{axes}', and give the sample rate and the position for each column"
        ) from None
    read = _read if decimation == 1 else functools.partial(_read_pairs, 2 * decimation)
    step, dtype = (1, array.dtype) if decimation == 1 else (2, np.dtype(np.complex64))
    segments = [
        Segment((a.stop - a.start) // step, functools.partial(read, array, a, columns), True)
        for a in acquisitions
    ]
    bits = 16 if array.dtype.name == "int16" else None
    points = element_points(root)
    return Content(segments, len(columns), dtype, rate / step, points, carrier, bits=bits)


def _buffer(buffers: Node, named: str | None) -> tuple[int, Node]:
    if buffers.size:  # taken out of its cell before saving
        return 1, buffers
    filled = [name for name, node in buffers.children.items() if node.size and name.isdecimal()]
    if named not in filled and (named is not None or len(filled) != 1):
        listed = ", ".join(f"'RcvData/{name}'" for name in filled) or "none"
        raise FormatError(f"the buffers with samples are: {listed}; set the option dataset to one")
    return int(named or filled[0]), buffers.children[named or filled[0]]


def _entry(structs: Node, number: int, fields: tuple[str, ...]) -> Node:
    """Return one struct of an array of them; a lone struct has its fields directly."""
    found = {name: structs.children.get(name) for name in fields}
    return Node(children={n: f.children.get(str(number), f) for n, f in found.items() if f})


def _entries(receive: Node, buffer: int) -> list[Node]:
    fields = Node(children={n: field for n in _FIELDS if (field := receive.children.get(n))})
    if "startSample" not in fields.children:
        raise _UnreadError("Receive has no startSample, which VSX adds when it runs")
    count = len(fields.children["startSample"].children) or 1
    entries = [_entry(fields, number, _FIELDS) for number in range(1, count + 1)]
    entries = [entry for entry in entries if (entry.number("bufnum") or 1) == buffer]
    if not entries:
        raise _UnreadError(f"no Receive fills buffer {buffer}")
    return entries


def _sampling(entries: list[Node]) -> tuple[int, float, float | None]:
    """Return the decimation, the rate of rows in Hz, and the carrier of quadrature modes."""
    found = {
        (
            e.string("sampleMode"),
            e.need("decimSampleRate"),
            e.number("quadDecim"),
            e.number("sampleSkip"),
        )
        for e in entries
    }
    if len(found) > 1:
        raise _UnreadError("the acquisitions of this buffer differ in sampling")
    mode, megahertz, quad_decim, sample_skip = found.pop()
    decimation = _DECIMATION.get(mode, 0)
    # The mode fixes the decimation, so it does not matter whether NXT's sampleSkip counts the pair
    # that is kept.
    agrees = quad_decim == decimation if quad_decim else (
        sample_skip in (None, decimation, decimation - 1)
    )  # fmt: skip
    if not (decimation and agrees):
        stated = f"quadDecim {quad_decim:g}" if quad_decim else f"sampleSkip {sample_skip or 0:g}"
        raise _UnreadError(f"sampleMode {mode!r} with {stated} is not read")
    carrier = (entries[0].number("demodFrequency") or megahertz / 4) * 1e6
    if decimation == 1:
        return 1, megahertz * 1e6, None
    return decimation, 4 * carrier / decimation, carrier


def _columns(root: Node, channels: int) -> NDArray[np.intp]:
    """Return the buffer's column for each element."""
    table = root.get("Trans/ElementPos")
    elements = table.shape[0] if table and table.shape else channels
    wiring = root.values("Trans/ConnectorES")
    wiring = root.values("Trans/Connector") if wiring is None else wiring
    columns = np.arange(elements) if wiring is None else np.nan_to_num(wiring.ravel()) - 1
    fits = (
        len(np.unique(columns)) == len(columns) and 0 <= columns.min() <= columns.max() < channels
    )
    if root.get("Trans/HVMux") or not fits:
        raise _UnreadError(
            f"the probe's {elements} elements do not each have one of the {channels} channels, "
            "as when it is multiplexed"
        )
    return columns.astype(np.intp)


def _acquisitions(root: Node, entries: list[Node], buffer: int, array: Node) -> list[_Acquisition]:
    """Return acquisitions oldest first. Those that accumulate onto the same rows count once."""
    frames = array.shape[2] if len(array.shape) == 3 else 1
    found = {
        _Acquisition(
            int(entry.number("framenum") or 1) - 1,
            int(entry.need("startSample")) - 1,
            int(entry.need("endSample")),
        )
        for entry in entries
    }
    if not all(0 <= a.start < a.stop <= array.shape[0] and 0 <= a.frame < frames for a in found):
        raise _UnreadError(f"Receive names rows or frames outside RcvData {array.shape}")
    settings = _entry(root.get("Resource/RcvBuffer") or Node(), buffer, ("lastFrame",))
    oldest = int(settings.number("lastFrame") or frames)
    return sorted(found, key=lambda a: ((a.frame - oldest) % frames, a.start))


def _written(array: Node, acquisitions: list[_Acquisition]) -> list[_Acquisition]:
    """Leave out frames that hold only zeros. The hardware's noise never does."""
    frames = [list(own) for _, own in itertools.groupby(acquisitions, lambda a: a.frame)]
    kept = [own for own in frames if _holds_samples(array, own)]
    if not kept:
        raise FormatError("no frame of RcvData was ever written; it holds only zeros")
    if len(kept) < len(frames):
        guards.warn(
            f"{len(frames) - len(kept)} of the {len(frames)} frames of RcvData were never written, "
            "and were left out"
        )
    return [acquisition for own in kept for acquisition in own]


def _holds_samples(array: Node, frame: list[_Acquisition]) -> bool:
    start, stop = frame[0].start, max(a.stop for a in frame)
    step = max(_PIECE_VALUES // array.shape[1], 1)
    # A little of one column settles it for almost every frame that was written.
    glance = [(slice(start, min(start + step, frame[0].stop)), slice(0, 1))]
    rest = ((slice(at, min(at + step, stop)), slice(None)) for at in range(start, stop, step))
    return any(
        array.read((*part, frame[0].frame)[: len(array.shape)]).any()
        for part in itertools.chain(glance, rest)
    )


def _read(
    array: Node, at: _Acquisition, columns: NDArray[np.intp], start: int, stop: int
) -> Samples:
    rows = slice(at.start + start, at.start + stop)
    block = array.read((rows, slice(None), at.frame)[: len(array.shape)])[:, columns]
    # Time tags overwrite these rows, and a workspace need not say whether they were on.
    block[: max(_TAG_ROWS - start, 0)] = 0
    return block


def _read_pairs(
    period: int, array: Node, at: _Acquisition, columns: NDArray[np.intp], start: int, stop: int
) -> Samples:
    """Return the baseband b of the signal Re(b exp(iωt)), as the MATLAB sender makes it.

    Of every `period` samples at four times the carrier, two neighbours were kept. The first is
    Re b. The second is -Im b, but 1 / period of a pair later, so it is moved back.
    """
    count = (at.stop - at.start) // 2
    guards.check_size(count * array.shape[1] * 8, guards.MAX_UNPACKED_BYTES, "an acquisition")
    rows = _read(array, at, columns, 0, 2 * count).astype(np.float32)
    shift = np.exp(-2j * np.pi * np.fft.rfftfreq(count) / period).astype(np.complex64)
    second = scipy.fft.irfft(scipy.fft.rfft(rows[1::2], axis=0) * shift[:, None], count, axis=0)
    return np.asarray(rows[0::2] - 1j * second)[start:stop]
