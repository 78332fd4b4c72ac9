"""The vector FFT, and the kernels that focus with it, against their NumPy twins."""

import numpy as np
import pytest

from stratapam.beamforming.angular_spectrum import focusing
from stratapam.beamforming.angular_spectrum import twins as focusing_twins
from stratapam.kernels import butterflies, twins
from stratapam.kernels.compiled import compiled
from stratapam.kernels.fft import inverse_fft
from stratapam.kernels.lanes import LANES, WIDTH, aligned, as_pairs


@compiled
def transform(buffer, passes, offsets, twiddles):
    inverse_fft(buffer, passes, offsets, twiddles)


def noise(rng, *shape):
    return rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]


def as_lanes(values):
    """Pack (..., 8) complex values."""
    return np.stack([values.real, values.imag], axis=-2).ravel()


def slots(places, size):
    rows, columns = (butterflies.input_order(n)[at] for n, at in zip(size, places, strict=True))
    return rows * size[1] + columns


def schedule(filled, size, wanted):
    return butterflies.schedule(np.isin(np.arange(np.prod(size)), filled).reshape(size), wanted)


@pytest.mark.parametrize(
    "size", [(1, 2), (1, 3), (1, 4), (1, 5), (1, 96), (1, 540), (1, 512), (50, 24), (16, 256)]
)
def test_inverse_fft(size):
    spectrum = noise(np.random.default_rng(0), LANES, *size)
    order = slots(np.indices(size).reshape(2, -1), size)
    buffer = as_lanes(spectrum.reshape(LANES, -1).T[np.argsort(order)])
    transform(buffer, *schedule(order, size, size))
    expected = twins.inverse_fft(spectrum).reshape(LANES, -1).T
    np.testing.assert_allclose(buffer, as_lanes(expected), atol=1e-4)


@pytest.mark.parametrize("folded", [False, True])
@pytest.mark.parametrize(("size", "wanted"), [((1, 120), (1, 70)), ((30, 40), (7, 40))])
def test_focus_blocks(size, wanted, folded):
    rng, points, depths, bins = np.random.default_rng(1), np.prod(size), 13, np.array([0, 2, 2, 1])
    chosen = rng.integers(points, size=points // 2) if folded else rng.permutation(points)
    places, count = np.unravel_index(chosen, size), len(chosen)
    table, spectra = noise(rng, 2, 3, count, LANES), noise(rng, len(bins), count)
    used = rng.integers(1, count, (2, 3)) if folded else np.full((2, 3), count)
    extents = np.stack([np.arange(6).reshape(2, 3) * count * WIDTH, used], axis=-1)
    offsets = (np.column_stack([np.arange(count), slots(places, size)]) * WIDTH).astype(np.uint32)
    gain, out = rng.random((depths, *wanted), np.float32), np.empty((depths, *wanted), np.float32)
    no_rows = np.zeros(3, np.int64), np.empty(0, np.int64), np.empty((0, 8), np.float32)
    flat, room = out.reshape(depths, -1), aligned(points * WIDTH + (out[0].size + WIDTH) * LANES)
    assert focusing.focus_blocks(
        as_lanes(table), extents, spectra.view(np.float32), bins,
        offsets.ravel(), folded, *schedule(slots(places, size), size, wanted), (*wanted, size[1]),
        gain.reshape(flat.shape), 0.5, flat, no_rows, flat, focusing.new_progress(2), room, True,
    )  # fmt: skip
    kept = table * (np.arange(count) < used[..., None])[..., None]
    transfer = np.moveaxis(kept, -1, 1).reshape(-1, 3, count)[:depths]
    expected = focusing_twins.focus_blocks(transfer, spectra, bins, places, size, 0.5 * gain)
    np.testing.assert_allclose(out, expected, atol=1e-5 * expected.max())


def test_interpolate_rows():
    rng = np.random.default_rng(2)
    nodes, weights = rng.random((12, 37), np.float32), rng.standard_normal((30, 8), np.float32)
    first, out = rng.integers(12, size=30), np.empty((30, 37), np.float32)
    focusing.interpolate_rows(nodes, first, weights, out)
    expected = focusing_twins.interpolate_rows(nodes, first, weights)
    assert 0 < np.count_nonzero(expected) < expected.size
    np.testing.assert_allclose(out, expected, atol=1e-5)


@pytest.mark.parametrize("size", [(1, 120), (30, 8)])
def test_angular_spectra(size):
    rng, points = np.random.default_rng(3), np.prod(size)
    places, outputs = np.unravel_index(rng.integers(points, size=25), size), rng.permutation(points)
    pressures, shift, out = noise(rng, 11, 25), noise(rng, points), noise(rng, 11, points)
    offsets = [(index * WIDTH).astype(np.uint32) for index in (slots(places, size), outputs)]
    focusing.angular_spectra(
        as_pairs(pressures), offsets[0], *schedule(slots(places, size), size, size), offsets[1],
        as_pairs(shift), aligned(points * WIDTH), as_pairs(out),
    )  # fmt: skip
    expected = focusing_twins.angular_spectra(pressures, places, size).reshape(11, -1)
    np.testing.assert_allclose(out, expected[:, outputs] * shift, atol=1e-4)
