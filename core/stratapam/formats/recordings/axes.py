"""Which axes of an array are samples, channels and bursts, and the segments that follow."""

import functools
import itertools
import math
from collections.abc import Sequence

from stratapam.errors import FormatError, LimitError
from stratapam.formats import guards
from stratapam.formats.containers.node import Node
from stratapam.formats.recordings.recording import Content, Samples, Segment

SAMPLE, CHANNEL, BURST = "sample", "channel", "burst"
BANK = "bank"  # a second axis of channels: all those of one bank come before those of the next
_SYNONYMS = {"board": BANK, "row": BANK, "y": BANK, "column": CHANNEL, "x": CHANNEL}


def find_axes(
    name: str, shape: tuple[int, ...], given: Sequence[str] | None, elements: int | None
) -> list[str]:
    """Name each axis, from the option or else from the number of elements."""
    long = [axis for axis, size in enumerate(shape) if size > 1]
    if given is not None:
        return _given_axes(name, shape, long, given)
    example = _example([shape[axis] for axis in long], elements)
    advice = f"name them in order with the option axes, such as '{','.join(example)}'"
    if BANK in example:
        advice += ", where all the channels of one bank come before those of the next"
    unclear = FormatError(f"{name} has shape {shape}, and its axes are unclear; {advice}")
    roles = [BURST] * len(shape)
    if len(long) == 1:  # one channel, to be set beside those of other files
        roles[long[0]] = SAMPLE
        return roles
    matching = [axis for axis in long if shape[axis] == elements]
    if elements is None and len(long) == 2 and shape[long[0]] > shape[long[1]]:
        matching = [long[1]]  # this library's own order
    if elements is not None and not matching and BANK not in example:
        raise FormatError(
            f"{name} has shape {shape}, and no axis matches the {elements} elements; if the array "
            f"is right and uses only some channels, list those as its channels, and {advice}"
        )
    if len(matching) != 1:
        raise unclear
    others = sorted(set(long) - set(matching), key=shape.__getitem__)
    if len(others) > 1:
        if shape[others[-1]] == shape[others[-2]]:
            raise unclear
        guards.warn(
            f"{name} has shape {shape}; the axis of {shape[others[-1]]} was taken for samples and "
            f"the rest for bursts; to confirm or change this, {advice}"
        )
    roles[matching[0]], roles[others[-1]] = CHANNEL, SAMPLE
    return roles


def _example(sizes: list[int], elements: int | None) -> list[str]:
    """Return the likeliest name for each axis."""
    roles, axes = [BURST] * len(sizes), sorted(range(len(sizes)), key=sizes.__getitem__)
    choices = [*((axis,) for axis in axes), *itertools.combinations(range(len(sizes)), 2)]
    fitting = (c for c in choices if math.prod(sizes[axis] for axis in c) == elements)
    chosen = next((c for c in fitting if len(c) < len(sizes)), tuple(axes[-2:-1]))
    for axis, role in zip(reversed(chosen), (CHANNEL, BANK), strict=False):
        roles[axis] = role
    for axis in [axis for axis in axes if axis not in chosen][-1:]:
        roles[axis] = SAMPLE
    return roles


def _given_axes(
    name: str, shape: tuple[int, ...], long: list[int], given: Sequence[str]
) -> list[str]:
    roles = [role.lower().removesuffix("s") for role in given]
    roles = [_SYNONYMS.get(role, role) for role in roles]
    if twice := roles.count(CHANNEL) == 2:
        roles[roles.index(CHANNEL)] = BANK
    settled = ",".join(roles)
    if len(roles) == len(long) != len(shape):
        named = dict(zip(long, roles, strict=True))
        roles = [named.get(axis, BURST) for axis in range(len(shape))]
    found = sorted(role for role in roles if role != BURST)
    if len(roles) != len(shape) or found not in ([CHANNEL, SAMPLE], [BANK, CHANNEL, SAMPLE]):
        raise FormatError(
            f"axes: got {','.join(given)!r}; {name} has shape {shape}, so give a name for each "
            "axis: one sample, one channel, bank for a second axis of channels, and burst for any "
            "others"
        )
    if twice:
        guards.warn(
            f"{name}: channels were counted fastest along the later of their two axes; to confirm "
            f"or change this, call the slower one bank in the option axes, as in '{settled}'"
        )
    return roles


def from_array(array: Node, roles: Sequence[str], *, burst: bool = False) -> Content:
    """Make one segment of each index along the burst axes; several are always bursts."""
    if array.dtype is None or len(roles) != len(array.shape):
        raise FormatError(f"the samples have shape {array.shape}; expected {', '.join(roles)}")
    sizes = dict(zip(roles, array.shape, strict=True))
    counts = [size for role, size in zip(roles, array.shape, strict=True) if role == BURST]
    if (total := math.prod(counts)) > guards.MAX_BURSTS:
        raise LimitError(f"the file has {total:,} bursts; the limit is {guards.MAX_BURSTS:,}")
    burst = burst or total > 1
    segments = [
        Segment(sizes[SAMPLE], functools.partial(_read, array, roles, at), burst)
        for at in itertools.product(*map(range, counts))
    ]
    return Content(segments, sizes.get(BANK, 1) * sizes.get(CHANNEL, 1), array.dtype)


def _read(array: Node, roles: Sequence[str], at: Sequence[int], start: int, stop: int) -> Samples:
    bursts = iter(at)
    spans = {SAMPLE: slice(start, stop), BANK: slice(None), CHANNEL: slice(None)}
    block = array.read(tuple(spans[role] if role in spans else next(bursts) for role in roles))
    kept = [role for role in roles if role in spans]
    block = block.transpose([kept.index(role) for role in spans if role in kept])
    return block.reshape(len(block), math.prod(block.shape[1:]))
