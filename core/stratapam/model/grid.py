"""The pixels of a map."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stratapam.errors import LimitError
from stratapam.model import checks
from stratapam.model.types import Floats

MAX_PIXELS = 2**26


@dataclass(frozen=True, slots=True, kw_only=True)
class Grid:
    """The region to map, in metres.

    Args:
        x: (first, last), both included, and equal for a single plane.
        z: Likewise. An array given without z lies at 0, and the grid must be in front of it.
        y: Likewise, for a volume.
        step: One spacing, or one for each axis in the order x, y, z. It is adjusted to the nearest
            that reaches both ends. By default it is a quarter of the shortest wavelength, or half
            in a volume, and finer for a curved array of under four wavelengths; at most 1281
            points an axis, or 161 in a volume.
    """

    x: tuple[float, float]
    z: tuple[float, float]
    y: tuple[float, float] | None = None
    step: float | Sequence[float] | None = None

    def __post_init__(self) -> None:
        checks.settle(self, x=checks.span("x", self.x, "metres"))
        checks.settle(self, z=checks.span("z", self.z, "metres"))
        if self.y is not None:
            checks.settle(self, y=checks.span("y", self.y, "metres"))
        if self.step is not None:
            steps = checks.floats("step", self.step, "metres")
            if steps.shape not in ((), (len(self.spans),)) or (steps <= 0).any():
                names = "x, z" if self.y is None else "x, y, z"
                raise checks.refuse(
                    "step", self.step, f"one length above 0, or one each for {names}"
                )
            checks.settle(self, step=tuple(steps.tolist()) if steps.ndim else float(steps))

    @property
    def spans(self) -> tuple[tuple[float, float], ...]:
        """(first, last) of x, of y if there is one, and of z."""
        return (self.x, self.z) if self.y is None else (self.x, self.y, self.z)

    def axes(self, default_steps: Sequence[float]) -> tuple[Floats, ...]:
        """Return the coordinates along each of `spans`, at `step` or else at `default_steps`."""
        steps = np.broadcast_to(default_steps if self.step is None else self.step, len(self.spans))
        sizes = [_size(*ends, float(step)) for ends, step in zip(self.spans, steps, strict=True)]
        if math.prod(sizes) > MAX_PIXELS:
            raise LimitError(
                f"grid: got {' x '.join(f'{size:.10g}' for size in sizes)} pixels; give at most "
                f"{MAX_PIXELS}, with a smaller region or a larger step (lengths are in metres)"
            )
        axes = [np.linspace(*ends, size) for ends, size in zip(self.spans, sizes, strict=True)]
        for axis in axes:
            axis.flags.writeable = False
        return tuple(axes)


def _size(first: float, last: float, step: float) -> int:
    return 1 if first == last else max(2, round(min((last - first) / step, 1e18)) + 1)
