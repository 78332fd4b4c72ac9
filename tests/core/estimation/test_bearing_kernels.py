"""The compiled parts of a bearing, against their twins in NumPy."""

import numpy as np
import pytest

from stratapam.estimation import twins
from stratapam.estimation.bearing_errors import cell_sandwich, greatest_axes
from stratapam.estimation.diffuse import SHARES, DiffuseTest, likelihood_ratios
from tests.support.far import NINE, SPEED

FREQUENCIES = np.linspace(1, 5, 43)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def normal(rng, *shape):
    return (rng.normal(size=(*shape, 2)) @ [1, 1j]).astype(np.complex64)


@pytest.mark.parametrize(("count", "snapshots"), [(1, 1), (2, 3), (3, 1)])
@pytest.mark.parametrize("share", [0, 0.99])
def test_the_test_for_ambient_sound(rng, count, snapshots, share):
    live, wavelengths = np.arange(9) != 4, SPEED / FREQUENCIES
    distance = np.linalg.norm(NINE[:, None] - NINE, axis=2) / 2
    coherence = np.sinc(2 * distance / wavelengths[:, None, None])
    mixing = np.linalg.cholesky((1 - share) * np.eye(9) + share * coherence)
    vectors = normal(rng, count, 43, 9)
    spectra = (mixing @ normal(rng, snapshots, 43, 9, 1))[..., 0] + 0.3 * vectors[0]
    modes = DiffuseTest(NINE / 2, wavelengths)._modes(live.tobytes())
    found = likelihood_ratios([*vectors[:, None]], spectra.astype(np.complex64), modes)
    expected = twins.diffuse_ratios(
        vectors[..., live], spectra[..., live], coherence[:, live][..., live], SHARES
    )
    np.testing.assert_allclose(found, expected, rtol=1e-4)


@pytest.mark.parametrize(("count", "axes"), [(1, 2), (3, 3)])
def test_the_sandwich_over_cells(rng, count, axes):
    steering, amplitudes = normal(rng, count, 1 + axes, 7, 5), normal(rng, count, 2, 7)
    shading, residual = rng.random((count, 5), np.float32), normal(rng, 2, 7, 5)
    inverse = rng.normal(size=(count * (axes + 1),) * 2)
    out = np.zeros((len(inverse) + 2, len(inverse)))
    cell_sandwich(steering, shading, amplitudes, residual, inverse, out)
    slopes = steering[:, 1:] * shading[:, None, None]
    expected = twins.cell_sandwich(slopes, amplitudes, residual, inverse)
    np.testing.assert_allclose(out[:-2], expected, atol=1e-5 * expected.max())


@pytest.mark.parametrize("units", [(1, 1), (1e-6, 0), (1e-3, 1, 30), (1, 0, 1)])
def test_the_greatest_of_three_covariances(rng, units):
    for _ in range(20):
        roots = rng.normal(size=(5, len(units), len(units))) * np.array(units)[:, None]
        covariances = roots @ roots.swapaxes(1, 2)
        expected = twins.greatest_axes(*covariances[:3])
        greatest_axes(covariances)
        found = covariances[3][np.argsort(np.linalg.norm(covariances[3], axis=1))]
        np.testing.assert_allclose(np.abs(found), np.abs(expected), 1e-5, 1e-7 * max(units))
