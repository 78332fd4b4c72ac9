"""The fit's compiled kernels against their twins."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from stratapam.estimation import linear, newton, projection, response, smoothing, twins
from stratapam.estimation.cached import cached
from stratapam.estimation.residual import residual_ratios
from stratapam.estimation.time_window import TimeWindow
from stratapam.kernels.rows import room_for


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


def noise(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)).astype(np.complex64)


@pytest.mark.parametrize("step", [0.3, 7.5])
def test_the_means_of_a_window(step):
    rng = np.random.default_rng(0)
    weights, times, lags = 3 * rng.random(40), np.linspace(-15, 55, 31), rng.normal(0, 4, 9)
    found = TimeWindow(weights, 0.4).mean(times / 100, lags / 100, step / 100)
    expected = twins.window_means(weights / weights.max(), times, lags, step)
    np.testing.assert_allclose(found, expected, atol=1e-12)


def test_fields_are_smoothed_octave_by_octave():
    rng, x = np.random.default_rng(0), np.linspace(0, np.pi, 45)
    modes, weights = np.cos(np.outer(x, np.arange(20))), rng.uniform(0.5, 1, 45) * (x != x[7])
    fields = rng.normal(size=(4, 45)) * [[1], [1], [1], [4]] / np.sqrt(weights + 1e-3)
    fields += np.array([0 * x + 9, 5 * np.cos(2 * x), 3 * np.cos(11 * x), 9 * np.cos(5 * x)])
    found = smoothing.Smoother(modes, weights)(fields, np.ones(4))
    root, edges = np.sqrt(weights), np.array([1, 4, 8, 16, 20, 44])
    basis = twins.orthonormalise(modes.T * root)
    for field, *results in zip(fields, *found, strict=True):
        expected = twins.smooth(basis, root, edges, field, 1.0, smoothing.VARIANCE_NATS)
        for result, wanted in zip(results, expected, strict=True):
            np.testing.assert_allclose(result, wanted, atol=1e-9)
    assert (found[2] > 0).tolist() == [False, True, True, True]


def test_a_mode_that_the_others_span_is_dropped():
    rows = np.array([[1.0, 1, 0], [3, 3, 0], [0, 1, 0]])
    smoothing.orthonormalise(rows)
    np.testing.assert_allclose(rows @ rows.T, np.diag([1, 0, 1]), atol=1e-12)


@pytest.mark.parametrize("elements", [3, 16, 21])
def test_what_a_response_leaves(elements):
    rng = np.random.default_rng(elements)
    given = [noise(rng, *shape, elements) for shape in ((2, 5), (5,), (5,), (2,))]
    offsets = rng.normal(size=5)
    outputs = np.empty_like(given[1]), np.empty_like(given[0]), np.empty(5), np.empty_like(given[3])
    cost = response.respond(*given, offsets, room_for(response.ROWS, elements), *outputs)
    for found, expected in zip(outputs, twins.respond(*given, offsets), strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-4)
    assert cost == pytest.approx((np.abs(outputs[1]) ** 2).sum(), rel=1e-5)


def test_a_phase_is_followed_along_a_tree():
    beams, memories = noise(np.random.default_rng(0), 6, 9), np.array([0.6, 0.0])
    links, found = np.array([[0, 3], [0, 1], [3, 2], [3, 5], [5, 4]]), np.empty((2, 6))
    response.follow(beams.conj() @ beams.T, links, memories, np.empty((7, 6), complex), found)
    expected = [twins.follow(beams, links, memory) for memory in memories]
    np.testing.assert_allclose(found, expected, atol=1e-4)


def test_an_inverse_ignores_units_and_leaves_out_what_is_not_fixed():
    design = np.random.default_rng(0).normal(size=(9, 3)) * [1e-9, 1, 1e7]
    matrix = design.T @ design
    np.testing.assert_allclose(linear.inverse(matrix, 1e-9), np.linalg.inv(matrix), rtol=1e-9)
    twice = np.ones((2, 2))
    np.testing.assert_allclose(linear.inverse(twice, 1e-9), twice / 4)
    assert linear.inverse(np.empty((0, 0)), 1e-9).shape == (0, 0)


def test_one_instance_does_not_wait_for_the_cached_value_of_another():
    both = threading.Barrier(2, timeout=20)

    class Slow:
        @cached
        def value(self):
            return both.wait()

    instances = Slow(), Slow()
    with ThreadPoolExecutor(2) as pool:
        found = list(pool.map(lambda one: one.value, instances))
    assert sorted(found) == [0, 1]
    assert [one.value for one in instances] == found


@pytest.mark.parametrize("size", [2, 40])
def test_a_ridge_path(size):
    rng, ratios = np.random.default_rng(size), np.geomspace(1e-2, 1e7, 5)
    roots = rng.normal(size=(3, size, size // 2))
    given = roots @ roots.swapaxes(1, 2), rng.normal(size=size), ratios
    np.testing.assert_allclose(linear.ridge_path(*given), twins.ridge_path(*given), rtol=1e-5)


def test_a_complement_is_orthonormal_and_orthogonal_to_its_rows():
    rows = np.random.default_rng(0).normal(size=(3, 8))
    found = linear.complement(rows)
    np.testing.assert_allclose(found @ found.T, np.eye(5), atol=1e-12)
    np.testing.assert_allclose(found @ rows.T, 0, atol=1e-12)
