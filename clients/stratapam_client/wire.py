"""Wire format version 1: message parts in, frames out, and back. No I/O.

A frame is three parts: topic (UTF-8), header (a msgpack map or a JSON object) and payload (raw
samples). Whatever the bytes, `decode` returns a `Frame` or raises `WireError`.
"""

import json
import reprlib
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, Literal, NamedTuple, TypeAlias

import msgpack
import numpy as np
from numpy.typing import NDArray

VERSION = 1
MAX_TOPIC_BYTES = 255
MAX_HEADER_BYTES = 16_384
MAX_RUN_CHARACTERS = 255

#: bytes, memoryview, zmq.Frame or anything else with a contiguous buffer.
Part: TypeAlias = Any

# msgpack allocates an array before reading its items, so nested lengths multiply.
_MAX_HEADER_ITEMS = 2048
_MAX_WHOLE = 2**63 - 1
# Wide enough for any instrument; narrow enough that durations and levels cannot overflow.
_RATES = (1e-3, 1e12)
_SCALES = (1e-30, 1e30)
_CARRIERS = (0.0, 1e12)

# A table, because np.dtype(text) also parses objects, records and huge subarrays.
_DTYPES: dict[str, np.dtype[Any]] = {
    order + kind: np.dtype(order + kind)
    for order in "<>"
    for kind in ("i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "f2", "f4", "f8", "c8", "c16")
} | {name: np.dtype(name) for name in ("i1", "u1", "|i1", "|u1")}


class WireError(ValueError):
    """A malformed message. `field` is one of a few fixed names, fit for a metric label.

    `seq` and `run` are the refused frame's, if they could be read, so that it need not also be
    counted as lost.
    """

    seq: int | None = None
    run: str | None = None

    def __init__(self, field: str, problem: str) -> None:
        super().__init__(field, problem)
        self.field = field
        self.problem = problem

    def __str__(self) -> str:
        return f"{self.field}: {self.problem}"


# Named tuples: building a frozen dataclass would add half again to the cost of `decode`.
class Header(NamedTuple):
    """What a frame says about its samples. Change a copy with `header._replace(seq=...)`."""

    seq: int
    rate: float
    dtype: str
    shape: tuple[int, int]
    order: Literal["C", "F"] = "C"
    run: str | None = None
    sample: int | None = None
    time_ns: int | None = None
    scale: float = 1.0
    burst: bool = False
    carrier: float | None = None
    v: int = VERSION
    bits: int | None = None


class Frame(NamedTuple):
    """A decoded message. `samples` is a read-only (samples, channels) view of the payload."""

    topic: str
    header: Header
    samples: NDArray[Any]


def decode(parts: Sequence[Part]) -> Frame:
    """Return the frame in one message, without copying its payload.

    The samples keep the sender's type, byte order and layout, and may be unaligned.
    """
    if len(parts) != 3:
        hint = "; a sender with no header needs `raw` in the config" if len(parts) < 3 else ""
        raise WireError("parts", f"got {len(parts)}; send 3: topic, header, payload{hint}")
    topic = decode_topic(parts[0])
    fields = _parse_header(parts[1])
    payload = memoryview(parts[2]).toreadonly()
    try:
        header = _check_header(fields)
        shape, dtype = header.shape, _DTYPES[header.dtype]
        if payload.nbytes != shape[0] * shape[1] * dtype.itemsize:
            raise _payload_error(header, payload.nbytes)
    except WireError as error:
        with suppress(WireError):
            error.run = None if fields.get("run") is None else _run(fields["run"])
            error.seq = _whole("seq", fields.get("seq"))
        raise
    return Frame(topic, header, np.ndarray(shape, dtype, payload, 0, None, header.order))


def encode(topic: str, header: Header, samples: NDArray[Any]) -> list[Part]:
    """Return the three parts of a frame, refusing any that `decode` would refuse.

    The payload shares memory with `samples` when that is contiguous in `header.order`.
    """
    fields = {key: value for key, value in header._asdict().items() if value is not None}
    checked = _check_header(fields)
    if samples.shape != checked.shape:
        raise WireError("shape", f"the header says {checked.shape}, the array is {samples.shape}")
    if samples.dtype != _DTYPES[checked.dtype]:
        raise WireError(
            "dtype", f"the header says {checked.dtype}, the array is {samples.dtype.str}"
        )
    packed = msgpack.packb({key: getattr(checked, key) for key in fields})
    payload = np.ascontiguousarray(samples.T if checked.order == "F" else samples)
    return [encode_topic(topic), packed, payload.reshape(-1).view(np.uint8).data]


def decode_topic(part: Part) -> str:
    """Return the first part of a message as text."""
    if len(part) > MAX_TOPIC_BYTES:
        raise WireError("topic", f"got {len(part)} bytes; send at most {MAX_TOPIC_BYTES}")
    try:
        return str(part, "utf-8")
    except UnicodeDecodeError:
        raise _refuse("topic", bytes(part), "UTF-8 text") from None


def encode_topic(topic: str) -> bytes:
    """Return the first part of a message."""
    part = topic.encode("utf-8", "surrogatepass")
    decode_topic(part)
    return part


def sample_type(name: object) -> np.dtype[Any]:
    """Return the NumPy type that a header's `dtype` names."""
    if isinstance(name, str) and name in _DTYPES:
        return _DTYPES[name]
    raise _refuse("dtype", name, 'a number type with its byte order, such as "<i2", ">f4" or "<c8"')


def _parse_header(part: Part) -> dict[Any, Any]:
    if not 0 < len(part) <= MAX_HEADER_BYTES:
        raise WireError("header", f"got {len(part)} bytes; send 1 to {MAX_HEADER_BYTES}")
    data = bytes(part)
    is_msgpack = 0x80 <= data[0] <= 0x8F or data[0] in (0xDE, 0xDF)
    try:
        if is_msgpack:
            fields = msgpack.unpackb(
                data,
                strict_map_key=False,
                max_array_len=_MAX_HEADER_ITEMS,
                max_map_len=_MAX_HEADER_ITEMS,
            )
        else:
            # C senders include the terminator and .NET ones a byte order mark.
            fields = json.loads(data.rstrip(b"\0").removeprefix(b"\xef\xbb\xbf").decode())
    except (ValueError, TypeError, OverflowError, RecursionError) as error:
        kind = "msgpack" if is_msgpack else "JSON"
        reason = f"not valid {kind} ({ascii(str(error) or type(error).__name__)[1:-1][:100]})"
        raise WireError("header", f"{reason}; send a msgpack map or a JSON object") from None
    if not isinstance(fields, dict):
        raise _refuse("header", fields, "a msgpack map or a JSON object")
    return fields


def _check_header(fields: dict[Any, Any]) -> Header:
    try:
        version = fields["v"]
        if version != VERSION or version is True:
            raise _refuse("v", version, f"{VERSION}, the only version that this release reads")
        seq, rate, dtype, shape = fields["seq"], fields["rate"], fields["dtype"], fields["shape"]
    except KeyError as error:
        problem = "missing from the header, which needs v, seq, rate, dtype and shape"
        raise WireError(error.args[0], problem) from None
    kind = sample_type(dtype).kind
    get = fields.get
    run, sample, time_ns, carrier = get("run"), get("sample"), get("time_ns"), get("carrier")
    return Header(
        _whole("seq", seq),
        _real("rate", rate, _RATES),
        dtype,
        _shape(shape),
        _order(get("order")),
        None if run is None else _run(run),
        None if sample is None else _whole("sample", sample),
        None if time_ns is None else _whole("time_ns", time_ns),
        # A null scale is how MATLAB writes NaN: taking it as 1 would invent every level.
        _real("scale", get("scale", 1.0), _SCALES),
        _burst(get("burst")),
        None if carrier is None else _carrier(carrier, kind),
        VERSION,
        None if (bits := get("bits")) is None else _bits(bits),
    )


def _bits(value: Any) -> int:
    if _is_number(value) and 2 <= value <= 64 and value == int(value):
        return int(value)
    raise _refuse("bits", value, "the width of the counts, a whole number from 2 to 64")


def _whole(field: str, value: Any, low: int = 0) -> int:
    if type(value) is int and low <= value <= _MAX_WHOLE:
        return value
    if _is_number(value) and low <= value <= _MAX_WHOLE and value == int(value):
        return int(value)
    raise _refuse(field, value, f"a whole number from {low} to 2^63 - 1")


def _real(field: str, value: Any, bounds: tuple[float, float]) -> float:
    # The chained comparison also refuses NaN.
    if (type(value) is float or _is_number(value)) and bounds[0] <= value <= bounds[1]:
        return float(value)
    raise _refuse(field, value, f"a number from {bounds[0]:g} to {bounds[1]:g}")


def _is_number(value: object) -> bool:
    return isinstance(value, (int, float, np.integer, np.floating)) and type(value) is not bool


def _shape(value: Any) -> tuple[int, int]:
    if type(value) not in (list, tuple) or len(value) != 2:
        raise _refuse("shape", value, "[samples, channels]")
    return _whole("shape", value[0], 1), _whole("shape", value[1], 1)


def _order(value: object) -> Literal["C", "F"]:
    if value is None or value == "C":
        return "C"
    if value == "F":
        return "F"
    raise _refuse("order", value, '"C" (channels interleaved) or "F" (channel after channel)')


def _run(value: Any) -> str:
    # A start time or a process id serves as well as text does.
    text = value if type(value) is str else str(value) if _is_number(value) else None
    if text is None or len(text) > MAX_RUN_CHARACTERS or not text.isprintable():
        raise _refuse("run", value, f"printable text of at most {MAX_RUN_CHARACTERS} characters")
    return text


def _burst(value: object) -> bool:
    if value is None or value in (0, 1):
        return bool(value)
    raise _refuse("burst", value, "true or false")


def _carrier(value: object, kind: str) -> float | None:
    carrier = _real("carrier", value, _CARRIERS)
    if kind == "c":
        return carrier
    if carrier:
        raise _refuse("carrier", value, 'it only with complex samples ("<c8"), not real ones')
    return None


def _payload_error(header: Header, size: int) -> WireError:
    samples, channels = header.shape
    expected = samples * channels * _DTYPES[header.dtype].itemsize
    problem = f"got {size} bytes; send {expected} ({samples} x {channels} of {header.dtype})"
    if size - expected in (4, 8):
        problem += "; LabVIEW's Flatten To String prepends the array's size unless told not to"
    elif size and size % (samples * channels) == 0:
        problem += f"; these are {size // (samples * channels)} bytes a value, so check dtype"
    return WireError("payload", problem)


def _refuse(field: str, value: object, wanted: str) -> WireError:
    # A short repr keeps a sender's text from filling or forging lines of a log.
    return WireError(field, f"got {reprlib.repr(value)[:80]}; send {wanted}")
