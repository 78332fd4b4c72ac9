"""Where to start a fit, from the samples of a search."""

from collections.abc import Iterator

import numpy as np

from stratapam.model.types import Floats, Indices, Singles

SAMPLED = 0.6
"""The share of a peak that the search's points see, in all but the unluckiest places."""
# Samples by which a slanted lobe's top may lie from its highest one.
_FURTHEST = 3


def peaks(
    surface: Singles, axes: tuple[Floats, ...], noise_floor: float, *, slanted: bool = False
) -> Iterator[Floats]:
    """Yield starts for a fit: the highest sample, then any others whose peak may be higher.

    With `slanted` the first also follows its lobe's slant, which takes longer.
    """
    flat, shape = surface.ravel(), surface.shape
    top = int(flat.argmax())
    yield (_slanted_start if slanted else _start)(surface, top, axes)
    high = np.flatnonzero(flat - noise_floor > 0.8 * SAMPLED * (flat[top] - noise_floor))
    for axis, index in enumerate(np.unravel_index(high, shape)):
        stride = surface.strides[axis] // surface.itemsize
        for neighbour in (high - stride * (index > 0), high + stride * (index < shape[axis] - 1)):
            high = np.where(flat[high] >= flat.take(neighbour, mode="clip"), high, top)
    high = high[high != top]
    for peak in high[np.argsort(-flat[high])]:
        yield _start(surface, int(peak), axes)


def _start(surface: Singles, index: int, axes: tuple[Floats, ...]) -> Floats:
    """Return the top of a parabola through a sample and its neighbours on each axis, with γ = 0."""
    out, stride, here = [], 1, surface.item(index) ** 0.25
    for axis in axes:
        at = index // stride % len(axis)
        out.append(axis.item(at))
        if 0 < at < len(axis) - 1:
            before = surface.item(index - stride) ** 0.25
            after = surface.item(index + stride) ** 0.25
            shift = (after - before) / (2 * (2 * here - before - after) + 1e-300)
            out[-1] += shift * (axis.item(at + 1) - axis.item(at - 1)) / 2
        stride *= len(axis)
    return np.array([*out, 0.0])


def _slanted_start(surface: Singles, index: int, axes: tuple[Floats, ...]) -> Floats:
    """Return the top of a paraboloid through a sample and those around it, if it has one nearby."""
    out, at = _start(surface, index, axes), np.array(np.unravel_index(index, surface.shape)[::-1])
    free = [i for i, axis in enumerate(axes) if 0 < at[i] < len(axis) - 1]
    units = np.eye(len(axes), dtype=int)[free]

    def height(moves: Indices) -> Floats:
        return np.asarray(surface[*(at + moves).T[::-1]], np.float64) ** 0.25

    one, other = units[:, np.newaxis], units[np.newaxis]
    corners = [(a, b) for a in (1, -1) for b in (1, -1)]
    apart = 1 - np.eye(len(free), dtype=int)[..., np.newaxis]
    hessian = sum(a * b * height((a * one + b * other) * apart) for a, b in corners) / 4
    hessian += np.diag(height(units) + height(-units) - 2 * height(0 * units))
    if len(free) > 1 and np.linalg.eigvalsh(hessian)[-1] < 0:
        shifts = np.linalg.solve(hessian, (height(-units) - height(units)) / 2)
        if np.abs(shifts).max() < _FURTHEST:
            for i, shift in zip(free, shifts, strict=True):
                out[i] = np.interp(at[i] + shift, range(len(axes[i])), axes[i])
    return out
