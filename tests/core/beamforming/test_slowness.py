"""The compiled beams over slowness against the direct sum, and plane waves' derivatives."""

import numpy as np
import pytest

from stratapam.beamforming import twins
from stratapam.beamforming.direct_sum import DirectSum
from stratapam.beamforming.plane_beams import Beams
from stratapam.beamforming.slowness import SlownessMap
from stratapam.propagation import twins as plane_twins
from stratapam.propagation.plane_waves import PlaneWaves

FRAME = np.array([[0.6, 0.8], [-0.8, 0.6]])


def waves(rng, side=1, count=5):
    frequencies = np.delete(1.03 + 0.01 * np.arange(400), slice(100, 150))
    elements = rng.normal(size=(count, 3)) * [60, 60, 15]
    reach = np.array([4e-3, 4e-3])
    return PlaneWaves(elements, frequencies, speed=340.0, frame=FRAME, reach=reach, side=side)


@pytest.mark.parametrize("snapshots", [1, 3, 9])
def test_the_map_is_the_direct_sum(snapshots):
    rng = np.random.default_rng(0)
    plane, live = waves(rng), np.arange(5) != 2
    spectra = (rng.normal(size=(snapshots, 350, 5, 2)) @ [1, 1j] * live).astype(np.complex64)
    axes = (np.linspace(-4e-3, 4e-3, 15), np.linspace(-3e-3, 3e-3, 11), np.zeros(1))
    expected = DirectSum(plane, axes, np.ones(5)).image(spectra, live, 2.0)()
    found = SlownessMap((plane,), axes, 0.01).image(spectra, live, 2.0)()
    np.testing.assert_allclose(found, expected, rtol=2e-4)


@pytest.mark.parametrize("snapshots", [2, 50])
@pytest.mark.parametrize(("count", "twin"), [(3, twins.pair_power), (64, twins.beam_power)])
def test_each_kernel_agrees_with_its_twin(count, twin, snapshots):
    rng = np.random.default_rng(0)
    plane, slowness = waves(rng, count=count), rng.normal(0, 2e-3, (150, 3))
    spectra = (rng.normal(size=(snapshots, 350, count, 2)) @ [1, 1j]).astype(np.complex64)
    beams = Beams(plane, slowness, 0.01)
    assert (beams._series is not None) == (twin is twins.pair_power)
    expected = twin(spectra, plane.frequencies, slowness[:20] @ plane.offsets.T)
    np.testing.assert_allclose(beams(spectra, 3.0)[:20], 3 * expected, rtol=2e-4)


@pytest.mark.parametrize("size", [1e-3, 0.1, 1, 2])
def test_pairs_hold_a_tone_at_the_top_of_the_band_down_to_its_nulls(size):
    rng = np.random.default_rng(0)
    plane, slowness = waves(rng, count=3), rng.normal(0, 2e-3 * size, (2000, 3))
    spectra = np.zeros((1, 350, 3), np.complex64)
    spectra[0, -1] = 1
    beams = Beams(plane, slowness, 0.01)
    expected = twins.beam_power(spectra[:, -1:], plane.frequencies[-1:], slowness @ plane.offsets.T)
    assert beams._series is not None
    assert beams(spectra).min() >= 0
    np.testing.assert_allclose(beams(spectra), expected, atol=1e-5 * 9)


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("position", [(1e-3, -2e-3), (3e-3, 2e-3)])
def test_derivatives_are_those_of_the_steering_vector(side, position):
    plane, step = waves(np.random.default_rng(0), side), 1e-6
    for slope, shift in zip(plane.steer(np.array(position))[1:], np.eye(2) * step, strict=True):
        difference = plane.steer(position + shift)[0] - plane.steer(position - shift)[0]
        np.testing.assert_allclose(slope, difference / (2 * step), atol=1e-3 * np.abs(slope).max())


@pytest.mark.parametrize("height", [0, 1])
@pytest.mark.parametrize("flow", [(0, 0), (30, -20)])
@pytest.mark.parametrize("position", [(1e-3, -2e-3), (4e-3, 2e-3)])
def test_steering_agrees_with_its_twin(height, flow, position):
    still, position = waves(np.random.default_rng(0)), np.array(position)
    plane = PlaneWaves(
        still.elements * [1, 1, height], still.frequencies, speed=340.0, frame=FRAME,
        reach=np.full(2, 4e-3), side=-1, flow=np.array(flow, float),
    )  # fmt: skip
    np.testing.assert_allclose(plane.slowness(position), plane_twins.slowness_at(plane, position))
    for found, twin in zip(
        plane.steer(position), plane_twins.steer_plane(plane, position), strict=True
    ):
        np.testing.assert_allclose(found, twin, atol=1e-6 * np.abs(twin).max())


@pytest.mark.parametrize("count", [1, 2, 129, 300])
def test_opposite_beams_come_from_the_same_series(count):
    rng = np.random.default_rng(0)
    plane, slowness = waves(rng, count=3), np.outer(np.linspace(-1, 1, count), [1e-4, 2e-4, 0])
    spectra = (rng.normal(size=(1, 350, 3, 2)) @ [1, 1j]).astype(np.complex64)
    beams = Beams(plane, slowness, 0.01)
    assert count < 100 or beams._mirrored
    expected = twins.beam_power(spectra, plane.frequencies, slowness @ plane.offsets.T)
    np.testing.assert_allclose(beams(spectra), expected, rtol=2e-4)
