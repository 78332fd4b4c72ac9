"""The map itself: against the plain reference, and the paper's methods against their equations."""

from functools import lru_cache
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.signal.windows import tukey

import stratapam as sp
from stratapam.beamforming.angular_spectrum.paper import PaperKernel
from stratapam.beamforming.delay_and_sum.tabled import TabledSum
from stratapam.beamforming.direct_sum import DirectSum
from stratapam.benchmarks.speed.cases import CASES
from stratapam.kernels import butterflies
from stratapam.model.problem import lateral_points
from tests.support import fields
from tests.support.fields import FREQUENCY, LINE, RATE, SAMPLES, SPEED

SLOPE = sp.Profile([0, 0.06], [SPEED, SPEED + 240])
FALLING = sp.Profile([0, 0.06], [SPEED, SPEED - 300])
LAYERS = sp.Profile([0, 0.012, 0.012, 0.018, 0.018, 0.06], [SPEED, SPEED, 2300, 2300, 1450, 1560])
ROUGH = sp.Profile(np.linspace(0, 0.06, 5000), SPEED + np.random.default_rng(0).normal(0, 3, 5000))
RAGGED = sp.Array(np.random.default_rng(1).uniform(-0.02, 0.02, 48))
PLANE = sp.Array.planar((14, 12), (0.8e-3, 1e-3))
CUBE = {"x": (-0.004, 0.005), "y": (-0.003, 0.004), "z": (0.006, 0.02)}


def grid(**changes):
    return sp.Grid(**{"x": (-0.015, 0.015), "z": (0.008, 0.05)} | changes)


def by_distance(rays):
    """The same propagation, evaluated once for each distinct distance: quicker on large maps."""
    pixels = lateral_points(rays.problem.axes[:-1])
    distance = np.linalg.norm(pixels[:, None] - rays.problem.lateral, axis=-1)
    distinct, which = np.unique(distance.round(12), return_inverse=True)
    columns = dict(zip(map(tuple, pixels.tolist()), which.reshape(distance.shape), strict=True))
    row = lru_cache(1)(
        lambda z: rays.kernel(rays.frequencies, np.array([z]), distinct)[:, 0].conj()
    )

    def green(points):
        each = [row(p[2]).take(columns[tuple(p[: pixels.shape[1]])], 1) for p in points.tolist()]
        return np.stack(each, axis=1)

    return SimpleNamespace(frequencies=rays.frequencies, green=green)


def reference(mapper):
    rays = mapper._parts.propagation
    steering = None if mapper.method == "matched" else PaperKernel(rays).steering
    large = rays.problem.pixels * len(rays.elements) * len(rays.frequencies) > 1e8
    propagation = by_distance(rays) if large else rays
    return DirectSum(propagation, rays.problem.axes, rays.problem.taper, steering)


def deviation(mapper, block):
    """The map's worst difference from the reference, as a share of its peak."""
    window = mapper._preprocessor(block)
    factor = window.unit**2 / len(window.spectra)
    expected = reference(mapper).image(window.spectra, window.live, factor)()
    intensity = mapper.map(block).intensity
    assert intensity.dtype == np.float32
    assert intensity.min() >= 0
    return np.abs(intensity - expected).max() / expected.max()


