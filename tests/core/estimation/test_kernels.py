"""The fit's compiled kernels against their twins."""

import numpy as np
import pytest

from stratapam.estimation import newton, projection, twins
from stratapam.estimation.residual import residual_ratios


@pytest.mark.parametrize(("sources", "axes"), [(1, 2), (3, 2), (2, 3)])
def test_one_step_of_a_fit(sources, axes):
    rng, size, count = np.random.default_rng(sources), sources * (axes + 1), 21

    def phasors(*shape):
        return (rng.normal(size=shape) + 1j * rng.normal(size=shape)).astype(np.complex64)

    def close(found, expected):
        assert found == pytest.approx(expected, rel=2e-3, abs=1e-4 * float(np.abs(expected).max()))

    elements, anchors = rng.normal(size=(count, 3)), rng.normal(3, 1, (sources, 3))
    values, live = rng.normal(size=(sources, axes + 1)), (np.arange(count) != 4).astype(np.float32)
    tilt, shading = np.empty((2, sources, count), np.float32)
    newton.shade(anchors, values, elements, live, tilt, shading)
    close(np.array([tilt, shading]), np.array(twins.shade(anchors, values[:, -1], elements, live)))

    steering = phasors(sources, axes + 1, 5, count)
    spectra = (phasors(2, 5, count) + (steering[:, 0] * shading[:, None]).sum(axis=0)) * live
    amplitudes, residual = np.empty((sources, 2, 5), np.complex64), np.empty_like(spectra)
    scores, matrices = np.zeros((size, count), np.float32), np.zeros((2, size, size))
    cells, left = np.empty((3, sources, 2, 5)), np.empty((2, 5))
    outputs = amplitudes, residual, scores, matrices[0], cells
    room = projection.workspace(sources, size, count)
    projection.project(steering, shading, tilt, spectra, *outputs, left, *room)
    *expected, hessian, expected_cells = twins.project(steering, shading, tilt, spectra)
    for found, wanted in zip(outputs, [*expected, np.tril(hessian), expected_cells], strict=True):
        close(found, wanted)

    labels, ratios = np.arange(count) // 4, np.empty((3, sources))
    room = np.empty(6, complex), np.empty(count, np.complex64)
    residual_ratios(steering, shading, amplitudes, residual, labels, 0.0, *room, ratios)
    vectors = steering[:, 0] * shading[:, None]
    close(ratios, twins.residual_ratios(vectors, amplitudes, residual, labels))

    summary = np.empty((3, sources))
    cost, noise = newton.weigh(steering, shading, cells, left, count - 1, summary)
    expected_noise, expected_summary = twins.weigh(
        steering[:, 0, 2] * shading, cells, left, count - 1
    )
    close(cost, (np.abs(residual) ** 2).sum())
    close(noise, expected_noise)
    close(summary, expected_summary)

    limits, step = np.array([values.ravel() - 1, values.ravel() + 1]), np.empty((3, size))
    limits[:, 0], limits[1, 1] = values[0, 0], values[0, 1]
    newton.solve(values, limits, scores, summary[1], noise, 10, matrices, step)
    close(step[0], twins.solve(values, limits, scores, hessian, summary[1], noise, 10))
