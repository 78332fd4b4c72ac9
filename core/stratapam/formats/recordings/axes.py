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


def find_axes(
    name: str, shape: tuple[int, ...], given: Sequence[str] | None, elements: int | None
) -> list[str]:
    """Name each axis, from the option or else from the number of elements."""
    long = [axis for axis, size in enumerate(shape) if size > 1]
    if given is not None:
        return _given_axes(name, shape, long, given)
    advice = "name them in order with the option axes, such as 'sample,channel'"
    if len(long) > 2:
        advice = "name them in order with the option axes, such as 'burst,sample,channel'"
    unclear = FormatError(f"{name} has shape {shape}, and its axes are unclear; {advice}")
    roles = [BURST] * len(shape)
    if len(long) == 1:  # one channel, to be set beside those of other files
        roles[long[0]] = SAMPLE
        return roles
    matching = [axis for axis in long if shape[axis] == elements]
    if elements is None and len(long) == 2 and shape[long[0]] > shape[long[1]]:
        matching = [long[1]]  # this library's own order
    if elements is not None and not matching:
        raise FormatError(
            f"{name} has shape {shape}, and no axis matches the {elements} elements; if the array "
            f"is right and uses only some channels, {advice}"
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


def _given_axes(
    name: str, shape: tuple[int, ...], long: list[int], given: Sequence[str]
) -> list[str]:
    roles = [role.lower().removesuffix("s") for role in given]
    if len(roles) == len(long) != len(shape):
        named = dict(zip(long, roles, strict=True))
        roles = [named.get(axis, BURST) for axis in range(len(shape))]
    if len(roles) != len(shape) or sorted(r for r in roles if r != BURST) != [CHANNEL, SAMPLE]:
        raise FormatError(
            f"axes: got {','.join(given)!r}; {name} has shape {shape}, so give a name for each "
            "axis: one sample, one channel, and burst for any others"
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
    return Content(segments, sizes.get(CHANNEL, 1), array.dtype)


def _read(array: Node, roles: Sequence[str], at: Sequence[int], start: int, stop: int) -> Samples:
    bursts = iter(at)
    spans = {SAMPLE: slice(start, stop), CHANNEL: slice(None)}
    block = array.read(tuple(spans[role] if role in spans else next(bursts) for role in roles))
    if CHANNEL not in roles:
        return block[:, None]
    return block if roles.index(SAMPLE) < roles.index(CHANNEL) else block.T