SPARSE_PLANE = {
    "array": fields.spiral(24, 0.012),
    "grid": sp.Grid(**CUBE | {"z": (0.02, 0.02)}),
    "band": sp.Band(low=0.7e6, high=1.3e6),
    "medium": SLOPE,
}
SETUPS = {
    "uniform": {},
    "from the array's face": {"medium": SLOPE, "grid": grid(z=(0, 0.02))},
    "falling speed, off to one side": {"medium": FALLING, "grid": grid(x=(0.005, 0.05))},
    "layers": {"medium": LAYERS, "grid": grid(step=(0.5e-3, 0.1e-3))},
    "rough profile": {"medium": ROUGH},
    "on the elements": {"grid": grid(x=(-0.0189, 0.0189), step=0.6e-3)},
    "on every third element": {"grid": grid(x=(-0.0189, 0.0189), step=1.8e-3)},
    "very fine": {"grid": grid(x=(0.001, 0.004), z=(0.02, 0.023), step=2e-5)},
    "very coarse": {"grid": grid(step=0.011)},
    "one column": {"grid": grid(x=(0.002, 0.002))},
    "one row": {"grid": grid(z=(0.02, 0.02))},
    "irregular line": {"array": RAGGED},
    "pitch of two wavelengths": {"array": sp.Array.linear(24, 3e-3)},
    "wide band": {"band": sp.Band(low=0.4e6, high=1.6e6), "grid": grid(step=1e-3)},
    "averaged": {"array": sp.Array.linear(12, 0.7e-3), "segment": 32, "taper": "hann"},
    "first-order": {"medium": SLOPE, "method": "first-order"},
    "homogeneous": {"medium": SLOPE, "method": "homogeneous"},
    "volume": {"array": PLANE, "grid": sp.Grid(**CUBE), "medium": SLOPE},
    "volume on the rows": {
        "array": PLANE,
        "grid": sp.Grid(x=(-0.0052, 0.0052), y=CUBE["y"], z=CUBE["z"], step=0.8e-3),
    },
    "spiral": {"array": fields.spiral(40, 0.008), "grid": sp.Grid(**CUBE)},
    "spiral, one plane": SPARSE_PLANE,
    "slice": {"array": PLANE, "grid": sp.Grid(**CUBE | {"y": (0.001, 0.001)})},
    "fine plane": {
        "array": PLANE,
        "grid": sp.Grid(x=(0, 0.002), y=(-0.001, 0), z=(0.01, 0.01), step=5e-5),
    },
}


def test_a_sparse_array_is_summed_on_one_plane_and_a_line_is_transformed():
    summed, transformed = (fields.mapper(**setup)._parts for setup in (SPARSE_PLANE, {}))
    assert isinstance(summed.beamformer._convolver, TabledSum)
    assert isinstance(summed.search._convolver, TabledSum)
    assert not isinstance(transformed.beamformer._convolver, TabledSum)


