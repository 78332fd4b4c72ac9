"""The `Propagation` contract against closed forms, and the compiled kernels against their twins."""

import dataclasses

import numpy as np
import pytest

import stratapam as sp
from stratapam.model.problem import Problem, grid_points, map_coordinates
from stratapam.propagation import rays, twins
from stratapam.propagation.far_field import FarField
from stratapam.propagation.interpolation import lagrange
from stratapam.propagation.phasors import delays
from stratapam.propagation.split_step import planning
from stratapam.propagation.stratified import Stratified

SPEED = 1500.0
WATER = sp.Profile.constant(SPEED)
SLOPE = sp.Profile([0, 0.06], [SPEED, SPEED + 240])
LAYERS = sp.Profile([0, 0.012, 0.012, 0.018, 0.018, 0.06], [SPEED, SPEED, 2300, 2300, 1450, 1560])
FREQUENCIES = 1e6 + 31250.0 * np.array([-2, -1, 0, 3])
POINTS = np.array([[0.0013, 0.0007, 0.0152], [-0.0031, -0.0019, 0.0207]])


def problem(medium, axes):
    elements = np.random.default_rng(0).uniform(-0.005, 0.005, (20, 3)) * [1, axes == 3, 0]
    lateral = [np.linspace(-0.004, 0.004, 9)] * (axes - 1)
    return Problem(
        method="matched",
        medium=medium,
        elements=elements,
        taper=np.ones(len(elements)),
        axes=(*lateral, np.linspace(0.01, 0.022, 9)),
        frequencies=FREQUENCIES,
        spacing=31250.0,
        wavelength=SPEED / FREQUENCIES[-1],
        spreading="spherical",
        absorption=None,
    )


def by_rays(medium, axes):
    return Stratified(problem(medium, axes), medium)


def by_marching(medium, axes):
    return planning.SplitStepBuilder(by_rays(medium, axes)).build()


@pytest.mark.parametrize(
    ("model", "tolerance", "axes"),
    [
        (by_rays, 1e-5, 2),
        (by_rays, 1e-5, 3),
        (by_marching, 0.03, 2),
        pytest.param(by_marching, 0.03, 3, marks=pytest.mark.slow),
    ],
)
def test_a_uniform_medium_gives_the_free_field(model, tolerance, axes):
    propagation, points = model(WATER, axes), POINTS * [1, axes == 3, 1]
    distance = np.linalg.norm(points[:, None] - propagation.elements, axis=-1)
    phase = 2 * np.pi * FREQUENCIES[:, None, None] * distance / SPEED
    green = propagation.green(points)
    assert green.shape == (len(FREQUENCIES), len(points), len(propagation.elements))
    ratio = green * np.exp(1j * phase) * distance ** ((axes - 1) / 2)
    common = np.exp(1j * np.angle(ratio.sum(axis=2, keepdims=True)))
    assert abs(ratio / common - 1).max() < tolerance
    for position, expected in zip(map_coordinates(points, axes), distance, strict=True):
        np.testing.assert_allclose(propagation.travel_time(position), expected / SPEED, rtol=1e-6)
        assert abs(propagation.gain(position) * expected**2 - 1).max() < 2 * tolerance


@pytest.mark.parametrize("model", [by_rays, by_marching])
def test_travel_time_follows_the_circular_rays_of_a_gradient(model):
    propagation, (x, _, z), slope = model(SLOPE, 2), POINTS[0], 4000.0
    squared = (x - propagation.elements[:, 0]) ** 2 + z**2
    exact = np.arccosh(1 + slope**2 * squared / (2 * SPEED * (SPEED + slope * z))) / slope
    np.testing.assert_allclose(propagation.travel_time(np.array([x, z])), exact, rtol=1e-5)


def test_travel_time_gives_the_derivative_by_the_overall_speed():
    step, point = 1e-5, POINTS[:1]
    slower, same, faster = (
        by_rays(sp.Profile(SLOPE.z, SLOPE.sound_speed * np.exp(k * step)), 3) for k in (-1, 0, 1)
    )
    found = (faster.green(point) - slower.green(point))[:, 0] / (2 * step)
    omega = 2 * np.pi * FREQUENCIES[:, None]
    expected = 1j * omega * same.travel_time(point[0]) * same.green(point)[:, 0]
    assert abs(found - expected).max() < 0.01 * abs(expected).max()


