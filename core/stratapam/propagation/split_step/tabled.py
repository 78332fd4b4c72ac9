"""Green's functions from every element to every pixel, marched once and kept. Line arrays only.

A tile of the output grid, a few wavelengths across, sees only a few dozen independent waves,
however many elements there are. Its Green's functions are therefore kept in low-rank form,
g[pixel, element] = modes[pixel, :] @ mixing[:, element], and a map is two small products a tile.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from stratapam.kernels import workers
from stratapam.model.types import Floats, Phasors, Singles
from stratapam.propagation.interpolation import TAPS, stencil
from stratapam.propagation.split_step.marcher import Marcher, SplitStepPlan
from stratapam.propagation.split_step.medium import speed_at
from stratapam.propagation.split_step.places import plane_waves
from stratapam.propagation.split_step.sampling import Sampling, UniformAxis

# A tile is 8 wavelengths deep and 6.4 wide, and waves within ±90° give it a rank of about 30.
DEPTH, WIDTH = 16, 32
MAX_RANK = 40
# The share of a tile's root mean square field that may be dropped.
TOLERANCE = 1e-3
SNAPSHOTS_AT_ONCE = 8
# Waves from 0° to 70° have kz between 0.35 k and k, and most lie near the top of that range.
TYPICAL_COSINE = 0.8


@dataclass(frozen=True, slots=True)
class _Strip:
    """A row of tiles, shaped (bins, tiles, pixels, rank) and (bins, tiles, rank, elements)."""

    modes: Phasors
    mixing: Phasors


def table_bytes(sampling: Sampling, elements: int) -> int:
    """Return the most that the table can hold."""
    depths, columns = sampling.output_shape
    tiles = math.ceil(depths / DEPTH) * math.ceil(columns / WIDTH)
    return 8 * len(sampling.omega) * tiles * min(MAX_RANK, elements) * (DEPTH * WIDTH + elements)


def scratch_bytes(sampling: Sampling, elements: int) -> int:
    """Return the most that building the table, or mapping with it, needs besides."""
    bins, columns = len(sampling.omega), sampling.output[0].size + WIDTH
    marching = 8 * elements * (bins * (3 * sampling.cells + elements) + 8 * sampling.cells)
    strips = 8 * DEPTH * columns * (3 * workers.threads() * elements + 4 * bins * MAX_RANK)
    return marching + strips + 32 * columns * sampling.cells


class GreenTable:
    """A group of bins whose Green's functions fit in memory."""

    def __init__(self, plan: SplitStepPlan, elements: Floats) -> None:
        self._plan, self._sampling = plan, plan.sampling
        across = self._sampling.output[0]
        whole_tiles = UniformAxis(across.first, math.ceil(across.size / WIDTH) * WIDTH, across.step)
        pixels, places = plane_waves(plan.sampling, [whole_tiles.points]), plan.receivers(elements)
        each = np.eye(len(elements), dtype=np.complex64)[:, np.newaxis]
        marches = [
            Marcher(plan, omega).outward(each, places, pixels)
            for omega in self._sampling.omega[:, np.newaxis]
        ]
        self._strips = [_strip(marches) for _ in range(0, self._sampling.output[-1].size, DEPTH)]

    @property
    def nbytes(self) -> int:
        """The memory that it holds."""
        return sum(strip.modes.nbytes + strip.mixing.nbytes for strip in self._strips)

    def power(self, spectra: Phasors) -> Singles:
        """Return Σ |Σ g* d|² over snapshots and bins, on the output grid."""
        total = np.zeros(self._sampling.output_shape, np.float32)
        for start in range(0, len(spectra), SNAPSHOTS_AT_ONCE):
            some = spectra[start : start + SNAPSHOTS_AT_ONCE]
            data = np.ascontiguousarray(some.conj().transpose(1, 2, 0))
            total += self._assembled([_power(strip, data) for strip in self._strips])
        return total

    def illumination(self, weights: Singles) -> Singles:
        """Return Σ w |g|² over the elements, averaged over the bins, on the output grid."""
        return self._assembled([_illumination(strip, weights) for strip in self._strips])

    def green(self, position: Floats) -> Phasors:
        """Return g and its gradient, up to multiples of g, shape (3, bins, elements)."""
        left, top, weights = self._stencil(position)
        total = np.zeros((len(weights), 3, self._strips[0].mixing.shape[-1]), np.complex64)
        for row, rows, down in _pieces(top, DEPTH):
            strip = self._strips[row]
            bins, _, _, rank = strip.modes.shape
            for tile, columns, along in _pieces(left, WIDTH):
                modes = strip.modes[:, tile].reshape(bins, -1, WIDTH, rank)[:, rows, columns]
                shares = weights[:, :, down, along].reshape(bins, 3, -1)
                total += shares @ modes.reshape(bins, -1, rank) @ strip.mixing[:, tile]
        return total.swapaxes(0, 1)

    def _stencil(self, position: Floats) -> tuple[int, int, Phasors]:
        """Return the first column and row around `position`, and weights (bins, 3, z, x)."""
        across, down = self._sampling.output
        (left,), along_x, slope_x = stencil(position[:1] / across.step - across.first, across.size)
        (top,), along_z, slope_z = stencil(position[1:] / down.step - down.first, down.size)
        x = np.concatenate([along_x, slope_x / across.step, along_x])
        z = np.concatenate([along_z, along_z, slope_z / down.step])
        # Planes are half a wavelength apart, so only the wave's envelope can be interpolated.
        carrier = TYPICAL_COSINE * self._sampling.omega / speed_at(self._plan.medium, position)
        offsets = (down.first + top + np.arange(TAPS)) * down.step - position[1]
        turned = z * np.exp(1j * np.outer(carrier, offsets))[:, np.newaxis]
        return int(left), int(top), (turned[..., np.newaxis] * x[:, np.newaxis]).astype("c8")

    def _assembled(self, strips: list[Singles]) -> Singles:
        """Join values of shape (tiles, pixels) into the output grid."""
        rows = [
            values.reshape(len(values), -1, WIDTH).swapaxes(0, 1).reshape(-1, len(values) * WIDTH)
            for values in strips
        ]
        return np.concatenate(rows)[:, : self._sampling.output[0].size]


