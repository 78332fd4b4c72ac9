"""Paths to elements at any depth, against closed forms and the wave equation."""

import numpy as np
import pytest

import stratapam as sp
from stratapam.propagation import eikonal, twins
from stratapam.simulation import PointSource, simulate
from stratapam.simulation.wavenumber import two_sided_field
from tests.support import geometries
from tests.support.geometries import CENTRE, SETUPS, SPEED, Setup, miss, pekeris

DEPTHS = np.linspace(-20, 80, 101)
CURVED = {
    "channel": sp.Profile(DEPTHS, SPEED + 0.012 * (DEPTHS - 28) ** 2),
    "thermocline": sp.Profile(DEPTHS, SPEED - 10 * np.tanh((DEPTHS - 25) / 8)),
    "rough": sp.Profile(
        DEPTHS, SPEED - 0.3 * DEPTHS + 0.1 * np.random.default_rng(0).normal(size=101)
    ),
}


@pytest.mark.parametrize("name", ["vertical", "bowl", "convex", "ring"])
def test_times_and_amplitudes_are_those_of_pekeris(name):
    setup = SETUPS[name]
    paths = setup.mapper()._parts.propagation
    points = np.array([setup.source(seed) for seed in range(20)])
    points[0, 2] = setup.elements[7, 2] if name == "vertical" else points[0, 2]
    found = paths.trace(points, np.arange(len(setup.elements)))
    time, size = pekeris(setup.elements, points[:, None], setup.gradient)
    assert abs(found[0] - time).max() * CENTRE < 0.003
    np.testing.assert_allclose(found[5], size, rtol=0.03)


@pytest.mark.parametrize("spreading", ["spherical", "cylindrical"])
def test_the_wavenumber_integral_serves_receivers_on_both_sides_of_the_source(spreading):
    depths, ranges, band = np.linspace(-9, 9, 7), np.linspace(20, 40, 7), np.array([CENTRE])
    profile = sp.Profile([-30, 30], [SPEED + 60, SPEED - 60])
    time, size = pekeris(np.column_stack([ranges, 0 * ranges, depths]), np.zeros(3), -2.0)
    size = size if spreading == "spherical" else np.sqrt(size)
    found = two_sided_field(profile, band, ranges, depths, spreading)[0]
    np.testing.assert_allclose(found, size * np.exp(-2j * np.pi * CENTRE * time), rtol=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("name", CURVED)
def test_a_vertical_line_in_a_curved_profile_against_the_wave_equation(name):
    setup = SETUPS["vertical"]
    mapper = setup.mapper(medium=CURVED[name], band=sp.Band(frequency=CENTRE, bins=1))
    for x, z in [(-25, 20), (-45, 31), (-38, 44)]:
        block = simulate(
            sp.Array(setup.elements), CURVED[name], [PointSource(x=x, z=z, frequency=CENTRE)],
            sample_rate=geometries.RATE, samples=geometries.SAMPLES,
        )  # fmt: skip
        (found,) = mapper.map(block).sources
        assert miss(found, (x, 0, z)) < 0.1


@pytest.mark.slow
def test_an_arc_over_a_step_in_speed_against_the_wave_equation():
    array, profile = sp.Array.convex(48, 0.7, 40), sp.Profile([8, 8], [SPEED, 1.15 * SPEED])
    setup = Setup(array.points, sp.Grid(x=(-15, 15), z=(4, 40)))
    mapper = setup.mapper(medium=profile, band=sp.Band(frequency=CENTRE, bins=1))
    source = PointSource(x=5, z=28, frequency=CENTRE)
    block = simulate(
        array, profile, [source], sample_rate=geometries.RATE, samples=geometries.SAMPLES
    )
    (found,) = mapper.map(block).sources
    assert miss(found, (5, 0, 28)) < 0.05
    assert found.level_db == pytest.approx(-3.01, abs=0.3)


def field(gradient):
    z = np.array([-60.0, 100.0])
    return sp.SpeedField([-99, 99], z, np.tile(SPEED + gradient * z, (2, 1)).T)


@pytest.fixture(scope="module", params=["rays", pytest.param("eikonal", marks=pytest.mark.slow)])
def volume(request):
    setup = Setup(SETUPS["bowl"].elements[:12] / 8, sp.Grid(x=(-1, 1), y=(-1, 1), z=(0, 2)))
    profile = sp.Profile([-60, 100], field(8.0).sound_speed[:, 0])
    return setup.mapper(medium=field(8.0) if request.param == "eikonal" else profile)


def test_a_volume_has_the_times_of_pekeris_and_their_gradient(volume):
    paths, point = volume._parts.propagation, np.array([0.31, -0.47, 1.23])
    steps = np.vstack([np.zeros(3), 1e-6 * np.eye(3)])
    found = paths.trace(point + steps, np.arange(12))
    assert abs(found[0, 0] - pekeris(paths.elements, point, 8.0)[0]).max() * CENTRE < 0.01
    np.testing.assert_allclose(found[1:4, 0], (found[0, 1:] - found[0, 0]) / 1e-6, atol=1e-9)


def test_the_kernels_agree_with_their_twins(volume):
    paths, point = volume._parts.propagation, np.array([0.31, -0.47, 1.23])
    found = paths.trace(point[None], np.arange(12))[:, 0]
    if isinstance(paths, eikonal.Eikonal):
        axes = [
            first + paths._step * kept
            for first, kept in zip(paths._origin, paths._kept, strict=True)
        ]
        twin = twins.trilinear(paths.table.astype(float), axes[::-1], point, paths.elements)
        np.testing.assert_allclose(found[0], twin, rtol=1e-9)
    else:
        table = paths.depths, paths.values, paths.spacing, paths.wavelength
        twin = twins.look_up_pairs(*table, point, paths.elements)
        np.testing.assert_allclose(found[[0, 4, 5]], twin, rtol=1e-9)
    twin = twins.steer_along(found[0], found[5], found[1:4], paths.frequencies)
    np.testing.assert_allclose(paths.steer(point), twin, atol=1e-5)


def test_the_sweeps_solve_the_eikonal_equation():
    slowness, source = (
        np.random.default_rng(0).uniform(1, 1.2, (9, 8, 10)),
        np.array([3.3, 4.6, 2.2]),
    )
    ratio = twins.sweep(slowness, source, eikonal.mean_slowness(slowness, source, 0.0))
    ratio[3:5, 4:6, 2:4] = 1
    np.testing.assert_allclose(ratio, 1, atol=1e-3)