@pytest.mark.parametrize("medium", [SLOPE, LAYERS], ids=["slope", "layers"])
def test_the_ray_look_up_equals_its_twin(medium):
    table, rng = by_rays(medium, 2).table, np.random.default_rng(1)
    # From above the first row to below the last, and from r = 0 to past the last column.
    r, z = np.append(0, rng.uniform(0, 0.06, 499)), rng.uniform(0, 1.1 * table.depths[-1], 500)
    for found, expected in zip(rays.look_up(table, r, z), twins.look_up(table, r, z), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-9 * abs(expected).max())


@pytest.mark.parametrize("axes", [2, 3])
def test_the_steering_vector_equals_its_twin(axes):
    model = by_rays(LAYERS, axes)
    above_an_element = model.elements[3] + [0, 0, 0.02]
    for position in map_coordinates(np.vstack([POINTS, above_an_element]), axes):
        twin = twins.steer(model.table, model.problem.lateral, position, FREQUENCIES)
        for found, expected in zip(model.steer(position), twin, strict=True):
            assert abs(found - expected).max() < 1e-6 * abs(expected).max()
        (time, *_, size), _ = twins.rays_from(model.table, model.problem.lateral, position)
        np.testing.assert_allclose(model.travel_time(position), time, rtol=1e-7)
        np.testing.assert_allclose(model.gain(position), [size**2], rtol=1e-6)


@pytest.mark.parametrize("flow", [(0.0, 0.0), (90.0, -40.0)])
@pytest.mark.parametrize("position", [(0.4, 0.3), (-1.1, 0.01), (0.4, -0.7, 0.6)])
def test_a_far_wave_equals_its_twin(position, flow):
    field = FarField(by_rays(LAYERS, len(position)), np.array(flow))
    twin = twins.steer_far(field, np.array(position))
    for found, expected in zip(field.steer(np.array(position)), twin, strict=True):
        assert abs(found - expected).max() < 1e-5 * abs(expected).max()


@pytest.mark.parametrize("taps", [6, 8])
def test_interpolation_is_exact_for_polynomials_up_to_the_ends(taps):
    source, target = np.linspace(-1, 2, 13), np.linspace(-1, 2, 47)
    curve = np.polynomial.Chebyshev.basis(taps - 1, domain=[-1, 2])
    np.testing.assert_allclose(
        lagrange(source, target, taps) @ curve(source), curve(target), atol=1e-6
    )


def test_grid_points_come_in_the_order_of_the_map():
    x, y, z = np.arange(2.0), np.arange(3.0) + 10, np.arange(4.0) + 20
    assert grid_points((x, y, z)).reshape(4, 3, 2, 3)[3, 2, 1].tolist() == [1, 12, 23]
    assert grid_points((x, z)).reshape(4, 2, 3)[2, 1].tolist() == [1, 0, 22]


def test_every_field_of_a_problem_is_in_its_key():
    base = problem(SLOPE, 2)
    others = {
        "method": "homogeneous",
        "medium": LAYERS,
        "elements": base.elements + np.array([0, 0, 1e-3]),
        "taper": base.taper / 2,
        "axes": base.axes[::-1],
        "frequencies": FREQUENCIES[1:],
        "spacing": base.spacing / 2,
        "wavelength": base.wavelength * 2,
        "spreading": "cylindrical",
        "absorption": sp.Absorption(1.0, 1e6),
        "boundaries": (sp.Boundary(-1.0, reflection=-1),),
    }
    assert set(others) == {field.name for field in dataclasses.fields(Problem)}
    keys = {dataclasses.replace(base, **{name: value}).key for name, value in others.items()}
    assert len(keys | {base.key}) == len(others) + 1
    assert problem(sp.Profile(SLOPE.z, SLOPE.sound_speed), 2).key == base.key


def test_delays_keep_their_phase_over_many_cycles():
    times = np.random.default_rng(0).uniform(-1, 1, (7, 5)).T
    np.testing.assert_allclose(
        delays(FREQUENCIES, times), twins.delays(FREQUENCIES, times), atol=2e-7
    )
