"""The direct sum as a beamformer in its own right, and as the reference for marching."""

from types import SimpleNamespace

import numpy as np
import pytest

import stratapam as sp
from stratapam import methods
from stratapam.beamforming.angular_spectrum.paper import PaperKernel
from stratapam.beamforming.direct_sum import DirectSum
from stratapam.model import aperture
from tests.support import fields
from tests.support.fields import FREQUENCY, LINE, SPEED


def test_it_maps_a_bowl_through_any_propagation_and_calibrates_to_the_source():
    directions = np.random.default_rng(0).normal(size=(40, 3))
    directions[:, 2] = -abs(directions[:, 2])
    elements = 0.03 * directions / np.linalg.norm(directions, axis=1, keepdims=True)

    def green(points):
        distance = np.linalg.norm(points[:, None] - elements, axis=-1)[None]
        return np.exp(-2j * np.pi * FREQUENCY * distance / SPEED) / distance

    free_field = SimpleNamespace(
        frequencies=[FREQUENCY], green=green, gain=lambda at: abs(green(at[None])[:, 0]) ** 2
    )
    axes = tuple(np.linspace(-0.002, 0.002, size) for size in (9, 7, 5))
    beamformer = DirectSum(free_field, axes, np.linspace(0.5, 1, 40))
    live = np.arange(40) % 7 > 0
    spectra = 3 * green(np.array([[axes[0][6], axes[1][2], axes[2][1]]])) * live
    image = beamformer.image(spectra, live, 2.0)()
    assert np.unravel_index(image.argmax(), image.shape) == (1, 2, 6)
    assert (image * beamformer.calibration(live))[1, 2, 6] == pytest.approx(2 * 3**2, rel=1e-5)


@pytest.mark.parametrize("method", ["matched", "first-order", "heterogeneous"])
def test_each_beamformer_agrees_with_it_when_channels_are_dead(method):
    grid = sp.Grid(x=(-0.01, 0.01), z=(0.015, 0.03), step=1e-3)
    medium = sp.Profile([0, 0.06], [SPEED, SPEED + 120])
    mapper = fields.mapper(
        medium=medium, grid=grid, method=method, band=sp.Band(frequency=FREQUENCY)
    )
    propagation, fast = mapper._parts.propagation, mapper._parts.beamformer
    steering = PaperKernel(propagation).steering if method == "first-order" else None
    taper = aperture.taper(LINE.x[:, None], propagation.wavelength)
    direct = DirectSum(propagation, (mapper.x, mapper.z), taper, steering)
    live = np.arange(LINE.elements) % 20 > 3
    spectra = (propagation.steer(np.array([0.002, 0.02]))[:1] * live).astype(np.complex64)
    expected = direct.image(spectra, live, 1.0)()
    assert abs(fast.image(spectra, live, 1.0)() - expected).max() < 0.01 * expected.max()
    np.testing.assert_allclose(fast.calibration(live), direct.calibration(live), rtol=0.03)


def test_a_new_method_is_one_row(monkeypatch):
    matched = methods.METHODS["matched"]

    def build(rays, curvature, check):
        direct = DirectSum(rays, rays.problem.axes, rays.problem.taper)
        return matched.build(rays, curvature, check)._replace(beamformer=direct)

    monkeypatch.setitem(methods.METHODS, "direct", methods.Method(matched.profile, build))
    grid = sp.Grid(x=(-0.01, 0.01), z=(0.015, 0.03), step=1e-3)
    block = fields.tone(fields.cylindrical(LINE, (0.003, 0.02)))
    direct, fast = (fields.mapper(grid=grid, method=m).map(block) for m in ("direct", "matched"))
    assert direct.sources == fast.sources != []
    assert 0 < abs(direct.intensity - fast.intensity).max() < 0.01 * fast.intensity.max()
