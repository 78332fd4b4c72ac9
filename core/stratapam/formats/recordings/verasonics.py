"""Verasonics workspaces: RcvData, cut into acquisitions by Receive and described by Trans."""

import functools
import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stratapam.errors import FormatError
from stratapam.formats.containers.node import Node
from stratapam.formats.recordings.recording import Content, RecordingOptions, Samples, Segment
from stratapam.model.types import Floats

_RAW = "to read the buffer as it is, set the options dataset and axes"
_FIELDS = (
    "bufnum", "framenum", "startSample", "endSample",
    "sampleMode", "decimSampleRate", "quadDecim", "demodFrequency",
)  # fmt: skip
_QUADRATURE = ("BS100BW", "BS50BW")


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
    entries = _entries(receive, buffer)
    mode, rate, carrier = _sampling(entries)
    columns = _columns(root, array.shape[1])
    step = 2 if mode in _QUADRATURE else 1
    segments = [
        Segment((a.stop - a.start) // step, functools.partial(_read, array, a, columns, step), True)
        for a in _acquisitions(root, entries, buffer, array)
    ]
    dtype = np.dtype(np.complex64) if step == 2 else array.dtype
    return Content(segments, len(columns), dtype, rate / step, element_points(root), carrier)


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
        raise FormatError(f"Receive has no startSample: save it after VSX has run, or, {_RAW}")
    count = len(fields.children["startSample"].children) or 1
    entries = [_entry(fields, number, _FIELDS) for number in range(1, count + 1)]
    entries = [entry for entry in entries if (entry.number("bufnum") or 1) == buffer]
    if not entries:
        raise FormatError(f"no Receive fills buffer {buffer}")
    return entries


def _sampling(entries: list[Node]) -> tuple[str, float, float | None]:
    """Return the mode, the rate of rows in Hz, and the carrier of quadrature modes."""
    found = {
        (entry.string("sampleMode"), entry.need("decimSampleRate"), entry.number("quadDecim") or 1)
        for entry in entries
    }
    if len(found) > 1:
        raise FormatError(f"the acquisitions of this buffer differ in sampling; {_RAW}")
    mode, megahertz, decimation = found.pop()
    if mode not in ("", "NS200BW", "custom", *_QUADRATURE) or (decimation > 1) != (
        mode in _QUADRATURE
    ):
        raise FormatError(f"sampleMode {mode!r} with quadDecim {decimation:g} is not read; {_RAW}")
    carrier = (entries[0].number("demodFrequency") or megahertz / 4) * 1e6
    return mode, megahertz * 1e6 / decimation, carrier if mode in _QUADRATURE else None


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
        raise FormatError(
            f"the probe's {elements} elements do not each have one of the {channels} channels, "
            f"as when it is multiplexed; {_RAW}, and give the active elements' positions"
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
        raise FormatError(f"Receive names rows or frames outside RcvData {array.shape}; {_RAW}")
    settings = _entry(root.get("Resource/RcvBuffer") or Node(), buffer, ("lastFrame",))
    oldest = int(settings.number("lastFrame") or frames)
    return sorted(found, key=lambda a: ((a.frame - oldest) % frames, a.start))


def _read(
    array: Node, at: _Acquisition, columns: NDArray[np.intp], step: int, start: int, stop: int
) -> Samples:
    rows = slice(at.start + start * step, at.start + stop * step)
    block = array.read((rows, slice(None), at.frame)[: len(array.shape)])[:, columns]
    # The second of a pair comes a quarter period later, where Re(a exp(iωt)) = -Im(a).
    return block if step == 1 else block[0::2] - 1j * block[1::2].astype(np.float32)
