"""The compiled beams over slowness against the direct sum, and plane waves' derivatives."""

import numpy as np
import pytest

from stratapam.beamforming import twins
from stratapam.beamforming.direct_sum import DirectSum
from stratapam.beamforming.slowness import Beams, SlownessMap
from stratapam.propagation.plane_waves import PlaneWaves

FRAME = np.array([[0.6, 0.8], [-0.8, 0.6]])


def waves(rng, side=1):
    frequencies = np.delete(1.03 + 0.01 * np.arange(400), slice(100, 150))
    elements = rng.normal(size=(5, 3)) * [60, 60, 15]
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


def test_the_kernel_agrees_with_its_twin():
    rng = np.random.default_rng(0)
    plane, slowness = waves(rng), rng.normal(0, 2e-3, (150, 3))
    spectra = (rng.normal(size=(2, 350, 5, 2)) @ [1, 1j]).astype(np.complex64)
    expected = twins.beam_power(spectra, plane.frequencies, slowness @ plane.offsets.T)
    np.testing.assert_allclose(Beams(plane, slowness, 0.01)(spectra), expected, rtol=2e-4)


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("position", [(1e-3, -2e-3), (3e-3, 2e-3)])
def test_derivatives_are_those_of_the_steering_vector(side, position):
    plane, step = waves(np.random.default_rng(0), side), 1e-6
    for slope, shift in zip(plane.steer(np.array(position))[1:], np.eye(2) * step, strict=True):
        difference = plane.steer(position + shift)[0] - plane.steer(position - shift)[0]
        np.testing.assert_allclose(slope, difference / (2 * step), atol=1e-3 * np.abs(slope).max())
