"""An array that is read on demand, or a group of them."""

import dataclasses
import math
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stratapam.errors import FormatError, LimitError
from stratapam.formats import guards
from stratapam.model.types import Floats

Index = tuple[int | slice, ...]  # one entry for each axis; slices have no step
Fetch = Callable[[Index], NDArray[Any]]


@dataclass(frozen=True)
class Node:
    """An array, text or group. Shapes are as the file's writer saw them; cells count from "1"."""

    shape: tuple[int, ...] = ()
    dtype: np.dtype[Any] | None = None  # None unless this is an array of numbers
    fetch: Fetch | None = None
    text: str | None = None
    children: Mapping[str, "Node"] = field(default_factory=dict)
    attrs: Mapping[str, Any] = field(default_factory=dict)

    @property
    def size(self) -> int:
        return 0 if self.dtype is None else math.prod(self.shape)

    def read(self, index: Index) -> NDArray[Any]:
        assert self.fetch is not None
        return self.fetch(index)

    def get(self, path: str) -> "Node | None":
        node: Node | None = self
        for name in filter(None, path.split("/")):
            node = None if node is None else node.children.get(name)
        return node

    def values(self, path: str = "") -> Floats | None:
        """Return the whole of a small real array, or None if there is none at `path`."""
        node = self.get(path)
        if node is None or node.dtype is None or node.dtype.kind == "c" or not node.size:
            return None
        if node.size > guards.MAX_SMALL_VALUES:
            raise LimitError(
                f"{path!r} has {node.size:,} values; the limit is {guards.MAX_SMALL_VALUES:,}"
            )
        return np.asarray(node.read((slice(None),) * len(node.shape)), dtype=np.float64)

    def number(self, path: str) -> float | None:
        """Return the single finite number in an array, or in an attribute of that name."""
        parent, _, name = path.rpartition("/")
        owner, node = self.get(parent), self.get(path)
        if node is not None:
            value = np.asarray(node.values() if node.size == 1 else None)
        else:
            value = np.asarray(None if owner is None else owner.attrs.get(name))
        if value.size != 1 or value.dtype.kind not in "iuf" or not np.isfinite(value).all():
            return None
        return float(value.item())

    def need(self, path: str) -> float:
        value = self.number(path)
        if value is None:
            raise FormatError(f"{path} is missing, or is not one number")
        return value

    def string(self, path: str) -> str:
        node = self.get(path)
        return (node and node.text) or ""

    def walk(self) -> Iterator[tuple[str, "Node"]]:
        """Yield every node below this one with its path, the shallowest first."""
        queue = deque([("", self)])
        count = 0
        while queue:
            prefix, group = queue.popleft()
            for name, node in group.children.items():
                count += 1
                if count > guards.MAX_NODES or prefix.count("/") > 32:  # links can form a loop
                    raise LimitError(
                        "the file is too deep or too large to search; name the array with the "
                        "option dataset"
                    )
                yield prefix + name, node
                queue.append((f"{prefix}{name}/", node))


def transposed(node: Node) -> Node:
    """Reverse the axes, for arrays stored column by column."""
    return dataclasses.replace(
        node, shape=node.shape[::-1], fetch=lambda index: node.read(index[::-1]).T
    )


def complex_pair(real: Node, imaginary: Node) -> Node:
    if real.dtype is None or imaginary.dtype is None or real.shape != imaginary.shape:
        raise FormatError("the real and imaginary parts of an array do not match")
    dtype = np.result_type(real.dtype, np.complex64)

    def fetch(index: Index) -> NDArray[Any]:
        values = np.array(real.read(index), dtype=dtype)
        values.imag = imaginary.read(index)
        return values

    return Node(real.shape, dtype, fetch)