def _strip(marches: list[Iterator[Phasors]]) -> _Strip:
    """March each bin through the next row of tiles, and factor the tiles."""
    factors: dict[int, tuple[Phasors, Phasors, int]] = {}

    def work(index: int, _: int) -> None:
        planes = np.stack(list(islice(marches[index], DEPTH)))
        depth, elements = planes.shape[:2]
        tiles = planes.reshape(depth, elements, -1, WIDTH).transpose(2, 0, 3, 1)
        factors[index] = _factored(tiles.reshape(-1, depth * WIDTH, elements))

    workers.share(work, len(marches), len(marches))
    modes, mixing, ranks = zip(*(factors[index] for index in range(len(marches))), strict=True)
    rank = max(ranks)
    return _Strip(
        np.ascontiguousarray([matrix[:, :, :rank] for matrix in modes]),
        np.ascontiguousarray([matrix[:, :rank] for matrix in mixing]),
    )


def _factored(tiles: Phasors) -> tuple[Phasors, Phasors, int]:
    """Return a randomised SVD of (tiles, pixels, elements), and the rank that the tiles need."""
    _, pixels, elements = tiles.shape
    probes = np.random.default_rng(0).standard_normal((min(MAX_RANK, elements, pixels), pixels))
    basis = np.linalg.qr((probes.astype(np.complex64) @ tiles).swapaxes(1, 2))[0]
    modes = tiles @ basis.conj()
    precise = modes.astype(np.complex128)
    energy, turn = np.linalg.eigh(precise.conj().swapaxes(1, 2) @ precise)
    dropped = np.cumsum(energy, axis=1)
    rank = int((dropped > TOLERANCE**2 * dropped[:, -1:]).sum(axis=1).max())
    turn = turn[:, :, ::-1].astype(np.complex64)
    return modes @ turn, (basis @ turn.conj()).swapaxes(1, 2), max(rank, 1)


def _power(strip: _Strip, data: Phasors) -> Singles:
    bins, tiles, rank, elements = strip.mixing.shape
    strengths = strip.mixing.reshape(bins, -1, elements) @ data
    field = strip.modes @ strengths.reshape(bins, tiles, rank, -1)
    return np.asarray((field.real**2 + field.imag**2).sum(axis=0).sum(axis=-1))


def _illumination(strip: _Strip, weights: Singles) -> Singles:
    gram = (strip.mixing * weights) @ strip.mixing.conj().swapaxes(-1, -2)
    return np.asarray(np.vecdot(strip.modes, strip.modes @ gram).real.mean(axis=0))


def _pieces(first: int, size: int) -> Iterator[tuple[int, slice, slice]]:
    """Yield each tile that a stencil touches, with the part of the tile and of the stencil."""
    for tile in range(first // size, (first + TAPS - 1) // size + 1):
        start, stop = max(first, tile * size), min(first + TAPS, (tile + 1) * size)
        inside = slice(start - tile * size, stop - tile * size)
        yield tile, inside, slice(start - first, stop - first)