@pytest.mark.parametrize("name", SETUPS)
def test_map_is_within_one_percent_of_the_reference(name):
    mapper = fields.mapper(**SETUPS[name])
    array = SETUPS[name].get("array", LINE)
    axes = [axis for axis in (mapper.x, mapper.y, mapper.z) if axis is not None]
    source = [axis[len(axis) // 3] for axis in axes]
    assert deviation(mapper, fields.burst(array, source, 0.3e6, 2e6)) < 0.01
    assert deviation(mapper, np.random.default_rng(0).normal(size=(SAMPLES, array.elements))) < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_benchmark_maps_are_within_one_percent_of_the_reference(name):
    case = CASES[name]
    mapper, block = case.mapper(), case.block()
    assert deviation(mapper, block) < 0.01
    if name != "probe":
        assert deviation(mapper, np.random.default_rng(0).normal(size=block.shape)) < 0.01


def test_matched_map_is_the_normalised_sum_of_hankel_functions():
    mapper = fields.mapper(grid=grid(step=1.5e-3), band=sp.Band(frequency=FREQUENCY, bins=1))
    pressure, taper = fields.cylindrical(LINE, (0.003, 0.02)), tukey(LINE.elements, 0.25)
    green = np.array([[fields.cylindrical(LINE, (x, z)) for x in mapper.x] for z in mapper.z])
    expected = np.abs(green.conj() @ (taper * pressure)) ** 2 / (np.abs(green) ** 2 @ taper)
    expected /= 2 * taper.sum()
    found = mapper.map(fields.tone(pressure)).intensity
    assert np.abs(found - expected).max() < 0.01 * expected.max()


@pytest.mark.parametrize("method", ["first-order", "homogeneous"])
@pytest.mark.parametrize("shape", [(64,), (24, 24)])
def test_paper_methods_follow_its_equations(method, shape):
    pitch, planar = 0.6e-3, len(shape) == 2
    array = sp.Array.planar(shape, pitch) if planar else LINE
    x = (array.x.min(), array.x.max())
    area = sp.Grid(
        x=x, y=x if planar else None, z=(0.01, 0.022), step=[pitch] * len(shape) + [2e-3]
    )
    band = sp.Band(frequency=FREQUENCY, bins=1)
    mapper = fields.mapper(array=array, medium=SLOPE, grid=area, band=band, method=method)
    pressure = fields.gradient(array, (0.001, 0.0005, 0.016)[:: 1 if planar else 2], 4000)

    c0, size = SLOPE.at(0.016), 256 if planar else 4096
    k0, k = 2 * np.pi * FREQUENCY / c0, 2 * np.pi * np.fft.fftfreq(size, pitch)
    lateral = k**2 + (k[:, None] ** 2 if planar else 0)
    kz = np.sqrt(np.maximum(k0**2 - lateral, 1))
    taper = np.outer(*(tukey(n, 0.25) for n in shape)) if planar else tukey(shape[0], 0.25)
    axes = range(len(shape))
    angular = np.fft.fftn(pressure.reshape(shape) * taper, [size] * len(shape), axes) * (
        kz > k0 / 5
    )
    expected = []
    for z in mapper.z:
        # The integral of 1 - c0²/c² where c = SPEED + 4000 z.
        phi = z - c0**2 * z / (SPEED * SLOPE.at(z)) if method == "first-order" else 0
        field = np.fft.ifftn(angular * np.exp(1j * (kz * z - k0**2 / (2 * kz) * phi)))
        expected.append(np.abs(field[tuple(map(slice, shape))]) ** 2 / 2)
    found = mapper.map(fields.tone(pressure)).intensity
    assert np.abs(found - expected).max() < 0.01 * np.max(expected)


@pytest.mark.parametrize("method", ["first-order", "homogeneous"])
def test_paper_methods_put_the_source_on_their_own_peak(method):
    block = fields.tone(fields.gradient(LINE, (0.004, 0.03), 4000))
    fine = fields.mapper(medium=SLOPE, method=method, grid=grid(step=4e-5)).map(block)
    row, column = np.unravel_index(fine.intensity.argmax(), fine.intensity.shape)
    source = fields.mapper(medium=SLOPE, method=method).map(block).sources[0]
    assert fields.error(source, (fine.x[column], fine.z[row])) < 0.05


@pytest.mark.parametrize("least", [1, 2, 3, 7, 255, 257, 1175, 5001])
def test_transform_sizes_are_even_smooth_and_not_wasteful(least):
    size = butterflies.quick_size(least)
    assert least <= size <= 1.35 * least + 2
    assert size % 2 == 0
    assert np.prod(butterflies.radices(size)) == size
    assert sorted(butterflies.input_order(size)) == list(range(size))


def test_axes_include_both_ends_and_steps_follow_x_y_z():
    area = sp.Grid(x=(-0.004, 0.004), y=(0, 0.004), z=(0.01, 0.02), step=(1e-3, 2e-3, 5e-3))
    pam = fields.mapper(array=PLANE, grid=area).map(np.zeros((SAMPLES, PLANE.elements)))
    assert pam.intensity.shape == pam.calibration.shape == (3, 3, 9)
    assert (pam.x[0], pam.x[-1], pam.y[-1], pam.z[0], pam.z[-1]) == (
        -0.004,
        0.004,
        0.004,
        0.01,
        0.02,
    )


def test_bins_are_centred_on_the_frequency_and_edges_are_included():
    assert sp.Band(frequency=1.01e6).frequencies(RATE, 800).tolist() == [1e6, 1.01e6, 1.02e6]
    assert sp.Band(frequency=1.005e6, bins=1).frequencies(RATE, 800).tolist() == [1.005e6]
    band = sp.Band(low=1e6, high=1.04e6, exclude=((1.015e6, 1.025e6),))
    assert band.frequencies(RATE, 800).tolist() == [1e6, 1.01e6, 1.03e6, 1.04e6]
