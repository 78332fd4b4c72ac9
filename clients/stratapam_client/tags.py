"""The header that GNU Radio's ZMQ sinks put before the samples when `pass_tags` is on.

It is the magic 0x5FF0 (u16), version 1 (u8), the offset of the first item (u64) and a tag count
(u64), in the sender's byte order. Each tag is an offset (u64) and three serialised PMT values,
which are big-endian. The tags are only measured, to find where the samples begin.
"""

import struct

from .wire import WireError

_FIXED = {b"\xf0\x5f\x01": struct.Struct("<3xQQ"), b"\x5f\xf0\x01": struct.Struct(">3xQQ")}
_FIXED_BYTES = 19
# Samples that happen to begin with the magic are told apart by an absurd tag count.
_MAX_TAGS = 2**24
_MAX_VALUES = 65_536

# true, false, int32, double, complex, null, uint64, int64
_SCALAR_BYTES = {0: 0, 1: 0, 3: 4, 4: 8, 5: 16, 6: 0, 11: 8, 13: 8}
_SYMBOL, _PAIR, _VECTOR, _DICT, _UNIFORM, _TUPLE = 2, 7, 8, 9, 10, 12
# u8, s8, u16, s16, u32, s32, u64, s64, f32, f64, c32, c64
_UNIFORM_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)


def split_tags(payload: memoryview) -> tuple[int | None, memoryview]:
    """Return the item offset, or None if there is no tag header, and the bytes of the samples."""
    fixed = _FIXED.get(bytes(payload[:3]))
    if fixed is None or len(payload) < _FIXED_BYTES:
        return None, payload
    offset, count = fixed.unpack_from(payload)
    if count > _MAX_TAGS:
        return None, payload
    try:
        return offset, payload[_end_of_tags(payload, count) :]
    except (IndexError, struct.error):
        raise WireError("tags", "GNU Radio's tags are cut short or of an unknown type") from None


def _end_of_tags(data: memoryview, count: int) -> int:
    at, budget = _FIXED_BYTES, _MAX_VALUES
    for _ in range(count):
        at, pending = at + 8, 3
        while pending:
            at, children = _skip_value(data, at)
            pending += children - 1
            budget -= 1
            if budget < 0:
                raise WireError("tags", f"more than {_MAX_VALUES} values; send fewer tags")
    if at > len(data):
        raise IndexError(at)
    return at


def _skip_value(data: memoryview, at: int) -> tuple[int, int]:
    """Return where the next value begins, and how many values this one contains."""
    kind, at = data[at], at + 1
    if kind in _SCALAR_BYTES:
        return at + _SCALAR_BYTES[kind], 0
    if kind == _SYMBOL:
        return at + 2 + struct.unpack_from(">H", data, at)[0], 0
    if kind in (_PAIR, _DICT):
        return at, 2
    if kind in (_VECTOR, _TUPLE):
        return at + 4, struct.unpack_from(">I", data, at)[0]
    if kind == _UNIFORM:
        element, length, padding = struct.unpack_from(">BIB", data, at)
        return at + 6 + padding + length * _UNIFORM_BYTES[element & 0x7F], 0
    raise IndexError(kind)
